from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpgcm_cvx as rp
from tests import oracles
from tests.studies import paper, random_problem, two_arms

EVEN = np.full(7, 1 / 7)
ITEMS = np.array([30, 30, 10, 0, 10, 10, 30])


@given(st.integers(0, 10**6), st.sampled_from([1e-4, 0.1, 1]))
def test_no_bound_exceeds_the_true_efficiency(seed, distance):
    study, criterion, _ = random_problem(seed)
    best = rp.optimal_design(study, criterion, solver="newton").weights
    weights = best + distance * (np.random.default_rng(seed).dirichlet(np.ones(len(best))) - best)
    true = np.exp(np.subtract(*oracles.log_phi(study, criterion, np.array([weights, best]))))
    assert true - 2e-6 < rp.certify(study, weights, criterion).efficiency_bound <= true + 1e-9
    assert rp.efficiency(study, weights, criterion) == pytest.approx(true, abs=1e-6)


def test_sensitivities_are_the_slopes_of_the_value():
    def value(weights):
        return np.linalg.slogdet(paper().information(weights))[1]

    slopes = [(value(EVEN + step) - value(EVEN - step)) / 2e-5 for step in 1e-5 * np.eye(7)]
    certificate = rp.certify(paper(), EVEN)
    assert certificate.sensitivity == pytest.approx(slopes, rel=1e-6)
    assert certificate.threshold == pytest.approx(np.mean(slopes), rel=1e-6)


def test_weights_that_cannot_estimate_have_no_efficiency():
    weights = [0.5, 0.5, 0, 0, 0, 0, 0]
    assert rp.efficiency(paper(), weights) == rp.certify(paper(), weights).efficiency_bound == 0


def test_a_constrained_optimum_is_certified_only_under_its_constraints():
    limits = rp.Constraints(max_items=30)
    weights = rp.optimal_design(paper(), "A", limits).weights
    assert rp.certify(paper(), weights, "A", limits).optimal
    assert not rp.certify(paper(), weights, "A").optimal


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (EVEN * 0.999, "weights: they sum to 0.999"),
        (ITEMS, "weights: they sum to 120"),
        ([0.5, 0.5], "weights: there are 2 values for 7 times"),
        ([1.1, -0.1, 0, 0, 0, 0, 0], "weights: entry 2 is -0.1"),
        ([0.4, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1], "weights: they break max_items at time 0"),
    ],
)
def test_bad_weights_are_never_mended_in_silence(weights, message):
    with pytest.raises(rp.InputError, match=message):
        rp.certify(paper(), weights, "D", rp.Constraints(max_items=30))


@pytest.mark.parametrize("study", [paper(), replace(two_arms(), items=120)])
def test_standard_errors_and_the_best_place_for_an_item(study):
    def total(items):
        return study.items * oracles.full_information(study, items)

    result = rp.evaluate(study, items=ITEMS, persons=50)
    errors = np.sqrt(np.linalg.inv(50 * total(ITEMS)).diagonal())
    assert result.standard_errors == pytest.approx(dict(zip(study.curve.names, errors, strict=True)))
    logs = np.array([np.linalg.slogdet(total(ITEMS + one))[1] for one in np.eye(8, 7, dtype=int)]) / len(
        errors
    )
    assert result.gains == pytest.approx(logs[:7] - logs[7])
    assert result.best_time == study.times[logs.argmax()]


def test_standard_errors_of_a_singular_design():
    study = rp.Study(rp.Polynomial([0, 0]), times=[0, 1], items=4, tau=0, rho=0)
    result = rp.evaluate(study, rp.Contrast([1, 0]), items=[4, 0], persons=25)
    assert result.standard_errors == pytest.approx({"intercept": 0.1, "slope": np.inf})
    assert result.certificate.optimal


def test_standard_errors_over_scenarios():
    studies = [paper(), paper(beta=(2, 2, 0.4))]
    first, second, mean, worst = (
        rp.evaluate(study, weights=EVEN).standard_errors["speed"]
        for study in (*studies, rp.Bayesian(studies, [0.25, 0.75]), rp.Maximin(studies))
    )
    assert (mean, worst) == pytest.approx((first**0.25 * second**0.75, max(first, second)))


@pytest.mark.parametrize(
    ("design", "message"),
    [({"items": ITEMS + 1}, "items: they add up to 127"), ({}, "either as weights or as items")],
)
def test_evaluate_needs_one_whole_design(design, message):
    with pytest.raises(rp.InputError, match=message):
        rp.evaluate(paper(), **design)


def test_sensitivity_is_the_efficiency_in_each_study():
    table = rp.sensitivity(paper(), EVEN, {"gain": [0, 1, 3], "rho": [0.5, 1]}, "A")
    expected = [
        [rp.efficiency(paper(beta=(3, x, 1), rho=rho), EVEN, "A") for rho in (0.5, 1)] for x in (1, 3)
    ]
    assert table.efficiency[1:] == pytest.approx(np.array(expected), abs=1e-9)
    assert np.isnan(table.efficiency[0]).all()
    assert "n/a" in repr(table)
