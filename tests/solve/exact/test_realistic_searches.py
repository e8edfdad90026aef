"""Searches on finer grids: against enumeration or a closed form where there is one, and the checker."""

import time
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.solve.exact import design, running
from rpgcm_cvx.solve.exact.search import Search
from tests import oracles
from tests.studies import paper, problem_with_aims
from tests.sweeps import check_plan

FADING = rp.Variation(half_life=2, floor=0.4)


def saturation(count, **changes):
    return paper(np.linspace(0, 9, count), (2, 1.5, 0.6), **{"items": 40, "tau": 0.2, **changes})


def plans_with_few_times(count, items, most):
    splits = [
        np.diff([0, *bars, items]) for size in range(most) for bars in combinations(range(1, items), size)
    ]
    return np.array(
        [np.bincount(times, x, count) for x in splits for times in combinations(range(count), len(x))]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "gap"),
    [
        ({"rho": 1}, None),
        ({"rho": 1, "retention": np.linspace(1, 0.5, 14)}, 1),
        ({"variation": FADING}, None),
        ({"variation": FADING, "retention": np.linspace(1, 0.5, 14)}, 1.5),
    ],
)
def test_few_visits_equal_full_enumeration(changes, gap):
    study = rp.Maximin.over(saturation(14, items=7, **changes), {"speed": (0.2, 2)}, points=3)
    study, constraints = rp.Maximin(study.studies), rp.Constraints(max_times=4, min_gap=gap)
    plans, plan = plans_with_few_times(14, 7, 4), rp.exact_design(study, "D", constraints)
    plans = plans[oracles.keeps_to(constraints, plans, times=study.times)]
    assert plan.value == pytest.approx(
        np.exp(oracles.objective(study, "D", constraints, plans / 7, plans=True).max()), 2e-6
    )
    assert plan.certificate.optimal
    assert rp.verify(plan)


@pytest.mark.parametrize(
    ("study", "constraints", "most_boxes"),
    [
        (rp.Maximin.over(saturation(26, rho=1), {"speed": (0.2, 2)}), {"max_times": 5}, 200),
        (saturation(26, variation=FADING), {}, 800),
        (saturation(26, variation=FADING), {"max_times": 5, "min_gap": 0.5}, 200),
    ],
)
def test_realistic_searches_need_few_boxes(study, constraints, most_boxes):
    plan = rp.exact_design(study, "D", rp.Constraints(**constraints), time_limit=None)
    assert plan.certificate.optimal
    assert len(plan._proof.leaves) < most_boxes


@pytest.mark.parametrize("criterion", ["D", "A"])
def test_an_unstructured_curve_on_many_times(criterion):
    study = rp.Study(rp.Unstructured(np.linspace(0, 2, 20)), times=range(20), items=103, tau=0.2, rho=1)
    plan = rp.exact_design(study, criterion, time_limit=None)
    assert (plan.certificate.optimal, plan._proof.saturated) == (True, True)
    assert len(plan._proof.leaves) < 20
    assert rp.verify(plan)
    if criterion == "A":
        # The trace is Σ 1/(μ_j k_j) and a constant, so each item goes where it lowers that most.
        greedy = np.ones(20, int)
        for _ in range(83):
            greedy[np.argmin(np.exp(study.curve.beta) * greedy * (greedy + 1))] += 1
        assert plan.items.tolist() == greedy.tolist()


@pytest.mark.parametrize("criterion", ["D", "A"])
@pytest.mark.parametrize("limits", [{}, {"max_items": 2}, {"linear": [(np.arange(10) % 4, ">=", 24)]}])
def test_saturated_searches_equal_full_enumeration(criterion, limits):
    curve, constraints = rp.Unstructured(np.sin(np.arange(10))), rp.Constraints(**limits)
    study = rp.Study(curve, times=range(10), items=15, tau=0.5, rho=1, variation=rp.Variation(half_life=3))
    plans = 1 + oracles.all_plans(type("Spare", (), {"times": study.times, "items": 5}))
    best = oracles.log_phi(study, criterion, plans[oracles.keeps_to(constraints, plans)] / 15).max()
    plan = rp.exact_design(study, criterion, constraints)
    assert oracles.log_phi(study, criterion, plan.weights) == pytest.approx(best, abs=1e-9)
    assert (plan.certificate.optimal, plan._proof.saturated, rp.verify(plan).verified) == (True, True, True)


def test_cuts_stay_inside_their_boxes():
    plan = rp.exact_design(*rp.read_study(Path(__file__).with_name("cut_outside.toml")), time_limit=None)
    assert plan.certificate.optimal
    assert rp.verify(plan)


@pytest.mark.parametrize("batch", [pytest.param(0, marks=pytest.mark.slow), 1])
def test_several_aims_equal_full_enumeration(batch):
    plans = [check_plan(*problem_with_aims(seed, small=True)) for seed in range(10 * batch, 10 * batch + 10)]
    assert any(plans)


def test_a_part_whose_scenarios_all_want_one_visit_leaves_room_for_a_proof():
    assert check_plan(*problem_with_aims(570, small=True)).approximate.certificate.optimal


@pytest.mark.parametrize(("earlier", "floor"), [([], 0.9999), ([("D", 0.95)], 0.985)])
def test_a_floor_that_only_weights_can_keep_says_how_high_it_can_go(earlier, floor):
    study, speed = paper(items=8), rp.Contrast([0, 0, 1])
    with pytest.raises(
        rp.InfeasibleError, match=f"efficiency: floor {len(earlier) + 1} .* Lower it to"
    ) as error:
        rp.exact_design(study, "A", rp.Constraints(efficiency=[*earlier, (speed, floor)]))
    highest = float(str(error.value).split("Lower it to ")[1].split(",")[0])
    plans = oracles.all_plans(study) / 8

    def efficiencies(criterion):
        best = rp.optimal_design(study, criterion, solver="newton").weights
        return np.exp(oracles.log_phi(study, criterion, plans) - oracles.log_phi(study, criterion, best))

    assert highest == pytest.approx(
        efficiencies(speed)[efficiencies("D") >= 0.95 * len(earlier)].max(), abs=1e-6
    )
    assert rp.exact_design(
        study, "A", rp.Constraints(efficiency=[*earlier, (speed, highest)])
    ).certificate.optimal


def test_the_time_limit_covers_the_worst_case_too(monkeypatch):
    """On a clock that jumps once the search has begun, nothing slow starts any more."""
    real, jump = time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: real() + 1000 * len(jump))
    monkeypatch.setattr(running, "_SECONDS_BETWEEN_REPORTS", -1)
    study = rp.Maximin.over(saturation(26), {"speed": (0.2, 2)})
    plan = rp.exact_design(study, time_limit=500, progress=jump.append)
    assert (plan.certificate.optimal, plan.worst_case, len(jump)) == (False, None, 1)
    assert jump[0].items.tolist() == plan.items.tolist()
    assert "time limit of 500 s" in plan.notes[0]
    assert "worst case" in plan.notes[-1]


def test_a_long_search_leaves_time_for_the_worst_case(monkeypatch):
    """On this clock a step takes 10 s and the worst case 20 s, which is more than the limit's grace."""
    now, step, worst_case = [0.0], Search.step, design.worst_case

    def after(seconds, action):
        return lambda *arguments: (now.append(now[-1] + seconds), action(*arguments))[1]

    monkeypatch.setattr(time, "monotonic", lambda: now[-1])
    monkeypatch.setattr(Search, "step", after(10, step))
    monkeypatch.setattr(design, "worst_case", after(20, worst_case))
    plan = rp.exact_design(rp.Maximin.over(saturation(52), {"speed": (0.2, 2)}), time_limit=120)
    assert not plan.certificate.optimal
    assert plan.worst_case.efficiency < plan.value
    assert 100 <= now[-1] <= 132


def test_a_failure_of_highs_is_not_taken_for_infeasibility(monkeypatch):
    from scipy import optimize

    failure = optimize.OptimizeResult(x=None, status=2, message="(HiGHS Status 2: Model error)")
    calls = []
    monkeypatch.setattr(optimize, "milp", lambda *_, **__: calls.append(1) or failure)
    limits = rp.Constraints(linear=[([3, 5, 7, 11, 13, 17, 19], "==", 97)], min_items_if_used=3)
    assert check_plan(replace(paper(), items=11), "D", limits)
    assert calls
