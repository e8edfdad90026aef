"""Better plans by moving blocks from one time to another: exchange algorithms, after Fedorov (1972).

The objective is concave in u, so a move that loses to first order loses. A plan from which every move of
one block does is the best of all, and its own tangent plane proves it.
"""

import time

import numpy as np

from rpgcm_cvx.objective.derivatives import Derivatives
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.solve.exact.incumbent import TIE, Incumbent
from rpgcm_cvx.spec.checks import Array

#: Rounding leaves few blocks in the wrong place. Where this many rounds do not mend that, the search will.
_QUICK_ROUNDS = 8
#: A quick round tries to make this many of the most promising moves together.
_MOVES_TOGETHER = np.array([1, 2, 3, 5, 8, 13])
#: A thorough round tries about as many plans as fill an array of this many numbers, and at least a dozen.
_TRIAL_NUMBERS, _LEAST_TRIALS = 60_000, 12
_THOROUGH_ROUNDS = 200
#: Moves to the nearest times lose least to the curvature, whatever they promise.
_NEARBY = np.array([-2, -1, 1, 2])


def quick_exchange(incumbent: Incumbent) -> Witness | None:
    """Make the moves that promise most. If then none promises anything, return the witness of that."""
    objective, space, plan = incumbent.objective, incumbent.space, incumbent.plan
    if plan is None or space.counts_visits or not (objective.smooth and objective.model.b.any()):
        return None
    plans, reached, witness = plan[None], -np.inf, None
    for _ in range(_QUICK_ROUNDS if objective.model.columns.size < _TRIAL_NUMBERS else 1):
        here = Derivatives(objective, objective.model.u(plans / space.total))
        best = int(here.value.argmax())
        if not here.value[best] > reached + TIE:
            break
        plan, reached = plans[best], here.value[best]
        losses, gains = _margins(objective, space, plan, here.gradient[best])
        losses[plan <= np.where(space.skip, 0, space.first)], gains[plan >= space.last] = np.inf, -np.inf
        givers, takers = np.argsort(losses, kind="stable"), np.argsort(-gains, kind="stable")
        promising = np.count_nonzero(gains[takers] > losses[givers])
        if not promising:
            multipliers = np.zeros((len(plans), 1))
            prices = [x for x in (losses[givers[0]], gains[takers[0]]) if np.isfinite(x)]
            witness = Witness(
                *here.tangent_plane(), multipliers + space.total * sum(prices) / max(len(prices), 1)
            )[best]
            break
        moves = np.arange(promising) < _MOVES_TOGETHER[promising >= _MOVES_TOGETHER, None]
        plans = np.tile(plan, (len(moves), 1))
        plans[:, takers[:promising]] += moves
        plans[:, givers[:promising]] -= moves
        if not len(plans := plans[space.holds(plans)]):
            break
    incumbent.offer(plan[None])
    return witness


def thorough_exchange(incumbent: Incumbent, deadline: float) -> None:
    """Try many moves, whole visits too, for as long as the best of them helps.

    The value here has a ridge and charges for a missed floor, so it also leads out of a useless plan.
    """
    objective, space, plan = incumbent.objective, incumbent.space, incumbent.plan
    count = max(_TRIAL_NUMBERS // objective.model.gradient.size, _LEAST_TRIALS)
    for _ in range(_THOROUGH_ROUNDS):
        if plan is None or time.monotonic() > deadline:
            break
        here = Derivatives(objective, objective.model.u(plan / space.total))
        trials = _neighbours(objective, space, plan, here.gradient, count)
        if not len(trials):
            break
        used = np.union1d(0, np.flatnonzero(trials.any(0)))
        fewer = objective.at(used)
        values = Derivatives(fewer, fewer.model.u(trials[:, used] / space.total)).value
        if not values.max() > here.value + 10 * TIE:
            break
        plan = trials[values.argmax()]
        incumbent.offer(plan[None])


def _margins(objective: Objective, space: PlanSpace, plan: Array, gradient: Array) -> tuple[Array, Array]:
    """To first order in u: what each time loses with one block less, and gains with one more."""
    blocks = np.maximum(plan + np.array([[-1], [0], [1]]), 0)
    fewer, now, more = (gradient * objective.model.u(blocks / space.total)).sum((1, 2))
    return now - fewer, more - now


def _neighbours(objective: Objective, space: PlanSpace, plan: Array, gradient: Array, count: int) -> Array:
    """Feasible plans one move away: about ``count`` that are best to first order, and those nearby."""
    sources = np.flatnonzero((plan > space.first) | (space.skip & (plan > 0)))
    targets = np.flatnonzero(np.maximum(plan + 1, space.first) <= space.last)
    losses, gains = _margins(objective, space, plan, gradient)
    givers = sources[np.argsort(losses[sources], kind="stable")[: int(count**0.5)]]
    takers = targets[np.argsort(-gains[targets], kind="stable")[: count // max(len(givers), 1)]]
    nearby = np.clip(sources[:, None] + _NEARBY, 0, len(plan) - 1)
    giver = np.concatenate([np.repeat(givers, len(takers)), np.repeat(sources, len(_NEARBY))])
    taker = np.concatenate([np.tile(takers, len(givers)), nearby.ravel()])
    giver, taker = np.divmod(np.unique(giver * len(plan) + taker), len(plan))
    promise = np.where(giver == taker, -np.inf, gains[taker] - losses[giver])
    chosen = np.argsort(-promise, kind="stable")[: 2 * count]
    if not space.counts_visits:
        chosen = chosen[promise[chosen] > 0]
    giver, taker = giver[chosen], taker[chosen]
    amounts = [np.where(plan[taker] > 0, 1, space.first[taker])]
    if space.counts_visits:
        amounts.append(plan[giver])
    times = np.arange(len(plan))
    move = 1 * (times == taker[:, None]) - (times == giver[:, None])
    trials = np.concatenate([plan + amount[:, None] * move for amount in amounts])
    return trials[space.holds(trials)]
