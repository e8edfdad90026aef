"""The best study in which all persons follow one plan."""

import math
from collections.abc import Callable

import numpy as np

from rpgcm_cvx.objective.cohorts import CohortMix, Whole
from rpgcm_cvx.proof.study_records import StudyProof
from rpgcm_cvx.solve.exact.incumbent import TIE
from rpgcm_cvx.solve.whole.boxes import BATCH_NUMBERS
from rpgcm_cvx.solve.whole.exchange import distinct, first_plans, neighbours, preference
from rpgcm_cvx.solve.whole.programs import best_mixtures, column_roots
from rpgcm_cvx.solve.whole.tree import Tree
from rpgcm_cvx.solve.whole.watch import Watch, margin_for
from rpgcm_cvx.spec.checks import Array

#: Exchanges stop after so many. Over a long way, the relaxations are quicker.
_MOST_EXCHANGES = 8
#: Of a plan's neighbours, so many get shares of their own.
_SHORT_LIST = 3
#: Shares come from a program, whose merit is good to this.
_TIE_WITH_SHARES = 1e-10
#: In log efficiency: a study this far below an even one of the same cost is taken to estimate nothing.
_WORTHLESS = 14.0


def in_batches(whole: Whole, plans: Array, score: Callable[[Array], Array]) -> Array:
    """The scores of any number of plans, within a fixed memory."""
    model = whole.objective.model
    width = max(int((plans > 0).sum(1).max()), min(plans.shape[1], 8))
    size = max(BATCH_NUMBERS * plans.shape[1] // (model.columns.size * width), 1)
    return np.concatenate([score(plans[start : start + size]) for start in range(0, len(plans), size)], -1)


def usual_money(whole: Whole) -> float:
    """The budget, or about what an even study with the needed precision costs."""
    if whole.budget is not None:
        return whole.budget
    persons = math.exp(min(whole.needed - _of_even_person(whole), 100))
    return max(persons, -whole.limits.bounds.min()) * _cost_of_even_person(whole)


def _of_even_person(whole: Whole) -> float:
    """log φ of the person who has unit information."""
    objective = whole.objective
    roots = np.linalg.svd(objective.matrix, compute_uv=False)
    return float(
        objective.terms.least_goal(objective.criterion.log_phi(roots, objective.rank) + objective.offset)
    )


def _cost_of_even_person(whole: Whole) -> float:
    usable = whole.plans.usable
    return float(whole.kind_cost.mean() + whole.plans.cost(usable / (usable.sum() * whole.per_block)))


def least_merit(whole: Whole) -> float:
    """A merit that any study worth the name exceeds."""
    money = usual_money(whole)
    if whole.budget is None:
        return -math.log(money) - _WORTHLESS
    persons = min(money / _cost_of_even_person(whole), *whole.limits.bounds[whole.limits.bounds > 0], np.inf)
    return _of_even_person(whole) + math.log(persons) - _WORTHLESS


class BestPlan:
    """Keeps the best study of one plan among the plans offered."""

    def __init__(self, whole: Whole) -> None:
        self._whole, self._seen = whole, set[bytes]()
        self.study: CohortMix | None = None
        self.merit, self.money = -np.inf, usual_money(whole)
        self._tie = TIE * 10 if len(whole.kinds) == 1 else _TIE_WITH_SHARES

    def offer(self, plans: Array) -> bool:
        """Consider allowed plans, and say whether one of them was taken."""
        whole, fresh = self._whole, {key: x for x in plans if (key := x.tobytes()) not in self._seen}
        if not fresh:
            return False
        self._seen.update(fresh)
        plans, kinds = np.array(list(fresh.values())), np.arange(len(whole.kinds))
        *persons, merits = in_batches(whole, plans, self._scored)
        if not (top := merits.max()) > -np.inf or top < self.merit - self._tie:
            return False
        best = min(np.flatnonzero(merits >= top - self._tie), key=lambda index: preference(plans[index]))
        tied = self.study is not None and top <= self.merit + self._tie
        if self.study is not None and tied and preference(self.study.plans[0]) < preference(plans[best]):
            return False
        self.study = CohortMix(kinds, np.tile(plans[best], (len(kinds), 1)), np.array(persons)[:, best])
        self.merit, self.money = max(self.merit, float(top)), whole.budget or math.exp(-top)
        return True

    def _scored(self, plans: Array, persons: Array | None = None) -> Array:
        """For each plan, the persons of each kind and last the merit; with these proportions, or the best."""
        whole, kinds = self._whole, np.arange(len(self._whole.kinds))
        cost = whole.cost(kinds, plans[:, None])
        if persons is None and len(kinds) > 1:
            roots = column_roots(whole, np.tile(kinds, len(plans)), plans.repeat(len(kinds), 0))
            roots = roots.reshape(*cost.shape, *roots.shape[1:])
            persons = best_mixtures(whole, kinds[None], roots, cost, self.money).persons
        persons = np.broadcast_to(1.0 if persons is None else persons, cost.shape)
        by_group = persons @ whole.kinds
        multiple, merit = whole.scaled(whole.blend_rows(by_group, plans), (cost * persons).sum(1), by_group)
        return np.vstack([persons.T * multiple, merit])

    def improve(self, must_stop: Callable[[], bool]) -> None:
        """Take the best neighbour while that helps."""
        for _ in range(_MOST_EXCHANGES):
            if self.study is None or must_stop():
                return
            near, persons = neighbours(self._whole.plans, self.study.plans[0]), self.study.persons
            if len(persons) > 1 and len(near):
                merits = in_batches(self._whole, near, lambda plans, x=persons: self._scored(plans, x)[-1])  # type: ignore[misc]
                near = near[np.argsort(-merits, kind="stable")[:_SHORT_LIST]]
            if not self.offer(near):
                return


def good_plan(whole: Whole, watch: Watch, known: Array | None = None) -> BestPlan:
    """A study of one plan by exchanges alone, from ``known`` plans and even ones. There may be none."""
    best, plans = BestPlan(whole), first_plans(whole.plans)
    plans = plans if known is None else np.vstack([known, plans])
    best.offer(plans[whole.plans.holds(plans)])
    best.improve(watch.must_stop)
    return best


def best_plan(
    whole: Whole, tolerance: float, watch: Watch, known: Array | None = None
) -> tuple[CohortMix | None, StudyProof]:
    """The best study of one plan, if one is found, and the bound on all."""
    best, margin, lowest = good_plan(whole, watch, known), margin_for(tolerance), least_merit(whole)

    def offer(plans: Array) -> None:
        if best.offer(plans):
            best.improve(watch.must_stop)
        tree.threshold = best.merit + margin if best.study is not None else lowest

    tree = Tree(whole, distinct(first_plans(whole.plans) if best.study is None else best.study.plans), offer)
    offer(np.zeros((0, 0)))
    while True:
        tree.money = best.money
        tree.step()
        items = None if best.study is None else best.study.plans[0] * whole.plans.block_size
        watch.report(tree.boxes, best.merit, tree.bound, items)
        if tree.finished or watch.must_stop(best.study is not None, tree.full):
            watch.boxes += tree.boxes
            return best.study, tree.proof()
