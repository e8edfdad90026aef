"""The best shares of the total easiness, if items could be cut into pieces.

    maximise  objective(w)  subject to  Σ_A w_j ≤ the share of the K_A easiest items,  for each set A of times

K_A is the most items that A can get. Under limits for single times these rows describe the mixtures of
assignments exactly (a polymatroid). Few of them bind, so they are added as cutting planes.
"""

from dataclasses import replace

import numpy as np

from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.objective.region import Region
from rpgcm_cvx.proof.records import Evidence
from rpgcm_cvx.solve.approximate.optima import newton_answer
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InfeasibleError

#: A row that is missed by less changes no digit of a bound that matters.
_MISSED = 1e-8
_MOST_ROUNDS, _NEW_ROWS = 8, 20


def count_limits(space: PlanSpace) -> tuple[Array, Array]:
    """The least and the most items at each time."""
    least, most = np.where(space.skip, 0, space.first), np.where(space.usable, space.last, 0)
    return least * space.block_size, most * space.block_size


class BestShares:
    """Rows that the shares of all assignments keep to, and the best shares within them."""

    def __init__(self, objective: Objective, space: PlanSpace, masses: Array, known: Evidence) -> None:
        """``known`` is the optimum for equally easy items, which serves until there is a better guide."""
        self._objective, self.evidence = objective, known
        self._least, self._most = count_limits(space)
        #: The share of the k easiest items.
        self._easiest = np.concatenate([[0], masses.cumsum()]) / masses.sum()
        hardest = np.concatenate([[0], masses[::-1].cumsum()]) / masses.sum()
        self._region: Region = replace(
            space.region.with_rows(np.array([0])), lower=hardest[self._least], upper=self._easiest[self._most]
        )
        if not (space.region.is_simplex and self._region.is_simplex):
            self._solve()

    def _add(self, rows: Array, bounds: Array) -> bool:
        """Take in those rows that the best shares miss. Returns whether there were any."""
        missed = rows @ self.evidence.weights - bounds
        worst = np.argsort(-missed)[: min(np.count_nonzero(missed > _MISSED), _NEW_ROWS)]
        region, count = self._region, len(worst)
        self._region = replace(
            region,
            rows=np.concatenate([region.rows, rows[worst]]),
            bounds=np.concatenate([region.bounds, bounds[worst]]),
            equal=np.concatenate([region.equal, np.zeros(count, bool)]),
            scales=np.concatenate([region.scales, np.ones(count)]),
            names=(*region.names, *["a cut"] * count),
        )
        return count > 0

    def _solve(self) -> None:
        for _ in range(_MOST_ROUNDS):
            try:
                answer = newton_answer(self._objective, self._region)
            except InfeasibleError:
                # Round-off has closed a thin region. Any witness gives a bound, so the last one will do.
                return
            if answer is None or not np.isfinite(answer.score.log_phi):
                return
            self.evidence = answer.evidence
            if not self._add(*self._likely_rows()):
                return

    def _likely_rows(self) -> tuple[Array, Array]:
        """The sets that miss their row by most: the times with the most easiness for each item allowed."""
        weights, total = self.evidence.weights, len(self._easiest) - 1
        sets, bounds = [], []
        for limit in (self._most, self._least):
            order = np.argsort(-np.where(limit > 0, weights / np.maximum(limit, 1), np.inf), kind="stable")
            by_others = total - self._least.sum() + self._least[order].cumsum()
            allowed = self._easiest[np.minimum(self._most[order].cumsum(), by_others)]
            ends = np.argsort(allowed - weights[order].cumsum())[:_NEW_ROWS]
            sets.append(np.argsort(order) <= ends[:, None])
            bounds.append(allowed[ends])
        rows, first = np.unique(np.concatenate(sets), axis=0, return_index=True)
        return rows.astype(float), np.concatenate(bounds)[first]
