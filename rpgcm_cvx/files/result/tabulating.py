"""A problem's tables for the checker. A user's own classes, which no file can hold, become numbers."""

from dataclasses import replace
from typing import Any

from rpgcm_cvx.check.criteria import DETERMINANT, EIGENVALUE, TRACE
from rpgcm_cvx.files.study.kinds import CRITERIA, CURVES
from rpgcm_cvx.files.study.writing import to_tables
from rpgcm_cvx.model.arms import own_curve
from rpgcm_cvx.model.curves import Tabulated
from rpgcm_cvx.model.study import Study, groups_of
from rpgcm_cvx.problem.combinations import Combination, Compound
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.families import Criterion, DeterminantCriterion, EigenvalueCriterion, TraceCriterion
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, Maximin, scenarios_of
from rpgcm_cvx.spec.errors import ProofError

_FAMILIES = {DETERMINANT: DeterminantCriterion, TRACE: TraceCriterion, EIGENVALUE: EigenvalueCriterion}


def tables_for_checker(study: AnyStudy, criterion: Criterion, constraints: Constraints) -> dict[str, Any]:
    """Those of a result file, where it can hold the problem."""
    studies, floors = scenarios_of(study), constraints.efficiency
    aims = [criterion, *(floor.criterion for floor in floors)]
    if all(_in_files(own_curve(each.curve), CURVES) for each in studies) and all(map(_is_ours, aims)):
        return to_tables(study, criterion, constraints, saved=True)
    robust: dict[str, Any] = {"kind": "maximin" if isinstance(study, Maximin) else "bayesian"}
    robust["scenarios"] = [_scenario(each) for each in studies]
    if isinstance(study, Bayesian):
        robust["probabilities"] = study.probabilities.tolist()
    limits = to_tables(_tabulated(studies[0])[0], "D", replace(constraints, efficiency=()), saved=True)
    efficiency = [{"criterion": _criterion(x.criterion, studies), "at_least": x.at_least} for x in floors]
    return {
        "study": {"times": study.times.tolist(), "items": study.items},
        "criterion": _criterion(criterion, studies),
        "constraints": limits["constraints"] | {"efficiency": efficiency},
        "robust": robust,
    }


def _is_ours(criterion: Criterion) -> bool:
    parts = criterion.criteria if isinstance(criterion, Combination) else ()
    return _in_files(criterion, CRITERIA) and all(map(_is_ours, parts))


def _in_files(instance: object, kinds: dict[str, Any]) -> bool:
    return any(type(instance) is kind.made for kind in kinds.values())


def _tabulated(study: Study) -> tuple[Study, list[dict[str, Any]]]:
    """A study that a file can hold, and for an own curve the table of each group."""
    if _in_files(own_curve(study.curve), CURVES):
        return study, []
    curves = [Tabulated(*study.curve.evaluate(study.times, x.covariates)) for x in groups_of(study)]
    tables = [
        {"kind": "tabulated", "eta": x.eta.tolist(), "gradient": x.gradient.tolist(), "beta": x.beta.tolist()}
        for x in curves
    ]
    return replace(study, curve=curves[0], groups=groups_of(study), arms=None, treatment=None), tables


def _scenario(study: Study) -> dict[str, Any]:
    stand_in, curves = _tabulated(study)
    table = to_tables(stand_in, "D", None, saved=True)["study"]
    for group, curve in zip(table.get("groups", ()), curves, strict=False):
        group["curve"] = curve
    return dict(table)


def _criterion(criterion: Criterion, studies: tuple[Study, ...]) -> dict[str, Any]:
    if isinstance(criterion, Compound):
        parts = [_criterion(part, studies) | {"weight": weight} for part, weight in criterion.parts]
        return {"kind": "compound", "parts": parts}
    if isinstance(criterion, Combination):
        return {"kind": "worst", "parts": [_criterion(part, studies) for part in criterion.criteria]}
    for name, family in _FAMILIES.items():
        if all(getattr(type(criterion), x, None) is getattr(family, x) for x in ("log_phi", "value")):
            matrices = [criterion.matrix_for(each).tolist() for each in studies]
            return {"kind": "own", "family": name, "matrices": matrices, "by_row": criterion.by_row}
    raise ProofError(f"The checker does not know the function that {type(criterion).__name__} maximises.")
