"""From the tables of a file to a study, a criterion and constraints."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from rpgcm_cvx.files.study.criteria import criterion_for, read_criterion
from rpgcm_cvx.files.study.parts import made, read_study_keys
from rpgcm_cvx.files.study.robust import read_robust
from rpgcm_cvx.files.study.sections import ConstraintKeys, FloorKeys, StudyKeys
from rpgcm_cvx.files.study.shape import inside, validated
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.objective.region import build_region
from rpgcm_cvx.problem.combinations import Floor, as_floors
from rpgcm_cvx.problem.constraints import Constraints, LinearConstraint, least_items, most_items
from rpgcm_cvx.problem.costs import BUDGET, Choices, Cohort, Costs
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.pilot_record import PilotRecord
from rpgcm_cvx.problem.planned_test import PlannedTest
from rpgcm_cvx.problem.scenarios import AnyStudy
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.errors import InputError


class _Asked(NamedTuple):
    study: "AnyStudy"
    criterion: "Criterion"
    constraints: "Constraints"


class StudyFile(_Asked):
    """What a study file asks. As a tuple, it is the first three arguments of the solvers.

    Attributes
    ----------
    study, criterion, constraints
        The tuple.
    test
        ``[test]``, as keywords for ``sample_size``.
    whole
        ``[costs]``, ``[choose]`` and ``[[earlier]]``, as keywords for ``best_study``; empty without costs.
    pilot
        ``[pilot]``: how sure the pilot is of the values, if ``fit`` wrote the file.
    """

    test: Mapping[str, Any] = MappingProxyType({})
    whole: Mapping[str, Any] = MappingProxyType({})
    pilot: PilotRecord | None = None
    #: ``[test]`` as it was stated.
    _planned: PlannedTest = PlannedTest()


def from_tables(tables: dict[str, Any], *, saved: bool = False) -> StudyFile:
    """What the tables describe. Those of a ``saved`` result spell everything out."""
    keys = validated(StudyKeys, tables)
    base = read_study_keys(keys)
    with inside("robust", {"study": ""}):
        study = base if keys.robust is None else read_robust(keys.robust, base, keys.covariates or {}, saved)
    with inside("test"):
        test = PlannedTest(**keys.test.given()) if keys.test else PlannedTest()
        test.subject(base)
    if test.compare or test.change:
        criterion_for(test, study, "test")
    criterion = read_criterion(
        "D" if keys.criterion in (None, {}) else keys.criterion, study, test, "criterion"
    )
    limit_keys = keys.constraints or ConstraintKeys()
    if base.periods is not None and limit_keys.given():
        raise InputError("constraints", "a study with periods has no plan to limit. Remove them.")
    floors = _floors(limit_keys.efficiency or [], study, test)
    with inside("constraints", {"constraints": ""}):
        file = StudyFile(study, criterion, _constraints(limit_keys, floors, base))
        # Where the total is chosen, the limits need not fit the study's own.
        if keys.costs is None or (keys.choose and keys.choose.total is False):
            build_region(file.constraints, base.times, base.items)
    if keys.test is not None or base.arms:
        file.test, file._planned = test.keywords(base), test
    if keys.costs or keys.choose or keys.earlier:
        file.whole = _whole(keys)
    if keys.pilot is not None:
        with inside("pilot"):
            file.pilot = PilotRecord(**keys.pilot.given())
    return file


def _whole(keys: Any) -> dict[str, Any]:
    if keys.costs is None:
        heading = "choose" if keys.choose else "earlier"
        raise InputError(heading, "it is for the whole study, which needs costs. Add [costs], or remove it.")
    costs = keys.costs.given()
    budget = costs.pop("budget", None)
    with inside("costs", {"costs": ""}):
        whole: dict[str, Any] = {"costs": Costs(**costs)}
        if budget is not None:
            whole["budget"] = BUDGET.checked("budget", budget)
    if keys.choose is not None:
        with inside("choose", {"choose": ""}):
            whole |= Choices(**keys.choose.given()).keywords
    for number, cohort in enumerate(keys.earlier or (), 1):
        with inside(f"earlier[{number}]", {"cohort": ""}):
            whole.setdefault("earlier", []).append(made(Cohort, cohort.given()))
    return whole


def _floors(entries: list[FloorKeys], study: AnyStudy, test: PlannedTest) -> list[Floor]:
    limits.require_within("constraints.efficiency", len(entries), limits.AIMS, "criteria")
    floors: list[Floor] = []
    for number, keys in enumerate(entries, 1):
        path = f"constraints.efficiency[{number}]"
        criterion = read_criterion(keys.criterion, study, test, f"{path}.criterion")
        with inside(path, {"efficiency": ""}):
            floors += as_floors([(criterion, keys.at_least)])
    return floors


def _constraints(keys: Any, floors: list[Floor], study: Study) -> Constraints:
    linear = []
    for number, entry in enumerate(keys.linear or [], 1):
        with inside(f"linear[{number}]", {"linear": ""}):
            linear.append(
                LinearConstraint(entry.coefficients, entry.relation.strip(), entry.bound, entry.name)
            )
            checks.per_time("coefficients", linear[-1].coefficients, study.times)
    arguments: dict[str, Any] = keys.given() | {"linear": linear, "efficiency": floors}
    constraints = Constraints(**arguments)
    least_items(constraints, study.times)
    most_items(constraints, study.times)
    return constraints
