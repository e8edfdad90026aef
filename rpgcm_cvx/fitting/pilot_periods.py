"""Whether a pilot's counts are those of consecutive periods at risk."""

from dataclasses import replace

import numpy as np

from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.spec.checks import Array

# Diaries are handed in a day early or late, so exposures may miss a period's length by this share.
_SLACK = 0.1
# A longest exposure that fewer persons reach is where the follow-up happened to end, and no planned length.
_REACHED_BY = 0.2
_ROUND_OFF = 1e-9


def periods_of(visits: Visits, treated_from: float | None, *, only_middles: bool = False) -> Array | None:
    """The edges, if the times are the middles, the ends or the starts of periods with one edge at 0.

    Periods of one length fit in several ways. Those are preferred in which the treatment starts at 0.
    """
    times, which = np.unique(visits.times, return_inverse=True)
    if not visits.scheduled or (visits.items != 1).any():
        return None
    period = which[visits.point]
    exposures = [visits.exposure[period == index] for index in range(len(times))]
    if len(times) == 1:
        return None if only_middles else np.array([0, _usual(exposures[0])])
    # Leavers give part of a period. One who has a later count gave all of it.
    stays = np.ones(len(period), bool)
    stays[visits.starts + visits.sizes - 1] = False
    whole = [visits.exposure[stays & (period == index)] for index in range(len(times) - 1)]
    if not all(map(len, whole)):
        return None
    lengths = np.array([np.median(each) for each in whole])
    candidates = [_around(times, lengths[0])]
    if not only_middles:
        candidates += [
            np.append(times[0] - lengths[0], times),
            np.append(times, times[-1] + _usual(exposures[-1])),
        ]
    fitting = [
        edges
        for edges in candidates
        if 0 in edges[:-1]
        and np.allclose(np.diff(edges)[:-1], lengths, rtol=_SLACK, atol=0)
        and np.median(exposures[-1]) <= (1 + _SLACK) * (edges[-1] - edges[-2])
    ]
    first = 0 if treated_from is None else min(int(np.searchsorted(times, treated_from)), len(times) - 1)
    return min(fitting, key=lambda edges: edges[first] != 0, default=None)


def at_middles(visits: Visits, edges: Array) -> Visits:
    """The visits with each count at the middle of its period, where a study has its rate."""
    middles = edges[:-1] / 2 + edges[1:] / 2
    return replace(visits, times=middles[np.unique(visits.times, return_inverse=True)[1]])


def _around(middles: Array, first_length: float) -> Array:
    """The edges with these middles. Each mirrors the one before."""
    edges = [middles[0] - first_length / 2]
    for middle in middles:
        edges.append(2 * middle - edges[-1])
    digits = -int(np.log10(_ROUND_OFF * np.ptp(middles)))
    return np.round(edges, digits) + 0.0


def _usual(exposures: Array) -> float:
    """The planned length of a period, or where none shows, the mean."""
    longest = exposures.max()
    if np.mean(exposures >= (1 - _ROUND_OFF) * longest) >= _REACHED_BY:
        return float(longest)
    return float(f"{exposures.mean():.3g}")
