"""What other studies would cost for the same precision."""

import math
from collections.abc import Sequence

import numpy as np

from rpgcm_cvx.objective.cohorts import Whole
from rpgcm_cvx.objective.sampling import spread_evenly
from rpgcm_cvx.problem.costs import Cohort
from rpgcm_cvx.solve.whole.exchange import first_plans

#: With earlier persons, a multiple is sought within so many factors of e, on a grid that is refined so often.
_WIDEST_LOG, _GRID, _REFINEMENTS = 30.0, 33, 6


def usual_study(whole: Whole) -> tuple[Cohort, ...]:
    """One person of each group, with the study's items spread over as many visits as are allowed."""
    plans, groups = whole.plans, len(whole.person_cost)
    blocks, usable = 1 / whole.per_block, plans.usable
    even = usable * np.clip(spread_evenly(usable * blocks / usable.sum(), 0.5), plans.first, plans.last)
    found = np.vstack([even.astype(np.int64), first_plans(plans)])
    if not len(found := found[plans.holds(found)]):
        return ()
    plan = min(found, key=lambda x: (-np.count_nonzero(x), abs(x.sum() - blocks)))
    return tuple(Cohort(plan * plans.block_size, 1, group) for group in range(groups))


def cost_at_precision(whole: Whole, cohorts: Sequence[Cohort], log_phi: float) -> float | None:
    """That of the multiple of these cohorts which is so precise; ``None`` if none is."""
    rows, cost = whole.cohort_rows(cohorts)[None], sum(whole.cost_split(cohorts))
    if not math.isfinite(short := log_phi - float(whole.log_phi(rows)[0])):
        return None
    if not whole.asked.earlier:
        return cost * math.exp(short)
    low, high = -_WIDEST_LOG, _WIDEST_LOG
    for _ in range(_REFINEMENTS):
        logs = np.linspace(low, high, _GRID)
        enough = whole.log_phi(rows * np.exp(logs / 2)[:, None, None, None]) >= log_phi
        if enough[0] or not enough[-1]:
            return None
        low, high = logs[enough.argmax() - 1 :][:2]
    return cost * math.exp(high)
