"""Optimality criteria.

Every criterion is a matrix L, which says what is to be estimated, and a function φ of the covariance
C = L M⁻ Lᵀ, which is homogeneous of degree one in M. The solvers and proofs see only the methods of
``Criterion``. They pass ``roots``, the square roots of C's eigenvalues, largest first. Scenarios of lower
``rank`` are filled up with zeros.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx import checks
from rpgcm_cvx.checks import Array, Record
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.problem.integration import curve_rows
from rpgcm_cvx.problem.softmin import softmin


class Expansion(NamedTuple):
    """log φ to second order, where M is the identity and C is diagonal.

    A change Δ of M changes log φ by Σ shares_a Δ_aa − ½ Σ_{a≠b} pairs_ab Δ_ab² − ½ ‖diagonal · diag Δ‖².
    """

    log_phi: Array
    shares: Array  #: (p,), summing to one
    pairs: Array  #: (p, p)
    diagonal: Array  #: (any, p)


class Criterion(Record, ABC):
    """What makes one design better than another."""

    #: A short name, and the aim in words.
    label: ClassVar[str]
    aim: ClassVar[str]
    #: The argument to blame when L cannot be estimated.
    field: ClassVar[str] = "curve"
    #: Whether φ is differentiable wherever M is regular.
    smooth: ClassVar[bool] = True
    #: Whether mixing the rows of L changes φ only by a factor.
    invariant: ClassVar[bool] = False

    def matrix_for(self, study: Study) -> Array:
        """L, with a column for each parameter."""
        return np.eye(len(study.curve.beta))

    @abstractmethod
    def log_phi(self, roots: Array, rank: Array) -> Array:
        """log φ."""

    @abstractmethod
    def log_polar(self, roots: Array, rank: Array) -> Array:
        """log φ°(XXᵀ) from the singular values of LX, so that φ(M) ≤ tr(XᵀMX) / φ° for every M."""

    @abstractmethod
    def expand(self, roots: Array, rank: Array, smoothing: Array | float) -> Expansion:
        """The derivatives of log φ, with kinks rounded off over a width of ``smoothing``."""

    @abstractmethod
    def value(self, log_phi: float, rank: float) -> tuple[float, float]:
        """The value that users see, and the size of its derivative in log φ."""

    def has_kink(self, roots: Array) -> bool:
        """Whether φ fails to be differentiable here."""
        return False


class DeterminantCriterion(Criterion):
    """φ = det(C)^(−1/s), for L of s rows."""

    invariant = True

    def log_phi(self, roots: Array, rank: Array) -> Array:
        used = np.arange(roots.shape[-1]) < rank[..., None]
        return -2 * np.log(np.where(used, roots, 1)).sum(-1) / rank

    def log_polar(self, roots: Array, rank: Array) -> Array:
        return np.log(rank) - self.log_phi(roots, rank)

    def expand(self, roots: Array, rank: Array, smoothing: Array | float) -> Expansion:
        shares = (np.arange(roots.shape[-1]) < rank[..., None]) / rank[..., None]
        pairs = np.maximum(shares[..., None], shares[..., None, :])
        return Expansion(self.log_phi(roots, rank), shares, pairs, _diagonal(np.sqrt(shares)))

    def value(self, log_phi: float, rank: float) -> tuple[float, float]:
        return rank * log_phi, rank


class TraceCriterion(Criterion):
    """φ = 1 / tr C."""

    def log_phi(self, roots: Array, rank: Array) -> Array:
        return -np.log((roots * roots).sum(-1))

    def log_polar(self, roots: Array, rank: Array) -> Array:
        return 2 * np.log(roots.sum(-1))

    def expand(self, roots: Array, rank: Array, smoothing: Array | float) -> Expansion:
        variances = roots * roots
        total = variances.sum(-1)
        shares = variances / total[..., None]
        # A square root of 2·diag(shares) − shares·sharesᵀ.
        centring = np.eye(roots.shape[-1]) - (1 - 0.5**0.5) * shares[..., None, :]
        pairs = shares[..., None] + shares[..., None, :]
        return Expansion(-np.log(total), shares, pairs, np.sqrt(2 * shares)[..., None] * centring)

    def value(self, log_phi: float, rank: float) -> tuple[float, float]:
        trace = float(np.exp(-log_phi))
        return trace, trace


@dataclass(frozen=True, eq=False)
class D(DeterminantCriterion):
    """All parameters together: the smallest confidence ellipsoid."""

    label = "D"
    aim = "all parameters together"


@dataclass(frozen=True, init=False, eq=False)
class Ds(DeterminantCriterion):
    """Some ``parameters`` together, by name or by index from 0. The others are a nuisance."""

    parameters: tuple[str | int, ...]
    label = "Ds"
    aim = "the chosen parameters together"
    field = "parameters"

    def __init__(self, parameters: Iterable[str | int] | str | int) -> None:
        given = (
            parameters
            if isinstance(parameters, Iterable) and not isinstance(parameters, str)
            else [parameters]
        )
        chosen = tuple(x if isinstance(x, str) else checks.whole("parameters", x, least=0) for x in given)
        if not chosen:
            raise InputError("parameters", "the list is empty. Name at least one parameter.")
        self._set(parameters=chosen)

    def matrix_for(self, study: Study) -> Array:
        names = study.curve.names
        indices = [parameter_index("parameters", parameter, names) for parameter in self.parameters]
        for index in indices:
            if indices.count(index) > 1:
                raise InputError("parameters", f"{names[index]} is listed twice. List each parameter once.")
        return np.eye(len(names))[indices]


@dataclass(frozen=True, eq=False)
class A(TraceCriterion):
    """The smallest sum of the parameters' variances."""

    label = "A"
    aim = "the sum of the parameters' variances"


@dataclass(frozen=True, init=False, eq=False)
class Contrast(TraceCriterion):
    """The c-criterion: the smallest variance of one combination ``vector`` · β."""

    vector: Array
    label = "c"
    aim = "the variance of one contrast"
    field = "vector"

    def __init__(self, vector: ArrayLike) -> None:
        self._set(vector=_not_zero("vector", checks.numbers("vector", vector)))

    def matrix_for(self, study: Study) -> Array:
        return _fitting("vector", self.vector[None], study)


@dataclass(frozen=True, init=False, eq=False)
class Linear(TraceCriterion):
    """The smallest sum of the variances of ``matrix`` · β, with a row for each combination."""

    matrix: Array
    label = "L"
    aim = "the summed variances of the chosen contrasts"
    field = "matrix"

    def __init__(self, matrix: ArrayLike) -> None:
        self._set(matrix=_not_zero("matrix", checks.numbers("matrix", matrix, ndim=2)))

    def matrix_for(self, study: Study) -> Array:
        return _fitting("matrix", self.matrix, study)


@dataclass(frozen=True, init=False, eq=False)
class IMSE(TraceCriterion):
    """The smallest variance of the fitted curve, on the ``"log"`` or ``"mean"`` scale, over ``interval``.

    The variance is integrated from the first time to the last by default, and not divided by the length.
    For a curve defined only at the times it is summed over them. Groups count by their shares.
    """

    scale: str
    interval: tuple[float, float] | None
    label = "IMSE"
    aim = "the precision of the whole curve"
    field = "interval"

    def __init__(self, scale: str = "log", interval: ArrayLike | None = None) -> None:
        if not isinstance(scale, str) or scale not in ("log", "mean"):
            raise InputError("scale", f"got {checks.shown(scale)}. Give 'log' or 'mean'.")
        ends = None if interval is None else tuple(checks.numbers("interval", interval).tolist())
        if ends is not None and (len(ends) != 2 or ends[0] >= ends[1]):
            problem = "is empty" if len(ends) == 2 else "is no interval"
            raise InputError(
                "interval", f"{checks.shown(list(ends))} {problem}. Give a start and a later end."
            )
        self._set(scale=scale, interval=ends)

    def matrix_for(self, study: Study) -> Array:
        return curve_rows(study, self.interval, on_mean_scale=self.scale == "mean")


@dataclass(frozen=True, eq=False)
class E(Criterion):
    """The largest smallest eigenvalue of the information: φ = 1 / λ_max(C)."""

    label = "E"
    aim = "the least precise combination of the parameters"
    smooth = False

    def log_phi(self, roots: Array, rank: Array) -> Array:
        return -2 * np.log(roots[..., 0])

    def log_polar(self, roots: Array, rank: Array) -> Array:
        return np.log((roots * roots).sum(-1))

    def expand(self, roots: Array, rank: Array, smoothing: Array | float) -> Expansion:
        logs = -2 * np.log(np.maximum(roots, 1e-30 * roots[..., :1]))
        log_phi, shares, bends = softmin(logs, smoothing)
        # Divided differences of shares/eigenvalue, written so that equal eigenvalues need no special case.
        apart = np.maximum(np.abs(logs[..., None] - logs[..., None, :]), 1e-14)
        larger = np.maximum(shares[..., None], shares[..., None, :])
        smaller = np.minimum(shares[..., None], shares[..., None, :])
        fall = (
            np.sqrt(bends[..., None] * bends[..., None, :])
            if np.any(smoothing)
            else (larger - smaller) / apart
        )
        pairs = larger + fall * apart / np.expm1(apart)
        centring = np.eye(roots.shape[-1]) - (bends / (bends.sum(-1, keepdims=True) + 1e-300))[..., None, :]
        diagonal = np.concatenate([_diagonal(np.sqrt(shares)), np.sqrt(bends)[..., None] * centring], -2)
        return Expansion(log_phi, shares, pairs, diagonal)

    def value(self, log_phi: float, rank: float) -> tuple[float, float]:
        eigenvalue = float(np.exp(log_phi))
        return eigenvalue, eigenvalue

    def has_kink(self, roots: Array) -> bool:
        return roots.shape[-1] > 1 and bool((roots[..., 1] > 0.999 * roots[..., 0]).any())


_BY_NAME: dict[str, Callable[[], Criterion]] = {"D": D, "A": A, "E": E, "IMSE": IMSE}


def as_criterion(criterion: Criterion | str) -> Criterion:
    """The argument of a public function, checked."""
    if isinstance(criterion, Criterion):
        return criterion
    if isinstance(criterion, str) and criterion.upper() in _BY_NAME:
        return _BY_NAME[criterion.upper()]()
    raise InputError(
        "criterion",
        f"got {checks.shown(criterion)}. Give 'D', 'A', 'E', 'IMSE', Contrast(vector), Linear(matrix), "
        "IMSE(scale, interval) or Ds(parameters).",
    )


def parameter_index(field: str, parameter: str | int, names: tuple[str, ...]) -> int:
    """The place of a parameter given by name or by index."""
    if isinstance(parameter, str):
        if parameter not in names:
            remedy = checks.suggestion(parameter, names)
            raise InputError(field, f"the curve has no parameter {checks.shown(parameter)}. {remedy}")
        return names.index(parameter)
    if parameter >= len(names):
        raise InputError(field, f"there is no parameter {parameter}. Count from 0 to {len(names) - 1}.")
    return parameter


def _diagonal(entries: Array) -> Array:
    return entries[..., None] * np.eye(entries.shape[-1])


def _not_zero(field: str, values: Array) -> Array:
    if not values.any():
        raise InputError(
            field, "the contrast is all zero, so it asks for nothing. Give a parameter a weight."
        )
    return values


def _fitting(field: str, matrix: Array, study: Study) -> Array:
    names = study.curve.names
    if matrix.shape[1] != len(names):
        raise InputError(
            field,
            f"the contrast has length {matrix.shape[1]}, but the curve has {len(names)} parameters. "
            f"Give one entry for each of {checks.listed(names)}.",
        )
    return matrix
