"""Several aims at once. Each counts by its efficiency against its own best design."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from rpgcm_cvx.model.study import Study
from rpgcm_cvx.problem.criteria import as_criterion
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError


class Combination(Criterion):
    """A criterion made of others."""

    @property
    def criteria(self) -> tuple[Criterion, ...]:
        """The criteria of the parts."""
        raise NotImplementedError

    def matrix_for(self, study: Study) -> Array:
        """All that the parts ask for."""
        return np.concatenate([criterion.matrix_for(study) for criterion in self.criteria])


@dataclass(frozen=True, init=False, eq=False)
class Compound(Combination):
    """The weighted geometric mean of several efficiencies, which is then the design's ``value``.

    Parameters
    ----------
    parts
        Pairs (criterion, weight).

    Raises
    ------
    InputError
        Unless the weights are positive and sum to one.

    Examples
    --------
    >>> Compound([("D", 0.3), ("A", 0.7)]).weights
    array([0.3, 0.7])
    """

    parts: tuple[tuple[Criterion, float], ...]
    label = "compound"
    aim = "a weighted mean of several efficiencies"

    def __init__(self, parts: Iterable[tuple[Criterion | str, float]]) -> None:
        pairs = _pairs("parts", parts, '[("D", 0.3), ("A", 0.7)]', "weight")
        _require_some([criterion for criterion, _ in pairs])
        for _, weight in pairs:
            if weight <= 0:
                raise InputError(
                    "parts.weight", f"{weight:g} is not positive. Raise it, or leave that part out."
                )
        checks.summing_to_one("parts.weight", [weight for _, weight in pairs])
        self._set(parts=tuple(pairs))

    @property
    def criteria(self) -> tuple[Criterion, ...]:
        return tuple(criterion for criterion, _ in self.parts)

    @property
    def weights(self) -> Array:
        """The weight of each part."""
        return np.array([weight for _, weight in self.parts])


@dataclass(frozen=True, init=False, eq=False)
class Worst(Combination):
    """The least of several efficiencies, which is then the design's ``value``.

    Parameters
    ----------
    parts
        A list of criteria.

    Raises
    ------
    InputError
        If there are none, or one is unknown.

    Examples
    --------
    >>> Worst(["D", "A"]).parts
    (D(), A())
    """

    parts: tuple[Criterion, ...]
    label = "worst"
    aim = "the least of several efficiencies"

    def __init__(self, parts: Iterable[Criterion | str]) -> None:
        if not checks.is_list(parts):
            raise InputError(
                "parts", f'got {checks.shown(parts)}. Give a list of criteria, such as ["D", "A"].'
            )
        criteria = [as_criterion(part) for part in islice(parts, limits.AIMS + 1)]
        _require_some(criteria)
        self._set(parts=tuple(criteria))

    @property
    def criteria(self) -> tuple[Criterion, ...]:
        return self.parts


class Floor(NamedTuple):
    """A design must keep at least this efficiency for another criterion."""

    criterion: Criterion
    at_least: float


def as_floors(floors: Any) -> tuple[Floor, ...]:
    """The argument ``efficiency`` of ``Constraints``, checked."""
    pairs = _pairs("efficiency", () if floors is None else floors, '[("A", 0.9)]', "at_least")
    for _, level in pairs:
        if not 0 < level <= 1:
            remedy = "Give a share above 0 and at most 1, such as 0.9 for 90 %."
            raise InputError("efficiency.at_least", f"{level:g} is outside (0, 1]. {remedy}")
    limits.require_within("efficiency", _size(criterion for criterion, _ in pairs), limits.AIMS, "criteria")
    return tuple(Floor(*pair) for pair in pairs)


def _pairs(field: str, given: Any, example: str, number: str) -> list[tuple[Criterion, float]]:
    given = given.items() if hasattr(given, "items") else given
    entries: list[Any] = list(islice(given, limits.AIMS + 1)) if checks.is_list(given) else [None]
    if not all(isinstance(entry, tuple | list) and len(entry) == 2 for entry in entries):
        raise InputError(field, f"got {checks.shown(given)}. Give a list of pairs, such as {example}.")
    return [(as_criterion(criterion), checks.number(f"{field}.{number}", x)) for criterion, x in entries]


def _require_some(criteria: list[Criterion]) -> None:
    if not criteria:
        raise InputError("parts", "the list is empty. Give at least one criterion.")
    limits.require_within("parts", _size(criteria), limits.AIMS, "criteria")


def _size(criteria: Iterable[Criterion]) -> int:
    return sum(1 + (_size(each.criteria) if isinstance(each, Combination) else 0) for each in criteria)
