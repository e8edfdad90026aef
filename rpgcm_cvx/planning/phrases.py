"""Tests, effects and sizes in words, for tables, messages and a protocol."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpgcm_cvx.model.study import Study, groups_of, retention_of
from rpgcm_cvx.planning.rate_ratio import ratio_unit
from rpgcm_cvx.planning.wald import WaldTest
from rpgcm_cvx.problem.assumed import assumed_values
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array

# exp() of more than this is no ratio that anyone means, and soon overflows.
_LARGEST_LOG_RATIO = 30
_MOST_TIMES = 12
_OF_VARIATION = ("variation.", "clusters.")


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
        return ratio_unit(self.study, self.test.matrix)

    @property
    def subject(self) -> str:
        """The contrasts, such as "b - a"."""
        return _and(_combination(self.test.names, row) for row in self.test.matrix)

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
        against = f"against {null}, " * bool(test.null.any())
        return f"{start}, {against}{'' if test.joint else 'two-sided '}at alpha {test.alpha:g}"

    def value(self, values: Array) -> str:
        """Values of the contrasts, with their rate ratios if they have any."""
        if self.unit is None:
            return _numbers(values)
        return f"{_numbers(values)} (rate ratio{'s' * (len(values) > 1)} {self._ratios(values)})"

    def claim(self, power: str) -> str:
        """What a protocol says of the test, given the ``power`` in words."""
        test, level = self.test, f"α = {self.test.alpha:g}"
        show = _numbers if self.unit is None else self._ratios
        assumed, null = show(self.assumed), show(test.null)
        quantity = self.subject if self.unit is None else f"the rate ratio ({self.subject})"
        if test.alternative == "equivalence":
            return (
                f"two one-sided Wald tests, each at {level}, have {power} to show equivalence, that is, "
                f"that {quantity} lies between {null}, if it is truly {assumed}"
            )
        kind = "two-sided" if test.alternative == "two-sided" else "one-sided"
        if test.joint:
            degrees = len(test.independent)
            start = f"the joint Wald test ({degrees} degree{'s' * (degrees > 1)} of freedom) at {level}"
        else:
            start = f"a {kind} Wald test at {level}"
        if kind == "one-sided" and test.null.any():
            below = test.alternative == "less"
            aim = "non-inferiority, that is, " * bool(below == (test.null[0] > 0))
            side = "below" if below else "above"
            return (
                f"{start} has {power} to show {aim}that {quantity} is {side} {null}, if it is truly {assumed}"
            )
        noun = "value" if self.unit is None else "rate ratio"
        found = f"{noun}s of {assumed}" if test.joint else f"a {noun} of {assumed}"
        against = f", against {null} under the null hypothesis" * bool(test.null.any())
        return f"{start} has {power} to detect {found} ({self.subject}){against}"

    def _ratios(self, values: Array) -> str:
        return f"{_numbers(np.exp(values))}{self.unit}"


def power_text(power: float) -> str:
    """A power as a percentage, which never reads as certain.

    >>> power_text(0.80271), power_text(0.99999)
    ('80.3 %', 'over 99.9 %')
    """
    return "over 99.9 %" if power > 0.999 else f"{100 * power:.1f} %"


def plan_text(study: Study, items: Array) -> str:
    """What each person gets, in the study's own words."""
    words, total, used = study.words, int(items.sum()), np.flatnonzero(items)
    time = words.period or "time"
    if len(used) == 1:
        visits = f", at {time} {study.times[used[0]]:.10g}"
    elif len(used) > 2 and len(set(items[used])) == 1:
        times = checks.listed((f"{each:.10g}" for each in study.times[used]), _MOST_TIMES)
        visits = f": {items[used[0]]:,} at each of {time}s {times}"
    else:
        each = (f"{items[j]:,} at {time} {study.times[j]:.10g}" for j in used)
        visits = f": {checks.listed(each, _MOST_TIMES)}"
    if words.unit and not words.period:
        visits += f" (times in {words.unit})"
    given = f"{total:,} {words.singular if total == 1 else words.plural}"
    if words.count:
        return f"Each person's {words.count} are counted in {given}{visits}."
    return f"Each person gets {given}{visits}."


def assumptions_text(study: Study, items: Array) -> str:
    """What a protocol must state besides the effect: the rate at the start, the variation and the dropout."""
    words, groups, used = study.words, groups_of(study), np.flatnonzero(items)
    rate = np.atleast_2d(study.means)[0, used[0]]
    where = f" in {groups[0].name or 'group 1'}" * (len(groups) > 1)
    where += f" at {words.period or 'time'} {study.times[used[0]]:.10g}" * (len(used) > 1)
    mean = f"a mean of {rate:.4g} {words.count}" if words.count else f"a mean count of {rate:.4g}"
    parts = [f"{mean} per {words.singular}{where}"]
    values = {name: x for name, x in assumed_values(study).items() if name.startswith(_OF_VARIATION)}
    values.pop("clusters.size", None)
    if study.variation is None and not study.tau:
        parts.append("Poisson counts")
    elif study.variation is None:
        parts.append(f"negative binomial dispersion tau = {study.tau:.4g}")
    else:
        parts.append(f"tau = {study.tau:.4g}")
    if study.tau and len(used) > 1:
        parts.append(f"rho = {study.rho:.4g}")
    parts += [f"{name.removeprefix('variation.')} = {value:.4g}" for name, value in values.items()]
    if study.variation is not None and study.variation.covariance is not None:
        parts.append("the study's covariance matrix")
    lost = np.array([100 * (1 - retention_of(study, group)[used[-1]]) for group in groups])
    if lost.any():
        shares = _and(f"{share:.3g} %" for share in (lost if np.ptp(lost) else lost[:1]))
        shares += " of whole clusters" * (study.clusters is not None)
        parts.append(f"dropout of {shares} by the last visit{', group by group' * bool(np.ptp(lost))}")
    return f"This assumes {_and(parts)}."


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

    return _and(f"{value + 0.0:.{digits(value)}g}" for value in values.tolist())


def _and(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
