"""A bound on every assignment of a bank's items to the times, by the dual of a transportation problem.

Only a time's share w of the items' total easiness matters, so a witness bounds the objective by Σ g_j(w_j).
Each g_j is zero for an unused time, and otherwise below its tangent c_j + s_j·w. Let an item at time j pay
any price p_j, and pay it back by the numbers of items k_j. With m_i an item's share of the total,

    Σ g_j(w_j) ≤ Σ_items max_j (s_j·m_i − p_j/n) + the most, over the plans, of Σ_used (c_j + p_j·k_j/n).

The constraints enter the second sum by multipliers, as they do for a box of plans. So the same bounds the
assignments whose numbers lie in a box, and a tree of boxes may have a proof of its own at each leaf.

Tangents treat items as if they could be cut. A few items are better kept whole: item i pays a price q_i of
its own, the first sum is Σ q_i, and c_j is the most that any set of items makes at time j after paying.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.objective.region import ROUND_OFF
from rpgcm_cvx.proof.bounds import ROUNDING, Majorant, majorant
from rpgcm_cvx.proof.boxes import Box, stack_boxes
from rpgcm_cvx.proof.paths import MOST_TIMES, longest_paths
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.proof.tree_records import Split
from rpgcm_cvx.spec.checks import Array

#: Items are priced in batches of about this many numbers.
_BATCH_NUMBERS = 500_000
#: Items are kept whole up to this many sets × terms of the bound, which the checker does in about a second.
_MOST_SETS = 600_000


class Transport(NamedTuple):
    """The proof of a bound on the assignments in a box. Any values give a valid one."""

    #: Its multipliers are those of the box's rows.
    witness: Witness
    anchor: Array  #: where each tangent is taken, (J,)
    prices: Array  #: (J,)
    #: For the n easiest items, if they are kept whole. Then the anchor is not used.
    item_prices: Array | None = None


class TransportTree(NamedTuple):
    """A proof for all assignments, and perhaps closer ones for the leaves of a tree of boxes."""

    root: Transport
    splits: tuple[Split, ...] = ()
    leaves: tuple[tuple[int, Transport], ...] = ()


def within(space: PlanSpace, box: Box) -> PlanSpace:
    """The plans that keep to the box's limits for single times."""
    return replace(space, skip=box.skip, first=box.first, last=box.last)


def can_keep_whole(objective: Objective, items: int) -> bool:
    """Whether the sets of items are few enough to be listed."""
    return 2 ** min(items, 64) * objective.model.mean.size <= _MOST_SETS


def set_sums(values: Array) -> Array:
    """The sum over every set of items. A set's number has a bit for each item.

    >>> set_sums(np.array([1.0, 10.0])).tolist()
    [0.0, 1.0, 10.0, 11.0]
    """
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate([sums, sums + value])
    return sums


def gains_of_sets(objective: Objective, space: PlanSpace, masses: Array, above: Majorant) -> Array:
    """g_j of every set of items, (2ⁿ, J); −inf if a time in use cannot have so many."""
    blocks = set_sums(np.ones(len(masses)))[:, None] / space.block_size
    allowed = (blocks % 1 == 0) & (blocks >= space.first) & (blocks <= space.last) & space.usable
    u = objective.model.u(set_sums(masses)[:, None] * np.ones(len(space.skip)))
    return np.where(allowed, (above.coefficients * u).sum((-3, -2)), -np.inf)


def tangents(objective: Objective, above: Majorant, anchor: Array) -> tuple[Array, Array]:
    """The intercepts c and the slopes s at ``anchor``, which may have batch axes in front."""
    model = objective.model
    slopes = (above.coefficients * model.u_slope(anchor)).sum((-3, -2))
    return (above.coefficients * model.u(anchor)).sum((-3, -2)) - slopes * anchor, slopes


def transport_bound(
    objective: Objective, space: PlanSpace, box: Box, masses: Array, proof: Transport, by_paths: bool = False
) -> float:
    """The bound on the box's assignments of items with these shares of the total easiness."""
    above, inner = majorant(objective, proof.witness), within(space, box)
    if not inner.usable.any() or (~inner.skip & ~inner.usable).any():
        return -np.inf
    with np.errstate(all="ignore"):
        priced = _cut_items if proof.item_prices is None else _whole_items
        intercepts, items, size = priced(objective, inner, masses, above, proof)
        gains, refund = _charged(space, box, intercepts, proof)
        optional = np.where(inner.skip & inner.usable, np.maximum(gains, 0), 0)
        plans = optional.sum() if space.spacing is None else space.spacing.longest_paths(optional)[-1]
        plans += gains[~inner.skip].sum()
        if by_paths and inner.usable.sum() <= MOST_TIMES:
            terms = np.where(inner.usable, gains, -np.inf)[None]
            paths = longest_paths(objective, space, Witness.stack([proof.witness]), terms, inner.skip[None])
            plans = np.fmin(plans, paths.longest[0])
        sizes = size + abs(refund) + np.abs(proof.prices).max() + np.abs(proof.witness.multipliers).sum()
        return float(
            above.bound(items + plans + refund + ROUNDING * (sizes + np.nan_to_num(abs(plans), posinf=0)))
        )


def _cut_items(
    objective: Objective, space: PlanSpace, masses: Array, above: Majorant, proof: Transport
) -> tuple[Array, float, float]:
    """The intercepts, the sum over the items, and the size of what is summed."""
    intercepts, slopes = tangents(objective, above, np.clip(proof.anchor, 0, 1))
    rates, charges = slopes[space.usable], proof.prices[space.usable] / len(masses)
    batches = np.array_split(masses, 1 + len(masses) * len(rates) // _BATCH_NUMBERS)
    items = sum((batch[:, None] * rates - charges).max(-1, initial=-np.inf).sum() for batch in batches)
    return intercepts, items, abs(items)


def _whole_items(
    objective: Objective, space: PlanSpace, masses: Array, above: Majorant, proof: Transport
) -> tuple[Array, float, float]:
    own = np.asarray(proof.item_prices)
    paid = set_sums(own)[:, None] + set_sums(np.ones(len(own)))[:, None] * proof.prices / len(own)
    intercepts = np.where(space.usable, (gains_of_sets(objective, space, masses, above) - paid).max(0), 0)
    return intercepts, own.sum(), len(own) * np.abs(own).sum()


def _charged(space: PlanSpace, box: Box, intercepts: Array, proof: Transport) -> tuple[Array, float]:
    """The most that each time in use makes of intercept + price · k/n after charges, and their refund."""
    boxes = stack_boxes(space, [box])
    (multipliers,), (ends,) = boxes.priced(proof.witness.multipliers[None])
    net = proof.prices / space.total - multipliers @ boxes.per_block[0]
    gains = intercepts + np.maximum(net * box.first, net * box.last) - multipliers @ boxes.per_visit[0]
    return gains, multipliers @ ends + ROUND_OFF * np.abs(multipliers[1 : len(space.region.rows)]).sum()
