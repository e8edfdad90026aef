"""The result of a trial's analysis, in numbers and in words."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rpgcm_cvx.fitting.trials.table import Counts
from rpgcm_cvx.model.study import Study, groups_of
from rpgcm_cvx.objective.estimability import inestimable_entries
from rpgcm_cvx.planning.analyses import fewest_units, tail_of
from rpgcm_cvx.planning.cautions import FEW
from rpgcm_cvx.planning.inference import Inference
from rpgcm_cvx.planning.phrases import TEST_NAMES, Phrases, counted, group_names, joined
from rpgcm_cvx.planning.wald import WaldTest
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import IdentifiabilityError, InputError

_LEAST_P = 1e-4
_MOST_DIGITS = 6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis(Displayed):
    """What a trial's data show of the contrast that it was planned for.

    Attributes
    ----------
    estimate, interval
        On the scale of the contrast, which for a rate ratio is its log. Either may be infinite. The interval
        holds the nulls that are not rejected, and is found when first asked for. A joint test has a tuple
        with an entry for each contrast, here and in the next two.
    rate_ratio, ratio_interval
        Their exponentials, or ``None`` if the contrast is no rate ratio.
    standard_error
        The model's for the Wald test, and otherwise the sandwich. The score test does not use it.
    confidence
        The interval's: 1 − alpha, or 1 − 2·alpha for one side or equivalence, so that it agrees with the
        test.
    p_value, rejected
        Of the test. With a margin, ``rejected`` says that non-inferiority or equivalence is shown.
    sentence
        All this for a paper.
    analysis
        Its name.
    persons, by_group, clusters
        Those who have any count; ``clusters`` is ``None`` if the study has none.
    notes, warnings
        How the data were read, and what deserves a second look.
    """

    p_value: float
    rejected: bool
    confidence: float
    analysis: str
    persons: int
    by_group: tuple[int, ...]
    clusters: int | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _inference: Inference

    @property
    def estimate(self) -> Any:
        return self._one_or_each([each.estimate for each in self._inference.each])

    @property
    def standard_error(self) -> Any:
        return self._one_or_each([each.standard_error for each in self._inference.each])

    @property
    def interval(self) -> Any:
        return self._one_or_each([each.interval for each in self._inference.each])

    @property
    def rate_ratio(self) -> Any:
        if self._unit is None:
            return None
        return self._one_or_each([self._shown(each.estimate) for each in self._inference.each])

    @property
    def ratio_interval(self) -> Any:
        if self._unit is None:
            return None
        return self._one_or_each([tuple(map(self._shown, each.interval)) for each in self._inference.each])

    @property
    def sentence(self) -> str:
        inference, test = self._inference, self._inference.test
        estimates = "; ".join(map(self._estimate_text, inference.each))
        among = counted(self.persons, "person")
        if self.clusters:
            among += f" in {counted(self.clusters, 'cluster')}"
        name, null = TEST_NAMES[test.analysis], joined(self._number(value, 4) for value in test.null)
        if inference.is_permuted:
            name += " by permutation"
        start, p = f"In {among}, {estimates}", self._p_text()
        against = f" against {null}" if test.null.any() else ""
        if test.joint:
            degrees = counted(len(test.independent), "degree")
            return f"{start}; joint {name} with {degrees} of freedom{against}, {p}."
        if test.alternative == "two-sided":
            return f"{start}; two-sided {name}{against}, {p}."
        verdict = f"{'was' if self.rejected else 'was not'} shown at α = {test.alpha:.4g}"
        if test.alternative == "equivalence":
            return f"{start}; equivalence between {null} {verdict} (two one-sided tests, each a {name}, {p})."
        below = test.alternative == "less"
        aim = f"that it is {'below' if below else 'above'} {null}"
        if test.null[0] and below == (test.null[0] > 0):
            aim = f"non-inferiority at the margin {null}"
        return f"{start}; {aim} {verdict} (one-sided {name}, {p})."

    @cached_property
    def _unit(self) -> str | None:
        return _phrases(self._inference).unit

    def _one_or_each(self, values: list[Any]) -> Any:
        return tuple(values) if self._inference.test.joint else values[0]

    def _shown(self, value: float) -> float:
        with np.errstate(over="ignore"):
            return value if self._unit is None else float(np.exp(value))

    def _number(self, value: float, digits: int | None = None) -> str:
        """With three digits, or as many as tell it from the null."""
        if digits:
            return f"{self._shown(value) + 0.0:.{digits}g}"
        for digits in range(3, _MOST_DIGITS):
            text, *nulls = (f"{self._shown(x):#.{digits}g}" for x in (value, *self._inference.test.null))
            if text not in nulls:
                return text.rstrip(".") if self._shown(value) else "0"
        return self._number(value, 4)

    def _p_text(self) -> str:
        if self.p_value < _LEAST_P:
            return f"p < {_LEAST_P:g}"
        alpha = self._inference.test.alpha
        texts = (f"{self.p_value:#.{digits}g}" for digits in range(2, _MOST_DIGITS))
        return f"p = {next((text for text in texts if float(text) != alpha), alpha)}"

    def _interval_text(self, one: Inference) -> str:
        low, high = (self._number(end) if math.isfinite(end) else None for end in one.interval)
        if low and high:
            return f"{low} to {high}"
        if low or high:
            return f"from {low}, with no upper end" if low else f"up to {high}, with no lower end"
        return "without an end on either side"

    def _estimate_text(self, one: Inference) -> str:
        subject, value = _phrases(one).subject, self._shown(one.estimate)
        name = subject if self._unit is None else f"the rate ratio ({subject})"
        if math.isnan(value):
            return f"{name} could not be estimated"
        size = (
            f"was {self._number(one.estimate)}{self._unit or ''}"
            if math.isfinite(value)
            else "had no finite estimate"
        )
        return f"{name} {size} ({100 * self.confidence:.4g} % confidence interval {self._interval_text(one)})"

    def _table(self) -> Table:
        inference = self._inference
        rows = [
            [_phrases(x).subject, self._number(x.estimate), self._interval_text(x)] for x in inference.each
        ]
        header = [
            "",
            "estimate" if self._unit is None else "rate ratio",
            f"{100 * self.confidence:.4g} % interval",
        ]
        verdict = f"{self._p_text()}: the null hypothesis is {'' if self.rejected else 'not '}rejected."
        remarks = [verdict, self.sentence]
        if any(math.isfinite(x.estimate) and not np.isfinite(x.interval).all() for x in inference.each):
            remarks.append(
                "An interval has no end where the data reject no value, however far out. Too few persons or "
                "clusters have any counts, or the curve cannot be fitted there."
            )
        title = f"Analysis by the {TEST_NAMES[self.analysis]} at α = {inference.test.alpha:.4g}"
        return Table(title, header, rows, [*remarks, *self.notes, *(f"Warning: {x}" for x in self.warnings)])


def analysed(
    study: Study,
    test: WaldTest,
    counts: Counts,
    used: Array,
    notes: tuple[str, ...] = (),
    warnings: tuple[str, ...] = (),
) -> Analysis:
    """The result for ``counts`` at the times ``used``. Its warnings are listed but not issued."""
    _require_enough(study, test, counts, used)
    inference = Inference(study, test, counts, used)
    if math.isnan(inference.p_value):
        raise IdentifiabilityError(
            "data",
            " ".join(["the study's curve cannot be fitted to them.", *_zeros(study, counts, used)])
            + " Check the counts and the exposure. If they are right, these data need a simpler curve.",
        )
    return Analysis(
        p_value=inference.p_value,
        rejected=inference.p_value <= test.alpha,
        confidence=1 - 2 * tail_of(test),
        analysis=test.analysis,
        persons=len(counts.count),
        by_group=tuple(np.bincount(counts.group, counts.sizes, len(groups_of(study))).astype(int).tolist()),
        clusters=len(counts.sizes) if study.clusters else None,
        notes=notes,
        warnings=(*warnings, *_concerns(inference)),
        _inference=inference,
    )


def _phrases(inference: Inference) -> Phrases:
    return Phrases(inference.study, inference.test, np.zeros(len(inference.test.matrix)))


def _by_group(study: Study, counts: Counts, values: Array) -> Array:
    """Sums over each group's persons: (groups, times)."""
    return np.eye(len(groups_of(study)))[counts.group.repeat(counts.sizes)].T @ values


def _require_enough(study: Study, test: WaldTest, counts: Counts, used: Array) -> None:
    if not counts.count.any():
        raise InputError(
            "count", "every count is 0, so there is nothing to compare. Check the column of counts."
        )
    if len(counts.sizes) < 2:
        unit = "cluster" if study.clusters else "person"
        raise IdentifiabilityError(
            unit, f"there is only one, so nothing shows how {unit}s differ. Check that column."
        )
    seen = _by_group(study, counts, counts.exposure) > 0
    gradient = np.array([study.curve.evaluate(study.times, x.covariates)[1][used] for x in groups_of(study)])
    if inestimable_entries(gradient[seen], test.at(study)[1]).any():
        names = group_names(study) if study.groups else ["the persons"]
        have = (f"{name} at {_times(study.times[used[own]])}" for name, own in zip(names, seen, strict=True))
        raise IdentifiabilityError(
            "data",
            f"they cannot estimate what is tested. They have {checks.listed(have)}. The study has "
            f"{_times(study.times)}. Check the columns of times and groups, or test another contrast.",
        )


def _times(times: Array) -> str:
    listed = checks.listed(f"{time:.10g}" for time in times)
    return f"time{'s' if len(times) > 1 else ''} {listed}" if len(times) else "no time"


def _zeros(study: Study, counts: Counts, used: Array) -> Iterator[str]:
    seen, totals = _by_group(study, counts, counts.exposure) > 0, _by_group(study, counts, counts.count)
    for name, own, total in zip(group_names(study), seen, totals, strict=True):
        if (empty := own & (total == 0)).any():
            whose = f" of {name}" if study.groups else ""
            when = "" if (empty == own).all() else f" at {_times(study.times[used[empty]])}"
            yield f"All counts{whose}{when} are zero."


def _concerns(inference: Inference) -> Iterator[str]:
    study, test, counts = inference.study, inference.test, inference.counts
    if inference.heading.any():
        score = "The score test still holds, and takes the model's variance where that is larger."
        other = f"The {TEST_NAMES[test.analysis]} can then reject nothing, but the score test can."
        result = "So the contrast has no finite estimate."
        yield " ".join(
            [*_zeros(study, counts, inference.used), result, score if test.analysis == "score" else other]
        )
    elif not inference.found:
        yield "The curve could be fitted only under the null, so there is a p-value but no estimate."
    units, noun = len(counts.sizes), "cluster" if study.clusters else "person"
    if units < (fewest := fewest_units(test, np.bincount(counts.group))):
        yield f"With {counted(units, noun)} this test is of no use: it needs at least {fewest:,}."
    elif units < FEW and test.analysis != "score":
        yield f"With {counted(units, noun)} this test finds effects too often. The score test does not."
