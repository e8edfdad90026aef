"""Running Clarabel and SCS as a guest in someone else's process: no warnings, threads or lost signals."""

import signal
from typing import Any

import cvxpy as cp
import numpy as np

#: SCS's status when it has caught SIGINT.
_SCS_INTERRUPTED = -5
# Left alone, Clarabel starts a pool of threads on larger problems. A forked child inherits the pool without
# its threads, and waits on them for ever.
_ALWAYS: dict[str, dict[str, float]] = {"clarabel": {"max_threads": 1}, "scs": {}}


class ConicFailure(Exception):
    """The conic solver gave no usable answer."""


class QuietProblem(cp.Problem):
    """A problem whose answer is judged by its caller, so the solver's doubts need no warning.

    Filtering the warning is no way out: the filters belong to all threads, and cannot be restored safely.
    """

    def run(self, solver: str, options: dict[str, float]) -> None:
        """Solve, or raise ``ConicFailure``."""
        try:
            with np.errstate(all="ignore"):
                self.solve(solver=solver.upper(), warm_start=False, **_ALWAYS[solver], **options)
        except (KeyboardInterrupt, SystemExit, ConicFailure):
            raise
        except BaseException as error:  # a panic in Clarabel's Rust code is not an Exception
            raise ConicFailure(type(error).__name__) from error

    def unpack_results(self, solution: Any, chain: Any, inverse_data: Any) -> None:
        """cvxpy's last step of a solve, which is given the solver's own record."""
        if chain.solver.name() == cp.SCS and solution["info"]["status_val"] == _SCS_INTERRUPTED:
            # SCS took Ctrl-C for itself. Python's own handler is back in place, and gets it now.
            signal.raise_signal(signal.SIGINT)
        answer = chain.invert(solution, inverse_data)
        if answer.status not in cp.settings.SOLUTION_PRESENT:
            raise ConicFailure(f"status {answer.status}")
        self.unpack(answer)
