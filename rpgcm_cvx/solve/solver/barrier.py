"""One damped primal-dual Newton step on the barrier problem of the interior-point method:

    maximise  objective(shares) + barrier · (Σ log shares + Σ log slacks)
    where each time's shares sum to one, and  rows · shares + slacks = bounds.

The same barrier rounds off the objective's kinks. Iterates need not meet the rows until the end.
Axes: N problems, m linear rows, J times, W columns.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rpgcm_cvx.objective.derivatives import Derivatives
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.solve.solver.linear_system import solve_newton_system
from rpgcm_cvx.spec.checks import Array

#: Changes of the objective below this are round-off.
NOISE = 1e-13
#: A step goes at most this share of the way to the boundary.
_TO_BOUNDARY = 0.99
#: It is cut back until it gains this share of what its slope promises (Armijo's rule).
_SUFFICIENT_GAIN, _CUT_BACK, _MOST_CUTS = 0.05, 0.3, 12
#: A full step that promises less than this share of the barrier has reached the central path.
_CENTRED = 1e-3
#: Below these barriers, smooth and at a kink, the normal equations lose too many digits.
_STIFF, _STIFF_AT_KINKS = 1e-8, 1e-5
#: The first iterate: the smoothing at which it is judged, the least gap that it is taken to have as a share
#: of the sensitivities, and the least slack as a share of its row.
_FIRST_SMOOTHING, _LEAST_FIRST_GAP, _LEAST_FIRST_SLACK = 0.01, 1e-4, 0.03


class _Batch:
    def among(self, members: Array) -> Self:
        values = (getattr(self, field.name) for field in fields(self))  # type: ignore[arg-type]
        return type(self)(*(None if value is None else value[members] for value in values))


@dataclass
class FeasibleSets(_Batch):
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
            return objective.model.u((shares * self.columns).sum(-1))
        return np.einsum("nsgjw,njw->nsgj", self.table, shares)

    @cached_property
    def inequalities(self) -> Array:
        """How many logarithms the barrier has, (N,). On the central path the gap is that many barriers."""
        return self.live.sum((1, 2)) + (~self.equal).sum(-1)

    def totals(self, shares: Array) -> Array:
        """The left side of each row, (N, m)."""
        count = len(shares)
        return (shares.reshape(count, 1, -1) @ self.rows.reshape(count, -1, self.rows.shape[-1]))[:, 0]


@dataclass
class Iterate(_Batch):
    """Primal and dual variables."""

    shares: Array  #: (N, J, W); zero in dead columns
    share_duals: Array
    slacks: Array  #: (N, m); one, and unused, in equalities
    multipliers: Array
    barrier: Array  #: (N,)
    centred: Array  #: whether the step that led here left next to nothing to gain at this barrier


class Step(NamedTuple):
    """A Newton direction."""

    shares: Array
    share_duals: Array
    slacks: Array
    multipliers: Array


class Point:
    """An iterate with the objective's derivatives there."""

    def __init__(
        self,
        objective: Objective,
        sets: FeasibleSets,
        iterate: Iterate,
        derivatives: Derivatives | None = None,
    ) -> None:
        self.objective, self.sets, self.iterate = objective, sets, iterate
        self.derivatives = derivatives or _derivatives(objective, sets, iterate.shares, iterate.barrier)
        self.value = self.derivatives.value
        self.slopes, self.change, self._bends = _slopes(
            objective, sets, iterate.shares, self.derivatives.gradient
        )

    def move_barrier(self, target: Array) -> None:
        """Aim the next step at another barrier."""
        now = self.iterate
        if not self.objective.smooth and (target != now.barrier).any():
            self.value, gradient = self.derivatives.with_less_smoothing(now.barrier, target)
            self.slopes = _slopes(self.objective, self.sets, now.shares, gradient)[0]
        now.barrier = target

    @cached_property
    def room(self) -> Array:
        """How far each row is from its bound."""
        return self.sets.bounds - self.sets.totals(self.iterate.shares)

    @cached_property
    def charges(self) -> Array:
        """What the multipliers charge for each column."""
        rows = self.sets.rows
        flat = rows.reshape(len(rows), -1, rows.shape[-1]) @ self.iterate.multipliers[..., None]
        return flat.reshape(rows.shape[:-1])

    @cached_property
    def inverse_shares(self) -> Array:
        """1 / share, or zero in dead columns."""
        return np.where(self.sets.live, 1 / self.iterate.shares, 0)

    def direction(self) -> Step:
        """The Newton step towards the central path at the iterate's barrier."""
        now, sets = self.iterate, self.sets
        barrier, count, open_rows = now.barrier[:, None], len(now.barrier), ~sets.equal
        ease = np.where(sets.live, 1 / (now.share_duals * self.inverse_shares + self._bends), 0)
        mix = ease / ease.sum(-1, keepdims=True)
        # Centring the columns within each time takes care of its shares summing to one.
        curvature, chains = self.derivatives.curvature(self.change)
        columns = np.concatenate([curvature, sets.rows], -1)
        columns -= mix[..., None, :] @ columns
        if chains is not None:
            chains = chains._replace(left=_centred(chains.left, mix), right=_centred(chains.right, mix))
        rank = columns.shape[-1] - sets.rows.shape[-1]
        top = self.slopes + barrier[..., None] * self.inverse_shares - self.charges
        top -= (mix * top).sum(-1, keepdims=True)
        softness, bottom = np.ones((count, columns.shape[-1])), np.zeros((count, columns.shape[-1]))
        softness[:, rank:] = np.where(open_rows, now.slacks / now.multipliers, 0)
        bottom[:, rank:] = self.room - np.where(open_rows, barrier / now.multipliers, 0)
        flat = columns.reshape(count, -1, columns.shape[-1])
        stiff = (now.barrier / self.derivatives.power).min() < (
            _STIFF if self.objective.smooth else _STIFF_AT_KINKS
        )
        shares, solution = solve_newton_system(
            flat,
            ease.reshape(count, -1),
            softness,
            top.reshape(count, -1),
            bottom,
            chains=chains,
            stiff=stiff,
        )
        solution[~np.isfinite(solution).all(-1)] = 0
        shares = shares.reshape(top.shape)
        shares -= mix * shares.sum(-1, keepdims=True)
        shares[~np.isfinite(shares).all((1, 2))] = 0
        multipliers = solution[:, rank:]
        slacks = np.where(open_rows, (barrier - now.slacks * multipliers) / now.multipliers - now.slacks, 0)
        duals = (barrier[..., None] - now.share_duals * shares) * self.inverse_shares - now.share_duals
        return Step(shares, duals, slacks, multipliers)


def first_iterate(objective: Objective, sets: FeasibleSets, shares: Array) -> Iterate:
    """Duals and a barrier that suit the positive ``shares``."""
    here = _derivatives(objective, sets, shares, np.full(len(shares), _FIRST_SMOOTHING))
    slopes = _slopes(objective, sets, shares, here.gradient)[0]
    # The total's multiplier by least squares; what is left over says how far the optimum is.
    row, rise = (x - (x * shares).sum(-1, keepdims=True) for x in (sets.rows[..., 0], slopes))
    price = (shares * row * rise).sum((1, 2)) / ((shares * row**2).sum((1, 2)) + 1e-300)
    spread = (shares * np.abs(rise - price[:, None, None] * row)).sum((1, 2))
    barrier = (spread + _LEAST_FIRST_GAP * (slopes * shares).sum((1, 2)) + 1e-100) / sets.live.sum((1, 2))
    room = np.maximum(
        np.abs(sets.bounds - sets.totals(shares)), _LEAST_FIRST_SLACK * np.abs(sets.rows).max((1, 2))
    )
    slacks = np.where(sets.equal, 1, room + 1e-12)
    multipliers = np.where(sets.equal, 0, barrier[:, None] / slacks)
    multipliers[:, 0] = price
    duals = np.where(sets.live, barrier[:, None, None] / shares, 0)
    return Iterate(shares, duals, slacks, multipliers, barrier, np.zeros(len(shares), bool))


def damped_step(point: Point) -> tuple[Point, Array]:
    """The next point, and the share of the full Newton step that was taken."""
    now, sets, step = point.iterate, point.sets, point.direction()
    count, value = len(now.barrier), point.value
    relative = np.concatenate(
        [(step.shares * point.inverse_shares).reshape(count, -1), step.slacks / now.slacks], -1
    )
    length = _longest(relative)
    dual_length = np.minimum(
        _longest(np.where(sets.live, step.share_duals / now.share_duals, 0).reshape(count, -1)),
        _longest(np.where(sets.equal, 0, step.multipliers / now.multipliers)),
    )
    # The Lagrangian at the new multipliers rises along the step, even from an infeasible point.
    cost = ((now.multipliers + step.multipliers) * (sets.totals(step.shares) + step.slacks)).sum(-1)
    gain = (point.slopes * step.shares).sum((1, 2)) + now.barrier * relative.sum(-1) - cost
    for attempts_left in reversed(range(_MOST_CUTS)):
        trial = now.shares + length[:, None, None] * step.shares
        there = _derivatives(point.objective, sets, trial, now.barrier)
        barrier_rise = now.barrier * np.log1p(length[:, None] * relative).sum(-1)
        rise = there.value - value + barrier_rise - length * cost
        accepted = rise >= _SUFFICIENT_GAIN * length * gain - NOISE * (1 + np.abs(value))
        if accepted.all() or not attempts_left:
            break
        length = np.where(accepted, length, _CUT_BACK * length)
    after = Iterate(
        trial,
        now.share_duals + dual_length[:, None, None] * step.share_duals,
        now.slacks + length[:, None] * step.slacks,
        now.multipliers + dual_length[:, None] * step.multipliers,
        now.barrier,
        (length == 1) & (np.abs(gain) < _CENTRED * now.barrier),
    )
    return Point(point.objective, sets, after, there), np.minimum(length, dual_length)


def _derivatives(objective: Objective, sets: FeasibleSets, shares: Array, barrier: Array) -> Derivatives:
    return Derivatives(objective, sets.u(objective, shares), 0.0 if objective.smooth else barrier)


def _slopes(
    objective: Objective, sets: FeasibleSets, shares: Array, gradient: Array
) -> tuple[Array, Array, Array | float]:
    """The gradient in the shares, the derivative of u in them, and the diagonal curvature."""
    if sets.table is not None:
        return np.einsum("nsgj,nsgjw->njw", gradient, sets.table), sets.table, 0.0
    model, weights = objective.model, (shares * sets.columns).sum(-1)
    reach, change = sets.columns - sets.columns[..., :1], model.u_slope(weights)
    terms = gradient * change
    bends = 2 * (terms * model.saturation / (1 + model.saturation * weights[:, None, None])).sum((1, 2))
    return (
        terms.sum((1, 2))[..., None] * reach,
        change[..., None] * reach[:, None, None],
        bends[..., None] * reach**2,
    )


def _centred(terms: Array, mix: Array) -> Array:
    """Terms of chains, (N, C, J·W, T), less their mean within each time."""
    by_time = terms.reshape(*terms.shape[:2], *mix.shape[1:], -1)
    return (by_time - mix[:, None, :, None, :] @ by_time).reshape(terms.shape)


def _longest(relative: Array) -> Array:
    """The longest step, up to a full one, that keeps positive what is positive."""
    return _TO_BOUNDARY / np.maximum(-relative.min(-1), _TO_BOUNDARY)
