import os
import signal
from dataclasses import replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.messages import settings_in
from tests import oracles
from tests.studies import paper, small_problem, two_arms
from tests.sweeps import check_plan

QUARTIC = rp.Study(
    rp.Polynomial([0, 0.3, -0.02, 0, 0]), times=np.linspace(0, 6, 40), items=8, tau=0.2, rho=0.8
)


def test_the_papers_study():
    plan = rp.exact_design(paper())
    assert plan.items.tolist() == [55, 23, 11, 5, 7, 9, 10]
    assert plan.certificate.optimal
    assert plan.value == pytest.approx(np.linalg.slogdet(oracles.full_information(paper(), plan.items))[1])
    assert plan.value < plan.approximate.value


@pytest.mark.parametrize("batch", [0, 1, *(pytest.param(x, marks=pytest.mark.slow) for x in range(2, 10))])
def test_equals_full_enumeration(batch):
    plans = [check_plan(*small_problem(seed)) for seed in range(15 * batch, 15 * batch + 15)]
    assert any(plans)


def test_equalities_that_pin_one_singular_plan():
    limits = rp.Constraints(linear=[([0.92, 0.27], "==", 0.54), ([-0.12, -0.18], "==", -0.36)])
    study = rp.Study(rp.Unstructured([3.7, 3.6]), times=[0, 365], items=2, tau=0.026, rho=0)
    assert check_plan(rp.Maximin([study, replace(study, tau=0.04)]), rp.Contrast([0, 1]), limits)


@pytest.mark.parametrize("seed", [2435, 2810, 2862, 3174, 4168, 6190, 6592])
def test_random_constraints_that_leave_no_room(seed):
    design = check_plan(*small_problem(seed)).approximate
    assert (design.certificate.optimal, design.notes) == (True, ())


@pytest.mark.parametrize("kind", [rp.Bayesian, rp.Maximin])
@pytest.mark.parametrize("criterion", ["D", "E", rp.Contrast([0, 0, 0, 1])])
def test_robust_plans_for_a_trial_equal_full_enumeration(kind, criterion):
    study = replace(two_arms(), items=9)
    studies = [replace(study, curve=study.curve.with_beta({"speed": speed})) for speed in (0.3, 2)]
    assert check_plan(kind(studies), criterion, rp.Constraints(max_times=4))


@pytest.mark.parametrize(
    ("count", "changes", "constraints"),
    [
        (50, {"items": 7, "tau": 0}, None),
        (50, {"items": 20, "tau": 0.2, "rho": 1}, None),
        (365, {"items": 1000, "tau": 0.3, "rho": 0.7}, None),
        (24, {"tau": 0.3, "rho": 0.7}, rp.Constraints(max_times=6)),
        (365, {"items": 2000}, rp.Constraints(max_times=6)),
        (40, {"items": 53}, rp.Constraints(min_items_if_used=4)),
        (7, {"items": 100_000}, None),
    ],
)
def test_large_and_hard_cases_are_proven(count, changes, constraints):
    study = paper(np.linspace(0, 6, count), **changes)
    plan = rp.exact_design(study, "D", constraints, time_limit=None)
    assert plan.certificate.optimal
    assert oracles.keeps_to(constraints, plan.items)
    assert plan.value >= rp.round_design(plan.approximate).value


def test_a_singular_plan():
    study = rp.Study(rp.Polynomial([1, 0.2, -0.02]), times=range(5), items=2, tau=1, rho=1)
    plan = rp.exact_design(study, rp.Contrast([1, 2, 4]))
    assert (plan.items.tolist(), plan.certificate.optimal, len(plan.inestimable)) == (
        [0, 0, 2, 0, 0],
        True,
        3,
    )


def test_ties_fall_the_same_way_every_time():
    study = rp.Study(rp.Polynomial([0, 0, 0]), times=np.linspace(-1, 1, 9), items=7, tau=0, rho=0)
    plans = {
        tuple(rp.exact_design(study, solver=solver).items) for solver in ["newton", "clarabel", "scs"] * 2
    }
    assert len(plans) == 1


def assert_unproven_but_true(plan, why):
    assert not plan.certificate.optimal
    assert why in plan.notes[0]
    assert (
        0.5 < plan.certificate.efficiency_bound <= np.exp((plan.value - rp.exact_design(QUARTIC).value) / 5)
    )
    assert rp.verify(plan)


def test_the_time_limit_gives_the_best_plan_so_far():
    assert_unproven_but_true(rp.exact_design(QUARTIC, time_limit=0), "time limit")


def test_a_proof_that_could_not_be_saved_stops_the_search(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(limits, "PROOF_SIZE", 100)
        plan = rp.exact_design(QUARTIC)
    assert_unproven_but_true(plan, "too large")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_gives_the_best_plan_so_far(monkeypatch):
    monkeypatch.setattr("rpgcm_cvx.solve.exact.running._SECONDS_BETWEEN_REPORTS", -1)
    reports = []

    def interrupt(progress):
        reports.append(progress)
        if len(reports) == 3:
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    plan = rp.exact_design(QUARTIC, progress=interrupt)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert reports[-1].efficiency_bound == pytest.approx(plan.certificate.efficiency_bound)
    assert_unproven_but_true(plan, "interrupted")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_after_the_search_does_not_lose_the_plan(monkeypatch):
    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return None, None

    monkeypatch.setattr("rpgcm_cvx.solve.exact.design.worst_case", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    assert rp.exact_design(paper()).certificate.optimal
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize(
    ("items", "constraints", "message"),
    [
        (2, {}, "items: 2 are too few: .* at least 3 times. Use at least 3 items"),
        (20, {"block_size": 10}, "items: 20 are too few: .* Use at least 30 items"),
        (120, {"block_size": 7}, "block_size: 120 items .* Use 119 or 126 items"),
        (120, {"max_times": 2}, "max_times: .* Use max_times = 3"),
        (
            120,
            {"max_times": 3, "max_items": 30, "block_size": 2},
            "meets max_items, max_times together.* use max_items = 40, or max_times = 4",
        ),
        (
            120,
            {"min_items": 1, "min_items_if_used": 18},
            "min_items, min_items_if_used together.* min_items_if_used = 17, or 126 items",
        ),
        (120, {"linear": [([2, 2, 2, 0, 0, 0, 0], "==", 61, "minutes")]}, "meets minutes. Ease or remove it"),
    ],
)
def test_impossible_plans_say_why_and_what_would_work(items, constraints, message):
    with pytest.raises(rp.InputError, match=message):
        rp.exact_design(paper(items=items), "D", rp.Constraints(**constraints))


@pytest.mark.parametrize(
    ("items", "limits"),
    [
        (20, {"min_items_if_used": 30}),
        (20, {"min_items_if_used": 8}),
        (120, {"max_times": 2}),
        (120, {"max_times": 3, "max_items": 30}),
        (120, {"required": [0, 3, 5, 6], "max_times": 3}),
        (120, {"required": [0, 1], "min_gap": 2}),
        (120, {"min_gap": 4}),
    ],
)
def test_advice_works_when_it_is_followed(items, limits):
    with pytest.raises(rp.InputError) as error:
        rp.exact_design(paper(items=items), "D", rp.Constraints(**limits))
    settings = [x for x in settings_in(error.value.problem) if x.value is not None]
    advice = {x.name.removeprefix("constraints."): x.value for x in settings}
    assert advice and ("required" in str(error.value)) == ("required" in limits)
    for name, value in advice.items():
        changed = {"items": items, **limits, name: value}
        assert rp.exact_design(
            paper(items=changed.pop("items")), "D", rp.Constraints(**changed)
        ).certificate.optimal


def test_a_conflict_among_thousands_of_times():
    study = paper(np.linspace(0, 6, 5000), items=100_000)
    with pytest.raises(rp.InfeasibleError, match="max_items = 33334, or max_times = 4"):
        rp.exact_design(study, "D", rp.Constraints(max_times=3, max_items=30_000))


@pytest.mark.parametrize("limit", [-1, np.nan, "soon"])
def test_a_bad_time_limit(limit):
    with pytest.raises(rp.InputError, match="time_limit"):
        rp.exact_design(paper(), time_limit=limit)


def test_a_tolerance_ends_the_search_sooner_and_is_stated():
    best, plan = rp.exact_design(QUARTIC), rp.exact_design(QUARTIC, tolerance=0.02)
    assert (plan.certificate.optimal, plan.certificate.tolerance) == (True, 0.02)
    assert 0.98 <= plan.certificate.efficiency_bound <= np.exp((plan.value - best.value) / 5)
    assert len(plan._proof.leaves) < len(best._proof.leaves)
    assert rp.exact_design(QUARTIC, tolerance=0).certificate.tolerance == 1e-9


@pytest.mark.parametrize("tolerance", [-0.1, 1, np.nan, "1 %", True])
def test_a_bad_tolerance(tolerance):
    with pytest.raises(rp.InputError, match="tolerance"):
        rp.exact_design(paper(), tolerance=tolerance)


def test_a_search_that_runs_out_of_time_names_a_tolerance():
    assert "tolerance" in rp.exact_design(QUARTIC, time_limit=0).notes[0]
