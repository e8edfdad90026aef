from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpgcm_cvx as rp
from tests import oracles
from tests.studies import paper, random_study

generators = st.integers(0, 10**6).map(np.random.default_rng)


def relative_to(matrix, reference):
    """Eigenvalues of ``matrix`` where ``reference`` is the identity, so that no direction is overlooked."""
    scale = 1 / np.sqrt(reference.diagonal())
    return np.linalg.eigvalsh(scale[:, None] * matrix * scale)


@given(generators)
def test_information_is_that_of_the_full_covariance_matrix(rng):
    study = random_study(rng, most_times=8, most_items=40, extras=True)
    items = rng.multinomial(study.items, rng.dirichlet(np.ones(len(study.times))))
    difference = study.information(items / study.items) - oracles.full_information(study, items)
    even = study.information(np.full(len(items), 1 / len(items)))
    assert np.abs(relative_to(difference, even)).max() < 1e-8


def test_moments_give_the_information():
    study, items = paper(), np.array([55, 23, 11, 5, 7, 9, 10])
    means, covariance = study.moments(items)
    slopes = means[:, None] * np.repeat(study.curve.evaluate(study.times, {})[1], items, 0)
    assert slopes.T @ np.linalg.solve(covariance, slopes) / 120 == pytest.approx(
        study.information(items / 120)
    )
    assert covariance[0, 0] == pytest.approx(np.e + np.e**2)
    assert covariance[0, 55] == pytest.approx(0.9 * means[0] * means[55])


def test_core_matrix_and_u_give_the_papers_difference_of_two_matrices():
    study, weights = paper(), np.arange(1, 8) / 28
    u, gradient, r = study.u(weights), study.curve.evaluate(study.times, {})[1], 0.9 * 120
    assert u == pytest.approx(study.means * weights / (1 + 12 * study.means * weights))
    lost = r / (1 + r * u.sum()) * np.outer(u @ gradient, u @ gradient)
    assert study.core_matrix(weights) - lost == pytest.approx(study.information(weights))


def test_items_with_their_own_easiness():
    study, easiness = paper(range(4), rho=0.6), [[0.5, 2, 1], [], [3], [0.1, 0.7]]
    visit = np.repeat(range(4), [len(part) for part in easiness])
    eta, gradient = study.curve.evaluate(study.times, {})
    means = np.concatenate(easiness) * np.exp(eta[visit])
    expected = oracles.item_level_information(means, gradient[visit], visit, 1, 0.6)
    assert study.item_information(easiness) == pytest.approx(expected)


@given(generators, st.floats(0, 1))
def test_information_is_concave_in_the_weights(rng, share):
    study = random_study(rng, extras=True)
    first, second = rng.dirichlet(np.full(len(study.times), 0.3), 2)
    mixed = study.information(share * first + (1 - share) * second)
    surplus = mixed - share * study.information(first) - (1 - share) * study.information(second)
    assert relative_to(surplus, study.information((first + second) / 2)).min() > -1e-12


@given(generators)
def test_more_or_easier_items_never_lower_the_total_information(rng):
    study = random_study(rng, extras=True)
    count = len(study.times)
    items = rng.multinomial(study.items, np.full(count, 1 / count))
    more = items + rng.integers(0, 3, count)
    before = study.items * study.information(items / study.items)
    longer = more.sum() * replace(study, items=more.sum()).information(more / more.sum())
    easier = replace(study, easiness=study.easiness * rng.uniform(1, 3, count)).information(
        items / study.items
    )
    scale = study.items * study.information(np.full(count, 1 / count))
    assert min(relative_to(after - before, scale).min() for after in (longer, study.items * easier)) > -1e-12


def test_nothing_cancels_when_the_person_effect_is_huge():
    study = rp.Study(rp.Polynomial([20]), times=[0, 1], items=10**6, tau=1000, rho=1)
    assert study.information([0.5, 0.5]).item() == pytest.approx(1e-9, rel=1e-12)


TREATED = rp.Formula("a + b*treated*t", beta={"a": 0, "b": 1})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tau": np.nan}, "tau: got nan"),
        ({"tau": -1}, "tau: -1 is out of range"),
        ({"rho": 1.2}, "rho: 1.2 is out of range. Give a number between 0 and 1"),
        ({"rho": "high"}, "rho: got 'high'"),
        ({"items": 2.5}, "items: 2.5 is not a whole number"),
        ({"items": 10**9}, "items: .* limit"),
        ({"times": [0, 1, 1]}, "times: 1 is repeated"),
        ({"times": [0, np.inf]}, "times: entry 2 is inf"),
        ({"times": range(10**12)}, "times: .* limit"),
        ({"easiness": [1, 2]}, "easiness: there are 2 values for 7 times"),
        ({"easiness": 0}, "easiness: 0 is not positive"),
        ({"curve": rp.Polynomial([0, 200])}, "curve: the mean count overflows at time 1"),
        ({"curve": rp.Unstructured([1, 2])}, "beta: there are 2 values for 7 times"),
        ({"curve": rp.Formula("a*log(t)", beta={"a": 1})}, "curve: it has no finite value at time 0"),
        ({"retention": [1, 0.8, 0.9, 0.7, 0.7, 0.7, 0.7]}, "retention: it rises from 0.8 to 0.9"),
        ({"retention": [100, 90, 80, 70, 60, 50, 40]}, "retention: 100 is outside"),
        ({"groups": [rp.Group(0.5), rp.Group(0.4)]}, "groups.share: they sum to 0.9"),
        ({"curve": TREATED}, "formula: 'treated' is not"),
        (
            {"curve": TREATED, "groups": [rp.Group(0.5, {"treated": 1}), rp.Group(0.5)]},
            "group 2 lacks .*treated",
        ),
    ],
)
def test_bad_input_names_the_field(changes, message):
    with pytest.raises(rp.RpgcmError, match=message) as error:
        replace(paper(), **changes)
    assert isinstance(error.value, ValueError)
