"""Limits on a design, all counted in items."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.problem.combinations import Floor, as_floors
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array, Record
from rpgcm_cvx.spec.errors import InputError

_RELATIONS = {"<=": "<=", ">=": ">=", "==": "==", "=": "=="}


@dataclass(frozen=True, init=False, eq=False)
class LinearConstraint(Record):
    """Σ coefficient_j · items_j, compared by ``relation`` (``"<="``, ``">="`` or ``"=="``) with ``bound``.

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


@dataclass(frozen=True, init=False, eq=False)
class Constraints(Record):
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
        Floors, as a list of (criterion, least efficiency). Each efficiency is against that criterion's
        best approximate design under the constraints other than floors.
    """

    min_items: float | Array | None
    max_items: float | Array | None
    linear: tuple[LinearConstraint, ...]
    block_size: int | None
    min_items_if_used: int | None
    max_times: int | None
    min_gap: float | None
    efficiency: tuple[Floor, ...]

    def __init__(
        self,
        min_items: ArrayLike | None = None,
        max_items: ArrayLike | None = None,
        linear: Iterable[LinearConstraint | Sequence[Any]] | None = None,
        block_size: int | None = None,
        min_items_if_used: int | None = None,
        max_times: int | None = None,
        min_gap: float | None = None,
        efficiency: Iterable[tuple[Criterion | str, float]] | None = None,
    ) -> None:
        for field, limit in {"min_items": min_items, "max_items": _capped(max_items)}.items():
            self._set(**{field: None if limit is None else checks.number_or_numbers(field, limit, least=0)})
        for field, count, least in [
            ("block_size", block_size, 1),
            ("min_items_if_used", min_items_if_used, 0),
            ("max_times", max_times, 1),
        ]:
            self._set(**{field: None if count is None else checks.whole(field, count, least=least)})
        self._set(min_gap=None if min_gap is None else checks.number("min_gap", min_gap, least=0))
        self._set(efficiency=as_floors(efficiency))
        entries = () if linear is None else linear if isinstance(linear, Iterable) else [linear]
        self._set(linear=tuple(map(_linear_constraint, entries)))
        limits.require_within("linear", len(self.linear), limits.LINEAR_CONSTRAINTS, "linear constraints")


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
