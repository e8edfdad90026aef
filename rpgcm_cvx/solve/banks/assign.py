"""The best assignment that can be found, with a bound on all others.

An easier item never hurts, so the n easiest are used. Then only each time's share of their total easiness
matters (the first theorem of Parsamaram, Holling and Schwabe), and those shares are weights of the study
whose items all have the mean easiness. That study's objective scores and bounds every assignment.
"""

import math
import time
from dataclasses import replace
from typing import cast

import numpy as np

from rpgcm_cvx.objective.plans import build_space
from rpgcm_cvx.objective.problem import Problem, build_problem
from rpgcm_cvx.objective.sampling import spread_evenly
from rpgcm_cvx.problem.bank import Bank, require_fit, with_easiness
from rpgcm_cvx.problem.constraints import Constraints, as_constraints
from rpgcm_cvx.problem.crowding import crowding_note
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy
from rpgcm_cvx.proof.assignment import CLOSE_ENOUGH, UNUSED, Assignment, assignment_under, masses_of
from rpgcm_cvx.proof.boxes import Box
from rpgcm_cvx.proof.certificate import TOLERANCE, problem_of
from rpgcm_cvx.proof.paths import has_paths
from rpgcm_cvx.proof.references import parts_of
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.proof.transport import TransportTree, can_keep_whole
from rpgcm_cvx.solve.approximate.precision import vouched_for
from rpgcm_cvx.solve.approximate.solve import optimal_design
from rpgcm_cvx.solve.banks.bounding import Assignments, BoundedBox
from rpgcm_cvx.solve.banks.enumeration import best_of_all, can_list_all
from rpgcm_cvx.solve.banks.exchange import Exchanges, largest_first
from rpgcm_cvx.solve.banks.merits import Closeness, Penalised
from rpgcm_cvx.solve.banks.pricing import sorted_prices
from rpgcm_cvx.solve.banks.relaxation import Relaxation
from rpgcm_cvx.solve.banks.tree import grown
from rpgcm_cvx.solve.exact.design import INTERRUPTED, best_plan, exact_design
from rpgcm_cvx.solve.exact.rounding import efficient_roundings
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
#: Nor is another linear program, this close. Beyond so many times one takes seconds, and sorting has to do.
_CLOSE_BOUND, _MOST_TIMES = 1e-6, 400
#: Steps of the exchanges from the visits that a box of the tree suggests.
_STEPS_IN_TREE = 6
#: The tree aims at this share of the tolerance, which leaves room for the checker's round-off.
_OF_TOLERANCE = 0.999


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
        best_shares = Relaxation(problem.objective, space, masses, design._evidence).evidence
        by_sorting = sorted_prices(problem.objective, space, masses, best_shares.witness, best_shares.anchor)
        root = BoundedBox(assignments, Box.root(space), by_sorting, best_shares.weights)
        if masses[0] == masses[-1]:
            found, tree, bound = (
                np.repeat(np.arange(len(plan.items)), plan.items),
                TransportTree(root.proof),
                root.bound,
            )
            notes = [note for note in plan.notes if note != crowding_note(even, plan.constraints, plan.items)]
        else:
            search = _Search(problem, root, plan.items)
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


class _Search:
    """The best assignment so far: the ``places`` of the items from the easiest on, and its ``value``.

    The exchanges are few, so a tolerance does not end them early: it would cost efficiency and save little.
    """

    def __init__(self, problem: Problem, root: BoundedBox, counts: Array) -> None:
        """Search from the numbers of items in a good plan. The ``root`` is tightened on the way."""
        objective, space, masses, _, must_stop = root.of
        self._problem, self._root, self._merit, target = (
            problem,
            root,
            Penalised(objective, root.bound),
            root.expected,
        )
        self._exchanges = exchanges = Exchanges(space, masses, _STEPS_TO_TARGET, must_stop)
        merit, few = self._merit, can_list_all(space, len(masses))
        starts = [largest_first(masses, counts, shares) for shares in (counts / counts.sum(), target)]
        starts.append(exchanges.descend(starts[1], Closeness(target, masses[-1]), -1e-14)[0])
        start = starts[merit(np.array([exchanges.shares(each) for each in starts])).argmax()]
        exchanges.steps_left = _STEPS_BEFORE_LISTING if few else _STEPS
        places, value = exchanges.descend(start, merit, merit.bound - TOLERANCE / 2)
        # Sorting solves the relaxation, unless limits on several times or a skipped time come into it.
        skips_times = space.counts_visits or np.count_nonzero(target) > len(np.unique(places))
        self._has_programs = len(counts) <= _MOST_TIMES and (skips_times or len(space.region.rows) > 1)
        if self._has_programs and np.isfinite(objective(exchanges.shares(places))):
            root.meet(places)
            root.tighten(value + _CLOSE_BOUND, roughly=space.counts_visits)
        merit.bound, self.compared = root.bound, False
        if few:
            found = best_of_all(space, masses, merit, root.proof.witness, (places, value), must_stop)
            (places, value, self.compared), exchanges.steps_left = found, _STEPS
        if not self.compared:
            places, value = exchanges.iterate(places, merit, merit.bound - _CLOSE)
        if not np.isfinite(objective(shares := exchanges.shares(places))):
            raise _floor_missed(problem, shares, self.compared)
        self.places, self.value, self._tried = places, value, {tuple(np.unique(places))}

    def proven(self, tolerance: float) -> tuple[TransportTree, float]:
        """The proof, which is refined down to the ``tolerance`` if it can be, and its bound."""
        root, problem, shares = self._root, self._problem, self._exchanges.shares(self.places)
        margin = -math.log1p(-tolerance) - problem.reference_gap - problem.overstatement(shares)
        margin, whole = max(margin * _OF_TOLERANCE, TOLERANCE / 2), root.part(root.box)
        if can_keep_whole(problem.objective, len(self.places)) and root.bound > self.value + TOLERANCE / 2:
            whole.keep_whole(self.places, self.value + TOLERANCE / 2)
        if whole.bound > self.value + margin and len(shares) <= _MOST_TIMES:
            tree, bound = grown(root, (self.places, self.value), margin, self._rounded)
            if bound < whole.bound:
                return tree, bound
        return TransportTree(whole.proof), whole.bound

    def _rounded(self, use: Array, blocks: Array) -> tuple[Array, float]:
        """Try the likeliest visits, if they are new."""
        (objective, space, masses, *_), exchanges = self._root.of, self._exchanges
        chosen = np.where(spread_evenly(use, 0.5) > 0, blocks / np.maximum(use, 1e-9), 0)
        plans = efficient_roundings(space, chosen / max(chosen.sum(), 1e-9))
        for plan in plans[space.holds(plans)][: not self.compared]:
            if (visits := tuple(np.flatnonzero(plan))) not in self._tried:
                self._tried.add(visits)
                exchanges.steps_left = _STEPS_IN_TREE
                start = largest_first(masses, plan * space.block_size, plan / space.total)
                places, value = exchanges.descend(start, self._merit, self._merit.bound)
                if value > self.value and np.isfinite(objective(exchanges.shares(places))):
                    exchanges.steps_left = _STEPS_TO_TARGET
                    self.places, self.value = exchanges.iterate(places, self._merit, self._merit.bound)
        return self.places, self.value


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
