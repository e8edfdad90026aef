"""Studies with periods: the calendar, the length of follow-up and the smallest effect."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main
from tests.planning.cases import PAPER, PAPER_PLAN, quiet
from tests.views.cases import images, words

ARMS = [rp.Arm("placebo"), rp.Arm("drug", 0.8)]
FOLLOW_UP = rp.FollowUp(dropout=0.12, per=12, accrual=18, end=30)
EVENTS = rp.Study(rp.Level(0.1), periods=[0, 30], tau=0.7, rho=1, arms=ARMS, follow_up=FOLLOW_UP)


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, *options, study=EVENTS, **keys):
        rp.write_study(tmp_path / "study.toml", study, **keys)
        return main([command, str(tmp_path / "study.toml"), *options]), *capsys.readouterr()

    return run


def test_the_calendar_has_just_the_rows_asked_for(run):
    out = run("power", "--power", "0.9", "--dates", "40,9,0", "--fractions", "0.75,0.5", "--json")[1]
    rows = json.loads(out)["calendar"]
    assert [x["date"] for x in rows] == pytest.approx([40, 9, 0, 21.0614, 15.8811], abs=1e-4)
    assert [x["persons"] for x in rows] == pytest.approx([1148, 574, 0, 1148, 1148 * 15.8811 / 18], abs=0.01)
    assert [rows[index]["fraction"] for index in (0, 2, 3, 4)] == [1, 0, 0.75, 0.5]
    assert "calendar" not in json.loads(run("power", "--json")[1])


def test_a_file_holds_its_looks_and_its_persons(run):
    test = {"fractions": [0.5], "inflation": 1.2, "persons": 500}
    data = json.loads(run("power", "--json", test=test)[1])
    needed = rp.persons_needed(EVENTS, None, "effect", inflation=1.2)
    assert [row["persons"] for row in data["sizes"]] == [500, needed]
    assert needed == pytest.approx(1.2 * rp.persons_needed(EVENTS, None, "effect"), abs=1.2)
    assert [row["fraction"] for row in data["calendar"]] == [0.5]
    assert "its own alpha and power" in run("power", "--power", "0.9", test=test)[2]
    assert not run("power", "--power", "0.9", "--inflation", "1.3", test=test)[2]


def test_poisson_information_is_the_time_at_risk_so_far():
    study = replace(EVENTS, tau=0, follow_up=rp.FollowUp(accrual=18, end=30))
    found = rp.sample_size(study, None, "effect").calendar(dates=[6, 18, 24]).fractions
    assert found == pytest.approx(np.array([6**2 / 2, 18**2 / 2, 18 * 15]) / (18 * 21))


@quiet
@settings(max_examples=10)
@given(st.floats(0, 0.6), st.floats(1, 20), st.floats(0.5, 20), st.floats(0.02, 0.98))
def test_the_date_of_a_fraction_has_that_fraction(dropout, accrual, longer, fraction):
    follow_up = rp.FollowUp(dropout, accrual=accrual, end=accrual + longer)
    study = rp.Study(rp.Level(1), periods=[-2, 0, 6, 12], tau=0.7, rho=0.8, arms=ARMS, follow_up=follow_up)
    size = rp.sample_size(study, None, "effect")
    date = size.calendar(fractions=fraction).dates
    assert size.calendar(dates=date).fractions == pytest.approx(fraction, rel=1e-5)
    assert (np.diff(size.calendar(dates=np.linspace(0, 40, 9)).fractions) >= 0).all()


def test_with_visits_the_information_comes_when_persons_reach_them():
    study = rp.Study(
        rp.Level(2), times=[0, 6], items=8, tau=0.5, rho=0.8, arms=ARMS, treatment=rp.Treatment(6)
    )
    size = rp.sample_size(replace(study, follow_up=rp.FollowUp(accrual=10)), [4, 4], "effect")
    before, halfway, last = size.calendar(dates=[5, 11, 16]).fractions
    assert (before, last) == (0, 1) and halfway == pytest.approx(0.5)
    at_once = rp.sample_size(study, [4, 4], "effect").calendar(fractions=[0.3])
    assert [*at_once.dates, *at_once.fractions] == pytest.approx([6, 1]) and "at once" in at_once.notes[1]


def test_the_plot_shows_both_curves_and_the_looks():
    calendar = rp.sample_size(EVENTS, None, "effect").calendar(fractions=[0.5])
    entered, information, looks = rp.plot_calendar(calendar, ax=Figure().subplots()).lines
    assert np.interp([9, 18], *entered.get_data()) == pytest.approx([0.5, 1])
    assert np.interp(looks.get_xdata(), *information.get_data()) == pytest.approx(0.5, abs=1e-3)


def test_persons_are_traded_against_months(run):
    study = replace(EVENTS, follow_up=rp.FollowUp(dropout=0.12), periods=[0, 12])
    table = json.loads(run("power", "--vary", "follow_up.length=6,24", "--json", study=study)[1])["vary"]
    same_hazard = rp.FollowUp(dropout=0.12, per=12)
    longer = [replace(study, periods=[0, length], follow_up=same_hazard) for length in (6, 24)]
    assert table["needed"] == [[rp.sample_size(x, None, "effect").persons] for x in longer]
    assert "vary follow_up.length too" in run("power", "--vary", "follow_up.end=30,36")[1]
    assert "vary follow_up.end too" in run("power", "--vary", "follow_up.length=30,36")[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--fractions", "50"], "For half, give 0.5"),
        (["--dates", "-1"], "dates: "),
        (["--items", "30"], "no plan to give"),
        (["--smallest-effect"], "Give --persons"),
        (["--vary", "follow_up.end=12"], "before recruitment closes"),
        (["--compare", "drug"], "compare: "),
        (["--compare", "drug,plasebo"], "Did you mean 'placebo'"),
        (["--compare", "drug,placebo", "--contrast", "effect"], "Keep one"),
    ],
)
def test_bad_input(run, options, message):
    code, _, err = run("power", "--json", *options)
    assert code == 2 and message in err


def test_shares_still_present_have_no_dates():
    study = replace(PAPER, retention=np.linspace(1, 0.7, 7))
    with pytest.raises(rp.InputError, match=r"retention: .*follow_up"):
        rp.sample_size(study, PAPER_PLAN, "speed", null=0.9).calendar()


def test_the_report_does_what_remains(run, tmp_path):
    page = tmp_path / "report.html"
    code, out, _ = run("report", "-o", str(page), "--fractions", "0.5", "--inflation", "1.1")
    text, size = words(page.read_text("utf-8")), rp.sample_size(EVENTS, None, "effect", inflation=1.1)
    assert code == 0 and "no plan to choose" in out and "no plan to choose" in text
    assert text.count(" ".join(size.protocol)) == 2 and "15.881" in text and "independence GEE" in text
    assert "Power if follow_up.end is not 30" in text and "Information" in images(page.read_text("utf-8"))[1]
    assert "proof" not in text and "rho" not in text
    assert run("report", "-o", str(page), "--window", "1")[0] == 2
    assert run("report", "-o", str(page), "--csv", str(tmp_path / "plan.csv"))[0] == 2


@pytest.mark.parametrize(
    "test",
    [
        {},
        {"alternative": "greater"},
        {"alternative": "less", "margin": 1.3},
        {"analysis": "gee-independence"},
    ],
)
def test_the_smallest_effect_has_just_the_power(test):
    found = rp.smallest_effect(EVENTS, None, rp.Compare("drug", "placebo"), persons=400, power=0.9, **test)
    study = replace(
        EVENTS, curve=rp.Level(0.1), groups=None, arms=[ARMS[0], rp.Arm("drug", found.rate_ratio)]
    )
    assert rp.power(study, None, "effect", persons=400, **test) == pytest.approx(0.9)
    assert (found.rate_ratio > 1) == (test.get("alternative") == "greater")


def test_the_smallest_change_of_a_bent_curve():
    study = rp.Study(rp.Plateau(6, 7, 3), times=[0, 3, 12], items=6, tau=0.3, rho=0.8)
    found = rp.smallest_effect(study, [2, 2, 2], rp.Change(0, 12), persons=60)
    moved = found._size._study
    assert moved.means[-1] / moved.means[0] == pytest.approx(found.rate_ratio)
    assert moved.means[0] == pytest.approx(6)
    assert rp.power(moved, [2, 2, 2], rp.Change(0, 12), persons=60) == pytest.approx(0.8)


@quiet
def test_the_command_gives_the_smallest_effect_or_says_that_there_is_none(run):
    data = json.loads(run("power", "--persons", "400", "--smallest-effect", "--json")[1])
    assert (
        data["smallest_effect"][0]["rate_ratio"]
        == rp.smallest_effect(EVENTS, None, "effect", persons=400).rate_ratio
    )
    with pytest.raises(rp.InputError, match="no effect below the null gives 4 persons"):
        rp.smallest_effect(EVENTS, None, "effect", persons=4)
