"""Each scenario's own optimum, found for all scenarios at once."""

import numpy as np

from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.region import Region
from rpgcm_cvx.proof.bounds import weights_bound
from rpgcm_cvx.proof.certificate import TOLERANCE
from rpgcm_cvx.proof.records import Evidence
from rpgcm_cvx.solver.newton import BestSoFar, follow_path, newton

_BATCH_NUMBERS = 1_000_000


def own_optima(objective: Objective, region: Region) -> tuple[Evidence, ...]:
    """An optimal design and its witness for each scenario."""
    count, groups, times, size = objective.model.gradient.shape
    batch = max(_BATCH_NUMBERS // (groups * times * (size * size + len(region.rows))), 1)
    found: list[Evidence] = []
    for first in range(0, count, batch):
        members = np.arange(first, min(first + batch, count))[:, None]
        each = objective.select(members)
        weights, witness, _ = follow_path(each, region, len(members))
        gaps = weights_bound(each, region, witness, weights) - each(weights)
        # One scenario alone can be proven to the finer tolerance, which any doubt here would spoil.
        aim = 0.1 * TOLERANCE if each.smooth or count == 1 else 100 * TOLERANCE
        for index, settled in enumerate(region.holds(weights) & (gaps < aim)):
            evidence = Evidence(weights[index], weights[index], witness[index])
            found.append(evidence if settled else _alone(objective.select(members[index]), region, evidence))
    return tuple(found)


def _alone(objective: Objective, region: Region, first_try: Evidence) -> Evidence:
    best = BestSoFar(objective, region)
    best.offer(first_try)
    newton(best, region.centre())
    answer = best.answer()
    return first_try if answer is None else answer.evidence
