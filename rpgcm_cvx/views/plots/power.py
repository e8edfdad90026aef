"""Power by the number of persons."""

from typing import TYPE_CHECKING

import numpy as np

from rpgcm_cvx import checks
from rpgcm_cvx.planning.effect import AnyContrast, AnyPlan, as_alpha, as_power, effect_of, out_of_reach
from rpgcm_cvx.problem.scenarios import AnyStudy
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
    ax: "Axes | None" = None,
) -> "Axes":
    """The power to find a contrast, by persons, with the fewest who reach ``power`` marked.

    The axis runs up to ``persons``; by default to twice as many as are needed. Scenarios get a band. The
    other arguments are as for ``power``.
    """
    alpha = as_alpha(alpha)
    target = as_power(power, alpha)
    effect = effect_of(study, items, contrast)
    needed = effect.persons_needed(target, alpha)
    if persons is not None:
        most = checks.whole("persons", persons, least=2)
    elif needed is None:
        raise out_of_reach(effect.sizes)
    else:
        most = max(2 * needed, 10)
    ax = style.axes(ax)
    sizes = [int(size) for size in np.unique(np.linspace(1, float(most), _POINTS).round())]
    label = "Power"
    if len(effect.sizes) > 1:
        label = "Power in the worst case" if effect.probabilities is None else "Mean power"
        each = np.array([effect.powers(size, alpha) for size in sizes])
        ax.fill_between(sizes, each.min(1), each.max(1), color="0.88", lw=0, label="Range of the scenarios")
    ax.plot(sizes, [effect.power(size, alpha) for size in sizes], color=style.BLUE, label=label)
    ax.axhline(target, color="black", ls="--", lw=1, label=f"Target of {100 * target:g} %")
    if needed is not None and needed <= most:
        reached = effect.power(needed, alpha)
        ax.plot(needed, reached, "o", color=style.VERMILION, label=f"{counted(needed, 'person')} needed")
        ax.vlines(needed, 0, reached, color=style.VERMILION, ls=":", lw=1)
    ax.set(xlim=(0, most), ylim=(0, 1.03), xlabel="Persons recruited")
    ax.set_ylabel(f"Power (two-sided, {100 * alpha:g} % level)")
    style.percent_axis(ax.yaxis)
    style.legend(ax)
    return ax
