import io
import json
from dataclasses import replace

import pandas as pd
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main
from tests.planning.cases import LINE, TRIAL
from tests.studies import paper


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(study, *arguments):
        rp.write_study("study.toml", study)
        return main(["simulate", "study.toml", *arguments]), *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return run


def test_it_simulates_the_best_plan(run):
    code, out, _ = run(TRIAL, "--persons", "30", "--seed", "4")
    expected = rp.simulate(TRIAL, rp.exact_design(TRIAL), persons=30, seed=4)
    assert code == 0
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), expected)
    assert json.loads(run(TRIAL, "--persons", "30", "--seed", "4", "--json")[1])["data"] == expected.to_dict(
        "list"
    )


def test_fit_reads_the_file_back(run):
    study = replace(TRIAL, easiness=[1, 3, 1, 0.5])
    assert run(study, "--persons", "2000", "--items", "3,3,3,3", "-o", "data.csv")[:2] == (0, "")
    fit = rp.fit("data.csv", study.curve.expression)
    assert (abs(fit.beta - study.curve.beta) < 3 * fit.se).all()


def test_the_usual_persons_fill_whole_clusters(run):
    out = run(replace(LINE, clusters=rp.Clusters(30, 0.1)), "--items", "3,3,3,3")[1]
    assert pd.read_csv(io.StringIO(out)).groupby("cluster").person.nunique().tolist() == [30] * 4


def test_a_group_name_is_no_formula(run):
    out = run(replace(LINE, groups=[rp.Group(1, name="=1+1")]), "--persons", "1")[1]
    assert out.splitlines()[1].endswith(",'=1+1")


def test_scenarios(run):
    other = replace(LINE, tau=2)
    both, items = rp.Maximin([LINE, other]), ["--items", "3,3,3,3"]
    assert run(both, "--scenario", "2", *items)[1] == run(other, *items)[1]
    assert "the first of 2 scenarios" in run(both, *items)[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "study.toml"], "is an input"),
        (["--scenario", "0"], "no scenario 0"),
        (["--items", "1,2"], "2 values for 4 times"),
        (["--persons", "1000000000"], "more than the limit"),
        (["--persons", "3.5"], "whole number"),
    ],
)
def test_bad_input(run, arguments, message):
    code, out, err = run(LINE, *arguments)
    assert (code, out) == (2, "")
    assert message in err


def test_with_ranges_the_files_own_values_are_simulated(tmp_path, capsys):
    study, outputs = paper(), []
    for each in (study, rp.Bayesian.over(study, {"top": rp.Normal(3, 1)})):
        rp.write_study(tmp_path / "study.toml", each)
        assert main(["simulate", str(tmp_path / "study.toml"), "--items", "1,1,1,1,1,1,1"]) == 0
        outputs.append(capsys.readouterr())
    assert outputs[0].out == outputs[1].out
    assert "the file's own values" in outputs[1].err


@pytest.mark.parametrize("names", [("=1+1", "-drug"), ("0", "0.50"), ("0 mg", "1,5 mg")])
def test_arms_go_by_name_and_analyse_reads_them_back(run, names):
    study = replace(LINE, arms=[rp.Arm(name) for name in names])
    assert (
        run(study, "--items", "1,1,1,1", "--persons", "{}=10,{}=20".format(*names), "-o", "data.csv")[0] == 0
    )
    assert rp.analyse(study, "data.csv").by_group == (10, 20)


def test_a_whole_study_brings_its_cohorts(tmp_path, capsys):
    whole = {"costs": rp.Costs(person=10, visit=5, item=1), "budget": 1000}
    rp.write_study(tmp_path / "study.toml", LINE, whole=whole)
    assert main(["simulate", str(tmp_path / "study.toml")]) == 0
    data, (cohort,) = pd.read_csv(io.StringIO(capsys.readouterr().out)), rp.best_study(LINE, **whole).cohorts
    assert (
        data.person.nunique() == cohort.persons and data["items"].sum() == cohort.persons * cohort.items.sum()
    )
