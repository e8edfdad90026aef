import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main

PILOT = Path(__file__).parents[2] / "examples" / "pilot.csv"
FORMULA = "top - gain*exp(-speed*t) + effect*treated*t"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(PILOT, "pilot.csv")
    return lambda *arguments: (main(["fit", *arguments]), *capsys.readouterr())


def test_the_result_goes_to_stdout_and_warnings_to_stderr(run):
    code, out, err = run("pilot.csv")
    assert code == 0
    assert "40 persons and 184 rows" in out and "misfits" not in out
    assert err.count("Warning: The curve misfits") == 1


@pytest.mark.parametrize("start", [[], ["--start", "top=2, gain=1, speed=1, effect=0"]])
def test_json_is_the_library_fit(run, start):
    code, out, _ = run(
        "pilot.csv", "--curve", FORMULA, "--covariate", "treated=arm:training", "--json", *start
    )
    data, fit = json.loads(out), rp.fit(PILOT, FORMULA, covariates={"treated": ("arm", "training")})
    assert (code, data["names"], data["persons"], data["converged"]) == (0, list(fit.curve.names), 40, True)
    for name in ("beta", "se", "robust_se", "tau", "rho"):
        assert data[name] == pytest.approx(getattr(fit, name), rel=1e-5)
    assert data["means"][0]["observed"] == fit.means[0].observed


def test_a_wide_table_with_listed_columns(run):
    wide = pd.read_csv(PILOT).pivot(index="person", columns="time", values="count").fillna(-99)
    wide.set_axis(["pre", "a", "b, late", "c", "post"], axis=1).to_csv("wide.csv", sep=";", decimal=",")
    options = ["--count", 'pre,a,"b, late",c,post', "--time", "0,1,2,4,6", "--items", "4", "--missing", "-99"]
    out = run("wide.csv", "--curve", "saturation", "--json", *options)[1]
    assert json.loads(out)["beta"] == pytest.approx(rp.fit(PILOT, "saturation").beta)


@pytest.mark.parametrize("scenarios", [0, 5])
def test_design_reads_the_study_file(run, capsys, scenarios):
    options = ["--study-times", "0,1,3,6", "--study-items", "30", "--retention", "1,1,.9,.8"]
    assert (
        run(
            "pilot.csv", "--curve", "saturation", "-o", "study.toml", "--scenarios", str(scenarios), *options
        )[0]
        == 0
    )
    expected = rp.fit(PILOT, "saturation").study(
        times=[0, 1, 3, 6], items=30, retention=[1, 1, 0.9, 0.8], scenarios=scenarios
    )
    assert rp.read_study("study.toml").study == expected
    assert main(["design", "study.toml", "--json", "--solver", "newton"]) == 0
    assert json.loads(capsys.readouterr().out)["exact"]["items"] == rp.exact_design(expected).items.tolist()


def test_a_fit_that_does_not_converge_writes_nothing(run):
    Path("zeros.csv").write_text("person,t0,t1\n1,0,4\n2,0,9\n3,0,1\n")
    code, out, err = run("zeros.csv", "-o", "study.toml")
    assert code == 1 and out.startswith("NOT CONVERGED") and "No study file" in err
    assert not Path("study.toml").exists()


def test_names_stay_text(run):
    pd.read_csv(PILOT).assign(**{"[bold]$x": 1, "<b>x</b>\nitems = 1\x1b[2J": 1}).to_csv(
        "names.csv", index=False
    )
    code, out, _ = run("names.csv", "--curve", "saturation", "-o", "study.toml")
    assert code == 0 and "[bold]$x" in out and "<b>x</b>" in out and "\x1b" not in out
    assert rp.read_study("study.toml").study.items == 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "./pilot.csv"], "is an input"),
        (["--scenarios", "5"], "Name it with -o"),
        (["--count", "words"], "The columns are 'person', 'time', 'items', 'count', 'arm'"),
        (["--count", ""], "the list is empty"),
        (["--time", "0,x"], "a list of times needs"),
        (["--items", "nan"], "items: got nan"),
        (["--start", "a=1"], "only a formula"),
        (["--curve", "a + b*t", "--start", "a=1,b"], "start: cannot read 'b'"),
        (["--curve", "a + b*arm"], "--covariate arm=arm:training"),
        (["--covariate", "arm:training"], "names no covariate"),
        (["--encoding", "klingon"], "not a text encoding"),
        (["--rho", "nan"], "rho: got nan"),
    ],
)
def test_bad_input(run, arguments, message):
    code, out, err = run("pilot.csv", *arguments)
    assert (code, out) == (2, "")
    assert message in err
    assert Path("pilot.csv").read_bytes() == PILOT.read_bytes()
