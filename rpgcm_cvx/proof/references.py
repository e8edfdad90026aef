"""Efficiencies are measured against optima. Those references are designs with proofs of their own."""

import math
from dataclasses import replace

import numpy as np

from rpgcm_cvx.objective.problem import Problem, joined_objective
from rpgcm_cvx.problem.combinations import Combination, Compound
from rpgcm_cvx.proof.bounds import weights_bound
from rpgcm_cvx.proof.records import Evidence, Witness
from rpgcm_cvx.proof.results import Part
from rpgcm_cvx.spec.checks import Array

#: A floor is eased by this share, so that even one of 100 % has room inside it.
FLOOR_SLACK = 1e-9


def measured_against(problem: Problem, references: tuple[Evidence, ...]) -> Problem:
    """The problem with each efficiency in it measured against the optimum that was found."""
    if not references:
        return problem
    if not problem.parts:
        return _measured_by_entry(problem, references)
    pairs = zip(problem.parts, references, strict=True)
    parts = tuple(measured_against(part, reference.references) for part, reference in pairs)
    optima = np.array([part.objective(x.weights) for part, x in zip(parts, references, strict=True)])
    if floors := problem.constraints.efficiency:
        levels = [0, *(optima[1:] + [math.log(floor.at_least * (1 - FLOOR_SLACK)) for floor in floors])]
        gap = parts[0].reference_gap
    elif isinstance(problem.criterion, Compound):
        # In a mean, the optima cancel from every comparison of two designs.
        levels, gap = list(optima), max(part.reference_gap for part in parts)
    else:
        bounds = [
            weights_bound(part.objective, part.region, x.witness, x.anchor) + 2 * part.reference_gap
            for part, x in zip(parts, references, strict=True)
        ]
        levels, gap = list(optima), _largest_gap(np.array(bounds), optima)
    objectives = [part.objective.relative_to(level) for part, level in zip(parts, levels, strict=True)]
    return replace(
        problem,
        objective=joined_objective(problem, objectives),
        parts=parts,
        optima=tuple(optima.tolist()),
        reference_gap=gap,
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


def _measured_by_entry(problem: Problem, references: tuple[Evidence, ...]) -> Problem:
    each = problem.objective.select(np.arange(len(references))[:, None])
    optima = each(np.array([reference.weights for reference in references]))
    witness = Witness.stack([reference.witness for reference in references])
    bounds = weights_bound(each, problem.region, witness, np.array([x.anchor for x in references]))
    return replace(
        problem, objective=problem.objective.relative_to(optima), reference_gap=_largest_gap(bounds, optima)
    )


def _largest_gap(bounds: Array, optima: Array) -> float:
    with np.errstate(invalid="ignore"):
        return max(float(np.nan_to_num(bounds - optima, nan=np.inf).max()), 0)
