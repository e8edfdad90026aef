"""What a study costs, what may be chosen of it, and cohorts of persons who follow one plan."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array, Record
from rpgcm_cvx.spec.declared import Declared, Declaring, declarations, declare
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.labels import labels_of, with_labels
from rpgcm_cvx.spec.messages import Setting

#: Far beyond any sum of money, and small enough for products with persons and items to stay finite.
LARGEST_COST = 1e30


_MONEY: dict[str, Any] = {"default": 0, "holds": "one or many", "least": 0, "most": LARGEST_COST}
_LIMIT: dict[str, Any] = {"default": None, "holds": "one or many", "least": 0, "unset": "no limit"}
#: It stands beside the costs in a file, and is an argument of ``best_study``.
BUDGET: Declared = declare(
    "Budget",
    "The most precise study for this money. Without it, the cheapest study with the test's power.",
    default=None,
    least=0,
    above_least=True,
    most=LARGEST_COST,
    unset="the cheapest for the power",
    example=250_000,
).metadata["declared"]


@dataclass(frozen=True, eq=False, repr=False)
class Costs(Declaring):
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

    person: Any = declare(
        "Cost of a person", "Of recruiting one: one number, or one for each group.", example=500, **_MONEY
    )
    visit: Any = declare(
        "Cost of a visit", "For one person: one number, or one for each time.", example=400, **_MONEY
    )
    item: Any = declare(
        "Cost of an item", "For one person: one number, or one for each time.", example=10, **_MONEY
    )

    def __post_init__(self) -> None:
        for name, declared in declarations(Costs).items():
            self._set(**{name: declared.checked(f"costs.{name}", getattr(self, name))})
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

    items: Array = declare("Items", "The whole number at each time.", holds="numbers", least=0)
    #: A whole number, except in an approximate study.
    persons: float = declare("Persons", "How many follow this plan.", least=0, above_least=True, example=20)
    group: int | str = declare("Group", "Its name, or its index from 0.", default=0, holds="other")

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


@dataclass(frozen=True, eq=False, repr=False)
class Choices(Declaring):
    """What is chosen of a whole study besides its plan, and within which limits: a file's ``[choose]``."""

    total: bool = declare(
        "Choose the number of items",
        "Otherwise each person gets the study's items.",
        default=True,
        holds="flag",
        example=False,
    )
    shares: bool = declare(
        "Choose the groups' sizes",
        "A group, such as a candidate dose, may then get nobody.",
        default=False,
        holds="flag",
        example=True,
    )
    schedules: bool = declare(
        "Allow several schedules",
        "Persons may follow different plans. With given shares, every group gets the same mixture.",
        default=False,
        holds="flag",
        example=True,
    )
    least_shares: Any = declare(
        "Least share of a group",
        "Of the new persons: one number for every group, or one for each.",
        most=1,
        example=0.1,
        **_LIMIT,
    )
    least_persons: Any = declare(
        "Least persons",
        "New ones: one number for all groups together, or one for each.",
        most=LARGEST_COST,
        example=30,
        **_LIMIT,
    )
    most_persons: Any = declare(
        "Most persons",
        "New ones: one number for all groups together, or one for each.",
        most=LARGEST_COST,
        example=400,
        **_LIMIT,
    )

    @property
    def keywords(self) -> dict[str, Any]:
        """The same as keywords of ``best_study``."""
        flags = {f"choose_{name}": getattr(self, name) for name in ("total", "shares", "schedules")}
        return flags | {x: getattr(self, x) for x in ("least_shares", "least_persons", "most_persons")}


def choosing(name: str, value: bool) -> Setting:
    """One of the flags of ``Choices``, as a remedy."""
    return Setting(f"choose.{name}", value, f"choose_{name}={value}")


def as_cohorts(field: str, cohorts: Iterable[Cohort] | None) -> tuple[Cohort, ...]:
    """The argument of a public function, checked."""
    given = () if cohorts is None else tuple(cohorts) if isinstance(cohorts, Iterable) else (cohorts,)
    if not all(isinstance(cohort, Cohort) for cohort in given):
        raise InputError(field, f"got {checks.shown(cohorts)}. Give a list of Cohort(items, persons, group).")
    return given
