"""The curve that a user asks to fit, and the columns that hold its covariates."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rpgcm_cvx.fitting.named_curves import curve_from
from rpgcm_cvx.model.curves import Curve, Unstructured
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.advice import Blank, argument_for, option
from rpgcm_cvx.tables.columns import Columns
from rpgcm_cvx.tables.table import DataTable


def as_curve(curve: object, table: DataTable, sources: Mapping[str, Any]) -> Curve | None:
    """The curve; ``None`` for an unstructured one, whose size is not known yet."""
    refuse_offset(curve)
    return curve_from(curve, lambda name: name in sources or table.find("curve", name) is not None)


def refuse_offset(curve: object) -> None:
    """Those who know R write the time at risk into the formula."""
    offset = isinstance(curve, str) and re.search(
        r"offset\s*\(\s*(?:(?:np\.)?log\s*\(\s*([\w.]+)\s*\)\s*\))?", curve
    )
    if offset:
        # In offset(lweeks) and offset(log(days/7)), no column that is named holds the time at risk.
        raise InputError(
            "curve",
            "a formula has no offset(...). Take that term out, and give the column of the time at risk "
            "itself, not its logarithm, with " + option(exposure=offset[1] or Blank("COLUMN")) + ".",
        )


def unstructured(times: Array, table: DataTable) -> Curve:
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
            "Name the covariate's column with "
            + argument_for("covariates")
            + "; if it is a parameter, give it a starting value."
        )
        index = table.require("covariates", column, remedy)
        if index in roles and name not in sources:
            raise InputError(
                "curve",
                f"{checks.shown(name)} is the column of times or counts. Write t for the time, "
                "and rename a parameter.",
            )
        read |= {index} - roles
        values[name] = columns.indicator(name, index, level[0]) if level else columns.covariate(name, index)
        if not level:
            table.notes.append(f"{name} is a covariate, from the column {checks.shown(table.names[index])}.")
    return values, read
