"""No tampering with a proof gets a worse result verified."""

import json
from pathlib import Path

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.check.result import examine
from rpgcm_cvx.cli import main
from rpgcm_cvx.files.result.packing import pack, unpack
from rpgcm_cvx.files.result.writing import to_document
from tests import oracles
from tests.check.forgery import attempt, victims
from tests.studies import paper

DAMAGED = Path(__file__).parent / "damaged"


@pytest.mark.parametrize(
    ("name", "efficiency"),
    [("underflow", 0.49), ("maximin_probability_overflow", 0.31), ("dropout_cancellation", 0.59)],
)
def test_witnesses_that_fool_double_precision_are_refused(capsys, name, efficiency):
    path = DAMAGED / f"{name}.json"
    assert main(["verify", str(path)]) == 1
    assert "exact.optimal is true in the file" in capsys.readouterr().out
    with pytest.warns(rp.RpgcmWarning, match="the bound that holds"):
        plan = rp.load(path)
    assert not plan.certificate.optimal
    assert plan.certificate.efficiency_bound == pytest.approx(efficiency, abs=0.005)
    assert plan.items.tolist() == json.loads(path.read_text())["exact"]["items"]
    assert rp.verify(plan)


def test_the_results_that_are_forged_are_confirmed_as_they_stand():
    for plan, document, worse in victims():
        assert plan.certificate.optimal and worse and not examine(document).doubts


def test_forgeries_are_granted_no_more_than_their_true_efficiency():
    shares = [attempt(seed) for seed in range(400)]
    # Were the forgeries refused for their form alone, they would test nothing.
    assert sum(share > 0.5 for share in shares) > 80


def test_constraints_that_conflict_by_round_off_leave_the_design_its_rivals():
    """With no exactly feasible rival, huge multipliers would prove anything."""
    row = [1, 0, 0, 0, 0, 0, 0]
    design = rp.optimal_design(paper(), "D", rp.Constraints(linear=[(row, "==", 30)] * 2), solver="newton")
    document = to_document(design)
    document["constraints"]["linear"][1]["bound"] += 1e-12
    witness = unpack(document["approximate"]["witness"])
    witness[-2:] = 1e15, -1e15
    weights = [0.25, 0.05, 0.05, 0.05, 0.2, 0.2, 0.2]
    document["approximate"] |= {"weights": weights, "witness": pack(witness)}
    efficiency = np.exp(np.diff(oracles.log_phi(paper(), "D", [design.weights, weights])))
    assert examine(document).findings["approximate"].efficiency <= efficiency < 0.99


@pytest.mark.parametrize(
    ("criterion", "constraints"),
    [(rp.Compound([("D", 0.5), ("A", 0.5)]), None), ("D", rp.Constraints(efficiency=[("A", 0.99)]))],
)
def test_a_poor_reference_cannot_flatter_an_efficiency(criterion, constraints):
    document = to_document(rp.optimal_design(paper(), criterion, constraints, solver="newton"))
    document["approximate"]["references"][1]["weights"] = pack([1 / 7] * 7)
    assert "approximate.references" in [doubt.key for doubt in examine(document).doubts]


def test_a_design_below_its_floor_is_refused():
    floor = rp.Constraints(efficiency=[(rp.Contrast([1, 0, 0]), 0.999)])
    document = to_document(rp.optimal_design(paper(), "D", floor, solver="newton"))
    document["approximate"]["weights"] = rp.optimal_design(paper(), solver="newton").weights.tolist()
    assert "approximate.weights" in [doubt.key for doubt in examine(document).doubts]
