"""Assignments against enumeration, against the plan for equal items, and against single items' moments."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import rpgcm_cvx as rp
from rpgcm_cvx.solve.banks import search, tree
from tests import oracles
from tests.solve.banks.cases import against_enumeration, seeded_bank, small_bank
from tests.studies import paper


def bank_of(items, seed=0):
    return seeded_bank(np.random.default_rng([items, seed]), items)


def check_small_bank(seed):
    result, efficiency = against_enumeration(*small_bank(seed))
    if result is not None:
        assert efficiency > 1 - 1e-4
        assert result.certificate.efficiency_bound <= efficiency + 1e-9
        assert rp.verify(result)


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(x, marks=pytest.mark.slow) for x in range(8, 24))]
)
def test_small_banks_get_the_best_assignment_and_a_true_bound(seed):
    check_small_bank(seed)


@pytest.mark.parametrize("seed", range(25, 32))
def test_so_they_do_when_treated_as_large_ones(seed, monkeypatch):
    monkeypatch.setattr(search, "can_list_all", lambda *_: False)
    for module in (search, tree):
        monkeypatch.setattr(module, "can_keep_whole", lambda *_: False)
    check_small_bank(seed)


@pytest.mark.parametrize(
    ("criterion", "constraints"),
    [("D", None), ("A", rp.Constraints(max_times=4)), ("D", rp.Constraints(efficiency=[("A", 0.9)]))],
)
def test_equal_items_get_the_proven_plan(criterion, constraints):
    result = rp.assign_items(paper(items=12), dict.fromkeys(range(15), 1.7), criterion, constraints)
    plan = rp.exact_design(paper(items=12, easiness=1.7), criterion, constraints)
    assert result.value == pytest.approx(plan.value, rel=1e-12)
    assert result.certificate.optimal and rp.verify(result)
    assert result.unused == ("12", "13", "14")


@pytest.mark.parametrize(("items", "seed", "gap"), [(12, 0, 1e-9), (12, 5, 1e-3), (40, 0, 1e-5)])
def test_the_bound_is_close(items, seed, gap):
    """With 12 items, these are best with one at a time whose best share is far less than any item's."""
    result = rp.assign_items(paper(items=items), bank_of(items, seed))
    assert result.certificate.efficiency_bound >= 1 - gap and result.items.all()
    assert result.certificate.optimal and result.certificate.tolerance == (gap if gap == 1e-9 else 1e-3)


def test_the_value_and_the_power_are_those_of_the_single_items():
    study, bank = paper(items=12, beta=(1, 1, 0.7)), bank_of(14)
    result = rp.assign_items(study, bank)
    assert set(result.unused) == set(sorted(bank, key=bank.get)[:2])
    visit = np.repeat(range(7), result.items)
    eta, gradient = study.curve.evaluate(study.times, {})
    means = np.exp(eta)[visit] * [bank[name] for names in result.by_time for name in names]
    information = oracles.item_level_information(means, gradient[visit], visit, study.tau, study.rho)
    assert result.value == pytest.approx(np.linalg.slogdet(information / 12)[1], abs=1e-9)
    shift = 0.7 / np.sqrt(np.linalg.inv(information)[2, 2] / 40)
    expected = norm.sf(norm.isf(0.025) - shift) + norm.sf(norm.isf(0.025) + shift)
    assert rp.power(result.study, result.items, "speed", persons=40) == pytest.approx(expected, rel=1e-9)
    data = rp.simulate(result.study, result.items, persons=20_000, seed=1)
    totals = np.bincount(visit, means)[result.items > 0]
    assert data.groupby("time")["count"].mean().to_numpy() == pytest.approx(totals, rel=0.04)


@pytest.mark.parametrize(
    ("limits", "items"),
    [
        ({"max_times": 4}, 40),
        pytest.param({"min_items_if_used": 9}, 40, marks=pytest.mark.slow),
        ({"min_items_if_used": 3, "max_times": 4}, 12),
    ],
)
def test_the_tree_over_visits_closes_the_gap(limits, items):
    study = paper(np.linspace(0, 6, 13), items=items)
    result = rp.assign_items(study, bank_of(items), "D", rp.Constraints(**limits))
    assert result.certificate.optimal and result.certificate.efficiency_bound >= 0.999
    assert result._transport.splits and rp.verify(result)
    assert not rp.verify(replace(result, _transport=result._transport._replace(splits=(), leaves=())))


@pytest.mark.parametrize("fades", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("limits", [{"max_times": 3}, {"min_items_if_used": 2}, {"block_size": 2}])
def test_a_tree_to_the_last_digit_stays_above_every_assignment(limits, fades, monkeypatch):
    monkeypatch.setattr(search, "can_list_all", lambda *_: False)
    study = paper([0, 1, 3, 5, 6], items=6, variation=rp.Variation(half_life=2) if fades else None)
    result, efficiency = against_enumeration(study, bank_of(6), "D", rp.Constraints(**limits), tolerance=0)
    assert efficiency > 1 - 1e-4 and 0.997 < result.certificate.efficiency_bound <= efficiency + 1e-9
    assert rp.verify(result)


def test_a_tolerance_of_ones_own_replaces_the_default():
    strict, lenient = (rp.assign_items(paper(items=20), bank_of(20), "A", tolerance=x) for x in (1e-9, 0.05))
    assert strict.by_time == lenient.by_time
    assert not strict.certificate.optimal and lenient.certificate.optimal and rp.verify(lenient)


def test_arms_and_required_times():
    curve, arms = rp.Polynomial([1, 0.1]), [rp.Arm("control"), rp.Arm("treated")]
    study, bank = rp.Study(curve, times=range(5), items=6, tau=0.3, rho=0.8, arms=arms), bank_of(6)
    result = rp.assign_items(study, bank, "D", rp.Constraints(required=[2], max_times=3))
    same, efficiency = against_enumeration(
        study, bank, "D", rp.Constraints(min_items=np.eye(5)[2], max_times=3)
    )
    assert result.by_time == same.by_time and result.items[2] and efficiency > 1 - 1e-9
    assert result.certificate.optimal and rp.verify(result)


def test_without_time_there_is_still_an_assignment_with_a_bound():
    result = rp.assign_items(paper(items=40), bank_of(40), time_limit=0)
    assert "time limit" in result.notes[0] and result.certificate.efficiency_bound > 0.9
    assert rp.verify(result)


def test_a_range_of_the_easiness_is_a_factor_on_all_items():
    study, bank = paper(items=5, times=[0, 1, 3]), bank_of(5)
    result = rp.assign_items(rp.Maximin.over(study, {"easiness": (0.5, 2)}, points=2), bank)
    means = np.array([np.mean([bank[name] for name in names]) for names in result.by_time])
    factors = np.array([each.easiness / means for each in result.study.studies])
    assert factors == pytest.approx(np.array([[0.5] * 3, [2] * 3])) and rp.verify(result)


@pytest.mark.parametrize(
    ("study", "options", "words"),
    [
        (paper(items=5), {}, "bank: it has 4 items, but the study gives each person 5"),
        (paper(items=4, easiness=2), {}, "easiness: the study has an easiness of its own"),
        (paper(items=4, easiness=[1] * 6 + [2]), {}, "an easiness of its own"),
        (rp.Maximin([paper(items=4), replace(paper(items=4), easiness=2)]), {}, "an easiness of its own"),
        (paper(items=4), {"tolerance": 1}, "tolerance: got 1"),
        (paper(items=4), {"time_limit": -1}, "time_limit"),
        (paper(items=4), {"constraints": rp.Constraints(min_items=1)}, "min_items"),
        (None, {}, "study: got"),
    ],
)
def test_bad_input_is_named(study, options, words):
    with pytest.raises(rp.InputError, match=words):
        rp.assign_items(study, bank_of(4), **options)
