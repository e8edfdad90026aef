"""Predictions where Z has about as many columns as there are times, as under a user's own covariance.

With D = diag(√u) and I + DKD = LLᵀ, persons whose last visit is k have the leading k × k part of L. So one
Cholesky factor serves all patterns. The rows of E = L⁻¹DF are the visits' innovations, and with G = KDL⁻ᵀ
those persons have

    the residuals F − Σ_(i ≤ k) g_i e_iᵀ   and the covariance K − Σ_(i ≤ k) g_i g_iᵀ left of their factors.

Axes are those of ``Model``.
"""

import numpy as np

from rpgcm_cvx.model.information import Model
from rpgcm_cvx.spec.checks import Array

#: With fewer columns of Z than this, or more times for each, a running regression on each is as quick.
_MANY_COLUMNS, _TIMES_FOR_COLUMN = 32, 8
#: The Cholesky factor loses as many digits as u · K has, which no bound may feel.
_LARGEST_SIGNAL = 1e5


def is_dense(model: Model) -> bool:
    """Whether these predictions are the quicker ones, and exact enough."""
    times, columns = model.loadings.shape[-2:]
    if columns < _MANY_COLUMNS or times > _TIMES_FOR_COLUMN * columns:
        return False
    return bool((model.mean * ((model.loadings**2).sum(-1) + model.fading)).max() <= _LARGEST_SIGNAL)


def innovations(covariance: Array, u: Array, columns: Array) -> Array:
    """L⁻¹D · columns, for this K."""
    root = np.sqrt(u)[..., None]
    # A failed step's NaN is to show in the result, and not to raise.
    finite = np.nan_to_num(root, posinf=0)
    factor = np.linalg.cholesky(np.eye(u.shape[-1]) + finite * covariance * finite.mT)
    return np.linalg.solve(factor, root * columns)


def dense_curvature(model: Model, u: Array, factor: Array) -> Array:
    """A root of Σ share · (residual_i · residual_j) · (the covariance left), (S, G, J, J)."""
    lags, count = np.abs(model.clock[..., None] - model.clock[..., None, :]), u.shape[-1]
    covariance = model.loadings @ model.loadings.mT + model.fading[..., None] * np.exp(-lags)
    residuals = model.gradient @ factor + np.zeros_like(u[..., None])
    left = covariance + np.zeros_like(u[..., None])
    gains, news = np.split(innovations(covariance, u, np.concatenate([left, residuals], -1)), [count], -1)
    products, done = np.zeros(left.shape), 0
    for number, stop in enumerate(model.last_visits + 1):
        gain = gains[..., done:stop, :]
        residuals -= gain.mT @ news[..., done:stop, :]
        left -= gain.mT @ gain
        seen, share, done = residuals[..., :stop, :], model.pattern_shares[..., number, None, None], stop
        products[..., :stop, :stop] += (share * seen) @ seen.mT * left[..., :stop, :stop]
    values, vectors = np.linalg.eigh(np.nan_to_num(products, posinf=0, neginf=0))
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
