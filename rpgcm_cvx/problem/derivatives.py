"""The objective's gradient and curvature at one design, or at a batch of them."""

from functools import cache, cached_property

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.problem.objective import Objective
from rpgcm_cvx.problem.softmin import softmin

#: Beyond this many last visits, neighbours share one term of the curvature. The gradient stays exact.
_MOST_CURVATURE_BLOCKS = 16


class Derivatives:
    """The objective near the point ``u`` (S, G, J), with kinks rounded off over ``smoothing``.

    Everything is expressed in the basis in which M is the identity and the criterion is diagonal.
    """

    def __init__(self, objective: Objective, u: Array, smoothing: Array | float = 0.0) -> None:
        self.objective = objective
        rows, self._centres, self._after = objective.blocks.rows(u)
        self.basis = np.linalg.inv(objective.root(rows))
        if objective.is_determinant:
            self.roots = np.abs(self.basis.diagonal(0, -2, -1))
        else:
            _, values, directions = np.linalg.svd(objective.matrix @ self.basis)
            self.basis = self.basis @ directions.mT
            self.roots = np.zeros(self.basis.shape[:-1])
            self.roots[..., : values.shape[-1]] = values
        width = smoothing[..., None] if isinstance(smoothing, np.ndarray) else smoothing
        self.expansion = objective.criterion.expand(self.roots, objective.rank, width)
        by_scenario = self.expansion.log_phi + objective.offset
        self._bends = None
        if objective.probabilities is None:
            self.value, self.probabilities, self._bends = softmin(by_scenario, smoothing)
        else:
            self.value, self.probabilities = by_scenario @ objective.probabilities, objective.probabilities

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
        points, centres = self.objective.blocks.gradient @ basis, self._centres @ basis
        return points, centres, self.objective.blocks.products(points, centres, *_entries(basis.shape[-1]))

    @cached_property
    def _slopes(self) -> Array:
        shares = self.expansion.shares
        return np.maximum((self._local[2][..., : shares.shape[-1]] @ shares[..., None, :, None])[..., 0], 0)

    @cached_property
    def gradient(self) -> Array:
        """The derivative in u, (S, G, J)."""
        return self._slopes * self.probabilities[..., None, None]

    def curvature(self, change: Array) -> Array:
        """V, (J, W, rank), such that the Hessian is −VVᵀ in variables that move u by ``change`` (S, G, J, W)."""
        points, centres, products = self._local
        _, shares, pairs, diagonal = self.expansion
        size = shares.shape[-1]
        first, second = _entries(size)
        of_criterion = np.concatenate(
            [
                products[..., :size] @ diagonal.mT[..., None, :, :],
                products[..., size:] * np.sqrt(2 * pairs[..., None, None, first[size:], second[size:]]),
            ],
            -1,
        )
        weighted = change * np.sqrt(self.probabilities)[..., None, None, None]
        parts = [np.einsum("...sgjw,...sgjr->...jwsr", weighted, of_criterion)]
        if self.objective.blocks.r.any():
            parts.append(
                np.einsum("...sgjw,...sgjbr->...jwsgbr", weighted, self._of_person_effect(points, centres))
            )
        if self._bends is not None:
            slopes = np.einsum("...sgjw,...sgj->...jws", change, self._slopes)
            bends = self._bends[..., None, None, :]
            mean = (slopes * bends).sum(-1, keepdims=True) / (bends.sum(-1, keepdims=True) + 1e-300)
            parts.append((slopes - mean) * np.sqrt(bends))
        shape = (*points.shape[:-4], *change.shape[-2:], -1)
        return _narrowed(np.concatenate([part.reshape(shape) for part in parts], -1))

    def _of_person_effect(self, points: Array, centres: Array) -> Array:
        """M itself is concave in u, by one rank-one term for each block, (S, G, J, B, p)."""
        blocks = self.objective.blocks
        strength, last = 2 * blocks.r * blocks.block_weights / self._after, blocks.last_visits
        if len(last) > _MOST_CURVATURE_BLOCKS:
            starts = (len(last) * np.linspace(0, 1, _MOST_CURVATURE_BLOCKS, endpoint=False)).astype(int)
            ends = np.append(starts[1:], len(last)) - 1
            strength, last, centres = np.add.reduceat(strength, starts, -1), last[ends], centres[..., ends, :]
        scale = np.sqrt(strength[..., None] * self.expansion.shares[..., None, None, :])
        terms = (points[..., None, :] - centres[..., None, :, :]) * scale[..., None, :, :]
        if last[0] < points.shape[-2] - 1:
            terms *= (np.arange(points.shape[-2])[:, None] <= last)[..., None]
        return terms

    def tangent_plane(self) -> tuple[Array, Array, Array]:
        """The parts of a witness that touches the objective here: X, the centres and the probabilities."""
        width = self.objective.matrix.shape[-2]
        factor = (self.basis * np.sqrt(self.expansion.shares)[..., None, :])[..., :width]
        factor = factor * ~self.objective.unused[..., None]
        return (
            factor,
            self._centres @ factor[..., None, :, :],
            self.probabilities + np.zeros(factor.shape[:-2]),
        )


@cache
def _entries(size: int) -> tuple[Array, Array]:
    above, right = np.triu_indices(size, 1)
    return np.concatenate([np.arange(size), above]), np.concatenate([np.arange(size), right])


def _narrowed(factor: Array) -> Array:
    """The same VVᵀ from no more columns than there are variables."""
    *batch, times, width, rank = factor.shape
    if rank <= max(times * width, 24):
        return factor
    flat = factor.reshape(*batch, times * width, rank)
    return np.linalg.qr(flat.mT, mode="r").mT.reshape(*batch, times, width, -1)
