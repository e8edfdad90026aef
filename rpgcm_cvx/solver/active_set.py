"""Active-set Newton steps: fast near the optimum, and exact about which weights are zero."""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.objective.curvature import Curvature
from rpgcm_cvx.objective.derivatives import Derivatives
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.region import Region
from rpgcm_cvx.proof.records import Evidence, Witness
from rpgcm_cvx.solver.barrier import NOISE
from rpgcm_cvx.solver.linear_system import solve_newton_system

_MOST_STEPS = 30
_MOST_GUESSES = 20


class _Active(NamedTuple):
    """The constraints taken to hold with equality."""

    lower: Array
    upper: Array
    rows: Array


def newton_steps(
    objective: Objective, region: Region, weights: Array, multipliers: Array | None = None
) -> Evidence | None:
    """Climb from ``weights``, which need not be feasible. Returns ``None`` where the steps break down."""
    model = objective.model
    here = Derivatives(objective, model.u(weights))
    binding = region.equal | (region.rows @ weights > region.bounds - 1e-9)
    active = _Active(weights <= region.lower, weights >= region.upper, binding)
    for _ in range(_MOST_STEPS):
        change = model.u_slope(weights)
        terms = here.gradient * change
        slopes = terms.sum((0, 1))
        if multipliers is None:
            multipliers = np.zeros(len(region.rows))
            multipliers[0] = slopes @ weights
        prices = multipliers @ region.rows
        if _stationary(region, weights, slopes, prices, multipliers):
            break
        bends = 2 * (terms * model.saturation / (1 + model.saturation * weights)).sum((0, 1))
        # A secant in score of the tangent: exact for u_j alone, where plain Newton steps would crawl.
        ratio = np.sqrt(np.minimum(np.maximum(prices / (slopes + 1e-300), 1e-4), 1e4))
        bends *= np.where(prices > 0, (ratio + ratio * ratio) / 2, 1)
        curvature = here.curvature(change[..., None])
        factor = curvature.columns[:, 0]
        bends += 1e-8 * ((factor * factor).sum(-1) + slopes @ weights) + 1e-200
        solved = _quadratic_step(region, weights, slopes - prices, bends, curvature, multipliers, active)
        if solved is None:
            return None
        target, update, active = solved
        multipliers = multipliers + update
        step = target - weights
        cost = (multipliers @ region.rows) @ step
        gain = slopes @ step - cost
        for length in 0.5 ** np.arange(12):
            trial = target if length == 1 else weights + length * step
            there = Derivatives(objective, model.u(trial))
            if there.value - here.value - length * cost >= 1e-3 * length * gain - NOISE * (
                1 + abs(here.value)
            ):
                break
        else:
            return None
        weights, here = trial, there
        if np.abs(step).max() < 1e-14:
            break
    assert multipliers is not None
    return (
        Evidence(weights, weights, Witness(*here.tangent_plane(), multipliers))
        if region.holds(weights)
        else None
    )


def _stationary(region: Region, weights: Array, slopes: Array, prices: Array, multipliers: Array) -> bool:
    """The test is relative, since with large means the whole objective is nearly flat."""
    net = slopes - prices
    tolerance = 1e-11 * (slopes @ weights)
    if (
        ((net > tolerance) & (weights < region.upper)) | ((net < -tolerance) & (weights > region.lower))
    ).any():
        return False
    return bool(
        region.holds(weights)
        and np.abs(multipliers * (region.bounds - region.rows @ weights)).max() <= tolerance
    )


def _quadratic_step(
    region: Region,
    weights: Array,
    net: Array,
    bends: Array,
    curvature: Curvature,
    multipliers: Array,
    active: _Active,
) -> tuple[Array, Array, _Active] | None:
    """Maximise the quadratic model over the region: guess the active constraints, solve, and guess again."""
    factor, fading = curvature.columns[:, 0], curvature.fading
    rank = factor.shape[1]
    columns = np.concatenate([factor, region.rows.T], 1)
    shortfall = region.bounds - region.rows @ weights
    fixed = region.lower >= region.upper
    tolerance = 1e-13 * abs(multipliers[0])
    softness = np.ones(columns.shape[1])
    for _ in range(_MOST_GUESSES):
        free = ~(active.lower | active.upper)
        target = np.where(free, weights, np.where(active.lower, region.lower, region.upper))
        bottom = (weights - target) @ columns
        # A row that is not active is made so soft that its multiplier goes to zero.
        softness[rank:] = np.where(active.rows, 0, 1e100)
        bottom[rank:] += shortfall + softness[rank:] * multipliers
        top = net if fading is None else net - fading.times(target - weights)
        move, solution = solve_newton_system(columns, free / bends, softness, top, bottom, fading=fading)
        target += move
        pull = net - columns @ solution - bends * (target - weights)
        if fading is not None:
            pull -= fading.times(target - weights)
        update = np.where(active.rows, solution[rank:], -multipliers)
        broken = region.rows @ target > region.bounds + 1e-14
        guess = _Active(
            fixed | np.where(free, target < region.lower - 1e-15, active.lower & (pull <= tolerance)),
            np.where(free, target > region.upper + 1e-15, active.upper & (pull >= -tolerance)),
            region.equal | np.where(active.rows, multipliers + update >= -tolerance, broken),
        )
        if all((new == old).all() for new, old in zip(guess, active, strict=True)):
            return np.minimum(np.maximum(target, region.lower), region.upper), update, active
        active = guess
    return None
