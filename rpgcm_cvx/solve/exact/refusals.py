"""Why no whole-number plan will do, and what would."""

import math
from collections.abc import Callable, Sequence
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
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.declared import declarations, stated
from rpgcm_cvx.spec.errors import IdentifiabilityError, InfeasibleError
from rpgcm_cvx.spec.messages import Message, Setting

#: An explanation tries dozens of changed problems, so each gets little time.
_SECONDS_FOR_A_TRIAL = 1.0
#: How many blocks more or fewer are tried as a remedy.
_NEARBY_TOTALS = 6
_MOST_NAMED = 8


def _needed_visits(problem: Problem) -> int:
    """A plan must reach as many times as the criterion has unknowns for each group."""
    objective = problem.objective
    return int((-(-objective.unknowns // (objective.model.presence[..., 0] > 0).sum(-1))).max())


def require_enough_visits(problem: Problem, space: PlanSpace) -> None:
    """Refuse limits under which no plan uses enough times."""
    needed, given = _needed_visits(problem), problem.constraints
    need = f"the parameters to be estimated need at least {needed} times"
    if space.max_times is not None and space.max_times < needed:
        raised = Setting("constraints.max_times", needed, f"max_times = {needed}")
        raise IdentifiabilityError(
            "max_times", Message(f"{need}, but it is {space.max_times}. Use ", raised, ".")
        )
    if space.most_visits < needed:
        smallest, visits = (
            int(space.first.min()) * space.block_size,
            np.sort(np.where(space.skip, space.first, 0)),
        )
        enough = max(
            int(space.first[~space.skip].sum() + visits[:needed].sum()) * space.block_size, needed * smallest
        )
        sizes = _named(["block_size", "min_items_if_used"], problem)
        each = Message(f" with at least {smallest} items each (", sizes, ")") if smallest > 1 else ""
        easings = _easings(
            problem, [name for name in ("min_items", "min_items_if_used") if name in stated(given)]
        )
        raise IdentifiabilityError(
            "items",
            Message(f"{space.region.items} are too few: {need}", each, ". Use ")
            + Setting("items", enough, f"at least {enough} items")
            + (", or ease those limits" if each or not space.skip.all() else "")
            + _use(easings),
        )
    if space.most_spaced_visits < needed:
        room = f"{need}, but a gap of {given.min_gap:g} leaves room for {space.most_spaced_visits}. "
        remedy = "Allow items at more times."
        for gap in _easings(problem, ["min_gap"]):
            remedy = Message("Use ", gap, ", or add times further apart.")
        raise IdentifiabilityError("min_gap", room + remedy)


def conflict(problem: Problem) -> InfeasibleError:
    """The error for constraints that no plan meets: a smallest set of them, and the least easing of each."""
    given, region = problem.constraints, problem.region

    def can_hold(limits: list[str | int]) -> bool:
        linear = [given.linear[limit] for limit in limits if isinstance(limit, int)]
        only = Constraints(linear=linear, **{x: getattr(given, x) for x in limits if isinstance(x, str)})
        return _allows_plan(only, region.times, region.items)

    limits = [name for name in stated(given) if declarations(Constraints)[name].holds != "other"]
    culprits = smallest_conflict([*limits, *range(len(given.linear))], can_hold)
    steps = (sign * step for step in range(1, _NEARBY_TOTALS + 1) for sign in (1, -1))
    nearby, needed = (
        (region.items + step * (given.block_size or 1) for step in steps),
        _needed_visits(problem),
    )
    totals = (
        Setting("items", x, f"{x} items")
        for x in nearby
        if x > 0 and _allows_plan(given, region.times, x, needed)
    )
    return InfeasibleError(
        "constraints",
        f"no whole-number plan of {region.items} items meets "
        + _named(culprits, problem)
        + (" together. Ease or remove one" if len(culprits) > 1 else ". Ease or remove it")
        + _use([*_easings(problem, culprits), *islice(totals, 1)]),
    )


def _named(limits: Sequence[str | int], problem: Problem) -> Message:
    """Limits by their keys, and linear ones, which are numbered, by their names."""
    names = [
        Setting(f"constraints.{x}") if isinstance(x, str) else problem.region.names[x + 1] for x in limits
    ]
    shown = [part for name in names[:_MOST_NAMED] for part in (", ", name)][1:]
    return Message(*shown, f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else "")


def _use(remedies: list[Setting]) -> Message:
    """The end of a sentence that offers them."""
    return Message(*(part for n, x in enumerate(remedies) for part in (", or " if n else ": use ", x)), ".")


def _allows_plan(constraints: Constraints, times: Array, items: int, visits: int = 0) -> bool:
    """Whether some plan may keep to the constraints, with room for so many visits."""
    try:
        space = build_space(constraints, build_region(constraints, times, items))
    except InfeasibleError:
        return False
    return space.most_spaced_visits >= visits and not is_impossible(space, _SECONDS_FOR_A_TRIAL)


def _easings(problem: Problem, names: Sequence[str | int]) -> list[Setting]:
    """Of each of these limits, the nearest value that allows a plan with enough visits, if there is one."""
    given, times, items = problem.constraints, problem.region.times, problem.region.items

    def works(constraints: Constraints) -> bool:
        return _allows_plan(constraints, times, items, _needed_visits(problem))

    loosest = {"min_items": 0, "max_items": items, "min_items_if_used": 0, "max_times": len(times)}
    values: dict[str, float | None] = {
        x: _least_easing(given, x, far, works) for x, far in loosest.items() if x in names
    }
    if "min_gap" in names:
        values["min_gap"] = _widest_gap(
            times, given.min_gap or 0, lambda x: works(replace(given, min_gap=x or None))
        )
    return [
        Setting(f"constraints.{name}", x, f"{name} = {x:.12g}") for name, x in values.items() if x is not None
    ]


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


def _widest_gap(times: Array, failing: float, works: Callable[[float], bool]) -> float | None:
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
    shown = float(f"{working:.6g}")
    return shown if shown <= working * (1 + GAP_ROUND_OFF / 2) else float(f"{working * (1 - 5e-6):.6g}")


def no_plan(space: PlanSpace, feasible: bool) -> InfeasibleError | IdentifiabilityError:
    """The error for a finished search that found no usable plan."""
    if feasible:
        return IdentifiabilityError(
            "constraints",
            f"no whole-number plan of {space.region.items} items within them can estimate what the criterion "
            "asks for, since each uses too few times. Add items, or ease the limits"
            + ("." if space.spacing is None else Message(", such as ", Setting("constraints.min_gap"), ".")),
        )
    return InfeasibleError(
        "constraints",
        "no whole-number plan meets the linear ones to 11 digits. Ease them, or use inequalities.",
    )
