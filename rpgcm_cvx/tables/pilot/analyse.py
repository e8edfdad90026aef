"""Analysing a table of counts as its study has planned."""

from __future__ import annotations

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from rpgcm_cvx.files.text import FilePath
from rpgcm_cvx.planning.contrasts import AnyContrast
from rpgcm_cvx.planning.outcome import Analysis, analysed
from rpgcm_cvx.planning.wald import WaldTest, wald_test
from rpgcm_cvx.problem.planned_test import PlannedTest
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.errors import InputError, RpgcmWarning
from rpgcm_cvx.tables.pilot.trial import read_trial

if TYPE_CHECKING:
    import polars


def analyse(
    study: AnyStudy,
    data: FilePath | io.BytesIO | pd.DataFrame | polars.DataFrame | polars.LazyFrame,
    contrast: AnyContrast | None = None,
    *,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    null: ArrayLike = 0,
    margin: ArrayLike | None = None,
    analysis: str = "score",
    group: str | None = "group",
    cluster: str | None = "cluster",
    groups: Mapping[Any, str] | None = None,
    person: str = "person",
    time: str | Sequence[float] | Sequence[str] | Mapping[str, float] = "time",
    count: str | Sequence[str] = "count",
    items: str | int | Sequence[str | int] | None = None,
    easiness: str | float | Sequence[str | float] | None = None,
    exposure: str | float | Sequence[str | float] | None = None,
    where: Mapping[str, object] | str | Sequence[str] | None = None,
    labels: Mapping[str, float] | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    missing: str | float | Sequence[str | float] = (),
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Analysis:
    """The estimate, the interval and the p-value of the test that a study was planned for.

    Parameters
    ----------
    study
        It gives the curve, the groups, the times and the terms of the covariance. Its assumed values are only
        where the fit starts. Of scenarios, the central study is taken.
    data
        Any table that ``fit`` reads, with the study's times. Visits may be missing. With periods, a time is a
        period's middle, and a column ``exposure`` holds the time at risk.
    contrast, alpha, alternative, null, margin
        As for ``power``. Two arms are compared unasked.
    analysis
        ``"score"``, the robust score test, which keeps its level in small studies and on real counts. Or
        ``"wald"``, ``"gee-exchangeable"`` or ``"gee-independence"``.
    group, cluster
        The columns with the names of the study's arms or groups, and with the clusters. ``None`` ignores such
        a column where the study has none.
    groups
        The study's name for each label in the data, where they differ: ``{0: "placebo", 1: "drug"}``.
    person, time, count, items, easiness, exposure, where, labels, time_unit, date_order
        As for ``fit``.
    missing, decimal, sheet, encoding
        As for ``fit``.

    Returns
    -------
    Analysis
        With ``estimate``, ``rate_ratio``, ``interval``, ``p_value``, ``rejected`` and a ``sentence``.

    Raises
    ------
    InputError
        If the table cannot be read, or its groups, times or columns do not match the study.
    IdentifiabilityError
        If the data cannot estimate the contrast.

    Examples
    --------
    >>> from rpgcm_cvx import Arm, Level, Study, simulate
    >>> study = Study(Level(2), periods=[-2, 0, 3], tau=0.5, rho=0.9, arms=[Arm("placebo"), Arm("drug", 0.6)])
    >>> result = analyse(study, simulate(study, persons=200, seed=1))
    >>> round(result.rate_ratio, 1), result.rejected
    (0.6, True)
    """
    centre = central_study(study)
    if contrast is None and (contrast := PlannedTest().subject(centre)) is None:
        raise InputError(
            "contrast",
            f"it is missing. Give one of {checks.listed(centre.curve.names)}, or a Compare or a Change.",
        )
    analysis = analysis or "score"
    test = wald_test(
        centre, contrast, alternative=alternative, null=null, alpha=alpha, margin=margin, analysis=analysis
    )
    return analyse_table(
        centre,
        data,
        test,
        group=group,
        cluster=cluster,
        groups=groups,
        person=person,
        time=time,
        count=count,
        items=items,
        easiness=easiness,
        exposure=exposure,
        where=where,
        labels=labels,
        time_unit=time_unit,
        date_order=date_order,
        missing=missing,
        decimal=decimal,
        sheet=sheet,
        encoding=encoding,
    )


def analyse_table(study: AnyStudy, data: object, test: WaldTest, **reading: Any) -> Analysis:
    """The same for a test that is checked already. It issues the warnings."""
    centre = central_study(study)
    trial = read_trial(centre, data, **reading)
    result = analysed(centre, test, trial.counts, trial.used, trial.notes, trial.warnings)
    for message in result.warnings:
        warnings.warn(message, RpgcmWarning, stacklevel=3)
    return result
