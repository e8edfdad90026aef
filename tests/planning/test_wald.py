from dataclasses import replace
from math import log

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.planning.wald import implied_test, wald_test
from tests.planning.cases import TRIAL, quiet
from tests.planning.trials import covariance_in_full, three_arms, two_arms

THREE = three_arms(0.8, 0.7)
MARGINS = {"alternative": "equivalence", "null": (log(0.8), log(1.25))}


@quiet
@pytest.mark.parametrize(
    ("contrast", "settings"),
    [
        ("low", {"null": -0.1}),
        ("low", {"alternative": "less", "null": -0.1}),
        ("low", {"alternative": "greater", "null": -0.1}),
        ("low", {"alternative": "equivalence", "null": (-0.5, 0.1)}),
        ("low", {"alternative": "equivalence", "null": (-0.3, -0.2)}),
        (["low", "high"], {"null": [-0.1, -0.2]}),
        (["period", "low", "high"], {"alpha": 0.001}),
    ],
)
def test_the_power_is_the_share_of_normal_estimates_that_are_significant(contrast, settings):
    test = wald_test(THREE, contrast, **settings)
    covariance = covariance_in_full(THREE, [8, 12], test.matrix) / 120
    estimates = np.random.default_rng(0).multivariate_normal(
        test.matrix @ THREE.curve.beta, covariance, 200_000
    )
    found = rp.power(THREE, [8, 12], contrast, persons=120, **settings)
    rejected = (test.distances(estimates, np.linalg.cholesky(covariance)) > test.critical).all(-1)
    assert rejected.mean() == pytest.approx(found, abs=0.004)


@quiet
@given(
    st.sampled_from([None, {"phi": 0.4}, {"half_life": 2, "floor": 0.3}, {"slope_sd": 0.1, "phi": 2}]),
    st.sampled_from([None, (5, 0.05), (3, 0.2, 0.5)]),
    st.lists(st.integers(1, 6), min_size=4, max_size=4),
    st.floats(-0.05, 0.03),
)
def test_each_test_against_the_full_covariance_matrix(variation, clusters, items, null):
    from scipy.stats import chi2, ncx2, norm

    study = replace(
        TRIAL, variation=variation and rp.Variation(**variation), clusters=clusters and rp.Clusters(*clusters)
    )
    covariance = covariance_in_full(study, items, np.eye(3)[1:]) / 600
    error, z = covariance[1, 1] ** 0.5, norm.isf(0.05)

    def power(contrast="effect", **test):
        return pytest.approx(rp.power(study, items, contrast, persons=600, **test), abs=1e-9)

    assert power(alternative="greater", null=null) == norm.sf(null + z * error, 0.05, error)
    assert power(alternative="less", null=null) == norm.cdf(null - z * error, 0.05, error)
    inside = np.diff(norm.cdf([null + z * error, 0.15 - z * error], 0.05, error)).item()
    assert power(alternative="equivalence", null=(null, 0.15)) == max(inside, 0)
    gaps = np.array([0.1 - 0.09, 0.05 - null])
    joint = ncx2.sf(chi2.isf(0.05, 2), 2, gaps @ np.linalg.solve(covariance, gaps))
    assert power(["slope", "effect"], null=[0.09, null]) == joint


def test_a_joint_test_depends_only_on_what_its_contrasts_span():
    forms = [
        ["low", "high"],
        [[0, 0, 1, 0], [0, 0, 0, 1]],
        np.array([[0, 0, 1e6, 0], [0, 0, 1, -1]]),
        ["low", "high", {"high": 1, "low": -1}],
        (rp.Contrast([0, 0, 1, 1]), {"high": 2}),
        pd.DataFrame({"high": [0, 1], "low": [1, 0]}),
        pl.DataFrame({"high": [0, 1], "low": [1, 0]}),
        [[0, 0, 1, 1], [0, 0, 1, 1 + 1e-8]],
        rp.Ds(["low", "high"]),
    ]
    for form in forms:
        assert rp.power(THREE, [8, 12], form, persons=150) == pytest.approx(0.91007, abs=5e-6)
    single = rp.power(THREE, [8, 12], "low", persons=150)
    for form in (["low"], ["low", {"low": 3}], np.eye(4)[2:3]):
        assert rp.power(THREE, [8, 12], form, persons=150) == pytest.approx(single)
    assert rp.power(THREE, [8, 12], ["low", "high"], persons=10**15) == 1


def test_labels_are_read_and_never_positions():
    expected = wald_test(THREE, {"low": 1, "high": -1})
    assert wald_test(THREE, pd.Series({"high": -1, "low": 1, "period": 0, "level": 0})) == expected
    assert wald_test(THREE, pd.Series({"high": -1, "low": 1})) == expected
    assert wald_test(THREE, pd.Series([0, 0, 1, -1])) == expected
    expected = wald_test(THREE, ["low", "high"], null=[0.1, 0.2])
    assert wald_test(THREE, ["low", "high"], null={"high": 0.2, "low": 0.1}) == expected
    table = pd.DataFrame({"high": [0, 1], "low": [1, 0]}, index=["a", "b"])
    assert wald_test(THREE, table, null=pd.Series({"b": 0.2, "a": 0.1})) == expected
    assert wald_test(THREE, **expected.arguments()) == expected


def test_a_criterion_of_one_contrast_implies_its_test():
    assert implied_test(THREE, rp.Ds("low")) == wald_test(THREE, "low")
    assert implied_test(THREE, rp.Ds(["low", "high"])) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alternative": "one-sided"}, "alternative: .*'less' if"),
        ({"alternative": "non-inferiority"}, r"alternative: .*such as margin=1\.15"),
        ({"alternative": "smaller"}, "alternative: .*two-sided, greater, less, equivalence"),
        ({"alternative": "equivalence"}, "null: .*two margins"),
        ({"alternative": "equivalence", "null": (0.2, -0.2)}, "null: .*the lower first"),
        ({"null": (-0.2, 0.2)}, "null: .*need 'equivalence'"),
        ({"null": float("nan")}, "null: .*not finite"),
        ({"alternative": "less", "alpha": 0.6}, "alpha: .*one side"),
        ({"contrast": ["low", "high"], "alternative": "less"}, "alternative: .*joint test"),
        ({"contrast": ["low", "high"], "null": [0, 0, 0]}, "null: .*3 values for 2 contrasts"),
        ({"contrast": ["low", "low"], "null": [0, 0.1]}, "null: some contrasts follow"),
        ({"contrast": ["low", "high"], "null": {"low": 0, "hi": 0}}, "null: its labels"),
        ({"contrast": ["low", "hihg"]}, "contrast: .*Did you mean 'high'"),
        ({"contrast": pd.Series({"lo": 1})}, "contrast: .*Did you mean 'low'"),
        ({"contrast": pd.Series([1, 1], index=["low", "low"])}, "contrast: low has several values"),
        ({"contrast": {"low", "high"}}, "contrast: got"),
        ({"study": rp.Bayesian([THREE, three_arms(1.1, 1)]), "alternative": "less"}, "probability of 50 %"),
        ({"contrast": []}, "contrast: got"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(rp.InputError, match=message):
        rp.persons_needed(**{"study": THREE, "items": [8, 12], "contrast": "low", **change})


@pytest.mark.parametrize(
    ("ratio", "test", "message"),
    [
        (1, {}, r"effect is zero.* give a margin.*margin=1\.15.*'equivalence'"),
        (
            1.2,
            {"alternative": "less", "null": log(1.15)},
            "wrong side of the margin.*no number of persons will do",
        ),
        (0.7, {"alternative": "greater"}, "wrong side of the margin.*whether you mean 'less'"),
        (1.15, {"alternative": "less", "null": log(1.15)}, "on the margin.*no number of persons will do"),
        (1.25, MARGINS, "on the margin.*no number of persons will do"),
        (1.3, MARGINS, r"rate ratio 1.3\) is outside the margins.*no number of persons will do"),
    ],
)
def test_an_effect_in_the_null_hypothesis(ratio, test, message):
    study = two_arms(1, ratio, 0.4)
    for size in (rp.persons_needed, rp.sample_size, rp.plot_power):
        with pytest.raises(rp.InputError, match=message):
            size(study, [1], "effect", **test)
    with pytest.raises(rp.InputError, match=message):
        rp.cheapest_study(study, "effect", person_cost=1, item_cost=1, **test)
    with pytest.warns(rp.RpgcmWarning, match=message):
        assert rp.power(study, [1], "effect", persons=5000, **test) <= 0.05 + 1e-12


def test_a_margin_given_as_a_ratio_is_pointed_out():
    study = two_arms(1, 1, 0.4)
    with pytest.warns(rp.RpgcmWarning, match=r"rate ratio of 3.158. For a ratio of 1.15, give log\(1.15\)"):
        rp.power(study, [1], "effect", persons=100, alternative="less", null=1.15)
    with pytest.raises(rp.InputError, match=r"give log\(1.25\)"):
        rp.sample_size(study, [1], "effect", alternative="equivalence", null=(0.8, 1.25))


def test_maximin_ranges_around_a_joint_null_have_no_study_size():
    around = rp.Maximin.over(THREE, {"low": (-0.3, 0.1), "high": (-0.4, 0.2)}, points=2)
    with pytest.raises(rp.InputError, match="the effect is zero"):
        rp.persons_needed(around, [8, 12], ["low", "high"])
    beside = rp.Maximin.over(THREE, {"low": (-0.3, 0.1), "high": (-0.4, -0.2)}, points=2)
    each = [rp.persons_needed(study, [8, 12], ["low", "high"]) for study in beside.studies]
    assert rp.persons_needed(beside, [8, 12], ["low", "high"]) == max(each)
