"""What a result assumes, in words: the curve, the persons, the scenarios, the criterion and the limits."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from rpgcm_cvx.model.arms import own_curve
from rpgcm_cvx.model.curves import Curve, Tabulated, Unstructured
from rpgcm_cvx.model.groups import Group
from rpgcm_cvx.model.sentences import filled
from rpgcm_cvx.model.study import PARTS, Study, groups_of
from rpgcm_cvx.model.terms import Term
from rpgcm_cvx.model.variation import TERMS, Variation, is_used
from rpgcm_cvx.model.words import Words
from rpgcm_cvx.problem import assumed
from rpgcm_cvx.problem.by_time import without_labels
from rpgcm_cvx.problem.combinations import Compound, Worst
from rpgcm_cvx.problem.comparisons import Change, Compare
from rpgcm_cvx.problem.constraints import ON_WHOLE_NUMBERS, Constraints
from rpgcm_cvx.problem.criteria import Ds
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy
from rpgcm_cvx.problem.tables import all_declared
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.declared import Declared, declarations, stated
from rpgcm_cvx.spec.labels import labels_of
from rpgcm_cvx.views.wording import FEW_TIMES, at_times, counted, items_text, joined, time_labels, words_of

#: A user's matrix with more rows is described and not listed.
_FEW_ROWS = 6


def assumed_values(study: Study) -> dict[str, Any]:
    """All that scenarios can differ in, by name. Numbers have the names that ranges use."""
    known = assumed.assumptions(study)
    numbers = assumed.assumed_values(study).items()
    values: dict[str, Any] = {"the curve": curve_text(study.curve)}
    values |= {name: x for name, x in numbers if known[name].part not in ("variation", "clusters")}
    values["easiness"] = _comparable(study.easiness)
    for heading in PARTS:
        for name, value in _values_in_use(getattr(study, heading)).items():
            values[f"{heading}.{declarations(PARTS[heading])[name].key or name}"] = _comparable(value)
    if isinstance(curve := own_curve(study.curve), Tabulated):
        values["tabulated log means"] = _comparable(curve.eta)
    if study.periods is not None:
        values["periods"] = _comparable(study.periods)
    if study.retention is not None:
        values["share still present"] = _comparable(study.retention)
    if study.groups:
        values["the groups"] = "; ".join(_group_text(study, index) for index in range(len(study.groups)))
    return values


def _values_in_use(part: Any) -> dict[str, Any]:
    """Those that were stated, and the defaults that a term's sentence names."""
    if part is None:
        return {}
    given, kinds = stated(part), [kind for kind in TERMS if isinstance(part, kind) and is_used(kind, part)]
    if not isinstance(part, Term):
        return given
    return {
        name: value
        for kind in (kinds if isinstance(part, Variation) else [type(part)])
        for name in declarations(kind)
        if (value := getattr(part, name)) is not None and (name in given or f"{{{name}}}" in kind.sentence)
    }


def differences(studies: Sequence[Study]) -> list[dict[str, Any]]:
    """For each scenario, those of its values that not all scenarios share."""
    each = [assumed_values(study) for study in studies]
    named = {name for values in each for name in values}
    unused = {name: _when_unused(x) for name, x in all_declared().items() if name in named and "." in name}
    each = [values | {name: x for name, x in unused.items() if name not in values} for values in each]
    shared = {name for name, value in each[0].items() if all(other.get(name) == value for other in each)}
    return [{name: value for name, value in values.items() if name not in shared} for values in each]


def _when_unused(declared: Declared) -> Any:
    """What a scenario assumes of a value that only other scenarios state."""
    if declared.default is None:
        return declared.unset
    return (
        declared.default
        if declared.holds == "flag"
        else 0.0
        if declared.required
        else float(declared.default)
    )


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
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def curve_text(curve: Curve) -> str:
    """The log mean ability as a function of the time t."""
    own = own_curve(curve)
    text = own._formula() or (
        "a free value at each time" if isinstance(own, Unstructured) else "a tabulated curve"
    )
    return curve._formula() or (text if own is curve else f"{text}, plus the arms' effects")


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
    if isinstance(criterion, Compare):
        return f"c-criterion (the rate ratio of {criterion.arm} to {criterion.other})"
    if isinstance(criterion, Change):
        return f"c-criterion (the change from time {criterion.earlier:.10g} to {criterion.later:.10g})"
    if isinstance(criterion, Ds):
        names = [x if isinstance(x, str) else f"parameter {x}" for x in criterion.parameters]
        return f"{criterion.label}-criterion (for {checks.listed(names)})"
    chosen = values_text({name: value for name, value in settings.items() if value is not None})
    return f"{criterion.label}-criterion ({criterion.aim}{chosen and '; '}{chosen})"


def constraint_phrases(constraints: Constraints, study: AnyStudy) -> list[str]:
    """Each constraint in words."""
    limits, words = without_labels(constraints, study.times), words_of(study)
    phrases = _limit_phrases(limits, words, [x for x in stated(limits) if x not in ON_WHOLE_NUMBERS])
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
    return _limit_phrases(limits, words, [name for name in ON_WHOLE_NUMBERS if getattr(limits, name)])


def _limit_phrases(limits: Constraints, words: Words, names: list[str]) -> list[str]:
    phrases = []
    for name in names:
        declared, limit = declarations(Constraints)[name], getattr(limits, name)
        if declared.holds == "other":
            continue
        if isinstance(limit, np.ndarray):
            forms = {
                "items_by_time": f"{value_text(limit)} {words.plural} at the times in order",
                "at_times": at_times(time_labels(np.unique(limit)), words),
            }
        else:
            forms = {
                "items": items_text(limit, words),
                "items_by_time": f"{items_text(limit, words)} at each time",
                "times": counted(limit, "time"),
                "duration": _duration(limit, words),
            }
        text = f"{limit:,}" if isinstance(limit, int) else value_text(limit)
        phrases.append(filled(declared.phrase, words, value=text, **forms))
    return phrases


def _duration(length: float, words: Words) -> str:
    unit = words.period if length == 1 and words.period else words.unit
    return f"{length:.10g} {unit}" if unit else f"{length:.10g}"


def _group_text(study: Study, index: int) -> str:
    group = groups_of(study)[index]
    details = [f"{100 * group.share:.4g} % of persons"]
    # An arm's ratio and the treatment's start say what its other covariates would.
    own = study.arms[index].covariates if study.arms else group.covariates
    name, covariates = group_name(group, index), values_text(dict(own or {}))
    if covariates not in ("", name):
        details.append(covariates)
    if group.retention is not None:
        details.append(f"share still present = {value_text(group.retention)}")
    if group.dropout is not None and not group.name:
        details.append(f"dropout = {value_text(group.dropout)}")
    return f"{name} ({', '.join(details)})"


def _matrix_text(matrix: Array) -> str:
    if len(matrix) <= _FEW_ROWS:
        return value_text(matrix)
    size = f"{len(matrix):,} × {len(matrix):,}"
    return f"a {size} matrix with trace {np.trace(matrix):.10g} and sum {matrix.sum():.10g}"


def _comparable(values: Any) -> Any:
    if not isinstance(values, np.ndarray):
        return values
    return _matrix_text(values) if values.ndim == 2 else tuple(values.tolist())
