import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import rpgcm_cvx as rp
from tests import oracles

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_best_d_design_that_keeps_90_percent_for_the_speed():
    names = runpy.run_path(EXAMPLES / "keep_contrast_efficiency.py")
    study, speed, weights = names["study"], names["speed"], names["w"].value
    assert rp.efficiency(study, weights, speed) == pytest.approx(0.9, abs=1e-6)

    def log_phi(criterion, weights):
        return oracles.log_phi(study, criterion, np.abs(weights))

    floor = np.log(0.9) + log_phi(speed, rp.optimal_design(study, speed).weights)
    constraints = [
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        {"type": "ineq", "fun": lambda w: log_phi(speed, w) - floor},
    ]
    start, bounds = np.full(13, 1 / 13), [(0, 1)] * 13
    peer = minimize(lambda w: -log_phi("D", w), start, bounds=bounds, constraints=constraints, tol=1e-12)
    assert log_phi("D", weights) == pytest.approx(-peer.fun, abs=1e-6)


def test_the_best_plan_under_a_rule_of_ones_own():
    pytest.importorskip("pyscipopt")
    names = runpy.run_path(EXAMPLES / "own_rule.py")
    study, (free, ruled) = names["study"], names["plans"].values()
    plans = oracles.all_plans(study)
    plans = plans[plans[:, 2] * plans[:, 3] == 0]
    assert free[2] * free[3] > 0
    assert ruled.tolist() == plans[oracles.log_phi(study, "D", plans / study.items).argmax()].tolist()


def test_the_trade_off_curve():
    names = runpy.run_path(EXAMPLES / "trade_off_curve.py")
    floors, on_speed, on_all = np.transpose(names["curve"])
    assert names["problem"].is_dcp(dpp=True)
    assert on_speed[1:] == pytest.approx(floors[1:], abs=1e-6)
    assert on_all[0] == pytest.approx(1, abs=1e-6)
    assert (np.diff(on_all) < 0).all()


def test_cohorts_with_free_shares_and_weights():
    names = runpy.run_path(EXAMPLES / "cohorts.py")
    study, shares, amounts = names["study"], names["shares"].value, names["amounts"].value
    total = 0
    for time in np.flatnonzero(shares > 1e-4) + 1:
        root = oracles.information_root(study, np.eye(7)[:, [0, time]] @ amounts[time - 1] / shares[time - 1])
        total += shares[time - 1] * root.T @ root
    assert names["total"].value == pytest.approx(total, rel=1e-3)
    assert 0.999 < names["judged"].certificate.efficiency_bound < 1
