import json
from dataclasses import asdict, replace

import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main
from tests.planning.cases import LINE, TRIAL

COSTS = ["--person-cost", "30", "--item-cost", "1"]


@pytest.fixture
def run(tmp_path, capsys):
    def run(*arguments, file=(TRIAL,)):
        rp.write_study(tmp_path / "study.toml", *file)
        return main(["power", str(tmp_path / "study.toml"), *arguments]), *capsys.readouterr()

    return run


@pytest.mark.parametrize("contrast", ["effect", "0,0,1", "effect=-2"])
def test_by_default_the_persons_for_the_best_plan(run, contrast):
    plan = rp.exact_design(TRIAL)
    code, out, _ = run("--contrast", contrast, "--json")
    assert (code, json.loads(out)["items"]) == (0, plan.items.tolist())
    assert json.loads(out)["persons"] == rp.persons_needed(TRIAL, plan, "effect")


def test_the_contrast_may_come_from_the_file(run):
    code, out, _ = run(file=(TRIAL, rp.Contrast([0, 0, 1])))
    assert code == 0 and out.startswith("Test of effect, assumed 0.05")


def test_every_question_at_once(run):
    asked = [
        "--persons",
        "40",
        "--power",
        "0.9",
        "--standard-error",
        "0.01",
        "--simulate",
        "20",
        "--seed",
        "3",
    ]
    data = json.loads(
        run("--contrast", "effect", "--items", "4,0,0,4", "--alpha", "0.1", "--json", *asked)[1]
    )
    given = (TRIAL, [4, 0, 0, 4], "effect")
    assert data["power"] == rp.power(*given, persons=40, alpha=0.1)
    assert [size["persons"] for size in data["sizes"]] == [
        40,
        rp.persons_needed(*given, power=0.9, alpha=0.1),
        rp.persons_for_standard_error(*given, standard_error=0.01),
    ]
    assert data["simulation"] == asdict(rp.simulated_power(*given, persons=40, alpha=0.1, runs=20, seed=3))


def test_the_cheapest_study_keeps_to_the_file_constraints(run):
    limits = rp.Constraints(min_items=1)
    code, out, _ = run("--contrast", "effect", "--simulate", "5", *COSTS, file=(TRIAL, "D", limits))
    expected = rp.cheapest_study(TRIAL, "effect", person_cost=30, item_cost=1, constraints=limits)
    assert code == 0 and out.startswith(str(expected))
    assert f"5 simulated studies of {expected.persons} persons" in out


def test_an_unproven_cheapest_study_exits_with_1(run):
    code, out, _ = run("--contrast", "effect", "--time-limit", "0", "--json", *COSTS)
    assert (code, json.loads(out)["optimal"]) == (1, False)


def test_scenarios_and_small_studies_are_remarked_on(run):
    study = rp.Bayesian([replace(LINE, curve=rp.Polynomial([1, slope])) for slope in (-0.5, 0.5)])
    out = run("--contrast", "slope", file=(study,))[1]
    assert "mean of 2 scenarios" in out and "either sign" in out and "Check it by simulation" in out


def test_a_zero_effect(run):
    flat = (replace(LINE, curve=rp.Polynomial([1, 0])),)
    for arguments, expected in [([], 2), (["--persons", "50"], 0)]:
        code, _, err = run("--contrast", "slope", *arguments, file=flat)
        assert code == expected and "the effect is zero" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--json"], "Give --contrast with one of level, slope, effect"),
        (["--contrast", "efect"], "Did you mean 'effect'"),
        (["--contrast", "effect - slope"], "as in b=1,a=-1"),
        (["--contrast", "effect", "--power", "80"], "0.8 for 80 %"),
        (["--contrast", "effect", "--persons", "0"], "persons: 0 is out of range"),
        (["--contrast", "effect", "--items", "5,0,0,0"], "cannot be estimated"),
        (["--contrast", "effect", "--item-cost", "1"], "needs both"),
        (["--contrast", "effect", "--persons", "9", *COSTS], "finds its own size"),
    ],
)
def test_bad_input(run, arguments, message):
    code, out, err = run(*arguments)
    assert (code, out) == (2, "")
    assert message in err
