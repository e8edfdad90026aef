"""The saved proof of a whole study."""

import json
from dataclasses import replace

import pytest

import rpgcm_cvx as rp
from tests.check.damaged_studies import damaged, documents, is_verified

TRIAL = rp.Study(
    rp.Trend(2, 3),
    times=range(3),
    items=6,
    tau=0.3,
    rho=0.8,
    arms=[rp.Arm("a"), rp.Arm("b", 0.8), rp.Arm("c", 0.9)],
)
ASKED = {
    "constraints": rp.Constraints(max_items=2),
    "costs": rp.Costs({"a": 50, "b": 80, "c": 60}, 20, 4),
    "budget": 30_000,
}


def test_true_results_are_verified_and_those_of_a_narrower_question_are_not():
    for true, forged in documents():
        assert is_verified(true) and not is_verified(forged)


@pytest.mark.parametrize("seeds", [range(100), pytest.param(range(100, 2_000), marks=pytest.mark.slow)])
def test_no_damaged_result_is_verified(seeds):
    assert not [seed for seed in seeds if is_verified(damaged(seed))]


def test_a_result_comes_back_from_its_file(tmp_path):
    limits = {"choose_shares": True, "most_persons": {"c": 40}, "earlier": [rp.Cohort([1, 0, 2], 7, "b")]}
    found = rp.best_study(TRIAL, "A", **ASKED, **limits, choose_schedules=True, tolerance=0.001)
    rp.save(found, tmp_path / "first.json")
    loaded = rp.load(tmp_path / "first.json")
    rp.save(loaded, tmp_path / "second.json")
    assert repr(loaded) == repr(found) and loaded.by_group[2] == 40
    first, second = (json.loads((tmp_path / name).read_text()) for name in ("first.json", "second.json"))
    assert first == second and first["format"] == 3


@pytest.mark.parametrize(
    "test",
    [
        {"contrast": rp.Compare("b", "a"), "inflation": 1.05},
        {"contrast": rp.Compare("b", "c"), "alternative": "less", "margin": 1.1},
        {"contrast": {"effect_b": 1, "effect_c": -0.5}, "alternative": "equivalence", "null": [-0.35, 0.0]},
        {"contrast": [rp.Compare("b", "a"), rp.Compare("c", "a"), rp.Compare("b", "c")]},
        {"contrast": rp.Change(0, 2), "alternative": "greater", "null": 0.3},
    ],
)
@pytest.mark.parametrize("study", [TRIAL, rp.Bayesian([TRIAL, replace(TRIAL, tau=0.6)], [0.3, 0.7])])
def test_the_stated_power_is_checked(study, test):
    found = rp.best_study(study, "D", **ASKED, **test)
    assert 0.1 < found.power < 0.999 and rp.verify(found)
    assert "whole.power" in rp.verify(replace(found, power=found.power + 1e-7)).reasons[0]


def test_a_power_that_no_formula_gives_is_named_as_unchecked():
    found = rp.best_study(TRIAL, "D", **ASKED, contrast=rp.Compare("b", "a"), analysis="gee-independence")
    assert "whole.power" in rp.verify(found).unchecked
