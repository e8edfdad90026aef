"""The relaxation of a box: each time may mix whole numbers of blocks, and u is mixed along with them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.proof.boxes import Boxes
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.solver.barrier import Mixtures
from rpgcm_cvx.solver.interior import Progress, interior_point

#: Columns around the expected number of blocks. They only steer: the bound covers every number.
_OFFSETS = np.array([-3, -1, 0, 1, 2, 5])
_FACTORS = np.array([0.6, 1.6])
#: With more numbers than this, only the two nearest columns are kept.
_MOST_NUMBERS = 20_000_000
_MOST_STEPS = 60
_CURVATURE_PATTERNS = 24
#: A box that will be split anyway is solved until its gap is this share of its lead over the best plan.
_ROUGH = 0.05


class Mixture(NamedTuple):
    """A fractional plan, or a batch of them."""

    use: Array  #: the probability that each time is used
    size: Array  #: its mean number of blocks if it is
    peak: Array  #: the number of blocks that the latest witness values most

    @property
    def blocks(self) -> Array:
        """The mean number of blocks."""
        return self.use * self.size


class Relaxed(NamedTuple):
    """The solutions for a batch of boxes."""

    mixture: Mixture
    witness: Witness
    #: The bound if no number of blocks outside the columns does better.
    estimate: Array


class Aim(NamedTuple):
    """When a box is solved well enough."""

    threshold: float  #: a bound below this closes the box
    precision: float
    must_stop: Callable[[], bool]


def relax(objective: Objective, space: PlanSpace, boxes: Boxes, near: Mixture, aim: Aim) -> Relaxed:
    """Solve each box, from ``near``, until it is clear on which side of the threshold it lies."""
    objective = replace(objective, curvature_patterns=_CURVATURE_PATTERNS)
    open_times: Array = np.asarray((boxes.first <= boxes.last).any(0))
    if open_times.all():
        return _relax(objective, space, boxes, near, aim)[0]
    # Narrowing closes most of a fine grid of times, and the steps need not carry those along.
    fewer = replace(objective, model=objective.model.at(open_times))
    kept = Boxes._make([*(part[..., open_times] for part in boxes[:-2]), boxes.low, boxes.high])
    found, u = _relax(fewer, space, kept, Mixture(*(part[:, open_times] for part in near)), aim)

    def filled(part: Array) -> Array:
        whole = np.zeros((*part.shape[:-1], len(open_times)), part.dtype)
        whole[..., open_times] = part
        return whole

    with np.errstate(all="ignore"):
        contact = np.nan_to_num(Prediction(objective.model, filled(u)).contact(found.witness.factor))
    return Relaxed(
        Mixture(*map(filled, found.mixture)), replace(found.witness, contact=contact), found.estimate
    )


def _relax(
    objective: Objective, space: PlanSpace, boxes: Boxes, near: Mixture, aim: Aim
) -> tuple[Relaxed, Array]:
    columns, live = _columns(objective, space, boxes, near)
    order, signs, bounds, equal = _one_sided(boxes)
    per_block, per_visit = (
        (np.take_along_axis(rows, order[..., None], 1) * signs[..., None]).mT[:, :, None]
        for rows in (boxes.per_block, boxes.per_visit)
    )
    rows = columns[..., None] * per_block
    if space.counts_visits:
        rows += (columns > 0)[..., None] * per_visit
    weights = columns / space.total
    table = np.moveaxis(objective.model.u(weights.mT), 1, -1)
    estimate = np.full(len(columns), np.inf)

    def finished(progress: Progress) -> Array:
        estimate[progress.members] = progress.upper
        enough = np.maximum(_ROUGH * (progress.lower - aim.threshold), aim.precision)
        solved = progress.upper - progress.lower < np.minimum(enough, 1e-3)
        solved &= progress.miss < np.minimum(enough, 1e-4 / space.total)
        return solved | (progress.upper < aim.threshold - 0.1 * aim.precision) | aim.must_stop()

    sets = Mixtures(weights, live, rows, bounds, equal, np.ascontiguousarray(table))
    start = _start(space, columns, live, near)
    shares, witness, _ = interior_point(
        objective, sets, start, finished, _MOST_STEPS * (1 if objective.smooth else 2)
    )
    multipliers = np.zeros(boxes.low.shape)
    np.add.at(multipliers, (np.arange(len(order))[:, None], order), signs * witness.multipliers)
    use = (shares * (columns > 0)).sum(-1)
    mixture = Mixture(use, (shares * columns).sum(-1) / np.maximum(use, 1e-300), near.peak)
    parts = (witness.factor, witness.contact, witness.probabilities, multipliers)
    witness = Witness(*(np.nan_to_num(part, posinf=0, neginf=0) for part in parts))
    return Relaxed(mixture, witness, estimate), sets.u(objective, shares)


def numbers_per_column(objective: Objective) -> int:
    """Roughly the memory that a step needs for each column of each time."""
    scenarios, groups, _, size = objective.model.gradient.shape
    return groups * max(2 * scenarios, size * size)


def _columns(objective: Objective, space: PlanSpace, boxes: Boxes, near: Mixture) -> tuple[Array, Array]:
    """Rising numbers of blocks for each time, (N, J, W), and which of them count."""
    first, last = boxes.first[..., None], boxes.last[..., None]
    candidates = [first, last]
    if objective.model.b.any():
        size, peak = near.size.astype(np.int64)[..., None], near.peak[..., None]
        far = [(size * _FACTORS).astype(np.int64), (size + peak) // 2, (3 * size + peak) // 4]
        inner = np.sort(np.concatenate([size + _OFFSETS, peak + _OFFSETS[1:-2], *far], -1))
        if inner.size * numbers_per_column(objective) > _MOST_NUMBERS:
            inner = size + np.arange(2)
        candidates.insert(1, np.minimum(np.maximum(inner, first), last))
    elif not space.counts_visits:
        # u is linear, so the ends of the range are its whole hull.
        candidates[0] = np.where(boxes.skip[..., None], last, first)
    used = np.concatenate(candidates, -1) * (first <= last)
    columns = np.concatenate([np.where(boxes.skip[..., None], 0, used[..., :1]), used], -1)
    live = np.diff(columns, prepend=-1) > 0
    order = np.argsort(~live, axis=-1, kind="stable")[..., : live.sum(-1).max()]
    return np.take_along_axis(columns, order, -1), np.take_along_axis(live, order, -1)


def _one_sided(boxes: Boxes) -> tuple[Array, Array, Array, Array]:
    """Each finite end of a row as a row of its own: origin, sign, bound and whether it is an equality."""
    fixed = boxes.low == boxes.high
    real = (boxes.per_block + boxes.per_visit).any(-1)
    needed = np.concatenate([np.isfinite(boxes.high) & real, np.isfinite(boxes.low) & ~fixed], -1)
    picked = np.argsort(~needed, axis=-1, kind="stable")[:, : needed.sum(-1).max()]
    members, count = np.arange(len(picked))[:, None], fixed.shape[1]
    signs = np.where(picked < count, 1.0, -1.0) * needed[members, picked]
    ends = np.concatenate([boxes.high, boxes.low], -1)[members, picked]
    order = picked % count
    return order, signs, np.where(signs == 0, 0, ends) * signs, fixed[members, order] | (signs == 0)


def _start(space: PlanSpace, columns: Array, live: Array, near: Mixture) -> Array:
    """Positive shares of about the mixture's mean, so that every time that the box allows is in use."""
    distance = np.abs(columns - near.blocks[..., None])
    if space.counts_visits:
        used = (live & (columns > 0)) / (np.abs(columns - near.size[..., None]) + 0.05) ** 2
        close = (
            used * (near.use / (used.sum(-1) + 1e-300))[..., None]
            + (columns == 0) * (1 - near.use)[..., None]
        )
        close = (close + 1e-12) * live
    else:
        close = live / (distance + 1e-6) ** (1 if columns.shape[-1] == 2 else 2)
    wide = live / (distance + 1) ** 2
    close, wide = close / close.sum(-1, keepdims=True), wide / wide.sum(-1, keepdims=True)
    blend = np.minimum(0.2 * space.total / ((wide * distance).sum((1, 2)) + 1e-9), 0.4)[:, None, None]
    return (1 - blend) * close + blend * wide
