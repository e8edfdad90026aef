from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rpgcm_cvx as rp
from rpgcm_cvx.fitting.summary import summary_fit
from tests.oracles import person_covariance, phi_of
from tests.planning.cases import LINE, PAPER, quiet

pytestmark = quiet
TABLE = {"times": [0, 1, 2], "means": [10, 12, 13], "sds": [5, 6, 6.3], "correlation": 0.6}


def published(study, items):
    means = items * study.means
    covariance = phi_of(study) * np.diag(means) + np.outer(means, means) * person_covariance(study)[0]
    sds = covariance.diagonal() ** 0.5
    table = {"means": means, "sds": sds, "correlation": covariance / np.outer(sds, sds)}
    return table | {"times": study.times, "items": items}


def test_two_visits_have_a_closed_form():
    with pytest.warns(rp.RpgcmWarning, match="Assumed.*Poisson.*Assumed.*does not fade"):
        study = rp.study_from_summary(
            "linear", times=[0, 1], means=[20, 20], sds=[10, 10], correlation=0.6, items=4
        )
    assert (study.tau, study.rho, study.items, study.variation) == (
        pytest.approx(0.2),
        pytest.approx(0.75),
        8,
        None,
    )
    assert_allclose(study.curve.beta, [np.log(5), 0], atol=1e-9)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(0.05, 2), st.floats(0, 1), st.sampled_from([1, 3, np.array([9, 1, 2, 3, 1, 1, 5])]))
def test_the_papers_model_comes_back_from_its_own_table(tau, rho, items):
    truth = replace(PAPER, tau=tau, rho=rho)
    table = published(truth, items)
    for correlation in (table["correlation"], table["correlation"].diagonal(1)):
        study = rp.study_from_summary("saturation", **table | {"correlation": correlation})
        assert study.variation is None
        assert_allclose([*study.curve.beta, study.tau, study.rho], [3, 2, 1, tau, rho], atol=1e-5)


@pytest.mark.parametrize(
    "variation",
    [rp.Variation(phi=3), rp.Variation(half_life=1.5, floor=0.2), rp.Variation(0.4, slope_sd=0.2, pivot=1)],
)
def test_a_matrix_shows_the_variation(variation):
    truth, items = replace(LINE, variation=variation), np.array([5, 1, 2, 4])
    found = summary_fit("a + b*t", **published(truth, items))
    assert found.warnings == ()
    for plan in (items / 12, [0.5, 0, 0, 0.5]):
        assert_allclose(found.study.information(plan), truth.information(plan), rtol=0.03)


def test_counts_below_poisson_keep_the_variance_of_a_change():
    found = summary_fit("unstructured", times=[0, 1], means=[25, 26], sds=[5, 5.1], correlation=0.7)
    covariance = found.study.moments([1, 1])[1]
    assert covariance.trace() - 2 * covariance[0, 1] == pytest.approx(25 + 5.1**2 - 1.4 * 5 * 5.1, rel=0.02)
    assert found.study.variation.phi == pytest.approx(0.3, abs=0.01)
    assert "less than Poisson" in str(found)
    assert "optimistic" in str(found)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"means": [10, 20, 10], "sds": [5, 9, 5]}, "curve misses the means: at time 1"),
        ({"sds": [5, 15, 6]}, "misses the table"),
        ({"sds": [0.5, 0.6, 0.6]}, "no standard errors"),
    ],
)
def test_a_miss_is_warned_of(change, message):
    with pytest.warns(rp.RpgcmWarning, match=message):
        rp.study_from_summary("linear", **TABLE | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"means": [10.5, 12, 13], "sds": [0.3, 6, 6]}, "mean 10.5 and the SD 0.3.*at least 0.5"),
        ({"means": [10, 10.5, 11], "sds": 1, "correlation": 0.99}, "times 0 and 1: the change between them"),
        ({"means": 1, "sds": 3, "correlation": 1.3 * np.eye(3) - 0.3}, "product would be negative"),
        ({"correlation": [[1, 0.9, 0], [0.9, 1, 0.9], [0, 0.9, 1]]}, "no data can have these correlations"),
        ({"correlation": [[1, 0.5, 0.4], [0, 1, 0.5], [0, 0, 1]]}, "not symmetric"),
        ({"correlation": 25 * np.eye(3)}, "not covariances"),
        ({"correlation": np.eye(2)}, "2 values for 3 times"),
        ({"correlation": [[1, 0.5], [1]]}, "equally long rows"),
        ({"correlation": [0.5] * 3}, "3 values for 2 pairs"),
        ({"correlation": 1}, "below 1"),
        ({"correlation": -0.2}, "is negative"),
        ({"correlation": "high"}, "not a number"),
        ({"means": [0, 1, 2]}, "means: 0 at time 0"),
        ({"sds": [5, -1, 5]}, "sds: -1 at time 1"),
        ({"sds": [5, 5]}, "2 values for 3 times"),
        ({"items": 0.5}, "whole number"),
        ({"items": [1, 0, 1]}, "time 1 has none"),
        ({"times": [0, 2, 1]}, "from first to last"),
        ({"curve": rp.Polynomial([0] * 4)}, "cannot identify"),
        ({"curve": rp.Unstructured([0, 0])}, "3 times"),
        ({"curve": rp.Formula("a + b*dose", {"a": 1, "b": 1})}, "no values of dose"),
        ({"curve": "saturation", "means": [10, 14, 13]}, "cannot be fitted"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(rp.InputError, match=message):
        rp.study_from_summary(**{"curve": "linear"} | TABLE | change)
