"""The conic forms, as users meet them: in their own weights and the original parameters."""

from __future__ import annotations

from dataclasses import replace

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.cvx.bounds import Bounds
from rpgcm_cvx.cvx.cones import ConstraintList, Share
from rpgcm_cvx.cvx.forms import ObjectiveForm
from rpgcm_cvx.cvx.references import measured_objective
from rpgcm_cvx.cvx.regression import regression_of
from rpgcm_cvx.model.information import Model
from rpgcm_cvx.model.study import Study, group_index, groups_of, model_of, retention_of
from rpgcm_cvx.objective.problem import build_problem
from rpgcm_cvx.problem.criteria import D
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy, scenarios_of
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

#: Below this β, dividing by it would magnify a solver's error.
_NEARLY_LINEAR = 1e-2


def u(study: Study, weights: cp.Expression) -> cp.Expression:
    """u_j(w_j) = μ_j w_j / (φ + bμ_j w_j), where the paper's model has φ = 1 and b = (1 − ρ)nτ.

    Parameters
    ----------
    study
        One study, without scenarios.
    weights
        An affine expression with a weight for each time.

    Returns
    -------
    cvxpy.Expression
        Concave, with the value of ``study.u``; with groups, a row for each.

    Raises
    ------
    InputError
        If the weights are not affine or have another shape.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from rpgcm_cvx import Polynomial, Study
    >>> study = Study(Polynomial([0]), times=[0, 1], items=4, tau=1, rho=0.5)
    >>> w = cp.Variable(2, value=[0.5, 0.5])
    >>> u(study, w).is_concave(), u(study, w).value.round(6)
    (True, array([0.25, 0.25]))
    """
    model, x = model_of(_one_study(study)), _scaled_weights(study, weights)
    even = model.u(np.full(x.size, 1 / x.size))[0]
    rows = [
        cp.multiply(size, _harmonic(k / x.size, x)) for size, k in zip(even, model.saturation[0], strict=True)
    ]
    return cp.vstack(rows) if study.groups else rows[0]


def information(
    study: Study, weights: cp.Expression, *, share: Share = 1, group: int | str | None = None
) -> tuple[cp.Expression, ConstraintList]:
    """An affine matrix M, and constraints that hold if and only if M ⪯ M_Q(weights) and the weights are ≥ 0.

    Any objective or constraint that never prefers less information may use M in place of M_Q.
    M is in the study's own parameters. If those are badly scaled, use Tᵀ·M·T as ``docs/cvxpy.md`` shows.

    Parameters
    ----------
    study
        One study, without scenarios.
    weights
        An affine expression v with an entry for each time.
    share
        An affine expression a, for a cohort that has this share of the persons and the weights v/a. The
        bound is then a·M_Q(v/a), which is concave in v and a together. Cohorts' matrices add up.
    group
        A group's index or name, if all these persons are in it. By default they have the study's shares.

    Returns
    -------
    tuple
        M, and the list of constraints.

    Raises
    ------
    InputError
        If the weights or the share are not affine or have another shape, or the group is unknown.
    IdentifiabilityError
        If the whole study cannot estimate all parameters.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from rpgcm_cvx import Polynomial, Study
    >>> line = Study(Polynomial([0, 0]), times=[-1, 0, 1], items=10, tau=0, rho=0)
    >>> w = cp.Variable(3)
    >>> M, ties = information(line, w)
    >>> _ = cp.Problem(cp.Maximize(cp.log_det(M)), [*ties, cp.sum(w) == 1]).solve(solver="CLARABEL")
    >>> abs(w.value.round(3))
    array([0.5, 0. , 0.5])
    """
    basis, x = build_problem(_one_study(study), D(), None).basis, _scaled_weights(study, weights)
    size = len(study.curve.beta)
    scaled = cp.Variable((size, size), symmetric=True)
    share = _checked_share(share)
    constraints: ConstraintList = [x >= 0, *([share >= 0] if isinstance(share, cp.Expression) else [])]
    model = basis.model if group is None else _only(basis.model, study, group)
    # One group alone may say nothing of some parameters. The whole study has unit information in this basis.
    regression = regression_of(model, np.ones(size, bool), x, constraints, share, float(group is not None))
    Bounds(regression, constraints).information(scaled)
    back = np.linalg.solve(regression.change, np.linalg.inv(basis.apply(np.eye(size)[None])[0]))
    return cp.symmetric_wrap(back.T @ scaled @ back), constraints


def efficiency(
    study: AnyStudy,
    weights: cp.Expression,
    criterion: Criterion | str = "D",
    *,
    relative_to: Design | Plan | ArrayLike | None = None,
) -> tuple[cp.Expression, ConstraintList]:
    """A concave expression for φ(weights) / φ(relative_to), and the constraints that tie it down.

    Maximise it, or bound it from below. Its largest value under those constraints is the efficiency; where
    nothing pushes it up, a solver may leave it lower. Every criterion but E needs second-order cones only,
    so the weights may be whole numbers of items over their total.

    Parameters
    ----------
    study, criterion
        As for ``optimal_design``.
    weights
        An affine expression with a weight for each time.
    relative_to
        A ``Design``, a ``Plan`` or weights; an equal split by default. A ``Maximin`` needs its own optimal
        ``Design``, which holds the optimum of each scenario. A ``Worst`` takes its parts' optima from such a
        design too, and otherwise finds them, without constraints.

    Returns
    -------
    tuple
        The expression, and the list of constraints.

    Raises
    ------
    InputError
        If the weights are not affine or have another shape, or ``relative_to`` cannot serve.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from rpgcm_cvx import Polynomial, Study
    >>> parabola = Study(Polynomial([0, 0, 0]), times=[-1, 0, 1], items=10, tau=0, rho=0)
    >>> w = cp.Variable(3)
    >>> gain, ties = efficiency(parabola, w, "A")
    >>> best = cp.Problem(cp.Maximize(gain), [*ties, cp.sum(w) == 1]).solve(solver="CLARABEL")
    >>> print(w.value.round(3), round(best, 3))
    [0.25 0.5  0.25] 1.125
    """
    form, reference, constraints = _form(study, weights, criterion, relative_to)
    return float(np.exp(form.origin - reference)) * form.efficiency(), constraints


def log_efficiency(
    study: AnyStudy,
    weights: cp.Expression,
    criterion: Criterion | str = "D",
    *,
    relative_to: Design | Plan | ArrayLike | None = None,
) -> tuple[cp.Expression, ConstraintList]:
    """The logarithm of ``efficiency``, in the same cones.

    A weighted sum of these is a weighted geometric mean of efficiencies. Solvers fail far more often on
    ``cvxpy.log`` of an efficiency, which needs the exponential cone.

    Parameters
    ----------
    study, weights, criterion, relative_to
        As for ``efficiency``.

    Returns
    -------
    tuple
        The expression, and the list of constraints.

    Raises
    ------
    InputError
        If the weights are not affine or have another shape, or ``relative_to`` cannot serve.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from rpgcm_cvx import Polynomial, Study
    >>> parabola = Study(Polynomial([0, 0, 0]), times=[-1, 0, 1], items=10, tau=0, rho=0)
    >>> w = cp.Variable(3)
    >>> gain, ties = log_efficiency(parabola, w, "A")
    >>> print(round(cp.Problem(cp.Maximize(gain), [*ties, cp.sum(w) == 1]).solve(solver="CLARABEL"), 3))
    0.118
    """
    form, reference, constraints = _form(study, weights, criterion, relative_to)
    return form.log_efficiency() + (form.origin - reference), constraints


def _form(
    study: AnyStudy,
    weights: cp.Expression,
    criterion: Criterion | str,
    relative_to: Design | Plan | ArrayLike | None,
) -> tuple[ObjectiveForm, float, ConstraintList]:
    """The objective in cones, its value at ``relative_to``, and the constraints so far."""
    problem, x = build_problem(study, criterion, None), _scaled_weights(study, weights)
    yardstick = _yardstick(study.times, relative_to)
    objective = measured_objective(problem, relative_to)
    reference = float(objective(yardstick))
    if not np.isfinite(reference):
        raise InputError(
            "relative_to", "these weights cannot estimate what the criterion asks for. Give others."
        )
    constraints: ConstraintList = [x >= 0]
    return ObjectiveForm.of_weights(objective, x, constraints), reference, constraints


def _yardstick(times: Array, relative_to: Design | Plan | ArrayLike | None) -> Array:
    """The weights that an efficiency is measured against."""
    if relative_to is None:
        return np.full(len(times), 1 / len(times))
    if isinstance(relative_to, Design | Plan):
        if not np.array_equal(relative_to.study.times, times):
            raise InputError("relative_to", "it was made for other times. Give one for this study's times.")
        return relative_to.weights
    try:
        return checks.design_weights(relative_to, times)
    except InputError as error:
        raise InputError("relative_to", f"as weights, {error.problem}") from None


def _harmonic(k: Array, x: cp.Expression) -> cp.Expression:
    """x / (α + βx) with α = 1/(1 + k) and β = 1 − α: the weighted harmonic mean of x and 1.

    It equals (1 − α/(α + βx)) / β, and also (x − βx²/(α + βx)) / α, which stays accurate for small β.
    """
    if not k.any():
        return x
    alpha, beta = 1 / (1 + k), k / (1 + k)
    curved = beta >= _NEARLY_LINEAR
    inverse = np.where(curved, 1 / np.maximum(beta, _NEARLY_LINEAR), 0)
    denominator = alpha + cp.multiply(beta, x)
    y = inverse - cp.multiply(alpha * inverse, cp.inv_pos(denominator))
    if curved.all():
        return y
    squares = cp.hstack([0 if curved[j] else cp.quad_over_lin(x[j], denominator[j]) for j in range(len(k))])
    return y + cp.multiply(~curved / alpha, x) - cp.multiply(~curved * k, squares)


def _checked_share(share: Share) -> Share:
    if not isinstance(share, cp.Expression):
        return checks.number("share", share, least=0)
    if share.size != 1 or not share.is_affine():
        raise InputError(
            "share", "it is not one affine expression. Give cvxpy.Variable(), or an entry of one."
        )
    return cp.sum(share)


def _only(model: Model, study: Study, group: int | str) -> Model:
    """The model if everyone were in this group."""
    index, presence = group_index("group", study, group), np.zeros_like(model.presence)
    presence[0, index] = retention_of(study, groups_of(study)[index])
    return replace(model, presence=presence)


def _one_study(study: Study) -> Study:
    if not isinstance(study, Study):
        raise InputError("study", f"got {checks.shown(study)}. Give one Study, such as one of the scenarios.")
    return study


def _scaled_weights(study: AnyStudy, weights: cp.Expression) -> cp.Expression:
    count = len(scenarios_of(study)[0].times)
    if not isinstance(weights, cp.Expression) or weights.shape != (count,) or not weights.is_affine():
        got = (
            f"{'an' if weights.is_affine() else 'a non-affine'} expression of shape {weights.shape}"
            if isinstance(weights, cp.Expression)
            else checks.shown(weights)
        )
        raise InputError(
            "weights", f"got {got}. Give cvxpy.Variable({count}), or an affine expression of that shape."
        )
    return count * weights
