"""The commands and views with a bank."""

import base64
import csv
import html
import json
import re
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main
from rpgcm_cvx.planning.phrases import power_text
from rpgcm_cvx.views.text import result_text
from tests.studies import paper

BANK = {"=1+1": 1.9, "<b>": 1.4, "$a$": 1.1, "cat, dog": 0.9, "Füchse": 0.7, "hardest": 0.2}
STUDY = paper([0, 1, 3], (1, 1, 0.7), items=5, words={"item": "passage", "time_unit": "weeks"})
WITH_BANK = "study.toml --bank bank.csv"


@pytest.fixture(scope="module")
def result():
    return rp.assign_items(STUDY, BANK)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rp.write_study("study.toml", STUDY)
    pd.Series(BANK, name="easiness").rename_axis("name").to_csv("bank.csv")
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_design_names_the_items_in_the_text_the_csv_and_the_file(run, result):
    code, text, _ = run(f"design {WITH_BANK} --tolerance 1% --csv plan.csv -o result.json")
    assert code == 0 and text.startswith("Assignment of 5 passages: proven within 1 % of the best")
    for line, names in zip(text.splitlines()[2:], result.by_time, strict=False):
        assert line.endswith("  " + ", ".join(names).replace("cat, dog", '"cat, dog"'))
    assert "Not used: hardest." in text and "always prefers the easiest" in text
    rows = list(csv.reader(Path("plan.csv").read_text("utf-8-sig").splitlines()))
    assert rows == [["time", "name", "easiness"]] + [
        [time, name.replace("=", "'="), str(BANK[name])]
        for time, names in zip("013", result.by_time, strict=True)
        for name in names
    ]
    assert rp.load("result.json").by_time == result.by_time
    code, text, _ = run("verify result.json")
    assert code == 0 and "assignment from the bank" in text and "within 1 %" in text


def test_an_assignment_is_finished_within_a_thousandth_and_states_its_bound_if_stopped(run):
    rp.write_study("study.toml", paper(items=5), "D", rp.Constraints(max_times=4))
    assert run(f"design {WITH_BANK}")[0] == 0
    code, text, _ = run(f"design {WITH_BANK} --time-limit 0 --json -o result.json")
    claims = json.loads(text)["assignment"]
    assert code == 1 and not claims["optimal"] and 0.5 < claims["efficiency_bound"] < 0.999
    code, text, _ = run("verify result.json --json")
    assert code == 0 and json.loads(text)["efficiency_bound"] == claims["efficiency_bound"]


def test_the_report_keeps_names_as_text_and_has_the_power_of_the_assignment(run, result):
    assert run(f"report {WITH_BANK} --tolerance 1% --contrast speed --persons 35 -o page.html")[0] == 0
    page = Path("page.html").read_text("utf-8")
    assert "<b>" not in page and all(f">{html.escape(name)}<" in page for name in BANK)
    assert "always prefers the easiest" in page and "The assignment gives " in page
    assert power_text(rp.power(result.study, result.items, "speed", persons=35)) in page
    picture = base64.b64decode(re.search(r"base64,([^\"]+)", page)[1]).decode()
    assert "<b>" not in picture and "&lt;b&gt;" in picture


def test_the_plot_writes_each_name_into_its_bar(result):
    ax = rp.plot_plan(result, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    written = {text.get_text().replace("\\$", "$"): text.xy[0] for text in ax.figure.axes[-1].texts}
    for time, names in zip(STUDY.times, result.by_time, strict=True):
        assert all(written[name] == time for name in names)
    assert [bar.get_height() for bar in ax.patches] == result.items.tolist()


def test_names_that_would_be_cut_to_the_same_text_are_left_out_of_the_plot():
    bank = {f"A long list, number {number}, of common animals": 1 + number / 9 for number in range(5)}
    ax = rp.plot_plan(rp.assign_items(STUDY, bank), ax=Figure((3, 2)).subplots())
    assert all(text.get_text().isdigit() for text in ax.figure.axes[-1].texts)


def test_a_scenarios_easiness_is_shown_as_the_factor_that_was_asked_for():
    text = result_text(rp.assign_items(rp.Maximin.over(STUDY, {"easiness": (0.5, 2)}, points=2), BANK))
    assert set(re.findall(r"easiness = (\d+(?:\.\d+)?) ", text)) in ({"0.5"}, {"2"}, {"0.5", "2"})


def test_simulate_draws_under_the_assignment(run, result):
    assert run(f"simulate {WITH_BANK} --persons 30 --seed 2 -o data.csv")[0] == 0
    expected = rp.simulate(result.study, result.items, persons=30, seed=2)
    pd.testing.assert_frame_equal(pd.read_csv("data.csv"), expected, check_dtype=False)


def test_its_study_and_items_go_into_the_power_command(run, result):
    rp.write_study("assigned.toml", result.study)
    items = ",".join(map(str, result.items))
    text = run(f"power assigned.toml --items {items} --contrast speed --json")[1]
    assert json.loads(text)["persons"] == rp.persons_needed(result.study, result, "speed")


def test_power_takes_the_bank_itself(run, result):
    text = run(f"power {WITH_BANK} --contrast speed --vary rho=0.5,0.9 --json")[1]
    assert json.loads(text)["persons"] == rp.persons_needed(result.study, result, "speed")
    code, _, errors = run(f"power {WITH_BANK} --contrast speed --person-cost 1 --item-cost 1")
    assert code == 2 and "--bank" in errors


def test_the_text_leaves_out_no_name_of_a_large_bank():
    bank = {f"word{number}x": 1 + number / 300 for number in range(300)}
    text = result_text(rp.assign_items(paper(items=300), bank))
    assert sorted(re.findall(r"word\d+x", text)) == sorted(bank)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("design study.toml --bank nothing.csv", "nothing.csv"),
        (f"design {WITH_BANK} --approximate", "Drop one"),
        ("design study.toml --scale easiness", "Give --bank too"),
        (f"design {WITH_BANK} --column level", "no column 'level'"),
        (f"design {WITH_BANK} --csv bank.csv", "bank.csv"),
        (f"report {WITH_BANK} -o bank.csv", "bank.csv"),
        (f"simulate {WITH_BANK} -o bank.csv", "bank.csv"),
        (f"simulate {WITH_BANK} --items 2,2,1", "Leave out --items or --bank"),
    ],
)
def test_bad_options_are_named_and_the_bank_is_left_alone(run, line, words):
    before = Path("bank.csv").read_bytes()
    code, text, errors = run(line)
    assert (code, text) == (2, "") and words in errors and Path("bank.csv").read_bytes() == before
