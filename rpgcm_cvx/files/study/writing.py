"""From a study, a criterion and constraints to the tables of a file."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from rpgcm_cvx.files.study.criteria import criterion_table
from rpgcm_cvx.files.study.kinds import CURVES, PRIORS, write_kind
from rpgcm_cvx.files.study.sections import PlannedTestKeys
from rpgcm_cvx.files.study.shape import inside, validated
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.model.variation import AS_IN_THE_PAPER
from rpgcm_cvx.problem.by_time import without_labels
from rpgcm_cvx.problem.constraints import Constraints, as_constraints
from rpgcm_cvx.problem.criteria import as_criterion
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.priors import Between, Prior
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, Scenarios, central_study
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
    own = {key: getattr(base, key) for key in ("times", "items", "tau", "rho")}
    own |= {"easiness": None if np.array_equal(base.easiness, 1) else base.easiness}
    own |= {"retention": base.retention, "curve": _curve(base.curve, saved), "groups": base.groups}
    own |= {"variation": _changed(base.variation, AS_IN_THE_PAPER), "clusters": base.clusters}
    own |= {"words": _plain(base.words) or None}
    return _plain(
        {
            "study": own,
            "criterion": criterion_table(as_criterion(criterion), study, saved),
            "constraints": _constraints(as_constraints(constraints), study, saved),
            "robust": _robust(study, base, saved) if isinstance(study, Scenarios) else None,
        }
    )


def planned_test_table(test: Mapping[str, Any] | None) -> dict[str, Any]:
    """The table ``[test]`` for these keywords of ``sample_size``."""
    with inside("test"):
        return _plain(validated(PlannedTestKeys, _plain({} if test is None else test)).given())


def _constraints(constraints: Constraints, study: AnyStudy, saved: bool) -> dict[str, Any]:
    table = _plain(replace(without_labels(constraints, study.times), efficiency=()))
    table["efficiency"] = [
        {"criterion": criterion_table(floor.criterion, study, saved), "at_least": floor.at_least}
        for floor in constraints.efficiency
    ]
    return {key: value for key, value in table.items() if value != []}


def _changed(part: Any, base: Any) -> dict[str, Any] | None:
    """The keys of a variation or of clusters that differ from ``base``. An empty list takes one away."""
    if part is None or base is None:
        return _plain(part)
    mine, theirs = _plain(part), _plain(base)
    return {key: mine.get(key, []) for key in theirs | mine if mine.get(key) != theirs.get(key)}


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
    """What differs from the base. Beta is always there, so that no scenario looks empty."""
    curve = study.curve
    same_kind = len(curve.beta) == len(base.curve.beta) and base.curve.with_beta(curve.beta) == curve
    table: dict[str, Any] = {"beta": curve.beta} if same_kind else {"curve": _curve(curve, saved)}
    for key in ("tau", "rho", "easiness", "retention", "groups"):
        mine, theirs = getattr(study, key), getattr(base, key)
        if mine is not theirs and _plain(mine) != _plain(theirs):
            table[key] = [] if mine is None else mine
    for key, usual in (("variation", AS_IN_THE_PAPER), ("clusters", None)):
        mine, theirs = getattr(study, key), getattr(base, key)
        if mine is not theirs and mine != theirs:
            table[key] = [] if mine is None else _changed(mine, theirs or usual)
    return table


def _plain(value: Any) -> Any:
    """Lists, tables without empty keys, and numbers as people write them."""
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
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items() if entry is not None}
    return value
