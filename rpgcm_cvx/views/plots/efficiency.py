"""A design's efficiency under wrong guesses."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rpgcm_cvx.solve.judging.sensitivity import Sensitivity
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.views.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 9
#: The scale reaches at least this low, so that a trifling loss looks trifling.
_FLOOR = 0.95


def plot_efficiency(sensitivity: Sensitivity, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """What ``sensitivity`` returns: a line over one assumed value, or a map over two.

    To compare designs over one value, draw each on the same axes with its own ``label``. Values at which no
    design can identify the parameters are left blank.

    Parameters
    ----------
    sensitivity
        The result of ``sensitivity``.
    label
        Names the line in the legend.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    Axes
        Matplotlib's, for further changes.

    Raises
    ------
    InputError
        If it is given anything else.

    Examples
    --------
    >>> from rpgcm_cvx import Saturation, Study, exact_design, sensitivity
    >>> plan = exact_design(Study(Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9))
    >>> table = sensitivity(plan.study, plan.weights, {"speed": [0.5, 1, 2]})
    >>> plot_efficiency(table).figure.savefig("speed.png")  # doctest: +SKIP
    """
    if not isinstance(sensitivity, Sensitivity):
        raise InputError("sensitivity", f"got a {type(sensitivity).__name__}. Give what sensitivity returns.")
    ax = style.axes(ax)
    orders = [np.argsort(values) for values in sensitivity.values.values()]
    values = [tried[order] for tried, order in zip(sensitivity.values.values(), orders, strict=True)]
    names = list(sensitivity.values)
    efficiency = sensitivity.efficiency[np.ix_(*orders)]
    if len(values) == 1:
        draw_shares(ax, names[0], values[0], efficiency, label, series=len(ax.lines))
        ax.set_ylabel("Efficiency")
    else:
        ax.set(xlabel=_axis_label(names[0]), ylabel=_axis_label(names[1]))
        _draw_map(ax, values[0], values[1], efficiency.T)
    return ax


def draw_shares(ax: Axes, name: str, values: Array, shares: Array, label: str | None, series: int) -> None:
    """A line of percentages over an assumed value, on a scale that holds the lines before it too."""
    mark = style.marker(series) if len(values) <= 25 else ""
    shown = label and style.legend_label(str(label))
    ax.plot(values, shares, **style.line(series, ax), marker=mark, ms=4, label=shown)
    drawn = np.concatenate([np.ravel(line.get_ydata()) for line in ax.lines])
    low, high = np.nanmin(drawn, initial=_FLOOR), np.nanmax(drawn, initial=1)
    ax.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    ax.set_xlabel(_axis_label(name))
    if ax.get_xscale() == "linear":
        ax.locator_params("x", nbins=5)
    ax.grid(True, axis="y", color=style.tint(ax, 0.12))
    style.percent_axis(ax.yaxis)
    style.legend(ax)


def _axis_label(name: str) -> str:
    return f"True {style.literal(name)}" + " (as a factor)" * (name == "easiness")


def _draw_map(ax: Axes, across: Array, up: Array, efficiency: Array) -> None:
    low = np.nanmin(efficiency, initial=_FLOOR)
    # Cells are evenly spaced, since the values need not be. Cividis is as ordered in grey as in colour.
    image = ax.imshow(efficiency, cmap="cividis", vmin=low, vmax=1, origin="lower", aspect="auto")
    ax.grid(False)
    for axis, values in [(ax.xaxis, across), (ax.yaxis, up)]:
        ticks = range(0, len(values), -(-len(values) // _MOST_TICKS))
        axis.set_ticks(ticks, [f"{values[tick]:.3g}" for tick in ticks])
    if max(efficiency.shape) <= _MOST_TICKS:
        for (row, column), value in np.ndenumerate(efficiency):
            text = "n/a" if np.isnan(value) else f"{100 * value:.1f}"
            colour = style.ink(ax) if np.isnan(value) else "white" if value < (1 + low) / 2 else "black"
            ax.text(column, row, text, ha="center", va="center", fontsize="small", color=colour)
    style.percent_axis(ax.figure.colorbar(image, ax=ax, label="Efficiency").ax.yaxis)
