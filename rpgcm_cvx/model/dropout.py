"""Sums over many last visits, in time linear in J.

Persons whose last visit is k have the share π_k and the fitted effects γ_k. With the notation of
``FadingFilter``, their residual at a time j ≤ k is

    r_jk = s_j − z_j (γ_k − γ) + P_j · c_j ⋯ c_k · e_k.

Here γ is the mean of the effects, s_j the residual of persons who have those and never leave, z_j the same
for the row of Z, c the filter's carry, and e_k what the visits after k would have told about the fading
part. Call −z_j and P_j the *loads* l_jm, and γ_k − γ and e_k the *shifts* d_km. Then

    r_jk = s_j + Σ_m l_jm · d_km · (c_j ⋯ c_k)^power_m,

with the power 0 for each column of Z and 1 for the fading part. So Σ_(k ≥ j) π_k r_jk r_jkᵀ needs only the
sums over k ≥ j of π_k d_km and π_k d_km d_knᵀ, each carried back to j. Those obey the backward recurrence

    x_j = c_j^power · (term_j + x_(j+1)).

Axes are those of ``Model``.
"""

import numpy as np

from rpgcm_cvx.model.fading import FadingFilter, recurrence
from rpgcm_cvx.model.information import Model
from rpgcm_cvx.model.semiseparable import Semiseparable
from rpgcm_cvx.spec.checks import Array

Entries = Array | slice


class ManyPatterns:
    """Residuals of ``points`` (S, G, J, s), of which each pattern explains ``loadings`` · ``effects``."""

    def __init__(
        self, model: Model, points: Array, loadings: Array, effects: Array, fading: FadingFilter | None
    ) -> None:
        self._model, self._fading = model, fading
        # Measured from their mean, the effects cancel least.
        shares = model.pattern_shares / (model.presence[..., :1] + 1e-300)
        mean = (shares[..., None, None] * effects).sum(-3)
        self._stayers, self._shifts = points - loadings @ mean, effects - mean[..., None, :, :]
        self._loads = np.broadcast_to(-loadings, (*self._stayers.shape[:-1], loadings.shape[-1]))
        self._powers = np.zeros(loadings.shape[-1], int)
        if fading is not None:
            missed, self._missed_loadings = (
                self._after_last_visits(fading.evidence(fading.precision[..., None] * columns))
                for columns in (self._stayers, loadings)
            )
            missed = missed[..., None, :] - self._missed_loadings[..., None, :] @ self._shifts
            self._stayers, self._shifts = (
                fading.residuals(self._stayers),
                np.concatenate([self._shifts, missed], -2),
            )
            self._loads = np.concatenate([fading.residuals(self._loads), fading.variance[..., None]], -1)
            self._powers = np.append(self._powers, 1)

    def products(self, first: Entries, second: Entries) -> Array:
        """Entries (first, second) of Σ share · residual · residualᵀ, (S, G, J, entries)."""
        shifts, loads, powers = self._shifts, self._loads, self._powers
        weighted = self._model.pattern_shares[..., None, None] * shifts
        drift = (loads[..., None] * self._later(weighted, powers[:, None])).sum(-2)
        pairs = weighted[..., :, None, first] * shifts[..., None, :, second]
        spread = self._later(pairs, (powers[:, None] + powers)[..., None])
        left, right = self._stayers[..., first], self._stayers[..., second]
        result = (
            left * (self._model.presence[..., None] * right + drift[..., second]) + right * drift[..., first]
        )
        return result + (loads[..., None] * (loads[..., None, None, :] @ spread)[..., 0, :]).sum(-2)

    def curvature(self, effects_root: Array) -> Semiseparable:
        """Σ share · (residual_i · residual_j) · (the factors' covariance that is left between i and j).

        Both factors are a row for time i, a matrix of the pattern, and a row for time j. So their product is
        too, and the row for the earlier time does not depend on the pattern.
        """
        width, size = self._stayers.shape[-1], len(self._powers)
        rows, row_powers = (
            np.concatenate([self._stayers, self._loads], -1),
            np.append([0] * width, self._powers),
        )
        mixing = np.concatenate([np.eye(width) + np.zeros_like(self._shifts[..., :1, :]), self._shifts], -2)
        products = self._model.pattern_shares[..., None, None] * (mixing @ mixing.mT)
        covariance, loads, load_powers = self._covariance_left(effects_root)
        powers = row_powers[:, None] + self._powers
        moments = self._later(
            products[..., :, None, :, None] * covariance[..., None, :, None, :],
            np.maximum(powers[..., None, None] + row_powers[:, None] + load_powers, 0),
        )
        ends = (rows[..., None] * loads[..., None, :]).reshape(*rows.shape[:-1], -1, 1)
        right = (moments.reshape(*rows.shape[:-1], rows.shape[-1] * size, -1) @ ends)[..., 0]
        left = (rows[..., None] * self._loads[..., None, :]).reshape(right.shape)
        carry = np.ones(right.shape[:-1]) if self._fading is None else self._fading.carry
        return _by_power(left, right, carry, powers.ravel())

    def _covariance_left(self, effects_root: Array) -> tuple[Array, Array, Array]:
        """Each pattern's C, and a row for time j with its powers: what is left is loads_i · C · row_j."""
        fading = self._fading
        if fading is None:
            return effects_root @ effects_root.mT, self._loads, self._powers
        root = np.concatenate([effects_root, -self._missed_loadings[..., None, :] @ effects_root], -2)
        covariance = np.concatenate([root @ root.mT, np.zeros_like(root[..., :1])], -1)
        missed_precision = self._after_last_visits(fading.evidence(fading.precision[..., None], power=2))
        covariance[..., -1, -2] += missed_precision[..., 0]
        # What even stayers leave of the fading part is the same in all patterns, so its carry is taken back.
        covariance[..., -1, -1] = 1
        loads = np.concatenate([self._loads, fading.shrinkage(True)[..., None]], -1)
        return covariance, loads, np.append(self._powers, -1)

    def _after_last_visits(self, by_time: Array) -> Array:
        padded = np.concatenate([by_time, np.zeros_like(by_time[..., :1, :])], -2)
        return padded.take(self._model.last_visits + 1, -2)

    def _later(self, by_pattern: Array, powers: Array) -> Array:
        """At each time, the sum over the patterns that reach it, each carried back to these ``powers``."""
        front, behind = by_pattern.shape[: -powers.ndim - 1], by_pattern.shape[-powers.ndim :]
        terms = np.zeros((*front, self._stayers.shape[-2], int(np.prod(behind))))
        terms[..., self._model.last_visits, :] = by_pattern.reshape(*front, -1, terms.shape[-1])
        backwards = terms[..., ::-1, :]
        if self._fading is None:
            sums = backwards.cumsum(-2)
        else:
            carries = self._fading.carry[..., ::-1, None] ** np.arange(powers.max() + 1)
            carries = carries.take(np.broadcast_to(powers, behind).ravel(), -1)
            sums = recurrence(carries, carries * backwards)
        return sums[..., ::-1, :].reshape(*terms.shape[:-1], *behind)


def _by_power(left: Array, right: Array, carry: Array, powers: Array) -> Semiseparable:
    """A chain for each power of the carry. The shorter ones are filled up with terms of zero."""
    counts = np.bincount(powers)
    order = np.array(
        [np.argsort(powers != power, kind="stable")[: counts.max()] for power in range(len(counts))]
    )
    real = (np.arange(counts.max()) < counts[:, None])[:, None]
    left, right = (part[..., order].swapaxes(-2, -3) * real for part in (left, right))
    return Semiseparable(left, right, carry[..., None, :] ** np.arange(len(counts))[:, None])
