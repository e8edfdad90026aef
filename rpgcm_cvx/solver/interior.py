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

from rpgcm_cvx.checks import Array
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.proof.bounds import ROUNDING
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.solver.barrier import NOISE, Iterate, Mixtures, Point, damped_step, first_iterate

#: A row that is missed by less than this is met.
MET = 1e-12
_MOST_STALLS = 25
#: Below this barrier, round-off in the steps at a kink outweighs what they gain.
_SHARPEST_KINK = 2e-9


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
    objective: Objective, sets: Mixtures, start: Array, finished: Callable[[Progress], Array], most_steps: int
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


def _iterate(
    objective: Objective, sets: Mixtures, start: Array, finished: Callable[[Progress], Array], most_steps: int
) -> tuple[Iterate, Array]:
    members = np.arange(len(start))
    point = Point(objective, sets, first_iterate(objective, sets, start))
    best, best_shortfalls = point.iterate.among(members), np.zeros_like(start)
    best_upper = np.full(len(start), np.inf)
    kinks = 0 if objective.smooth else (objective.matrix.shape[-1] + 1) * objective.rank.shape[-1]
    length, stalled = np.full(len(start), 0.5), np.zeros(len(start), int)
    for _ in range(most_steps):
        now, sets = point.iterate, point.sets
        net = np.where(sets.live, point.slopes - point.charges, -np.inf)
        shortfalls = np.where(sets.live, net.max(-1, keepdims=True) - net, 0)
        regret = (shortfalls * now.shares).sum((1, 2))
        lower, level = point.derivatives.enclosure()
        upper = level + np.log1p(np.maximum(regret + (now.multipliers * point.room).sum(-1), -1))
        miss = np.where(sets.equal, np.abs(point.room), -point.room).max(-1)
        feasible = miss < MET
        pairs = sets.live.sum((1, 2)) + (~sets.equal).sum(-1)
        if kinks:
            on_path = level + pairs * now.barrier
            upper = np.where(now.centred & feasible, np.minimum(on_path, upper), upper)
        # Where the rows leave no room, the multipliers grow without end, and the proof pays for their size.
        price = 2 * ROUNDING * np.abs(now.multipliers).sum(-1)
        upper += price
        # An infeasible iterate may have a fine bound, but a feasible one as good is a design as well.
        better = upper < best_upper[members] + np.where(feasible, NOISE + np.minimum(price, 10 * MET), 0)
        improved = members[better]
        for field in fields(best):
            getattr(best, field.name)[improved] = getattr(now, field.name)[better]
        best_upper[improved], best_shortfalls[improved] = upper[better], shortfalls[better]
        scale = (point.slopes * now.shares).sum((1, 2))
        stalled = np.where(better, 0, stalled + 1)
        going = ~finished(Progress(members, lower, best_upper[members], miss, scale))
        going &= (stalled < _MOST_STALLS) & np.isfinite(upper) & (np.abs(now.multipliers).max(-1) < 1e12)
        floor = (_SHARPEST_KINK if kinks else 1e-17) * scale
        going &= ~(now.centred & (now.barrier < 1.1 * floor))
        if not going.any():
            break

        if kinks:
            # The witness swings widely near a kink, so each barrier is solved well before the next.
            near = (regret + level - lower < 2 * (pairs + kinks) * now.barrier) & (length > 0.5)
            target = np.where(near | now.centred, 0.15 * now.barrier, now.barrier)
        else:
            products = (now.shares * now.share_duals).sum((1, 2))
            products += (now.slacks * now.multipliers * ~sets.equal).sum(-1)
            target = np.maximum((1 - length) ** 2, 0.05) * np.maximum(products, 0.3 * regret) / pairs
        # Short steps mean that the iterate hugs the boundary, from which a larger barrier frees it.
        jammed = (length < 0.1) & (miss > 1e-6)
        target = np.where(jammed, 3 * now.barrier, np.minimum(np.maximum(target, floor), now.barrier))
        if not going.all():
            point = Point(point.objective.among(going), sets.among(going), now.among(going))
            members, stalled, target = members[going], stalled[going], target[going]
        point.move_barrier(target)
        point, length = damped_step(point)
    return best, best_shortfalls
