"""What one trial shows: the estimate, the p-value, and the interval of the nulls that are not rejected."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from statistics import NormalDist

import numpy as np

from rpgcm_cvx.fitting.trials.table import Counts, Trials
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.planning.analyses import tail_of
from rpgcm_cvx.planning.verdicts import EXACT, Analyst
from rpgcm_cvx.planning.wald import WaldTest
from rpgcm_cvx.spec.checks import Array

# An end is looked for at these multiples of the Wald interval's half width. Beyond them there is none.
_REACH = (1.2, 1.8, 3, 5, 9, 16)
# An end is found to this share of a standard error; one that permutations give is far less sure than that.
_END_TOLERANCE, _PERMUTED_TOLERANCE = 1e-6, 1e-3


class Inference:
    """The test of a study on its ``counts`` at the times ``used``."""

    def __init__(self, study: Study, test: WaldTest, counts: Counts, used: Array) -> None:
        self.study, self.test, self.counts, self.used = study, test, counts, used
        self.analyst = analyst = Analyst(study, test, used, EXACT, even=counts.is_even)
        self.trials = Trials.stacked([counts], totals=analyst.takes_totals)
        self.free = analyst.estimates(self.trials, search=True)
        self.found = bool(self.free.found[0])
        #: For each contrast that runs off: how far it moves, as the log mean of a count of zero falls by 1.
        self.heading = np.zeros(len(test.independent)) if self.found else analyst.heading(self.trials)

    @cached_property
    def p_value(self) -> float:
        """NaN if the curve cannot be fitted. An infinite estimate has a Wald statistic of zero."""
        if self.heading.any() and self.test.analysis != "score":
            return 1.0
        return float(self.analyst.p_values([self._tails(null) for null in self.analyst.nulls])[0])

    @cached_property
    def each(self) -> "list[Inference]":
        """The contrasts one by one."""
        test = self.test
        if not test.joint:
            return [self]
        singly = (
            replace(test, matrix=test.matrix[[row]], null=test.null[[row]], named=(named,))
            for row, named in enumerate(test.named)
        )
        return [Inference(self.study, one, self.counts, self.used) for one in singly]

    @cached_property
    def is_permuted(self) -> bool:
        """Whether the score is judged by permutations."""
        return bool(self.analyst.deals(self.trials)) and not self.analyst.rests_on_zeros(self.trials)[0]

    @property
    def estimate(self) -> float:
        """Of a single contrast."""
        if self.heading.any():
            return math.copysign(math.inf, self.heading[0])
        return float(self.free.contrasts[0, 0]) if self.found else math.nan

    @property
    def standard_error(self) -> float:
        """The model's for the Wald test, and otherwise the sandwich."""
        covariance = self.free.covariance if self.test.analysis == "wald" else self.free.sandwich
        return math.sqrt(max(covariance[0, 0, 0], 0)) if self.found else math.nan

    @cached_property
    def interval(self) -> tuple[float, float]:
        """Of a single contrast. Each end is where a one-sided test begins to reject."""
        critical = -NormalDist().inv_cdf(tail_of(self.test))
        if self.test.analysis == "score" and (self.found or self.heading.any()):
            return self._end(-1, critical), self._end(1, critical)
        if not self.found:
            return -math.inf, math.inf
        return self.estimate - critical * self.standard_error, self.estimate + critical * self.standard_error

    def _tails(self, null: Array) -> Array:
        if self.test.analysis != "score":
            return self.analyst.tails(self.trials, null, self.free)
        return self.analyst.score_tails(self.trials, null, self.free.beta[0] if self.found else None)

    def _end(self, side: int, critical: float) -> float:
        from scipy.optimize import brentq
        from scipy.special import ndtri

        @cache
        def excess(null: float) -> float:
            """Positive where the null is rejected as too far to this ``side``, which takes a fit."""
            tail = self._tails(np.array([null]))[0, int(side < 0)]
            return -critical if np.isnan(tail) else float(-ndtri(np.clip(tail, 1e-300, 1 - 1e-16)) - critical)

        if self.heading[0] * side > 0:
            return side * math.inf
        inside, scale = self._inside(side, excess)
        for outside in inside + side * scale * critical * np.array(_REACH):
            if excess(outside) >= 0:
                tolerance = _PERMUTED_TOLERANCE if self.is_permuted else _END_TOLERANCE
                return (
                    inside if excess(inside) >= 0 else brentq(excess, inside, outside, xtol=tolerance * scale)
                )
            inside = outside
        return side * math.inf

    def _inside(self, side: int, excess: Callable[[float], float]) -> tuple[float, float]:
        """A value that is not rejected, and the scale on which to look further.

        The score need not grow with the distance, so a tested null that stands is kept within the interval.
        """
        nulls = self.test.null.tolist()
        if self.found:
            kept = [null for null in nulls if (null - self.estimate) * side > 0 and excess(null) < 0]
            scale = math.sqrt(max(self.free.covariance[0, 0, 0], self.free.sandwich[0, 0, 0]))
            return side * max(side * value for value in [self.estimate, *kept]), scale
        towards = (nulls[0] + self.heading[0] * steps for steps in (0, *_REACH))
        return next((null for null in towards if excess(null) < 0), nulls[0]), abs(self.heading[0])
