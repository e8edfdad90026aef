"""Each method on its own, against the classical designs for polynomials and against SciPy's SLSQP."""

import numpy as np
import pytest
from scipy.optimize import minimize

import rpgcm_cvx as rp
from rpgcm_cvx.proof.certificate import own_evidence, problem_of
from rpgcm_cvx.solve.solver.active_set import newton_steps, warmed_up
from rpgcm_cvx.solve.solver.best_so_far import BestSoFar
from rpgcm_cvx.solve.solver.newton import follow_path, newton
from tests import oracles
from tests.studies import paper

#: With equal means and no variation between persons, this is ordinary quadratic regression on [−1, 1].
QUADRATIC = rp.Study(rp.Polynomial([0, 0, 0]), times=np.linspace(-1, 1, 5), items=10, tau=0, rho=0)
LIMITS = rp.Constraints(max_items=45, linear=[(np.arange(7.0), ">=", 260)])


def parts(*asked):
    problem = problem_of(rp.optimal_design(*asked, solver="newton"))
    return problem.objective, problem.region


def by_active_set(objective, region):
    return newton_steps(objective, region, warmed_up(objective, region.centre())).weights


def by_path(objective, region):
    return follow_path(objective, region, 1)[0][0]


@pytest.mark.parametrize(
    ("method", "criterion", "end"),
    [(by_active_set, "D", 1 / 3), (by_active_set, "A", 1 / 4), (by_path, "D", 1 / 3), (by_path, "E", 1 / 5)],
)
def test_the_classical_designs_for_a_parabola(method, criterion, end):
    assert method(*parts(QUADRATIC, criterion)) == pytest.approx([end, 0, 1 - 2 * end, 0, end], abs=1e-5)


@pytest.mark.parametrize("method", [by_active_set, by_path])
def test_limits_that_bind_give_the_weights_of_slsqp(method):
    rows = [
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        {"type": "ineq", "fun": lambda w: w @ np.arange(7) - 260 / 120},
    ]
    peer = minimize(
        lambda w: -float(oracles.log_phi(paper(), "D", w)),
        np.full(7, 1 / 7),
        method="SLSQP",
        bounds=[(1e-6, 45 / 120)] * 7,
        constraints=rows,
        tol=1e-14,
    )
    assert method(*parts(paper(), "D", LIMITS)) == pytest.approx(peer.x, abs=1e-4)


def test_the_best_weights_and_the_best_bound_may_come_from_different_steps():
    objective, region = parts(QUADRATIC)
    best, optimum = BestSoFar(objective, region), np.array([1, 0, 1, 0, 1]) / 3
    poor, good = (own_evidence(objective, x, np.zeros(1)) for x in (region.centre(), optimum))
    assert not best.offer(type(good)(region.centre(), good.anchor, good.witness))
    assert best.offer(type(good)(optimum, poor.anchor, poor.witness))
    assert best.answer().evidence.weights.tolist() == optimum.tolist()


@pytest.mark.parametrize("criterion", ["D", "E"])
def test_past_the_deadline_there_are_feasible_weights_with_a_true_bound(criterion):
    objective, region = parts(paper(), criterion, LIMITS)
    late, whole = BestSoFar(objective, region, deadline=0), BestSoFar(objective, region)
    assert not newton(late, region.centre()) and newton(whole, region.centre())
    assert region.holds(late.answer().evidence.weights)
    assert late.answer().score.log_phi < whole.answer().score.log_phi <= late.answer().bound
