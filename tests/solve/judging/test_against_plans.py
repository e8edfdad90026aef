"""Under limits on whole numbers, plans are measured against plans."""

import json
import re
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.files.result.verdict import check
from rpgcm_cvx.files.result.writing import to_document
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.views.report.guesses import wrong_guesses
from rpgcm_cvx.views.text import evaluation_text, result_text
from tests import oracles
from tests.solve.judging.cases import check_against_enumeration, limited_problem
from tests.studies import paper

SMALL, FOUR_VISITS = paper(items=10), rp.Constraints(max_times=4)
LIMITS = [
    FOUR_VISITS,
    *(rp.Constraints(**{name: 2}) for name in ("min_gap", "min_items_if_used", "block_size")),
]


@cache
def four_visits():
    return rp.exact_design(*rp.read_study(Path(__file__).with_name("maximin_four_visits.toml")))


def true_efficiency(study, limits, items):
    own, *others = oracles.log_phi(
        study, "D", np.vstack([items, oracles.all_plans(study, limits)]) / study.items
    )
    return np.exp(own - max(others))


@pytest.mark.parametrize("first", [0, *(pytest.param(x, marks=pytest.mark.slow) for x in range(10, 70, 10))])
def test_the_plan_and_its_references_equal_enumeration(first):
    plans = [check_against_enumeration(*limited_problem(seed)) for seed in range(first, first + 10)]
    assert sum(plan is not None for plan in plans) >= 6


def test_the_gaps_of_two_parts_references_add_up():
    assert rp.verify(rp.optimal_design(*limited_problem(254), solver="newton"))


def test_maximin_guards_against_the_scenarios_that_plans_find_hard():
    plan = four_visits()
    assert {time: count for time, count in enumerate(plan.items) if count} == {0: 8, 2: 4, 6: 3, 12: 5}
    assert plan.value == pytest.approx(0.93225, abs=5e-6) and plan.certificate.optimal
    assert "fewer persons" not in result_text(plan)
    assert "against the best plans within the same limits, and is proven to" in repr(rp.verify(plan))
    before = rp.evaluate(plan.study, "D", plan.constraints, items={0: 7, 2: 3, 5: 5, 12: 5})
    assert before.value == pytest.approx(0.896, abs=5e-4)
    assert before.certificate.efficiency_bound == pytest.approx(before.value / plan.value, rel=2e-6)


@pytest.mark.parametrize("limits", LIMITS)
def test_a_best_plan_is_fully_efficient_at_its_own_values_in_every_view(limits):
    plan = rp.exact_design(SMALL, "D", limits)
    judged = rp.evaluate(SMALL, "D", limits, items=plan.items)
    assert judged.certificate.optimal and evaluation_text(judged).startswith("Efficiency: 100 %")
    figures = [
        judged.efficiency,
        rp.efficiency(SMALL, plan.weights, "D", limits),
        *rp.sensitivity(SMALL, plan.weights, {"rho": [0.9]}, "D", limits).efficiency,
        rp.exact_design(rp.Maximin([SMALL]), "D", limits).value,
        rp.exact_design(SMALL, rp.Worst(["D"]), limits).value,
        rp.exact_design(SMALL, "A", replace(limits, efficiency=[("D", 1)])).parts[1].efficiency,
        rp.exact_design(
            rp.Bayesian.over(SMALL, {"rho": (0.9, 0.9 + 1e-9)}), "D", limits
        ).worst_case.efficiency,
    ]
    if limits is FOUR_VISITS:
        figures += [x.result.efficiency[x.values == x.assumed][0] for x in wrong_guesses(plan)[0]]
    assert figures == pytest.approx(np.ones(len(figures)), abs=1e-9)
    assert "efficient." not in result_text(plan)


@pytest.mark.parametrize("limits", LIMITS)
def test_a_plan_of_ones_own_is_measured_against_enumeration(limits):
    items, speeds = np.array([2, 0, 4, 0, 2, 0, 2]), [0.2, 1, 3]
    expected = [true_efficiency(paper(beta=(3, 2, speed), items=10), limits, items) for speed in speeds]
    table = rp.sensitivity(SMALL, items / 10, {"speed": speeds}, "D", limits, tolerance=None)
    assert table.efficiency == pytest.approx(expected, rel=1e-8)
    assert table.against_plans and table.doubt < 1e-8
    judged = rp.evaluate(SMALL, "D", limits, items=items)
    assert [judged.efficiency, judged.certificate.efficiency_bound] == pytest.approx(
        [expected[1]] * 2, rel=1e-8
    )


@pytest.mark.parametrize("weights", [[0.25, 0, 0.25, 0, 0.25, 0, 0.25], [0.2, 0.2, 0.2, 0.2, 0, 0, 0.2]])
def test_weights_that_are_no_plan_within_the_limits_are_measured_against_weights(weights):
    assert rp.efficiency(SMALL, weights, "D", FOUR_VISITS) == rp.efficiency(SMALL, weights)
    assert rp.evaluate(SMALL, "D", FOUR_VISITS, weights=weights).best_plan is None
    assert not rp.sensitivity(SMALL, weights, {"rho": [0.5]}, "D", FOUR_VISITS).against_plans


@pytest.mark.parametrize("kind", [rp.Maximin, pytest.param(rp.Bayesian, marks=pytest.mark.slow)])
def test_the_worst_case_within_ranges_equals_enumeration(kind):
    study, limits = kind.over(paper(items=6), {"speed": (0.2, 2)}, points=3), rp.Constraints(max_times=3)
    plan = rp.exact_design(study, "D", limits)
    finer = study.ranges.studies(study.ranges.spanning(True))
    assert plan.worst_case.efficiency == pytest.approx(
        min(true_efficiency(x, limits, plan.items) for x in finer)
    )


def test_floors_that_only_plans_can_keep(tmp_path):
    study, aims = paper(items=9), [rp.Contrast([1, 0, 0]), rp.Contrast([0, 0, 1])]
    limits = rp.Constraints(min_items_if_used=3, required=[0], efficiency=[(aim, 0.9) for aim in aims])
    plans = oracles.all_plans(study, replace(limits, min_items=[1, 0, 0, 0, 0, 0, 0])) / 9
    logs = np.array([oracles.log_phi(study, aim, plans) for aim in aims])
    highest = np.exp((logs - logs.max(1, keepdims=True)).min(0).max())
    limits = replace(limits, efficiency=[(aim, highest - 1e-6) for aim in aims])
    with pytest.raises(rp.InfeasibleError):
        rp.optimal_design(study, "D", limits)
    rp.save(rp.exact_design(study, "D", limits), tmp_path / "plan.json")
    plan = rp.load(tmp_path / "plan.json")
    assert plan.certificate.optimal and min(x.efficiency for x in plan.parts[1:]) == pytest.approx(highest)
    assert "measured against the best plans" in result_text(plan)
    assert rp.verify(plan.approximate) and rp.verify(rp.round_design(plan.approximate))


@pytest.mark.parametrize("tolerance", [None, 0.02])
@pytest.mark.parametrize("time_limit", [0, None])
def test_the_bound_covers_references_that_are_not_finished(time_limit, tolerance):
    study, limits = rp.Maximin([paper(beta=(3, 2, x), items=10) for x in (0.1, 0.5, 3)]), FOUR_VISITS
    plan = rp.exact_design(study, "D", limits, time_limit=time_limit, tolerance=tolerance)
    plans = np.vstack([plan.items, oracles.all_plans(study, limits)]) / 10
    own, *others = np.exp(oracles.objective(study, "D", limits, plans, plans=True))
    assert plan.certificate.efficiency_bound <= min(own / max(others), own / plan.value) + 1e-9
    assert plan.certificate.efficiency_bound > 0.5
    assert plan.certificate.optimal == (time_limit is None) and rp.verify(plan)
    assert plan.certificate.optimal or (
        "time limit" in plan.notes[0] and "to lie between" in repr(rp.verify(plan))
    )


@pytest.mark.parametrize("criterion", ["D", pytest.param("G", marks=pytest.mark.slow)])
def test_of_many_scenarios_the_tree_holds_only_those_that_bind(criterion):
    study = rp.Maximin.over(paper(items=7), {"speed": (0.1, 3), "rho": (0.3, 1)}, points=4)
    plan = check_against_enumeration(rp.Maximin(study.studies), criterion, FOUR_VISITS)
    document = to_document(plan)
    terms = document["exact"]["proof"]["terms"]
    assert 0 < len(terms) < len(problem_of(plan).objective.rank)
    for wrong in ([], terms[::-1], [*terms[:-1], 999], [x + 1 for x in terms]):
        document["exact"]["proof"]["terms"] = wrong
        assert not check(document).verification


def test_an_efficiency_against_an_unproven_plan_comes_with_a_warning():
    study, weights = paper(range(30), beta=(3, 2, 0.2), items=12), np.isin(range(30), [0, 9, 19, 29]) / 4
    with pytest.warns(rp.RpgcmWarning, match="only proven"):
        rp.efficiency(study, weights, "D", FOUR_VISITS, time_limit=0)
    assert "may be up to" in repr(
        rp.sensitivity(study, weights, {"rho": [0.5]}, "D", FOUR_VISITS, time_limit=0)
    )


def forged(change):
    document = json.loads(json.dumps(to_document(four_visits())))
    change(document)
    return check(document).verification


def test_a_poor_reference_cannot_raise_the_value():
    def with_poor_references(document):
        for reference in document["reference_plans"]:
            reference["items"] = [1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 9, 9]

    assert "exact.value" in " ".join(forged(with_poor_references).reasons)

    def and_matching_claims(document):
        with_poor_references(document)
        plan = four_visits()
        both = np.array([plan.items, document["reference_plans"][0]["items"]]) / 20
        value = min(np.exp(np.subtract(*oracles.log_phi(x, "D", both))) for x in plan.study.studies)
        document["exact"] |= {"value": value, "optimal": False, "efficiency_bound": 0.1}

    assert "The plan is better than those called the best." in forged(and_matching_claims).reasons


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda x: x["reference_plans"].pop(), "5 plans to measure against, not 6"),
        (lambda x: x.pop("reference_plans"), "exact.value"),
        (lambda x: x["reference_plans"][5].update(items=[4, 4, 4, 4, 4, *[0] * 8]), "breaks the constraints"),
        (lambda x: x["reference_plans"][5]["proof"]["leaves"].pop(), "does not cover|has no proof"),
        (
            lambda x: x["reference_plans"][5].update(proof=x["reference_plans"][0]["proof"]),
            "efficiency_bound",
        ),
    ],
)
def test_verify_covers_the_references(change, reason):
    assert re.search(reason, " ".join(forged(change).reasons))


def test_a_file_from_before_reference_plans_keeps_its_meaning():
    with warnings.catch_warnings(action="error"):
        plan = rp.load(Path(__file__).with_name("against_weights.json"))
    assert plan.items.tolist() == [7, 0, 3, 0, 0, 5, 0, 0, 0, 0, 0, 0, 5]
    assert plan.value == pytest.approx(0.605, abs=5e-4) and plan.certificate.optimal
    assert "against its own best approximate design" in result_text(plan)
    assert rp.verify(plan)
