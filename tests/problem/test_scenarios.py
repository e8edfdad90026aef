from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import truncnorm

import rpgcm_cvx as rp
from tests.studies import paper

LONG = replace(paper(), curve=rp.Formula("a" + "+t-t" * 400, beta={"a": 1}))


def speeds(robust):
    return np.array([study.curve.beta[2] for study in robust.studies])


@pytest.mark.parametrize(("method", "points", "error"), [("quadrature", 12, 1e-8), ("sobol", 1024, 5e-3)])
@pytest.mark.parametrize(
    ("prior", "mean", "square"),
    [
        (rp.Between(0.3, 2), 1.15, 1.15**2 + 1.7**2 / 12),
        (rp.Normal(1, 0.1), 1, 1.01),
        (rp.LogNormal(2, 0.3), 2 * np.exp(0.045), 4 * np.exp(0.18)),
    ],
)
def test_scenarios_have_the_priors_moments(prior, mean, square, method, points, error):
    robust = rp.Bayesian.over(paper(), {"speed": prior}, method=method, points=points)
    assert [robust.probabilities @ speeds(robust) ** k for k in (1, 2)] == pytest.approx(
        [mean, square], rel=error
    )


@pytest.mark.parametrize(("method", "error"), [("quadrature", 1e-7), ("sobol", 2e-3)])
def test_a_normal_prior_is_cut_to_the_valid_range(method, error):
    robust = rp.Bayesian.over(paper(), {"rho": rp.Normal(0.9, 0.2)}, method=method)
    values, peer = np.array([study.rho for study in robust.studies]), truncnorm(-4.5, 0.5, 0.9, 0.2)
    assert [robust.probabilities @ values**k for k in (1, 4)] == pytest.approx(
        [peer.moment(k) for k in (1, 4)], rel=error
    )
    assert "cut off" in str(robust.ranges)
    assert rp.Maximin.over(paper(), {"rho": rp.Normal(0.9, 0.2)}).studies[-1].rho == pytest.approx(1)


def test_maximin_includes_the_corners():
    robust = rp.Maximin.over(paper(), {"speed": (0.3, 2), "rho": (0, 1)})
    assert {(0.3, 0), (0.3, 1), (2, 0), (2, 1)} <= {(each.curve.beta[2], each.rho) for each in robust.studies}


def test_the_seed_fixes_the_sobol_set():
    first, again, other = (
        rp.Bayesian.over(paper(), {"speed": (1, 2)}, method="sobol", seed=x) for x in (1, 1, 2)
    )
    assert speeds(first).tolist() == speeds(again).tolist() != speeds(other).tolist()


def test_a_parameter_called_tau_is_not_the_studys():
    study = replace(paper(), curve=rp.Formula("a - exp(-t/tau)", beta={"a": 1, "tau": 2}))
    last = rp.Maximin.over(study, {"beta.tau": (1, 5), "easiness": (1, 3)}).studies[-1]
    assert (last.curve.beta[1], last.tau, last.easiness) == (5, 1, 3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rp.Bayesian([paper(), paper()], [0.5, 0.6]), "probabilities: they sum to 1.1"),
        (lambda: rp.Bayesian([paper(), paper()], [1]), "probabilities: there are 1 for 2"),
        (lambda: rp.Maximin([paper(), paper(range(5))]), "scenario 2 has other times"),
        (lambda: rp.Maximin([paper(), paper(items=5)]), "scenario 2 has other items"),
        (lambda: rp.Maximin([]), "scenarios: got"),
        (lambda: rp.Maximin.over(paper(), {"sped": (1, 2)}), "Did you mean 'speed'"),
        (lambda: rp.Maximin.over(paper(), {"speed": (2, 1)}), "ranges.speed: 2 to 1 is no range"),
        (lambda: rp.Bayesian.over(paper(), {"rho": rp.Normal(90, 2)}), "ranges: they reach rho"),
        (lambda: rp.Bayesian.over(paper(), {"top": (1, 2), "tau": (0, 1)}, points=10**9), "points: .* limit"),
        (
            lambda: rp.Bayesian.over(LONG, {"a": (0, 1)}, method="sobol", points=20_000),
            "formula: it is too long",
        ),
        (lambda: rp.LogNormal(0, 1), "median: 0 is not positive"),
    ],
)
def test_bad_scenarios(make, message):
    with pytest.raises(rp.InputError, match=message):
        make()
