"""A whole study: who is seen when, and what money buys."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rpgcm_cvx.objective.recruiting import group_names
from rpgcm_cvx.planning.cohorts import cohort_effect
from rpgcm_cvx.planning.phrases import Phrases
from rpgcm_cvx.planning.whole_power import everyone_of, stated_test
from rpgcm_cvx.problem.costs import Cohort
from rpgcm_cvx.problem.scenarios import central_study
from rpgcm_cvx.proof.study_plan import StudyPlan, amount, persons_text
from rpgcm_cvx.solve.whole.savings import usual_study
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.errors import IdentifiabilityError, InputError
from rpgcm_cvx.spec.messages import Message, Setting
from rpgcm_cvx.views.plots import style
from rpgcm_cvx.views.wording import words_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 40
#: A visit's items are written into its marker if visits are this share of the time axis apart.
_ROOM_FOR_NUMBER = 0.055


def plot_schedules(result: StudyPlan, *, ax: Axes | None = None) -> Axes:
    """A line for each cohort, with its visits and their items.

    Parameters
    ----------
    result
        What ``best_study`` or ``as_study_plan`` returns.
    ax
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        With the plot.

    Raises
    ------
    InputError
        If the result is no whole study.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from rpgcm_cvx import Costs, Study, Trend, best_study
    >>> study = Study(Trend(4, 5), times=range(5), items=10, tau=0.2, rho=0.9)
    >>> found = best_study(study, costs=Costs(300, 150, 10), budget=50_000)
    >>> plot_schedules(found, ax=Figure().subplots()).get_yticklabels()[0].get_text()
    '60 persons'
    """
    _require_whole(result)
    ax, times, names = style.axes(ax), result.study.times, group_names(result.study)
    cohorts, words, labels = everyone_of(result), words_of(result.study), []
    span = np.ptp(times) or 1.0
    numbered = all((np.diff(times[x.items > 0]) >= _ROOM_FOR_NUMBER * span).all() for x in cohorts)
    most = max(cohort.items.max() for cohort in cohorts)
    for row, cohort in enumerate(cohorts):
        seen, used, group = row >= len(result.cohorts), cohort.items > 0, int(cohort.group)
        colour = "0.5" if seen else style.BLUE
        ax.plot(times[used][[0, -1]], [row, row], color=colour, lw=1, zorder=1)
        sizes = 230 if numbered else 15 + 100 * cohort.items[used] / most
        fill = style.tint(ax, 0.2, colour)
        ax.scatter(times[used], np.full(used.sum(), row), s=sizes, facecolor=fill, edgecolor=colour, zorder=2)
        for time, items in zip(times[used], cohort.items[used], strict=True) if numbered else ():
            ax.text(time, row, str(items), ha="center", va="center", fontsize="x-small", color=style.ink(ax))
        who = f"{amount(cohort.persons)} earlier" if seen else persons_text(cohort.persons)
        labels.append(style.literal(f"{names[group]}: {who}" if len(names) > 1 else who))
    ax.set_yticks(range(len(cohorts)), labels, fontsize="small")
    ax.set(ylim=(len(cohorts) - 0.4, -0.6), xlim=(times[0] - 0.06 * span, times[-1] + 0.06 * span))
    style.time_axis(ax, times, words)
    how = "Numbers are" if numbered else "Larger circles have more"
    ax.set_xlabel(f"{ax.get_xlabel()}\n{style.literal(f'{how} {words.plural}')}")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plot_cost_power(result: StudyPlan, *, ax: Axes | None = None) -> Axes:
    """The large-sample power that money buys, with this design and with equal groups and even visits.

    Parameters
    ----------
    result
        A whole study that has a test.
    ax
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        With the plot.

    Raises
    ------
    InputError
        If the result is no whole study, or has no power.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from rpgcm_cvx import Change, Costs, Study, Trend, best_study
    >>> study = Study(Trend(4, 5), times=range(5), items=10, tau=0.2, rho=0.9)
    >>> found = best_study(study, costs=Costs(300, 150, 10), contrast=Change(0, 4))
    >>> plot_cost_power(found, ax=Figure().subplots()).get_xlabel()
    'Cost'
    """
    _require_whole(result)
    if (test := stated_test(result)) is None or result.power is None:
        raise InputError("result", Message("it has no power. Find it with a ", Setting("test.contrast"), "."))
    ax, money = style.axes(ax), 2.2 * result.cost * np.linspace(0.01, 1, _POINTS) ** 2

    def powers(cohorts: Sequence[Cohort]) -> list[float]:
        factors, found = money / sum(result._whole.cost_split(cohorts)), []
        alone = None if result.earlier else cohort_effect(result.study, cohorts, test)
        for factor in factors:
            everyone = [*(replace(x, persons=x.persons * factor) for x in cohorts), *result.earlier]
            effect = alone or cohort_effect(result.study, everyone, test)
            found.append(effect.power(sum(x.persons for x in everyone)))
        return found

    ax.plot(money, powers(result.cohorts), color=style.BLUE, label="This design")
    if usual := usual_study(result._whole):
        label = "Equal groups, even visits" if len(result.by_group) > 1 else "Even visits"
        with suppress(IdentifiabilityError):
            ax.plot(money, powers(usual), color=style.ink(ax), ls="--", label=label)
    ax.plot(result.cost, result.power, "o", color=style.VERMILION, label=persons_text(result.persons))
    effect = cohort_effect(result.study, everyone_of(result), test)
    level = Phrases(central_study(result.study), test, effect.assumed(result.persons)).level
    ax.set(xlim=(0, money[-1]), ylim=(0, 1.03), xlabel="Cost", ylabel=f"Power ({level})")
    ax.locator_params("x", nbins=4)
    ax.xaxis.set_major_formatter("{x:,.10g}")
    style.percent_axis(ax.yaxis)
    style.legend(ax)
    return ax


def _require_whole(result: StudyPlan) -> None:
    if not isinstance(result, StudyPlan):
        raise InputError("result", f"got {checks.shown(result)}. Give what best_study returns.")
