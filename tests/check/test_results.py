"""What the checker confirms of the solvers' results, and what bounds its work."""

import itertools
import json
from dataclasses import dataclass, replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.check import effort
from rpgcm_cvx.check.result import examine
from rpgcm_cvx.files.result.confirmation import as_confirmed, confirm
from rpgcm_cvx.files.result.packing import pack
from rpgcm_cvx.files.result.writing import to_document
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.problem.families import TraceCriterion
from tests import oracles
from tests.studies import paper, problem_with_aims, small_problem


@pytest.mark.parametrize(
    "make", [lambda seed: small_problem(seed, True), lambda seed: problem_with_aims(seed, True)]
)
def test_every_kind_of_result_is_saved_verified_and_loaded(tmp_path, make):
    loaded = 0
    for seed in range(12):
        try:
            plan = rp.exact_design(*make(seed))
        except rp.InputError:
            continue
        rp.save(plan, tmp_path / "plan.json")
        again = rp.load(tmp_path / "plan.json")
        assert (again.study, again.criterion, again.parts) == (plan.study, plan.criterion, plan.parts)
        assert to_document(again) == to_document(plan)
        loaded += 1
    assert loaded >= 6


def test_a_matrix_may_be_indefinite_by_round_off_only():
    line = np.linspace(0.2, 1, 7)
    matrix = np.outer(line, line) - 1e-15 * np.eye(7)
    document = to_document(
        rp.optimal_design(paper(variation=rp.Variation(covariance=matrix)), solver="newton")
    )
    assert not examine(document).doubts
    with pytest.raises(rp.ProofError, match="not positive semidefinite"):
        examine(document | {"b": [document["b"][0] * (1 + 1e-9)]})


@pytest.mark.parametrize(("criterion", "retention"), [("D", [1, 1, 0.8, 0.5]), ("A", [0.9] * 4)])
def test_the_saturated_bound_holds_and_is_tight_at_its_point(criterion, retention):
    variation = rp.Variation(half_life=2, slope_sd=0.1)
    study = paper(range(4), items=9, tau=0.2, retention=retention, variation=variation)
    study = replace(study, curve=rp.Unstructured([0, 1, 0.5, 2]))
    plan = rp.exact_design(study, criterion)
    document, best = to_document(plan), float(oracles.log_phi(study, criterion, plan.weights))

    def bound(point, price):
        proof = {
            "splits": [],
            "narrowings": [],
            "leaves": [[0, "inf", pack([*point, 1, price])]],
            "saturated": True,
        }
        return examine(document | {"exact": document["exact"] | {"proof": proof}}).findings["exact"].boxes[0]

    points = [study.u(plan.weights) * factor for factor in (1, 0.3, [1, 2, 0.5, 4])]
    bounds = [bound(point, price) for point, price in itertools.product(points, np.linspace(0, 1, 21))]
    assert best - 1e-12 <= min(bounds) <= best + 0.01


def test_the_saturated_bound_is_refused_for_other_studies():
    document = to_document(rp.exact_design(paper()))
    document["exact"]["proof"]["saturated"] = True
    with pytest.raises(rp.ProofError, match="saturated"):
        examine(document)


def test_a_proof_for_spaced_visits_does_not_hold_without_the_gap():
    document = to_document(rp.exact_design(paper(items=12), "D", rp.Constraints(min_gap=2)))
    assert not examine(document).doubts
    assert examine(document | {"constraints": {}}).doubts
    with pytest.raises(rp.ProofError, match="breaks the constraints"):
        examine(document | {"constraints": {"min_gap": 3.5}})


class Wave(Curve):
    covariates = ("x",)

    def evaluate(self, times, covariates):
        gradient = np.column_stack([np.ones(len(times)), np.sin(times), covariates["x"] * times])
        return gradient @ self.beta, gradient


@dataclass(frozen=True, eq=False)
class Steps(TraceCriterion):
    label, aim = "steps", "the differences of neighbouring parameters"

    def matrix_for(self, study):
        return np.diff(np.eye(len(study.curve.beta)), axis=0)


@pytest.mark.parametrize("criterion", [Steps(), "IMSE", "G", rp.Compound([(Steps(), 0.5), ("D", 0.5)])])
def test_a_users_own_classes_are_confirmed_from_their_numbers(criterion):
    groups = [rp.Group(0.5, {"x": 0}), rp.Group(0.5, {"x": 1})]
    study = rp.Study(Wave([1, 0.5, 0.1]), times=range(4), items=9, tau=0.3, rho=0.5, groups=groups)
    plan = rp.exact_design(study, criterion, rp.Constraints(efficiency=[("D", 0.5)]))
    assert plan.certificate.optimal and as_confirmed(plan) is plan
    mended = as_confirmed(replace(plan, value=2 * plan.value))
    assert mended.value == pytest.approx(plan.value, rel=1e-12) and not confirm(mended).doubts


def endless(times, boxes):
    """A small file whose every box costs a pass over all the times."""
    design = rp.optimal_design(paper(np.linspace(0, 6, times)), solver="newton")
    document = to_document(rp.round_design(design))
    splits = [[2 * k, "blocks", 0, 2, 200, 2 * k + 2, 2 * k + 1] for k in range(boxes)]
    leaves = [[box, "inf", None] for box in (*range(1, 2 * boxes, 2), 2 * boxes)]
    document["exact"]["proof"] = {"splits": splits, "narrowings": [], "leaves": leaves}
    return document


def test_a_long_check_shows_progress(tmp_path):
    (tmp_path / "plan.json").write_text(json.dumps(endless(100, 300)))
    seen = []
    rp.verify(tmp_path / "plan.json", progress=lambda text, share: seen.append((text, share)))
    assert all(text.startswith("Checking the plan's boxes") and 0 <= share <= 1 for text, share in seen)
    assert len({share for _, share in seen}) > 1


def test_too_much_work_is_given_up_and_the_plan_still_opens(tmp_path, monkeypatch):
    (tmp_path / "plan.json").write_text(json.dumps(endless(100, 3000)))
    for limit, least in [(5_000_000, 0.9), (1_000, 0)]:
        monkeypatch.setattr(effort, "MOST_STEPS", limit)
        assert "more than the limit" in repr(rp.verify(tmp_path / "plan.json"))
        with pytest.warns(rp.RpgcmWarning, match="more than the limit"):
            assert least <= rp.load(tmp_path / "plan.json").certificate.efficiency_bound <= least * 1.11
