"""The cheapest study that reaches a power.

With n items a person, the best plan is the c-optimal one, and the cost is persons(n) · (person + n · item).
More items never lower the information, so over a run of n from a to b the cost is at least
persons(b) · (person + a · item), where persons(b) comes from the proven bound on the approximate design.
That holds for any variation and for clusters, since their covariance does not depend on the items, and for
every test of one contrast, since its power only grows with the precision.
Runs are halved, lowest bound first, and only single n that may still win get an exact search.
"""

from __future__ import annotations

import heapq
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.recruited import has_uneven_clusters
from rpgcm_cvx.model.study import Study, require_visits
from rpgcm_cvx.planning.allocation import allocation_of
from rpgcm_cvx.planning.cautions import few_notes, margin_notes, out_of_reach
from rpgcm_cvx.planning.contrasts import OneContrast
from rpgcm_cvx.planning.effect import effect_of
from rpgcm_cvx.planning.resizing import not_proven_cheapest
from rpgcm_cvx.planning.sample_size import SampleSize, size_given, size_needed, size_of_at_least
from rpgcm_cvx.planning.wald import wald_test
from rpgcm_cvx.problem.constraints import Constraints, as_constraints, least_items
from rpgcm_cvx.problem.constraints import most_items as most_at_each_time
from rpgcm_cvx.problem.criteria import Contrast
from rpgcm_cvx.problem.scenarios import central_study
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.solve.approximate.solve import optimal_design
from rpgcm_cvx.solve.exact.design import INTERRUPTED, exact_design
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import IdentifiabilityError, InfeasibleError, InputError
from rpgcm_cvx.spec.messages import Message, Setting

_MOST_ITEMS = 1_000
_SECONDS_FOR_A_FIRST_PLAN = 10
_NO_VISIT_COST = Message(
    "No cost of a visit was given, so visits count as free. Otherwise fewer may be far cheaper: give ",
    Setting("visit_cost", said="best_study a Costs(visit=...)"),
    ".",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CheapestStudy(Displayed):
    """The persons, items and plan that reach a power at the least cost.

    Attributes
    ----------
    persons, plan
        How many to recruit, and what each gets: ``plan.items`` at each time, ``plan.study.items`` in all.
    cost, power
        What that costs, and the power it has.
    optimal, cost_bound
        Whether nothing cheaper exists within the limits, and the cost that is proven to be needed.
    notes
        What else to know, such as a limit that binds.
    """

    persons: int
    plan: Plan
    cost: float
    power: float
    optimal: bool
    cost_bound: float
    notes: tuple[str, ...]
    _finished: bool  #: whether the search came to its end, also where its answer was then resized
    _size: SampleSize  #: these persons, split into the groups

    def _table(self) -> Table:
        plan = self.plan._table()
        verdict = "Proven cheapest." if self.optimal else ""
        if self.cost_bound and not self.optimal:
            verdict = f"Not proven cheapest; none costs less than {self.cost_bound:,.10g}."
        study = central_study(self.plan.study)
        items = f"{study.items:,} {study.words.singular if study.items == 1 else study.words.plural}"
        title = f"Cheapest study: {self.persons:,} persons with {items} each"
        remarks = [f"Cost {self.cost:,.10g}, power {self.power:.3f}. {verdict}".rstrip(), *self.notes]
        return Table(title, plan.header, plan.rows, remarks)


def cheapest_study(
    study: Study,
    contrast: OneContrast,
    *,
    person_cost: float,
    item_cost: float,
    power: float = 0.8,
    alpha: float = 0.05,
    constraints: Constraints | None = None,
    least_persons: int = 2,
    most_items: int | None = None,
    time_limit: float = 60,
    progress: Callable[[float, float], object] | None = None,
    alternative: str = "two-sided",
    null: ArrayLike = 0,
    margin: ArrayLike | None = None,
    analysis: str = "wald",
    inflation: float = 1,
) -> CheapestStudy:
    """The numbers of persons and items, and the plan, that reach ``power`` at the least cost.

    Visits cost nothing here. ``best_study`` knows their cost, and can choose groups and schedules too. Of
    equally cheap studies, the one with the fewest items a person is returned.

    Parameters
    ----------
    study, contrast, power, alpha, alternative, null, margin, inflation
        As for ``persons_needed``, with one contrast. The study's own number of items is only the first one
        tried. Clusters are paid for whole, and each group gets them as in ``sample_size``.
    analysis
        For another than the Wald test, its cheapest plan is resized, and not called optimal.
    person_cost, item_cost
        The cost is persons · (person_cost + items · item_cost). Persons who drop out are paid for in full.
    constraints
        What every plan must keep to.
    least_persons
        The formula for the power is optimistic for few persons, so consider 30 or more.
    most_items
        The most items that one person can be given: by default 1,000, or the study's if that is more.
    time_limit
        After this many seconds the best study so far is returned, not called optimal.
    progress
        Called now and then with the least cost found and the cost proven to be needed.

    Returns
    -------
    CheapestStudy
        The persons, the plan, and the cost that is proven to be needed.

    Raises
    ------
    InputError
        If the study has scenarios or periods, the test is joint, or no study reaches the power.

    Examples
    --------
    >>> from rpgcm_cvx import Polynomial, Study
    >>> study = Study(Polynomial([1, 0.1]), times=[0, 1], items=10, tau=0.2, rho=0.8)
    >>> found = cheapest_study(study, "slope", person_cost=20, item_cost=5)
    >>> found.persons, found.plan.items.tolist(), found.cost
    (201, [4, 4], 12060.0)
    """
    if not isinstance(study, Study):
        raise InputError(
            "study", "the cheapest study needs one set of assumed values. Give a study without scenarios."
        )
    require_visits(study)
    settings = {"alternative": alternative, "null": null, "margin": margin, "inflation": inflation}
    asked = wald_test(study, contrast, alpha=alpha, power=power, analysis=analysis, **settings)  # type: ignore[arg-type]
    test = replace(asked, analysis="wald")
    if test.joint:
        raise InputError(
            "contrast", "the cheapest study is for one contrast. Give the one that matters most."
        )
    criterion, given = Contrast(test.matrix[0]), as_constraints(constraints)
    least = checks.whole("least_persons", least_persons)
    per_person = checks.number("person_cost", person_cost, least=0, most=1e100)
    per_item = checks.number("item_cost", item_cost, least=0, most=1e100)
    if not per_person and not per_item:
        raise InputError("person_cost", "persons and items both cost 0, so every study is free. Give a cost.")
    most = max(_MOST_ITEMS, study.items) if most_items is None else checks.whole("most_items", most_items)
    limits.require_within("most_items", most, limits.ITEMS, "items")
    deadline = time.monotonic() + checks.number("time_limit", time_limit, least=0)
    # Items at every time estimate whatever any plan can, so this refuses a hopeless contrast at once.
    effect = effect_of(study, np.ones(len(study.times)), test)
    in_clusters = allocation_of(study) if study.clusters is not None else None
    if effect.distances.min() <= 0:
        raise out_of_reach(study, effect)

    def unrounded(variance: float) -> float:
        needed = replace(effect, roots=np.full((1, 1, 1), variance**0.5)).unrounded_persons(test.power)
        return math.inf if needed is None else max(needed, least)

    def persons(variance: float) -> float:
        total = unrounded(variance)
        if total == math.inf:
            return total
        return math.ceil(total) if in_clusters is None else sum(in_clusters.rounded_up(total))

    totals = _totals(study, given, most)
    search = _Search(study, criterion, given, persons, per_person, per_item, deadline)
    search.run(totals, progress)
    if search.plan is None and search.refusal is not None:
        cause = "none was found in time" if search.queue else f"no total of up to {most:,} items has one"
        raise InfeasibleError("constraints", f"a plan is needed, but {cause}. For example, {search.refusal}")
    if search.plan is None:
        raise out_of_reach(study, effect)
    cost, items = search.best
    count = int(persons(search.plan.value / items))
    whole = size_of_at_least(study, search.plan, test, unrounded(search.plan.value / items))
    proven = asked.analysis == "wald" and not has_uneven_clusters(study)
    if not proven:
        whole = size_needed(study, search.plan, asked)
        whole = whole if whole.persons >= least else size_of_at_least(study, search.plan, asked, least)
        count, cost = whole.persons, search.cost(whole.persons, items)
    notes = [*margin_notes(study, effect), *([] if proven else [not_proven_cheapest(study, asked)])]
    if few_notes(study, count) and not whole.simulated:
        notes += [*few_notes(study, count), "To ask for more persons, raise least_persons (--least-persons)."]
    if len(study.times) > 1:
        notes.append(_NO_VISIT_COST)
    if len(whole.by_group) > 1 or in_clusters:
        rounding = f"Whole groups cost {search.cost(whole.persons, items):,.10g}. " * (whole.persons > count)
        notes.insert(0, rounding + whole.sentence)
    if items + totals.step > most:
        notes.append(f"Each person gets the most items allowed, {most:,}; more might be cheaper.")
    return CheapestStudy(
        persons=count,
        plan=search.plan,
        cost=cost,
        power=whole.power if in_clusters or not proven else effect_of(study, search.plan, test).power(count),
        optimal=proven and search.bound >= cost,
        cost_bound=search.bound if proven else 0.0,
        _finished=search.bound >= search.best[0],
        notes=tuple(notes),
        _size=whole if in_clusters or not proven else size_given(study, search.plan, test, count),
    )


@dataclass
class _Search:
    study: Study
    criterion: Contrast
    constraints: Constraints
    persons: Callable[[float], float]  #: how many are needed, from one person's variance
    person_cost: float
    item_cost: float
    deadline: float
    #: Runs of totals still open: the least they can cost, their first and their last.
    queue: list[tuple[float, int, int]] = field(default_factory=list)
    best: tuple[float, int] = (math.inf, 0)  #: cost and items
    plan: Plan | None = None
    refusal: InputError | None = None
    _least_tried: float = math.inf  #: below the best cost only if an exact search was cut short
    _fewest: dict[int, float] = field(default_factory=dict)

    @property
    def bound(self) -> float:
        """The cost that is proven to be needed."""
        return min(self.best[0], self._least_tried, *(entry[0] for entry in self.queue[:1]))

    def run(self, totals: range, progress: Callable[[float, float], object] | None) -> None:
        self._open(totals)
        if self.study.items in totals:
            # Tried first, so that there is an answer however soon the time runs out.
            self._try(self.study.items)
        while self.queue and self.queue[0][:2] < self.best:
            if time.monotonic() > self.deadline + (0 if self.plan else _SECONDS_FOR_A_FIRST_PLAN):
                return
            if progress and self.plan:
                progress(self.best[0], self.bound)
            _, first, last = heapq.heappop(self.queue)
            run = range(first, last + 1, totals.step)
            if len(run) > 1:
                self._open(run[: len(run) // 2])
                self._open(run[len(run) // 2 :])
            elif first != self.study.items:
                self._try(first)

    def _open(self, run: range) -> None:
        if run[-1] not in self._fewest:
            # Of the constraints, only lower limits are sure to let a plan take further items.
            relaxed = Constraints(min_items=least_items(self.constraints, self.study.times))
            try:
                design = optimal_design(
                    replace(self.study, items=run[-1]), self.criterion, relaxed, solver="newton"
                )
                self._fewest[run[-1]] = self._persons_at_least(design)
            except IdentifiabilityError as error:
                # The lower limits take all these items, and their times do not suffice.
                self._fewest[run[-1]], self.refusal = math.inf, self.refusal or error
        if self._fewest[run[-1]] == math.inf:
            return
        heapq.heappush(self.queue, (self.cost(self._fewest[run[-1]], run[0]), run[0], run[-1]))

    def _try(self, items: int) -> None:
        seconds = max((self.deadline - time.monotonic()) / 4, 0.01)
        try:
            plan = exact_design(
                replace(self.study, items=items), self.criterion, self.constraints, time_limit=seconds
            )
        except (InfeasibleError, IdentifiabilityError) as error:
            self.refusal = self.refusal or error
            return
        if INTERRUPTED in plan.notes:
            self.deadline = -math.inf
        self._least_tried = min(self._least_tried, self.cost(self._persons_at_least(plan), items))
        found = (self.cost(self.persons(plan.value / items), items), items)
        if found < self.best:
            self.best, self.plan = found, plan

    def _persons_at_least(self, result: Design | Plan) -> float:
        return self.persons(
            result.value * result.certificate.efficiency_bound * (1 - 1e-12) / result.study.items
        )

    def cost(self, persons: float, items: int) -> float:
        return persons * (self.person_cost + self.item_cost * items)


def _totals(study: Study, constraints: Constraints, most: int) -> range:
    """The totals of items that the limits on single times and the block size leave."""
    step = constraints.block_size or 1
    low, high = least_items(constraints, study.times), most_at_each_time(constraints, study.times)
    first = max(math.ceil(np.minimum(low, most + 1).sum() / step - 1e-9), 1) * step
    totals = range(first, int(min(np.minimum(high, most).sum() + 1e-9, most)) + 1, step)
    if not totals:
        raise InfeasibleError(
            "constraints",
            f"min_items, max_items and block_size allow no total of up to {most:,} items. Ease one.",
        )
    return totals
