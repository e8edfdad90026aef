"""The objective near a batch of mixtures: its witness there, and its expansion to second order.

The expansion is needed in only K *columns*, each of which moves one time from one whole number of blocks to
another. So its curvature is a small dense matrix. Axes: N boxes, T terms, and those of ``Model``.
"""

from copy import copy
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from rpgcm_cvx.model.prediction import Prediction, residuals
from rpgcm_cvx.objective.derivatives import Derivatives
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.proof.records import SaturatedWitness, Witness
from rpgcm_cvx.solve.exact.mixtures import Mixture
from rpgcm_cvx.spec.checks import Array

#: Where the information is below the inverse square of this, against an equal split, a design is as good as
#: singular: its own gradient no longer tells how to improve it.
_NEARLY_SINGULAR = 1e5
#: With dropout, predicting afresh pays if it keeps at most this share of the times.
_WORTH_DROPPING = 0.7


class Moves(NamedTuple):
    """The columns of each box, (N, K) each."""

    time: Array
    origin: Array  #: blocks before the move
    target: Array  #: and after it


class Quadratic(NamedTuple):
    """The terms to first order in the columns' shares, and their weighted sum to second order."""

    values: Array  #: (N, T)
    slopes: Array  #: (N, T, K)
    curvature: Array  #: minus the Hessian, (N, K, K)


class TangentExpansion:
    """For the relaxation in which u is mixed, whose witnesses are tangent planes."""

    def __init__(self, objective: Objective, total: int, mixture: Mixture) -> None:
        self.objective, self.total, self._members = objective, total, np.arange(len(mixture.use))
        u = self._mixed(mixture)
        self._here = here = Derivatives(objective, u)
        self._prediction = here.prediction
        self._values = objective.terms.means(here.expansion.log_phi + objective.offset)
        #: Whether the expansion can be trusted.
        self.regular = np.abs(here.basis).max((1, 2, 3)) < _NEARLY_SINGULAR
        self.regular &= np.isfinite(self._values).all(-1)

    @property
    def linear(self) -> bool:
        """Whether what is mixed is linear in the blocks."""
        return not self.objective.model.b.any()

    def _mixed(self, mixture: Mixture) -> Array:
        model, below = self.objective.model, np.floor(mixture.size)
        if self.linear:
            return model.u(mixture.blocks / self.total)
        # u(k) + fraction · (u(k + 1) − u(k)), over one denominator.
        damping = model.saturation / self.total
        use, size, below = (part[:, None, None] for part in (mixture.use, mixture.size, below))
        lower = 1 + damping * below
        return (
            (size + damping * (below * (below + 1)))
            * (use * model.mean / self.total)
            / (lower * (lower + damping))
        )

    def among(self, members: Array) -> Self:
        """The same with ``along`` for some of the boxes only."""
        part = copy(self)
        part._members = members
        return part

    def witness(self, weights: Array, multipliers: Array) -> Witness:
        """The witness that touches the objective here, with these weights of the terms."""
        factor, contact, _ = self._here.tangent_plane()
        return Witness(factor, contact, self.objective.terms.spread(weights), multipliers)

    def along(self, moves: Moves, weights: Array) -> Quadratic:
        """The expansion in the columns of the boxes, with these weights of the terms."""
        model = self.objective.model
        mean, saturation = (
            np.moveaxis(x[..., moves.time], 2, 0) / self.total for x in (model.mean, model.saturation)
        )
        origin, target = moves.origin[:, None, None], moves.target[:, None, None]
        change = mean * (target - origin) / ((1 + saturation * origin) * (1 + saturation * target))
        return self._along(moves.time, change, weights)

    def _along(self, times: Array, change: Array, weights: Array) -> Quadratic:
        """The same for columns that move u by ``change``, (N, S, G, K)."""
        objective, here, terms, members = self.objective, self._here, self.objective.terms, self._members
        prediction, among, times = _at_few_times(self._prediction, members, times)
        model, width = prediction.model, objective.matrix.shape[-2]
        # A determinant's expansion is the same for all designs.
        shares, pairs, diagonal = (
            np.broadcast_to(part, (*here.roots.shape[:2], *part.shape[-axes:]))[members]
            for part, axes in zip(here.expansion[1:], (1, 2, 2), strict=True)
        )
        found, unsure = _residuals(prediction, among, times)
        shape = found.shape
        found = (found.reshape(*shape[:2], -1, shape[-1]) @ here.basis[members]).reshape(shape)
        found *= np.sqrt(model.pattern_shares)[..., None, :, None]
        slopes = np.einsum("nsgk,nsgkba,nsa->nsk", change, found * found, shares)
        slopes = terms.totals((slopes * terms.weights[:, None]).mT).mT

        # Only the entries that have weight bend the objective.
        spread = terms.spread(weights)
        heavy = np.argsort(-spread, axis=-1, kind="stable")[:, : np.count_nonzero(spread, -1).max()]
        at = np.arange(len(members))[:, None], heavy
        found, unsure, shares, pairs, diagonal = (x[at] for x in (found, unsure, shares, pairs, diagonal))
        change = change[at] * np.sqrt(spread[at])[..., None, None]
        curvature = _of_criterion(found, change, pairs, diagonal, width)
        if model.loadings.any() or model.fades:
            found = (
                found[..., :width]
                * np.sqrt(2 * shares[:, :, None, None, None, :width])
                * change[..., None, None]
            )
            curvature += _gram(found[..., None] * unsure[..., None, :])
            if model.fades:
                curvature += _of_fading(prediction, (among[:, None], heavy), times, found)
        return Quadratic(self._values[members], slopes, curvature)


class SaturatedExpansion(TangentExpansion):
    """For the relaxation of ``proof.separable.Saturated``, in which log u or 1/u is mixed."""

    @property
    def linear(self) -> bool:
        return False

    def _scale(self, blocks: Array, times: Array | slice = slice(None)) -> Array:
        model = self.objective.model
        inverse = model.b[0, 0, 0] + self.total / (model.mean[0, 0, times] * blocks)
        return -np.log(inverse) if self.objective.is_determinant else -inverse

    def _mixed(self, mixture: Mixture) -> Array:
        below = np.floor(mixture.size)
        mixed = self._scale(below) + (mixture.size - below) * (self._scale(below + 1) - self._scale(below))
        return (np.exp(mixed) if self.objective.is_determinant else -1 / mixed)[:, None, None]

    def witness(self, weights: Array, multipliers: Array) -> Witness:
        return SaturatedWitness.at(self._prediction.u, multipliers)

    def along(self, moves: Moves, weights: Array) -> Quadratic:
        u = self._prediction.u[self._members[:, None], 0, 0, moves.time]
        # Columns that only fill up the arrays may name no blocks at all.
        ends = [self._scale(np.maximum(blocks, 1), moves.time) for blocks in moves[1:]]
        relative = (ends[1] - ends[0]) * (1 if self.objective.is_determinant else u)
        values, slopes, curvature = self._along(moves.time, (relative * u)[:, None, None], weights)
        if not self.objective.is_determinant:
            return Quadratic(values, slopes, np.zeros_like(curvature))
        same_time = moves.time[..., None] == moves.time[:, None]
        return Quadratic(values, slopes, curvature - same_time * slopes * relative[..., None])


def _at_few_times(prediction: Prediction, members: Array, times: Array) -> tuple[Prediction, Array, Array]:
    """The prediction without each box's idle times, if that pays, and the places of its boxes and ``times``.

    Persons who leave between two times that matter are one pattern.
    """
    model, u, each = prediction.model, prediction.u[members], np.arange(len(members))[:, None]
    matters = np.count_nonzero(u, (1, 2)) > 0
    matters[each, times] = True
    count = matters.sum(-1).max()
    if not model.has_many_patterns or count > _WORTH_DROPPING * matters.shape[1]:
        return prediction, members, times
    kept = np.sort(np.argsort(~matters, axis=-1, kind="stable")[:, :count])
    places = (kept[:, None] < times[..., None]).sum(-1)
    return Prediction(model.at_each(kept), np.take_along_axis(u, kept[:, None, None], -1)), each[:, 0], places


def _residuals(prediction: Prediction, members: Array, times: Array) -> tuple[Array, Array]:
    """Each pattern's residuals at the ``times``, (N, S, G, K, B, p), and roots of what Z leaves unsure."""
    last, fading = prediction.model.last_visits, prediction.fading
    points, loadings, size = prediction.gradient, prediction.loadings, prediction.gradient.shape[-1]
    effects = np.concatenate([prediction.effects, prediction.effects_root], -1)
    points = np.concatenate([points, np.zeros_like(loadings)], -1)
    if fading is None:
        points, loadings = (
            np.moveaxis(
                np.broadcast_to(x, (len(effects), *x.shape[-4:]))[members[:, None], :, :, times], 1, 3
            )
            for x in (points, loadings)
        )
        found = residuals(points, loadings, effects[members], None, np.full(1, len(times[0])))
        if len(last) > 1 or last[0] < prediction.u.shape[-1] - 1:
            found *= (times[..., None] <= last)[:, None, None, ..., None]
    else:
        found = np.moveaxis(
            residuals(points, loadings, effects, fading, last)[members[:, None], :, :, times], 1, 3
        )
    return found[..., :size], found[..., size:]


def _of_criterion(found: Array, change: Array, pairs: Array, diagonal: Array, width: int) -> Array:
    """The criterion's own curvature in the entries of M. Those that involve no row of L have none."""
    first, second = _above_diagonal(found.shape[-1], width)
    moved = found * change[..., None, None]
    squares, mixed = (moved * found).sum((2, 4)), (moved[..., first] * found[..., second]).sum((2, 4))
    mixed *= np.sqrt(2 * pairs[:, :, None, first, second])
    return _gram(np.concatenate([squares @ diagonal.mT, mixed], -1)[:, :, None])


def _of_fading(prediction: Prediction, at: tuple[Array, Array], times: Array, found: Array) -> Array:
    """The residuals' products, times the covariance that all visits leave of the fading part."""
    fading, last = prediction.fading, prediction.model.last_visits
    assert fading is not None
    seen = np.arange(prediction.u.shape[-1]) <= last[:, None, None, None, None]
    shrinkage = np.moveaxis(fading.shrinkage(seen), 0, -1)
    steps = np.log(np.maximum(fading.carry, 1e-300))
    picked = at[0][..., None], at[1][..., None], slice(None), times[:, None]
    variance, shrinkage, clock = (
        x[picked].swapaxes(2, 3) for x in (fading.variance, shrinkage, steps.cumsum(-1) - steps)
    )
    flat = (*found.shape[:-2], -1)
    early, late = (
        (found * variance[..., None, None]).reshape(flat),
        (found * shrinkage[..., None]).reshape(flat),
    )
    # Columns come in the order of their times, so this holds on and above the diagonal.
    above = (early @ late.mT * np.exp(-np.abs(clock[..., None] - clock[..., None, :]))).sum((1, 2))
    return np.triu(above) + np.triu(above, 1).mT


def _gram(parts: Array) -> Array:
    """The inner products of the columns of (N, S, G, K, ...)."""
    flat = np.moveaxis(parts, 3, 1).reshape(len(parts), parts.shape[3], -1)
    return flat @ flat.mT


@cache
def _above_diagonal(size: int, rows: int) -> tuple[Array, Array]:
    first, second = np.triu_indices(size, 1)
    return first[first < rows], second[first < rows]
