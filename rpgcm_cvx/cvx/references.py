"""The optima that a least efficiency is measured against, in a user's own problem."""

from dataclasses import replace

from rpgcm_cvx.cvx.program import solve_conic
from rpgcm_cvx.cvx.solvers import ConicFailure
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.problem import Problem, build_problem
from rpgcm_cvx.problem.scenarios import Maximin
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.proof.records import Evidence
from rpgcm_cvx.proof.references import measured_against
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.spec.errors import InputError

_REMEDY = "Give optimal_design(study, criterion) for the same study and criterion."


def measured_objective(problem: Problem, relative_to: object) -> Objective:
    """The objective of a problem without constraints, up to a constant. From a mean, the optima cancel."""
    design = relative_to.approximate if isinstance(relative_to, Plan) else relative_to
    if problem.objective.terms.goals == 1 or not problem.references:
        return problem.objective
    if isinstance(design, Design) and (design.study, design.criterion) == (problem.study, problem.criterion):
        # The design's basis is for the times that its constraints allow, so only the offsets carry over.
        measured = problem_of(design)
        plain = build_problem(design.study, design.criterion, design.constraints, measured.basis)
        optima = plain.objective.offset - measured.objective.offset
        return problem.objective.relative_to(optima[: len(problem.objective.offset)])
    if isinstance(problem.study, Maximin):
        raise InputError(
            "relative_to", f"a Maximin measures each scenario against its own optimum. {_REMEDY}"
        )
    try:
        return measured_against(problem, _references(problem)).objective
    except ConicFailure as failure:
        raise InputError(
            "relative_to", f"Clarabel found no optimum for a part ({failure}). {_REMEDY}"
        ) from None


def _references(problem: Problem) -> tuple[Evidence, ...]:
    found = []
    for part in problem.parts:
        references = _references(part)
        answer = solve_conic(measured_against(part, references).objective, part.region, "clarabel")
        found.append(replace(answer.evidence, references=references))
    return tuple(found)
