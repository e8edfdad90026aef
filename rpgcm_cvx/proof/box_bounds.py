"""Upper bounds on the objective over boxes of whole-number plans.

Multipliers take every row into the witness's majorant. What is left is a sum over the times of concave
functions of one whole number each, plus a charge for using the time at all, so its maximum is exact.
"""

from collections.abc import Callable

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.objective.region import ROUND_OFF
from rpgcm_cvx.proof.bounds import ROUNDING, majorant
from rpgcm_cvx.proof.boxes import Boxes
from rpgcm_cvx.proof.records import Witness


class Lagrangian:
    """The separable bound that a batch of witnesses puts on a batch of boxes."""

    def __init__(self, objective: Objective, space: PlanSpace, boxes: Boxes, witness: Witness) -> None:
        self.boxes, self._above = boxes, majorant(objective, witness)
        given = witness.multipliers[:, : boxes.low.shape[1]]
        multipliers = np.zeros(boxes.low.shape)
        multipliers[:, : given.shape[1]] = given
        ends = np.where(multipliers > 0, boxes.high, boxes.low)
        multipliers, ends = np.where(np.isfinite(ends), multipliers, 0), np.where(np.isfinite(ends), ends, 0)
        with np.errstate(all="ignore"):
            self._height = self._above.coefficients * (objective.model.mean / space.total)
            self._damping = objective.model.saturation / space.total
            self._price = (multipliers[:, None] @ boxes.per_block)[:, 0]
            self._fee = (multipliers[:, None] @ boxes.per_visit)[:, 0]
            #: The best number of blocks for each time, if it is used.
            self.peak = first_true(lambda k: self._rise(k) <= self._price, boxes.first, boxes.last)
            self._if_used = np.where(boxes.first <= boxes.last, self.term(self.peak), -np.inf)
            #: Each time's largest term.
            self.best = np.maximum(self._if_used, np.where(boxes.skip, 0, -np.inf))
            charged = (
                np.abs(multipliers)[:, None]
                @ (np.abs(boxes.per_block) * self.peak[:, None] + boxes.per_visit)
            )[:, 0]
            size = np.abs(np.where(np.isfinite(self.best), self.best, 0)) + charged * (
                self._if_used > -ROUNDING * charged
            )
            allowance = ROUNDING * (size.sum(-1) + np.abs(multipliers * ends).sum(-1))
            # A plan counts as feasible if it misses a user's constraint by round-off only.
            allowance += ROUND_OFF * np.abs(multipliers[:, 1 : len(space.region.rows)]).sum(-1)
            self._sum = self.best.sum(-1) + (multipliers * ends).sum(-1) + allowance
            #: How much of exp(bound) another machine's round-off may change, in logs.
            self.log_noise = np.log(2 * allowance) + self._above.level
        self.bound = self._above.bound(self._sum)

    def term(self, blocks: Array) -> Array:
        """Each time's term at a positive number of blocks, (N, J)."""
        k = blocks[:, None, None, :]
        return blocks * ((self._height / (1 + self._damping * k)).sum((1, 2)) - self._price) - self._fee

    def _rise(self, blocks: Array) -> Array:
        before = 1 + self._damping * blocks[:, None, None, :]
        return (self._height / (before * (before + self._damping))).sum((1, 2))

    def slack(self, threshold: float) -> Array:
        """How far the sum may fall before the bound reaches ``threshold``, (N,)."""
        with np.errstate(all="ignore"):
            return self._above.constant + self._sum - np.exp(threshold - self._above.level)

    def bound_outside(self, inner: Boxes) -> Array:
        """The bound on the plans of each box that break the limits for single times of ``inner``."""
        outer = self.boxes
        with np.errstate(all="ignore"):
            outside = np.where(outer.skip & ~inner.skip, 0, -np.inf)
            for low, high in (
                (outer.first, np.minimum(inner.first - 1, outer.last)),
                (np.maximum(inner.last + 1, outer.first), outer.last),
            ):
                nearest = np.minimum(np.maximum(self.peak, low), high)
                outside = np.maximum(outside, np.where(low <= high, self.term(nearest), -np.inf))
            return self._above.bound(self._sum + (outside - self.best).max(-1))


def first_true(test: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The least whole number from ``low`` to ``high`` that passes a rising ``test``, or else ``high``."""
    high = np.maximum(low, high)
    for _ in range(int((high - low).max()).bit_length()):
        middle = (low + high) >> 1
        passed = test(middle)
        low, high = np.where(passed, low, np.minimum(middle + 1, high)), np.where(passed, middle, high)
    return low


def corner_bound(objective: Objective, space: PlanSpace, boxes: Boxes) -> Array:
    """A bound without a witness: more items never hurt, so no plan beats the box's upper corner."""
    corner, empty = upper_corner(space, boxes)
    single = corner.sum(-1) == space.total
    empty |= single & ~space.holds(corner)
    return np.where(empty, -np.inf, objective(corner / space.total))


def upper_corner(space: PlanSpace, boxes: Boxes) -> tuple[Array, Array]:
    """The most blocks that each time can get, and whether the box is plainly empty."""
    least = np.where(boxes.skip, 0, boxes.first)
    spare = space.total - least.sum(-1, keepdims=True)
    corner = np.minimum(boxes.last, least + spare)
    corner = np.where(corner >= boxes.first, corner, 0)
    if space.max_times is not None:
        corner *= ~boxes.skip | ((~boxes.skip).sum(-1, keepdims=True) < space.max_times)
    empty = (corner < least).any(-1) | (corner.sum(-1) < space.total) | (boxes.low > boxes.high).any(-1)
    return corner, empty | ((~boxes.skip).sum(-1) > space.most_visits)
