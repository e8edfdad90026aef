"""The form means what its labels say, and loses nothing of a study file."""

import re
from dataclasses import dataclass
from math import log

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.forms.form import Form
from rpgcm_cvx.app.forms.problems import place
from rpgcm_cvx.app.forms.study import WITHOUT_A_FIELD, read_form, texts_of
from rpgcm_cvx.app.rendering import recipes
from rpgcm_cvx.files.study.file import study_text, tables_of
from rpgcm_cvx.files.study.reading import from_tables
from rpgcm_cvx.files.study.syntax import parse_toml
from rpgcm_cvx.model.study import model_of
from rpgcm_cvx.problem.costs import Cohort
from rpgcm_cvx.problem.scenarios import central_study
from rpgcm_cvx.problem.tables import TABLES, all_declared, keys_of
from rpgcm_cvx.spec.declared import declare
from tests.app.asking import Page
from tests.app.driving import ROOT
from tests.studies import problem_with_aims, random_problem

PAPER = recipes()[""].text
PLATEAU = {"curve.kind": "plateau", "curve.start": "6", "curve.end": "14", "curve.halfway": "1"}
TRIAL = {"kind": "trial", "arms.count": "2", "arms[2].ratio": "0.8", "test.analysis": "wald"}
EVENTS = TRIAL | {"kind": "events", "periods": "-2, 0, 12", "curve.kind": "level", "curve.start": "0.1"}
COSTS = {"costs.wanted": "on", "costs.person": "50", "costs.item": "1", "costs.budget": "20,000"}


def read(text):
    return from_tables(parse_toml(text))


def form_of(changes, text=PAPER):
    form = Form(texts_of(read(text)) | changes)
    return form, read_form(form, {})


def asked(changes, text=PAPER):
    form, found = form_of(changes, text)
    assert form.errors == {}
    return found.file


def meaning(file):
    """A file's tables, with a test's defaults spelt out and without the last digits that a ratio may move."""
    tables, study = tables_of(file), central_study(file.study)
    tables["test"] = {
        "alternative": "two-sided",
        "analysis": "wald",
        **file.test,
        "persons": file._planned.persons,
    }
    if tables["criterion"]["kind"] == "test" or study.periods is not None:
        tables["criterion"] = file.criterion if study.periods is None else None
    if "costs" in tables:
        tables["choose"] = {"total": True, "shares": False, "schedules": False} | tables.get("choose", {})
    return re.sub(r"-?\d+\.\d+(e-?\d+)?", lambda x: f"{float(x[0]):.11g}", repr(_sorted(tables)))


def _sorted(value, key=""):
    if isinstance(value, dict):
        pairs = [(name, _sorted(entry, name)) for name, entry in value.items()]
        return pairs if key in ("ranges", "beta") else sorted(pairs)
    return [_sorted(entry) for entry in value] if isinstance(value, list) else value


def assert_comes_back_whole(text):
    assert meaning(asked({}, text)) == meaning(read(text))


def study_files():
    folders = ("examples", "rpgcm_cvx/recipes", "tests/release/format_1")
    texts = {
        f"{x}/{path.name}": path.read_text("utf-8") for x in folders for path in (ROOT / x).glob("*.toml")
    }
    manual = (ROOT / "docs" / "study-file.md").read_text("utf-8")
    first, *others = map(parse_toml, re.findall(r"```toml\n(.*?)```", manual, re.DOTALL))
    for number, block in enumerate(others):
        tables = block if "curve" in block and "tau" in block else first | block
        try:
            from_tables(parse_toml(tomli_w.dumps(tables)))
        except rp.InputError:
            continue  # The block goes with another study than the page's first.
        texts[f"manual {number}"] = tomli_w.dumps(tables)
    return [pytest.param(texts[name], id=name) for name in sorted(texts)]


@pytest.mark.parametrize("text", study_files())
def test_a_study_file_comes_back_whole(text):
    assert_comes_back_whole(text)


@given(st.integers(0, 2**32))
def test_any_study_comes_back_whole(seed):
    problem = problem_with_aims(seed) if seed % 3 == 0 else random_problem(seed, seed % 3 == 1, seed % 2)
    assert_comes_back_whole(study_text(*problem))


@pytest.mark.parametrize("name", recipes())
def test_a_recipe_needs_no_toml(name):
    assert texts_of(read(recipes()[name].text))["kept"] == ""


def test_each_declaration_has_a_field_or_a_reason_for_none():
    margins = {"test.alternative": "less", "test.subject": "contrast", "constraints.linear.count": "1"}
    views = [TRIAL | COSTS | {"earlier.count": "1"}, TRIAL | margins, EVENTS | {"test.subject": "change"}]
    views += [{"curve.kind": kind} for kind in ("level", "trend", "plateau")]
    entries = [entry for view in views for entry in form_of(view)[0].fields.values()]
    paths = {path for entry in entries for path in (entry.path or entry.name, *entry.aliases)}
    wanted = {*all_declared(), *(f"earlier[1].{key}" for key in keys_of(Cohort))}
    wanted |= {f"arms[2].{key}" for key in keys_of(rp.Arm) if key != "covariates"}
    wanted |= {f"curve.{key}" for kind in (rp.Level, rp.Trend, rp.Plateau) for key in keys_of(kind)}
    assert wanted - paths == WITHOUT_A_FIELD.keys()


def test_a_new_term_gets_a_field_and_a_range(monkeypatch):
    @dataclass(frozen=True, eq=False, repr=False)
    class WithSeasons(rp.Variation):
        season_sd: float = declare("SD of the seasons", "As a share.", default=0, least=0, assumed=True)

    monkeypatch.setitem(TABLES, "variation", WithSeasons)
    form, _ = form_of({"variation.season_sd": "-1", "robust.kind": "maximin"})
    assert form.fields["variation.season_sd"].label == "SD of the seasons"
    assert list(form.errors) == ["variation.season_sd"] and "range:variation.season_sd" in form.fields


@pytest.mark.parametrize(
    ("changes", "never"),
    [
        (EVENTS, r"\bitems?\b|visit(?!s?\b.*ρ)"),
        ({"arms.count": "2", "arms[2].ratio": "2"}, "recruitment|interim"),
    ],
)
def test_a_kind_of_study_sees_only_its_own_fields(changes, never):
    form, _ = form_of(changes | {"robust.kind": "bayesian"})
    labels = [entry.label for entry in form.fields.values()]
    assert [label for label in labels if re.search(never, label, re.IGNORECASE)] == []


@pytest.mark.parametrize(
    "changes",
    [
        TRIAL | {"treatment.from": "2", "treatment.grows": "on", "follow_up.dropout": "0.15"},
        TRIAL | {"test.alternative": "less", "test.margin": "1.05", "test.persons": "200"},
        TRIAL
        | {
            "arms.count": "3",
            "arms[3].ratio": "0.7",
            "arms[3].share": "2",
            "test.arm": "3",
            "test.other": "2",
        },
        EVENTS
        | {
            "follow_up.accrual": "18",
            "follow_up.end": "24",
            "test.fractions": "0.5",
            "test.inflation": "1.01",
        },
        PLATEAU
        | {
            "robust.kind": "maximin",
            "range:curve.halfway": "0.5 to 2",
            "range:tau": "{ mean = 1, sd = 0.1 }",
        },
        COSTS
        | {
            "costs.budget": "20000",
            "choose.total": "",
            "choose.schedules": "on",
            "choose.most_persons": "90",
        },
        {
            "test.subject": "change",
            "test.change": "0, 6",
            "criterion.kind": "test",
            "constraints.required": "0, 6",
        },
    ],
)
def test_a_saved_study_opens_in_the_fields_that_made_it(changes):
    form = Form(texts_of(read(tomli_w.dumps(form_of(changes)[1].tables))))
    read_form(form, {})
    assert form.texts["kept"] == "" and {name: form.text(form.fields[name]) for name in changes} == changes


@pytest.mark.parametrize(
    ("changes", "counts"),
    [
        (PLATEAU | {"curve.start": "5", "curve.end": "20", "curve.halfway": "2"}, {0: 5, 2: 10, 4: 200**0.5}),
        ({"curve.kind": "level", "curve.start": "4"}, {0: 4, 6: 4}),
        ({"curve.kind": "trend", "curve.start": "2", "curve.end": "8"}, {0: 2, 3: 4, 6: 8}),
        ({"curve.kind": "unstructured", "curve.counts": "1, 2, 3, 4, 5, 6, 7"}, {0: 1, 4: 5}),
        (
            {
                "curve.kind": "formula",
                "curve.formula": "a + b*t",
                "curve.beta.a": "log(3)",
                "curve.beta.b": "log(2)",
            },
            {0: 3, 2: 12},
        ),
    ],
)
def test_the_curve_has_the_counts_that_were_typed(changes, counts):
    means = model_of(asked(changes).study).mean.ravel()
    assert means[list(counts)] == pytest.approx(list(counts.values()))


def test_a_trial_is_the_one_that_was_typed():
    margins = {"test.alternative": "equivalence", "test.margin": "0.7, 1.25", "arms[2].share": "0.5"}
    file = asked(
        TRIAL | margins | {"treatment.from": "2", "treatment.grows": "on", "follow_up.dropout": "36 %"}
    )
    control, treated = model_of(file.study).mean[0]
    assert treated / control == pytest.approx(0.8 ** np.array([0, 0, 0, 0.25, 0.5, 0.75, 1]))
    assert model_of(file.study).presence[0][:, [0, 3, 6]] == pytest.approx(
        np.outer([2, 1], [1, 0.8, 0.64]) / 3
    )
    assert file.test["null"] == pytest.approx([log(0.7), log(1.25)])


def test_a_new_study_takes_the_score_test_and_an_old_file_keeps_its_own():
    assert asked({"arms.count": "2", "arms[2].ratio": "0.8"}).test["analysis"] == "score"
    assert asked({}, PAPER + '\n[test]\ncontrast = "gain"').test["analysis"] == "wald"


def test_a_test_and_a_range_follow_an_arm_that_is_renamed():
    ranges = {"robust.kind": "bayesian", "range:arms[3].ratio": "0.6 to 0.8"}
    file = asked(
        TRIAL | ranges | {"arms.count": "3", "arms[3].ratio": "0.7", "test.arm": "3", "arms[3].name": "high"}
    )
    assert file.test["contrast"] == rp.Compare("high", "control") and list(file.study.ranges.priors) == [
        "high.ratio"
    ]


def test_kept_scenarios_follow_the_fields_in_what_they_do_not_set():
    text = PAPER + '\n[robust]\nkind = "bayesian"\nscenarios = [{}, { rho = 0.5, beta = { speed = 2 } }]'
    studies = asked({"curve.beta.top": "4", "tau": "2", "rho": "0.8"}, text).study.studies
    found = [(x.curve.beta[0], x.curve.beta[2], x.tau, x.rho) for x in studies]
    assert np.allclose(found, [(4, 1, 2, 0.8), (4, 2, 2, 0.5)])


@pytest.mark.parametrize(
    ("text", "times"),
    [("0 to 12 weeks", range(13)), ("week 0 to 12 by 4", [0, 4, 8, 12]), ("0, 4, 12 Weeks", [0, 4, 12])],
)
def test_times_may_name_their_unit(text, times):
    study = asked({"times": text}).study
    assert study.times.tolist() == list(times) and study.words.unit == "weeks"


def test_one_period_is_typed_like_a_stretch_of_time():
    assert asked(EVENTS | {"periods": "0 to 12 months", "rho": ""}).study.periods.tolist() == [0, 12]
    assert asked(EVENTS | {"periods": "0 to 12 by 6"}).study.periods.tolist() == [0, 6, 12]


@pytest.fixture(scope="module")
def page():
    return Page()


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"tau": "0,5"}, "tau", "with a point"),
        ({"tau": ""}, "tau", "Fill this in"),
        ({"rho": "nan"}, "rho", "not a number"),
        ({"items": "2"}, "items", "at least 3"),
        ({"items": "1e9"}, "items", "limit of 1,000,000"),
        ({"times": "0 to 100000"}, "times", "limit of 20,000"),
        ({"times": "0, 1,5, 3"}, "times", "may mark decimals"),
        ({"times": "0-6"}, "times", "0 to 12 by 2"),
        ({"times": "0 to 10 by 3"}, "times", "Change the step or the last time"),
        ({"times": "0 days to 6 weeks"}, "times", "in one unit"),
        ({"times": "0 to 6 weeks", "words.time_unit": "days"}, "times", "“The unit of time” set to “weeks”"),
        ({"times": "0, 1"}, "times", "This shape needs at least 3 visits, and there are only 2."),
        ({"curve.kind": "unstructured", "curve.counts": "1, 2"}, "curve.counts", "2 values for 7 times"),
        ({"curve.start": "0"}, "curve.start", "above 0"),
        ({"curve.halfway": "−3"}, "curve.halfway", "-3 is not positive"),
        ({"curve.start": "5", "curve.end": "5"}, "curve.end", "It is the start"),
        ({"curve.kind": "formula", "curve.formula": "open('x')"}, "curve.formula", "not allowed"),
        ({"constraints.max_items": "5"}, "constraints.max_items", "“Most items at a visit”"),
        (
            {"constraints.max_items": "30", "constraints.max_times": "3"},
            "constraints.max_items",
            "visits” = 4",
        ),
        ({"variation.floor": "0.5"}, "variation.floor", "“Half-life of the correlation”"),
        ({"clusters.size": "20"}, "clusters.tau", "Fill this in"),
        ({"follow_up.dropout": "20"}, "follow_up.dropout", "less than 1"),
        (TRIAL | {"arms[2].name": "control"}, "arms[2].name", "Two arms are called"),
        (TRIAL | {"test.power": "80"}, "test.power", "less than 1"),
        (TRIAL | {"test.alternative": "equivalence", "test.margin": "1.2"}, "test.margin", "as in 0.8, 1.25"),
        (TRIAL | {"test.arm": "3"}, "test.arm", "no longer on offer"),
        (
            EVENTS | {"follow_up.accrual": "18", "follow_up.end": "12"},
            "follow_up.end",
            "before recruitment closes",
        ),
        ({"robust.kind": "bayesian", "range:rho": "0.5 to 2"}, "range:rho", "Narrow"),
        ({"kept": "tau = 1"}, "kept", "has a field above"),
        ({"kept": "follow_up = 1"}, "kept", "follow_up: got 1"),
        ({"kept": "[curve"}, "kept", "line 1"),
    ],
)
def test_bad_input_is_explained_beside_its_field(page, changes, field, words):
    page.start("recipe", name="")
    problems = page.change(changes)
    assert list(problems) == [field] and words in problems[field] and "brief" not in page.said


@pytest.mark.parametrize(
    "changes",
    [
        {"constraints.min_items": "30"},
        {"constraints.min_items_if_used": "50"},
        {"constraints.min_items": "30", "constraints.max_times": "4"},
        {"constraints.max_items": "5"},
        {"constraints.max_items": "30", "constraints.max_times": "3"},
        {"constraints.max_times": "2"},
        {"constraints.min_gap": "4"},
        {"constraints.block_size": "50"},
        {"items": "2"},
    ],
)
def test_advice_works_when_it_is_followed(page, changes):
    page.start("recipe", name="")
    (name,) = page.change(changes)
    problem = page.said["problems"][name]
    assert not re.search(r"\b(min|max|block)_[a-z]", problem["text"])
    for remedy in problem["remedies"]:
        page.start("recipe", name="")
        assert page.change(changes | remedy["texts"]) == {}, remedy["label"]


def test_the_example_beside_a_range_is_one_that_works():
    changes = PLATEAU | TRIAL | {"robust.kind": "maximin", "follow_up.dropout": "0.8", "rho": "1"}
    hints = form_of(changes)[0].hints
    examples = {name: re.search("Such as (.*), around", x)[1] for name, x in hints.items() if "range" in name}
    assert {"range:rho", "range:follow_up.dropout", "range:arms[2].ratio"} <= examples.keys()
    for name, example in examples.items():
        assert asked(changes | {name: example}).study.ranges


def test_a_message_keeps_the_users_own_text(page):
    page.start("recipe", name="")
    assert "'max_items=3'" in page.change({"tau": "max_items=3"})["tau"]


@settings(max_examples=60)
@given(st.data())
def test_any_texts_give_a_study_or_an_error(data):
    texts = texts_of(read(data.draw(st.sampled_from([x.text for x in recipes().values()]))))
    scraps = st.sampled_from(
        ["", "0", "-1", "1", "2", "1e308", "1e-320", "0.5 to 2", "1, 2", "t", "x", "50 %", "{"]
    )
    for _ in range(data.draw(st.integers(2, 6))):
        form, found = Form(texts), None
        try:
            found = read_form(form, {})
        except rp.InputError as error:
            place(form, error)
        assert (found is None) == bool(form.errors)
        field = form.fields[data.draw(st.sampled_from(list(form.fields)))]
        typing = st.sampled_from(list(field.choices)) if field.choices else scraps | st.text(max_size=6)
        texts = texts | {field.name: data.draw(typing)}


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_number_is_shown_as_the_text_that_gives_it_back(value):
    assert typed.number(typed.shown(value)) == value
    assert typed.rounded(value) == pytest.approx(value, rel=1e-3)
