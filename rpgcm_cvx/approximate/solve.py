"""The optimal approximate design: solve, polish, certify."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rpgcm_cvx import checks
from rpgcm_cvx.approximate.feasibility import require_solvable
from rpgcm_cvx.approximate.own_optima import own_optima
from rpgcm_cvx.approximate.sensitivity import worst_case
from rpgcm_cvx.cvx.size import fits_cvxpy
from rpgcm_cvx.errors import InfeasibleError, InputError
from rpgcm_cvx.objective.problem import Problem, build_problem
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy, Maximin
from rpgcm_cvx.proof.certificate import design_from, measured_against, theorem_sides
from rpgcm_cvx.proof.records import Evidence
from rpgcm_cvx.proof.results import Design
from rpgcm_cvx.solver.newton import Answer, BestSoFar, newton

if TYPE_CHECKING:
    from rpgcm_cvx.cvx.program import ConicAnswer

SOLVERS = ("clarabel", "scs", "newton")


def optimal_design(
    study: AnyStudy,
    criterion: Criterion | str = "D",
    constraints: Constraints | None = None,
    *,
    solver: str = "clarabel",
) -> Design:
    """The best shares of the items for each time, with a certificate.

    Parameters
    ----------
    study
        A ``Study``, or a ``Bayesian`` or ``Maximin`` over several.
    criterion
        ``"D"``, ``"A"``, ``"E"``, ``"IMSE"``, or a ``Contrast``, ``Linear``, ``IMSE`` or ``Ds``.
    constraints
        Limits on the items. Those that concern whole numbers are not applied here.
    solver
        ``"clarabel"`` or ``"scs"`` through cvxpy, polished by Newton steps; or ``"newton"`` alone, which is
        faster. The certificate is recomputed from the weights either way.

    Examples
    --------
    >>> from rpgcm_cvx import Saturation, Study
    >>> study = Study(Saturation([3, 2, 1]), times=range(3), items=120, tau=1, rho=0.9)
    >>> design = optimal_design(study, solver="newton")
    >>> design.weights.round(3), design.certificate.optimal
    (array([0.51 , 0.273, 0.217]), True)
    """
    solver = checked_solver(solver)
    design = solve(*prepare(study, criterion, constraints), solver)
    (worst,) = worst_case(study, design.weights[None], design.criterion, design.constraints)
    return design if worst is None else replace(design, worst_case=worst)


def checked_solver(solver: str) -> str:
    """The argument of a public function, checked."""
    if not isinstance(solver, str) or solver.lower() not in SOLVERS:
        raise InputError("solver", f"got {checks.shown(solver)}. {checks.suggestion(solver, SOLVERS)}")
    return solver.lower()


def prepare(
    study: AnyStudy, criterion: Criterion | str, constraints: Constraints | None
) -> tuple[Problem, tuple[Evidence, ...]]:
    """A problem that has a solution; for maximin, with the scenarios' own optima."""
    problem = build_problem(study, criterion, constraints)
    require_solvable(problem)
    references = own_optima(problem.objective, problem.region) if isinstance(study, Maximin) else ()
    return measured_against(problem, references), references


def solve(problem: Problem, references: tuple[Evidence, ...], solver: str) -> Design:
    """Solve a prepared problem."""
    best = BestSoFar(problem.objective, problem.region)
    notes: list[str] = []
    conic = None
    if solver != "newton":
        conic = _through_cvxpy(best, solver, notes)
    if conic is None:
        solver = "newton"
        newton(best, problem.region.centre())
    answer = best.answer()
    if (
        solver == "newton"
        and not notes
        and (answer is None or answer.gap > 1)
        and fits_cvxpy(problem.objective)
    ):
        notes.append("Newton's method alone did not reach a proof, so Clarabel was asked for help.")
        conic = _through_cvxpy(best, "clarabel", [])
        answer = best.answer()
    if answer is None:
        raise InfeasibleError(
            "constraints", "no weights were found that meet them to 11 digits. Ease them slightly."
        )
    design = design_from(
        problem, answer.evidence, references, solver, tuple(notes), (answer.score, answer.bound)
    )
    if conic is None:
        return design
    return replace(
        design, certificate=replace(design.certificate, dual_error=_dual_error(problem, answer, conic))
    )


def _through_cvxpy(best: BestSoFar, solver: str, notes: list[str]) -> "ConicAnswer | None":
    """Solve the conic program and polish its answer. If there is none, a note says why."""
    name = {"clarabel": "Clarabel", "scs": "SCS"}[solver]
    if not fits_cvxpy(best.objective):
        notes.append(
            f"This problem is too large for {name} to be quick, so it was handed over to Newton's method."
        )
        return None
    from rpgcm_cvx.cvx.program import ConicFailure, solve_conic

    try:
        conic = solve_conic(best.objective, best.region, solver)
    except ConicFailure as failure:
        notes.append(f"{name} failed ({failure}), so this design comes from the fallback to Newton's method.")
        return None
    if not newton(best, conic.snapped, conic.multipliers):
        best.offer(conic.evidence)
    return conic


def _dual_error(problem: Problem, answer: Answer, conic: "ConicAnswer") -> float:
    """Compare the duals from before the polish with the theorem's two sides, where those are unique."""
    weights = answer.evidence.weights
    slopes, prices = theorem_sides(problem.objective, problem.region, weights, answer.evidence.witness)
    charged = conic.multipliers @ problem.region.rows
    if problem.region.is_simplex:
        errors = np.maximum(np.abs(charged - prices), np.abs(conic.limit_duals - (prices - slopes)))
    else:
        # Constraints can share a price in many ways, but the sensitivity that they imply is unique.
        errors = np.abs(charged - conic.limit_duals - slopes)
    # At a singular optimum or a kink, many witnesses serve, and they agree only on the times in use.
    unique = (weights > 0) | (problem.objective.smooth and not answer.score.singular)
    return float(errors[unique].max())
