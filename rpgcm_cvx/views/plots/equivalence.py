"""The two sides of the equivalence theorem."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rpgcm_cvx.objective.region import build_region
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.solve.judging.evaluation import Evaluation
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.views.findings import approximate_of
from rpgcm_cvx.views.plots import style
from rpgcm_cvx.views.wording import words_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_equivalence(result: Design | Plan | Evaluation, *, ax: Axes | None = None) -> Axes:
    """The sensitivity at each time against its threshold.

    Optimal weights meet the threshold at every time in use and stay below it elsewhere; only a binding
    ``min_items`` or ``max_items`` lets a time in use leave it. The theorem is about weights, so a ``Plan``
    shows its approximate design. What ``evaluate`` returns shows where a design of your own falls short.

    Parameters
    ----------
    result
        A design, a plan or an evaluation.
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
    >>> plot_equivalence(plan).figure.savefig("theorem.png")  # doctest: +SKIP
    """
    design = result if isinstance(result, Evaluation) else approximate_of(result)
    times, words = design.study.times, words_of(design.study)
    sensitivity, threshold = design.certificate.sensitivity, design.certificate.threshold
    ax = style.axes(ax)
    dense, used, held = len(times) > style.DENSE, design.weights > 0, _held(design)
    for chosen, label, marker, colour in [
        (used & ~held, "Time in use", "o", style.SKY if dense else style.BLUE),
        (
            ~used & ~held,
            style.literal(f"Time without {words.plural}"),
            "." if dense else "x",
            style.VERMILION,
        ),
        (held, "Time held by a limit", "|" if dense else "^", style.GREEN),
    ]:
        if chosen.any():
            ax.plot(times[chosen], sensitivity[chosen], marker, color=colour, label=label, rasterized=dense)
    ax.plot(
        times,
        threshold,
        "--",
        color=style.ink(ax),
        lw=1,
        marker="_" * (len(times) == 1),
        ms=30,
        label="Threshold",
    )
    low, high = min(0, sensitivity.min(), threshold.min()), max(sensitivity.max(), threshold.max())
    if 0 < high - low < float("inf"):
        ax.set_ylim(low - 0.04 * (high - low), high + 0.12 * (high - low))
    ax.set_ylabel("Sensitivity\n(gain from more weight)")
    style.time_axis(ax, times, words)
    style.legend(ax)
    return ax


def _held(design: Design | Evaluation) -> Array:
    """The times whose weight sits at ``min_items`` or ``max_items``."""
    region = build_region(design.constraints, design.study.times, design.study.items)
    at_least, at_most = (np.abs(design.weights - limit) < 1e-9 for limit in (region.lower, region.upper))
    return (at_least & (region.lower > 0)) | (at_most & (region.upper < 1))
