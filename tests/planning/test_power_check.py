import json
from dataclasses import replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.files.study.reading import from_tables
from rpgcm_cvx.planning.allocation import with_shares
from tests.benchmarks.analyses import REFERENCE
from tests.benchmarks.trial_tests import CASES
from tests.planning.analysed import EPILEPSY, epilepsy
from tests.planning.cases import LINE, TRIAL
from tests.planning.trials import two_arms


def test_the_formula_holds_for_200_persons():
    found = rp.simulated_power(TRIAL, [5, 1, 1, 5], "effect", persons=200, runs=2000, seed=1)
    assert 0.2 < found.formula < 0.8
    assert found.power == pytest.approx(found.formula, abs=0.03)
    assert found.spread == pytest.approx(found.standard_error, rel=0.05)
    assert 0.935 <= found.coverage <= 0.965
    assert found.monte_carlo_error == pytest.approx((found.power * (1 - found.power) / 2000) ** 0.5, rel=0.01)
    assert found.failed == 0


def test_it_is_seeded_and_reports_progress():
    done = []
    first = rp.simulated_power(LINE, [3] * 4, "slope", persons=20, runs=10, progress=done.append)
    assert done == list(range(1, 11))
    assert first == rp.simulated_power(LINE, [3] * 4, "slope", persons=20, runs=10)
    assert first != rp.simulated_power(LINE, [3] * 4, "slope", persons=20, runs=10, seed=1)


@pytest.mark.parametrize(
    ("curve", "items", "contrast"),
    [
        (rp.Unstructured([1, 5, 5, 1.2]), [6, 0, 0, 6], [-1, 0, 0, 1]),
        (rp.Polynomial([0, 0.1]), [0, 0, 4, 0], [1, 2]),
    ],
)
def test_singular_plans(curve, items, contrast):
    found = rp.simulated_power(replace(LINE, curve=curve), items, contrast, persons=60, runs=200)
    assert found.failed == 0
    assert found.spread == pytest.approx(found.standard_error, rel=0.15)


def test_fits_that_fail_count_against_the_power():
    rare = replace(LINE, curve=rp.Polynomial([-4, 1]))
    found = rp.simulated_power(rare, [1, 0, 0, 1], "slope", persons=30, runs=20)
    assert found.failed > 5
    assert found.power <= 1 - found.failed / 20
    assert "did not converge" in str(found)


def test_scenarios():
    steep = replace(LINE, curve=rp.Polynomial([1, 1]))
    options = {"items": [3] * 4, "contrast": "slope", "persons": 30, "runs": 150}
    assert rp.simulated_power(rp.Maximin([steep, LINE]), **options) == rp.simulated_power(LINE, **options)
    mixed = rp.simulated_power(rp.Bayesian([steep, LINE]), **options)
    assert mixed.power == pytest.approx(mixed.formula, abs=3 * mixed.monte_carlo_error)


@pytest.mark.parametrize("change", [{"runs": 0}, {"runs": 10**9}, {"persons": 1}, {"persons": 10**9}])
def test_refusals(change):
    with pytest.raises(rp.InputError, match=f"^{next(iter(change))}: "):
        rp.simulated_power(LINE, [3] * 4, "slope", **{"persons": 20, **change})


@pytest.mark.parametrize("name", ["non-inferiority", "equivalence", "joint"])
def test_the_power_and_the_level_of_each_kind_of_test(name):
    """A small part of the benchmark, so the allowance is three Monte Carlo errors."""
    make, items, test, persons, ratio, nulls = CASES[name]
    for each in (ratio, nulls[-1]):
        options = {"contrast": "effect", "persons": persons, "runs": 200, "seed": 2} | test
        found = rp.simulated_power(make(each), items, **options)
        alpha = test.get("alpha", 0.05)
        assert 0.3 < found.formula < 0.9 if each == ratio else abs(found.formula - alpha) < 1e-3
        error = (found.formula * (1 - found.formula) / 200) ** 0.5
        assert found.power == pytest.approx(found.formula, abs=3 * error)
        assert found.coverage == pytest.approx(1 - alpha, abs=0.05)


def test_clusters_are_drawn_whole_and_the_formula_follows_them():
    study = two_arms(2, 0.7, 0.3, variation=rp.Variation(phi=0.6), clusters=rp.Clusters(8, 0.1))
    found = rp.simulated_power(study, [1], "effect", persons=328, runs=120)
    drawn = with_shares(study, np.array([21, 20]))
    assert found.formula == pytest.approx(rp.power(drawn, [1], "effect", persons=328))
    assert found.spread == pytest.approx(found.standard_error, rel=0.2)


def test_old_seeds_give_the_old_power():
    found = rp.simulated_power(EPILEPSY, [8, 12], "effect", persons=94, seed=1)
    assert (found.power, found.robust_power, found.coverage) == (0.815, 0.819, 0.956)


def test_the_level_is_that_of_the_named_analysis():
    """With 6 clusters the sandwich is far too small, and the score test is not misled."""
    study, options = epilepsy(clusters=rp.Clusters(4, 0.1, 0.5)), {"persons": 24, "runs": 600}
    gee, score = (
        rp.simulated_power(study, [8, 12], "effect", **options, analysis=x)
        for x in ("gee-independence", "score")
    )
    assert gee.level > 0.12 and "rejects a true null too often" in str(gee)
    assert score.level < 0.07 and "too often" not in str(score)


def test_the_level_of_a_margin_is_simulated_on_it():
    test = {"alternative": "equivalence", "margin": (0.7, 1.6), "analysis": "score"}
    found = rp.simulated_power(epilepsy(1), [8, 12], "effect", persons=60, **test)
    assert found.power > 0.7 and found.level == pytest.approx(0.05, abs=0.02)


def test_cohorts_are_simulated_with_their_own_plans():
    cohorts = [rp.Cohort(items, 40, arm) for items in ([8, 12], [0, 3]) for arm in ("placebo", "drug")]
    found = rp.simulated_power(EPILEPSY, cohorts, "effect", runs=600)
    assert found.persons == 160 and found.spread == pytest.approx(found.standard_error, rel=0.1)
    assert found.formula > rp.power(EPILEPSY, [8, 12], "effect", persons=80)


def test_the_level_where_the_null_has_no_speed():
    study = replace(LINE, curve=rp.Plateau(3, 4.5, 1))
    found = rp.simulated_power(study, [3] * 4, rp.Change(0, 3), persons=40, runs=300, analysis="score")
    assert found.level == pytest.approx(0.05, abs=0.035)


def test_no_level_where_the_null_has_no_counts():
    found = rp.simulated_power(LINE, [3] * 4, "intercept", persons=60, runs=20, null=50)
    assert found.level is None and "no counts can be drawn on the null" in str(found)


@pytest.mark.slow
@pytest.mark.parametrize("name", json.loads(REFERENCE.read_text(encoding="utf-8")))
def test_the_formula_holds_for_time_at_risk(name):
    case = json.loads(REFERENCE.read_text(encoding="utf-8"))[name]
    file = from_tables(case["study"])
    test = {key: value for key, value in file.test.items() if key != "power"}
    # With further terms the Wald test is fitted run by run, which is left to the benchmark.
    test["analysis"] = "score" if file.study.variation else "wald"
    # 2,000 runs leave an error of 0.9 points, so a trial that is quick to draw gets more.
    runs = 8000 if case["persons"] < 500 and not file.study.variation else 2000
    found = rp.simulated_power(file.study, None, **test, persons=round(case["persons"]), runs=runs)
    assert found.power == pytest.approx(found.formula, abs=0.02)
