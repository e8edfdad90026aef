"""The optimal approximate design: solve, polish, certify."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rpgcm_cvx.cvx.size import fits_cvxpy
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.objective.reduction import reduced
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy
from rpgcm_cvx.proof.certificate import design_from, own_evidence, theorem_sides
from rpgcm_cvx.proof.records import Evidence
from rpgcm_cvx.proof.results import Design
from rpgcm_cvx.solve.approximate.optima import for_given_rows, newton_answer, no_weights, prepare
from rpgcm_cvx.solve.approximate.precision import vouched_for
from rpgcm_cvx.solve.approximate.worst_case import worst_case
from rpgcm_cvx.solve.solver.best_so_far import Answer, BestSoFar
from rpgcm_cvx.solve.solver.newton import newton
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.display import percent_at_least
from rpgcm_cvx.spec.errors import InfeasibleError, InputError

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
        ``"D"``, ``"A"``, ``"E"``, ``"G"``, ``"MV"``, ``"IMSE"``, or a ``Contrast``, ``Linear``, ``IMSE``,
        ``Ds``, ``Compound`` or ``Worst``.
    constraints
        Limits on the items. Those that concern whole numbers are not applied here.
    solver
        ``"clarabel"`` or ``"scs"`` through cvxpy, polished by Newton steps; or ``"newton"`` alone, which is
        faster. The certificate is recomputed from the weights either way.

    Returns
    -------
    Design
        Its ``weights``, ``value`` and ``certificate``.

    Raises
    ------
    InfeasibleError
        If no weights meet the constraints.
    IdentifiabilityError
        If the study cannot estimate what the criterion asks for.
    InputError
        If an argument is invalid, or the study has periods and so no plan to choose.

    Examples
    --------
    >>> from rpgcm_cvx import Saturation, Study
    >>> study = Study(Saturation([3, 2, 1]), times=range(3), items=120, tau=1, rho=0.9)
    >>> design = optimal_design(study, solver="newton")
    >>> design.weights.round(3), design.certificate.optimal
    (array([0.51 , 0.273, 0.217]), True)
    """
    solver = checked_solver(solver)
    problem, references = prepare(study, criterion, constraints)
    design = vouched_for(solve(problem, references, solver), problem)
    (worst,) = worst_case(
        study, design.weights[None], design.criterion, design.constraints, optima=references
    )
    return design if worst is None else replace(design, worst_case=worst)


def checked_solver(solver: str) -> str:
    """The argument of a public function, checked."""
    if not isinstance(solver, str) or solver.lower() not in SOLVERS:
        raise InputError("solver", f"got {checks.shown(solver)}. {checks.suggestion(solver, SOLVERS)}")
    return solver.lower()


def solve(
    problem: Problem, references: tuple[Evidence, ...], solver: str, deadline: float = math.inf
) -> Design:
    """Solve a prepared problem. At the ``deadline`` on the monotonic clock, the best so far will do."""
    objective, region = problem.objective, problem.region
    best = BestSoFar(objective, reduced(region), deadline)
    notes: list[str] = []
    conic = None if solver == "newton" else _through_cvxpy(best, solver, notes)
    if conic is None:
        solver = "newton"
        newton(best, best.region.centre())
    answer = best.answer()
    if objective.terms.floors and (answer is None or not np.isfinite(answer.score.log_phi)):
        # A floor's own optimum keeps that floor, and so may be a design to fall back on.
        for reference in references[1:]:
            best.offer(own_evidence(objective, reference.weights, np.zeros(len(best.region.rows))))
        answer = best.answer()
    if answer is None or not np.isfinite(answer.score.log_phi):
        _require_floors_within_reach(problem)
    proven = answer is not None and answer.gap <= 1
    if (
        solver == "newton"
        and not notes
        and not proven
        and fits_cvxpy(objective)
        and time.monotonic() < deadline
    ):
        notes.append("Newton's method alone did not reach a proof, so Clarabel was asked for help.")
        conic = _through_cvxpy(best, "clarabel", [])
        answer = best.answer()
    if answer is None or not np.isfinite(answer.score.log_phi):
        raise no_weights()
    evidence = for_given_rows(objective, region, answer.evidence)
    known = (answer.score, answer.bound) if best.region is region else None
    design = design_from(problem, evidence, references, solver, tuple(notes), known)
    if conic is None:
        return design
    certificate = replace(design.certificate, dual_error=_dual_error(best, answer, conic))
    return replace(design, certificate=certificate)


def _require_floors_within_reach(problem: Problem) -> None:
    """One floor can always be kept. Of several, find the first that the earlier ones rule out."""
    floors = problem.constraints.efficiency
    for count, floor in enumerate(floors[1:], 1):
        earlier = replace(problem.constraints, efficiency=floors[:count])
        asked = prepare(problem.study, floor.criterion, earlier)[0]
        answer = newton_answer(asked.objective, asked.region)
        if answer is None:
            return
        reached, highest = np.exp(np.array([answer.score.log_phi, answer.bound]) - asked.optima[0])
        if highest < floor.at_least:
            raise InfeasibleError(
                "efficiency",
                f"floor {count + 1} ({floor.criterion.label}) is {100 * floor.at_least:.6g} %, "
                f"but beside the floors before it the highest is {percent_at_least(reached)}. "
                "Lower it to that, or ease the others.",
            )


def _through_cvxpy(best: BestSoFar, solver: str, notes: list[str]) -> ConicAnswer | None:
    """Solve the conic program and polish its answer. If there is none, a note says why."""
    name = {"clarabel": "Clarabel", "scs": "SCS"}[solver]
    if not fits_cvxpy(best.objective):
        notes.append(
            f"This problem is too large for {name} to be quick, so it was handed over to Newton's method."
        )
        return None
    if time.monotonic() > best.deadline:
        notes.append(f"No time was left for {name}, so this design comes from Newton's method.")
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


def _dual_error(best: BestSoFar, answer: Answer, conic: ConicAnswer) -> float:
    """Compare the duals from before the polish with the theorem's two sides, where those are unique."""
    weights = answer.evidence.weights
    slopes, prices = theorem_sides(best.objective, best.region, weights, answer.evidence.witness)
    charged = conic.multipliers @ best.region.rows
    if best.region.is_simplex:
        errors = np.maximum(np.abs(charged - prices), np.abs(conic.limit_duals - (prices - slopes)))
    else:
        # Constraints can share a price in many ways, but the sensitivity that they imply is unique.
        errors = np.abs(charged - conic.limit_duals - slopes)
    # At a singular optimum or a kink, many witnesses serve, and they agree only on the times in use.
    unique = (weights > 0) | (best.objective.smooth and not answer.score.singular)
    return float(errors[unique].max())
