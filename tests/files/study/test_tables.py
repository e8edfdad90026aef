"""The tables on how persons vary, on groups, words and the test, and values that are computed."""

import copy
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.files.study.file import study_text
from rpgcm_cvx.files.study.reading import from_tables
from rpgcm_cvx.files.study.syntax import parse_toml
from rpgcm_cvx.files.study.writing import to_tables
from tests.files.cases import CURVE, PAPER, TOP, read
from tests.studies import paper, random_study, with_random_variation

FADING = PAPER + "[variation]\nphi = 0.5\nhalf_life = 2\n[clusters]\nsize = 20\ntau = 0.02\n"
FADED = paper(variation=rp.Variation(phi=0.5, half_life=2), clusters=rp.Clusters(20, 0.02))
MAXIMIN = '[robust]\nkind = "maximin"\n'
SPEED = '{ kind = "c", vector = { speed = 1 }'
COMPOUND = PAPER + '[criterion]\nkind = "compound"\nparts = '
FLOOR = PAPER + "[[constraints.efficiency]]\n"
ARMS = TOP + '[curve]\nkind = "formula"\nformula = "a + b*x"\nbeta = { a = 1, b = "log(0.75)" }\n'


def saved(study, criterion="D", constraints=None):
    return to_tables(study, criterion, constraints, saved=True)


def read_saved(tables):
    return from_tables(tables["study"] | {key: x for key, x in tables.items() if key != "study"}, saved=True)


def test_variation_clusters_gap_and_words():
    asked = read(FADING + '[constraints]\nmin_gap = 1.5\n[words]\ncount = "seizures"\ntime = "weeks"')
    assert asked.study == replace(FADED, words={"count": "seizures", "time_unit": "weeks"})
    assert asked.constraints == rp.Constraints(min_gap=1.5)
    assert read(study_text(*asked)) == asked


@pytest.mark.parametrize(
    ("first", "second", "shares"),
    [
        ("", "", [0.5, 0.5]),
        ("share = 2", "share = 1", [2 / 3, 1 / 3]),
        ('share = "1/3"', 'share = "2/3"', [1 / 3, 2 / 3]),
    ],
)
def test_groups(first, second, shares):
    crossing, staying = [0, 0, 0, 1, 1, 1, 1], [1, 1, 1, 1, 0.9, 0.8, 0.7]
    study = read(
        f"{ARMS}[[groups]]\n{first}\ncovariates.x = 0\n"
        f"[[groups]]\n{second}\ncovariates.x = {crossing}\nretention = {staying}"
    ).study
    assert study.curve.beta[1] == pytest.approx(math.log(0.75), rel=1e-15)
    assert study.groups == (
        rp.Group(shares[0], {"x": 0}),
        rp.Group(shares[1], {"x": crossing}, None, staying),
    )
    assert read(study_text(study)).study == study


def test_covariates_that_the_groups_share():
    text = f"{ARMS}[covariates]\nx = {list(range(7))}\n"
    assert read(text).study.groups == (rp.Group(1, {"x": range(7)}),)
    groups = read(f"{text}[[groups]]\n[[groups]]\ncovariates.x = 0").study.groups
    assert groups == (rp.Group(0.5, {"x": range(7)}), rp.Group(0.5, {"x": 0}))


@pytest.mark.parametrize(
    "ranges",
    [
        '"variation.half_life" = [1, 4]\n"clusters.tau" = { low = 0, high = "1/10" }',
        "variation.half_life = [1, 4]\nclusters.tau = { low = 0, high = 0.1 }",
    ],
)
def test_ranges_with_and_without_quotes(ranges):
    study = rp.Maximin.over(FADED, {"variation.half_life": (1, 4), "clusters.tau": (0, 0.1)}, points=2)
    assert read(f"{FADING}{MAXIMIN}points = 2\n[robust.ranges]\n{ranges}").study == study
    assert read(study_text(study)).study == read_saved(saved(study)).study == study


def test_a_scenario_changes_only_the_terms_that_it_names():
    study = read(f"""{FADING}{MAXIMIN}scenarios = [
        {{}},
        {{ variation.half_life = 5, "variation.floor" = 0.2, "clusters.size" = 10 }},
        {{ variation = {{ half_life = [] }}, clusters = [] }},
        {{ variation = [] }},
    ]""").study
    assert [(each.variation, each.clusters) for each in study.studies] == [
        (FADED.variation, FADED.clusters),
        (rp.Variation(0.5, 5, 0.2), rp.Clusters(10, 0.02)),
        (rp.Variation(0.5), None),
        (None, FADED.clusters),
    ]
    for order in (study, rp.Maximin(study.studies[::-1])):
        assert read(study_text(order)).study == order


@settings(max_examples=30)
@given(st.integers(0, 2**32))
def test_any_variation_is_read_back_exactly(seed):
    rng = np.random.default_rng(seed)
    base = random_study(rng, most_times=6, extras=True)
    study = rp.Maximin([with_random_variation(rng, base) for _ in range(3)])
    assert read(study_text(study)).study == read_saved(saved(study)).study == study


def test_several_aims():
    asked = read(f"""{PAPER}[criterion]
        kind = "worst"
        parts = ["G", {{ kind = "compound", parts = [
            {{ kind = "D", weight = "1/4" }}, {SPEED}, weight = 0.75 }}
        ] }}]
        [constraints]
        efficiency = [{{ criterion = "MV", at_least = 0.5 }}, {{ criterion = {SPEED} }}, at_least = 0.9 }}]
    """)
    speed = rp.Contrast({"speed": 1})
    assert asked.criterion == rp.Worst(["G", rp.Compound([("D", 0.25), (speed, 0.75)])])
    assert asked.constraints == rp.Constraints(efficiency=[("MV", 0.5), (speed, 0.9)])
    assert read(study_text(*asked)) == asked


def test_parts_cannot_nest_without_end():
    criterion = "D"
    for _ in range(2_000):
        criterion = {"kind": "worst", "parts": [criterion]}
    with pytest.raises(rp.InputError, match="levels of parts"):
        from_tables(parse_toml(PAPER) | {"criterion": criterion})


@pytest.mark.parametrize(
    ("typed", "contrast"),
    [
        ('"gain"', "gain"),
        ('[0, "1/2", -1]', [0, 0.5, -1]),
        ("{ gain = 1, top = -1 }", {"gain": 1, "top": -1}),
        ('["gain", { top = 1 }, [0, 0, 1]]', ["gain", {"top": 1}, [0, 0, 1]]),
    ],
)
def test_the_test_stands_beside_the_tuple(typed, contrast):
    asked = read(f'{PAPER}[test]\ncontrast = {typed}\nnull = ["log(1)", 1]\nalpha = 0.025')
    assert asked == read(PAPER) and read(PAPER).test == {}
    assert asked.test == copy.deepcopy(asked).test == {"contrast": contrast, "null": [0, 1], "alpha": 0.025}
    assert read(study_text(*asked, test=asked.test)).test == asked.test


def test_what_has_labels_is_written_by_them():
    contrast = rp.Contrast(pd.Series({"speed": 2, "top": 1}))
    limits = rp.Constraints(min_items={6: 3}, linear=[(pd.Series({5: 2, 0: 1}), "<=", 50)])
    plain = rp.Constraints(min_items=[0] * 6 + [3], linear=[([1, 0, 0, 0, 0, 2, 0], "<=", 50)])
    asked = read(study_text(paper(), contrast, limits, test={"contrast": pd.Series({"speed": 2, "top": 1})}))
    assert asked == (paper(), contrast, plain) and asked.test == {"contrast": {"speed": 2, "top": 1}}
    assert saved(paper(), contrast, limits) == saved(paper(), rp.Contrast([1, 0, 2]), plain)
    rows = read(f'{PAPER}[criterion]\nkind = "L"\nmatrix = [{{ speed = 1 }}, {{ gain = 2 }}]').criterion
    assert rows.matrix_for(paper()).tolist() == [[0, 0, 1], [0, 2, 0]]
    assert read(study_text(paper(), rows)).criterion == rows


@pytest.mark.parametrize(
    ("text", "field", "words"),
    [
        ('correlation = "ar1"\n' + PAPER, "correlation", "half_life"),
        (PAPER + '[variation]\ncorrelation = "ar1"', "variation.correlation", "half_life"),
        (PAPER + "dispersion = 2", "curve.dispersion", "tau.*phi"),
        (PAPER + "[clusters]\nICC = 0.05", "clusters.ICC", "their tau"),
        ("half_life = 2\n" + PAPER, "half_life", r"under the heading \[variation\]"),
        (PAPER + "[variation]\nmin_gap = 2", "variation.min_gap", r"under the heading \[constraints\]"),
        (PAPER + "[variation]\ntau = 2", "variation.tau", "top of the file"),
        (PAPER + "[variation]\nhalflif = 2", "variation.halflif", "Did you mean 'half_life'"),
        (PAPER + "[variation]\nphi = 0", "variation.phi", "not positive"),
        (PAPER + "[variation]\nhalf_life = 1\nfloor = 0.95", "variation.floor", "above rho"),
        (PAPER + "[variation]\ncovariance = [[1]]", "variation.covariance", "7 times"),
        (PAPER + "[clusters]\nsize = 20", "clusters.tau", "missing"),
        (COMPOUND + "[]", "criterion.parts", "empty"),
        (COMPOUND + '["D"]', "criterion.parts[1].weight", "missing"),
        (COMPOUND + '[{ kind = "D", weight = 0.5 }]', "criterion.parts.weight", "sum to 0.5"),
        (COMPOUND + '[{ kind = "c", vector = [1], weight = 1 }]', "criterion.parts[1].vector", "length 1"),
        (
            COMPOUND.replace("compound", "worst") + '[{ kind = "D", weight = 1 }]',
            "criterion.parts[1].weight",
            "Remove",
        ),
        (FLOOR + 'criterion = "D"\nat_least = 90', "constraints.efficiency[1].at_least", "0.9 for 90 %"),
        (FLOOR + 'criterion = "Q"\nat_least = 0.9', "constraints.efficiency[1].criterion.kind", "Choose"),
        (FLOOR + 'kind = "D"\nat_least = 0.9', "constraints.efficiency[1].kind", "A floor is written"),
        (PAPER + "[words]\nitem = 3", "words.item", "text in quotes"),
        ("margin = 1.1\n" + PAPER, "margin", "[test]"),
        (PAPER + '[[groups]]\nshare = "2:1"', "groups[1].share", "share = 2 and share = 1"),
        (PAPER + "[[groups]]\nshare = 2:1", "study file", "share = 2 and share = 1"),
        (PAPER + "[[groups]]\nshare = 1\n[[groups]]", "groups.share", "only some"),
        (PAPER + MAXIMIN + "scenarios = [{ phi = 2 }]", "robust.scenarios[1].phi", "variation.phi"),
        (PAPER.replace("[3,", "[log(20),"), "study file", "in quotes"),
        (PAPER.replace("[3,", '["log(0)",'), "curve.beta[1]", "no finite value"),
        (PAPER.replace("[3,", '["log(x)",'), "curve.beta[1]", "'x' has no value"),
        (PAPER.replace("[3,", '["log(0,75)",'), "curve.beta[1]", "log"),
        (PAPER.replace("[3,", '["open(1)",'), "curve.beta[1]", "open"),
        (TOP.replace("[0,", '["2024-01-05",') + CURVE, "times[1]", "without quotes"),
        (TOP.replace("[0,", '["1/2/2024",') + CURVE, "times[1]", "without quotes"),
    ],
)
def test_bad_input(text, field, words):
    with pytest.raises(rp.InputError, match=words) as error:
        read(text)
    assert error.value.field == field
