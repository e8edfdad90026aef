"""The assignment in a result file. Its value and bound are as stated, for the checker to judge."""

import math
from dataclasses import replace

import numpy as np

from rpgcm_cvx.files.result.format import SavedAssignment, SavedWithBank
from rpgcm_cvx.files.result.packing import unpack, unpack_witness
from rpgcm_cvx.files.result.reading import as_stated, read_splits
from rpgcm_cvx.objective.plans import build_space
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.problem.bank import Bank
from rpgcm_cvx.problem.scenarios import scenarios_of
from rpgcm_cvx.proof.assignment import UNUSED, Assignment, assignment_under
from rpgcm_cvx.proof.boxes import shared_rows
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.proof.transport import Transport, TransportTree, can_keep_whole
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError, ProofError

_MISFIT = "The assignment's proof does not fit this problem and its constraints."


def read_assignment(saved: SavedWithBank, problem: Problem, equal_items: Design | Plan) -> Assignment:
    """The assignment, given the file's result for equally easy items."""
    claims = saved.assignment
    if any(np.ndim(study.easiness) for study in scenarios_of(problem.study)):
        raise ProofError("The study has an easiness for each time beside its bank.")
    try:
        bank = Bank.of(saved.bank)
        space = build_space(problem.constraints, problem.region)
    except InputError as error:
        raise ProofError(f"The problem has no solution ({error})") from None
    places = _places(claims, bank, problem)
    root = _transport(problem, claims.witness, claims.anchor, claims.prices, claims.item_prices)
    if len(root.witness.multipliers) != shared_rows(space):
        raise ProofError(_MISFIT)
    leaves = tuple((row[0], _transport(problem, *row[1:])) for row in claims.leaves or ())
    tree = TransportTree(root, read_splits(claims.splits or ()), leaves)
    tolerance = claims.tolerance if claims.tolerance < 1 else None
    found = assignment_under(
        problem, bank, places, tree, math.inf, equal_items, tuple(claims.notes), tolerance
    )
    # A plan in the file is checked, whether or not the bound needs it.
    plan = equal_items if isinstance(equal_items, Plan) else None
    return as_stated(replace(found, _plan=plan), claims, problem)


def _transport(
    problem: Problem, witness: str, anchor: str, prices: str, item_prices: str | None
) -> Transport:
    own = None if item_prices is None else unpack(item_prices)
    if own is not None and not (
        len(own) == problem.region.items and can_keep_whole(problem.objective, len(own))
    ):
        raise ProofError("The assignment's prices of items do not fit this problem.")
    proof = Transport(unpack_witness(witness, problem.objective), unpack(anchor), unpack(prices), own)
    if not len(proof.anchor) == len(proof.prices) == len(problem.region.times):
        raise ProofError(_MISFIT)
    return proof


def _places(claims: SavedAssignment, bank: Bank, problem: Problem) -> Array:
    counts, times = [len(names) for names in claims.by_time], len(problem.region.times)
    if counts != claims.items or len(counts) != times or sum(counts) != problem.region.items:
        raise ProofError("The assignment's names do not fit its numbers of items, or those not the study.")
    numbers, places = {name: index for index, name in enumerate(bank.names)}, np.full(len(bank.names), UNUSED)
    for time, names in enumerate(claims.by_time):
        for name in names:
            if name not in numbers or places[numbers[name]] != UNUSED:
                fault = "is given twice" if name in numbers else "is not in the bank"
                raise ProofError(f"The item {checks.shown(name)} {fault}.")
            places[numbers[name]] = time
    return places
