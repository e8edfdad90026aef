"""Starting a search with a first plan, and running it until it is done, out of time or interrupted."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.objective.sampling import spread_evenly
from rpgcm_cvx.proof.certificate import TOLERANCE, TOLERANCE_AT_KINKS
from rpgcm_cvx.proof.paths import has_paths, is_markov
from rpgcm_cvx.proof.records import Evidence
from rpgcm_cvx.solve.exact.exchange import quick_exchange, thorough_exchange
from rpgcm_cvx.solve.exact.feasibility import nearest_plan
from rpgcm_cvx.solve.exact.incumbent import Incumbent
from rpgcm_cvx.solve.exact.refusals import conflict, require_enough_visits
from rpgcm_cvx.solve.exact.repair import repaired
from rpgcm_cvx.solve.exact.rounding import efficient_roundings
from rpgcm_cvx.solve.exact.search import Search
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting

INTERRUPTED = "The search was interrupted."
_TOO_LARGE = "The search stopped because it would grow too large for the memory or for a result file."
#: However short the limit, there must be some plan to return.
SECONDS_FOR_A_FIRST_PLAN = 10.0
_SECONDS_BETWEEN_REPORTS = 0.2
#: What follows the search may take this much longer than in its rehearsal.
_ALLOWANCE = 1.3
#: What a search that stops early may suggest.
_ROUND_TOLERANCES = (0.0001, 0.0005, 0.001, 0.005, 0.01, 0.05, 0.1)
#: The part of the usual tolerance that is left for another machine's round-off, and a checker's.
_SPARE = {TOLERANCE: 0.5 * TOLERANCE, TOLERANCE_AT_KINKS: 0.05 * TOLERANCE_AT_KINKS}
#: However unsure the references, plans that tie must not keep a box open.
_LEAST_MARGIN = 0.1


class SearchProgress(NamedTuple):
    """Where a search stands."""

    seconds: float
    boxes: int
    efficiency_bound: float  #: of the best plan so far
    items: Array | None = None  #: that plan, once there is one


class TimeLimit(NamedTuple):
    """A time limit of ``seconds`` from ``start``.

    The call may overrun by a second or a tenth. Parts of that grace go to steps that are under way.
    """

    start: float
    seconds: float

    @classmethod
    def from_now(cls, time_limit: float | None) -> "TimeLimit":
        """The user's limit, checked. ``None`` and infinity mean none."""
        unlimited = time_limit is None or (isinstance(time_limit, float) and time_limit == math.inf)
        return cls(
            time.monotonic(), math.inf if unlimited else checks.number("time_limit", time_limit, least=0)
        )

    @property
    def note(self) -> Message:
        """For a search that it has stopped."""
        limit = Setting("time_limit", said="time limit")
        return Message("The search stopped at its ", limit, f" of {self.seconds:g} s.")

    @property
    def _grace(self) -> float:
        return max(1, self.seconds / 10)

    @property
    def deadline_for_weights(self) -> float:
        """When the approximate design must do as it is."""
        return self.start + self.seconds + self._grace / 3

    @property
    def time_to_rehearse(self) -> float:
        """When a search that is still going tries what comes afterwards, to learn how long that takes."""
        return self.start + self.seconds / 2

    @property
    def deadline_for_rehearsal(self) -> float:
        """When that is given up, so that the search has the rest."""
        return self.start + 0.8 * self.seconds

    def deadline_for_search(self, afterwards: float = 0.0) -> float:
        """When the search stops, if ``afterwards`` more seconds are needed at the end."""
        return self.start + self.seconds - max(_ALLOWANCE * afterwards - self._grace / 3, 0)

    @property
    def deadline(self) -> float:
        """When what comes afterwards is given up."""
        return self.start + self.seconds + self._grace / 2


def checked_tolerance(tolerance: float | None) -> float | None:
    """The user's tolerance as a share."""
    share = None if tolerance is None else checks.number("tolerance", tolerance)
    if share is not None and not 0 <= share < 1:
        raise InputError("tolerance", f"got {share:g}. Give a share from 0 to below 1: 0.001 means 0.1 %.")
    return share


def started(
    problem: Problem,
    space: PlanSpace,
    approximate: Evidence,
    tolerance: float | None = None,
    improve: bool = True,
    known: Array | None = None,
) -> Search:
    """A search from the best ``known`` plan, or else a rounded one, which exchanges may ``improve``.

    Refuses constraints that plainly allow no plan.
    """
    incumbent = Incumbent(problem.objective, space)
    if known is not None:
        incumbent.offer(known)
    if not np.isfinite(incumbent.value):
        _offer_first_plans(problem, incumbent, approximate.weights)
    if not np.isfinite(incumbent.value):
        require_enough_visits(problem, space)
        thorough_exchange(incumbent, time.monotonic() + SECONDS_FOR_A_FIRST_PLAN)
    elif improve and (witness := quick_exchange(incumbent)) is not None:
        approximate = replace(approximate, witness=witness)
    usual = TOLERANCE if problem.objective.smooth else TOLERANCE_AT_KINKS
    margin = -math.log1p(-max(usual, tolerance or 0)) - _SPARE[usual] - problem.reference_gap
    return Search(
        incumbent,
        approximate,
        max(margin, _LEAST_MARGIN * usual),
        has_paths(problem, space),
        is_markov(problem),
    )


def _offer_first_plans(problem: Problem, incumbent: Incumbent, weights: Array) -> None:
    space = incumbent.space
    rounded = efficient_roundings(space, weights)
    # Rounding the running total suits more times than items, and nearly keeps smooth linear constraints.
    along = spread_evenly(weights * space.total, 0.5).astype(np.int64)
    incumbent.offer(rounded if len(rounded) == 1 else np.vstack([rounded, along]))
    if incumbent.plan is None:
        incumbent.offer(np.array([repaired(space, plan) for plan in (*rounded[:2], along)]))
    if incumbent.plan is None:
        nearest, impossible = nearest_plan(
            space, rounded[0] if len(rounded) else along, SECONDS_FOR_A_FIRST_PLAN
        )
        if impossible:
            raise conflict(problem)
        if nearest is not None:
            incumbent.offer(nearest[None])


def run(
    search: Search,
    limit: TimeLimit,
    progress: Callable[[SearchProgress], object] | None = None,
    interrupted: threading.Event | None = None,
    rehearse: Callable[[Array, float], bool] | None = None,
) -> str | None:
    """Search until the best plan is proven. Returns why it stopped, if it was before that.

    ``rehearse`` does for a plan what follows the search, and says whether it met a deadline.
    """
    incumbent, frontier, event = search.incumbent, search.frontier, interrupted or threading.Event()
    reported, exchanged, deadline = limit.start, -np.inf, limit.deadline_for_search()
    deadline_without_plan = max(deadline, time.monotonic() + SECONDS_FOR_A_FIRST_PLAN)

    def must_stop() -> bool:
        usable = np.isfinite(incumbent.value)
        return event.is_set() or time.monotonic() >= (deadline if usable else deadline_without_plan)

    while not frontier.finished:
        now = time.monotonic()
        if progress is not None and now - reported > _SECONDS_BETWEEN_REPORTS:
            reported = now
            try:
                progress(_standing(search, now - limit.start))
            except KeyboardInterrupt:
                event.set()
        if must_stop():
            return INTERRUPTED if event.is_set() else _stopped(search, limit.note)
        if search.full:
            return _stopped(search, _TOO_LARGE)
        if (
            rehearse
            and now > limit.time_to_rehearse
            and incumbent.plan is not None
            and incumbent.value > -np.inf
        ):
            if rehearse(incumbent.plan, limit.deadline_for_rehearsal):
                deadline = limit.deadline_for_search(time.monotonic() - now)
            rehearse = None
            continue
        search.step(must_stop)
        if incumbent.value > exchanged and frontier.boxes > 2 and not frontier.finished:
            thorough_exchange(incumbent, deadline)
            exchanged = incumbent.value
    return None


def _standing(search: Search, seconds: float) -> SearchProgress:
    incumbent, frontier = search.incumbent, search.frontier
    if incumbent.plan is None or not np.isfinite(incumbent.value):
        return SearchProgress(seconds, frontier.boxes, 0.0)
    items = incumbent.plan * incumbent.space.block_size
    return SearchProgress(seconds, frontier.boxes, math.exp(incumbent.value - frontier.bound), items)


def _stopped(search: Search, note: str) -> str:
    """The note, with a tolerance that this search has reached."""
    if (reached := _standing(search, 0)).items is None:
        return note
    enough = next((share for share in _ROUND_TOLERANCES if reached.efficiency_bound > 1 - share), None)
    if enough is None:
        return Message(note, " A ", Setting("tolerance"), " lets it finish sooner.")
    return Message(
        note, " With ", Setting("tolerance", enough, f"tolerance = {enough:g}"), " it would have finished."
    )


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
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
