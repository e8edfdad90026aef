"""A study in its users' terms is the same study written as a formula, and keeps its terms when it changes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.files.study.file import study_text
from rpgcm_cvx.files.study.reading import from_tables
from rpgcm_cvx.files.study.syntax import parse_toml
from rpgcm_cvx.problem.assumed import assumed_values, varied

ARMS = [rp.Arm("placebo"), rp.Arm("low", 0.8), rp.Arm("high", 0.7)]
TOML = """
times = [0, 1]
items = 20
tau = 0.8
rho = 0.9
curve = { kind = "level", count = 2 }
"""
TWO_ARMS = 'arms = [{ name = "placebo" }, { name = "low", ratio = 0.8 }]\n'


def trial(**changes):
    usual = {"times": [0, 1], "items": 20, "tau": 0.8, "rho": 0.9, "arms": ARMS, "treatment": rp.Treatment(1)}
    return rp.Study(changes.pop("curve", rp.Level(2)), **(usual | changes))


def read(text):
    return from_tables(parse_toml(text))


def both_ways(seed):
    """A random study by its counts and arms, and the same written out by hand."""
    rng = np.random.default_rng(seed)
    times = rng.choice([-3, 0, 60]) + np.cumsum(rng.integers(1, 4, rng.integers(4, 7))).astype(float)
    first, last = times[0], times[-1]
    start, end, halfway = rng.uniform([1, 5, 1], [4, 9, 4])
    curve, text, beta = [
        (rp.Level(start), "a", {"a": math.log(start)}),
        (
            rp.Trend(start, end),
            f"a + b*(t - ({first}))",
            {"a": math.log(start), "b": math.log(end / start) / (last - first)},
        ),
        (
            rp.Plateau(start, end, halfway),
            f"a - b*exp(-c*(t - ({first})))",
            {"a": math.log(end), "b": math.log(end / start), "c": math.log(2) / halfway},
        ),
        (rp.Formula("a + b*sqrt(t + 3)", {"a": 0.1, "b": 0.2}), "a + b*sqrt(t + 3)", {"a": 0.1, "b": 0.2}),
    ][seed % 4]
    begin, grows, count = times[rng.integers(3)], bool(rng.integers(2)), rng.integers(2, 4)
    dose = np.clip((times - begin) / (last - begin), 0, 1) if grows else 1.0 * (times >= begin)
    dose = 1 if dose.min() == 1 else dose
    ratios, shares = [1, *rng.uniform(0.5, 1.5, count - 1)], rng.integers(1, 4, count)
    leaving = [rng.choice([None, 0.3]) for _ in range(count)]
    if isinstance(curve, rp.Level) and np.ndim(dose):
        text, beta = text + " + step*after", beta | {"step": 0}
    text += "".join(f" + e{k}*x{k}" for k in range(1, count))
    beta |= {f"e{k}": math.log(ratios[k]) for k in range(1, count)}
    follow_up = rp.FollowUp(0.1, 5, 4, last - first + 2) if rng.integers(2) else None
    in_time = 1 if follow_up is None else np.clip((follow_up.end - (times - first)) / 4, 0, 1)
    per = 5 if follow_up else last - first
    groups = [
        rp.Group(
            shares[arm],
            {"after": dose} | {f"x{k}": dose * (k == arm) for k in range(1, count)},
            retention=(1 - (leaving[arm] or 0.1 * bool(follow_up))) ** ((times - first) / per) * in_time,
        )
        for arm in range(count)
    ]
    common = {"times": times, "items": 8, "tau": 0.4, "rho": 0.8}
    common["variation"] = rp.Variation(1.5, 4, 0.3) if rng.integers(2) else None
    arms = [rp.Arm(f"arm {k}", ratios[k], shares[k], leaving[k]) for k in range(count)]
    stated = rp.Study(curve, **common, arms=arms, treatment=rp.Treatment(begin, grows), follow_up=follow_up)
    return stated, rp.Study(rp.Formula(text, beta), **common, groups=groups)


@given(st.integers(0, 10**6))
def test_it_equals_the_same_study_as_a_formula(seed):
    stated, by_hand = both_ways(seed)
    weights = np.random.default_rng(seed).dirichlet(np.ones(len(stated.times)))
    np.testing.assert_allclose(stated.means, by_hand.means, rtol=1e-12)
    np.testing.assert_allclose(
        stated.information(weights), by_hand.information(weights), rtol=1e-9, atol=1e-12
    )
    assert read(study_text(stated)).study == stated == replace(stated)


@pytest.mark.parametrize("seed", range(16))
def test_its_plan_is_that_of_the_formula_and_the_checker_agrees(seed, tmp_path):
    stated, by_hand = both_ways(seed)
    last_effect = rp.Contrast(np.eye(len(by_hand.curve.beta))[-1])
    compared = rp.Compare(stated.arms[-1].name, "arm 0")
    criterion, twin = [("D", "D"), (compared, last_effect), ("IMSE", "IMSE"), ("A", "A")][seed // 4]
    required = rp.Constraints(required=stated.times[1:2])
    plan = rp.exact_design(stated, criterion, required)
    least = rp.Constraints(min_items=np.eye(len(stated.times))[1])
    assert plan.value == pytest.approx(rp.exact_design(by_hand, twin, least).value, rel=1e-8)
    rp.save(plan, tmp_path / "plan.json")
    loaded = rp.load(tmp_path / "plan.json")
    assert loaded.certificate.optimal and loaded.items[1] > 0
    assert (loaded.study, loaded.criterion, loaded.constraints) == (stated, plan.criterion, required)


@pytest.mark.parametrize(
    ("arms", "compared", "persons"),
    [
        ([ARMS[0], rp.Arm("active", 0.75)], ("active", "placebo"), 93.92),
        (ARMS, ("low", "placebo"), 232.50),
        (ARMS, ("high", "placebo"), 92.38),
        (ARMS, ("high", "low"), 672.86),
    ],
)
def test_the_reference_sizes(arms, compared, persons):
    from scipy.stats import norm

    study = trial(arms=arms)
    effect, gradient = rp.Compare(*compared).at(study)
    variance = gradient @ np.linalg.solve(20 * study.information([0.4, 0.6]), gradient)
    distance = abs(effect) * math.sqrt(persons / variance)
    # The reference is rounded to a hundredth of a person.
    assert norm.cdf(distance - norm.ppf(0.975)) + norm.cdf(-distance - norm.ppf(0.975)) == pytest.approx(
        0.8, abs=3e-5
    )


@pytest.mark.parametrize("first", [0, 60])
def test_the_reference_plans(first):
    study = rp.Study(rp.Plateau(6, 14, 3), times=range(first, first + 13), items=20, tau=1, rho=0.9)
    for criterion, expected in [
        ("D", {0: 8, 3: 4, 4: 3, 12: 5}),
        (rp.Change(first, first + 12), {0: 8, 1: 4, 10: 4, 11: 4}),
    ]:
        plan = rp.exact_design(study, criterion, rp.Constraints(max_times=4))
        assert {time: items for time, items in enumerate(plan.items) if items} == expected
        assert rp.verify(plan).verified


def test_a_range_leaves_the_other_stated_values_alone(tmp_path):
    study = trial(curve=rp.Plateau(6, 14, 3), times=range(60, 73, 3), treatment=rp.Treatment(63))
    robust = rp.Maximin.over(study, {"halfway": (1, 6), "low.ratio": (0.6, 0.9)}, points=2)
    for each in robust.studies:
        assert each.means[:, 0] == pytest.approx(6) and each.arms[2].ratio == 0.7
    corners = [(x["halfway"], x["low.ratio"]) for x in map(assumed_values, robust.studies)]
    assert corners == [(1, 0.6), (1, 0.9), (6, 0.6), (6, 0.9)]
    plan = rp.exact_design(robust, rp.Compare("low", "placebo"))
    rp.save(plan, tmp_path / "plan.json")
    assert rp.load(tmp_path / "plan.json").study == robust == read(study_text(robust)).study


def test_a_formulas_own_parameter_wins_and_two_names_for_one_thing_are_refused():
    own = rp.Study(rp.Formula("dropout + t", {"dropout": 1}), times=[0, 1], items=2, tau=0, rho=1)
    assert varied("vary", own, {"dropout": 2}).curve.beta.tolist() == [2]
    with pytest.raises(rp.InputError, match="same thing"):
        rp.Maximin.over(trial(), {"effect_low": (-1, 0), "low.ratio": (0.5, 1)})


def test_a_copy_follows_whichever_side_was_changed():
    study = trial()
    by_beta = replace(study, curve=study.curve.with_beta({"effect_low": math.log(0.5), "step": 0.1}))
    assert (by_beta.arms[1].ratio, by_beta.treatment.step) == pytest.approx((0.5, math.exp(0.1)))
    assert replace(study, arms=ARMS[:2]).curve.names == ("level", "step", "effect")
    assert replace(study, curve=rp.Level(3)).means[2] == pytest.approx([3, 2.1])
    shared_anew = replace(
        study, groups=[replace(x, share=y) for x, y in zip(study.groups, [2, 1, 1], strict=True)]
    )
    assert [arm.share for arm in shared_anew.arms] == [2, 1, 1]
    assert (
        replace(study, groups=[replace(study.groups[1], share=1)]).means.tolist() == study.means[1:2].tolist()
    )


def test_scenarios_may_be_stated_in_these_terms():
    text = (
        TOML
        + TWO_ARMS
        + '[robust]\nkind = "bayesian"\nscenarios = [{ count = 3 }, { low.ratio = "1/2" }, { arms = [] }]'
    )
    robust = read(text).study
    assert [np.ravel(x.means)[-1] for x in robust.studies] == pytest.approx([2.4, 1, 2])
    assert read(study_text(robust)).study == robust


def test_the_aim_follows_the_test():
    asked = read(TOML + TWO_ARMS + 'criterion = "test"\ntest = { margin = 1.15, alternative = "less" }')
    assert asked.criterion == asked.test["contrast"] == rp.Compare("low", "placebo")
    assert asked.test["null"] == math.log(1.15)
    text = study_text(*asked, test=asked.test)
    assert 'kind = "test"' in text and "margin = 1.15" in text and read(text).test == asked.test


@pytest.mark.parametrize(
    ("text", "field", "words"),
    [
        (TWO_ARMS + "groups = [{}, {}]", "arms", "groups too"),
        (TWO_ARMS.replace("low", "placebo"), "arms[2].name", "two arms"),
        (TWO_ARMS.replace("0.8", "0"), "arms[2].ratio", "not positive"),
        (TWO_ARMS.replace('"placebo"', '"placebo", ratio = 2'), "arms[1].ratio", "reference"),
        ("arms = [{ ratio = 1 }, {}]", "arms[1].name", "missing"),
        (TWO_ARMS + 'test = { compare = ["lov", "placebo"] }', "test.compare", "Did you mean 'low'"),
        (TWO_ARMS + "treatment = { from = 2 }", "treatment.from", "earlier"),
        (TWO_ARMS + "treatment = { step = 1 }", "treatment.step", "no baseline"),
        ("treatment = { from = 1 }", "treatment", "no arms"),
        ('criterion = "test"', "criterion", "nothing says what is tested"),
        ("test = { change = [0, 1] }", "test.change", "cannot change"),
        ("test = { margin = 1.1, null = 0.1 }", "test.margin", "Keep one"),
        ("constraints = { required = [2] }", "constraints.required", "none of the times"),
        ("dropout = 0.1", "dropout", "[follow_up]"),
        ("accrual = 18", "accrual", "[follow_up]"),
        ("interim = 0.5", "interim", "inflation"),
        ("test = { change = [1, 0] }", "test.change", "earlier first"),
    ],
)
def test_bad_input(text, field, words):
    with pytest.raises(rp.InputError) as raised:
        read(TOML + text)
    assert raised.value.field == field and words in raised.value.problem


@pytest.mark.parametrize(
    ("keys", "field"),
    [
        ('"level", count = 0', "curve.count"),
        ('"trend", start = 2, end = -1', "curve.end"),
        ('"plateau", start = 2, plateau = 4, halfway = -3', "curve.halfway"),
        ('"plateau", start = 2, plateau = 2, halfway = 3', "curve.plateau"),
    ],
)
def test_bad_counts(keys, field):
    with pytest.raises(rp.InputError) as raised:
        read(TOML.replace('"level", count = 2', keys))
    assert raised.value.field == field
