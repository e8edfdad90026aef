"""Headers, summaries and descriptions as programs export them give the fit of the clean table."""

import csv
import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import rpgcm_cvx as rp
from tests.planning.cases import quiet
from tests.tables.cases import COUNTS, PERSONS, assert_fit_at, long, stops, warns, wide

pytestmark = quiet
TIMES = [0, 4, 9]
LONG = long(TIMES)
WIDE = wide("week_0,week_4,week_9", person=[f"S{number}" for number in range(PERSONS)])
NAMES, BODY = WIDE.to_csv(index=False).split("\n", 1)
TOTALS = ",".join(map(str, COUNTS[:, :3].sum(0)))
TWO_MEASURES = WIDE.assign(a=COUNTS[:, 3], b=COUNTS[:, 4], c=1).iloc[:, [0, 1, 4, 2, 5, 3, 6]]
TEXTS = {
    "a heading over the times": "ID,Week,,\n,0,4,9\n" + BODY,
    "a merged heading over the times": "ID,Week,Week,Week\nID,0,4,9\n" + BODY,
    "a pivot with stacked names": LONG.pivot(index="person", columns="time").to_csv(),
    "a pivot with an unnamed index": pd.DataFrame(COUNTS[:, :3], columns=TIMES).to_csv(),
    "a pivot with means in its margins": WIDE.melt("person")
    .pivot_table("value", "person", "variable", margins=True)
    .to_csv(),
    "R's row names": "person time count\n" + LONG.set_axis(LONG.index + 1).to_csv(sep=" ", header=False),
    "R's row names in place of persons": '"week_0" "week_4" "week_9"\n'
    + WIDE.to_csv(sep=" ", header=False, index=False, quoting=csv.QUOTE_NONNUMERIC),
    "R's row names of a subset": '"person"\t"time"\t"count"\n'
    + LONG.rename(lambda row: str(2 * row + 3)).to_csv(sep="\t", header=False, quoting=csv.QUOTE_NONNUMERIC),
    "a row of units": f"{NAMES}\n,n,n,n\n{BODY}",
    "a survey's older second row": f"{NAMES}\nResponseID,How many?,How many?,How many?\n{BODY}",
    "statistics below": f"{NAMES}\n{BODY}\nN,30,30,30\nM,10.2,12,14\nMin,1,2,3\nMax,30,30,40\n",
    "a group's total": f"{NAMES}\n" + BODY.replace("S9,", "Total A,90,95,99\nS9,"),
    "an unlabelled total above": f"{NAMES}\n0,{TOTALS}\n{BODY}",
}


def fit_of(text, **options):
    return rp.fit(io.BytesIO(text.encode()), "linear", **options)


@pytest.mark.parametrize("name", TEXTS)
def test_exports(name):
    assert_fit_at(fit_of(TEXTS[name]), TIMES)


def test_visits_over_two_measures():
    names = "person,Baseline,,Week 4,,Week 9,\n" + ",words,errors" * 3 + "\n"
    fit = fit_of(names + TWO_MEASURES.to_csv(index=False, header=False), count="words")
    assert_fit_at(fit, TIMES)
    assert not any("was not used" in warning for warning in fit.warnings)


def test_negative_times_above_a_table_without_persons():
    assert_fit_at(fit_of(pd.DataFrame(COUNTS[:, :3], columns=[-7, 0, 7]).to_csv(index=False)), [-7, 0, 7])


def test_max_among_names_is_a_person():
    names = [*(f"{chr(65 + number // 6)}{chr(97 + number % 6)}" for number in range(PERSONS - 1)), "Max"]
    assert_fit_at(rp.fit(WIDE.assign(person=names), "linear"), TIMES)


def test_an_arm_that_stands_only_in_the_row_of_enrolment():
    clean = LONG.assign(arm=LONG.person % 2)
    enrolled = clean[::3].assign(time="enrolment", count=np.nan)
    fit = rp.fit(pd.concat([enrolled, LONG]), "a + b*t + c*arm")
    np.testing.assert_allclose(fit.beta, rp.fit(clean, "a + b*t + c*arm").beta)


@pytest.mark.usefixtures("in_process")
def test_what_a_statistics_file_says_of_the_times(tmp_path):
    path = tmp_path / "pilot.sav"
    pyreadstat.write_sav(long([1, 3, 4]), path, variable_value_labels={"time": {1: "0", 3: "4", 4: "9"}})
    assert_fit_at(rp.fit(path, "linear"), TIMES)
    pyreadstat.write_sav(long([10, 20]), path, variable_value_labels={"time": {10: "Baseline", 20: "End"}})
    with stops("--label End=TIME"):
        rp.fit(path, "linear")
    described = ["Person", "Words at baseline", "Words at week 4", "Words at week 9"]
    pyreadstat.write_sav(wide("y1,y2,y3"), path, column_labels=described)
    with warns("--count y1,y2,y3 --time 0,4,9"):
        rp.fit(path, "linear")


@pytest.mark.parametrize("term", ["offset(lweeks)", "offset(log(days/7))"])
def test_an_offset_that_names_no_column_of_time_at_risk(term):
    with stops("--exposure COLUMN"):
        rp.fit(LONG, f"a + b*t + {term}")
