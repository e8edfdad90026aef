"""Studies stated by counts, arms and follow-up, through every criterion, kind of scenario and solver."""

import json
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main
from rpgcm_cvx.views.text import result_text
from tests import oracles

TRIAL = rp.Study(
    rp.Plateau(6, 14, 2),
    times=range(5),
    items=8,
    tau=0.4,
    rho=0.8,
    arms=[rp.Arm("placebo"), rp.Arm("low", 0.8), rp.Arm("high", 0.7, share=2)],
    treatment=rp.Treatment(1),
    follow_up=rp.FollowUp(dropout=0.2),
)
LOW = rp.Compare("low", "placebo")
CRITERIA = [
    *("D", "A", "E", "G", "MV", "IMSE", LOW, rp.Change(0, 4), rp.Ds(["effect_low", "effect_high"])),
    *(rp.Compound({"D": 0.5, LOW: 0.5}), rp.Worst(["D", LOW])),
]
LIMITS = rp.Constraints(max_times=3, required=[1])
FILE = """
times = [0, 1, 2, 3, 4]
items = 8
tau = 0.4
rho = 0.8
curve = { kind = "plateau", start = 6, plateau = 14, halfway = 2 }
arms = [{ name = "placebo" }, { name = "low", ratio = 0.8 }]
treatment = { from = 1 }
criterion = "test"
constraints = { max_times = 3, required = [4] }
robust = { kind = "maximin", ranges = { halfway = [0.5, 4] }, points = 3 }
"""
PERIODS = """
periods = [-2, 0, 12]
tau = 0.6
rho = 0.9
curve = { kind = "level", count = 0.2 }
arms = [{ name = "placebo" }, { name = "drug", ratio = 0.7 }]
follow_up = { dropout = 0.12 }
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("trial.toml").write_text(FILE)
    Path("periods.toml").write_text(PERIODS)
    return lambda line: (main(line.split()), *capsys.readouterr())


def as_formula(study):
    """The same trial by groups and retention, which the oracles know."""
    shares = [arm.share / 4 for arm in study.arms]
    text = "top - gain*exp(-speed*t) + effect_low*low + effect_high*high"
    on = 1.0 * (study.times >= 1)
    groups = [rp.Group(x, {"low": on * (arm == 1), "high": on * (arm == 2)}) for arm, x in enumerate(shares)]
    curve = rp.Formula(text, beta=dict(zip(study.curve.names, study.curve.beta, strict=True)))
    return rp.Study(
        curve, times=study.times, items=8, tau=0.4, rho=0.8, groups=groups, retention=0.8 ** (study.times / 4)
    )


def case(criterion, kind):
    slow = kind != "local" and criterion not in ("D", LOW)
    return pytest.param(criterion, kind, marks=[pytest.mark.slow] if slow else [], id=f"{criterion}-{kind}")


@pytest.mark.parametrize(
    ("criterion", "kind"), [case(x, kind) for x in CRITERIA for kind in ("local", "Bayesian", "Maximin")]
)
def test_a_trial_is_planned_saved_and_told_in_its_own_terms(criterion, kind, tmp_path):
    study = TRIAL if kind == "local" else getattr(rp, kind).over(TRIAL, {"halfway": (1, 4)}, points=2)
    if (kind, type(criterion)) == ("Maximin", rp.Compound) or (
        kind == "Bayesian" and criterion in ("G", "MV")
    ):
        with pytest.raises(rp.InputError, match="not offered"):
            rp.exact_design(study, criterion, LIMITS)
        return
    rp.save(rp.exact_design(study, criterion, LIMITS), tmp_path / "plan.json")
    plan = rp.load(tmp_path / "plan.json")
    assert (plan.study, plan.constraints) == (study, LIMITS)
    assert plan.certificate.optimal and plan.items[1] and np.count_nonzero(plan.items) <= 3
    assert "speed =" not in result_text(plan)


@pytest.mark.parametrize(("criterion", "twin"), [("D", "D"), ("G", "G"), (LOW, rp.Contrast([0, 0, 0, 1, 0]))])
def test_a_trials_plan_is_the_best_of_the_same_study_as_a_formula(criterion, twin):
    plan, plans = rp.exact_design(TRIAL, criterion, LIMITS), oracles.all_plans(TRIAL, LIMITS)
    own, *others = oracles.log_phi(
        as_formula(TRIAL), twin, np.vstack([plan.items, plans[plans[:, 1] > 0]]) / 8
    )
    assert own == pytest.approx(max(others), abs=1e-9)


@pytest.mark.parametrize("criterion", ["D", "E", LOW, rp.Worst(["A", LOW])], ids=str)
def test_every_solver_and_the_cvxpy_blocks_agree_on_a_trial(criterion):
    designs = [rp.optimal_design(TRIAL, criterion, solver=solver) for solver in ("newton", "clarabel", "scs")]
    assert all(design.certificate.optimal for design in designs)
    assert [design.value for design in designs] == pytest.approx([designs[0].value] * 3, rel=1e-5)
    weights = cp.Variable(5, nonneg=True)
    goal, ties = rp.cvx.log_efficiency(TRIAL, weights, criterion)
    cp.Problem(cp.Maximize(goal), [*ties, cp.sum(weights) == 1]).solve(solver="CLARABEL")
    assert rp.as_design(TRIAL, weights.value, criterion).certificate.efficiency_bound > 0.9999


def test_the_commands_speak_of_a_trial_in_its_terms(run):
    code, text, _ = run("design trial.toml -o plan.json --against 0=4,2=2,4=2")
    assert code == 0 and "the rate ratio of low to placebo" in text and "halfway = 0.5" in text
    assert "The given plan (4, 2 and 2 items at times 0, 2 and 4) would need" in text
    assert run("verify plan.json")[0] == 0
    line = (
        "evaluate trial.toml --items 0=4,2=2,4=2 --vary low.ratio=0.5,0.8 --window 0.25 --persons 300 --json"
    )
    found = json.loads(run(line)[1])
    assert found["best_plan"] == rp.load("plan.json").items.tolist() and found["vary"]["against_plans"]
    assert found["window"]["persons"] == 300 and 0 < found["window"]["power"] < 1
    assert "give each time once" in run("evaluate trial.toml --items 0=4,0=4")[2]
    assert "against: they add up to 4" in run("design trial.toml --against 0=4")[2]


@pytest.mark.parametrize("command", ["design", "evaluate"])
def test_with_periods_a_command_gives_what_remains(run, command):
    file = rp.read_study("periods.toml")
    size = rp.sample_size(file.study, None, **file.test)
    code, text, _ = run(f"{command} periods.toml")
    assert code == 0 and text.startswith("There is no plan to choose") and size.protocol[0] in text
    found = json.loads(run(f"{command} periods.toml --json")[1])
    assert (found["items"], found["persons"]) == (None, size.persons)
    assert abs(np.log(0.7)) / found["standard_errors"]["effect"] == pytest.approx(1.96 + 0.8416, abs=0.01)
    option = {"design": "-o plan.json", "evaluate": "--items 1,1"}[command]
    assert "has none to choose" in run(f"{command} periods.toml {option}")[2]


def test_with_periods_the_functions_for_plans_say_that_there_is_none():
    study = replace(TRIAL, times=None, items=None, periods=[0, 1, 2, 4])
    calls = [rp.exact_design, rp.optimal_design, lambda x: rp.evaluate(x, items=[1, 1, 1])]
    calls += [lambda x, f=f: f(x, [1 / 3] * 3) for f in (rp.efficiency, rp.certify, rp.as_design)]
    for call in [*calls, lambda x: rp.sensitivity(x, [1 / 3] * 3, {"tau": [1]})]:
        for asked in (study, rp.Maximin([study])):
            with pytest.raises(rp.InputError, match="no plan to choose"):
                call(asked)
