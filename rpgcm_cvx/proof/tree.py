"""Checking a plan's proof: that its boxes cover every feasible plan, and that each bound holds."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import ProofError
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace, build_space
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.proof.box_bounds import Lagrangian, corner_bound
from rpgcm_cvx.proof.boxes import Box, shared_rows, stack_boxes
from rpgcm_cvx.proof.certificate import (
    TOLERANCE_AT_KINKS,
    certificate_for,
    left_inestimable,
    own_evidence,
    score_of,
)
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.proof.references import parts_of
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.proof.separable import is_saturated
from rpgcm_cvx.proof.tree_records import Leaf, Narrowing, Proof, Split

#: Bounds are recomputed in batches whose arrays hold about this many numbers, to stay in the cache.
_BATCH_NUMBERS = 300_000
#: On the scale of efficiency: what another machine's round-off may do to a stored bound.
_AGREEMENT = 1e-10
#: A plan lies in some leaf, whose bound round-off may put below its value by this share of the tolerance.
_ROUND_OFF_SHARE = 0.1
#: No search limits this many runs in one box, and a file that did would be slow to check.
_MOST_RUNS = 1_000

Record = Split | Narrowing | Leaf
#: By box: its bound, and how high the round-off from large multipliers may take that.
Bounds = dict[int, tuple[float, float]]


def plan_from(
    problem: Problem,
    items: Array,
    proof: Proof,
    approximate: Design,
    notes: tuple[str, ...],
    *,
    fresh: bool = False,
    tolerance: float | None = None,
) -> Plan:
    """The result for a plan and its proof, all recomputed. Raises ``ProofError`` where they do not hold.

    A ``fresh`` proof has its bounds filled in; any other must state the right ones.
    """
    bounds = _bounds(problem.objective, build_space(problem.constraints, problem.region), proof)
    recomputed = replace(
        proof,
        narrowings=tuple(step._replace(bound=bounds[step.box][0]) for step in proof.narrowings),
        leaves=tuple(leaf._replace(bound=bounds[leaf.box][0]) for leaf in proof.leaves),
    )
    plan = plan_under(problem, items, recomputed, approximate, notes, tolerance)
    if fresh:
        return plan
    _compare(proof, bounds, float(problem.objective(plan.weights)))
    return replace(plan, _proof=proof)


def plan_under(
    problem: Problem,
    items: Array,
    proof: Proof,
    approximate: Design,
    notes: tuple[str, ...],
    tolerance: float | None = None,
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
    records: list[Narrowing | Leaf] = [*proof.narrowings, *proof.leaves]
    bound = float(np.max([record.bound for record in records]))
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
    )


def _compare(proof: Proof, bounds: Bounds, log_phi: float) -> None:
    records: list[Narrowing | Leaf] = [*proof.narrowings, *proof.leaves]
    logs = np.array([(record.bound, *bounds[record.box]) for record in records])
    stated, found, noisy = np.exp(np.minimum(logs - log_phi, 100)).T
    allowed = _AGREEMENT * np.maximum(found, 1) + np.maximum(noisy - found, 0)
    wrong = np.flatnonzero(~(np.abs(stated - found) <= allowed))
    if len(wrong):
        raise ProofError(
            f"the bound stated for box {records[wrong[0]].box} does not follow from its witness."
        )


def _bounds(objective: Objective, space: PlanSpace, proof: Proof) -> Bounds:
    """For each box that is a leaf or is narrowed, the bound on what that discards."""
    size = max(_BATCH_NUMBERS // (objective.model.gradient.size + 10 * len(space.skip)), 1)
    walk = _walk(objective, space, proof)
    bounds: Bounds = {}
    while batch := list(islice(walk, min(size, 256))):
        kinds = defaultdict(list)
        for record, box, inner in batch:
            kinds[record.witness is None, inner is None].append((record, box, inner or box))
        for (plain, whole), members in kinds.items():
            records, outers, inners = zip(*members, strict=True)
            boxes = stack_boxes(space, outers)
            if plain:
                found = noisy = corner_bound(objective, space, boxes)
            else:
                above = Lagrangian(objective, space, boxes, Witness.stack([x.witness for x in records]))
                found = above.bound if whole else above.bound_outside(stack_boxes(space, inners))
                noisy = above.noisy(found)
            for record, bound, highest in zip(records, found.tolist(), noisy.tolist(), strict=True):
                bounds[record.box] = bound, highest
    return bounds


def _walk(
    objective: Objective, space: PlanSpace, proof: Proof
) -> Iterator[tuple[Narrowing | Leaf, Box, Box | None]]:
    """Rebuild every box from the root, so that none is taken on trust."""
    records: list[Record] = [*proof.splits, *proof.narrowings, *proof.leaves]
    waiting = {record.box: record for record in records}
    if len(waiting) < len(records):
        raise ProofError("the proof deals with one box twice.")
    if proof.saturated and not is_saturated(objective):
        raise ProofError("the proof's kind of bound does not hold for this study.")
    pending, times = [(0, Box.root(space))], len(space.skip)
    while pending:
        number, box = pending.pop()
        record = waiting.pop(number, None)
        if record is None:
            raise ProofError(f"the proof does not cover every plan: box {number} has no bound.")
        if isinstance(record, Split):
            cut = record.cut
            if not (0 <= cut.start < cut.stop <= times and abs(cut.at) <= space.total + times):
                raise ProofError(f"box {number} is cut outside the study.")
            if len(box.runs) >= _MOST_RUNS:
                raise ProofError(f"box {number} is cut more often than any search would.")
            pending += zip((record.below, record.above), box.split(cut), strict=True)
            continue
        if record.witness is not None or isinstance(record, Narrowing):
            _require_shape(objective, record, shared_rows(space) + len(box.runs), proof.saturated)
        inner = None
        if isinstance(record, Narrowing):
            inner = box.narrowed(_checked_changes(record, times, space.total))
            pending.append((record.child, inner))
        yield record, box, inner
    if waiting:
        raise ProofError(f"box {next(iter(waiting))} is no part of the proof's tree.")


def _require_shape(objective: Objective, record: Narrowing | Leaf, rows: int, saturated: bool) -> None:
    model, witness = objective.model, record.witness
    scenarios, width, size = objective.matrix.shape
    centres = model.level_only and not saturated
    if (
        witness is None
        or witness.factor.shape != ((scenarios, 0, 0) if saturated else (scenarios, size, width))
        or witness.contact.shape != ((*model.pattern_shares.shape, width) if centres else model.mean.shape)
        or witness.probabilities.shape != (scenarios,)
        or witness.multipliers.ndim != 1
        or len(witness.multipliers) > rows
    ):
        raise ProofError(f"the witness of box {record.box} does not fit the study.")


def _checked_changes(record: Narrowing, times: int, total: int) -> Array:
    changes = np.asarray(record.changes)
    if (
        changes.shape[1:] != (4,)
        or (changes != np.round(changes)).any()
        or (changes < 0).any()
        or (changes > [times - 1, 1, total + 1, total]).any()
    ):
        raise ProofError(f"box {record.box} is narrowed outside the study.")
    return changes.astype(np.int64)
