"""The plans that a cohort may follow, in blocks of items, and what each costs. The total may be free."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpgcm_cvx.objective.plans import Spacing
from rpgcm_cvx.objective.region import ROUND_OFF
from rpgcm_cvx.problem.constraints import Constraints, least_items, most_items
from rpgcm_cvx.problem.costs import Costs, choosing
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InfeasibleError, InputError
from rpgcm_cvx.spec.messages import Message, Setting

#: A limit such as 2.9999999999 items was meant as a whole number.
_WHOLE_ROUND_OFF = 1e-9


@dataclass(frozen=True, eq=False)
class Schedules:
    """Each time gets ``first`` to ``last`` blocks, or none where it may be skipped. Some time gets any."""

    block_size: int
    skip: Array
    first: Array
    last: Array
    max_times: int | None
    spacing: Spacing | None
    #: rows · blocks ≤ bounds, or = where ``equal``: the total if it is given, then the linear constraints.
    rows: Array
    bounds: Array
    equal: Array
    total: int | None
    #: What a visit costs at each time, and a block.
    visit_cost: Array
    block_cost: Array

    @cached_property
    def usable(self) -> Array:
        """Whether each time has room for items, and clashes with none that must be used."""
        roomy = self.first <= self.last
        return roomy if self.spacing is None else roomy & ~self.spacing.blocked(~self.skip)

    @cached_property
    def most_visits(self) -> int:
        """No plan uses more times."""
        spaced = (
            self.usable.sum() if self.spacing is None else self.spacing.longest_paths(1.0 * self.usable)[-1]
        )
        return int(min(spaced, self.max_times or spaced, self.total or spaced))

    @cached_property
    def counts_visits(self) -> bool:
        """Whether it matters which times are used, beyond how many items they get."""
        limited = self.max_times is not None or self.spacing is not None
        return limited or bool((self.skip & ((self.first > 1) | (self.visit_cost > 0))).any())

    @cached_property
    def least_cost(self) -> float:
        """No plan costs less."""
        least = self.visit_cost + self.block_cost * self.first
        return float(max(least[~self.skip].sum(), least[self.first <= self.last].min()))

    def cost(self, plans: Array) -> Array:
        """Of the visits and items of one person."""
        return (plans > 0) @ self.visit_cost + plans @ self.block_cost

    def holds(self, plans: Array) -> Array:
        """Whether each plan is allowed."""
        used = plans > 0
        within = np.where(plans == 0, self.skip, (plans >= self.first) & (plans <= self.last)).all(-1)
        within &= used.any(-1) & (used.sum(-1) <= (self.max_times or len(self.skip)))
        if self.spacing is not None:
            within &= ~(self.spacing.blocked(used) & used).any(-1)
        if len(self.rows):
            excess = plans @ self.rows.T - self.bounds
            within &= (np.where(self.equal, np.abs(excess), excess) <= ROUND_OFF).all(-1)
        return within


def build_schedules(constraints: Constraints, times: Array, total: int | None, costs: Costs) -> Schedules:
    """The plans of ``total`` items, or of any number. Refuses limits that plainly allow none, or no best."""
    if constraints.efficiency:
        raise InputError(
            "constraints.efficiency",
            "floors on efficiency are for plans of a given total, and not for a whole study. Remove them.",
        )
    size, count = constraints.block_size or 1, len(times)
    if total is not None and total % size:
        problem = f"{total} items are no whole number of blocks of {size}. Change one of them, or give "
        raise InfeasibleError("block_size", Message(problem, choosing("total", True), "."))
    most = np.minimum(most_items(constraints, times), limits.ITEMS)
    least = np.minimum(least_items(constraints, times), 2 * limits.ITEMS)
    least = np.ceil((least - _WHOLE_ROUND_OFF) / size).astype(np.int64)
    rows, bounds, equal = _rows(constraints, times, total)
    for row, bound in zip(rows, bounds, strict=True):
        if (row >= 0).all():
            most[row > 0] = np.minimum(most[row > 0], max(bound + 2 * ROUND_OFF, 0) / row[row > 0])
    if_used = -(-min(constraints.min_items_if_used or 1, 2 * limits.ITEMS) // size)
    schedules = Schedules(
        block_size=size,
        skip=least <= 0,
        first=np.maximum(least, if_used),
        last=np.floor((most + _WHOLE_ROUND_OFF) / size).astype(np.int64),
        max_times=constraints.max_times if (constraints.max_times or count) < count else None,
        spacing=Spacing.of(times, constraints.min_gap),
        rows=rows * size,
        bounds=bounds,
        equal=equal,
        total=None if total is None else total // size,
        visit_cost=np.asarray(checks.per_time("costs.visit", costs.visit, times), float),
        block_cost=size * np.asarray(checks.per_time("costs.item", costs.item, times), float),
    )
    _require_some_plan(schedules, times)
    if (endless := (schedules.block_cost == 0) & (most >= limits.ITEMS) & schedules.usable).any():
        raise InputError(
            "costs.item",
            Message(
                f"items at time {times[endless.argmax()]:.10g} are free and nothing limits them, so more are "
                "always better. Give them a cost, limit them with ",
                Setting("constraints.max_items"),
                ", or keep the study's total with ",
                choosing("total", False),
                ".",
            ),
        )
    return schedules


def _rows(constraints: Constraints, times: Array, total: int | None) -> tuple[Array, Array, Array]:
    """For items. Each is divided by its bound, or by its least coefficient if that is larger."""
    rows = [] if total is None else [np.append(np.full(len(times), 1 / total), 1)]
    for limit in constraints.linear:
        row = checks.per_time("linear.coefficients", limit.coefficients, times, missing=0)
        scale = max(abs(limit.bound), np.abs(row[row != 0]).min())
        rows.append(np.append(row, limit.bound) / (-scale if limit.relation == ">=" else scale))
    table = np.reshape(rows, (-1, len(times) + 1))
    equal = [*([] if total is None else [True]), *(limit.relation == "==" for limit in constraints.linear)]
    return table[:, :-1], table[:, -1], np.array(equal, bool)


def _require_some_plan(plans: Schedules, times: Array) -> None:
    needed, usable = ~plans.skip, plans.usable
    if (needed & ~usable).any():
        cause = (
            f"time {times[(needed & ~usable).argmax()]:.10g} needs items, and the other limits allow it none"
        )
    elif not usable.any():
        cause = "they allow no items at any time"
    elif needed.sum() > plans.most_visits:
        cause = f"{needed.sum()} times need items, and a plan can use only {plans.most_visits}"
    elif plans.total and not plans.first[needed].sum() <= plans.total <= _room(plans):
        cause = f"no plan within them has {plans.total * plans.block_size} items"
    else:
        return
    raise InfeasibleError("constraints", f"{cause}. Ease them.")


def _room(plans: Schedules) -> int:
    return int(np.sort(plans.last[plans.usable])[::-1][: plans.most_visits].sum())
