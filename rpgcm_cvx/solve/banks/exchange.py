"""Better assignments by exchanging items between two times (iterated local search).

A *bundle* is some of the items at one time, or none. Exchanging two bundles covers a move, a swap, two
items for one, a block, and a whole visit. A quadratic model ranks the exchanges, and the best are scored.
An assignment is the number of each item's time, with the easiest item first.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.objective.region import ROUND_OFF
from rpgcm_cvx.solve.banks.merits import LocalModel, Merit
from rpgcm_cvx.spec.checks import Array

#: One step compares all pairs of about this many bundles, from at most so many times.
_BUNDLES, _MOST_TIMES = 240, 60
#: A smaller gain is round-off.
_TIE = 1e-13
#: Where the bundles are a sample, a descent ends after this many steps without a gain.
_PATIENCE = 2
_MOST_KICKS = 3


class Bundles(NamedTuple):
    """Each has a time, a number of items and a share of the easiness."""

    time: Array
    size: Array
    mass: Array
    members: list[Array]
    complete: bool  #: whether every bundle is there


def largest_first(masses: Array, counts: Array, target: Array) -> Array:
    """Each item in turn goes where most easiness is lacking for each free place."""
    places, lacking, free = np.empty(len(masses), int), target.copy(), counts.copy()
    need = np.where(free > 0, lacking / np.maximum(free, 1), -np.inf)
    for item, mass in enumerate(masses.tolist()):
        places[item] = time = need.argmax()
        lacking[time] -= mass
        free[time] -= 1
        need[time] = lacking[time] / free[time] if free[time] else -np.inf
    return places


class Exchanges:
    """Searches among the assignments of ``masses`` whose numbers of items are plans of ``space``."""

    def __init__(self, space: PlanSpace, masses: Array, steps: int, must_stop: Callable[[], bool]) -> None:
        """It takes at most so many ``steps`` in all. They are seeded, so the result is always the same."""
        self._space, self._masses, self._must_stop = space, masses, must_stop
        self._times, self.steps_left, self._random = len(space.skip), steps, np.random.default_rng(0)

    def shares(self, places: Array) -> Array:
        """Each time's share of the easiness."""
        return np.bincount(places, self._masses, self._times)

    def descend(self, places: Array, merit: Merit, enough: float) -> tuple[Array, float]:
        """Exchange until nothing gains, or the value is ``enough``."""
        value, idle = float(merit(self.shares(places)[None])[0]), 0
        while value < enough and idle < _PATIENCE and self.steps_left > 0 and not self._must_stop():
            self.steps_left -= 1
            model = merit.near(self.shares(places), value)
            bundles = self._bundles(places, model.slopes)
            found, reached = self._step(places, bundles, model, merit, value)
            if reached > value + _TIE * abs(value):
                places, value, idle = found, reached, 0
            else:
                idle += _PATIENCE if bundles.complete else 1
        return places, value

    def iterate(self, places: Array, merit: Merit, enough: float) -> tuple[Array, float]:
        """Leave each local optimum by a few random exchanges, and descend again."""
        best, value = self.descend(places, merit, enough)
        while value < enough and self.steps_left > 0 and not self._must_stop():
            self.steps_left -= 1
            found, reached = self.descend(self._kicked(best), merit, enough)
            if reached > value:
                best, value = found, reached
        return best, value

    def _step(
        self, places: Array, bundles: Bundles, model: LocalModel, merit: Merit, value: float
    ) -> tuple[Array, float]:
        """The best exchange, together with others at other times for as long as they add to it."""
        pairs = self._feasible(places, bundles, _gains(bundles, model), merit.batch)
        if not len(pairs):
            return places, value
        shares, moves = self.shares(places), self._changes(bundles, pairs, bundles.mass)
        # A time that is emptied must get exactly nothing, or it would seem to tell something.
        counts = np.bincount(places, minlength=self._times)
        steps = self._changes(bundles, pairs, bundles.size)
        values = merit((shares + moves) * (counts + steps > 0))
        chosen, busy = [], set[int]()
        for index in np.argsort(-values, kind="stable")[: np.count_nonzero(values > value)]:
            if busy.isdisjoint(times := bundles.time[pairs[index]].tolist()):
                chosen.append(index)
                busy.update(times)
        if not chosen:
            return places, value
        together = values[chosen]
        if len(chosen) > 1:
            plans = counts + steps[chosen].cumsum(0)
            together = merit((shares + moves[chosen].cumsum(0)) * (plans > 0))
            together[~self._space.holds(plans // self._space.block_size)] = -np.inf
        return _exchanged(places, bundles, pairs[chosen[: together.argmax() + 1]]), float(together.max())

    def _kicked(self, places: Array) -> Array:
        for _ in range(self._random.integers(2, _MOST_KICKS + 1)):
            bundles = self._bundles(places, self._random.random(self._times))
            chances = self._random.random((len(bundles.time),) * 2)
            # Small bundles are the fewer, and must not be crowded out by the large ones.
            chances **= np.bincount(bundles.size)[bundles.size][:, None]
            places = _exchanged(places, bundles, self._feasible(places, bundles, chances, 1))
        return places

    def _bundles(self, places: Array, slopes: Array) -> Bundles:
        """Those of the times in use, and of the unused times that promise most."""
        space, counts = self._space, np.bincount(places, minlength=self._times)
        used, unused = np.flatnonzero(counts), np.flatnonzero((counts == 0) & space.usable)
        complete = len(used) + len(unused) <= _MOST_TIMES
        if not complete:
            used = self._random.permutation(used)[: max(_MOST_TIMES - len(unused), _MOST_TIMES * 2 // 3)]
            # A visit can often only go to a time next to its own.
            promise = np.argsort(np.argsort(-slopes[unused])) * self._random.random(len(unused))
            promise[np.isin(unused, np.concatenate([used - 1, used + 1]))] = 0
            unused = unused[np.argsort(promise, kind="stable")[: _MOST_TIMES - len(used)]]
        by_time = np.split(np.argsort(places, kind="stable"), counts.cumsum()[:-1])
        members, times = [np.zeros(0, int)] * len(unused), unused.tolist()
        for done, time in enumerate(used[np.argsort(counts[used], kind="stable")].tolist()):
            items, quota = by_time[time], max((_BUNDLES - len(members)) // (len(used) - done), 3)
            if 2 ** min(len(items), 20) <= quota:
                own = [items[subset] for subset in _subsets(len(items))]
            else:
                own, complete = self._sampled(items, quota, int(space.first[time])), False
            members += own
            times += [time] * len(own)
        sizes = np.array([len(each) for each in members])
        owner = np.repeat(np.arange(len(members)), sizes)
        masses = np.bincount(owner, self._masses[np.concatenate(members)], len(members))
        return Bundles(np.array(times), sizes, masses, members, complete)

    def _sampled(self, items: Array, quota: int, least_blocks: int) -> list[Array]:
        """None, all, and runs of the shuffled items in the sizes that the constraints call for."""
        block = self._space.block_size
        sizes = (1, 2, 1, block, 1, least_blocks * block, 3, 1, 2, block + 1)
        shuffled, own, start = self._random.permutation(items), [items[:0], items], 0
        for turn in range(first := int(self._random.integers(len(sizes))), first + quota - 2):
            size = sizes[turn % len(sizes)]
            if start + size > len(items):
                shuffled, start = self._random.permutation(items), 0
            own.append(shuffled[start : start + size])
            start += size
        return own

    def _feasible(self, places: Array, bundles: Bundles, scores: Array, wanted: int) -> Array:
        """The pairs of bundles of the highest scores whose exchange keeps to the constraints."""
        space, block, time = self._space, self._space.block_size, bundles.time
        counts = np.bincount(places, minlength=self._times)
        gained = bundles.size - bundles.size[:, None]
        after = counts[time][:, None] + gained
        fits = (after >= block * space.first[time][:, None]) & (after <= block * space.last[time][:, None])
        fits |= (after == 0) & space.skip[time][:, None]
        fits &= fits.T & (time[:, None] < time) & (bundles.mass[:, None] != bundles.mass)
        if block > 1:
            fits &= gained % block == 0
        first, second = np.nonzero(fits)
        if space.max_times is not None or space.spacing is not None or len(space.region.rows) > 1:
            kept = self._keeps_joint_limits(counts, time[first], time[second], gained[first, second])
            first, second = first[kept], second[kept]
        merits = -np.nan_to_num(scores[first, second], nan=-np.inf)
        best = np.argpartition(merits, wanted)[:wanted] if len(merits) > wanted else slice(None)
        return np.stack([first[best], second[best]], -1)

    def _keeps_joint_limits(self, counts: Array, to: Array, source: Array, number: Array) -> Array:
        """Whether the limits over several times hold once so many items have gone from a source to a time."""
        space, region = self._space, self._space.region
        to, source = np.where(number > 0, to, source), np.where(number > 0, source, to)
        opens, closes = counts[to] == 0, counts[source] == np.abs(number)
        kept = np.count_nonzero(counts) + opens - closes <= (space.max_times or self._times)
        if space.spacing is not None:
            start, stop = space.spacing.start[to], space.spacing.stop[to]
            before = np.append(0, np.cumsum(counts > 0))
            kept &= ~opens | (before[stop] - before[start] == (closes & (start <= source) & (source < stop)))
        for row, bound, equal in zip(region.rows[1:], region.bounds[1:], region.equal[1:], strict=True):
            excess = (row @ counts + np.abs(number) * (row[to] - row[source])) / region.items - bound
            kept &= (np.abs(excess) if equal else excess) <= ROUND_OFF
        return kept

    def _changes(self, bundles: Bundles, pairs: Array, amounts: Array) -> Array:
        """What each exchange adds at each time, of the bundles' sizes or masses."""
        changes, each = np.zeros((len(pairs), self._times), amounts.dtype), np.arange(len(pairs))[:, None]
        changes[each, bundles.time[pairs]] = amounts[pairs[:, ::-1]] - amounts[pairs]
        return changes


def _gains(bundles: Bundles, model: LocalModel) -> Array:
    """What the model expects of exchanging each two bundles."""
    times, index = np.unique(bundles.time, return_inverse=True)
    products = model.columns[times] @ model.columns[times].T
    bends = (model.diagonal[times] + products.diagonal())[index, None]
    gained = bundles.mass - bundles.mass[:, None]
    felt = gained / (1 + model.damping[bundles.time, None] * gained)
    alone = felt * (model.slopes[bundles.time, None] - bends * felt / 2)
    return alone + alone.T - felt * felt.T * products[index][:, index]


def _exchanged(places: Array, bundles: Bundles, pairs: Array) -> Array:
    places = places.copy()
    for first, second in pairs:
        places[bundles.members[first]] = bundles.time[second]
        places[bundles.members[second]] = bundles.time[first]
    return places


@cache
def _subsets(count: int) -> list[Array]:
    return [np.flatnonzero(number >> np.arange(count) & 1) for number in range(2**count)]
