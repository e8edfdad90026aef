"""What a study costs, what may be chosen of it, and cohorts of persons who follow one plan."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array, Record
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.labels import labels_of, with_labels

#: Far beyond any sum of money, and small enough for products with persons and items to stay finite.
LARGEST_COST = 1e30


@dataclass(frozen=True, init=False, eq=False)
class Costs(Record):
    """What each person, visit and item costs, in any one currency. Those who leave are paid in full.

    Parameters
    ----------
    person
        Recruiting one person: one number, or one for each group, as a list or by name.
    visit
        Each time at which a person gets any items: one number, or one for each time.
    item
        Each item: one number, or one for each time.

    Raises
    ------
    InputError
        If a cost is negative, or all are zero.

    Examples
    --------
    >>> Costs(person=500, visit=400, item=10).visit
    400.0
    """

    person: float | Array
    visit: float | Array
    item: float | Array

    def __init__(
        self, person: ArrayLike | Mapping[str, float] = 0, visit: ArrayLike = 0, item: ArrayLike = 0
    ) -> None:
        for name, given in {"person": person, "visit": visit, "item": item}.items():
            cost = checks.number_or_numbers(f"costs.{name}", given, least=0)
            checks.number(f"costs.{name}", float(np.max(cost)), least=0, most=LARGEST_COST)
            self._set(**{name: cost})
        if not any(np.any(cost) for cost in (self.person, self.visit, self.item)):
            raise InputError("costs", "all of them are zero. Give the cost of a person, a visit or an item.")


@dataclass(frozen=True, init=False, eq=False)
class Cohort(Record):
    """Persons of one group who follow one plan.

    Parameters
    ----------
    items
        The whole number of items at each time.
    persons
        How many follow it.
    group
        The group's index from 0, or its name. A result always holds the index.

    Raises
    ------
    InputError
        If the items are not whole numbers, or the persons are not above zero.

    Examples
    --------
    >>> Cohort([3, 0, 3], persons=40, group=1)
    Cohort(items=[3, 0, 3], persons=40, group=1)
    """

    items: Array
    #: A whole number, except in an approximate study.
    persons: float
    group: int | str

    def __init__(self, items: ArrayLike | Mapping[float, int], persons: float, group: int | str = 0) -> None:
        counts = checks.labelled_numbers("cohort.items", items, least=0)
        checks.item_counts(counts.tolist(), len(counts), "cohort.items")
        counts = with_labels(np.asarray(counts, np.int64), labels_of(counts))
        counts.flags.writeable = False
        number = checks.number("cohort.persons", persons, least=0, most=LARGEST_COST)
        if not number:
            raise InputError("cohort.persons", "it is 0. Give a number above 0, or leave the cohort out.")
        self._set(
            items=counts,
            persons=int(number) if number.is_integer() else number,
            group=group if isinstance(group, str) else checks.whole("cohort.group", group, least=0),
        )

    def __repr__(self) -> str:
        return f"Cohort(items={self.items.tolist()}, persons={self.persons:.10g}, group={self.group!r})"


@dataclass(frozen=True, init=False, eq=False)
class Choices(Record):
    """What is chosen of a whole study besides its plan, and within which limits: a file's ``[choose]``."""

    total: bool
    shares: bool
    schedules: bool
    #: Of the new persons: one number for every group, or one for each.
    least_shares: float | Array | None
    #: New persons: one number for all groups together, or one for each.
    least_persons: float | Array | None
    most_persons: float | Array | None

    def __init__(
        self,
        total: bool = True,
        shares: bool = False,
        schedules: bool = False,
        least_shares: ArrayLike | Mapping[str, float] | None = None,
        least_persons: ArrayLike | Mapping[str, float] | None = None,
        most_persons: ArrayLike | Mapping[str, float] | None = None,
    ) -> None:
        for name, flag in {"total": total, "shares": shares, "schedules": schedules}.items():
            if not isinstance(flag, bool | np.bool_):
                raise InputError(f"choose.{name}", f"got {checks.shown(flag)}. Give true or false.")
            self._set(**{name: bool(flag)})
        limits = {"least_shares": least_shares, "least_persons": least_persons, "most_persons": most_persons}
        for name, limit in limits.items():
            self._set(**{name: None if limit is None else checks.number_or_numbers(name, limit, least=0)})

    @property
    def keywords(self) -> dict[str, Any]:
        """The same as keywords of ``best_study``."""
        flags = {f"choose_{name}": getattr(self, name) for name in ("total", "shares", "schedules")}
        return flags | {x: getattr(self, x) for x in ("least_shares", "least_persons", "most_persons")}


def as_cohorts(field: str, cohorts: Iterable[Cohort] | None) -> tuple[Cohort, ...]:
    """The argument of a public function, checked."""
    given = () if cohorts is None else tuple(cohorts) if isinstance(cohorts, Iterable) else (cohorts,)
    if not all(isinstance(cohort, Cohort) for cohort in given):
        raise InputError(field, f"got {checks.shown(cohorts)}. Give a list of Cohort(items, persons, group).")
    return given
