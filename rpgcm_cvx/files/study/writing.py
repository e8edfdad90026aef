"""From a study, a criterion and constraints to the tables of a file."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from rpgcm_cvx.files.study.criteria import criterion_table
from rpgcm_cvx.files.study.kinds import CURVES, PRIORS, write_kind
from rpgcm_cvx.files.study.sections import ChoiceKeys, PlannedTestKeys
from rpgcm_cvx.files.study.shape import inside, validated
from rpgcm_cvx.model.arms import own_curve
from rpgcm_cvx.model.counted import Counted
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.model.study import PARTS, Study
from rpgcm_cvx.problem.by_time import without_labels
from rpgcm_cvx.problem.comparisons import Comparison
from rpgcm_cvx.problem.constraints import Constraints, as_constraints
from rpgcm_cvx.problem.costs import Costs, as_cohorts
from rpgcm_cvx.problem.criteria import as_criterion
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.pilot_record import PilotRecord
from rpgcm_cvx.problem.planned_test import PlannedTest
from rpgcm_cvx.problem.priors import Between, Prior
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, Scenarios, central_study
from rpgcm_cvx.problem.tables import keys_of
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.declared import Declaring, declarations, stated
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.labels import labels_of

_LARGEST_WHOLE = 2**53


def to_tables(
    study: AnyStudy, criterion: Criterion | str, constraints: Constraints | None, *, saved: bool = False
) -> dict[str, Any]:
    """The tables ``study``, ``criterion``, ``constraints`` and, if there are scenarios, ``robust``.

    A ``saved`` result spells out what a later release or another program might change: the scenarios that
    stand for ranges, and the order of a formula's parameters.
    """
    base = central_study(study)
    derived = () if base.periods is None else ("times", "items")
    own = {"periods": base.periods} | {key: x for key, x in stated(base).items() if key not in derived}
    own |= {"curve": _curve(own_curve(base.curve), saved), "arms": base.arms, "groups": _groups(base)}
    own |= {heading: getattr(base, heading) for heading in PARTS} | {"words": _plain(base.words) or None}
    return _plain(
        {
            "study": own,
            "criterion": criterion_table(as_criterion(criterion), study, saved),
            "constraints": _constraints(as_constraints(constraints), study, saved),
            "robust": _robust(study, base, saved) if isinstance(study, Scenarios) else None,
        }
    )


def file_tables(
    study: AnyStudy,
    criterion: Criterion | str,
    constraints: Constraints | None,
    test: Mapping[str, Any] | PlannedTest | None,
    whole: Mapping[str, Any] | None,
    pilot: PilotRecord | None,
) -> dict[str, Any]:
    """The keys and tables of a study file."""
    if not isinstance(pilot, PilotRecord | None):
        raise InputError("pilot", f"got {checks.shown(pilot)}. Give a fit's record(), or None.")
    tables = to_tables(study, criterion, constraints) | {"test": planned_test_table(test)}
    tables |= whole_tables(whole) | {"pilot": _plain(pilot)}
    # The aim then follows the test if a user edits that.
    tested = PlannedTest(**tables["test"]).subject(central_study(study))
    if isinstance(criterion, Comparison) and criterion == tested:
        tables["criterion"] = {"kind": "test"}
    return tables.pop("study") | {key: table for key, table in tables.items() if table}


def planned_test_table(test: Mapping[str, Any] | PlannedTest | None) -> dict[str, Any]:
    """The table ``[test]`` for these keywords of ``sample_size``."""
    with inside("test"):
        if isinstance(test, Mapping) and not isinstance(test.get("contrast"), Comparison):
            test = validated(PlannedTestKeys, _plain(test)).given()
        elif isinstance(test, Mapping):
            validated(PlannedTestKeys, _plain({**test, "contrast": None}))
        elif not isinstance(test, PlannedTest | None):
            raise InputError("", f"got {checks.shown(test)}. Give the keywords of sample_size by name.")
        return _plain(PlannedTest.of(test))


def whole_tables(whole: Mapping[str, Any] | None) -> dict[str, Any]:
    """``[costs]``, ``[choose]`` and ``[[earlier]]`` for these keywords of ``best_study``."""
    given = dict(whole or {})
    if not given:
        return {}
    costs, budget, earlier = given.pop("costs", None), given.pop("budget", None), given.pop("earlier", None)
    if not isinstance(costs, Costs):
        raise InputError("whole", f"its costs are {checks.shown(costs)}. Give Costs(person, visit, item).")
    choose = _plain({key.removeprefix("choose_"): value for key, value in given.items()})
    with inside("choose"):
        validated(ChoiceKeys, choose)
    cohorts = as_cohorts("earlier", earlier)
    return _plain({"costs": _plain(costs) | {"budget": budget}, "choose": choose, "earlier": cohorts})


def _groups(study: Study) -> Any:
    return None if study.arms else study.groups


def _constraints(constraints: Constraints, study: AnyStudy, saved: bool) -> dict[str, Any]:
    table = _plain(replace(without_labels(constraints, study.times), efficiency=()))
    table["efficiency"] = [
        {"criterion": criterion_table(floor.criterion, study, saved), "at_least": floor.at_least}
        for floor in constraints.efficiency
    ]
    return {key: value for key, value in table.items() if value != []}


def _changed(part: Any, base: Any) -> dict[str, Any]:
    """The keys of a study's part that differ from ``base``. An empty list takes one away."""
    mine, theirs = _plain(part), _plain(base) or {}
    usual: dict[str, Any] = {
        key: [] if x.default is None else x.default for key, x in keys_of(type(part)).items()
    }
    return {key: mine.get(key, usual[key]) for key in theirs | mine if mine.get(key) != theirs.get(key)}


def _curve(curve: Curve, saved: bool) -> dict[str, Any]:
    table = write_kind(CURVES, curve, "curve")
    return table if saved else table | {"parameters": None}


def _robust(study: Scenarios, base: Study, saved: bool) -> dict[str, Any]:
    table: dict[str, Any] = {"kind": "bayesian" if isinstance(study, Bayesian) else "maximin"}
    if study.ranges is not None:
        table |= {key: getattr(study.ranges, key) for key in ("method", "points", "seed")}
        table["ranges"] = {name: _prior(prior) for name, prior in study.ranges.priors.items()}
    if study.ranges is None or saved:
        if isinstance(study, Bayesian) and (study.probabilities != 1 / len(study.studies)).any():
            table["probabilities"] = study.probabilities
        table["scenarios"] = [_scenario(each, base, saved) for each in study.studies]
    return table


def _prior(prior: Prior) -> list[float] | dict[str, Any]:
    if type(prior) is Between:
        return [prior.low, prior.high]
    return write_kind(PRIORS, prior, "ranges") | {"kind": None}


def _scenario(study: Study, base: Study, saved: bool) -> dict[str, Any]:
    """What differs from the base. The curve's values are always there, so that no scenario looks empty."""
    curve, usual = own_curve(study.curve), own_curve(base.curve)
    same_kind = len(curve.beta) == len(usual.beta) and usual.with_beta(curve.beta) == curve
    by_beta = same_kind and not isinstance(curve, Counted)
    table: dict[str, Any] = {"beta": curve.beta} if by_beta else {"curve": _curve(curve, saved)}
    for key in ("tau", "rho", "easiness", "retention", "periods", "groups", "arms", *PARTS):
        mine, theirs = (_groups(x) if key == "groups" else getattr(x, key) for x in (study, base))
        if mine is not theirs and _plain(mine) != _plain(theirs):
            table[key] = [] if mine is None else _changed(mine, theirs) if key in PARTS else mine
    return table


def _plain(value: Any) -> Any:
    """Lists, tables without empty keys, and numbers as people write them."""
    if isinstance(value, np.ndarray) and value.ndim == 1 and labels_of(value):
        value = dict(zip(map(str, labels_of(value)[0] or ()), value.tolist(), strict=True))
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < _LARGEST_WHOLE else value
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if hasattr(value, "iloc"):
        by_name = labels_of(value) and labels_of(value)[-1]
        return _plain(
            (value.to_dict("records") if value.ndim == 2 else dict(value)) if by_name else value.to_numpy()
        )
    if isinstance(value, Declaring):
        value = {declarations(type(value))[name].key or name: x for name, x in stated(value).items()}
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items() if entry is not None}
    return value
