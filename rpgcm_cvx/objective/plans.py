"""The whole-number plans that the constraints allow, counted in blocks of items."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rpgcm_cvx.objective.region import ROUND_OFF, Region
from rpgcm_cvx.problem.constraints import ON_WHOLE_NUMBERS, Constraints
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InfeasibleError
from rpgcm_cvx.spec.messages import Message, Setting

#: Times such as 0.1 and 0.3 keep a gap of 0.2, though their doubles are a little closer.
GAP_ROUND_OFF = 1e-9


@dataclass(frozen=True, eq=False)
class Spacing:
    """Which times *clash*, being too close for one plan: time j does with ``start[j]`` to ``stop[j] − 1``."""

    stop: Array

    @classmethod
    def of(cls, times: Array, min_gap: float | None) -> "Spacing | None":
        """``None`` where no two times clash."""
        least = (min_gap or 0) * (1 - GAP_ROUND_OFF)
        if not (np.diff(times) < least).any():
            return None
        values = times.astype(float).tolist()

        def first_clear_of(own: float) -> int:
            return bisect_left(values, least, key=lambda other: other - own)

        return cls(np.array([first_clear_of(own) for own in values]))

    @cached_property
    def start(self) -> Array:
        """The first time that clashes with each, or else the time itself."""
        return np.searchsorted(self.stop, np.arange(len(self.stop)), side="right")

    @cached_property
    def mirrored(self) -> "Spacing":
        """The same with time running backwards."""
        return Spacing(len(self.stop) - self.start[::-1])

    def at(self, times: Array) -> "Spacing":
        """The same among some of the times, given by their rising numbers."""
        return Spacing(np.searchsorted(times, self.stop[times]))

    def blocked(self, used: Array) -> Array:
        """Whether each time clashes with another that is ``used``."""
        before = np.zeros((*used.shape[:-1], len(self.stop) + 1), np.int64)
        before[..., 1:] = used.cumsum(-1)
        return before[..., self.stop] - before[..., self.start] > used

    def longest_paths(self, merits: Array) -> Array:
        """For j from 0 to J, the largest sum of ``merits`` over times before j of which no two clash.

        This is the dynamic program of weighted interval scheduling, for all times of one gap at once.
        """
        sums, done = np.zeros((*merits.shape[:-1], len(self.stop) + 1)), 0
        while done < len(self.stop):
            window = slice(done, self.stop[done])
            ending = np.maximum.accumulate(sums[..., self.start[window]] + merits[..., window], -1)
            sums[..., done + 1 : window.stop + 1] = np.maximum(ending, sums[..., done, None])
            done = window.stop
        return sums

    def best_times(self, merits: Array) -> Array:
        """Whether each time is on a longest path."""
        sums, chosen, end = self.longest_paths(merits), np.zeros(len(merits), bool), len(merits)
        while sums[end] > 0:
            time = int(np.searchsorted(sums, sums[end])) - 1
            chosen[time], end = True, self.start[time]
        return chosen


@dataclass(frozen=True, eq=False)
class PlanSpace:
    """Each time gets ``first`` to ``last`` blocks, or none where it may be skipped."""

    region: Region
    block_size: int
    total: int
    skip: Array
    first: Array
    last: Array
    max_times: int | None
    spacing: Spacing | None = None

    @cached_property
    def counts_visits(self) -> bool:
        """Whether it matters which times are used, beyond how many items they get."""
        if self.max_times is not None or self.spacing is not None:
            return True
        return bool((self.skip & (self.first > 1)).any())

    @cached_property
    def most_visits(self) -> int:
        """The most times that one plan can use, leaving ``min_gap`` aside."""
        optional = np.sort(self.first[self.skip & (self.first <= self.last)])
        affordable = (optional.cumsum() <= self.total - self.first[~self.skip].sum()).sum()
        return int(min((~self.skip).sum() + affordable, self.max_times or len(self.skip)))

    @cached_property
    def usable(self) -> Array:
        """Whether each time has room for items, and clashes with none that must be used."""
        roomy = self.first <= self.last
        return roomy if self.spacing is None else roomy & ~self.spacing.blocked(~self.skip)

    @cached_property
    def affordable(self) -> Array:
        """Whether each linear constraint, taken alone, allows a time its least visit."""
        rows, bounds, equal = self.region.rows[1:], self.region.bounds[1:], self.region.equal[1:]
        rows, bounds = np.vstack([rows, -rows[equal]]), np.concatenate([bounds, -bounds[equal]])
        cheapest = rows.min(1, keepdims=True)
        least = cheapest + (rows - cheapest) * self.first / self.total
        return np.asarray((least <= bounds[:, None] + ROUND_OFF).all(0))

    @cached_property
    def most_spaced_visits(self) -> int:
        """``most_visits``, or fewer where ``min_gap`` leaves room for no more."""
        if self.spacing is None:
            return self.most_visits
        return min(self.most_visits, int(self.spacing.longest_paths(1.0 * self.usable)[-1]))

    def at(self, times: Array) -> "PlanSpace":
        """The plans that use only some of the times, given by their rising numbers."""
        region = self.region
        fewer = replace(
            self,
            region=replace(
                region,
                rows=region.rows[:, times],
                **{name: getattr(region, name)[times] for name in ("lower", "upper", "times")},
            ),
            spacing=self.spacing and self.spacing.at(times),
            **{name: getattr(self, name)[times] for name in ("skip", "first", "last")},
        )
        # A witness's multipliers are in units of the whole space.
        fewer.__dict__.update(most_visits=self.most_visits, counts_visits=self.counts_visits)
        return fewer

    def holds(self, plans: Array) -> Array:
        """Whether each plan is feasible."""
        within = np.where(plans == 0, self.skip, (plans >= self.first) & (plans <= self.last)).all(-1)
        within &= plans.sum(-1) == self.total
        if self.max_times is not None:
            within &= (plans > 0).sum(-1) <= self.max_times
        if self.spacing is not None:
            within &= ~(self.spacing.blocked(plans > 0) & (plans > 0)).any(-1)
        if len(self.region.rows) > 1:
            excess = (plans / self.total) @ self.region.rows[1:].T - self.region.bounds[1:]
            within &= (np.where(self.region.equal[1:], np.abs(excess), excess) <= ROUND_OFF).all(-1)
        return within


def limits_whole_numbers(constraints: Constraints) -> bool:
    """Whether a limit is set that weights ignore, so that a plan is measured against plans."""
    return any(getattr(constraints, name) is not None for name in ON_WHOLE_NUMBERS)


def build_space(constraints: Constraints, region: Region) -> PlanSpace:
    """The constraints in blocks. Refuses a number of items that is no whole number of them."""
    size, items, count = constraints.block_size or 1, region.items, len(region.times)
    if items % size:
        nearest = " or ".join(str(x) for x in (items - items % size, items - items % size + size) if x)
        raise InfeasibleError(
            "block_size",
            Message(
                f"{items} items are no whole number of blocks of {size}. Use {nearest} ",
                Setting("items"),
                ".",
            ),
        )
    total = items // size
    least = np.ceil((region.lower - ROUND_OFF / 2) * total).astype(np.int64)
    last = np.floor((region.upper + ROUND_OFF / 2) * total).astype(np.int64)
    if_used = min(-(-(constraints.min_items_if_used or 1) // size), total + 1)
    max_times = constraints.max_times if (constraints.max_times or count) < count else None
    spacing = Spacing.of(region.times, constraints.min_gap)
    return PlanSpace(region, size, total, least == 0, np.maximum(least, if_used), last, max_times, spacing)
