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
from rpgcm_cvx.spec.errors import ProofError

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
) -> Plan:
    """The result for a plan, under a proof whose bounds have just been computed from its witnesses."""
    objective, space = problem.objective, build_space(problem.constraints, problem.region)
    items = np.asarray(items)
    if (
        items.shape != space.skip.shape
        or (items % space.block_size).any()
        or np.abs(items).max() > space.region.items
    ):
        raise ProofError("the plan is not a whole number of blocks of items for each time.")
    if not space.holds(items // space.block_size):
        raise ProofError("the plan breaks the constraints, or its items do not add up.")
    weights = items / space.region.items
    score = score_of(objective, weights)
    if not np.isfinite(score.log_phi):
        raise ProofError("the plan cannot estimate what the criterion asks for.")
    usual = score.tolerance if objective.smooth else TOLERANCE_AT_KINKS
    bound = bound_of(proof)
    if not bound >= score.log_phi - _ROUND_OFF_SHARE * usual:
        raise ProofError("the proof's bound is below the plan's own value, so digits were lost.")
    score = score._replace(tolerance=max(usual, tolerance or 0))
    witness = own_evidence(objective, weights, approximate._evidence.witness.multipliers).witness
    return Plan(
        study=problem.study,
        criterion=problem.criterion,
        constraints=problem.constraints,
        items=items.astype(np.int64),
        value=objective.value(score.log_phi)[0],
        certificate=certificate_for(problem, weights, score, witness, bound),
        inestimable=left_inestimable(problem, weights, score),
        parts=parts_of(problem, weights),
        approximate=approximate,
        notes=notes,
        _proof=proof,
        _reference_plans=references,
    )
