"""The persons and the information, by date."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rpgcm_cvx.planning.calendar import Calendar
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.views.plots import style
from rpgcm_cvx.views.wording import with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 81


def plot_calendar(calendar: Calendar, *, ax: Axes | None = None) -> Axes:
    """The persons entered and the fraction of the information at each date, with the calendar's rows marked.

    Parameters
    ----------
    calendar
        What ``SampleSize.calendar`` returns.
    ax
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        With the plot.

    Raises
    ------
    InputError
        If an argument is of another type.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from rpgcm_cvx import Arm, FollowUp, Level, Study, sample_size
    >>> arms, follow_up = [Arm("placebo"), Arm("drug", 0.8)], FollowUp(accrual=18, end=30)
    >>> study = Study(Level(0.1), periods=[0, 30], tau=0.7, rho=1, arms=arms, follow_up=follow_up)
    >>> calendar = sample_size(study, None, "effect").calendar(fractions=[0.5])
    >>> plot_calendar(calendar, ax=Figure().subplots()).get_xlabel()
    'Time since the first entry'
    """
    if not isinstance(calendar, Calendar):
        remedy = "Give what sample_size(...).calendar() returns."
        raise InputError("calendar", f"got a {type(calendar).__name__}. {remedy}")
    ax, progression, total = style.axes(ax), calendar._progression, calendar._total
    dates = np.union1d(np.linspace(0, progression.end, _POINTS), progression.corners)
    entered, fractions = np.array([progression.at(date) for date in dates]).T
    ax.plot(dates, entered, color=style.ink(ax), ls="--", label="Persons entered")
    ax.plot(dates, fractions, color=style.BLUE, label="Information")
    marked = calendar.dates <= progression.end
    at, reached = calendar.dates[marked], calendar.fractions[marked]
    ax.plot(at, reached, "o", color=style.VERMILION, clip_on=False)
    ax.vlines(at, 0, reached, color=style.VERMILION, ls=":", lw=1)
    ax.set(xlim=(0, progression.end or 1), ylim=(0, 1.03), ylabel="Share of the whole study")
    ax.set_xlabel(style.literal(with_unit("Time since the first entry", progression.study.words)))
    ax.secondary_yaxis("right", (lambda x: np.multiply(x, total), lambda x: np.divide(x, total))).set_ylabel(
        "Persons"
    )
    style.percent_axis(ax.yaxis)
    style.legend(ax)
    return ax
