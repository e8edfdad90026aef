"""The bound over a box of plans.

Multipliers take the box's rows into the majorant's sum. Each time then adds a concave function of one whole
number, less a fee for being used, and the largest total is a longest path through the times that do not
clash. ``None`` stands for −∞: no plan.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import accumulate
from typing import NamedTuple

from flint import arb

from rpgcm_cvx.check.balls import ONE, ZERO, larger, upper
from rpgcm_cvx.check.constraints import ROUND_OFF, Plans, Range
from rpgcm_cvx.check.courses import CourseMajorant
from rpgcm_cvx.check.effort import Effort
from rpgcm_cvx.check.paths import most_from_others, tangent_losses
from rpgcm_cvx.check.saturated import SaturatedMajorant
from rpgcm_cvx.check.terms import Objective
from rpgcm_cvx.check.values import Values
from rpgcm_cvx.check.witness import Majorant

#: Whether times in use are counted or blocks, the first time, and one past the last.
Run = tuple[bool, int, int]
_UNLIMITED = arb("inf")


class Box(NamedTuple):
    """The feasible plans within a range for each time, and limits on the sums over runs of times."""

    ranges: Sequence[Range]
    runs: Mapping[Run, tuple[float, float]]

    def split(self, run: Run, at: int) -> tuple["Box", "Box"]:
        """The plans with at most ``at`` over the run, and those with more."""
        visits, start, stop = run
        if stop - start == 1 and (at == 0 or (at > 0 and not visits)):
            skip, first, last = self.ranges[start]
            return self.within({start: Range(skip, first, at)}), self.within(
                {start: Range(False, at + 1, last)}
            )
        low, high = self.runs.get(run, (-math.inf, math.inf))
        below, above = (low, min(high, at)), (max(low, at + 1), high)
        return Box(self.ranges, {**self.runs, run: below}), Box(self.ranges, {**self.runs, run: above})

    def within(self, changes: Mapping[int, Range]) -> "Box":
        """The part of the box that keeps to further ranges."""
        ranges = list(self.ranges)
        for j, new in changes.items():
            old = ranges[j]
            ranges[j] = Range(old.skip and new.skip, max(old.first, new.first), min(old.last, new.last))
        return Box(ranges, self.runs)


class Lagrangian:
    """One witness on one box."""

    def __init__(self, majorant: Majorant | SaturatedMajorant, plans: Plans, box: Box) -> None:
        self._majorant, self._plans, self._block = majorant, plans, ONE / plans.total
        self._ranges = (
            [x._replace(skip=False) for x in box.ranges] if majorant.needs_every_time else box.ranges
        )
        self._charge(box)
        self._free = plans.free(self._ranges)
        self._used = [self._best(j, first, last) for j, (_, first, last) in enumerate(self._ranges)]
        #: What ``follow_paths`` allows in all, and for the other times if one is used.
        self._longest: arb | None = _UNLIMITED
        self._others: dict[int, arb | None] = {}
        #: The largest sum over the times before each one.
        self._before: list[arb | None] = [ZERO]
        for j, used in enumerate(self._used):
            skipped = self._before[j] if self._ranges[j].skip else None
            self._before.append(_larger(skipped, _sum(self._before[plans.since[j]], used)))

    def follow_paths(self, effort: Effort) -> bool:
        """Tighten the bounds by ``check.paths``, if that applies. Without losses it still limits visits."""
        terms = {j: used for j, used in enumerate(self._used) if used is not None}
        if not (terms and isinstance(self._majorant, Majorant)):
            return False
        above, times = self._majorant, list(terms)
        losses = (
            above.losses(times)
            if isinstance(above, CourseMajorant)
            else tangent_losses(above.contacts, times)
        )
        self._others = most_from_others(
            losses, self._plans, terms, [not x.skip for x in self._ranges], effort
        )
        self._longest = reduce(_larger, (_sum(self._others[j], used) for j, used in terms.items()))
        return True

    def _charge(self, box: Box) -> None:
        """Each time's price for a weight and fee for its use, and the most that the rows give back."""
        plans, count = self._plans, len(box.ranges)
        given = [arb(x) for x in self._majorant.multipliers]
        runs = [((True, 0, count), (-math.inf, plans.max_times))] * (plans.max_times < count)
        steps = {visits: [ZERO] * (count + 1) for visits in (False, True)}
        self._refund = ZERO
        for ((visits, start, stop), ends), price in zip(
            [*runs, *box.runs.items()], given[len(plans.region.rows) :], strict=False
        ):
            if math.isfinite(end := ends[price > 0]):
                price /= max(plans.most_visits, 1) if visits else 1
                self._refund += price * end * (1 if visits else self._block)
                steps[visits][start] += price
                steps[visits][stop] -= price
        self._prices, self._fees = (list(accumulate(steps[visits][:-1])) for visits in (False, True))
        for row, price in zip(plans.region.rows, given, strict=False):
            if row.equal or price > 0:
                self._refund += price * row.bound + abs(price) * row.slack
                self._prices = [
                    old + price * x for old, x in zip(self._prices, row.coefficients, strict=True)
                ]

    def _best(self, j: int, first: int, last: int) -> arb | None:
        """At least what time j adds with ``first`` to ``last`` blocks."""
        if first > last or not self._free[j]:
            return None
        gain, block, price = self._majorant.gain, self._block, self._prices[j]

        def net(blocks: int) -> arb:
            return gain(j, blocks * block) - price * blocks * block

        # Up to `low` the function certainly rises. Most times peak at once, so that is tried first.
        low = middle = first
        high = last
        while low < high:
            low, high = (middle + 1, high) if net(middle + 1) > net(middle) else (low, middle)
            middle = (low + high) // 2
        peak = net(low)
        if low < last and not (following := net(low + 1)) <= peak:
            peak += (following - peak).max(ZERO) * (last - low)
        return peak - self._fees[j]

    def bound(self) -> float:
        """On all plans of the box."""
        return self._finished(_smaller(self._before[-1], self._longest))

    def bound_outside(self, inner: Box) -> float:
        """On the plans of the box that leave a range of ``inner``."""
        after: dict[int, arb | None] = {len(self._ranges): ZERO}
        found = None
        for j in reversed(range(len(self._ranges))):
            (skip, first, last), kept, later = self._ranges[j], inner.ranges[j], after[self._plans.until[j]]
            after[j] = _larger(after[j + 1] if skip else None, _sum(self._used[j], later))
            if skip and not kept.skip:
                found = _larger(found, _smaller(_sum(self._before[j], after[j + 1]), self._longest))
            others = _smaller(
                _sum(self._before[self._plans.since[j]], later), self._others.get(j, _UNLIMITED)
            )
            for low, high in ((first, min(kept.first - 1, last)), (max(kept.last + 1, first), last)):
                best = self._used[j] if (low, high) == (first, last) else self._best(j, low, high)
                found = _larger(found, _sum(others, best))
        return self._finished(found)

    def _finished(self, total: arb | None) -> float:
        return -math.inf if total is None else self._majorant.bound(total + self._refund)


def corner_bound(objective: Objective, values: Values, plans: Plans, box: Box) -> float:
    """A bound without a witness: more items never hurt, so no plan beats each time's most."""
    needed = [0 if skip else first for skip, first, _ in box.ranges]
    spare, visits = plans.total - sum(needed), sum(not x.skip for x in box.ranges)
    corner = []
    for (skip, first, last), least, free in zip(box.ranges, needed, plans.free(box.ranges), strict=True):
        most = min(last, least + spare)
        corner.append(most if most >= first and free and not (skip and visits >= plans.max_times) else 0)
    if (
        any(most < least for most, least in zip(corner, needed, strict=True))
        or any(low > high for low, high in box.runs.values())
        or visits > plans.most_visits
        or sum(corner) < plans.total
        or (sum(corner) == plans.total and not plans.holds(corner, ROUND_OFF))
    ):
        return -math.inf
    logs = values.above(objective.entries, [arb(blocks) / plans.total for blocks in corner])
    if any(floor.value(logs) < 0 for floor in objective.floors):
        return -math.inf
    return min(upper(term.value(logs)) for term in objective.terms)


def _sum(x: arb | None, y: arb | None) -> arb | None:
    return None if x is None or y is None else x + y


def _smaller(x: arb | None, y: arb | None) -> arb | None:
    """Of two upper bounds, the second if it is certainly lower."""
    return None if x is None or y is None else y if y < x else x


def _larger(x: arb | None, y: arb | None) -> arb | None:
    return y if x is None else x if y is None else larger(x, y)
