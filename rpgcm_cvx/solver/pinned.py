"""The last resort, for constraints that leave no room inside them.

There the interior path has no centre and its multipliers grow without end. So the constraints that it
found tight become equalities, of which no more are kept than are independent, and a linear program
then supplies multipliers for the constraints as they were given.
"""

from dataclasses import replace

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.objective.estimability import dependent_columns
from rpgcm_cvx.objective.linear_program import extreme
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.region import Region
from rpgcm_cvx.proof.certificate import theorem_sides
from rpgcm_cvx.proof.records import Evidence


def pinned_face(region: Region, weights: Array, margin: float) -> tuple[Array, Region | None]:
    """Weights that meet exactly what they met within ``margin``, and their face unless it is one point."""
    at_lower, at_upper = weights < region.lower + margin, weights > region.upper - margin
    lower = np.where(at_upper & ~at_lower, region.upper, region.lower)
    upper = np.where(at_lower, region.lower, region.upper)
    free, tight = lower < upper, region.equal | (region.rows @ weights > region.bounds - margin)
    weights = np.clip(weights, lower, upper)
    if not free.any():
        return weights, None
    rows = region.rows[:, free]
    weights[free] += np.linalg.lstsq(rows[tight], (region.bounds - region.rows @ weights)[tight])[0]
    kept = ~tight
    kept[tight] = ~dependent_columns(rows[tight].T[None])[0]
    weights = np.clip(weights, lower, upper)
    if (kept & tight).sum() >= free.sum():
        return weights, None
    face = replace(region, rows=region.rows[kept], bounds=region.bounds[kept], equal=tight[kept])
    return weights, replace(face, lower=lower, upper=upper)


def with_best_multipliers(objective: Objective, region: Region, evidence: Evidence) -> Evidence | None:
    """The evidence with the multipliers that make its bound least."""
    witness = replace(evidence.witness, multipliers=np.zeros(len(region.rows)))
    slopes = theorem_sides(objective, region, evidence.anchor, witness)[0]
    found = extreme(region, slopes) if np.abs(slopes).max() < 1e15 else None
    return None if found is None else replace(evidence, witness=replace(witness, multipliers=found[1]))
