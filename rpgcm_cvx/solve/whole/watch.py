"""When a search for a whole study stops, how near it must come, and its progress."""

import math
import threading
import time
from collections.abc import Callable

from rpgcm_cvx.proof.certificate import TOLERANCE
from rpgcm_cvx.solve.exact.running import (
    _ROUND_TOLERANCES,
    _SECONDS_BETWEEN_REPORTS,
    INTERRUPTED,
    SECONDS_FOR_A_FIRST_PLAN,
    SearchProgress,
    TimeLimit,
)
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.messages import Message, Setting


class Watch:
    """One for a whole call, whose searches share its time."""

    def __init__(
        self,
        limit: TimeLimit,
        progress: Callable[[SearchProgress], object] | None,
        interrupted: threading.Event,
    ) -> None:
        self._limit, self._progress, self._interrupted, self._reported = (
            limit,
            progress,
            interrupted,
            limit.start,
        )
        self._why: str | None = None
        #: Those of the searches that have ended.
        self.boxes = 0

    def must_stop(self, found: bool = True, full: bool = False) -> bool:
        """Whether to stop now. Until a study is ``found``, there is some more time."""
        seconds = self._limit.seconds if found else max(self._limit.seconds, SECONDS_FOR_A_FIRST_PLAN)
        if self._interrupted.is_set():
            return True
        if late := time.monotonic() >= self._limit.start + seconds:
            self._why = f"at its time limit of {self._limit.seconds:g} s"
        elif full:
            self._why = "because it would grow too large for the memory or for a result file"
        return late or full

    def is_over(self) -> bool:
        """Whether even the grace for what follows the search is used up."""
        return time.monotonic() >= self._limit.deadline

    def report(self, boxes: int, merit: float, bound: float, items: Array | None) -> None:
        """Tell the user's function now and then."""
        now = time.monotonic()
        if self._progress is not None and now - self._reported > _SECONDS_BETWEEN_REPORTS:
            self._reported, efficiency = now, math.exp(min(merit - bound, 0)) if merit > -math.inf else 0.0
            try:
                self._progress(SearchProgress(now - self._limit.start, self.boxes + boxes, efficiency, items))
            except KeyboardInterrupt:
                self._interrupted.set()

    def note(self, efficiency: float) -> str | None:
        """Why a search stopped early, with a tolerance that it has reached."""
        if self._interrupted.is_set():
            return INTERRUPTED
        if self._why is None:
            return None
        stopped = f"The search stopped {self._why}. "
        if enough := [share for share in _ROUND_TOLERANCES if efficiency > 1 - share]:
            return Message(stopped, "With ", Setting("tolerance", enough[0]), " it would have finished.")
        return Message(stopped, "A ", Setting("tolerance"), " lets it finish sooner.")


def margin_for(tolerance: float) -> float:
    """How far a bound may stay above the best merit. Half the least tolerance is left for round-off."""
    return -math.log1p(-tolerance) - TOLERANCE / 2
