import json
from dataclasses import asdict, replace
from math import log
from statistics import NormalDist

import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main
from tests.planning.cases import LINE, PAPER, TRIAL
from tests.planning.trials import covariance_in_full, stepped_wedge, three_arms, two_arms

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
    assert code == 0 and out.startswith(str(expected).partition("No cost of a visit")[0])
    assert "\n".join(expected._size.protocol) in out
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
        (["--contrast", "effect", "--contrast", "slope", *COSTS], "for one contrast"),
        (["--contrast", "effect", "--contrast", "slope", "--standard-error", "1"], "no one standard error"),
        (["--contrast", "effect,slope"], "repeat --contrast"),
        (["--contrast", "effect", "--persons", "1,200"], "may part thousands"),
        (["--contrast", "effect", "--persons", "40.5"], "not a whole number"),
        (["--contrast", "effect", "--power", "0.8,90"], "0.8 for 80 %"),
        (["--contrast", "effect", "--null", "0", "--null", "1"], "2 values for one contrast"),
        (["--contrast", "effect", "--alternative", "less"], "no number of persons will do"),
        (["--alternative", "less"], "needs something to test"),
    ],
)
def test_bad_input(run, arguments, message):
    code, out, err = run(*arguments)
    assert (code, out) == (2, "")
    assert message in err


def test_whole_arms_and_the_power_at_those_numbers(run):
    file, asked = (two_arms(1, 0.6, 0.4),), ["--contrast", "effect"]
    fewest, size = rp.persons_needed(*file, [1], "effect"), rp.sample_size(*file, [1], "effect")
    assert (fewest, size.by_group) == (209, (105, 105))
    out = run(*asked, file=file)[1]
    assert f"210  105 + 105  {size.power:.3f}" in out and size.sentence in out and "209" not in out
    assert "(rate ratio 0.6)" in out.splitlines()[0]
    data = json.loads(run(*asked, "--json", "--simulate", "2", file=file)[1])
    assert (data["persons"], data["rate_ratio"]) == (fewest, pytest.approx(0.6))
    assert (data["sample_size"]["by_group"], data["simulation"]["persons"]) == ([105, 105], 210)


def test_a_repeated_contrast_is_a_joint_test(run):
    asked = ["--contrast", "low", "--contrast", "high", "--items", "8,12", "--persons", "150"]
    out = run(*asked, file=(three_arms(0.8, 0.7),))[1]
    assert out.startswith("Joint test of low and high") and "3 × 50  0.910" in out
    data = json.loads(run(*asked, "--json", "--simulate", "2", file=(three_arms(0.8, 0.7),))[1])
    assert data["rate_ratio"] == pytest.approx([0.8, 0.7]) and data["standard_error"] is None


def test_lists_and_repeats_give_a_row_each(run):
    asked = [
        "--contrast",
        "effect",
        "--persons",
        "80,120",
        "--persons",
        "1200",
        "--power",
        "0.8,0.9",
        "--json",
    ]
    data = json.loads(run(*asked, "--items", "4,0,0,4")[1])
    needed = [rp.persons_needed(TRIAL, [4, 0, 0, 4], "effect", power=power) for power in (0.8, 0.9)]
    assert [row["persons"] for row in data["sizes"]] == [80, 120, 1200, *needed]


def test_the_power_if_the_guesses_are_wrong(run):
    margin = {"alternative": "less", "null": log(1.15)}
    asked = ["--contrast", "effect", "--alternative", "less", "--null", "log(1.15)", "--persons", "900,1500"]
    asked += ["--vary", "tau=0:0.8:3", "--vary", "effect=0,log(1.2)"]
    file = (two_arms(1, 1, 0.4, (2, 1)),)
    table = json.loads(run(*asked, "--json", file=file)[1])["vary"]
    for row, tau in enumerate([0, 0.4, 0.8]):
        other = two_arms(1, 1, tau, (2, 1))
        powers = [rp.power(other, [1], "effect", persons=persons, **margin) for persons in (900, 1500)]
        assert table["power"][row][0] == pytest.approx(powers)
        assert table["needed"][row] == [[rp.sample_size(other, [1], "effect", **margin).persons], [None]]
    out = run(*asked, file=file)[1]
    assert (
        "tau  effect  rate ratio  power with 900  power with 1,500  persons for 0.8" in out
        and "n/a: no number" in out
    )


@pytest.mark.parametrize(
    ("own", "items", "retention"),
    [
        (None, "1,1,1,1,1", [1, 0.95, 0.9, 0.85, 0.8]),
        (None, "1,2,2,0,0", [1, 0.9, 0.8, 0.8, 0.8]),
        ([1, 1, 0.7, 0.7, 0.6], "1,1,1,1,1", [1, 1, 0.85, 0.85, 0.8]),
    ],
)
def test_other_dropout_and_the_same_clusters_at_another_size(run, own, items, retention):
    study = replace(stepped_wedge(0.85, rp.Clusters(20, 0.05, 0.8), tau=0.3, rho=0.7), retention=own)
    asked = ["--contrast", "effect", "--alternative", "less", "--items", items, "--persons", "640"]
    asked += ["--vary", "dropout=0.2", "--vary", "clusters.size=5"]
    table = json.loads(run(*asked, "--json", file=(study,))[1])["vary"]
    other, plan = (
        replace(study, retention=retention, clusters=rp.Clusters(5, 0.05, 0.8)),
        json.loads(f"[{items}]"),
    )
    error = covariance_in_full(other, plan, [0] * 5 + [1], [8 * 5] * 4).item() ** 0.5
    assert table["power"] == [[[pytest.approx(NormalDist().cdf(-log(0.85) / error - 1.6448536))]]]
    needed = rp.sample_size(other, plan, "effect", alternative="less")
    assert table["needed"] == [[[needed.persons]]]
    out = run(*asked, file=(study,))[1]
    assert "Whole clusters leave" in out and (
        "40 % by times 2, 3 and 4" in out and "Clusters leave whole" in out
    ) == (own is not None)
    header, row = out.split("other than assumed\n")[1].splitlines()[:2]
    assert "power with 32 clusters" in header and row.split()[-1] == str(sum(needed.clusters))


def test_dropout_before_the_only_count_and_values_that_are_mistyped(run):
    asked, file = ["--contrast", "effect", "--vary"], (two_arms(1, 0.7, 0.4),)
    whole, half = json.loads(run(*asked, "dropout=0,0.5", "--json", file=file)[1])["vary"]["needed"]
    assert half[0] == pytest.approx(2 * whole[0], abs=2)
    assert "0.2 for 20 %" in run(*asked, "dropout=20", file=file)[2]
    assert "Did you mean 'dropout'" in run(*asked, "retention=0.8", file=file)[2]
    assert "give log(0.6)" in run(*asked, "effect=0.6,0.8", file=file)[1]
    assert "log scale" not in run(*asked, "effect=0.6,0.8", file=(two_arms(1, 2, 0.4),))[1]


def test_best_shares_that_rounding_makes_worse(run):
    file = (stepped_wedge(0.85, rp.Clusters(25, 0.05, 0.8), tau=0.6, rho=0.7),)
    out = run("--contrast", "effect", "--items", "1,1,1,1,1", "--best-shares", file=file)[1]
    assert "keep the file's shares" in out


def test_a_guess_that_leaves_the_contrast_inestimable(run):
    asked = ["--contrast", "speed", "--items", "5,5,5,0,0,0,5", "--vary", "gain=0,2", "--json"]
    power = json.loads(run(*asked, file=(PAPER,))[1])["vary"]["power"]
    assert power[0] == [None] and power[1][0] >= 0.8


def test_the_best_shares(run):
    asked = ["--contrast", "effect", "--alternative", "less", "--alpha", "0.01", "--power", "0.95"]
    assert "236 + 361" in run(*asked, "--best-shares", file=(two_arms(0.234, 0.1 / 0.234, 0),))[1]


def test_the_files_test_holds_unless_an_option_says_otherwise(tmp_path, capsys):
    path = tmp_path / "study.toml"
    test = {"contrast": "effect", "alternative": "less", "null": log(1.15), "alpha": 0.025, "power": 0.9}
    rp.write_study(path, two_arms(2, 1, 0.4), test=test)

    def run(*arguments):
        assert main(["power", str(path), "--json", *arguments]) == 0
        out, err = capsys.readouterr()
        return json.loads(out)["persons"], err

    def needed(**change):
        return rp.persons_needed(two_arms(2, 1, 0.4), [1], **test | change)

    assert run() == run("--contrast", "0,1") == (needed(), "")
    assert run("--power", "0.8", "--null", "0.3")[0] == needed(power=0.8, null=0.3)
    persons, warning = run("--contrast", "level")
    assert persons == rp.persons_needed(two_arms(2, 1, 0.4), [1], "level") and "another contrast" in warning
