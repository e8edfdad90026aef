"""From weights and a witness to a certificate. Nothing that a solver reports is believed."""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.derivatives import Derivatives
from rpgcm_cvx.objective.identifiability import inestimable_names
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.problem import Problem, build_problem
from rpgcm_cvx.objective.region import Region
from rpgcm_cvx.problem.scenarios import Maximin
from rpgcm_cvx.proof.bounds import slopes_at, usable_multipliers, weights_bound
from rpgcm_cvx.proof.records import Evidence, Witness
from rpgcm_cvx.proof.references import floor_cost, measured_against, measured_against_plans, parts_of
from rpgcm_cvx.proof.results import Binding, Certificate, Design, Plan
from rpgcm_cvx.spec.checks import Array

TOLERANCE = 1e-9
TOLERANCE_AT_KINKS = 1e-6
#: A bound may fall this share of the tolerance below the design's own value. Any lower, it proves nothing.
BOUND_ROUND_OFF = 0.1
#: The ``solver`` of weights that a user brought along.
GIVEN = "given"
#: A weight this close to a limit is at it.
_AT_LIMIT = 1e-9
#: Scenarios this close in log efficiency count as tied.
_TIED = 1e-3
#: A constraint is not worth a mention if its price is less than this share of the largest sensitivity.
_WORTH_EASING = 1e-7


class Score(NamedTuple):
    """How good some weights are, before any bound is known."""

    log_phi: float
    singular: bool
    tolerance: float


def score_of(objective: Objective, weights: Array) -> Score:
    """The objective at these weights, and the tolerance to which they can be proven optimal."""
    roots, estimable, singular = objective.spectrum(weights)
    by_entry, terms = objective.from_spectrum(roots, estimable), objective.terms
    log_phi = float(terms.combine(by_entry))
    tied = terms.count > 1 and (by_entry <= log_phi + _TIED).sum() > 1
    several_aims = terms.count > 1 and len(np.unique(objective.scenario)) < len(objective.scenario)
    rough = singular.any() or tied or several_aims or objective.criterion.has_kink(roots)
    return Score(log_phi, bool(singular.any()), TOLERANCE_AT_KINKS if rough else TOLERANCE)


def own_evidence(objective: Objective, weights: Array, multipliers: Array) -> Evidence:
    """The witness that the equivalence theorem takes from the weights alone."""
    plane = Derivatives(objective, objective.model.u(weights)).tangent_plane()
    return Evidence(weights, weights, Witness(*plane, multipliers))


def evidence_bound(objective: Objective, region: Region, evidence: Evidence) -> float:
    """The bound that the evidence puts on every feasible design."""
    return float(weights_bound(objective, region, evidence.witness, evidence.anchor))


def problem_of(result: Design | Plan) -> Problem:
    """The problem that a result answers, measured against its references."""
    design = result._design
    problem = build_problem(design.study, design.criterion, design.constraints, design._basis)
    if result._reference_plans:
        return measured_against_plans(problem, result._reference_plans)
    return measured_against(problem, design._references)


def certificate_for(
    problem: Problem, weights: Array, score: Score, witness: Witness, bound: float
) -> Certificate:
    """The certificate of weights with this score, under a proven bound.

    ``witness`` gives the sensitivities only.
    """
    gap = bound + problem.reference_gap - score.log_phi
    holds = np.isfinite(gap) and gap > -BOUND_ROUND_OFF * score.tolerance
    gap = max(gap + problem.overstatement(weights), problem.other_gap)
    efficiency = float(np.exp(-gap)) if holds else 0.0
    slopes, prices = theorem_sides(problem.objective, problem.region, weights, witness)
    scale = problem.objective.value(score.log_phi)[1] if np.isfinite(score.log_phi) else 1
    return Certificate(
        efficiency >= 1 - score.tolerance, efficiency, score.tolerance, scale * slopes, scale * prices
    )


def theorem_sides(
    objective: Objective, region: Region, weights: Array, witness: Witness
) -> tuple[Array, Array]:
    """The two sides of the equivalence theorem at each time, on the scale of log efficiency."""
    slopes = slopes_at(objective, witness, weights)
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
    tight = (region.misses(weights) > -_AT_LIMIT) & (
        np.abs(gains) * units > _WORTH_EASING * np.abs(slopes).max()
    )
    return tuple(
        Binding(region.name(int(i)), float(abs(gains[i])), int(np.sign(gains[i])))
        for i in np.flatnonzero(tight)
    )


def binding_floors(problem: Problem, evidence: Evidence) -> tuple[Binding, ...]:
    """The floors that hold the design back. A unit of a floor is the whole range from 0 to 1."""
    floors, terms = problem.constraints.efficiency, problem.objective.terms
    if not floors:
        return ()
    starts = np.cumsum([part.objective.terms.count for part in problem.parts])[:-1]
    prices = np.add.reduceat(terms.totals(terms.usable_shares(evidence.witness.probabilities)), starts)
    room = np.minimum.reduceat(terms.means(problem.objective.by_entry(evidence.weights)), starts)
    return tuple(
        Binding(f"efficiency floor {number} ({floor.criterion.label})", float(price / floor.at_least), -1)
        for number, (floor, price, left) in enumerate(zip(floors, prices, room, strict=True), 1)
        if left < price * _TIED
    )


def least_favourable(problem: Problem, witness: Witness) -> Array | None:
    """For maximin, the weight that the witness gives each scenario."""
    if not isinstance(problem.study, Maximin):
        return None
    objective = problem.objective
    shares = np.maximum(witness.probabilities, 0) * (objective.terms.of_entry < objective.terms.goals)
    return np.bincount(objective.scenario, shares) / (shares.sum() + 1e-300)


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
    """The result for feasible weights and a witness. Their score and bound may be ``known`` already."""
    objective, region, weights = problem.objective, problem.region, evidence.weights
    score, bound = known or (score_of(objective, weights), evidence_bound(objective, region, evidence))
    certificate = certificate_for(problem, weights, score, evidence.witness, bound)
    binding = (*binding_constraints(objective, region, evidence), *binding_floors(problem, evidence))
    if solver == GIVEN and not certificate.optimal:
        # The witness is that of the optimum, and says nothing about these weights.
        own = own_evidence(objective, weights, evidence.witness.multipliers).witness
        certificate, binding = certificate_for(problem, weights, score, own, bound), ()
    return Design(
        study=problem.study,
        criterion=problem.criterion,
        constraints=problem.constraints,
        weights=weights.copy(),
        value=objective.value(score.log_phi)[0],
        certificate=certificate,
        inestimable=left_inestimable(problem, weights, score),
        binding=binding,
        least_favourable=least_favourable(problem, evidence.witness),
        parts=parts_of(problem, weights),
        floor_cost=floor_cost(problem, score.log_phi),
        solver=solver,
        notes=notes,
        _evidence=evidence,
        _references=references,
        _basis=problem.basis,
    )
