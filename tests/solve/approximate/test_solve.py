import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.solve.approximate import solve
from tests.studies import paper, random_problem, random_study
from tests.sweeps import check_design, seeds


@pytest.mark.parametrize("solver", solve.SOLVERS)
@pytest.mark.parametrize("seed", seeds(8, 25))
def test_random_d_designs_are_certified(seed, solver):
    design = check_design(random_study(np.random.default_rng(seed)), "D", None, solver)
    assert design.certificate.efficiency_bound >= 1 - 1e-9
    assert design.solver == solver


@pytest.mark.parametrize("seed", seeds(30, 90))
def test_random_criteria_and_constraints_are_certified(seed):
    assert check_design(*random_problem(seed), solve.SOLVERS[seed % 3]).certificate.optimal


@pytest.mark.parametrize("seed", [*seeds(8, 20), 35, 54, 111, 164])
def test_random_robust_designs_are_certified(seed):
    assert check_design(*random_problem(seed, robust=True), "newton").certificate.optimal


@given(st.integers(0, 10**6), st.sampled_from([1 / 365, 12, 365, 86_400]))
def test_the_d_design_does_not_depend_on_the_unit_of_time(seed, unit):
    rng = np.random.default_rng(seed)
    beta, times = rng.normal(size=4) / [1, 2, 4, 8], np.cumsum(rng.uniform(0.1, 0.5, 9))
    study = rp.Study(rp.Polynomial(beta), times=times, items=50, tau=rng.uniform(0.1, 2), rho=rng.random())
    other = replace(study, curve=rp.Polynomial(beta / unit ** np.arange(4.0)), times=times * unit)
    first, second = (rp.optimal_design(each, solver="newton").weights for each in (study, other))
    assert first == pytest.approx(second, abs=1e-7)


def test_calendar_years_as_times():
    shifted, plain = (
        rp.optimal_design(
            rp.Study(rp.Polynomial([1, 0, 0]), times=start + np.arange(6), items=30, tau=1, rho=0.5)
        )
        for start in (2020, 0)
    )
    assert shifted.certificate.optimal
    assert shifted.weights == pytest.approx(plain.weights, abs=1e-7)


def test_the_two_sides_of_the_theorem():
    certificate = rp.optimal_design(paper()).certificate
    assert certificate.sensitivity == pytest.approx(0.112689, abs=1e-6)
    assert certificate.threshold == pytest.approx(0.112689, abs=1e-6)


@pytest.mark.parametrize(("solver", "error"), [("clarabel", 1e-4), ("scs", 1e-3)])
@pytest.mark.parametrize("criterion", ["D", "A", "E", "IMSE", rp.Ds([1, 2]), rp.Contrast([0, 0, 1])])
@pytest.mark.parametrize("limits", [None, rp.Constraints(3, 40, linear=[(range(7), ">=", 330)])])
def test_the_solvers_duals_agree_with_the_theorem(criterion, limits, solver, error):
    design = rp.optimal_design(paper(tau=0.02, rho=1), criterion, limits, solver=solver)
    assert 0 < design.certificate.dual_error < error


def test_newton_needs_no_cvxpy():
    code = (
        "import sys, rpgcm_cvx as rp;"
        "s = rp.Study(rp.Saturation([3, 2, 1]), times=range(7), items=9, tau=1, rho=1);"
        "assert rp.optimal_design(s, solver='newton').certificate.dual_error is None; rp.exact_design(s);"
        "assert 'cvxpy' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


class PanicException(BaseException):
    """As in Clarabel's bindings, this is no Exception."""


@pytest.mark.parametrize("trouble", [PanicException, ValueError, None])
def test_a_failing_conic_solver_falls_back_to_newton_and_says_so(trouble, monkeypatch):
    def fail(*arguments, **options):
        if trouble:
            raise trouble

    monkeypatch.setattr("cvxpy.Problem.solve", fail)
    design = rp.optimal_design(paper())
    assert (design.solver, design.certificate.optimal, design.certificate.dual_error) == (
        "newton",
        True,
        None,
    )
    assert "Clarabel failed" in design.notes[0]


def test_a_solver_that_stops_early_is_not_believed(monkeypatch):
    monkeypatch.setattr("rpgcm_cvx.cvx.program.OPTIONS", {"scs": [{"eps_abs": 0.05, "eps_rel": 0.05}]})
    monkeypatch.setattr(solve, "newton", lambda *arguments: False)
    design = rp.optimal_design(paper(), solver="scs")
    monkeypatch.undo()
    assert not design.certificate.optimal
    assert 0.5 < design.certificate.efficiency_bound <= rp.efficiency(paper(), design.weights)


def test_newton_takes_help_and_says_so(monkeypatch):
    attempts = iter([lambda *arguments: False, solve.newton])
    monkeypatch.setattr(solve, "newton", lambda *arguments: next(attempts)(*arguments))
    design = rp.optimal_design(paper(), "E", solver="newton")
    assert design.certificate.optimal
    assert "Clarabel was asked for help" in design.notes[0]


def test_a_repeated_eigenvalue():
    study = rp.Study(rp.Polynomial([0, 0]), times=[-2, -1, 0, 1, 2], items=10, tau=0, rho=0)
    design = rp.optimal_design(study, "E", solver="newton")
    assert design.certificate.optimal
    assert design.value == pytest.approx(1, rel=1e-6)


def test_only_what_the_criterion_asks_for_must_be_estimable():
    design = rp.optimal_design(paper(beta=(3, 0, 1)), rp.Ds(["top", "gain"]))
    assert (design.certificate.optimal, design.inestimable) == (True, ("speed",))


def test_ten_thousand_times():
    study = paper(np.linspace(0, 6, 10_000), items=100_000, retention=np.linspace(1, 0.5, 10_000))
    design = rp.optimal_design(study)
    assert design.certificate.optimal
    assert "handed over to Newton" in design.notes[0]


def test_an_unknown_solver():
    with pytest.raises(rp.InputError, match=r"solver: .* Did you mean 'clarabel'"):
        rp.optimal_design(paper(), solver="claribel")


@pytest.mark.parametrize("hidden", [False, True], ids=["smooth", "what a coarser grid cannot see"])
def test_a_fine_grid_with_fading_is_solved_as_well_as_without_the_coarse_start(hidden):
    times = np.linspace(0, 6, 420)
    gradient = np.column_stack([np.ones(420), times, np.arange(420) == 1 if hidden else times**2])
    curve = rp.Tabulated(0.1 * times, gradient)
    study = rp.Study(curve, times=times, items=120, tau=1, rho=1, variation=rp.Variation(half_life=2))
    free = rp.optimal_design(study, solver="newton")
    loosely_bound = rp.optimal_design(study, "D", rp.Constraints(max_items=119), solver="newton")
    assert free.certificate.optimal
    assert not free.notes
    assert free.value == pytest.approx(loosely_bound.value, abs=1e-8)
