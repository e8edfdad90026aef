"""One stop names all that is missing, and the command line that it proposes gives the right fit."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main, wording
from tests.planning.cases import quiet
from tests.tables.cases import AGES, COUNTS, TABLES, long, stops, wide

pytestmark = quiet
WEEKS = [0, 4, 8]
AGE = np.repeat(AGES, len(WEEKS))


def named(names, times=WEEKS, **others):
    return long(times).set_axis(names.split(","), axis=1).assign(**others)


def proposed_fit(path, capsys, monkeypatch):
    monkeypatch.setattr(wording, "_ON_WINDOWS", False)
    assert main(["fit", str(path), "--json"]) == 2
    *_, line = capsys.readouterr().err.splitlines()
    assert line.startswith("Try: rpgcm-cvx fit ") and main(shlex.split(line)[2:]) == 0
    return json.loads(capsys.readouterr().out)


DAYS = ["2024-03-01", "2024-03-29", "2024-04-26"]
TWO_TESTS = pd.concat([long(DAYS).assign(test="words"), long(DAYS).assign(test="errors", count=1)])
TABLES_TO_READ = {
    "R's names": named("subject,period,y", age=AGE, rownames=range(1, 91)),
    "names that say nothing": named("Kind,Termin,Richtige", Alter=AGE),
    "sorted by time": named("mouse,day,lesions", cage=np.arange(90) // 15).sort_values("day"),
    "weeks beside the visit's number": named("Patient ID,week,score", visit=[1, 2, 3] * 30),
    "a site's id beside the person's": named("pat_id,month,falls", site_id=np.arange(90) // 30),
    "dates, which need a unit": named("ID,Visit date,Words named", DAYS),
    "a code for a missing count": pd.concat([named("id,wk,n"), named("id,wk,n")[:1].assign(wk=12, n=-99)]),
    "two measures, and then dates": TWO_TESTS,
}


@pytest.mark.parametrize("table", TABLES_TO_READ.values(), ids=TABLES_TO_READ)
def test_the_proposed_line_gives_the_right_fit(table, tmp_path, capsys, monkeypatch):
    table.to_csv(tmp_path / "my pilot.csv", index=False)
    fit = proposed_fit(tmp_path / "my pilot.csv", capsys, monkeypatch)
    np.testing.assert_allclose(fit["beta"], rp.fit(long(WEEKS), "linear").beta, rtol=1e-6)


def test_one_count_for_each_person(tmp_path, capsys, monkeypatch):
    wide("falls", drug=AGES % 2).rename(columns={"person": "id"}).to_csv(tmp_path / "a.csv", index=False)
    fit = proposed_fit(tmp_path / "a.csv", capsys, monkeypatch)
    assert fit["beta"] == pytest.approx([np.log(COUNTS[:, 0].mean())])


def test_a_trials_export_takes_one_stop(in_process, capsys, monkeypatch):
    assert proposed_fit(TABLES / "carried_forward.xpt", capsys, monkeypatch)["rows"] == 173


def test_other_columns_that_may_be_meant_are_named():
    with stops("no column 'time' or 'count'.*--time years --count words. 'errors' may hold the counts"):
        rp.fit(named("person,years,words", errors=np.arange(90) * 7 % 11), "linear")


def test_what_the_table_does_not_tell_is_left_blank():
    with stops("--count first,second --time TIME,TIME|--label first=TIME"):
        rp.fit(wide("first,second"), "linear")


def test_a_name_with_a_comma(capsys):
    name = "Words recalled, first list (number right)"
    assert main(["fit", str(TABLES / "comma_in_name.csv"), "--count", name, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["beta"][1] == pytest.approx(0.0887621, abs=1e-7)
    with stops("first list .*other list "):
        rp.fit(TABLES / "comma_in_name.csv", "linear")
