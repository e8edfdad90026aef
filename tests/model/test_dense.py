"""Predictions by one Cholesky factor, against the full covariance matrix and the running regressions."""

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.model import dense
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.objective.derivatives import Derivatives
from rpgcm_cvx.proof.certificate import problem_of
from tests import oracles
from tests.studies import paper
from tests.sweeps import check_plan


def own_matrix(count, items=6, **variation):
    times, leaving = np.linspace(0, 6, count), np.linspace(1, 0.5, count)
    matrix = 0.3 * np.exp(-np.abs(times - times[:, None]))
    groups = [rp.Group(0.4, retention=leaving), rp.Group(0.6)]
    return paper(times, items=items, groups=groups, variation=rp.Variation(covariance=matrix, **variation))


@pytest.mark.parametrize("variation", [{}, {"half_life": 2, "slope_sd": 0.1}])
def test_both_ways_give_the_same_value_gradient_and_curvature(variation, monkeypatch):
    study, rng = own_matrix(7, **variation), np.random.default_rng(0)
    objective = problem_of(rp.optimal_design(study, "A", solver="newton")).objective
    weights = rng.dirichlet(np.ones(7), 2) * [1, 1, 0, 1, 1, 1, 1]
    u = objective.model.u(weights)

    def derivatives():
        here, root = Derivatives(objective, u), Prediction(objective.model, u).effects_root
        columns, chains = here.curvature(np.ones((*u.shape, 1)))
        assert chains is None
        return here.value, here.gradient, columns[:, :, 0] @ columns[:, :, 0].mT, root @ root.mT

    expected = derivatives()
    monkeypatch.setattr(dense, "_MANY_COLUMNS", 1)
    assert dense.is_dense(objective.model)
    for found, wanted in zip(derivatives(), expected, strict=True):
        assert found == pytest.approx(wanted, rel=1e-8, abs=1e-11)


def test_a_search_by_that_factor_equals_enumeration(monkeypatch):
    monkeypatch.setattr(dense, "_MANY_COLUMNS", 1)
    assert rp.verify(check_plan(own_matrix(7), "D", rp.Constraints(max_times=3)))


def test_forty_times_have_the_value_of_the_full_matrix():
    study = own_matrix(40)
    design = rp.optimal_design(study, solver="newton")
    assert dense.is_dense(problem_of(design).objective.model) and design.certificate.optimal
    assert design.value / 3 == pytest.approx(oracles.log_phi(study, "D", design.weights), abs=1e-10)
