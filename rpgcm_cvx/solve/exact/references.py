"""The searches for the best plans that efficiencies are measured against.

A reference needs a close proof only where its scenario could be the worst. So each has a search that can be
taken up again, and the next step always goes to the one that leaves the most doubt.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.proof.certificate import own_evidence
from rpgcm_cvx.proof.records import Evidence
from rpgcm_cvx.proof.reference_plans import ReferencePlan, bound_of
from rpgcm_cvx.proof.references import measured_against_plans
from rpgcm_cvx.solve.exact.exchange import thorough_exchange
from rpgcm_cvx.solve.exact.refusals import no_plan
from rpgcm_cvx.solve.exact.rounding import efficient_roundings
from rpgcm_cvx.solve.exact.running import TimeLimit, run, started
from rpgcm_cvx.solve.exact.search import Search
from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting

#: The share of a problem's tolerance that goes to its references.
FOR_REFERENCES = 0.3
#: Plans that tie must not keep a box open.
LEAST_MARGIN = 1e-11
#: A scenario's proof may be looser by its lead over the worst. It uses this share, lest the plan change.
_OF_LEAD = 0.7
#: A new search starts from the best of so many plans that were found last.
_RECENT_PLANS = 64


@dataclass(frozen=True)
class Deadline:
    """When work must end: on the monotonic clock, or once ``interrupted`` says so."""

    time: float
    interrupted: Callable[[], bool] = bool

    def passed(self) -> bool:
        """Whether to stop now."""
        return time.monotonic() >= self.time or self.interrupted()

    def share(self, share: float) -> "Deadline":
        """The end of this share of the time that is left."""
        now = time.monotonic()
        return Deadline(now + share * max(self.time - now, 0), self.interrupted)


class _Start(NamedTuple):
    """What a search begins with."""

    problem: Problem  #: measured against its own ``references``
    optimum: Evidence | None
    references: tuple[ReferencePlan, ...]
    margin: float


class References:
    """A search for each of the ``parts``, which is finished once it is within ``margin`` in log efficiency.

    It starts from the ``known`` plans, in blocks, or from the parts' best weights, ``optima``.
    If some may get no step, it pays to ``exchange`` at the start.
    """

    def __init__(
        self,
        parts: Sequence[Problem],
        space: PlanSpace,
        margin: float,
        deadline: Deadline,
        optima: Sequence[Evidence] = (),
        known: Sequence[Array] = (),
        exchange: bool = False,
    ) -> None:
        self._space, self._searches, self._starts = space, list[Search](), list[_Start]()
        #: Every plan that was the best of some part, the latest last.
        self.found = {plan.tobytes(): plan for plan in known}
        for index, part in enumerate(parts):
            optimum = optima[index] if optima else None
            inner: tuple[ReferencePlan, ...] = ()
            if part.references:
                # A search's bounds rest on its own references, so those are finished first.
                until, own = deadline.share(0.5 / (len(parts) - index)), optimum.references if optimum else ()
                nested = References.of(part, space, margin * FOR_REFERENCES, until, own, self._recent)
                nested.refine(until)
                inner = nested.plans()
            part = measured_against_plans(part, inner)
            own_gap = part.reference_gap + np.max(part.overstated)
            self._starts.append(_Start(part, optimum, inner, max(margin - own_gap, LEAST_MARGIN)))
            self._searches.append(self._begin(self._starts[-1]))
            self._keep(self._searches[-1], deadline if exchange else Deadline(-math.inf))

    @classmethod
    def of(
        cls,
        problem: Problem,
        space: PlanSpace,
        margin: float,
        deadline: Deadline,
        optima: Sequence[Evidence] = (),
        known: Sequence[Array] = (),
    ) -> "References":
        """Those of a problem that is not yet measured."""
        parts = [problem.part(index) for index in range(problem.references)]
        return cls(parts, space, margin, deadline, optima, known)

    @property
    def values(self) -> Array:
        """The objective of each part's best plan so far."""
        return np.array([search.incumbent.value for search in self._searches])

    @property
    def gaps(self) -> Array:
        """How much better a plan may still be, for each part."""
        return np.maximum(np.array([bound_of(x.frontier.proof()) for x in self._searches]) - self.values, 0)

    def values_of(self, plans: Array) -> Array:
        """The objective of some plans, (N, J), for each part, (N, S)."""
        return np.array([x.incumbent.objective(plans / self._space.total) for x in self._searches]).T

    def plans(self) -> tuple[ReferencePlan, ...]:
        """The best so far, with their trees."""
        return tuple(
            ReferencePlan(
                require_plan(x, None) * self._space.block_size, x.frontier.proof(), start.references
            )
            for x, start in zip(self._searches, self._starts, strict=True)
        )

    def offer(self, plans: Array) -> None:
        """No reference is to be worse than these plans."""
        for search in self._searches:
            search.incumbent.offer(plans)

    def refine(
        self,
        deadline: Deadline,
        judged: Array | None = None,
        among: Array | None = None,
        most_steps: float = math.inf,
    ) -> None:
        """Finish all searches, or those ``among`` them; or prove only the ``judged`` plans' worst cases."""
        searches, values, leads = self._searches, self.values, np.zeros(len(self._searches))
        bounds, margins = values + self.gaps, np.array([start.margin for start in self._starts])
        if among is not None:
            bounds[~np.isin(np.arange(len(bounds)), among)] = -np.inf
        sizes = np.array([search.frontier.size_after(0) for search in searches])
        reached = None if judged is None else self.values_of(judged)
        while searches and most_steps > 0 and not deadline.passed() and sizes.sum() < limits.PROOF_SIZE / 2:
            if reached is not None:
                logs = reached - values
                leads = np.nan_to_num(logs - logs.min(-1, keepdims=True), nan=np.inf).min(0)
            allowed = margins + leads
            index = int((bounds - values - allowed).argmax())
            if not bounds[index] - values[index] > allowed[index] + LEAST_MARGIN:
                return
            if searches[index].frontier.margin > allowed[index]:
                # Boxes were closed while the scenario had a wider lead.
                searches[index] = self._begin(self._starts[index], require_plan(searches[index], None))
            search, frontier = searches[index], searches[index].frontier
            frontier.margin = max(frontier.margin, margins[index] + _OF_LEAD * leads[index])
            is_stuck = frontier.finished or search.full
            if not is_stuck:
                search.step(deadline.passed)
            if search.incumbent.value > values[index]:
                self._keep(search, deadline)
            values[index], sizes[index] = search.incumbent.value, frontier.size_after(0)
            bounds[index], most_steps = -np.inf if is_stuck else bound_of(frontier.proof()), most_steps - 1

    @property
    def _recent(self) -> list[Array]:
        return list(self.found.values())[-_RECENT_PLANS:]

    def _begin(self, start: _Start, *own: Array) -> Search:
        space, (part, optimum, _, margin), known = self._space, start, [*self._recent, *own]
        if optimum is None:
            optimum = own_evidence(part.objective, known[0] / space.total, np.zeros(len(part.region.rows)))
        else:
            known += list(efficient_roundings(space, optimum.weights))
        search = started(part, space, optimum, known=np.array(known) if known else None)
        search.frontier.margin = margin
        if not np.isfinite(search.incumbent.value):
            require_plan(search, run(search, TimeLimit.from_now(0)))
        return search

    def _keep(self, search: Search, deadline: Deadline) -> None:
        """Remember its new best plan, after exchanges if there is time."""
        if not (search.frontier.finished or deadline.passed()):
            thorough_exchange(search.incumbent, deadline.time)
        plan = require_plan(search, None)
        self.found[plan.tobytes()] = plan


def require_plan(search: Search, stopped: str | None) -> Array:
    """The best plan of a search that has ended, or ``stopped`` for that reason. Refuses if there is none."""
    incumbent = search.incumbent
    if incumbent.plan is not None and np.isfinite(incumbent.value):
        return incumbent.plan
    if stopped is None:
        raise no_plan(incumbent.space, feasible=incumbent.plan is not None)
    cause = "no plan was found that meets the constraints and can estimate what is asked. "
    raise InputError(
        "time_limit",
        Message(cause, stopped, " Raise ", Setting("time_limit"), ", add items or ease the constraints."),
    )
