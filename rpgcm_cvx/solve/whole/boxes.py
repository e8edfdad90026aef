"""Boxes of plans, and the plan of a box that yields most for its money under a witness's planes.

A box limits the blocks at each time, and when the first, the second and each later visit takes place. The
planes are a sum over the times, so the best plan is a longest path through the visits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.objective.cohorts import Whole
from rpgcm_cvx.objective.region import ROUND_OFF
from rpgcm_cvx.objective.schedules import Schedules
from rpgcm_cvx.proof.box_bounds import first_true
from rpgcm_cvx.proof.study_records import Prices, StudyProof
from rpgcm_cvx.proof.tree_records import Cut
from rpgcm_cvx.spec.checks import Array

#: Dinkelbach's method ends after two or three steps.
_MOST_STEPS = 12
#: The share to which a rate can be found.
FINEST_RATE = 1e-13
#: Numbers in the largest array of a batch.
BATCH_NUMBERS = 300_000


class VisitBox(NamedTuple):
    """Visit i is at a time from ``earliest[i]`` to ``latest[i]``. J stands for no such visit."""

    skip: Array
    first: Array
    last: Array
    earliest: Array
    latest: Array

    @classmethod
    def root(cls, plans: Schedules) -> "VisitBox":
        """All allowed plans."""
        return cls(plans.skip, plans.first, plans.last, np.zeros(1, int), np.array([len(plans.skip) - 1]))

    @classmethod
    def stack(cls, boxes: Sequence["VisitBox"]) -> "VisitBox":
        """One batch."""
        shape = len(boxes), max(len(box.latest) for box in boxes)
        earliest, latest = np.zeros(shape, int), np.full(shape, len(boxes[0].skip))
        for index, box in enumerate(boxes):
            earliest[index, : len(box.latest)], latest[index, : len(box.latest)] = box.earliest, box.latest
        skip, first, last = (np.array([box[part] for box in boxes]) for part in range(3))
        return cls(skip, first, last, earliest, latest)

    def split(self, cut: Cut) -> tuple["VisitBox", "VisitBox"]:
        """The plans with at most so many visits before a time, or blocks at it; and the rest."""
        if cut.visits:
            more = max(cut.at + 1 - len(self.latest), 0)
            box = self._replace(
                earliest=np.append(self.earliest, np.zeros(more, int)),
                latest=np.append(self.latest, np.full(more, len(self.skip))),
            )
            earliest, latest = box.earliest.copy(), box.latest.copy()
            earliest[cut.at], latest[cut.at] = (
                max(earliest[cut.at], cut.stop),
                min(latest[cut.at], cut.stop - 1),
            )
            return box._replace(earliest=earliest), box._replace(latest=latest)
        skip, first, last, time = self.skip.copy(), self.first.copy(), self.last.copy(), cut.start
        skip[time], first[time], last[time] = False, max(first[time], cut.at + 1), min(last[time], cut.at)
        return self._replace(last=last), self._replace(skip=skip, first=first)


def best_visits(
    plans: Schedules, terms: Array, skip: Array, earliest: Array, latest: Array
) -> tuple[Array, Array]:
    """For each row of ``terms``, the times of a box with the largest sum; and whether it has any plan."""
    (count, times), rows = terms.shape, np.arange(len(terms))
    if not skip.all():
        terms = terms + ~skip * (2 * np.abs(np.nan_to_num(terms, neginf=0)).sum(1, keepdims=True) + 1e-300)
    places, limited = np.arange(times), earliest.shape[1]
    # Where nothing limits the later visits, they are simply the times that pay.
    open_ended = plans.spacing is None and plans.max_times is None
    needed = limited - (latest[:, ::-1] < times).argmax(1)
    start = places if plans.spacing is None else plans.spacing.start
    before, layers, ends = np.zeros((count, times + 1)), list[Array](), []
    for visit in range(limited if open_ended else plans.max_times or times):
        layer = terms + before[:, start]
        if visit < limited:
            layer[(places < earliest[:, visit, None]) | (places > latest[:, visit, None])] = -np.inf
        elif not (layer > layers[-1]).any():
            break
        layers.append(layer)
        before[:, 0], before[:, 1:] = -np.inf, np.maximum.accumulate(layer, 1)
        ends.append(np.where(visit + 1 >= needed, before[:, -1], -np.inf))
    if open_ended:
        paying = np.maximum(terms, 0)
        layers[-1] = layers[-1] + (paying[:, ::-1].cumsum(1)[:, ::-1] - paying)
        ends[-1] = layers[-1].max(1)
    final, found = np.argmax(ends, 0), np.max(ends, 0) > -np.inf
    used, until = np.zeros((count, times), bool), np.full(count, times)
    for visit in range(final.max(), -1, -1):
        time, taken = np.where(places < until[:, None], layers[visit], -np.inf).argmax(1), visit <= final
        used[rows[taken], time[taken]], until = True, np.where(taken, start[time], until)
        if open_ended and visit == limited - 1:
            used |= taken[:, None] & (places > time[:, None]) & (terms > 0)
    return used, found & (used | skip).all(1)


class Planes:
    """What one person of each kind yields at most, for a batch of witnesses: a constant and gains.

    The charges of the limits on persons and of the plans' rows are taken off. Axes: N boxes, T kinds.
    """

    def __init__(
        self, whole: Whole, prices: Prices, multipliers: Array, times: Array, contact: Array
    ) -> None:
        model, plans, kinds, every = whole.objective.model, whole.plans, len(whole.kinds), slice(None)
        u = np.zeros((len(contact), *model.mean.shape))
        np.put_along_axis(u, np.broadcast_to(times[:, None, None], contact.shape), contact, -1)
        there, weights = Prediction(model, u), prices.probabilities[..., None] * whole.kinds.sum(0)
        slopes = np.maximum(there.products(prices.factor, every, every).sum(-1), 0)
        heights = ((there.rows @ prices.factor) ** 2).reshape(*u.shape[:-1], -1).sum(-1)
        constant = (weights * np.maximum(heights - (slopes * u).sum(-1), 0)).sum(1)
        height, damping = weights[..., None] * slopes * model.mean, model.saturation[None]
        if kinds == 1:
            constant, shape = constant.sum(1, keepdims=True), (-1, 1, height[0, ..., 0].size, u.shape[-1])
            height, damping = height.reshape(shape), damping.reshape(shape)
        else:
            height, damping = height.swapaxes(1, 2), damping.swapaxes(1, 2)
        self._whole, self._height, self._damping = whole, height * whole.per_block, damping * whole.per_block
        refund = multipliers @ plans.bounds + ROUND_OFF * np.abs(multipliers).sum(-1)
        self._constant = constant + refund - prices.limits @ (whole.kinds @ whole.limits.rows.T).T
        self._price = multipliers @ plans.rows

    def _gain(self, blocks: Array) -> Array:
        return blocks * (self._height / (1 + self._damping * blocks[..., None, :])).sum(-2)

    def _peaks(self, price: Array, first: Array, last: Array) -> Array:
        """The best number of blocks at each time, if it is used."""
        height, damping = self._height, self._damping

        def falls(blocks: Array) -> Array:
            before = 1 + damping * blocks[..., None, :]
            return (height / (before * (before + damping))).sum(-2) <= price

        # The peak lies between those for the largest and the least damping.
        room = np.where(price > 0, np.sqrt(height.sum(-2) / price) - 1, np.inf)
        low, high = (np.nan_to_num(room / ends, nan=0) for ends in (damping.max(-2), damping.min(-2)))
        low, high = (np.minimum(np.maximum(x, first), last).astype(np.int64) for x in (low, high + 1))
        return first_true(falls, low, high)

    def best(self, boxes: VisitBox, rate: Array) -> tuple[Array, Array]:
        """Each kind's plan that yields most beyond ``rate`` times its cost, and by how much; −inf if none."""
        plans, (count, kinds), rate = self._whole.plans, self._constant.shape, rate[:, None, None]
        price = self._price + rate * plans.block_cost
        blocks = self._peaks(price, boxes.first[:, None], boxes.last[:, None])
        terms = self._gain(blocks) - blocks * price - rate * plans.visit_cost
        terms = np.where((boxes.first <= boxes.last)[:, None], terms, -np.inf)
        limits = (part.repeat(kinds, 0) for part in (boxes.skip, boxes.earliest, boxes.latest))
        used, found = best_visits(plans, terms.reshape(count * kinds, -1), *limits)
        used = used.reshape(terms.shape)
        excess = np.where(used, terms, 0).sum(-1) + self._constant - rate[..., 0] * self._whole.kind_cost
        return blocks * used, np.where(found.reshape(count, kinds), excess, -np.inf)

    def highest_rate(
        self, boxes: VisitBox, rate: Array, accuracy: Array | float
    ) -> tuple[Array, Array, Array]:
        """By Dinkelbach's method: a rate that no plan beats, the best plans, and each kind's own rate.

        The first is −inf for a box without plans, and may be too high by the share ``accuracy``.
        """
        whole = self._whole
        least = whole.kind_cost + whole.plans.least_cost
        for step in range(_MOST_STEPS):
            plans, excess = self.best(boxes, rate)
            own = rate[:, None] + excess / np.maximum(whole.kind_cost + whole.plans.cost(plans), least)
            above, reached = rate + np.maximum(excess / least, 0).max(1), np.maximum(own.max(1), 0)
            if step == _MOST_STEPS - 1 or not (above > reached * (1 + accuracy)).any():
                break
            rate = reached
        return np.where(excess.max(1) == -np.inf, -np.inf, above), plans, own


def merit_bound(whole: Whole, prices: Prices, rate: Array) -> Array:
    """The bound on the merit of all studies whose plans yield at most ``rate``; +inf if undefined."""
    objective, (factor, probabilities, charges) = whole.objective, prices
    roots = np.linalg.svd(np.nan_to_num(objective.matrix @ factor, posinf=0, neginf=0), compute_uv=False)
    levels = objective.offset - objective.criterion.log_polar(roots, objective.rank)
    level = (np.where(probabilities > 0, levels, 0) * probabilities).sum(-1)
    free = (((whole.earlier_rows @ factor) ** 2).sum((-2, -1)) * probabilities).sum(
        -1
    ) + charges @ whole.limits.bounds
    if whole.budget is None:
        missing = np.exp(whole.needed - level) - free
        bound = np.where(missing > 0, np.log(rate / missing), np.inf)
    else:
        bound = np.log(np.maximum(free + rate * whole.budget, 0)) + level
    return np.where(rate == -np.inf, -np.inf, np.where(np.isnan(bound), np.inf, bound))


def bounded_again(whole: Whole, proof: StudyProof) -> StudyProof:
    """The same boxes and witnesses for other shares of the groups, with the rates that hold for those."""
    boxes, model = {0: VisitBox.root(whole.plans)}, whole.objective.model
    for box, cut, below, above in proof.splits:
        boxes[below], boxes[above] = boxes.pop(box).split(cut)
    leaves, bound = dict(proof.leaves), -np.inf
    filled = [(number, x) for number, x in proof.leaves if x is not None]
    size = max(BATCH_NUMBERS // (4 * model.columns.size), 1)
    for batch in (filled[start : start + size] for start in range(0, len(filled), size)):
        contact = np.zeros((len(batch), *model.mean.shape))
        for own, (_, witness) in zip(contact, batch, strict=True):
            own[..., witness.times] = witness.contact
        prices = Prices._make(map(np.array, zip(*(x.prices for _, x in batch), strict=True)))
        multipliers, rates = np.array([x.multipliers for _, x in batch]), np.array([x.rate for _, x in batch])
        planes = Planes(whole, prices, multipliers, np.arange(contact.shape[-1])[None], contact)
        rates = planes.highest_rate(
            VisitBox.stack([boxes[number] for number, _ in batch]), rates, FINEST_RATE
        )[0]
        leaves |= {
            number: x._replace(rate=max(rate, 0))
            for (number, x), rate in zip(batch, rates.tolist(), strict=True)
        }
        bound = max(bound, float(merit_bound(whole, prices, rates).max()))
    return StudyProof(proof.splits, tuple(leaves.items()), bound)
