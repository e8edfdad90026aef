"""One or many studies as arrays: everything that the information M_Q depends on, besides the weights.

With nΣ = bI + K and u_j = μ_j w_j / (φ + bμ_j w_j), persons who are seen at all times have the information
Fᵀ(diag(1/u) + K)⁻¹F. K is ZZᵀ plus a part that fades. A *pattern* is one group with one last visit, and M_Q
is the sum of the patterns' informations, weighted by their shares of the persons.

Axes are named S (scenarios), G (groups), B (last visits), J (times), p (parameters) and q (columns of Z).
Arguments may carry further axes in front, for many designs at once. See ``docs/contributing/mathematics.md``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rpgcm_cvx.model.terms import Covariance
from rpgcm_cvx.spec.checks import Array

_ARRAYS = ("gradient", "mean", "presence", "b", "loadings", "fading", "clock")
#: The share of a user's matrix's least eigenvalue that goes into b. What is left is safely definite.
_SPLIT_OFF = 0.999


@dataclass(frozen=True)
class Model:
    """Studies with the same times."""

    gradient: Array  #: F, (S, G, J, p)
    mean: Array  #: μ/φ, (S, G, J)
    presence: Array  #: the share of all persons who are in the group and still there, (S, G, J)
    b: Array  #: n times the variance that passes with the visit, (S, 1, 1)
    loadings: Array  #: Z, (S, 1, J, q). Its first column is the same at all times.
    fading: Array  #: n times the variance that fades, (S, 1, 1)
    clock: Array  #: that part has the correlation exp(−|difference of these|), (S, 1, J)
    #: Whether any scenario has a half-life.
    fades: bool
    #: Whether no scenario has a half-life, slopes or a matrix of its own, so that K = r · 11ᵀ.
    level_only: bool

    @classmethod
    def of(cls, gradient: Array, mean: Array, presence: Array, covariance: Covariance, items: int) -> "Model":
        """One study, from arrays with a row for each group."""
        passing, loadings = covariance.passing, [np.full((len(covariance.times), 1), covariance.level**0.5)]
        loadings += [loading[:, None] for loading in covariance.loadings]
        if covariance.own is not None:
            # A larger b makes the bounds on whole-number plans tighter.
            values, vectors = np.linalg.eigh(covariance.own)
            negligible = len(values) * np.finfo(float).eps * values[-1]
            split = _SPLIT_OFF * values[0] if (1 - _SPLIT_OFF) * values[0] > 100 * negligible else 0.0
            kept = values > negligible
            passing += split
            loadings.append(vectors[:, kept] * np.sqrt(values[kept] - split))
        fades = covariance.half_life is not None
        return cls(
            gradient=gradient[None],
            mean=mean[None] / covariance.phi,
            presence=presence[None],
            b=np.full((1, 1, 1), items * passing),
            loadings=items**0.5 * np.concatenate(loadings, 1)[None, None],
            fading=np.full((1, 1, 1), items * covariance.fading),
            clock=covariance.clock[None, None],
            fades=fades,
            level_only=len(loadings) == 1 and not fades,
        )

    @classmethod
    def stack(cls, parts: Sequence["Model"]) -> "Model":
        """One array of scenarios. Missing groups, parameters and columns of Z are filled with zeros."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            **{name: padded_stack([getattr(part, name) for part in parts]) for name in _ARRAYS},
            fades=any(part.fades for part in parts),
            level_only=all(part.level_only for part in parts),
        )

    def select(self, scenarios: Array | slice) -> "Model":
        """Some of the scenarios."""
        return replace(self, **{name: getattr(self, name)[scenarios] for name in _ARRAYS}).keeping(
            self.last_visits
        )

    def keeping(self, last_visits: Array) -> "Model":
        """This model with these last visits, so that a witness has one shape for any choice of scenarios."""
        self.__dict__["last_visits"] = last_visits
        return self

    def at(self, times: Array) -> "Model":
        """The same studies with only some of the times."""
        return replace(
            self,
            gradient=self.gradient[..., times, :],
            mean=self.mean[..., times],
            presence=self.presence[..., times],
            loadings=self.loadings[..., times, :],
            clock=self.clock[..., times],
        )

    def at_each(self, times: Array) -> "Model":
        """A batch of models, one for each row of ``times``."""
        names = ("gradient", "mean", "presence", "loadings", "clock")
        arrays: dict[str, Any] = {x: np.moveaxis(getattr(self, x)[:, :, times], 2, 0) for x in names}
        return replace(self, **arrays)

    @cached_property
    def r(self) -> Array:
        """n times the variance of a person's level, (S, 1, 1)."""
        return self.loadings[..., :1, 0] ** 2

    @cached_property
    def columns(self) -> Array:
        """[Z, F], (S, G, J, q + p)."""
        size = self.loadings.shape[-1]
        columns = np.empty((*self.mean.shape, size + self.gradient.shape[-1]))
        columns[..., :size], columns[..., size:] = self.loadings, self.gradient
        return columns

    @cached_property
    def _leaving(self) -> Array:
        leaving = self.presence.copy()
        leaving[..., :-1] -= self.presence[..., 1:]
        return leaving

    @cached_property
    def last_visits(self) -> Array:
        """The times after which someone is seen no more, (B,)."""
        return np.flatnonzero(self._leaving.any(axis=tuple(range(self._leaving.ndim - 1))))

    @cached_property
    def pattern_shares(self) -> Array:
        """The share of all persons in each pattern, (S, G, B)."""
        return self._leaving[..., self.last_visits]

    @property
    def has_many_patterns(self) -> bool:
        """Whether sums over the patterns are quicker from their moments than one by one."""
        return len(self.last_visits) > (1 + self.loadings.shape[-1]) ** 2

    @cached_property
    def saturation(self) -> Array:
        """bμ/φ, which says how soon further items at one time stop paying, (S, G, J)."""
        return self.b * self.mean

    def u(self, weights: Array) -> Array:
        """u_j(w_j) = μw / (φ + bμw), (S, G, J)."""
        weights = weights[..., None, None, :]
        return self.mean * weights / (1 + self.saturation * weights)

    def u_slope(self, weights: Array) -> Array:
        """The derivative of ``u``, (S, G, J)."""
        damping = 1 + self.saturation * weights[..., None, None, :]
        return self.mean / damping / damping


def padded_stack(arrays: Sequence[Array]) -> Array:
    """Join arrays along their first axis, filling the other axes with zeros where they differ."""
    shapes = {array.shape[1:] for array in arrays}
    if len(shapes) == 1:
        return np.concatenate(arrays)
    joined = np.zeros((sum(map(len, arrays)), *map(max, *shapes)))
    start = 0
    for array in arrays:
        joined[(slice(start, start + len(array)), *map(slice, array.shape[1:]))] = array
        start += len(array)
    return joined
