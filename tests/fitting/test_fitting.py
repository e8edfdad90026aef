from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rpgcm_cvx as rp
from rpgcm_cvx.fitting import visits
from tests.fitting.cases import ragged_items
from tests.planning.cases import LINE, PAPER, PAPER_PLAN, TRIAL, item_level, quiet, real_data

pytestmark = quiet
EPIL = {"person": "subject", "time": "period", "count": "y"}
LECITHIN = {"person": "ind", "count": "Y", "covariates": {"lecithin": ("trat", "lecithin")}}
REAL = {
    "epil.csv": ("linear", EPIL),
    "fluency_tools.csv": ("linear", {}),
    "alzheimer.csv": ("a + b*t + c*t*lecithin", LECITHIN),
}


@pytest.mark.parametrize(
    ("name", "tau", "rho", "beta", "se", "robust"),
    [
        ("epil.csv", 0, 0, [2.256409, -0.058724], [0.054183, 0.020284], [0.211060, 0.034997]),
        ("epil.csv", 1.5, 0.85, [2.257801, -0.059289], [0.173981, 0.034277], [0.209884, 0.034158]),
        ("fluency_tools.csv", 0.15, 0.9, [2.571912, 0.118644], [0.080200, 0.027663], [0.066803, 0.019429]),
        (
            "alzheimer.csv",
            0.2,
            1,
            [2.230815, -0.015900, 0.023639],
            [0.081565, 0.019277, 0.025161],
            [0.078652, 0.020505, 0.027258],
        ),
    ],
)
def test_reference_fits(name, tau, rho, beta, se, robust):
    fit = rp.fit(real_data(name), REAL[name][0], tau=tau, rho=rho, **REAL[name][1])
    assert_allclose([fit.beta, fit.se, fit.robust_se], [beta, se, robust], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "tau", "rho"),
    [("epil.csv", 2.1, 0.84), ("fluency_tools.csv", 0.15, 1), ("alzheimer.csv", 0.2, 1)],
)
def test_dispersion_of_real_data_is_near_the_simple_moment_estimates(name, tau, rho):
    fit = rp.fit(real_data(name), REAL[name][0], **REAL[name][1])
    assert fit.tau == pytest.approx(tau, rel=0.2)
    assert fit.rho == pytest.approx(rho, abs=0.02)


def test_without_dispersion_it_is_statsmodels_gee():
    import statsmodels.api as sm

    data = rp.simulate(TRIAL, [5, 1, 2, 4], persons=60, seed=3)
    columns = np.stack([np.ones(len(data)), data.time, data.time * data.treated], 1)
    model = sm.GEE(data["count"], columns, data.person, family=sm.families.Poisson(), exposure=data["items"])
    peer, fit = model.fit(ctol=1e-12), rp.fit(data, TRIAL.curve, tau=0, rho=0)
    assert_allclose(fit.beta, peer.params, rtol=1e-8)
    assert_allclose(fit.robust_covariance, peer.cov_robust, rtol=1e-7)
    assert_allclose(fit.covariance, peer.cov_naive, rtol=1e-7)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([None, 0, 0.3, 4]), st.sampled_from([None, 0, 0.6, 1]))
def test_it_solves_the_equations_of_the_full_covariance_matrix(seed, tau, rho):
    data = ragged_items(seed)
    fit = rp.fit(data, "a + b*log(1 + t) + c*dose", tau=tau, rho=rho)
    scores, information = [], 0
    for _, own in data.groupby("person"):
        times, dose, easiness = own[["time", "dose", "easiness"]].to_numpy().T
        mean, D, V = item_level(fit.curve, times, {"dose": dose}, easiness, fit.tau, fit.rho)
        scores.append(D.T @ np.linalg.solve(V, own["count"] - mean))
        information += D.T @ np.linalg.solve(V, D)
    bread, scores = np.linalg.inv(information), np.array(scores)
    assert fit.converged
    assert np.abs(bread @ scores.sum(0)).max() < 1e-7
    assert_allclose(fit.covariance, bread, rtol=1e-5)
    assert_allclose(fit.robust_covariance, bread @ scores.T @ scores @ bread, rtol=1e-5)


@pytest.mark.parametrize(
    ("truth", "asked"),
    [
        (rp.Polynomial([1, 0.2]), "linear"),
        (rp.Polynomial([-1, 0.5, -0.05]), "Quadratic"),
        (rp.Polynomial([1, 0.3, -0.1, 0.01]), rp.Polynomial([50, 50, 50, 50])),
        (rp.Saturation([3, 2, 1]), "saturation"),
        (rp.Saturation([1, -2, 0.4]), rp.Saturation([0, 0, 0])),
        (rp.Unstructured([1, 0, 2, 1, 3, 2, 0]), "unstructured"),
        (rp.Formula("a + b*t/(h + t)", {"a": 1, "b": 2, "h": 1.5}), "a + b*t/(h + t)"),
        (rp.Formula("log(a + b*t)", {"a": 20, "b": 15}), rp.Formula("log(a + b*t)", {"a": -1, "b": 0})),
        (rp.Formula("1 + b*t", {"b": 0.2}), "1 + b*t"),
        (
            rp.Tabulated(np.ones(7), np.eye(7)[:, :2] + 1).with_beta([0.3, -0.2]),
            rp.Tabulated(np.ones(7), np.eye(7)[:, :2] + 1),
        ),
    ],
)
def test_every_curve_is_recovered_from_its_own_starting_values(truth, asked):
    study = rp.Study(truth, times=range(7), items=35, tau=0.5, rho=0.8, retention=np.linspace(1, 0.7, 7))
    fit = rp.fit(rp.simulate(study, [5] * 7, persons=2000, seed=1), asked)
    assert fit.converged
    assert (np.abs(fit.beta - truth.beta) < 4 * fit.se).all()
    assert (fit.tau, fit.rho) == pytest.approx((0.5, 0.8), abs=0.06)


@pytest.mark.parametrize("curve", ["quadratic", "saturation", "a - b*exp(-c*t)"])
@pytest.mark.parametrize("unit", [1 / 365, 1000])
def test_the_unit_of_time_does_not_matter(curve, unit):
    data = rp.simulate(PAPER, PAPER_PLAN, persons=50, seed=2)
    first, second = rp.fit(data, curve), rp.fit(data.assign(time=data.time * unit), curve)
    assert second.converged
    assert_allclose([mean.fitted for mean in second.means], [mean.fitted for mean in first.means], rtol=1e-6)


def test_small_pilots_with_a_nearly_straight_saturation_converge():
    study = replace(PAPER, curve=rp.Saturation([1, 0.8, 0.7]), tau=0.3)
    fits = [
        rp.fit(rp.simulate(study, [2] * 7, persons=20, seed=seed), "saturation") for seed in range(97, 102)
    ]
    assert all(fit.converged for fit in fits)


def test_calendar_years_serve_as_times():
    data = rp.simulate(LINE, [3] * 4, persons=50, seed=2)
    first, second = rp.fit(data, "quadratic"), rp.fit(data.assign(time=data.time + 2020), "quadratic")
    assert second.converged
    assert (second.beta[2], second.se[2]) == pytest.approx((first.beta[2], first.se[2]), rel=1e-6)


def test_batches_change_nothing(monkeypatch):
    data = rp.simulate(TRIAL, [3] * 4, persons=900, seed=1)
    whole = rp.fit(data, TRIAL.curve)
    monkeypatch.setattr(visits, "_NUMBERS_IN_BATCH", 1)
    parts = rp.fit(data, TRIAL.curve)
    assert len(list(parts._visits.batches(3))) > 2
    assert_allclose(parts.robust_covariance, whole.robust_covariance, rtol=1e-9)
    assert_allclose([mean.se for mean in parts.means], [mean.se for mean in whole.means], rtol=1e-9)


def test_one_of_tau_and_rho_may_be_given():
    data = rp.simulate(LINE, [3] * 4, persons=3000, seed=4)
    with_tau, with_rho = rp.fit(data, "linear", tau=0.4), rp.fit(data, "linear", rho=0.7)
    assert (with_tau.tau, with_rho.rho) == (0.4, 0.7)
    assert (with_rho.tau, with_tau.rho) == pytest.approx((0.4, 0.7), abs=0.04)


def test_persons_seen_once_each_can_be_fitted_with_rho_given():
    data = rp.simulate(LINE, [3] * 4, persons=1000, seed=4).assign(person=range(4000))
    with pytest.raises(rp.IdentifiabilityError, match=r"every person has only a single visit.*give rho"):
        rp.fit(data, "linear")
    assert rp.fit(data, "linear", rho=0.5).tau == pytest.approx(0.4, abs=0.05)


@pytest.mark.parametrize(
    ("change", "curve", "options", "message"),
    [
        (lambda data: data.assign(count=0), "linear", {}, "count: every count is 0"),
        (lambda data: data[data.time == 1], "linear", {}, "only a single visit, at time 1"),
        (lambda data: data[data.person == 1], "linear", {}, "only one person"),
        (lambda data: data[data.time < 2], "saturation", {}, "2 distinct times, cannot identify"),
        (lambda data: data.assign(x=1), "a + b*t + c*x", {}, "cannot identify a, c"),
        (lambda data: data, "a + b*log(t)", {}, "finite at every visit"),
        (lambda data: data, rp.Unstructured([1, 2]), {}, "each of the data's 4 times"),
        (lambda data: data, "linear", {"tau": -1}, "tau: -1 is out of range"),
        (lambda data: data, "linear", {"rho": 2}, "rho: 2 is out of range"),
    ],
)
def test_what_cannot_be_fitted_is_explained(change, curve, options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.fit(change(rp.simulate(LINE, [3] * 4, persons=20, seed=1)), curve, **options)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 3),
            st.sampled_from([0, 1, 2, 3, 1e-9, -5, 1e6, 1e15]),
            st.sampled_from([0, 0, 1, 2, 7, 1000, 10**15]),
            st.sampled_from([1, 1, 5, 10**9]),
        ),
        min_size=4,
        max_size=14,
    ),
    st.sampled_from(["linear", "quadratic", "saturation", "unstructured"]),
    st.sampled_from([None, None, 0, 1e6]),
)
def test_wild_data_give_a_fit_or_our_own_error(rows, curve, tau):
    try:
        fit = rp.fit(pd.DataFrame(rows, columns=["person", "time", "count", "items"]), curve, tau=tau)
    except rp.InputError as error:
        assert error.field in ("count", "time", "person", "curve")
    else:
        assert fit.tau >= 0 and 0 <= fit.rho <= 1
        assert (
            np.isfinite([fit.beta, fit.se]).all() if fit.converged else "did not converge" in fit.warnings[-1]
        )


def test_huge_counts_lose_no_precision():
    study = replace(LINE, curve=rp.Polynomial([25, 0.1]), rho=1)
    fit = rp.fit(rp.simulate(study, [3] * 4, persons=50, seed=1), "linear", tau=0.4, rho=1)
    expected = np.linalg.inv(50 * 12 * replace(study, curve=fit.curve).information([0.25] * 4))
    assert fit.converged
    assert_allclose(fit.se, np.sqrt(expected.diagonal()), rtol=1e-6)
