"""Sharing out a total among entries, with no randomness."""

import numpy as np

from rpgcm_cvx.spec.checks import Array


def fill_best_first(merits: Array, room: Array, amount: Array | float) -> Array:
    """What each entry gets of ``amount`` if those of most merit are filled first; of equals, the earlier."""
    order = np.argsort(-merits, axis=-1, kind="stable")
    ordered = room[order] if room.ndim == 1 else np.take_along_axis(room, order, -1)
    given = np.minimum(np.maximum(amount - (ordered.cumsum(-1) - ordered), 0), ordered)
    result = np.empty_like(given)
    np.put_along_axis(result, order, given, -1)
    return result


def largest_remainders(amounts: Array, total: int) -> Array:
    """Whole numbers from rounding down, and then up where most was lost, until they sum to ``total``."""
    floors = np.floor(amounts)
    rest = total - floors.sum(-1, keepdims=True)
    return (floors + fill_best_first(amounts - floors, np.ones(amounts.shape[-1]), rest)).astype(np.int64)


def spread_evenly(amounts: Array, offset: Array | float) -> Array:
    """Whole numbers from rounding the running total, which passes each fraction to the neighbours."""
    return np.diff(np.floor(amounts.cumsum(-1) + offset), prepend=0)


def capped_chances(weights: Array, count: int) -> Array:
    """Chances of at most one, in proportion to the weights, that sum to ``count``."""
    falling = np.sort(weights)[::-1]
    rest = falling[::-1].cumsum()[::-1]
    scale = ((count - np.arange(count)) / np.maximum(rest[:count], 1e-300)).max(initial=0)
    return np.minimum(weights * scale, 1)
