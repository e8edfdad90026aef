"""The bound on all whole studies. Every box is rebuilt from the root, and each witness serves every group.

With the entries' weights π, let h be Σ π · tr(XᵀMX). By φ ≤ tr(XᵀIX)/φ° and Jensen's inequality, a study has

    log φ ≤ log(h of the earlier persons + Σ persons · h(group, plan)) + log items − Σ π · log φ°.

If h(group, plan) ≤ rate · cost + what the limits on persons charge, for every plan of a box, that sum is at
most rate · the study's cost + Σ multiplier · limit. The largest excess over a box is a longest path.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from flint import arb, arb_mat

from rpgcm_cvx.check.balls import ONE, ZERO, Vector, dot, larger, unpacked, upper
from rpgcm_cvx.check.cohorts import Schedules, WholeProblem
from rpgcm_cvx.check.constraints import ROUND_OFF, Range
from rpgcm_cvx.check.information import information, tangent_plane
from rpgcm_cvx.check.scenario import Table
from rpgcm_cvx.check.witness import _weighted as weighted_terms
from rpgcm_cvx.spec.errors import ProofError

#: Any rate gives a bound. One that is higher by this share leaves no excess from the solver's round-off.
_RAISED = 1e-12
_DEEPEST, _STEPS_FOR_TIME = 10_000, 40


class _Box(NamedTuple):
    ranges: Sequence[Range]
    #: For visit i, counted from 0, the first and last time that it may have. J stands for no such visit.
    visits: Mapping[int, tuple[int, int]]

    def split(self, by_visits: bool, start: int, stop: int, at: int) -> tuple["_Box", "_Box"]:
        """The plans with at most ``at`` visits before ``stop``, or blocks at ``start``; and the rest."""
        if by_visits:
            early, late = self.visits.get(at, (0, len(self.ranges)))
            sides = (max(early, stop), late), (early, min(late, stop - 1))
            below, above = (_Box(self.ranges, {**self.visits, at: side}) for side in sides)
        else:
            skip, first, last = self.ranges[start]
            ranges = Range(skip, first, min(last, at)), Range(False, max(first, at + 1), last)
            below, above = (_Box([*self.ranges[:start], x, *self.ranges[stop:]], self.visits) for x in ranges)
        return below, above


class _Prices:
    """X and π, and multipliers for the limits on persons."""

    def __init__(self, problem: WholeProblem, packed: str) -> None:
        entries, numbers = problem.entries, unpacked(packed)
        size, width = max(x.size for x in problem.scenarios), max(entry.rank for entry in entries)
        end = len(entries) * size * width
        if len(numbers) != end + len(entries) + len(problem.limits):
            raise ProofError("A witness does not fit this problem and its limits.")
        weighted = weighted_terms(problem.objective, numbers[end : end + len(entries)])
        multipliers = [arb(x) if x > 0 else ZERO for x in numbers[end + len(entries) :]]
        self.weights = [share * weight for term, weight in weighted for share in term.shares]
        self.factors = [
            problem.bases[entry.scenario]
            * arb_mat(size, width, numbers[k * size * width : (k + 1) * size * width])
            for k, entry in enumerate(entries)
        ]
        self.charges = [
            dot(multipliers, column) for column in zip(*(x.coefficients for x in problem.limits), strict=True)
        ]
        self.level, self.free = (
            arb(problem.items).log(),
            dot(multipliers, (row.bound for row in problem.limits)),
        )
        self.level += sum((term.offset * weight for term, weight in weighted if not weight.is_zero()), ZERO)
        for entry, weight, factor in zip(entries, self.weights, self.factors, strict=True):
            if weight.is_zero():
                continue
            problem.effort.spend(100 + size**3 + entry.scenario.cost * len(problem.earlier))
            self.level -= weight * entry.log_polar(factor)
            if problem.earlier:
                seen = problem.as_groups(entry.scenario, problem.earlier, ONE)
                known = information(seen, seen.u([ONE] * len(seen.times)))
                self.free += weight * (factor.transpose() * known * factor).trace()


def merit_bound(problem: WholeProblem, proof: Table, kinds: Sequence[Vector], needed: float | None) -> float:
    """On log φ within the budget; or on −log cost where log φ is at least ``needed``.

    It holds for all studies of persons of these ``kinds``, each a list of the groups' shares.
    """
    if problem.choose["schedules"] != (proof["prices"] is not None):
        raise ProofError("The boxes must share their prices if, and only if, schedules may be mixed.")
    shared, bound = proof["prices"] is not None and _Prices(problem, proof["prices"]), -math.inf
    plans, total = problem.plans, len(proof["leaves"]) + len(proof["empty"])
    problem.effort.foresee((total + len(proof["splits"])) * len(plans.ranges))
    for done, (number, box, leaf) in enumerate(_walk(proof, plans)):
        problem.effort.reach("the boxes of plans", done, total)
        problem.effort.spend(len(plans.ranges) * len(kinds) * (_STEPS_FOR_TIME + _states(plans, box)))
        if leaf is None:
            if not _is_empty(plans, box):
                raise ProofError(f"The proof does not cover every plan: box {number} is not empty.")
            continue
        _, rate, packed, *witness = leaf
        if (packed is None) != bool(shared):
            raise ProofError(f"Box {number} must have prices of its own if, and only if, none are shared.")
        prices = shared or _Prices(problem, packed)
        highest = _highest_rate(problem, box, prices, kinds, arb(max(rate, 0)) * (1 + _RAISED), *witness)
        if highest is not None:
            bound = max(bound, _bound(problem, prices, highest, needed))
    return bound


def _bound(problem: WholeProblem, prices: _Prices, rate: arb, needed: float | None) -> float:
    if needed is None:
        total = (prices.free + rate * problem.budget).upper()
        return -math.inf if total < 0 else upper(total.log() + prices.level)
    missing = (needed - prices.level).exp() - prices.free
    if not missing > 0:
        return math.inf
    return -math.inf if rate.is_zero() else upper((rate.upper() / missing).log())


def _highest_rate(
    problem: WholeProblem,
    box: _Box,
    prices: _Prices,
    kinds: Sequence[Vector],
    rate: arb,
    multipliers: str,
    times: str,
    contact: str,
) -> arb | None:
    """At least what any kind of person yields for a unit of money with a plan of the box, if it has any."""
    plans, given = problem.plans, [arb(x) for x in unpacked(multipliers)]
    if len(given) != len(kinds) * len(plans.rows):
        raise ProofError("A witness does not fit the groups and the constraints.")
    open_times = [j for j, x in enumerate(box.ranges) if x.first <= x.last]
    planes, highest = _planes(problem, prices, unpacked(times, "i"), unpacked(contact), open_times), None
    for number, shares in enumerate(kinds):
        own = [(share, planes[g]) for g, share in enumerate(shares) if not share.is_zero()]
        person = dot(shares, problem.person_cost)
        excess = (
            sum((share * constant for share, (constant, _) in own), ZERO)
            - dot(shares, prices.charges)
            - rate * person
        )
        charged = [rate * cost for cost in plans.block_cost]
        for row, price in zip(plans.rows, given[number * len(plans.rows) :], strict=False):
            if row.equal or price > 0:
                excess += price * row.bound + abs(price) * ROUND_OFF
                charged = [old + price * x for old, x in zip(charged, row.coefficients, strict=True)]
        terms = {}
        for j in open_times:
            parts = [
                (share * height, damping) for share, (_, by_time) in own for height, damping in by_time[j]
            ]
            terms[j] = _peak(parts, charged[j], box.ranges[j]) - rate * plans.visit_cost[j]
        if (path := _longest_path(plans, box, terms)) is not None:
            left = (excess + path).upper()
            reached = rate if left <= 0 else rate + left / (person + plans.least_cost)
            highest = reached if highest is None else larger(highest, reached)
    return highest


def _planes(
    problem: WholeProblem,
    prices: _Prices,
    times: Sequence[int],
    contact: Sequence[float],
    open_times: Sequence[int],
) -> list[tuple[arb, dict[int, list[tuple[arb, arb]]]]]:
    """For each group, h ≤ constant + Σ height · k / (1 + damping · k) over the times, for k blocks."""
    count, groups, block = (
        len(problem.plans.ranges),
        len(problem.shares),
        arb(problem.plans.block_size) / problem.items,
    )
    if len(contact) != len(problem.entries) * groups * len(times) or not all(0 <= j < count for j in times):
        raise ProofError("A witness does not fit the groups and the times.")
    found = []
    for g in range(groups):
        constant, parts = ZERO, {j: list[tuple[arb, arb]]() for j in open_times}
        for k, (entry, weight, factor) in enumerate(
            zip(problem.entries, prices.weights, prices.factors, strict=True)
        ):
            if weight.is_zero():
                continue
            scenario, u = entry.scenario, [ZERO] * count
            scenario.effort.spend(scenario.cost / groups + 120 * count)
            for j, x in zip(times, contact[(k * groups + g) * len(times) :], strict=False):
                u[j] = arb(x) if x > 0 else ZERO
            height, slopes = tangent_plane(scenario, scenario.groups[g], factor, u, open_times)
            constant += weight * height
            for j in open_times:
                mean = scenario.groups[g].mean[j] * block
                parts[j].append((weight * slopes[j] * mean, scenario.b * mean))
        found.append((constant, parts))
    return found


def _peak(parts: Sequence[tuple[arb, arb]], price: arb, within: Range) -> arb:
    """At least the most that a time adds. It is concave in the blocks, so a guess at the peak will do."""
    rough, charge = [(float(height), float(damping)) for height, damping in parts], float(price)
    low, high = within.first, within.last
    while low < high:
        k = min(2 * low - within.first, (low + high) // 2)
        rises = (
            sum(height / ((1 + damping * k) * (1 + damping * (k + 1))) for height, damping in rough) > charge
        )
        low, high = (k + 1, high) if rises else (low, k)

    def net(k: int) -> arb:
        return (sum((height / (1 + damping * k) for height, damping in parts), ZERO) - price) * k

    peak = found = net(low)
    for step, room in ((1, within.last - low), (-1, low - within.first)):
        if room and not (beside := net(low + step)) <= peak:
            found += (beside - peak).max(ZERO) * room
    return found


def _states(plans: Schedules, box: _Box) -> int:
    """Visits are counted up to this number. Beyond the last that is limited, their number does not matter."""
    return plans.max_times if plans.max_times < len(plans.ranges) else max(box.visits) + 1


def _longest_path(plans: Schedules, box: _Box, terms: Mapping[int, arb]) -> arb | None:
    """The largest sum of ``terms`` over the visits of a plan of the box; ``None`` if there is none."""
    count, most = len(box.ranges), _states(plans, box)
    # For each time: by the number of visits before it, the largest sum so far.
    before: list[dict[int, arb]] = [{0: ZERO}]
    last_needed = -1
    for j, (skip, _, _) in enumerate(box.ranges):
        sums = dict(before[j]) if skip else {}
        if j in terms and last_needed < plans.since[j]:
            for visits, total in before[plans.since[j]].items():
                early, late = box.visits.get(visits, (0, count))
                if early <= j <= late and visits < plans.max_times:
                    after = min(visits + 1, most)
                    sums[after] = larger(sums[after], total + terms[j]) if after in sums else total + terms[j]
        before.append(sums)
        last_needed = last_needed if skip else j
    fewest, found = 1 + max(visit for visit, (_, late) in box.visits.items() if late < count), None
    for visits, total in before[-1].items():
        if visits >= fewest:
            found = total if found is None else larger(found, total)
    return found


def _is_empty(plans: Schedules, box: _Box) -> bool:
    """Whether it has no plan, or just one that misses a linear constraint."""
    if _longest_path(plans, box, {j: ZERO for j, x in enumerate(box.ranges) if x.first <= x.last}) is None:
        return True
    single = all(first > last if skip else first == last for skip, first, last in box.ranges)
    return single and not plans.holds([0 if x.skip else x.first for x in box.ranges], ROUND_OFF)


def _walk(proof: Table, plans: Schedules) -> Iterator[tuple[int, _Box, Any]]:
    """The number of each leaf, its box and its row; ``None`` for one that is said to be empty."""
    rows = [
        *(("split", x) for x in proof["splits"]),
        *(("leaf", x) for x in proof["leaves"]),
        *(("empty", [x]) for x in proof["empty"]),
    ]
    waiting, count = {row[0]: (kind, row) for kind, row in rows}, len(plans.ranges)
    if len(waiting) < len(rows):
        raise ProofError("The proof deals with one box twice.")
    pending = [(0, _Box(plans.ranges, {0: (0, count - 1)}))]
    while pending:
        number, box = pending.pop()
        if number not in waiting:
            raise ProofError(f"The proof does not cover every plan: box {number} has no bound.")
        kind, row = waiting.pop(number)
        if kind != "split":
            yield number, box, row if kind == "leaf" else None
            continue
        _, counted, start, stop, at, below, above = row
        fits = (start == 0 and at < count) if counted == "visits" else stop == start + 1
        if not (fits and 0 <= start < stop <= count and at >= 0) or len(pending) > _DEEPEST:
            raise ProofError(f"Box {number} is cut outside the study, or more often than any search would.")
        pending += zip((below, above), box.split(counted == "visits", start, stop, at), strict=True)
    if waiting:
        raise ProofError(f"Box {next(iter(waiting))} is no part of the proof's tree.")
