"""From weights and a witness to a certificate. Nothing that a solver reports is believed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.objective.derivatives import Derivatives
from rpgcm_cvx.objective.objective import Objective, inestimable_names
from rpgcm_cvx.objective.problem import Problem, build_problem
from rpgcm_cvx.objective.region import Region
from rpgcm_cvx.proof.bounds import majorant, usable_multipliers, weights_bound
from rpgcm_cvx.proof.records import Evidence, Witness
from rpgcm_cvx.proof.results import Binding, Certificate, Design

TOLERANCE = 1e-9
TOLERANCE_AT_KINKS = 1e-6
_AT_LIMIT = 1e-9


class Score(NamedTuple):
    """How good some weights are, before any bound is known."""

    log_phi: float
    singular: bool
    tolerance: float


def score_of(objective: Objective, weights: Array) -> Score:
    """The objective at these weights, and the tolerance to which they can be proven optimal."""
    roots, estimable, singular = objective.spectrum(weights)
    by_scenario = objective.from_spectrum(roots, estimable)
    log_phi = float(objective.combine(by_scenario))
    tied = objective.probabilities is None and (by_scenario <= log_phi + 1e-3).sum() > 1
    rough = singular.any() or tied or objective.criterion.has_kink(roots)
    return Score(log_phi, bool(singular.any()), TOLERANCE_AT_KINKS if rough else TOLERANCE)


def own_evidence(objective: Objective, weights: Array, multipliers: Array) -> Evidence:
    """The witness that the equivalence theorem takes from the weights alone."""
    plane = Derivatives(objective, objective.model.u(weights)).tangent_plane()
    return Evidence(weights, weights, Witness(*plane, multipliers))


def evidence_bound(objective: Objective, region: Region, evidence: Evidence) -> float:
    """The bound that the evidence puts on every feasible design."""
    return float(weights_bound(objective, region, evidence.witness, evidence.anchor))


def measured_against(problem: Problem, references: tuple[Evidence, ...]) -> Problem:
    """A maximin problem, with each scenario measured against the optimum found for it."""
    if not references:
        return problem
    each = problem.objective.select(np.arange(len(references))[:, None])
    found = each(np.array([reference.weights for reference in references]))
    witness = Witness.stack([reference.witness for reference in references])
    bounds = weights_bound(
        each, problem.region, witness, np.array([reference.anchor for reference in references])
    )
    with np.errstate(invalid="ignore"):
        reference_gap = float(np.nan_to_num(bounds - found, nan=np.inf).max())
    return replace(
        problem, objective=problem.objective.relative_to(found), reference_gap=max(reference_gap, 0)
    )


def problem_of(design: Design) -> Problem:
    """The problem that a design answers."""
    return measured_against(
        build_problem(design.study, design.criterion, design.constraints), design._references
    )


def certificate_for(
    problem: Problem, weights: Array, score: Score, witness: Witness, bound: float
) -> Certificate:
    """The certificate of weights with this score_of, under a proven bound.

    ``witness`` gives the sensitivities only.
    """
    gap = bound + problem.reference_gap - score.log_phi
    efficiency = float(np.exp(-max(gap, 0))) if np.isfinite(gap) else 0.0
    slopes, prices = theorem_sides(problem.objective, problem.region, weights, witness)
    scale = problem.objective.value(score.log_phi)[1] if np.isfinite(score.log_phi) else 1
    return Certificate(
        efficiency >= 1 - score.tolerance, efficiency, score.tolerance, scale * slopes, scale * prices
    )


def theorem_sides(
    objective: Objective, region: Region, weights: Array, witness: Witness
) -> tuple[Array, Array]:
    """The two sides of the equivalence theorem at each time, on the scale of log efficiency."""
    slopes = (majorant(objective, witness).coefficients * objective.model.u_slope(weights)).sum((0, 1))
    charges = usable_multipliers(witness.multipliers, region.equal)[1:] @ region.rows[1:]
    net = slopes - charges
    can_fall, can_rise = (
        weights > region.lower + _AT_LIMIT,
        (weights < region.upper - _AT_LIMIT) | (region.upper >= 1),
    )
    free = weights * (can_fall & can_rise)
    if free.any():
        return slopes, charges + net @ free / free.sum()
    return slopes, charges + (net[can_rise].max() if can_rise.any() else net.min())


def binding_constraints(objective: Objective, region: Region, evidence: Evidence) -> tuple[Binding, ...]:
    """The user's constraints that hold the design back."""
    if region.is_simplex:
        return ()
    weights, count = evidence.weights, len(evidence.weights)
    slopes, prices = theorem_sides(objective, region, weights, evidence.witness)
    pull = (slopes - prices) / region.items
    rates = usable_multipliers(evidence.witness.multipliers, region.equal) / region.scales
    rates[0] = 0
    # The gain from raising each limit by one unit.
    gains = np.concatenate(
        [np.minimum(pull, 0) * (region.lower > 0), np.maximum(pull, 0) * (region.upper < 1), rates]
    )
    units = np.concatenate([np.full(2 * count, region.items), np.abs(region.scales)])
    tight = (region.misses(weights) > -_AT_LIMIT) & (np.abs(gains) * units > 1e-7 * np.abs(slopes).max())
    return tuple(
        Binding(region.name(int(i)), float(abs(gains[i])), int(np.sign(gains[i])))
        for i in np.flatnonzero(tight)
    )


def left_inestimable(problem: Problem, weights: Array, score: Score) -> tuple[str, ...]:
    """The parameters that these weights cannot estimate."""
    if score.singular or problem.objective.unused.any():
        return inestimable_names(problem.study, weights > 0)
    return ()


def design_from(
    problem: Problem,
    evidence: Evidence,
    references: tuple[Evidence, ...],
    solver: str,
    notes: tuple[str, ...],
    known: tuple[Score, float] | None = None,
) -> Design:
    """The result for feasible weights and a witness. Their standing and bound may be ``known`` already."""
    objective, region, weights = problem.objective, problem.region, evidence.weights
    score, bound = known or (score_of(objective, weights), evidence_bound(objective, region, evidence))
    shares = np.maximum(evidence.witness.probabilities, 0)
    return Design(
        study=problem.study,
        criterion=problem.criterion,
        constraints=problem.constraints,
        weights=weights.copy(),
        value=objective.value(score.log_phi)[0],
        certificate=certificate_for(problem, weights, score, evidence.witness, bound),
        inestimable=left_inestimable(problem, weights, score),
        binding=binding_constraints(objective, region, evidence),
        least_favourable=shares / (shares.sum() + 1e-300) if references else None,
        solver=solver,
        notes=notes,
        _evidence=evidence,
        _references=references,
    )
