"""Power by the number of persons."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.planning.cautions import out_of_reach
from rpgcm_cvx.planning.contrasts import AnyContrast
from rpgcm_cvx.planning.effect import AnyPlan, Effect, effect_of
from rpgcm_cvx.planning.phrases import Phrases
from rpgcm_cvx.planning.sample_size import SampleSize, size_needed
from rpgcm_cvx.planning.wald import wald_test
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study
from rpgcm_cvx.spec import checks
from rpgcm_cvx.views.plots import style
from rpgcm_cvx.views.wording import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 120


def plot_power(
    study: AnyStudy,
    items: AnyPlan,
    contrast: AnyContrast,
    *,
    persons: int | None = None,
    power: float = 0.8,
    alpha: float = 0.05,
    ax: Axes | None = None,
    alternative: str = "two-sided",
    null: ArrayLike = 0,
    margin: ArrayLike | None = None,
    analysis: str = "wald",
    inflation: float = 1,
) -> Axes:
    """The power to find a contrast, by persons, with the sample size for ``power`` marked.

    Parameters
    ----------
    study, items, contrast, power, alpha, alternative, null, margin, analysis, inflation
        As for ``sample_size``. Scenarios get a band. Where the size is simulated, the curve is the
        formula's, moved to agree with it.
    persons
        Where the axis ends; by default at twice as many as are needed.
    ax
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        With the plot.

    Raises
    ------
    InputError
        As ``sample_size`` does.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from rpgcm_cvx import Polynomial, Study
    >>> study = Study(Polynomial([1, 0.1]), times=[0, 1], items=10, tau=0.2, rho=0.8)
    >>> plot_power(study, [5, 5], "slope", ax=Figure().subplots()).get_xlim()[1].item()
    346.0
    """
    test = wald_test(
        study,
        contrast,
        alternative=alternative,
        null=null,
        alpha=alpha,
        power=power,
        margin=margin,
        analysis=analysis,
        inflation=inflation,
    )
    effect = effect_of(study, items, test)
    needed = None if effect.persons_needed(test.power) is None else size_needed(study, items, test)
    if persons is not None:
        most = checks.whole("persons", persons, least=2)
    elif needed is None:
        raise out_of_reach(study, effect)
    else:
        most = max(2 * needed.persons, 10)
    return draw_power(ax, study, effect, needed, most)


def draw_power(
    ax: Axes | None, study: AnyStudy, effect: Effect, needed: SampleSize | None, most: int
) -> Axes:
    """The same for a size that has been found."""
    test = effect.test if needed is None else needed._effect.test
    effect, target = replace(effect, test=test), test.power
    ax = style.axes(ax)
    sizes = [int(size) for size in np.unique(np.linspace(1, float(most), _POINTS).round())]
    label = "Power"
    if len(effect.sizes) > 1:
        label = "Power in the worst case" if effect.probabilities is None else "Mean power"
        each = np.array([effect.powers(size) for size in sizes])
        ax.fill_between(
            sizes, each.min(1), each.max(1), color=style.tint(ax, 0.12), lw=0, label="Range of the scenarios"
        )
    ax.plot(sizes, [effect.power(size) for size in sizes], color=style.BLUE, label=label)
    ax.axhline(target, color=style.ink(ax), ls="--", lw=1, label=f"Target of {100 * target:g} %")
    if needed is not None and needed.persons <= most:
        clusters = f" ({counted(sum(needed.clusters), 'cluster')})" if needed.clusters else ""
        label = f"{counted(needed.persons, 'person')} needed{clusters}"
        ax.plot(needed.persons, needed.power, "o", color=style.VERMILION, label=label)
        ax.vlines(needed.persons, 0, needed.power, color=style.VERMILION, ls=":", lw=1)
    ax.set(xlim=(0, most), ylim=(0, 1.03), xlabel="Persons recruited")
    centre = central_study(study)
    ax.set_ylabel(f"Power ({Phrases(centre, test, effect.assumed(most)).level})")
    style.percent_axis(ax.yaxis)
    style.legend(ax)
    return ax
