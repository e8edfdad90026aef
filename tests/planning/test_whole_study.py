"""A whole study's power, its resizing for other tests, and what the commands make of it."""

import json
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main
from tests import oracles

RECIPES = files("rpgcm_cvx") / "recipes"
ARMS = [rp.Arm("placebo"), rp.Arm("drug", 0.85)]
TRIAL = rp.Study(
    rp.Trend(2, 3), times=range(4), items=6, tau=0.3, rho=0.8, arms=ARMS, treatment=rp.Treatment(start=1)
)
ASKED = {
    "constraints": rp.Constraints(max_items=3),
    "costs": rp.Costs(100, 40, 5),
    "contrast": rp.Compare("drug", "placebo"),
}
TESTED = {"contrast": rp.Change(0, 21), "alternative": "greater", "margin": 2.4}
SHORT = (
    'times = [0, 1, 2]\nitems = 6\ntau = 0.2\nrho = 0.9\ncurve = { kind = "polynomial", beta = [1, 0.05] }\n'
)


def recipe(name):
    file = rp.read_study(str(RECIPES / f"{name}.toml"))
    return rp.best_study(*file, **file.whole, **file.test)


def printed(capsys, *arguments):
    assert main([str(x) for x in arguments]) == 0
    return capsys.readouterr().out


def test_a_mixtures_power_is_that_of_the_full_covariance_matrices():
    from scipy.stats import norm

    found = recipe("school-twice")
    study, (size, contrast) = found.study, rp.Change(0, 21).at(found.study)
    total = sum(x.persons * study.items * oracles.full_information(study, x.items) for x in found.cohorts)
    shift = (size - np.log(2.4)) / (contrast @ np.linalg.solve(total, contrast)) ** 0.5
    assert len(found.cohorts) == 3 and all(np.count_nonzero(x.items) == 2 for x in found.cohorts)
    assert found.power == pytest.approx(norm.cdf(shift - norm.ppf(0.95)), abs=1e-8)
    assert rp.power(study, found, **TESTED) == found.power
    assert rp.power(study, found, **TESTED, persons=40) < found.power


@pytest.mark.parametrize(
    ("study", "analysis"),
    [
        (TRIAL, "gee-independence"),
        (rp.Bayesian.over(TRIAL, {"drug.ratio": (0.8, 0.9)}, points=3), "wald"),
        (replace(TRIAL, clusters=rp.Clusters(5, 0.01, 0.9, size_cv=0.5)), "wald"),
    ],
)
def test_a_resized_design_just_has_the_power_and_is_not_called_cheapest(study, analysis):
    found, contrast = rp.best_study(study, **ASKED, analysis=analysis), ASKED["contrast"]
    unit = found._whole.limits.unit
    assert found.power == rp.power(study, found, contrast, analysis=analysis) >= 0.8
    assert rp.power(study, found, contrast, analysis=analysis, persons=found.persons - unit) < 0.8
    assert "not proven cheapest" in found.notes[0] and found.budget == found.cost and rp.verify(found)


def test_savings_are_those_of_the_usual_study_at_the_same_precision():
    found = rp.best_study(TRIAL, **ASKED)
    usual = [2, 1, 2, 1]
    variance = rp.as_study_plan(TRIAL, [rp.Cohort(usual, 1, group) for group in (0, 1)], **ASKED).value
    assert found.usual_cost == pytest.approx(2 * (100 + 4 * 40 + 6 * 5) * variance / found.value)
    visits = sum(x.persons * np.count_nonzero(x.items) for x in found.cohorts)
    assert found.cost_split[:2] == (100 * found.persons, 40 * visits) and sum(found.cost_split) == found.cost


def test_schedules_that_would_unblind_get_a_note():
    file = rp.read_study(str(RECIPES / "dose-finding.toml"))
    blind, own = (rp.best_study(*file, **file.whole | {"choose_schedules": x}) for x in (False, True))
    assert [x.group for x in blind.cohorts] == [0, 2, 3, 6] and "unblind" not in repr(blind)
    assert "unblind" in repr(own) and "within 1 %" in repr(own)


def test_the_memory_clinic_holds_two_visits():
    found = recipe("memory-clinic")
    assert found.cohorts[0].items.tolist() == [3, 0, 0, 0, 0, 0, 3] and found.usual_cost > 1.8 * found.cost


def test_the_commands_take_a_file_with_costs(capsys, tmp_path):
    path, result, table = RECIPES / "school-twice.toml", tmp_path / "result.json", tmp_path / "plan.csv"
    assert "142 persons" in printed(
        capsys, "design", path, "-o", result, "--csv", table, "--solver", "newton"
    )
    assert "Verified" in printed(capsys, "verify", result)
    assert table.read_text("utf-8-sig").splitlines()[:2] == [
        "cohort,group,persons,time,items",
        "1,group 1,59,0,3",
    ]
    options = ["--power", 0.9, "--persons", 30, "--vary", "tau=0.2,0.6", "--simulate", 200, "--json"]
    data = json.loads(printed(capsys, "power", path, *options))
    assert data["cost_bound"] <= data["cost"] and data["sizes"][0]["power"] < 0.9 <= data["power"]
    assert data["vary"]["power"][0][0] == pytest.approx(data["power"])
    assert data["simulation"]["power"] == pytest.approx(0.9, abs=0.08)


def test_the_report_shows_the_cohorts_and_the_costs(tmp_path):
    study = replace(TRIAL, arms=[rp.Arm("<b>$a$"), rp.Arm("drug", 0.8)])
    found = rp.best_study(study, **ASKED | {"contrast": "effect"}, earlier=[rp.Cohort([1, 1, 1, 1], 9)])
    rp.write_report(found, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "&lt;b&gt;$a$" in page and "<b>$a$" not in page
    assert all(words in page for words in ("40 for each visit", "the earlier 9 persons", "this study saves"))


def test_power_takes_a_cost_of_a_visit_and_says_when_there_is_none(capsys, tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(SHORT + "[constraints]\nmin_items = [2, 0, 0]\n")
    asked = ["power", path, "--contrast", "slope", "--person-cost", 20, "--item-cost", 5]
    assert "give --visit-cost" in printed(capsys, *asked)
    without, free, dear = (
        json.loads(printed(capsys, *asked, *x, "--json"))
        for x in ([], ["--visit-cost", 0], ["--visit-cost", 30])
    )
    assert without["optimal"] and without["cost"] == free["cost"] < dear["cost"]
    assert dear["cost_split"]["visits"] == 30 * np.count_nonzero(dear["items"]) * dear["persons"]


def test_best_shares_with_periods_and_dropout_beat_their_neighbours():
    arms = [rp.Arm("placebo"), rp.Arm("drug", 0.5, dropout=0.4)]
    study = rp.Study(
        rp.Level(0.2), periods=[0, 6], tau=0.5, rho=1, arms=arms, follow_up=rp.FollowUp(dropout=0.1)
    )
    best = rp.best_shares(study, None, "effect")[0]

    def power(share):
        shared = [replace(arm, share=x) for arm, x in zip(arms, (share, 1 - share), strict=True)]
        return rp.power(replace(study, arms=shared, groups=None), None, "effect", persons=100)

    assert power(best) > max(power(best - 0.002), power(best + 0.002))


def test_a_total_that_the_least_items_fill_does_not_end_the_search():
    study = rp.Study(rp.Polynomial([1, 0.1]), times=[0, 1, 2], items=12, tau=0.2, rho=0.9)
    baseline = rp.Constraints(min_items=[2, 0, 0])
    old = rp.cheapest_study(study, "slope", person_cost=20, item_cost=5, constraints=baseline)
    new = rp.best_study(study, None, baseline, costs=rp.Costs(20, 0, 5), contrast="slope")
    assert (old.persons, old.plan.items.tolist(), old.cost) == (32, [6, 0, 5], 2400)
    assert (new.persons, new.cohorts[0].items.tolist(), new.cost) == (32, [6, 0, 5], 2400)
