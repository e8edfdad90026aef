import json
from dataclasses import replace

import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main
from tests.planning.analysed import EPILEPSY

DATA = rp.simulate(EPILEPSY, [8, 12], persons=40, seed=1)
THREE = replace(EPILEPSY, arms=[*EPILEPSY.arms, rp.Arm("high", 0.6)])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(test, *arguments, data=DATA, study=EPILEPSY):
        rp.write_study("study.toml", study, test=test)
        data.to_csv("data.csv", index=False)
        return main(["analyse", "study.toml", "data.csv", *arguments]), *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return run


def test_the_file_is_the_planned_analysis(run):
    test = {"alternative": "less", "alpha": 0.025, "margin": 1.2, "analysis": "score"}
    expected, (code, out, _) = rp.analyse(EPILEPSY, DATA, **test), run(test, "--json")
    found = json.loads(out)
    assert code == 0 and found["sentence"] == expected.sentence and expected.sentence in run(test)[1]
    assert found["ratio_interval"] == pytest.approx(expected.ratio_interval) and found["by_group"] == [20, 20]
    for option, value, changed in [
        ("--analysis", "wald", True),
        ("--margin", "1.3", True),
        ("--alpha", "0.025", False),
    ]:
        assert ("not the planned analysis" in run(test, option, value)[1]) == changed
    assert "interim looks" in run(test | {"inflation": 1.01})[1]


def test_nothing_is_chosen_for_the_user(run):
    code, _, err = run({})
    assert code == 2 and "--analysis score" in err and run({}, "--analysis", "score")[0] == 0
    code, _, err = run({"analysis": "score"}, study=THREE)
    assert code == 2 and "--compare with two of placebo, drug, high" in err


def test_the_remedies_are_flags_that_work(run):
    coded = DATA.assign(TRT=(DATA.group == "drug") * 1).drop(columns="group")
    test = {"analysis": "score"}
    assert "--group" in run(test, data=coded)[2]
    assert "--groups 0=NAME" in run(test, "--group", "TRT", data=coded)[2]
    found = run(test, "--group", "TRT", "--groups", "0=placebo", "--groups", "1=drug", data=coded)
    assert rp.analyse(EPILEPSY, DATA).sentence in found[1]
    assert "--cluster none" in run(test, data=DATA.assign(cluster=1))[2]
    assert run(test, "--cluster", "none", data=DATA.assign(cluster=1))[0] == 0


def test_an_infinite_estimate_is_valid_json(run):
    code, out, err = run(
        {"analysis": "score"}, "--json", data=DATA.assign(count=DATA["count"] * (1 - DATA.treated))
    )
    found = json.loads(out)
    assert (code, found["estimate"], found["rate_ratio"]) == (0, None, 0) and "are zero" in err
