"""Only results reach stdout, a bad output is refused early, and a plan that was found is not lost."""

import json
import os
from pathlib import Path

import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main
from tests.cli.running import python
from tests.studies import paper

NOISY_LIBRARY = """
import ctypes, os, sys
from rpgcm_cvx.cli import design, main

def noisy(*arguments, quiet=design.best_plan):
    print("from Python")
    print("past sys.stdout", file=sys.__stdout__)
    os.write(1, b"to the descriptor")
    ctypes.CDLL("ucrtbase" if os.name == "nt" else None).puts(b"into C's buffer")
    return quiet(*arguments)

design.best_plan = noisy
code = main(sys.argv[1:])
print()
sys.exit(code)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rp.write_study("study.toml", paper())


def test_no_library_prints_into_the_json():
    study = Path(__file__).with_name("noisy_solver.toml")
    done = python("-c", NOISY_LIBRARY, "design", study, "--json", "--solver", "newton")
    assert done.returncode == 0
    assert json.loads(done.stdout)["study"]["items"] == 60
    assert done.stdout.splitlines()[-2:] == [b"}", b""]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no /dev/stdout")
def test_a_log_is_appended_to(tmp_path):
    Path("log").write_text("earlier\n")
    with open("log", "a") as log:
        line = ["design", tmp_path / "study.toml", "--solver", "newton", "--csv", "/dev/stdout"]
        assert python("-m", "rpgcm_cvx", *line, stdout=log).returncode == 0
    text = Path("log").read_text()
    assert text.startswith("earlier\nPlan for 120 items") and "\ntime,items,approximate_weight\n0,55," in text


@pytest.mark.skipif(os.name != "nt", reason="only Windows locks a file that is open")
def test_an_output_that_is_open_elsewhere_is_refused_before_the_search(monkeypatch, capsys):
    monkeypatch.setattr("rpgcm_cvx.solve.exact.design.exact_design", None)
    with open("plan.csv", "w"):
        assert main(["design", "study.toml", "--csv", "plan.csv"]) == 2
    assert "such as Excel, close it" in capsys.readouterr().err
    assert main(["design", "study.toml", "--csv", "plan:1.csv"]) == 2
    assert "Windows allows none of" in capsys.readouterr().err


def test_two_outputs_that_differ_only_in_letter_case(capsys):
    assert main(["design", "study.toml", "-o", "Plan.csv", "--csv", "plan.csv"]) == 2
    assert "the same file" in capsys.readouterr().err


@pytest.mark.parametrize("backend", ["module://matplotlib_inline.backend_inline", "no such backend"])
def test_the_backend_that_jupyter_exports_does_no_harm(tmp_path, backend):
    script = """
import os, sys, rpgcm_cvx as rp
from rpgcm_cvx.views.report.figures import plan_picture
plan = rp.exact_design(*rp.read_study(sys.argv[1]), solver="newton")
assert plan_picture(plan) and rp.plot_plan(plan).patches and os.environ["MPLBACKEND"] == sys.argv[2]
"""
    done = python("-c", script, tmp_path / "study.toml", backend, env=os.environ | {"MPLBACKEND": backend})
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize("command", ["design", "report"])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "results/"], "is a folder"),
        (["-o", "out", "--csv", "tables/"], "is a folder"),
        (["-o", "x" * 300], "cannot be written"),
        (["-o", ""], "Give the path of a file"),
    ],
)
def test_a_bad_output_is_refused_before_the_search(monkeypatch, capsys, command, options, message):
    monkeypatch.setattr("rpgcm_cvx.solve.exact.design.exact_design", None)
    assert main([command, "study.toml", *options]) == 2
    assert message in capsys.readouterr().err
    assert os.listdir() == ["study.toml"]


@pytest.mark.parametrize(
    ("command", "broken", "error", "kept"),
    [
        ("design", "views.text.result_text", KeyError, {"out", "plan.csv"}),
        ("design", "files.result.file.result_json", MemoryError, {"plan.csv"}),
        ("report", "views.report.page.report_html", ValueError, {"plan.csv"}),
        ("report", "views.report.page.report_html", KeyboardInterrupt, {"plan.csv"}),
    ],
)
def test_a_late_failure_loses_no_plan(monkeypatch, capsys, command, broken, error, kept):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(f"rpgcm_cvx.{broken}", fail)
    assert main([command, "study.toml", "--solver", "newton", "-o", "out", "--csv", "plan.csv"]) != 0
    assert "Items by time: 0: 55, 1: 23, 2: 11, 3: 5, 4: 7, 5: 9, 6: 10" in capsys.readouterr().err
    assert set(os.listdir()) == {"study.toml", *kept}
