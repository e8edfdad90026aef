"""From fractional plans to whole ones."""

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.exact.hull import Mixture
from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.objective.sampling import capped_chances, spread_evenly

_OFFSETS = np.array([0.5, 0.25, 0.75])


def apportion(weights: Array, total: int, least: Array, most: Array) -> Array:
    """Efficient rounding (Pukelsheim and Rieder, 1992), within limits that may force another sum.

    It rounds ν·w up, for the ν that gives ``total``. Ties go to the larger weight, then the earlier time.
    """
    if least.sum() >= total or most.sum() <= total:
        return least if least.sum() >= total else most
    # Times without weight get blocks only when the others are full.
    weights = np.maximum(weights, 1e-30)
    spare = weights < 1e-20

    def rounded(scale: float) -> Array:
        return np.clip(np.where(spare, np.floor(scale * weights), np.ceil(scale * weights)), least, most)

    low, high = 0.0, float(total)
    while rounded(high).sum() < total:
        low, high = high, high * 16
    below, above = least, rounded(high)
    while high - low > 1e-13 * high and above.sum() > total and high > 1e-3:
        middle = (low + high) / 2
        trial = rounded(middle)
        if trial.sum() < total:
            low, below = middle, trial
        else:
            high, above = middle, trial
    order = np.argsort(-weights, kind="stable")
    room = (above - below)[order]
    plan = below.astype(np.int64)
    plan[order] += np.clip(total - below.sum() - (room.cumsum() - room), 0, room).astype(np.int64)
    return plan


def efficient_roundings(space: PlanSpace, weights: Array) -> Array:
    """Plans near the weights; they need not be feasible. There are several if some times must be given up."""
    most = np.where(space.first <= space.last, space.last, 0)
    support = ((weights > 0) & (most > 0)) | ~space.skip
    if support.sum() <= space.most_visits and space.first[support].sum() <= space.total:
        spare = most if not space.counts_visits else most * support
        return apportion(weights, space.total, space.first * support, spare)[None]
    optional = np.where(space.skip & support, weights, 0)
    count = max(space.most_visits - int((~space.skip).sum()), 0)
    largest = np.isin(np.arange(len(weights)), np.argsort(-optional, kind="stable")[:count]) & support
    # The largest weights are often neighbours, so also take times that are evenly spread over the weight.
    chances = capped_chances(optional, count)
    plans = []
    for chosen in (largest, *(spread_evenly(chances, offset) > 0 for offset in np.linspace(0.05, 0.95, 7))):
        kept = np.flatnonzero(chosen | ~space.skip)
        if len(kept):
            nearest = np.searchsorted((kept[:-1] + kept[1:]) / 2, np.arange(len(weights)))
            pooled, used = np.bincount(kept[nearest], weights, len(weights)), chosen | ~space.skip
            plans.append(apportion(pooled, space.total, space.first * used, most * used))
    return np.array(plans).reshape(-1, len(weights))


def quick_roundings(space: PlanSpace, mixture: Mixture) -> Array:
    """A few plans for each of a batch of mixtures; they need not be feasible."""
    blocks = mixture.blocks
    if space.counts_visits:
        sizes = (spread_evenly(mixture.use, _OFFSETS[:, None, None]) > 0) * mixture.size
        extra = np.maximum(sizes - space.first, 0)
        floor = (sizes > 0) * space.first
        share = (space.total - floor.sum(-1, keepdims=True)) / (extra.sum(-1, keepdims=True) + 1e-300)
        blocks = np.concatenate([blocks, *(floor + extra * np.clip(share, 0, 1e9))])
    floors = np.floor(blocks)
    ranks = np.argsort(np.argsort(floors - blocks, axis=-1, kind="stable"), axis=-1, kind="stable")
    by_remainder = floors + (ranks < space.total - floors.sum(-1, keepdims=True))
    return np.concatenate([by_remainder, *spread_evenly(blocks, _OFFSETS[:, None, None])]).astype(np.int64)
