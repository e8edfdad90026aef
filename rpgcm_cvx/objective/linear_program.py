"""Linear programs over the feasible weights, by HiGHS. Its status is never taken as proof."""

from typing import Any, NamedTuple

import numpy as np

from rpgcm_cvx.objective.region import ROUND_OFF, Region
from rpgcm_cvx.spec.checks import Array

_TIGHTEST = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
#: Tried in turn, since each fails on some problems that another solves.
_METHODS: tuple[tuple[str, dict[str, bool]], ...] = (
    ("highs", {}),
    ("highs-ds", {"presolve": False}),
    ("highs-ipm", {}),
)
#: For each row and variable. A few are usual, but with costs of very unequal size HiGHS can circle for ever.
_MOST_ITERATIONS = 50


class LinearSolution(NamedTuple):
    """A maximiser, and what one more unit of each limit would gain."""

    x: Array
    multipliers: Array  #: of the rows
    lower_duals: Array


def maximise_linear(
    gains: Array, rows: Any, bounds: Array, equal: Array, lower: Array, upper: Array
) -> LinearSolution | None:
    """Maximise gains · x with rows · x ≤ bounds, or = where ``equal``. ``None`` proves nothing."""
    from scipy.optimize import linprog

    for method, options in _METHODS:
        result = linprog(
            -gains,
            A_ub=rows[~equal],
            b_ub=bounds[~equal],
            A_eq=rows[equal],
            b_eq=bounds[equal],
            bounds=np.stack([lower, upper], -1),
            method=method,
            options=_TIGHTEST | options | {"maxiter": _MOST_ITERATIONS * sum(rows.shape)},
        )
        if result.success:
            multipliers = np.empty(len(equal))
            multipliers[equal], multipliers[~equal] = -result.eqlin.marginals, -result.ineqlin.marginals
            return LinearSolution(result.x, multipliers, result.lower.marginals)
    return None


def extreme(region: Region, direction: Array) -> LinearSolution | None:
    """Feasible weights that go furthest in a direction."""
    return maximise_linear(direction, region.rows, region.bounds, region.equal, region.lower, region.upper)


def proven_empty(region: Region) -> bool:
    """Whether some combination of the rows is shown to be out of reach of all weights (Farkas's lemma).

    The combination comes from a program that always has a solution: that of missing the rows by least.
    """
    count, times = region.rows.shape
    misses = np.eye(count)[:, 1:]
    found = maximise_linear(
        np.concatenate([np.zeros(times), -np.ones(2 * count - 2)]),
        np.concatenate([region.rows, -misses, misses], 1),
        region.bounds,
        region.equal,
        np.concatenate([region.lower, np.zeros(2 * count - 2)]),
        np.concatenate([region.upper, np.full(2 * count - 2, np.inf)]),
    )
    if found is None:
        return False
    multipliers = np.where(region.equal, found.multipliers, np.maximum(found.multipliers, 0))[1:]
    best = region.largest(-multipliers @ region.rows[1:]) + multipliers @ region.bounds[1:]
    return bool(best < -ROUND_OFF * np.abs(multipliers).sum())
