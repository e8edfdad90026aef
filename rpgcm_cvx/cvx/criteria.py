"""The conic form of each family of criteria: φ(M_Q), relative to its value at the equal split."""

from collections.abc import Callable
from functools import singledispatch
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from rpgcm_cvx.cvx.bounds import Bounds
from rpgcm_cvx.cvx.cones import geometric_mean
from rpgcm_cvx.problem.families import Criterion, DeterminantCriterion, EigenvalueCriterion, TraceCriterion
from rpgcm_cvx.spec.checks import Array


class CriterionForm(NamedTuple):
    """The criterion for each of n matrices L."""

    ratios: cp.Expression  #: (n,)
    #: After a solve, each one's X from the duals, (n, p, s). tr(XᵀMX) is the price of log φ.
    factors: Callable[[], Array]


@singledispatch
def criterion_form(criterion: Criterion, matrices: Array, bounds: Bounds) -> CriterionForm:
    """The form for ``matrices`` (n, s, p), which are in the regression's basis."""
    raise NotImplementedError(f"{type(criterion).__name__} has no conic form")


@criterion_form.register
def _trace(criterion: TraceCriterion, matrices: Array, bounds: Bounds) -> CriterionForm:
    """1 / tr(L M⁻ Lᵀ) ≥ t if and only if some estimator of tL has a summed variance of at most t.

    The best estimator of tL has the variance t²·tr(L M⁻ Lᵀ). M may be singular.
    """
    count, width, size = matrices.shape
    matrices = matrices / np.linalg.norm(matrices, axis=(1, 2), keepdims=True)
    ratios = cp.Variable(count)
    owner = np.indices((width, count, size))[1].ravel()
    targets = sparse.csr_array((matrices.swapaxes(0, 1).ravel(), (np.arange(len(owner)), owner)))
    factors = bounds.variances(targets @ ratios, ratios)
    return CriterionForm(ratios, lambda: factors().transpose(1, 2, 0))


@criterion_form.register
def _determinant(criterion: DeterminantCriterion, matrices: Array, bounds: Bounds) -> CriterionForm:
    """det(L M⁻ Lᵀ)^(−1/s) is the largest geometric mean of the diagonal of a triangular T (s × s) such that
    each row of TL has an estimator whose variance is at most that row's diagonal entry.

    The best T is the inverse Cholesky factor of L M⁻ Lᵀ times its own diagonal (Sagnol and Harman, 2015).
    """
    count, width, size = matrices.shape
    directions = np.linalg.qr(matrices.mT)[0].mT
    row, column = np.triu_indices(width)
    triangles = cp.Variable(count * len(row))
    entry, cell, parameter = np.indices((count, len(row), size)).reshape(3, -1)
    places = ((entry * width + row[cell]) * size + parameter, entry * len(row) + cell)
    targets = sparse.csr_array((directions[entry, column[cell], parameter], places))
    diagonals = np.flatnonzero(np.tile(row == column, count))
    factors = bounds.variances(targets @ triangles, triangles[diagonals])
    means = [geometric_mean(triangles[each], bounds.constraints) for each in diagonals.reshape(count, width)]
    return CriterionForm(joined(means), lambda: factors().reshape(count, width, size).mT)


@criterion_form.register
def _eigenvalue(criterion: EigenvalueCriterion, matrices: Array, bounds: Bounds) -> CriterionForm:
    """L M⁻ Lᵀ ⪯ I/t if and only if t·LᵀL ⪯ M. This one needs the semidefinite cone."""
    count, width, size = matrices.shape
    matrices = matrices / np.linalg.norm(matrices, 2, axis=(1, 2), keepdims=True)
    ratios = cp.Variable(count)
    ties = [bounds.information(ratios[index] * (each.T @ each)) for index, each in enumerate(matrices)]

    def factors() -> Array:
        values, vectors = np.linalg.eigh([np.asarray(tie.dual_value)[:size, :size] for tie in ties])
        return (vectors * np.sqrt(np.maximum(values, 0))[:, None])[..., ::-1][..., :width]

    return CriterionForm(ratios, factors)


def joined(parts: list[cp.Expression]) -> cp.Expression:
    """One vector. cvxpy takes time for every node of an expression, so a single part is left as it is."""
    return parts[0] if len(parts) == 1 else cp.hstack(parts)
