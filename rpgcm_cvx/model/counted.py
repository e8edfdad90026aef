"""Curves that are stated by their expected counts. Their time counts from a study's first."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.curves import Covariates, Curve, saturation
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.declared import Declaring, declarations, declare
from rpgcm_cvx.spec.errors import InputError

#: A count that comes back from its logarithm this close to what was stated is the stated one.
_ROUND_OFF = 1e-14


def _positive(label: str, help: str, meaning: str, example: float) -> Any:
    return declare(label, help, least=0, above_least=True, meaning=meaning, example=example, assumed=True)


@dataclass(frozen=True, eq=False, repr=False)
class Counted(Declaring, Curve):
    """Base of those curves. ``beta`` is on the log scale as ever, and follows from the stated values."""

    beta: Array = field(init=False, compare=False)
    #: The first and the last time of the study that the curve is part of.
    _span: tuple[float, float] = field(init=False, compare=False, default=(0.0, 1.0))

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(beta=checks.numbers("curve", self._parameters()))

    @abstractmethod
    def _parameters(self) -> list[float]:
        """β, from the stated values."""

    @abstractmethod
    def _values(self) -> list[float]:
        """The stated values, from β."""

    def with_beta(self, beta: ArrayLike | Mapping[str, float]) -> Self:
        changed = super().with_beta(beta)
        with np.errstate(all="ignore"):
            for name, value in zip(declarations(type(self)), changed._values(), strict=True):
                if not math.isclose(value, getattr(self, name), rel_tol=_ROUND_OFF):
                    changed._set(**{name: float(value)})
        return changed

    def _placed(self, times: Array) -> Self:
        placed = replace(self)
        placed._set(_span=(float(times[0]), float(times[-1])))
        placed.__post_init__()
        return placed

    @property
    def _elapsed(self) -> str:
        first = self._span[0]
        return f"(t {'-' if first > 0 else '+'} {abs(first):.15g})" if first else "t"


@dataclass(frozen=True, eq=False, repr=False)
class Level(Counted):
    """A mean count that does not change. Its parameter is ``level``, the log of the count.

    Parameters
    ----------
    count
        The mean count of one item; with ``periods``, of one unit of time.

    Raises
    ------
    InputError
        If the count is not positive.

    Examples
    --------
    >>> Level(1.4).beta.round(3)
    array([0.336])
    """

    count: float = _positive(
        "Expected count", "The mean for one item, or for one unit of time at risk.", "the expected count", 2
    )

    @property
    def names(self) -> tuple[str, ...]:
        return ("level",)

    def evaluate(self, times: Array, covariates: Covariates) -> tuple[Array, Array]:
        return np.full(len(times), self.beta[0]), np.ones((len(times), 1))

    def _formula(self) -> str:
        return "level"

    def _parameters(self) -> list[float]:
        return [math.log(self.count)]

    def _values(self) -> list[float]:
        return list(np.exp(self.beta))


@dataclass(frozen=True, eq=False, repr=False)
class Trend(Counted):
    """A steady percentage change. Its parameters are ``intercept`` and ``slope``, from the first time on.

    Parameters
    ----------
    start, end
        The mean counts of one item at the study's first and last time.

    Raises
    ------
    InputError
        If a count is not positive.

    Examples
    --------
    >>> from rpgcm_cvx import Study
    >>> Study(Trend(start=4, end=9), times=[10, 15, 20], items=6, tau=0.2, rho=0.9).means.round(6)
    array([4., 6., 9.])
    """

    start: float = _positive(
        "Expected count at the start", "The mean for one item at the first time.", "the count at first", 6
    )
    end: float = _positive(
        "Expected count at the end", "The mean for one item at the last time.", "the count at last", 9
    )

    @property
    def names(self) -> tuple[str, ...]:
        return ("intercept", "slope")

    def evaluate(self, times: Array, covariates: Covariates) -> tuple[Array, Array]:
        gradient = np.vander(times - self._span[0], 2, increasing=True)
        return gradient @ self.beta, gradient

    def _formula(self) -> str:
        return f"intercept + slope*{self._elapsed}"

    def _placed(self, times: Array) -> Self:
        if len(times) < 2:
            raise InputError("curve", "a trend needs two times or periods. Give more, or use a level curve.")
        return super()._placed(times)

    def _parameters(self) -> list[float]:
        first, last = self._span
        return [math.log(self.start), (math.log(self.end) - math.log(self.start)) / (last - first)]

    def _values(self) -> list[float]:
        return list(np.exp(self.evaluate(np.array(self._span), {})[0]))


@dataclass(frozen=True, eq=False, repr=False)
class Plateau(Counted):
    """A count that levels off: ``Saturation``, with ``top``, ``gain`` and ``speed``, from the first time on.

    Parameters
    ----------
    start, plateau
        The mean counts of one item at the study's first time, and in the long run.
    halfway
        The time that half of the change takes, as a ratio: from 6 to 14, halfway is at 9.2.

    Raises
    ------
    InputError
        If a value is not positive, or the plateau is the start.

    Examples
    --------
    >>> from rpgcm_cvx import Study
    >>> Study(Plateau(6, 14, halfway=3), times=[0, 3], items=6, tau=1, rho=0.9).means.round(1)
    array([6. , 9.2])
    """

    start: float = _positive(
        "Expected count at the start", "The mean for one item at the first time.", "the count at first", 6
    )
    plateau: float = _positive(
        "Expected count at the plateau", "The mean at which it levels off.", "the count in the long run", 14
    )
    halfway: float = _positive(
        "Time to get halfway",
        "The time that half of the change takes, as a ratio: from 6 to 14, halfway is at 9.2.",
        "the time to get halfway{in_unit}",
        2,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.plateau == self.start:
            raise InputError(
                "plateau",
                f"it is the start ({self.start:g}), so nothing changes and the time to get halfway means "
                "nothing. Give another plateau, or use a level curve.",
            )

    @property
    def names(self) -> tuple[str, ...]:
        return ("top", "gain", "speed")

    def evaluate(self, times: Array, covariates: Covariates) -> tuple[Array, Array]:
        return saturation(self.beta, times - self._span[0])

    def _evaluate_each(self, betas: Array, times: Array, covariates: Covariates) -> tuple[Array, Array]:
        return saturation(betas.T[..., None], times - self._span[0])

    def _formula(self) -> str:
        return f"top - gain*exp(-speed*{self._elapsed})"

    def _parameters(self) -> list[float]:
        top = math.log(self.plateau)
        return [top, top - math.log(self.start), math.log(2) / self.halfway]

    def _values(self) -> list[float]:
        top, gain, speed = self.beta
        return [np.exp(top - gain), np.exp(top), np.log(2) / speed]
