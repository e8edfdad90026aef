"""Semiseparable matrices, which hold the Hessian under fading or dropout in memory linear in J."""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.model.fading import recurrence
from rpgcm_cvx.spec.checks import Array

#: Added to the diagonal of a correlation matrix, so that round-off cannot stop its Cholesky factorisation.
_JITTER = 1e-10
#: Products of carries below exp(−this) are nothing, and their logarithms must stay finite.
_FADED = 60.0


class Semiseparable(NamedTuple):
    """A symmetric matrix H, a sum over C chains of T terms each. For variables i ≤ j, a term has the entry

    left[i] · carry[i] ⋯ carry[j − 1] · right[j].
    """

    left: Array  #: (C, variables, T)
    right: Array  #: (C, variables, T)
    carry: Array  #: (C, variables)

    def times(self, vector: Array) -> Array:
        """H · vector."""
        vector = vector[..., None, :, None]
        up_to = recurrence(np.roll(self.carry, 1, -1)[..., None], self.left * vector)
        from_on = recurrence(self.carry[..., ::-1, None], (self.right * vector)[..., ::-1, :])[..., ::-1, :]
        return (self.right * up_to + self.left * (from_on - self.right * vector)).sum((-3, -1))

    def log_carries(self) -> Array:
        """For each variable and one past the last, the log of the carries before it, (C, variables + 1)."""
        logs = np.zeros((*self.carry.shape[:-1], self.carry.shape[-1] + 1))
        logs[..., 1:] = np.log(np.maximum(self.carry, np.exp(-_FADED))).cumsum(-1)
        return logs

    def matrix(self) -> Array:
        """H in full."""
        logs = self.log_carries()[..., :-1]
        upper = np.triu(
            (self.left @ self.right.mT * np.exp(-np.abs(logs[..., None] - logs[..., None, :]))).sum(-3)
        )
        return upper + np.triu(upper, 1).mT

    def root(self) -> Array:
        """R with RRᵀ = H, which for few variables is the quicker form."""
        matrices = np.nan_to_num(self.matrix(), posinf=0, neginf=0)
        sizes = np.sqrt(np.maximum(matrices.diagonal(0, -2, -1), 1e-280))[..., None]
        correlations = matrices / sizes / sizes.mT
        np.einsum("...ii->...i", correlations)[...] = 1 + _JITTER
        try:
            return sizes * np.linalg.cholesky(correlations)
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(np.clip(correlations, -1, 1))
            return sizes * vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
