"""What a result assumes, in words: the curve, the persons, the scenarios, the criterion and the limits."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from rpgcm_cvx import checks
from rpgcm_cvx.checks import Array
from rpgcm_cvx.model.curves import Curve, Polynomial, Saturation, Tabulated, Unstructured
from rpgcm_cvx.model.formula import Formula
from rpgcm_cvx.model.study import Group, Study
from rpgcm_cvx.problem.assumed import assumed_names
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.criteria import Ds
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.views.wording import FEW_TIMES, counted


def assumed_values(study: Study) -> dict[str, Any]:
    """All that scenarios can differ in, by name. Numbers have the names that ranges use."""
    numbers = [*study.curve.beta.tolist(), study.tau, study.rho, _comparable(study.easiness)]
    values = {"the curve": curve_text(study.curve), **dict(zip(assumed_names(study), numbers, strict=True))}
    if isinstance(study.curve, Tabulated):
        values["tabulated log means"] = _comparable(study.curve.eta)
    if study.retention is not None:
        values["share still present"] = _comparable(study.retention)
    if study.groups:
        values["the groups"] = "; ".join(map(_group_text, study.groups, range(len(study.groups))))
    return values


def differences(studies: Sequence[Study]) -> list[dict[str, Any]]:
    """For each scenario, those of its values that not all scenarios share."""
    each = [assumed_values(study) for study in studies]
    shared = {name for name, value in each[0].items() if all(other.get(name) == value for other in each)}
    return [{name: value for name, value in values.items() if name not in shared} for values in each]


def values_text(values: dict[str, Any]) -> str:
    """Values by name, on one line."""
    return ", ".join(f"{name} = {value_text(value)}" for name, value in values.items())


def value_text(value: Any, digits: int = 6) -> str:
    """A number, a text, or a list in brackets that is cut short when long."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return f"({checks.listed((value_text(entry, digits) for entry in value), FEW_TIMES)})"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def curve_text(curve: Curve) -> str:
    """The log mean ability as a function of the time t."""
    if isinstance(curve, Formula):
        return " ".join(curve.expression.split())
    if isinstance(curve, Saturation):
        return "top - gain*exp(-speed*t)"
    if isinstance(curve, Polynomial):
        powers = ["", "*t", *(f"*t^{power}" for power in range(2, len(curve.names)))]
        return " + ".join(name + power for name, power in zip(curve.names, powers, strict=False))
    return "a free value at each time" if isinstance(curve, Unstructured) else "a tabulated curve"


def group_name(group: Group, index: int) -> str:
    """The group's own name, or else its covariates."""
    return group.name or values_text(dict(group.covariates)) or f"group {index + 1}"


def criterion_text(criterion: Criterion) -> str:
    """The criterion with its aim and its settings."""
    given: Any = criterion
    settings = {field.name: getattr(criterion, field.name) for field in fields(given)}
    if isinstance(criterion, Ds):
        names = [x if isinstance(x, str) else f"parameter {x}" for x in criterion.parameters]
        return f"{criterion.label}-criterion (for {checks.listed(names)})"
    chosen = values_text({name: value for name, value in settings.items() if value is not None})
    return f"{criterion.label}-criterion ({criterion.aim}{chosen and '; '}{chosen})"


def constraint_phrases(limits: Constraints) -> list[str]:
    """Each constraint in words."""
    phrases = [
        f"{word} {value_text(limit)} items at the times in order"
        if isinstance(limit, np.ndarray)
        else f"{word} {counted(limit, 'item')} at each time"
        for word, limit in {"at least": limits.min_items, "at most": limits.max_items}.items()
        if limit is not None
    ]
    for number, linear in enumerate(limits.linear, 1):
        relation = {"<=": "at most", ">=": "at least", "==": "exactly"}[linear.relation]
        phrases.append(
            f"{linear.name or f'linear constraint {number}'} {relation} {linear.bound:.10g}, "
            f"where an item counts {value_text(linear.coefficients)} by time"
        )
    return phrases + whole_number_phrases(limits)


def whole_number_phrases(limits: Constraints) -> list[str]:
    """The constraints that bind only plans."""
    phrases = [
        limits.block_size and f"items in blocks of {limits.block_size:,}",
        limits.min_items_if_used and f"at least {counted(limits.min_items_if_used, 'item')} at a time in use",
        limits.max_times and f"at most {counted(limits.max_times, 'time')} in use",
    ]
    return [phrase for phrase in phrases if phrase]


def _group_text(group: Group, index: int) -> str:
    covariates = [values_text(dict(group.covariates))] if group.name and group.covariates else []
    return f"{group_name(group, index)} ({', '.join([f'{100 * group.share:.4g} % of persons', *covariates])})"


def _comparable(values: float | Array) -> float | tuple[float, ...]:
    return tuple(values.tolist()) if isinstance(values, np.ndarray) else values
