"""Whole-number plans: by rounding, and proven best."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rpgcm_cvx.objective.plans import build_space
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.crowding import crowding_note
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy, Scenarios
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.proof.records import Evidence
from rpgcm_cvx.proof.results import Design, Plan, WorstCase
from rpgcm_cvx.proof.tree import plan_under
from rpgcm_cvx.solve.approximate.optima import prepare
from rpgcm_cvx.solve.approximate.precision import vouched_for
from rpgcm_cvx.solve.approximate.solve import checked_solver, solve
from rpgcm_cvx.solve.approximate.worst_case import worst_case
from rpgcm_cvx.solve.exact.floors import require_floors_within_reach
from rpgcm_cvx.solve.exact.refusals import no_plan
from rpgcm_cvx.solve.exact.running import INTERRUPTED, Clock, SearchProgress, deferred_interrupt, run, started
from rpgcm_cvx.solve.exact.search import Search
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InfeasibleError, InputError, ProofError

__all__ = ["INTERRUPTED", "SearchProgress", "exact_design", "round_design"]


def exact_design(
    study: AnyStudy,
    criterion: Criterion | str = "D",
    constraints: Constraints | None = None,
    *,
    time_limit: float | None = 60,
    solver: str = "newton",
    progress: Callable[[SearchProgress], object] | None = None,
    tolerance: float | None = None,
) -> Plan:
    """The best whole number of items for each time, with a proof.

    At the time limit, or on Ctrl-C, the result is the best plan so far with its proven bound.

    Parameters
    ----------
    study, criterion, constraints
        As in ``optimal_design``. Here ``block_size``, ``min_items_if_used``, ``max_times`` and ``min_gap``
        apply too.
    time_limit
        Seconds for the whole call, or ``None`` for no limit. It holds within a second or a tenth, if there is
        a plan by then.
    solver
        For the result's ``approximate`` design. The search starts from Newton's weights whatever this is.
    progress
        Called now and then in a long search, with its ``seconds``, ``boxes``, ``efficiency_bound`` and the
        best ``items`` so far.
    tolerance
        Stop once no plan can be better by more than this share: 0.001 is 0.1 %. The certificate states it.
        The default, and the least, is 1e-9, or 1e-6 where the criterion has kinks.

    Examples
    --------
    >>> from rpgcm_cvx import Saturation, Study
    >>> plan = exact_design(Study(Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9))
    >>> plan.items.tolist(), plan.certificate.optimal
    ([55, 23, 11, 5, 7, 9, 10], True)
    """
    start, solver = time.monotonic(), checked_solver(solver)
    unlimited = time_limit is None or (isinstance(time_limit, float) and time_limit == math.inf)
    seconds = math.inf if unlimited else checks.number("time_limit", time_limit, least=0)
    if progress is not None and not callable(progress):
        raise InputError(
            "progress", f"got {checks.shown(progress)}. Give a function of one argument, or None."
        )
    tolerance = _checked_tolerance(tolerance)
    problem, references = prepare(study, criterion, constraints)
    space = build_space(problem.constraints, problem.region)
    clock = Clock(start, seconds)
    # The plan starts from Newton's weights whatever the solver, so that ties fall the same way.
    approximate = _weights_by(clock.deadline_for_weights, problem, references, "newton")
    search = started(problem, space, approximate._evidence, tolerance)
    if solver != "newton":
        approximate = _weights_by(clock.deadline_for_weights, problem, references, solver)
    with deferred_interrupt() as interrupted:
        worst = _WorstCases(problem, approximate)
        stopped = run(search, clock, progress, interrupted, worst.find)
        blocks = _usable_plan(problem, search, approximate, stopped)
        return worst.added(
            _result(problem, search, blocks, approximate, stopped, tolerance), blocks, clock.deadline
        )


def round_design(design: Design) -> Plan:
    """Efficient rounding (Pukelsheim and Rieder) of an approximate design, with its proven efficiency.

    The plan keeps to the design's constraints. Where there are fewer items than times with weight, or
    rounding would break a constraint, it is a nearby plan that can estimate what the criterion asks for.

    Examples
    --------
    >>> from rpgcm_cvx import Saturation, Study, optimal_design
    >>> study = Study(Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9)
    >>> round_design(optimal_design(study, solver="newton")).items.tolist()
    [55, 23, 11, 5, 7, 9, 10]
    """
    if not isinstance(design, Design):
        raise InputError("design", f"got {checks.shown(design)}. Give the result of optimal_design.")
    problem = problem_of(design)
    search = started(
        problem, build_space(problem.constraints, problem.region), design._evidence, improve=False
    )
    rounded = _usable_plan(problem, search, design, run(search, Clock(time.monotonic(), 0)))
    # The first box's bound is much closer than that of the weights.
    while search.frontier.boxes == 1 and not search.frontier.finished and not search.full:
        search.step()
    return _WorstCases(problem, design).added(_result(problem, search, rounded, design), rounded, math.inf)


def _checked_tolerance(tolerance: float | None) -> float | None:
    if tolerance is None:
        return None
    share = checks.number("tolerance", tolerance)
    if not 0 <= share < 1:
        raise InputError("tolerance", f"got {share:g}. Give a share from 0 to below 1: 0.001 means 0.1 %.")
    return share


class _WorstCases:
    """Those of a plan and of the ``approximate`` design, within the study's ranges."""

    def __init__(self, problem: Problem, approximate: Design) -> None:
        self._problem, self._approximate = problem, approximate
        self._found: dict[bytes, Sequence[WorstCase | None]] = {}

    def find(self, blocks: Array, deadline: float) -> bool:
        """Whether they were found by the ``deadline``, or the study has no ranges."""
        problem, study = self._problem, self._problem.study
        if blocks.tobytes() not in self._found:
            designs = np.array([blocks / blocks.sum(), self._approximate.weights])
            found = worst_case(study, designs, problem.criterion, problem.constraints, deadline)
            if found[0] is None and isinstance(study, Scenarios) and study.ranges is not None:
                return False
            self._found[blocks.tobytes()] = found
        return True

    def added(self, plan: Plan, blocks: Array, deadline: float) -> Plan:
        """The plan with both, or with a note on why they are missing."""
        if INTERRUPTED in plan.notes:
            return plan
        if not self.find(blocks, deadline):
            note = "The time limit left no room to look for the worst case within the ranges."
            return replace(plan, notes=(*plan.notes, note))
        of_plan, of_weights = self._found[blocks.tobytes()]
        return replace(plan, worst_case=of_plan, approximate=replace(plan.approximate, worst_case=of_weights))


def _weights_by(deadline: float, problem: Problem, references: tuple[Evidence, ...], solver: str) -> Design:
    """The best weights at the deadline; or later, if none are feasible by then."""
    try:
        return solve(problem, references, solver, deadline)
    except InfeasibleError:
        if time.monotonic() < deadline:
            raise
        return solve(problem, references, solver)


def _usable_plan(problem: Problem, search: Search, approximate: Design, stopped: str | None) -> Array:
    incumbent = search.incumbent
    if incumbent.plan is not None and np.isfinite(incumbent.value):
        return incumbent.plan
    if stopped != INTERRUPTED:
        require_floors_within_reach(problem, incumbent.space, approximate.weights)
    if stopped is None:
        raise no_plan(incumbent.space, feasible=incumbent.plan is not None)
    raise InputError(
        "time_limit",
        f"no plan was found that meets the constraints and can estimate what is asked. {stopped} "
        "Allow more time, add items or ease the constraints.",
    )


def _result(
    problem: Problem,
    search: Search,
    blocks: Array,
    approximate: Design,
    stopped: str | None = None,
    tolerance: float | None = None,
) -> Plan:
    items = blocks * search.incumbent.space.block_size
    notes = [stopped, crowding_note(problem.study, problem.constraints, items)]
    try:
        proof = search.frontier.proof()
        plan = plan_under(problem, items, proof, approximate, tuple(filter(None, notes)), tolerance)
    except ProofError as fault:
        raise InputError(
            "study",
            f"double precision is not enough for it: {fault} The best plan found, with no proof, was "
            f"{checks.shown(items.tolist())}. Check the size of the means and of tau, "
            "and count times from the first.",
        ) from None
    return vouched_for(plan, problem)
