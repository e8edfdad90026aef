"""The work that a check may take, and its progress."""

from collections.abc import Callable

from flint import ctx

from rpgcm_cvx.spec.errors import ProofError

#: Roughly operations on balls of 256 bits, of which a processor does some five million in a second.
MOST_STEPS = 1_000_000_000
_STEPS_BETWEEN_REPORTS = 200_000
#: The pace of a stage is judged once it has taken this share of all steps.
_FAIR_SAMPLE = 0.02

#: Gets a text and the share of the present stage that is done.
Progress = Callable[[str, float], None]


class TooMuchWork(ProofError):
    """The check was given up. That says nothing against the result."""


class Effort:
    """Counts steps, never seconds, so that every machine gives the same verdict."""

    def __init__(self, progress: Progress | None = None) -> None:
        self._progress, self._spent, self._next_report = progress, 0.0, float(_STEPS_BETWEEN_REPORTS)
        self._stage, self._spent_before_stage = ("", 0, 1), 0.0

    def reach(self, what: str, done: int, total: int) -> None:
        """Note how far a stage is, and give up if it cannot be finished at this pace."""
        self._stage = what, done, total
        if done == 0:
            self._spent_before_stage = self._spent
        elif (spent := self._spent - self._spent_before_stage) > _FAIR_SAMPLE * MOST_STEPS:
            self.foresee(spent / done * (total - done) * 256 / ctx.prec)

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
            what, done, total = self._stage
            self._progress(f"Checking {what}: {done:,} of {total:,}", done / total)
