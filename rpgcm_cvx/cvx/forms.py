"""An objective in cones: its scenarios' criteria, and their mean or their minimum."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from scipy import sparse

from rpgcm_cvx.checks import Array
from rpgcm_cvx.cvx.bounds import Bounds
from rpgcm_cvx.cvx.cones import ConstraintList, logarithm
from rpgcm_cvx.cvx.criteria import criterion_form, joined
from rpgcm_cvx.cvx.regression import regression_of
from rpgcm_cvx.objective.objective import Objective


class ObjectiveForm:
    """The objective at the weights x/J. Its ties to x are appended to ``constraints``."""

    def __init__(
        self, objective: Objective, x: cp.Expression, constraints: ConstraintList, compact: bool = False
    ) -> None:
        self._objective, self._constraints = objective, constraints
        self._factors: list[tuple[Array, Array, Callable[[], Array]]] = []
        ratios = []
        for index, unused in enumerate(objective.unused):
            regression = regression_of(
                objective.model.select(slice(index, index + 1)), ~unused, x, constraints
            )
            matrix = objective.matrix[index][:, ~unused]
            matrices = (matrix[matrix.any(-1)] @ regression.change)[None]
            form = criterion_form(objective.criterion, matrices, Bounds(regression, constraints, compact))
            ratios.append(form.ratios)
            self._factors.append(
                (np.array([index]), np.eye(len(unused))[:, ~unused] @ regression.change, form.factors)
            )
        self._ratios = joined(ratios)
        probabilities = objective.probabilities
        self._terms = sparse.csr_array(
            sparse.eye_array(len(ratios)) if probabilities is None else probabilities[None]
        )
        self._at_equal_split = self._terms @ objective.by_entry(np.full(x.size, 1 / x.size))
        #: The objective at the equal split.
        self.origin = float(self._at_equal_split.min())

    def efficiency(self) -> cp.Expression:
        """exp(objective − origin)."""
        if self._terms.nnz == 1 == self._ratios.size:
            return self._ratios[0]
        least = cp.Variable(1)
        self._require(self._terms, cp.multiply(np.exp(self.origin - self._at_equal_split), least))
        return least[0]

    def log_efficiency(self) -> cp.Expression:
        """objective − origin."""
        if self._terms.shape[0] > 1:
            values, shares = self.efficiency().flatten("C"), np.ones(1)
        else:
            values, shares = self._ratios[self._terms.indices], self._terms.data
        return shares @ logarithm(values, cp.Constant(np.ones(len(shares))), self._constraints)

    def _require(self, terms: sparse.csr_array, lower: cp.Expression) -> None:
        """Each term's weighted geometric mean of the ratios is at least t: Σ weight · t·log(ratio/t) ≥ 0."""
        counts = np.diff(terms.indptr)
        single, several = np.flatnonzero(counts == 1), np.flatnonzero(counts > 1)
        if len(single):
            self._constraints.append(lower[single] <= self._ratios[terms[single].indices])
        if len(several):
            means = terms[several].tocoo()
            logs = logarithm(self._ratios[means.col], lower[several[means.row]], self._constraints)
            self._constraints.append(
                sparse.csr_array((means.data, (means.row, np.arange(means.nnz)))) @ logs >= 0
            )

    def factors(self) -> Array:
        """After a solve, the witness's X from the duals, (S, p, s). Each tr(XᵀMX) is the price of log φ."""
        found = np.zeros(self._objective.matrix.mT.shape)
        for entries, change, read in self._factors:
            factors = change @ read()
            found[entries, :, : factors.shape[-1]] = factors
        return found
