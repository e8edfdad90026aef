"""Tests by name, the analysis, and sizes that answer another question than was meant."""

import json
import warnings
from dataclasses import replace
from math import log
from pathlib import Path

import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main
from rpgcm_cvx.planning.choosing import the_test
from rpgcm_cvx.planning.sample_size import size_given, size_needed
from rpgcm_cvx.planning.wald import wald_test
from rpgcm_cvx.planning.what_if import other_analyses
from rpgcm_cvx.planning.wrong_guesses import wrong_guesses
from rpgcm_cvx.problem.criteria import as_criterion
from tests.planning.cases import quiet
from tests.planning.trials import stepped_wedge, with_baseline

ARMS = [rp.Arm("placebo"), rp.Arm("low", 0.8), rp.Arm("high, daily", 0.7)]
THREE = rp.Study(rp.Level(2), times=[0, 1], items=20, tau=0.8, rho=0.9, arms=ARMS, treatment=rp.Treatment(1))
TWO = replace(THREE, curve=rp.Level(2), groups=None, arms=[ARMS[0], rp.Arm("drug", 0.75)])
LOW = rp.Compare("low", "placebo")
STUDIES = Path(__file__).parent / "studies"


@pytest.fixture
def power(tmp_path, capsys):
    def run(study, *options, **keys):
        if not isinstance(study, Path):
            rp.write_study(tmp_path / "study.toml", study, **keys)
        code = main(
            ["power", str(study if isinstance(study, Path) else tmp_path / "study.toml"), "--json", *options]
        )
        out, err = capsys.readouterr()
        return json.loads(out) if code == 0 else None, err

    return run


@pytest.mark.parametrize(
    ("compare", "persons"), [("low,placebo", 233), ("high, daily,placebo", 93), ("high, daily, low", 673)]
)
def test_two_arms_by_name(power, compare, persons):
    assert power(THREE, "--items", "8,12", "--compare", compare)[0]["persons"] == persons


def test_every_arm_has_its_power_against_the_reference():
    size = rp.sample_size(THREE, [8, 12], rp.Compare("high, daily", "low"))
    each = {x.name: rp.power(THREE, [8, 12], rp.Compare(x.name, "placebo"), persons=675) for x in ARMS[1:]}
    assert size.comparisons == pytest.approx(each)
    assert "α is not adjusted for several comparisons." in size.protocol
    turned = rp.sample_size(THREE, [8, 12], rp.Compare("placebo", "low"), alternative="greater")
    assert turned.comparisons == pytest.approx(
        rp.sample_size(THREE, [8, 12], LOW, alternative="less").comparisons
    )
    assert not any("adjusted" in x for x in rp.sample_size(TWO, [8, 12], "effect").protocol)


@pytest.mark.parametrize(
    "aim", ["D", rp.Ds("effect_high, daily"), rp.Compare("high, daily", "low"), rp.Ds("level")]
)
def test_the_aim_does_not_move_the_test(aim):
    test = the_test(THREE, aim, {})
    assert test.named == (LOW,) and test.unnamed


def test_the_command_says_which_comparison_it_picked(power):
    data, _ = power(THREE, "--items", "8,12", criterion=rp.Ds("effect_high, daily"))
    assert data["sample_size"]["persons"] == 234 and "--compare" in data["notes"][0]


def test_a_margin_is_a_rate_ratio(power):
    less = {"alternative": "less", "alpha": 0.025}
    needed = rp.persons_needed(THREE, [8, 12], LOW, null=log(1.15), **less)
    assert rp.persons_needed(THREE, [8, 12], LOW, margin=1.15, **less) == needed
    test = {"contrast": LOW, "null": log(1.3), **less}
    assert power(THREE, "--items", "8,12", "--margin", "1.15", test=test)[0]["persons"] == needed
    both = {"persons": 900, "alternative": "equivalence"}
    assert rp.power(THREE, [8, 12], LOW, margin=[0.7, 1.4], **both) == rp.power(
        THREE, [8, 12], LOW, null=[log(0.7), log(1.4)], **both
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"margin": 0}, "margin: 0 is not positive"),
        ({"margin": 1.1, "null": 0.1}, "margin: there is null too"),
        ({"margin": [0.8, 1.25]}, "margin: there are 2"),
        ({"margin": 1.25, "alternative": "equivalence"}, "margin: .* two rate ratios"),
        ({"analysis": "gee"}, "analysis: .*gee-"),
        ({"inflation": 0.9}, "inflation: 0.9 is out of range"),
        ({"inflation": 101.2}, "inflation: 101.2 is out of range"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(rp.InputError, match=message):
        rp.sample_size(THREE, [8, 12], LOW, **keywords)


def test_a_margin_left_on_a_two_sided_test_is_pointed_out():
    with pytest.warns(rp.RpgcmWarning, match="two-sided, .* from the margin 1.15, and not from 1"):
        rp.sample_size(THREE, [8, 12], LOW, margin=1.15)


def test_a_change_is_found_at_each_scenarios_own_values():
    one = rp.Study(rp.Plateau(6, 14, 3), times=range(13), items=20, tau=1, rho=0.9)
    other, items = replace(one, curve=rp.Plateau(6, 8, 9)), [8, 0, 0, 4, 3, *[0] * 7, 5]
    each = [rp.power(x, items, rp.Change(0, 12), persons=40) for x in (one, other)]
    assert rp.power(rp.Maximin([one, other]), items, rp.Change(0, 12), persons=40) == pytest.approx(min(each))
    ratio = other.means[-1] / other.means[0]
    assert (
        f"ratio of {ratio:.4g} (time 12 against time 0)"
        in rp.sample_size(other, items, rp.Change(0, 12)).sentence
    )


def test_weights_by_name_and_a_number_for_a_vector_of_one():
    level = rp.Study(rp.Level(1.2), times=[0], items=3, tau=0.2, rho=1)
    assert (
        rp.persons_needed(level, 3, 1)
        == rp.persons_needed(level, [3], [1])
        == rp.persons_needed(level, None, "level")
    )
    assert rp.persons_needed(TWO, [8, 12], {"effect": 1, "level": 0}) == 94


def test_each_analysis_has_its_own_power():
    size = rp.sample_size(TWO, [8, 12], "effect")
    assert rp.power(TWO, [8, 12], "effect", persons=94, analysis="gee-independence") == pytest.approx(
        0.328, abs=5e-4
    )
    rows = {name: rest for name, *rest in other_analyses(size, size).rows}
    gee = rp.sample_size(TWO, [8, 12], "effect", analysis="gee-independence")
    assert rows["Wald test (planned)"] == ["80.0 %", "94"]
    assert rows["independence GEE test"] == ["32.8 %", str(gee.persons)]
    assert "independent working correlation" in " ".join(gee.protocol)


def test_too_few_clusters_to_reject_are_refused():
    study = replace(TWO, clusters=rp.Clusters(30, 0.01))
    with pytest.raises(rp.InputError, match="2 clusters, no test that keeps its level can reject"):
        rp.power(study, [8, 12], "effect", persons=60, analysis="score")


def test_a_curve_without_a_period_term(power):
    data, err = power(STUDIES / "no_period_term.toml")
    assert data["sample_size"]["persons"] == 52
    assert "common to all groups would pass for the effect" in err and "94 persons are needed" in err


def test_a_trend_without_a_step_is_warned_of_and_the_remedy_works():
    study = replace(TWO, curve=rp.Trend(2, 2), groups=None, times=range(4))
    with pytest.warns(rp.RpgcmWarning, match="common to all arms.*step=1") as said:
        rp.sample_size(study, [5] * 4, "effect")
    stepped = rp.sample_size(replace(study, treatment=rp.Treatment(1, step=1)), [5] * 4, "effect")
    assert not stepped.notes and f"{stepped.persons} persons are needed" in str(said[0].message)


@pytest.mark.parametrize("study", [TWO, with_baseline(0.75), stepped_wedge(0.85, None, tau=0.5)])
def test_a_comparison_between_groups_gets_no_warning(study):
    with warnings.catch_warnings(action="error"):
        rp.sample_size(study, [1] * len(study.times), "effect")


def test_follow_up_entered_as_retention(power):
    data, err = power(STUDIES / "follow_up_as_retention.toml")
    assert data["sample_size"]["persons"] == 936 and "The plan was chosen" in err and "periods" in err
    assert not power(STUDIES / "follow_up_as_retention.toml", "--items", "6,6,6,6,6")[1]


def test_moments_that_no_counts_can_have(power):
    data, err = power(STUDIES / "impossible_phi.toml", "--contrast", "slope")
    assert data["persons"] == 2868 and "Raise phi to 0.96" in err and "7,169 persons" in err


def test_a_pilots_doubt_stands_beside_the_size(power):
    record = rp.PilotRecord(
        persons=40,
        parameters=["effect"],
        estimates=[log(0.75)],
        covariance=[[0.01]],
        degrees_of_freedom=39,
        estimated={"tau": 0.8, "rho": 0.9},
        assured={"tau": 1, "rho": 0.85},
    )
    pilot = power(TWO, "--items", "8,12", pilot=record)[0]["pilot"]
    assured = rp.sample_size(replace(TWO, tau=1, rho=0.85), [8, 12], "effect").persons
    assert pilot["persons"] == {"estimated": 94, "assured": assured}
    assert pilot["effect_interval"] == pytest.approx([log(0.75) - 0.20227, log(0.75) + 0.20227], abs=1e-5)


@quiet
def test_the_text_states_no_value_that_was_not_used():
    fading = rp.Variation(half_life=2, floor=0.3)
    study = replace(TWO, variation=fading, follow_up=rp.FollowUp(accrual=7, end=40), treatment=None)
    text = " ".join(rp.sample_size(study, [20, 0], "effect").protocol)
    assert not any(word in text for word in ("rho", "half-life", "enter", "40", "allows for"))


def test_the_text_names_what_ranges_replace():
    ranges = {"drug.ratio": (0.6, 0.8), "level": (0, 1)}
    text = " ".join(rp.sample_size(rp.Maximin.over(TWO, ranges, points=2), [8, 12], "effect").protocol)
    assert "is [between 0.6 and 0.8] in drug" in text and "level is [between 0 and 1]" in text


def test_a_small_trial_under_the_score_test_is_simulated():
    test = wald_test(TWO, "effect", analysis="score")
    at_once, size = (size_needed(TWO, [8, 12], test, provisional=x) for x in (True, False))
    assert (at_once.persons, at_once.provisional, at_once.simulated) == (94, True, False)
    assert size.simulated and not size.provisional and 94 < size.persons < 110 and size.power >= 0.8
    assert rp.power(TWO, [8, 12], "effect", persons=size.persons, analysis="score") == size.power
    table = wrong_guesses(TWO, [size], [0.8], {"rho": [0.9, 0.7]})
    assert table.power[0] == pytest.approx(size.power) and table.needed[0] == size.persons
    assert table.needed[1] > rp.sample_size(replace(TWO, rho=0.7), [8, 12], "effect").persons


def test_the_warning_does_not_hang_on_how_the_contrast_is_scaled():
    study = rp.read_study(STUDIES / "no_period_term.toml").study
    with pytest.warns(rp.RpgcmWarning, match="94 persons are needed"):
        rp.sample_size(study, [8, 12], {"effect": 2})


def test_without_a_baseline_no_step_is_advised():
    arms = [rp.Arm("placebo", dropout=0.9), rp.Arm("drug", 0.75)]
    study = rp.Study(rp.Level(2), times=range(4), items=8, tau=0.5, rho=0.3, arms=arms)
    with pytest.warns(rp.RpgcmWarning, match="common to all arms.*unstructured"):
        rp.sample_size(study, [2] * 4, "effect")


def test_a_level_curve_implies_no_test():
    assert the_test(rp.Study(rp.Level(2), periods=[0, 1], tau=0.5), as_criterion("D"), {}) is None


def test_the_persons_at_other_values_do_not_hang_on_the_persons_given():
    study = replace(TWO, curve=TWO.curve.with_beta({"effect": -0.7}))
    test = wald_test(study, "effect", analysis="score")
    needed, plenty = size_needed(study, [8, 12], test), size_given(study, [8, 12], test, 400)
    assert wrong_guesses(study, [plenty], [0.8], {"rho": [0.9]}).needed.item() == needed.persons
    assert needed.persons > rp.sample_size(study, [8, 12], "effect").persons
