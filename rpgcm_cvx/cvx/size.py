"""Whether the conic program is small enough to be quick. This needs no cvxpy.

Past these sizes a conic solver takes many seconds, where Newton's method takes a fraction of one.
"""

import numpy as np

from rpgcm_cvx.objective.objective import Objective

#: Each scenario is compiled on its own, in some 20 ms.
_MOST_SCENARIOS = 60
#: In cones of one row and one target, each of which costs Clarabel about 0.1 ms in all.
_MOST_WORK = 30_000
#: A row with this many dense coefficients costs as much again.
_COEFFICIENTS_PER_CONE = 10
#: How much slower a row is in the small matrix inequalities that E needs where there is much nuisance.
_SEMIDEFINITE_ROW = 6
#: The most nuisance parameters in one matrix inequality, whose cost grows with the sixth power of its order.
MOST_NUISANCE = 12
#: For the same reason, the most parameters for E.
_MOST_SEMIDEFINITE_PARAMETERS = 25


def fits_cvxpy(objective: Objective) -> bool:
    """Whether Clarabel takes no more than a few seconds."""
    model = objective.model
    times, size = model.gradient.shape[-2:]
    patterns, effects = model.pattern_shares > 0, model.loadings.shape[-1]
    # These count the rows and the nuisance parameters of each entry's regression.
    if model.level_only:
        nuisance = patterns.sum((1, 2)) * (model.r[:, 0, 0] > 0)
        visits = times * patterns.any(-1).sum(-1)
    else:
        visits = (patterns * (model.last_visits + 1)).sum((1, 2))
        nuisance = effects * patterns.sum((1, 2)) + model.fades * visits
    work = (visits + nuisance) * objective.rank * (1 + (size + effects) / _COEFFICIENTS_PER_CONE)
    semidefinite = np.array([not family.smooth for family in objective.families])[objective.family]
    work *= np.where(semidefinite & (nuisance > MOST_NUISANCE), _SEMIDEFINITE_ROW, 1)
    return bool(
        objective.scenario.max() < _MOST_SCENARIOS
        and work.sum() <= _MOST_WORK
        and (size <= _MOST_SEMIDEFINITE_PARAMETERS or not semidefinite.any())
    )
