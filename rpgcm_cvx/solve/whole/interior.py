"""A primal-dual interior-point method for a batch of small concave programs in numbers of persons x ≥ 0:

    maximise gain · x + t  subject to  t ≤ each term(x),  rows · x ≤ bounds, or = where ``equal``.

With a ``floor``, t is fixed there. Every constraint may be broken at a high price, so each program has a
solution, and its multipliers then show what is missing. Nothing that is proven rests on these answers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.spec.checks import Array

#: What breaking a constraint costs, in merit for a unit of its row.
PENALTY = 1e4
#: Round-off decides below this error.
FINEST = 2e-12
#: The barrier stays above this share of the gradient's error, lest it collapse while x is far off.
_CENTRALITY = 0.1


class Local(NamedTuple):
    """The terms near a point. Axes: N programs, K terms, n variables."""

    values: Array  #: (N, K)
    gradient: Array  #: (N, K, n)
    #: From the terms' weights (N, K) to minus the Hessian of their sum, (N, n, n).
    curvature: Callable[[Array], Array]


class LinearPart(NamedTuple):
    """The linear part of a batch of programs."""

    gain: Array  #: (N, n)
    rows: Array  #: (N, R, n)
    bounds: Array  #: (N, R)
    equal: Array  #: (R,)
    money: Array  #: the share of the whole cost that one person takes, (N, n)
    floor: float | None


class Recruitment(NamedTuple):
    """Persons, the multipliers of the terms and of the rows, and roughly how much merit may be left."""

    persons: Array
    weights: Array
    multipliers: Array
    error: Array


def maximise(
    terms: Callable[[Array], Local],
    program: LinearPart,
    start: Array,
    gap: Array,
    accuracy: Array,
    steps: int,
) -> Recruitment:
    """From a positive ``start`` that is about ``gap`` from the best, to an error of ``accuracy``."""
    x, local = start, terms(start)
    (count, size), goals, free = x.shape, local.values.shape[1], program.floor is None
    equal = np.concatenate([np.zeros(goals, bool), program.equal])
    total, lowest = len(equal), -PENALTY * equal
    barrier = (gap / (size + total))[:, None]
    level = local.values.min(1, keepdims=True) - barrier if program.floor is None else program.floor
    jacobian, excess = _constraints(local, program, x, level)
    slack = np.where(equal, barrier / PENALTY, np.maximum(-excess, barrier))
    y = np.where(equal, 0, np.minimum(barrier / slack, 1))
    y[:, :goals] /= y[:, :goals].sum(1, keepdims=True)
    y[:, goals] = np.where(equal[goals] | (not free), y[:, goals], np.maximum(y[:, goals], 0.5))
    reduced = (y[:, None] @ jacobian)[:, 0] - program.gain
    # Pairs whose products the barrier holds equal: persons, slacks and breaches, each with its price.
    primal = np.concatenate([x, slack, barrier / PENALTY + 0 * slack], 1)
    dual = np.concatenate([np.maximum(reduced, barrier / x), y - lowest, PENALTY - y], 1)
    system, right = (
        np.zeros((count, size + total + 1, size + total + 1)),
        np.zeros((count, size + total + 1, 2)),
    )
    own, rows, diagonal = slice(size), slice(size, size + total), np.arange(size + total)
    system[:, size : size + goals, -1] = system[:, -1, size : size + goals] = free
    system[:, -1, -1] = not free
    for step in range(steps + 1):
        x, slack, breach = primal[:, own], primal[:, rows], primal[:, size + total :]
        reduced, products = (y[:, None] @ jacobian)[:, 0] - program.gain, primal * dual
        error = np.maximum(-reduced / program.money, 0).max(1) + (x * np.abs(reduced)).sum(1)
        error += products[:, size:].sum(1) + np.abs(excess + slack - breach)[:, goals * free :].max(1)
        if free and goals > 1:
            error += np.abs(excess + slack)[:, :goals].max(1)
        if step == steps or not (going := error > np.maximum(accuracy, FINEST)).any():
            break
        ratios, inverses = primal / dual, 1 / dual
        system[:, own, own] = local.curvature(y[:, :goals]) * x[:, None] * x[..., None]
        system[:, rows, own] = jacobian * x[:, None]
        system[:, own, rows] = system[:, rows, own].mT
        system[:, diagonal[own], diagonal[own]] += products[:, own]
        system[:, diagonal[rows], diagonal[rows]] = -ratios[:, rows] - ratios[:, size + total :]
        # The step is linear in the barrier: one column for none, and one for a unit of it.
        right[:, own, 0], right[:, own, 1] = -x * reduced, 1
        right[:, rows, 0], right[:, rows, 1] = -excess, inverses[:, size + total :] - inverses[:, rows]
        right[:, -1, 0] = free * (1 - y[:, :goals].sum(1))
        solved = _solved(system, right)
        mean = products.mean(1, keepdims=True)
        moves, turns, reach = _step(solved[..., 0], 0 * mean, primal, dual, size)
        after = ((primal + reach * moves) * (dual + reach * turns)).mean(1, keepdims=True)
        off = _CENTRALITY * np.abs(x * (reduced - dual[:, own])).mean(1, keepdims=True)
        barrier = np.maximum(np.maximum(after * after / mean, np.minimum(off, mean)), 1e-3 * mean)
        barrier = np.maximum(barrier, 0.1 * np.maximum(accuracy, FINEST)[:, None] / primal.shape[1])
        direction = solved[..., 0] + barrier * solved[..., 1]
        moves, turns, reach = _step(direction, barrier, primal, dual, size)
        going &= np.isfinite(moves + turns).all(1)
        length, direction = np.where(going[:, None], reach, 0), np.nan_to_num(direction)
        primal, dual = primal + length * np.nan_to_num(moves), dual + length * np.nan_to_num(turns)
        y, level = y + length * direction[:, rows], level + length * direction[:, -1:]
        y = np.where(equal, y, dual[:, rows])
        local = terms(primal[:, own])
        jacobian, excess = _constraints(local, program, primal[:, own], level)
    return Recruitment(x, y[:, :goals], y[:, goals:], error)


def _constraints(local: Local, program: LinearPart, x: Array, level: Array | float) -> tuple[Array, Array]:
    """The gradients of the terms' and the rows' constraints, and by how much x breaks each."""
    excess = np.concatenate([level - local.values, (program.rows @ x[..., None])[..., 0] - program.bounds], 1)
    return np.concatenate([-local.gradient, program.rows], 1), excess


def _solved(system: Array, right: Array) -> Array:
    """A program whose system is singular stays where it is."""
    try:
        return np.nan_to_num(np.linalg.solve(system, right), posinf=0, neginf=0)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(np.nan_to_num(system, posinf=0, neginf=0)) @ np.nan_to_num(right)


def _step(direction: Array, barrier: Array, primal: Array, dual: Array, size: int) -> tuple[Array, ...]:
    """The changes of all pairs, and the length that keeps them positive."""
    relative, change = direction[:, :size], direction[:, size:-1]
    # Each pair's two relative changes add up to what brings its product to the barrier.
    both = barrier / (primal * dual) - 1
    turns = np.concatenate([both[:, :size] - relative, change, -change], 1)
    turns[:, size:] /= dual[:, size:]
    moves = both - turns
    steepest = np.minimum(moves, turns).min(1, keepdims=True)
    return moves * primal, turns * dual, 0.99 / np.maximum(-steepest, 0.99)
