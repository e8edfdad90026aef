"""From a plan and its tree of boxes to the result that users hold. ``check/`` confirms a tree rigorously."""

import numpy as np

from rpgcm_cvx.objective.plans import build_space
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.proof.certificate import (
    TOLERANCE_AT_KINKS,
    certificate_for,
    left_inestimable,
    own_evidence,
    score_of,
)
from rpgcm_cvx.proof.reference_plans import ReferencePlan, bound_of
from rpgcm_cvx.proof.references import parts_of
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.proof.tree_records import Proof
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InfeasibleError, ProofError

#: A plan lies in some leaf, whose bound round-off may put below its value by this share of the tolerance.
_ROUND_OFF_SHARE = 0.1


def plan_under(
    problem: Problem,
    items: Array,
    proof: Proof,
    approximate: Design,
    notes: tuple[str, ...],
    tolerance: float | None = None,
    references: tuple[ReferencePlan, ...] = (),
    *,
    own_bounds: bool = True,
) -> Plan:
    """The result for a plan. Unless the proof has our ``own_bounds``, it is left to the checker."""
    objective, items = problem.objective, checked_items(problem, np.asarray(items), "the plan")
    weights = items / problem.region.items
    score = score_of(objective, weights)
    usual = score.tolerance if objective.smooth else TOLERANCE_AT_KINKS
    bound = bound_of(proof) if own_bounds else np.inf
    if own_bounds and not np.isfinite(score.log_phi):
        raise ProofError("the plan cannot estimate what the criterion asks for.")
    if own_bounds and not bound >= score.log_phi - _ROUND_OFF_SHARE * usual:
        raise ProofError("the proof's bound is below the plan's own value, so digits were lost.")
    score = score._replace(tolerance=max(usual, tolerance or 0))
    witness = own_evidence(objective, weights, approximate._evidence.witness.multipliers).witness
    return Plan(
        study=problem.study,
        criterion=problem.criterion,
        constraints=problem.constraints,
        items=items,
        value=objective.value(score.log_phi)[0],
        certificate=certificate_for(problem, weights, score, witness, bound),
        inestimable=left_inestimable(problem, weights, score),
        parts=parts_of(problem, weights),
        approximate=approximate,
        notes=notes,
        _proof=proof,
        _reference_plans=references,
    )


def checked_items(problem: Problem, items: Array, name: str) -> Array:
    """The items, if they are a plan within the constraints."""
    try:
        space = build_space(problem.constraints, problem.region)
    except InfeasibleError as error:
        raise ProofError(f"there is no plan for this study ({error})") from None
    if items.shape != space.skip.shape or not np.isfinite(items).all() or (items % space.block_size).any():
        raise ProofError(f"{name} is not a whole number of blocks of items for each time.")
    if np.abs(items).max() > space.region.items or not space.holds(items // space.block_size):
        raise ProofError(f"{name} breaks the constraints, or its items do not add up.")
    return items.astype(np.int64)
