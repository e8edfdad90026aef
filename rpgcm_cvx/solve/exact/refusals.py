"""Why no whole-number plan will do, and what would."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from rpgcm_cvx.objective.plans import GAP_ROUND_OFF, PlanSpace, Spacing, build_space
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.objective.reduction import smallest_conflict
from rpgcm_cvx.objective.region import build_region
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.solve.exact.feasibility import is_impossible
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import IdentifiabilityError, InfeasibleError

_LIMITS = ("min_items", "max_items", "block_size", "min_items_if_used", "max_times", "min_gap")
#: An explanation tries dozens of changed problems, so each gets little time.
_SECONDS_FOR_A_TRIAL = 1.0
#: How many blocks more or fewer are tried as a remedy.
_NEARBY_TOTALS = 6


def require_enough_visits(problem: Problem, space: PlanSpace) -> None:
    """Refuse limits under which no plan reaches as many times as the criterion has unknowns."""
    objective = problem.objective
    groups = (objective.model.presence[..., 0] > 0).sum(-1)
    needed = int((-(-objective.unknowns // groups)).max())
    if space.most_visits < needed:
        raise _too_few_visits(space, needed)
    if space.most_spaced_visits < needed:
        given = problem.constraints

        def leaves_room(gap: float) -> bool:
            return (
                build_space(replace(given, min_gap=gap or None), problem.region).most_spaced_visits >= needed
            )

        widest = _widest_gap(problem.region.times, given.min_gap or 0, leaves_room)
        raise IdentifiabilityError(
            "min_gap",
            f"the parameters to be estimated need at least {needed} times, but a gap of "
            f"{given.min_gap:g} leaves room for {space.most_spaced_visits}. "
            + (
                f"Lower it to {widest}, or add times further apart."
                if widest
                else "Allow items at more times."
            ),
        )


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


def conflict(problem: Problem) -> InfeasibleError:
    """The error for constraints that no plan meets: a smallest set of them, and the least easing of each."""
    given, region = problem.constraints, problem.region

    def can_hold(constraints: Constraints, items: int = region.items) -> bool:
        try:
            space = build_space(constraints, build_region(constraints, region.times, items))
        except InfeasibleError:
            return False
        return not is_impossible(space, _SECONDS_FOR_A_TRIAL)

    def only(limits: list[str | int]) -> Constraints:
        linear = [given.linear[limit] for limit in limits if isinstance(limit, int)]
        return Constraints(linear=linear, **{x: getattr(given, x) for x in limits if isinstance(x, str)})

    limits: list[str | int] = [x for x in _LIMITS if getattr(given, x) is not None]
    culprits = smallest_conflict([*limits, *range(len(given.linear))], lambda part: can_hold(only(part)))
    names = checks.listed(x if isinstance(x, str) else region.names[x + 1] for x in culprits)
    loosest = {
        "min_items": 0,
        "max_items": region.items,
        "min_items_if_used": 0,
        "max_times": len(region.times),
    }
    remedies = [
        f"{name} = {value}"
        for name, far in loosest.items()
        if name in culprits and (value := _least_easing(given, name, far, can_hold)) is not None
    ]
    if "min_gap" in culprits:
        gap = _widest_gap(
            region.times, given.min_gap or 0, lambda x: can_hold(replace(given, min_gap=x or None))
        )
        remedies += [f"min_gap = {gap}"] if gap else []
    steps = (sign * step for step in range(1, _NEARBY_TOTALS + 1) for sign in (1, -1))
    nearby = (region.items + step * (given.block_size or 1) for step in steps)
    remedies += islice((f"{items} items" for items in nearby if items > 0 and can_hold(given, items)), 1)
    return InfeasibleError(
        "constraints",
        f"no whole-number plan of {region.items} items meets {names}"
        + (" together. Ease or remove one" if len(culprits) > 1 else ". Ease or remove it")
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
    if not isinstance(now, int | float) or not works(loosest):
        return None
    failing, working = math.floor(now) if loosest > now else math.ceil(now), loosest
    while abs(working - failing) > 1:
        middle = (working + failing) // 2
        failing, working = (failing, middle) if works(middle) else (middle, working)
    return working


def _widest_gap(times: Array, failing: float, works: Callable[[float], bool]) -> str | None:
    """The widest gap that ``works``, as it can be typed, by bisection over the distances between times."""

    def distance_from(gap: float) -> float:
        """The least distance between two times that keeps this gap, and so allows the same plans."""
        spacing = Spacing.of(times, gap)
        later = np.arange(1, len(times) + 1) if spacing is None else spacing.stop
        return float((np.append(times, np.inf)[later] - times).min())

    if not works(0):
        return None
    working = distance_from(0)
    while (next_wider := distance_from(working * (1 + 4 * GAP_ROUND_OFF))) < failing:
        middle = max((working + failing) / 2, next_wider)
        failing, working = (failing, distance_from(middle)) if works(middle) else (middle, working)
    # Rounded to the nearest, the number shown could be just too wide.
    shown = f"{working:.6g}"
    return shown if float(shown) <= working * (1 + GAP_ROUND_OFF / 2) else f"{working * (1 - 5e-6):.6g}"


def no_plan(space: PlanSpace, feasible: bool) -> InfeasibleError | IdentifiabilityError:
    """The error for a finished search that found no usable plan."""
    if feasible:
        return IdentifiabilityError(
            "constraints",
            f"no whole-number plan of {space.region.items} items within them can estimate what the criterion "
            "asks for, since each uses too few times. Add items, or ease the limits"
            + ("." if space.spacing is None else ", such as min_gap."),
        )
    return InfeasibleError(
        "constraints",
        "no whole-number plan meets the linear ones to 11 digits. Ease them, or use inequalities.",
    )
