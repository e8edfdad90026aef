"""Ranges and priors for the assumed values, and the scenarios that stand for them."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rpgcm_cvx import checks, limits
from rpgcm_cvx.checks import Array, Record
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.model.study import Study, most_copies, require_copies

_STUDY_VALUES = ("tau", "rho", "easiness")
#: Points for each value when one, two or three of them vary.
_DEFAULT_POINTS = (9, 7, 5)
_DEFAULT_SOBOL_POINTS = 256
_FINER_POINTS = 200
_MOST_POINTS = 300
_NORMAL_95 = 1.959963984540054


class Prior(Record, ABC):
    """What is believed about one assumed value."""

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
    """Any value from ``low`` to ``high``, all equally likely."""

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
    """A normal prior."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        self._set(mean=checks.number("mean", self.mean), sd=_positive("sd", self.sd))

    def __str__(self) -> str:
        return f"normal with mean {self.mean:g} and SD {self.sd:g}"

    def _at(self, scores: Array) -> Array:
        return self.mean + self.sd * scores


@dataclass(frozen=True, eq=False)
class LogNormal(_Gaussian):
    """A log-normal prior with this ``median``, whose logarithm has the standard deviation ``log_sd``."""

    median: float
    log_sd: float

    def __post_init__(self) -> None:
        self._set(median=_positive("median", self.median), log_sd=_positive("log_sd", self.log_sd))

    def __str__(self) -> str:
        return f"log-normal with median {self.median:g} and log SD {self.log_sd:g}"

    def _at(self, scores: Array) -> Array:
        return self.median * np.exp(self.log_sd * scores)


@dataclass(frozen=True, eq=False)
class Ranges(Record):
    """Independent ``priors`` around ``study``, and how to turn them into scenarios.

    The method ``"quadrature"`` takes ``points`` values of each and all their combinations. ``"sobol"``
    takes ``points`` scenarios in all.
    """

    study: Study
    priors: Mapping[str, Any]
    method: str | None = None
    points: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.study, Study):
            raise InputError("study", f"got {checks.shown(self.study)}. Give the Study that the ranges vary.")
        require_assumed_values("ranges", self.study, self.priors)
        method = self.method or ("quadrature" if len(self.priors) <= len(_DEFAULT_POINTS) else "sobol")
        if not isinstance(method, str) or method not in ("quadrature", "sobol"):
            raise InputError("method", f"got {checks.shown(method)}. Give 'quadrature' or 'sobol'.")
        usual = (
            _DEFAULT_SOBOL_POINTS
            if method == "sobol"
            else (*_DEFAULT_POINTS, 3)[min(len(self.priors), 4) - 1]
        )
        points = usual if self.points is None else checks.whole("points", self.points, least=2)
        count = points if method == "sobol" else points ** len(self.priors)
        limits.require_within("points", count, limits.SCENARIOS, "scenarios")
        if method == "quadrature":
            limits.require_within("points", points, _MOST_POINTS, "points for one value")
        require_copies(count, self.study)
        priors = {name: _as_prior(name, prior) for name, prior in self.priors.items()}
        self._set(priors=priors, method=method, points=points, seed=checks.whole("seed", self.seed, least=0))

    def __str__(self) -> str:
        return "; ".join(f"{name} {prior}" for name, prior in self.priors.items())

    def weighted(self) -> tuple[Array, Array]:
        """Values, a row for each scenario, and probabilities that stand for the priors."""
        assert self.points is not None
        with np.errstate(over="ignore", invalid="ignore"):
            if self.method == "sobol":
                levels = self._sobol(self.points)
                columns = [
                    prior.quantiles(x) for prior, x in zip(self.priors.values(), levels.T, strict=True)
                ]
                return np.column_stack(columns), np.full(self.points, 1 / self.points)
            nodes, weights = zip(
                *(prior.quadrature(self.points) for prior in self.priors.values()), strict=True
            )
        probabilities = combinations(weights).prod(-1)
        return combinations(nodes), probabilities / probabilities.sum()

    def spanning(self, finer: bool = False) -> Array:
        """Values that span the plausible ranges, ends included. The ``finer`` set holds the other."""
        assert self.points is not None
        size, points = len(self.priors), self.points
        most = most_copies(self.study)
        if self.method == "sobol":
            count = min(max(4 * points, _FINER_POINTS), most) if finer else points
            corners = (
                combinations([np.array([0.0, 1.0])] * size)
                if 2 ** (size + 1) <= points
                else np.zeros((0, size))
            )
            places = np.concatenate([corners, self._sobol(count - len(corners))])
        else:
            for split in range(2, _FINER_POINTS * finer):
                wider = (self.points - 1) * split + 1
                if wider**size <= most and (split == 2 or points**size < _FINER_POINTS):
                    points = wider
            places = combinations([np.linspace(0, 1, points)] * size)
            if finer and points == self.points:
                places = np.concatenate([places, self._sobol(most - len(places))])
        with np.errstate(over="ignore", invalid="ignore"):
            return np.column_stack(
                [prior.across(x) for prior, x in zip(self.priors.values(), places.T, strict=True)]
            )

    def studies(self, values: Array) -> list[Study]:
        """A study for each row of ``values``."""
        return [
            varied("ranges", self.study, dict(zip(self.priors, row, strict=True))) for row in values.tolist()
        ]

    def _sobol(self, count: int) -> Array:
        from scipy.stats import qmc

        return qmc.Sobol(len(self.priors), rng=self.seed).random_base2(max(count - 1, 1).bit_length())[:count]


def combinations(axes: Sequence[Array]) -> Array:
    """Every choice of one value from each axis, a row each, the last axis changing fastest."""
    return np.array(list(itertools.product(*axes)))


def require_assumed_values(field: str, study: Study, given: object) -> None:
    """Refuse anything but a mapping from names of the study's assumed values."""
    known = assumed_names(study)
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            field, f"got {checks.shown(given)}. Give them by name, for any of {checks.listed(known)}."
        )
    for name in given:
        if name not in known:
            raise InputError(
                field, f"the study assumes no {checks.shown(name)}. {checks.suggestion(name, known)}"
            )


def varied(field: str, study: Study, values: Mapping[str, float]) -> Study:
    """The study at other assumed values. The ``easiness`` is a factor on the study's own."""
    changes: dict[str, Any] = {name: x for name, x in values.items() if name in _STUDY_VALUES}
    beta = {name.removeprefix("beta."): x for name, x in values.items() if name not in _STUDY_VALUES}
    if "easiness" in changes:
        changes["easiness"] = changes["easiness"] * study.easiness
    try:
        return replace(study, curve=study.curve.with_beta(beta) if beta else study.curve, **changes)
    except InputError as error:
        where = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
        raise InputError(
            field, f"they reach {where}, which is no valid study. Narrow them. ({error})"
        ) from None


def assumed_names(study: Study) -> list[str]:
    """A formula's parameter that shares a name with a value of the study is called ``beta.name``."""
    return [
        *(f"beta.{name}" if name in _STUDY_VALUES else name for name in study.curve.names),
        *_STUDY_VALUES,
    ]


def _as_prior(name: str, prior: Any) -> Prior:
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
