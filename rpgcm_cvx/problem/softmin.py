"""A smooth stand-in for the minimum, so that Newton's method can follow it to a kink."""

import numpy as np

from rpgcm_cvx.spec.checks import Array


def softmin(values: Array, smoothing: Array | float) -> tuple[Array, Array, Array]:
    """max over t of t + smoothing · Σ log(value − t), along the last axis.

    This is the log barrier of "t is below every value". Returns it, its gradient (which sums to one) and
    the curvatures q: its second derivative along d is −Σ q (d − d̄)², with d̄ the q-weighted mean.
    With no smoothing it is the minimum itself.
    """
    least = values.min(-1)
    if not np.count_nonzero(smoothing):
        shares = 1.0 * (np.arange(values.shape[-1]) == values.argmin(-1)[..., None])
        return least, shares, np.zeros_like(shares)
    width = np.asarray(smoothing)[..., None]
    gaps = (values - least[..., None]) / width
    depth = np.ones((*gaps.shape[:-1], 1))
    for _ in range(50):  # Newton's method on 1/Σshares = 1, which rises to the root from below
        shares = 1 / (gaps + depth)
        total = shares.sum(-1, keepdims=True)
        if not total.max() > 1 + 1e-13:
            break
        depth += total * (total - 1) / np.vecdot(shares, shares)[..., None]
    shares /= total
    barrier = np.log(gaps + depth).sum(-1) - depth[..., 0]
    return least + width[..., 0] * barrier, shares, shares * shares / width
