"""The assignment in a result file. Its value and bound are as stated, for the checker to judge."""

from dataclasses import replace

import numpy as np

from rpgcm_cvx.files.result.format import SavedAssignment, SavedWithBank
from rpgcm_cvx.files.result.packing import unpack, unpack_witness
from rpgcm_cvx.files.result.reading import as_stated
from rpgcm_cvx.objective.plans import build_space
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.problem.bank import Bank
from rpgcm_cvx.problem.scenarios import scenarios_of
from rpgcm_cvx.proof.assignment import UNUSED, Assignment, assignment_under
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.proof.transport import Transport, can_keep_whole
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError, ProofError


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
    own = None if claims.item_prices is None else unpack(claims.item_prices)
    transport = Transport(
        unpack_witness(claims.witness, problem.objective), unpack(claims.anchor), unpack(claims.prices), own
    )
    if own is not None and not (
        len(own) == problem.region.items and can_keep_whole(problem.objective, len(own))
    ):
        raise ProofError("The assignment's prices of items do not fit this problem.")
    rows = len(problem.region.rows) + (space.max_times is not None)
    if {len(transport.anchor), len(transport.prices)} != {len(space.skip)} or (
        len(transport.witness.multipliers) != rows
    ):
        raise ProofError("The assignment's proof does not fit this problem and its constraints.")
    tolerance = claims.tolerance if claims.tolerance < 1 else None
    found = assignment_under(problem, bank, places, transport, equal_items, tuple(claims.notes), tolerance)
    # A plan in the file is checked, whether or not the bound needs it.
    plan = equal_items if isinstance(equal_items, Plan) else None
    return as_stated(replace(found, _plan=plan), claims, problem)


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
