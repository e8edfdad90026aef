"""Column generation: the few changes to a mixture that a step considers.

Each time has a *base*, the number of blocks with the largest share. A column moves a share from there to
another number. The *working set* holds the columns that have a share already, and those that the box's
bound values most. The bound covers every number, so a column that is missed costs a step, never the proof.
"""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.proof.box_bounds import Lagrangian
from rpgcm_cvx.solve.exact.expansion import Moves
from rpgcm_cvx.solve.exact.mixtures import Mixture
from rpgcm_cvx.spec.checks import Array

#: Columns without a share in the working set: at least enough to get round a cut, and more, up to a
#: limit, while many would improve the mixture.
_SPARE_COLUMNS, _MOST_SPARE_COLUMNS = 10, 60
#: Up to this many boxes, NumPy's overhead is most of a step's cost, so more columns and trials are cheap.
SMALL_BATCH, _SPARE_IN_SMALL_BATCH = 12, 24
#: Where a visit comes or goes, the others gain or lose many blocks at once: up to this share of theirs.
_FAR = 0.4


class WorkingSet(NamedTuple):
    """The columns of a batch of boxes, in the order of their times, (N, K) each."""

    moves: Moves
    shares: Array

    @property
    def blocks(self) -> Array:
        """The blocks that each column adds; none if it only fills up the arrays."""
        return self.moves.target - self.moves.origin

    @property
    def visits(self) -> Array:
        """The visits that each column adds."""
        return np.sign(self.moves.target) - np.sign(self.moves.origin)

    def among(self, members: Array) -> "WorkingSet":
        """Some of the boxes."""
        return WorkingSet(Moves(*(part[members] for part in self.moves)), self.shares[members])

    def moved(self, space: PlanSpace, mixture: Mixture, step: Array) -> Mixture:
        """The mixture after the columns' shares have changed by ``step``."""
        places = (self.moves.time + mixture.use.shape[1] * np.arange(len(step))[:, None]).ravel()

        def added(amounts: Array) -> Array:
            return np.bincount(places, (amounts * step).ravel(), mixture.use.size).reshape(mixture.use.shape)

        blocks = np.maximum(mixture.blocks + added(self.blocks), 0)
        if not space.counts_visits:
            return Mixture.of_blocks(blocks)
        use = np.maximum(mixture.use + added(self.visits), 0)
        return Mixture(use, np.where(use > 1e-12, blocks / np.maximum(use, 1e-12), mixture.size))


def working_set(space: PlanSpace, lagrangian: Lagrangian, mixture: Mixture, linear: bool) -> WorkingSet:
    """The columns for mixtures within the bound's boxes. If u is ``linear``, only the ends matter."""
    boxes, members = lagrangian.boxes, np.arange(len(mixture.use))[:, None]
    numbers, shares = (_ends if linear else _neighbours)(space, lagrangian, mixture)
    live = np.where(numbers > 0, (numbers >= boxes.first) & (numbers <= boxes.last), boxes.skip)
    shortfalls = np.where(numbers > 0, lagrangian.shortfall(numbers), lagrangian.shortfall_if_skipped)
    largest = shares.argmax(0)[None]
    base = np.take_along_axis(numbers, largest, 0)
    live &= numbers != base
    # Per block, since a long move that loses a little more is no less likely to be tried.
    losses = (shortfalls - np.minimum(np.take_along_axis(shortfalls, largest, 0), 1e300)) / np.abs(
        numbers - base
    )
    mixed = live & (shares > 0)
    losses = np.where(mixed, -np.inf, np.where(live, np.minimum(losses, 1e300), np.inf))
    # Neighbouring times are alike, and the best of each stretch says most.
    best = losses.min(0)
    dip = np.ones(best.shape, bool)
    dip[:, 1:] &= best[:, 1:] <= best[:, :-1]
    dip[:, :-1] &= best[:, :-1] <= best[:, 1:]
    foremost = dip & (losses == best) & (losses < 0)
    if space.spacing is not None:
        # A time on the longest path gains next to nothing over its neighbours, but the path as a whole may.
        foremost = (shortfalls < 1e-13) & ((numbers > 0) | (losses < 0))
    losses = losses - foremost

    present, gaining = mixed.sum((0, 2)), (losses < 0).sum((0, 2))
    least = _SPARE_COLUMNS if len(members) > SMALL_BATCH else _SPARE_IN_SMALL_BATCH
    spare = int(np.clip((gaining - present).max() * (len(members) == 1), least, _MOST_SPARE_COLUMNS))
    wanted = present + spare
    # Blocks can only be added where others are taken away, so half of the columns are of either kind.
    adds = numbers > base
    rank = min(spare // 2, losses[:, 0].size - 1)
    lasts = []
    for kind in (adds, ~adds):
        own = np.where(kind & ~mixed, losses, np.inf).transpose(1, 0, 2).reshape(len(members), -1)
        lasts.append(np.minimum(np.partition(own, rank, -1)[:, rank, None], 1e6))
    losses = losses - np.where(adds, *lasts)
    width = max(int(np.minimum(wanted, live.sum((0, 2))).max()), 1)
    flat = losses.transpose(1, 2, 0).reshape(len(members), -1)
    time, slot = np.divmod(np.sort(np.argpartition(flat, width - 1, -1)[:, :width], -1), len(numbers))
    at, origin = (slot, members, time), base[0, members, time]
    return WorkingSet(Moves(time, origin, np.where(live[at], numbers[at], origin)), shares[at] * live[at])


def _ends(space: PlanSpace, lagrangian: Lagrangian, mixture: Mixture) -> tuple[Array, Array]:
    """Numbers of blocks for each time, (W, N, J), and their shares. A number that is no candidate is −1."""
    skip, first, last = lagrangian.boxes[:3]
    if not space.counts_visits:
        first = np.where(skip, 0, first)
        high = (mixture.blocks - first) / np.maximum(last - first, 1)
        return np.array([first, np.where(last > first, last, first)]), np.array([1 - high, high])
    high = mixture.use * (mixture.size - first) / np.maximum(last - first, 1)
    # At a time not in use, the smallest visit is worth a column only where visits earn a reward.
    smallest = np.where((mixture.use > 0) | (last == first) | (lagrangian.fee < 0), first, last + 1)
    numbers = [0 * first, smallest, np.where(last > first, last, last + 1)]
    return np.array(numbers), np.array([1 - mixture.use, mixture.use - high, high])


def _neighbours(space: PlanSpace, lagrangian: Lagrangian, mixture: Mixture) -> tuple[Array, Array]:
    boxes, use, peak = lagrangian.boxes, mixture.use, lagrangian.peak
    size = np.where(use > 0, mixture.size, peak)
    below, never = size.astype(np.int64), boxes.last + 1
    far = (_FAR * size).astype(np.int64) + 2 if space.counts_visits else 0
    low = np.maximum(np.minimum(peak, below - far), boxes.first)
    high = np.minimum(np.maximum(peak, np.ceil(size).astype(np.int64) + far + (size > below)), boxes.last)
    others = [
        below + 1,
        np.where(below > 1, below - 1, never),
        np.where(low < below - 1, low, never),
        np.where(high > below + 1, high, never),
    ]
    numbers = np.array([0 * below, below, *(np.where(use > 0, x, never) for x in others)])
    shares = np.zeros(numbers.shape)
    shares[0], shares[2] = 1 - use, use * (size - below)
    shares[1] = use - shares[2]
    return numbers, shares
