"""The terms of the covariance Σ of persons' factors over time.

A term is one class. It declares its values, adds itself to Σ, and says in a sentence what it assumes. The
information, the fit, the simulation and the report know it only through those.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.declared import Declaring, declare
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.labels import labels_of
from rpgcm_cvx.spec.messages import Message, Setting

#: Far beyond any real variance or dispersion, and small enough for products with means to stay finite.
LARGEST_VARIANCE = 1e6
#: For each time, the share of a matrix's largest entry by which round-off may make it indefinite.
_ROUND_OFF = 2e-15


class Covariance(NamedTuple):
    """Σ = passing · I + level · 11ᵀ + Σ l·lᵀ over the loadings + fading · 2^(−lag / half_life) + own."""

    times: Array
    tau: float
    rho: float
    passing: float
    level: float
    phi: float = 1.0
    #: For each further effect that a person keeps, what one SD of it adds to the factor at each time.
    loadings: tuple[Array, ...] = ()
    fading: float = 0.0
    half_life: float | None = None
    own: Array | None = None

    @classmethod
    def of_the_paper(cls, times: Array, tau: float, rho: float) -> Covariance:
        """The variance τ, of which the share ρ lasts."""
        return cls(times, tau, rho, passing=(1 - rho) * tau, level=rho * tau)

    @property
    def clock(self) -> Array:
        """The times in units over which the fading part's correlation falls to 1/e."""
        if self.half_life is None:
            return np.zeros(len(self.times))
        return (self.times - self.times[0]) * Fading.rate(self.half_life)

    def at(self, times: Array) -> Covariance:
        """The same for some of the times, by their indices."""
        return self._replace(
            times=self.times[times],
            loadings=tuple(loading[times] for loading in self.loadings),
            own=None if self.own is None else self.own[np.ix_(times, times)],
        )

    def matrix(self) -> Array:
        """Σ, with a row and a column for each time."""
        clock = self.clock
        total = self.passing * np.eye(len(clock)) + self.level
        total += self.fading * np.exp(-np.abs(clock[:, None] - clock))
        for loading in self.loadings:
            total += np.outer(loading, loading)
        return total if self.own is None else total + self.own


class Term(Declaring):
    """A way in which counts vary. It is in use when its first value is not at its default.

    The first line of a term's docstring describes it in the report.
    """

    #: The term in a methods paragraph. Braces hold its values' names, or a word of the study's.
    sentence: ClassVar[str]

    def add_to(self, covariance: Covariance) -> Covariance:
        """The covariance with this term in it."""
        raise NotImplementedError

    def fit_to(self, times: Array, rho: float) -> dict[str, object]:
        """Refuse values that a study cannot have. Gives those that change with its times."""
        return {}


@dataclass(frozen=True, eq=False, repr=False)
class Noise(Term):
    """Counts vary less or more than Poisson counts do, around a person's own mean."""

    phi: float = declare(
        "Noise of a count (φ)",
        "Its variance over its mean, for one person at one visit. Poisson counts have 1.",
        default=1,
        least=0,
        above_least=True,
        most=LARGEST_VARIANCE,
        phrase="phi = {value}",
        meaning="a count's variance over its mean, for one person and time",
        example=0.5,
        assumed=True,
    )
    sentence = "For a given person and time, a count's variance was {phi} times its mean."

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("phi", self.phi, least=1 / LARGEST_VARIANCE, most=LARGEST_VARIANCE)

    def add_to(self, covariance: Covariance) -> Covariance:
        return covariance._replace(phi=self.phi)


@dataclass(frozen=True, eq=False, repr=False)
class Fading(Term):
    """The correlation of a person's factors fades with the lag."""

    half_life: float | None = declare(
        "Half-life of the correlation",
        "The time in which it fades halfway from ρ to its floor.",
        default=None,
        least=0,
        above_least=True,
        phrase="{value} {unit}",
        meaning="of the fading correlation{in_unit}",
        unset="no fading",
        example=3,
        assumed=True,
    )
    floor: float = declare(
        "Floor of the correlation",
        "That of visits far apart.",
        default=0,
        least=0,
        most=1,
        meaning="the correlation of times far apart",
        example=0.4,
        assumed=True,
    )
    sentence = (
        "The correlation faded with the lag from rho towards a floor of {floor}, with a half-life of "
        "{half_life}."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.floor and self.half_life is None:
            raise InputError(
                "floor",
                Message(
                    "it is what the correlation fades to, but nothing fades without a half-life. Give a ",
                    Setting("variation.half_life"),
                    " too, or leave out the floor and set ",
                    Setting("rho"),
                    ".",
                ),
            )

    @staticmethod
    def rate(half_life: float) -> float:
        """The fading part has the correlation exp(−rate · lag), which is Σ's derivative in its variance."""
        return math.log(2) / half_life

    def add_to(self, covariance: Covariance) -> Covariance:
        tau, rho = covariance.tau, covariance.rho
        fading = (rho - self.floor) * tau
        return covariance._replace(level=self.floor * tau, fading=fading, half_life=self.half_life)

    def fit_to(self, times: Array, rho: float) -> dict[str, object]:
        if self.floor > rho:
            raise InputError(
                "variation.floor",
                f"{self.floor:g} is above rho ({rho:g}), but the correlation fades from rho down to the "
                "floor. Lower the floor or raise rho.",
            )
        if self.half_life and not math.isfinite(2 * (float(times[-1]) - float(times[0])) / self.half_life):
            raise InputError("variation.half_life", "it is too short for these times. Give it in their unit.")
        return {}


@dataclass(frozen=True, eq=False, repr=False)
class Slopes(Term):
    """Persons have slopes of their own."""

    slope_sd: float = declare(
        "SD of persons' own slopes",
        "As a share of the mean, for each unit of time.",
        default=0,
        least=0,
        meaning="the SD of persons' own slopes",
        example=0.02,
        assumed=True,
    )
    pivot: float | None = declare(
        "Where their lines fan out",
        "The time at which persons' own slopes add nothing.",
        default=None,
        phrase="time {value}",
        meaning="the time from which their lines fan out",
        unset="the first time",
        example=1,
        assumed=True,
    )
    sentence = (
        "Persons had slopes of their own, fanning out from {pivot}, with a standard deviation of {slope_sd} "
        "times the mean per {period}."
    )

    @staticmethod
    def loading(times: Array, slope_sd: float, pivot: float | Array) -> Array:
        """What a slope of one SD adds to a person's factor. At an SD of 1, l·lᵀ is Σ's derivative in SD²."""
        return slope_sd * (times - pivot)

    def add_to(self, covariance: Covariance) -> Covariance:
        pivot = covariance.times[0] if self.pivot is None else self.pivot
        loading = Slopes.loading(covariance.times, self.slope_sd, pivot)
        return covariance._replace(loadings=(*covariance.loadings, loading))

    def fit_to(self, times: Array, rho: float) -> dict[str, object]:
        first, last = float(times[0]), float(times[-1])
        pivot = first if self.pivot is None else self.pivot
        if self.slope_sd * max(abs(first - pivot), abs(last - pivot)) > math.sqrt(LARGEST_VARIANCE):
            raise InputError(
                "variation.slope_sd",
                f"so far from the pivot ({pivot:g}) it gives a variance above {LARGEST_VARIANCE:g}. "
                "Give it for one unit of the times, and check the pivot.",
            )
        return {}


@dataclass(frozen=True, eq=False, repr=False)
class OwnMatrix(Term):
    """The factors have a further covariance, which is given as a matrix."""

    covariance: Array | None = declare(
        "A covariance of your own",
        "A matrix with a row for each time, which is added to the factors' covariance.",
        default=None,
        holds="matrix",
        meaning="added to the factors' covariance",
        unset="none",
    )
    sentence = "We added {covariance} to the factors' covariance matrix."

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.covariance is not None:
            self._set(covariance=_checked_matrix(self.covariance))

    def add_to(self, covariance: Covariance) -> Covariance:
        return covariance._replace(own=self.covariance)

    def fit_to(self, times: Array, rho: float) -> dict[str, object]:
        field, matrix = "variation.covariance", self.covariance
        assert matrix is not None
        if len(matrix) != len(times):
            problem = f"it is {len(matrix)} × {len(matrix)}, but there are {len(times)} times"
            raise InputError(field, f"{problem}. Give a row and a column for each.")
        if not labels_of(matrix):
            return {}
        return {"covariance": checks.per_time(field, checks.per_time(field, matrix, times), times, axis=1)}


# A dataclass takes its bases' fields from the right, so a new term goes first and old calls keep their order.
@dataclass(frozen=True, eq=False, repr=False)
class AllTerms(OwnMatrix, Slopes, Fading, Noise):
    """The values of a ``Variation``."""


def _checked_matrix(matrix: Array) -> Array:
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
