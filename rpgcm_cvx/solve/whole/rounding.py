"""From fractions of persons to whole ones, or to whole clusters."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.cohorts import CohortMix, Whole, rows_for
from rpgcm_cvx.objective.sampling import largest_remainders
from rpgcm_cvx.problem.costs import Cohort
from rpgcm_cvx.solve.whole.boxes import BATCH_NUMBERS
from rpgcm_cvx.solve.whole.exchange import distinct, neighbours
from rpgcm_cvx.solve.whole.one_plan import in_batches
from rpgcm_cvx.solve.whole.watch import Watch
from rpgcm_cvx.spec.checks import Array

#: Sums of money, and precisions, that are this close count as equal.
_MONEY_ROUND_OFF, _PRECISION_ROUND_OFF = 1e-13, 1e-12
_MOST_EXCHANGES = 50
#: With more cohorts than this, persons are only added or taken away, and not moved between cohorts.
_MOST_FOR_MOVES = 60
#: A loss from rounding below this is not worth a look at other plans; and the most plans scored and rounded.
_SLIGHT_LOSS, _MOST_SCORED, _MOST_ROUNDED = 5e-4, 3_000, 8


class Rounded(NamedTuple):
    """Whole persons within all limits, and their merit."""

    cohorts: tuple[Cohort, ...]
    merit: float


def rounded(whole: Whole, mixture: CohortMix) -> Rounded | None:
    """The best whole persons that exchanges reach from the nearest ones; ``None`` if none are allowed.

    With given shares, each group is within one person of its share, in all and of each plan's persons.
    """
    cells = _Cells(whole, mixture)
    target, total = cells.target, int(cells.target.sum())
    totals = range(max(total - len(whole.kinds[0]) - 1, 1), total + len(whole.kinds[0]) + 2)
    starts = [largest_remainders(target * count / target.sum(), count) for count in totals]
    starts += [np.ceil(target - 1e-6), *(np.maximum(start, target > 1e-3) for start in starts)]
    counts, standing = cells.best(np.array(starts, np.int64))
    for _ in range(_MOST_EXCHANGES):
        near = counts + _exchanges(len(counts))
        better, reached = cells.best(near[(near >= 0).all(1) & near.any(1)])
        if not reached < standing:
            break
        counts, standing = better, reached
    broken, short, merit = standing[0], standing[1], -standing[2]
    return None if broken or short or merit == -np.inf else Rounded(cells.cohorts(counts), merit)


class _Cells:
    """The pairs of a group and a plan. Persons are counted in the units that are recruited."""

    def __init__(self, whole: Whole, mixture: CohortMix) -> None:
        self._whole, (self._plans, places) = whole, np.unique(mixture.plans, axis=0, return_inverse=True)
        persons = np.eye(len(self._plans))[places.ravel()].T @ (
            whole.kinds[mixture.kinds] * mixture.persons[:, None]
        )
        self._plan, self._group = np.nonzero(persons)
        self.target = persons[self._plan, self._group] / whole.limits.unit
        self._groups = np.eye(persons.shape[1])[self._group]
        self._roots = whole.root_alone(whole.blend_rows(self._groups, self._plans[self._plan]))
        self._cost = whole.person_cost[self._group] + whole.plans.cost(self._plans)[self._plan]

    def best(self, counts: Array) -> tuple[Array, tuple[float, ...]]:
        """The best row and its standing, of which less is better: limits broken, precision short, −merit."""
        whole, persons = self._whole, counts * float(self._whole.limits.unit)
        by_group, cost = persons @ self._groups, persons @ self._cost
        broken = whole.limits.misses(by_group).sum(1)
        if not whole.asked.choices.shares:
            broken += self._unblended(counts)
        if whole.budget is not None:
            broken += np.maximum(cost - whole.budget * (1 + _MONEY_ROUND_OFF), 0) / self._cost.min()
        kept = np.flatnonzero(broken == broken.min())
        batches = np.array_split(
            persons[kept], min(len(kept) * self._roots.size // BATCH_NUMBERS + 1, len(kept))
        )
        log_phi = np.concatenate([whole.log_phi(rows_for(self._roots, batch)) for batch in batches])
        if whole.budget is None:
            keys = np.maximum(whole.needed + _PRECISION_ROUND_OFF - log_phi, 0), np.log(cost[kept]), -log_phi
        else:
            keys = 0 * cost[kept], -log_phi, cost[kept]
        best = np.lexsort([np.round(key, 12) for key in keys[::-1]])[0]
        return counts[kept[best]], (float(broken.min()), *(round(float(key[best]), 13) for key in keys))

    def _unblended(self, counts: Array) -> Array:
        """By how much the groups miss their shares beyond rounding, or are left without anybody."""
        shares, by_group = self._whole.kinds[0], counts @ self._groups
        of_plan = counts @ (self._plan[:, None] == self._plan)
        apart = np.column_stack(
            [counts - of_plan * shares[self._group], by_group - counts.sum(1)[:, None] * shares]
        )
        return np.maximum(np.abs(apart) - (1 - 1e-6), 0).sum(1) + ((by_group == 0) & (shares > 0)).sum(1)

    def cohorts(self, counts: Array) -> tuple[Cohort, ...]:
        """By group, and then with early items first."""
        items, unit = self._plans * self._whole.plans.block_size, self._whole.limits.unit
        cells = sorted(np.flatnonzero(counts), key=lambda x: (self._group[x], -self._plan[x]))
        return tuple(Cohort(items[self._plan[x]], int(counts[x]) * unit, int(self._group[x])) for x in cells)


@cache
def _exchanges(cells: int) -> Array:
    """Changes of the numbers of units: for few cohorts all small ones, and otherwise one in and one out."""
    if cells <= 5:
        reach = 2 if cells <= 3 else 1
        return np.array(list(product(range(-reach, reach + 1), repeat=cells)))
    one = np.eye(cells + 1, cells, dtype=np.int64)
    return (one[:, None] - one).reshape(-1, cells) if cells <= _MOST_FOR_MOVES else np.vstack([one, -one])


def rounded_nearby(whole: Whole, study: CohortMix, merit: float, watch: Watch) -> Rounded | None:
    """For a study of one plan and its merit, the best whole persons: another plan may round better.

    Only a plan that beats them with fractions of persons can, so the look spreads over such plans alone.
    """
    best, shares = rounded(whole, study), whole.kinds[study.kinds].T @ study.persons / study.persons.sum()
    reached = -np.inf if best is None else best.merit
    waiting, seen, hopeful = [study.plans[0]], {study.plans[0].tobytes()}, list[tuple[float, Array, float]]()

    def scored(plans: Array) -> Array:
        cost, each = shares @ whole.person_cost + whole.plans.cost(plans), np.tile(shares, (len(plans), 1))
        persons, merits = whole.scaled(whole.blend_rows(each, plans), cost, each)
        units = persons / whole.limits.unit
        loss = (
            np.log(np.ceil(units - 1e-9) / units)
            if whole.budget is None
            else np.log(units / np.floor(units + 1e-9))
        )
        return np.nan_to_num([persons, merits, merits - loss], nan=-np.inf, neginf=-np.inf)

    bar = reached
    while (
        waiting
        and merit - reached > _SLIGHT_LOSS
        and len(seen) < _MOST_SCORED
        and not (best and watch.is_over())
    ):
        near = distinct(np.concatenate([neighbours(whole.plans, plan) for plan in waiting[:_MOST_ROUNDED]]))
        near, waiting = near[[plan.tobytes() not in seen for plan in near]], waiting[_MOST_ROUNDED:]
        seen.update(plan.tobytes() for plan in near)
        if len(near):
            persons, merits, estimates = in_batches(whole, near, scored)
            bar = max(bar, estimates.max()) if len(shares) == 1 else bar
            order = [x for x in np.argsort(-merits, kind="stable") if merits[x] > max(reached, bar - 1e-9)]
            waiting += list(near[order])
            hopeful += [(estimates[x], near[x], persons[x]) for x in order]
    for estimate, plan, persons in sorted(hopeful, key=lambda entry: -entry[0])[:_MOST_ROUNDED]:
        if estimate > reached or best is None:
            other = CohortMix(
                study.kinds,
                np.tile(plan, (len(study.kinds), 1)),
                study.persons * persons / study.persons.sum(),
            )
            if (found := rounded(whole, other)) is not None and found.merit > reached + _PRECISION_ROUND_OFF:
                best, reached = found, found.merit
    return best
