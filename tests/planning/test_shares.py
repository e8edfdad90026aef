from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.planning.allocation import with_shares
from rpgcm_cvx.planning.effect import effect_of
from rpgcm_cvx.planning.wald import wald_test
from tests.planning.cases import LINE, TRIAL, quiet
from tests.planning.trials import stepped_wedge, three_arms, two_arms


def persons(study, items, contrast, shares, **test):
    study = with_shares(study, np.asarray(shares))
    return effect_of(study, items, wald_test(study, contrast, **test)).unrounded_persons(0.8)


@given(st.floats(-8, 8), st.floats(-8, 8), st.sampled_from([0, 0.1, 5]))
def test_two_arms_get_neymans_allocation(level, effect, tau):
    deviations = np.sqrt(np.exp([-level, -level - effect]) + tau)
    shares = rp.best_shares(two_arms(np.exp(level), np.exp(effect), tau, (9, 1)), [1], "effect")
    assert shares == pytest.approx(deviations / deviations.sum(), abs=1e-6)


@quiet
@pytest.mark.parametrize(
    ("study", "items", "contrast", "test"),
    [
        (TRIAL, [5, 1, 1, 5], "effect", {}),
        (
            replace(TRIAL, variation=rp.Variation(0.5, 2), clusters=rp.Clusters(8, 0.1)),
            [1, 0, 0, 5],
            "effect",
            {},
        ),
        (three_arms(0.8, 0.3), [8, 12], [0, 0, 0.5, 0.5], {}),
        (three_arms(0.8, 0.3), [0, 12], [0, 0, 1, -1], {}),
        (stepped_wedge(0.9, rp.Clusters(20, 0.02), 6), [1] * 7, "effect", {}),
        (rp.Bayesian([two_arms(1, 0.1, 0), two_arms(0.05, 3, 0)], [0.3, 0.7]), [1], "effect", {}),
        (rp.Maximin([two_arms(1, 0.2, 0), two_arms(0.2, 5.5, 0)]), [1], "effect", {}),
        (
            rp.Maximin.over(two_arms(1, 0.3, 0), {"tau": (0, 1)}),
            [1],
            "effect",
            {"alternative": "less", "null": -1},
        ),
    ],
)
def test_no_other_shares_need_fewer_persons(study, items, contrast, test):
    best = rp.best_shares(study, items, contrast, **test)
    assert best.sum() == pytest.approx(1) and best.min() >= 0
    fewest = persons(study, items, contrast, best, **test)
    # The problem is convex, so it is enough that no step towards a group, or away from one, helps.
    for corner in np.eye(len(best)):
        for step in (0.3, 1e-3, -1e-3):
            other = np.maximum(best + step * (corner - best), 0)
            assert persons(study, items, contrast, other, **test) >= fewest * (1 - 1e-8)


def test_a_group_that_is_not_needed_gets_nobody():
    with pytest.warns(rp.RpgcmWarning, match="nobody to group 3"):
        shares = rp.best_shares(three_arms(0.8, 0.7), [0, 12], "low")
    assert shares[2] == 0


def test_refusals():
    with pytest.raises(rp.InputError, match="one group"):
        rp.best_shares(LINE, [3] * 4, "slope")
    with pytest.raises(rp.InputError, match="the effect is zero"):
        rp.best_shares(rp.Maximin([two_arms(1, 1, 0), two_arms(1, 2, 0)]), [1], "effect")
    with pytest.raises(rp.InputError, match="the one contrast that matters most"):
        rp.best_shares(three_arms(0.8, 0.7), [8, 12], ["low", "high"])
