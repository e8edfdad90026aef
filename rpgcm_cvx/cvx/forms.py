"""The conic forms of u, of the information and of the criteria, in the whitened basis.

Each function returns expressions in new variables and appends the constraints that tie them down.
"""

from functools import singledispatch

import cvxpy as cp
import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.model.information import Model
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.problem.families import Criterion, DeterminantCriterion, EigenvalueCriterion, TraceCriterion

ConstraintList = list[cp.Constraint]


def relative_u(saturation: Array, x: cp.Expression, constraints: ConstraintList) -> cp.Expression:
    """y ≤ u(w) / u(1/J), for x = Jw. Both are one at the equal split.

    With α = 1/(1 + bμ/J) and β = 1 − α, the bound is y ≤ x/(α + βx), the weighted harmonic mean of x and 1.
    That is the rotated cone (x − αy)(1 − βy) ≥ αβy². Where β = 0 the cone has no interior, and y = x.
    """
    k = saturation / len(saturation)
    if not k.any():
        return x
    alpha, beta = 1 / (1 + k), k / (1 + k)
    y = cp.Variable(len(k))
    left, right = x - cp.multiply(alpha, y), 1 - cp.multiply(beta, y)
    constraints.append(
        cp.SOC(left + right, cp.vstack([cp.multiply(2 * np.sqrt(alpha * beta), y), left - right]))
    )
    return y


def bound_information(
    model: Model, used: Array, x: cp.Expression, lower: cp.Expression, constraints: ConstraintList
) -> None:
    """Require ``lower`` ⪯ M_Q(x/J), for one scenario and its ``used`` parameters.

    A pattern's M_Q is the Schur complement of B(u) = Gᵀ diag(u) G + eeᵀ with G = [F, √r·1], so S ⪯ M_Q if and
    only if B(u) − diag(S, 0) ⪰ 0. The border is scaled and swept out of F at the equal split, which leaves
    the Schur complement as it is. The last constraint appended has the witness as its dual.
    """
    times = model.mean.shape[-1]
    even = model.u(np.full(times, 1 / times))
    there = Prediction(model, even)
    centres, after = model.r[..., None] ** 0.5 * there.effects[..., 0, :], there.effects_root[..., 0, 0] ** -2
    root_r, size = float(np.sqrt(model.r.item())), int(used.sum())
    order = size + (root_r > 0)
    shares = model.pattern_shares[0]
    single = np.count_nonzero(shares) == 1
    total: cp.Expression = -lower
    for group in np.flatnonzero(shares.any(-1)):
        y = relative_u(model.saturation[0, group], x, constraints)
        for pattern in np.flatnonzero(shares[group]):
            stop, centre = model.last_visits[pattern] + 1, centres[0, group, pattern, used]
            rows, fixed = model.gradient[0, group, :stop][:, used] - centre, np.zeros(order)
            if root_r > 0:
                border = 1 / np.sqrt(after[0, group, pattern])
                rows = np.column_stack([rows, np.full(stop, root_r * border)])
                fixed = np.append(-centre / root_r, border)
            scale = np.append(np.full(size, np.sqrt(shares[group, pattern])), 1)[:order]
            rows, fixed = rows * scale * np.sqrt(even[0, group, :stop, None]), fixed * scale
            outer = np.einsum("ja,jb->abj", rows, rows).reshape(order * order, stop)
            bordered = cp.reshape(outer @ y[:stop], (order, order), order="C") + np.outer(fixed, fixed)
            part = lower if single else cp.Variable((size, size), symmetric=True)
            embed = np.eye(order, size)
            constraints.append(bordered - embed @ part @ embed.T >> 0)
            total = total + part
    if not single:
        constraints.append(total >> 0)


@singledispatch
def criterion_form(
    criterion: Criterion, matrix: Array, constraints: ConstraintList
) -> tuple[cp.Expression, cp.Expression]:
    """A concave ``level`` and a matrix ``needed``: log φ(M) is the largest level with needed ⪯ M."""
    raise NotImplementedError(f"{type(criterion).__name__} has no conic form")


@criterion_form.register
def _determinant(
    criterion: DeterminantCriterion, matrix: Array, constraints: ConstraintList
) -> tuple[cp.Expression, cp.Expression]:
    """(L M⁻ Lᵀ)⁻¹ is the largest K with LᵀKL ⪯ M, also where M is singular."""
    precision = cp.Variable((len(matrix), len(matrix)), symmetric=True)
    return cp.log_det(precision) / len(matrix), matrix.T @ precision @ matrix


@criterion_form.register
def _eigenvalue(
    criterion: EigenvalueCriterion, matrix: Array, constraints: ConstraintList
) -> tuple[cp.Expression, cp.Expression]:
    """L M⁻ Lᵀ ⪯ I/t if and only if t·LᵀL ⪯ M."""
    norm = np.linalg.norm(matrix, 2) ** 2
    level = cp.Variable()
    return cp.log(level) - np.log(norm), level * (matrix.T @ matrix / norm)


@criterion_form.register
def _trace(
    criterion: TraceCriterion, matrix: Array, constraints: ConstraintList
) -> tuple[cp.Expression, cp.Expression]:
    """tr(L M⁻ Lᵀ) ≤ 1/t if and only if [[M, tLᵀ], [tL, Z]] ⪰ 0 for some Z with tr Z ≤ t.

    L is first turned into orthonormal rows and their weights, so that Z is of order one throughout.
    """
    _, values, directions = np.linalg.svd(matrix, full_matrices=False)
    kept = values > 1e-9 * values[0]
    variances, directions = values[kept] ** 2, directions[kept]
    if len(directions) == 1:
        return _eigenvalue(EigenvalueCriterion(), matrix, constraints)
    count, level = len(directions), cp.Variable()
    precision, covariance = (
        cp.Variable((count, count), symmetric=True),
        cp.Variable((count, count), symmetric=True),
    )
    constraints.append(
        cp.bmat([[precision, level * np.eye(count)], [level * np.eye(count), covariance]]) >> 0
    )
    constraints.append(cp.diag(covariance) @ (variances / variances.sum()) <= level)
    return cp.log(level) - np.log(variances.sum()), directions.T @ precision @ directions


def objective_form(
    objective: Objective, x: cp.Expression, constraints: ConstraintList
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The objective at x/J less its value at the equal split, and each scenario's information constraint."""
    times = objective.model.mean.shape[-1]
    even = float(objective(np.full(times, 1 / times)))
    levels, witnesses = [], []
    for index, unused in enumerate(objective.unused):
        matrix = objective.matrix[index][:, ~unused]
        level, needed = criterion_form(objective.criterion, matrix[matrix.any(-1)], constraints)
        bound_information(objective.model.select(slice(index, index + 1)), ~unused, x, needed, constraints)
        levels.append(level + (objective.offset[index] - even))
        witnesses.append(constraints[-1])
    if len(levels) == 1:
        return levels[0], witnesses
    if objective.probabilities is None:
        return cp.min(cp.hstack(levels)), witnesses
    return objective.probabilities @ cp.hstack(levels), witnesses
