"""Which columns of a pilot table hold the counts, times and items: long or wide."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from rpgcm_cvx import checks, limits
from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.files.pilot.cells import key_of, labelled_times, numbered, stem_of
from rpgcm_cvx.files.pilot.columns import Columns
from rpgcm_cvx.files.pilot.table import PilotTable

_VISIT_WORDS = {"baseline", "pre", "pretest", "post", "posttest", "followup", "final"}
_ITEMS_WORDS = {
    "nitems",
    "numitems",
    "numberofitems",
    "noofitems",
    "itemcount",
    "itemsn",
    "ntrials",
    "trials",
}


class Layout(NamedTuple):
    """Arrays with a row for each row of the table and a column for each column of counts."""

    counts: Array
    times: Array
    items: Array
    easiness: Array
    #: Whether the table says that a visit's items are listed one by one.
    by_item: bool


def read_layout(
    columns: Columns, time: Any, count: Any, items: Any, easiness: Any, taken: set[int]
) -> Layout:
    """Read the counts and what goes with them. ``taken`` are columns with another role, and gains these."""
    table = columns.table
    time_column = None if checks.is_list(time) else table.find("time", time)
    own_times = set() if checks.is_list(time) else _run_of_times(table, time, taken)
    may_be_wide = time_column is None and (checks.is_list(time) or time == "time" or bool(own_times))
    count_columns = _count_columns(table, count, may_be_wide, taken | own_times)
    if time_column is None and len(count_columns) == 1:
        if checks.is_list(time):
            raise InputError(
                "time", "a list of times needs a column of counts for each. Name the column of times instead."
            )
        time_column = table.require("time", time)
    _take(table, taken, count_columns if time_column is None else [*count_columns, time_column])
    limits.require_within("data", len(table.labels) * len(count_columns), limits.PILOT_COUNTS, "counts")
    counts = np.stack([columns.counts("count", index) for index in count_columns], 1)
    if time_column is not None:
        times = columns.times(time_column)[:, None]
    elif not checks.is_list(time) and (names := _matching_columns(table, "time", time, count_columns, taken)):
        indices = [table.require("time", name) for name in names]
        _take(table, taken, indices)
        times = np.stack([columns.times(index) for index in indices], 1)
        table.notes.append(f"Each person's times are from {checks.listed(map(checks.shown, names))}.")
    else:
        times = _times_of_columns(table, time, count_columns)
    by_item = time_column is not None and len(count_columns) > 1
    by_item |= any(
        key_of(name).startswith(("item", "task")) and key_of(name) != "items" for name in table.names
    )
    item_counts = _per_count(columns, "items", items, count_columns, taken)
    easy = _per_count(columns, "easiness", easiness, count_columns, taken)
    unused = [name for index, name in enumerate(table.names) if name and index not in taken]
    if unused:
        table.notes.append(f"Columns not used: {checks.listed(map(checks.shown, unused))}.")
    for name in unused:
        if stem_of(key_of(name)) in _ITEMS_WORDS and items is None:
            table.warnings.append(
                f"If {checks.shown(name)} is the number of items, name it with items= (--items)."
            )
        if stem_of(key_of(name)) in _VISIT_WORDS and time_column is None and not checks.is_list(count):
            table.warnings.append(
                f"If {checks.shown(name)} is a visit, list the columns with count= (--count) and "
                "their times with time= (--time)."
            )
    return Layout(counts, _like(counts, times), _like(counts, item_counts), _like(counts, easy), by_item)


def _like(counts: Array, values: Array) -> Array:
    return np.broadcast_to(values, counts.shape)


def _take(table: PilotTable, taken: set[int], indices: list[int]) -> None:
    for index in indices:
        if index in taken:
            name = checks.shown(table.names[index])
            raise InputError(
                "data", f"the column {name} is given two roles. Name a different column for each."
            )
        taken.add(index)


def _families(table: PilotTable, taken: set[int]) -> dict[str, list[int]]:
    """Columns whose names differ only in a number, by the words that they share."""
    families: dict[str, list[int]] = {}
    for index, name in enumerate(table.names):
        if index not in taken and (parts := numbered(name)):
            families.setdefault(stem_of(parts[0]), []).append(index)
    return {stem: members for stem, members in families.items() if len(members) > 1 and stem != "unnamed"}


def _run_of_times(table: PilotTable, time: str, taken: set[int]) -> set[int]:
    """Columns such as time_1 and time_2 hold each person's own times, unless no others can be the counts."""
    families = _families(table, taken)
    run = families.pop(stem_of(key_of(time)), [])
    return set(run) if families.keys() - {"items", "easiness"} else set()


def _count_columns(table: PilotTable, count: Any, may_be_wide: bool, taken: set[int]) -> list[int]:
    if checks.is_list(count):
        if not len(count):
            raise InputError("count", f"the list is empty. Choose from the columns {table.listed()}.")
        return [table.require("count", name) for name in count]
    if table.find("count", count) is not None:
        return [table.require("count", count)]
    families, stem = _families(table, taken), stem_of(key_of(count))
    if stem not in families and count == "count" and may_be_wide:
        options = [each for each in families if not each.startswith(("items", "easiness"))]
        if len(options) > 1:
            examples = checks.listed(checks.shown(table.names[families[each][0]]) for each in options)
            raise InputError(
                "count",
                f"several runs of numbered columns may hold the counts: those like {examples}. "
                "Give the word that they share, or list them, with count= (--count in the command).",
            )
        stem = options[0] if options else stem
    if stem not in families or not may_be_wide:
        remedy = "Name the column of counts with count= (--count in the command), or list one for each visit."
        return [table.require("count", count, remedy)]
    known = {*families[stem], *taken}
    for index, name in enumerate(table.names):
        rest = stem_of(key_of(name)).removeprefix(stem)
        if index not in known and rest.isdigit():
            raise InputError(
                "count",
                f"{checks.shown(name)} looks like a visit, but its time is unclear. Rename it, "
                "or list the columns and their times.",
            )
    return families[stem]


def _times_of_columns(table: PilotTable, time: Any, count_columns: list[int]) -> Array:
    names = [table.names[index] for index in count_columns]
    if not checks.is_list(time) and time != "time":
        table.require("time", time)
    given = time if checks.is_list(time) else labelled_times(names)
    if given is None:
        raise InputError(
            "time",
            f"the names {checks.listed(map(checks.shown, names))} do not give the visits' times. "
            "List one time for each with time= (--time in the command).",
        )
    times = checks.numbers("time", given)
    if len(times) != len(names):
        raise InputError(
            "time", f"there are {len(times)} times for {len(names)} columns of counts. Give one each."
        )
    if np.abs(times).max() > 1e15:
        raise InputError("time", "a time is too large. Count from the first visit, in a larger unit.")
    if not checks.is_list(time) and len(set(times)) < len(times):
        raise InputError(
            "time", "two columns have the same number in their names. Rename one, or list the times."
        )
    pairs = checks.listed(
        f"{checks.shown(name)} at {each:g}" for name, each in zip(names, times, strict=True)
    )
    table.notes.append(f"A column for each visit: {pairs}.")
    return times


def _per_count(
    columns: Columns, argument: str, given: Any, count_columns: list[int], taken: set[int]
) -> Array:
    """Items or easiness: a number, a column, or one of either for each column of counts."""
    table = columns.table
    name = argument if given is None else given
    if isinstance(name, str) and table.find(argument, name) is None:
        given = _matching_columns(table, argument, name, count_columns, taken) or given
    elif given is None:
        given = name
    if given is None:
        if argument == "items":
            table.notes.append("No column of items: each count is taken as one item.")
        return np.ones(1)
    entries = list(given) if checks.is_list(given) else [given]
    if len(entries) not in (1, len(count_columns)):
        raise InputError(
            argument,
            f"there are {len(entries)} for {len(count_columns)} columns of counts. Give one, or one each.",
        )
    values = []
    for entry in entries:
        if isinstance(entry, Real):
            value = checks.whole(argument, entry) if argument == "items" else entry
            values.append(np.full(len(table.labels), checks.number(argument, value, least=1e-15, most=1e15)))
        else:
            index = table.require(argument, entry)
            _take(table, taken, [index])
            values.append(columns.counts(argument, index) if argument == "items" else columns.easiness(index))
            if len(entries) < len(count_columns):
                table.notes.append(f"The column {checks.shown(entry)} applies to each count in its row.")
    return np.stack(values, 1)


def _matching_columns(
    table: PilotTable, argument: str, stem: str, count_columns: list[int], taken: set[int]
) -> list[str] | None:
    """In a wide table, columns such as items_1 and items_2, in the order of the counts with those numbers."""
    names = [table.names[index] for index in _families(table, taken).get(stem_of(key_of(stem)), [])]
    if not names or len(count_columns) == 1:
        return None
    own, wanted = labelled_times(names) or [], labelled_times([table.names[index] for index in count_columns])
    if not wanted or sorted(own) != sorted(wanted):
        raise InputError(
            argument,
            f"the columns {checks.listed(map(checks.shown, names))} are not numbered like the counts. "
            "Give each the number of its column of counts.",
        )
    by_number = dict(zip(own, names, strict=True))
    return [by_number[number] for number in wanted]
