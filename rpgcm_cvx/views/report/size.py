"""What a report says about the study's test: the persons needed, and the power of those recruited."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.planning.choosing import the_test
from rpgcm_cvx.planning.effect import effect_at
from rpgcm_cvx.planning.phrases import power_text
from rpgcm_cvx.planning.sample_size import (
    Progress,
    SampleSize,
    size_given,
    size_needed,
)
from rpgcm_cvx.planning.wald import WaldTest
from rpgcm_cvx.planning.what_if import doubt_of, other_analyses
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.pilot_record import PilotRecord
from rpgcm_cvx.problem.scenarios import AnyStudy
from rpgcm_cvx.proof.assignment import Assignment
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Table
from rpgcm_cvx.spec.errors import IdentifiabilityError, InputError
from rpgcm_cvx.views.yardstick import yardstick

_KEYS = ("contrast", "alternative", "null", "margin", "alpha", "power", "analysis", "inflation")


class Sizes(NamedTuple):
    """A study's test, with the size that it needs and the size that the user gave, where those exist."""

    test: WaldTest
    needed: SampleSize | None
    given: SampleSize | None
    #: Why a size is missing.
    obstacles: list[str]
    #: The persons whom the plan's yardstick would need.
    equal_split: int | None = None

    @property
    def recruited(self) -> SampleSize | None:
        """The size that the study will have."""
        return self.given or self.needed

    @property
    def provisional(self) -> bool:
        """Whether a number is the formula's, and has yet to be simulated."""
        return any(size is not None and size.provisional for size in (self.needed, self.given))

    @property
    def _target(self) -> str:
        return f"{100 * self.test.power:g} %"

    def margins(self, beta: Array) -> dict[int, float]:
        """For each tested parameter, by index, how far it alone must move to put a contrast on its null."""
        matrix = self.test.matrix
        gap = np.abs(matrix @ beta - self.test.null)
        gap = gap.max() if self.test.joint else gap.min()
        return {index: float(gap / x) for index, x in enumerate(np.abs(matrix).max(0)) if x}

    def sentences(self) -> list[str]:
        """The text for the protocol, as the command ``power`` prints it."""
        return [] if self.recruited is None else list(self.recruited.protocol)

    def against_equal_split(self) -> str | None:
        """A sentence on what the test would need with the yardstick, which it calls "it"."""
        if self.needed is None or self.equal_split is None:
            return None
        ours = "too" if self.equal_split == self.needed.persons else f"instead of {self.needed.persons:,}"
        return (
            f"For a power of {self._target} in the test, it would need {self.equal_split:,} persons {ours}."
        )

    def analyses(self) -> Table | None:
        """The power and the persons under each analysis."""
        return other_analyses(self.recruited, self.needed) if self.recruited else None

    def doubt(self, pilot: PilotRecord | None) -> list[str]:
        """Paragraphs on how far the ``pilot`` that gave the values can be trusted."""
        size = self.needed or self.given
        return [] if pilot is None or size is None else list(doubt_of(size, pilot).sentences)

    def cautions(self) -> list[str]:
        """What the user should know of the sizes, which is not meant for the protocol."""
        notes = [*(self.recruited.notes if self.recruited else ()), *self.obstacles]
        if self.needed is None or self.given is None:
            return notes
        by_group = " + ".join(f"{count:,}" for count in self.needed.by_group)
        split = f" (by group: {by_group})" if len(self.needed.by_group) > 1 else ""
        power = power_text(self.needed.power)
        return [f"A power of {self._target} takes {self.needed.persons:,}{split}, who give {power}.", *notes]


def sizes_of(
    result: Design | Plan | AnyStudy,
    test: Mapping[str, Any] | None,
    persons: int | None,
    *,
    against: ArrayLike | None = None,
    provisional: bool = False,
    progress: Progress = None,
) -> Sizes | None:
    """The sizes for ``test``, or else for the study's own if it has a chance to find the effect.

    A study with periods stands in place of a ``result``. ``provisional`` sizes are never simulated.
    """
    study, criterion = (
        (result.study, result.criterion) if isinstance(result, Design | Plan) else (result, None)
    )
    chosen = _chosen_test(study, criterion, test)
    if chosen is None or (not test and isinstance(result, Design)):
        return None
    if isinstance(result, Design):
        return Sizes(chosen, None, None, ["A power needs whole numbers, so round the design first."])
    plan, how = (
        result if isinstance(result, Plan) else None,
        {"provisional": provisional, "progress": progress},
    )
    needed = given = None
    obstacles: list[str] = []
    try:
        given = None if persons is None else size_given(study, plan, chosen, persons, **how)  # type: ignore[arg-type]
    except InputError as error:
        obstacles = [f"There is no power for {persons:,} persons: " + error.problem]
    try:
        needed = size_needed(study, plan, chosen, **how)  # type: ignore[arg-type]
    except InputError as error:
        if not test:
            return None
        obstacles = ["There is no study size for the test: " + error.problem]
    other = yardstick(plan, against) if plan and needed else None
    if needed is None or plan is None or other is None:
        return Sizes(chosen, needed, given, obstacles)
    # An assignment's study holds the easiness of the items that it chose for each time.
    even = plan.approximate.study if isinstance(plan, Assignment) else study
    try:
        persons = needed._needed_with(even, effect_at(even, other.items, needed._effect.test))
    except IdentifiabilityError:
        persons = None
    return Sizes(chosen, needed, given, obstacles, persons)


def _chosen_test(
    study: AnyStudy, criterion: Criterion | None, test: Mapping[str, Any] | None
) -> WaldTest | None:
    if not isinstance(test, Mapping | None):
        raise InputError(
            "test", f"got {checks.shown(test)}. Give keywords, such as {{'contrast': 'effect'}}."
        )
    for key in test or ():
        if key not in _KEYS:
            raise InputError("test", f"it has no key {checks.shown(key)}. {checks.suggestion(key, _KEYS)}")
    chosen = the_test(study, criterion, test or {})
    if chosen is None and set(test or ()) - {"analysis"}:
        raise InputError(
            "test", "it names no contrast, and the criterion is not one contrast. Add 'contrast'."
        )
    return chosen
