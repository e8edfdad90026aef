"""The result for an item bank: which item is given at which time, and what is proven of that."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Self

import numpy as np

from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.objective.region import build_region
from rpgcm_cvx.problem.bank import Bank, with_easiness
from rpgcm_cvx.problem.combinations import Combination
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.proof.certificate import (
    TOLERANCE_AT_KINKS,
    certificate_for,
    left_inestimable,
    own_evidence,
    score_of,
)
from rpgcm_cvx.proof.references import parts_of
from rpgcm_cvx.proof.results import Design, Part, Plan, Revision, standing
from rpgcm_cvx.proof.transport import TransportTree
from rpgcm_cvx.proof.tree_records import Proof
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Table

#: The time of an item that is not given.
UNUSED = -1
#: The bound also covers blends of assignments, so even the best is seldom proven to the last digit.
CLOSE_ENOUGH = 0.001
EASIEST_FIRST = (
    "This model always prefers the easiest items, since higher counts tell more. "
    "So keep in the bank only items that suit the study."
)
_MOST_NAMES = 12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assignment(Plan):
    """A plan that names its items, each from a bank and each used once.

    Attributes
    ----------
    by_time
        The names of the items at each of the study's times, in the bank's order.
    items
        The number of items at each time.
    study
        The study, whose easiness at each time is the mean of its items. It goes with ``items`` into
        ``power`` and ``simulate``. A time without items has the mean of all that are used.
    bank, unused
        Every item's easiness by name, and the names that are not given.
    certificate
        Its bound compares with every assignment from the bank within the constraints.
    approximate
        The approximate design for items that all have the mean easiness of those used. The efficiencies in
        a maximin value, in ``parts`` and in ``worst_case`` are against such designs too.
    criterion, constraints, value, inestimable, worst_case, parts, notes
        As in ``Plan``.
    """

    _bank: Bank
    _places: Array  #: the number of each item's time, in the bank's order
    _totals: Array  #: each time's easiness over that of all items used
    _transport: TransportTree
    #: The best plan for equally easy items, if its proof gives the better bound.
    _plan: Plan | None

    _noun, _rival = "assignment", "assignment from the bank"

    @property
    def _stages(self) -> dict[str, Design | Plan]:
        return {**(self._plan or self.approximate)._stages, "assignment": self}

    def _revised(self, changes: Revision) -> Self:
        approximate, plan = self.approximate._revised(changes), self._plan and self._plan._revised(changes)
        return replace(self, approximate=approximate, _plan=plan, **changes("assignment", self))

    def _standings(self) -> list[str]:
        return [
            f"The assignment from the bank ({self._listed()}) {standing(self.certificate)}.",
            f"The approximate design for equally easy items {standing(self.approximate.certificate)}.",
        ]

    @property
    def by_time(self) -> tuple[tuple[str, ...], ...]:
        """The names of the items at each time."""
        names: list[list[str]] = [[] for _ in self.items]
        for name, place in zip(self._bank.names, self._places.tolist(), strict=True):
            if place != UNUSED:
                names[place].append(name)
        return tuple(map(tuple, names))

    @property
    def bank(self) -> Mapping[str, float]:
        """Every item's easiness, by name."""
        return MappingProxyType(dict(zip(self._bank.names, self._bank.easiness.tolist(), strict=True)))

    @property
    def unused(self) -> tuple[str, ...]:
        """The names of the items that are not given."""
        return tuple(self._bank.names[item] for item in np.flatnonzero(self._places == UNUSED))

    @property
    def _shares(self) -> Array:
        return self._totals

    def _table(self) -> Table:
        rows = [
            [f"{time:.10g}", str(len(names)), checks.listed(names, _MOST_NAMES)]
            for time, names in zip(self.study.times, self.by_time, strict=True)
            if names or len(self.items) <= 20
        ]
        time, items = self._headings()
        title = f"Assignment of {self.study.items} {items}, {self.criterion.label}-criterion"
        unused = [f"Not used: {checks.listed(self.unused, _MOST_NAMES)}."] * bool(self.unused)
        return Table(title, [time, items, "names"], rows, [*self._remarks(), *unused, EASIEST_FIRST])


def masses_of(bank: Bank, items: int) -> Array:
    """The easiest items' shares of their total easiness, falling."""
    return bank.easiest(items) / bank.mean_of_easiest(items) / items


def bound_from_plan(problem: Problem, masses: Array, plan: Plan) -> float:
    """A bound on all assignments from that on all plans for items of the mean easiness.

    If the easiest item is c times the mean, an assignment has at most c times the information of the plan
    with its numbers. That plan may miss a floor that the assignment keeps, unless c = 1.
    """
    unequal, efficiency = masses[0] > masses[-1], plan.certificate.efficiency_bound
    if efficiency <= 0 or (unequal and problem.objective.terms.floors):
        return math.inf
    bound = float(problem.objective(plan.weights)) - math.log(efficiency) - problem.reference_gap
    return bound + unequal * math.log(masses[0] * len(masses))


def assignment_under(
    problem: Problem,
    bank: Bank,
    places: Array,
    transport: TransportTree,
    bound: float,
    equal_items: Design | Plan,
    notes: tuple[str, ...],
    tolerance: float | None = None,
) -> Assignment:
    """The result for the items' ``places``, under the transport's ``bound`` or the plan's, if that is lower.

    The problem and the result for ``equal_items`` are those at the mean easiness of the easiest items.
    """
    objective, times, count = problem.objective, problem.region.times, problem.region.items
    used, mean, masses = places != UNUSED, bank.mean_of_easiest(count), masses_of(bank, count)
    items = np.bincount(places[used], minlength=len(times))
    totals = np.bincount(places[used], bank.easiness[used], len(times))
    shares = totals / mean / count
    plan = equal_items if isinstance(equal_items, Plan) else None
    if plan is not None and (by_plan := bound_from_plan(problem, masses, plan)) < bound:
        bound = by_plan
    else:
        plan = None
    score = score_of(objective, shares)
    usual = score.tolerance if objective.smooth else TOLERANCE_AT_KINKS
    score = score._replace(tolerance=max(usual, tolerance or 0))
    # The constraints count items, so they say nothing of the sensitivities to easiness.
    free = replace(problem, region=build_region(Constraints(), times, count))
    witness = own_evidence(objective, shares, np.zeros(1)).witness
    certificate = certificate_for(free, shares, score, witness, bound)
    if tolerance is None and not certificate.optimal:
        certificate = certificate_for(free, shares, score._replace(tolerance=CLOSE_ENOUGH), witness, bound)
    return Assignment(
        study=with_easiness(problem.study, np.where(items > 0, totals / np.maximum(items, 1), mean)),
        criterion=problem.criterion,
        constraints=problem.constraints,
        items=items.astype(np.int64),
        value=objective.value(score.log_phi)[0],
        certificate=certificate,
        inestimable=left_inestimable(problem, shares, score),
        parts=_parts(problem, shares),
        approximate=equal_items._design,
        _reference_plans=equal_items._reference_plans,
        notes=notes,
        _proof=Proof((), (), ()) if plan is None else plan._proof,
        _bank=bank,
        _places=places,
        _totals=shares,
        _transport=transport,
        _plan=plan,
    )


def _parts(problem: Problem, shares: Array) -> tuple[Part, ...]:
    """Not capped at one: under limits on the numbers, unequal items can beat the best equal ones."""
    return tuple(
        part._replace(efficiency=float(np.exp(aim.objective(shares) - optimum)))
        for part, (aim, optimum) in zip(parts_of(problem, shares), _aims(problem), strict=True)
    )


def _aims(problem: Problem) -> list[tuple[Problem, float]]:
    """The problem and the optimum behind each of ``parts_of``."""
    pairs = list(zip(problem.parts, problem.optima, strict=True))
    if problem.constraints.efficiency:
        return [*(_aims(problem.parts[0]) or pairs[:1]), *pairs[1:]]
    return pairs if isinstance(problem.criterion, Combination) else []
