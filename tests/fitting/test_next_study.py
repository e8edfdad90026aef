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
