import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rpgcm_cvx as rp
from rpgcm_cvx.fitting.dispersion import Dispersion
from rpgcm_cvx.fitting.equations import equations
from tests.benchmarks import real_counts
from tests.fitting.cases import ragged_items
from tests.oracles import person_covariance, phi_of
from tests.planning.cases import quiet, real_data

pytestmark = quiet
BASE = rp.Study(rp.Polynomial([2, 0.05]), times=range(6), items=18, tau=0.2, rho=0.9)
ITEMS = [6, 1, 3, 1, 1, 6]
RICHER = {
    "phi": rp.Variation(phi=0.4),
    "fading": rp.Variation(half_life=2, floor=0.3),
    "slope": rp.Variation(slope_sd=0.1, pivot=1),
    "phi,fading,slope": rp.Variation(phi=2, half_life=1, floor=0.4, slope_sd=0.1),
}


def pilot(variation, persons=300, seed=1, **change):
    return rp.simulate(replace(BASE, variation=variation, **change), ITEMS, persons=persons, seed=seed)


def variances_of_changes(study):
    """With those of the visits on the diagonal, at the items of the pilot."""
    matrix = person_covariance(study)[0] + np.diag(phi_of(study) / (ITEMS * study.means))
    return matrix.diagonal() + matrix.diagonal()[:, None] - 2 * matrix + np.diag(matrix.diagonal())


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([0, 0.4]), st.sampled_from([0, 0.3]), st.integers(0, 3))
def test_the_equations_are_those_of_the_full_covariance_matrix(seed, fading, slope_sd, rank):
    visits, rng = rp.fit(ragged_items(seed), "linear")._visits, np.random.default_rng(seed)
    gradient, known = rng.normal(size=(len(visits.times), 3)), rng.normal(size=(len(visits.times), rank))
    rates = rng.uniform(5, 20, len(visits.times))
    found = equations(visits, rates, gradient, Dispersion(0.5, 0.1, 0.7, fading, 1.5, slope_sd, 2, known))
    scores, information = [], 0
    for rows in np.split(np.arange(len(visits.count)), visits.starts[1:]):
        point = visits.point[rows]
        t, mean = visits.times[point], visits.exposure[rows] * rates[point]
        factors = 0.5 + 0.1 * np.eye(len(t)) + fading * 2 ** -(np.abs(t[:, None] - t) / 1.5)
        factors += slope_sd**2 * np.outer(t - 2, t - 2) + known[point] @ known[point].T
        D, V = mean[:, None] * gradient[point], 0.7 * np.diag(mean) + np.outer(mean, mean) * factors
        scores.append(D.T @ np.linalg.solve(V, visits.count[rows] - mean))
        information += D.T @ np.linalg.solve(V, D)
    assert_allclose(found.score, np.sum(scores, 0), rtol=1e-9)
    assert_allclose(found.information, information, rtol=1e-9)
    assert_allclose(found.scatter, np.transpose(scores) @ scores, rtol=1e-9)


@pytest.mark.parametrize("terms", RICHER)
def test_a_large_pilot_gives_the_true_variances(terms):
    truth, data = replace(BASE, variation=RICHER[terms]), pilot(RICHER[terms], 20_000)
    for variation in (terms.split(","), "auto"):
        fit = rp.fit(data, "linear", variation=variation)
        assert_allclose(variances_of_changes(fit.study()), variances_of_changes(truth), rtol=0.04)
        assert_allclose(fit.se, fit.robust_se, rtol=0.02)
        assert fit.variation.phi == pytest.approx(truth.variation.phi, rel=0.1)
        assert fit.variation.slope_sd == pytest.approx(truth.variation.slope_sd, abs=0.025)


def test_persons_may_have_their_own_times():
    truth = replace(BASE, times=np.linspace(0, 5, 101), variation=RICHER["fading"])
    data = rp.simulate(truth, [3] * 101, persons=5_000, seed=1).sample(frac=0.06, random_state=0)
    fit = rp.fit(data, "linear", variation=["fading"])
    found, expected = fit.study(times=range(6)), replace(truth, times=range(6))
    assert_allclose(variances_of_changes(found), variances_of_changes(expected), rtol=0.07)


def test_long_series_are_fitted_from_some_of_their_pairs():
    truth = replace(BASE, times=np.linspace(0, 5, 200), variation=rp.Variation(half_life=0.3, floor=0.3))
    fit = rp.fit(rp.simulate(truth, [3] * 200, persons=100, seed=1), "linear", variation="auto")
    assert fit.variation.half_life == pytest.approx(0.3, rel=0.3)


def test_the_papers_model_is_kept_with_its_numbers():
    fits = [
        [rp.fit(pilot(None, 200, seed), "linear", variation=x) for x in (None, "auto")] for seed in range(30)
    ]
    kept = [(default, auto) for default, auto in fits if auto.variation is None]
    assert len(kept) >= 0.85 * len(fits)
    for default, auto in kept:
        assert (auto.tau, auto.rho, *auto.se, auto.warnings) == (default.tau, default.rho, *default.se, ())
        assert "the paper's model was kept" in str(auto)


def test_a_wrong_curve_does_not_pass_for_variation():
    data = pilot(None, curve=rp.Saturation([3, 2, 1]))
    fit = rp.fit(data, "linear", variation="auto")
    assert fit.misfit_p < 1e-9
    assert fit.variation is None


@pytest.mark.parametrize("terms", ["phi", "fading", "slope"])
def test_the_default_fit_says_how_far_off_the_persons_needed_are(terms):
    truth = replace(BASE, rho=1, variation=RICHER[terms])
    with pytest.warns(rp.RpgcmWarning, match=r"contradict.*variation='auto'") as caught:
        fit = rp.fit(rp.simulate(truth, ITEMS, persons=800, seed=1), "linear")
    factor, name = re.search(r"([\d.]+) times as many for (\w+)\.", str(caught[-1].message)).groups()
    needed = [
        rp.persons_for_standard_error(x, ITEMS, name, standard_error=1e-3) for x in (truth, fit.study())
    ]
    assert fit.variation is None
    assert float(factor) == pytest.approx(needed[0] / needed[1], rel=0.2)


def test_it_says_what_it_chose_and_what_it_cannot_tell_apart():
    flat = replace(BASE, curve=rp.Polynomial([2, 0]), rho=1, variation=RICHER["phi"])
    text = str(rp.fit(rp.simulate(flat, [3] * 6, persons=300, seed=1), "linear", variation="auto"))
    assert "Chosen from the data: at a given ability, counts vary less than Poisson" in text
    assert "cannot tell phi from" in text
    assert "cannot tell phi" not in str(rp.fit(pilot(RICHER["phi"], 2_000), "linear", variation="auto"))
    text = str(rp.fit(pilot(RICHER["fading"], 30), "linear", variation="fading"))
    assert "cannot tell half-lives from" in text
    assert "cannot tell fading from persons' own slopes" in text


def test_two_times_cannot_show_fading_or_slopes():
    data = pilot(RICHER["fading"]).query("time in (0, 5)")
    assert "cannot show fading or own slopes" in str(rp.fit(data, "linear", variation="auto"))
    with pytest.raises(rp.IdentifiabilityError, match=r"'fading' can be seen only.*three or more times"):
        rp.fit(data, "linear", variation=["phi", "fading"])


@pytest.mark.parametrize("fixed", [{"tau": 0.2}, {"rho": 0.9}, {"tau": 0.2, "rho": 0.9}])
def test_the_other_terms_are_estimated_around_what_is_given(fixed):
    truth = replace(BASE, variation=RICHER["phi,fading,slope"])
    fit = rp.fit(pilot(truth.variation, 5_000), "linear", variation="phi,fading,slope", **fixed)
    assert {name: getattr(fit, name) for name in fixed} == fixed
    assert_allclose(variances_of_changes(fit.study()), variances_of_changes(truth), rtol=0.08)


def test_a_given_rho_settles_phi():
    flat = replace(BASE, curve=rp.Polynomial([2, 0]), rho=1, variation=rp.Variation(phi=3))
    fit = rp.fit(rp.simulate(flat, [3] * 6, persons=1_000, seed=1), "linear", rho=1, variation=["phi"])
    assert fit.variation.phi == pytest.approx(3, rel=0.07)


def test_the_unit_and_origin_of_time_do_not_matter():
    data = pilot(RICHER["phi,fading,slope"])
    first, second = (
        rp.fit(each, "linear", variation="phi,fading,slope")
        for each in (data, data.assign(time=2020 + 7 * data.time))
    )
    assert_allclose(second.se[1] * 7, first.se[1], rtol=1e-4)
    assert_allclose(variances_of_changes(second.study()), variances_of_changes(first.study()), rtol=1e-4)


@pytest.mark.parametrize(
    ("variation", "message"),
    [
        ("ar1", "Write 'fading'"),
        (["dispersion"], "Write 'phi'"),
        (["auto", "phi"], "'auto' is no term"),
        ("", "Give 'auto', or a list"),
        (True, "Give 'auto', or a list"),
        (rp.Variation(phi=2), "a fit estimates the values"),
        ({"phi": 2}, "a fit estimates the values"),
    ],
)
def test_unknown_terms(variation, message):
    with pytest.raises(rp.InputError, match=message):
        rp.fit(pilot(None, 10), "linear", variation=variation)


WILD_ROWS = st.tuples(
    st.integers(0, 4),
    st.sampled_from([0, 1, 2, 3, 1e-9, -5, 1e6]),
    st.sampled_from([0, 0, 1, 2, 7, 7, 1000, 10**15]),
    st.sampled_from([1, 1, 5, 10**9]),
)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(WILD_ROWS, min_size=4, max_size=20),
    st.sampled_from(["auto", "phi", "phi,fading,slope"]),
    st.sampled_from([{}, {}, {"tau": 0}, {"rho": 1}, {"tau": 5, "rho": 0}]),
)
def test_wild_data_give_a_fit_or_our_own_error(rows, variation, fixed):
    data = pd.DataFrame(rows, columns=["person", "time", "count", "items"])
    try:
        fit = rp.fit(data, "linear", variation=variation, **fixed)
    except rp.InputError as error:
        assert error.field in ("count", "time", "person", "curve", "variation")
    else:
        assert fit.tau >= 0 and 0 <= fit.rho <= 1
        assert np.isfinite([fit.beta, fit.se]).all() or not fit.converged


@pytest.mark.slow
def test_changes_in_real_counts_are_predicted_for_unseen_persons():
    tables = real_counts.tables(real_data("active.csv").parent)
    assert (
        real_counts.root_mean_square_log([real_counts.ratios(table, "auto") for _, table in tables]) <= 0.25
    )
