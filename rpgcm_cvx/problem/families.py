"""The families of criteria, as functions of a covariance matrix.

Every criterion is a matrix L, which says what is to be estimated, and a function φ of the covariance
C = L M⁻ Lᵀ, which is homogeneous of degree one in M. The solvers and proofs see only the methods of
``Family``. They pass ``roots``, the square roots of C's eigenvalues, largest first. Scenarios of lower
``rank`` are filled up with zeros.
"""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from rpgcm_cvx.model.study import Study
from rpgcm_cvx.problem.softmin import softmin
from rpgcm_cvx.spec.checks import Array, Record

#: Two roots this close count as a repeated eigenvalue, since the tolerance cannot tell them apart.
_NEARLY_TIED = 0.999
#: A root of zero counts as this share of the largest, so that it has a logarithm.
_FAINTEST = 1e-30
#: So the logarithms of two eigenvalues differ by at most this.
_WIDEST_SPREAD = -2 * np.log(_FAINTEST)


class Expansion(NamedTuple):
    """log φ to second order, where M is the identity and C is diagonal.

    A change Δ of M changes log φ by Σ shares_a Δ_aa − ½ Σ_{a≠b} pairs_ab Δ_ab² − ½ ‖diagonal · diag Δ‖².
    """

    log_phi: Array
    shares: Array  #: (p,), summing to one
    pairs: Array  #: (p, p)
    diagonal: Array  #: (any, p)


class Criterion(Record):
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
    #: Whether each row of L is judged alone, and the worst of them counts.
    by_row: ClassVar[bool] = False

    def matrix_for(self, study: Study) -> Array:
        """L, with a column for each parameter."""
        return np.eye(len(study.curve.beta))

    def has_kink(self, roots: Array) -> bool:
        """Whether φ fails to be differentiable here."""
        return False


class Family(Criterion, ABC):
    """A criterion that is a function of one covariance matrix."""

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


class DeterminantCriterion(Family):
    """φ = det(C)^(−1/s), for L of s rows."""

    invariant = True

    def log_phi(self, roots: Array, rank: Array) -> Array:
        used = _determinant_shape(roots.shape[-1], rank)[0]
        return np.log(roots, where=used, out=np.zeros(roots.shape)).sum(-1) * (-2 / rank)

    def log_polar(self, roots: Array, rank: Array) -> Array:
        return np.log(rank) - self.log_phi(roots, rank)

    def expand(self, roots: Array, rank: Array, smoothing: Array | float) -> Expansion:
        return Expansion(self.log_phi(roots, rank), *_determinant_shape(roots.shape[-1], rank)[1:])

    def value(self, log_phi: float, rank: float) -> tuple[float, float]:
        return rank * log_phi, rank


class TraceCriterion(Family):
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


class EigenvalueCriterion(Family):
    """φ = 1 / λ_max(C)."""

    smooth = False

    def log_phi(self, roots: Array, rank: Array) -> Array:
        return -2 * np.log(roots[..., 0])

    def log_polar(self, roots: Array, rank: Array) -> Array:
        return np.log((roots * roots).sum(-1))

    def expand(self, roots: Array, rank: Array, smoothing: Array | float) -> Expansion:
        logs = -2 * np.log(np.maximum(roots, _FAINTEST * roots[..., :1]))
        log_phi, shares, bends = softmin(logs, smoothing)
        # Divided differences of shares/eigenvalue, written so that equal eigenvalues need no special case.
        apart = np.maximum(np.abs(logs[..., None] - logs[..., None, :]), 1e-14)
        larger = np.maximum(shares[..., None], shares[..., None, :])
        root_bends = np.sqrt(bends)[..., None]
        if np.count_nonzero(smoothing):
            # This constant keeps the smoothed value below the true one, so that a floor on it is kept.
            log_phi = log_phi - (roots.shape[-1] - 1) * smoothing * np.log1p(_WIDEST_SPREAD / smoothing)
            fall = root_bends * root_bends.mT
        else:
            fall = np.abs(shares[..., None] - shares[..., None, :]) / apart
        pairs = larger + fall * apart / np.expm1(apart)
        centring = np.eye(roots.shape[-1]) - (bends / (bends.sum(-1, keepdims=True) + 1e-300))[..., None, :]
        diagonal = np.concatenate([_diagonal(np.sqrt(shares)), root_bends * centring], -2)
        return Expansion(log_phi, shares, pairs, diagonal)

    def value(self, log_phi: float, rank: float) -> tuple[float, float]:
        eigenvalue = float(np.exp(log_phi))
        return eigenvalue, eigenvalue

    def has_kink(self, roots: Array) -> bool:
        return roots.shape[-1] > 1 and bool((roots[..., 1] > _NEARLY_TIED * roots[..., 0]).any())


def _determinant_shape(size: int, rank: Array) -> tuple[Array, Array, Array, Array]:
    """Which roots count, and the expansion's shares, pairs and diagonal: the same at every design."""
    return _kept_shape(size, rank.shape, rank.astype(int, copy=False).tobytes())


@lru_cache(maxsize=4)
def _kept_shape(size: int, shape: tuple[int, ...], ranks: bytes) -> tuple[Array, Array, Array, Array]:
    rank = np.frombuffer(ranks, int).reshape(*shape, 1)
    used = np.arange(size) < rank
    shares = used / rank
    return used, shares, np.maximum(shares[..., None], shares[..., None, :]), _diagonal(np.sqrt(shares))


def _diagonal(entries: Array) -> Array:
    return entries[..., None] * np.eye(entries.shape[-1])
