"""Checking a plan's proof: that its boxes cover every feasible plan, and that each bound holds."""

from collections import defaultdict
from collections.abc import Iterator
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
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.proof.tree_records import Leaf, Narrowing, Proof, Split

_BATCH_NUMBERS = 300_000
#: On the scale of efficiency: what another machine's round-off may do to a stored bound.
_AGREEMENT = 1e-10
_MOST_RUNS = 1_000

Record = Split | Narrowing | Leaf
#: By box: its bound, and the log of the round-off that large multipliers bring into exp(bound).
Bounds = dict[int, tuple[float, float]]


def plan_from(
    problem: Problem,
    items: Array,
    proof: Proof,
    approximate: Design,
    notes: tuple[str, ...],
    *,
    fresh: bool = False,
) -> Plan:
    """The result for a plan and its proof, all recomputed. Raises ``ProofError`` where they do not hold.

    A ``fresh`` proof has its bounds filled in; any other must state the right ones.
    """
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
    bounds = _bounds(objective, space, proof)
    if fresh:
        proof = Proof(
            proof.splits,
            tuple(step._replace(bound=bounds[step.box][0]) for step in proof.narrowings),
            tuple(leaf._replace(bound=bounds[leaf.box][0]) for leaf in proof.leaves),
        )
    else:
        _compare(proof, bounds, score.log_phi)
    if not objective.smooth:
        score = score._replace(tolerance=TOLERANCE_AT_KINKS)
    witness = own_evidence(objective, weights, approximate._evidence.witness.multipliers).witness
    return Plan(
        study=problem.study,
        criterion=problem.criterion,
        constraints=problem.constraints,
        items=items.astype(np.int64),
        value=objective.value(score.log_phi)[0],
        certificate=certificate_for(problem, weights, score, witness, max(bounds.values())[0]),
        inestimable=left_inestimable(problem, weights, score),
        approximate=approximate,
        notes=notes,
        _proof=proof,
    )


def _compare(proof: Proof, bounds: Bounds, log_phi: float) -> None:
    records: list[Narrowing | Leaf] = [*proof.narrowings, *proof.leaves]
    logs = np.array([(record.bound, *bounds[record.box]) for record in records])
    stated, found, noise = np.exp(np.minimum(logs - log_phi, 100)).T
    wrong = np.flatnonzero(
        ~(np.abs(stated - found) <= _AGREEMENT * np.maximum(found, 1) + np.nan_to_num(noise))
    )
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
                found, noise = corner_bound(objective, space, boxes), np.full(len(records), -np.inf)
            else:
                above = Lagrangian(objective, space, boxes, Witness.stack([x.witness for x in records]))
                found = above.bound if whole else above.bound_outside(stack_boxes(space, inners))
                noise = above.log_noise
            for record, bound, log_noise in zip(records, found.tolist(), noise.tolist(), strict=True):
                bounds[record.box] = bound, log_noise
    return bounds


def _walk(
    objective: Objective, space: PlanSpace, proof: Proof
) -> Iterator[tuple[Narrowing | Leaf, Box, Box | None]]:
    """Rebuild every box from the root, so that none is taken on trust."""
    records: list[Record] = [*proof.splits, *proof.narrowings, *proof.leaves]
    waiting = {record.box: record for record in records}
    if len(waiting) < len(records):
        raise ProofError("the proof deals with one box twice.")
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
            _require_shape(objective, record, shared_rows(space) + len(box.runs))
        inner = None
        if isinstance(record, Narrowing):
            inner = box.narrowed(_checked_changes(record, times, space.total))
            pending.append((record.child, inner))
        yield record, box, inner
    if waiting:
        raise ProofError(f"box {next(iter(waiting))} is no part of the proof's tree.")


def _require_shape(objective: Objective, record: Narrowing | Leaf, rows: int) -> None:
    scenarios, width, size = objective.matrix.shape
    witness = record.witness
    if (
        witness is None
        or witness.factor.shape != (scenarios, size, width)
        or witness.contact.shape != (*objective.model.pattern_shares.shape, width)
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
