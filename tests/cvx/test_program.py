"""Our own conic program, with any covariance."""

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cvx.program import solve_conic
from rpgcm_cvx.objective.problem import build_problem
from rpgcm_cvx.proof.certificate import evidence_bound
from tests import oracles
from tests.studies import paper, random_problem
from tests.sweeps import check_design

VARIATIONS = [rp.Variation(phi=2, half_life=20, floor=0.3), rp.Variation(slope_sd=0.02)]
CRITERIA = ["D", "A", "E", rp.Contrast([0, 0, 1])]


def sparse_study(variation):
    """Its optima leave some times out."""
    return paper(tau=0.02, rho=1, variation=variation, retention=[1, 1, 1, 0.9, 0.9, 0.9, 0.8])


@pytest.mark.parametrize(("solver", "error"), [("clarabel", 1e-4), ("scs", 1e-3)])
@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("variation", VARIATIONS)
def test_the_duals_agree_with_the_theorem(variation, criterion, solver, error):
    design = rp.optimal_design(sparse_study(variation), criterion, solver=solver)
    assert (design.solver, design.certificate.optimal, design.weights.min()) == (solver, True, 0)
    assert 0 < design.certificate.dual_error < error


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("variation", VARIATIONS)
def test_the_duals_alone_are_a_tight_witness(variation, criterion):
    study = sparse_study(variation)
    problem = build_problem(study, criterion, None)
    evidence = solve_conic(problem.objective, problem.region, "clarabel").evidence
    bound = evidence_bound(problem.objective, problem.region, evidence)
    assert 0 <= bound - oracles.log_phi(study, criterion, evidence.weights) < 1e-4


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
@pytest.mark.parametrize("variation", [None, VARIATIONS[0]])
@pytest.mark.parametrize(
    ("criterion", "floors"),
    [
        ("G", ()),
        (rp.Compound([("D", 0.3), (CRITERIA[-1], 0.7)]), ()),
        (rp.Worst(["IMSE", CRITERIA[-1]]), ()),
        ("IMSE", [(CRITERIA[-1], 0.95)]),
        ("IMSE", [(rp.Compound([("A", 0.3), (CRITERIA[-1], 0.7)]), 0.95)]),
    ],
)
def test_several_aims_and_floors(criterion, floors, variation, solver):
    asked = sparse_study(variation), criterion, rp.Constraints(efficiency=floors)
    design = rp.optimal_design(*asked, solver=solver)
    assert (design.solver, design.certificate.optimal) == (solver, True)
    assert 0 < design.certificate.dual_error < {"clarabel": 1e-4, "scs": 1e-3}[solver]
    assert not floors or design.parts[-1].efficiency == pytest.approx(0.95)


@pytest.mark.parametrize("seed", range(12))
def test_random_variations_are_certified_without_a_fallback(seed):
    design = check_design(*random_problem(seed, variation=True), ("clarabel", "scs")[seed % 2])
    assert design.certificate.optimal
    assert "failed" not in " ".join(design.notes)


def test_a_year_of_daily_visits_with_fading_is_not_handed_over():
    design = rp.optimal_design(paper(np.linspace(0, 6, 365), variation=rp.Variation(half_life=1)))
    assert (design.solver, design.certificate.optimal) == ("clarabel", True)
