"""Fitting a curve to a pilot table."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from rpgcm_cvx import checks
from rpgcm_cvx.errors import InputError, RpgcmWarning
from rpgcm_cvx.files.pilot.cells import key_of
from rpgcm_cvx.files.pilot.columns import Columns
from rpgcm_cvx.files.pilot.curve import as_curve, read_covariates, unstructured
from rpgcm_cvx.files.pilot.layout import read_layout
from rpgcm_cvx.files.pilot.rows import left_out_notes, visits_of
from rpgcm_cvx.files.pilot.table import read_table
from rpgcm_cvx.files.text import FilePath
from rpgcm_cvx.fitting.fitted import Fit
from rpgcm_cvx.fitting.fitting import fit_visits
from rpgcm_cvx.model.curves import Curve


def fit(
    data: FilePath | pd.DataFrame,
    curve: Curve | str,
    *,
    person: str = "person",
    time: str | Sequence[float] = "time",
    count: str | Sequence[str] = "count",
    items: str | int | Sequence[str | int] | None = None,
    easiness: str | float | Sequence[str | float] | None = None,
    covariates: Mapping[str, str | tuple[str, object]] | None = None,
    tau: float | None = None,
    rho: float | None = None,
    missing: str | float | Sequence[str | float] = (),
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Fit:
    """The maximum quasi-likelihood fit of a curve to pilot data.

    Parameters
    ----------
    data
        A DataFrame, or the path of a CSV, TSV or xlsx file. It has a row for each visit or each item (long),
        or a column for each visit (wide).
    curve
        ``"linear"``, ``"quadratic"``, ``"saturation"``, ``"unstructured"``, a curve, or the text of a
        formula in ``t``. In such a text, names of columns are covariates and the other names are parameters.
    person, time, count
        The columns' names, in any letter case. In a wide table, columns such as ``week_0`` and ``week_4`` are
        found unasked; otherwise ``count`` lists the columns and ``time`` their times.
    items, easiness
        How many items are behind each count, and their mean easiness: a column or a number, or in a wide
        table one for each visit. By default the column of that name if there is one, or else 1.
    covariates
        Where a formula's covariates come from, if not from columns of their own names: a column, or
        ``(column, value)`` for 1 where the column has that value and 0 elsewhere.
    tau, rho
        Estimated by moments unless given.
    missing
        Codes for a missing value besides the usual ones, such as −99.
    decimal, sheet, encoding
        Needed only where the file is ambiguous, which an error or a warning then says.

    Examples
    --------
    >>> import pandas as pd
    >>> wide = pd.DataFrame({"person": range(12), "week_0": [2, 9, 19] * 4, "week_1": [4, 8, 40, 28] * 3})
    >>> fit(wide, "linear", tau=0.5, rho=0.5).beta.round(4)  # log 10 and log 2
    array([2.3026, 0.6931])
    """
    if not isinstance(covariates, Mapping | None):
        raise InputError(
            "covariates", f"got {checks.shown(covariates)}. Give columns by the formula's names."
        )
    sources = covariates or {}
    counts = list(count) if checks.is_list(count) else [count]
    table = read_table(data, {key_of(name) for name in (person, time, *counts)}, sheet, encoding)
    if not len(table.labels):
        raise InputError(
            "data", f"there are no rows below the header {table.listed()}. Give a table with counts."
        )
    columns = Columns.of(table, decimal, missing)
    chosen = as_curve(curve, table, sources)
    person_column = table.require("person", person)
    roles = {table.find("data", name) for name in (time, *counts)}
    values, read = read_covariates(columns, chosen, sources, roles)
    layout = read_layout(
        columns, time, counts if checks.is_list(count) else count, items, easiness, {person_column, *read}
    )
    persons = columns.persons(person_column)
    table.release()
    visits, rows = visits_of(table, layout, persons, values)
    result = fit_visits(visits, chosen or unstructured(visits.times, table), tau, rho)
    left_out, cautions = left_out_notes(table), (*table.warnings, *result.warnings)
    for message in (*left_out, *cautions):
        warnings.warn(message, RpgcmWarning, stacklevel=2)
    return replace(
        result,
        rows=rows,
        left_out={reason: tuple(labels) for reason, labels in table.left_out.items()},
        notes=(*left_out, *table.notes),
        warnings=cautions,
    )
