"""For a few items, a bound that keeps them whole: the duals of the configuration program.

A *column* is a set S of items at a time j, and x its share in a mixture of assignments:

    maximise  Σ x · g_j(S)  subject to  each item being used once, and the constraints on the numbers.

The columns are many, so those that promise most are taken in as the prices change.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rpgcm_cvx.objective.linear_program import maximise_linear
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.proof.bounds import majorant
from rpgcm_cvx.proof.boxes import Box
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.proof.transport import Transport, gains_of_sets, set_sums, tangents, within
from rpgcm_cvx.solve.banks.pricing import BoxRows, PricedShares
from rpgcm_cvx.spec.checks import Array

_MOST_ROUNDS, _NEW_COLUMNS = 12, 250
#: A column that promises less than this changes no digit of a bound that matters.
_PROMISE = 1e-11


class Configurations:
    """The program, which keeps its columns from one witness to the next."""

    def __init__(
        self, objective: Objective, space: PlanSpace, box: Box, masses: Array, places: Array, known: Transport
    ) -> None:
        """It starts from an assignment, and from the columns that the ``known`` proof's prices favour."""
        self._rows, space = BoxRows.of(space, box), within(space, box)
        self._objective, self._space, self._masses = objective, space, masses
        self._sizes, self._shares = set_sums(np.ones(len(masses))), set_sums(masses)
        self._taken = np.zeros((len(self._sizes), len(space.skip)), bool)
        own = np.bincount(places, 2 ** np.arange(len(masses)), len(space.skip)).astype(int)
        self._taken[own[own > 0], own > 0] = True
        above, prices = majorant(objective, known.witness), known.prices / len(masses)
        offers = masses[:, None] * tangents(objective, above, known.anchor)[1] - prices
        paid = set_sums(offers[:, space.usable].max(-1))[:, None] + self._sizes[:, None] * prices
        net = gains_of_sets(objective, space, masses, above) - paid
        self._taken &= net > -np.inf
        self._take(net, np.full(len(space.skip), -np.inf))

    def solve(self, witness: Witness, must_stop: Callable[[], bool]) -> PricedShares | None:
        """The best mixture under this witness."""
        space, own, count, found = self._space, self._rows, len(self._masses), None
        gains = gains_of_sets(self._objective, space, self._masses, majorant(self._objective, witness))
        for _ in range(_MOST_ROUNDS):
            sets, times = np.nonzero(self._taken)
            if not (len(sets) and np.isfinite(gains[sets, times]).all()) or must_stop():
                break
            at_time, counts = times == np.arange(len(space.skip))[:, None], self._sizes[sets] / count
            rows = [
                sets >> np.arange(count)[:, None] & 1,
                own.per_item[:, times] * counts + own.per_visit[:, times],
                at_time,
            ]
            limits = np.concatenate([np.ones(count), own.limits, np.ones(len(at_time))])
            equal = np.concatenate([np.ones(count, bool), np.zeros(len(own.limits), bool), ~space.skip])
            ends = np.zeros(len(sets)), np.full(len(sets), np.inf)
            solved = maximise_linear(gains[sets, times], np.concatenate(rows), limits, equal, *ends)
            if solved is None:
                break
            item_prices, of_box, of_times = np.split(solved.multipliers, [count, count + len(own.limits)])
            prices, priced = of_box @ own.per_item, replace(witness, multipliers=of_box @ own.origins)
            proof = Transport(priced, np.zeros(len(prices)), prices, item_prices)
            u = self._mixed_u(sets, times, solved.x)
            found = PricedShares(proof, at_time @ solved.x, at_time @ (counts * solved.x), u)
            net = gains - set_sums(item_prices)[:, None] - self._sizes[:, None] * prices / count
            if not self._take(net, of_times + of_box @ own.per_visit + _PROMISE):
                break
        return found

    def _take(self, net: Array, needed: Array) -> bool:
        """Take in each time's best new columns that make more than is ``needed``. Were there any?"""
        net = np.where(self._taken | ~(net > needed), -np.inf, net)
        most = min(-(-_NEW_COLUMNS // len(needed)), len(net) - 1)
        best = np.argpartition(-net, most, axis=0)[:most]
        rows, times = np.nonzero(np.take_along_axis(net, best, 0) > -np.inf)
        self._taken[best[rows, times], times] = True
        return len(times) > 0

    def _mixed_u(self, sets: Array, times: Array, x: Array) -> Array:
        used = x > 0
        weights = np.eye(len(self._space.skip))[times[used]] * self._shares[sets[used], None]
        return np.tensordot(x[used], self._objective.model.u(weights), 1)
