"""The curve that a user asks to fit, and the columns that hold its covariates."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rpgcm_cvx import checks, limits
from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.files.pilot.columns import Columns
from rpgcm_cvx.files.pilot.table import PilotTable
from rpgcm_cvx.formula_syntax import parse
from rpgcm_cvx.model.curves import Curve, Polynomial, Saturation, Unstructured
from rpgcm_cvx.model.formula import Formula

_NAMED = {
    "linear": Polynomial([0, 0]),
    "quadratic": Polynomial([0, 0, 0]),
    "saturation": Saturation([1, 1, 1]),
}
_WORDS = (*_NAMED, "unstructured")


def as_curve(curve: object, table: PilotTable, sources: Mapping[str, Any]) -> Curve | None:
    """The curve; ``None`` for an unstructured one, whose size is not known yet."""
    if isinstance(curve, Curve):
        return curve
    if not isinstance(curve, str):
        raise InputError(
            "curve", f"got {checks.shown(curve)}. Give a curve, a formula or one of {', '.join(_WORDS)}."
        )
    word = curve.strip().lower()
    if word in _WORDS:
        return _NAMED.get(word)
    if re.fullmatch(r"[\w\s]*", word):
        raise InputError(
            "curve", f"{checks.shown(curve)} is no known curve. {checks.suggestion(word, _WORDS)}"
        )
    names = dict.fromkeys(
        str(what) for kind, what in parse(curve) if kind == "name" and what not in ("t", "pi")
    )
    parameters = [name for name in names if name not in sources and table.find("curve", name) is None]
    if not parameters:
        raise InputError(
            "curve", "every name in the formula is a column, so nothing is left to estimate. Add a parameter."
        )
    return Formula(curve, beta=dict.fromkeys(parameters, 1.0))


def unstructured(times: Array, table: PilotTable) -> Curve:
    """A free log mean for each of the distinct ``times``."""
    if len(times) > limits.PARAMETERS:
        raise InputError(
            "curve",
            f"'unstructured' needs a parameter for each of {len(times):,} times. Round the times, "
            "or fit another curve.",
        )
    curve = Unstructured(np.zeros(len(times)))
    pairs = checks.listed(f"{name} at {time:g}" for name, time in zip(curve.names, times, strict=True))
    table.notes.append(f"Log means by time: {pairs}.")
    return curve


def read_covariates(
    columns: Columns, curve: Curve | None, sources: Mapping[str, Any], roles: set[int | None]
) -> tuple[dict[str, Array], set[int]]:
    """Each covariate's values, and the columns read. ``roles`` are the columns of times and counts."""
    table, needed = columns.table, curve.covariates if curve else ()
    for name in sources:
        if name not in needed:
            raise InputError(
                "covariates", f"the curve does not use {checks.shown(name)}. Give a formula that does."
            )
    values, read = {}, set()
    for name in needed:
        source = sources.get(name, name)
        column, *level = source if isinstance(source, tuple | list) and len(source) == 2 else [source]
        remedy = (
            "Name the covariate's column with covariates= (--covariate); if it is a parameter, "
            "give it a starting value."
        )
        index = table.require("covariates", column, remedy)
        if index in roles and name not in sources:
            raise InputError(
                "curve",
                f"{checks.shown(name)} is the column of times or counts. Write t for the time, "
                "and rename a parameter.",
            )
        read |= {index} - roles
        values[name] = columns.indicator(name, index, level[0]) if level else columns.covariate(index)
        if not level:
            table.notes.append(f"{name} is a covariate, from the column {checks.shown(table.names[index])}.")
    return values, read
