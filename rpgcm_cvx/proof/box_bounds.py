"""Upper bounds on the objective over boxes of whole-number plans, by Lagrangian relaxation.

Multipliers take every row into the witness's sum over the times. Each *term* of what is left is a concave
function of one whole number, less a fee for using the time at all, so its maximum is exact. With
``min_gap``, the best times to use are a longest path.
"""

from collections.abc import Callable
from copy import copy

import numpy as np

from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace, Spacing
from rpgcm_cvx.objective.region import ROUND_OFF
from rpgcm_cvx.proof.bounds import ROUNDING
from rpgcm_cvx.proof.boxes import Boxes
from rpgcm_cvx.proof.paths import longest_paths
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.proof.separable import separable
from rpgcm_cvx.spec.checks import Array


class Lagrangian:
    """The bound that a batch of witnesses puts on a batch of boxes. Axes: N boxes, J times."""

    def __init__(self, objective: Objective, space: PlanSpace, boxes: Boxes, witness: Witness) -> None:
        multipliers, ends = boxes.priced(witness.multipliers)
        with np.errstate(all="ignore"):
            self._above = above = separable(objective, space.total, witness)
            self.boxes = boxes = boxes._replace(skip=boxes.skip & (not above.needs_all_times))
            self._price = (multipliers[:, None] @ boxes.per_block)[:, 0]
            #: What the multipliers charge for using each time.
            self.fee = (multipliers[:, None] @ boxes.per_visit)[:, 0]
            #: The best number of blocks for each time, if it is used.
            self.peak = first_true(lambda k: above.rise(k) <= self._price, boxes.first, boxes.last)
            usable = boxes.first <= boxes.last
            if space.spacing is not None:
                usable &= ~space.spacing.blocked(~boxes.skip)
            if_used = np.where(usable, self._term(self.peak), -np.inf)
            best = np.maximum(if_used, np.where(boxes.skip, 0, -np.inf))
            # A time's term must reach its par for the sum to stay at its largest.
            largest, par_if_used, self._par_if_skipped = _largest_sum(
                space.spacing, best, if_used, boxes.skip
            )
            self._par_if_used = np.where(usable, par_if_used, np.inf)

            sizes = np.abs(multipliers)[:, None]
            charged = (sizes @ np.abs(boxes.per_block))[:, 0] * self.peak + (sizes @ boxes.per_visit)[:, 0]
            size = np.abs(np.where(np.isfinite(best), best, 0)) + charged * (if_used > -ROUNDING * charged)
            allowance = ROUNDING * (size.sum(-1) + np.abs(multipliers * ends).sum(-1))
            # A plan counts as feasible if it misses a user's constraint by round-off only.
            allowance += ROUND_OFF * sizes[:, 0, 1 : len(space.region.rows)].sum(-1)
            self._if_used, self._refund = if_used, (multipliers * ends).sum(-1) + allowance
            self._sum = largest + self._refund
            self.bound = above.bound(self._sum)

    def along_paths(self, objective: Objective, space: PlanSpace, witness: Witness) -> "Lagrangian":
        """The same with the tighter bound of ``proof.paths``."""
        tighter = copy(self)
        with np.errstate(all="ignore"):
            longest, through = longest_paths(objective, space, witness, self._if_used, self.boxes.skip)
            tighter._sum = np.fmin(longest + self._refund, self._sum)
            tighter.bound = self._above.bound(tighter._sum)
            fall = (self._sum - tighter._sum)[:, None]
            by_path = (tighter._sum - self._refund)[:, None] - through + self._if_used
            tighter._par_if_used = np.fmax(self._par_if_used - fall, by_path)
            tighter._par_if_skipped = np.fmax(self._par_if_skipped - fall, 0)
        return tighter

    def among(self, members: Array) -> "Lagrangian":
        """The same for some of the boxes."""
        part = copy(self)
        for name, value in vars(self).items():
            setattr(part, name, value[members] if isinstance(value, np.ndarray) else value.among(members))
        return part

    def _term(self, blocks: Array) -> Array:
        return self._above.gain(blocks) - blocks * self._price - self.fee

    def shortfall(self, blocks: Array) -> Array:
        """How far the sum falls, at least, if a time gets this positive number of blocks, (..., N, J)."""
        return self._par_if_used - self._term(blocks)

    @property
    def shortfall_if_skipped(self) -> Array:
        """The same if it gets none."""
        return np.where(self.boxes.skip, self._par_if_skipped, np.inf)

    def slack(self, threshold: float) -> Array:
        """How far the sum may fall before the bound reaches ``threshold``, (N,)."""
        with np.errstate(all="ignore"):
            return self._sum - self._above.sum_for(threshold)

    def bound_outside(self, inner: Boxes) -> Array:
        """The bound on the plans of each box that break the limits for single times of ``inner``."""
        outer = self.boxes
        with np.errstate(all="ignore"):
            least = np.where(inner.skip, np.inf, self.shortfall_if_skipped)
            for low, high in (
                (outer.first, np.minimum(inner.first - 1, outer.last)),
                (np.maximum(inner.last + 1, outer.first), outer.last),
            ):
                nearest = np.minimum(np.maximum(self.peak, low), high)
                least = np.minimum(least, np.where(low <= high, self.shortfall(nearest), np.inf))
            return np.where(self._sum == -np.inf, -np.inf, self._above.bound(self._sum - least.min(-1)))


def _largest_sum(
    spacing: Spacing | None, best: Array, if_used: Array, skip: Array
) -> tuple[Array, Array, Array]:
    """The largest sum of terms; and that less the most that the others add if a time is used, or skipped."""
    if spacing is None:
        return best.sum(-1), best, best
    # Times that clash with a needed one are not usable, so the needed ones stand apart from the path.
    needed, optional = np.where(skip, 0, if_used), np.where(skip, if_used, 0)
    before = spacing.longest_paths(optional)
    after = spacing.mirrored.longest_paths(optional[:, ::-1])[:, ::-1]
    path = before[:, -1:]
    return (
        path[:, 0] + needed.sum(-1),
        path - before[:, spacing.start] - after[:, spacing.stop] + needed,
        path - before[:, :-1] - after[:, 1:],
    )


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
    with np.errstate(divide="ignore"):
        return np.where(empty, -np.inf, objective(corner / space.total))


def upper_corner(space: PlanSpace, boxes: Boxes) -> tuple[Array, Array]:
    """The most blocks that each time can get, and whether the box is plainly empty."""
    least = np.where(boxes.skip, 0, boxes.first)
    spare = space.total - least.sum(-1, keepdims=True)
    corner = np.minimum(boxes.last, least + spare)
    corner = np.where(corner >= boxes.first, corner, 0)
    if space.spacing is not None:
        corner *= ~space.spacing.blocked(~boxes.skip)
    if space.max_times is not None:
        corner *= ~boxes.skip | ((~boxes.skip).sum(-1, keepdims=True) < space.max_times)
    empty = (corner < least).any(-1) | (corner.sum(-1) < space.total) | (boxes.low > boxes.high).any(-1)
    return corner, empty | ((~boxes.skip).sum(-1) > space.most_visits)
