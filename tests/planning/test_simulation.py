from dataclasses import replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from tests.planning.cases import LINE, TRIAL


@pytest.mark.parametrize(("tau", "rho"), [(0.4, 0.7), (0.4, 0), (0.4, 1), (0, 0.5), (1e-320, 0.5)])
def test_counts_have_the_model_moments(tau, rho):
    study, items = replace(LINE, tau=tau, rho=rho, easiness=[1, 2, 1, 0.5]), np.array([3, 1, 2, 4])
    counts = rp.simulate(study, items, persons=100_000, seed=1)["count"].to_numpy().reshape(-1, 4)
    mean = items * study.easiness * np.exp(1 + 0.1 * np.arange(4))
    covariance = np.diag(mean) + np.outer(mean, mean) * tau * (rho + (1 - rho) * np.eye(4))
    np.testing.assert_allclose(counts.mean(0), mean, rtol=0.01)
    np.testing.assert_allclose(np.cov(counts.T), covariance, atol=0.02 * covariance.max())


def test_a_visit_is_negative_binomial():
    from scipy.stats import nbinom

    counts = rp.simulate(LINE, [1, 0, 0, 0], persons=100_000, seed=1)["count"]
    expected = nbinom.pmf(range(10), 1 / 0.4, 1 / (1 + 0.4 * np.e))
    np.testing.assert_allclose(np.bincount(counts)[:10] / len(counts), expected, atol=0.004)


def test_the_seed_decides():
    first, again, other = (rp.simulate(LINE, [3, 0, 0, 9], persons=9, seed=seed) for seed in (1, 1, 2))
    assert list(first) == ["person", "time", "items", "count"]
    assert first.time.tolist() == [0, 3] * 9
    assert first.equals(again) and not first.equals(other)


def test_dropout_and_groups():
    data = rp.simulate(TRIAL, [3] * 4, persons=20_001, seed=1)
    np.testing.assert_allclose(data.groupby("time").size() / 20_001, TRIAL.retention, atol=0.01)
    assert (data.groupby("person").cumcount() == data.time).all()
    assert data.groupby(["group", "treated"]).person.nunique().to_dict() == {
        ("control", 0): 8000,
        ("training", 1): 12001,
    }
    means = data.groupby(["treated", "time"])["count"].mean().unstack() / 3
    np.testing.assert_allclose(means, TRIAL.means, rtol=0.03)


def test_nobody_may_turn_up():
    assert rp.simulate(replace(LINE, retention=[1, 1, 0, 0]), [0, 0, 1, 1], persons=5, seed=1).empty


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"items": [1, 2]}, "2 values for 4 times"),
        ({"items": [1, 2, 0.5, 1]}, "whole number"),
        ({"persons": 0}, "persons: 0 is out of range"),
        ({"persons": 10**9}, "more than the limit"),
        ({"seed": -1}, "seed"),
        ({"study": rp.Bayesian([LINE])}, "Give one Study"),
        ({"study": replace(LINE, curve=rp.Polynomial([50]))}, "too large to draw"),
        (
            {
                "study": replace(
                    LINE, curve=rp.Formula("a*count", {"a": 1}), groups=[rp.Group(1, {"count": 1})]
                )
            },
            "another column",
        ),
    ],
)
def test_refusals(change, message):
    with pytest.raises(rp.InputError, match=message):
        rp.simulate(**{"study": LINE, "items": [3] * 4, "persons": 5, "seed": 1, **change})
