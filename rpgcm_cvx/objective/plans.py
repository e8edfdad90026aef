"""The whole-number plans that the constraints allow, counted in blocks of items."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import InfeasibleError
from rpgcm_cvx.objective.region import ROUND_OFF, Region
from rpgcm_cvx.problem.constraints import Constraints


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

    @cached_property
    def counts_visits(self) -> bool:
        """Whether it matters which times are used, beyond how many items they get."""
        return self.max_times is not None or bool((self.skip & (self.first > 1)).any())

    @cached_property
    def most_visits(self) -> int:
        """The most times that one plan can use."""
        optional = np.sort(self.first[self.skip & (self.first <= self.last)])
        affordable = (optional.cumsum() <= self.total - self.first[~self.skip].sum()).sum()
        return int(min((~self.skip).sum() + affordable, self.max_times or len(self.skip)))

    def holds(self, plans: Array) -> Array:
        """Whether each plan is feasible."""
        within = np.where(plans == 0, self.skip, (plans >= self.first) & (plans <= self.last)).all(-1)
        within &= plans.sum(-1) == self.total
        if self.max_times is not None:
            within &= (plans > 0).sum(-1) <= self.max_times
        if len(self.region.rows) > 1:
            excess = (plans / self.total) @ self.region.rows[1:].T - self.region.bounds[1:]
            within &= (np.where(self.region.equal[1:], np.abs(excess), excess) <= ROUND_OFF).all(-1)
        return within


def build_space(constraints: Constraints, region: Region) -> PlanSpace:
    """The constraints in blocks. Refuses a number of items that is no whole number of them."""
    size, items, count = constraints.block_size or 1, region.items, len(region.times)
    if items % size:
        nearest = " or ".join(str(x) for x in (items - items % size, items - items % size + size) if x)
        raise InfeasibleError(
            "block_size", f"{items} items are no whole number of blocks of {size}. Use {nearest} items."
        )
    total = items // size
    least = np.ceil((region.lower - ROUND_OFF / 2) * total).astype(np.int64)
    last = np.floor((region.upper + ROUND_OFF / 2) * total).astype(np.int64)
    if_used = min(-(-(constraints.min_items_if_used or 1) // size), total + 1)
    max_times = constraints.max_times if (constraints.max_times or count) < count else None
    return PlanSpace(region, size, total, least == 0, np.maximum(least, if_used), last, max_times)
