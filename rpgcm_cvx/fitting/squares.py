"""What the data show of their covariance: the squared residuals of visits, and of changes between two.

With z = y/m − 1, a visit's z² has the mean φ/m + τ + slope_sd²(t − pivot)², and (z_j − z_k)² has the mean
φ(1/m_j + 1/m_k) + 2·passing + 2·fading·(1 − 2^(−lag/half_life)) + slope_sd²·lag². So squares with about the
same noise 1/m and the same time, or lag, can be pooled in a *cell*, whether or not persons share their times.
"""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.spec.checks import Array

# Up to this many visits apart, all pairs are taken. Beyond, the steps grow, so that work stays near linear.
_ALL_STEPS = 8
_STEP_GROWTH = 1.4
# Values are pooled in at most about this many bins, and always where their logs are within the least width.
_BINS = 16
_LEAST_LOG_WIDTH = 0.1
# However many visits each has, it takes this many persons to show how persons differ.
_LEAST_SAMPLE = 200


class Cells(NamedTuple):
    """Means over the squares of each cell. Times are counted from ``origin``, in units of ``span``."""

    weight: Array  #: about as many squares as this, if they were independent
    observed: Array
    change: Array  #: whether the squares are of changes, or else of single visits
    noise: Array  #: 1/m, summed over the two visits of a change
    place: Array  #: the lag of a change, or the time of a visit
    place_variance: Array
    known: Array  #: what a user's matrix accounts for
    origin: float
    span: float

    @property
    def lags(self) -> Array:
        """The lag of each cell of changes."""
        return self.place[self.change]


class Squares(NamedTuple):
    """The single squares, first those of the visits and then those of changes, and their pooled cells."""

    person: Array
    residual: Array  #: z, of each visit
    early: Array  #: the earlier visit of each change
    late: Array
    single: Cells  #: each square as a cell of its own
    cell: Array  #: the one of ``cells`` that each square is pooled in
    cells: Cells

    def by_person(self, values: Array) -> Array:
        """Sums over each person's squares."""
        return np.bincount(self.person, values)


def squares_of(visits: Visits, rates: Array, parameters: int, known: Array | None = None) -> Squares:
    """The squares around the points' mean ``rates``, for which ``parameters`` were estimated."""
    mean, times = visits.exposure * rates[visits.point], visits.times[visits.point]
    origin, span = float(times.min()), float(np.ptp(times)) or 1.0
    residual, noise, times = (visits.count - mean) / mean, 1 / mean, (times - origin) / span
    early, late = _pairs(visits)
    persons, repeats = len(visits.sizes), len(mean) - len(visits.sizes)
    # A person's changes hold one piece of information less than there are visits.
    pair_weight = (visits.sizes - 1) / np.maximum(np.bincount(visits.person[early], minlength=persons), 1)
    # The fitted level uses up one person, and each other parameter one repeated visit.
    of_visits = residual**2 * (persons / max(persons - 1, 1))
    of_changes = (residual[late] - residual[early]) ** 2 * (repeats / max(repeats - parameters + 1, 1))
    count = len(mean) + len(early)
    accounted = np.zeros(count)
    for column in () if known is None else known.T:
        own = column[visits.point]
        accounted += np.concatenate([own, own[late] - own[early]]) ** 2
    single = Cells(
        weight=np.concatenate([np.ones(len(mean)), pair_weight[visits.person[early]]]),
        observed=np.concatenate([of_visits, of_changes]),
        change=np.arange(count) >= len(mean),
        noise=np.concatenate([noise, noise[late] + noise[early]]),
        place=np.concatenate([times, times[late] - times[early]]),
        place_variance=np.zeros(count),
        known=accounted,
        origin=origin,
        span=span,
    )
    person = np.concatenate([visits.person, visits.person[early]])
    return Squares(person, residual, early, late, single, *_pooled(single))


def _pooled(single: Cells) -> tuple[Array, Cells]:
    """The cell of each square, and the cells."""
    weight, place, first_lag_bin = single.weight, single.place, _BINS + 1
    time_bin = (place[~single.change] * _BINS + 0.5).astype(int)
    place_bin = np.concatenate([time_bin, first_lag_bin + _log_bins(single.lags)])
    key = place_bin * (_BINS + 1) + _log_bins(single.noise)
    used = np.bincount(key) > 0
    cell = (used.cumsum() - 1)[key]
    total = np.bincount(cell, weight)
    observed, noise, mean_place, mean_square, known = (
        np.bincount(cell, weight * each) / total
        for each in (single.observed, single.noise, place, place * place, single.known)
    )
    change = np.flatnonzero(used) // (_BINS + 1) >= first_lag_bin
    variance = np.maximum(mean_square - mean_place**2, 0)
    return cell, Cells(
        total, observed, change, noise, mean_place, variance, known, single.origin, single.span
    )


def sample_of(visits: Visits, most: int) -> Visits:
    """A fixed sample of the persons, with about ``most`` visits."""
    persons = max(most * len(visits.sizes) // len(visits.count), _LEAST_SAMPLE)
    if persons >= len(visits.sizes):
        return visits
    return visits.of_persons(np.random.default_rng(0).choice(len(visits.sizes), persons, replace=False))


def _pairs(visits: Visits) -> tuple[Array, Array]:
    """The earlier and the later visit of each change."""
    to_come = (visits.starts + visits.sizes - 1)[visits.person] - np.arange(len(visits.count))
    early, late, step = [np.zeros(0, int)], [np.zeros(0, int)], 1
    while step < visits.sizes.max():
        early.append(np.flatnonzero(to_come >= step))
        late.append(early[-1] + step)
        step = step + 1 if step < _ALL_STEPS else round(step * _STEP_GROWTH)
    return np.concatenate(early), np.concatenate(late)


def _log_bins(values: Array) -> Array:
    if not len(values):
        return np.zeros(0, int)
    logs = np.log(np.maximum(values, np.finfo(float).tiny))
    logs -= logs.min()
    return (logs / max(logs.max() / _BINS, _LEAST_LOG_WIDTH) + 0.5).astype(int)
