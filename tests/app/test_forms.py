"""The form means what its labels say, and loses nothing of a study file."""

import re
import tomllib
from math import log

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.forms.form import Form
from rpgcm_cvx.app.forms.study import filled, read_form
from rpgcm_cvx.app.rendering import recipes
from rpgcm_cvx.files.study.file import study_text
from rpgcm_cvx.files.study.reading import from_tables
from rpgcm_cvx.files.study.syntax import parse_toml
from rpgcm_cvx.model.study import model_of
from tests.app.asking import Page
from tests.app.driving import ROOT
from tests.studies import problem_with_aims, random_problem

PAPER = recipes()[""].text
TRIAL = {"arms": "2"}


def read(text):
    return from_tables(parse_toml(text))


def asked(changes, text=PAPER):
    form = Form(filled(read(text)) | changes)
    found = read_form(form)
    assert form.errors == {}
    return found.file


def meaning(file, loosely=False):
    """A file's tables, without what a form may write otherwise: a share's last digit, a set's order."""
    tables = tomllib.loads(study_text(*file, test=file.test))
    for group in tables.get("groups", ()):
        group["share"] = pytest.approx(group["share"], rel=1e-15, abs=0) if loosely else group["share"]
    if chosen := tables["criterion"].get("parameters"):
        names = getattr(file.study, "studies", [file.study])[0].curve.names
        tables["criterion"]["parameters"] = {names[x] if isinstance(x, int) else x for x in chosen}
    return tables


def assert_comes_back_whole(text):
    assert meaning(asked({}, text)) == meaning(read(text), loosely=True)


def study_files():
    folders = ("examples", "rpgcm_cvx/recipes", "tests/release/format_1")
    texts = {
        f"{x}/{path.name}": path.read_text("utf-8") for x in folders for path in (ROOT / x).glob("*.toml")
    }
    manual = (ROOT / "docs" / "study-file.md").read_text("utf-8")
    first, *others = map(parse_toml, re.findall(r"```toml\n(.*?)```", manual, re.DOTALL))
    texts |= {f"manual {number}": tomli_w.dumps(first | block) for number, block in enumerate(others)}
    return [pytest.param(texts[name], id=name) for name in sorted(texts)]


@pytest.mark.parametrize("text", study_files())
def test_a_study_file_comes_back_whole(text):
    assert_comes_back_whole(text)


@given(st.integers(0, 2**32))
def test_any_study_comes_back_whole(seed):
    problem = problem_with_aims(seed) if seed % 3 == 0 else random_problem(seed, seed % 3 == 1, seed % 2)
    assert_comes_back_whole(study_text(*problem))


def test_margins_keep_the_order_of_their_parameters():
    text = study_text(read(PAPER).study, rp.Ds(["speed", "top"]), None, test={"null": [0.9, 2.9]})
    assert asked({}, text).criterion == rp.Ds(["speed", "top"])


@pytest.mark.parametrize(
    "changes",
    [
        TRIAL | {"groups[2].ratio": "0.8", "arms.course": "gradual", "arms.start": "2", "dropout": "0.15"},
        TRIAL | {"criterion.kind": "Ds", "test.contrast": "", "test.power": "0.9", "null:ratio": "1.05"},
        {"robust.kind": "maximin", "range:half_time:speed": "0.5 to 2", "range:count:top": "15 to 25"},
    ],
)
def test_a_saved_study_opens_in_the_fields_that_made_it(changes):
    file = asked(changes)
    texts = filled(read(study_text(*file, test=file.test)))
    assert texts["kept"] == "" and {name: texts[name] for name in changes} == changes


@pytest.mark.parametrize(
    ("changes", "counts"),
    [
        (
            {"saturation.count": "5", "saturation.plateau": "20", "saturation.half_time": "2"},
            {0: 5, 2: 10, 4: 200**0.5},
        ),
        ({"saturation.count": "5", "saturation.time": "3"}, {3: 5}),
        ({"curve.kind": "level", "level.count0": "4"}, {0: 4, 6: 4}),
        ({"curve.kind": "linear", "linear.count0": "2", "linear.count1": "8"}, {0: 2, 3: 4, 6: 8}),
        ({"curve.kind": "quadratic", "quadratic.count2": "30", "quadratic.time2": "4"}, {0: np.e, 4: 30}),
        ({"curve.kind": "unstructured", "curve.counts": "1, 2, 3, 4, 5, 6, 7"}, {0: 1, 4: 5}),
        (
            {"curve.kind": "formula", "curve.formula": "a + b*t", "count:a": "3", "ratio:b": "2"},
            {0: 3, 2: 12},
        ),
    ],
)
def test_the_curve_has_the_counts_that_were_typed(changes, counts):
    means = model_of(asked(changes).study).mean.ravel()
    assert means[list(counts)] == pytest.approx(list(counts.values()))


@pytest.mark.parametrize(
    ("changes", "shares"),
    [
        ({}, [0, 1, 1, 1, 1, 1, 1]),
        ({"arms.start": "2.5", "curve.kind": "unstructured"}, [0, 0, 0, 1, 1, 1, 1]),
        ({"arms.course": "gradual", "arms.start": "2"}, [0, 0, 0, 0.25, 0.5, 0.75, 1]),
    ],
)
def test_arms_differ_by_the_rate_ratio_that_was_typed(changes, shares):
    file = asked(TRIAL | {"groups[2].ratio": "0.6", "groups[2].share": "0.5"} | changes)
    control, treated = model_of(file.study).mean[0]
    assert treated / control == pytest.approx(0.6 ** np.array(shares))
    assert [group.share for group in file.study.groups] == pytest.approx([2 / 3, 1 / 3])
    assert file.test == {"contrast": "effect"}


def test_a_recipe_keeps_its_effect_under_another_shape():
    assert asked({"curve.kind": "level"}, recipes()["epilepsy"].text).study.curve.beta[-1] == log(0.75)


def test_margins_are_typed_as_rate_ratios_and_dropout_as_a_share():
    file = asked(TRIAL | {"test.alternative": "equivalence", "null:ratio": "0.8, 1.25", "dropout": "36 %"})
    assert file.test["null"] == pytest.approx([log(0.8), log(1.25)])
    assert file.study.retention[[0, 3, 6]] == pytest.approx([1, 0.8, 0.64])


def test_kept_scenarios_follow_the_fields_in_what_they_do_not_set():
    text = PAPER + '\n[robust]\nkind = "bayesian"\nscenarios = [{}, { rho = 0.5, beta = { speed = 2 } }]'
    studies = asked({"saturation.plateau": "30", "tau": "2", "rho": "0.8"}, text).study.studies
    found = [(np.exp(x.curve.beta[0]), x.curve.beta[2], x.tau, x.rho) for x in studies]
    assert np.allclose(found, [(30, 1, 2, 0.8), (30, 2, 2, 0.5)])


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"tau": "0,5"}, "tau", "with a point"),
        ({"tau": ""}, "tau", "missing"),
        ({"rho": "nan"}, "rho", "not a number"),
        ({"items": "2"}, "items", "at least 3"),
        ({"items": "1e9"}, "items", "limit of 1,000,000"),
        ({"times": "0 to 100000"}, "times", "limit of 20,000"),
        ({"times": "0, 1,5, 3"}, "times", "may mark decimals"),
        ({"times": "0-6"}, "times", "0 to 12 by 2"),
        ({"times": "0 to 10 by 3"}, "times", "Change the step or the last time."),
        ({"times": "0, 1", "curve.kind": "unstructured"}, "curve.counts", "7 values for 2 times"),
        ({"saturation.count": "0"}, "saturation.count", "above 0"),
        ({"curve.kind": "formula", "curve.formula": "open('x')"}, "curve.formula", "not allowed"),
        ({"constraints.max_items": "5"}, "constraints.max_items", "Raise “Most items at a visit”"),
        (
            {"constraints.max_items": "30", "constraints.max_times": "3"},
            "constraints.max_items",
            "visits” = 4",
        ),
        ({"variation.floor": "0.5"}, "variation.floor", "“Half-life of the correlation”"),
        ({"dropout": "20"}, "dropout", "20 %"),
        (TRIAL | {"groups[1].share": "0"}, "groups[1].share", "above 0"),
        (TRIAL | {"test.power": "80"}, "test.power", "0.8"),
        (TRIAL | {"test.alternative": "equivalence"}, "null:ratio", "as in 0.8, 1.25"),
        ({"robust.kind": "bayesian", "range:plain:rho": "0.5 to 2"}, "range:plain:rho", "Narrow"),
        ({"kept": "tau = 1"}, "kept", "has a field above"),
        ({"kept": "[constraints]\nmax_items = 1"}, "kept", "max_items adds up to 7"),
        ({"kept": "[curve"}, "kept", "line 1"),
    ],
)
def test_bad_input_is_explained_beside_its_field(changes, field, words):
    errors = Page().change(changes)
    assert list(errors) == [field] and words in errors[field]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"groups[2].ratio": "1"}, "a rate ratio such as 1.15 to test against"),
        (
            {"test.alternative": "greater", "null:ratio": "2.5"},
            "whether you mean “That it is below a value”.<",
        ),
    ],
)
def test_no_remedy_asks_for_a_logarithm_where_the_field_takes_a_ratio(changes, words):
    page = Page()
    assert page.change(TRIAL | changes) == {}
    assert words in page.parts["plan"] and "log(" not in page.parts["plan"]


@settings(max_examples=60)
@given(st.data())
def test_any_texts_give_a_study_or_an_error(data):
    texts = filled(read(data.draw(st.sampled_from([x.text for x in recipes().values()]))))
    scraps = st.sampled_from(
        ["", "0", "-1", "1", "2", "1e308", "1e-320", "0.5 to 2", "1, 2", "t", "x", "50 %"]
    )
    for _ in range(data.draw(st.integers(1, 4))):
        read_form(form := Form(texts))
        field = form.fields[data.draw(st.sampled_from(list(form.fields)))]
        typing = st.sampled_from(list(field.choices)) if field.choices else scraps | st.text(max_size=6)
        texts = texts | {field.name: data.draw(typing)}
    form = Form(texts)
    assert (read_form(form) is None) == bool(form.errors)


@given(st.floats(-1e12, 1e12, allow_subnormal=False))
def test_a_number_is_shown_as_one_that_is_read_as_nearly_the_same(value):
    assert typed.number(typed.shown(value)) == pytest.approx(value, rel=1e-3)
