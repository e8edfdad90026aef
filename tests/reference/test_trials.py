"""Trial sizes that other programs have published, and closed forms."""

from math import ceil, log

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.planning.effect import effect_of
from rpgcm_cvx.planning.wald import wald_test
from tests.planning.cases import quiet
from tests.planning.trials import cross_over, stepped_wedge, three_arms, two_arms, with_baseline

pytestmark = quiet


@pytest.mark.parametrize(
    ("study", "alpha", "power", "each"),
    [
        # rpact takes the mean of the two arms' rates.
        (two_arms(1 / 0.85, 0.7, 0), 0.025, 0.8, 128),
        (two_arms(0.234 / 0.85, 0.7, 0.71), 0.01, 0.95, 1270),
        (two_arms(0.02, 0.7, 13.1, easiness=2), 0.01, 0.95, 10775),
    ],
)
def test_rpact(study, alpha, power, each):
    size = rp.sample_size(study, [1], "effect", alternative="less", alpha=alpha, power=power)
    assert size.by_group == (each, each)


def test_rpact_with_the_best_allocation():
    shares = rp.best_shares(two_arms(0.234, 0.1 / 0.234, 0), [1], "effect")
    assert shares[1] / shares[0] == pytest.approx(1.5297, abs=5e-5)
    study = two_arms(0.234, 0.1 / 0.234, 0, shares)
    assert rp.sample_size(study, [1], "effect", alternative="less", alpha=0.01, power=0.95).by_group == (
        236,
        361,
    )


def test_statsmodels_for_non_inferiority():
    size = rp.sample_size(two_arms(1, 1, 0.4), [1], "effect", alternative="less", null=log(1.15), alpha=0.025)
    assert size.by_group == (1126, 1126)


def test_pass_for_equivalence():
    study, test = two_arms(2.5, 1, 0.35, easiness=0.9), {"alternative": "equivalence"}
    test["null"] = (log(0.875), -log(0.875))
    assert rp.power(study, [1], "effect", persons=1930, **test) == pytest.approx(0.90022, abs=5e-6)
    assert rp.sample_size(study, [1], "effect", power=0.9, **test).by_group == (965, 965)


@pytest.mark.parametrize(
    ("study", "weeks", "total", "digit", "each"),
    [(with_baseline(0.75), [8, 12], 93.92, 0.01, 47), (cross_over(0.75), [8, 8], 29.005, 0.001, 15)],
)
def test_two_periods(study, weeks, total, digit, each):
    # The reference counts only findings in the true direction. The others save 0.0002 persons.
    tests = [wald_test(study, "effect", alternative="less", alpha=0.025), wald_test(study, "effect")]
    one_tail, both_tails = (effect_of(study, weeks, test).unrounded_persons(0.8) for test in tests)
    assert one_tail == pytest.approx(total, abs=digit / 2)
    assert 0 < one_tail - both_tails < 0.0003
    assert rp.persons_needed(study, weeks, "effect") == ceil(total)
    assert rp.sample_size(study, weeks, "effect").by_group == (each, each)


def test_the_joint_test_of_three_arms():
    found = rp.power(three_arms(0.8, 0.7), [8, 12], ["low", "high"], persons=150)
    assert found == pytest.approx(0.91007, abs=5e-6)


@pytest.mark.parametrize(("steps", "size", "tau"), [(4, 20, 0.02), (2, 7, 0.3), (6, 50, 0.001)])
def test_the_stepped_wedge_of_hussey_and_hughes(steps, size, tau):
    study = stepped_wedge(1, rp.Clusters(size, tau), steps)
    X = np.array([group.covariates["treated"] for group in study.groups])
    (clusters, periods), within = X.shape, 1 / (3 * size)
    U, W, V = X.sum(), (X.sum(0) ** 2).sum(), (X.sum(1) ** 2).sum()
    closed_form = (clusters * within * (within + periods * tau)) / (
        (clusters * U - W) * within + (U**2 + clusters * periods * U - periods * W - clusters * V) * tau
    )
    effect = effect_of(study, [1] * periods, wald_test(study, "effect"))
    assert effect.standard_error(clusters * size) ** 2 == pytest.approx(closed_form, rel=1e-10)
    assert steps != 4 or closed_form == pytest.approx(0.01014493, abs=5e-9)
