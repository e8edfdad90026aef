"""Telling a file of the first release, which trusted double precision, from one that was altered since."""

from rpgcm_cvx.errors import ProofError
from rpgcm_cvx.files.result.claims import reproduced
from rpgcm_cvx.files.result.format import SavedResult
from rpgcm_cvx.model.formula import Formula
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.problem.criteria import IMSE
from rpgcm_cvx.problem.scenarios import scenarios_of
from rpgcm_cvx.proof.certificate import design_from
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.proof.tree import plan_from

#: Means, or shares of persons, that are this far from one cost the first release digits that it needed.
_EXTREME = 1e8


def may_be_released(saved: SavedResult, problem: Problem, result: Design | Plan) -> bool:
    """Whether the first release can have written these claims in good faith. It stored no basis."""
    if saved.format != 1 or saved.basis is not None:
        return False
    return _is_delicate(problem) or _holds_in_doubles(problem, result)


def _is_delicate(problem: Problem) -> bool:
    """Whether it is of a kind that the first release could get wrong, and is computed differently now."""
    model, basis = problem.objective.model, problem.basis
    formula = any(isinstance(study.curve, Formula) for study in scenarios_of(problem.study))
    seen = (model.presence * model.mean)[model.presence > 0]
    return bool(
        (formula and isinstance(problem.criterion, IMSE))
        or len(basis.changes) > 1
        or not 1 / _EXTREME < seen.min() <= seen.max() < _EXTREME
    )


def _holds_in_doubles(problem: Problem, result: Design | Plan) -> bool:
    design = result.approximate if isinstance(result, Plan) else result
    again = design_from(problem, design._evidence, design._references, design.solver, design.notes)
    if not reproduced(design, again, problem):
        return False
    try:
        return isinstance(result, Design) or reproduced(
            result, plan_from(problem, result.items, result._proof, again, result.notes), problem
        )
    except ProofError:
        return False
