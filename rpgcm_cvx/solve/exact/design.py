"""Whole-number plans: by rounding, and proven best."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rpgcm_cvx.model.study import require_visits
from rpgcm_cvx.objective.plans import limits_whole_numbers
from rpgcm_cvx.objective.problem import Problem, build_problem
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.crowding import crowding_note
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy, Scenarios, central_study
from rpgcm_cvx.proof.certificate import own_evidence
from rpgcm_cvx.proof.records import Evidence
from rpgcm_cvx.proof.results import Design, Plan, WorstCase
from rpgcm_cvx.proof.tree import plan_under
from rpgcm_cvx.solve.approximate.optima import references_for
from rpgcm_cvx.solve.approximate.precision import vouched_for
from rpgcm_cvx.solve.approximate.solve import checked_solver, solve
from rpgcm_cvx.solve.approximate.worst_case import worst_case
from rpgcm_cvx.solve.exact.floors import require_floors_within_reach
from rpgcm_cvx.solve.exact.measured import MeasuredSearch, SearchEnd
from rpgcm_cvx.solve.exact.references import require_plan
from rpgcm_cvx.solve.exact.running import (
    INTERRUPTED,
    SearchProgress,
    TimeLimit,
    checked_tolerance,
    deferred_interrupt,
    run,
    started,
)
from rpgcm_cvx.solve.exact.wrong_values import worst_of_plan
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InfeasibleError, InputError, ProofError

__all__ = ["INTERRUPTED", "SearchProgress", "exact_design", "round_design"]

#: Rounding has no time limit of its own, but under limits on whole numbers it needs reference plans.
_SECONDS_FOR_REFERENCES = 60
_NO_WEIGHTS = (
    "No weights keep the floors against the best weights, so these are measured against the best plans."
)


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
        apply too. Where one of them is set, every efficiency is against the best plan within the same limits,
        and the certificate covers those plans as well.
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

    Returns
    -------
    Plan
        Its ``items``, ``value`` and ``certificate``, and the ``approximate`` design.

    Raises
    ------
    InfeasibleError
        If no plan meets the constraints.
    IdentifiabilityError
        If none can estimate what the criterion asks for.
    InputError
        If an argument is invalid, or the study has periods and so no plan to choose.

    Examples
    --------
    >>> from rpgcm_cvx import Saturation, Study
    >>> plan = exact_design(Study(Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9))
    >>> plan.items.tolist(), plan.certificate.optimal
    ([55, 23, 11, 5, 7, 9, 10], True)
    """
    limit, solver = TimeLimit.from_now(time_limit), checked_solver(solver)
    if progress is not None and not callable(progress):
        raise InputError(
            "progress", f"got {checks.shown(progress)}. Give a function of one argument, or None."
        )
    require_visits(central_study(study))
    plain = build_problem(study, criterion, constraints)
    return best_plan(plain, limit, checked_tolerance(tolerance), solver, progress)


def best_plan(
    plain: Problem,
    limit: TimeLimit,
    tolerance: float | None,
    solver: str = "newton",
    progress: Callable[[SearchProgress], object] | None = None,
    *,
    judged: Sequence[Array] = (),
    closeness: float | None = None,
    with_worst_case: bool = True,
) -> Plan:
    """What ``exact_design`` gives for a problem that is not yet measured. ``MeasuredSearch`` has the rest."""
    optima = references_for(plain)
    measured = MeasuredSearch(plain, optima, limit, tolerance, progress, judged)
    weighed, by = measured.problem, limit.deadline_for_weights
    start: Design | None
    approximate: Design | None
    try:
        # The plan starts from Newton's weights whatever the solver, so that ties fall the same way.
        start = _weights_by(by, weighed, optima, "newton")
        approximate = start if solver == "newton" else _weights_by(by, weighed, optima, solver)
    except InfeasibleError:
        # Plans are measured against plans, which makes floors easier to keep.
        if not (plain.constraints.efficiency and limits_whole_numbers(plain.constraints)):
            raise
        start = approximate = None
    with deferred_interrupt() as measured.interrupted:
        measured.find_references(closeness)
        worst = _WorstCases(measured, approximate, with_worst_case)
        evidence = (
            start._evidence
            if start
            else own_evidence(weighed.objective, optima[0].weights, optima[0].witness.multipliers)
        )
        found = measured.best(evidence, worst.find)
        if approximate is None:
            approximate = _weights_against_plans(measured, optima, solver)
        plan = _result(measured, found, approximate, tolerance)
        return worst.added(plan, found.plan, limit.deadline)


def round_design(design: Design) -> Plan:
    """Efficient rounding (Pukelsheim and Rieder) of an approximate design, with its proven efficiency.

    The plan keeps to the design's constraints. Where there are fewer items than times with weight, or
    rounding would break a constraint, it is a nearby plan that can estimate what the criterion asks for.

    Parameters
    ----------
    design
        The result of ``optimal_design`` or ``as_design``.

    Returns
    -------
    Plan
        The rounded plan. Its certificate compares it with the best plan.

    Raises
    ------
    InfeasibleError
        If no plan meets the constraints.

    Examples
    --------
    >>> from rpgcm_cvx import Saturation, Study, optimal_design
    >>> study = Study(Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9)
    >>> round_design(optimal_design(study, solver="newton")).items.tolist()
    [55, 23, 11, 5, 7, 9, 10]
    """
    if not isinstance(design, Design):
        raise InputError("design", f"got {checks.shown(design)}. Give the result of optimal_design.")
    plain = build_problem(design.study, design.criterion, design.constraints, design._basis)
    optima = design._references or references_for(plain)
    measured = MeasuredSearch(plain, optima, TimeLimit.from_now(_SECONDS_FOR_REFERENCES))
    measured.find_references()
    search = started(measured.problem, measured.space, design._evidence, improve=False)
    stopped = run(search, TimeLimit.from_now(0))
    if not np.isfinite(search.incumbent.value):
        require_floors_within_reach(measured.problem, measured.space, design.weights)
    rounded = require_plan(search, stopped)
    # The first box's bound is much closer than that of the weights.
    while search.frontier.boxes == 1 and not search.frontier.finished and not search.full:
        search.step()
    measured.prove(rounded)
    if design._reference_plans:
        design = _weights_against_plans(measured, optima, "newton")
    return _WorstCases(measured, design).added(
        _result(measured, SearchEnd(rounded, search.frontier.proof(), None), design), rounded, math.inf
    )


class _WorstCases:
    """Those of a plan and of the ``approximate`` design, within the study's ranges."""

    def __init__(self, measured: MeasuredSearch, approximate: Design | None, wanted: bool = True) -> None:
        self._measured, study = measured, measured.problem.study
        self._weights = [] if approximate is None else [approximate.weights]
        self._study = study if wanted and isinstance(study, Scenarios) and study.ranges is not None else None
        self._found: dict[bytes, Sequence[WorstCase | None]] = {}
        self._of_weights: Sequence[WorstCase | None] = []

    def find(self, blocks: Array, deadline: float) -> bool:
        """Whether they were found by the ``deadline``, or the study has no ranges."""
        if self._study is None or blocks.tobytes() in self._found:
            return True
        measured, shares = self._measured, blocks / blocks.sum()
        asked = measured.problem.criterion, measured.problem.constraints
        if limits_whole_numbers(asked[1]):
            items = blocks * measured.space.block_size
            found = [
                worst_of_plan(
                    measured.problem, shares, items, measured.reference_plans, deadline, measured.tolerance
                )
            ]
            if self._weights and not any(self._of_weights):
                self._of_weights = worst_case(
                    self._study, np.array(self._weights), *asked, deadline, measured.optima
                )
            found += self._of_weights
        else:
            found = [
                *worst_case(
                    self._study, np.array([shares, *self._weights]), *asked, deadline, measured.optima
                )
            ]
        if found[0] is not None:
            self._found[blocks.tobytes()] = found
        return found[0] is not None

    def added(self, plan: Plan, blocks: Array, deadline: float) -> Plan:
        """The plan with both, or with a note on why they are missing."""
        if self._study is None or INTERRUPTED in plan.notes:
            return plan
        if not self.find(blocks, deadline):
            note = "The time limit left no room to look for the worst case within the ranges."
            return replace(plan, notes=(*plan.notes, note))
        of_plan, of_weights, *_ = *self._found[blocks.tobytes()], None
        return replace(plan, worst_case=of_plan, approximate=replace(plan.approximate, worst_case=of_weights))


def _weights_by(deadline: float, problem: Problem, references: tuple[Evidence, ...], solver: str) -> Design:
    """The best weights at the deadline; or later, if none are feasible by then."""
    try:
        return solve(problem, references, solver, deadline)
    except InfeasibleError:
        if time.monotonic() < deadline:
            raise
        return solve(problem, references, solver)


def _weights_against_plans(measured: MeasuredSearch, optima: tuple[Evidence, ...], solver: str) -> Design:
    design = solve(measured.problem, optima, solver)
    notes = (*design.notes, _NO_WEIGHTS)
    return replace(design, notes=notes, _references=(), _reference_plans=measured.reference_plans)


def _result(
    measured: MeasuredSearch, found: SearchEnd, approximate: Design, tolerance: float | None = None
) -> Plan:
    problem, items = measured.problem, found.plan * measured.space.block_size
    notes = tuple(filter(None, [found.stopped, crowding_note(problem.study, problem.constraints, items)]))
    try:
        plan = plan_under(
            problem, items, found.proof, approximate, notes, tolerance, measured.reference_plans
        )
    except ProofError as fault:
        raise InputError(
            "study",
            f"double precision is not enough for it: {fault} The best plan found, with no proof, was "
            f"{checks.shown(items.tolist())}. Check the size of the means and of tau, "
            "and count times from the first.",
        ) from None
    return vouched_for(plan, problem)
