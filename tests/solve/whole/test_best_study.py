"""The best whole study: against the reference, against listing every plan, and what it refuses."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.objective.schedules import build_schedules
from rpgcm_cvx.solve.exact.running import INTERRUPTED
from rpgcm_cvx.solve.whole.boxes import best_visits
from rpgcm_cvx.spec.messages import settings_in
from tests.solve.whole.cases import REFERENCE, Listed, against_enumeration, on_a_grid, reference

TWO_VISITS = "two visits, three parameters"
LINE = rp.Study(rp.Trend(2, 3), times=range(4), items=6, tau=0.3, rho=0.8)
TRIAL = replace(LINE, arms=[rp.Arm("placebo"), rp.Arm("drug", 0.7)], treatment=rp.Treatment(start=1))
COSTS, FEW = rp.Costs(100, 40, 5), rp.Constraints(max_items=3)


def listing(**asked):
    return Listed({"criterion": "D", "constraints": FEW, "costs": COSTS} | asked)


@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference_is_met_and_verified(name):
    asked, right = reference(name), REFERENCE[name]
    found = rp.best_study(**asked)
    assert right["log_phi"] - 1e-7 <= found.approximate._log_phi <= right["at_most"] + 1e-7
    assert found.approximate.certificate.optimal and found.certificate.efficiency_bound > 0.999
    assert len(found.cohorts) <= len(found.approximate.cohorts) <= len(right["cohorts"])
    assert found.cost <= asked["budget"] and all(isinstance(x.persons, int) for x in found.cohorts)
    assert rp.verify(found)


@pytest.mark.parametrize(
    "seed", [*range(5, 14), *(pytest.param(x, marks=pytest.mark.slow) for x in range(14, 110))]
)
def test_small_studies_equal_the_listing(seed):
    assert (against_enumeration(seed) or 0) < 1e-5


@settings(max_examples=60)
@given(st.data())
def test_the_best_visits_of_a_box_are_those_of_brute_force(data):
    count = 6
    terms = np.array(data.draw(st.lists(st.integers(-5, 5), min_size=count, max_size=count)), float)
    skip = np.array(
        data.draw(st.lists(st.sampled_from([True] * 5 + [False]), min_size=count, max_size=count))
    )
    gap, most = data.draw(st.sampled_from([None, 2])), data.draw(st.sampled_from([None, 2, 4]))
    earliest = np.array([0, data.draw(st.integers(0, count))])
    latest = np.array([data.draw(st.integers(0, count - 1)), data.draw(st.integers(1, count))])
    plans = build_schedules(rp.Constraints(min_gap=gap, max_times=most), np.arange(1.0 * count), None, COSTS)

    def inside(used):
        when = np.append(np.flatnonzero(used), [count] * 2)[:2]
        return plans.holds(1 * used) and (used | skip).all() and ((earliest <= when) & (when <= latest)).all()

    sums = [terms @ x for x in map(np.array, itertools.product([False, True], repeat=count)) if inside(x)]
    used, found = best_visits(plans, terms[None], skip[None], earliest[None], latest[None])
    assert found[0] == bool(sums)
    assert not sums or (inside(used[0]) and terms @ used[0] == max(sums))


@pytest.mark.parametrize("costs", [rp.Costs(20, 0, 5), rp.Costs(100, 40, 5), rp.Costs(5, 60, 9)])
@pytest.mark.parametrize("end", [3, 4.5])
def test_whole_persons_are_the_cheapest_of_all_plans(costs, end):
    study = replace(LINE, curve=rp.Trend(2, end))
    plans = [x for x in itertools.product(range(4), repeat=4) if np.count_nonzero(x) > 1]
    listed, slope = listing(study=study, criterion=rp.Contrast([0, 1]), costs=costs), study.curve.beta[1]
    needed = 2 * math.log(2.801581787 / slope)
    persons = [math.ceil(math.exp(needed - listed.log_phi([rp.Cohort(x, 1)]))) for x in plans]
    cheapest = min(listed.cost([rp.Cohort(*pair)]) for pair in zip(plans, persons, strict=True))
    found = rp.best_study(study, None, FEW, costs=costs, contrast=rp.Change(0, 3))
    assert found.cost == cheapest and found.power >= 0.8


def test_whole_persons_get_a_proof_for_the_shares_that_they_have():
    # The treated have fewer counts, so the odd person gains more than an even share would.
    arms = replace(TRIAL, arms=[rp.Arm("placebo"), rp.Arm("drug", 0.2)])
    asked = {"study": arms, "criterion": rp.Compare("drug", "placebo"), "constraints": FEW, "costs": COSTS}
    each = rp.best_study(**asked, budget=1e5).approximate
    found = rp.best_study(**asked, budget=21 * each.cost / each.persons)
    assert found.by_group == (10, 11) and found.value < found.approximate.value
    assert found.certificate.efficiency_bound <= 1 and rp.verify(found)
    assert "whole.proof is missing" in rp.verify(replace(found, _proof=None)).reasons[0]


def test_maximin_equals_the_listing_of_one_plan():
    studies = [replace(LINE, curve=rp.Plateau(2, 6, halfway)) for halfway in (0.4, 3)]
    lists = [listing(study=study) for study in studies]
    cohorts = [[rp.Cohort(x, 1e4 / lists[0].cost([rp.Cohort(x, 1)]))] for x in lists[0].plans]
    logs = np.array([[each.log_phi(x) for x in cohorts] for each in lists])
    found = rp.best_study(rp.Maximin(studies), "D", FEW, costs=COSTS, budget=1e4)
    assert found.approximate.value == pytest.approx(np.exp((logs - logs.max(1, keepdims=True)).min(0).max()))
    assert found.approximate.certificate.optimal and rp.verify(found)
    poor = rp.as_study_plan(studies[0], [rp.Cohort([1, 1, 0, 1], 5)], "D", FEW, costs=COSTS, budget=1e4)
    forged = replace(found._references[0], cohorts=poor.cohorts, cost=poor.cost, value=poor.value)
    assert not rp.verify(replace(found, _references=(forged, found._references[1])))


@pytest.mark.parametrize("kind", [rp.Worst, lambda aims: rp.Compound([(aim, 0.5) for aim in aims])])
def test_several_aims_equal_the_listing_of_one_plan(kind):
    study, aims = replace(LINE, curve=rp.Plateau(2, 6, 1)), ["D", rp.Contrast([1, 0, 0])]
    lists = [listing(study=study, criterion=aim) for aim in aims]
    cohorts = [[rp.Cohort(x, 1e4 / lists[0].cost([rp.Cohort(x, 1)]))] for x in lists[0].plans]
    logs = np.array([[each.log_phi(x) for x in cohorts] for each in lists])
    logs -= logs.max(1, keepdims=True)
    found = rp.best_study(study, kind(aims), FEW, costs=COSTS, budget=1e4)
    assert found.approximate.value == pytest.approx(
        np.exp((logs.min(0) if kind is rp.Worst else logs.mean(0)).max())
    )
    assert rp.verify(found)


def test_anyones_cohorts_get_their_true_efficiency():
    usual, listed = [rp.Cohort([2, 2, 2, 2], 20)], listing(study=LINE)
    judged = rp.as_study_plan(LINE, usual, "D", FEW, costs=COSTS)
    true = math.exp(listed.log_phi(usual) - listed.best(listed.cost(usual)))
    assert judged.certificate.efficiency_bound == pytest.approx(true, rel=1e-8) and true < 0.8
    assert judged.cohorts == tuple(usual) and rp.verify(judged)
    useless = rp.as_study_plan(LINE, [rp.Cohort([2, 0, 0, 0], 20)], "D", FEW, costs=COSTS)
    assert useless.certificate.efficiency_bound == 0 and rp.verify(useless)
    with pytest.raises(rp.InfeasibleError, match="breaks the constraints"):
        rp.as_study_plan(LINE, [rp.Cohort([4, 0, 0, 1], 20)], "D", FEW, costs=COSTS)


def test_earlier_persons_steer_the_new_ones():
    seen = [rp.Cohort([3, 0, 0, 3], 60, "placebo")]
    asked = {
        "constraints": FEW,
        "costs": COSTS,
        "contrast": rp.Compare("drug", "placebo"),
        "choose_shares": True,
    }
    fresh, extended = rp.best_study(TRIAL, **asked), rp.best_study(TRIAL, **asked, earlier=seen)
    assert extended.by_group[0] == 0 and extended.cost < fresh.cost / 2 and extended.power >= 0.8
    assert rp.verify(extended)


def test_of_exchangeable_visits_the_early_ones_are_taken():
    level = rp.Study(rp.Level(2), times=range(6), items=6, tau=0.3, rho=0.5)
    found = rp.best_study(
        level, "D", rp.Constraints(max_items=2, max_times=2), costs=rp.Costs(500, 1, 1), budget=1e4
    )
    assert found.cohorts[0].items.tolist() == [2, 2, 0, 0, 0, 0]


@pytest.mark.parametrize("name", ["visits, dropout and own slopes", TWO_VISITS])
def test_a_daily_grid_is_proven_within_a_tolerance(name):
    found = rp.best_study(**on_a_grid(name, 365), tolerance=0.001)
    assert found.approximate.certificate.optimal and found.approximate._log_phi > REFERENCE[name]["log_phi"]
    assert rp.verify(found)


def test_a_search_that_is_stopped_has_a_true_bound():
    asked = on_a_grid(TWO_VISITS, 25, variation={"half_life": 2}, constraints={"max_items": 3}, choose={})
    stopped = rp.best_study(**asked, time_limit=0)
    assert not stopped.approximate.certificate.optimal and "time limit" in stopped.notes[0]
    assert 0 < stopped.certificate.efficiency_bound < 1 and rp.verify(stopped)


def test_ctrl_c_gives_the_best_study_so_far(monkeypatch):
    def interrupt(state):
        assert state.items is not None and 0 < state.efficiency_bound < 1
        raise KeyboardInterrupt

    monkeypatch.setattr("rpgcm_cvx.solve.whole.watch._SECONDS_BETWEEN_REPORTS", 0)
    found = rp.best_study(**on_a_grid(TWO_VISITS, 53), progress=interrupt)
    assert found.notes[0] == INTERRUPTED and rp.verify(found)


def test_a_cubic_in_calendar_years_is_vouched_for():
    cubic = rp.Study(rp.Polynomial([1, 0, 0, 0]), times=range(2020, 2026), items=6, tau=0.3, rho=0.8)
    found = rp.best_study(cubic, "D", FEW, costs=COSTS, budget=1e5)
    shifted = rp.best_study(replace(cubic, times=range(6)), "D", FEW, costs=COSTS, budget=1e5)
    assert found.value == pytest.approx(shifted.value, abs=1e-6) and rp.verify(found)


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"costs": rp.Costs(100), "constraints": None}, "costs.item", "free and nothing limits"),
        ({"costs": rp.Costs(0, 0, [0, 1, 1, 1])}, "costs", "cost nothing"),
        ({"costs": rp.Costs([1, 2, 3])}, "costs.person", "3 values for 2 groups"),
        ({"costs": rp.Costs({"placebo": 1, "drgu": 2})}, "costs.person", "no group 'drgu'"),
        ({"costs": 5}, "costs", "Give Costs"),
        ({"budget": -1}, "budget", "not positive"),
        ({"budget": None, "study": LINE}, "budget", "most precise study"),
        ({"least_shares": 0.6, "choose_shares": True}, "least_shares", "add up to 1.2"),
        ({"least_shares": [0.7, 0]}, "least_shares", "own shares"),
        ({"least_persons": 50, "most_persons": 40}, "most_persons", "together"),
        ({"budget": None, "most_persons": 4}, "most_persons", "cannot reach the power"),
        ({"budget": None, "earlier": [rp.Cohort([3] * 4, 500, g) for g in (0, 1)]}, "earlier", "already"),
        ({"earlier": [rp.Cohort([3, 3], 5)]}, "earlier[1].items", "2 values for 4 times"),
        ({"criterion": "E"}, "criterion", "not offered"),
        ({"constraints": rp.Constraints(efficiency=[("A", 0.9)])}, "constraints.efficiency", "floors"),
        ({"constraints": rp.Constraints(max_times=1), "study": LINE}, "constraints", "choose_schedules=True"),
        ({"constraints": rp.Constraints(max_times=1, required=[0, 1])}, "constraints", "2 times need items"),
        (
            {"study": rp.Study(rp.Level(1), periods=[0, 1], tau=1, rho=1), "constraints": None},
            "periods",
            "no plan",
        ),
    ],
)
def test_bad_questions_are_refused_with_a_remedy(changes, field, words):
    with pytest.raises(rp.InputError, match=words) as caught:
        rp.best_study(**{"study": TRIAL, "constraints": FEW, "costs": COSTS, "budget": 1e4} | changes)
    assert caught.value.field == field


@pytest.mark.parametrize(
    "limits", [{}, {"choose_shares": True}, {"least_persons": 30}, {"choose_schedules": True}]
)
def test_a_budget_that_is_too_small_names_one_that_is_enough(limits):
    asked = {"study": TRIAL, "constraints": FEW, "costs": COSTS} | limits
    with pytest.raises(rp.InfeasibleError, match="too little") as caught:
        rp.best_study(**asked, budget=200)
    (remedy,) = settings_in(caught.value.problem)
    assert rp.best_study(**asked, budget=remedy.value).cost <= remedy.value


def test_a_negative_cost_is_refused():
    with pytest.raises(rp.InputError, match=r"costs\.visit"):
        rp.Costs(10, -1, 1)
