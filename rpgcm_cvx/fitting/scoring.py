"""The maximum quasi-likelihood estimate, by Fisher scoring.

The equations Σ DᵀV⁻¹(y − m) = 0 and their information come from ``equations``.
"""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.fitting.dispersion import POISSON, Dispersion, moments
from rpgcm_cvx.fitting.equations import equations
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.objective.estimability import triangle_of
from rpgcm_cvx.spec.checks import Array

MOST_STEPS = 100
MOST_HALVINGS = 12
# Any consistent τ and ρ serve, so they are held from here on in case they hop across a boundary.
_MOST_MOMENT_STEPS = 25
_CORRECTIONS = 3
_SETTLED = 1e-7
_DEPENDENT = 1e-11
# Inverting an information whose eigenvalues span more than this would cost digits that are printed.
_ILL_CONDITIONED = 1e6
# Means outside exp(±100) are no counts, and their squares would soon overflow.
LARGEST_LOG_MEAN = 100


class Estimate(NamedTuple):
    """Where the scoring ended. The covariances hold only for what the data can identify."""

    curve: Curve
    dispersion: Dispersion  #: by moments, even where τ or ρ was given
    covariance: Array
    robust_covariance: Array
    converged: bool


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
    return bool((np.abs(eta) < LARGEST_LOG_MEAN).all() and (np.abs(gradient) < 1e100).all())


def estimate(
    visits: Visits, curve: Curve, tau: float | None, rho: float | None, held: Dispersion | None = None
) -> Estimate:
    """Solve the equations from ``curve``'s values, which must be ``usable``.

    The paper's two parts of the dispersion are estimated between the steps, unless one is ``held``.
    """
    eta, gradient = visits.curve_at_points(curve)
    exposure = visits.by_point(visits.exposure)
    dispersion, settled = held or POISSON, held is not None
    rank, previous, damping = 0, None, 1.0
    for number in range(MOST_STEPS):
        rates = np.exp(eta)
        if not settled:
            old, dispersion = dispersion, moments(visits, rates, len(curve.beta), dispersion)
            same = np.allclose(old.parts, dispersion.parts, rtol=_SETTLED, atol=1e-14)
            settled = same or number >= _MOST_MOMENT_STEPS
            # Means that are still far off can give the same estimates twice, usually zeros.
            settled &= previous is not None and (
                number >= _MOST_MOMENT_STEPS or np.abs(previous).max() < 1e-6
            )
        working = dispersion.given(tau, rho)
        means = exposure * rates
        weights = means / (working.phi + working.passing * means / len(visits.sizes))
        change = orthonormal_change(gradient, weights)
        score, information, scatter = equations(visits, rates, gradient @ change, working)
        if (balance := _balancing(information)) is not None:
            change = change @ balance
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


def _balancing(information: Array) -> Array | None:
    """A further change of basis, where one is needed: huge counts fix a change far better than the level."""
    values, directions = np.linalg.eigh(information)
    if not len(values) or values[0] * _ILL_CONDITIONED >= values[-1]:
        return None
    return directions / np.sqrt(np.maximum(values / values[-1], np.finfo(float).eps))


def _advance(
    visits: Visits, curve: Curve, eta: Array, step: Array, moves: Array, weights: Array
) -> tuple[Curve, Array, Array] | None:
    """The longest part of the step over which the curve can be brought to what its gradient predicts."""
    reach = np.abs(moves).max()
    length = 1 / max(reach, 1.0)
    for _ in range(MOST_HALVINGS):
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
