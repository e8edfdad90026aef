"""A bound on every assignment of a bank's items to the times, by the dual of a transportation problem.

Only a time's share w of the items' total easiness matters, so a witness bounds the objective by Σ g_j(w_j).
Each g_j is zero for an unused time, and otherwise below its tangent c_j + s_j·w. Let an item at time j pay
any price p_j, and pay it back by the numbers of items k_j. With m_i an item's share of the total,

    Σ g_j(w_j) ≤ Σ_items max_j (s_j·m_i − p_j/n) + the most, over the plans, of Σ_used (c_j + p_j·k_j/n).

The constraints enter the second sum by multipliers, as they do for a box of plans.

Tangents treat items as if they could be cut. A few items are better kept whole: item i pays a price q_i of
its own, the first sum is Σ q_i, and c_j is the most that any set of items makes at time j after paying.
"""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.objective.region import ROUND_OFF
from rpgcm_cvx.proof.bounds import ROUNDING, Majorant, majorant, usable_multipliers
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.spec.checks import Array

#: Items are priced in batches of about this many numbers.
_BATCH_NUMBERS = 500_000
#: Items are kept whole up to this many sets × terms of the bound, which the checker does in about a second.
_MOST_SETS = 600_000


class Transport(NamedTuple):
    """The proof of an assignment's bound. Any values give a valid one."""

    #: Its multipliers are those of the total and the linear rows, and then that of ``max_times``.
    witness: Witness
    anchor: Array  #: where each tangent is taken, (J,)
    prices: Array  #: (J,)
    #: For the n easiest items, if they are kept whole. Then the anchor is not used.
    item_prices: Array | None = None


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


def transport_bound(objective: Objective, space: PlanSpace, masses: Array, proof: Transport) -> float:
    """The bound on all assignments of items with these shares of the total easiness."""
    above = majorant(objective, proof.witness)
    with np.errstate(all="ignore"):
        priced = _cut_items if proof.item_prices is None else _whole_items
        intercepts, items, size = priced(objective, space, masses, above, proof)
        plans = _over_plans(space, intercepts, proof.prices, proof.witness.multipliers)
        sizes = size + abs(plans) + np.abs(proof.prices).max() + np.abs(proof.witness.multipliers).sum()
        return float(above.bound(items + plans + ROUNDING * sizes))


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


def _over_plans(space: PlanSpace, intercepts: Array, prices: Array, multipliers: Array) -> float:
    """At least the most that Σ_used (intercept + price · k/n) reaches over the feasible plans."""
    region, rows = space.region, len(space.region.rows)
    charged = usable_multipliers(multipliers[:rows], region.equal)
    refund = charged @ region.bounds + ROUND_OFF * np.abs(charged[1:]).sum()
    net = (prices - charged @ region.rows) / space.total
    gains = intercepts + np.maximum(net * space.first, net * space.last)
    if space.max_times is not None:
        fee = max(multipliers[rows:].sum(), 0) / max(space.most_visits, 1)
        gains, refund = gains - fee, refund + fee * space.max_times
    optional = np.where(space.skip & space.usable, np.maximum(gains, 0), 0)
    chosen = optional.sum() if space.spacing is None else space.spacing.longest_paths(optional)[-1]
    return float(refund + gains[~space.skip].sum() + chosen)
