"""A search that shows where it stands, and that can be stopped or given up at any moment."""

import io
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from rpgcm_cvx.app.forms.study import Asked
from rpgcm_cvx.app.interrupts import Interrupts
from rpgcm_cvx.app.sources import GONE, collected_warnings
from rpgcm_cvx.planning.whole_study import best_study
from rpgcm_cvx.problem.scenarios import central_study
from rpgcm_cvx.proof.results import Plan
from rpgcm_cvx.proof.study_plan import StudyPlan
from rpgcm_cvx.solve.exact.design import exact_design
from rpgcm_cvx.solve.exact.running import SearchProgress
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.bank.assign import assign_items

#: A plan that takes no longer is finished even if it is superseded, so that a dragged slider shows some.
_SECONDS_WORTH_FINISHING = 0.2
#: The search only reports once it has the best shares. If those take this long, a rough plan is shown first.
_MOST_SILENT_SECONDS = 3
_SECONDS_FOR_A_ROUGH_PLAN = 1
_STOPPED = "You stopped the search, and this is the best plan that it had found."
#: So that an undo, or opening a kept design, does not repeat a long search.
_MOST_REMEMBERED = 4


class Found(NamedTuple):
    """A search's result. With periods there is nothing to search for, and it is ``None``."""

    result: Any
    was_stopped: bool = False
    cautions: Sequence[str] = ()


class Superseded(BaseException):
    """A newer request waits. No handler of the library's may take this for a failure."""


class Searcher:
    """Another thread sets ``stop`` to end a search with its best plan, and ``drop`` to give it up."""

    def __init__(self, interrupts: Interrupts) -> None:
        self._interrupts = interrupts
        self.stop, self.drop = threading.Event(), threading.Event()
        self._remembered: list[tuple[object, Found]] = []

    def best(
        self, asked: Asked, bank: bytes | None, again: bool, show: Callable[[SearchProgress], None]
    ) -> Found:
        """What the command line would find, unless the search is stopped. ``again`` searches anew."""
        if central_study(asked.file.study).periods is not None:
            return Found(None)
        question = _question(asked)
        found = next((found for known, found in self._remembered if known == question and not again), None)
        if found is None:
            with collected_warnings() as cautions:
                result = self._assignment(asked, bank) if asked.extras.bank else self._search(asked, show)
            found = Found(result, self.stop.is_set() and not is_finished(result), cautions)
        elif _takes_new_words(asked):
            found = found._replace(result=found.result._revised(lambda *_: {"study": asked.file.study}))
        others = [entry for entry in self._remembered if entry[0] != question]
        self._remembered = [*others, (question, found)][-_MOST_REMEMBERED:]
        return found

    def _assignment(self, asked: Asked, bank: bytes | None) -> Plan:
        if bank is None:
            raise InputError("bank", GONE)
        study, criterion, constraints = asked.file
        options = {**_limits(asked), **asked.extras.bank_options}
        result = self._interrupts.unless(
            self.drop.is_set, lambda: assign_items(study, io.BytesIO(bank), criterion, constraints, **options)
        )
        if result is None:
            raise Superseded
        return result

    def _search(self, asked: Asked, show: Callable[[SearchProgress], None]) -> Any:
        start, is_searching = time.monotonic(), False

        def report(state: SearchProgress) -> None:
            nonlocal is_searching
            is_searching = True
            if self.drop.is_set():
                raise Superseded
            if self.stop.is_set():
                raise KeyboardInterrupt
            show(state)

        def unless(reason: Callable[[], bool], work: Callable[[], Any]) -> Any:
            def is_over() -> bool:
                is_dropped = self.drop.is_set() and time.monotonic() > start + _SECONDS_WORTH_FINISHING
                return not is_searching and (is_dropped or reason())

            plan = self._interrupts.unless(is_over, work)
            if plan is None and self.drop.is_set():
                raise Superseded
            return plan

        if asked.file.whole:
            keywords = {**asked.file.whole, **asked.file.test, **_limits(asked)}
            return unless(lambda: False, partial(best_study, *asked.file, **keywords, progress=report))
        design, seconds = partial(exact_design, *asked.file, **_limits(asked)), asked.extras.time_limit
        whole = partial(design, progress=report)
        ends_soon = seconds is not None and seconds < 2 * _MOST_SILENT_SECONDS
        if plan := unless(lambda: not ends_soon and time.monotonic() > start + _MOST_SILENT_SECONDS, whole):
            return plan
        rough = unless(lambda: False, partial(design, time_limit=_SECONDS_FOR_A_ROUGH_PLAN))
        assert rough is not None
        show(SearchProgress(time.monotonic() - start, 0, rough.certificate.efficiency_bound, rough.items))
        # Its own notes speak of a time limit that the user never set.
        return unless(self.stop.is_set, whole) or rough._revised(
            lambda _, stage: {"notes": (_STOPPED,) if stage is rough else ()}
        )


def is_finished(result: Plan | StudyPlan) -> bool:
    """Whether a longer search could find nothing better. Whole persons may always lose a little."""
    return (result.approximate if isinstance(result, StudyPlan) else result).certificate.optimal


def _takes_new_words(asked: Asked) -> bool:
    """Whether the result holds just the study that was asked, which one with other words can replace."""
    return not (asked.extras.bank or asked.file.whole)


def _limits(asked: Asked) -> dict[str, Any]:
    limits = {"time_limit": asked.extras.time_limit, "tolerance": asked.extras.tolerance}
    return {name: value for name, value in limits.items() if value is not None}


def _question(asked: Asked) -> object:
    """All that a search depends on. For a plan, the test counts only through the criterion."""
    idle = ["pilot", "criterion"] + ["test"] * (not asked.file.whole) + ["words"] * _takes_new_words(asked)
    tables = {key: table for key, table in asked.tables.items() if key not in idle}
    # Floors may be on what is tested, and the order of ranges and parameters counts.
    stated = asked.file.criterion, asked.file.constraints
    return repr(tables), stated, _limits(asked), asked.extras.bank, asked.extras.bank_options
