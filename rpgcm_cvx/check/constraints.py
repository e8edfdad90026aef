"""The designs and the plans that are allowed. Rows are scaled as the multipliers of a witness expect."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import NamedTuple

from flint import arb

from rpgcm_cvx.check.balls import ONE, ZERO, Vector, dot, larger, largest, least, per_time
from rpgcm_cvx.check.scenario import Table
from rpgcm_cvx.spec.errors import ProofError

#: A rival plan counts if it misses no scaled row by more than this, and the file's own design or plan if it
#: misses none by more than twice this.
ROUND_OFF = 1e-11
#: Two times clash if they are closer than this share of min_gap, in double precision.
_OF_GAP = 1 - 1e-9


class Row(NamedTuple):
    """coefficients · w ≤ bound, or = if ``equal``."""

    coefficients: Vector
    bound: arb
    equal: bool
    #: The times that it rules out, by holding the weights to those with the most favourable coefficient.
    shut: Sequence[int] = ()
    #: By how much a rival plan can miss it.
    slack: float = 0.0

    def miss(self, weights: Sequence[arb]) -> arb:
        """By how much the weights break it."""
        excess = dot(self.coefficients, weights) - self.bound
        return abs(excess) if self.equal else excess


class Range(NamedTuple):
    """A time gets ``first`` to ``last`` blocks of items, or none if it may be skipped."""

    skip: bool
    first: int
    last: int


def _with_required(constraints: Table, times: Sequence[float]) -> Table:
    """The constraints with at least one item at each required time."""
    given, required = constraints.get("min_items", 0), constraints.get("required", [])
    required = required if isinstance(required, list) else [required]
    if not set(required) <= set(times):
        raise ProofError("A required time is none of the study's.")
    least = given if isinstance(given, list) else [given] * len(times)
    return {
        **constraints,
        "min_items": [max(x, int(time in required)) for x, time in zip(least, times, strict=True)],
    }


class Region:
    """The weights that are allowed. Row 0 is their sum."""

    def __init__(self, constraints: Table, times: Sequence[float], items: int) -> None:
        constraints, count = _with_required(constraints, times), len(times)
        self.lower = [x / items for x in per_time(constraints.get("min_items", 0), count)]
        most = per_time(constraints.get("max_items", items), count)
        self.upper = [x / items if x < items else ONE for x in most]
        self.rows = [Row([ONE] * count, ONE, True), *(_row(x, items) for x in constraints.get("linear", []))]
        shut = {j for row in self.rows for j in row.shut}
        #: The times that no single constraint rules out.
        self.allowed = [j for j in range(count) if j not in shut and not self.upper[j].is_zero()]

    def holds(self, weights: Sequence[arb]) -> bool:
        """Whether the weights are feasible, up to round-off."""
        if len(weights) != len(self.lower) or not all(w >= 0 for w in weights):
            return False
        limits = zip(self.lower, weights, self.upper, strict=True)
        misses = [
            *(larger(low - w, w - high) for low, w, high in limits),
            *(x.miss(weights) for x in self.rows),
        ]
        return all(miss <= 2 * ROUND_OFF for miss in misses)

    def largest(self, slopes: Vector, multipliers: Sequence[float], own: Vector, slack: float) -> arb:
        """At least the largest slopes · w over the weights that miss no limit by more than ``slack``.

        Any price for each row gives a bound. That of the sum is taken from filling the steepest times first.
        The limits are also widened to hold the ``own`` weights, lest round-off leave them no rival at all.
        """
        total = ZERO
        for row, price in zip(self.rows[1:], map(arb, multipliers[1:]), strict=True):
            if row.equal or price > 0:
                slopes = [slope - price * x for slope, x in zip(slopes, row.coefficients, strict=True)]
                total += larger(price * row.bound + abs(price) * slack, price * dot(row.coefficients, own))
        left = 1 - sum(self.lower)
        for j in sorted(range(len(slopes)), key=lambda j: -slopes[j].mid()):
            price, left = slopes[j].mid(), left - (self.upper[j] - self.lower[j])
            if left <= 0:
                break
        for slope, low, high, weight in zip(slopes, self.lower, self.upper, own, strict=True):
            total += largest((slope - price) * x for x in (low - slack, high + slack, weight))
        return total + larger(price, price * sum(own))


def _row(limit: Table, items: int) -> Row:
    """Divided by the size of its terms where it is tight. Any positive divisor says the same."""
    row, sizes = limit["coefficients"], [abs(x) for x in limit["coefficients"] if x]
    tight = max(min(max(row), -min(row)), abs(limit["bound"] / items), min(sizes))
    scale = arb(min(max(sizes), 10.0 * tight)) * (-1 if limit["relation"] == ">=" else 1)
    bound, reach = limit["bound"] / scale / items, 1 + max(sizes) / abs(scale)
    scaled, relation = [x / scale for x in row], limit["relation"]
    ends = {"<=": [min(row)], ">=": [max(row)], "==": [min(row), max(row)]}[relation]
    at_end = Fraction(limit["bound"]) / items in ends
    shut = [j for j, x in enumerate(row) if x != limit["bound"] / items] if at_end else []
    # A plan that uses a shut time misses such a row by far, and any other plan not at all.
    sharp = at_end and all(abs(scaled[j] - bound) > ROUND_OFF * items for j in shut)
    return Row(scaled, reach if bound > reach else bound, relation == "==", shut, 0 if sharp else ROUND_OFF)


class Plans:
    """The whole-number plans that are allowed, counted in blocks of items."""

    def __init__(self, constraints: Table, times: Sequence[float], items: int, region: Region) -> None:
        constraints = _with_required(constraints, times)
        self.region, self.block_size, count = region, int(constraints.get("block_size", 1)), len(times)
        self.total, slack = items // self.block_size, Fraction(ROUND_OFF / 2) * items
        if_used = min(-(-int(constraints.get("min_items_if_used") or 1) // self.block_size), self.total + 1)
        self.ranges = []
        limits = (constraints.get("min_items", 0), constraints.get("max_items", items))
        for low, high in zip(*(x if isinstance(x, list) else [x] * count for x in limits), strict=True):
            first = math.ceil((Fraction(low) - slack) / self.block_size)
            last = math.floor((Fraction(min(high, items)) + slack) / self.block_size)
            self.ranges.append(Range(first <= 0, max(first, if_used), last))
        self.max_times = min(int(constraints.get("max_times", count)), count)
        needed = [first for skip, first, _ in self.ranges if not skip]
        optional = sorted(first for skip, first, last in self.ranges if skip and first <= last)
        spare = self.total - sum(needed)
        #: No plan uses more times than this.
        self.most_visits = min(len(needed) + sum(x <= spare for x in accumulate(optional)), self.max_times)
        gap = constraints.get("min_gap", 0) * _OF_GAP
        #: For each time, the first that clashes with it, and one past the last.
        self.since = [
            bisect_left(range(j), True, key=lambda i: times[j] - times[i] < gap) for j in range(count)
        ]
        self.until = [bisect_left(self.since, j + 1) for j in range(count)]

    def holds(self, blocks: Sequence[int], slack: float) -> bool:
        """Whether a plan is feasible, with so much ``slack`` in the linear rows."""
        used, weights = [j for j, k in enumerate(blocks) if k], [arb(k) / self.total for k in blocks]
        return (
            len(blocks) == len(self.ranges)
            and all(x.first <= k <= x.last if k else x.skip for k, x in zip(blocks, self.ranges, strict=True))
            and sum(blocks) == self.total
            and len(used) <= self.max_times
            and all(i < self.since[j] for i, j in pairwise(used))
            and not any(row.miss(weights) > slack for row in self.region.rows[1:])
        )

    def usable(self, times: Sequence[int]) -> list[int]:
        """Those of the times that no single limit closes to whole numbers."""
        free = self.free(self.ranges)
        times = [j for j in times if free[j] and self.ranges[j].first <= min(self.ranges[j].last, self.total)]
        for row in self.region.rows[1:]:
            for sign in (1, -1)[: 1 + row.equal]:
                cheapest = least(sign * x for x in row.coefficients)
                room = (sign * row.bound + 2 * ROUND_OFF - cheapest) * self.total
                extra = {j: (sign * row.coefficients[j] - cheapest) * self.ranges[j].first for j in times}
                times = [j for j in times if not extra[j] > room]
        return times

    def free(self, ranges: Sequence[Range]) -> list[bool]:
        """For each time, whether all others that clash with it may be skipped."""
        needed = [0, *accumulate(not x.skip for x in ranges)]
        spans = zip(self.since, self.until, ranges, strict=True)
        return [needed[until] - needed[since] == (not x.skip) for since, until, x in spans]
