"""Sequential quadratic programming, with a primal-dual active-set method for each quadratic program.

    maximise  objective(w)  subject to  lower ≤ w ≤ upper  and  rows · w ≤ bounds (or =)

It is fast near a smooth optimum, and exact about which weights are zero. It may fail far from one, or at a
kink. ``docs/contributing/mathematics.md`` has the details under "Newton's method".
"""

import time
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.derivatives import Curvature, Derivatives
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.region import Region
from rpgcm_cvx.proof.records import Evidence, Witness
from rpgcm_cvx.solve.solver.barrier import NOISE
from rpgcm_cvx.solve.solver.linear_system import solve_newton_system
from rpgcm_cvx.spec.checks import Array

#: Where the method works it needs about a third of these; beyond them the interior path is the better bet.
_MOST_STEPS, _MOST_GUESSES = 30, 20
#: Each costs a third of a Newton step, and the first two save about three of those.
_WARM_UP_STEPS = 2
#: A step is halved until it gains this share of what its slope promises (Armijo's rule).
_SUFFICIENT_GAIN, _STEP_LENGTHS = 1e-3, 0.5 ** np.arange(12)
#: The sensitivities must meet the prices to this share of them, since with large means the whole objective is
#: nearly flat; and to this much of the log efficiency, which is well within the tolerance.
_STATIONARY_SHARE, _STATIONARY_GAP = 1e-8, 3e-11
#: A step this short changes nothing but round-off, and so does crossing a limit by this much.
_NEGLIGIBLE = 1e-14
#: A row this close to its bound at the start is guessed to be active.
_NEARLY_ACTIVE = 1e-9
#: Prices and sensitivities further apart than this say nothing about the secant.
_WIDEST_RATIO = 1e4
#: This share of the curvature joins its diagonal, which is zero where u is linear.
_RIDGE = 1e-8
#: The softness of a row that is not active, which takes its multiplier to zero.
_SLACK_ROW = 1e100


class _Active(NamedTuple):
    """The constraints taken to hold with equality."""

    lower: Array
    upper: Array
    rows: Array


def warmed_up(objective: Objective, weights: Array) -> Array:
    """Weights nearer to the optimum without constraints, by the multiplicative algorithm with exponent ½."""
    model = objective.model
    for _ in range(_WARM_UP_STEPS):
        slopes = (Derivatives(objective, model.u(weights)).gradient * model.u_slope(weights)).sum((0, 1))
        weights = weights * np.sqrt(slopes + 1e-300)
        weights /= weights.sum()
    return weights


def newton_steps(
    objective: Objective,
    region: Region,
    weights: Array,
    multipliers: Array | None = None,
    deadline: float = np.inf,
) -> Evidence | None:
    """Climb from ``weights``, which need not be feasible. Returns ``None`` where the steps break down.

    At the ``deadline`` it stops at the first feasible weights.
    """
    model = objective.model
    here = Derivatives(objective, model.u(weights))
    binding = region.equal | (region.rows @ weights > region.bounds - _NEARLY_ACTIVE)
    active = _Active(weights <= region.lower, weights >= region.upper, binding)
    for _ in range(_MOST_STEPS):
        damping = 1 + model.saturation * weights
        change = model.mean / damping / damping
        terms = here.gradient * change
        slopes = terms.sum((0, 1))
        if multipliers is None:
            multipliers = np.zeros(len(region.rows))
            multipliers[0] = slopes @ weights
        prices = multipliers @ region.rows
        late = time.monotonic() > deadline and region.holds(weights)
        if late or _stationary(region, weights, slopes, prices, multipliers):
            break
        bends = 2 * (terms * model.saturation / damping).sum((0, 1))
        # A secant in place of the tangent: exact for u_j alone, where plain Newton steps would crawl.
        ratio = np.sqrt(np.minimum(np.maximum(prices / (slopes + 1e-300), 1 / _WIDEST_RATIO), _WIDEST_RATIO))
        bends *= np.where(prices > 0, (ratio + ratio * ratio) / 2, 1)
        curvature = here.curvature(change[..., None])
        factor = curvature.columns[:, 0]
        bends += _RIDGE * ((factor * factor).sum(-1) + slopes @ weights) + 1e-200
        solved = _quadratic_step(region, weights, slopes - prices, bends, curvature, multipliers, active)
        if solved is None:
            return None
        target, update, active = solved
        multipliers = multipliers + update
        step = target - weights
        cost = (multipliers @ region.rows) @ step
        gain = slopes @ step - cost
        for length in _STEP_LENGTHS:
            trial = target if length == 1 else weights + length * step
            there = Derivatives(objective, model.u(trial))
            rise = there.value - here.value - length * cost
            if rise >= _SUFFICIENT_GAIN * length * gain - NOISE * (1 + abs(here.value)):
                break
        else:
            return None
        weights, here = trial, there
        if np.abs(step).max() < _NEGLIGIBLE:
            break
    assert multipliers is not None
    if not region.holds(weights):
        return None
    return Evidence(weights, weights, Witness(*here.tangent_plane(), multipliers))


def _stationary(region: Region, weights: Array, slopes: Array, prices: Array, multipliers: Array) -> bool:
    net = slopes - prices
    tolerance = min(_STATIONARY_SHARE * (slopes @ weights), _STATIONARY_GAP)
    pulled = ((net > tolerance) & (weights < region.upper)) | ((net < -tolerance) & (weights > region.lower))
    if pulled.any() or not region.holds(weights):
        return False
    return bool(np.abs(multipliers * (region.bounds - region.rows @ weights)).max() <= tolerance)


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
    factor, chains = curvature.columns[:, 0], curvature.chains
    rank = factor.shape[1]
    columns = np.concatenate([factor, region.rows.T], 1)
    shortfall = region.bounds - region.rows @ weights
    fixed = region.lower >= region.upper
    tolerance = NOISE * abs(multipliers[0])
    softness = np.ones(columns.shape[1])
    for _ in range(_MOST_GUESSES):
        free = ~(active.lower | active.upper)
        target = np.where(free, weights, np.where(active.lower, region.lower, region.upper))
        bottom = (weights - target) @ columns
        softness[rank:] = np.where(active.rows, 0, _SLACK_ROW)
        bottom[rank:] += shortfall + softness[rank:] * multipliers
        top = net if chains is None else net - chains.times(target - weights)
        move, solution = solve_newton_system(columns, free / bends, softness, top, bottom, chains=chains)
        target += move
        update = np.where(active.rows, solution[rank:], -multipliers)
        if len(region.rows) == 1 and (free & (target > region.lower) & (target < region.upper)).all():
            return target, update, active  # No limit is in play, so there is nothing to guess.
        pull = net - columns @ solution - bends * (target - weights)
        if chains is not None:
            pull -= chains.times(target - weights)
        broken = region.rows @ target > region.bounds + _NEGLIGIBLE
        guess = _Active(
            fixed | np.where(free, target < region.lower - _NEGLIGIBLE, active.lower & (pull <= tolerance)),
            np.where(free, target > region.upper + _NEGLIGIBLE, active.upper & (pull >= -tolerance)),
            region.equal | np.where(active.rows, multipliers + update >= -tolerance, broken),
        )
        if all((new == old).all() for new, old in zip(guess, active, strict=True)):
            return np.minimum(np.maximum(target, region.lower), region.upper), update, active
        active = guess
    return None
