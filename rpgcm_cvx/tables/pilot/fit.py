"""Fitting a curve to a pilot table."""

from __future__ import annotations

import io
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from rpgcm_cvx.files.text import FilePath
from rpgcm_cvx.fitting.fitted import Fit
from rpgcm_cvx.fitting.named_curves import is_counted, is_timeless
from rpgcm_cvx.fitting.pilot_arms import ArmLabels
from rpgcm_cvx.fitting.setting_up import fit_trial
from rpgcm_cvx.model.arms import Treatment, own_curve
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.spec.errors import InputError, RpgcmWarning
from rpgcm_cvx.spec.messages import Message, Setting
from rpgcm_cvx.tables.pilot.pilot import read_pilot

if TYPE_CHECKING:
    import polars


def fit(
    data: FilePath | io.BytesIO | pd.DataFrame | polars.DataFrame | polars.LazyFrame,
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
    arm: str | None = None,
    reference: str | float | None = None,
    treatment_from: float | None = None,
    treatment_grows: bool = False,
    treatment_step: bool = False,
) -> Fit:
    """The maximum quasi-likelihood fit of a curve to pilot data.

    Parameters
    ----------
    data
        A pandas or polars DataFrame, or the path of a CSV, xlsx, xls, ods, SPSS, Stata, SAS or R file. It has
        a row for each visit or each item (long), or a column for each visit (wide).
    curve
        ``"level"``, ``"trend"`` or ``"plateau"``, which are stated by their counts; ``"linear"``,
        ``"quadratic"``, ``"saturation"`` or ``"unstructured"``; a curve; or the text of a formula in ``t``.
        In such a text, names of columns are covariates and the other names are parameters.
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
        With ``arm`` or a curve of counts, it is by default the column of that name, if there is one.
    date_order
        ``"dmy"``, ``"mdy"`` or ``"ymd"`` where dates allow several. ``"none"`` for numbers that are no dates.
    variation
        ``"auto"`` estimates the terms beyond the paper's model that the data support. Or list them, from
        ``"phi"``, ``"fading"`` and ``"slope"``.
    where
        The rows to use, as values by column: ``{"PARAMCD": "FALLS"}``. A list allows each of its values,
        ``""`` stands for an empty cell, and ``"!=LOCF"`` for all but that. Or texts like ``"DTYPE!=LOCF"``.
    arm, reference
        The column of a trial's arms, and the arm that the others are compared with. By default that is one
        with a label such as placebo or control, or else the first. The curve is that of the reference.
    treatment_from
        The first of the table's times under treatment. What comes before is a baseline.
    treatment_grows
        Whether the effect rises steadily from nothing at that time, and is not there at once.
    treatment_step
        Whether a change in all arms with the treatment is estimated too, so that it cannot pass for an
        effect. After a baseline, a level gets that unasked.

    Returns
    -------
    Fit
        With the rate ratios in ``results``. Its ``study`` is the one to design next.

    Raises
    ------
    InputError
        If the table cannot be read as asked, or is ambiguous. The message names the argument that helps.
    IdentifiabilityError
        If the data cannot show the curve, or how persons vary.

    Examples
    --------
    >>> import pandas as pd
    >>> wide = pd.DataFrame({"person": range(12), "week_0": [2, 9, 19] * 4, "week_1": [4, 8, 40, 28] * 3})
    >>> fit(wide, "linear", tau=0.5, rho=0.5).beta.round(4)  # log 10 and log 2
    array([2.3026, 0.6931])
    """
    treatment = _treatment(arm, reference, treatment_from, treatment_grows, treatment_step)
    pilot = read_pilot(
        data,
        own_curve(curve) if arm is not None and isinstance(curve, Curve) else curve,
        categories={} if arm is None else {"arm": arm},
        timeless=is_timeless(curve),
        own_exposure=arm is not None or is_counted(curve),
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
    visits, arms, read = pilot.visits, None, pilot.reading.options
    if arm is not None:
        if "arm" in pilot.curve.covariates:
            problem = "the formula has the arm in it too, but arms get their effects unasked"
            raise InputError("curve", f"{problem}. Take that term out.")
        others = dict(visits.covariates)
        arms = ArmLabels(pilot.categories["arm"], others.pop("arm"))
        visits = replace(visits, covariates=others)
    found = fit_trial(
        visits,
        pilot.curve,
        pilot.source,
        arms=arms,
        reference=reference,
        treatment=treatment,
        at_risk="exposure" in read and "easiness" not in read,
        tau=tau,
        rho=rho,
        variation=variation,
    )
    result = pilot.fitted(found)
    for message in (*pilot.left_out_notes, *result.warnings):
        warnings.warn(message, RpgcmWarning, stacklevel=2)
    return result


def _treatment(arm: object, reference: object, start: float | None, grows: bool, step: bool) -> Treatment:
    given = {"reference": reference, "treatment_from": start, "treatment_grows": grows or None}
    given["treatment_step"] = step or None
    for name, value in given.items():
        if arm is None and value is not None:
            raise InputError(name, Message("it is for arms. Name their column with ", Setting("arm"), "."))
    try:
        return Treatment(start, grows, 1 if step else None)
    except InputError as error:
        field = "treatment_grows" if error.field == "grows" else "treatment_from"
        raise InputError(field, error.problem) from None
