"""The search for a plan together with those for the plans that it is measured against."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import astuple, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.plans import build_space, limits_whole_numbers
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.problem.combinations import Combination
from rpgcm_cvx.problem.scenarios import Maximin
from rpgcm_cvx.proof.certificate import TOLERANCE, TOLERANCE_AT_KINKS
from rpgcm_cvx.proof.records import Evidence, Witness
from rpgcm_cvx.proof.reference_plans import ReferencePlan, bound_of
from rpgcm_cvx.proof.references import measured_against, measured_against_plans
from rpgcm_cvx.proof.tree_records import Proof
from rpgcm_cvx.solve.exact.floors import require_floors_within_reach
from rpgcm_cvx.solve.exact.references import FOR_REFERENCES, LEAST_MARGIN, Deadline, References, require_plan
from rpgcm_cvx.solve.exact.rounding import efficient_roundings
from rpgcm_cvx.solve.exact.running import INTERRUPTED, SearchProgress, TimeLimit, run, started
from rpgcm_cvx.solve.exact.search import Search
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.messages import Message, Setting

#: The share of the time that the references may take before the plan's own search begins.
_TIME_FOR_REFERENCES = 0.5
#: In log efficiency: the most that is kept back from a tolerance for another machine's round-off.
_SPARE = 5e-8
#: Steps that may go to references that do not bind, if no tolerance was given. They finish small problems.
_SPARE_STEPS = 150
#: A search sees the scenarios that have this much of the most weight, and so many of each plan's worst.
_SOME_WEIGHT, _HARDEST = 0.01, 2
_SECONDS_BETWEEN_REPORTS = 0.2


def margin_for(problem: Problem, tolerance: float | None) -> float:
    """The gap in log efficiency with which a plan is proven to the tolerance, or else to the usual one."""
    usual = TOLERANCE if problem.objective.smooth else TOLERANCE_AT_KINKS
    return -math.log1p(-max(usual, tolerance or 0)) - min(usual / 2, _SPARE)


class SearchEnd(NamedTuple):
    """The end of a search."""

    plan: Array  #: in blocks
    proof: Proof
    stopped: str | None  #: why the plan is not proven, if it is not


class _Watch(threading.Event):
    """Stops a search at an interruption, or once a new best plan shows that it is ``outdated``."""

    def __init__(
        self, search: Search, interrupted: threading.Event, outdated: Callable[[Array], bool]
    ) -> None:
        super().__init__()
        self._incumbent, self._interrupted, self._outdated = search.incumbent, interrupted, outdated
        self._value, self.fired = -np.inf, False

    def set(self) -> None:
        self._interrupted.set()

    def is_set(self) -> bool:
        if not self.fired and self._incumbent.plan is not None and self._incumbent.value > self._value:
            self._value, self.fired = self._incumbent.value, self._outdated(self._incumbent.plan)
        return self.fired or self._interrupted.is_set()


class MeasuredSearch:
    """Seeks the best plan of ``plain``, a problem that is not yet measured. ``optima`` are its best weights'.

    Afterwards ``problem`` is measured against the ``reference_plans``, or against weights if it needs none.
    The ``judged`` plan, in blocks, is tried first, and its own value is proven too.

    Of a maximin's scenarios, the search sees only those that have been among the worst for some good plan.
    Their least is no less than that of all, so its bounds hold. It starts again when it needs another.
    """

    def __init__(
        self,
        plain: Problem,
        optima: tuple[Evidence, ...],
        limit: TimeLimit,
        tolerance: float | None = None,
        progress: Callable[[SearchProgress], object] | None = None,
        judged: Sequence[Array] = (),
    ) -> None:
        self._plain, self.optima, self._limit, self.tolerance = plain, optima, limit, tolerance
        self._progress, self.interrupted = progress, threading.Event()
        self._judged, self._margin = list(judged), margin_for(plain, tolerance)
        self._deadline = Deadline(limit.deadline_for_search(), self._is_interrupted)
        self._standing, self._reported = SearchProgress(0, 0, 0.0), limit.start
        self.space = build_space(plain.constraints, plain.region)
        self.problem = measured_against(plain, optima)
        self.reference_plans: tuple[ReferencePlan, ...] = ()
        self.references: References | None = None
        #: Whether the plan's value is the worst over scenarios, of which only some bind.
        self._some_bind = False

    def find_references(self, closeness: float | None = None) -> None:
        """Measure against plans, if the problem asks for that. With ``closeness``, all are proven to that."""
        plain = self._plain
        if not (plain.references and limits_whole_numbers(plain.constraints)):
            return
        several_aims = plain.constraints.efficiency or isinstance(plain.criterion, Combination)
        self._some_bind = isinstance(plain.study, Maximin) and not several_aims and closeness is None
        margin = FOR_REFERENCES * (self._margin if closeness is None else margin_for(plain, closeness))
        until = self._deadline.share(_TIME_FOR_REFERENCES)
        self.references = References.of(plain, self.space, margin, until, self.optima, self._judged)
        if not self._some_bind:
            self.references.refine(until)
        self._measure()

    def best(self, start: Evidence, rehearse: Callable[[Array, float], bool]) -> SearchEnd:
        """The best plan with its proof. ``start`` is the best weights', and ``rehearse`` as in ``run``."""
        if (references := self.references) is None:
            judged = np.array(self._judged) if self._judged else None
            search = started(self.problem, self.space, start, self.tolerance, known=judged)
            stopped = self._run(search, start, rehearse, self.interrupted)
            return SearchEnd(require_plan(search, stopped), search.frontier.proof(), stopped)

        def rehearse_all(plan: Array, deadline: float) -> bool:
            self.prove(plan, Deadline(deadline, self._is_interrupted))
            return rehearse(plan, deadline)

        known, proofs = [*self._judged, *efficient_roundings(self.space, start.weights)], list[Proof]()
        scenario, shares = self._plain.objective.scenario, np.nan_to_num(start.witness.probabilities)
        kept = np.isin(scenario, scenario[shares >= _SOME_WEIGHT * shares.max()]) if self._some_bind else None
        while True:
            if kept is not None:
                references.refine(self._deadline.share(_TIME_FOR_REFERENCES), among=scenario[kept])
                self._measure()
            search, levels = self._begin(start, [*references.found.values(), *known], kept), references.values
            watch = _Watch(search, self.interrupted, partial(self._is_outdated, kept))
            stopped = self._run(search, start, rehearse_all, watch)
            known.append(require_plan(search, stopped))
            terms = None if kept is None or kept.all() else tuple(np.flatnonzero(kept).tolist())
            # An earlier tree still holds, and is the better one if there was little time for this.
            proofs = [min([replace(search.frontier.proof(), terms=terms), *proofs], key=bound_of)]
            if kept is not None and watch.fired and not self._deadline.passed():
                kept = self._with_hardest(kept, known[-1])
                continue
            found = SearchEnd(self._proven_best(known), proofs[0], None if watch.fired else stopped)
            if self._gap(found) <= self._margin + LEAST_MARGIN:
                if self.tolerance is None and self._some_bind:
                    references.refine(self._deadline, most_steps=_SPARE_STEPS)
                    self._measure()
                return found._replace(stopped=None)
            if self._deadline.passed() or stopped or np.array_equal(levels, references.values):
                return found._replace(stopped=self._why_unproven(found.stopped))
            kept = None if kept is None else self._with_hardest(kept, known[-1])

    def _proven_best(self, known: list[Array]) -> Array:
        """The best plan over all scenarios, once its value is proven as far as time allows."""
        plan = known[-1]
        if self._some_bind:
            allowed = np.array(known)[self.space.holds(np.array(known))][::-1]
            plan = allowed[self.problem.objective(allowed / self.space.total).argmax()]
        self.prove(plan, Deadline(self._limit.deadline, self._is_interrupted))
        return plan

    def _is_outdated(self, kept: Array | None, plan: Array) -> bool:
        """Whether a new plan does worst in a scenario that the search does not see."""
        if kept is None or kept.all():
            return False
        by_entry = self.problem.objective.by_entry(plan / self.space.total)
        return bool(by_entry.min() < by_entry[kept].min())

    def _with_hardest(self, kept: Array, plan: Array) -> Array:
        """The terms of the ``kept`` terms' scenarios, and of those in which the plan does worst."""
        objective = self.problem.objective
        order = objective.scenario[np.argsort(objective.by_entry(plan / self.space.total), kind="stable")]
        hardest = list(dict.fromkeys(order.tolist()))[:_HARDEST]
        return np.isin(objective.scenario, [*objective.scenario[kept], *hardest])

    def prove(self, plan: Array, deadline: Deadline | None = None) -> None:
        """Bring the references close enough to prove the value of this plan."""
        if self.references is not None:
            plans = np.array([plan, *self._judged])
            self.references.offer(plans)
            # A better reference would raise a floor, which the plan might then miss.
            if not self._plain.constraints.efficiency:
                self.references.refine(deadline or self._deadline, plans if self._some_bind else None)
            self._measure()

    def _measure(self) -> None:
        assert self.references is not None
        self.reference_plans = self.references.plans()
        self.problem = measured_against_plans(self._plain, self.reference_plans)

    def _begin(self, start: Evidence, known: list[Array], kept: Array | None) -> Search:
        problem, margin = self.problem, self._margin
        if kept is not None and not kept.all():
            entries, objective = problem.objective.only(kept)
            factor, contact, shares, multipliers = astuple(start.witness)
            witness = Witness(factor[entries], contact[entries], shares[entries] + _SOME_WEIGHT, multipliers)
            problem, start = replace(problem, objective=objective), replace(start, witness=witness)
        search = started(problem, self.space, start, self.tolerance, known=np.array(known))
        # References that ran out of time are too far off for any margin to make up.
        own, nested = FOR_REFERENCES * margin, FOR_REFERENCES**2 * margin
        for_references = own if self._some_bind else min(np.max(problem.overstated), own)
        search.frontier.margin = margin - for_references - min(problem.reference_gap, nested)
        return search

    def _run(
        self, search: Search, start: Evidence, rehearse: Callable[[Array, float], bool], stop: threading.Event
    ) -> str | None:
        stopped = run(search, self._limit, self._progress and self._report, stop, rehearse)
        if not np.isfinite(search.incumbent.value) and stopped != INTERRUPTED:
            require_floors_within_reach(self.problem, self.space, start.weights)
        return stopped

    def _gap(self, found: SearchEnd) -> float:
        problem, weights = self.problem, found.plan / self.space.total
        least = float(problem.objective(weights)) - problem.overstatement(weights)
        return max(bound_of(found.proof) + problem.reference_gap - least, problem.other_gap)

    def _why_unproven(self, stopped: str | None) -> str:
        if self.interrupted.is_set():
            return INTERRUPTED
        where = f" at its time limit of {self._limit.seconds:g} s" if self._deadline.passed() else ""
        return stopped or Message(
            f"The search stopped{where}, before the plans to measure against were proven. A ",
            Setting("tolerance"),
            " lets it finish sooner.",
        )

    def _report(self, standing: SearchProgress) -> None:
        if standing.items is not None:
            overstatement = self.problem.overstatement(standing.items / standing.items.sum())
            standing = standing._replace(
                efficiency_bound=standing.efficiency_bound * math.exp(-overstatement)
            )
        self._standing = standing
        assert self._progress is not None
        self._progress(standing)

    def _is_interrupted(self) -> bool:
        """Asked between the steps for the references, which is also the moment to report."""
        now = time.monotonic()
        if self._progress is not None and now - self._reported > _SECONDS_BETWEEN_REPORTS:
            self._reported = now
            try:
                self._progress(self._standing._replace(seconds=now - self._limit.start))
            except KeyboardInterrupt:
                self.interrupted.set()
        return self.interrupted.is_set()
