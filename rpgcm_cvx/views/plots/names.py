"""A bank's items by name, each in its own part of a bar."""

from typing import TYPE_CHECKING

import numpy as np

from rpgcm_cvx.proof.assignment import Assignment
from rpgcm_cvx.views.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: In points: the usual and the least size of a name.
_SIZE, _LEAST_SIZE = 8.0, 5.5
#: A letter's mean width and a line's height, as shares of that size.
_LETTER, _LINE = 0.6, 1.25
#: A name cut shorter than this says nothing.
_FEWEST_LETTERS = 5
#: The layout is not settled yet, and may leave the axes this share of their size.
_SHRINKING = (0.95, 0.85)


def draw_names(ax: "Axes", front: "Axes", result: Assignment, width: float) -> None:
    """Write the names into bars of this ``width``, if there is room to read them and tell them apart."""
    spans = np.array([np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())])
    points = np.array(ax.get_window_extent().size) * 72 / ax.figure.dpi * _SHRINKING
    across, up = np.array([width, 1]) / spans * points
    used = [name for names in result.by_time for name in names]
    longest = max(map(len, used))
    upright = up > across and across < longest * _LETTER * _SIZE
    length, height = (up, across) if upright else (across, up)
    size = min(float(np.clip(length / _LETTER / longest, _LEAST_SIZE, _SIZE)), height / _LINE)
    letters = int(length / _LETTER / size + 1e-9)
    if size < _LEAST_SIZE or letters < min(longest, _FEWEST_LETTERS):
        return
    if len({_shortened(name, letters) for name in used}) < len(used):
        return
    for time, names in zip(result.study.times, result.by_time, strict=True):
        ax.hlines(range(1, len(names)), time - width / 2, time + width / 2, color=style.BLUE, lw=0.4)
        for level, name in enumerate(names):
            front.annotate(
                style.literal(_shortened(name, letters)),
                (time, level + 0.5),
                xycoords=ax.transData,
                ha="center",
                va="center",
                rotation=90 * upright,
                fontsize=size,
                color=style.ink(ax),
                # Neither the curve nor the hatching may strike a name out.
                bbox={"facecolor": style.tint(ax, 0.5, style.SKY), "edgecolor": "none", "pad": 0.2},
            )


def _shortened(name: str, letters: int) -> str:
    """Without its middle, since names often differ only in their ends.

    >>> _shortened("Passage 12", 7)
    'Pass…12'
    """
    end = max(letters // 3, 2)
    return name if len(name) <= letters else f"{name[: letters - end - 1]}…{name[-end:]}"
