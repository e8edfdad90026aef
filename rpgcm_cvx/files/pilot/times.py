"""The visits' times, from numbers, labels or dates, in a column or in the names of columns."""

import datetime
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rpgcm_cvx import checks
from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.files.pilot import dates
from rpgcm_cvx.files.pilot.advice import TIME, option, quoted
from rpgcm_cvx.files.pilot.cells import SUMMARY_WORDS, key_of, readings, text_of
from rpgcm_cvx.files.pilot.columns import Columns
from rpgcm_cvx.files.pilot.labels import DAYS, UNITS, Label, numbers_of, parse_label, without_arm

_USUAL_UNITS = "days, weeks, months or years"
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Enough distinct cells to tell dates from other numbers and from labels.
_CELLS_TRIED = 100
_LABELS_ASKED = 30
LARGEST_TIME = 1e15
_IF_NO_DATES = f"If they are no dates, give {option(date_order='none')}."


class Times(NamedTuple):
    """Times, or dates that are yet to be counted from each person's first."""

    values: Array
    seconds_a_unit: float | None = None  #: given where the values are dates, in seconds


@dataclass
class Clock:
    """Reads times with the user's ``labels``, ``unit`` and ``order`` of dates, and keeps what it found."""

    columns: Columns
    labels: dict[str, float]
    unit: str | None
    order: str | None
    label_times: dict[str, float] = field(default_factory=dict)
    unit_found: str | None = None
    labels_used: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, columns: Columns, labels: Any, time_unit: object, date_order: object) -> "Clock":
        """From the arguments of a public function."""
        if labels is not None and not hasattr(labels, "items"):
            raise InputError("labels", f"got {checks.shown(labels)}. Give times by label: {{'pre': 0}}.")
        times: dict[str, float] = {}
        for label, time in () if labels is None else labels.items():
            time = checks.number("labels", time, least=-LARGEST_TIME, most=LARGEST_TIME)
            if times.setdefault(key_of(label), time) != time:
                raise InputError("labels", f"{checks.shown(label)} has two times. Give one.")
        unit = UNITS.get(key_of(time_unit))
        if time_unit is not None and unit is None:
            raise InputError("time_unit", f"got {checks.shown(time_unit)}. Give {_USUAL_UNITS}.")
        order = None if date_order is None else key_of(date_order)
        if order not in (None, "none", *dates.ORDERS):
            raise InputError(
                "date_order", f"got {checks.shown(date_order)}. Give 'dmy', 'mdy' or 'ymd', or 'none'."
            )
        return cls(columns, times, unit, order)

    def of_columns(self, indices: list[int], counted: Array) -> Times:
        """From one column of times, or one for each visit. Only ``counted`` cells need a label's time."""
        table = self.columns.table
        found = [self.columns.distinct("time", index) for index in indices]
        # One list of all columns' cells, so that an order of dates or a unit holds for them all.
        starts = np.cumsum([0, *(len(cells) for _, cells in found)])
        which = np.stack(
            [own % len(cells) + start for (own, cells), start in zip(found, starts, strict=False)], 1
        )
        cells = [
            cell for index, (_, own) in zip(indices, found, strict=True) for cell in self._meant(index, own)
        ]
        present = [cell for cell in cells if cell is not None]
        tried = present[:: len(present) // _CELLS_TRIED + 1]

        def refuse(bad: Array, problem: str) -> None:
            for column, index in enumerate(indices):
                self.columns.refuse("time", index, bad[which[:, column]], problem)

        if any(isinstance(cell, datetime.timedelta) for cell in tried):
            return Times(np.stack([self.spans("time", index) for index in indices], 1))
        unlabelled = [cell for cell in tried if self._given(text_of(cell)) is None]
        if 2 * sum(map(self._looks_dated, unlabelled)) > len(unlabelled):
            return self._dated(self._date_seconds(cells, refuse)[which])
        plain = all(table.cells(index).dtype != object for index in indices) and not table.value_labels
        if not self.labels and (plain or all(map(readings, present))):
            own_cells = (cells[start:end] for start, end in pairwise(starts))
            numbers = [
                self.columns.numbers_among("time", index, own, meant)
                for index, (own, _), meant in zip(indices, found, own_cells, strict=True)
            ]
            return self._of_numbers(np.stack(numbers, 1), table.names[indices[0]])
        needed = np.zeros(len(cells), bool)
        needed[np.broadcast_to(which, counted.shape)[counted]] = True
        texts = [
            text_of(cell) if cell is not None and need else None
            for cell, need in zip(cells, needed, strict=True)
        ]
        stray = np.array(
            [text is not None and self._given(text) is None and self._looks_dated(text) for text in texts]
        )
        refuse(stray, "is a date, but other times are not. Give all as dates, or all as times.")
        labels = list(dict.fromkeys(filter(None, texts)))
        times = dict(zip(labels, self._of_labels(labels, in_names=False), strict=True))
        if unclear := [label for label, time in times.items() if time is None]:
            first = np.array([text == unclear[0] for text in texts])
            refuse(first, f"does not give a time. {self._ask_for(times)}")
        self.label_times = self._in_one_unit(times, "labels")
        table.notes.append(f"Times from labels: {self._pairs(self.label_times)}.")
        return Times(np.array([self.label_times.get(text or "", np.nan) for text in texts])[which])

    def of_names(self, names: list[str], counted: Array) -> Times:
        """From the names of a wide table's columns of counts."""
        table = self.columns.table
        days = [dates.date_in_name(name) for name in names]
        if all(days) and self.order != "none" and not self.labels:
            return self._of_dated_names(names, days, counted)
        times = dict(zip(names, self._of_labels(names, in_names=True), strict=True))
        if None in times.values() or len(times) < len(names):
            raise InputError(
                "time", f"the names {quoted(names)} do not give the visits' times. {self._ask_for(times)}"
            )
        converted = self._in_one_unit(times, "columns")
        own = [time for name, time in converted.items() if self._given(name, in_names=True) is None]
        if len(set(own)) < len(own) or self._may_hide_a_minus(names):
            cause = "two have the same number" if len(set(own)) < len(own) else "a time may be negative"
            raise InputError(
                "time",
                f"among the columns {quoted(names)}, {cause}. "
                f"Give their times with {option(time=[TIME] * len(names))}.",
            )
        table.notes.append(f"A column for each visit: {self._pairs(converted)}.")
        return Times(np.array(list(converted.values())))

    def spans(self, argument: str, index: int) -> Array:
        """A column of time spans, such as differences of dates, in the unit."""
        which, cells = self.columns.distinct(argument, index)
        spans = np.array([isinstance(cell, datetime.timedelta) for cell in cells])
        others = ~spans & [cell is not None for cell in cells]
        self.columns.refuse(
            argument, index, others[which], "is no time span, but other cells are. Correct it."
        )
        if self.unit is None:
            self.columns.refuse(argument, index, spans[which], f"is a time span. {self._ask_for_unit()}")
        seconds = np.array([np.nan if cell is None else cell.total_seconds() for cell in cells])
        return seconds[which] / self._seconds_a_unit()

    def names_time_of(self, name: str) -> bool:
        """Whether the user's labels give this column a time."""
        return self._given(name, in_names=True) is not None

    def check_labels_used(self) -> None:
        """A label that matches nothing is most likely a slip."""
        if unused := [label for label in self.labels if label not in self.labels_used]:
            self.columns.table.warnings.append(
                f"labels: no visit is called {quoted(unused)}. Check the spelling."
            )

    def _meant(self, index: int, cells: list[Any]) -> list[Any]:
        """The codes of a labelled variable, or their labels if those tell the time better."""
        table = self.columns.table
        meanings = table.value_labels.get(index, {})
        if not any(cell in meanings for cell in cells):
            return cells
        codes = {cell for cell in cells if cell is not None}
        numbered = all(isinstance(code, float) for code in codes)
        parsed = {code: parse_label(meanings[code]) for code in codes if code in meanings}
        timed = {code: label.number for code, label in parsed.items() if label.unit and label.number}
        asked = any(self._given(meanings[code]) is not None for code in parsed)
        if numbered and not asked:
            listed = {*codes, *(code for code in meanings if isinstance(code, float) and code <= max(codes))}
            # Codes 1, 2, 3 only tell the visits apart. Codes 0, 4, 8 were chosen to be times.
            arbitrary = min(listed) in (0, 1) and sorted(listed) == [
                min(listed) + n for n in range(len(listed))
            ]
            agree = all(code == number for code, number in timed.items())
            if (agree and not self.unit) if timed else not arbitrary:
                pairs = checks.listed(f"{code:g} ({checks.shown(meanings[code])})" for code in sorted(parsed))
                table.notes.append(f"Times are the codes of {table.shown(index)}: {pairs}.")
                return cells
        return [
            cell if self._given(text_of(cell)) is not None else meanings.get(cell, cell) for cell in cells
        ]

    def _of_numbers(self, values: Array, name: str) -> Times:
        table, known = self.columns.table, values[~np.isnan(values)]
        step = dates.seconds_a_step(known, name) if len(known) and self.order != "none" else None
        if step and self.unit is None:
            raise InputError(
                "time",
                f"numbers such as {text_of(known[0].item())} in the column {checks.shown(name)} look like "
                f"dates without their format. {self._ask_for_unit()} {_IF_NO_DATES}",
            )
        if step:
            table.notes.append(f"The numbers in {checks.shown(name)} were taken as dates. {_IF_NO_DATES}")
            return self._dated((values * step).round())
        words = (word for word in re.findall(r"[^\W\d_]{2,}", name.casefold()) if word in UNITS)
        self.unit_found = UNITS.get(next(words, ""))
        if self.unit and self.unit_found not in (None, self.unit):
            table.notes.append(f"Times were converted from {self.unit_found} to {self.unit}.")
            return Times(values * DAYS[self.unit_found] / DAYS[self.unit])
        if self.unit:
            table.notes.append(f"The times are plain numbers, and were taken to be {self.unit} already.")
        return Times(values)

    def _looks_dated(self, cell: Any) -> bool:
        if not readings(cell):
            return dates.is_date(cell)
        # Five digits are a spreadsheet's count of days.
        return self.order != "none" and len(text_of(cell)) > 5 and dates.is_date(cell)

    def _date_seconds(self, cells: Sequence[Any], refuse: Callable[[Array, str], None]) -> Array:
        """Each cell's instant, in the one order that all cells allow."""
        present = np.array([cell is not None for cell in cells])
        by_order = np.fromiter(map(dates.seconds_by_order, cells), np.dtype((float, 3)), len(cells))
        invalid = np.isnan(by_order) & present[:, None]
        refuse(invalid.all(1), "is no date, but other times are. Correct it, or leave the cell empty.")
        if dates.half_converted(cells):
            refuse(
                np.array([isinstance(cell, str) for cell in cells]),
                "is text among the spreadsheet's dates, so those may have day and month swapped. "
                "Import the column again as text, or type all dates as 2024-12-30.",
            )
        orders = (
            [dates.ORDERS.index(self.order)]
            if self.order in dates.ORDERS
            else dates.possible_orders(by_order[present])
        )
        order = orders[0] if orders else int(invalid.sum(0).argmin())
        words = _ORDER_WORDS[dates.ORDERS[order]]
        refuse(invalid[:, order], f"is no date with the {words}. Write all dates in one order.")
        unit = {} if self.unit else {"time_unit": "weeks"}
        if len(orders) > 1:
            choices = (
                f"With the {_ORDER_WORDS[dates.ORDERS[each]]}, "
                f"give {option(date_order=dates.ORDERS[each], **unit)}."
                for each in orders
            )
            differs = present & (by_order[:, orders].min(1) != by_order[:, orders].max(1))
            refuse(differs, f"is a date in more than one order. {' '.join(choices)}")
        if self.unit is None:
            escape = f" {_IF_NO_DATES}" if all(cell is None or readings(cell) for cell in cells) else ""
            refuse(present, f"is a date. {self._ask_for_unit()}{escape}")
        if (by_order[present] != by_order[present][:, :1]).any():
            self.columns.table.notes.append(f"Dates were read with the {words}.")
        return by_order[:, order]

    def _of_dated_names(self, names: list[str], days: list[Any], counted: Array) -> Times:
        def refuse(bad: Array, problem: str) -> None:
            if bad.any():
                raise InputError("time", f"the column name {checks.shown(names[bad.argmax()])} {problem}")

        seconds = self._date_seconds(days, refuse)
        late = counted.any(1) & ~counted[:, seconds.argmin()]
        if 0 < late.sum() < len(late) / 2:
            common = ((seconds - seconds.min()) / self._seconds_a_unit()).tolist()
            self.columns.table.warnings.append(
                f"Persons with no count on the first date: {late.sum():,}. Their times count from their own "
                f"first. If they only missed that visit, give {option(time=common)}."
            )
        return self._dated(np.where(counted, seconds, np.nan))

    def _dated(self, seconds: Array) -> Times:
        self.columns.table.notes.append(f"Times are {self.unit} from each person's first date.")
        return Times(seconds, self._seconds_a_unit())

    def _seconds_a_unit(self) -> float:
        return DAYS[self.unit or "days"] * dates.SECONDS_A_DAY

    def _given(self, text: str, in_names: bool = False) -> float | None:
        """The user's time for a label. In a column's name, the label may be a part: post in words_post."""
        if not self.labels:
            return None
        keys = [key_of(text), key_of(without_arm(text))]
        if in_names:
            keys += [
                key
                for key in self.labels
                if re.search(rf"(?:^|[_.]){re.escape(key)}$|^{re.escape(key)}_", keys[0])
            ]
        key = next((key for key in keys if key in self.labels), None)
        if key is not None:
            self.labels_used.add(key)
        return None if key is None else self.labels[key]

    def _of_labels(self, texts: list[str], in_names: bool) -> list[float | None]:
        """Each label's time: the user's, or else in the label's own unit. ``None`` where it is open."""
        given = [self._given(text, in_names) for text in texts]
        parsed = [self._parsed(text) for text in texts]
        own = list(dict.fromkeys(label for label, time in zip(parsed, given, strict=True) if time is None))
        found = dict(zip(own, numbers_of(own), strict=True))
        moved = [(label, time) for label, time in zip(parsed, given, strict=True) if time is not None]
        short_units = any(label.unit in ("minutes", "hours") for label in own)
        for label, time in found.items():
            # Beside hours, an m may be minutes.
            if (label.marker == "m" and short_units) or (time is not None and _clashes(label, time, moved)):
                found[label] = None
        return [found[label] if time is None else time for label, time in zip(parsed, given, strict=True)]

    def _parsed(self, text: str) -> Label:
        numbers = readings(text)
        if not numbers:
            return parse_label(text)
        return Label((), numbers.get(self.columns.decimal or "", min(numbers.values(), key=abs)))

    def _in_one_unit(self, times: Mapping[str, Any], what: str) -> dict[str, float]:
        """Convert the labels that name a unit. The user's own times are in the unit already."""
        units = {
            text: self._parsed(text).unit if time and self._given(text, what == "columns") is None else None
            for text, time in times.items()
        }
        named = {unit: text for text, unit in units.items() if unit}
        if len(named) > 1 and self.unit is None:
            raise InputError(
                "time",
                f"the {what} {quoted(named.values())} are in different units. {self._ask_for_unit()}",
            )
        self.unit_found = next(iter(named), None)
        unit = self.unit or self.unit_found or "days"
        converted = {
            text: time * DAYS[units[text] or unit] / DAYS[unit] if units[text] != unit else time
            for text, time in times.items()
        }
        if max(map(abs, converted.values()), default=0) > LARGEST_TIME:
            raise InputError("time", "a time is too large. Count from the first visit, in a larger unit.")
        return converted

    def _may_hide_a_minus(self, names: list[str]) -> bool:
        """R turns -7 into X.7, and in "week-2, week-1" the dash may be a sign. The order shows it."""
        labels = [parse_label(name) for name in names if self._given(name, in_names=True) is None]
        first, second, *_ = [*(label for label in labels if label.number is not None), None, None]
        if first is None or second is None or (first.number or 0) <= (second.number or 0):
            return False
        joiners = {label.joiner for label in labels if label.number is not None}
        if joiners == {"-"}:
            return all(label.number for label in labels)
        return "-" not in first.joiner and any(
            len(first.joiner) > len(each) and each != "start" for each in joiners
        )

    def _pairs(self, times: Mapping[str, Any]) -> str:
        unit = self.unit or self.unit_found
        pairs = (f"{checks.shown(text)} at {time:g}" for text, time in times.items())
        return checks.listed(pairs, 12) + (f" (in {unit})" if unit else "")

    def _ask_for(self, times: Mapping[str, float | None]) -> str:
        unclear = list(dict.fromkeys(without_arm(text) for text, time in times.items() if time is None))
        if totals := [text for text in unclear[:1] if key_of(text) in SUMMARY_WORDS]:
            return f"If it marks a summary and no visit, give {option(missing=totals[0])}."
        known = {text: time for text, time in times.items() if time is not None}
        units = {self._parsed(text).unit for text, time in known.items() if time} - {None}
        settings: dict[str, Any] = {"labels": dict.fromkeys(unclear[:_LABELS_ASKED], TIME)}
        scale = f", in {self.unit}" if self.unit else ""
        if len(units) > 1 and not self.unit:
            settings["time_unit"], scale = "weeks", ", in weeks"
        elif known and not (self.unit and units):
            scale = f", on the scale of {self._pairs(known)}"
        return f"Give {'its time' if len(unclear) == 1 else 'the times'}{scale}, with {option(**settings)}."

    def _ask_for_unit(self) -> str:
        return f"Say whether to count in {_USUAL_UNITS}, as with {option(time_unit='weeks')}."


def _clashes(label: Label, time: float, moved: list[tuple[Label, float]]) -> bool:
    """Whether the user's times for other labels show that this one is on another scale."""
    for other, other_time in moved:
        if label.stage == "after" or (time == other_time and not label.unit):
            return True
        if label.number is None or other.number is None or label.unit or label.kind != other.kind:
            continue
        if (label.number < other.number) != (time < other_time):
            return True
    return False
