"""A primal-dual interior-point method, for a batch of problems at once.

Each time mixes a few candidate weights, its columns. With the two ends of its range as columns, that is
the approximate design problem. With whole numbers of items as columns, and u mixed along with them, it is
the integer hull that the exact search needs. Iterates stay inside the region, so the information stays
regular and their witnesses remain sound as they approach a singular optimum or a kink.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.proof.bounds import ROUNDING
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.solve.solver.barrier import NOISE, FeasibleSets, Iterate, Point, damped_step, first_iterate
from rpgcm_cvx.spec.checks import Array

#: A row that is missed by less than this is met.
MET = 1e-12
#: Steps that better neither the bound nor the value and do not reach the path, after which round-off has
#: taken over. With a floor, the path can be long before its bounds fall below the first one.
_MOST_STALLS = 25
#: Multipliers beyond this show rows that cannot be met.
_DIVERGED = 1e12
#: Below these barriers, smooth and at a kink, round-off in the steps outweighs what they gain.
_LEAST_BARRIER, _LEAST_BARRIER_AT_KINKS = 1e-17, 2e-9
#: A floor's multiplier is the barrier over the room above it, so that room must stay well above round-off.
_LEAST_ROOM_ABOVE_FLOOR = 1e-11
#: In one step the barrier falls at most to this share, smooth and at a kink.
_FALL, _FALL_AT_KINKS = 0.05, 0.15
#: Steps this short, with the rows still missed by this much, hug the boundary. A larger barrier frees them.
_JAMMED_LENGTH, _JAMMED_MISS, _RELIEF = 0.1, 1e-6, 3


class Progress(NamedTuple):
    """Estimates that steer the iteration. Proofs recompute the bound from the witness."""

    members: Array  #: the places in the batch of the problems still running
    lower: Array  #: the objective here; it is attained only if no row is missed
    upper: Array  #: the best bound so far
    miss: Array  #: by how much the rows are missed
    scale: Array  #: how much the objective changes with the weights at all


class Solution(NamedTuple):
    """For each problem, the iterate with the best bound."""

    shares: Array
    witness: Witness
    #: How far each column falls short of its time's best, on the scale of log efficiency, (N, J, W).
    shortfalls: Array


def interior_point(
    objective: Objective,
    sets: FeasibleSets,
    start: Array,
    finished: Callable[[Progress], Array],
    most_steps: int,
) -> Solution:
    """Maximise from the positive shares ``start``, until ``finished`` says so for each problem."""
    with np.errstate(all="ignore"):
        best, shortfalls = _iterate(objective, sets, start, finished, most_steps)
        point = Point(objective, sets, best)
        if objective.smooth or not best.centred.any():
            return Solution(
                best.shares, Witness(*point.derivatives.tangent_plane(), best.multipliers), shortfalls
            )
        # Near a kink the witness magnifies round-off. The one that a further step predicts does not.
        step = point.direction()
        take = best.centred & (step.shares >= -best.shares).all((1, 2))
        shares = best.shares + step.shares * take[:, None, None]
        moved = np.einsum("nsgjw,njw->nsgj", point.change, step.shares * take[:, None, None])
        multipliers = best.multipliers + step.multipliers * take[:, None]
        return Solution(shares, Witness(*point.derivatives.predicted_plane(moved), multipliers), shortfalls)


class _Gaps(NamedTuple):
    """How far a batch of iterates is from the optimum."""

    lower: Array
    upper: Array
    miss: Array
    scale: Array
    shortfalls: Array
    #: What moving each time to its best column would gain, to first order.
    regret: Array
    #: What rounding off the kinks hides.
    smoothing: Array
    #: The share of ``upper`` that the proof's allowance for round-off takes.
    allowance: Array


def _iterate(
    objective: Objective,
    sets: FeasibleSets,
    start: Array,
    finished: Callable[[Progress], Array],
    most_steps: int,
) -> tuple[Iterate, Array]:
    members = np.arange(len(start))
    point = Point(objective, sets, first_iterate(objective, sets, start))
    best, best_shortfalls = point.iterate.among(members), np.zeros_like(start)
    best_upper, before = np.full(len(start), np.inf), np.full(len(start), np.inf)
    length, stalled = np.full(len(start), 0.5), np.zeros(len(start), int)
    for _ in range(most_steps):
        now, gaps = point.iterate, _gaps(point)
        # An infeasible iterate may have a fine bound, but a feasible one as good is a design as well.
        feasible = (gaps.miss < MET) & point.derivatives.keeps_floors
        preference = np.where(feasible, NOISE + np.minimum(gaps.allowance, 10 * MET), 0)
        better = gaps.upper < best_upper[members] + preference
        improved = members[better]
        for field in fields(best):
            getattr(best, field.name)[improved] = getattr(now, field.name)[better]
        best_upper[improved], best_shortfalls[improved] = gaps.upper[better], gaps.shortfalls[better]
        climbing = feasible & (gaps.lower > before[members] + now.barrier + NOISE)
        stalled, before[members] = np.where(better | climbing | now.centred, 0, stalled + 1), gaps.lower

        least = (_LEAST_BARRIER if objective.smooth else _LEAST_BARRIER_AT_KINKS) * gaps.scale
        least = np.maximum(least, _LEAST_ROOM_ABOVE_FLOOR * (point.derivatives.power - 1))
        going = ~finished(Progress(members, gaps.lower, best_upper[members], gaps.miss, gaps.scale))
        going &= (stalled < _MOST_STALLS) & ~(now.centred & (now.barrier < 1.1 * least))
        going &= np.isfinite(gaps.upper) & (np.abs(now.multipliers).max(-1) < _DIVERGED)
        if not going.any():
            break
        target = np.minimum(np.maximum(_next_barrier(point, gaps, length), least), now.barrier)
        jammed = (length < _JAMMED_LENGTH) & (gaps.miss > _JAMMED_MISS)
        target = np.where(jammed, _RELIEF * now.barrier, target)
        if not going.all():
            point = Point(point.objective.among(going), point.sets.among(going), now.among(going))
            members, stalled, target = members[going], stalled[going], target[going]
        point.move_barrier(target)
        point, length = damped_step(point)
    return best, best_shortfalls


def _gaps(point: Point) -> _Gaps:
    now, sets, derivatives = point.iterate, point.sets, point.derivatives
    net = np.where(sets.live, point.slopes - point.charges, -np.inf)
    shortfalls = np.where(sets.live, net.max(-1, keepdims=True) - net, 0)
    regret = (shortfalls * now.shares).sum((1, 2))
    (lower, level), power = derivatives.enclosure(), derivatives.power
    upper = level + power * np.log1p(
        np.maximum((regret + (now.multipliers * point.room).sum(-1)) / power, -1)
    )
    miss = np.where(sets.equal, np.abs(point.room), -point.room).max(-1)
    if not point.objective.smooth:
        on_path = level + sets.inequalities * now.barrier
        upper = np.where(now.centred & (miss < MET), np.minimum(on_path, upper), upper)
    # A box of plans may leave no room inside its rows. The multipliers then grow, and the proof pays for it.
    allowance = 2 * ROUNDING * np.abs(now.multipliers).sum(-1)
    scale = (point.slopes * now.shares).sum((1, 2)) / power
    return _Gaps(lower, upper + allowance, miss, scale, shortfalls, regret, level - lower, allowance)


def _next_barrier(point: Point, gaps: _Gaps, length: Array) -> Array:
    now, sets, objective = point.iterate, point.sets, point.objective
    if objective.smooth:
        # The longer the last step was, the further the barrier may fall.
        products = (now.shares * now.share_duals).sum((1, 2))
        products += (now.slacks * now.multipliers * ~sets.equal).sum(-1)
        return (
            np.maximum((1 - length) ** 2, _FALL) * np.maximum(products, gaps.regret / 3) / sets.inequalities
        )
    # The witness swings widely near a kink, so each barrier is solved well before the next.
    kinks = (objective.matrix.shape[-1] + 1) * objective.rank.shape[-1]
    near = (gaps.regret + gaps.smoothing < 2 * (sets.inequalities + kinks) * now.barrier) & (length > 0.5)
    return np.where(near | now.centred, _FALL_AT_KINKS * now.barrier, now.barrier)
