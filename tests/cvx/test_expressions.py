from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx import cvx
from tests import oracles
from tests.studies import paper, two_arms

WEIGHTS = np.arange(7, 0, -1) / 28
DAYS = rp.Study(rp.Polynomial([5, 0.002, -1e-5]), times=np.arange(7) * 60, items=60, tau=0.2, rho=0.6)


def maximum(expression, constraints):
    return cp.Problem(cp.Maximize(expression), constraints).solve(solver="CLARABEL")


@pytest.mark.parametrize("study", [paper(), paper(rho=1), paper(tau=1e-9), paper(tau=5e-4), two_arms(), DAYS])
def test_u_is_concave_and_has_the_right_value(study):
    w = cp.Variable(7, value=WEIGHTS)
    u = cvx.u(study, w)
    assert u.is_concave()
    assert u.value == pytest.approx(study.u(WEIGHTS), rel=1e-12)
    relative = cp.multiply(u, 1 / study.u(WEIGHTS))
    assert maximum(cp.min(relative), [w == WEIGHTS]) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("study", [paper(), paper(rho=0), paper(tau=0), two_arms()])
def test_the_information_bound_is_tight(study):
    w = cp.Variable(7)
    matrix, ties = cvx.information(study, w)
    best = maximum(cp.log_det(matrix), [*ties, w == WEIGHTS])
    assert best == pytest.approx(np.linalg.slogdet(study.information(WEIGHTS))[1], abs=1e-5)
    assert matrix.value == pytest.approx(study.information(WEIGHTS), rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("study", [paper(), DAYS, rp.Bayesian([paper(rho=1), paper(beta=(1, 2, 0.4))])])
@pytest.mark.parametrize("criterion", ["D", "A", "E", rp.IMSE("mean"), rp.Ds([1, 2]), rp.Contrast([0, 1, 1])])
def test_each_criterion_at_fixed_weights(study, criterion):
    w, other = cp.Variable(7), WEIGHTS[::-1]
    level, ties = cvx.log_efficiency(study, w, criterion, relative_to=other)
    expected = np.subtract(*oracles.objective(study, criterion, None, np.array([WEIGHTS, other])))
    assert maximum(level, [*ties, w == WEIGHTS]) == pytest.approx(expected, abs=1e-6)


def test_maximin_takes_its_optima_from_a_design():
    robust, w = rp.Maximin([paper(), replace(paper(), rho=1)]), cp.Variable(7)
    level, ties = cvx.log_efficiency(robust, w, relative_to=rp.optimal_design(robust))
    assert maximum(level, [*ties, cp.sum(w) == 1]) == pytest.approx(0, abs=1e-6)
    with pytest.raises(rp.InputError, match="relative_to: a Maximin"):
        cvx.log_efficiency(robust, w)


@pytest.mark.parametrize("weights", [cp.Variable(6), WEIGHTS, cp.square(cp.Variable(7))])
def test_the_weights_must_be_an_affine_expression(weights):
    with pytest.raises(rp.InputError, match=r"weights: .* cvxpy.Variable\(7\)"):
        cvx.log_efficiency(paper(), weights)


def test_the_information_can_be_rescaled_for_time_in_days():
    w = cp.Variable(7)
    matrix, ties = cvx.information(DAYS, w)
    change = np.linalg.inv(np.linalg.cholesky(DAYS.information(np.full(7, 1 / 7))))
    maximum(cp.log_det(change @ matrix @ change.T), [*ties, cp.sum(w) == 1])
    assert rp.efficiency(DAYS, w.value) > 1 - 1e-6
