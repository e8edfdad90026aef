"""How good anyone's weights are."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.objective.identifiability import inestimable_names
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy
from rpgcm_cvx.proof.certificate import (
    GIVEN,
    certificate_for,
    design_from,
    evidence_bound,
    own_evidence,
    score_of,
)
from rpgcm_cvx.proof.results import Certificate, Design
from rpgcm_cvx.solve.approximate.optima import prepare
from rpgcm_cvx.solve.approximate.precision import cautious, round_off, vouched_for
from rpgcm_cvx.solve.approximate.solve import solve
from rpgcm_cvx.solve.approximate.solver_noise import SOLVER_NOISE, require_floors, without_noise
from rpgcm_cvx.solve.approximate.worst_case import worst_case
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import IdentifiabilityError


def certify(
    study: AnyStudy,
    weights: ArrayLike,
    criterion: Criterion | str = "D",
    constraints: Constraints | None = None,
) -> Certificate:
    """A certificate for any ``weights`` that sum to one and keep to the constraints.

    The sensitivities are those of the equivalence theorem at these weights. The bound is the better of
    theirs and the optimum's, so it is tight for a poor design too.

    Parameters
    ----------
    study, criterion, constraints
        As in ``optimal_design``.
    weights
        The share of the items at each time.

    Returns
    -------
    Certificate
        What is proven of them against all other weights.

    Raises
    ------
    InputError
        If the weights do not sum to one, or break the constraints.

    Examples
    --------
    >>> from rpgcm_cvx import Polynomial, Study
    >>> line = Study(Polynomial([0, 0]), times=[-1, 0, 1], items=10, tau=0, rho=0)
    >>> certify(line, [0.5, 0, 0.5]).optimal, certify(line, [0.4, 0.2, 0.4]).optimal
    (True, False)
    """
    return judged(study, weights, criterion, constraints)[2]


def as_design(
    study: AnyStudy,
    weights: ArrayLike,
    criterion: Criterion | str = "D",
    constraints: Constraints | None = None,
) -> Design:
    """Anyone's ``weights`` as a ``Design``, which can be rounded, saved, plotted and reported.

    Its certificate compares them with the best design for this criterion and these constraints, and knows
    nothing of the problem that they came from. A solver's noise of up to 1e-6 is taken out of them.

    Parameters
    ----------
    study, criterion, constraints
        As in ``optimal_design``.
    weights
        The share of the items at each time.

    Returns
    -------
    Design
        With these weights, and their proven efficiency in its ``certificate``.

    Raises
    ------
    InputError
        If the weights do not sum to one, break the constraints, or cannot estimate what is asked.

    Examples
    --------
    >>> from rpgcm_cvx import Polynomial, Study
    >>> line = Study(Polynomial([0, 0]), times=[-1, 0, 1], items=10, tau=0, rho=0)
    >>> certificate = as_design(line, [0.32, 0.36, 0.32]).certificate
    >>> certificate.optimal, round(certificate.efficiency_bound, 6)
    (False, 0.8)
    """
    problem, weights, optimum = against_optimum(study, weights, criterion, constraints)
    if not np.isfinite(problem.objective.goal(weights)):
        names = checks.listed(inestimable_names(study, weights > 0)) or "the parameters"
        raise IdentifiabilityError(
            "weights", f"they cannot identify {names}, which the criterion needs. Give more times a weight."
        )
    weights = without_noise(problem, optimum._references, weights, optimum.weights)
    design = design_from(problem, replace(optimum._evidence, weights=weights), optimum._references, GIVEN, ())
    (worst,) = worst_case(study, weights[None], design.criterion, design.constraints)
    return replace(vouched_for(design, problem), worst_case=worst)


def relative_efficiency(problem: Problem, weights: Array, other: Array) -> float:
    """φ(weights) / φ(other)."""
    return float(np.exp(problem.objective.goal(weights) - problem.objective.goal(other)))


def judged(
    study: AnyStudy, weights: ArrayLike, criterion: Criterion | str, constraints: Constraints | None
) -> tuple[Problem, Design, Certificate]:
    """The problem, its optimum, and the certificate of ``weights``."""
    problem, weights, optimum = against_optimum(study, weights, criterion, constraints)
    objective, region, best = problem.objective, problem.region, optimum._evidence
    score = score_of(objective, weights)
    own = own_evidence(objective, weights, best.witness.multipliers)
    bound = min(evidence_bound(objective, region, own), evidence_bound(objective, region, best))
    if not (region.holds(weights) and np.isfinite(score.log_phi)):
        # Weights that miss a constraint by noise may well do better than all that keep it.
        score = score._replace(log_phi=min(float(objective.goal(weights)), bound))
    certificate = certificate_for(problem, weights, score, own.witness, bound)
    if certificate.optimal and (score.singular or not objective.smooth):
        # Here the weights alone do not settle the witness, and only the optimum's shows that they are best.
        certificate = certificate_for(problem, weights, score, best.witness, bound)
    certificate = cautious(certificate, round_off(problem, best, weights))
    return problem, optimum, certificate


def against_optimum(
    study: AnyStudy, weights: ArrayLike, criterion: Criterion | str, constraints: Constraints | None
) -> tuple[Problem, Array, Design]:
    """The problem, the checked weights and the best weights."""
    problem, references = prepare(study, criterion, constraints)
    weights = checks.design_weights(weights, problem.region.times)
    problem.region.require(weights, "weights", SOLVER_NOISE)
    require_floors(problem, weights, "weights")
    return problem, weights, solve(problem, references, "newton")
