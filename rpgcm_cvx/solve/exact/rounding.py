"""From fractional plans to whole ones.

Weights are apportioned by the efficient rounding of Pukelsheim and Rieder (1992). Where not all their
times can be used, systematic sampling or a longest path first chooses the times.
"""

from collections.abc import Iterator

import numpy as np

from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.objective.sampling import capped_chances, fill_best_first, largest_remainders, spread_evenly
from rpgcm_cvx.solve.exact.incumbent import Incumbent
from rpgcm_cvx.solve.exact.mixtures import Mixture
from rpgcm_cvx.solve.exact.repair import repaired
from rpgcm_cvx.spec.checks import Array

#: Where systematic sampling starts. Each start gives another choice of times.
_STARTS = np.linspace(0.05, 0.95, 7)
_QUICK_STARTS = np.array([0.5, 0.25, 0.75])[:, None, None]
#: After so many plans in vain the best is probably found, and only every few mixtures are rounded.
_MANY_IN_VAIN, _THINNING = 1_500, 6
#: Stands for a weight of zero, so that such a time gets blocks only when the others are full.
_NO_WEIGHT = 1e-30
#: Multipliers ν closer than this, relatively, leave only true ties between them.
_TIED = 1e-13


def apportion(weights: Array, total: int, least: Array, most: Array) -> Array:
    """Efficient rounding (Pukelsheim and Rieder, 1992), within limits that may force another sum.

    It rounds ν·w up, for the ν that gives ``total``. Ties go to the larger weight, then the earlier time.
    """
    if least.sum() >= total or most.sum() <= total:
        return least if least.sum() >= total else most
    spare, weights = weights < _NO_WEIGHT**0.5, np.maximum(weights, _NO_WEIGHT)

    def rounded(scale: float) -> Array:
        return np.clip(np.where(spare, np.floor(scale * weights), np.ceil(scale * weights)), least, most)

    low, high = 0.0, float(total)
    while rounded(high).sum() < total:
        low, high = high, high * 16
    below, above = least, rounded(high)
    # Below ν = 1 every weight is rounded up to one block.
    while high - low > _TIED * high and above.sum() > total and high > 0.5:
        middle = (low + high) / 2
        trial = rounded(middle)
        if trial.sum() < total:
            low, below = middle, trial
        else:
            high, above = middle, trial
    return (below + fill_best_first(weights, above - below, total - below.sum())).astype(np.int64)


def efficient_roundings(space: PlanSpace, weights: Array) -> Array:
    """Plans near the weights; they need not be feasible. There are several if some times must be given up."""
    most = np.where(space.usable, space.last, 0)
    support = ((weights > 0) & (most > 0)) | ~space.skip
    crowded = space.spacing is not None and (space.spacing.blocked(support) & support).any()
    if support.sum() <= space.most_visits and space.first[support].sum() <= space.total and not crowded:
        spare = most if not space.counts_visits else most * support
        return apportion(weights, space.total, space.first * support, spare)[None]
    plans = []
    for chosen in _choices_of_times(space, np.where(space.skip & support, weights, 0)):
        used = chosen | ~space.skip
        kept = np.flatnonzero(used)
        if len(kept):
            nearest = np.searchsorted((kept[:-1] + kept[1:]) / 2, np.arange(len(weights)))
            pooled = np.bincount(kept[nearest], weights, len(weights))
            plans.append(apportion(pooled, space.total, space.first * used, most * used))
    return np.array(plans, np.int64).reshape(-1, len(weights))


def _choices_of_times(space: PlanSpace, weights: Array) -> Iterator[Array]:
    """Sets of times that may be used besides those that must be, for which ``weights`` are zero."""
    count = max(space.most_visits - int((~space.skip).sum()), 0)
    candidates = [weights]
    if space.spacing is not None:
        # Where the weights crowd together, the times that make up the number have to be ones without any.
        anywhere = np.where(space.skip & space.usable, weights + 1 / len(weights), 0)
        candidates = [merits * space.spacing.best_times(merits) for merits in (weights, anywhere)]
    for merits in candidates:
        yield (fill_best_first(merits, np.ones(len(merits)), count) > 0) & (merits > 0)
        # The largest weights are often neighbours, so also take times that are evenly spread over the weight.
        chances = capped_chances(merits, min(count, int(np.count_nonzero(merits))))
        yield from spread_evenly(chances, _STARTS[:, None]) > 0


def offer_roundings(incumbent: Incumbent, mixture: Mixture) -> None:
    """Let the incumbent consider a few plans near each of a batch of mixtures."""
    if incumbent.in_vain > _MANY_IN_VAIN:
        mixture = mixture.among(np.arange(0, len(mixture.use), _THINNING))
    space, plans = incumbent.space, _quick_roundings(incumbent.space, mixture)
    incumbent.offer(plans)
    if len(space.region.rows) > 1 and not space.holds(plans[0]):
        incumbent.offer(repaired(space, plans[0])[None])


def _quick_roundings(space: PlanSpace, mixture: Mixture) -> Array:
    blocks = mixture.blocks
    if space.counts_visits:
        sizes = (spread_evenly(mixture.use, _QUICK_STARTS) > 0) * mixture.size
        extra = np.maximum(sizes - space.first, 0)
        floor = (sizes > 0) * space.first
        share = (space.total - floor.sum(-1, keepdims=True)) / (extra.sum(-1, keepdims=True) + 1e-300)
        blocks = np.concatenate([blocks, *(floor + extra * np.clip(share, 0, 1e9))])
    by_remainder = largest_remainders(blocks, space.total)
    return np.concatenate([by_remainder, *spread_evenly(blocks, _QUICK_STARTS)]).astype(np.int64)
