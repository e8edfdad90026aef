"""Power and precision at each number of persons that the user gave or asked for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from rpgcm_cvx.planning.cautions import no_effect_notes, warn
from rpgcm_cvx.planning.effect import AnyPlan, Effect, effect_of
from rpgcm_cvx.planning.sample_size import (
    Progress,
    SampleSize,
    size_given,
    size_needed,
    size_of_at_least,
    with_true_power,
)
from rpgcm_cvx.planning.wald import WaldTest, as_power
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.display import Displayed, Table

# More groups than this, of unequal sizes, would make the table too wide.
_MOST_GROUPS = 8
NO_PLAN = "There is no plan to choose: each period has one count, over all its time at risk."


class Size(NamedTuple):
    """One number of persons, and what it was chosen for."""

    aim: str
    persons: int  #: as given, or the fewest that will do at the groups' exact shares
    whole: SampleSize  #: in whole groups and clusters


@dataclass(frozen=True, eq=False, repr=False)
class StudySize(Displayed):
    """A plan's power and persons."""

    effect: Effect
    sizes: tuple[Size, ...]
    notes: tuple[str, ...]
    #: The notes that put the size itself in doubt, and that the table does not show.
    warnings: tuple[str, ...]

    def _table(self) -> Table:
        sizes = [size.whole for size in self.sizes]
        first = sizes[0]
        columns = {"": [size.aim for size in self.sizes], "persons": [f"{size.persons:,}" for size in sizes]}
        if any(len(size.by_group) > 1 for size in sizes):
            columns["by group"] = [_sum(size.by_group) for size in sizes]
        if any(size.clusters for size in sizes):
            columns["clusters"] = [_sum(size.clusters or ()) for size in sizes]
        columns["power"] = [f"{size.power:.3f}" for size in sizes]
        if not self.effect.test.joint:
            columns["standard error"] = [f"{size.standard_error:.4g}" for size in sizes]
        remarks = [*first.protocol, *self.notes]
        return Table(
            first._phrases().title, list(columns), list(zip(*columns.values(), strict=True)), remarks
        )


def study_size(
    study: AnyStudy,
    items: AnyPlan,
    test: WaldTest,
    *,
    persons: Sequence[float],
    powers: Sequence[float],
    standard_error: float | None,
    progress: Progress = None,
) -> StudySize:
    """A row for each of ``persons``, ``powers`` and ``standard_error``; with none, for the test's power."""
    effect = effect_of(study, items, test)
    given = [checks.whole("persons", count) for count in persons]
    sizes = [Size("given", x, size_given(study, items, test, x, progress=progress)) for x in given]
    for target in powers if powers or given or standard_error is not None else [test.power]:
        size = size_needed(study, items, replace(test, power=as_power(target, test.alpha)), progress=progress)
        fewest = size.persons if size.simulated else effect.persons_needed(target)
        sizes.append(Size(f"for power {target:g}", fewest or size.persons, size))
    if standard_error is not None:
        total = effect.unrounded_persons_for(standard_error)
        size = with_true_power(size_of_at_least(study, items, test, total), progress)
        sizes.append(Size(f"for standard error {standard_error:g}", math.ceil(total), size))
    if given:
        warn(no_effect_notes(study, effect))
    warnings = sizes[0].whole._warnings
    notes = list(dict.fromkeys(note for size in sizes for note in size.whole._remarks))
    if central_study(study).periods is not None:
        notes.append(NO_PLAN)
    if any(size.whole.persons < size.persons for size in sizes):
        notes.append("Given persons are rounded down to whole clusters.")
    if len(effect.sizes) > 1:
        notes += _over_scenarios(effect, sizes[0].persons)
    return StudySize(effect, tuple(sizes), tuple(notes), tuple(warnings))


def _sum(counts: tuple[int, ...]) -> str:
    if len(counts) > 2 and len(set(counts)) == 1:
        return f"{len(counts)} × {counts[0]:,}"
    shown = [f"{count:,}" for count in counts[:_MOST_GROUPS]]
    if len(counts) > _MOST_GROUPS:
        shown.append("…")
    return " + ".join(shown) or "n/a"


def _over_scenarios(effect: Effect, persons: int) -> list[str]:
    count, test = f"{len(effect.sizes):,} scenarios", effect.test
    weakest, widest = effect.weakest(persons), effect.variances.argmax()
    if effect.probabilities is not None:
        notes = [f"These are the mean of {count}, each column averaged by itself."]
    elif weakest == widest or test.joint:
        notes = [f"These are the worst of {count}, in scenario {weakest + 1}."]
    else:
        notes = [
            f"These are the worst of {count}: the power in scenario {weakest + 1}, and the standard error "
            f"in scenario {widest + 1}, where the effect is {effect.sizes[widest, 0]:.4g}."
        ]
    if (
        test.alternative == "two-sided"
        and not test.joint
        and effect.sizes.min() < test.null[0] < effect.sizes.max()
    ):
        notes.append("The effect has either sign among them, and a finding in either direction counts.")
    return notes
