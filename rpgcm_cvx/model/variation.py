"""How persons vary: the covariance Σ of their factors over time, and the counts' dispersion around them."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.other_names import pointing_out_other_names
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array, Record
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.labels import labels_of

if TYPE_CHECKING:
    from rpgcm_cvx.model.study import Study

#: Far beyond any real variance or dispersion, and small enough for products with means to stay finite.
LARGEST_VARIANCE = 1e6
#: For each time, the share of a matrix's largest entry by which round-off may make it indefinite.
_ROUND_OFF = 2e-15


@pointing_out_other_names
@dataclass(frozen=True, init=False, eq=False)
class Variation(Record):
    """Ways in which real counts depart from the paper's model. They can be combined.

    Parameters
    ----------
    phi
        A count's variance over its mean, for a given person and time. Poisson counts have 1.
    half_life, floor
        The correlation of a person's factors fades from the study's ``rho`` towards ``floor``, and halves
        the distance in each ``half_life``.
    slope_sd, pivot
        Persons have slopes of their own, with this standard deviation for each unit of time, as a share
        of the mean. Their lines fan out from the time ``pivot``, by default the first.
    covariance
        A matrix with a row and a column for each time, which is added to the factors' covariance.

    Examples
    --------
    >>> Variation(phi=0.4, half_life=6, floor=0.5)
    Variation(phi=0.4, half_life=6.0, floor=0.5)
    """

    phi: float
    half_life: float | None
    floor: float
    slope_sd: float
    pivot: float | None
    covariance: Array | None

    def __init__(
        self,
        phi: float = 1,
        half_life: float | None = None,
        floor: float = 0,
        slope_sd: float = 0,
        pivot: float | None = None,
        covariance: ArrayLike | None = None,
    ) -> None:
        self._set(
            phi=_checked_phi(phi),
            half_life=None if half_life is None else _checked_half_life(half_life),
            floor=checks.number("floor", floor, least=0, most=1),
            slope_sd=checks.number("slope_sd", slope_sd, least=0),
            pivot=None if pivot is None else checks.number("pivot", pivot),
            covariance=None if covariance is None else _checked_matrix(covariance),
        )
        if self.floor and self.half_life is None:
            raise InputError(
                "floor",
                "it is what the correlation fades to, but nothing fades without a half_life. "
                "Give a half_life too, or leave out the floor and set rho.",
            )

    def __repr__(self) -> str:
        usual = {"phi": 1, "half_life": None, "floor": 0, "slope_sd": 0, "pivot": None}
        given = [f"{name}={getattr(self, name)}" for name in usual if getattr(self, name) != usual[name]]
        if self.covariance is not None:
            given.append(f"covariance=<{len(self.covariance)} × {len(self.covariance)}>")
        return f"Variation({', '.join(given)})"


@pointing_out_other_names
@dataclass(frozen=True, init=False, eq=False)
class Clusters(Record):
    """Persons come in classes or sites of ``size``, which share a factor of their own.

    That factor has the variance ``tau``, and the correlation ``rho`` between two times. All persons of a
    cluster are in the same group, and a cluster that drops out does so whole.
    """

    size: int
    tau: float
    rho: float

    def __init__(self, size: int, tau: float, rho: float = 1) -> None:
        self._set(
            size=checks.whole("size", size),
            tau=checks.number("tau", tau, least=0, most=LARGEST_VARIANCE),
            rho=checks.number("rho", rho, least=0, most=1),
        )
        limits.require_within("size", self.size, limits.CLUSTER_SIZE, "persons in a cluster")


class Covariance(NamedTuple):
    """Σ = passing · I + level · 11ᵀ + slope · slopeᵀ + fading · 2^(−lag / half_life) + own."""

    times: Array
    phi: float
    passing: float
    level: float
    slope: Array | None
    fading: float
    half_life: float | None
    own: Array | None

    @property
    def clock(self) -> Array:
        """The times in units over which the fading part's correlation falls to 1/e."""
        if self.half_life is None:
            return np.zeros(len(self.times))
        return (self.times - self.times[0]) * (math.log(2) / self.half_life)

    def at(self, times: Array) -> "Covariance":
        """The same for some of the times, by their indices."""
        return self._replace(
            times=self.times[times],
            slope=None if self.slope is None else self.slope[times],
            own=None if self.own is None else self.own[np.ix_(times, times)],
        )

    def matrix(self) -> Array:
        """Σ, with a row and a column for each time."""
        clock = self.clock
        total = self.passing * np.eye(len(clock)) + self.level
        total += self.fading * np.exp(-np.abs(clock[:, None] - clock))
        if self.slope is not None:
            total += np.outer(self.slope, self.slope)
        return total if self.own is None else total + self.own


def covariance_of(study: "Study") -> Covariance:
    """The terms of a study's Σ. A cluster's factor counts once for each of the persons who share it."""
    variation, clusters, tau = study.variation or AS_IN_THE_PAPER, study.clusters, study.tau
    lasting = study.rho if variation.half_life is None else variation.floor
    passing, level = (1 - study.rho) * tau, lasting * tau
    if clusters is not None:
        passing += clusters.size * clusters.tau * (1 - clusters.rho)
        level += clusters.size * clusters.tau * clusters.rho
    pivot = study.times[0] if variation.pivot is None else variation.pivot
    return Covariance(
        times=study.times,
        phi=variation.phi,
        passing=passing,
        level=level,
        slope=variation.slope_sd * (study.times - pivot) if variation.slope_sd else None,
        fading=(study.rho - lasting) * tau,
        half_life=variation.half_life,
        own=variation.covariance,
    )


def fitted_to(variation: Variation, times: Array, rho: float) -> Variation:
    """The variation with its matrix in the order of the times. Refuses one that does not fit the study."""
    if variation.floor > rho:
        raise InputError(
            "variation.floor",
            f"{variation.floor:g} is above rho ({rho:g}), but the correlation fades from rho down to the "
            "floor. Lower the floor or raise rho.",
        )
    if variation.covariance is not None and len(variation.covariance) != len(times):
        size = len(variation.covariance)
        raise InputError(
            "variation.covariance",
            f"it is {size} × {size}, but there are {len(times)} times. Give a row and a column for each.",
        )
    first, last = float(times[0]), float(times[-1])
    pivot = first if variation.pivot is None else variation.pivot
    if variation.slope_sd * max(abs(first - pivot), abs(last - pivot)) > math.sqrt(LARGEST_VARIANCE):
        raise InputError(
            "variation.slope_sd",
            f"so far from the pivot ({pivot:g}) it gives a variance above {LARGEST_VARIANCE:g}. "
            "Give it for one unit of the times, and check the pivot.",
        )
    if variation.half_life is not None and not math.isfinite(2 * (last - first) / variation.half_life):
        raise InputError("variation.half_life", "it is too short for these times. Give it in their unit.")
    if variation.covariance is None or not labels_of(variation.covariance):
        return variation
    by_row = checks.per_time("variation.covariance", variation.covariance, times)
    return replace(variation, covariance=checks.per_time("variation.covariance", by_row, times, axis=1))


def _checked_phi(phi: float) -> float:
    if checks.number("phi", phi) <= 0:
        raise InputError("phi", f"{phi:g} is not positive. Give a number above 0; Poisson counts have 1.")
    return checks.number("phi", phi, least=1 / LARGEST_VARIANCE, most=LARGEST_VARIANCE)


def _checked_half_life(half_life: float) -> float:
    if checks.number("half_life", half_life) <= 0:
        raise InputError(
            "half_life",
            f"{half_life:g} is not positive. Give a time above 0, or leave it out if nothing fades.",
        )
    return float(half_life)


def _checked_matrix(covariance: ArrayLike) -> Array:
    matrix = checks.labelled_numbers("covariance", covariance, ndim=2)
    rows, columns = matrix.shape
    if rows != columns:
        raise InputError("covariance", f"it is {rows} × {columns}. Give a row and a column for each time.")
    limits.require_within("covariance", rows, limits.COVARIANCE_TIMES, "rows")
    if labels_of(matrix):
        return matrix  # It is checked again once the study has put it in order.
    largest = checks.number("covariance", np.abs(matrix).max(), most=LARGEST_VARIANCE)
    round_off = _ROUND_OFF * rows * largest
    asymmetry = np.abs(matrix - matrix.T)
    if asymmetry.max() > round_off:
        row, column = divmod(int(asymmetry.argmax()), rows)
        raise InputError(
            "covariance",
            f"entry {row + 1}, {column + 1} is {matrix[row, column]:.15g}, but entry {column + 1}, {row + 1} "
            f"is {matrix[column, row]:.15g}. Make the matrix symmetric.",
        )
    matrix = checks.numbers("covariance", (matrix + matrix.T) / 2, ndim=2)
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -round_off:
        raise InputError(
            "covariance",
            f"it is not positive semidefinite: its least eigenvalue is {least:.3g}, so some sum of factors "
            f"would have a negative variance. Check the entries, or add {-1.01 * least:.3g} to the diagonal.",
        )
    return matrix


AS_IN_THE_PAPER = Variation()
