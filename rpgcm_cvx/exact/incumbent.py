"""The best plan so far, and the exchange of items that improves it."""

import time

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.objective.derivatives import Derivatives
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace

_TIE = 1e-13
_TRIAL_NUMBERS = 60_000
_MOST_EXCHANGES = 200


class Incumbent:
    """Keeps the best feasible plan offered. Of equally good ones it keeps that with more items early."""

    def __init__(self, objective: Objective, space: PlanSpace) -> None:
        self.objective, self.space = objective, space
        #: One tuple, so that an interruption cannot part a plan from its value.
        self._best: tuple[Array | None, float] = (None, -np.inf)
        self._seen: set[int] = set()
        self._trials = max(_TRIAL_NUMBERS // objective.model.gradient.size, 12)

    @property
    def plan(self) -> Array | None:
        """Blocks for each time. The plan is feasible, but may be unable to estimate anything."""
        return self._best[0]

    @property
    def value(self) -> float:
        """The plan's objective."""
        return self._best[1]

    def offer(self, plans: Array) -> bool:
        """Consider ``plans``. Returns whether one of them is better."""
        plans = plans[self.space.holds(plans)]
        fresh = {hash(plan.tobytes()): plan for plan in plans}
        plans = np.array([plan for key, plan in fresh.items() if key not in self._seen])
        if len(self._seen) > 500_000:
            self._seen.clear()
        self._seen.update(fresh)
        if not len(plans):
            return False
        values, before = self._in_parts(plans, exact=True), self.value
        if self.plan is not None:
            plans, values = np.concatenate([plans, self.plan[None]]), np.append(values, before)
        tied = np.flatnonzero(values >= values.max() - _TIE)
        winner = max(tied, key=lambda index: plans[index].tolist())
        self._best = (plans[winner], float(values[winner]))
        return self.value > before + _TIE

    def exchange(self, deadline: float) -> None:
        """Move items from one time to another for as long as that helps."""
        plan = self.plan
        for _ in range(_MOST_EXCHANGES):
            if plan is None or time.monotonic() > deadline:
                break
            here = Derivatives(self.objective, self.objective.model.u(plan / self.space.total))
            trials = self._neighbours(plan, here.gradient)
            values = self._in_parts(trials, exact=False)
            if not values.max(initial=-np.inf) > here.value + 10 * _TIE:
                break
            plan = trials[values.argmax()]
            self.offer(plan[None])

    def _in_parts(self, plans: Array, exact: bool) -> Array:
        """The objective; if not ``exact``, with a ridge that shows the way out of a singular plan."""
        objective, values = self.objective, [np.zeros(0)]
        for start in range(0, len(plans), 10 * self._trials):
            weights = plans[start : start + 10 * self._trials] / self.space.total
            values.append(
                objective(weights) if exact else Derivatives(objective, objective.model.u(weights)).value
            )
        return np.concatenate(values)

    def _neighbours(self, plan: Array, gradient: Array) -> Array:
        """Feasible moves: the best to first order, and those to nearby times, which lose least to it."""
        space, model = self.space, self.objective.model

        def worth(counts: Array) -> Array:
            return (gradient * model.u(counts / space.total)).sum((0, 1))

        now = worth(plan)
        sources = np.flatnonzero((plan > space.first) | (space.skip & (plan > 0)))
        targets = np.flatnonzero(np.maximum(plan + 1, space.first) <= space.last)
        losses, gains = now - worth(np.maximum(plan - 1, 0)), worth(plan + 1) - now
        side = max(int(self._trials**0.5), 3)
        givers = sources[np.argsort(losses[sources], kind="stable")[:side]]
        takers = targets[np.argsort(-gains[targets], kind="stable")[: self._trials // max(len(givers), 1)]]
        near = sources[:, None] + np.array([-2, -1, 1, 2])
        giver = np.concatenate([np.repeat(givers, len(takers)), np.repeat(sources, 4)])
        taker = np.concatenate([np.tile(takers, len(givers)), np.clip(near.ravel(), 0, len(plan) - 1)])
        pairs = np.unique(giver * len(plan) + taker)
        giver, taker = np.divmod(pairs, len(plan))
        promise = np.where(giver == taker, -np.inf, gains[taker] - losses[giver])
        chosen = np.argsort(-promise, kind="stable")[: 2 * self._trials]
        if not space.counts_visits:
            # By concavity, a move that loses to first order loses.
            chosen = chosen[promise[chosen] > 0]
        giver, taker = giver[chosen], taker[chosen]
        amounts = [np.where(plan[taker] > 0, 1, space.first[taker])]
        if space.counts_visits:
            amounts.append(plan[giver])
        times = np.arange(len(plan))
        move = 1 * (times == taker[:, None]) - (times == giver[:, None])
        trials = np.concatenate([plan + amount[:, None] * move for amount in amounts])
        return trials[space.holds(trials)]
