"""The visits' times, from numbers, labels or dates, in a column or in the names of columns."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.advice import TIME, argument_for, option, quoted
from rpgcm_cvx.tables.columns import Columns
from rpgcm_cvx.tables.formats.cells import key_of, readings, text_of
from rpgcm_cvx.tables.pilot import dates
from rpgcm_cvx.tables.pilot.date_order import IF_NO_DATES, Refuse, instants
from rpgcm_cvx.tables.pilot.label_times import ASK_FOR_UNIT, USUAL_UNITS, LabelTimes
from rpgcm_cvx.tables.pilot.labels import parse_label
from rpgcm_cvx.tables.pilot.units import DAYS, UNITS, duration, unit_in

# Enough distinct cells to tell dates from other numbers and from labels.
_CELLS_TRIED = 100
# A date written as one number has six digits or more.
_SMALLEST_DATE = 100_000
#: What trials number a missing time, or an unscheduled or last visit.
CODES = (-9999, -999, -99, 99, 777, 888, 999, 9999)


class Times(NamedTuple):
    """Times, or dates that are yet to be counted from each person's first."""

    values: Array
    seconds_a_unit: float | None = None  #: given where the values are dates, in seconds


class TimeReader:
    """Reads times with the arguments of ``fit`` that concern them, and keeps what it found."""

    def __init__(self, columns: Columns, labels: Any, time_unit: object, date_order: object) -> None:
        self.columns, self.unit = columns, UNITS.get(key_of(time_unit))
        if time_unit is not None and self.unit is None:
            raise InputError("time_unit", f"got {checks.shown(time_unit)}. Give {USUAL_UNITS}.")
        self.order = None if date_order is None else key_of(date_order)
        if self.order not in (None, "none", *dates.ORDERS):
            raise InputError(
                "date_order", f"got {checks.shown(date_order)}. Give 'dmy', 'mdy' or 'ymd', or 'none'."
            )
        self.labels = LabelTimes(columns, labels, self.unit)
        self.label_times: dict[str, float] = {}
        self.column_unit: str | None = None

    def of_columns(self, indices: list[int], counted: Array) -> Times:
        """From one column of times, or one for each visit. Only ``counted`` cells need a label's time."""
        table = self.columns.table
        name = table.names[indices[0]]
        if not self.labels.times and all(map(self._is_plain, indices)):
            return self._of_numbers(
                np.stack([self.columns.numbers("time", each) for each in indices], 1), name
            )
        # One list of all columns' cells, so that an order of dates or a unit holds for them all.
        cells: list[Any] = []
        places, by_column = [], []
        for index in indices:
            own, distinct = self.columns.distinct("time", index)
            by_column.append((index, own, self._meant(index, distinct)))
            places.append(own % len(distinct) + len(cells))
            cells += by_column[-1][2]
        which = np.stack(places, 1)

        def refuse(bad: Array, problem: str) -> None:
            for column, index in enumerate(indices):
                self.columns.refuse("time", index, bad[which[:, column]], problem)

        present = [cell for cell in cells if cell is not None]
        tried = present[:: len(present) // _CELLS_TRIED + 1]
        if any(isinstance(cell, datetime.timedelta) for cell in tried):
            return Times(np.stack([self.spans("time", index) for index in indices], 1))
        unlabelled = [cell for cell in tried if self.labels.given(text_of(cell)) is None]
        needed = set(np.unique(np.broadcast_to(which, counted.shape)[counted]).tolist())
        if 2 * sum(map(self._looks_dated, unlabelled)) > len(unlabelled):
            # A visit that did not take place may have a remark, or a placeholder, for its date.
            cells = [
                cell if place in needed or dates.is_real_date(cell) else None
                for place, cell in enumerate(cells)
            ]
            return self._dated(self._instants(cells, refuse)[which])
        if not self.labels.times and all(map(readings, present)):
            numbers = [self.columns.numbers_among("time", *column) for column in by_column]
            return self._of_numbers(np.stack(numbers, 1), name)
        texts = [text_of(cell) if place in needed else "" for place, cell in enumerate(cells)]
        return Times(self._of_labels(texts, refuse)[which])

    def of_names(self, names: list[str], counted: Array) -> Times:
        """From the names of a wide table's columns of counts."""
        table = self.columns.table
        days = [dates.date_in_name(name) for name in names]
        if all(days) and self.order != "none" and not self.labels.times:
            return self._of_dated_names(names, days, counted)
        times = dict(zip(names, self.labels.times_of(names, in_names=True), strict=True))
        if None in times.values() or len(times) < len(names):
            raise InputError(
                "time",
                f"the names {quoted(names)} do not give the visits' times. " + self.labels.ask_for(times),
            )
        converted = self.labels.in_one_unit(times, "columns")
        own = [time for name, time in converted.items() if self.labels.given(name, in_names=True) is None]
        doubts = {
            "two have the same number": len(set(own)) < len(own),
            "a time may be negative": self.labels.may_hide_a_minus(names),
            "the first digits may be part of the name": self.labels.may_hide_a_name(names),
            "the numbers may be years of two centuries": self.labels.may_hide_a_century(names),
        }
        if cause := next(filter(doubts.get, doubts), None):
            raise InputError(
                "time",
                f"among the columns {quoted(names)}, {cause}. Give their times with "
                + option(time=[TIME] * len(names))
                + ".",
            )
        table.notes.append(f"A column for each visit: {self.labels.pairs(converted)}.")
        return Times(np.array(list(converted.values())))

    def spans(self, argument: str, index: int) -> Array:
        """A column of time spans, such as differences of dates or "28 days", in the unit."""
        which, cells = self.columns.distinct(argument, index)
        cells = [_as_span(cell) for cell in cells]
        spans = np.array([isinstance(cell, datetime.timedelta) for cell in cells])
        others = ~spans & [cell is not None for cell in cells]
        self.columns.refuse(
            argument, index, others[which], "is no time span, but other cells are. Correct it."
        )
        if self.unit is None:
            self.columns.refuse(argument, index, spans[which], "is a time span. " + ASK_FOR_UNIT)
        seconds = np.array([np.nan if cell is None else cell.total_seconds() for cell in cells])
        return seconds[which] / self._seconds_a_unit()

    def _is_plain(self, index: int) -> bool:
        """Whether the column holds numbers that are too small for dates, and have no value labels."""
        raw = self.columns.table.cells(index)
        unlabelled = index not in self.columns.table.value_labels
        return raw.dtype != object and unlabelled and not (raw >= _SMALLEST_DATE).any()

    def _of_labels(self, texts: list[str], refuse: Refuse) -> Array:
        """The time of each text, or NaN for an empty one."""
        labels = list(dict.fromkeys(filter(None, texts)))
        stray = {text for text in labels if self.labels.given(text) is None and self._looks_dated(text)}
        problem = "is a date, but other times are not. Give all as dates, or all as times."
        refuse(np.array([text in stray for text in texts]), problem)
        times = dict(zip(labels, self.labels.times_of(labels, in_names=False), strict=True))
        if len(labels) == 1 and times[labels[0]] is None:
            raise InputError(
                "time",
                f"every count is at {quoted(labels)}, which does not tell the visits apart. Name a column "
                "that does with " + argument_for("time") + f", from {self.columns.table.listed()}.",
            )
        if unclear := [label for label, time in times.items() if time is None]:
            first = np.array([text == unclear[0] for text in texts])
            refuse(first, "does not give a time. " + self.labels.ask_for(times))
        self.label_times = self.labels.in_one_unit(times, "labels")
        self.columns.table.notes.append(f"Times from labels: {self.labels.pairs(self.label_times)}.")
        return np.array([self.label_times.get(text, np.nan) for text in texts])

    def _meant(self, index: int, cells: list[Any]) -> list[Any]:
        """The codes of a labelled variable, or their labels if those tell the time better."""
        table = self.columns.table
        meanings = table.value_labels.get(index, {})
        if not any(cell in meanings for cell in cells):
            return cells
        codes = {cell for cell in cells if cell is not None}
        numbered = all(isinstance(code, float) for code in codes)
        parsed = {code: parse_label(meanings[code]) for code in codes if code in meanings}
        timed = {code: label.number for code, label in parsed.items() if label.number and not label.word}
        timed |= {code: label.number for code, label in parsed.items() if label.unit and label.number}
        asked = any(self.labels.given(meanings[code]) is not None for code in parsed)
        if numbered and not asked:
            listed = {*codes, *(code for code in meanings if isinstance(code, float) and code <= max(codes))}
            # Codes 1, 2, 3 only tell the visits apart. Codes 0, 4, 8 were chosen to be times.
            arbitrary = min(listed) in (0, 1) and (np.diff(sorted(listed)) == 1).all()
            # Nor are 10, 20, 30 times if 10 is the baseline, or 0, 1, 99.
            arbitrary |= any(label.stage == "baseline" and code > 0 for code, label in parsed.items())
            arbitrary |= not codes.isdisjoint(CODES)
            agree = all(code == number for code, number in timed.items())
            if (agree and not self.unit) if timed else not arbitrary:
                pairs = checks.listed(f"{code:g} ({checks.shown(meanings[code])})" for code in sorted(parsed))
                table.notes.append(f"Times are the codes of {table.shown(index)}: {pairs}.")
                return cells
        return [
            cell if self.labels.given(text_of(cell)) is not None else meanings.get(cell, cell)
            for cell in cells
        ]

    def _of_numbers(self, values: Array, name: str) -> Times:
        table, known = self.columns.table, values[~np.isnan(values)]
        step = (
            dates.seconds_a_step(known, name, self.unit is not None)
            if len(known) and self.order != "none"
            else None
        )
        if step and self.unit is None:
            raise InputError(
                "time",
                f"numbers such as {text_of(known[0].item())} in the column {checks.shown(name)} look like "
                "dates without their format. " + ASK_FOR_UNIT + " " + IF_NO_DATES,
            )
        if step:
            table.notes.append(f"The numbers in {checks.shown(name)} were taken as dates. " + IF_NO_DATES)
            return self._dated((values * step).round())
        self.column_unit = unit_in(name)
        if len(known) and self.order != "none":
            self._check_numbers(known, name)
        if self.unit and self.column_unit not in (None, self.unit):
            table.notes.append(f"Times were converted from {self.column_unit} to {self.unit}.")
            return Times(values * DAYS[self.column_unit] / DAYS[self.unit])
        if self.unit:
            table.notes.append(f"The times are plain numbers, and were taken to be {self.unit} already.")
        return Times(values)

    def _check_numbers(self, times: Array, name: str) -> None:
        """Warn of numbers that are likely no times."""
        warnings, low, high = self.columns.table.warnings, times.min(), times.max()
        if dates.seconds_a_step(times, name, expected=True):
            warnings.append(
                f"The times start at {low:g}. If they are dates as R, Stata or SAS count days, give "
                + option(time_unit="weeks")
                + ". "
                + IF_NO_DATES
            )
        for code in {low, high}.intersection(CODES):
            others = np.abs(times[times != code])
            if len(others) and others.max() < abs(code) / 3:
                warnings.append(
                    f"The time {code:g} is far from the others. If it is a code for a missing value, give "
                    + option(missing=int(code))
                    + "; for a visit, give "
                    + option(labels={f"{code:g}": TIME})
                    + "."
                )

    def _looks_dated(self, cell: Any) -> bool:
        if not readings(cell):
            return dates.is_date(cell)
        # Five digits are a spreadsheet's count of days.
        return self.order != "none" and len(text_of(cell)) > 5 and dates.is_date(cell)

    def _of_dated_names(self, names: list[str], days: list[Any], counted: Array) -> Times:
        def refuse(bad: Array, problem: str) -> None:
            if bad.any():
                raise InputError("time", f"the column name {checks.shown(names[bad.argmax()])} " + problem)

        seconds = self._instants(days, refuse)
        late = counted.any(1) & ~counted[:, seconds.argmin()]
        if 0 < late.sum() < len(late) / 2:
            common = ((seconds - seconds.min()) / self._seconds_a_unit()).tolist()
            self.columns.table.warnings.append(
                f"Persons with no count on the first date: {late.sum():,}. Their times count from their "
                "own first. If they only missed that visit, give " + option(time=common) + "."
            )
        return self._dated(np.where(counted, seconds, np.nan))

    def _instants(self, cells: Sequence[Any], refuse: Refuse) -> Array:
        return instants(cells, self.order, self.unit, refuse, self.columns.table.notes)

    def _dated(self, seconds: Array) -> Times:
        self.columns.table.notes.append(f"Times are {self.unit} from each person's first date.")
        return Times(seconds, self._seconds_a_unit())

    def _seconds_a_unit(self) -> float:
        return DAYS[self.unit or "days"] * dates.SECONDS_A_DAY


def is_span(cell: Any) -> bool:
    """Whether the cell is a length of time, by its type or by its unit."""
    return isinstance(_as_span(cell), datetime.timedelta)


def _as_span(cell: Any) -> Any:
    length = duration(cell) if isinstance(cell, str) else None
    days = None if length is None else length[0] * DAYS[length[1]]
    return cell if days is None or abs(days) > datetime.timedelta.max.days else datetime.timedelta(days)
