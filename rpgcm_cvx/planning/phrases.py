"""Tests, effects and sizes in words, for tables, messages and a protocol."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpgcm_cvx.model.study import Study, groups_of
from rpgcm_cvx.planning.rate_ratio import ratio_unit
from rpgcm_cvx.planning.wald import WaldTest
from rpgcm_cvx.problem.comparisons import Change, Compare, Comparison
from rpgcm_cvx.spec.checks import Array

# exp() of more than this is no ratio that anyone means, and soon overflows.
_LARGEST_LOG_RATIO = 30
#: What each analysis's test is called, as in "a two-sided Wald test".
TEST_NAMES = {
    "wald": "Wald test",
    "score": "robust score test",
    "gee-exchangeable": "exchangeable GEE test",
    "gee-independence": "independence GEE test",
}


@dataclass(frozen=True, eq=False)
class Phrases:
    """Words for ``test`` where the contrasts' true values are ``assumed``."""

    study: Study
    test: WaldTest
    assumed: Array

    @cached_property
    def unit(self) -> str | None:
        """What follows a rate ratio, or ``None`` if the contrasts are not to be shown as such."""
        if np.abs([*self.assumed, *self.test.null]).max() > _LARGEST_LOG_RATIO:
            return None
        if not all(self.test.named):
            return ratio_unit(self.study, self.test.matrix)
        grows = self.study.treatment is not None and self.study.treatment.grows
        between_arms = isinstance(self.test.named[0], Compare)
        return f" at {time_text(self.study, self.study.times[-1])}" if grows and between_arms else ""

    @property
    def subject(self) -> str:
        """The contrasts, such as "b - a" or "drug against placebo"."""
        rows = zip(self.test.named, self.test.matrix, strict=True)
        return joined(self._compared(named) or _combination(self.test.names, row) for named, row in rows)

    def _compared(self, named: Comparison | None) -> str | None:
        if isinstance(named, Change):
            arm = f" in {self.study.arms[0].name}" if self.study.arms else ""
            return f"{time_text(self.study, named.later)} against {time_text(self.study, named.earlier)}{arm}"
        return f"{named.arm} against {named.other}" if isinstance(named, Compare) else None

    @property
    def level(self) -> str:
        """The sides and the level, such as "two-sided, 5 % level"."""
        sides = {"two-sided": "two-sided", "equivalence": "equivalence"}.get(self.test.alternative)
        return (
            f"{'joint test' if self.test.joint else sides or 'one-sided'}, {100 * self.test.alpha:g} % level"
        )

    @property
    def title(self) -> str:
        """The test and the assumed effect, to stand over a table."""
        test, null = self.test, self.value(self.test.null)
        start = (
            f"{'Joint test' if test.joint else 'Test'} of {self.subject}, assumed {self.value(self.assumed)}"
        )
        if test.alternative == "equivalence":
            return f"{start}, for equivalence between {null}, each side at alpha {test.alpha:g}"
        if test.alternative != "two-sided":
            return f"{start}, one-sided for {test.alternative} than {null} at alpha {test.alpha:g}"
        against = f"against {null}, " if test.null.any() else ""
        return f"{start}, {against}{'' if test.joint else 'two-sided '}at alpha {test.alpha:g}"

    def value(self, values: Array) -> str:
        """Values of the contrasts, with their rate ratios if they have any."""
        if self.unit is None:
            return _numbers(values)
        return f"{_numbers(values)} (rate ratio{'s' if len(values) > 1 else ''} {self._ratios(values)})"

    def claim(self, power: str) -> str:
        """What a protocol says of the test, given the ``power`` in words."""
        test, level, name = self.test, f"α = {self.test.alpha:g}", TEST_NAMES[self.test.analysis]
        show = _numbers if self.unit is None else self._ratios
        assumed, null = show(self.assumed), show(test.null)
        quantity = self.subject if self.unit is None else f"the rate ratio ({self.subject})"
        if test.alternative == "equivalence":
            return (
                f"two one-sided {name}s, each at {level}, have {power} to show equivalence, that is, "
                f"that {quantity} lies between {null}, if it is truly {assumed}"
            )
        kind = "two-sided" if test.alternative == "two-sided" else "one-sided"
        if test.joint:
            degrees = len(test.independent)
            start = f"the joint {name} ({counted(degrees, 'degree')} of freedom) at {level}"
        else:
            start = f"a {kind} {name} at {level}"
        if kind == "one-sided" and test.null.any():
            below = test.alternative == "less"
            aim = "non-inferiority, that is, " if below == (test.null[0] > 0) else ""
            side = "below" if below else "above"
            return (
                f"{start} has {power} to show {aim}that {quantity} is {side} {null}, if it is truly {assumed}"
            )
        noun = "value" if self.unit is None else "rate ratio"
        found = f"{noun}s of {assumed}" if test.joint else f"a {noun} of {assumed}"
        against = f", against {null} under the null hypothesis" if test.null.any() else ""
        return f"{start} has {power} to detect {found} ({self.subject}){against}"

    def _ratios(self, values: Array) -> str:
        return f"{_numbers(np.exp(values))}{self.unit}"


def power_text(power: float) -> str:
    """A power as a percentage, which never reads as certain.

    >>> power_text(0.80271), power_text(0.99999)
    ('80.3 %', 'over 99.9 %')
    """
    return "over 99.9 %" if power > 0.999 else f"{100 * power:.1f} %"


def counted(number: float, noun: str, plural: str | None = None) -> str:
    """A number with its noun.

    >>> counted(1, "item"), counted(1200, "item"), counted(120 / 7, "item")
    ('1 item', '1,200 items', '17.14 items')
    """
    amount = f"{number:.3g}" if number < 1 else f"{number:,.{0 if number % 1 == 0 else 2}f}"
    return f"{amount} {noun if number == 1 else plural or noun + 's'}"


def time_text(study: Study, time: float) -> str:
    """A time in the study's words, such as "week 2"."""
    return f"{study.words.period or 'time'} {time:.10g}"


def length_text(study: Study, length: float) -> str:
    """A stretch of time in the study's words, such as "12 months"."""
    words = study.words
    unit = (words.period or words.unit or "unit of time") if length == 1 else words.unit or "units of time"
    return f"{length:.6g} {unit}"


def group_names(study: Study) -> list[str]:
    """The groups' own names, or else their numbers."""
    return [group.name or f"group {number}" for number, group in enumerate(groups_of(study), 1)]


def _combination(names: tuple[str, ...], weights: Array) -> str:
    # The positive terms come first, so that a difference reads as one.
    pairs = sorted(zip(weights.tolist(), names, strict=True), key=lambda pair: pair[0] < 0)
    terms = [{1: "", -1: "-"}.get(weight, f"{weight:g} ") + name for weight, name in pairs if weight]
    return " + ".join(terms).replace("+ -", "- ")


def _numbers(values: Array) -> str:
    def digits(value: float) -> int:
        """Four, and more for a ratio so close to 1 that those would hide its effect."""
        gap = abs(value - 1)
        return 2 - math.floor(math.log10(gap)) if 1e-9 < gap < 0.01 else 4

    return joined(f"{value + 0.0:.{digits(value)}g}" for value in values.tolist())


def joined(words: Iterable[str]) -> str:
    """A list as part of a sentence.

    >>> joined(["a", "b", "c"])
    'a, b and c'
    """
    *others, last = list(words) or [""]
    return f"{', '.join(others)} and {last}" if others else last
