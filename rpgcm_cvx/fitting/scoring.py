"""The maximum quasi-likelihood estimate, by Fisher scoring.

For one person, with means m_j, u_j = m_j / (1 + (1 − ρ)τ m_j) and r = ρτ, let c = Σ u_j f_j / (1 + r Σu)
and g_j = f_j − r c. Then DᵀV⁻¹(y − m) = Σ u_j g_j (y_j/m_j − 1) and DᵀV⁻¹D = Σ u_j g_j g_jᵀ + r ccᵀ, so no
covariance matrix is ever formed, and persons need not share their times.
"""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.fitting.dispersion import POISSON, Dispersion, moments
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.objective.estimability import triangle_of

_MOST_STEPS = 100
_MOST_HALVINGS = 12
# Any consistent τ and ρ serve, so they are held from here on in case they hop across a boundary.
_MOST_MOMENT_STEPS = 25
_CORRECTIONS = 3
_SETTLED = 1e-7
_DEPENDENT = 1e-11
# Means outside exp(±100) are no counts, and their squares would soon overflow.
_LARGEST_LOG_MEAN = 100


class Equations(NamedTuple):
    """The estimating equations, summed over the persons."""

    score: Array
    information: Array
    scatter: Array  #: the sum of the outer products of the persons' scores


class Estimate(NamedTuple):
    """Where the scoring ended. The covariances hold only for what the data can identify."""

    curve: Curve
    dispersion: Dispersion  #: by moments, even where τ or ρ was given
    covariance: Array
    robust_covariance: Array
    converged: bool


def equations(visits: Visits, rates: Array, gradient: Array, dispersion: Dispersion) -> Equations:
    """The equations at the points' mean ``rates`` and ``gradient`` (a row for each point)."""
    size = gradient.shape[1]
    score, information, scatter = np.zeros(size), np.zeros((size, size)), np.zeros((size, size))
    columns = np.ascontiguousarray(gradient.T)
    for batch in visits.batches(size):
        point = visits.point[batch.rows]
        mean = visits.exposure[batch.rows] * rates[point]
        damping = 1 + dispersion.passing * mean
        u = mean / damping
        g = columns.take(point, axis=1)
        centre = batch.total(g * u) / (1 + dispersion.lasting * batch.total(u))
        g -= batch.spread(dispersion.lasting * centre)
        scores = batch.total(g * ((visits.count[batch.rows] - mean) / damping))
        score += scores.sum(1)
        information += (g * u) @ g.T + dispersion.lasting * centre @ centre.T
        scatter += scores @ scores.T
    return Equations(score, information, scatter)


def orthonormal_change(gradient: Array, weights: Array) -> Array:
    """A matrix that makes the gradient's columns orthonormal under ``weights``, less dependent ones.

    Steps are solved in that basis, so that the unit and origin of the time do not matter.
    """
    rows = gradient * np.sqrt(weights)[:, None]
    lengths = np.abs(rows).max(0)
    lengths[lengths < 1e-100] = np.inf
    _, values, directions = np.linalg.svd(triangle_of(rows / lengths), full_matrices=False)
    kept = values > _DEPENDENT * values[0]
    return directions[kept].T / values[kept] / lengths[:, None]


def regression(columns: Array, values: Array, weights: Array) -> Array:
    """The coefficients of weighted least squares."""
    change = orthonormal_change(columns, weights)
    return change @ ((columns @ change).T @ (weights * values))


def usable(eta: Array, gradient: Array) -> bool:
    """Whether a curve's values can be worked with."""
    return bool((np.abs(eta) < _LARGEST_LOG_MEAN).all() and (np.abs(gradient) < 1e100).all())


def estimate(visits: Visits, curve: Curve, tau: float | None, rho: float | None) -> Estimate:
    """Solve the equations from ``curve``'s values, which must be ``usable``."""
    eta, gradient = visits.curve_at_points(curve)
    exposure = visits.by_point(visits.exposure)
    dispersion, settled = POISSON, False
    rank, previous, damping = 0, None, 1.0
    for number in range(_MOST_STEPS):
        rates = np.exp(eta)
        if not settled:
            old, dispersion = dispersion, moments(visits, rates, len(curve.beta), dispersion)
            settled = number >= _MOST_MOMENT_STEPS or np.allclose(old, dispersion, rtol=_SETTLED, atol=1e-14)
            # Means that are still far off can give the same estimates twice, usually zeros.
            settled &= previous is not None and (
                number >= _MOST_MOMENT_STEPS or np.abs(previous).max() < 1e-6
            )
        working = dispersion.given(tau, rho)
        means = exposure * rates
        weights = means / (1 + working.passing * means / len(visits.sizes))
        change = orthonormal_change(gradient, weights)
        score, information, scatter = equations(visits, rates, gradient @ change, working)
        inverse = np.linalg.pinv(information, rcond=1e-15, hermitian=True)
        rank = max(rank, len(score))
        step = change @ (inverse @ score)
        moves = gradient @ step * (exposure > 0)
        # A mean that runs off to zero passes the first test only, and a speed that runs off the second.
        still = score @ inverse @ score < _SETTLED**2 and np.abs(moves).max() < _SETTLED
        converged = still and settled and len(score) == rank > 0
        if previous is not None and previous.any():
            # Scoring overshoots where a bent curve misfits, which shows as a step back the way it came.
            reversal = -(weights * moves) @ previous / max((weights * previous) @ previous, 1e-300)
            damping = damping / (1 + reversal) if reversal > 0.5 else min(1.0, 1.2 * damping)
        moved = _advance(visits, curve, eta, damping * step, damping * moves, weights)
        if moved is not None:
            curve, eta, gradient = moved
        if moved is None or (still and settled):
            break
        previous = moves
    bread = change @ inverse
    return Estimate(curve, dispersion, bread @ change.T, bread @ scatter @ bread.T, bool(converged))


def _advance(
    visits: Visits, curve: Curve, eta: Array, step: Array, moves: Array, weights: Array
) -> tuple[Curve, Array, Array] | None:
    """The longest part of the step over which the curve can be brought to what its gradient predicts."""
    reach = np.abs(moves).max()
    length = 1 / max(reach, 1.0)
    for _ in range(_MOST_HALVINGS):
        beta = curve.beta + length * step
        for _ in range(_CORRECTIONS):
            if not np.isfinite(beta).all():
                break
            trial = curve.with_beta(beta)
            new_eta, gradient = visits.curve_at_points(trial)
            if not usable(new_eta, gradient):
                break
            miss = (eta + length * moves - new_eta) * (weights > 0)
            if np.abs(miss).max() <= 0.5 * length * reach + 1e-6:
                return trial, new_eta, gradient
            # Where parameters trade off along a bent valley, straight steps would have to be tiny.
            beta = beta + regression(gradient, miss, weights)
        length /= 2
    return None
