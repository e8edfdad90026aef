"""The quasi-likelihood equations, without forming a covariance matrix.

A person's relative residuals z = y/m − 1 have the covariance N + ZZᵀ. N holds the counts' own noise φ/m and
the passing and fading parts, and Z the effects that a person keeps, such as level and slope. Whiten the
columns X = [F, z] and Z by N, and regress one on the other with a ridge: c = (I + ZᵀZ)⁻¹ZᵀX and g = X − Zc.
By Woodbury's identity Xᵀ(N + ZZᵀ)⁻¹X = gᵀg + cᵀc, which holds both DᵀV⁻¹D and DᵀV⁻¹(y − m). It is a sum of
squares, so huge counts cancel nothing. The work is linear in the visits, and persons need not share times.
"""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.fitting.dispersion import Dispersion
from rpgcm_cvx.fitting.visits import Batch, Visits
from rpgcm_cvx.spec.checks import Array


class Equations(NamedTuple):
    """The estimating equations, summed over the persons."""

    score: Array
    information: Array
    scatter: Array  #: the sum of the outer products of the persons' scores


def equations(visits: Visits, rates: Array, gradient: Array, dispersion: Dispersion) -> Equations:
    """The equations at the points' mean ``rates`` and ``gradient`` (a row for each point)."""
    size = gradient.shape[1]
    score, information, scatter = np.zeros(size), np.zeros((size, size)), np.zeros((size, size))
    loadings = dispersion.loadings(visits.times)
    at_points = np.vstack([gradient.T, rates, loadings])
    # The filter takes a step for each visit of a batch's longest series, so it gains from large batches.
    for batch in visits.batches(1 if dispersion.fading else size * len(loadings)):
        point = visits.point[batch.rows]
        columns = at_points.take(point, axis=1)
        mean = visits.exposure[batch.rows] * columns[size]
        columns[size] = (visits.count[batch.rows] - mean) / mean
        noise = dispersion.phi / mean + dispersion.passing
        if dispersion.fading:
            _take_out_fading(batch, columns, noise, visits.times[point], dispersion)
        columns *= 1 / np.sqrt(noise)
        left = columns[: size + 1]
        effects = _take_out_effects(batch, left, columns[size + 1 :])
        scores = batch.total(left[:size] * left[size]) + (effects[:size] * effects[size]).sum(1)
        between = effects[:size].reshape(size, effects[size].size)
        score += scores.sum(1)
        information += left[:size] @ left[:size].T + between @ between.T
        scatter += scores @ scores.T
    return Equations(score, information, scatter)


def _take_out_fading(
    batch: Batch, columns: Array, noise: Array, times: Array, dispersion: Dispersion
) -> None:
    """A Kalman filter, in place: ``columns`` become innovations, and ``noise`` their variances."""
    assert dispersion.half_life is not None
    longest_first = np.argsort(-batch.sizes, kind="stable")
    starts, sizes = batch.starts[longest_first], batch.sizes[longest_first]
    state, unexplained = np.zeros((len(columns), len(starts))), np.full(len(starts), dispersion.fading)
    for number in range(sizes[0]):
        rows = starts[: np.count_nonzero(sizes > number)] + number
        if number:
            decay = -np.log(2) * (times[rows] - times[rows - 1]) / dispersion.half_life
            state = state[:, : len(rows)] * np.exp(decay)
            unexplained = unexplained[: len(rows)] * np.exp(2 * decay) - dispersion.fading * np.expm1(
                2 * decay
            )
        innovations, variance = columns[:, rows] - state, noise[rows] + unexplained
        gain = unexplained / variance
        state += gain * innovations
        unexplained = gain * noise[rows]
        columns[:, rows], noise[rows] = innovations, variance


def _take_out_effects(batch: Batch, columns: Array, loadings: Array) -> Array:
    """The ridge coefficients c (columns, effects, persons). ``columns`` become the residuals g, in place."""
    crossed = batch.total(columns[:, None] * loadings)
    if len(loadings) == 1:
        effects = crossed / (1 + batch.total(loadings * loadings))
    else:
        normal = np.array([batch.total(row * loadings) for row in loadings]).T
        # The ridge must not be rounded away, or a person with fewer visits than effects has no solution.
        ridge = np.maximum(1, 1e-14 * np.einsum("paa->pa", normal))
        effects = np.linalg.solve(normal + ridge[:, :, None] * np.eye(len(loadings)), crossed.T).T
    for index, row in enumerate(loadings):
        columns -= batch.spread(effects[:, index]) * row
    return effects
