from dataclasses import replace

import pytest

import rpgcm_cvx as rp
from tests.planning.cases import LINE, TRIAL


def test_the_formula_holds_for_200_persons():
    found = rp.simulated_power(TRIAL, [5, 1, 1, 5], "effect", persons=200, runs=2000, seed=1)
    assert 0.2 < found.formula < 0.8
    assert found.power == pytest.approx(found.formula, abs=0.03)
    assert found.spread == pytest.approx(found.standard_error, rel=0.05)
    assert 0.935 <= found.coverage <= 0.965
    assert found.monte_carlo_error == pytest.approx((found.power * (1 - found.power) / 2000) ** 0.5, rel=0.01)
    assert found.failed == 0


def test_it_is_seeded_and_reports_progress():
    done = []
    first = rp.simulated_power(LINE, [3] * 4, "slope", persons=20, runs=10, progress=done.append)
    assert done == list(range(1, 11))
    assert first == rp.simulated_power(LINE, [3] * 4, "slope", persons=20, runs=10)
    assert first != rp.simulated_power(LINE, [3] * 4, "slope", persons=20, runs=10, seed=1)


@pytest.mark.parametrize(
    ("curve", "items", "contrast"),
    [
        (rp.Unstructured([1, 5, 5, 1.2]), [6, 0, 0, 6], [-1, 0, 0, 1]),
        (rp.Polynomial([0, 0.1]), [0, 0, 4, 0], [1, 2]),
    ],
)
def test_singular_plans(curve, items, contrast):
    found = rp.simulated_power(replace(LINE, curve=curve), items, contrast, persons=60, runs=200)
    assert found.failed == 0
    assert found.spread == pytest.approx(found.standard_error, rel=0.15)


def test_fits_that_fail_count_against_the_power():
    rare = replace(LINE, curve=rp.Polynomial([-4, 1]))
    found = rp.simulated_power(rare, [1, 0, 0, 1], "slope", persons=30, runs=20)
    assert found.failed > 5
    assert found.power <= 1 - found.failed / 20
    assert "did not converge" in str(found)


def test_scenarios():
    steep = replace(LINE, curve=rp.Polynomial([1, 1]))
    options = {"items": [3] * 4, "contrast": "slope", "persons": 30, "runs": 150}
    assert rp.simulated_power(rp.Maximin([steep, LINE]), **options) == rp.simulated_power(LINE, **options)
    mixed = rp.simulated_power(rp.Bayesian([steep, LINE]), **options)
    assert mixed.power == pytest.approx(mixed.formula, abs=3 * mixed.monte_carlo_error)


@pytest.mark.parametrize("change", [{"runs": 0}, {"runs": 10**9}, {"persons": 1}, {"persons": 10**9}])
def test_refusals(change):
    with pytest.raises(rp.InputError, match=f"^{next(iter(change))}: "):
        rp.simulated_power(LINE, [3] * 4, "slope", **{"persons": 20, **change})
