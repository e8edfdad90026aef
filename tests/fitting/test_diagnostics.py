import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rpgcm_cvx as rp
from tests.planning.cases import LINE, PAPER, PAPER_PLAN, TRIAL, quiet

pytestmark = quiet


def table(counts):
    person, time = np.indices(np.shape(counts))
    return pd.DataFrame({"person": person.ravel(), "time": time.ravel(), "count": np.ravel(counts)})


def test_a_sound_fit_has_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert rp.fit(rp.simulate(PAPER, PAPER_PLAN, persons=100, seed=1), "saturation").warnings == ()


def test_counts_that_vary_less_than_poisson():
    data = table(np.random.default_rng(0).binomial(20, 0.7, (40, 3)))
    with pytest.warns(rp.RpgcmWarning, match="The counts vary less than Poisson"):
        fit = rp.fit(data, "linear")
    assert fit.tau == 0
    assert "tau is on its boundary" in str(fit)
    assert "less than Poisson" in str(rp.fit(data, "linear", tau=0.1, rho=0.5))


def test_rho_at_one():
    rng = np.random.default_rng(0)
    fit = rp.fit(table(rng.binomial(rng.integers(5, 60, (40, 1)), 0.7, (40, 3))), "linear")
    assert fit.rho == 1
    assert "a person's counts vary less than Poisson" in fit.warnings[0]
    assert "rho is on its boundary, 1" in fit.warnings[1]


def test_rho_at_zero():
    fit = rp.fit(table([[5, 30], [30, 5], [10, 20], [20, 10]] * 5), "linear")
    assert fit.rho == 0 < fit.tau
    assert "rho is on its boundary, 0" in str(fit)


def test_a_wrong_curve_is_noticed():
    data = rp.simulate(PAPER, PAPER_PLAN, persons=20, seed=1)
    with pytest.warns(rp.RpgcmWarning, match="misfits the visit means.*at time 0"):
        rp.fit(data, "linear")
    assert rp.fit(data, "unstructured").misfit_p is None
    jitter = np.random.default_rng(0).uniform(0, 0.05, len(data))
    assert rp.fit(data.assign(time=data.time + jitter), "linear").misfit_p < 1e-4


@pytest.mark.slow
def test_the_misfit_test_keeps_its_level_even_with_a_wrong_tau_given():
    from scipy.stats import kstest

    samples = (rp.simulate(TRIAL, [3] * 4, persons=100, seed=seed) for seed in range(120))
    assert kstest([rp.fit(data, TRIAL.curve, tau=0).misfit_p for data in samples], "uniform").pvalue > 0.01


def test_a_visit_of_zeros_does_not_converge_and_says_so():
    data = rp.simulate(LINE, [3] * 4, persons=30, seed=1)
    data.loc[data.time == 2, "count"] = 0
    with pytest.warns(rp.RpgcmWarning, match="did not converge.*Every count at time 2 is 0"):
        fit = rp.fit(data, "unstructured")
    assert not fit.converged
    assert str(fit).startswith("NOT CONVERGED")
    with pytest.raises(rp.InputError, match="did not converge"):
        fit.study()


def test_a_speed_that_runs_off_does_not_converge():
    study = replace(LINE, curve=rp.Unstructured([1, 2.3, 2, 2]))
    fit = rp.fit(rp.simulate(study, [3] * 4, persons=300, seed=1), "saturation")
    assert not fit.converged
    assert "by the second visit" in fit.warnings[0]


def test_means_that_speed_up_are_no_saturation():
    study = replace(LINE, curve=rp.Unstructured([1, 1.1, 1.4, 2.3]))
    assert "speed is negative" in str(rp.fit(rp.simulate(study, [3] * 4, persons=300, seed=1), "saturation"))


def test_selective_dropout_is_noticed():
    data = rp.simulate(LINE, [3] * 4, persons=400, seed=1)
    high = data.groupby("person")["count"].transform("first") > 8
    assert "fewer visits have higher counts" in str(rp.fit(data[~high | (data.time < 2)], "linear"))
    assert "fewer visits" not in str(rp.fit(data[(data.person % 2 == 0) | (data.time < 2)], "linear"))


def test_the_means_are_those_of_the_table():
    data = rp.simulate(TRIAL, [5, 1, 2, 4], persons=60, seed=3)
    fit = rp.fit(data, TRIAL.curve)
    rates = (data["count"] / data["items"]).groupby([data.treated, data.time]).agg(["size", "mean", "sem"])
    assert [(mean.covariates["treated"], mean.time) for mean in fit.means] == list(rates.index)
    np.testing.assert_allclose([(mean.persons, mean.observed, mean.se) for mean in fit.means], rates)
    np.testing.assert_allclose([mean.fitted for mean in fit.means], fit.study().means.ravel())


def test_many_times_and_covariate_values_are_pooled():
    data = rp.simulate(LINE, [3] * 4, persons=60, seed=3)
    data = data.assign(time=data.time + np.linspace(0, 0.5, len(data)), age=data.person + 20)
    means = rp.fit(data, "a + b*t + c*age").means
    assert len(means) == 10
    assert all(mean.covariates == {} for mean in means)
    assert np.diff([mean.time for mean in means]).min() > 0
