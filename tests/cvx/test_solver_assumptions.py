"""What the program assumes of cvxpy, Clarabel and SCS, checked against the installed versions."""

import cvxpy as cp
import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cvx.program import OPTIONS, ConicFailure, Program
from rpgcm_cvx.objective.problem import build_problem, released_basis
from rpgcm_cvx.proof.certificate import evidence_bound
from tests.studies import paper

solvers = pytest.mark.parametrize("solver", OPTIONS)


def program(study, criterion="D", constraints=None):
    problem = build_problem(study, criterion, constraints, released_basis(study))
    return Program(problem.objective, problem.region)


@solvers
def test_every_set_of_options_is_known_to_the_solver(solver):
    for options in OPTIONS[solver]:
        assert program(paper()).solve(solver, options).evidence.weights[0] == pytest.approx(0.465, abs=2e-3)
    with pytest.raises(ConicFailure):
        program(paper()).solve(solver, {"no_such_option": 1})


@solvers
def test_signs_and_scaling_of_the_duals(solver):
    """The largest 3x + 2y + log det S, with x = 1, y ≤ 1 and S ⪯ [[2, 1], [1, 2]]."""
    x, y, s, cap = (
        cp.Variable(),
        cp.Variable(),
        cp.Variable((2, 2), symmetric=True),
        np.array([[2, 1], [1, 2]]),
    )
    equal, below, matrix = x == 1, y <= 1, cap - s >> 0
    problem = cp.Problem(cp.Maximize(3 * x + 2 * y + cp.log_det(s)), [equal, below, matrix])
    problem.solve(solver=solver.upper(), **OPTIONS[solver][0])
    assert (equal.dual_value, below.dual_value) == pytest.approx((3, 2), abs=1e-4)
    assert matrix.dual_value == pytest.approx(np.linalg.inv(cap), abs=1e-3)


@solvers
def test_the_dual_of_the_information_is_a_tight_witness_at_a_singular_optimum(solver):
    study = rp.Study(rp.Polynomial([1, 0.2, -0.02]), times=range(5), items=2, tau=1, rho=1)
    conic = program(study, rp.Contrast([1, 2, 4]))
    bound = evidence_bound(conic.objective, conic.region, conic.solve(solver, OPTIONS[solver][0]).evidence)
    assert np.exp(-bound) == pytest.approx(2.267135, rel=1e-4)


@solvers
def test_an_infeasible_program_gives_no_answer(solver):
    conic = program(paper(), "D", rp.Constraints(linear=[(np.ones(7), "<=", 60)]))
    with pytest.raises(ConicFailure):
        conic.solve(solver, OPTIONS[solver][0])
