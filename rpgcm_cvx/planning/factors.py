"""Persons' ability factors, drawn with mean 1 and a study's covariance Σ exactly.

A factor cannot be negative, so it is a sum of independent parts that cannot be either. A part is a
standardised variable times its loading at each time, plus its *room*: the share of the mean 1 that it may
lose. The variable is a gamma, or a beta where the loadings change sign and both its ends must be bounded.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from rpgcm_cvx.model.study import Study
from rpgcm_cvx.model.terms import Covariance
from rpgcm_cvx.model.variation import covariance_of
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

# Below this, a variance changes no count, and its reciprocal may overflow.
_SMALLEST_VARIANCE = 1e-30
# Loadings and eigenvalues below this share of the largest are round-off.
_ROUND_OFF = 1e-10


class Factors(Protocol):
    """A way to draw factors."""

    def draw(self, sizes: Array, rng: np.random.Generator, members: int | Array = 1) -> Array:
        """So many rows for each cluster, and a column for each time. A row is the mean of its ``members``."""


class _Source(NamedTuple):
    """One of the independent parts of a factor."""

    loadings: Array  #: at each time
    decay: Array | None  #: the log correlation of each time with the one before; None if it lasts
    shared: bool  #: by the persons of a cluster

    @property
    def reach(self) -> tuple[float, float]:
        """The largest loading on each side of zero."""
        return max(self.loadings.max(), 0), max(-self.loadings.min(), 0)


@dataclass(frozen=True)
class PaperFactors:
    """Without clusters: a lasting Gamma(ρ/τ, τ) plus a passing one, so that a visit is negative binomial."""

    tau: float
    rho: float
    times: int

    def draw(self, sizes: Array, rng: np.random.Generator, members: int | Array = 1) -> Array:
        tau, rho, shape = self.tau, self.rho, (len(sizes), self.times)
        if tau <= _SMALLEST_VARIANCE:
            return np.ones(shape)
        return rng.gamma(rho / tau, tau, (len(sizes), 1)) + rng.gamma((1 - rho) / tau, tau, shape)


@dataclass(frozen=True, eq=False)
class SumOfParts:
    """Factors as the sum of their parts, each within its room."""

    parts: list[_Source]
    rooms: Array
    times: int

    def draw(self, sizes: Array, rng: np.random.Generator, members: int | Array = 1) -> Array:
        factors = np.ones((sizes.sum(), self.times))
        for part, room in zip(self.parts, self.rooms, strict=True):
            if part.shared:
                factors += _drawn_part(part, room, len(sizes), 1, rng).repeat(sizes, 0)
            else:
                factors += _drawn_part(part, room, len(factors), members, rng)
        return np.maximum(factors, 0)


@dataclass(frozen=True, eq=False)
class _LogNormal:
    """Log-normal factors, where log(1 + Σ) is a covariance. They reach matrices that the sum cannot."""

    own: Array
    shared: Array

    def draw(self, sizes: Array, rng: np.random.Generator, members: int | Array = 1) -> Array:
        def drawn(logs: Array, rows: int) -> Array:
            root = root_of(logs)
            return np.exp(rng.standard_normal((rows, root.shape[1])) @ root.T - logs.diagonal() / 2)

        own = 1 + (drawn(self.own, sizes.sum()) - 1) / np.sqrt(members)[..., None]
        return own * drawn(self.shared, len(sizes)).repeat(sizes, 0)


def factors_of(study: Study, used: Array, *, with_passing: bool) -> Factors:
    """Factors at the times ``used``. A person's own passing part may be left to the noise of the counts."""
    own, times = covariance_of(study, clusters=False).at(used), study.times[used]
    parts = _parts_of(own if with_passing else own._replace(passing=0), shared=False)
    if clusters := study.clusters:
        parts += _parts_of(Covariance.of_the_paper(times, clusters.tau, clusters.rho), shared=True)
    if (rooms := _rooms(parts)) is not None:
        return SumOfParts(parts, rooms, len(times))
    if (log_normal := _log_normal(parts)) is not None:
        return log_normal
    raise _out_of_reach(parts, times)


def _parts_of(covariance: Covariance, *, shared: bool) -> list[_Source]:
    ones = np.ones(len(covariance.times))
    kept = [np.sqrt(covariance.level) * ones, *covariance.loadings]
    if covariance.own is not None:
        kept.extend(root_of(covariance.own).T)
    parts = [_Source(row, None, shared) for row in _triangular(np.array(kept))]
    parts.append(_Source(np.sqrt(covariance.passing) * ones, np.full(len(ones) - 1, -np.inf), shared))
    parts.append(_Source(np.sqrt(covariance.fading) * ones, -np.diff(covariance.clock), shared))
    return [part for part in parts if part.loadings @ part.loadings > _SMALLEST_VARIANCE]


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


def _rooms(parts: list[_Source]) -> Array | None:
    """Each part's share of the mean, if it suffices for all.

    A variable of variance 1 between −a and b needs ab > 1. What is left is shared in proportion to the
    loadings, which makes the parts equally skewed.
    """
    up, down = np.reshape([part.reach for part in parts], (-1, 2)).T
    least = np.sqrt(up * down)
    if least.sum() >= 1 - _ROUND_OFF:
        return None
    return least + (1 - least.sum()) * (up + down) / (up + down).sum()


def _drawn_part(
    part: _Source, room: float, rows: int, persons: int | Array, rng: np.random.Generator
) -> Array:
    """What the part adds at each time, as the mean over so many ``persons``. A mean of gammas is a gamma."""
    (up, down), shrinking = part.reach, np.sqrt(persons)
    below = room / up * shrinking
    if down:
        above = room / down * shrinking
        share, concentration = below / (below + above), below * above - 1
        values = rng.beta(share * concentration, (1 - share) * concentration, (1, rows)) * (below + above)
    else:
        values = _gamma_series(below**2, part.decay, rows, rng) / below
    return ((values - below) / shrinking).T * part.loadings


def _gamma_series(shape: float | Array, decay: Array | None, rows: int, rng: np.random.Generator) -> Array:
    """A gamma autoregression: each value keeps a beta share of the last, and a fresh gamma fills it up."""
    series = [rng.standard_gamma(shape, rows)]
    for log_correlation in () if decay is None else decay:
        kept, fresh = shape * np.exp(log_correlation), -shape * np.expm1(log_correlation)
        share = rng.beta(kept, fresh, rows) if np.min([kept, fresh]) > _SMALLEST_VARIANCE else kept > fresh
        series.append(share * series[-1] + rng.standard_gamma(fresh, rows))
    return np.array(series)


def _matrix(part: _Source) -> Array:
    matrix = np.outer(part.loadings, part.loadings)
    if part.decay is not None:
        # exp(−1000) is 0, and unlike −∞ it can be added up and subtracted.
        elapsed = np.append(0, np.maximum(part.decay, -1000).cumsum())
        matrix *= np.exp(-np.abs(elapsed[:, None] - elapsed))
    return matrix


def _log_normal(parts: list[_Source]) -> _LogNormal | None:
    whole = sum(map(_matrix, parts))
    if np.min(whole) <= -1:
        return None
    shared = np.log1p(sum((_matrix(part) for part in parts if part.shared), 0 * whole))
    own = np.log1p(whole) - shared
    if any(np.linalg.eigvalsh(each)[0] < -_ROUND_OFF * each.max() for each in (own, shared)):
        return None
    return _LogNormal(own, shared)


def _out_of_reach(parts: list[_Source], times: Array) -> InputError:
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
