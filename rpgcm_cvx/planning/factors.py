"""Persons' ability factors, drawn with mean 1 and a study's covariance Σ exactly.

A factor cannot be negative, so it is a sum of independent parts that cannot be either. A part is a
standardised variable times its loading at each time, plus its *room*: the share of the mean 1 that it may
lose. The variable is a gamma, or a beta where the loadings change sign and both its ends must be bounded.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.model.study import Study
from rpgcm_cvx.model.variation import covariance_of
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

#: From the number of persons and a generator to a factor for each person and time.
Factors = Callable[[int, np.random.Generator], Array]

# Below this, a variance changes no count, and its reciprocal may overflow.
_SMALLEST_VARIANCE = 1e-30
# Loadings and eigenvalues below this share of the largest are round-off.
_ROUND_OFF = 1e-10


class _Part(NamedTuple):
    loadings: Array  #: at each time
    decay: Array | None  #: the log correlation of each time with the one before; None if it lasts
    shared_by: int  #: so many consecutive persons, who form a cluster

    @property
    def reach(self) -> tuple[float, float]:
        """The largest loading on each side of zero."""
        return max(self.loadings.max(), 0), max(-self.loadings.min(), 0)


def paper_factors(tau: float, rho: float, times: int) -> Factors:
    """A lasting Gamma(ρ/τ, τ) plus a passing Gamma((1 − ρ)/τ, τ), which makes a visit negative binomial."""

    def draw(persons: int, rng: np.random.Generator) -> Array:
        if tau <= _SMALLEST_VARIANCE:
            return np.ones((persons, times))
        return rng.gamma(rho / tau, tau, (persons, 1)) + rng.gamma((1 - rho) / tau, tau, (persons, times))

    return draw


def factors_of(study: Study, used: Array, *, with_passing: bool) -> Factors:
    """Factors at the times ``used``. A person's own passing part may be left to the noise of the counts."""
    terms, times = covariance_of(replace(study, clusters=None)), study.times[used]
    ones, anew = np.ones(len(times)), np.full(len(times) - 1, -np.inf)
    kept = [np.sqrt(terms.level) * ones]
    if terms.slope is not None:
        kept.append(terms.slope[used])
    if terms.own is not None:
        kept.extend(root_of(terms.own[np.ix_(used, used)]).T)
    parts = [_Part(row, None, 1) for row in _triangular(np.array(kept))]
    parts.append(_Part(np.sqrt(terms.passing * with_passing) * ones, anew, 1))
    if terms.fading:
        parts.append(_Part(np.sqrt(terms.fading) * ones, -np.log(2) * np.diff(times) / terms.half_life, 1))
    if clusters := study.clusters:
        parts.append(_Part(np.sqrt(clusters.rho * clusters.tau) * ones, None, clusters.size))
        parts.append(_Part(np.sqrt((1 - clusters.rho) * clusters.tau) * ones, anew, clusters.size))
    parts = [part for part in parts if part.loadings @ part.loadings > _SMALLEST_VARIANCE]
    rooms = _rooms(parts)
    if rooms is not None:
        return partial(_sum_of_parts, parts, rooms, len(times))
    if (log_normal := _log_normal(parts)) is not None:
        return log_normal
    raise _out_of_reach(parts, times)


def root_of(matrix: Array, round_off: float = _ROUND_OFF) -> Array:
    """Columns whose outer products add up to a positive semidefinite matrix."""
    values, directions = np.linalg.eigh(matrix)
    kept = values > round_off * max(values[-1], 0)
    return directions[:, kept] * np.sqrt(values[kept])


def _triangular(loadings: Array) -> Array:
    """The same covariance by its pivoted Cholesky factor, which has few negative loadings.

    For level and slope it has none, unless the first and the last time are negatively correlated.
    """
    from scipy.linalg import qr

    rows, order = qr(loadings, mode="r", pivoting=True)
    rows = rows[: len(order)] * np.where(rows.diagonal() < 0, -1, 1)[:, None]
    rows[np.abs(rows) < _ROUND_OFF * np.abs(rows).max()] = 0
    return rows[:, np.argsort(order)]


def _rooms(parts: list[_Part]) -> Array | None:
    """Each part's share of the mean, if it suffices for all.

    A variable of variance 1 between −a and b needs ab > 1. What is left is shared in proportion to the
    loadings, which makes the parts equally skewed.
    """
    up, down = np.reshape([part.reach for part in parts], (-1, 2)).T
    least = np.sqrt(up * down)
    if least.sum() >= 1 - _ROUND_OFF:
        return None
    return least + (1 - least.sum()) * (up + down) / (up + down).sum()


def _sum_of_parts(
    parts: list[_Part], rooms: Array, times: int, persons: int, rng: np.random.Generator
) -> Array:
    factors = np.ones((persons, times))
    for part, room in zip(parts, rooms, strict=True):
        (up, down), units = part.reach, -(-persons // part.shared_by)
        below = room / up
        if down:
            above = room / down
            share, concentration = below / (below + above), below * above - 1
            values = rng.beta(share * concentration, (1 - share) * concentration, (units, 1)) * (
                below + above
            )
        else:
            values = _gamma_series(below**2, part.decay, units, rng) / below
        factors += ((values - below) * part.loadings).repeat(part.shared_by, 0)[:persons]
    return np.maximum(factors, 0)


def _gamma_series(shape: float, decay: Array | None, units: int, rng: np.random.Generator) -> Array:
    """A gamma autoregression: each value keeps a beta share of the last, and a fresh gamma fills it up."""
    series = [rng.standard_gamma(shape, units)]
    for log_correlation in () if decay is None else decay:
        kept, fresh = shape * np.exp(log_correlation), -shape * np.expm1(log_correlation)
        share = rng.beta(kept, fresh, units) if min(kept, fresh) > _SMALLEST_VARIANCE else kept > fresh
        series.append(share * series[-1] + rng.standard_gamma(fresh, units))
    return np.transpose(series)


def _matrix(part: _Part) -> Array:
    matrix = np.outer(part.loadings, part.loadings)
    if part.decay is not None:
        # exp(−1000) is 0, and unlike −∞ it can be added up and subtracted.
        elapsed = np.append(0, np.maximum(part.decay, -1000).cumsum())
        matrix *= np.exp(-np.abs(elapsed[:, None] - elapsed))
    return matrix


def _log_normal(parts: list[_Part]) -> Factors | None:
    """Log-normal factors, where log(1 + Σ) is a covariance. They reach matrices that the sum cannot."""
    size, whole = max(part.shared_by for part in parts), sum(map(_matrix, parts))
    if np.min(whole) <= -1:
        return None
    shared = np.log1p(sum((_matrix(part) for part in parts if part.shared_by > 1), 0 * whole))
    own = np.log1p(whole) - shared
    if any(np.linalg.eigvalsh(each)[0] < -_ROUND_OFF * each.max() for each in (own, shared)):
        return None
    own_root, shared_root = root_of(own), root_of(shared)

    def draw(persons: int, rng: np.random.Generator) -> Array:
        logs = rng.standard_normal((persons, own_root.shape[1])) @ own_root.T
        clusters = rng.standard_normal((-(-persons // size), shared_root.shape[1])) @ shared_root.T
        return np.exp(logs + clusters.repeat(size, 0)[:persons] - (own + shared).diagonal() / 2)

    return draw


def _out_of_reach(parts: list[_Part], times: Array) -> InputError:
    whole = np.sum([_matrix(part) for part in parts], 0)
    first, second = sorted(np.unravel_index(whole.argmin(), whole.shape))
    remedy = "Lower slope_sd, move the pivot towards an end, or weaken the matrix's negative entries."
    if whole.min() < -1:
        return InputError(
            "variation",
            f"no counts can have these moments: the ability factors at times {times[first]:g} and "
            f"{times[second]:g} have the covariance {whole.min():.3g}, and below −1 the product of two "
            f"counts would be negative on average. {remedy}",
        )
    return InputError(
        "variation",
        "no way is known here to draw ability factors that have this covariance and are never negative. "
        f"Plans and the power formula do not need one. {remedy}",
    )
