from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.objective.derivatives import Derivatives
from rpgcm_cvx.objective.problem import build_problem
from tests import oracles
from tests.studies import paper, random_study, two_arms, with_random_variation

RICH = rp.Variation(phi=0.5, half_life=3, floor=0.4, slope_sd=0.03, pivot=1)


@given(st.integers(0, 10**6))
def test_the_information_is_that_of_all_the_items_of_a_cluster(seed):
    rng = np.random.default_rng(seed)
    study = with_random_variation(rng, random_study(rng, most_times=8, most_items=12, extras=True))
    items = rng.multinomial(study.items, np.full(len(study.times), 1 / len(study.times)))
    expected = oracles.full_information(study, items)
    sizes = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert (np.abs(study.information(items / study.items) - expected) <= 1e-8 * sizes).all()


@given(st.integers(0, 10**6))
def test_the_information_is_concave(seed):
    rng = np.random.default_rng(seed)
    study = with_random_variation(rng, two_arms())
    first, second = rng.dirichlet(np.full(7, 0.3), 2)
    excess = (
        2 * study.information((first + second) / 2) - study.information(first) - study.information(second)
    )
    assert np.linalg.eigvalsh(excess)[0] > -1e-13


def test_the_moments_are_those_of_one_person():
    study = paper(variation=RICH, clusters=rp.Clusters(20, 0.02, 0.5))
    means, covariance = study.moments([2, 0, 0, 1, 0, 0, 1])
    visit = [0, 0, 3, 6]
    factors = sum(oracles.person_covariance(study))[np.ix_(visit, visit)]
    assert means == pytest.approx(paper().means[visit])
    assert covariance == pytest.approx(0.5 * np.diag(means) + factors * np.outer(means, means))


@pytest.mark.parametrize("count", [7, 30, 90])
@pytest.mark.parametrize("leaving", [0, 2, 40])
@pytest.mark.parametrize("terms", ["paper", "slope", "fading", "all", "matrix"])
def test_gradient_and_curvature_match_differences(terms, leaving, count):
    rng = np.random.default_rng(count)
    root = rng.normal(size=(count, 3)) / 5
    variation = {
        "paper": None,
        "slope": rp.Variation(slope_sd=0.1),
        "fading": rp.Variation(half_life=1),
        "all": RICH,
        "matrix": replace(RICH, covariance=root @ root.T),
    }[terms]
    retention = 0.98 ** np.floor(np.linspace(0, leaving, count))
    study = replace(two_arms(), times=np.linspace(0, 6, count), retention=retention, variation=variation)
    objective = build_problem(rp.Bayesian([study, replace(study, rho=1)]), "A", None).objective
    u = objective.model.u(rng.dirichlet(np.full(count, 5)))
    step = u * rng.normal(size=count)
    here, before, after = (Derivatives(objective, u + size * step) for size in (0, -1e-4, 1e-4))
    assert (here.gradient * step).sum() == pytest.approx((after.value - before.value) / 2e-4, rel=1e-6)
    columns, chains = here.curvature(step[..., None])
    bend = (columns.sum((0, 1)) ** 2).sum() + (0 if chains is None else chains.times(np.ones(count)).sum())
    assert bend == pytest.approx(((before.gradient - after.gradient) * step).sum() / 2e-4, rel=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rp.Variation(phi=0), "phi: 0 is not positive"),
        (lambda: rp.Variation(half_life=-2), "half_life: -2 is not positive"),
        (lambda: rp.Variation(floor=0.3), "floor: .* Give a half_life"),
        (lambda: rp.Variation(slope_sd=-1), "slope_sd"),
        (lambda: rp.Variation(covariance=[[1, 2], [2, 1]]), "not positive semidefinite: .* add 1.01"),
        (lambda: rp.Variation(covariance=[[1, 0.2], [0.3, 1]]), "Make the matrix symmetric"),
        (lambda: rp.Variation(covariance=[[1, 0.2]]), "it is 1 × 2"),
        (lambda: rp.Variation(correlation="ar1"), "correlation: .*half_life"),
        (lambda: paper(half_life=2), r"half_life: .*Variation\(half_life="),
        (lambda: paper(dispersion=2), "dispersion: .*tau.*phi"),
        (lambda: paper(variation=rp.Variation(half_life=1, floor=0.95)), "variation.floor: .* above rho"),
        (lambda: paper(variation=rp.Variation(covariance=np.eye(3))), "3 × 3, but there are 7 times"),
        (lambda: paper(variation=rp.Variation(slope_sd=1, pivot=2020)), "check the pivot"),
        (lambda: paper(variation="auto"), "variation: got 'auto'"),
        (lambda: rp.Clusters(0, 0.1), "size"),
        (lambda: rp.Clusters(10, 0.1, 2), "rho"),
        (lambda: paper(groups=[rp.Group(0.5), rp.Group()]), "only some groups have one"),
        (lambda: paper(groups=[rp.Group(0.5), rp.Group(1)]), "they sum to 1.5"),
        (lambda: paper(groups=[rp.Group(retention=[1, 0.5])]), r"groups\[1\].retention: there are 2"),
        (lambda: rp.Maximin.over(paper(), {"half_life": (1, 2)}), "Did you mean 'variation.half_life'"),
    ],
)
def test_bad_input_gets_a_remedy(make, message):
    with pytest.raises(rp.InputError, match=message):
        make()


@pytest.mark.parametrize(("shares", "expected"), [((None, None), [0.5, 0.5]), ((2, 1), [2 / 3, 1 / 3])])
def test_shares_may_be_left_out_or_be_a_ratio(shares, expected):
    assert [group.share for group in paper(groups=map(rp.Group, shares)).groups] == expected


def test_ranges_reach_the_new_values_and_leave_a_curves_own_names():
    curve = rp.Formula("phi + half_life*t", beta={"phi": 1, "half_life": 0.1})
    study = replace(paper(clusters=rp.Clusters(10, 0.1)), curve=curve)
    ranges = {"phi": (1, 2), "variation.half_life": (3, 4), "clusters.tau": (0, 0.2)}
    last = rp.Maximin.over(study, ranges, points=2).studies[-1]
    assert (last.curve.beta[0], last.variation, last.clusters.tau) == (2, rp.Variation(half_life=4), 0.2)
    cut = rp.Bayesian.over(paper(variation=RICH), {"variation.floor": rp.Normal(0.4, 1)})
    assert all(0 <= each.variation.floor <= 0.9 for each in cut.studies)
