"""Where columns are not found: all that is missing at once, and the options that are likely to work.

The likeliest columns are only proposed. Nothing is fitted until the user gives them.
"""

import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from rpgcm_cvx.fitting.visits import distinct_rows
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Setting, parts_of
from rpgcm_cvx.tables.advice import COLUMN, TIME, Blank, joined, option, quoted, shown_name
from rpgcm_cvx.tables.columns import Columns, factorized
from rpgcm_cvx.tables.formats.cells import names_persons, readings
from rpgcm_cvx.tables.pilot.entries import entries_of
from rpgcm_cvx.tables.pilot.runs import squeezed
from rpgcm_cvx.tables.pilot.units import unit_in
from rpgcm_cvx.tables.table import MissingColumn

Attempt = Callable[[dict[str, Any]], object]

_HELD = {"person": "the persons", "time": "the times", "count": "the counts"}
_PART_OF_PERSON = re.compile(
    r"(?i:(?:^|[\W_])id(?:$|[\W_])|subj|particip|patient|person|proband)|[a-z]I[Dd]$"
)
_TIME = re.compile(
    r"a?(?:visit|wave|period|session|occasion|time(?:point)?|event|trial|phase|round|cycle)(?:n|no|nr|num|number|name)?"
    r"|.*dat(?:e|um)|age|t|zeit(?:punkt)?|mzp"
)
_COUNT = re.compile(
    r"y|n|aval|value|(?:.*count|events?|score|response|correct|outcome|result|anzahl)s?|n(?:um|umber)?of.*"
)
_NO_COUNT = re.compile(
    r"(?:n(?:um|umberof)?)?items|easiness|exposure|.*atrisk|age|a?dy|.*seq|.*dose|base(?:line)?|p?chg|change"
)
# Long tables are judged by their first rows and columns.
_ROWS_TRIED = 20_000
_COLUMNS_TRIED = 200
_PAIRS_TRIED = 20
_MOST_VISITS_LISTED = 12
# Such as the rows to choose, a code for a missing count, and the unit of time.
_FURTHER_STOPS = 4


def with_proposal(
    error: InputError, columns: Columns, given: Mapping[str, Any], attempt: Attempt
) -> InputError:
    """The error, with all else that would stop the reading, and the options that are likely to work.

    ``given`` are the arguments person, time and count, and ``attempt`` reads the table with more options.
    """
    if isinstance(error, MissingColumn) and columns.table.has_header and error.field in _HELD:
        return _for_columns(error, columns, given, attempt)
    proposed = _first_remedy(error.problem)
    if proposed and (further := _further_stops(proposed, attempt, error.problem)):
        return MissingColumn(error.field, joined(" ", [error.problem, *further]), proposal=option(**proposed))
    return error


def _for_columns(
    error: MissingColumn, columns: Columns, given: Mapping[str, Any], attempt: Attempt
) -> MissingColumn:
    table = columns.table
    found = {role: table.find(role, name) for role, name in given.items() if not checks.is_list(name)}
    likely = _Likely(columns, {role: index for role, index in found.items() if index is not None})
    lacking = [role for role, index in found.items() if index is None]
    proposed, others = likely.proposal(lacking, error.field)
    if not proposed:
        return error
    # The reader finds a wide table's visits, and REDCap's events, by itself.
    alone = {"person": proposed.get("person", COLUMN)}
    if len(proposed) > 1 and not _has_blank(alone) and not _further_stops(dict(alone), attempt):
        proposed, others = alone, {"person": others["person"]}
    names = " or ".join(shown_name(given[x]) for x in lacking if x in proposed or x == error.field)
    holds = [f"{shown_name(x)} holds {_HELD[role]}" for role, x in proposed.items() if type(x) is str]
    if isinstance(proposed.get("count"), list):
        holds.append("each visit has a column")
    sentences = [
        f"there is no column {names}. The columns are {table.listed()}.",
        error.hint if len(proposed) == 1 or _has_blank(proposed) else "",
        (f"If {' and '.join(holds)}, give " if holds else "Give ") + option(**proposed) + ".",
        *(f"{quoted(each)} may hold {_HELD[role]} instead." for role, each in others.items() if each),
    ]
    sentences += _further_stops(proposed, attempt)
    return MissingColumn(error.field, joined(" ", sentences), proposal=option(**proposed))


def _further_stops(proposed: dict[str, Any], attempt: Attempt, last: str = "") -> list[str]:
    """What would stop the reading after the ``last`` stop. The first remedy of each joins ``proposed``."""
    said: list[str] = []
    while len(said) < _FURTHER_STOPS and not _has_blank(proposed):
        try:
            attempt(proposed)
            break
        except InputError as error:
            if error.problem == last:
                break
            said.append(f"Then, for {error.field}: " + (last := error.problem))
        remedy = _first_remedy(last)
        for name, value in remedy.items():
            if name == "missing" and name in proposed:
                value = [*entries_of(proposed[name]), *entries_of(value)]
            proposed[name] = proposed.get(name, {}) | value if isinstance(value, dict) else value
        if not remedy:
            break
    return said


def _first_remedy(problem: str) -> dict[str, Any]:
    remedy: dict[str, Any] = {}
    for part in parts_of(problem):
        if isinstance(part, Setting) and part.value is not None:
            remedy[part.name] = part.value
        elif remedy and part != ", ":
            break
    return remedy


def _has_blank(value: Any) -> bool:
    entries = value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else None
    return isinstance(value, Blank) if entries is None else any(map(_has_blank, entries))


class _Likely:
    """Ranks the columns for each role, by their names and by how their values go with the persons."""

    def __init__(self, columns: Columns, known: dict[str, int]) -> None:
        self.columns, self.table, self.known = columns, columns.table, known
        self.codes = cache(lambda index: factorized(self.table.cells(index)[:_ROWS_TRIED])[0])
        self.rows = min(len(self.table.labels), _ROWS_TRIED)

    def proposal(self, lacking: list[str], failed: str) -> tuple[dict[str, Any], dict[str, list[str]]]:
        """The likeliest column for each role that lacks one, and the next likeliest."""
        names, proposed, others = self.table.names, dict[str, Any](), {}
        for role in lacking:
            if role != "person" and not self._is_long():
                break
            ranked = {"person": self._persons, "time": self._times, "count": self._counts}[role]()
            if ranked:
                self.known[role] = ranked[0]
                proposed[role], others[role] = names[ranked[0]], [names[each] for each in ranked[1:5]]
            elif role != "person" or failed == "person":
                proposed[role] = COLUMN
        if not self._is_long() and failed == "count" and (visits := [names[each] for each in self._counts()]):
            if len(visits) == 1 or "time" in self.known:
                proposed["count"], others["count"] = visits[0], visits[1:5]
            elif len(visits) <= _MOST_VISITS_LISTED:
                proposed |= {"count": visits, "time": [TIME] * len(visits)}
        return proposed, others

    def _is_long(self) -> bool:
        return "person" in self.known and self._distinct(self.known["person"]) < 0.8 * self.rows

    def _free(self) -> list[int]:
        taken = {*self.known.values(), *self.table.roles, *self.table.chosen_by}
        free = [index for index, name in enumerate(self.table.names) if name and index not in taken]
        return [index for index in free[:_COLUMNS_TRIED] if self._distinct(index) > 1]

    def _distinct(self, *indices: int) -> int:
        return len(distinct_rows([self.codes(index) for index in indices])[0])

    def _persons(self) -> list[int]:
        """Those with a person's name, or else one whose labels repeat like persons'. The most come first."""
        names, free = self.table.names, self._free()
        named = [x for x in free if names_persons(names[x]) or _PART_OF_PERSON.search(names[x])]
        blocks = [
            x
            for x in free
            if np.count_nonzero(np.diff(self.codes(x))) + 1 == self._distinct(x) <= self.rows / 1.5
        ]
        # Beside labels that repeat, a column of row numbers is no person's.
        repeating = [x for x in named if self._distinct(x) < self.rows]
        few = max(4, np.sqrt(self.rows) / 2)
        ranked = (
            [x for x in repeating if self._distinct(x) >= few]
            or [x for x in blocks if self._distinct(x) >= few and not named]
            or named
            or [x for x in free[:_PAIRS_TRIED] if self._distinct(x) >= few and self._is_crossed(x, free)]
        )
        return sorted(ranked, key=self._distinct, reverse=True)[: 5 if named else 1]

    def _is_crossed(self, person: int, others: list[int]) -> bool:
        """Whether most of its labels occur once with each of another column's, as persons do with visits."""
        persons = self._distinct(person)
        visits = (x for x in others[:_PAIRS_TRIED] if self._distinct(x) * persons <= 1.5 * self.rows)
        return any(self._distinct(x) <= persons and self._distinct(person, x) == self.rows for x in visits)

    def _times(self) -> list[int]:
        """Weeks or dates give the spacing, which a visit's number does not."""
        person, names = self.known["person"], self.table.names
        varying = [x for x in self._free() if self._varies(x) and not self._numbers_rows(x)]
        named = [x for x in varying if unit_in(names[x]) or _TIME.fullmatch(squeezed(names[x]))]
        apart = [x for x in varying if self._distinct(person, x) == self.rows]
        if not named:
            # Counts tell a person's rows apart too, but take many more values than a person has visits.
            most = 2 * np.bincount(self.codes(person) + 1).max()
            return sorted((x for x in apart if self._distinct(x) <= most), key=self._distinct)[:1]
        return sorted(
            named,
            key=lambda x: (
                -round(self._distinct(person, x) / self.rows, 1),
                not (unit_in(names[x]) or "dat" in squeezed(names[x])),
            ),
        )

    def _counts(self) -> list[int]:
        """Whole numbers that neither the person nor the time settles."""
        names, time = self.table.names, self.known.get("time")
        found = []
        for index in self._free():
            values, whole = self.columns.glance(index)
            name = squeezed(names[index])
            named = bool(_COUNT.fullmatch(name))
            if not named and (whole < 0.9 or _NO_COUNT.fullmatch(name) or _TIME.fullmatch(name)):
                continue
            if (
                np.isnan(values).all()
                or self._numbers_rows(index)
                or not (self._varies(index) if self._is_long() else self._distinct(index) > 2)
            ):
                continue
            if (
                time is None
                or self._distinct(time, index) > self._distinct(time) > 0
                or self._distinct(time) > self.rows / 2
            ):
                found.append((self._is_long() and (not named, self._distinct(index) <= 2), index))
        return [index for _, index in sorted(found)]

    def _varies(self, index: int) -> bool:
        person = self.known["person"]
        return self._distinct(person, index) > self._distinct(person)

    def _numbers_rows(self, index: int) -> bool:
        first: Array = self.table.cells(index)[:100]
        numbers = [readings(cell).get(".", np.nan) for cell in first.tolist()]
        return self._distinct(index) == self.rows > 5 and bool((np.diff(numbers) == 1).all())
