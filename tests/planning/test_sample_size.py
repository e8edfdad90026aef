import warnings
from dataclasses import replace
from math import log

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.planning.rate_ratio import ratio_unit
from rpgcm_cvx.planning.sample_size import size_given
from rpgcm_cvx.planning.wald import wald_test
from tests.planning.cases import LINE, PAPER, TRIAL, quiet
from tests.planning.trials import (
    covariance_in_full,
    stepped_wedge,
    three_arms,
    two_arms,
    two_periods,
    with_baseline,
)


@quiet
@given(
    st.sampled_from([(None, None), (2, 1), (0.3, 0.7), (1, 9)]),
    st.sampled_from([1, 4, 11]),
    st.floats(0.3, 0.9),
    st.sampled_from([0.8, 0.95]),
)
def test_each_share_of_the_unrounded_total_is_rounded_up(shares, size, ratio, target):
    from scipy.stats import norm

    study = two_arms(2, ratio, 0.5, shares, clusters=rp.Clusters(size, 0.05) if size > 1 else None)
    found = rp.sample_size(study, [1], "effect", alternative="less", power=target)
    total = (
        covariance_in_full(study, [1], [0, 1]).item()
        * ((norm.ppf(target) + norm.isf(0.05)) / log(ratio)) ** 2
    )
    units = tuple(int(np.ceil(group.share * total / size)) for group in study.groups)
    assert found.by_group == tuple(size * count for count in units)
    assert (found.persons, found.clusters) == (sum(found.by_group), units if size > 1 else None)
    error = covariance_in_full(study, [1], [0, 1], found.by_group).item() ** 0.5
    assert found.standard_error == pytest.approx(error)
    assert target <= found.power == pytest.approx(norm.cdf(-log(ratio) / error - norm.isf(0.05)))


def test_each_arm_has_its_own_dropout():
    study = with_baseline(0.75)
    study = replace(study, groups=[study.groups[0], replace(study.groups[1], retention=[1, 0.6])])
    size = rp.sample_size(study, [8, 12], "effect")
    assert size.standard_error**2 == pytest.approx(
        covariance_in_full(study, [8, 12], [0, 0, 1], size.by_group).item()
    )
    assert size.persons > 94


def test_without_groups_it_is_the_persons_needed():
    assert rp.sample_size(LINE, [3] * 4, "slope").by_group == (rp.persons_needed(LINE, [3] * 4, "slope"),)


def test_scenarios():
    mild, strong = two_arms(1, 0.8, 0.4, (2, 1)), two_arms(1, 0.6, 0.4, (2, 1))
    worst = rp.sample_size(rp.Maximin([strong, mild]), [1], "effect")
    assert worst.by_group == rp.sample_size(mild, [1], "effect").by_group
    assert "rate ratio of 0.8 (effect), in the worst of 2 scenarios" in worst.sentence
    mean = rp.sample_size(rp.Bayesian([strong, mild]), [1], "effect")
    each = [
        rp.power(two_arms(1, x, 0.4, mean.by_group), [1], "effect", persons=mean.persons) for x in (0.6, 0.8)
    ]
    assert mean.power == pytest.approx(np.mean(each))
    with pytest.raises(rp.InputError, match="no one allocation fits"):
        rp.sample_size(rp.Maximin([mild, two_arms(1, 0.8, 0.4)]), [1], "effect")


def test_given_persons_are_split_into_whole_clusters():
    study = two_arms(1, 0.7, 0.4, (2, 1), clusters=rp.Clusters(10, 0.05))
    sizes = [size_given(study, [1], wald_test(study, "effect"), persons) for persons in (109, 15)]
    assert [(size.persons, size.by_group) for size in sizes] == [(100, (70, 30)), (15, ())]
    assert "15 cannot be split" in str(sizes[1])


def test_too_few_persons_or_clusters_are_warned_of():
    with pytest.warns(rp.RpgcmWarning, match="Below 30 persons"):
        rp.sample_size(two_arms(5, 0.4, 0.1), [1], "effect")
    study = two_arms(2, 0.7, 0.1, clusters=rp.Clusters(50, 0.02))
    with pytest.warns(rp.RpgcmWarning, match="Below 30 clusters"):
        rp.power(study, [1], "effect", persons=1450)
    with warnings.catch_warnings(action="error"):
        rp.power(study, [1], "effect", persons=1500)


@quiet
@pytest.mark.parametrize(
    ("study", "contrast", "test", "sentence"),
    [
        (
            two_arms(1, 1, 0.4),
            "effect",
            {"alternative": "less", "null": log(1.15), "alpha": 0.025},
            "With 2,252 persons (1,126 in each of 2 groups), a one-sided Wald test at α = 0.025 has a power "
            "of 80.0 % to show non-inferiority, that is, that the rate ratio (effect) is below 1.15, if it "
            "is truly 1.",
        ),
        (two_arms(1, 0.5, 0), "effect", {"alternative": "less", "null": log(0.9)}, "to show that the rate"),
        (
            two_arms(1, 1, 0),
            "effect",
            {"alternative": "equivalence", "null": np.log([0.8, 1.25])},
            "0.8 and 1.25",
        ),
        (two_arms(1, 0.7, 0, (1, 2)), "effect", {}, "persons (control: 106, treated: 212), a two-sided"),
        (three_arms(0.8, 0.7), ["low", "high"], {}, "rate ratios of 0.8 and 0.7 (low and high)"),
        (three_arms(0.8, 0.4), {"low": -1, "high": 1}, {}, "a rate ratio of 0.5 (high - low)"),
        (stepped_wedge(0.9, rp.Clusters(20, 0.02)), "effect", {}, "clusters of 20 (8 clusters in each of 4"),
        (PAPER, "speed", {"null": 0.9}, "a value of 1 (speed), against 0.9 under the null"),
    ],
)
def test_the_sentence_for_a_protocol(study, contrast, test, sentence):
    size = rp.sample_size(study, [1] * len(study.times), contrast, **test)
    assert sentence in size.sentence and size.sentence in str(size)


GROWING = rp.Formula("level + slope*t + effect*treated*t/3", {"level": 1, "slope": 0.1, "effect": 0.2})


@pytest.mark.parametrize(
    ("study", "contrast", "unit"),
    [
        (two_arms(1, 0.7, 0), [0, 1], ""),
        (two_arms(1, 0.7, 0), [0, -1], ""),
        (two_arms(1, 0.7, 0), [0, 2], None),
        (two_arms(1, 0.7, 0), [1, 0], None),
        (two_arms(1, 0.7, 0), [1, 1], None),
        (three_arms(0.8, 0.7), [0, 0, 0.5, 0.5], ""),
        (replace(LINE, curve=rp.Unstructured([1, 2, 3, 4])), [-1, 0, 0, 1], ""),
        (replace(LINE, curve=rp.Unstructured([1, 2, 3, 4])), [0, 0, 0, 1], None),
        (replace(TRIAL, words={"time_unit": "weeks"}), [0, 0, 1], " per week"),
        (replace(TRIAL, curve=GROWING, words={"time_unit": "weeks"}), [0, 0, 1], " at week 3"),
        (PAPER, [0, 1, 0], " per unit of its term"),
        (PAPER, [0, 0, 1], None),
    ],
)
def test_only_a_log_ratio_is_shown_as_a_rate_ratio(study, contrast, unit):
    assert ratio_unit(study, np.array([contrast], float)) == unit


def test_the_studys_own_words():
    study = with_baseline(0.75, words={"count": "seizures", "item": "diary week", "time_unit": "periods"})
    expected = "Each person's seizures are counted in 20 diary weeks: 8 at period 0, 12 at period 1."
    assert expected in str(rp.sample_size(study, [8, 12], "effect"))


@quiet
@pytest.mark.parametrize(
    ("study", "expected"),
    [
        (
            two_arms(3, 0.7, 0),
            "a mean count of 3 per item in control. Counts are Poisson. No dropout was assumed.",
        ),
        (
            with_baseline(0.75, retention=[1, 0.85]),
            "dispersion tau = 0.8 (a variance of μ + tau·μ²), and a person's true rates have a correlation "
            "of rho = 0.9 between times. We assumed dropout of 15 % by time 1.",
        ),
        (
            two_arms(3, 0.7, 0.2, variation=rp.Variation(phi=0.5), clusters=rp.Clusters(9, 0.1)),
            "phi = 0.5 times its mean. The persons of a cluster share a further part of their rates, which "
            "adds to tau a variance of 0.1.",
        ),
    ],
)
def test_the_assumptions_stand_beside_the_size(study, expected):
    assert expected in " ".join(rp.sample_size(study, [1] * len(study.times), "effect").protocol)


def test_the_advice_for_a_contrast_that_cannot_be_estimated():
    with pytest.raises(rp.IdentifiabilityError, match="Give items at more times"):
        rp.sample_size(with_baseline(0.75), [8, 0], "effect")
    all_treated = two_periods({"effect": 0.75}, [{"effect": [0, 1]}] * 2)
    with pytest.raises(rp.IdentifiabilityError, match="no plan of this study identifies period, effect"):
        rp.sample_size(all_treated, [8, 12], "effect")


def test_a_design_must_be_rounded_first():
    study = with_baseline(0.75)
    with pytest.raises(rp.InputError, match=r"items: .* round_design"):
        rp.sample_size(study, rp.optimal_design(study, solver="newton"), "effect")
