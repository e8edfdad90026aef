"""Systematic sampling: choosing entries in proportion to their weights, with no randomness."""

import numpy as np

from rpgcm_cvx.checks import Array


def spread_evenly(amounts: Array, offset: Array | float) -> Array:
    """Whole numbers from rounding the running total, which passes each fraction to the neighbours."""
    return np.diff(np.floor(amounts.cumsum(-1) + offset), prepend=0)


def capped_chances(weights: Array, count: int) -> Array:
    """Chances of at most one, in proportion to the weights, that sum to ``count``."""
    falling = np.sort(weights)[::-1]
    rest = falling[::-1].cumsum()[::-1]
    scale = ((count - np.arange(count)) / np.maximum(rest[:count], 1e-300)).max(initial=0)
    return np.minimum(weights * scale, 1)
