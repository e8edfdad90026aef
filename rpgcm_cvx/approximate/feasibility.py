"""Whether the constraints can all hold, which of them conflict, and which times they rule out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from rpgcm_cvx import checks
from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import IdentifiabilityError, InfeasibleError
from rpgcm_cvx.objective.linear_program import extreme
from rpgcm_cvx.objective.objective import inestimable_names
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.objective.region import Region

T = TypeVar("T")

_MOST_ROUNDS = 120


def require_solvable(problem: Problem) -> None:
    """Refuse constraints that no weights meet, or that leave the criterion's target inestimable."""
    region = problem.region
    if region.is_simplex:
        return

    def suffices(usable: Array) -> bool:
        return bool(usable.all() or np.isfinite(problem.objective(usable / usable.sum())))

    centre = region.centre()
    usable = centre > 0 if region.holds(centre) else _usable_times(region, suffices)
    if not suffices(usable):
        times = checks.listed(f"{time:g}" for time in region.times[usable])
        names = checks.listed(inestimable_names(problem.study, usable))
        raise IdentifiabilityError(
            "constraints",
            f"they allow items only at times {times}, which cannot identify {names}. Allow more times.",
        )


def smallest_conflict(limits: Sequence[T], can_hold: Callable[[list[T]], bool]) -> list[T]:
    """Limits that cannot hold together, though they can with any one left out."""
    conflict = list(limits)
    for limit in limits:
        rest = [other for other in conflict if other != limit]
        if not can_hold(rest):
            conflict = rest
    return conflict


def _usable_times(region: Region, suffices: Callable[[Array], bool]) -> Array:
    """The times that get items in some feasible design, or as many of them as suffice."""
    found = extreme(region, np.zeros(len(region.times)))
    if found is None:
        raise _conflict(region)
    usable = found[0] > 1e-9
    # Each round adds a time or more; in the end, those left are given the benefit of the doubt.
    for _ in range(_MOST_ROUNDS):
        found = None if suffices(usable) else extreme(region, 1.0 * ~usable)
        if found is None or not (found[0][~usable] > 1e-9).any():
            return usable
        usable |= found[0] > 1e-9
    return region.upper > 0


def _conflict(region: Region) -> InfeasibleError:
    def can_hold(limits: list[int]) -> bool:
        rows = [0, *(limit for limit in limits if limit > 0)]
        part = replace(
            region,
            lower=region.lower * (-2 in limits),
            upper=region.upper if -1 in limits else np.ones_like(region.upper),
            rows=region.rows[rows],
            bounds=region.bounds[rows],
            equal=region.equal[rows],
        )
        return extreme(part, np.zeros(len(region.times))) is not None

    names = {-2: "min_items", -1: "max_items", **dict(enumerate(region.names[1:], 1))}
    conflict = [names[limit] for limit in smallest_conflict(list(names), can_hold)]
    verb = "cannot hold" if len(conflict) == 1 else "cannot all hold"
    return InfeasibleError(
        "constraints",
        f"{', '.join(conflict)} {verb} with {region.items} items. Ease or remove one, or change items.",
    )
