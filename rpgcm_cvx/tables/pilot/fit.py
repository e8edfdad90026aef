"""Fitting a curve to a pilot table."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from rpgcm_cvx.files.text import FilePath
from rpgcm_cvx.fitting.fitted import Fit
from rpgcm_cvx.fitting.fitting import fit_visits
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.spec.errors import RpgcmWarning
from rpgcm_cvx.tables.pilot.pilot import read_pilot

if TYPE_CHECKING:
    import polars


def fit(
    data: "FilePath | io.BytesIO | pd.DataFrame | polars.DataFrame | polars.LazyFrame",
    curve: Curve | str,
    *,
    person: str = "person",
    time: str | Sequence[float] | Sequence[str] | Mapping[str, float] = "time",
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
    labels: Mapping[str, float] | None = None,
    time_unit: str | None = None,
    exposure: str | float | Sequence[str | float] | None = None,
    date_order: str | None = None,
    variation: str | Sequence[str] | None = None,
    where: Mapping[str, object] | str | Sequence[str] | None = None,
) -> Fit:
    """The maximum quasi-likelihood fit of a curve to pilot data.

    Parameters
    ----------
    data
        A pandas or polars DataFrame, or the path of a CSV, xlsx, xls, ods, SPSS, Stata, SAS or R file. It has
        a row for each visit or each item (long), or a column for each visit (wide).
    curve
        ``"linear"``, ``"quadratic"``, ``"saturation"``, ``"unstructured"``, a curve, or the text of a
        formula in ``t``. In such a text, names of columns are covariates and the other names are parameters.
    person, time, count
        The columns' names, in any letter case. In a wide table, columns such as ``week_0`` and ``week_4`` are
        found unasked; otherwise ``count`` lists the columns and ``time`` their times. A mapping or a
        Series goes by the columns' names. Without a header, a column is named by its position, from 1.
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
    labels
        The times of visits' labels, such as ``{"pre": 0, "post": 6}``. "Baseline" and "Week 4" need none.
    time_unit
        ``"days"``, ``"weeks"``, ``"months"`` or ``"years"``, for labels of mixed units, and for dates, which
        count from each person's first.
    exposure
        The time at risk behind each count, whole or not, given like ``items``. The curve is then a log rate.
    date_order
        ``"dmy"``, ``"mdy"`` or ``"ymd"`` where dates allow several. ``"none"`` for numbers that are no dates.
    variation
        ``"auto"`` estimates the terms beyond the paper's model that the data support. Or list them, from
        ``"phi"``, ``"fading"`` and ``"slope"``.
    where
        The rows to use, as values by column: ``{"PARAMCD": "FALLS"}``. A list allows each of its values,
        ``""`` stands for an empty cell, and ``"!=LOCF"`` for all but that. Or texts like ``"DTYPE!=LOCF"``.

    Examples
    --------
    >>> import pandas as pd
    >>> wide = pd.DataFrame({"person": range(12), "week_0": [2, 9, 19] * 4, "week_1": [4, 8, 40, 28] * 3})
    >>> fit(wide, "linear", tau=0.5, rho=0.5).beta.round(4)  # log 10 and log 2
    array([2.3026, 0.6931])
    """
    pilot = read_pilot(
        data,
        curve,
        person=person,
        time=time,
        count=count,
        items=items,
        easiness=easiness,
        exposure=exposure,
        covariates=covariates,
        labels=labels,
        time_unit=time_unit,
        date_order=date_order,
        missing=missing,
        decimal=decimal,
        sheet=sheet,
        encoding=encoding,
        where=where,
    )
    result = pilot.fitted(fit_visits(pilot.visits, pilot.curve, tau, rho, variation))
    for message in (*pilot.left_out_notes, *result.warnings):
        warnings.warn(message, RpgcmWarning, stacklevel=2)
    return result
