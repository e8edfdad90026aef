"""One table for each kind of fault that was met in researchers' files, with its right result."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import rpgcm_cvx as rp
from tests.planning.cases import quiet
from tests.tables.cases import TABLES, stops, warns

pytestmark = quiet
ACTIVE = Path(__file__).parents[3] / "shared" / "data" / "active.csv"
ARMS = "a + b*t + c*x"


def fit(name, curve="linear", **options):
    return rp.fit(TABLES / name, curve, **options)


def assert_same(first, frame, curve="linear", **options):
    second = rp.fit(frame, curve, **options)
    assert first.persons == second.persons
    np.testing.assert_allclose([*first.beta, first.tau], [*second.beta, second.tau], rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "options", "slope", "said"),
    [
        ("first_visit_unnumbered.csv", {}, 0.0166714, "'words' at 1"),
        ("total_column.csv", {}, 0.159301, "'trial15' was left out as no visit: it is the total"),
        ("dates_as_integers.csv", {"time_unit": "weeks"}, 0.122203, "weeks from each person's first date"),
    ],
)
def test_slopes(name, options, slope, said):
    result = fit(name, **options)
    assert result.beta[1] == pytest.approx(slope, abs=1e-6)
    assert said in str(result)


@pytest.mark.skipif(not ACTIVE.exists(), reason="the trial's data are not part of the project")
def test_a_real_trial_keeps_its_first_visit():
    result = rp.fit(ACTIVE, "linear", person="id")
    assert result.beta[1] == pytest.approx(0.0097, abs=5e-5)
    assert "'hvltt' at 1" in str(result)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("formulas.xlsx", {"items": 4}, "'week_0' has 40 formulas with no stored value.* Open .* save it"),
        ("dates.csv", {}, "is a date.*--time-unit"),
        ("dates_as_integers.csv", {}, "is a date.*--time-unit"),
        ("mixed_units.csv", {}, "different units.*--time-unit"),
        ("exposure.csv", {"items": "weeks"}, "--exposure weeks"),
        ("exposure.csv", {"easiness": "weeks"}, "--exposure weeks"),
        ("exposure.csv", {"curve": "a + b*t + offset(log(weeks))"}, "--exposure weeks"),
        ("no_header.txt", {}, "the first row holds data.*positions, from 1 to 4"),
        ("cp1251.csv", {"curve": ARMS, "covariates": {"x": ("arm", "лечение")}}, "cp1253.*--encoding cp1251"),
    ],
)
def test_stops(name, options, message):
    with stops(message):
        fit(name, **options)


def test_stored_values():
    assert fit("values.xlsx", "saturation", items=4).beta[1] == pytest.approx(0.911723, abs=1e-6)


def test_no_header():
    frame = pd.read_csv(TABLES / "no_header.txt", sep=" ", names=["person", "count", "time", "n"])
    result = fit("no_header.txt", person="1", count="2", time="3")
    assert result.rows == 36
    assert_same(result, frame)
    assert_same(fit("no_header.txt", person=1, count=2, time=3, items="4"), frame, items="n")


@pytest.mark.parametrize("name", ["person_nd.csv", "qualtrics.csv", "pilot.sav", "pilot.dta", "pilot.ods"])
def test_twelve_persons_in_full(name):
    result = fit(name)
    assert (result.persons, result.rows, result.left_out) == (12, 36, {})
    if name != "person_nd.csv":
        assert_same(result, pd.read_stata(TABLES / "pilot.dta"))


def test_a_merged_cell_holds_for_its_range():
    arm = {"x": ("arm", "training")}
    frame = pd.read_excel(TABLES / "merged_arm.xlsx", engine="calamine").ffill()
    assert_same(fit("merged_arm.xlsx", ARMS, covariates=arm), frame, ARMS, covariates=arm)


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("baseline_label.csv", {}, "'Baseline' at 0"),
        ("redcap.csv", {}, "'baseline_arm_1' at 0"),
        ("redcap.csv", {"time": "redcap_event_name"}, "'baseline_arm_1' at 0"),
        ("dates.csv", {"time_unit": "weeks"}, "weeks from each person's first date"),
    ],
)
def test_weeks_0_4_and_8(name, options, said):
    result = fit(name, **options)
    assert_same(result, pd.read_csv(TABLES / name).assign(time=[0, 4, 8] * 12))
    assert said in str(result)


def test_mixed_units():
    frame, month = pd.read_csv(TABLES / "mixed_units.csv"), 365.25 / 12 / 7
    result = fit("mixed_units.csv", time_unit="weeks")
    assert_same(result, frame, count=list(frame)[1:], time=[0, 6, 3 * month, 6 * month])


def test_a_row_is_a_person():
    result = fit("wide_without_id.csv")
    assert_same(result, pd.read_csv(TABLES / "wide_without_id.csv").rename_axis("person"))
    assert "each row is taken as one person" in str(result)


def test_exposure_is_the_offset_of_a_poisson_regression():
    result = fit("exposure.csv", exposure="weeks", tau=0, rho=0)
    assert (result.rows, result.left_out) == (35, {"no exposure": (6,)})
    frame = pd.read_csv(TABLES / "exposure.csv").query("weeks > 0")
    peer = sm.GLM(frame["count"], sm.add_constant(frame.time), sm.families.Poisson(), exposure=frame.weeks)
    np.testing.assert_allclose(result.beta, peer.fit().params, rtol=1e-6)
    study = fit("exposure.csv", exposure="weeks").study()
    np.testing.assert_allclose(study.easiness, frame.groupby("time").weeks.mean())


def test_a_named_code_page():
    assert fit("cp1251.csv", ARMS, covariates={"x": ("arm", "лечение")}, encoding="cp1251").persons == 40


def test_times_outside_the_pilots():
    with warns("extrapolated"):
        fit("ages.csv").study(times=[0, 2, 5, 10])
