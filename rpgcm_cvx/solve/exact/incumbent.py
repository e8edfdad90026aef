"""The best plan so far."""

import numpy as np

from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.spec.checks import Array

#: Values closer than this differ by round-off only.
TIE = 1e-13
#: Plans are scored in batches whose arrays hold about this many numbers.
_BATCH_NUMBERS = 600_000
#: With more numbers than this in a batch, it pays to leave out the times that none of its plans uses.
_WORTH_TRIMMING = 20_000
#: Plans that were scored are remembered, up to this many.
_MOST_REMEMBERED = 500_000


class Incumbent:
    """Keeps the best feasible plan offered. Of equally good ones it keeps that with more items early."""

    def __init__(self, objective: Objective, space: PlanSpace) -> None:
        self.objective, self.space = objective, space
        #: One tuple, so that an interruption cannot part a plan from its value.
        self._best: tuple[Array | None, float] = (None, -np.inf)
        self._seen: set[int] = set()
        #: How many plans were scored since the last better one.
        self.in_vain = 0

    @property
    def plan(self) -> Array | None:
        """Blocks for each time. The plan is feasible, but may miss a floor or estimate nothing."""
        return self._best[0]

    @property
    def value(self) -> float:
        """The plan's objective."""
        return self._best[1]

    def offer(self, plans: Array) -> None:
        """Consider ``plans``, which need not be feasible."""
        fresh = {key: plan for plan in plans if (key := hash(plan.tobytes())) not in self._seen}
        if not fresh:
            return
        if len(self._seen) > _MOST_REMEMBERED:
            self._seen.clear()
        self._seen.update(fresh)
        plans = np.array(list(fresh.values()))
        if not len(plans := plans[self.space.holds(plans)]):
            return
        size = max(_BATCH_NUMBERS // self.objective.model.columns.size, 1)
        values = np.concatenate(
            [self._values(plans[start : start + size]) for start in range(0, len(plans), size)]
        )
        if self.plan is not None:
            plans, values = np.concatenate([plans, self.plan[None]]), np.append(values, self.value)
        values[np.isnan(values)] = -np.inf
        tied = np.flatnonzero(values >= values.max() - TIE)
        winner = max(tied, key=lambda index: plans[index].tolist())
        self.in_vain = 0 if values[winner] > self.value + TIE else self.in_vain + len(plans)
        self._best = (plans[winner], float(values[winner]))

    def _values(self, plans: Array) -> Array:
        objective = self.objective
        if len(plans) * objective.model.columns.size > _WORTH_TRIMMING:
            # With the first time, every pattern sees some time that is kept.
            used = np.union1d(0, np.flatnonzero(plans.any(0)))
            objective, plans = objective.at(used), plans[:, used]
        return objective(plans / self.space.total)
