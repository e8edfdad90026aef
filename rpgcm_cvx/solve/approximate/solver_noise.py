"""Weights from another program meet its constraints only to its tolerance. A proof needs them met."""

import numpy as np

from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.objective.reduction import reduced
from rpgcm_cvx.objective.region import Region
from rpgcm_cvx.proof.records import Evidence
from rpgcm_cvx.proof.references import parts_of
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InfeasibleError

#: What conic solvers leave in weights and efficiencies at their usual tolerances.
SOLVER_NOISE = 1e-6
_MOST_ROUNDS = 10


def require_floors(problem: Problem, weights: Array, field: str) -> None:
    """Refuse weights that miss a floor by more than noise."""
    for part in parts_of(problem, weights):
        if part.at_least is not None and not part.efficiency >= part.at_least - SOLVER_NOISE:
            raise InfeasibleError(
                field,
                f"their {part.criterion.label}-efficiency is {part.efficiency:.6f}, below its floor of "
                f"{part.at_least:g}. Change them, or leave out the floor.",
            )


def without_noise(
    problem: Problem, references: tuple[Evidence, ...], weights: Array, optimum: Array
) -> Array:
    """Nearby weights that keep every constraint. Dust is swept away, as rounding would make items of it."""
    region, terms = reduced(problem.region), problem.objective.terms
    kept = _projected(region, weights)
    swept = _projected(region, np.where(weights < SOLVER_NOISE, 0, weights))
    before, after = terms.least_goal(problem.objective.by_entry(np.array([kept, swept])))
    weights = swept if region.holds(swept) and after > before - SOLVER_NOISE else kept
    # Each floor's own optimum is well above that floor, so a little of them makes up for a narrow miss.
    targets = [optimum]
    if terms.floors:
        targets.insert(0, np.mean([reference.weights for reference in references[1:]], 0))
    steps = np.append(0, np.geomspace(SOLVER_NOISE**2, SOLVER_NOISE**0.5, 31))
    for trial in (weights + step * (target - weights) for step in steps for target in targets):
        if problem.region.holds(trial) and np.isfinite(problem.objective(trial)):
            return trial
    raise InfeasibleError(
        "weights",
        "they miss the constraints narrowly, and no nearby weights were found that keep them. "
        "Solve with a tighter tolerance, or ease the constraints.",
    )


def _projected(region: Region, weights: Array) -> Array:
    """The least change that meets the broken rows. A weight moves the less, the nearer it is to a limit."""
    tight = region.equal.copy()
    for _ in range(_MOST_ROUNDS):
        weights = np.clip(weights, region.lower, region.upper)
        if region.holds(weights):
            break
        tight |= region.rows @ weights > region.bounds
        freedom = np.sqrt(
            np.minimum(weights - region.lower, np.where(region.upper < 1, region.upper - weights, 1))
        )
        missing = (region.bounds - region.rows @ weights)[tight]
        weights = weights + freedom * np.linalg.lstsq(region.rows[tight] * freedom, missing)[0]
    return weights
