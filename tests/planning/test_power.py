from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import rpgcm_cvx as rp
from tests.planning.cases import LINE, PAPER, PAPER_PLAN, TRIAL, variance_of

FLAT = replace(LINE, curve=rp.Polynomial([1, 0]))
STEEP = replace(LINE, curve=rp.Polynomial([1, 0.2]))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(st.integers(0, 6), min_size=4, max_size=4),
    st.sampled_from([0, 0.3, 3]),
    st.sampled_from([0, 0.7, 1]),
    st.sampled_from([0.001, 0.05]),
    st.sampled_from([0.5, 0.8, 0.99]),
)
def test_against_the_full_covariance_matrix(items, tau, rho, alpha, target):
    from scipy.stats import chi2, ncx2

    study = replace(TRIAL, tau=tau, rho=rho)
    variance = variance_of(study, items, np.array([0, 0, 1.0]))
    assume(variance < np.inf)

    def expected(persons):
        return ncx2.sf(chi2.isf(alpha, 1), 1, persons * 0.05**2 / variance)

    assert rp.power(study, items, "effect", persons=150, alpha=alpha) == pytest.approx(
        expected(150), rel=1e-8
    )
    needed = rp.persons_needed(study, items, "effect", power=target, alpha=alpha)
    assert expected(needed - 1) < target <= expected(needed)
    needed = rp.persons_for_standard_error(study, items, "effect", standard_error=0.02)
    assert variance / needed <= 0.02**2 < variance / (needed - 1)


@pytest.mark.parametrize(("name", "error"), [("top", 0.0685), ("gain", 0.0259), ("speed", 0.0333)])
def test_the_reference_standard_errors_take_200_persons(name, error):
    assert rp.persons_for_standard_error(PAPER, PAPER_PLAN, name, standard_error=error) in (200, 201)


def test_a_singular_plan_serves_an_estimable_contrast():
    study = rp.Study(rp.Polynomial([1, 0.2, -0.02]), times=range(5), items=2, tau=1, rho=1)
    # The reference variance per item is 2.267135.
    assert rp.persons_for_standard_error(study, [0, 0, 2, 0, 0], [1, 2, 4], standard_error=0.01) == 11336
    with pytest.raises(rp.IdentifiabilityError, match="cannot be estimated"):
        rp.power(study, [0, 0, 2, 0, 0], "slope", persons=10)


def test_every_way_to_give_a_contrast():
    forms = ["slope", [0, 1], {"slope": -3}, rp.Contrast([0, 1])]
    assert len({rp.persons_needed(LINE, [3] * 4, form) for form in forms}) == 1


def test_a_plan_stands_for_its_items():
    plan = rp.exact_design(LINE, rp.Contrast([0, 1]))
    assert rp.power(LINE, plan, "slope", persons=40) == rp.power(LINE, plan.items, "slope", persons=40)
    with pytest.raises(rp.InputError, match="other times"):
        rp.power(replace(LINE, times=[0, 1, 2, 9]), plan, "slope", persons=40)


def test_scenarios_give_the_mean_or_the_worst_power():
    each = [rp.power(study, [3] * 4, "slope", persons=20) for study in (LINE, STEEP)]
    mean = rp.power(rp.Bayesian([LINE, STEEP], [0.25, 0.75]), [3] * 4, "slope", persons=20)
    assert mean == pytest.approx(0.25 * each[0] + 0.75 * each[1])
    assert rp.persons_needed(rp.Maximin([STEEP, LINE]), [3] * 4, "slope") == rp.persons_needed(
        LINE, [3] * 4, "slope"
    )


def test_a_zero_effect_is_explained():
    with pytest.warns(rp.RpgcmWarning, match="the effect is zero"):
        assert rp.power(FLAT, [3] * 4, "slope", persons=99) == pytest.approx(0.05)
    with pytest.raises(rp.InputError, match="the effect is zero"):
        rp.persons_needed(FLAT, [3] * 4, "slope")
    with pytest.raises(rp.InputError, match="the effect is zero"):
        rp.persons_needed(replace(LINE, curve=rp.Polynomial([0.3, 0.1])), [3] * 4, [1, -3])
    with pytest.raises(rp.InputError, match="near scenario 2, the effect is zero"):
        rp.persons_needed(rp.Bayesian([LINE, FLAT]), [3] * 4, "slope")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"contrast": "slop"}, "contrast: .*Did you mean 'slope'"),
        ({"contrast": [1, 2, 3]}, "contrast: the contrast has length 3"),
        ({"contrast": [0, 0]}, "contrast: .*all zero"),
        ({"contrast": [0, 1e200]}, "contrast: .*out of range"),
        ({"power": 80}, "power: .*0.8 for 80 %"),
        ({"power": 0.01}, "power: .*between alpha"),
        ({"alpha": 5}, "alpha: .*0.05 for 5 %"),
        ({"items": [0] * 4}, "items: every time has 0 items"),
        ({"study": replace(LINE, curve=rp.Polynomial([1, 1e-10]))}, "too small"),
        ({"study": rp.Maximin([LINE, TRIAL])}, "different parameters"),
        ({"study": "study.toml"}, "study: got"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(rp.InputError, match=message):
        rp.persons_needed(**{"study": LINE, "items": [3] * 4, "contrast": "slope", **change})


def test_a_standard_error_of_zero_is_refused():
    with pytest.raises(rp.InputError, match="standard_error: no number of persons"):
        rp.persons_for_standard_error(LINE, [3] * 4, "slope", standard_error=0)


def test_maximin_ranges_that_span_a_zero_effect_have_no_study_size():
    line = rp.Study(rp.Polynomial([1, 0.1]), times=[0, 1], items=10, tau=0.2, rho=0.8)
    robust = rp.Maximin.over(line, {"slope": (-0.025, 0.075)}, points=3)
    assert rp.power(robust, [5, 5], "slope", persons=10**6) == pytest.approx(0.05)
    with pytest.raises(rp.InputError, match="the effect is zero"):
        rp.persons_needed(robust, [5, 5], "slope")
