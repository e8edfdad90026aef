"""Criteria in a file. A compound or a worst holds other criteria, and so does a floor."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rpgcm_cvx.files.study.kinds import CRITERIA, named_kind, write_kind
from rpgcm_cvx.files.study.shape import Section, Value, inside, plain_word, validated
from rpgcm_cvx.problem.combinations import Combination, Compound
from rpgcm_cvx.problem.criteria import Contrast, parameter_index
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.planned_test import PlannedTest
from rpgcm_cvx.problem.scenarios import AnyStudy, scenarios_of
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.labels import labels_of


class _Weight(Section):
    weight: Value


def read_criterion(
    given: str | Mapping[str, Any], study: AnyStudy, test: PlannedTest, path: str, depth: int = 0
) -> Criterion:
    """The criterion that a name or a table describes. ``path`` is its place in the file."""
    table = {"kind": given} if isinstance(given, str) else given
    if [(plain_word(key), isinstance(x, str) and plain_word(x)) for key, x in table.items()] == [
        ("kind", "test")
    ]:
        return criterion_for(test, study, path)
    with inside(path):
        limits.require_within("parts", depth, limits.AIMS, "levels of parts")
        kind = named_kind(CRITERIA, table)
        keys = kind.keys_of(table)
        limits.require_within("parts", len(keys.get("parts", ())), limits.AIMS, "criteria")
    if issubclass(kind.made, Combination):
        weighted = kind.made is Compound
        keys["parts"] = [
            _read_part(part, weighted, study, test, f"{path}.parts[{number}]", depth + 1)
            for number, part in enumerate(keys["parts"], 1)
        ]
    with inside(path):
        criterion = kind.made(**keys)
    if not isinstance(criterion, Combination):
        # The solvers would find a contrast of the wrong length too, but could not say where it stands.
        blamed = f"{path}.{criterion.field}" if criterion.field in keys or not keys else path
        with inside("", {criterion.field: blamed, "curve": "curve"}):
            criterion.matrix_for(scenarios_of(study)[0])
    return criterion


def criterion_for(test: PlannedTest, study: AnyStudy, path: str) -> Criterion:
    """The criterion under which the test needs the fewest persons."""
    first = scenarios_of(study)[0]
    subject = test.subject(first)
    if subject is None:
        problem = "it is to plan for the test, but nothing says what is tested"
        raise InputError(path, f"{problem}. Give compare, change or contrast under [test].")
    if isinstance(subject, list) and not isinstance(subject[0] if subject else 0, int | float):
        if len(subject) > 1:
            problem = "a joint test of several contrasts has no one variance to make small"
            raise InputError(path, f"{problem}. Choose the kind 'Ds' or 'L' for those contrasts.")
        subject = subject[0]
    with inside("test", {"vector": "contrast"}):
        if isinstance(subject, str):
            subject = {first.curve.names[parameter_index("contrast", subject, first.curve.names)]: 1}
        criterion = subject if isinstance(subject, Criterion) else Contrast(subject)
        criterion.matrix_for(first)
    return criterion


def _read_part(given: Any, weighted: bool, study: AnyStudy, test: PlannedTest, path: str, depth: int) -> Any:
    table = {"kind": given} if isinstance(given, str) else given
    weight = {key: value for key, value in table.items() if plain_word(key) == "weight"}
    criterion = read_criterion(
        {key: x for key, x in table.items() if key not in weight}, study, test, path, depth
    )
    with inside(path):
        if weighted:
            return criterion, validated(_Weight, weight).weight
        if weight:
            raise InputError("weight", "the worst of the parts counts alone. Remove it, or use 'compound'.")
    return criterion


def criterion_table(criterion: Criterion, study: AnyStudy, saved: bool) -> dict[str, Any]:
    """The table for a criterion."""
    table = write_kind(CRITERIA, criterion, "criterion")
    if not isinstance(criterion, Combination):
        return {key: _weights(key, x, study, saved) if labels_of(x) else x for key, x in table.items()}
    parts = [criterion_table(part, study, saved) for part in criterion.criteria]
    if isinstance(criterion, Compound):
        parts = [part | {"weight": x} for part, x in zip(parts, criterion.weights, strict=True)]
    return table | {"parts": parts}


def _weights(field: str, weights: Any, study: AnyStudy, saved: bool) -> Any:
    """A contrast that came with labels: by name, or for a ``saved`` result in the parameters' order."""
    names, *others = dict.fromkeys(each.curve.names for each in scenarios_of(study))
    if saved and others:
        problem = "the scenarios have different parameters, so a result cannot hold weights by name"
        raise InputError(field, f"{problem}. Give a list, or give all curves the same parameters.")
    in_order = checks.per_parameter(field, weights, names, missing=0)
    if saved or not (labels := labels_of(weights)[-1]):
        return in_order
    rows = [dict(zip(labels, row, strict=True)) for row in np.atleast_2d(weights).tolist()]
    return rows if weights.ndim == 2 else rows[0]
