"""The objective's gradient and curvature at one design, or at a batch of them."""

from functools import cache, cached_property

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.objective.estimability import triangle_of
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.sampling import capped_chances, spread_evenly
from rpgcm_cvx.problem.families import Expansion
from rpgcm_cvx.problem.softmin import softmin

# Numbers in the curvature: what is quick, and what the memory allows for a few scenarios.
_QUICK_NUMBERS = 1_500_000
_MOST_NUMBERS = 8_000_000
_FEW_SCENARIOS = 24
_NUDGE = 0.01


class Derivatives:
    """The objective near the point ``u`` (S, G, J), with kinks rounded off over ``smoothing``.

    Everything is expressed in the basis in which M is the identity and the criterion is diagonal.
    """

    def __init__(self, objective: Objective, u: Array, smoothing: Array | float = 0.0) -> None:
        self.objective, self._u = objective, u
        rows, self._centres, self._after = objective.model.rows(u)
        self.basis = np.linalg.inv(objective.root(rows))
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
        by_scenario = expansion.log_phi + objective.offset
        if objective.probabilities is None:
            return expansion, *softmin(by_scenario, smoothing)
        return expansion, by_scenario @ objective.probabilities, objective.probabilities, None

    def sharpened(self, smoothing: Array, target: Array) -> tuple[Array, Array]:
        """The value at a smaller smoothing, and the gradient extrapolated to it.

        With the present curvature, that gradient leads along the path; the true one overshoots.
        """
        expansion, _, probabilities, _ = self._smoothed(smoothing + _NUDGE * (target - smoothing))
        nudged = self._slopes_for(expansion.shares) * probabilities[..., None, None]
        return self._smoothed(target)[1], self.gradient + (nudged - self.gradient) / _NUDGE

    def enclosure(self) -> tuple[Array, Array]:
        """The objective without smoothing, and the level from which the witness's bound starts."""
        objective = self.objective
        if objective.smooth:
            return self.value, self.value
        lower = objective.criterion.log_phi(self.roots, objective.rank) + objective.offset
        upper = objective.offset - objective.criterion.log_polar(
            self.roots * np.sqrt(self.expansion.shares), objective.rank
        )
        return objective.combine(lower), (upper * self.probabilities).sum(-1)

    @cached_property
    def _local(self) -> tuple[Array, Array, Array]:
        """F and the centres in the local basis, and the entries of ∂M/∂u_j with the diagonal first."""
        basis = self.basis[..., None, :, :]
        points, centres = self.objective.model.gradient @ basis, self._centres @ basis
        return points, centres, self.objective.model.products(points, centres, *_entries(basis.shape[-1]))

    @cached_property
    def _slopes(self) -> Array:
        return self._slopes_for(self.expansion.shares)

    def _slopes_for(self, shares: Array) -> Array:
        return np.maximum((self._local[2][..., : shares.shape[-1]] @ shares[..., None, :, None])[..., 0], 0)

    @cached_property
    def gradient(self) -> Array:
        """The derivative in u, (S, G, J)."""
        return self._slopes * self.probabilities[..., None, None]

    def curvature(self, change: Array) -> Array:
        """V, (J, W, rank), with Hessian −VVᵀ in variables that move u by ``change`` (S, G, J, W).

        Where that would be huge, a sample of the scenarios stands for all. Steps then converge more slowly.
        """
        objective, count = self.objective, self.roots.shape[-2]
        size, width = objective.matrix.shape[-1], objective.matrix.shape[-2]
        variables = change.size // count
        allowed = min(objective.curvature_patterns, max(_MOST_NUMBERS // (variables * width), 4))
        each = variables * (size * width + width * min(len(objective.model.last_visits), allowed))
        wanted = max(_QUICK_NUMBERS // each, min(_MOST_NUMBERS // each, _FEW_SCENARIOS), 1)
        chosen, stands_for = _sample(self.probabilities, wanted) if wanted < count else (slice(None), 1.0)
        weighted = (change * np.sqrt(self.probabilities * stands_for)[..., None, None, None])[
            ..., chosen, :, :, :
        ]
        parts = [np.einsum("...sgjw,...sgjr->...jwsr", weighted, self._of_criterion(chosen))]
        if objective.model.r.any():
            parts.append(
                np.einsum("...sgjw,...sgjbr->...jwsgbr", weighted, self._of_person_effect(chosen, allowed))
            )
        if self._bends is not None:
            slopes = np.einsum("...sgjw,...sgj->...jws", change, self._slopes)
            bends = self._bends[..., None, None, :]
            mean = (slopes * bends).sum(-1, keepdims=True) / (bends.sum(-1, keepdims=True) + 1e-300)
            parts.append((slopes[..., chosen] - mean) * np.sqrt(bends * stands_for)[..., chosen])
        shape = (*self.roots.shape[:-2], *change.shape[-2:], -1)
        return _narrowed(np.concatenate([part.reshape(shape) for part in parts], -1))

    def _of_criterion(self, chosen: Array | slice) -> Array:
        """The criterion's curvature in the entries of M. Those that involve no row of L have none."""
        products = self._local[2][..., chosen, :, :, :]
        pairs, diagonal = (part[..., chosen, :, :] for part in self.expansion[2:])
        width, size = self.objective.matrix.shape[-2:]
        first, second = _entries(size)
        mixed = slice(size, size + width * (2 * size - width - 1) // 2)
        off_diagonal = products[..., mixed] * np.sqrt(2 * pairs[..., None, None, first[mixed], second[mixed]])
        return np.concatenate([products[..., :size] @ diagonal.mT[..., None, :, :], off_diagonal], -1)

    def _of_person_effect(self, chosen: Array | slice, allowed: int) -> Array:
        """M itself is concave in u, by one rank-one term for each pattern, (S, G, J, B, s)."""
        model, width = self.objective.model, self.objective.matrix.shape[-2]
        points, centres = (part[..., chosen, :, :, :width] for part in self._local[:2])
        strength, last = (
            (2 * model.r * model.pattern_shares / self._after)[..., chosen, :, :],
            model.last_visits,
        )
        if len(last) > allowed:
            # Model with no items between them are alike, so new terms start where most items come in.
            growth = np.diff(np.log(self._after), prepend=0).reshape(-1, len(last)).sum(0)
            evenly = np.arange(allowed // 4) * len(last) // (allowed // 4)
            starts = np.union1d(evenly, np.argsort(-growth)[: allowed - len(evenly)])
            ends = np.append(starts[1:], len(last)) - 1
            strength, last, centres = np.add.reduceat(strength, starts, -1), last[ends], centres[..., ends, :]
        scale = np.sqrt(strength[..., None] * self.expansion.shares[..., chosen, None, None, :width])
        terms = (points[..., None, :] - centres[..., None, :, :]) * scale[..., None, :, :]
        if last[0] < points.shape[-2] - 1:
            terms *= (np.arange(points.shape[-2])[:, None] <= last)[..., None]
        return terms

    def tangent_plane(self) -> tuple[Array, Array, Array]:
        """The parts of a witness that touches the objective here: X, the centres and the probabilities."""
        factor = self.basis * np.sqrt(self.expansion.shares)[..., None, :]
        return self._plane(factor, self._centres, self.probabilities)

    def predicted_plane(self, moved: Array) -> tuple[Array, Array, Array]:
        """``tangent_plane`` after u has ``moved`` a little, to first order."""
        _, shares, pairs, diagonal = self.expansion
        size = shares.shape[-1]
        first, second = _entries(size)
        change = np.einsum("...gj,...gje->...e", moved, self._local[2])
        slope = np.zeros(self.basis.shape)
        slope[..., first, second] = slope[..., second, first] = -pairs[..., first, second] * change
        bend = diagonal.mT @ (diagonal @ change[..., :size, None])
        np.einsum("...ii->...i", slope)[...] = shares - bend[..., 0]
        values, vectors = np.linalg.eigh(np.nan_to_num(slope, posinf=0, neginf=0))
        factor = self.basis @ (vectors * np.sqrt(np.maximum(values, 0))[..., None, :])[..., ::-1]
        probabilities = self.probabilities
        if self._bends is not None:
            rise = (change[..., :size] * shares).sum(-1)
            mean = (rise * self._bends).sum(-1, keepdims=True) / self._bends.sum(-1, keepdims=True)
            probabilities = np.maximum(probabilities - self._bends * (rise - mean), 0)
        return self._plane(factor, self.objective.model.rows(self._u + moved)[1], probabilities)

    def _plane(self, factor: Array, centres: Array, probabilities: Array) -> tuple[Array, Array, Array]:
        factor = factor[..., : self.objective.matrix.shape[-2]] * ~self.objective.unused[..., None]
        return factor, centres @ factor[..., None, :, :], probabilities + np.zeros(factor.shape[:-2])


@cache
def _entries(size: int) -> tuple[Array, Array]:
    above, right = np.triu_indices(size, 1)
    return np.concatenate([np.arange(size), above]), np.concatenate([np.arange(size), right])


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
