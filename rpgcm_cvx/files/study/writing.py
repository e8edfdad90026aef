"""From a study, a criterion and constraints to the tables of a file."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from rpgcm_cvx.files.study.kinds import CRITERIA, CURVES, PRIORS, write_kind
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.problem.constraints import Constraints, as_constraints
from rpgcm_cvx.problem.criteria import as_criterion
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.priors import Between, Prior
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, Scenarios, central_study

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
    limits = _plain(as_constraints(constraints))
    return _plain(
        {
            "study": own,
            "criterion": write_kind(CRITERIA, as_criterion(criterion), "criterion"),
            "constraints": {key: value for key, value in limits.items() if value != []},
            "robust": _robust(study, base, saved) if isinstance(study, Scenarios) else None,
        }
    )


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
    return table


def _plain(value: Any) -> Any:
    """Lists, tables without empty keys, and numbers as people write them."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < _LARGEST_WHOLE else value
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items() if entry is not None}
    return value
