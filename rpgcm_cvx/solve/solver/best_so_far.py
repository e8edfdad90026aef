"""The best weights and the best bound that any step has found. They need not have come together."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.region import Region
from rpgcm_cvx.proof.certificate import BOUND_ROUND_OFF, Score, evidence_bound, score_of
from rpgcm_cvx.proof.records import Evidence
from rpgcm_cvx.spec.checks import Array

#: In units of the tolerance. Solvers aim well inside it, so that a check on another machine agrees,
_SETTLED, _SETTLED_AT_KINKS = 0.1, 0.2
#: but a design with more exact zeros is preferred for as long as it is proven at all.
_PROVEN = 0.9


class Answer(NamedTuple):
    """Feasible weights with their score, and the best bound known."""

    evidence: Evidence
    score: Score
    bound: float

    @property
    def gap(self) -> float:
        """The distance from the bound, in units of the tolerance."""
        gap = (self.bound - self.score.log_phi) / self.score.tolerance
        return gap if gap > -BOUND_ROUND_OFF else np.inf


class BestSoFar:
    """Collects evidence for one problem, until the ``deadline`` on the monotonic clock."""

    def __init__(self, objective: Objective, region: Region, deadline: float = math.inf) -> None:
        self.objective, self.region, self.deadline = objective, region, deadline
        self._designs: list[tuple[Array, Score]] = []
        self._witness: Evidence | None = None
        self._bound = np.inf

    def offer(self, evidence: Evidence | None) -> bool:
        """Take what is better in ``evidence``. Returns whether there is no point in going on."""
        if evidence is not None:
            bound = evidence_bound(self.objective, self.region, evidence)
            if self._witness is None or bound < self._bound:
                self._witness, self._bound = evidence, bound
            if self.region.holds(evidence.weights):
                self._designs.append((evidence.weights, score_of(self.objective, evidence.weights)))
        answer = self.answer()
        return answer is not None and answer.gap <= (_SETTLED if self.objective.smooth else _SETTLED_AT_KINKS)

    def answer(self) -> Answer | None:
        """Of the proven designs the one with most exact zeros; failing that, the best one."""
        if self._witness is None or not self._designs:
            return None
        answers = [
            Answer(replace(self._witness, weights=w), score, self._bound) for w, score in self._designs
        ]
        proven = [answer for answer in answers if answer.gap <= _PROVEN]
        if proven:
            return min(proven, key=lambda answer: (np.count_nonzero(answer.evidence.weights), answer.gap))
        return max(answers, key=lambda answer: answer.score.log_phi)
