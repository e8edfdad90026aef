"""A fitted curve over its data."""

from __future__ import annotations

from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from rpgcm_cvx.fitting.diagnostics import VisitMean
from rpgcm_cvx.fitting.fitted import Fit
from rpgcm_cvx.fitting.pilot_arms import ARM
from rpgcm_cvx.planning.wald import critical_value
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.views.assumptions import values_text
from rpgcm_cvx.views.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 3_000


def plot_fit(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The fitted curve over the single visits and their means, with 95 % intervals for the means.

    Each combination of covariates gets its own curve. Where there are too many for that, or the curve has
    no values between the times, the line joins the fitted means, as it does for arms.

    Parameters
    ----------
    fit
        What ``fit`` returned.
    ax
        The Matplotlib axes to draw on. By default new ones.

    Returns
    -------
    Axes

    Raises
    ------
    InputError
        If ``fit`` is no fit, or ``ax`` no axes.

    Examples
    --------
    >>> import rpgcm_cvx as rp
    >>> truth = rp.Study(rp.Trend(4, 9), times=[0, 1, 2], items=6, tau=0.3, rho=0.8)
    >>> plot_fit(rp.fit(rp.simulate(truth, [2, 2, 2], persons=60, seed=1), "trend")).get_ylabel()
    'Count per item'
    """
    if not isinstance(fit, Fit):
        raise InputError("fit", f"got a {type(fit).__name__}. Give what fit returns.")
    ax = style.axes(ax)
    series = [list(means) for _, means in groupby(fit.means, key=lambda mean: mean.covariates)]
    times = np.unique([mean.time for mean in fit.means])
    step = 0.012 * np.ptp(times)
    for index, means in enumerate(series):
        # Side by side, so that the groups' intervals do not hide each other.
        _draw_series(ax, fit, means, index, step * (index - (len(series) - 1) / 2))
    _draw_visits(ax, fit)
    at_risk = fit._reading is not None and "exposure" in fit._reading.options
    ax.set_ylabel("Count per unit of exposure" if at_risk else "Count per item")
    if not fit.converged:
        ax.set_title("Not converged: where the fit stopped")
    style.time_axis(ax, times)
    style.legend(ax)
    return ax


def _draw_series(ax: Axes, fit: Fit, means: list[VisitMean], index: int, shift: float) -> None:
    times, observed, errors, fitted = np.array([(m.time, m.observed, m.se, m.fitted) for m in means]).T
    covariates, look = dict(means[0].covariates), style.line(index, ax)
    by_arm = ARM in fit._visits.covariates and covariates
    label = fit.arms[int(covariates["arm"])] if by_arm else values_text(covariates)
    name = f", {style.literal(label)}" if covariates else ""
    margins = critical_value(0.05) * errors
    ax.errorbar(
        times + shift,
        observed,
        margins,
        fmt=style.marker(index),
        color=look["color"],
        mfc=style.tint(ax, 0),
        capsize=2,
        lw=1,
        zorder=3,
        label=f"Mean{name}" if name else "Mean, with 95 % interval",
    )
    if fit.curve.continuous and set(fit.curve.covariates) <= set(covariates):
        times = np.linspace(fit._visits.times.min(), fit._visits.times.max(), 150)
        with np.errstate(all="ignore"):
            fitted = np.exp(fit.curve.evaluate(times, covariates)[0])
    ax.plot(times, np.where(fitted < 1e100, fitted, np.nan), **look, label=f"Fit{name}")


def _draw_visits(ax: Axes, fit: Fit) -> None:
    """Counts have a long tail, so the highest are left above the plot and the legend says how many."""
    visits = fit._visits
    times, rates = visits.times[visits.point], visits.count / visits.exposure
    means = [mean.observed + 2 * np.nan_to_num(mean.se) for mean in fit.means]
    top = 1.1 * max(*means, np.quantile(rates, 0.95))
    top = min(top, 1.05 * max(*means, rates.max()))
    label = f"One visit ({np.count_nonzero(rates > top):,} lie higher)" if rates.max() > top else "One visit"
    if len(rates) > _MOST_DOTS:
        chosen = np.random.default_rng(0).choice(len(rates), _MOST_DOTS, replace=False)
        times, rates, label = times[chosen], rates[chosen], f"{label}, sample of {_MOST_DOTS:,}"
    ax.plot(
        times,
        rates,
        ".",
        color=style.tint(ax, 0.5),
        alpha=0.45,
        ms=5,
        mew=0,
        zorder=1,
        rasterized=True,
        label=label,
    )
    ax.set_ylim(-0.02 * top, top)
