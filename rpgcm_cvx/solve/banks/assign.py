"""The best assignment that can be found, with a bound on all others.

An easier item never hurts, so the n easiest are used. Then only each time's share of their total easiness
matters (the first theorem of Parsamaram, Holling and Schwabe), and those shares are weights of the study
whose items all have the mean easiness. That study's objective scores and bounds every assignment.
"""

import time
from dataclasses import replace
from typing import cast

import numpy as np

from rpgcm_cvx.objective.plans import build_space
from rpgcm_cvx.objective.problem import build_problem
from rpgcm_cvx.problem.bank import Bank, require_fit, with_easiness
from rpgcm_cvx.problem.constraints import Constraints, as_constraints
from rpgcm_cvx.problem.crowding import crowding_note
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy
from rpgcm_cvx.proof.assignment import CLOSE_ENOUGH, UNUSED, Assignment, assignment_under, masses_of
from rpgcm_cvx.proof.boxes import Box
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.proof.paths import has_paths
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.proof.transport import TransportTree
from rpgcm_cvx.solve.approximate.precision import vouched_for
from rpgcm_cvx.solve.approximate.solve import optimal_design
from rpgcm_cvx.solve.banks.bounding import Assignments, BoundedBox
from rpgcm_cvx.solve.banks.pricing import sorted_prices
from rpgcm_cvx.solve.banks.relaxation import BestShares
from rpgcm_cvx.solve.banks.search import AssignmentSearch
from rpgcm_cvx.solve.exact.design import INTERRUPTED, best_plan, exact_design
from rpgcm_cvx.solve.exact.running import TimeLimit, checked_tolerance, deferred_interrupt
from rpgcm_cvx.solve.exact.wrong_values import worst_of_plan
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

NONE_BETTER = "All assignments were compared, and none is better. That is no part of the saved proof."
#: The plan for equal items is only a start, unless the items are nearly equal. It is sought to this share
#: of their spread, or to this tolerance if that is finer, and in this share of the time.
_OF_SPREAD, _ROUGH_PLAN, _TIME_FOR_PLAN = 0.1, 2e-3, 0.5


def best_assignment(
    study: AnyStudy,
    bank: Bank,
    criterion: Criterion | str,
    constraints: Constraints | None,
    time_limit: float | None,
    tolerance: float | None,
) -> Assignment:
    """What ``assign_items`` gives, once the bank is read."""
    require_fit(study, bank)
    limit, tolerance = TimeLimit.from_now(time_limit), checked_tolerance(tolerance)
    deadline = limit.start + limit.seconds
    masses, even = masses_of(bank, study.items), with_easiness(study, bank.mean_of_easiest(study.items))
    plan, equal_items = _for_equal_items(even, criterion, constraints, masses, limit.seconds, tolerance)
    design = equal_items._design
    problem = problem_of(equal_items)
    space = build_space(problem.constraints, problem.region)
    with deferred_interrupt() as interrupted, np.errstate(all="ignore"):
        if INTERRUPTED in plan.notes:
            interrupted.set()

        def must_stop() -> bool:
            return interrupted.is_set() or time.monotonic() > deadline

        assignments = Assignments(problem.objective, space, masses, has_paths(problem, space), must_stop)
        best_shares = BestShares(problem.objective, space, masses, design._evidence).evidence
        by_sorting = sorted_prices(problem.objective, space, masses, best_shares.witness, best_shares.anchor)
        root = BoundedBox(assignments, Box.root(space), by_sorting, best_shares.weights)
        if masses[0] == masses[-1]:
            found = np.repeat(np.arange(len(plan.items)), plan.items)
            tree, bound = TransportTree(root.proof), root.bound
            notes = [note for note in plan.notes if note != crowding_note(even, plan.constraints, plan.items)]
        else:
            search = AssignmentSearch(problem, root, plan.items)
            tree, bound = search.proven(CLOSE_ENOUGH if tolerance is None else tolerance)
            found, notes = search.places, [NONE_BETTER] * search.compared
            if must_stop():
                notes.append(INTERRUPTED if interrupted.is_set() else limit.note)
    places = np.full(len(bank.names), UNUSED)
    places[bank.ranking[: len(found)]] = found
    crowding = crowding_note(even, problem.constraints, np.bincount(found, minlength=len(plan.items)))
    notes += [crowding] if crowding else []
    result = assignment_under(problem, bank, places, tree, bound, equal_items, (), tolerance)
    notes = [note for note in notes if note != NONE_BETTER or not result.certificate.optimal]
    result = cast(Assignment, vouched_for(replace(result, notes=tuple(notes)), problem))
    if interrupted.is_set():
        return result
    return replace(
        result,
        worst_case=worst_of_plan(problem, result._shares, result.items, result._reference_plans, deadline),
    )


def _for_equal_items(
    study: AnyStudy,
    criterion: Criterion | str,
    constraints: Constraints | None,
    masses: Array,
    seconds: float,
    tolerance: float | None,
) -> tuple[Plan, Design | Plan]:
    """A plan to start from, and the answer to the whole problem: that plan, or else weights.

    The plan's search also refuses constraints that no numbers of items meet. But unequal items split more
    finely than equal ones, so they may keep a floor that no plan does.
    """
    if masses[0] == masses[-1]:
        plan = exact_design(study, criterion, constraints, time_limit=seconds, tolerance=tolerance)
        return plan, plan
    rough = min(_OF_SPREAD * max(masses[0] * len(masses) - 1, 0), _ROUGH_PLAN)
    closeness = CLOSE_ENOUGH if tolerance is None else tolerance

    def plan_under(limits: Constraints) -> Plan:
        # Assignments are measured against this plan's references, so those are held to their tolerance.
        limit, problem = TimeLimit.from_now(_TIME_FOR_PLAN * seconds), build_problem(study, criterion, limits)
        return best_plan(problem, limit, rough, closeness=closeness, with_worst_case=False)

    constraints = as_constraints(constraints)
    try:
        plan = plan_under(constraints)
    except InputError as error:
        if not constraints.efficiency or error.field not in ("efficiency", "time_limit", "constraints"):
            raise
        design = optimal_design(study, criterion, constraints, solver="newton")
        # The floors' criteria must be estimable from the start, which their own plan sees to.
        criterion = constraints.efficiency[0].criterion
        return plan_under(replace(constraints, efficiency=())), design
    return plan, plan
