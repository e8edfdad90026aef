"""The plan over the ability curve."""

from __future__ import annotations

from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from rpgcm_cvx.model.study import Study, groups_of, is_continuous, retention_of
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, Scenarios, central_study, scenarios_of
from rpgcm_cvx.proof.assignment import Assignment
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.views.assumptions import group_name
from rpgcm_cvx.views.findings import approximate_of
from rpgcm_cvx.views.plots import style
from rpgcm_cvx.views.plots.names import draw_names
from rpgcm_cvx.views.wording import capitalised, mean_name, words_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NUMBERED = 16
_CURVE_POINTS = 150
_SPANS = 40


def plot_plan(result: Design | Plan, *, ax: Axes | None = None) -> Axes:
    """The items at each time as bars, with the assumed mean ability on a second axis.

    Groups get a curve each and scenarios a band. Hatching marks the items that dropout is expected to
    leave unanswered. Where more than 400 times are used, a bar sums the items over a span of times.
    An assignment's bars name its items, where there is room.

    Parameters
    ----------
    result
        A design, a plan or an assignment.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        Matplotlib's, for further changes.

    Raises
    ------
    InputError
        If it is none of those.

    Examples
    --------
    >>> from rpgcm_cvx import Saturation, Study, exact_design
    >>> plan = exact_design(Study(Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9))
    >>> plot_plan(plan).figure.savefig("plan.png")  # doctest: +SKIP
    """
    approximate_of(result)
    ax = style.axes(ax)
    twin = ax.twinx()
    twin.set_facecolor(ax.get_facecolor())
    # A style's grid would be drawn for both scales, and the second in front of the bars.
    twin.grid(False)
    _draw_items(ax, twin, result)
    _draw_ability(twin, result.study)
    style.time_axis(ax, result.study.times, words_of(result.study))
    style.legend(ax, twin)
    return ax


def _draw_items(ax: Axes, front: Axes, result: Design | Plan) -> None:
    from matplotlib.ticker import MaxNLocator

    times, whole = result.study.times, isinstance(result, Plan)
    items = result.items if isinstance(result, Plan) else result.weights * result.study.items
    named = result if isinstance(result, Assignment) else None
    lost = items * (1 - _shared_retention(result.study))
    length = np.ptp(times) or 1.0
    width = 0.7 * np.diff(times).min(initial=length / 3)
    words = words_of(result.study)
    name = capitalised(words.plural)
    ax.set_ylabel(style.wrapped(name if whole else f"{name} (fractions allowed)"))
    if np.count_nonzero(items) > 10 * _SPANS:
        edges = np.linspace(times[0], times[-1], _SPANS + 1)
        items, lost = (np.histogram(times, edges, weights=part)[0] for part in (items, lost))
        times, width = (edges[1:] + edges[:-1]) / 2, length / _SPANS
        ax.set_ylabel(style.wrapped(f"{name} in each {width:.3g} {words.unit or 'units of time'}"))
    used = items > 0
    few = np.count_nonzero(used) <= _MOST_NUMBERED
    if few:
        # A few visits among many candidates have room for wider bars.
        width = max(width, min(0.7 * np.diff(times[used]).min(initial=length), length / 30))
    if few and named:
        width = max(width, min(0.9 * np.diff(times[used]).min(initial=length), length / 6))
    ax.bar(
        times[used],
        items[used],
        width,
        color=style.tint(ax, 0.5, style.SKY),
        edgecolor=style.BLUE,
        lw=0.6,
        label=style.legend_label(name),
    )
    if lost.any():
        ax.bar(
            times[used],
            lost[used],
            width,
            (items - lost)[used],
            color=style.tint(ax, 0),
            edgecolor=style.BLUE,
            lw=0.6,
            hatch="////",
            label="Missed through dropout",
        )
    if few and np.diff(times[used]).min(initial=length) > length / 25:
        # On the axes in front, so that the curve does not strike a number out.
        for time, count in zip(times[used], items[used], strict=True):
            front.annotate(
                f"{count:,.{0 if whole else 1}f}",
                (time, count),
                (0, 3),
                xycoords=ax.transData,
                textcoords="offset points",
                annotation_clip=False,
                ha="center",
                va="bottom",
                fontsize="small",
                color=style.ink(ax),
                bbox={"facecolor": style.tint(ax, 0), "edgecolor": "none", "pad": 0.6},
            )
    ax.set_xlim(
        result.study.times[0] - 0.6 * width - length / 40, result.study.times[-1] + 0.6 * width + length / 40
    )
    ax.set_ylim(0, 1.2 * items.max())
    ax.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole))
    if named and len(times) == len(named.items):
        draw_names(ax, front, named, width)


def _shared_retention(study: AnyStudy) -> Array | float:
    """The share of all persons who are still present, or 1 if the scenarios disagree on it."""
    first, *others = (
        np.average([retention_of(each, x) for x in groups_of(each)], 0, [x.share for x in groups_of(each)])
        for each in scenarios_of(study)
    )
    return first.round(12) if all(np.allclose(first, other) for other in others) else 1.0


def _draw_ability(ax: Axes, study: AnyStudy) -> None:
    studies, centre = scenarios_of(study), central_study(study)
    smooth = all(map(is_continuous, studies)) and len(study.times) > 1
    times = np.linspace(study.times[0], study.times[-1], _CURVE_POINTS) if smooth else study.times
    curves = _abilities(centre, times)
    drawn, words = curves, words_of(study)
    name = "Mean" if words.count else "Mean ability"
    if len(curves) > style.SERIES:
        ax.plot(times, curves.T, color=style.ink(ax), lw=0.6)[0].set_label(f"{name}, a line per group")
    else:
        first = isinstance(study, Scenarios) and study.ranges is None
        for index, (group, curve) in enumerate(zip(groups_of(centre), curves, strict=True)):
            label = name + f", {style.literal(group_name(group, index))}" * (len(curves) > 1)
            mark = "" if smooth or len(times) > style.DENSE else style.marker(index)
            ax.plot(times, curve, **style.line(index, ax), marker=mark, label=label + " (scenario 1)" * first)
    if len(studies) > 1:
        likely = _likely(study)
        drawn = np.concatenate([curves, *(_abilities(each, times) for each in likely)])
        low, high = np.fmin.reduce(drawn), np.fmax.reduce(drawn)
        if not np.allclose(high - low, np.ptp(curves, axis=0), rtol=1e-6, atol=0):
            label = "Range of the scenarios" if len(likely) == len(studies) else "Likely scenarios"
            ax.fill_between(times, low, high, color=style.tint(ax, 0.7), alpha=0.2, lw=0, label=label)
    if np.any(centre.easiness != 1):
        scale = " at easiness 1" if words.count else ""
    else:
        scale = "" if words.count else f" (count per {words.singular})"
    ax.set_ylabel(style.wrapped(capitalised(mean_name(words)) + scale))
    top = np.nanmax(drawn)
    if top > 1000 * np.nanmin(drawn) > 0:
        ax.set_yscale("log")
    elif top > 0:
        # With less room than the bars have, so that a level curve runs above their numbers.
        ax.set_ylim(0, 1.05 * top)


def _likely(study: AnyStudy) -> list[Study]:
    """The far nodes of a quadrature weigh next to nothing, but would set the scale of the plot."""
    if not isinstance(study, Bayesian) or study.ranges is None:
        return list(scenarios_of(study))
    return list(compress(study.studies, study.probabilities > 0.01 * study.probabilities.max()))


def _abilities(study: Study, times: Array) -> Array:
    """A row per group. A formula may have no value between the study's times, which leaves a gap."""
    with np.errstate(all="ignore"):
        values = np.exp([study.curve.evaluate(times, group.covariates)[0] for group in groups_of(study)])
    return np.where(values < 1e100, values, np.nan)
