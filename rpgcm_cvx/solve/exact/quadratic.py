"""One step of sequential quadratic programming, for a batch of boxes.

In the change d of the working columns' shares, and the level t of the worst goal, it solves

    maximise t − ½ dᵀHd,  with t ≤ each goal's tangent, 0 ≤ each floor's, and the box's rows.

A working set may be unable to meet a row, so multipliers are capped, which makes the rows elastic. The same
table then tells cheaply what a cut would cost on either side (strong branching).
Axes: N boxes, K columns, R rows, C cuts.
"""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.plans import PlanSpace, Spacing
from rpgcm_cvx.proof.boxes import Boxes
from rpgcm_cvx.solve.exact import pivoting
from rpgcm_cvx.solve.exact.columns import WorkingSet
from rpgcm_cvx.solve.exact.expansion import Quadratic
from rpgcm_cvx.solve.exact.mixtures import Mixture
from rpgcm_cvx.spec.checks import Array

#: A proximal term on the scaled variables and multipliers, which makes every basis regular. Round-off in
#: the pivots grows with its inverse, and steps along flat directions shorten with it.
_PROXIMAL = 1e-6
#: A time with less use than this needs no row that keeps its shares from adding up to more than one.
_HARDLY_USED = 0.2
#: A scaled row is met if it is missed by less than this.
_MET = 1e-9
#: Columns are scaled by their curvature, plus this share of the squared slope for those that have none.
_LEAST_CURVATURE = 1e-2
#: The goals' slopes differ by about this much in scaled columns, and the level is scaled to match.
_LEVEL_SCALE = 0.1
#: A multiplier may grow by this factor in a step, and to the cap at least. At 2, missing a row by a share of
#: the items costs more than those items can be worth.
_GROWTH, _LEAST_CAP = 4.0, 2.0
#: Terms without weight that a step watches: those with the lowest values.
_SPARE_TERMS = 4
#: A cut that takes more pivots than this is judged by where they lead.
_PIVOTS_FOR_A_CUT = 60


class Duals(NamedTuple):
    """The dual variables of a batch of boxes."""

    weights: Array  #: of the terms, (N, T)
    multipliers: Array  #: of the boxes' rows, (N, m)

    def among(self, members: Array) -> "Duals":
        """Those of some boxes."""
        return Duals(self.weights[members], self.multipliers[members])


class Solutions(NamedTuple):
    """The solutions of the quadratic programs."""

    step: Array  #: (N, K)
    prices: Duals
    value: Array  #: the objective that they predict
    feasible: Array  #: whether no multiplier is at its cap

    @property
    def finite(self) -> Array:
        """Whether each is free of overflow."""
        return np.isfinite(self.step.sum(-1) + sum(part.sum(-1) for part in self.prices))

    def among(self, members: Array) -> "Solutions":
        """Some of them."""
        return Solutions(
            self.step[members], self.prices.among(members), self.value[members], self.feasible[members]
        )


class _Rows(NamedTuple):
    """Rows · d ≤ room, with multipliers from ``least`` to ``most`` that are ``now`` so far."""

    rows: Array  #: (N, R, K)
    room: Array
    now: Array
    least: Array
    most: Array


class Programs:
    """The quadratic programs, solved. Their indices are the columns, the level, the terms and other rows."""

    def __init__(
        self,
        space: PlanSpace,
        boxes: Boxes,
        mixture: Mixture,
        columns: WorkingSet,
        expansion: Quadratic,
        prices: Duals,
        goals: int,
    ) -> None:
        (values, slopes, self._curvature), self._prices, self._goals = expansion, prices, goals
        count, self._width = columns.shares.shape
        width, members = self._width, np.arange(count)[:, None]
        level = values[:, :goals].min(-1, keepdims=True)
        is_goal = np.arange(values.shape[1]) < goals
        room = values - level * is_goal
        watched = np.count_nonzero(prices.weights, -1).max() + _SPARE_TERMS + values.shape[1] - goals
        order = np.where(prices.weights > 0, -np.inf, np.where(is_goal, room, -1))
        self._terms = terms = np.argsort(order, axis=-1, kind="stable")[:, :watched]
        # What the goals' slopes have in common goes into the objective.
        gradient = (prices.weights[:, None, :goals] @ slopes[:, :goals])[:, 0]
        is_goal, weights = is_goal[terms], prices.weights[members, terms]
        of_terms = _Rows(
            gradient[:, None] * is_goal[..., None] - slopes[members, terms],
            room[members, terms],
            weights,
            np.zeros(terms.shape),
            np.where(is_goal, np.inf, np.maximum(_GROWTH * weights, _LEAST_CAP)),
        )
        self._origins, of_box = _box_rows(space, boxes, mixture, columns, prices.multipliers)
        rows, room, now, least, most = (np.concatenate(x, 1) for x in zip(of_terms, of_box, strict=True))

        squares = columns.blocks**2
        typical = (gradient * gradient / np.maximum(squares, 1)).mean(-1, keepdims=True)
        stiffness = self._curvature.diagonal(0, 1, 2) + _LEAST_CURVATURE * typical * squares
        unit = 1 / np.sqrt(np.where(stiffness > 0, stiffness, 1))
        size = width + 1 + rows.shape[1]
        matrix = np.zeros((count, size, size))
        matrix[:, :width, :width] = self._curvature * unit[:, None] * unit[..., None]
        lower_left = matrix[:, width + 1 :, : width + 1]
        lower_left[..., :width] = rows * unit[:, None]
        lower_left[:, : terms.shape[1], width] = _LEVEL_SCALE * is_goal
        lengths = np.sqrt(np.einsum("nrk,nrk->nr", lower_left, lower_left))
        row_unit = 1 / np.where(lengths > 0, lengths, 1)
        lower_left *= -row_unit[..., None]
        matrix[:, : width + 1, width + 1 :] = -lower_left.mT
        np.einsum("nii->ni", matrix)[...] += _PROXIMAL

        # All variables are changes from the present values, so that round-off shrinks with the step.
        one = np.ones((count, 1))
        self._unit = np.concatenate([unit, _LEVEL_SCALE * one, row_unit], 1)
        self._now = np.concatenate([columns.shares, 0 * one, now], 1)
        lower = (np.concatenate([0 * unit, -np.inf * one, least], 1) - self._now) / self._unit
        upper = (np.concatenate([squares > 0, np.inf * one, most], 1) - self._now) / self._unit
        self._forces = np.concatenate([(now[:, None] @ rows)[:, 0] - gradient, 0 * one, room], 1) * self._unit
        self._constant = level[:, 0] + (now * room).sum(-1)
        sign = np.where(np.arange(size) <= width, 1.0, -1.0) * one
        basic = (lower < 0) & (upper > 0)
        guess = pivoting.PivotState(basic, np.zeros(basic.shape), lower, lower, upper, sign)
        self._state, self._table = pivoting.solve(matrix, guess, self._forces)
        self.solutions = self._solutions(members[:, 0], self._state)

    def _solutions(self, members: Array, state: pivoting.PivotState) -> Solutions:
        width, size, each = self._width, self._now.shape[1], np.arange(len(members))[:, None]
        z, force, terms = state.z[:, :size], state.force[:, :size], self._terms[members]
        changes = z * self._unit[members]
        duals = (self._now[members] + changes)[:, width + 1 :]
        duals = np.where((z == state.lower[:, :size])[:, width + 1 :] & (duals > -1), 0, duals)
        weights = np.zeros((len(members), self._prices.weights.shape[1]))
        weights[each, terms] = duals[:, : terms.shape[1]]
        weights[:, : self._goals] /= weights[:, : self._goals].sum(-1, keepdims=True)
        multipliers = (duals[:, None, terms.shape[1] :] @ self._origins[members])[:, 0]
        value = self._constant[members] - 0.5 * (
            state.sign[:, :size] * z * (force + self._forces[members])
        ).sum(-1)
        room = force[:, width + 1 :]
        feasible = np.logical_and.reduce((room > -_MET) & ((room < _MET) | (duals >= 0)), -1)
        return Solutions(changes[:, :width], Duals(weights, multipliers), value, feasible)

    def length(self, members: Array, step: Array) -> Array:
        """The size of steps, as the curvature measures it."""
        return np.sqrt(np.abs(step[:, None] @ self._curvature[members] @ step[..., None]))[:, 0, 0]

    def flexibility(self, members: Array, rows: Array) -> Array:
        """How far each of the ``rows`` (N, C, K) gives way to a unit of force, until the first pivot."""
        width = self._width
        rows = rows * (self._unit[members, :width] * self._state.basic[members, :width])[:, None]
        return np.einsum("nck,nck->nc", rows @ self._table[members, :width, :width], rows)

    def cut(self, members: Array, rows: Array, fractions: Array, cap: Array) -> "CutTrials":
        """Solve both sides of cuts whose ``rows`` (N, C, K) exceed a whole number by ``fractions`` (N, C)."""
        count, cuts, width = rows.shape
        parent, size = self._state.among(members), self._now.shape[1]
        rows = rows * self._unit[members, None, :width]
        unit = 1 / np.maximum(np.sqrt(np.einsum("nck,nck->nc", rows, rows)), 1e-150)
        rows *= unit[..., None]
        table = np.zeros((count, size + cuts, size + cuts))
        table[:, :size, :size] = self._table[members]
        through = rows * parent.basic[:, None, :width]
        border = -through @ table[:, :width, :size]
        border[..., :width] += rows - through
        table[:, size:, :size] = border
        table[:, :size, size:] = -(border * np.where(parent.basic, -parent.sign, parent.sign)[:, None]).mT
        own = np.arange(size, size + cuts)
        table[:, own, own] = _PROXIMAL - np.einsum("nck,nck->nc", through, border[..., :width])

        # A problem for each cut and side. In each, the other cuts' multipliers are fixed at zero.
        owner = np.repeat(np.arange(count), 2 * cuts)
        mine = np.eye(cuts)[None, :, None, :]
        above = np.arange(2)[:, None]
        limit = (mine * (cap / unit)[..., None, None]).repeat(2, 2)
        excess = (mine * unit[..., None, None] * (above - fractions[..., None, None])).reshape(-1, cuts)
        nothing = np.zeros(excess.shape)
        lower, upper = (-limit * above).reshape(-1, cuts), (limit * (1 - above)).reshape(-1, cuts)
        extra = pivoting.PivotState(nothing > 0, nothing, nothing, lower, upper, nothing - 1)
        start = pivoting.PivotState(
            *(
                np.concatenate([x[owner], y], 1)
                for x, y in zip(vars(parent).values(), vars(extra).values(), strict=True)
            )
        )
        shift = np.concatenate([np.zeros((len(owner), size)), excess], 1)
        end = pivoting.follow(table, owner, start, shift, _PIVOTS_FOR_A_CUT)[0]
        # The value is linear in the cut's right side, with its multiplier as the slope.
        z, each = end.z, members[owner]
        force = end.force
        pulled = z[:, size:] * (force[:, size:] + excess + (rows @ parent.z[:, :width, None])[owner, :, 0])
        values = self._constant[each] - 0.5 * (
            (end.sign[:, :size] * z[:, :size] * (force[:, :size] + self._forces[each])).sum(-1)
            - pulled.sum(-1)
        )
        multipliers = (z[:, size:] * unit[owner]).sum(-1)
        return CutTrials(self, each, end, values.reshape(count, cuts, 2), multipliers)


class CutTrials(NamedTuple):
    """Both sides of some cuts of some boxes, solved."""

    programs: Programs
    members: Array
    state: pivoting.PivotState
    values: Array  #: (N, C, 2)
    multipliers: Array

    def chosen(self, cuts: Array) -> tuple[Solutions, Array]:
        """The solutions below and above one cut of each box in turn, and that cut's multipliers."""
        picked = np.arange(self.values.size).reshape(self.values.shape)[np.arange(len(cuts)), cuts].ravel()
        found = self.programs._solutions(self.members[picked], self.state.among(picked))
        return found._replace(value=self.values.ravel()[picked]), self.multipliers[picked]


def _box_rows(
    space: PlanSpace, boxes: Boxes, mixture: Mixture, columns: WorkingSet, multipliers: Array
) -> tuple[Array, _Rows]:
    """The rows that the columns could break, and how their multipliers add up to the boxes', (N, R, m)."""
    members, time = np.arange(len(multipliers))[:, None], columns.moves.time
    rows = boxes.per_block[members, :, time] * columns.blocks[..., None]
    totals = boxes.per_block @ mixture.blocks[..., None]
    if space.counts_visits:
        rows += boxes.per_visit[members, :, time] * columns.visits[..., None]
        totals += boxes.per_visit @ mixture.use[..., None]
    equal, totals = boxes.low == boxes.high, totals[..., 0]
    # A time's shares add up to one at most, and so do the visits within a gap.
    same_time = time[..., None] == time[:, None]
    first = np.diff(time, prepend=-1) > 0
    own = same_time * (columns.blocks != 0)[:, None] * first[..., None]
    parts = [rows.mT, -rows.mT, own]
    hardly_used = (columns.moves.origin == 0) & (mixture.use[members, time] < _HARDLY_USED)
    rooms = [
        boxes.high - totals,
        np.where(equal, np.inf, totals - boxes.low),
        np.where(hardly_used, np.inf, 1 - (own @ columns.shares[..., None])[..., 0]),
    ]
    if space.spacing is not None:
        windows, spare = _windows(space.spacing, mixture.use, columns)
        parts, rooms = [*parts, windows], [*rooms, spare]
    rows, room = np.concatenate(parts, 1), np.concatenate(rooms, 1)
    shared = equal.shape[1]
    now, free = np.zeros(room.shape), np.zeros(room.shape, bool)
    now[:, :shared], now[:, shared : 2 * shared] = (
        np.where(equal, multipliers, np.maximum(multipliers, 0)),
        np.maximum(-multipliers, 0),
    )
    free[:, :shared] = equal & (parts[0].any(-1) | (rooms[0] != 0) | (multipliers != 0))
    reach = np.maximum(rows, 0).sum(-1) - (rows @ columns.shares[..., None])[..., 0]
    needed = (free | (now != 0) | (reach > room + 1e-12)) & np.isfinite(room)
    picked = np.argsort(~needed, axis=-1, kind="stable")[:, : needed.sum(-1).max()]
    at = members, picked
    needed, now = needed[at], now[at] * needed[at]
    cap = np.maximum(_GROWTH * np.abs(now), _LEAST_CAP) * needed
    cap[(picked >= 2 * shared) & needed] = np.inf
    origins = (picked[..., None] == np.arange(shared)) * 1.0 - (
        picked[..., None] == np.arange(shared, 2 * shared)
    )
    return origins, _Rows(
        rows[at] * needed[..., None], np.where(needed, room[at], 0), now, np.where(free[at], -cap, 0), cap
    )


def _windows(spacing: Spacing, use: Array, columns: WorkingSet) -> tuple[Array, Array]:
    """Rows for runs of times that all clash, and their room; infinite where another row says as much."""
    members, time = np.arange(len(use))[:, None], columns.moves.time
    working = np.zeros(use.shape, bool)
    working[members, time] = True
    before = np.zeros((3, len(use), use.shape[1] + 1))
    before[..., 1:] = np.cumsum([use, working | (use > 0), ~working & (use > 0)], -1)
    visits, relevant, fixed = before
    start = np.concatenate([time, spacing.start[time]], 1)
    stop = np.concatenate([spacing.stop[time], time + 1], 1)
    # Runs from a column on, if they reach further than the last; and runs up to one, after a fixed visit.
    further = np.diff(relevant[members, spacing.stop[time]], prepend=-1) > 0
    after_fixed = (fixed[members, time] > fixed[members, spacing.start[time]]) & (
        np.diff(time, prepend=-1) > 0
    )
    inside = (time[:, None] >= start[..., None]) & (time[:, None] < stop[..., None])
    room = 1 - visits[members, stop] + visits[members, start]
    return inside * columns.visits[:, None], np.where(np.concatenate([further, after_fixed], 1), room, np.inf)
