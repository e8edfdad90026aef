"""What one would run without an optimiser: evenly spaced visits with equal items, within the limits."""

from bisect import bisect_right

import numpy as np

from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.solve.exact.feasibility import nearest_plan
from rpgcm_cvx.solve.exact.repair import repaired
from rpgcm_cvx.spec.checks import Array

#: Where a gap keeps so many visits from being even, up to this many fewer are tried.
_FEWER_VISITS = 3
_SECONDS_FOR_NEAREST = 1.0


def even_plan(space: PlanSpace) -> Array | None:
    """Blocks for each time, at as many visits as the limits allow; or the nearest plan within them."""
    most = min(space.most_spaced_visits, int(space.usable.sum()))
    for count in range(most, max(most - _FEWER_VISITS - 1, 0), -1):
        if (visits := _evenly_spaced(space, count)).sum() >= count:
            break
    plan = _equal_blocks(space, visits)
    if space.holds(plan) or space.holds(plan := repaired(space, plan)):
        return plan
    nearest = nearest_plan(space, plan, _SECONDS_FOR_NEAREST)[0]
    return nearest if nearest is not None and space.holds(nearest) else None


def _evenly_spaced(space: PlanSpace, count: int) -> Array:
    """Whether each time is used. A required time stands in for the even time that is nearest to it."""
    times, chosen, free = space.region.times, ~space.skip, space.usable & space.skip
    if count == space.usable.sum():
        return space.usable
    targets = np.linspace(times[space.usable][0], times[space.usable][-1], count).tolist()
    for time in times[chosen][:count]:
        targets.pop(int(np.abs(np.array(targets) - time).argmin()))
    # The last comes first, so that the visits span the study whatever the gaps do to those between.
    for target in targets[-1:] + targets[:-1]:
        if free.any():
            time = int(np.where(free, np.abs(times - target), np.inf).argmin())
            chosen[time], free[time] = True, False
            if space.spacing is not None:
                free[space.spacing.start[time] : space.spacing.stop[time]] = False
    return chosen


def _equal_blocks(space: PlanSpace, visits: Array) -> Array:
    """The same number at each visit, as far as each one's limits allow. The earliest get the rest."""
    least, most = space.first * visits, space.last * visits
    level = bisect_right(range(space.total + 1), space.total, key=lambda x: np.clip(x, least, most).sum()) - 1
    plan = np.clip(level, least, most)
    can_grow = np.flatnonzero(np.clip(level + 1, least, most) > plan)
    plan[can_grow[: max(space.total - plan.sum(), 0)]] += 1
    return plan
