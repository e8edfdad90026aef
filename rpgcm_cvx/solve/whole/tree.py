"""Best-first branch and bound over all plans, in batches.

A box keeps a few plans. A step solves their relaxation, takes a witness from it, and finds the box's best
plan under that witness, which joins them. A box that cannot be closed so is cut where its plans differ.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from rpgcm_cvx.objective.cohorts import Whole
from rpgcm_cvx.proof.study_records import Prices, StudyProof, StudyWitness
from rpgcm_cvx.proof.tree_records import Cut, Split
from rpgcm_cvx.solve.whole.boxes import BATCH_NUMBERS, FINEST_RATE, Planes, VisitBox, merit_bound
from rpgcm_cvx.solve.whole.programs import Priced, Relaxation
from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.checks import Array

#: The plans that a box keeps for each kind: at least, more for each row that they keep to, and at most.
_PLANS, _PLANS_FOR_ROW, _MOST_PLANS = 6, 3, 24
#: Numbers in the plans of all open boxes.
_OPEN_NUMBERS = 30_000_000
_MOST_IN_BATCH = 96
#: Newton steps for a relaxation, and if a box has stalled; the least and the most that its start may be off.
_NEWTON_STEPS, _GAPS, _MOST_INSIDE = (8, 24), (1e-10, 1), 0.3
#: A relaxation is solved to this share of the distance between its bound and the threshold, and
#: that much closer if the last step found no new plan.
_ACCURACY, _IF_SETTLED = 0.03, 1e-4
#: A box is cut once its relaxation shows that this share of that distance stays, or after so many steps for
#: each plan that it keeps.
_LASTING, _STEPS_FOR_PLAN = 0.3, 1.5
#: A single plan whose bound will not come down is left with it.
_STEPS_FOR_ONE_PLAN = 14
#: A cut that closes less than this share of the distance is followed by one of the other sort.
_WEAK_CUT = 0.02
#: A new plan is kept as if it had this share of the money, and that falls by the second factor in each step.
_YOUTH, _AGEING = 0.01, 0.1
#: With more times than this, a limit on one of them is dodged by using the next.
_FEW_TIMES = 12


@dataclass(eq=False)
class _Node:
    number: int
    box: VisitBox
    plans: Array  #: (T, m, J)
    spent: Array  #: the share of the money for each, (T, m)
    #: What keeps a plan in its place besides its money: a new one may set a price without getting any.
    youth: Array
    bound: float = np.inf
    witness: StudyWitness | None = None
    steps: int = 0
    #: How far its last relaxation was from that step's bound, and whether that step found no new plan.
    gap: float = 1.0
    settled: bool = False
    #: Whether it came from a cut by visits, and its parent's relaxed merit.
    origin: tuple[bool, float] = (False, np.inf)

    @property
    def stalled(self) -> bool:
        """Whether further steps find nothing new."""
        return self.settled and self.steps > 2


class Tree:
    """Bounds all studies of one plan; or under fixed ``prices``, all mixtures.

    ``offer`` gets the allowed plans that are met. The caller keeps ``threshold`` and ``money`` up to date: a
    box is closed once its bound on the merit is at most the first, and the second is about a study's cost.
    """

    def __init__(
        self, whole: Whole, known: Array, offer: Callable[[Array], object], prices: Prices | None = None
    ) -> None:
        self._whole, self._offer, self._prices = whole, offer, prices
        self.threshold, self.money = -np.inf, 1.0
        kinds, visits = len(whole.kinds), int(np.count_nonzero(known[0]))
        size = min(
            max(_PLANS, visits) + _PLANS_FOR_ROW * len(whole.plans.rows),
            max(_MOST_PLANS // kinds, 2 * _PLANS),
        )
        plans = np.tile(known[np.arange(size) % len(known)].astype(np.int32), (kinds, 1, 1))
        spent, box = (
            np.tile(np.arange(size) < min(len(known), size // 2), (kinds, 1)) / size,
            VisitBox.root(whole.plans),
        )
        root = _Node(0, box, _with_neighbours(plans, spent, box), spent, np.zeros(spent.shape))
        self._open, self._numbers = [(-np.inf, 0, root)], count(1)
        self._splits: list[Split] = []
        self._leaves: list[tuple[int, StudyWitness | None]] = []
        self._closed_bound, self._witness_size = -np.inf, 0
        numbers = max(whole.objective.model.columns.size * 4, (kinds * size) ** 2, plans.size)
        self._batch = min(max(BATCH_NUMBERS // numbers, 1), _MOST_IN_BATCH)
        self._plans_size = plans.size

    @property
    def boxes(self) -> int:
        """How many there have been."""
        return 1 + 2 * len(self._splits)

    @property
    def finished(self) -> bool:
        """Whether no open box can beat the threshold."""
        return not self._open or -self._open[0][0] <= self.threshold

    @property
    def bound(self) -> float:
        """On the merit of every study."""
        return max(self._closed_bound, -self._open[0][0] if self._open else -np.inf)

    @property
    def full(self) -> bool:
        """Whether it would grow too large for the memory or for a result file."""
        return self._witness_size > limits.PROOF_SIZE or len(self._open) * self._plans_size > _OPEN_NUMBERS

    def proof(self) -> StudyProof:
        """The tree as it stands, after at least one step."""
        leaves = [*self._leaves, *((number, node.witness) for _, number, node in self._open)]
        return StudyProof(tuple(self._splits), tuple(leaves), self.bound)

    def step(self) -> None:
        """Work on the boxes with the highest bounds."""
        whole, nodes = self._whole, [heapq.heappop(self._open)[2]]
        while len(nodes) < self._batch and not self.finished:
            nodes.append(heapq.heappop(self._open)[2])
        distance = np.minimum([x.bound - self.threshold for x in nodes], 1)
        accuracy = _ACCURACY * distance * np.where([x.settled for x in nodes], _IF_SETTLED, 1)
        plans = np.array([x.plans for x in nodes])
        relaxation = Relaxation(whole, plans, self.money, self._prices)
        persons, prices, rate, multipliers, error = self._relaxed(relaxation, nodes, accuracy)
        contact, boxes = relaxation.contact(persons), VisitBox.stack([x.box for x in nodes])
        planes = Planes(whole, prices, multipliers, relaxation.times, contact)
        highest, best, rates = planes.highest_rate(boxes, rate, np.maximum(accuracy, FINEST_RATE))
        bounds, relaxed = merit_bound(whole, prices, np.array([highest, rate]))
        spent = persons * relaxation.cost / self.money
        # Under fixed prices, only the kind that yields most keeps a box open.
        concern = spent if self._prices is None else spent * (rates == rates.max(1, keepdims=True))[..., None]
        self._offer_plans(plans, concern, persons, best)
        for index, node in enumerate(nodes):
            if bounds[index] < node.bound or node.witness is None:
                # Copies, so that a witness does not keep its whole batch alive.
                own = self._prices or Prices._make(part[index].copy() for part in prices)
                parts = (part[index].copy() for part in (multipliers, relaxation.times, contact))
                node.bound, node.witness = (
                    float(bounds[index]),
                    StudyWitness(own, max(highest[index], 0), *parts),
                )
            if node.bound <= self.threshold or node.bound == -np.inf:
                self._close(node, None if highest[index] == -np.inf else node.witness)
                continue
            node.steps += 1
            node.gap = float(max(np.nan_to_num(bounds[index] - relaxed[index], nan=1), 0) + error[index])
            weights = _take_in(node, spent[index], concern[index], best[index])
            self._continue(node, weights, float(relaxed[index] - error[index]))

    def _relaxed(self, relaxation: Relaxation, nodes: list[_Node], accuracy: Array) -> Priced:
        """Each starts from its last solution, moved inside by as much as that may be off."""
        spent, gap = np.array([x.spent for x in nodes]), np.clip([x.gap for x in nodes], *_GAPS)
        inside = np.minimum(gap, _MOST_INSIDE)[:, None, None]
        spent = spent * (1 - inside) / spent.sum((1, 2), keepdims=True) + inside / spent[0].size
        if self._prices is not None:
            spent /= spent.sum(-1, keepdims=True) * spent.shape[1]
        return relaxation.solve(spent, gap, accuracy, _NEWTON_STEPS[any(x.stalled for x in nodes)])

    def _offer_plans(self, plans: Array, concern: Array, persons: Array, best: Array) -> None:
        """Each box's best plans, its main one, and its blend rounded to the visits of that one."""
        space, rows = self._whole.plans, np.arange(len(plans))
        flat, weights = plans.reshape(len(plans), -1, plans.shape[-1]), concern.reshape(len(plans), -1)
        main = flat[rows, weights.argmax(1)]
        weights = persons.reshape(weights.shape) * (weights > 0)
        blend = (weights[:, None] @ flat)[:, 0] / weights.sum(1, keepdims=True)
        if space.counts_visits and not space.total:
            blend = (
                (main > 0)
                * blend
                * weights.sum(1, keepdims=True)
                / ((weights[:, None] @ (flat > 0))[:, 0] + 1e-300)
            )
        blends = [blend]
        if space.total:
            blends = [x * space.total / x.sum(1, keepdims=True) for x in (blend, blend * (main > 0))]
        rounded = np.diff(np.floor(np.nan_to_num(np.concatenate(blends)).cumsum(1) + 0.5), prepend=0)
        found = np.concatenate([main, best.reshape(-1, best.shape[-1]), rounded]).astype(np.int64)
        self._offer(found[space.holds(found)])

    def _continue(self, node: _Node, weights: Array, relaxed: float) -> None:
        """Cut the box, or leave it for another step."""
        lasting = relaxed - self.threshold > _LASTING * (node.bound - self.threshold)
        ripe = lasting or node.stalled or node.steps >= _STEPS_FOR_PLAN * node.spent.shape[1]
        by_visits, before = node.origin
        weak = by_visits and before - relaxed < _WEAK_CUT * (before - self.threshold)
        plans = node.plans.reshape(-1, node.plans.shape[-1])
        cut = _cut(self._whole, plans, weights.ravel(), weak) if ripe else None
        if cut is None and ripe and not self._whole.plans.holds(plans[0]):
            cut = _isolating_cut(node.box, plans[0])
            if cut is None:
                node.bound = -np.inf
                return self._close(node, None)
        if cut is None:
            return (
                self._close(node, node.witness)
                if ripe and node.steps >= _STEPS_FOR_ONE_PLAN
                else self._push(node)
            )
        numbers = next(self._numbers), next(self._numbers)
        self._splits.append(Split(node.number, cut, *numbers))
        for above, (number, box) in enumerate(zip(numbers, node.box.split(cut), strict=True)):
            plans, spent = _on_side(
                node, cut, bool(above), len(box.latest) == 1 and not self._whole.plans.counts_visits
            )
            child = _Node(number, box, _with_neighbours(plans, spent, box), spent, node.youth * (spent > 0))
            child.bound, child.witness = node.bound, node.witness
            child.gap, child.origin = node.bound - self.threshold, (cut.visits, relaxed)
            self._push(child)
        if node.witness is not None:
            self._witness_size += node.witness.contact.size + node.witness.prices.factor.size
        return None

    def _push(self, node: _Node) -> None:
        heapq.heappush(self._open, (-node.bound, node.number, node))

    def _close(self, node: _Node, witness: StudyWitness | None) -> None:
        self._leaves.append((node.number, witness))
        self._closed_bound = max(self._closed_bound, node.bound)


def _with_neighbours(plans: Array, spent: Array, box: VisitBox) -> Array:
    """In the places without money, the main plan with a block more or less, which prices a block."""
    main, (kind, place) = plans[np.unravel_index(spent.argmax(), spent.shape)], np.nonzero(spent == 0)
    times, down = np.nonzero((main > 0)[:, None] & np.column_stack([main < box.last, main > box.first]))
    plans[kind, place] = main
    if len(times):
        which = np.arange(len(kind)) * max(len(times) // max(len(kind), 1) - 1 | 1, 1) % len(times)
        plans[kind, place, times[which]] += 1 - 2 * down[which]
    return plans


def _take_in(node: _Node, spent: Array, concern: Array, best: Array) -> Array:
    """Put each kind's ``best`` plan in place of its least used one. Returns weights for choosing a cut."""
    same = (node.plans[:, :, None] == node.plans[:, None]).all(-1)
    first = same.argmax(-1)[..., None] == np.arange(same.shape[-1])
    node.spent, weights = (np.nan_to_num((x[..., None] * first).sum(1)) for x in (spent, concern))
    fresh = np.flatnonzero(~(node.plans == best[:, None]).all(-1).any(-1))
    place, node.youth = (node.spent + node.youth)[fresh].argmin(-1), node.youth * _AGEING
    node.youth[fresh, place] = _YOUTH
    node.plans, node.settled = node.plans.copy(), not len(fresh)
    node.plans[fresh, place] = best[fresh]
    node.spent[fresh, place] = weights[fresh, place] = 1e-3 * node.spent[fresh].sum(-1)
    return weights + 1e-12


def _cut(whole: Whole, plans: Array, weights: Array, blocks_first: bool) -> Cut | None:
    """A cut that divides a box's ``plans``, and leaves neither side their blend. ``None`` if all are one."""
    used, weights, times = plans > 0, weights / weights.sum(), plans.shape[1]
    by_visits = whole.plans.counts_visits or (
        times > _FEW_TIMES and ((weights @ plans) % 1 > 0.01)[weights @ plans < 1].any()
    )
    among = weights[:, None] * (used | (not by_visits))
    present = among.sum(0)
    mean = (among * plans).sum(0) / np.maximum(present, 1e-300)
    spread = (among * np.abs(plans - mean)).sum(0)
    low, high = np.where(among > 0, plans, plans.max()).min(0), plans.max(0)
    scores = np.where(low < high, (present * (mean % 1) * (1 - mean % 1) + 1e-3 * spread) / (1 + mean), -1)
    time = int(scores.argmax())
    of_blocks = (
        Cut(False, time, time + 1, int(np.clip(mean[time], low[time], high[time] - 1)))
        if scores[time] >= 0
        else None
    )
    # When each visit takes place. One that does not is put well after the last time.
    when = np.sort(np.where(used, np.arange(times), times + times // 2), 1)[:, : used.sum(1).max()]
    apart = np.where(np.ptp(when, axis=0) > 0, weights @ np.abs(when - weights @ when), -1)
    visit = int(apart.argmax())
    slight = apart[visit] < 1e-2 * scores[time] or (blocks_first and scores[time] > 1e-3)
    if apart[visit] < 0 or (of_blocks is not None and (slight or not by_visits)):
        return of_blocks
    own = when[:, visit]
    late = own > min(max(weights @ own, own.min()), own.max() - 0.5)
    middle = sum(np.average(own[side], weights=weights[side]) for side in (late, ~late)) / 2
    return Cut(True, 0, int(min(np.clip(middle, own.min(), own.max() - 1) + 1, times)), visit)


def _isolating_cut(box: VisitBox, plan: Array) -> Cut | None:
    """A step towards a box that holds nothing but this plan, or ``None`` if it is reached."""
    above, below = box.last > np.maximum(plan, box.first - 1), (plan > 0) & (box.skip | (box.first < plan))
    if not (above | below).any():
        return None
    time = int((above | below).argmax())
    return Cut(False, time, time + 1, int(plan[time] - (not above[time])))


def _on_side(node: _Node, cut: Cut, above: bool, any_visits: bool) -> tuple[Array, Array]:
    """The node's plans on one side of a cut, with their money. Others move there if their visits stay."""
    plans = node.plans.copy()
    if cut.visits:
        kept = ((plans[..., : cut.stop] > 0).sum(-1) > cut.at) == above
    else:
        old = node.plans[..., cut.start]
        new = (
            np.maximum(old, max(cut.at + 1, node.box.first[cut.start])) if above else np.minimum(old, cut.at)
        )
        plans[..., cut.start] = new
        kept = (((old > 0) == (new > 0)) | any_visits) & plans.any(-1)
    if not kept.any():
        return node.plans.copy(), node.spent
    return plans, np.where(kept, node.spent + 1e-300, 0)
