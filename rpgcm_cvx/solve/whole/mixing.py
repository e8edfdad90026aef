"""The best mixture of schedules, by column generation.

The best mixture of the plans found so far sets prices on information. Plans that yield more for their money
at those prices join them: first neighbours, and then whatever the search over all plans finds.
"""

import math

import numpy as np

from rpgcm_cvx.objective.cohorts import CohortMix, Whole, rows_for
from rpgcm_cvx.proof.study_records import Prices, StudyProof
from rpgcm_cvx.solve.whole.boxes import merit_bound
from rpgcm_cvx.solve.whole.exchange import distinct, first_plans, neighbours, preference
from rpgcm_cvx.solve.whole.interior import FINEST
from rpgcm_cvx.solve.whole.one_plan import in_batches, least_merit, usual_money
from rpgcm_cvx.solve.whole.programs import best_mixtures, column_roots
from rpgcm_cvx.solve.whole.tree import Tree
from rpgcm_cvx.solve.whole.watch import Watch, margin_for
from rpgcm_cvx.spec.checks import Array

#: Beyond this many columns, those that yield least are dropped.
_MOST_COLUMNS = 48
#: The neighbours of so many plans are tried, and of each the best few join.
_MOST_VARIED, _JOINING = 12, 3
#: A mixture is solved to this share of what the last new plans promised.
_ACCURACY = 1e-3
#: Shares of the money below which columns may be dropped all at once.
_TRACES = (1e-3, 1e-6, 1e-9)


class _Columns:
    """The kinds and plans found so far, their best mixture, and its prices."""

    def __init__(self, whole: Whole, plans: Array) -> None:
        self._whole, kinds = whole, np.arange(len(whole.kinds))
        self._money, self._near = usual_money(whole), dict[bytes, Array]()
        self.mixture = CohortMix(np.tile(kinds, len(plans)), plans.repeat(len(kinds), 0), np.zeros(0))
        self._roots = column_roots(whole, *self.mixture[:2])

    def solve(self, accuracy: float) -> None:
        """Find the best mixture."""
        whole, (kinds, plans, _) = self._whole, self.mixture
        cost = whole.cost(kinds, plans)
        found = best_mixtures(whole, kinds[None], self._roots[None], cost[None], self._money, accuracy)
        self.mixture, self.accuracy = CohortMix(kinds, plans, found.persons[0]), accuracy
        self.prices, self.spent = Prices._make(part[0] for part in found.prices), cost * found.persons[0]
        self._charges = whole.kinds @ whole.limits.rows.T @ self.prices.limits
        yields = ((self._roots @ self.prices.factor) ** 2).sum((-2, -1)) @ self.prices.probabilities
        self._rates = (yields - self._charges[kinds]) / cost
        #: The bound on all mixtures of these columns.
        self.bound = float(merit_bound(whole, self.prices, np.maximum(self._rates.max(), 0)))
        if whole.budget is None and self.bound > least_merit(whole):
            self._money = float(self.spent.sum())

    def rates(self, plans: Array) -> Array:
        """What each kind yields with each plan for a unit of money, (T, N)."""
        whole, (factor, probabilities, _) = self._whole, self.prices

        def yields(some: Array) -> Array:
            squares = ((whole.person_rows(some) @ factor[:, None]) ** 2).sum((-2, -1))
            return whole.kinds @ (probabilities @ squares).T

        cost = whole.kind_cost[:, None] + whole.plans.cost(plans)
        return (in_batches(whole, plans, yields) - self._charges[:, None]) / cost

    def better(self, plans: Array, beyond: float) -> tuple[Array, Array, Array]:
        """The kinds and plans whose own bound is ``beyond`` a merit, best first, and those bounds."""
        rates = self.rates(plans) if len(plans) else np.zeros((1, 0))
        bounds = merit_bound(self._whole, self.prices, np.maximum(rates, 0))
        kinds, places = np.nonzero((bounds > beyond) & (rates > max(self._rates.max(), 0)))
        order = np.argsort(-rates[kinds, places], kind="stable")
        return kinds[order], plans[places[order]], bounds[kinds, places][order]

    def better_neighbours(self, beyond: float) -> tuple[Array, Array, Array]:
        """The same for the best few neighbours of each plan in use."""
        order = np.argsort(-self.spent, kind="stable")
        in_use = self._rates[order] >= self._rates.max() - 0.01 * abs(self._rates.max())
        varied = distinct(self.mixture.plans[order[in_use]])[:_MOST_VARIED]
        for plan in varied:
            if plan.tobytes() not in self._near:
                self._near[plan.tobytes()] = neighbours(self._whole.plans, plan)
        near = [self._near[plan.tobytes()] for plan in varied]
        self._near = {plan.tobytes(): found for plan, found in zip(varied, near, strict=True)}
        if not sum(map(len, near)):
            return self.better(varied[:0], beyond)
        rates = np.split(self.rates(np.concatenate(near)).max(0), np.cumsum([len(x) for x in near[:-1]]))
        best = [
            found[np.argsort(-own, kind="stable")[:_JOINING]] for found, own in zip(near, rates, strict=True)
        ]
        return self.better(distinct(np.concatenate(best)), beyond)

    def add(self, kinds: Array, plans: Array) -> None:
        """Take in the first of these columns. Each kind keeps its best old one."""
        kinds, plans, old = kinds[: _MOST_COLUMNS // 2], plans[: _MOST_COLUMNS // 2], self.mixture
        order = np.argsort(-self._rates, kind="stable")
        kept = self.spent > (_TRACES[-1] + 10 * self.accuracy) * self.spent.sum()
        kept[order[: _MOST_COLUMNS - len(kinds)]] = True
        kept[order[np.unique(old.kinds[order], return_index=True)[1]]] = True
        self._roots = np.concatenate([self._roots[kept], column_roots(self._whole, kinds, plans)])
        self.mixture = CohortMix(
            np.append(old.kinds[kept], kinds), np.vstack([old.plans[kept], plans]), np.zeros(0)
        )


def best_mixture(
    whole: Whole, tolerance: float, watch: Watch, known: Array | None = None
) -> tuple[CohortMix | None, StudyProof]:
    """From some ``known`` allowed plans: the best mixture, if one is found, and the bound on all."""
    even = first_plans(whole.plans)
    allowed, room = even[whole.plans.holds(even)], max(_MOST_COLUMNS // (4 * len(whole.kinds)), 1)
    known = np.vstack([even[:0] if known is None else known, allowed[:: -(-len(allowed) // room) or 1]])
    if not len(known):
        known, empty = _some_plans(whole, even, watch)
        if not len(known):
            return None, empty
    columns = _Columns(whole, distinct(known))
    best: CohortMix | None = None
    merit, proof, margin = -math.inf, None, margin_for(tolerance)
    finest, accuracy = max(margin * _ACCURACY, FINEST), _ACCURACY
    while True:
        columns.solve(max(accuracy, finest))
        kinds, plans, bounds = columns.better_neighbours(columns.bound + margin / 10)
        late = watch.must_stop(columns.bound > least_merit(whole))
        if (not len(kinds) and columns.accuracy > finest) or (late and columns.accuracy > finest):
            accuracy = finest
            continue
        if late or not len(kinds):
            found, reached = whole.fitted(columns.mixture)
            if reached > merit:
                best, merit = found, reached
            threshold = max(merit + margin, columns.bound + margin / 4, least_merit(whole))
            tried, (kinds, plans, bounds) = _priced_tree(whole, columns, threshold, watch, merit)
            proof = tried if proof is None or tried.bound < proof.bound else proof
            if late or not len(kinds) or proof.bound <= merit + margin:
                return best, proof
        accuracy = _ACCURACY * min(float(np.nan_to_num(bounds[0] - columns.bound, nan=1)), 1)
        columns.add(kinds, plans)


def _some_plans(whole: Whole, even: Array, watch: Watch) -> tuple[Array, StudyProof]:
    """Where no ``even`` plan is allowed, the first that a search meets, and how far it got."""
    columns, found = _Columns(whole, even[-1:]), [even[:0]]
    columns.solve(_ACCURACY)
    tree = Tree(whole, even, found.append, columns.prices)
    tree.money = usual_money(whole)
    while True:
        tree.step()
        if len(found[-1]) or tree.finished or watch.must_stop(False, tree.full):
            return found[-1][:_JOINING], tree.proof()


def _priced_tree(
    whole: Whole, columns: _Columns, threshold: float, watch: Watch, merit: float
) -> tuple[StudyProof, tuple[Array, Array, Array]]:
    """Search all plans at the present prices, until some beat the threshold or none can."""
    better = columns.better(columns.mixture.plans[:0], threshold)

    def offer(plans: Array) -> None:
        nonlocal better
        better = columns.better(
            distinct(plans), (threshold + columns.bound) / 2 if columns.bound > -np.inf else threshold
        )

    known = distinct(columns.mixture.plans[np.argsort(-columns.spent, kind="stable")])
    tree = Tree(whole, known, offer, columns.prices)
    tree.threshold, tree.money = threshold, float(columns.spent.sum())
    while True:
        tree.step()
        watch.report(tree.boxes, merit, tree.bound, known[0] * whole.plans.block_size)
        if tree.finished or len(better[0]) or watch.must_stop(merit > -np.inf, tree.full):
            watch.boxes += tree.boxes
            return tree.proof(), better


def simplest(whole: Whole, mixture: CohortMix, merit: float, loss: float) -> tuple[CohortMix, float]:
    """The mixture with as few columns as stay within a ``loss`` of its merit, and the merit that is left."""
    least, spent = merit - loss, whole.cost(mixture.kinds, mixture.plans) * mixture.persons
    money, accuracy = float(spent.sum()), max(loss * _ACCURACY, FINEST)

    def best_of(choices: Array) -> tuple[CohortMix, float] | None:
        """The best mixture of the columns in one row of ``choices``, if it is good enough."""
        kinds, plans, _ = mixture
        roots, cost = column_roots(whole, kinds, plans)[choices], whole.cost(kinds, plans)[choices]
        persons = best_mixtures(whole, kinds[choices], roots, cost, money, accuracy).persons
        by_group = (whole.kinds[kinds[choices]] * persons[..., None]).sum(1)
        multiple, merits = whole.scaled(rows_for(roots, persons), (cost * persons).sum(1), by_group)
        best = int((merits >= merits.max() - 10 * accuracy).argmax())
        found = CohortMix(kinds[choices[best]], plans[choices[best]], persons[best] * multiple[best])
        return (found, float(merits[best])) if merits[best] >= least else None

    # An interior point leaves a trace of money in every column.
    for share in _TRACES:
        if (kept := spent > share * money).all():
            break
        without = whole.fitted(mixture.among(kept))
        if (
            found := without
            if without[1] >= max(least, merit - accuracy)
            else best_of(np.flatnonzero(kept)[None])
        ):
            mixture, merit = found
            break
    while len(mixture.kinds) > 1:
        # Of equal losses, the first is taken, which is that of the least welcome plan.
        order = sorted(range(len(mixture.kinds)), key=lambda x: preference(mixture.plans[x]), reverse=True)
        if not (found := best_of(np.array([[x for x in range(len(order)) if x != left] for left in order]))):
            break
        mixture, merit = found
    return mixture, merit
