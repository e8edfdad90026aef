"""The first release, which trusted double precision: what it can have written, and what it can verify."""

import numpy as np

from rpgcm_cvx.check.result import Report
from rpgcm_cvx.files.result.claims import same_standing, value_reproduced
from rpgcm_cvx.files.result.format import SavedResult
from rpgcm_cvx.model.formula import Formula
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.objective.problem import Problem, released_basis
from rpgcm_cvx.problem.criteria import IMSE
from rpgcm_cvx.problem.scenarios import scenarios_of
from rpgcm_cvx.proof.certificate import GIVEN, design_from, problem_of
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.proof.tree import plan_under
from rpgcm_cvx.spec.errors import ProofError
from rpgcm_cvx.spec.formula_syntax import parse

#: Means, or shares of persons, that are this far from one cost the first release digits that it needed.
_EXTREME = 1e8
#: So do singular values of √M in this range. Smaller ones are plainly zero.
_FAINT = (1e-13, 1e-4)
#: Leaves room for a result that was loaded from another machine.
_SAME_BASIS = 1e-12


def may_be_released(saved: SavedResult, problem: Problem, result: Design | Plan, report: Report) -> bool:
    """Whether a file that is not verified can be the first release's own. That stored no basis."""
    if saved.format != 1 or saved.basis is not None:
        return False
    formula = any(isinstance(study.curve, Formula) for study in scenarios_of(problem.study))
    # These it could get wrong, and no later code repeats its errors.
    if (formula and isinstance(problem.criterion, IMSE)) or len(problem.basis.changes) > 1:
        return True
    values_hold = all(value_reproduced(part, problem) for part in _parts(result))
    return _is_strained(problem, result) or (bool(report.doubts) and values_hold)


def release_would_verify(result: Design | Plan) -> bool:
    """Whether the first release finds the same numbers, for a problem that it understands."""
    design = result.approximate if isinstance(result, Plan) else result
    ours, theirs = design._basis, released_basis(result.study)
    same_basis = len(ours.changes) == len(theirs.changes) and all(
        np.allclose(x, y, rtol=_SAME_BASIS, atol=0) for x, y in zip(ours.changes, theirs.changes, strict=True)
    )
    if not (same_basis and ours.usable.all()) or (isinstance(result, Plan) and result._proof.saturated):
        return False
    # Its sensitivities always come from the witness, and its quadrature knows nothing of kinks.
    if design.solver == GIVEN and not design.certificate.optimal:
        return False
    if isinstance(result.criterion, IMSE) and any(_has_kinks(x) for x in scenarios_of(result.study)):
        return False
    with np.errstate(all="ignore"):
        problem = problem_of(design)
        return not _is_strained(problem, result) and _holds_in_doubles(problem, result)


def _has_kinks(study: Study) -> bool:
    steps = parse(study.curve.expression) if isinstance(study.curve, Formula) else ()
    return any(("apply", name) in steps for name in ("abs", "min", "max"))


def _is_strained(problem: Problem, result: Design | Plan) -> bool:
    """Whether the means are extreme, or the result rests on information that is faint in this basis."""
    model = problem.objective.model
    seen = (model.presence * model.mean)[model.presence > 0]
    if not 1 / _EXTREME < seen.min() <= seen.max() < _EXTREME:
        return True
    weights = np.array([part.weights for part in _parts(result)])
    roots = np.linalg.svd(Prediction(model, model.u(weights)).rows, compute_uv=False)
    return bool(((roots > _FAINT[0]) & (roots < _FAINT[1])).any())


def _parts(result: Design | Plan) -> list[Design | Plan]:
    return [result.approximate, result] if isinstance(result, Plan) else [result]


def _holds_in_doubles(problem: Problem, result: Design | Plan) -> bool:
    design = result.approximate if isinstance(result, Plan) else result
    again = design_from(problem, design._evidence, design._references, design.solver, design.notes)
    pairs: list[tuple[Design | Plan, Design | Plan]] = [(design, again)]
    if isinstance(result, Plan):
        try:
            pairs.append((result, plan_under(problem, result.items, result._proof, again, result.notes)))
        except ProofError:
            return False
    return all(value_reproduced(x, problem) and same_standing(x.certificate, y.certificate) for x, y in pairs)
