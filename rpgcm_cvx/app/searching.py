"""A search that shows where it stands, and that can be stopped or given up at any moment."""

import threading
import time
from collections.abc import Callable
from functools import partial

from rpgcm_cvx.app.forms.study import Asked
from rpgcm_cvx.app.interrupts import Interrupts
from rpgcm_cvx.proof.results import Plan
from rpgcm_cvx.solve.exact.design import exact_design
from rpgcm_cvx.solve.exact.running import SearchProgress

#: A plan that takes no longer is finished even if it is superseded, so that a dragged slider shows some.
_SECONDS_WORTH_FINISHING = 0.2
#: The search only reports once it has the best shares. If those take this long, a rough plan is shown first.
_MOST_SILENT_SECONDS = 3
_SECONDS_FOR_A_ROUGH_PLAN = 1


class Superseded(BaseException):
    """A newer request waits. No handler of the library's may take this for a failure."""


class Searcher:
    """Another thread sets ``stop`` to end a search with its best plan, and ``drop`` to give it up."""

    def __init__(self, interrupts: Interrupts) -> None:
        self._interrupts = interrupts
        self.stop, self.drop = threading.Event(), threading.Event()

    def best_plan(self, asked: Asked, show: Callable[[SearchProgress], None]) -> Plan:
        """What the command line would find, unless the search is stopped."""
        start, is_searching = time.monotonic(), False

        def report(state: SearchProgress) -> None:
            nonlocal is_searching
            is_searching = True
            if self.drop.is_set():
                raise Superseded
            if self.stop.is_set():
                raise KeyboardInterrupt
            show(state)

        def unless(reason: Callable[[], bool], work: Callable[[], Plan]) -> Plan | None:
            def is_over() -> bool:
                is_dropped = self.drop.is_set() and time.monotonic() > start + _SECONDS_WORTH_FINISHING
                return not is_searching and (is_dropped or reason())

            plan = self._interrupts.unless(is_over, work)
            if plan is None and self.drop.is_set():
                raise Superseded
            return plan

        design = partial(exact_design, *asked.file, tolerance=asked.tolerance)
        whole = partial(design, progress=report)
        if asked.time_limit is not None:
            whole = partial(whole, time_limit=asked.time_limit)
        ends_soon = asked.time_limit is not None and asked.time_limit < 2 * _MOST_SILENT_SECONDS
        if plan := unless(lambda: not ends_soon and time.monotonic() > start + _MOST_SILENT_SECONDS, whole):
            return plan
        rough = unless(lambda: False, partial(design, time_limit=_SECONDS_FOR_A_ROUGH_PLAN))
        assert rough is not None
        show(SearchProgress(time.monotonic() - start, 0, rough.certificate.efficiency_bound, rough.items))
        return unless(self.stop.is_set, whole) or rough
