"""Linear programs over the feasible weights."""

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.objective.region import Region


def extreme(region: Region, direction: Array) -> tuple[Array, Array] | None:
    """Feasible weights that go furthest in a direction, and the rows' multipliers there."""
    from scipy.optimize import linprog

    equal = region.equal
    result = linprog(
        -direction,
        A_ub=region.rows[~equal],
        b_ub=region.bounds[~equal],
        A_eq=region.rows[equal],
        b_eq=region.bounds[equal],
        bounds=np.stack([region.lower, region.upper], -1),
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if result.x is None:
        return None
    multipliers = np.empty(len(equal))
    multipliers[equal], multipliers[~equal] = -result.eqlin.marginals, -result.ineqlin.marginals
    return result.x, multipliers
