"""Which columns of a pilot table hold the counts, times, items and exposure: long or wide."""

import re
from typing import Any, NamedTuple

import numpy as np

from rpgcm_cvx.fitting.reading import ColumnUse, Role
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.advice import argument_for, option, quoted
from rpgcm_cvx.tables.columns import Columns
from rpgcm_cvx.tables.formats.cells import key_of, text_of
from rpgcm_cvx.tables.header import OPEN_AND_SAVE
from rpgcm_cvx.tables.pilot.amounts import AmountReader
from rpgcm_cvx.tables.pilot.entries import by_label, entries_of, one_each
from rpgcm_cvx.tables.pilot.label_times import LARGEST_TIME
from rpgcm_cvx.tables.pilot.labels import numbers_of, parse_label
from rpgcm_cvx.tables.pilot.mixed_rows import require_one_measure
from rpgcm_cvx.tables.pilot.persons import repeated_share
from rpgcm_cvx.tables.pilot.runs import Names, squeezed
from rpgcm_cvx.tables.pilot.times import TimeReader, Times
from rpgcm_cvx.tables.pilot.units import DAYS
from rpgcm_cvx.tables.pilot.wide import VisitFinder

_REDCAP_EVENTS = ("redcap_event_name", "Event Name")
# Columns that change the fit if they are what their names suggest, and the argument that takes them.
_LIKELY = {
    "items": (
        re.compile(r"n(?:um|umberof|oof)?items|itemcount|itemsn|n?trials"),
        "the number of items",
    ),
    "exposure": (
        re.compile(r"exposure|(?:time|days|weeks|months|years)atrisk|person(?:time|days|years)"),
        "the time at risk",
    ),
}
_ONE_COUNT_EACH = (
    "Name it with "
    + argument_for("time")
    + ". With one count for each person, give "
    + option(curve="level")
    + "."
)
# A name has no more commas than this.
_MOST_PIECES = 12
_AMOUNTS: tuple[Role, ...] = ("exposure", "items", "easiness")


class Layout(NamedTuple):
    """Arrays with a row for each row of the table and a column for each column of counts."""

    counts: Array
    times: Array
    items: Array
    easiness: Array
    exposure: Array
    #: Given where the times are dates, in seconds.
    seconds_a_unit: float | None
    #: Whether the table says that a visit's items are listed one by one.
    by_item: bool
    wide: bool
    columns: tuple[ColumnUse, ...]
    #: The arguments of ``fit`` that name all this.
    options: dict[str, Any]


class LayoutReader:
    """Reads the counts and what goes with them. The table records each column's role."""

    def __init__(self, columns: Columns, clock: TimeReader) -> None:
        self.columns, self.table, self.clock = columns, columns.table, clock
        self.names = Names(self.table, self.table.roles)
        self.options: dict[str, Any] = {}
        self.reasons: dict[int, str] = {}

    def read(self, time: Any, count: Any, amounts: dict[str, Any], timeless: bool = False) -> Layout:
        """``amounts`` are items, easiness and exposure. ``timeless`` allows one count for each person."""
        table = self.table
        persons = [index for index, role in table.roles.items() if role == "person"]
        count = self._whole_name(count)
        if isinstance(count, str) and count == "count":
            count = list(by_label(time) or ()) or count
        time_column = self._time_column(time, count)
        count_columns = self._count_columns(time, count, time_column, amounts)
        once = time_column is None and len(count_columns) == 1 and isinstance(time, str) and time == "time"
        once = once and not any(repeated_share(table, index) for index in persons)
        if time_column is None and len(count_columns) == 1 and not (once and timeless):
            if checks.is_list(time):
                raise InputError(
                    "time",
                    "a list of times needs a column of counts for each. Name the column of times instead.",
                )
            time_column = table.require("time", time, _ONE_COUNT_EACH if once else "")
        table.take("count", count_columns)
        # Before the counts are read, since another measure need not be a count.
        require_one_measure(table, persons + ([] if time_column is None else [time_column]), count_columns)
        limits.require_within("data", len(table.labels) * len(count_columns), limits.PILOT_COUNTS, "counts")
        counts = np.stack([self.columns.counts(index) for index in count_columns], 1)
        self._check_empty(count_columns, counts)
        if once:
            table.notes.append("No column of times: each person has one count, at time 0.")
            times, self.options["count"] = Times(np.zeros(1)), table.names[count_columns[0]]
        else:
            times = self._times(time, time_column, count_columns, ~np.isnan(counts), checks.is_list(count))
        amounts = {name: self._whole_name(given) for name, given in amounts.items()}
        # The advice for fractional items may be followed by adding to the command.
        for role in ("items", "easiness"):
            given = role if amounts[role] is None else amounts[role]
            if any(isinstance(each, str) for each in entries_of(given)) and _same(given, amounts["exposure"]):
                table.notes.append(
                    f"{quoted(entries_of(given))} is taken as the exposure, and not as the {role}."
                )
                amounts = {**amounts, role: 1}
        reader = AmountReader(self.names, self.clock, self.options)
        exposure, items, easiness = (reader.read(role, amounts[role], count_columns) for role in _AMOUNTS)
        self._check_unused(amounts, count_columns if time_column is None and times.values.ndim == 1 else [])
        by_item = time_column is not None and len(count_columns) > 1
        by_item |= any(
            key.startswith(("item", "task")) and key != "items" for key in map(key_of, table.names)
        )
        shared = (
            dict(zip(count_columns, times.values.tolist(), strict=True)) if times.values.ndim == 1 else {}
        )
        uses = tuple(
            ColumnUse(name, table.roles.get(index, "unused"), shared.get(index), self.reasons.get(index, ""))
            for index, name in enumerate(table.names)
        )
        return Layout(
            counts=counts,
            times=np.broadcast_to(times.values, counts.shape),
            items=np.broadcast_to(items, counts.shape),
            easiness=np.broadcast_to(easiness, counts.shape),
            exposure=np.broadcast_to(exposure, counts.shape),
            seconds_a_unit=times.seconds_a_unit,
            by_item=by_item,
            wide=time_column is None,
            columns=uses,
            options=self.options,
        )

    def _whole_name(self, given: Any) -> Any:
        """The command splits a list at its commas. Pieces that make up a column's name are joined again."""
        if not isinstance(given, list) or all(self.table.find("data", each) is not None for each in given):
            return given
        names = {squeezed(name): name for name in self.table.names if "," in name}
        entries, start = [], 0
        while start < len(given):
            ends = range(min(len(given), start + _MOST_PIECES), start + 1, -1)
            keys = ((end, squeezed("".join(map(text_of, given[start:end])))) for end in ends)
            end, key = next(((end, key) for end, key in keys if key in names), (start + 1, None))
            entries.append(given[start] if key is None else names[key])
            start = end
        return entries[0] if len(entries) == 1 < len(given) else entries

    def _time_column(self, time: Any, count: Any) -> int | None:
        """The one column of times, if the table is long."""
        if checks.is_list(time):
            return None
        index = self.table.find("time", time)
        if index is None and time == "time":
            found = (self.table.find("time", name) for name in _REDCAP_EVENTS)
            index = next((each for each in found if each is not None), None)
            if index is not None:
                self.table.notes.append(f"The times are REDCap's events, in {self.table.shown(index)}.")
        return None if index is not None and self._starts_a_run(time, count) else index

    def _starts_a_run(self, time: Any, count: Any) -> bool:
        """time, time2 and time3 beside words, words2 and words3 are a wide table's own times."""
        run = self.names.called(time)
        if not run or checks.is_list(count):
            return False
        named = self.names.called(count)
        if not named and self.table.find("count", count) is not None:
            return False

        def numbers(indices: list[int]) -> set[float | None]:
            return {self.names.labels[index].number for index in indices} - {None}

        others = [named] if named else [each for each in self.names.runs()[0] if each[0] not in run]
        return numbers(run) in map(numbers, others)

    def _count_columns(
        self, time: Any, count: Any, time_column: int | None, amounts: dict[str, Any]
    ) -> list[int]:
        table = self.table
        person = next((index for index, role in self.table.roles.items() if role == "person"), None)
        times = list(time) if checks.is_list(time) and not by_label(time) else None
        # Columns that the user gave another role are out of the search, though they are read later.
        entries = [
            each for given in (time, *amounts.values()) for each in entries_of(given) if isinstance(each, str)
        ]
        aside = {*self.table.roles, *(table.find("data", each) for each in entries)}
        aside.update(
            index for each in amounts.values() if isinstance(each, str) for index in self.names.called(each)
        )
        names = Names(table, aside, self.names.labels)
        finder = VisitFinder(names, self.clock, times, person)
        self.reasons = finder.reasons
        if checks.is_list(count):
            if not len(count):
                raise InputError("count", f"the list is empty. Choose from the columns {table.listed()}.")
            listed = [table.require("count", name) for name in count]
            finder.check_listed(listed)
            return listed
        found: list[int] = []
        if time_column is None:
            own_times = [] if checks.is_list(time) else self.names.called(time)
            aside.update(own_times)
            # time_1 and time_2 hold each person's own times, unless no others can be the counts.
            if own_times and time == "time" and (squeezed(count) == "time" or not finder.candidates()):
                aside.difference_update(own_times)
            if checks.is_list(time) or time == "time" or own_times:
                if names.called(count) or table.find("count", count) is None:
                    found = finder.find(count)
                if not found and count == "count" and table.find("count", count) is None:
                    found = finder.find(None)
        remedy = "Name the column of counts with " + argument_for("count") + ", or list one for each visit."
        return found or [table.require("count", count, remedy)]

    def _times(
        self, time: Any, column: int | None, count_columns: list[int], counted: Array, listed: bool
    ) -> Times:
        table = self.table
        names = [table.names[index] for index in count_columns]
        self.options["count"] = names if len(names) > 1 else names[0]
        if column is not None:
            own = [column]
        elif checks.is_list(time):
            entries = one_each("time", time, names)
            if not all(isinstance(entry, str) for entry in entries):
                return self._listed_times(entries, count_columns, listed or bool(by_label(time)))
            own = [table.require("time", entry) for entry in entries]
        elif run := self.names.called(time):
            own = self.names.matched("time", run, count_columns)
        else:
            if time != "time":
                table.require("time", time)
            times = self.clock.of_names(names, counted)
            if times.seconds_a_unit is None:
                self.options["time"] = times.values.tolist()
                self._check_descriptions(count_columns, times.values)
            return times
        self.table.take("time", own)
        self.options["time"] = (
            table.names[own[0]] if column is not None else [table.names[each] for each in own]
        )
        if column is None:
            table.notes.append(f"Each person's times are from {quoted(self.options['time'])}.")
        return self.clock.of_columns(own, counted)

    def _listed_times(self, entries: list[Any], count_columns: list[int], paired: bool) -> Times:
        times = checks.numbers("time", entries)
        names = [self.table.names[index] for index in count_columns]
        if np.abs(times).max() > LARGEST_TIME:
            raise InputError("time", "a time is too large. Count from the first visit, in a larger unit.")
        if not paired and not self.clock.labels.may_hide_a_minus(names):
            # week_1, week_10, week_2 is an alphabet's order, and the user's list is likely not in it.
            labels = [self.names.labels[index] for index in count_columns]
            own: list[Any] = numbers_of(labels)
            if None not in own and len({label.unit for label in labels if label.number}) == 1:
                order = np.argsort(own, kind="stable")
                if (np.diff(times) > 0).all() and (np.diff(order) != 1).any():
                    raise InputError(
                        "time",
                        f"the columns {quoted(names)} are not in the order of their numbers. Say which has "
                        "which time, as in "
                        + option(count=[names[each] for each in order], time=times.tolist())
                        + ".",
                    )
        pairs = checks.listed(
            f"{checks.shown(name)} at {each:g}" for name, each in zip(names, times, strict=True)
        )
        self.table.notes.append(f"A column for each visit: {pairs}.")
        self.options["time"] = times.tolist()
        return Times(times)

    def _check_descriptions(self, count_columns: list[int], times: Array) -> None:
        """A statistics program's words1 and words2 may be described as "baseline" and "week 6"."""
        texts = [self.table.descriptions.get(index, "") for index in count_columns]
        labels = [parse_label(text) for text in texts]
        stated: list[Any] = numbers_of(labels)
        units = {label.unit for label, time in zip(labels, stated, strict=True) if time}
        if None in stated or None in units or len(set(stated)) < len(stated) or self.clock.labels.used:
            return
        if any(self.names.labels[index].unit for index in count_columns) or stated == times.tolist():
            return
        unit = self.clock.unit or min(filter(None, units), key=DAYS.__getitem__)
        stated = [
            time * DAYS[label.unit or unit] / DAYS[unit] for label, time in zip(labels, stated, strict=True)
        ]
        names = [self.table.names[index] for index in count_columns]
        self.table.warnings.append(
            f"The times are the numbers in the names {quoted(names)}, but the file describes these as "
            f"{quoted(texts)}. For those times, in {unit}, give " + option(count=names, time=stated) + "."
        )

    def _check_empty(self, count_columns: list[int], counts: Array) -> None:
        table, empty = self.table, np.isnan(counts).all(0)
        if not empty.any() or empty.all():
            return
        names = np.array([table.names[index] for index in count_columns])
        finding = f"no count at all is in {quoted(names[empty])}."
        # Only there can an empty cell not be told from a formula with no stored value.
        if table.format == "xls":
            raise InputError(
                "count",
                f"{finding} It may hold formulas with no stored value. {OPEN_AND_SAVE} If it is meant to "
                "be empty, give " + option(count=names[~empty].tolist()) + ".",
            )
        table.warnings.append(f"count: {finding}")

    def _check_unused(self, amounts: dict[str, Any], timed_by_name: list[int]) -> None:
        table = self.table
        unused = [name for index, name in enumerate(table.names) if name and index not in self.table.roles]
        if unused:
            table.notes.append(f"Columns not used: {quoted(unused)}.")
        words = {self.names.labels[index].word: table.names[index] for index in self.names.free()}
        for word, name in words.items():
            for role, (pattern, meaning) in _LIKELY.items():
                if amounts[role] is None and pattern.fullmatch(word):
                    given = word if self.names.called(word) else name
                    table.warnings.append(
                        f"If {checks.shown(given)} is {meaning}, give " + option(**{role: given}) + "."
                    )
            dated = re.fullmatch(r"(?:visit|test)?(?:date|datum)s?|days?|weeks?|months?", word)
            if dated and timed_by_name and len(self.names.called(word)) == len(timed_by_name):
                unit = {"time_unit": "weeks"} if "dat" in word else {}
                table.warnings.append(
                    f"The columns like {checks.shown(name)} were not used. If they hold each person's "
                    "times, give " + option(time=word, **unit) + "."
                )


def _same(first: Any, second: Any) -> bool:
    return list(map(key_of, entries_of(first))) == list(map(key_of, entries_of(second)))
