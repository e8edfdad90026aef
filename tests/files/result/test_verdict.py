"""Altered results are not verified, and damaged ones get a clear error."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.files.result import verdict as verdicts
from rpgcm_cvx.files.result.format import fingerprint
from rpgcm_cvx.files.result.packing import pack, unpack
from rpgcm_cvx.spec import limits
from tests.files.cases import ROOT, SCRAPS, VALUES, places

FORMAT_1, FORMAT_2 = (ROOT / "tests" / "release" / f"format_{number}" for number in (1, 2))
PATHS = {path.stem: path for folder in (FORMAT_1, FORMAT_2) for path in folder.glob("*.json")}
NAMES = sorted(PATHS)


def check(document):
    return verdicts.check(document).verification


def document(name):
    return json.loads(PATHS[name].read_text())


def altered(name, path, change):
    """A file with one entry changed by someone who also knows how to mend the fingerprint."""
    holder = whole = document(name)
    *parents, key = (int(part) if part.isdigit() else part for part in path.split("."))
    for part in parents:
        holder = holder[part]
    holder[key] = change(holder[key]) if callable(change) else change
    return whole | {"fingerprint": fingerprint(whole)}


def moved(amount):
    return lambda values: [values[0] - amount, values[1] + amount, *values[2:]]


def bent(packed):
    values = unpack(packed)
    values[0] *= 1.01
    return pack(values)


@pytest.mark.parametrize(
    ("name", "path", "change", "words"),
    [
        ("seven_visits", "approximate.weights", moved(1e-3), "approximate.value"),
        ("seven_visits", "approximate.weights", moved(1e-6), "approximate.sensitivity"),
        ("seven_visits", "approximate.weights", moved(0.5), "at least 0"),
        ("seven_visits", "approximate.weights", lambda w: [1.001 * x for x in w], "break the total"),
        ("seven_visits", "approximate.weights", lambda w: w[1:], "6 numbers"),
        ("seven_visits", "approximate.value", lambda x: x + 1e-8, "approximate.value"),
        ("seven_visits", "approximate.value", None, "approximate.value"),
        ("seven_visits", "approximate.efficiency_bound", 0.9999, "approximate.efficiency_bound"),
        ("seven_visits", "approximate.efficiency_bound", 1 + 1e-12, "approximate.efficiency_bound"),
        ("seven_visits", "approximate.optimal", False, "approximate.optimal"),
        ("seven_visits", "approximate.tolerance", 0.1, "approximate.tolerance"),
        ("seven_visits", "approximate.threshold.0", 0.2, "approximate.threshold"),
        ("seven_visits", "approximate.witness", bent, "approximate.efficiency_bound"),
        (
            "seven_visits",
            "approximate.witness",
            lambda x: pack(np.r_[np.nan, unpack(x)[1:]]),
            "efficiency_bound",
        ),
        ("seven_visits", "approximate.witness", lambda x: pack(unpack(x) * 1.2), "other probabilities"),
        ("seven_visits", "approximate.witness", lambda x: pack(unpack(x)[:3]), "too short"),
        ("seven_visits", "approximate.anchor", pack(np.ones(2)), "does not fit"),
        ("seven_visits", "exact.items", moved(1), "exact.value"),
        ("seven_visits", "exact.items", moved(0.5), "whole number"),
        ("seven_visits", "exact.items.0", 56, "add up"),
        ("seven_visits", "exact.value", lambda x: x + 1e-8, "exact.value"),
        ("seven_visits", "study.tau", 1.01, "approximate.value"),
        ("seven_visits", "study.curve.beta.1", 0, "no solution"),
        ("seven_visits", "criterion.kind", "A", "approximate.value"),
        ("seven_visits", "constraints", {"max_items": 50}, "break max_items at time 0"),
        ("seven_visits", "constraints", {"max_items": 5}, "no solution"),
        ("seven_visits", "constraints", {"max_times": 6}, "breaks the constraints"),
        ("limited_visits", "constraints.linear.0.bound", 200, "approximate.efficiency_bound"),
        ("limited_visits", "constraints.linear", [], "does not fit"),
        ("limited_visits", "constraints.max_times", 6, "box"),
        ("limited_visits", "approximate.binding", [], "approximate.binding"),
        ("limited_visits", "approximate.binding.0.gain", lambda x: 2 * x, "approximate.binding"),
        ("limited_visits", "exact.proof.leaves", lambda rows: rows[1:], "does not cover"),
        ("limited_visits", "exact.proof.splits", lambda rows: rows[:-1], "does not cover"),
        ("limited_visits", "exact.proof.leaves.0.1", lambda x: float(x) - 1e-6, "bound stated"),
        ("limited_visits", "exact.proof.leaves.0.1", "-inf", "bound stated"),
        ("limited_visits", "exact.proof.leaves.0.2", bent, "bound stated"),
        ("empty_boxes", "constraints.linear.0.relation", "<=", "box"),
        ("singular", "exact.inestimable", [], "exact.inestimable"),
        ("two_arms_bayesian", "robust.probabilities", moved(0.01), "other probabilities"),
        ("two_arms_bayesian", "robust.scenarios.0.beta.0", 1, "approximate.value"),
        ("mixed_maximin", "approximate.references", [], "optima of single scenarios"),
        ("mixed_maximin", "approximate.references.0.weights", bent, "scenario 1's own optimum"),
        ("mixed_maximin", "approximate.references.0.witness", bent, "approximate.efficiency_bound"),
        ("mixed_maximin", "approximate.least_favourable", moved(0.01), "least_favourable"),
        ("seven_visits", "exact.tolerance", 0.01, "exact.tolerance"),
        ("fading_trial", "study.variation.half_life", 2.1, "approximate.value"),
        ("fading_trial", "study.clusters.size", 9, "approximate.value"),
        ("fading_trial", "basis.0", bent, "approximate.efficiency_bound"),
        ("fading_trial", "basis", [], "basis does not fit"),
        ("fading_trial", "constraints.min_gap", 0.5, "box"),
        ("compound_with_floor", "constraints.efficiency.0.at_least", 0.99, "fall short of a floor"),
        ("compound_with_floor", "approximate.references.0.references", [], "optima of single aims"),
        ("saturated", "exact.proof.saturated", False, "witness"),
    ],
)
def test_the_mathematics_alone_finds_an_alteration(name, path, change, words):
    verdict = check(altered(name, path, change))
    assert not verdict and verdict.result is None
    assert words in " ".join(verdict.reasons)
    assert "fingerprint" not in repr(verdict)


def test_a_worse_plan_with_its_true_value_is_not_optimal():
    forged = altered("seven_visits", "exact.items", moved(1))
    plan = rp.load(FORMAT_1 / "seven_visits.json")
    information = plan.study.information(np.array(forged["exact"]["items"]) / 120)
    forged["exact"]["value"] = float(np.linalg.slogdet(information)[1])
    assert [reason.split()[0] for reason in check(forged).reasons] == [
        "exact.efficiency_bound",
        "exact.optimal",
    ]


def test_the_fingerprint_finds_an_edit_that_changes_no_number(tmp_path):
    harmless = altered("design_only", "constraints", lambda limits: limits | {"max_times": 7})
    assert check(harmless)
    harmless["fingerprint"] = document("design_only")["fingerprint"]
    (tmp_path / "result.json").write_text(json.dumps(harmless))
    assert not rp.verify(tmp_path / "result.json")
    with pytest.raises(rp.ProofError, match="fingerprint does not match"):
        rp.load(tmp_path / "result.json")


def test_round_off_is_allowed():
    assert check(altered("seven_visits", "approximate.value", lambda x: x * (1 + 1e-14)))


DAMAGE = {
    "is empty": lambda text: " ",
    "does not start with": lambda text: "times = [0, 1]",
    "not valid JSON": lambda text: text[:-100],
    "no 'format'": lambda text: "{}",
    "format 4 is newer.*Upgrade": lambda text: '{"format": 4}',
    "its format is True": lambda text: text.replace('"format": 1', '"format": true'),
    "NaN is not a number": lambda text: text.replace('"tau": 1', '"tau": NaN'),
    "tau: got inf": lambda text: text.replace('"tau": 1', '"tau": 1e999'),
    "'tau' is given twice": lambda text: text.replace('"tau": 1', '"tau": 2, "tau": 1'),
    "belongs beside it": lambda text: text.replace('"tau": 1', '"tau": 1, "criterion": "A"'),
    "approximate.weights: it is missing": lambda text: text.replace('"weights"', '"shares"'),
    "approximate.optimal: got 1": lambda text: text.replace("true", "1"),
    "not Base64": lambda text: text.replace('"witness": "', '"witness": "?'),
    "nested too deeply": lambda text: '{"a": ' + "[" * 200_000,
    "thousands of digits": lambda text: '{"a": ' + "1" * 10_000,
    "entries are more than the limit": lambda text: '{"a": [' + "{}," * (limits.RESULT_ENTRIES // 4),
}


@pytest.mark.parametrize("words", DAMAGE)
def test_a_damaged_file_gets_an_error(tmp_path, words):
    (tmp_path / "result.json").write_text(DAMAGE[words]((FORMAT_1 / "seven_visits.json").read_text()))
    with pytest.raises(rp.InputError, match=f"result file: .*{words}"):
        rp.verify(tmp_path / "result.json")


def is_sound(checking, name):
    """Whatever is still verified must report what the original does."""
    try:
        verdict = checking()
    except rp.InputError as error:
        return error.field == "result file"
    if not verdict:
        return bool(verdict.reasons)
    part = next(part for part in ("assignment", "exact", "approximate") if document(name).get(part))
    return verdict.result.value == pytest.approx(document(name)[part]["value"], rel=1e-9)


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(NAMES), st.data())
def test_any_values_give_a_verdict_or_our_error(name, data):
    whole = document(name)
    holder, key = data.draw(st.sampled_from(list(places(whole))))
    packed = st.lists(st.floats(), max_size=40).map(lambda values: pack(np.array(values)))
    holder[key] = data.draw(VALUES | st.none() | packed)
    assert is_sound(lambda: check(whole), name)


@pytest.mark.filterwarnings("ignore::rpgcm_cvx.spec.errors.RpgcmWarning")
@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(NAMES), st.floats(0, 1), SCRAPS)
def test_any_bytes_give_a_verdict_or_our_error(tmp_path_factory, name, share, scrap):
    content, path = PATHS[name].read_bytes(), tmp_path_factory.getbasetemp() / "fuzzed.json"
    place = int(share * len(content))
    path.write_bytes(content[:place] + scrap + content[place + len(scrap) :])
    assert is_sound(lambda: rp.verify(path), name)
