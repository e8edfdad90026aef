"""The two sides of the equivalence theorem."""

from typing import TYPE_CHECKING

from rpgcm_cvx.approximate.evaluation import Evaluation
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.views.findings import approximate_of
from rpgcm_cvx.views.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_equivalence(result: Design | Plan | Evaluation, *, ax: "Axes | None" = None) -> "Axes":
    """The sensitivity at each time against its threshold.

    Optimal weights meet the threshold at every time in use and stay below it elsewhere; only a binding
    ``min_items`` or ``max_items`` lets a time in use leave it. The theorem is about weights, so a ``Plan``
    shows its approximate design. What ``evaluate`` returns shows where a design of your own falls short.
    """
    design = result if isinstance(result, Evaluation) else approximate_of(result)
    times = design.times if isinstance(design, Evaluation) else design.study.times
    sensitivity, threshold = design.certificate.sensitivity, design.certificate.threshold
    ax = style.axes(ax)
    dense, used = len(times) > style.DENSE, design.weights > 0
    for chosen, label, look in [
        (used, "Time in use", {"marker": "o", "color": style.SKY if dense else style.BLUE}),
        (~used, "Time without items", {"marker": "." if dense else "x", "color": style.VERMILION}),
    ]:
        if chosen.any():
            size = 3 if dense and look["marker"] == "." else 6
            ax.plot(times[chosen], sensitivity[chosen], ls="", ms=size, label=label, rasterized=dense, **look)
    ax.plot(times, threshold, "k--", lw=1, marker="_" * (len(times) == 1), ms=30, label="Threshold")
    low, high = min(0, sensitivity.min(), threshold.min()), max(sensitivity.max(), threshold.max())
    if 0 < high - low < float("inf"):
        ax.set_ylim(low - 0.04 * (high - low), high + 0.12 * (high - low))
    ax.set_ylabel("Sensitivity (gain from more weight)")
    style.time_axis(ax, times)
    style.legend(ax)
    return ax
