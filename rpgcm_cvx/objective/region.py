"""The weights that the constraints allow."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rpgcm_cvx.objective.sampling import fill_best_first
from rpgcm_cvx.problem.constraints import Constraints, least_items, most_items
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InfeasibleError, InputError
from rpgcm_cvx.spec.messages import Message, Setting

#: How far a scaled constraint may be missed through round-off.
ROUND_OFF = 1e-11


@dataclass(frozen=True, eq=False)
class Region:
    """lower ≤ w ≤ upper and rows · w ≤ bounds, or = where ``equal``. Row 0 is the sum of the weights."""

    lower: Array
    upper: Array
    rows: Array
    bounds: Array
    equal: Array
    #: The user's constraint is the row times this; it is negative where the relation was turned round.
    scales: Array
    names: tuple[str, ...]
    times: Array
    items: int

    @cached_property
    def is_simplex(self) -> bool:
        """Whether every design is allowed."""
        return len(self.rows) == 1 and not self.lower.any() and self.upper.min() >= 1

    def with_rows(self, kept: Array) -> "Region":
        """The same with only some of the rows, by index or mask."""
        arrays = {name: getattr(self, name)[kept] for name in ("rows", "bounds", "equal", "scales")}
        return replace(self, names=tuple(self.names[x] for x in np.arange(len(self.names))[kept]), **arrays)

    def at(self, times: Array) -> "Region":
        """The same for designs that use only these times."""
        arrays = {name: getattr(self, name)[..., times] for name in ("lower", "upper", "rows", "times")}
        return replace(self, **arrays)

    def fixed(self, at_lower: Array, at_upper: Array) -> "Region":
        """The face on which some weights are at their limits."""
        lower = np.where(at_upper & ~at_lower, self.upper, self.lower)
        return replace(self, lower=lower, upper=np.where(at_lower, self.lower, self.upper))

    def centre(self) -> Array:
        """Weights that sum to one, as far inside their own limits as they all can be."""
        room = self.upper - self.lower
        return self.lower + room * (max(1 - self.lower.sum(), 0) / max(room.sum(), 1e-300))

    def misses(self, weights: Array) -> Array:
        """How far the weights break each lower limit, each upper limit and each row."""
        excess = weights @ self.rows.T - self.bounds
        return np.concatenate(
            [self.lower - weights, weights - self.upper, np.where(self.equal, np.abs(excess), excess)], -1
        )

    def holds(self, weights: Array) -> Array:
        """Whether the weights are feasible."""
        return self.misses(weights).max(-1) <= ROUND_OFF

    def name(self, index: int) -> str:
        """The constraint behind an entry of ``misses``."""
        kind, time = divmod(index, len(self.times))
        if kind < 2:
            return f"{('min_items', 'max_items')[kind]} at time {self.times[time]:.10g}"
        return self.names[index - 2 * len(self.times)]

    def require(self, weights: Array, field: str, slack: float = ROUND_OFF) -> None:
        """Refuse weights that break a constraint."""
        broken = np.flatnonzero(self.misses(weights) > slack)
        if len(broken):
            names = checks.listed(self.name(int(index)) for index in broken)
            raise InfeasibleError(field, f"they break {names}. Change them, or leave out the constraints.")

    def largest(self, slopes: Array) -> Array:
        """The largest slopes · w within the limits of each time and the total, which fills the best first."""
        added = fill_best_first(slopes, self.upper - self.lower, 1 - self.lower.sum())
        return (slopes * (self.lower + added)).sum(-1)


def build_region(constraints: Constraints, times: Array, items: int) -> Region:
    """The constraints as arrays. Conflicts among the limits of single times are refused here."""
    count = len(times)
    least = least_items(constraints, times)
    most = most_items(constraints, times)
    if least.any() or np.isfinite(most).any():
        _require_room(constraints, least, most, times, items)
    rows, bounds, scales, names = [np.ones(count)], [1.0], [1.0], ["the total of items"]
    for number, limit in enumerate(constraints.linear, 1):
        row = checks.per_time("linear.coefficients", limit.coefficients, times, missing=0)
        scale = _working_size(row, limit.bound / items) * (-1 if limit.relation == ">=" else 1)
        rows.append(row / scale)
        # A bound far beyond the reach of any weights says the same as one just beyond it.
        reach = 1 + float(np.abs(rows[-1]).max())
        bounds.append(min(max(limit.bound / scale / items, -reach), reach))
        scales.append(scale * items)
        names.append(limit.name or f"linear constraint {number}")
    equal = np.array([True, *(limit.relation == "==" for limit in constraints.linear)])
    upper = np.minimum(most / items, 1)
    return Region(
        least / items,
        upper,
        np.array(rows),
        np.array(bounds),
        equal,
        np.array(scales),
        tuple(names),
        times,
        items,
    )


def _working_size(row: Array, bound: float) -> float:
    """The size of the terms where a constraint is tight, which round-off is measured against.

    A huge coefficient that only rules out a time must not blunt the limit on the others.
    """
    sizes = np.abs(row[row != 0])
    balanced = float(min(row.max(), -row.min()))
    size = min(float(sizes.max()), 10 * max(balanced, abs(bound), float(sizes.min())))
    if size < 1e-12 * sizes.max():
        remedy = "Bring them closer together; to rule out a time, set its max_items to 0."
        raise InputError("linear.coefficients", f"they span more than 12 orders of magnitude. {remedy}")
    return size


def _require_room(constraints: Constraints, least: Array, most: Array, times: Array, items: int) -> None:
    low, high, total = Setting("constraints.min_items"), Setting("constraints.max_items"), Setting("items")
    required, stated = (
        Setting("constraints.required"),
        least_items(replace(constraints, required=None), times),
    )
    needed, allowed = np.minimum(least, 1e300).sum(), np.minimum(most, items).sum()
    time, room = (least > most).argmax(), items * (1 + ROUND_OFF)
    where = f" ({most[time]:g}) at time {times[time]:g}. "
    if stated[time] > most[time]:
        problem = Message(
            low, f" ({least[time]:g}) is above ", high, where, "Lower ", low, " or raise ", high, "."
        )
    elif least[time] > most[time]:
        problem = Message(
            "a ", required, " time needs an item, which is above ", high, where, "Raise ", high, "."
        )
    elif needed > room:
        cause = (
            Message(low, " adds")
            if np.minimum(stated, 1e300).sum() > room
            else Message("the least items with the ", required, " times add")
        )
        problem = cause + f" up to {needed:.10g}, but there are only {items} items. "
        problem += (
            Message("Lower ", low, " or raise ", total, ".")
            if stated.any()
            else Message("Raise ", total, ".")
        )
    elif allowed < items * (1 - ROUND_OFF):
        problem = Message(high, f" adds up to {allowed:.10g}, but there are {items} items to give. ")
        problem += Message("Raise ", high, " or lower ", total, ".")
    else:
        return
    raise InfeasibleError("constraints", problem)
