"""The work that a check may take, and its progress."""

from collections.abc import Callable

from flint import ctx

from rpgcm_cvx.errors import ProofError

#: Roughly operations on balls of 256 bits, of which a processor does some five million in a second.
MOST_STEPS = 2_000_000_000
_STEPS_BETWEEN_REPORTS = 200_000

#: Gets a text and the share of the present stage that is done.
Progress = Callable[[str, float], None]


class TooMuchWork(ProofError):
    """The check was given up. That says nothing against the result."""


class Effort:
    """Counts steps, never seconds, so that every machine gives the same verdict."""

    def __init__(self, progress: Progress | None = None) -> None:
        self._progress, self._spent, self._next_report = progress, 0.0, float(_STEPS_BETWEEN_REPORTS)
        self.stage = ("", 0, 1)

    def foresee(self, steps: float) -> None:
        """Give up at once on work that could not be finished."""
        if self._spent + steps * ctx.prec / 256 > MOST_STEPS:
            raise TooMuchWork(f"Checking it would take more than the limit of {MOST_STEPS:,} steps.")

    def spend(self, steps: float) -> None:
        """Count work that is about to be done."""
        self.foresee(steps)
        self._spent += steps * ctx.prec / 256
        if self._progress and self._spent >= self._next_report:
            self._next_report = self._spent + _STEPS_BETWEEN_REPORTS
            what, done, total = self.stage
            self._progress(f"Checking {what}: {done:,} of {total:,}", done / total)
