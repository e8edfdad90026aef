"""Bounds on a regression's variances and on its information, in second-order or semidefinite cones."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from scipy import sparse

from rpgcm_cvx.cvx.cones import ConstraintList
from rpgcm_cvx.cvx.regression import Regression
from rpgcm_cvx.cvx.size import MOST_NUISANCE
from rpgcm_cvx.spec.checks import Array

# The cost of a matrix inequality grows with the sixth power of its order. Past this, many small cones win.
_LARGEST_ORDER = 16
# The regression's own information divides by the spreads, so they must not be small.
_LEAST_SPREAD = 0.03
# Rows in each of many small matrix inequalities. Fewer are slow to compile, and more are slow to solve.
_ROWS_TOGETHER = 4


class Bounds:
    """Appends to ``constraints``. With ``compact``, variances too may use a semidefinite cone."""

    def __init__(self, regression: Regression, constraints: ConstraintList, compact: bool = False) -> None:
        self.regression, self.constraints, self._compact = regression, constraints, compact

    def variances(self, targets: cp.Expression, limits: cp.Expression) -> Callable[[], Array]:
        """Require that each of n sets of s targets can be estimated within its limit on the summed variance.

        ``targets`` is the flat form of (s, n, p). The result reads the witness's X (s, n, p) from the duals.
        """
        size = self.regression.design.shape[1]
        order = size + self.regression.nuisance.shape[0] + targets.size // size
        if self._compact and self._is_narrow and order <= _LARGEST_ORDER:
            return self._by_matrix(targets, limits, order)
        return self._by_rows(targets, limits)

    def information(self, lower: cp.Expression) -> cp.Constraint:
        """Require ``lower`` ⪯ M_Q. Returns the constraint whose dual starts with the witness's XXᵀ."""
        size = self.regression.design.shape[1]
        if self._is_narrow:
            embed = np.eye(size + self.regression.nuisance.shape[0], size)
            bordered = cp.reshape(self._bordered(len(embed)), (len(embed), len(embed)), order="C")
            bound = bordered - embed @ lower @ embed.T >> 0
        else:
            bound = self._information_by_rows() - lower >> 0
        self.constraints.append(bound)
        return bound

    def _information_by_rows(self) -> cp.Expression:
        """M_Q is the largest AᵀH + HᵀA − Hᵀdiag(d²/v)H with BH = 0, and that sum splits over the rows.

        A few rows at a time cost at most T, by [[diag(v), dH], [dHᵀ, T]] ⪰ 0. Each such inequality has one
        variable that holds its v, H and T, since cvxpy takes time for every node of an expression.
        """
        design, nuisance, spread, weights, _ = self.regression
        rows, size = design.shape
        upper, places, variables = np.array(np.triu_indices(size)), [], []
        for start in range(0, rows, _ROWS_TOGETHER):
            count = min(_ROWS_TOGETHER, rows - start)
            row, parameter = np.indices((count, size)).reshape(2, -1)
            cells = np.concatenate([[np.arange(count)] * 2, [row, count + parameter], count + upper], 1)
            kinds = np.repeat([0, 1, 2], [count, len(row), upper.shape[1]])
            scales = np.ones(len(kinds))
            scales[kinds == 1] = spread[start + row]
            variables.append(cp.Variable(len(kinds)))
            entries = _mirrored(cells[0], cells[1], count + size) * scales @ variables[-1]
            self.constraints.append(cp.reshape(entries, (count + size, count + size), order="C") >> 0)
            places.append(kinds)
        held, kinds = cp.hstack(variables), np.concatenate(places)
        own_weights, estimators, costs = (held[np.flatnonzero(kinds == kind)] for kind in range(3))
        estimators = cp.reshape(estimators, (rows, size), order="C")
        self.constraints += [own_weights == weights, nuisance @ estimators == 0]
        total = np.tile(_mirrored(upper[0], upper[1], size), len(variables)) / rows @ costs
        reached = design.T / rows**0.5 @ estimators
        return reached + reached.T - cp.reshape(total, (size, size), order="C")

    def _by_rows(self, targets: cp.Expression, limits: cp.Expression) -> Callable[[], Array]:
        """An unbiased estimator h for each target. Each row adds d²‖h‖²/v to a variance: a rotated cone.

        With the duals Λ of the targets and λ of the limits, X = Λ / 2√λ.
        """
        design, nuisance, spread, weights, _ = self.regression
        (rows, size), count = design.shape, limits.size
        width = targets.size // (count * size)
        # Times √N and N, these are of the order of the weights, so that each cone is well balanced.
        estimators, costs = cp.Variable(width * count * rows), cp.Variable(count * rows)
        unbiased = _repeated(design.T / rows**0.5, width * count) @ estimators == targets
        within = _repeated(np.full((1, rows), 1 / rows), count) @ costs <= limits
        if count > 1:
            weights = weights[np.tile(np.arange(rows), count)]
        parts = cp.hstack([weights - costs, cp.multiply(np.tile(2 * spread, width * count), estimators)])
        cones = cp.SOC(weights + costs, cp.reshape(parts, (width + 1, count * rows), order="C"))
        self.constraints += [unbiased, within, cones]
        if nuisance.shape[0]:
            self.constraints.append(_repeated(nuisance, width * count) @ estimators == 0)
        return lambda: np.reshape(unbiased.dual_value, (width, count, size)) / (2 * _root_prices(within))

    def _by_matrix(self, targets: cp.Expression, limits: cp.Expression, order: int) -> Callable[[], Array]:
        """The targets L have a covariance of at most C if and only if [[M, Lᵀ], [L, C]] ⪰ 0.

        That is one cone however many times there are. With Λ the dual of Lᵀ in it, X = Λ / √λ.
        """
        size, count = self.regression.design.shape[1], limits.size
        total = targets.size // size
        start = order - total
        (target, parameter), (row, column) = np.indices((total, size)).reshape(2, -1), np.triu_indices(total)
        covariance = cp.Variable(len(row))
        entries = self._bordered(order) + _mirrored(start + target, parameter, order) @ targets
        entries += _mirrored(start + row, start + column, order) @ covariance
        bound = cp.reshape(entries, (order, order), order="C") >> 0
        within = ((row == column) & (row % count == np.arange(count)[:, None])) @ covariance <= limits
        self.constraints += [bound, within]
        return lambda: (
            np.asarray(bound.dual_value)[start:, :size].reshape(-1, count, size) / _root_prices(within)
        )

    @property
    def _is_narrow(self) -> bool:
        return (
            self.regression.nuisance.shape[0] <= MOST_NUISANCE
            and self.regression.spread.min() >= _LEAST_SPREAD
        )

    def _bordered(self, order: int) -> cp.Expression:
        """The information on parameters and nuisance together, filled up to ``order`` and flat.

        It is linear in the weights, and M_Q is its Schur complement. So it can stand for M_Q in a matrix
        inequality whose other terms are zero on the nuisance.
        """
        design, nuisance, spread, weights, _ = self.regression
        columns = np.concatenate([design.T, nuisance.toarray()]) / spread
        columns = np.pad(columns, ((0, order - len(columns)), (0, 0)))
        return (columns[:, None] * columns).reshape(order * order, -1) @ weights


def _repeated(matrix: Array | sparse.csr_array, count: int) -> sparse.csr_array:
    return sparse.kron(sparse.eye_array(count), matrix, "csr")


def _mirrored(rows: Array, columns: Array, order: int) -> Array:
    """Puts a vector's entries at these places of a flat symmetric matrix."""
    places = np.zeros((order, order, len(rows)))
    places[rows, columns, np.arange(len(rows))] = places[columns, rows, np.arange(len(rows))] = 1
    return places.reshape(order * order, -1)


def _root_prices(limits: cp.Constraint) -> Array:
    return np.sqrt(np.maximum(np.reshape(limits.dual_value, (-1, 1)), 1e-300))
