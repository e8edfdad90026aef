"""A feasible plan where rounding finds none, or else the reason why there is none."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from rpgcm_cvx import checks
from rpgcm_cvx.approximate.feasibility import smallest_conflict
from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import IdentifiabilityError, InfeasibleError
from rpgcm_cvx.objective.plans import PlanSpace, build_space
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.objective.region import build_region
from rpgcm_cvx.problem.constraints import Constraints

_LIMITS = ("min_items", "max_items", "block_size", "min_items_if_used", "max_times")
_INFEASIBLE = 2
_MOST_ENTRIES = 2_000
_FREE_TIMES = 100
_MOST_NODES = 2_000
_CONFLICT_SECONDS = 1.0


def require_enough_visits(problem: Problem, space: PlanSpace) -> None:
    """Refuse limits under which no plan reaches as many times as the criterion has unknowns."""
    objective = problem.objective
    groups = (objective.model.presence[..., 0] > 0).sum(-1)
    needed = int((-(-objective.unknowns // groups)).max())
    if space.most_visits < needed:
        raise _too_few_visits(space, needed)


def _too_few_visits(space: PlanSpace, needed: int) -> IdentifiabilityError:
    """The error for limits under which no plan uses ``needed`` times."""
    smallest = int(space.first.min()) * space.block_size
    need = f"the parameters to be estimated need at least {needed} times"
    if space.max_times is not None and space.max_times < needed:
        return IdentifiabilityError(
            "max_times", f"{need}, but it is {space.max_times}. Raise it to {needed}."
        )
    visits = np.sort(np.where(space.skip, space.first, 0))
    enough = int(space.first[~space.skip].sum() + visits[:needed].sum()) * space.block_size
    each = f" with at least {smallest} items each (block_size, min_items_if_used)" if smallest > 1 else ""
    return IdentifiabilityError(
        "items",
        f"{space.region.items} are too few: {need}{each}. Use at least {max(enough, needed * smallest)} items"
        + (", or ease those limits." if each or not space.skip.all() else "."),
    )


def nearest_plan(problem: Problem, space: PlanSpace, rounded: Array, seconds: float) -> Array | None:
    """A feasible plan near a ``rounded`` one, or ``None`` if none was found in time."""
    whole = len(rounded) * max(len(space.region.rows) - 1, 4) <= _MOST_ENTRIES or _plainly_impossible(space)
    if not whole:
        # HiGHS overruns its time limit on a large problem, so most times keep what they have.
        order = np.argsort(rounded == 0, kind="stable")[: max(np.count_nonzero(rounded), _FREE_TIMES)]
        free = np.isin(np.arange(len(rounded)), order[:: max(len(order) // _FREE_TIMES, 1)])
        space = replace(
            space,
            skip=np.where(free, space.skip, space.skip & (rounded == 0)),
            first=np.where(free, space.first, np.maximum(space.first, rounded)),
            last=np.where(free, space.last, np.minimum(space.last, rounded)),
        )
    plan, impossible = _solve(space, rounded, seconds)
    if impossible and whole:
        raise _conflict(problem)
    return plan


def _plainly_impossible(space: PlanSpace) -> bool:
    """Whether the times that must be used take too much, or those that may be used hold too little."""
    needed, usable = ~space.skip, space.first <= space.last
    if (
        (needed & ~usable).any()
        or needed.sum() > space.most_visits
        or space.first[needed].sum() > space.total
    ):
        return True
    roomiest = np.sort(space.last[usable & ~needed])[::-1][: space.most_visits - needed.sum()]
    return bool(space.last[needed].sum() + roomiest.sum() < space.total)


def _solve(space: PlanSpace, target: Array | None, seconds: float) -> tuple[Array | None, bool]:
    """HiGHS on blocks k, indicators y of use and distances d from the target."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    region, count = space.region, len(space.skip)
    if _plainly_impossible(space):
        return None, True
    one, first, last = sparse.eye(count), sparse.diags(1.0 * space.first), sparse.diags(1.0 * space.last)
    aim = np.zeros(count) if target is None else target
    matrix = sparse.bmat(
        [
            [sparse.csr_matrix(region.rows), None, None],
            [None, sparse.csr_matrix(np.ones((1, count))), None],
            [-one, first, None],
            [one, -last, None],
            [one, None, -one],
        ]
    )
    high = np.concatenate([region.bounds * space.total, [space.max_times or count], np.zeros(2 * count), aim])
    low = np.full(len(high), -np.inf)
    low[np.flatnonzero(region.equal)] = region.bounds[region.equal] * space.total
    limits = Bounds(
        np.concatenate([np.zeros(count), ~space.skip, np.zeros(count)]),
        np.concatenate([space.last, np.ones(count), np.full(count, np.inf)]),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = milp(
            np.repeat([0, 0, target is not None], count),
            integrality=np.ones(3 * count),
            bounds=limits,
            constraints=LinearConstraint(matrix, low, high),
            # When HiGHS must mend a presolved plan, it prints to stdout, where the result belongs.
            options={"time_limit": seconds, "node_limit": _MOST_NODES, "mip_rel_gap": 0.2, "presolve": False},
        )
    plan = None if result.x is None else np.round(result.x[:count]).astype(np.int64)
    return plan, result.status == _INFEASIBLE


def _conflict(problem: Problem) -> InfeasibleError:
    given, region = problem.constraints, problem.region

    def can_hold(constraints: Constraints, items: int = region.items) -> bool:
        try:
            space = build_space(constraints, build_region(constraints, region.times, items))
        except InfeasibleError:
            return False
        if len(region.times) > _MOST_ENTRIES // 4:
            return not _plainly_impossible(space)
        return not _solve(space, None, _CONFLICT_SECONDS)[1]

    def only(limits: list[str | int]) -> Constraints:
        linear = [given.linear[limit] for limit in limits if isinstance(limit, int)]
        return Constraints(linear=linear, **{x: getattr(given, x) for x in limits if isinstance(x, str)})

    limits: list[str | int] = [x for x in _LIMITS if getattr(given, x) is not None]
    conflict = smallest_conflict([*limits, *range(len(given.linear))], lambda part: can_hold(only(part)))
    names = checks.listed(x if isinstance(x, str) else region.names[x + 1] for x in conflict)
    loosest = {
        "min_items": 0,
        "max_items": region.items,
        "min_items_if_used": 0,
        "max_times": len(region.times),
    }
    remedies = [
        f"{name} = {value}"
        for name, far in loosest.items()
        if name in conflict and (value := _least_easing(given, name, far, can_hold)) is not None
    ]
    nearby = (
        region.items + sign * step * (given.block_size or 1) for step in range(1, 7) for sign in (1, -1)
    )
    remedies += islice((f"{items} items" for items in nearby if items > 0 and can_hold(given, items)), 1)
    return InfeasibleError(
        "constraints",
        f"no whole-number plan of {region.items} items meets {names}"
        + (" together. Ease or remove one" if len(conflict) > 1 else ". Ease or remove it")
        + (f": use {', or '.join(remedies)}." if remedies else "."),
    )


def _least_easing(
    given: Constraints, name: str, loosest: int, can_hold: Callable[[Constraints], bool]
) -> int | None:
    """The nearest value of a limit at which all can hold, if it is one number and there is such a value."""

    def works(value: int) -> bool:
        changes: dict[str, Any] = {name: value}
        return can_hold(replace(given, **changes))

    now = getattr(given, name)
    if isinstance(now, np.ndarray) or not works(loosest):
        return None
    failing, working = math.floor(now) if loosest > now else math.ceil(now), loosest
    while abs(working - failing) > 1:
        middle = (working + failing) // 2
        failing, working = (failing, middle) if works(middle) else (middle, working)
    return working


def no_plan(space: PlanSpace, feasible: bool) -> InfeasibleError | IdentifiabilityError:
    """The error for a finished search that found no usable plan."""
    if feasible:
        return IdentifiabilityError(
            "constraints",
            f"no whole-number plan of {space.region.items} items within them can estimate what the criterion "
            "asks for, since each uses too few times. Add items, or ease the limits.",
        )
    return InfeasibleError(
        "constraints",
        "no whole-number plan meets the linear ones to 11 digits. Ease them, or use inequalities.",
    )
