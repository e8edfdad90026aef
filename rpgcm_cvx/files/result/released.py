"""Files of format 1 without a basis were written by code that trusted double precision, and could err."""

import numpy as np

from rpgcm_cvx.check.result import Report
from rpgcm_cvx.files.result.claims import value_reproduced
from rpgcm_cvx.files.result.format import SavedResult
from rpgcm_cvx.model.formula import Formula
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.problem.criteria import IMSE
from rpgcm_cvx.problem.scenarios import scenarios_of
from rpgcm_cvx.proof.results import Design, Plan

#: Means, or shares of persons, that are this far from one cost that code digits that it needed.
_EXTREME = 1e8
#: So do singular values of √M in this range. Smaller ones are plainly zero.
_FAINT = (1e-13, 1e-4)


def may_be_released(saved: SavedResult, problem: Problem, result: Design | Plan, report: Report) -> bool:
    """Whether a file that is not verified can be as that code wrote it."""
    if saved.format != 1 or saved.basis is not None:
        return False
    formula = any(isinstance(study.curve, Formula) for study in scenarios_of(problem.study))
    # These it could get wrong, and no later code repeats its errors.
    if (formula and isinstance(problem.criterion, IMSE)) or len(problem.basis.changes) > 1:
        return True
    values_hold = all(value_reproduced(part, problem) for part in result._stages.values())
    return _is_strained(problem, result) or (bool(report.doubts) and values_hold)


def _is_strained(problem: Problem, result: Design | Plan) -> bool:
    """Whether the means are extreme, or the result rests on information that is faint in this basis."""
    model = problem.objective.model
    seen = (model.presence * model.mean)[model.presence > 0]
    if not 1 / _EXTREME < seen.min() <= seen.max() < _EXTREME:
        return True
    weights = np.array([part.weights for part in result._stages.values()])
    roots = np.linalg.svd(Prediction(model, model.u(weights)).rows, compute_uv=False)
    return bool(((roots > _FAINT[0]) & (roots < _FAINT[1])).any())
