"""The feasible weights, described so that there is room inside every inequality (facial reduction).

Constraints can force each other: a budget that only the cheapest times meet, or one limit from each side.
An interior-point method then has no interior, and its multipliers grow without end. So before anything is
solved, each limit that no feasible design can leave becomes an equality, and equalities that follow from
the others are dropped. The set of feasible weights stays the same.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from rpgcm_cvx.objective.estimability import dependent_columns
from rpgcm_cvx.objective.linear_program import maximise_linear, proven_empty
from rpgcm_cvx.objective.region import ROUND_OFF, Region
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InfeasibleError
from rpgcm_cvx.spec.messages import Message, Setting

T = TypeVar("T")

#: Less room than this, as a share of the way to the centre, is within the linear program's own tolerance.
_NO_ROOM = 1e-9
#: The duals of the limits sum to one. A limit with more than this is among those that leave no room.
_HOLDS_BACK = 1e-7


def reduced(region: Region) -> Region:
    """The same weights without hidden equalities; ``region`` itself if it has none. Refuses an empty one."""
    if "_reduced" not in region.__dict__:
        region.__dict__["_reduced"] = None if region.is_simplex else _reduce(region)
    return region.__dict__["_reduced"] or region


def smallest_conflict(limits: Sequence[T], can_hold: Callable[[list[T]], bool]) -> list[T]:
    """Limits that cannot hold together, though they can with any one left out."""
    conflict = list(limits)
    for limit in limits:
        rest = [other for other in conflict if other != limit]
        if not can_hold(rest):
            conflict = rest
    return conflict


def _reduce(given: Region) -> Region | None:
    region = _with_forced_times(given)
    while not _has_room_at_centre(region):
        tighter = _with_tight_limits(region)
        if tighter is None and proven_empty(given):
            raise _conflict(given)
        if tighter is None or tighter is region:
            break
        region = _with_forced_times(tighter)
    region = _without_redundant_rows(region)
    return None if region is given else region


def _with_forced_times(region: Region) -> Region:
    """Where the least or the most items at all times add up to the total, they are the design."""
    if region.lower.sum() > 1 - ROUND_OFF or region.upper.sum() < 1 + ROUND_OFF:
        return replace(region, lower=region.centre(), upper=region.centre())
    return region


def _has_room_at_centre(region: Region) -> bool:
    excess = region.rows @ region.centre() - region.bounds
    return bool(np.where(region.equal, np.abs(excess) < ROUND_OFF, excess < -_NO_ROOM).all())


def _with_tight_limits(region: Region) -> Region | None:
    """Maximise the room δ that all limits leave at once. If there is none, the duals say which are tight.

    The variables are δ and v ≥ 0, for the weights lower + δ · (centre − lower) + v.
    """
    from scipy import sparse

    times, room, inward = len(region.times), region.upper - region.lower, region.centre() - region.lower
    capped = np.flatnonzero((room > 0) & (region.upper < 1))
    rows = sparse.vstack(
        [
            sparse.csr_array(np.column_stack([region.rows, region.rows @ inward + ~region.equal])),
            sparse.hstack([sparse.eye_array(times, format="csr")[capped], room[capped, None]]),
        ],
        format="csr",
    )
    found = maximise_linear(
        np.append(np.zeros(times), 1),
        rows,
        np.concatenate([region.bounds - region.rows @ region.lower, room[capped]]),
        np.concatenate([region.equal, np.zeros(len(capped), bool)]),
        np.zeros(times + 1),
        np.append(np.where(room > 0, np.inf, 0), 1),
    )
    if found is None or found.x[-1] > _NO_ROOM:
        return None if found is None else region
    row_duals, cap_duals = np.split(found.multipliers, [len(region.rows)])
    at_lower, at_upper = (room > 0) & (found.lower_duals[:-1] * inward > _HOLDS_BACK), np.zeros(times, bool)
    at_upper[capped] = cap_duals * room[capped] > _HOLDS_BACK
    tight = ~region.equal & (row_duals > _HOLDS_BACK)
    if not (at_lower.any() or at_upper.any() or tight.any()):
        return region
    return replace(region.fixed(at_lower, at_upper), equal=region.equal | tight)


def _without_redundant_rows(region: Region) -> Region:
    free, kept = region.lower < region.upper, np.ones(len(region.rows), bool)
    if not free.any():
        kept[1:] = False
    elif region.equal.sum() > 1:
        kept[region.equal] = ~dependent_columns(region.rows[region.equal][:, free].T[None])[0]
    if free.any() and (kept & region.equal).sum() >= free.sum():
        point = _only_point(region.with_rows(kept & region.equal), free)
        return replace(region.with_rows(np.arange(1)), lower=point, upper=point)
    return region if kept.all() else region.with_rows(kept)


def _only_point(region: Region, free: Array) -> Array:
    weights = region.lower.copy()
    weights[free] += np.linalg.solve(region.rows[:, free], region.bounds - region.rows @ weights)
    return np.clip(weights, region.lower, region.upper)


def _conflict(region: Region) -> InfeasibleError:
    def can_hold(limits: list[str | int]) -> bool:
        part = replace(
            region.with_rows(np.array([0, *(limit for limit in limits if isinstance(limit, int))])),
            lower=region.lower * ("min_items" in limits),
            upper=region.upper if "max_items" in limits else np.ones_like(region.upper),
        )
        return not proven_empty(part)

    limits: list[str | int] = ["min_items", "max_items", *range(1, len(region.rows))]
    conflict = [
        Setting(f"constraints.{x}") if isinstance(x, str) else region.names[x]
        for x in smallest_conflict(limits, can_hold)
    ]
    names = [part for setting in conflict for part in (", ", setting)][1:]
    verb = "cannot hold" if len(conflict) == 1 else "cannot all hold"
    rest = f" {verb} with {region.items} items. Ease or remove one, or change "
    return InfeasibleError("constraints", Message(*names, rest, Setting("items"), "."))
