"""The report's plots, as images that need no other file."""

import base64
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from rpgcm_cvx import checks
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.planning.power import persons_needed, power
from rpgcm_cvx.problem.criteria import Contrast, Ds
from rpgcm_cvx.problem.scenarios import Bayesian, Maximin, Scenarios, central_study
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.views.findings import noun
from rpgcm_cvx.views.plots import style
from rpgcm_cvx.views.plots.efficiency import plot_efficiency
from rpgcm_cvx.views.plots.equivalence import plot_equivalence
from rpgcm_cvx.views.plots.plan import plot_plan
from rpgcm_cvx.views.plots.power import plot_power
from rpgcm_cvx.views.plots.svg import svg_of
from rpgcm_cvx.views.report.guesses import Guesses, wrong_guesses
from rpgcm_cvx.views.wording import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Inches. At this width the labels are still legible on a phone.
_WIDTH = 4.4


class Picture(NamedTuple):
    """An image as a data URI, and what it shows in words."""

    source: str
    caption: str


def plan_picture(result: Design | Plan) -> Picture:
    """The plan over the ability curve."""
    caption = "Items at each time (bars, left axis) and the assumed mean ability (right axis)."
    return _picture(lambda ax: plot_plan(result, ax=ax), caption, 3.3)


def theorem_picture(result: Design | Plan) -> Picture:
    """The equivalence theorem."""
    caption = (
        "The equivalence theorem for the approximate weights. They are optimal if every time in use is on "
        "the threshold and no other is above it. A time held by a limit may be off it."
    )
    return _picture(lambda ax: plot_equivalence(result, ax=ax), caption)


def power_picture(result: Design | Plan, persons: int) -> Picture | None:
    """The power, if this is a plan for one contrast that it has a chance to find."""
    if not isinstance(result, Plan) or not isinstance(result.criterion, Contrast | Ds):
        return None
    contrast, *others = result.criterion.matrix_for(central_study(result.study))
    if others:
        return None
    try:
        needed = persons_needed(result.study, result, contrast)
    except InputError:
        return None
    reached = power(result.study, result, contrast, persons=persons)
    which = {Bayesian: ", on average over the scenarios", Maximin: ", in the worst scenario"}
    caption = (
        "Large-sample power of the two-sided Wald test that the criterion's contrast is zero"
        f"{which.get(type(result.study), '')}. With {counted(persons, 'person')} it is "
        f"{'over 99.9' if reached > 0.999 else f'{100 * reached:.1f}'} %; a power of 80 % takes {needed:,}."
    )
    return _picture(lambda ax: plot_power(result.study, result, contrast, ax=ax), caption)


def guess_pictures(result: Design | Plan) -> tuple[list[Picture], list[str]]:
    """A plot for each assumed value, and sentences on how to read them."""
    found, left_out = wrong_guesses(result)
    pictures = [_guess_picture(guesses, f"This {noun(result)}") for guesses in found]
    first = isinstance(result.study, Scenarios) and result.study.ranges is None
    sentences = [
        f"Each plot changes one value and keeps the others as {'in scenario 1' if first else 'assumed'}. "
        "Efficiency is against the best approximate design for the true value, which no limit on whole "
        f"numbers holds back: at 80 %, it does as well with 80 persons as this {noun(result)} with 100."
    ] * bool(found)
    if left_out:
        sentences.append(
            f"Not tried here: {checks.listed(left_out)}. The command evaluate can vary any value."
        )
    return pictures, sentences


def _guess_picture(guesses: Guesses, label: str) -> Picture:
    def draw(ax: "Axes") -> None:
        plot_efficiency(guesses.result, label=label, ax=ax)
        if guesses.equal_split is not None:
            plot_efficiency(guesses.equal_split, label="Equal split", ax=ax)
        ax.axvline(guesses.assumed, color="0.4", ls=":", lw=1, label="Assumed")
        ax.spines.right.set_visible(False)
        style.legend(ax)

    return _picture(draw, f"Efficiency if {guesses.name} is not {guesses.assumed:.4g}.", 2.5)


def _picture(draw: Callable[["Axes"], object], caption: str, height: float = 3.0) -> Picture:
    image = base64.b64encode(svg_of(draw, _WIDTH, height).encode()).decode()
    return Picture(f"data:image/svg+xml;base64,{image}", caption)
