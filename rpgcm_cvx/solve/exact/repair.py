"""Moving items until a rounded plan meets the linear constraints again."""

import numpy as np

from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.objective.region import ROUND_OFF
from rpgcm_cvx.spec.checks import Array

_MOST_MOVES = 500
_SIDE = 40


def repaired(space: PlanSpace, plan: Array) -> Array:
    """A plan near ``plan`` that misses the linear constraints by less, and with luck not at all."""
    region, plan = space.region, plan.copy()
    steps, equal = region.rows[1:].T / space.total, region.equal[1:]

    def misses(excess: Array) -> Array:
        return np.where(equal, excess, np.maximum(excess, 0))

    for _ in range(_MOST_MOVES):
        excess = plan @ steps - region.bounds[1:]
        if not np.abs(misses(excess)).max(initial=0) > ROUND_OFF:
            break
        burden = steps @ misses(excess)
        spare = plan - np.where(space.skip & (space.first == 1), 0, space.first)
        may_open = (space.first == 1) & (np.count_nonzero(plan) < space.most_visits)
        room = (space.last - plan) * ((plan > 0) | may_open)
        givers, takers = _candidates(spare, -burden)[:, None], _candidates(room, burden)
        if not givers.size or not takers.size:
            break
        change = steps[takers] - steps[givers]
        needed = (burden[givers] - burden[takers]) / np.maximum((change * change).sum(-1), 1e-300)
        amounts = np.clip(np.floor(needed), 1, np.minimum(spare[givers], room[takers]))
        left = (misses(excess + amounts[..., None] * change) ** 2).sum(-1)
        if not left.min() < (misses(excess) ** 2).sum() * (1 - 1e-9):
            break
        # Of the moves that mend most, the shortest in time changes the information least.
        lengths = np.where(left <= left.min() + ROUND_OFF**2, amounts * np.abs(givers - takers), np.inf)
        giver, taker = divmod(int(lengths.argmin()), len(takers))
        plan[[givers[giver, 0], takers[taker]]] += int(amounts[giver, taker]) * np.array([-1, 1])
    return plan


def _candidates(available: Array, order: Array) -> Array:
    """Times with something ``available``; of many, only the first in ``order`` and a spread."""
    times = np.flatnonzero(available > 0)
    times = times[np.argsort(order[times], kind="stable")]
    return (
        times if len(times) <= _SIDE else np.union1d(times[: _SIDE // 2], times[:: 2 * len(times) // _SIDE])
    )
