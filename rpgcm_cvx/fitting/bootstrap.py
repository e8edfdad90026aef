"""A confidence limit for a ratio of sums over persons, by the bootstrap-t.

An estimate of a variance is skewed, and its standard error is smallest just when the estimate is too low.
Normal limits and the bootstrap's percentiles both miss that. The bootstrap-t resamples the estimate's error
in units of its own standard error, and so allows for it.
"""

from functools import lru_cache

import numpy as np

from rpgcm_cvx.spec.checks import Array

_DRAWS = 2_000
# More persons are joined in this many random blocks, whose sums have the same mean, variance and skew.
_MOST_UNITS = 250
# Samples of fewer persons so often repeat one person only that the limits have no end.
FEWEST_PERSONS = 5


def upper_limit(numerators: Array, denominators: Array, confidence: float) -> float:
    """Of the true Σ numerators / Σ denominators."""
    size = min(len(numerators), _MOST_UNITS)
    block = np.random.default_rng(0).permutation(len(numerators)) % size
    ratio = numerators.sum() / denominators.sum()
    excess, weight = np.bincount(block, numerators - ratio * denominators), np.bincount(block, denominators)
    terms = np.column_stack([excess, weight, excess * excess, excess * weight, weight * weight])
    excesses, weights, *squares = (_times_drawn(size) @ terms).T
    with np.errstate(all="ignore"):
        errors = excesses / weights
        scatter = np.sqrt(np.abs(squares[0] - 2 * errors * squares[1] + errors**2 * squares[2]))
        pivots = np.nan_to_num(errors * np.abs(weights) / scatter)
        quantile = np.quantile(pivots, 1 - confidence, method="nearest")
        return float(ratio - quantile * (np.linalg.norm(excess) / weight.sum()))


@lru_cache(maxsize=2)
def _times_drawn(size: int) -> Array:
    """How often each unit is in each sample. The seed is fixed, so that a pilot always gives one answer."""
    return np.random.default_rng(0).multinomial(size, np.full(size, 1 / size), _DRAWS).astype(float)
