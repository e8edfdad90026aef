"""What is believed about one assumed value: a range, or a prior."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array, Record
from rpgcm_cvx.spec.errors import InputError

#: No node or Sobol point lies beyond this score.
_FAR = 6.5
_NORMAL_95 = 1.959963984540054


class Prior(Record, ABC):
    """What is believed about one assumed value."""

    def within(self, low: float, high: float) -> Prior:
        """The prior without the tails outside these limits. One that is bounded anyway stays as it is."""
        return self

    @abstractmethod
    def across(self, places: Array) -> Array:
        """Values at ``places`` from 0 to 1 along the plausible range."""

    @abstractmethod
    def quantiles(self, levels: Array) -> Array:
        """The inverse of the distribution function."""

    @abstractmethod
    def quadrature(self, count: int) -> tuple[Array, Array]:
        """Gauss nodes, and weights in proportion to their probabilities."""


@dataclass(frozen=True, eq=False)
class Between(Prior):
    """A range of values that are all equally likely.

    Parameters
    ----------
    low, high
        Its ends.

    Raises
    ------
    InputError
        If the lower end does not come first.

    Examples
    --------
    >>> print(Between(0.3, 2))
    between 0.3 and 2
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        self._set(low=checks.number("between", self.low), high=checks.number("between", self.high))
        if not self.low < self.high or not math.isfinite(self.high - self.low):
            raise InputError(
                "between", f"{self.low:g} to {self.high:g} is no range. Give the lower end first."
            )

    def __str__(self) -> str:
        return f"between {self.low:g} and {self.high:g}"

    def across(self, places: Array) -> Array:
        return np.clip(self.low * (1 - places) + self.high * places, self.low, self.high)

    def quantiles(self, levels: Array) -> Array:
        return self.across(levels)

    def quadrature(self, count: int) -> tuple[Array, Array]:
        nodes, weights = np.polynomial.legendre.leggauss(count)
        return self.across(nodes / 2 + 0.5), weights


class _Gaussian(Prior):
    """A function of a standard normal score. Its plausible range holds the central 95 %."""

    @abstractmethod
    def _at(self, scores: Array) -> Array: ...

    @abstractmethod
    def _score(self, value: float) -> float: ...

    def within(self, low: float, high: float) -> Prior:
        ends = max(self._score(low), -_FAR), min(self._score(high), _FAR)
        # A prior centred outside is a slip, which the refusal of its scenarios will point out.
        return self if ends == (-_FAR, _FAR) or not ends[0] <= 0 <= ends[1] else _Cut(self, *ends, low, high)

    def across(self, places: Array) -> Array:
        return self._at(_NORMAL_95 * (2 * places - 1))

    def quantiles(self, levels: Array) -> Array:
        from scipy.special import ndtri

        return self._at(ndtri(np.clip(levels, 1e-9, 1 - 1e-9)))

    def quadrature(self, count: int) -> tuple[Array, Array]:
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        # The far nodes of a long rule weigh nothing, but would be absurd studies.
        likely = weights > 1e-10 * weights.sum()
        return self._at(nodes[likely]), weights[likely]


@dataclass(frozen=True, eq=False)
class Normal(_Gaussian):
    """A normal prior. It is cut off where it leaves the valid range of its value.

    Parameters
    ----------
    mean, sd
        Its mean and its standard deviation.

    Raises
    ------
    InputError
        If the standard deviation is not positive.

    Examples
    --------
    >>> print(Normal(0.8, 0.05))
    normal with mean 0.8 and SD 0.05
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        self._set(mean=checks.number("mean", self.mean), sd=_positive("sd", self.sd))

    def __str__(self) -> str:
        return f"normal with mean {self.mean:g} and SD {self.sd:g}"

    def _at(self, scores: Array) -> Array:
        return self.mean + self.sd * scores

    def _score(self, value: float) -> float:
        return (value - self.mean) / self.sd


@dataclass(frozen=True, eq=False)
class LogNormal(_Gaussian):
    """A log-normal prior, for a value that must be positive.

    Parameters
    ----------
    median
        Its median.
    log_sd
        The standard deviation of its logarithm. At 0.35, 95 % lie within a factor of 2 of the median.

    Raises
    ------
    InputError
        If either is not positive.

    Examples
    --------
    >>> print(LogNormal(3, 0.35))
    log-normal with median 3 and log SD 0.35
    """

    median: float
    log_sd: float

    def __post_init__(self) -> None:
        self._set(median=_positive("median", self.median), log_sd=_positive("log_sd", self.log_sd))

    def __str__(self) -> str:
        return f"log-normal with median {self.median:g} and log SD {self.log_sd:g}"

    def _at(self, scores: Array) -> Array:
        return self.median * np.exp(self.log_sd * scores)

    def _score(self, value: float) -> float:
        return (math.log(value) - math.log(self.median)) / self.log_sd if value > 0 else -math.inf


@dataclass(frozen=True, eq=False)
class _Cut(Prior):
    """A Gaussian prior between two scores, which stand for the limits ``low`` and ``high``."""

    whole: _Gaussian
    first: float
    last: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.whole}, cut off where it leaves the valid range"

    def across(self, places: Array) -> Array:
        first, last = max(self.first, -_NORMAL_95), min(self.last, _NORMAL_95)
        return self._at(first + (last - first) * places)

    def quantiles(self, levels: Array) -> Array:
        from scipy.special import ndtr, ndtri

        return self._at(ndtri(ndtr(self.first) + (ndtr(self.last) - ndtr(self.first)) * levels))

    def quadrature(self, count: int) -> tuple[Array, Array]:
        """Gauss nodes are the eigenvalues of the score in a basis of orthonormal polynomials."""
        grid, weights = np.polynomial.legendre.leggauss(count + 100)
        scores = self.first + (self.last - self.first) * (grid + 1) / 2
        roots = np.sqrt(weights * np.exp(-scores * scores / 2))
        basis = np.linalg.qr(roots[:, None] * np.polynomial.legendre.legvander(grid, count - 1))[0]
        nodes, vectors = np.linalg.eigh(basis.T @ (scores[:, None] * basis))
        return self._at(nodes), vectors[0] ** 2

    def _at(self, scores: Array) -> Array:
        return np.clip(self.whole._at(scores), self.low, self.high)


def as_prior(name: str, prior: Any) -> Prior:
    """The argument of a public function, checked."""
    if isinstance(prior, Prior):
        return prior
    if isinstance(prior, Sequence | np.ndarray) and not isinstance(prior, str) and len(prior) == 2:
        try:
            return Between(*prior)
        except InputError as error:
            raise InputError(f"ranges.{name}", error.problem) from None
    remedy = "Give (low, high), Between(low, high), Normal(mean, sd) or LogNormal(median, log_sd)."
    raise InputError(f"ranges.{name}", f"got {checks.shown(prior)}. {remedy}")


def _positive(field: str, value: float) -> float:
    if checks.number(field, value) <= 0:
        raise InputError(field, f"{value:g} is not positive. Give a number above 0.")
    return float(value)
