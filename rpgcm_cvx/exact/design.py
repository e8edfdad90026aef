"""Whole-number plans: by rounding, and proven best."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpgcm_cvx import checks
from rpgcm_cvx.approximate.optima import prepare
from rpgcm_cvx.approximate.sensitivity import worst_case
from rpgcm_cvx.approximate.solve import checked_solver, solve
from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import InputError, ProofError
from rpgcm_cvx.exact.feasibility import nearest_plan
from rpgcm_cvx.exact.incumbent import Incumbent
from rpgcm_cvx.exact.refusals import conflict, no_plan, require_enough_visits
from rpgcm_cvx.exact.repair import repaired
from rpgcm_cvx.exact.rounding import efficient_roundings
from rpgcm_cvx.exact.search import Search
from rpgcm_cvx.objective.plans import build_space
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.objective.sampling import spread_evenly
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.crowding import crowding_note
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.proof.tree import plan_under

INTERRUPTED = "The search was interrupted."
#: However short the limit, there must be some plan to return.
_SECONDS_FOR_A_FIRST_PLAN = 10.0
_SECONDS_BETWEEN_REPORTS = 0.2
_ROUND_TOLERANCES = (0.0001, 0.0005, 0.001, 0.005, 0.01, 0.05, 0.1)


class SearchProgress(NamedTuple):
    """Where a search stands."""

    seconds: float
    boxes: int
    efficiency_bound: float  #: of the best plan so far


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
        Seconds for the whole call, or ``None`` for no limit.
    solver
        For the result's ``approximate`` design. The search starts from Newton's weights whatever this is.
    progress
        Called now and then in a long search, with its ``seconds``, ``boxes`` and ``efficiency_bound``.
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
    incumbent = _empty_incumbent(problem)
    # The plan starts from Newton's weights whatever the solver, so that ties fall the same way.
    approximate = solve(problem, references, "newton")
    search = _started(problem, incumbent, approximate, tolerance)
    if solver != "newton":
        approximate = solve(problem, references, solver)
    with _deferred_interrupt() as interrupted:
        stopped = _run(search, start, seconds, progress, interrupted)
        return _result(problem, search, _usable_plan(search, stopped), approximate, stopped)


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
    incumbent = _empty_incumbent(problem)
    search = _started(problem, incumbent, design)
    stopped = _run(search, time.monotonic(), 0, None, threading.Event())
    rounded = _usable_plan(search, stopped)
    while search.at_root and not search.finished and not search.full:
        search.step()
    return _result(problem, search, rounded, design, None)


def _checked_tolerance(tolerance: float | None) -> float | None:
    if tolerance is None:
        return None
    share = checks.number("tolerance", tolerance)
    if not 0 <= share < 1:
        raise InputError("tolerance", f"got {share:g}. Give a share from 0 to below 1: 0.001 means 0.1 %.")
    return share


def _empty_incumbent(problem: Problem) -> Incumbent:
    return Incumbent(problem.objective, build_space(problem.constraints, problem.region))


def _started(
    problem: Problem, incumbent: Incumbent, approximate: Design, tolerance: float | None = None
) -> Search:
    """A search with a first plan from rounding."""
    space, weights = incumbent.space, approximate.weights
    rounded = efficient_roundings(space, weights)
    incumbent.offer(rounded)
    if incumbent.plan is None:
        # Rounding the running total keeps smooth linear constraints nearly as they were.
        along = spread_evenly(weights * space.total, 0.5).astype(np.int64)
        incumbent.offer(np.array([repaired(space, plan) for plan in (*rounded[:2], along)]))
    if incumbent.plan is None:
        nearest, impossible = nearest_plan(
            space, rounded[0] if len(rounded) else along, _SECONDS_FOR_A_FIRST_PLAN
        )
        if impossible:
            raise conflict(problem)
        if nearest is not None:
            incumbent.offer(nearest[None])
    if not np.isfinite(incumbent.value):
        require_enough_visits(problem, space)
        incumbent.exchange(time.monotonic() + _SECONDS_FOR_A_FIRST_PLAN)
    return Search(problem, incumbent, approximate._evidence, tolerance)


def _run(
    search: Search,
    start: float,
    seconds: float,
    progress: Callable[[SearchProgress], object] | None,
    interrupted: threading.Event,
) -> str | None:
    """Search until the best plan is proven. Returns why it stopped, if it was before that."""
    incumbent, reported, exchanged = search.incumbent, start, -np.inf

    def must_stop() -> bool:
        allowed = seconds if np.isfinite(incumbent.value) else max(seconds, _SECONDS_FOR_A_FIRST_PLAN)
        return interrupted.is_set() or time.monotonic() - start >= allowed

    while not search.finished:
        now = time.monotonic()
        if progress is not None and now - reported > _SECONDS_BETWEEN_REPORTS:
            reported = now
            try:
                progress(SearchProgress(now - start, search.boxes, math.exp(incumbent.value - search.bound)))
            except KeyboardInterrupt:
                interrupted.set()
        if must_stop():
            return (
                INTERRUPTED
                if interrupted.is_set()
                else _stopped(search, f"at its time limit of {seconds:g} s")
            )
        if search.full:
            return _stopped(search, "because it would grow too large for the memory or for a result file")
        search.step(must_stop)
        if incumbent.value > exchanged and not search.at_root and not search.finished:
            incumbent.exchange(start + seconds)
            exchanged = incumbent.value
    return None


def _stopped(search: Search, why: str) -> str:
    """A note that names a tolerance which this search has reached."""
    gap = -math.expm1(search.incumbent.value - search.bound) if np.isfinite(search.incumbent.value) else 1
    enough = next((share for share in _ROUND_TOLERANCES if share > gap), None)
    advice = (
        " A tolerance lets it stop sooner."
        if enough is None
        else f" With tolerance = {enough:g} it would have finished."
    )
    return f"The search stopped {why}.{advice if gap < 1 else ''}"


@contextlib.contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Let the first Ctrl-C wait until there is a result with a whole proof. A second one is not held."""
    interrupted = threading.Event()
    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler

    def note(*_: object) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt
        interrupted.set()

    if ours:
        signal.signal(signal.SIGINT, note)
    try:
        yield interrupted
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _usable_plan(search: Search, stopped: str | None) -> Array:
    incumbent = search.incumbent
    if incumbent.plan is not None and np.isfinite(incumbent.value):
        return incumbent.plan
    if stopped is None:
        raise no_plan(incumbent.space, feasible=incumbent.plan is not None)
    raise InputError(
        "time_limit",
        f"no plan was found that meets the constraints and can estimate what is asked. {stopped} "
        "Allow more time, add items or ease the constraints.",
    )


def _result(
    problem: Problem, search: Search, blocks: Array, approximate: Design, stopped: str | None
) -> Plan:
    designs = np.array([blocks / search.space.total, approximate.weights])
    worst = worst_approximate = None
    if stopped != INTERRUPTED:
        worst, worst_approximate = worst_case(problem.study, designs, problem.criterion, problem.constraints)
    approximate = replace(approximate, worst_case=worst_approximate)
    items = blocks * search.space.block_size
    notes = tuple(filter(None, [stopped, crowding_note(problem.study, problem.constraints, items)]))
    try:
        plan = plan_under(problem, items, search.proof(), approximate, notes, search.tolerance)
    except ProofError as fault:
        raise InputError(
            "study",
            f"double precision is not enough for it: {fault} The best plan found, with no proof, was "
            f"{checks.shown(items.tolist())}. Check the size of the means and of tau, "
            "and count times from the first.",
        ) from None
    return replace(plan, worst_case=worst)
