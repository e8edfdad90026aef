"""A primal-dual interior-point method, for a batch of problems at once.

Each time mixes a few candidate weights, its columns. With the two ends of its range as columns, that is
the approximate design problem. With whole numbers of items as columns, and u mixed along with them, it is
the integer hull that the exact search needs. Iterates stay inside the region, so the information stays
regular and their witnesses remain sound as they approach a singular optimum or a kink.

Axes: N problems, m linear rows, J times, W columns.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from rpgcm_cvx.approximate.linear_system import solve_low_rank
from rpgcm_cvx.checks import Array
from rpgcm_cvx.problem.derivatives import Derivatives
from rpgcm_cvx.problem.objective import Objective
from rpgcm_cvx.proof.records import Witness

_TO_BOUNDARY = 0.99
_NOISE = 1e-13


class _Batch:
    def among(self, members: Array) -> Self:
        values = (getattr(self, field.name) for field in fields(self))  # type: ignore[arg-type]
        return type(self)(*(None if value is None else value[members] for value in values))


@dataclass
class Mixtures(_Batch):
    """The feasible sets: shares of the live columns that sum to one at each time and meet the rows."""

    columns: Array  #: the weight that each column stands for, (N, J, W)
    live: Array  #: (N, J, W)
    rows: Array  #: (N, J, W, m)
    bounds: Array  #: (N, m)
    equal: Array  #: (N, m)
    #: u of each column, to be mixed, (N, S, G, J, W). Without it u is taken at the mixed weight, and W = 2.
    table: Array | None = None

    def u(self, objective: Objective, shares: Array) -> Array:
        """u of a mixture, (N, S, G, J)."""
        if self.table is None:
            return objective.blocks.u((shares * self.columns).sum(-1))
        return np.einsum("nsgjw,njw->nsgj", self.table, shares)


@dataclass
class _Iterate(_Batch):
    shares: Array  #: (N, J, W); zero in dead columns
    share_duals: Array
    slacks: Array  #: (N, m); one, and unused, in equalities
    multipliers: Array
    barrier: Array  #: (N,)


class Progress(NamedTuple):
    """Estimates that steer the iteration. Proofs recompute the bound from the witness."""

    members: Array  #: the places in the batch of the problems still running
    lower: Array  #: the objective here; it is attained only if ``feasible``
    upper: Array  #: the best bound so far
    feasible: Array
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
        plane = Derivatives(
            objective, sets.u(objective, best.shares), _smoothing(objective, best)
        ).tangent_plane()
    return Solution(best.shares, Witness(*plane, best.multipliers), shortfalls)


def _iterate(
    objective: Objective, sets: Mixtures, start: Array, finished: Callable[[Progress], Array], most_steps: int
) -> tuple[_Iterate, Array]:
    members = np.arange(len(start))
    now = _first_iterate(objective, sets, start)
    best, best_upper, best_shortfalls = now.among(members), np.full(len(start), np.inf), np.zeros_like(start)
    here = Derivatives(objective, sets.u(objective, now.shares), _smoothing(objective, now))
    kinks = 0 if objective.smooth else objective.matrix.shape[-1] + objective.rank.shape[-1]
    length, stalled = np.full(len(start), 0.5), np.zeros(len(start), int)
    for _ in range(most_steps):
        slopes = _slopes(objective, sets, now.shares, here)[0]
        net = np.where(sets.live, slopes - (sets.rows @ now.multipliers[:, None, :, None])[..., 0], -np.inf)
        shortfalls = np.where(sets.live, net.max(-1, keepdims=True) - net, 0)
        room = sets.bounds - np.einsum("njwm,njw->nm", sets.rows, now.shares)
        regret = (shortfalls * now.shares).sum((1, 2))
        lower, level = here.enclosure()
        upper = level + np.log1p(np.maximum(regret + (now.multipliers * room).sum(-1), -1))
        feasible = np.where(sets.equal, np.abs(room), -room).max(-1) < 1e-12
        # An infeasible iterate may have a fine bound, but a feasible one as good is a design as well.
        better = upper < best_upper[members] + np.where(feasible, _NOISE, 0)
        for field in fields(best):
            getattr(best, field.name)[members[better]] = getattr(now, field.name)[better]
        best_upper[members[better]], best_shortfalls[members[better]] = upper[better], shortfalls[better]
        scale = (slopes * now.shares).sum((1, 2))
        stalled = np.where(better, 0, stalled + 1)
        going = ~finished(Progress(members, lower, best_upper[members], feasible, scale)) & (stalled < 25)
        going &= np.isfinite(upper) & (np.abs(now.multipliers).max(-1) < 1e12)
        if not going.any():
            break

        pairs = sets.live.sum((1, 2)) + (~sets.equal).sum(-1)
        products = (now.shares * now.share_duals).sum((1, 2)) + (
            now.slacks * now.multipliers * ~sets.equal
        ).sum(-1)
        if objective.smooth:
            target = np.maximum((1 - length) ** 2, 0.05) * np.maximum(products, 0.3 * regret) / pairs
        else:
            # The witness swings widely near a kink, so each barrier is solved well before the next.
            centred = regret + level - lower < 2 * (pairs + kinks) * now.barrier
            target = np.where(centred & (length > 0.5), 0.15 * now.barrier, now.barrier)
        target = np.maximum(np.minimum(target, now.barrier), 1e-17 * scale)
        moved = not objective.smooth and (target != now.barrier).any()
        now.barrier = target
        if moved or not going.all():
            objective, sets, now = objective.among(going), sets.among(going), now.among(going)
            members, room, stalled = members[going], room[going], stalled[going]
            here = Derivatives(objective, sets.u(objective, now.shares), _smoothing(objective, now))
        now, here, length = _step(objective, sets, now, here, room)
    return best, best_shortfalls


def _smoothing(objective: Objective, iterate: _Iterate) -> Array | float:
    return 0.0 if objective.smooth else iterate.barrier


def _first_iterate(objective: Objective, sets: Mixtures, shares: Array) -> _Iterate:
    here = Derivatives(
        objective, sets.u(objective, shares), 0.0 if objective.smooth else np.full(len(shares), 0.01)
    )
    slopes = _slopes(objective, sets, shares, here)[0]
    # The total's multiplier by least squares; what is left over says how far the optimum is.
    centred_row, centred_slopes = (
        x - (x * shares).sum(-1, keepdims=True) for x in (sets.rows[..., 0], slopes)
    )
    price = (shares * centred_row * centred_slopes).sum((1, 2)) / (
        (shares * centred_row**2).sum((1, 2)) + 1e-300
    )
    spread = (shares * np.abs(centred_slopes - price[:, None, None] * centred_row)).sum((1, 2))
    barrier = (spread + 1e-4 * (slopes * shares).sum((1, 2)) + 1e-100) / sets.live.sum((1, 2))
    room = sets.bounds - np.einsum("njwm,njw->nm", sets.rows, shares)
    slacks = np.where(sets.equal, 1, np.maximum(np.abs(room), 0.03 * np.abs(sets.rows).max((1, 2))) + 1e-12)
    multipliers = np.where(sets.equal, 0, barrier[:, None] / slacks)
    multipliers[:, 0] = price
    duals = np.where(sets.live, barrier[:, None, None] / shares, 0)
    return _Iterate(shares, duals, slacks, multipliers, barrier)


def _slopes(
    objective: Objective, sets: Mixtures, shares: Array, here: Derivatives
) -> tuple[Array, Array, Array | float]:
    """The gradient in the shares, the derivative of u in them, and the diagonal curvature."""
    if sets.table is not None:
        return np.einsum("nsgj,nsgjw->njw", here.gradient, sets.table), sets.table, 0.0
    blocks, weights = objective.blocks, (shares * sets.columns).sum(-1)
    reach, change = sets.columns - sets.columns[..., :1], blocks.u_slope(weights)
    terms = here.gradient * change
    bends = 2 * (terms * blocks.saturation / (1 + blocks.saturation * weights[:, None, None])).sum((1, 2))
    return (
        terms.sum((1, 2))[..., None] * reach,
        change[..., None] * reach[:, None, None],
        bends[..., None] * reach**2,
    )


def _step(
    objective: Objective, sets: Mixtures, now: _Iterate, here: Derivatives, room: Array
) -> tuple[_Iterate, Derivatives, Array]:
    """One damped Newton step on the barrier problem."""
    slopes, change, bends = _slopes(objective, sets, now.shares, here)
    barrier, count, open_rows = now.barrier[:, None], len(room), ~sets.equal
    inverse_shares = np.where(sets.live, 1 / now.shares, 0)
    ease = np.where(sets.live, 1 / (now.share_duals * inverse_shares + bends), 0)
    mix = ease / ease.sum(-1, keepdims=True)

    # Centring the columns within each time takes care of its shares summing to one.
    columns = np.concatenate([here.curvature(change), sets.rows], -1)
    columns -= mix[..., None, :] @ columns
    rank = columns.shape[-1] - room.shape[-1]
    ascent = slopes + barrier[..., None] * inverse_shares
    top = ascent - (sets.rows @ now.multipliers[:, None, :, None])[..., 0]
    top -= (mix * top).sum(-1, keepdims=True)
    softness, bottom = np.ones((count, columns.shape[-1])), np.zeros((count, columns.shape[-1]))
    softness[:, rank:] = np.where(open_rows, now.slacks / now.multipliers, 0)
    bottom[:, rank:] = room - np.where(open_rows, barrier / now.multipliers, 0)
    flat = columns.reshape(count, -1, columns.shape[-1])
    solution = solve_low_rank(flat, ease.reshape(count, -1), softness, top.reshape(count, -1), bottom)
    solution = np.nan_to_num(solution, posinf=0, neginf=0)
    shares = ease * (top - (flat @ solution[..., None]).reshape(top.shape))
    shares = np.nan_to_num(shares - mix * shares.sum(-1, keepdims=True), posinf=0, neginf=0)
    multipliers = solution[:, rank:]
    slacks = np.where(open_rows, (barrier - now.slacks * multipliers) / now.multipliers - now.slacks, 0)
    duals = (barrier[..., None] - now.share_duals * shares) * inverse_shares - now.share_duals

    relative = np.concatenate([(shares * inverse_shares).reshape(count, -1), slacks / now.slacks], -1)
    length = _longest(relative)
    dual_length = _longest(
        np.concatenate(
            [
                np.where(sets.live, duals / now.share_duals, 0).reshape(count, -1),
                np.where(open_rows, multipliers / now.multipliers, 0),
            ],
            -1,
        )
    )
    # The Lagrangian at the new multipliers rises along the step, even from an infeasible point.
    cost = ((now.multipliers + multipliers) * (np.einsum("njwm,njw->nm", sets.rows, shares) + slacks)).sum(-1)
    gain = (slopes * shares).sum((1, 2)) + now.barrier * relative.sum(-1) - cost
    for _ in range(12):
        trial = now.shares + length[:, None, None] * shares
        there = Derivatives(objective, sets.u(objective, trial), _smoothing(objective, now))
        rise = (
            there.value
            - here.value
            + now.barrier * np.log1p(length[:, None] * relative).sum(-1)
            - length * cost
        )
        accepted = rise >= 0.05 * length * gain - _NOISE * (1 + np.abs(here.value))
        if accepted.all():
            break
        length, taken = np.where(accepted, length, 0.3 * length), length
    else:
        length = taken
    after = _Iterate(
        trial,
        now.share_duals + dual_length[:, None, None] * duals,
        now.slacks + length[:, None] * slacks,
        now.multipliers + dual_length[:, None] * multipliers,
        now.barrier,
    )
    return after, there, np.minimum(length, dual_length)


def _longest(relative: Array) -> Array:
    """The longest step, up to a full one, that keeps positive what is positive."""
    return _TO_BOUNDARY / np.maximum(-relative.min(-1), _TO_BOUNDARY)
