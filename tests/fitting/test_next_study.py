from dataclasses import replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from tests.planning.cases import LINE, TRIAL, quiet

pytestmark = quiet


def test_the_study_is_like_the_pilot():
    study = replace(TRIAL, easiness=[1, 2, 1, 0.5])
    fit = rp.fit(rp.simulate(study, [5, 1, 2, 4], persons=50, seed=1), TRIAL.curve)
    groups = [rp.Group(0.4, {"treated": 0}), rp.Group(0.6, {"treated": 1})]
    assert fit.study() == replace(
        study, curve=fit.curve, tau=fit.tau, rho=fit.rho, retention=None, groups=groups
    )


def test_its_information_is_that_of_the_fit():
    fit = rp.fit(rp.simulate(LINE, [5, 1, 2, 4], persons=50, seed=1), "linear")
    information = 50 * 12 * fit.study().information(np.array([5, 1, 2, 4]) / 12)
    np.testing.assert_allclose(np.linalg.inv(information), fit.covariance, rtol=1e-6)


def test_what_is_given_is_kept():
    fit = rp.fit(rp.simulate(LINE, [3] * 4, persons=50, seed=1), "linear")
    study = fit.study(times=[0, 5], items=40, retention=[1, 0.5])
    assert (study.times.tolist(), study.items, study.retention.tolist()) == ([0, 5], 40, [1, 0.5])


@pytest.mark.slow
def test_scenarios_spread_like_the_estimates():
    fit = rp.fit(rp.simulate(LINE, [3] * 4, persons=100, seed=1), "linear")
    robust = fit.study(scenarios=300, seed=1)
    betas = np.array([each.curve.beta for each in robust.studies])
    assert isinstance(robust, rp.Bayesian)
    assert (np.abs(betas.mean(0) - fit.beta) < 0.2 * fit.robust_se).all()
    np.testing.assert_allclose(betas.std(0), fit.robust_se, rtol=0.15)
    assert len({each.tau for each in robust.studies}) == 300
    assert (
        fit.study(scenarios=3, seed=1).studies == robust.studies[:3] != fit.study(scenarios=3, seed=2).studies
    )


def test_given_values_stay_fixed_in_the_scenarios():
    fit = rp.fit(rp.simulate(LINE, [3] * 4, persons=30, seed=1), "linear", tau=0.5, rho=0.6)
    assert {(each.tau, each.rho) for each in fit.study(scenarios=5).studies} == {(0.5, 0.6)}


def test_samples_that_cannot_be_fitted_are_reported():
    data = rp.simulate(LINE, [3] * 4, persons=12, seed=1)
    fit = rp.fit(data.assign(rare=data.person == 1), "a + b*t + c*rare")
    with pytest.warns(rp.RpgcmWarning, match="could not be fitted and were replaced"):
        assert len(fit.study(scenarios=20).studies) == 20


def test_a_covariate_with_many_values_gets_stand_ins():
    data = rp.simulate(LINE, [3] * 4, persons=200, seed=1)
    fit = rp.fit(data.assign(age=data.person), "a + b*t + c*age")
    with pytest.warns(rp.RpgcmWarning, match="200 combinations"):
        assert [group.covariates["age"] for group in fit.study().groups] == list(range(6, 200, 10))


def test_the_study_and_its_scenarios_carry_the_variation():
    truth = replace(LINE, tau=0.1, rho=1, variation=rp.Variation(phi=0.4, slope_sd=0.1))
    fit = rp.fit(rp.simulate(truth, [5, 1, 2, 4], persons=300, seed=1), "linear", variation=["phi", "slope"])
    information = 300 * 12 * fit.study().information(np.array([5, 1, 2, 4]) / 12)
    np.testing.assert_allclose(np.linalg.inv(information), fit.covariance, rtol=1e-6)
    robust = fit.study(scenarios=20)
    values = np.array([(each.variation.phi, each.variation.slope_sd) for each in robust.studies])
    assert robust.studies[0].variation == fit.variation
    assert len(np.unique(values)) == 40
    np.testing.assert_allclose(values.mean(0), [0.4, 0.1], rtol=0.2)
    assert rp.optimal_design(robust, solver="newton").certificate.optimal


def test_times_outside_the_pilot_are_warned_of(recwarn):
    fit = rp.fit(rp.simulate(LINE, [3] * 4, persons=100, seed=1), "linear")
    recwarn.clear()
    fit.study(times=[0, 0.5, 3])
    assert not recwarn
    with pytest.warns(rp.RpgcmWarning, match="from 0 to 5, but the pilot's from 0 to 3.*extrapolated"):
        fit.study(times=[0, 5])


CROSS_OVER = replace(
    LINE,
    curve=rp.Formula("a + b*t + c*on + d*site", {"a": 1, "b": 0.1, "c": -0.3, "d": 0.1}),
    retention=[1, 0.8, 0.6, 0.5],
    groups=[
        rp.Group(0.25, {"on": [0, 0, 1, 1], "site": 0}),
        rp.Group(0.25, {"on": [0, 1, 1, 0], "site": 1}),
        rp.Group(0.5, {"on": [1, 1, 0, 0], "site": 0}),
    ],
)


def test_a_covariate_that_changes_gives_a_group_for_each_sequence():
    """Those who leave before they cross make no group of their own."""
    fit = rp.fit(rp.simulate(CROSS_OVER, [3] * 4, persons=80, seed=1), CROSS_OVER.curve)
    assert fit.study().groups == CROSS_OVER.groups


def test_such_a_covariate_is_carried_to_other_times():
    data = rp.simulate(CROSS_OVER, [3] * 4, persons=80, seed=1)
    jittered = data.assign(time=data.time + np.random.default_rng(0).uniform(-0.2, 0.2, len(data)))
    with pytest.warns(rp.RpgcmWarning, match="on changes over time"):
        assert rp.fit(jittered, CROSS_OVER.curve).study(times=range(4)).groups == CROSS_OVER.groups
    with pytest.warns(rp.RpgcmWarning, match="on changes over time"):
        groups = rp.fit(data, CROSS_OVER.curve).study(times=[0, 1.5, 3]).groups
    assert [group.covariates["on"].tolist() for group in groups] == [[0, 0, 1], [0, 1, 0], [1, 1, 0]]


@pytest.mark.parametrize(
    ("change", "curve", "options", "message"),
    [
        ({}, "unstructured", {"times": [0, 1, 2, 9]}, "only at the pilot's times"),
        ({"time": np.linspace(0, 3, 80)}, "linear", {}, "make no schedule"),
        ({}, "linear", {"scenarios": 10**9}, "more than the limit"),
        ({}, "linear", {"scenarios": -1}, "scenarios: -1 is out of range"),
    ],
)
def test_refusals(change, curve, options, message):
    fit = rp.fit(rp.simulate(LINE, [3] * 4, persons=20, seed=1).assign(**change), curve)
    with pytest.raises(rp.InputError, match=message):
        fit.study(**options)
