"""What a result assumes, in words: the curve, the persons, the scenarios, the criterion and the limits."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from rpgcm_cvx.model.curves import Curve, Polynomial, Saturation, Tabulated, Unstructured
from rpgcm_cvx.model.formula import Formula
from rpgcm_cvx.model.groups import Group
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.model.words import Words
from rpgcm_cvx.problem import assumed
from rpgcm_cvx.problem.by_time import without_labels
from rpgcm_cvx.problem.combinations import Compound, Worst
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.criteria import Ds
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.labels import labels_of
from rpgcm_cvx.views.wording import FEW_TIMES, counted, items_text, joined, words_of

#: A user's matrix with more rows is described and not listed.
_FEW_ROWS = 6
#: What a scenario assumes of a term that only other scenarios use.
_UNUSED = {
    "variation.phi": 1.0,
    "variation.slope_sd": 0.0,
    "variation.half_life": "none",
    "clusters.tau": 0.0,
}


def assumed_values(study: Study) -> dict[str, Any]:
    """All that scenarios can differ in, by name. Numbers have the names that ranges use."""
    numbers = assumed.assumed_values(study)
    values: dict[str, Any] = {"the curve": curve_text(study.curve)}
    values |= {name: x for name, x in numbers.items() if not name.startswith("clusters.")}
    values["easiness"] = _comparable(study.easiness)
    if (variation := study.variation) is not None:
        if variation.half_life is not None:
            values["variation.floor"] = variation.floor
        if variation.slope_sd:
            values["variation.pivot"] = float(study.times[0]) if variation.pivot is None else variation.pivot
        if variation.covariance is not None:
            values["variation.covariance"] = _matrix_text(variation.covariance)
    if study.clusters is not None:
        values |= {f"clusters.{key}": getattr(study.clusters, key) for key in ("size", "tau", "rho")}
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
    unused = {name: x for name, x in _UNUSED.items() if any(name in values for values in each)}
    each = [values | {name: x for name, x in unused.items() if name not in values} for values in each]
    shared = {name for name, value in each[0].items() if all(other.get(name) == value for other in each)}
    return [{name: value for name, value in values.items() if name not in shared} for values in each]


def values_text(values: dict[str, Any]) -> str:
    """Values by name, on one line."""
    return ", ".join(f"{name} = {value_text(value)}" for name, value in values.items())


def value_text(value: Any, digits: int = 6) -> str:
    """A number, a text, or a list in brackets that is cut short when long."""
    if labels_of(value) and (names := labels_of(value)[-1]):
        rows = [values_text(dict(zip(names, row, strict=True))) for row in np.atleast_2d(value).tolist()]
        return f"({'; '.join(rows)})"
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
    """The group's own name, or else its covariates, if those are single numbers."""
    constant = not any(map(np.ndim, group.covariates.values()))
    return group.name or constant * values_text(dict(group.covariates)) or f"group {index + 1}"


def criterion_text(criterion: Criterion) -> str:
    """The criterion with its aim and its settings."""
    if isinstance(criterion, Compound):
        parts = joined([f"the {criterion_text(part)} with weight {x:.6g}" for part, x in criterion.parts])
        return f"compound criterion (the geometric mean of the efficiencies for {parts})"
    if isinstance(criterion, Worst):
        parts = joined([f"the {criterion_text(part)}" for part in criterion.parts])
        return f"worst-of criterion (the least of the efficiencies for {parts})"
    given: Any = criterion
    settings = {field.name: getattr(criterion, field.name) for field in fields(given)}
    if isinstance(criterion, Ds):
        names = [x if isinstance(x, str) else f"parameter {x}" for x in criterion.parameters]
        return f"{criterion.label}-criterion (for {checks.listed(names)})"
    chosen = values_text({name: value for name, value in settings.items() if value is not None})
    return f"{criterion.label}-criterion ({criterion.aim}{chosen and '; '}{chosen})"


def constraint_phrases(constraints: Constraints, study: AnyStudy) -> list[str]:
    """Each constraint in words."""
    limits, words = without_labels(constraints, study.times), words_of(study)
    phrases = [
        f"{word} {value_text(limit)} {words.plural} at the times in order"
        if isinstance(limit, np.ndarray)
        else f"{word} {items_text(limit, words)} at each time"
        for word, limit in {"at least": limits.min_items, "at most": limits.max_items}.items()
        if limit is not None
    ]
    for number, linear in enumerate(limits.linear, 1):
        relation = {"<=": "at most", ">=": "at least", "==": "exactly"}[linear.relation]
        phrases.append(
            f"{linear.name or f'linear constraint {number}'} {relation} {linear.bound:.10g}, "
            f"where one {words.singular} counts {value_text(linear.coefficients)} by time"
        )
    phrases += [
        f"an efficiency of at least {100 * floor.at_least:.10g} % for the {criterion_text(floor.criterion)}"
        for floor in limits.efficiency
    ]
    return phrases + whole_number_phrases(limits, words)


def whole_number_phrases(limits: Constraints, words: Words) -> list[str]:
    """The constraints that bind only plans."""
    phrases = [
        limits.block_size and f"{words.plural} in blocks of {limits.block_size:,}",
        limits.min_items_if_used
        and f"at least {items_text(limits.min_items_if_used, words)} at a time in use",
        limits.max_times and f"at most {counted(limits.max_times, 'time')} in use",
        limits.min_gap and f"times in use at least {_duration(limits.min_gap, words)} apart",
    ]
    return [phrase for phrase in phrases if phrase]


def _duration(length: float, words: Words) -> str:
    unit = words.period if length == 1 and words.period else words.unit
    return f"{length:.10g} {unit}" if unit else f"{length:.10g}"


def _group_text(group: Group, index: int) -> str:
    details = [f"{100 * group.share:.4g} % of persons"]
    name, covariates = group_name(group, index), values_text(dict(group.covariates))
    if covariates not in ("", name):
        details.append(covariates)
    if group.retention is not None:
        details.append(f"share still present = {value_text(group.retention)}")
    return f"{name} ({', '.join(details)})"


def _matrix_text(matrix: Array) -> str:
    if len(matrix) <= _FEW_ROWS:
        return value_text(matrix)
    size = f"{len(matrix):,} × {len(matrix):,}"
    return f"a {size} matrix with trace {np.trace(matrix):.10g} and sum {matrix.sum():.10g}"


def _comparable(values: float | Array) -> float | tuple[float, ...]:
    return tuple(values.tolist()) if isinstance(values, np.ndarray) else values
