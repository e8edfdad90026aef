from pathlib import Path

import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main
from tests.studies import paper
from tests.views import cases


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rp.write_study("study.toml", paper())


def test_the_page_and_the_table_are_written(capsys):
    options = ["--csv", "plan.csv", "--persons", "250", "--title", "Recall & <b>x</b>"]
    assert main(["report", "study.toml", "-o", "report.html", *options]) == 0
    assert capsys.readouterr().out == "Plan for 120 items: proven optimal\n"
    page = Path("report.html").read_text("utf-8")
    assert "<h1>Recall &amp; &lt;b&gt;x&lt;/b&gt;</h1>" in page
    assert "Standard errors with 250 persons" in page and "259 instead of 250" in page
    assert "Clarabel through cvxpy" in page and ", clarabel " in page
    rows = Path("plan.csv").read_text().splitlines()[1:]
    assert [int(row.split(",")[1]) for row in rows] == [55, 23, 11, 5, 7, 9, 10]


@pytest.mark.filterwarnings("ignore:The null is on the log scale")
def test_the_files_test_sets_the_persons_and_options_override_it():
    test = {"contrast": "gain", "alternative": "greater", "null": 1.94}
    rp.write_study("study.toml", paper(), test=test | {"power": 0.5})
    assert main(["report", "study.toml", "-o", "report.html", "--power", "0.9", "--solver", "newton"]) == 0
    size = rp.sample_size(paper(), cases.seven_visits(), **test, power=0.9)
    page = Path("report.html").read_text("utf-8")
    assert size.sentence in page and f"Standard errors with {size.persons} persons" in page


def test_an_unproven_plan_gets_its_page_and_exit_code_1(capsys):
    plan = cases.unproven()
    rp.write_study("study.toml", plan.study, plan.criterion, plan.constraints)
    assert main(["report", "study.toml", "-o", "report.html", "--time-limit", "0", "--solver", "newton"]) == 1
    assert "not proven optimal" in capsys.readouterr().out
    assert "Plan for 120 items: not proven optimal" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "./study.toml"], "is an input"),
        (["-o", "report.html", "--csv", "study.toml"], "is an input"),
        (["-o", "report.html", "--csv", "./report.html"], "the same file"),
        (["-o", "missing/report.html"], "there is no folder"),
        (["-o", "report.html", "--persons", "0"], "persons: 0 is out of range"),
        (["-o", "report.html", "--time-limit", "-1"], "-1 is out of range"),
        (["-o", "report.html", "--csv", "plan.xlsx"], "written as CSV"),
        (["-o", "report.html", "--contrast", "sped"], "Did you mean 'speed'"),
        (["-o", "report.html", "--alpha", "0.01"], "contrast"),
        ([], "--output"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(capsys, options, message):
    before = Path("study.toml").read_bytes()
    assert main(["report", "study.toml", *options]) == 2
    assert message in capsys.readouterr().err
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {"study.toml": before}
