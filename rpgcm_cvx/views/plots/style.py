"""What the plots share. Series differ in line and marker as well as colour, so greyscale loses nothing."""

from typing import TYPE_CHECKING, Any

from rpgcm_cvx.display import printable
from rpgcm_cvx.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: From the palette of Okabe and Ito, which the colour-blind can tell apart.
BLUE, VERMILION, GREEN, PURPLE, SKY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9"
_COLOURS = ("black", VERMILION, BLUE, GREEN, PURPLE, "0.45")
_LINES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))
_MARKERS = "os^Dvp"
#: How many series can be told apart.
SERIES = len(_COLOURS)
#: Above this many points, markers run together and a vector file grows large.
DENSE = 60
_LONGEST_LABEL = 60


def axes(ax: "Axes | None") -> "Axes":
    """The given axes, or those of a new pyplot figure."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError("ax", f"got a {type(ax).__name__}. Give one Matplotlib Axes, or leave it out.")
    return ax


def line(index: int) -> dict[str, Any]:
    """The colour and the dashes of a series."""
    return {"color": _COLOURS[index % SERIES], "linestyle": _LINES[index % SERIES]}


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


def percent_axis(axis: Any) -> None:
    """Label shares as percentages."""
    from matplotlib.ticker import PercentFormatter

    axis.set_major_formatter(PercentFormatter(1, symbol=" %"))


def time_axis(ax: "Axes", times: Any) -> None:
    """Label the time axis, with a tick at each time if those are few and well apart."""
    ax.set_xlabel("Time")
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
