"""Labels, units and dates give the times that were meant, or a stop."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest

import rpgcm_cvx as rp
from tests.planning.cases import quiet
from tests.tables.cases import PERSONS, assert_fit_at, long, stops, warns, wide

pytestmark = quiet
MONTH = 365.25 / 12
WEEKS = {"time_unit": "weeks"}
PORTUGUESE = ["janeiro", "fevereiro", "março", "abril", "maio", *[""] * 6, "dezembro"]
# Each person starts on another day, so that both orders of day and month are put to the test.
DATES = np.array(
    [
        [datetime.datetime(2023, 12, 4) + datetime.timedelta(3 * person + 7 * week) for week in (0, 4, 9)]
        for person in range(PERSONS)
    ]
)


@pytest.mark.parametrize(
    ("labels", "options", "times"),
    [
        ("pre|post", {}, [0, 1]),
        ("Pre-test|Post-test", {"labels": {"post-test": 6}}, [0, 6]),
        ("Baseline|3 months|6 Months", {}, [0, 3, 6]),
        ("Baseline|4|8", {}, [0, 4, 8]),
        ("Baseline|FU1|FU2", {}, [0, 1, 2]),
        ("Baseline|Week 4", {"labels": pd.Series({"Baseline": -1})}, [-1, 4]),
        ("Day -7|Day 0|Day 7", WEEKS, [-1, 0, 1]),
        ("BL|6w|3m", {"time_unit": "days"}, [0, 42, 3 * MONTH]),
        ("Day 0|6 months|1 year", {"time_unit": "months"}, [0, 6, 12]),
        ("Visit 1 (Baseline)|Visit 2|Visit 3", {}, [1, 2, 3]),
        ("Visit 1 (Week 0)|Visit 2 (Week 6)", {}, [0, 6]),
        ("baseline_arm_2|3_month_follow_up_arm_2|end_arm_2", {"labels": {"end": 7}}, [0, 3, 7]),
        ("Baseline (Arm 1: Drug)|Week 4 (Arm 1: Drug)", {}, [0, 4]),
        ("1|2|3", {"labels": {1: 0, "2": 4, 3.0: 8}}, [0, 4, 8]),
        ("1y6m|2y|2 years, 6 months", {"time_unit": "months"}, [18, 24, 30]),
        ("6w+3d|8w1d", {}, [45, 57]),
        ("½ year|1 year|1 1/2 years", {}, [0.5, 1, 1.5]),
        ("-1 days +12:00:00|7 days 06:00:00", {}, [-0.5, 7.25]),
        ("Baseline (Day 1)|Day 8", {}, [1, 8]),
        ("1. Baseline|2. Week 4|3. Week 9", {}, [0, 4, 9]),
        ("V1 Baseline|V2 Week 4|V3 Week 9", {}, [0, 4, 9]),
        ("2023-W50|2024-W02", WEEKS, [0, 4]),
        ("20240108|20240208", {"date_order": "none"}, [20240108, 20240208]),
    ],
)
def test_labels(labels, options, times):
    assert_fit_at(rp.fit(long(labels.split("|")), "linear", **options), times)


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        ("pre|post|follow-up", {}, "--label post=TIME --label follow-up=TIME"),
        ("pre|mid|post", {"labels": {"mid": 3}}, "--label post=TIME"),
        ("Screening|Baseline|Week 4", {}, "--label Screening=TIME.$"),
        ("Baseline|Visit 2|Visit 3", {}, "--label Baseline=TIME"),
        ("Baseline|Week 0|Week 4", {}, "--label Baseline=TIME"),
        ("Baseline|72|75", {}, "--label Baseline=TIME"),
        ("pre|2 weeks post|4 weeks post", {}, "--label pre=TIME"),
        ("T1|T2|FU1", {}, "--label T1=TIME --label T2=TIME --label FU1=TIME"),
        ("1|2|3", {"labels": {1: 0, 2: 4}}, "--label 3=TIME"),
        ("10:30|10:45", {}, "--label 10:30=TIME --label 10:45=TIME"),
        ("4 weeks before|2 weeks before", {}, "'4 weeks before=TIME' --label '2 weeks before=TIME'"),
        ("Cycle 1 Day 1|Cycle 1 Day 8|Cycle 2 Day 15", {}, "--label 'Cycle 1 Day 1=TIME'"),
        ("0-2 weeks|2-4 weeks", {}, "--label '0-2 weeks=TIME'"),
        ("0 days|1,000 days", {}, "--label '1,000 days=TIME'"),
        ("11/2/2567|25/2/2567", {}, "If these are dates, write them as"),
        ("visit_arm_1|visit_arm_1", {}, "does not tell the visits apart"),
        ("30m|1h|2h", {}, "--label 30m=TIME"),
        ("Baseline|6w|3m|End", {}, "--label End=TIME --time-unit weeks"),
        ("45299|45327", {}, "look like dates without their format"),
        ("01/02/2024|01/03/2024", WEEKS, "--date-order dmy.*--date-order mdy"),
        ("01.02.24|01.03.24", WEEKS, "--date-order dmy.*--date-order mdy"),
        ("13/01/2024|02/14/2024", WEEKS, "is no date with the day first"),
        ("13/01/2024|14/02/2024", {**WEEKS, "date_order": "mdy"}, "is no date with the month first"),
        ("20240108|20241340|20240301", WEEKS, "'20241340' .* is no date"),
        ("0|1", {"time_unit": "fortnights"}, "Give days, weeks, months or years"),
        ("0|1", {"date_order": "us"}, "Give 'dmy'"),
        ("0|1", {"labels": [0, 1]}, "Give times by label"),
        ("a|b", {"labels": {"a": 0, "b": "x"}}, "not a number"),
    ],
)
def test_stops(labels, options, message):
    with stops(message):
        rp.fit(long(labels.split("|")), "linear", **options)


@pytest.mark.parametrize(
    "spell",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%y-%m-%d"),
        *("%d%m%Y", "%d%b%Y", "%d-%b-%y", "%a, %B %d, %Y", "%Y-%m-%dT09:30:00+02:00", "%m/%d/%Y 1:05 PM"),
        *("%Y%m%d.0", "%Y_%m_%d_%Hh%M.%S.123", "%a %b %d %H:%M:%S CET %Y", "%Y%m%dT093000Z", "%d. %m. %y"),
        *("%Y/%m/%d 9:05:00 AM GMT+1", "%Y년 %m월 %d일"),
        lambda date: f"{date.day} de {PORTUGUESE[date.month - 1]} de {date.year}",
        lambda date: (date - datetime.datetime(1582, 10, 14)).total_seconds(),
        lambda date: date,
        lambda date: date.date(),
        lambda date: pd.Timestamp(date, tz="UTC"),
        lambda date: pd.Period(date, "D"),
        lambda date: float(f"{date:%Y%m%d}"),
        lambda date: (date - datetime.datetime(1899, 12, 30)).days,
        lambda date: (date - datetime.datetime(1970, 1, 1)).total_seconds(),
    ],
)
def test_dates_count_from_each_persons_first(spell):
    def written(date):
        # Windows' strftime takes only the letters of its own code page.
        return spell(date) if callable(spell) else re.sub("%.", lambda code: f"{date:{code[0]}}", spell)

    table = long([[written(date) for date in own] for own in DATES])
    with stops("--time-unit"):
        rp.fit(table, "linear")
    assert_fit_at(rp.fit(table.iloc[::-1], "linear", **WEEKS), [0, 4, 9])


@pytest.mark.parametrize(("order", "days"), [("dmy", 29), ("mdy", 1)])
def test_the_order_that_is_given(order, days):
    table = long(["01/02/2024", "01/03/2024"])
    assert_fit_at(rp.fit(table, "linear", date_order=order, time_unit="days"), [0, days])


def test_a_first_visit_without_a_count_is_still_the_first():
    dated, clean = (long(times).astype({"count": float}) for times in (DATES, [0, 4, 9]))
    dated.loc[::9, "count"] = clean.loc[::9, "count"] = np.nan
    np.testing.assert_allclose(rp.fit(dated, "linear", **WEEKS).beta, rp.fit(clean, "linear").beta)


def test_dates_in_a_wide_table():
    own = {f"date_{visit}": [f"{date:%d/%m/%Y}" for date in DATES[:, visit]] for visit in range(3)}
    assert_fit_at(rp.fit(wide("y_0,y_1,y_2", **own), "linear", time="date", **WEEKS), [0, 4, 9])
    assert_fit_at(rp.fit(wide("a,b,c", **own), "linear", count=[*"abc"], time=[*own], **WEEKS), [0, 4, 9])
    assert_fit_at(rp.fit(long(DATES).pivot(index="person", columns="time"), "linear", **WEEKS), [0, 4, 9])


def test_spans_and_columns_named_by_their_unit():
    spans = long(DATES - DATES[:, :1]).assign(risk=pd.Timedelta(days=7))
    assert_fit_at(rp.fit(spans, "linear", exposure="risk", **WEEKS), [0, 4, 9])
    days = long([0, 28, 63]).rename(columns={"time": "study_day"})
    assert_fit_at(rp.fit(days, "linear", time="study_day", **WEEKS), [0, 4, 9])


def test_dates_that_a_spreadsheet_converted_in_part():
    with stops("day and month swapped"):
        rp.fit(long([datetime.date(2024, 5, 1), "13/01/2024"]), "linear", **WEEKS)


def test_an_event_without_counts_needs_no_time():
    table = long(["baseline_arm_1", "week_4_arm_1", "consent_arm_1"]).astype({"count": float})
    table.loc[2::3, "count"] = np.nan
    assert_fit_at(rp.fit(table, "linear"), [0, 4])


@pytest.mark.parametrize("remark", ["not done", "0000-00-00", "1900-01-01"])
def test_a_missed_visit_needs_no_date(remark):
    dated, clean = long(DATES.astype(str)).astype({"count": float}).copy(), long([0, 4, 9]).drop(5)
    dated.loc[5, ["time", "count"]] = [remark, np.nan]
    np.testing.assert_allclose(rp.fit(dated, "linear", **WEEKS).beta, rp.fit(clean, "linear").beta)


def test_days_as_stata_counts_them():
    table = long([[(date - datetime.datetime(1960, 1, 1)).days for date in own] for own in DATES])
    with warns("If they are dates as R, Stata or SAS count days"):
        rp.fit(table, "linear")
    assert_fit_at(rp.fit(table, "linear", **WEEKS), [0, 4, 9])


def test_exposure_with_its_unit():
    assert_fit_at(rp.fit(long([0, 4]).assign(risk="7 days"), "linear", exposure="risk", **WEEKS), [0, 4])


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([[None, *DATES[0, 1:]], *DATES[1:]], "first visit has no date: 1, as in the row at index 0"),
        (["2024-01-08 09:00", "2024-01-08 09:02", "2024-02-08 09:00"], "under an hour apart"),
        ([0, 4, 999], "--missing 999.*--label 999=TIME"),
    ],
)
def test_times_that_may_be_no_visits_own(times, message):
    with warns(message):
        rp.fit(long(times), "linear", **WEEKS)


def test_likely_slips():
    with warns("no visit is called 'basline'"):
        rp.fit(long(["Baseline", "Week 4"]), "linear", labels={"Basline": -1})
    dates = DATES.copy()
    dates[4, 2] = dates[4, 2].replace(year=2042)
    with warns("index 12 span far longer"):
        rp.fit(long(dates), "linear", **WEEKS)
