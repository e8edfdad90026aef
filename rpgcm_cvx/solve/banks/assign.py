"""The best assignment that can be found, with a bound on all others.

An easier item never hurts, so the n easiest are used. Then only each time's share of their total easiness
matters (the first theorem of Parsamaram, Holling and Schwabe), and those shares are weights of the study
whose items all have the mean easiness. That study's objective scores and bounds every assignment.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from rpgcm_cvx.objective.plans import PlanSpace, build_space
from rpgcm_cvx.objective.problem import Problem, build_problem
from rpgcm_cvx.problem.bank import Bank, require_fit, with_easiness
from rpgcm_cvx.problem.constraints import Constraints, as_constraints
from rpgcm_cvx.problem.crowding import crowding_note
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy
from rpgcm_cvx.proof.assignment import UNUSED, Assignment, assignment_under, masses_of
from rpgcm_cvx.proof.certificate import TOLERANCE, problem_of
from rpgcm_cvx.proof.references import parts_of
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.solve.approximate.precision import vouched_for
from rpgcm_cvx.solve.approximate.solve import optimal_design
from rpgcm_cvx.solve.banks.bounding import Bounding
from rpgcm_cvx.solve.banks.enumeration import best_of_all, can_list_all
from rpgcm_cvx.solve.banks.exchange import Exchanges, largest_first
from rpgcm_cvx.solve.banks.merits import Closeness, Penalised
from rpgcm_cvx.solve.exact.design import INTERRUPTED, best_plan, exact_design
from rpgcm_cvx.solve.exact.running import TimeLimit, checked_tolerance, deferred_interrupt
from rpgcm_cvx.solve.exact.wrong_values import worst_of_plan
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InfeasibleError, InputError

NONE_BETTER = "All assignments were compared, and none is better. That is no part of the saved proof."
#: The plan for equal items is only a start, unless the items are nearly equal. It is sought to this share
#: of their spread, or to this tolerance if that is finer, and in this share of the time.
_OF_SPREAD, _ROUGH_PLAN, _TIME_FOR_PLAN = 0.1, 2e-3, 0.5
#: Steps of the exchanges: towards the best shares, and then on the objective.
_STEPS_TO_TARGET, _STEPS, _STEPS_BEFORE_LISTING = 60, 200, 20
#: This close to the bound, leaving a local optimum is not worth the time.
_CLOSE = 3e-7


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
    (start, seconds), tolerance = TimeLimit.from_now(time_limit), checked_tolerance(tolerance)
    deadline = start + seconds
    masses, even = masses_of(bank, study.items), with_easiness(study, bank.mean_of_easiest(study.items))
    plan, equal_items = _for_equal_items(even, criterion, constraints, masses, seconds, tolerance)
    design = equal_items._design
    problem = problem_of(equal_items)
    space = build_space(problem.constraints, problem.region)
    with deferred_interrupt() as interrupted, np.errstate(all="ignore"):
        if INTERRUPTED in plan.notes:
            interrupted.set()

        def must_stop() -> bool:
            return interrupted.is_set() or time.monotonic() > deadline

        bounding = Bounding(problem.objective, space, masses, design._evidence)
        if masses[0] == masses[-1]:
            found = np.repeat(np.arange(len(plan.items)), plan.items)
            notes = [note for note in plan.notes if note != crowding_note(even, plan.constraints, plan.items)]
        else:
            found, notes = _searched(problem, space, masses, plan.items, bounding, must_stop)
            if must_stop():
                stopped = f"The search stopped at its time limit of {seconds:g} s."
                notes.append(INTERRUPTED if interrupted.is_set() else stopped)
    places = np.full(len(bank.names), UNUSED)
    places[bank.ranking[: len(found)]] = found
    crowding = crowding_note(even, problem.constraints, np.bincount(found, minlength=len(plan.items)))
    notes += [crowding] if crowding else []
    result = assignment_under(problem, bank, places, bounding.proof, equal_items, (), tolerance)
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

    def plan_under(limits: Constraints) -> Plan:
        # Assignments are measured against this plan's references, so those are held to their tolerance.
        limit, problem = TimeLimit.from_now(_TIME_FOR_PLAN * seconds), build_problem(study, criterion, limits)
        return best_plan(problem, limit, rough, closeness=tolerance or 0, with_worst_case=False)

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


def _searched(
    problem: Problem,
    space: PlanSpace,
    masses: Array,
    counts: Array,
    bounding: Bounding,
    must_stop: Callable[[], bool],
) -> tuple[Array, list[str]]:
    """The time of each item from the easiest on, and notes. The ``bounding`` is tightened on the way.

    The steps are few, so a tolerance does not end them early: it would cost efficiency and save little.
    """
    objective, merit = problem.objective, Penalised(problem.objective, bounding.bound)
    exchanges = Exchanges(space, masses, _STEPS_TO_TARGET, must_stop)
    starts = [largest_first(masses, counts, target) for target in (counts / counts.sum(), bounding.target)]
    starts.append(exchanges.descend(starts[1], Closeness(bounding.target, masses[-1]), -1e-14)[0])
    start = starts[merit(np.array([exchanges.shares(each) for each in starts])).argmax()]
    few = can_list_all(space, len(masses))
    exchanges.steps_left = _STEPS_BEFORE_LISTING if few else _STEPS
    places, value = exchanges.descend(start, merit, merit.bound - TOLERANCE / 2)
    if np.isfinite(objective(exchanges.shares(places))):
        bounding.tighten(exchanges.shares(places), value, must_stop)
    merit.bound, compared = bounding.bound, False
    if few:
        witness = bounding.proof.witness
        places, value, compared = best_of_all(space, masses, merit, witness, (places, value), must_stop)
        exchanges.steps_left = _STEPS
    if not compared:
        places, value = exchanges.iterate(places, merit, merit.bound - _CLOSE)
    if not np.isfinite(objective(shares := exchanges.shares(places))):
        raise _floor_missed(problem, shares, compared)
    bounding.keep_whole(places, value, must_stop)
    return places, [NONE_BETTER] * compared


def _floor_missed(problem: Problem, shares: Array, compared: bool) -> InfeasibleError:
    floors = [part for part in parts_of(problem, shares) if part.at_least is not None]
    number, floor = min(enumerate(floors, 1), key=lambda pair: pair[1].efficiency / (pair[1].at_least or 1))
    # Rounded down, so that the floor which the message names can be kept.
    reached = math.floor(1e4 * floor.efficiency) / 1e4
    return InfeasibleError(
        "efficiency",
        f"floor {number} ({floor.criterion.label}) is {100 * (floor.at_least or 0):.6g} %, but the nearest "
        f"assignment{' found' * (not compared)} reaches {100 * reached:.6g} %, against the best weights. "
        f"Lower it to {reached:g}, add items or ease the limits on whole numbers.",
    )
