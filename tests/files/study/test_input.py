"""Study files as people save and type them, wrong ones, and huge ones."""

import copy
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.files.study.reading import from_tables
from rpgcm_cvx.files.study.syntax import parse_toml
from rpgcm_cvx.spec import limits
from tests.files.cases import CURVE, PAPER, ROOT, SCRAPS, TOP, VALUES, places, read
from tests.studies import paper

ROBUST = PAPER + '[robust]\nkind = "maximin"\n'
TIMES = "[0, 1, 2, 3, 4, 5, 6]"
SAMPLES = [path.read_text() for path in sorted((ROOT / "examples").glob("*.toml"))] + [
    ROBUST + 'scenarios = [{ rho = 0.5 }, { curve = { kind = "polynomial", beta = [1] }, retention = [] }]',
    PAPER + '[criterion]\nkind = "L"\nmatrix = [[0, 1, 0]]',
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, ending):
    text = f'{PAPER}[[groups]]\nshare = 1\nname = "Übung"\n'.replace("\n", ending)
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    assert rp.read_study(tmp_path / "study.toml").study == paper(groups=[rp.Group(1, name="Übung")])


def test_a_windows_code_page_is_read_with_a_warning(tmp_path):
    (tmp_path / "study.toml").write_bytes(f"# Gedächtnis\n{PAPER}".encode("cp1252"))
    with pytest.warns(rp.RpgcmWarning, match="cp1252"):
        assert rp.read_study(tmp_path / "study.toml").study == paper()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"saturation"', "“saturation”"),
        ('"saturation"', "„saturation“"),
        ('"saturation"', "‘saturation’"),
        ('"saturation"', '" SATURATION "'),
        (" = ", "\xa0=\u200b "),
        ("0.9", ".9"),
        ("1.0", "1."),
        ("120", "120.0"),
        ("[0,", "[−0,"),
        (", ", ","),
        ("tau", "Tau"),
        ("[curve]", "[Curve]  # it's 0,5 or \"so"),
        (PAPER, f"```toml\n{PAPER}```\n"),
    ],
)
def test_typing_that_has_one_meaning(old, new):
    assert read(PAPER.replace(old, new)).study == paper()


def test_a_dash_in_a_formula_is_a_minus():
    text = f'{TOP}curve = {{ kind = "formula", formula = "a – t", beta = {{ a = 1 }} }}'
    assert read(text).study.curve == rp.Formula("a - t", {"a": 1})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.9", "0,9", "line 4.*decimals with a point"),
        ("[3, 2, 1]", "[3, 0,5]", "line 7, 0,5 could be one number or two"),
        ("0.9", "90 %", "line 4.*0.8 for 80 %"),
        ("0.9", "NA", "line 4.*finite number"),
        ("rho =", "rho:", "line 4.*in place of the colon"),
        ("rho", "ρ", "line 4.*Spell Greek letters out"),
        ('"', "", "line 6.*text in quotes"),
        (", ", " ", "line 1.*commas between"),
        (", ", "; ", "line 1.*commas between"),
        (TIMES, "0, 1, 2", r"line 1.*list in \[ \]"),
        (TIMES, "0:6", "line 1.*from = 0"),
        ("tau = 1.0", "tau = 1\ntau = 2", "line 4.*each key"),
        (PAPER, "# nothing\n", "empty"),
        (PAPER, '{"format": 1}', "not TOML"),
    ],
)
def test_typing_that_is_explained(old, new, words):
    with pytest.raises(rp.InputError, match=f"study file: .*{words}"):
        read(PAPER.replace(old, new))


@pytest.mark.parametrize(
    ("text", "field", "words"),
    [
        (PAPER.replace("rho", "roh"), "roh", "Did you mean 'rho'"),
        (PAPER.replace("beta", "betas"), "curve.betas", "Did you mean 'beta'"),
        (PAPER.replace("saturation", "saturaton"), "curve.kind", "Did you mean 'saturation'"),
        ("Tau = 2\n" + PAPER, "tau", "twice"),
        (TOP, "curve", "missing"),
        (CURVE + TOP, "curve.times", "top of the file"),
        (PAPER + "[constraints]\neasiness = 2", "constraints.easiness", "top of the file"),
        ("min_items = 2\n" + PAPER, "min_items", r"under the heading \[constraints\]"),
        (PAPER.replace("0.9", "nan"), "rho", "finite"),
        (PAPER.replace("0.9", "1.1"), "rho", "between 0 and 1"),
        (PAPER.replace("0.9", '"0.9"'), "rho", "without quotes"),
        (PAPER.replace("1.0", "-1"), "tau", "out of range"),
        (PAPER.replace("120", "12.5"), "items", "whole"),
        (PAPER.replace("2, 1]", "2, true]"), "curve.beta[3]", "number"),
        (PAPER.replace("2, 1]", "2]"), "curve.beta", "Give 3"),
        (PAPER.replace("[3,", "[3000,"), "curve", "overflows"),
        (PAPER.replace("saturation", "unstructured"), "curve.beta", "3 values for 7 times"),
        (PAPER.replace("5, 6]", "5, 5]"), "times", "repeated"),
        (PAPER.replace(TIMES, "[2024-01-01]"), "times[1]", "date"),
        (PAPER.replace(TIMES, "{ from = 0, to = 1, step = 0.3 }"), "times.step", "do not lead"),
        (PAPER.replace(TIMES, "{ from = 0, to = 1 }"), "times", "count or a step"),
        (PAPER.replace(TIMES, "{ from = 1, to = 1, count = 3 }"), "times.to", "not after"),
        (TOP + 'curve = { kind = "formula", formula = "a*x", beta = { a = 1 } }', "curve.formula", "'x'"),
        (TOP + 'curve = { kind = "formula", formula = "a*t", beta = [1] }', "curve.beta", "by name"),
        (PAPER + '[criterion]\nkind = "c"\nvector = [1, 0]', "criterion.vector", "length 2"),
        (PAPER + '[criterion]\nkind = "D"\nvector = [1, 0, 0]', "criterion.vector", "depend on the kind"),
        (PAPER + "[criterion]\nvector = [1, 0, 0]", "criterion.kind", "missing"),
        (PAPER + "[constraints]\nmin_items = [1, 2]", "constraints.min_items", "2 values for 7"),
        (PAPER + "[constraints]\nmin_items = 20", "constraints", "adds up to 140"),
        (PAPER + "[constraints.linear]\nbound = 1", "constraints.linear", "two brackets"),
        (
            PAPER + '[[constraints.linear]]\ncoefficients = [1]\nrelation = "<="\nbound = 1',
            "constraints.linear[1].coefficients",
            "1 values for 7",
        ),
        (PAPER + "[[groups]]\nshare = 0.5\n[[groups]]\nshare = -2", "groups[2].share", "out of range"),
        (PAPER + "[[groups]]\nshare = 0.5", "groups.share", "sum to 0.5"),
        (ROBUST, "robust.scenarios", "missing"),
        (ROBUST + "speed = [1, 2]", "robust.speed", r"under \[robust.ranges\]"),
        (ROBUST + "scenarios = [{}, { rho = 2 }]", "robust.scenarios[2].rho", "out of range"),
        (ROBUST + "scenarios = [{ items = 2 }]", "robust.scenarios[1].items", "share this"),
        (ROBUST + "scenarios = [3]", "robust.scenarios[1]", "table"),
        (ROBUST + "scenarios = [{}]\nprobabilities = [1]", "robust.probabilities", "bayesian"),
        (ROBUST + "scenarios = [{}]\nseed = 1", "robust.seed", "ranges only"),
        (ROBUST + "scenarios = [{}]\nranges = { speed = [1, 2] }", "robust.ranges", "either"),
        (ROBUST + "ranges = { sped = [1, 2] }", "robust.ranges", "Did you mean 'speed'"),
        (ROBUST + "ranges = { speed = [1, 2, 3] }", "robust.ranges.speed", r"\[low, high\]"),
        (ROBUST + "ranges = { speed = { mean = 1, sd = 0 } }", "robust.ranges.speed.sd", "positive"),
    ],
)
def test_an_error_gives_the_full_path(text, field, words):
    with pytest.raises(rp.InputError, match=words) as caught:
        read(text)
    assert caught.value.field == field


HUGE = {
    "times": PAPER.replace(TIMES, "{ from = 0, to = 1, count = 1_000_000_000 }"),
    "steps": PAPER.replace(TIMES, "{ from = 0, to = 1, step = 1e-300 }"),
    "grid": ROBUST + "points = 1000\nranges = { top = [1, 2], gain = [1, 2], speed = [1, 2] }",
    "sobol": ROBUST + 'method = "sobol"\npoints = 1e9\nranges = { top = [1, 2] }',
    "product": ROBUST.replace(TIMES, "{ from = 0, to = 1, count = 5000 }") + f"scenarios = [{'{},' * 5000}]",
    "values": f"times = [{'1,' * limits.STUDY_VALUES}1, 1]",
    "keys": "x = {" + "a.b.c.d.e.f = 1," * (limits.STUDY_KEYS // 5),
    "lists": "a = " + "[" * 100_000,
    "tables": "a = " + "{b = " * 100_000,
    "dots": "a" + ".a" * 100_000 + " = 1",
    "digits": "a = " + "1" * 100_000,
}


@pytest.mark.parametrize("name", HUGE)
def test_what_would_exhaust_the_machine_is_refused(name):
    with pytest.raises(rp.InputError, match=r"limit|nested|characters long"):
        read(HUGE[name])


def test_a_file_past_the_size_limit_is_not_read(tmp_path):
    with open(tmp_path / "study.toml", "wb") as file:
        file.truncate(limits.STUDY_BYTES + 1)
    with pytest.raises(rp.InputError, match="larger than the limit"):
        rp.read_study(tmp_path / "study.toml")


def gives_a_study_or_our_error(reading):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rp.RpgcmWarning)
            return isinstance(reading().study, rp.Study | rp.Bayesian | rp.Maximin)
    except rp.InputError as error:
        return bool(error.field and error.problem)


@settings(max_examples=250, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(SAMPLES), st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), SCRAPS), max_size=3))
def test_any_bytes_give_a_study_or_our_error(tmp_path_factory, sample, edits):
    content, path = sample.encode(), tmp_path_factory.getbasetemp() / "fuzzed.toml"
    for share, length, scrap in edits:
        place = int(share * len(content))
        content = content[:place] + scrap + content[place + length :]
    path.write_bytes(content)
    assert gives_a_study_or_our_error(lambda: rp.read_study(path))


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(st.sampled_from([parse_toml(sample) for sample in SAMPLES]), st.data())
def test_any_values_give_a_study_or_our_error(sample, data):
    tables = copy.deepcopy(sample)
    holder, key = data.draw(st.sampled_from(list(places(tables))))
    holder[key] = data.draw(VALUES)
    assert gives_a_study_or_our_error(lambda: from_tables(tables))
