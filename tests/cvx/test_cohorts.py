"""The shares of listed cohorts by cvxpy, beside those of the search."""

import itertools

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cvx.cohorts import solve_listed
from rpgcm_cvx.solve.whole.listing import listed_plans, with_dual_error

CURVE = rp.Study(rp.Plateau(6, 14, 2), times=range(6), items=4, tau=0.3, rho=0.9)
ARMS = [rp.Arm("placebo"), rp.Arm("low", 0.8), rp.Arm("high", 0.5, dropout=0.3)]
TRIAL = rp.Study(rp.Trend(4, 3), times=range(4), items=4, tau=0.5, rho=0.8, arms=ARMS)
TWICE = rp.Constraints(max_times=2, max_items=4)
MONEY = {"costs": rp.Costs(300, 150, 40), "budget": 100_000, "choose_schedules": True}
CASES = {
    "D": (CURVE, "D", {}),
    "A, a given total": (CURVE, "A", {"choose_total": False}),
    "a contrast": (CURVE, rp.Change(0, 5), {}),
    "G": (CURVE, "G", {}),
    "Bayesian": (rp.Bayesian.over(CURVE, {"halfway": (1, 4)}, points=3), "D", {}),
    "earlier persons": (CURVE, "D", {"earlier": [rp.Cohort([4, 0, 0, 0, 0, 4], 80)]}),
    "few persons": (CURVE, "D", {"most_persons": 90}),
    "given shares": (TRIAL, "D", {}),
    "least shares": (TRIAL, rp.Compare("low", "placebo"), {"choose_shares": True, "least_shares": 0.1}),
    "shares alone": (TRIAL, "A", {"choose_shares": True, "choose_schedules": False}),
    "a power": (CURVE, None, {"budget": None, "contrast": "speed"}),
}


def best(name):
    study, criterion, more = CASES[name]
    return rp.best_study(study, criterion, TWICE, **MONEY | more)


@pytest.mark.parametrize("name", CASES)
def test_the_duals_keep_to_the_equivalence_theorem(name):
    assert with_dual_error(best(name), "clarabel").approximate.certificate.dual_error < 1e-3


@pytest.mark.parametrize("name", ["D", "G", "Bayesian", "earlier persons", "few persons"])
def test_the_program_finds_the_value_that_the_search_proves(name):
    found = best(name).approximate
    plans = listed_plans(found._whole.plans)
    answer = solve_listed(found._whole, np.zeros(len(plans), int), plans, 100_000, "clarabel")
    cohorts = [
        rp.Cohort(plan, x * (1 - 1e-7)) for plan, x in zip(plans, answer.persons, strict=True) if x > 1e-5
    ]
    study, criterion, more = CASES[name]
    certified = rp.as_study_plan(study, cohorts, criterion, TWICE, **MONEY | more)
    assert certified.certificate.efficiency_bound > 1 - 1e-5
    # The check can fail: money for the worst candidate breaks the theorem.
    assert answer.dual_error(np.eye(len(plans))[answer.excess.argmin()]) > 0.1


def test_the_list_holds_every_allowed_plan_or_none():
    every = [plan for plan in itertools.product(range(5), repeat=6) if 0 < np.count_nonzero(plan) <= 2]
    assert sorted(map(tuple, listed_plans(best("D")._whole.plans).tolist())) == every
    unlimited = rp.best_study(CURVE, "D", rp.Constraints(max_times=2), **MONEY)
    assert with_dual_error(unlimited, "clarabel").approximate.certificate.dual_error is None
