"""Efficiencies are measured against optima. Those references are designs with proofs of their own."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.problem import Problem, joined_objective
from rpgcm_cvx.problem.combinations import Combination, Compound
from rpgcm_cvx.proof.bounds import weights_bound
from rpgcm_cvx.proof.records import Evidence, Witness
from rpgcm_cvx.proof.reference_plans import ReferencePlan
from rpgcm_cvx.proof.results import Part
from rpgcm_cvx.spec.checks import Array

#: A floor is eased by this share, so that even one of 100 % has room inside it.
FLOOR_SLACK = 1e-9


def measured_against(problem: Problem, references: tuple[Evidence, ...]) -> Problem:
    """The problem with each efficiency in it measured against the best weights that were found."""
    if not references:
        return problem
    if not problem.parts:
        each, optima = _by_entry(problem, references)
        witness = Witness.stack([reference.witness for reference in references])
        bounds = weights_bound(each, problem.region, witness, np.array([x.anchor for x in references]))
        objective, gap = problem.objective.relative_to(optima), _gaps(bounds, optima).max()
        return replace(problem, objective=objective, reference_gap=float(gap))
    pairs = zip(problem.parts, references, strict=True)
    parts = [measured_against(part, reference.references) for part, reference in pairs]
    problem = _by_part(problem, parts, references)
    if not _gaps_count(problem):
        return replace(problem, reference_gap=max(part.reference_gap for part in _goals(problem)))
    highest = [
        weights_bound(part.objective, part.region, x.witness, x.anchor) + part.reference_gap
        for part, x in zip(parts, references, strict=True)
    ]
    # One part's optimum may be too low, and another's too high by the gap of its own references.
    too_high = max(part.reference_gap for part in parts)
    return replace(problem, reference_gap=float(_gaps(highest, problem.optima).max()) + too_high)


def measured_against_plans(problem: Problem, references: tuple[ReferencePlan, ...]) -> Problem:
    """The same against the best plans that were found. ``docs/contributing/mathematics.md`` has the gaps."""
    if not references:
        return problem
    problem, bounds = replace(problem, against_plans=True), np.array([x.bound for x in references])
    if not problem.parts:
        optima = _by_entry(problem, references)[1]
        return replace(
            problem, objective=problem.objective.relative_to(optima), overstated=_gaps(bounds, optima)
        )
    pairs = zip(problem.parts, references, strict=True)
    parts = [measured_against_plans(part, reference.references) for part, reference in pairs]
    problem = _by_part(problem, parts, references)
    # Each part's true optimum lies from so much below the one that was found to so much above.
    below = np.array([part.overstatement(x.weights) for part, x in zip(parts, references, strict=True)])
    above = _gaps(bounds + [part.reference_gap for part in parts], problem.optima)
    other_gap = max(part.other_gap for part in parts)
    if not _gaps_count(problem):
        other_gap = max(other_gap, float((below + above).max()))
        below = above = np.zeros(len(parts))
    overstated = [
        np.zeros(len(x.objective.rank)) + x.overstated + gap for x, gap in zip(parts, above, strict=True)
    ]
    return replace(
        problem,
        reference_gap=max(
            part.reference_gap + gap for part, gap in zip(_goals(problem), below, strict=False)
        ),
        overstated=np.concatenate(overstated),
        other_gap=other_gap,
    )


def parts_of(problem: Problem, weights: Array) -> tuple[Part, ...]:
    """The efficiency of the weights for each part of a measured problem's criterion, and for each floor."""
    criterion, floors = problem.criterion, problem.constraints.efficiency
    if not floors and not isinstance(criterion, Combination):
        return ()
    found = [
        Part(part.criterion, min(float(np.exp(part.objective(weights) - optimum)), 1.0))
        for part, optimum in zip(problem.parts, problem.optima, strict=True)
    ]
    if floors:
        kept = (part._replace(at_least=x.at_least) for part, x in zip(found[1:], floors, strict=True))
        return (*(parts_of(problem.parts[0], weights) or found[:1]), *kept)
    if isinstance(criterion, Compound):
        return tuple(part._replace(weight=x) for part, (_, x) in zip(found, criterion.parts, strict=True))
    return tuple(found)


def floor_cost(problem: Problem, log_phi: float) -> float | None:
    """The share of the efficiency that a design of this objective has lost beside the one without floors."""
    return max(-math.expm1(log_phi - problem.optima[0]), 0.0) if problem.constraints.efficiency else None


def _by_entry(problem: Problem, references: Sequence[Evidence | ReferencePlan]) -> tuple[Objective, Array]:
    """The scenarios as a batch of problems, and the value of each one's reference."""
    each = problem.objective.select(np.arange(len(references))[:, None])
    return each, each(np.array([reference.weights for reference in references]))


def _by_part(
    problem: Problem, parts: list[Problem], references: Sequence[Evidence | ReferencePlan]
) -> Problem:
    """The problem of these measured ``parts``, each relative to the value of its reference."""
    levels = optima = [float(part.objective(x.weights)) for part, x in zip(parts, references, strict=True)]
    if floors := problem.constraints.efficiency:
        pairs = zip(optima[1:], floors, strict=True)
        levels = [0, *(optimum + math.log(floor.at_least * (1 - FLOOR_SLACK)) for optimum, floor in pairs)]
    objectives = [part.objective.relative_to(level) for part, level in zip(parts, levels, strict=True)]
    return replace(
        problem, objective=joined_objective(problem, objectives), parts=tuple(parts), optima=tuple(optima)
    )


def _gaps_count(problem: Problem) -> bool:
    """Whether the parts' optima can change which design is best. From a mean they cancel."""
    return not (problem.constraints.efficiency or isinstance(problem.criterion, Compound))


def _goals(problem: Problem) -> tuple[Problem, ...]:
    return problem.parts[:1] if problem.constraints.efficiency else problem.parts


def _gaps(bounds: ArrayLike, optima: ArrayLike) -> Array:
    with np.errstate(invalid="ignore"):
        return np.maximum(np.nan_to_num(np.subtract(bounds, optima), nan=np.inf), 0)
