"""The information and its derivative in u, from predicting each visit by the earlier ones.

Each visit adds what the earlier ones could not predict of its row of F. So the information is a sum of
squares, in which nothing cancels, and dropout only scales each row. The fading part is predicted by a
Kalman filter, and then each column of Z in turn by a running regression. All of it is linear in J.

The derivative of a pattern's information in u_j is r_j r_jᵀ, where the *residual* r_j is what all the
pattern's visits, the later ones too, leave unexplained of row j. Axes are those of ``Model``.
"""

from functools import cached_property

import numpy as np

from rpgcm_cvx.model.dense import dense_curvature, innovations, is_dense
from rpgcm_cvx.model.dropout import Entries, ManyPatterns
from rpgcm_cvx.model.fading import FadingFilter
from rpgcm_cvx.model.information import Model
from rpgcm_cvx.model.semiseparable import Semiseparable
from rpgcm_cvx.spec.checks import Array


class Prediction:
    """The model at one ``u`` (S, G, J), or at a batch of them."""

    def __init__(self, model: Model, u: Array) -> None:
        self.model, self.u, self.fading = model, u, None
        columns, size = model.columns, model.loadings.shape[-1]
        if model.fades:
            self.fading = FadingFilter(model.fading, model.clock, u * (model.presence > 0))
            columns, u = self.fading.innovations(columns), self.fading.precision
        #: Z and F, less what the fading part predicts of them.
        self.loadings, self.gradient = columns[..., :size], columns[..., size:]
        self._regressions: list[tuple[Array, Array]] = []
        #: The innovations of Z and F, where ``model.dense`` takes the regressions' place.
        self._dense = innovations(self.loadings @ self.loadings.mT, u, columns) if is_dense(model) else None
        if self._dense is not None:
            columns, u, size = self._dense[..., size:].copy(), np.ones(1), 0
        for _ in range(size):
            loading, rest = columns[..., 0], columns[..., 1:]
            weighted = u * loading
            precision = 1 + (weighted * loading).cumsum(-1)
            slopes = (weighted[..., None] * rest).cumsum(-2) / precision[..., None]
            columns = np.empty_like(slopes)
            columns[..., 0, :] = rest[..., 0, :]
            columns[..., 1:, :] = rest[..., 1:, :] - loading[..., 1:, None] * slopes[..., :-1, :]
            u = u / precision
            u[..., 1:] *= precision[..., :-1]
            self._regressions.append(
                (slopes.take(model.last_visits, -2), precision.take(model.last_visits, -1))
            )
        columns *= np.sqrt(model.presence * u)[..., None]
        #: Rows whose squares sum to M_Q, (S, G·J, p).
        self.rows: Array = columns.reshape(*columns.shape[:-3], -1, columns.shape[-1])

    @property
    def information(self) -> Array:
        """M_Q, (S, p, p)."""
        return self.rows.mT @ self.rows

    @cached_property
    def _posterior(self) -> tuple[Array, Array]:
        """The regressions are an LDLᵀ factorisation for each pattern, so back-substitution solves it."""
        size = len(self._regressions)
        if size == 1:
            ((slopes, precision),) = self._regressions
            return slopes[..., None, :], precision[..., None, None] ** -0.5
        first = self._regressions[0][0]
        table = np.zeros((*first.shape[:-1], size, first.shape[-1] + 1))
        for index, (slopes, _) in enumerate(self._regressions):
            table[..., index, index], table[..., index, index + 1 :] = 1, slopes
        inverse = np.linalg.inv(table[..., :size])
        precisions = np.stack([precision for _, precision in self._regressions], -1)
        return inverse @ table[..., size:], inverse / np.sqrt(precisions)[..., None, :]

    @cached_property
    def effects(self) -> Array:
        """For each pattern, the coefficients of Z that best explain each column of F, (S, G, B, q, p)."""
        if self._dense is None:
            return self._posterior[0]
        size = self.loadings.shape[-1]
        added = self._dense[..., :size, None] * self._dense[..., None, size:]
        return added.cumsum(-3).take(self.model.last_visits, -3)

    @property
    def effects_root(self) -> Array:
        """For each pattern, a root of those coefficients' covariance, (S, G, B, q, q)."""
        if self._dense is None:
            return self._posterior[1]
        seen = np.arange(self.u.shape[-1]) <= self.model.last_visits[:, None]
        loadings, precision = self.loadings[..., None, :, :], self.fading.precision if self.fading else self.u
        squares = (loadings * (precision[..., None, :] * seen)[..., None]).mT @ loadings
        return np.linalg.inv(np.linalg.cholesky(np.eye(loadings.shape[-1]) + squares)).mT

    def products(self, basis: Array, first: Entries, second: Entries) -> Array:
        """Entries (first, second) of basisᵀ · ∂M_Q/∂u_j · basis, (S, G, J, entries)."""
        basis = basis[..., None, :, :]
        points, effects = self.gradient @ basis, self.effects @ basis[..., None, :, :]
        return residual_products(self.model, points, self.loadings, effects, self.fading, first, second)

    def curvature(self, factor: Array) -> tuple[Array, Semiseparable | None]:
        """Minus half the Hessian of tr(factorᵀ · M_Q · factor) in u: columns (S, G, J, any), and the rest.

        A pattern adds the products of its residuals times the covariance that is left of its factors.
        """
        model, fading, factor = self.model, self.fading, factor[..., None, :, :]
        if self._dense is not None:
            return dense_curvature(model, self.u, factor), None
        points, effects = self.gradient @ factor, self.effects @ factor[..., None, :, :]
        if model.has_many_patterns:
            many = ManyPatterns(model, points, self.loadings, effects, fading)
            return np.zeros((*self.u.shape, 0)), many.curvature(self.effects_root)
        last = model.last_visits
        found = residuals(points, self.loadings, effects, fading, last)
        found *= np.sqrt(model.pattern_shares)[..., None, :, None]
        unsure = residuals(np.zeros_like(self.loadings), self.loadings, self.effects_root, fading, last)
        flat = (*found.shape[:-2], -1)
        columns = (found[..., None] * unsure[..., None, :]).reshape(flat)
        if fading is None:
            return columns, None
        seen = np.arange(found.shape[-3]) <= last.reshape(-1, *[1] * (found.ndim - 2))
        shrinkage = np.moveaxis(fading.shrinkage(seen), 0, -1)
        left, right = fading.variance[..., None, None] * found, shrinkage[..., None] * found
        chain = (..., None, slice(None), slice(None))
        return columns, Semiseparable(
            left.reshape(flat)[chain], right.reshape(flat)[chain], fading.carry[..., None, :]
        )

    def contact(self, factor: Array) -> Array:
        """What a witness with this ``factor`` stores of the point at which its plane touches the information.

        That is u itself. Where persons differ only in level, each pattern's fitted level says as much.
        """
        if self.model.level_only:
            return np.sqrt(self.model.r)[..., None] * self.effects[..., 0, :] @ factor[..., None, :, :]
        return self.u


def residuals(
    points: Array, loadings: Array, effects: Array, fading: FadingFilter | None, last: Array
) -> Array:
    """The residuals of patterns with these ``last`` visits and ``effects``, (S, G, J, patterns, columns)."""
    found = (points[..., None, :, :] - loadings[..., None, :, :] @ effects).swapaxes(-2, -3)
    if last[0] < points.shape[-2] - 1:
        found *= (np.arange(points.shape[-2])[:, None] <= last)[..., None]
    if fading is None:
        return found
    return fading.residuals(found.reshape(*found.shape[:-2], -1)).reshape(found.shape)


def residual_products(
    model: Model,
    points: Array,
    loadings: Array,
    effects: Array,
    fading: FadingFilter | None,
    first: Entries,
    second: Entries,
) -> Array:
    """Entries (first, second) of Σ share · residual · residualᵀ over the patterns, (S, G, J, entries)."""
    if model.has_many_patterns:
        return ManyPatterns(model, points, loadings, effects, fading).products(first, second)
    found = residuals(points, loadings, effects, fading, model.last_visits)
    found *= np.sqrt(model.pattern_shares)[..., None, :, None]
    products = found[..., first] * found[..., second]
    return products[..., 0, :] if len(model.last_visits) == 1 else products.sum(-2)
