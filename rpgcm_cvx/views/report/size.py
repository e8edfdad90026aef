"""What a report says about the study's test: the persons needed, and the power of those recruited."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rpgcm_cvx.planning.cautions import few_notes
from rpgcm_cvx.planning.phrases import power_text
from rpgcm_cvx.planning.sample_size import SampleSize, persons_with_equal_split, size_given, size_needed
from rpgcm_cvx.planning.wald import WaldTest, implied_test, wald_test
from rpgcm_cvx.proof.assignment import Assignment
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

_KEYS = ("contrast", "alternative", "null", "alpha", "power")


class Sizes(NamedTuple):
    """A plan's test, with the size that it needs and the size that the user gave, where those exist."""

    test: WaldTest
    needed: SampleSize | None
    given: SampleSize | None
    #: Why a size is missing.
    obstacles: list[str]
    #: The persons whom an equal split would need.
    equal_split: int | None = None

    @property
    def recruited(self) -> SampleSize | None:
        """The size that the study will have."""
        return self.given or self.needed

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
        """The test, its level, the power and the persons in each group, as a protocol states them."""
        sentences = [] if self.recruited is None else [self.recruited.sentence]
        if self.needed is not None:
            if self.given is None:
                sentences.append(
                    f"This size was chosen for a power of {self._target}, by the large-sample formula."
                )
            else:
                by_group = " + ".join(f"{count:,}" for count in self.needed.by_group)
                split = f" (by group: {by_group})" * (len(self.needed.by_group) > 1)
                sentences.append(
                    f"A power of {self._target} takes {self.needed.persons:,}{split}, who give "
                    f"{power_text(self.needed.power)}. These are large-sample values."
                )
        if self.recruited is not None and few_notes(self.recruited._study, self.recruited.persons):
            few = "clusters" if self.recruited.clusters else "persons"
            sentences.append(f"With so few {few}, that formula is only a rough guide.")
        return sentences

    def against_equal_split(self) -> str | None:
        """A sentence on what the test would need with an equal split, which it calls "it"."""
        if self.needed is None or self.equal_split is None:
            return None
        ours = "too" if self.equal_split == self.needed.persons else f"instead of {self.needed.persons:,}"
        return (
            f"For a power of {self._target} in the test, it would need {self.equal_split:,} persons {ours}."
        )

    def cautions(self) -> list[str]:
        """What the user should know of the sizes, which is not meant for the protocol."""
        return [*(self.recruited.notes if self.recruited else ()), *self.obstacles]


def sizes_of(result: Design | Plan, test: Mapping[str, Any] | None, persons: int | None) -> Sizes | None:
    """The sizes for ``test``, or else for the criterion's one contrast if a plan has a chance to find it."""
    chosen = _chosen_test(result, test)
    if chosen is None or (not test and not isinstance(result, Plan)):
        return None
    if not isinstance(result, Plan):
        return Sizes(chosen, None, None, ["A power needs whole numbers, so round the design first."])
    needed = given = None
    obstacles = []
    try:
        given = None if persons is None else size_given(result.study, result, chosen, persons)
    except InputError as error:
        obstacles.append(f"There is no power for {persons:,} persons: {error.problem}")
    try:
        needed = size_needed(result.study, result, chosen)
    except InputError as error:
        if not test:
            return None
        obstacles = [f"There is no study size for the test: {error.problem}"]
    # An assignment's study holds the easiness of the items that it chose for each time.
    study = result.approximate.study if isinstance(result, Assignment) else result.study
    equal_split = persons_with_equal_split(study, chosen) if needed else None
    return Sizes(chosen, needed, given, obstacles, equal_split)


def _chosen_test(result: Design | Plan, test: Mapping[str, Any] | None) -> WaldTest | None:
    if not isinstance(test, Mapping | None):
        raise InputError(
            "test", f"got {checks.shown(test)}. Give keywords, such as {{'contrast': 'effect'}}."
        )
    for key in test or ():
        if key not in _KEYS:
            raise InputError("test", f"it has no key {checks.shown(key)}. {checks.suggestion(key, _KEYS)}")
    implied = implied_test(result.study, result.criterion)
    if not test:
        return implied
    if implied is None and "contrast" not in test:
        raise InputError(
            "test", "it names no contrast, and the criterion is not one contrast. Add 'contrast'."
        )
    keys: dict[str, Any] = {"contrast": implied and implied.matrix, **test}
    return wald_test(result.study, **keys)
