"""What the plots share. Series differ in line and marker as well as colour, so greyscale loses nothing."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from rpgcm_cvx.model.words import Words
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import printable
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.views.plots.settings import import_matplotlib
from rpgcm_cvx.views.wording import with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: From the palette of Okabe and Ito, which the colour-blind can tell apart.
BLUE, VERMILION, GREEN, PURPLE, SKY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9"
_COLOURS = (None, VERMILION, BLUE, GREEN, PURPLE, "0.5")
_LINES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))
_MARKERS = "os^Dvp"
#: How many series can be told apart.
SERIES = len(_COLOURS)
#: Above this many points, markers run together and a vector file grows large.
DENSE = 60
_LONGEST_LABEL = 60
_LABEL_WIDTH = 32
#: How bright red, green and blue look.
_LUMA = (0.299, 0.587, 0.114)


def axes(ax: "Axes | None") -> "Axes":
    """The given axes, or those of a new pyplot figure."""
    import_matplotlib()
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        try:
            return plt.subplots(layout="constrained")[1]
        except ImportError:
            # The backend is not installed, so no window can open. The figure can still be saved.
            return plt.Figure(layout="constrained").subplots()
    if not isinstance(ax, Axes):
        raise InputError("ax", f"got a {type(ax).__name__}. Give one Matplotlib Axes, or leave it out.")
    return ax


def paper(ax: "Axes | None") -> Array:
    """The colour behind a plot, as red, green and blue. Without axes, that of the style in force."""
    from matplotlib import rcParams
    from matplotlib.colors import to_rgba

    layers = (
        [rcParams["figure.facecolor"], rcParams["axes.facecolor"]]
        if ax is None
        else [ax.figure.get_facecolor(), ax.get_facecolor()]
    )
    # A figure without a background is meant for a page on which its labels can be read.
    label = to_rgba(rcParams["axes.labelcolor"] if ax is None else ax.xaxis.label.get_color())
    colour = np.full(3, 1.0 if _is_dark(np.array(label[:3])) else 0.0)
    for *layer, opacity in map(to_rgba, layers):
        colour += opacity * (layer - colour)
    return colour.clip(0, 1)


def ink(ax: "Axes | None") -> str:
    """Black or white, whichever shows on the plot's background."""
    return "white" if _is_dark(paper(ax)) else "black"


def tint(ax: "Axes", strength: float, colour: str | None = None) -> tuple[float, float, float]:
    """A colour, by default the ink, thinned with the background: 0 is the background and 1 the colour."""
    from matplotlib.colors import to_rgb

    red, green, blue = (1 - strength) * paper(ax) + strength * np.array(to_rgb(colour or ink(ax)))
    return red, green, blue


def _is_dark(colour: Array) -> bool:
    return bool(colour @ _LUMA < 0.5)


def line(index: int, ax: "Axes | None" = None) -> dict[str, Any]:
    """The colour and the dashes of a series. The first is drawn in ink."""
    return {"color": _COLOURS[index % SERIES] or ink(ax), "linestyle": _LINES[index % SERIES]}


def marker(index: int) -> str:
    """The marker of a series."""
    return _MARKERS[index % SERIES]


def literal(text: str) -> str:
    r"""A user's text as a label that Matplotlib does not read as mathematics.

    >>> literal("$a$")
    '\\$a\\$'
    """
    shown = printable(text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…")
    return shown.replace("$", r"\$")


def legend_label(text: str) -> str:
    """A user's text for a legend. A leading space keeps Matplotlib from hiding one that starts with _."""
    return " " * text.startswith("_") + literal(text)


def wrapped(text: str) -> str:
    """A label with a user's words in it, in lines that fit beside a small plot."""
    return "\n".join(map(literal, textwrap.wrap(text, _LABEL_WIDTH)))


def percent_axis(axis: Any) -> None:
    """Label shares as percentages."""
    from matplotlib.ticker import PercentFormatter

    axis.set_major_formatter(PercentFormatter(1, symbol=" %"))


def time_axis(ax: "Axes", times: Any, words: Words | None = None) -> None:
    """Label the time axis, with a tick at each time if those are few and well apart."""
    ax.set_xlabel(literal(with_unit("Time", words or Words())))
    if len(times) == 1 or (times[1:] - times[:-1]).min() * 12 >= times[-1] - times[0]:
        ax.set_xticks(times, [f"{time:.4g}" if abs(time) < 1e3 else f"{time:.10g}" for time in times])


def legend(ax: "Axes", *others: "Axes") -> None:
    """One legend for all the axes, below the plot, where it hides no data and leaves room for a title."""
    from matplotlib.transforms import ScaledTranslation

    entries = [
        entry for each in (ax, *others) for entry in zip(*each.get_legend_handles_labels(), strict=True)
    ]
    if entries:
        handles, labels = zip(*entries, strict=True)
        below = ScaledTranslation(
            0, -3.2 * float(ax.xaxis.label.get_fontsize()) / 72, ax.figure.dpi_scale_trans
        )
        ax.legend(
            handles,
            labels,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=ax.transAxes + below,
            ncols=max(1, min(3, 62 // (max(map(len, labels)) + 5))),
            frameon=False,
            fontsize="small",
            handlelength=2.6,
        )
