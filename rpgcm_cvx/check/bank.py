"""An assignment of a bank's items to the times: its value, and a bound on all others.

Only a time's total easiness matters, so w_j is that total over n times the study's easiness. Each time's
gain is zero if it is not used, and otherwise below its tangent c_j + s_j·w. Let every item at time j pay a
price p_j/n, and pay that back by the numbers of items. Then the gains sum to at most what each item makes at
its best time, plus the most that any plan makes of c_j + p_j·k_j/n over the times in use. No s_j is
negative, so the n easiest items make the most.

With a price q_i for each of those items, the first sum is Σ q_i, and c_j is the most that any set of them
makes at time j after paying both prices.

The same holds within a box of plans, so a tree of boxes may have such a proof at each leaf.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

from flint import arb

from rpgcm_cvx.check.balls import ZERO, Vector, largest, unpacked, upper
from rpgcm_cvx.check.boxes import Box, Lagrangian
from rpgcm_cvx.check.constraints import ROUND_OFF, Plans
from rpgcm_cvx.check.criteria import Entry
from rpgcm_cvx.check.problem import Problem
from rpgcm_cvx.check.scenario import Table
from rpgcm_cvx.check.tree import walk
from rpgcm_cvx.check.witness import Majorant
from rpgcm_cvx.spec.errors import ProofError

#: The study's easiness is the mean of the n easiest items, to this share.
_SAME_MEAN = 1e-12
#: With fading, paths are followed through so many times at most.
_MOST_IN_PATHS = 400
_PROOF_KEYS = ("witness", "anchor", "prices", "item_prices")


class _Repriced(Majorant):
    """The majorant as a function of the shares of the numbers of items, once the items have paid."""

    def __init__(
        self, problem: Problem, proof: Sequence[Any], masses: Vector, plans: Plans, box: Box
    ) -> None:
        objective, (witness, packed_anchor, prices, item_prices) = problem.objective, proof
        super().__init__(objective, problem.layout(objective.entries), witness, range(problem.count))
        anchor, self._prices = unpacked(packed_anchor), [arb(x) for x in unpacked(prices)]
        spare = len(self.multipliers) - len(plans.region.rows) - (plans.max_times < problem.count)
        if not (len(anchor) == len(self._prices) == problem.count and 0 <= spare <= len(box.runs)):
            raise ProofError("The assignment's proof does not fit this problem and its constraints.")
        usable = _usable(plans, box)
        self._intercepts = [ZERO] * problem.count
        if item_prices is None:
            problem.effort.spend(4 * len(masses) * len(usable))
            self._cut_items(masses, anchor, usable)
        else:
            problem.effort.spend(2 ** min(len(masses), 64) * sum(4 + 4 * len(self.parts[j]) for j in usable))
            self._whole_items(masses, [arb(x) for x in unpacked(item_prices)], plans, box, usable)

    def _cut_items(self, masses: Vector, anchor: Sequence[float], usable: list[int]) -> None:
        offers = []
        for j in usable:
            weight = arb(min(anchor[j], 1)) if anchor[j] > 0 else ZERO
            slope = sum((top / (1 + damping * weight) ** 2 for top, damping in self.parts[j]), ZERO)
            self._intercepts[j] = super().gain(j, weight) - slope * weight
            offers.append((slope, self._prices[j] / len(masses)))
        self._constant += sum((largest(s * mass - p for s, p in offers) for mass in masses), ZERO)

    def _whole_items(
        self, masses: Vector, own_prices: Vector, plans: Plans, box: Box, usable: list[int]
    ) -> None:
        if len(own_prices) != len(masses):
            raise ProofError("The assignment's prices of items do not fit this problem.")
        # For each size, every set's mass and price.
        sets: list[list[tuple[arb, arb]]] = [[(ZERO, ZERO)], *([] for _ in masses)]
        for mass, price in zip(masses, own_prices, strict=True):
            for size in range(len(masses), 0, -1):
                sets[size] += [(total + mass, paid + price) for total, paid in sets[size - 1]]
        gain = super().gain
        for j in usable:
            _, first, last = box.ranges[j]
            self._intercepts[j] = largest(
                largest(gain(j, total) - paid for total, paid in sets[size])
                - self._prices[j] * size / len(masses)
                for size in range(first * plans.block_size, last * plans.block_size + 1, plans.block_size)
            )
        self._constant += sum(own_prices, ZERO)

    def gain(self, time: int, weight: arb) -> arb:
        """What a time in use adds, with this share of the items."""
        return self._intercepts[time] + self._prices[time] * weight


def _usable(plans: Plans, box: Box) -> list[int]:
    free = plans.free(box.ranges)
    return [j for j, (_, first, last) in enumerate(box.ranges) if free[j] and first <= last]


def _box_bound(problem: Problem, proof: Sequence[Any], masses: Vector, plans: Plans, box: Box) -> float:
    if not (usable := _usable(plans, box)):
        return -math.inf
    majorant = _Repriced(problem, proof, masses, plans, box)
    lagrangian = Lagrangian(majorant, plans, box)
    if majorant.contacts and len(usable) <= _MOST_IN_PATHS:
        lagrangian.follow_paths(problem.effort)
    return lagrangian.bound()


def assignment_standing(document: Table, problem: Problem, on_plans: float) -> tuple[dict[Entry, arb], float]:
    """Each entry's log φ, and the bound on all assignments. ``on_plans`` bounds those of equal items."""
    study, claims, listed = document["study"], document["assignment"], document["bank"]
    bank, items, mean = dict(listed), study["items"], study.get("easiness", 1)
    if len(bank) < max(len(listed), items) or not all(0 < x < math.inf for x in bank.values()):
        raise ProofError("The bank has too few items, a name twice, or an easiness that is not positive.")
    easiest = sorted(bank.values(), reverse=True)[:items]
    if isinstance(mean, list) or not abs(sum(map(arb, easiest), ZERO) / items / mean - 1) <= _SAME_MEAN:
        raise ProofError("The study's easiness is not the mean of the bank's easiest items.")
    uses = Counter(name for names in claims["by_time"] for name in names)
    if uses.total() != items or len(uses) != items or not uses.keys() <= bank.keys():
        raise ProofError("The assignment does not give as many different items of the bank as the study has.")
    plans = Plans(document["constraints"], study["times"], items, problem.region)
    counts = [len(names) for names in claims["by_time"]]
    # Counts that are no whole blocks fall short of the total.
    if counts != claims["items"] or not plans.holds([k // plans.block_size for k in counts], 2 * ROUND_OFF):
        raise ProofError("The assignment's numbers of items are not those stated, or break the constraints.")
    weights = [sum((arb(bank[name]) for name in names), ZERO) / mean / items for names in claims["by_time"]]
    masses, root = [arb(x) / mean / items for x in easiest], [claims.get(key) for key in _PROOF_KEYS]
    bound = _box_bound(problem, root, masses, plans, Box(plans.ranges, {}))
    if claims.get("splits") or claims.get("leaves"):
        leaves = [(box, None, proof) for box, *proof in claims.get("leaves") or ()]
        boxes = walk({"splits": claims.get("splits") or (), "narrowings": (), "leaves": leaves}, plans)
        bound = min(bound, max(_box_bound(problem, proof, masses, plans, box) for _, box, _, proof in boxes))
    # Items at most c ≥ 1 times as easy give at most c times the information, but may then keep a floor.
    if easiest[0] <= mean:
        bound = min(bound, on_plans)
    elif not problem.objective.floors and math.isfinite(on_plans):
        bound = min(bound, upper(on_plans + (arb(easiest[0]) / mean).log()))
    return problem.values.at(problem.objective.entries, weights), bound
