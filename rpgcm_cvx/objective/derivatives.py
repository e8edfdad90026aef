"""The objective's gradient and curvature at one design, or at a batch of them."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.model.dense import is_dense
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.model.semiseparable import Semiseparable
from rpgcm_cvx.objective.estimability import triangle_of
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.sampling import capped_chances, spread_evenly
from rpgcm_cvx.objective.terms import PENALTY
from rpgcm_cvx.problem.families import Expansion
from rpgcm_cvx.spec.checks import Array

#: Numbers in the curvature: what is quick, and what the memory allows for the fewest scenarios that will do.
_QUICK_NUMBERS, _MOST_NUMBERS, _FEW_SCENARIOS = 1_500_000, 8_000_000, 24
#: The share of a change in smoothing over which the gradient's response to it is measured.
_NUDGE = 0.01
#: Up to this many times, a semiseparable part of the curvature is quicker in full.
_FEW_TIMES = 64
#: Beyond them it costs about as much as this many columns, for each row of L.
_SEMISEPARABLE_COST = 30


class Curvature(NamedTuple):
    """Minus the Hessian in J · W variables: columns · columnsᵀ + chains. So a Newton step is linear in J."""

    columns: Array  #: (J, W, rank)
    #: Its variables run over J and then W. It is there only with fading or much dropout over many times.
    chains: Semiseparable | None


class AtInformation:
    """The objective near the information M = rowsᵀ · rows, with kinks rounded off over ``smoothing``.

    Everything is expressed in the basis in which M is the identity and the criterion is diagonal.
    """

    def __init__(self, objective: Objective, rows: Array, smoothing: Array | float = 0.0) -> None:
        self.objective, self.basis = objective, np.linalg.inv(objective.root(rows))
        if objective.is_determinant:
            self.roots = np.abs(self.basis.diagonal(0, -2, -1))
        else:
            _, values, directions = np.linalg.svd(objective.matrix @ self.basis)
            self.basis = self.basis @ directions.mT
            self.roots = np.zeros(self.basis.shape[:-1])
            self.roots[..., : values.shape[-1]] = values
        self.expansion, self.value, self.probabilities, self._bends = self._smoothed(smoothing)

    def _smoothed(self, smoothing: Array | float) -> tuple[Expansion, Array, Array, Array | None]:
        objective = self.objective
        width = smoothing[..., None] if isinstance(smoothing, np.ndarray) else smoothing
        expansion = objective.criterion.expand(self.roots, objective.rank, width)
        return expansion, *objective.terms.smoothed(expansion.log_phi + objective.offset, smoothing)

    @property
    def factor(self) -> Array:
        """A witness's X, with which a change Δ of M changes each entry's log φ by tr(XᵀΔX)."""
        return self._trimmed(self.basis * np.sqrt(self.expansion.shares)[..., None, :])

    def _trimmed(self, factor: Array) -> Array:
        return factor[..., : self.objective.matrix.shape[-2]] * ~self.objective.unused[..., None]


class Derivatives(AtInformation):
    """The same near the point ``u`` (S, G, J), with derivatives in u."""

    def __init__(self, objective: Objective, u: Array, smoothing: Array | float = 0.0) -> None:
        self.prediction = Prediction(objective.model, u)
        super().__init__(objective, self.prediction.rows, smoothing)

    def with_less_smoothing(self, smoothing: Array, target: Array) -> tuple[Array, Array]:
        """The value at a smaller smoothing, and the gradient extrapolated to it.

        With the present curvature, that gradient leads along the path; the true one overshoots.
        """
        expansion, _, probabilities, _ = self._smoothed(smoothing + _NUDGE * (target - smoothing))
        nudged = self._slopes_for(expansion.shares) * probabilities[..., None, None]
        return self._smoothed(target)[1], self.gradient + (nudged - self.gradient) / _NUDGE

    @property
    def power(self) -> Array | float:
        """One plus the floors' multipliers."""
        return self.probabilities.sum(-1) if self.objective.terms.floors else 1.0

    @cached_property
    def _by_entry(self) -> Array:
        objective = self.objective
        return objective.criterion.log_phi(self.roots, objective.rank) + objective.offset

    @property
    def keeps_floors(self) -> Array | bool:
        """Whether no floor is missed."""
        terms = self.objective.terms
        return not terms.floors or terms.shortfall(self._by_entry) == 0

    def enclosure(self) -> tuple[Array, Array]:
        """The objective less the floors' penalties, and the level from which the witness's bound starts."""
        objective = self.objective
        if objective.smooth:
            return self.value, self.value
        upper = objective.offset - objective.criterion.log_polar(
            self.roots * np.sqrt(self.expansion.shares), objective.rank
        )
        lower = objective.terms.least_goal(self._by_entry) - PENALTY * objective.terms.shortfall(
            self._by_entry
        )
        return lower, (upper * self.probabilities).sum(-1)

    @cached_property
    def _products(self) -> Array:
        """The entries of ∂M/∂u_j in the local basis, with the diagonal first."""
        return self.prediction.products(self.basis, *_entries(self.basis.shape[-1]))

    @cached_property
    def _slopes(self) -> Array:
        return self._slopes_for(self.expansion.shares)

    def _slopes_for(self, shares: Array) -> Array:
        return np.maximum((self._products[..., : shares.shape[-1]] @ shares[..., None, :, None])[..., 0], 0)

    @cached_property
    def gradient(self) -> Array:
        """The derivative in u, (S, G, J)."""
        return self._slopes * self.probabilities[..., None, None]

    def curvature(self, change: Array) -> Curvature:
        """Minus the Hessian in variables that move u by ``change`` (S, G, J, W).

        Where that would be huge, a sample of the scenarios stands for all. Steps then converge more slowly.
        """
        objective, model, count = self.objective, self.objective.model, self.roots.shape[-2]
        size, width = objective.matrix.shape[-1], objective.matrix.shape[-2]
        variables, times = change.size // count, change.shape[-2]
        in_full = times <= _FEW_TIMES
        of_persons = (
            0 if model.has_many_patterns else width * model.loadings.shape[-1] * len(model.last_visits)
        )
        if model.fades or model.has_many_patterns:
            of_persons += times if in_full else _SEMISEPARABLE_COST * width
        of_persons = times if is_dense(model) else of_persons
        each = variables * (size * width + of_persons)
        wanted = max(_QUICK_NUMBERS // each, min(_MOST_NUMBERS // each, _FEW_SCENARIOS), 1)
        chosen, stands_for = _sample(self.probabilities, wanted) if wanted < count else (slice(None), 1.0)
        weighted = (change * np.sqrt(self.probabilities * stands_for)[..., None, None, None])[
            ..., chosen, :, :, :
        ]
        parts = [np.einsum("...sgjw,...sgjr->...jwsr", weighted, self._of_criterion(chosen))]
        chains = None
        if model.fades or model.loadings.any():
            lasting, chains = self._of_persons(chosen)
            if chains is not None and in_full:
                lasting, chains = np.concatenate([lasting, chains.root()], -1), None
            if lasting.size:
                parts.append(np.einsum("...sgjw,...sgjr->...jwsgr", weighted, lasting))
        if self._bends is not None:
            parts.append(self._of_kinks(change, wanted))
        shape = (*self.roots.shape[:-2], *change.shape[-2:], -1)
        columns = _narrowed(np.concatenate([part.reshape(shape) for part in parts], -1))
        return Curvature(columns, None if chains is None else _in_variables(chains, weighted))

    def _of_criterion(self, chosen: Array | slice) -> Array:
        """The criterion's curvature in the entries of M. Those that involve no row of L have none."""
        products = self._products[..., chosen, :, :, :]
        pairs, diagonal = (part[..., chosen, :, :] for part in self.expansion[2:])
        width, size = self.objective.matrix.shape[-2:]
        first, second = _entries(size)
        mixed = slice(size, size + width * (2 * size - width - 1) // 2)
        off_diagonal = products[..., mixed] * np.sqrt(2 * pairs[..., None, None, first[mixed], second[mixed]])
        return np.concatenate([products[..., :size] @ diagonal.mT[..., None, :, :], off_diagonal], -1)

    def _of_kinks(self, change: Array, wanted: int) -> Array:
        """The barrier's curvature where terms are nearly tied, (J, W, terms). Of many, the sharpest count."""
        assert self._bends is not None
        terms, bends = self.objective.terms, self._bends[..., None, None, :]
        slopes = terms.means(np.einsum("...sgjw,...sgj->...jws", change, self._slopes))
        columns = terms.centred(slopes, bends) * np.sqrt(bends)
        most = max(_MOST_NUMBERS // columns[..., 0].size, wanted)
        if terms.count <= most:
            return columns
        return columns[..., np.argsort(-self._bends.reshape(-1, terms.count).max(0))[:most]]

    def _of_persons(self, chosen: Array | slice) -> tuple[Array, Semiseparable | None]:
        """M itself is concave in u, since visits share the person's factors."""
        prediction, width = self.prediction, self.objective.matrix.shape[-2]
        if isinstance(chosen, np.ndarray):
            prediction = Prediction(prediction.model.select(chosen), prediction.u[..., chosen, :, :])
        factor = self.basis * np.sqrt(2 * self.expansion.shares)[..., None, :]
        return prediction.curvature(factor[..., chosen, :, :width])

    def tangent_plane(self) -> tuple[Array, Array, Array]:
        """The parts of a witness that touches the objective here: X, its contact and the probabilities."""
        return _plane(self.factor, self.prediction, self.probabilities)

    def predicted_plane(self, moved: Array) -> tuple[Array, Array, Array]:
        """``tangent_plane`` after u has ``moved`` a little, to first order."""
        _, shares, pairs, diagonal = self.expansion
        size = shares.shape[-1]
        first, second = _entries(size)
        change = np.einsum("...gj,...gje->...e", moved, self._products)
        slope = np.zeros(self.basis.shape)
        slope[..., first, second] = slope[..., second, first] = -pairs[..., first, second] * change
        bend = diagonal.mT @ (diagonal @ change[..., :size, None])
        np.einsum("...ii->...i", slope)[...] = shares - bend[..., 0]
        values, vectors = np.linalg.eigh(np.nan_to_num(slope, posinf=0, neginf=0))
        factor = self.basis @ (vectors * np.sqrt(np.maximum(values, 0))[..., None, :])[..., ::-1]
        probabilities = self.probabilities
        if self._bends is not None:
            terms = self.objective.terms
            rise = terms.centred(terms.means((change[..., :size] * shares).sum(-1)), self._bends)
            probabilities = np.maximum(probabilities - terms.spread(self._bends * rise), 0)
        there = Prediction(self.objective.model, np.maximum(self.prediction.u + moved, 0))
        return _plane(self._trimmed(factor), there, probabilities)


def _plane(factor: Array, prediction: Prediction, probabilities: Array) -> tuple[Array, Array, Array]:
    return factor, prediction.contact(factor), probabilities + np.zeros(factor.shape[:-2])


@cache
def _entries(size: int) -> tuple[Array, Array]:
    above, right = np.triu_indices(size, 1)
    return np.concatenate([np.arange(size), above]), np.concatenate([np.arange(size), right])


def _in_variables(chains: Semiseparable, change: Array) -> Semiseparable:
    """From chains in u for each scenario and group, to chains in variables that move u by ``change``."""
    *batch, _, _, times, width = change.shape
    change, terms = change[..., None, :, :, None], chains.left.shape[-1]
    left, right = (
        (change * part[..., None, :]).reshape(*batch, -1, times * width, terms) for part in chains[:2]
    )
    carry = np.ones((*chains.carry.shape, width))
    carry[..., -1] = chains.carry
    return Semiseparable(left, right, carry.reshape(left.shape[:-1]))


def _sample(probabilities: Array, wanted: int) -> tuple[Array, Array]:
    """Scenarios spread evenly over the probability, and for how many like itself each scenario stands."""
    chances = capped_chances(probabilities.reshape(-1, probabilities.shape[-1]).mean(0), wanted)
    return np.flatnonzero(spread_evenly(chances, 0.5)), 1 / np.maximum(chances, 1e-300)


def _narrowed(factor: Array) -> Array:
    """The same VVᵀ from no more columns than there are variables."""
    *batch, times, width, rank = factor.shape
    if rank <= max(times * width, 24):
        return factor
    flat = factor.reshape(*batch, times * width, rank)
    return triangle_of(flat.mT).mT.reshape(*batch, times, width, -1)
