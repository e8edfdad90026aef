"""Why a power cannot be reached, and when the answer deserves a second look."""

import warnings
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from rpgcm_cvx.planning.allocation import allocation_of
from rpgcm_cvx.planning.analyses import fewest_units
from rpgcm_cvx.planning.effect import Effect
from rpgcm_cvx.planning.phrases import Phrases, counted
from rpgcm_cvx.planning.wald import WaldTest
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study, scenarios_of
from rpgcm_cvx.spec.errors import InputError, RpgcmWarning
from rpgcm_cvx.spec.messages import Message, Setting

#: Below this many independent persons or clusters, their variance is too poorly known for a normal quantile.
FEW = 30
# The search for the fewest who can reject ends here. Only an absurd level or share needs more.
_ENOUGH = 2_000
# Margins that are usual as rate ratios. As logs they would allow more than twice the rate.
_LIKE_A_RATIO = (0.7, 2)
_USE_A_MARGIN = Message(
    "To show that there is no real difference, keep it zero and give a margin: for non-inferiority, say, ",
    Setting("test.alternative", "less"),
    " with ",
    Setting("test.margin", 1.15),
    ", or 'equivalence' with two. To find a difference, assume the smallest one worth finding.",
)


def out_of_reach(study: AnyStudy, effect: Effect) -> InputError:
    """Why no number of persons reaches the target power."""
    cause = _no_alternative(study, effect) or (
        "the effect is too small, or too near the margin, for any conceivable number of persons. "
        "Check the assumed values and the null."
    )
    no_effect = (effect.distances <= 0).any(1)
    if effect.probabilities is not None and 0 < no_effect.sum() < len(effect.sizes):
        share = 100 * effect.probabilities[no_effect].sum()
        cause = (
            f"the null hypothesis holds in scenarios with a probability of {share:.3g} %, which caps the "
            f"mean power. Narrow them, or ask for less power. For example, "
        ) + cause
    for note in margin_notes(study, effect):
        cause += " " + note
    return InputError("contrast", cause)


def no_effect_notes(study: AnyStudy, effect: Effect) -> list[str]:
    """A sentence if the null hypothesis holds in every scenario, so that the power is only a level."""
    return (
        [] if (effect.distances > 0).all(1).any() else ["contrast: " + (_no_alternative(study, effect) or "")]
    )


def margin_notes(study: AnyStudy, effect: Effect) -> list[str]:
    """A sentence if a margin looks like a ratio given for its log, or like one left from another test."""
    test, notes = effect.test, []
    if not test.null.any() or Phrases(central_study(study), test, effect.sizes[0]).unit is None:
        return []
    suspects = test.null[(test.null >= _LIKE_A_RATIO[0]) & (test.null <= _LIKE_A_RATIO[1])]
    if len(suspects):
        value = suspects[-1]
        notes.append(
            f"The null is on the log scale, where {value:.4g} is a rate ratio of {np.exp(value):.4g}. "
            f"For a ratio of {value:.4g}, give log({value:.4g})."
        )
    elif test.alternative == "two-sided" and not test.joint:
        notes.append(
            Message(
                f"The test is two-sided, so it looks for any difference from the margin "
                f"{np.exp(test.null[0]):.4g}, and not from 1. For a plain difference leave the margin out. "
                "For non-inferiority give ",
                Setting("test.alternative", "less"),
                " or 'greater'.",
            )
        )
    return notes


def few_notes(study: AnyStudy, persons: int) -> list[str]:
    """A sentence if the persons, or their clusters, are too few for the large-sample formula."""
    size = max(1 if each.clusters is None else each.clusters.size for each in scenarios_of(study))
    if persons >= FEW * size:
        return []
    if size == 1:
        return [f"Below {FEW} persons the formula for the power is rough. Check it by simulation."]
    return [
        f"Below {FEW} clusters the formula for the power is rough, and the test may reject too often. "
        "Check it by simulation."
    ]


def too_few_to_reject(study: AnyStudy, test: WaldTest, persons: int) -> str | None:
    """A sentence if no test that keeps its level could reject with so few persons or clusters."""
    allocation = allocation_of(study)
    if allocation is None or persons >= FEW * allocation.unit:
        return None
    score, units = replace(test, analysis="score"), persons // allocation.unit

    def can_reject(count: int) -> bool:
        split = allocation.split(count * allocation.unit)
        return split is not None and count >= fewest_units(score, split)

    fewest = next(filter(can_reject, range(units, _ENOUGH)), units)
    if fewest == units:
        return None
    noun = "person" if allocation.unit == 1 else "cluster"
    return (
        f"With {counted(units, noun)}, no test that keeps its level can reject at α = {test.alpha:g}, "
        f"however large the effect. Recruit at least {counted(fewest, noun)}."
    )


def warn(notes: Iterable[str]) -> None:
    """Warn the caller of the public function that calls this."""
    for note in notes:
        warnings.warn(note, RpgcmWarning, stacklevel=3)


def _no_alternative(study: AnyStudy, effect: Effect) -> str | None:
    """Where and how the null hypothesis holds, if it does in some scenario."""
    test, scenario = effect.test, int(effect.distances.min(1).argmin())
    distance = effect.distances[scenario].min()
    if distance > 0:
        return None
    where = f"at or near scenario {scenario + 1}, " if len(effect.sizes) > 1 else ""
    stays = "so the power stays at alpha however many persons come"
    if distance == 0 and not effect.sizes[scenario].any():
        remedy = "Assume the smallest effects worth finding." if test.joint else _USE_A_MARGIN
        return f"{where}the effect is zero at the assumed values, {stays}. " + remedy
    words = Phrases(central_study(study), test, effect.sizes[scenario])
    start, null = f"{where}the assumed effect of {words.value(words.assumed)}", words.value(test.null)
    if distance == 0:
        return f"{start} lies on the margin, {stays}: no number of persons will do. Check it and the null."
    if test.alternative == "equivalence":
        return f"{start} is outside the margins {null}, so no number of persons will do. Check both."
    other = "less" if test.alternative == "greater" else "greater"
    return (
        f"{start} is on the wrong side of the margin {null} for the alternative {test.alternative!r}, so no "
        f"number of persons will do. Check both, or whether you mean {other!r}."
    )
