"""The library's plots as images for the page."""

import base64
from typing import TYPE_CHECKING

from rpgcm_cvx.fitting.fitted import Fit
from rpgcm_cvx.proof.results import Plan
from rpgcm_cvx.proof.study_plan import StudyPlan
from rpgcm_cvx.views.plots.fit import plot_fit
from rpgcm_cvx.views.plots.plan import plot_plan
from rpgcm_cvx.views.plots.svg import svg_of
from rpgcm_cvx.views.plots.whole import plot_schedules
from rpgcm_cvx.views.report.figures import Picture
from rpgcm_cvx.views.wording import capitalised, mean_name, words_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Inches. At this width the labels are still legible on a phone.
_WIDTH, _HEIGHT = 5.2, 3.1
_ABOVE, _PLOT_HEIGHT = 0.12, 2.2
#: Beside the plot: the ticks and gaps, each digit of their numbers, and each line of the axis's label.
_GAPS, _DIGIT, _LINE = 0.2, 0.09, 0.18
#: Room for this many at least, so that the plot stands still while a slider moves.
_LEAST_DIGITS = 4
_FOR_THE_AXIS, _FOR_A_COHORT = 1.3, 0.32


def plan_picture(plan: Plan) -> Picture:
    """The plan over the expected counts."""

    def draw(ax: "Axes") -> None:
        # A layout engine draws everything twice, which would be half of the wait after a slider's move.
        ax.figure.set_layout_engine(None)  # type: ignore[union-attr]
        plot_plan(plan, ax=ax)
        _place(*ax.figure.axes)

    words = words_of(plan.study)
    caption = (
        f"{capitalised(words.plural)} at each time as bars, and the assumed {mean_name(words)} as a line."
    )
    return Picture(_source(svg_of(draw, _WIDTH, _HEIGHT)), caption)


def schedules_picture(result: StudyPlan) -> Picture:
    """The cohorts of a whole study."""
    height = _FOR_THE_AXIS + _FOR_A_COHORT * (len(result.cohorts) + len(result.earlier))
    return Picture(
        _source(svg_of(lambda ax: plot_schedules(result, ax=ax), _WIDTH, height)), "Each cohort's visits."
    )


def fit_picture(fit: Fit) -> Picture:
    """The fitted curve over the data."""

    def draw(ax: "Axes") -> None:
        plot_fit(fit, ax=ax).spines.right.set_visible(False)

    return Picture(
        _source(svg_of(draw, _WIDTH, 3.2)), "The fitted curve over the pilot's counts and their means."
    )


def _place(bars: "Axes", curve: "Axes") -> None:
    """Hang the plot from the top, since the figure grows downwards with its legend."""
    from matplotlib.transforms import Bbox

    left, right = _margin(bars), _WIDTH - _margin(curve)

    def position(*_: object) -> Bbox:
        height = bars.figure.bbox.height / bars.figure.dpi
        top = height - _ABOVE
        return Bbox.from_extents(left / _WIDTH, (top - _PLOT_HEIGHT) / height, right / _WIDTH, top / height)

    for ax in (bars, curve):
        ax.set_axes_locator(position)


def _margin(ax: "Axes") -> float:
    if ax.get_yscale() == "log":
        digits = _LEAST_DIGITS + 1
    else:
        # Powers of ten are written above the axis, where there is no room.
        ax.yaxis.set_major_formatter("{x:,.10g}")
        digits = max(_LEAST_DIGITS, *(len(f"{tick:,.10g}") for tick in ax.yaxis.get_majorticklocs()))
    return _GAPS + _DIGIT * digits + _LINE * len(ax.get_ylabel().splitlines())


def _source(svg: str) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
