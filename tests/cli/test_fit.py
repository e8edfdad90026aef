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


def test_variation(run):
    data = json.loads(run("pilot.csv", "--curve", "saturation", "--variation", "phi,slope", "--json")[1])
    expected = rp.fit(PILOT, "saturation", variation=["phi", "slope"])
    assert data["variation"]["phi"] == expected.variation.phi != 1
    assert run("pilot.csv", "--curve", "saturation", "--variation", "phi,slope", "-o", "study.toml")[0] == 0
    assert rp.read_study("study.toml").study == expected.study()
    assert json.loads(run("pilot.csv", "--json")[1])["variation"] is None


FIGURES = ["--times", "0,4,8", "--means", "20,24,25", "--sds", "7,8,8.5"]


@pytest.mark.filterwarnings("ignore::rpgcm_cvx.RpgcmWarning")
@pytest.mark.parametrize("source", [FIGURES, ["table.csv", "--time", "visit"]])
@pytest.mark.parametrize(
    ("text", "correlation"),
    [("0.6", 0.6), ("1,.6,.5;.6,1,.6;.5,.6,1", [[1, 0.6, 0.5], [0.6, 1, 0.6], [0.5, 0.6, 1]])],
)
def test_a_summary_gives_the_librarys_study(run, source, text, correlation):
    Path("table.csv").write_text("Visit;Mean;SD\nBaseline;20;7\nWeek 4;24;8\nWeek 8;25;8,5\n")
    arguments = ["--summary", *source, "--correlation", text, "--items", "3"]
    code, out, _ = run(*arguments, "-o", "study.toml")
    expected = rp.study_from_summary(
        "linear", times=[0, 4, 8], means=[20, 24, 25], sds=[7, 8, 8.5], correlation=correlation, items=3
    )
    assert code == 0 and "Assumed" in out
    assert rp.read_study("study.toml").study == expected
    assert json.loads(run(*arguments, "--json")[1])["rho"] == expected.rho


def test_a_summary_for_a_longer_study(run):
    changes = ["--study-times", "0,12", "--study-items", "9", "--retention", "1,0.8"]
    err = run("--summary", *FIGURES, "--correlation", "0.6", "-o", "study.toml", *changes)[2]
    study = rp.read_study("study.toml").study
    assert (study.times.tolist(), study.items, study.retention.tolist()) == ([0, 12], 9, [1, 0.8])
    assert "extrapolated" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "PILOT: it is missing"),
        (["pilot.csv", "--means", "3"], "Add --summary"),
        (["pilot.csv", "--label", "post"], "Give LABEL=TIME"),
        (["pilot.csv", "--label", "post=1,5"], "more than one time"),
        (["pilot.csv", "--curve", "a + offset(log(w))", "--start", "a=1"], "--exposure w"),
        (["--summary", *FIGURES], "correlation: it is missing"),
        (["--summary", *FIGURES[2:], "--correlation", ".5"], "times: it is missing"),
        (["--summary", *FIGURES, "--correlation", ".5", "--tau", "1"], "Leave it out with --summary"),
        (["--summary", "pilot.csv", "--correlation", ".5"], "has the columns time, mean and sd"),
    ],
)
def test_flags_that_do_not_go_together(run, arguments, message):
    code, out, err = run(*arguments)
    assert (code, out) == (2, "") and message in err


BASELINE = str(Path(__file__).parents[1] / "fitting" / "tables" / "baseline_trial.csv")
TRIAL = (
    BASELINE,
    "--curve",
    "level",
    "--arm",
    "treatment",
    "--reference",
    "placebo",
    "--treatment-from",
    "2",
)


def test_a_trial_gives_its_rate_ratio_and_a_study_with_arms_periods_and_a_test(run):
    code, out, err = run(*TRIAL, "--dropout", "0.1", "--assurance", "0.9", "-o", "study.toml")
    assert code == 0 and "active / placebo       0.576  0.515 to 0.644  < 0.001" in out
    assert "periods with the edges -8, 0, 2, 4, 6, 8, arms in the ratio 1:1, with dropout" in err
    file = rp.read_study("study.toml")
    assert file.test == {"contrast": rp.Compare("active", "placebo"), "analysis": "score"}
    assert file.criterion == file.test["contrast"] and file.study.follow_up == rp.FollowUp(0.1)
    assert (file.pilot.assurance, file.pilot.assured["tau"]) == (0.9, file.study.tau)
    assert file.study.tau > file.pilot.estimated["tau"]


def test_json_has_the_results(run):
    data = json.loads(run(*TRIAL, "--json")[1])
    assert (data["arms"], data["periods"]) == (["placebo", "active"], [-8, 0, 2, 4, 6, 8])
    assert data["results"][0]["interval"] == pytest.approx([0.515, 0.644], abs=5e-4)
    assert data["tau_interval"][0] < data["tau"] < data["tau_interval"][1]


def test_remedies_name_the_flags(run):
    assert "give --treatment-from 2." in run(*TRIAL[:-1], "0")[2]
    assert "with --arm." in run(BASELINE, "--reference", "placebo")[2]
    assert "Name it with -o" in run(*TRIAL, "--assurance", "0.8")[2]
    assert "--treatment-from: it is for a table of counts" in run("--summary", "--treatment-from", "1")[2]


@pytest.mark.parametrize(("curve", "twin"), [("trend", "linear"), ("plateau", "saturation")])
def test_a_summary_takes_the_curves_of_counts_at_other_times(run, curve, twin):
    figures = ("--times", "2,4,8", "--means", "20,24,26", "--sds", "9,10.5,11.5", "--correlation", "0.65")
    for each in (curve, twin):
        assert (
            run("--summary", *figures, "--curve", each, "--study-times", "3,5,7", "-o", f"{each}.toml")[0]
            == 0
        )
    first, second = (rp.read_study(f"{each}.toml").study for each in (curve, twin))
    assert first.means == pytest.approx(second.means, rel=1e-5)
