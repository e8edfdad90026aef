"""The report's plots, as images that need no other file."""

import base64
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.planning.calendar import Calendar
from rpgcm_cvx.planning.effect import effect_of
from rpgcm_cvx.planning.phrases import power_text
from rpgcm_cvx.planning.sample_size import CORRECTED, SampleSize
from rpgcm_cvx.planning.wrong_guesses import powers_at
from rpgcm_cvx.problem.assumed import assumed_values, over_values
from rpgcm_cvx.problem.scenarios import AnyStudy, Scenarios, central_study
from rpgcm_cvx.proof.assignment import Assignment
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.solve.judging.sensitivity import Sensitivity
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.views.findings import noun
from rpgcm_cvx.views.plots import style
from rpgcm_cvx.views.plots.calendar import plot_calendar
from rpgcm_cvx.views.plots.efficiency import draw_shares, plot_efficiency
from rpgcm_cvx.views.plots.equivalence import plot_equivalence
from rpgcm_cvx.views.plots.plan import plot_plan
from rpgcm_cvx.views.plots.power import draw_power
from rpgcm_cvx.views.plots.svg import svg_of
from rpgcm_cvx.views.report.guesses import Guesses, wrong_guesses
from rpgcm_cvx.views.report.size import Sizes
from rpgcm_cvx.views.report.tried_values import values_to_try
from rpgcm_cvx.views.wording import capitalised, counted, mean_name, words_of
from rpgcm_cvx.views.yardstick import yardstick

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Inches. At this width the labels are still legible on a phone.
_WIDTH = 4.4
#: The power looks the same in every plot, with or without an equal split before it.
_POWER_SERIES = 2
#: An efficiency that is off by less cannot be seen in a plot.
_UNSEEN = 1e-3


class Picture(NamedTuple):
    """An image as a data URI, and what it shows in words."""

    source: str
    caption: str


def plan_picture(result: Design | Plan) -> Picture:
    """The plan over the ability curve."""
    words = words_of(result.study)
    caption = (
        f"{capitalised(words.plural)} at each time (bars, left axis) and the assumed {mean_name(words)} "
        "(right axis)."
    )
    # Names need room.
    height, width = (4.2, 2 * _WIDTH) if isinstance(result, Assignment) else (3.3, _WIDTH)
    return _picture(lambda ax: plot_plan(result, ax=ax), caption, height, width)


def theorem_picture(result: Design | Plan) -> Picture:
    """The equivalence theorem."""
    caption = (
        "The equivalence theorem for the approximate weights. They are optimal if every time in use is on "
        "the threshold and no other is above it. A time held by a limit may be off it."
    )
    return _picture(lambda ax: plot_equivalence(result, ax=ax), caption)


def power_picture(sizes: Sizes | None) -> Picture | None:
    """The power by persons, if there is a size at which it reaches its target."""
    if sizes is None or (needed := sizes.needed) is None:
        return None
    most = max(2 * needed.persons, sizes.given.persons if sizes.given else 0, 10)
    effect = effect_of(needed._asked, needed._items, sizes.test)
    caption = "Large-sample power of the test, by the persons recruited."
    if needed.simulated:
        caption = "Power by the persons recruited: the formula's, moved to agree with the simulation."
    return _picture(
        lambda ax: draw_power(ax, needed._asked, effect, needed, most),
        f"{caption} {needed._phrases().title}.",
    )


def calendar_picture(calendar: Calendar) -> Picture:
    """The persons and the information by date."""
    caption = "The persons who have entered, and the information that the test has, by date."
    return _picture(lambda ax: plot_calendar(calendar, ax=ax), caption)


def guess_pictures(
    result: Design | Plan | AnyStudy, sizes: Sizes | None, against: ArrayLike | None = None
) -> tuple[list[Picture], list[str]]:
    """A plot for each assumed value, and sentences on how to read them."""
    size, study = sizes and sizes.recruited, result.study if isinstance(result, Design | Plan) else result
    margins = sizes.margins(central_study(study).curve.beta) if sizes and size else None
    if isinstance(result, Design | Plan):
        found, left_out = wrong_guesses(result, margins, against)
        other = yardstick(result, against)
        labels = f"This {noun(result)}", capitalised(other.name) if other else ""
    else:
        found, left_out = guesses_without_a_plan(study, margins) if margins else ([], [])
        labels = "", ""
    powers = [None if size is None else powers_at(size, guesses.studies) for guesses in found]
    pictures = [
        _guess_picture(guesses, power, labels, _value_writer(guesses.name, study, size))
        for guesses, power in zip(found, powers, strict=True)
    ]
    first = isinstance(study, Scenarios) and study.ranges is None
    sentences = []
    if found:
        others = "in scenario 1" if first else "assumed"
        sentences.append(f"Each plot changes one value and keeps the others as {others}.")
    if isinstance(result, Design | Plan):
        sentences += _what_efficiency_means(result, [x.result for x in found if x.result])
    if found and size is not None:
        sentences.append(f"The power is that of the study's test with {counted(size.persons, 'person')}.")
        sentences += [CORRECTED] if size.simulated else []
    if left_out:
        commands = "commands evaluate and power" if size else "command evaluate"
        sentences.append(f"Not tried here: {checks.listed(left_out)}. The {commands} can vary any value.")
    return pictures, sentences


def _what_efficiency_means(result: Design | Plan, tables: list[Sensitivity]) -> list[str]:
    if not tables:
        return []
    floors = ", without the floors on efficiency" if result.constraints.efficiency else ""
    best = "plan within the same limits" if tables[0].against_plans else "approximate design"
    sentences = [
        f"Efficiency is against the best {best} for the true value{floors}: at 80 %, that does as well with "
        f"80 persons as this {noun(result)} with 100. It says whether the {noun(result)} stays good, not "
        "whether the study stays large enough."
    ]
    if isinstance(result, Assignment):
        sentences.append(f"Its {words_of(result.study).plural} all have the mean easiness.")
    if (doubt := max(table.doubt for table in tables)) > _UNSEEN:
        sentences.append(
            f"Not all of those are proven best: a point may be up to {100 * doubt:.2g} % too high."
        )
    return sentences


def guesses_without_a_plan(study: AnyStudy, tested: Mapping[int, float]) -> tuple[list[Guesses], list[str]]:
    """As ``wrong_guesses`` for a study with periods, which has a power but no efficiency."""
    centre, found = central_study(study), {}
    tried, wanted = values_to_try(study, tested)
    for name in wanted:
        # These values are the report's choice, so their leaving the model is no error of the user's.
        with suppress(InputError):
            studies = over_values("vary", centre, {name: tried[name]})[1]
            found[name] = Guesses(name, assumed_values(centre).get(name), tried[name], studies, None, None)
    return list(found.values()), [name for name in tried if name not in found]


def _value_writer(name: str, study: AnyStudy, size: SampleSize | None) -> Callable[[float], str]:
    """How a guess is written: with its rate ratio, if it is the one parameter that is tested."""
    names = central_study(study).curve.names
    if size is not None and size._effect.test.matrix.tolist() == [[float(x == name) for x in names]]:
        return lambda value: size._phrases().value(np.array([value]))
    return "{:.4g}".format


def _guess_picture(
    guesses: Guesses, power: Array | None, labels: tuple[str, str], text: Callable[[float], str]
) -> Picture:
    shown = " and ".join(["efficiency"] * bool(guesses.result) + ["power"] * (power is not None))

    def draw(ax: "Axes") -> None:
        for found, name in zip((guesses.result, guesses.equal_split), labels, strict=True):
            if found is not None:
                ax_label = name if power is None else f"Efficiency, {name.lower()}"
                plot_efficiency(found, label=ax_label, ax=ax)
        if power is not None:
            draw_shares(ax, guesses.name, guesses.values, power, "Power", series=_POWER_SERIES)
            ax.set_ylabel(capitalised(shown))
        if guesses.assumed is not None:
            ax.axvline(guesses.assumed, color="0.4", ls=":", lw=1, label="Assumed")
        ax.spines.right.set_visible(False)
        style.legend(ax)

    other = "varies" if guesses.assumed is None else f"is not {text(guesses.assumed)}"
    caption = f"{capitalised(shown)} if {guesses.name} {other}."
    if power is not None and not np.isnan(power).all():
        worst = int(np.nanargmin(power))
        caption += f" The lowest power here is {power_text(power[worst])}, at {text(guesses.values[worst])}."
    return _picture(draw, caption, 2.5)


def _picture(
    draw: Callable[["Axes"], object], caption: str, height: float = 3.0, width: float = _WIDTH
) -> Picture:
    image = base64.b64encode(svg_of(draw, width, height).encode()).decode()
    return Picture(f"data:image/svg+xml;base64,{image}", caption)
