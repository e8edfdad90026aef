"""Reading and writing study files: every key, and round trips."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.files.study.file import study_text
from rpgcm_cvx.files.study.kinds import CRITERIA, CURVES
from rpgcm_cvx.files.study.reading import from_tables
from rpgcm_cvx.files.study.syntax import parse_toml
from rpgcm_cvx.problem.criteria import A, D, E, as_criterion
from tests.files.cases import CURVE, PAPER, ROOT, TOP, read
from tests.studies import paper, random_constraints, random_criterion, random_scenarios, random_study

LINE = rp.Formula("a + b*t", {"a": 1, "b": 0.2})


def test_the_result_unpacks_into_a_solver():
    asked = rp.read_study(ROOT / "examples" / "seven_visits.toml")
    assert (asked.study, asked.criterion, asked.constraints) == (paper(), D(), rp.Constraints())
    assert rp.exact_design(*asked).items.tolist() == [55, 23, 11, 5, 7, 9, 10]


@pytest.mark.parametrize(
    ("keys", "curve"),
    [
        ('kind = "polynomial", beta = [1, 0.1]', rp.Polynomial([1, 0.1])),
        ('kind = "polynomial", beta = { slope = 0.1, intercept = 1 }', rp.Polynomial([1, 0.1])),
        ('kind = "Saturation", beta = { speed = 1, top = 3, gain = 2 }', rp.Saturation([3, 2, 1])),
        ('kind = "unstructured", beta = [0, 1, 2, 3, 4, 5, 6]', rp.Unstructured(range(7))),
        ('kind = "formula", formula = "a + b*t", beta = { a = 1, b = 0.2 }', LINE),
        ('kind = "formula", expression = "a + b*t", beta = { a = 1, b = 0.2 }', LINE),
        ('kind = "formula", formula = "a + b*t", beta = [1, 0.2], parameters = ["a", "b"]', LINE),
        ('kind = "formula", formula = "a + b*t", beta = { b = 0.2, a = 1 }, parameters = ["a", "b"]', LINE),
        (f'kind = "tabulated", eta = {[0] * 7}, gradient = {[[1]] * 7}', rp.Tabulated([0] * 7, [[1]] * 7)),
    ],
)
def test_curves(keys, curve):
    assert read(f"{TOP}curve = {{ {keys} }}").study.curve == curve


@pytest.mark.parametrize(
    ("value", "criterion"),
    [
        ("{}", D()),
        ('"A"', A()),
        ('{ kind = "e" }', E()),
        ('{ kind = "c", vector = [0, 0, 1] }', rp.Contrast([0, 0, 1])),
        ('{ kind = "contrast", vector = [0, 0, 1] }', rp.Contrast([0, 0, 1])),
        ('{ kind = "L", matrix = [[0, 1, 0], [0, 0, 1]] }', rp.Linear([[0, 1, 0], [0, 0, 1]])),
        ('{ kind = "IMSE" }', rp.IMSE()),
        ('{ kind = "IMSE", scale = "Mean", interval = [1, 4] }', rp.IMSE("mean", (1, 4))),
        ('{ kind = "Ds", parameters = ["gain", 2] }', rp.Ds(["gain", 2])),
        ('{ kind = "Ds", parameters = "speed" }', rp.Ds(["speed"])),
    ],
)
def test_criteria(value, criterion):
    assert read(f"criterion = {value}\n{PAPER}").criterion == criterion


def test_constraints():
    text = f"""{PAPER}[constraints]
        min_items = 2
        max-items = {[40] * 7}
        block_size = 2
        min_items_if_used = 4
        max_times = 7
        [[constraints.linear]]
        coefficients = {[1, 2] * 3 + [1]}
        relation = "<="
        bound = 150
        name = "minutes"
    """
    minutes = rp.LinearConstraint([1, 2] * 3 + [1], "<=", 150, "minutes")
    assert read(text).constraints == rp.Constraints(2, [40] * 7, [minutes], 2, 4, 7)


def test_equally_spaced_times_are_the_numbers_one_would_type():
    for spacing in ("step = 0.1", "count = 8"):
        text = PAPER.replace("[0, 1, 2, 3, 4, 5, 6]", f"{{ from = 0, to = 0.7, {spacing} }}")
        assert read(text).study.times.tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]


def test_scenarios_change_only_what_they_name():
    staying = [1, 1, 0.9, 0.9, 0.8, 0.8, 0.7]
    text = f"""retention = {staying}\n{PAPER}[robust]
        kind = "bayesian"
        probabilities = [0.4, 0.3, 0.2, 0.1]
        scenarios = [
            {{ beta = [3, 2, 0.5] }},
            {{ beta = {{ gain = 1 }}, rho = 0.7, tau = 0 }},
            {{ retention = [], easiness = 2 }},
            {{ curve = {{ kind = "polynomial", beta = [1, 0.1] }} }},
        ]
    """
    studies = [
        paper(beta=(3, 2, 0.5), retention=staying),
        paper(beta=(3, 1, 1), rho=0.7, tau=0, retention=staying),
        paper(easiness=2),
        replace(paper(retention=staying), curve=rp.Polynomial([1, 0.1])),
    ]
    assert read(text).study == rp.Bayesian(studies, [0.4, 0.3, 0.2, 0.1])


@pytest.mark.parametrize("made", [rp.Bayesian, rp.Maximin])
def test_ranges(made):
    text = f"""{PAPER}[robust]
        kind = "{made.__name__}"
        points = 2
        [robust.ranges]
        speed = [0.3, 2]
        gain = {{ mean = 2, sd = 0.2 }}
        tau = {{ median = 1, log_sd = 0.3 }}
    """
    ranges = {"speed": (0.3, 2), "gain": rp.Normal(2, 0.2), "tau": rp.LogNormal(1, 0.3)}
    study = made.over(paper(), ranges, points=2)
    assert read(text).study == study
    assert read(study_text(study)).study == study
    assert "scenarios" not in study_text(study)


def test_a_covariate_that_no_formula_uses_is_pointed_out(tmp_path):
    (tmp_path / "study.toml").write_text(f"{PAPER}[[groups]]\nshare = 1\n[groups.covariates]\neasiness = 2")
    with pytest.warns(rp.RpgcmWarning, match="no formula uses 'easiness'"):
        assert rp.read_study(tmp_path / "study.toml").study.easiness == 1


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32))
def test_what_is_written_is_read_back_exactly(seed):
    rng = np.random.default_rng(seed)
    study = random_study(rng, most_times=12, extras=True)
    criterion, constraints = random_criterion(rng, study), random_constraints(rng, study, whole=True)
    study = random_scenarios(rng, study) if seed % 2 else study
    assert read(study_text(study, criterion, constraints)) == (study, as_criterion(criterion), constraints)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.text(max_size=20) | st.sampled_from(["[0,5, 1]", "“a” # .5", '"""', "```", "[\n  1,\n]"]))
def test_names_and_comments_stay_text(name):
    study = paper(groups=[rp.Group(1, name=name)])
    constraints = rp.Constraints(linear=[([1] * 7, "<=", 200, name)])
    assert read(study_text(study, "D", constraints, comment=name)) == (study, D(), constraints)


def test_scenarios_of_different_kinds_are_read_back(tmp_path):
    arms = [rp.Group(0.5, {"x": 0}), rp.Group(0.5, {"x": 1}, "treated")]
    shifted = rp.Tabulated(np.zeros(7), np.vander(np.arange(7.0), 2)).with_beta([0.1, 1])
    first = replace(
        paper(retention=[1] + [0.5] * 6), curve=rp.Formula("a + b*x", {"b": 1, "a": 2}), groups=arms
    )
    study = rp.Maximin([first, paper(), replace(paper(), curve=shifted), replace(paper(), curve=LINE)])
    rp.write_study(tmp_path / "study.toml", study)
    assert rp.read_study(tmp_path / "study.toml").study == study


def test_a_class_of_the_users_own_is_not_written_as_its_parent():
    class Shifted(rp.Polynomial):
        pass

    with pytest.raises(rp.InputError, match="curve: a file cannot hold your own class Shifted"):
        study_text(replace(paper(), curve=Shifted([1])))


def test_the_manual_shows_valid_files_and_every_kind():
    """A block without times shows keys that replace those of the first block."""
    page = (ROOT / "docs" / "study-file.md").read_text(encoding="utf-8")
    first, *others = (parse_toml(block) for block in re.findall(r"```toml\n(.*?)```", page, re.DOTALL))
    assert from_tables(first).study == paper()
    assert len(others) >= 5
    for block in others:
        asked = from_tables(first | block)
        assert asked != from_tables(first) or asked.test or asked.whole
    assert all(f'`"{kind}"`' in page for kind in (*CURVES, *CRITERIA))


def test_limits_need_not_fit_a_total_that_is_chosen():
    text = f"{TOP}costs = {{ person = 1 }}\nconstraints = {{ max_items = 3 }}\n{CURVE}"
    assert read(text).constraints.max_items == 3
    with pytest.raises(rp.InfeasibleError, match="max_items adds up"):
        read(f"{text}[choose]\ntotal = false")
