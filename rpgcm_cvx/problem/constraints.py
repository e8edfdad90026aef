"""Limits on a design, all counted in items."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.problem.combinations import Floor, as_floors
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array, Record
from rpgcm_cvx.spec.declared import Declaring, declare
from rpgcm_cvx.spec.errors import InputError

_RELATIONS = {"<=": "<=", ">=": ">=", "==": "==", "=": "=="}


@dataclass(frozen=True, init=False, eq=False)
class LinearConstraint(Record):
    """A limit on Σ coefficient_j · items_j.

    Parameters
    ----------
    coefficients
        What one item counts at each time, such as its minutes.
    relation, bound
        ``"<="``, ``">="`` or ``"=="``, and what the sum is compared with.
    name
        For messages and the report.

    Raises
    ------
    InputError
        If all coefficients are zero, or the relation is unknown.

    Examples
    --------
    >>> LinearConstraint([2, 1, 1], "<=", 150, name="minutes").relation
    '<='
    """

    coefficients: Array
    relation: str
    bound: float
    name: str | None

    def __init__(self, coefficients: ArrayLike, relation: str, bound: float, name: str | None = None) -> None:
        given: Any = coefficients
        is_mask = getattr(given, "dtype", None) == np.dtype(bool)
        values = checks.labelled_numbers("linear.coefficients", given.astype(int) if is_mask else given)
        if not values.any():
            raise InputError(
                "linear.coefficients", "all are zero. Give a time a coefficient, or drop the limit."
            )
        if not isinstance(relation, str) or relation not in _RELATIONS:
            raise InputError("linear.relation", f"got {checks.shown(relation)}. Give '<=', '>=' or '=='.")
        if not isinstance(name, str | None):
            raise InputError("linear.name", f"got {checks.shown(name)}. Give the name as text.")
        bound = checks.number("linear.bound", bound)
        self._set(coefficients=values, relation=_RELATIONS[relation], bound=bound, name=name)


#: The limits that bind whole-number plans, and not weights.
ON_WHOLE_NUMBERS = ("block_size", "min_items_if_used", "max_times", "min_gap")


@dataclass(frozen=True, eq=False, repr=False)
class Constraints(Declaring):
    """What a design must keep to. ``block_size``, ``min_items_if_used``, ``max_times`` and ``min_gap``
    bind whole-number plans only.

    Parameters
    ----------
    min_items, max_items
        The least and most items at a time: one number, or one per time. An infinite most sets no limit.
    linear
        A list of ``LinearConstraint``, or of tuples of its arguments.
    block_size
        Items come in multiples of this.
    min_items_if_used
        A time gets either no items or at least this many.
    max_times
        At most this many times get items.
    min_gap
        The least time between two times that get items.
    efficiency
        Floors, as a list of (criterion, least efficiency). Each efficiency is against the best for that
        criterion under the constraints other than floors.
    required
        Times that must get items, such as a baseline.

    Raises
    ------
    InputError
        If a limit is out of range.

    Examples
    --------
    >>> Constraints(max_times=4, required=[0])
    Constraints(max_times=4, required=[0.0])
    """

    min_items: Any = declare(
        "Least items at every visit",
        "One number, or one for each visit.",
        default=None,
        holds="one or many",
        least=0,
        phrase="at least {items_by_time}",
        unset="0",
        example=2,
    )
    max_items: Any = declare(
        "Most items at a visit",
        "One number, or one for each visit.",
        default=None,
        holds="one or many",
        least=0,
        phrase="at most {items_by_time}",
        unset="no limit",
        example=40,
    )
    linear: Sequence[LinearConstraint] = declare(
        "Linear limits", "Such as a budget of minutes.", default=None, holds="other", unset="none"
    )
    block_size: int | None = declare(
        "Items in a block",
        "They come in multiples of this.",
        default=None,
        holds="whole",
        least=1,
        phrase="{plural} in blocks of {value}",
        unset="1",
        example=2,
    )
    min_items_if_used: int | None = declare(
        "Least items worth a visit",
        "A visit gets none, or at least so many.",
        default=None,
        holds="whole",
        least=0,
        phrase="at least {items} at a time in use",
        unset="1",
        example=10,
    )
    max_times: int | None = declare(
        "Most visits",
        "The plan picks the best ones.",
        default=None,
        holds="whole",
        least=1,
        phrase="at most {times} in use",
        unset="no limit",
        example=7,
    )
    min_gap: float | None = declare(
        "Least time between visits",
        "Of those that get items.",
        default=None,
        least=0,
        phrase="times in use at least {duration} apart",
        unset="0",
        example=1,
    )
    efficiency: tuple[Floor, ...] = declare(
        "Floors on efficiencies", "For other criteria.", default=None, holds="other", unset="none"
    )
    required: Any = declare(
        "Required visits",
        "The times that must get items, such as a baseline.",
        default=None,
        holds="one or many",
        phrase="{plural} at {at_times}",
        unset="none",
        example=[0, 6],
    )

    def __post_init__(self) -> None:
        linear: Any = self.linear
        entries = () if linear is None else linear if isinstance(linear, Iterable) else [linear]
        self._set(max_items=_capped(self.max_items), efficiency=as_floors(self.efficiency))
        self._set(linear=tuple(map(_linear_constraint, entries)))
        limits.require_within("linear", len(self.linear), limits.LINEAR_CONSTRAINTS, "linear constraints")
        if isinstance(self.required, list | tuple) and not self.required:
            self._set(required=None)
        super().__post_init__()
        if self.required is not None:
            self._set(required=checks.numbers("required", np.unique(np.asarray(self.required))))


def least_items(constraints: Constraints, times: Array) -> Array:
    """The least items at each time, of which a required one needs at least 1."""
    given = 0.0 if constraints.min_items is None else constraints.min_items
    least = checks.per_time("min_items", given, times, missing=0)
    if constraints.required is None:
        return least
    return np.maximum(least, np.isin(np.arange(len(times)), required_places(constraints, times)))


def most_items(constraints: Constraints, times: Array) -> Array:
    """The most items at each time, which is infinite where there is no limit."""
    given = np.inf if constraints.max_items is None else constraints.max_items
    return checks.per_time("max_items", given, times, missing=np.inf)


def required_places(constraints: Constraints, times: Array) -> list[int]:
    """The indices of the required times."""
    required = () if constraints.required is None else constraints.required.tolist()
    places = [checks.place_of(time, times) for time in required]
    for time, place in zip(required, places, strict=True):
        if place is None:
            known = checks.listed(f"{each:.10g}" for each in times)
            raise InputError("required", f"{time:.10g} is none of the times. Choose from {known}, or add it.")
    return [place for place in places if place is not None]


def as_constraints(constraints: Constraints | None) -> Constraints:
    """The argument of a public function, checked."""
    if not isinstance(constraints, Constraints | None):
        raise InputError("constraints", f"got {checks.shown(constraints)}. Give Constraints(...) or None.")
    return constraints or _NONE


def _capped(most: Any) -> Any:
    """Infinity as the most items that any study can have, which a file can hold."""
    if hasattr(most, "iloc"):
        return most.replace(np.inf, limits.ITEMS)
    if isinstance(most, Mapping):
        return {time: _capped(entry) for time, entry in most.items()}
    if isinstance(most, list | tuple) or (type(most) is np.ndarray and most.ndim == 1):
        return [limits.ITEMS if entry is None else _capped(entry) for entry in most]
    return limits.ITEMS if isinstance(most, float) and most == np.inf else most


def _linear_constraint(entry: Any) -> LinearConstraint:
    if isinstance(entry, LinearConstraint):
        return entry
    try:
        return LinearConstraint(**entry) if isinstance(entry, Mapping) else LinearConstraint(*entry)
    except TypeError:
        remedy = "Give a list of (coefficients, relation, bound), such as [([2, 1, 1], '<=', 150)]."
        raise InputError("linear", f"got {checks.shown(entry)}. {remedy}") from None


_NONE = Constraints()
