"""Saving and loading results, and the files of earlier releases."""

import hashlib
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.files.result.file import result_json
from rpgcm_cvx.files.result.format import fingerprint
from rpgcm_cvx.problem.ranges import Ranges
from tests.studies import paper, random_constraints, random_criterion, random_scenarios, random_study

#: Written in format 1. They are never regenerated: every later release must open them.
FORMAT_1 = Path(__file__).parents[2] / "release" / "format_1"
#: Nor are these, the first files of format 2, and wrong answers in format 1.
FORMAT_2, UNCONFIRMED = FORMAT_1.with_name("format_2"), Path(__file__).parent / "unconfirmed"


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32))
def test_what_is_saved_is_loaded_exactly(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    study = random_study(rng, most_times=5, most_items=14, extras=True)
    criterion, constraints = random_criterion(rng, study), random_constraints(rng, study, whole=True)
    study = random_scenarios(rng, study) if seed % 3 == 0 else study
    try:
        plan = rp.exact_design(study, criterion, constraints)
    except rp.InputError:
        assume(False)
    path = tmp_path_factory.getbasetemp() / "saved.json"
    rp.save(plan, path)
    loaded = rp.load(path)
    assert (loaded.study, loaded.criterion, loaded.constraints) == (study, plan.criterion, constraints)
    assert loaded.certificate.sensitivity.tolist() == plan.certificate.sensitivity.tolist()
    assert result_json(loaded) == path.read_text()


def test_a_design_comes_back_as_a_design_that_can_be_rounded(tmp_path):
    design = rp.optimal_design(paper(), solver="newton")
    design = replace(design, notes=("A note.",), certificate=replace(design.certificate, dual_error=1e-7))
    rp.save(design, tmp_path / "design.json")
    loaded = rp.load(tmp_path / "design.json")
    assert isinstance(loaded, rp.Design)
    assert (loaded.notes, loaded.certificate.dual_error) == (("A note.",), 1e-7)
    assert rp.verify(loaded).unchecked == ("approximate.dual_error", "approximate.notes")
    assert rp.round_design(loaded).items.sum() == 120


def test_an_unproven_plan_is_verified_as_unproven():
    plan = rp.exact_design(paper(np.linspace(0, 6, 30)), "D", rp.Constraints(max_times=5), time_limit=0)
    verdict = rp.verify(plan)
    assert verdict.verified and not verdict.result.certificate.optimal
    assert "is not proven optimal" in repr(verdict)


def test_ranges_are_loaded_without_drawing_their_scenarios_again(monkeypatch):
    for routine in ("weighted", "spanning"):
        monkeypatch.delattr(Ranges, routine)
    plan = rp.load(FORMAT_1 / "two_arms_bayesian.json")
    assert plan.study.ranges.priors == {"speed": rp.Between(0.3, 2)}
    assert len(plan.study.studies) == 9
    assert plan.worst_case.values == {"speed": 0.3}


def holds_all_of(old, new):
    """Whether ``new`` has every entry of ``old``, with numbers equal up to round-off."""
    if isinstance(old, dict):
        return all(holds_all_of(entry, new[key]) for key, entry in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(holds_all_of, old, new))
    return new == (pytest.approx(old, rel=1e-9, abs=1e-12) if isinstance(old, float) else old)


@pytest.mark.parametrize(
    "name",
    [
        "seven_visits",
        "limited_visits",
        "two_arms_bayesian",
        "mixed_maximin",
        "singular",
        "design_only",
        "empty_boxes",
    ],
)
def test_format_1_opens_whole(name):
    stored = json.loads((FORMAT_1 / f"{name}.json").read_text())
    loaded = rp.load(FORMAT_1 / f"{name}.json")
    assert loaded.certificate.optimal
    del stored["versions"], stored["format"]
    assert holds_all_of(stored, json.loads(result_json(loaded)))


@pytest.mark.parametrize("path", sorted(FORMAT_2.glob("*.json")), ids=lambda path: path.stem)
def test_format_2_opens_whole(path):
    stored = json.loads(path.read_text())
    del stored["versions"], stored["format"]
    assert holds_all_of(stored, json.loads(result_json(rp.load(path))))


@pytest.mark.parametrize(
    ("name", "efficiency"), [("huge_means", 0.895), ("no_baseline", 0.946), ("narrow_boost", 0)]
)
def test_a_false_proof_of_the_first_release_opens_with_the_bound_that_holds(tmp_path, name, efficiency):
    assert not rp.verify(UNCONFIRMED / f"{name}.json")
    with pytest.warns(rp.RpgcmWarning, match="Solve the study again"):
        plan = rp.load(UNCONFIRMED / f"{name}.json")
    assert not plan.certificate.optimal
    assert plan.certificate.efficiency_bound == pytest.approx(efficiency, abs=1e-3)
    assert np.isfinite(plan.value) == bool(efficiency)
    rp.save(plan, tmp_path / "again.json")
    assert rp.load(tmp_path / "again.json").value == plan.value


@pytest.mark.parametrize(
    ("source", "key", "change"),
    [
        (FORMAT_1 / "seven_visits.json", "value", -10.0),
        (FORMAT_1 / "seven_visits.json", "items", [50, 28, 11, 5, 7, 9, 10]),
        (FORMAT_1 / "singular.json", "inestimable", []),
        (FORMAT_2 / "wide_tolerance.json", "efficiency_bound", 1.0),
    ],
)
def test_an_altered_file_does_not_open(tmp_path, source, key, change):
    document = json.loads(source.read_text())
    document["exact"][key] = change
    (tmp_path / "result.json").write_text(json.dumps(document))
    with pytest.raises(rp.ProofError, match=f"exact\\.{key.replace('items', 'value')}"):
        rp.load(tmp_path / "result.json")


@pytest.mark.parametrize(
    "solve",
    [
        lambda: rp.exact_design(paper(), "IMSE", rp.Constraints(max_times=4)),
        lambda: rp.exact_design(paper(), tolerance=0.01),
        lambda: rp.exact_design(paper(), "D", rp.Constraints(max_items=[60, 0, 60, 60, 60, 60, 60])),
        lambda: rp.as_design(paper(), [1 / 7] * 7),
    ],
)
def test_the_newest_format_is_written(solve):
    result = solve()
    assert json.loads(result_json(result))["format"] == 3 and rp.verify(result)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_another_program_has_rewritten_is_the_same(tmp_path, encoding):
    source = FORMAT_1 / "two_arms_bayesian.json"
    rewritten = json.loads(source.read_text(), parse_int=float) | {"comment": "for the grant"}
    (tmp_path / "result.json").write_text(json.dumps(rewritten, sort_keys=True), encoding, newline="\r\n")
    verdict = rp.verify(tmp_path / "result.json")
    assert verdict.result.study == rp.load(source).study
    assert "comment" in verdict.unchecked


def test_the_fingerprint_is_the_one_that_the_manual_defines():
    text = b'{"constraints":{},"criterion":{"kind":"D"},"study":{"items":12.0,"times":[0.0,0.5]}}'
    tables = {"study": {"times": [0, 0.5], "items": 12}, "criterion": {"kind": "D"}, "constraints": {}}
    assert fingerprint(tables) == hashlib.sha256(text).hexdigest()


def test_verify_imports_no_solver():
    script = """
import sys
from rpgcm_cvx.cli import main
assert all(main(["verify", path]) == 0 for path in sys.argv[1:])
solvers = ("cvxpy", "clarabel", "scs", "highspy", "scipy.optimize")
ours = tuple(f"rpgcm_cvx.{name}" for name in ("solve", "cvx"))
sys.exit([name for name in sys.modules if name.startswith(solvers + ours)] or 0)
"""
    command = [sys.executable, "-c", script, *map(str, FORMAT_1.glob("*.json"))]
    done = subprocess.run(command, capture_output=True, text=True, cwd=FORMAT_1.parents[2])
    assert (done.returncode, done.stderr, done.stdout.count("Verified.")) == (0, "", 7)


def test_only_results_can_be_saved(tmp_path):
    with pytest.raises(rp.InputError, match="Give a Design, a Plan"):
        rp.save(tmp_path / "result.json", rp.load(FORMAT_1 / "seven_visits.json"))
