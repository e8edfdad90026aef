"""A box's relaxation by the primal-dual interior-point method, for where quadratic steps fail.

Each time may mix whole numbers of blocks, and u is mixed along with them: the convex hull of that time's
plans. The iterates stay inside the box, so their witnesses remain sound on the way to a singular design or a
multiple eigenvalue. The method leaves ``min_gap`` to the bound and the cuts.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.objective.terms import Terms
from rpgcm_cvx.proof.box_bounds import Lagrangian
from rpgcm_cvx.proof.boxes import Boxes, stack_boxes
from rpgcm_cvx.proof.certificate import TOLERANCE_AT_KINKS
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.solve.exact.frontier import Frontier, Node
from rpgcm_cvx.solve.exact.mixtures import Mixture
from rpgcm_cvx.solve.exact.open_times import OpenTimes
from rpgcm_cvx.solve.exact.plain_cuts import plain_cut, support_cut
from rpgcm_cvx.solve.exact.rounding import offer_roundings
from rpgcm_cvx.solve.solver.barrier import FeasibleSets
from rpgcm_cvx.solve.solver.interior import Progress, interior_point
from rpgcm_cvx.spec.checks import Array

#: Columns around the expected number of blocks. They only steer: the bound covers every number.
_OFFSETS = np.array([-3, -1, 0, 1, 2, 5])
_FACTORS = np.array([0.6, 1.6])
#: With more numbers than this, only the two nearest columns are kept.
_MOST_NUMBERS = 20_000_000
#: Enough to reach any tolerance on a smooth objective. Kinks get twice as many.
_MOST_STEPS = 60
#: A box that will be cut anyway is solved until its gap is this share of its excess over the best plan,
#: and below ``_ROUGHEST``, with its rows met to ``_MISS`` of a block.
_ROUGH, _ROUGHEST, _MISS = 0.05, 1e-3, 1e-4
#: Any other is solved to this share of the search's margin.
_PRECISION = 0.2
#: A box is solved again, so often at most, if numbers between its columns add this share to its excess.
_MOST_RETRIES, _COLUMNS_ERROR = 5, 0.3
#: A time with less use than this has no telling size.
_UNUSED = 0.01
#: A term with less than this share of the largest weight has none.
_TRACE = 1e-4
#: Quadratic steps get another chance within a box until they have failed so often on the way to it.
MOST_FAILURES = 3


class _Inside(NamedTuple):
    """The solutions for a batch of boxes."""

    mixture: Mixture
    witness: Witness
    #: The bound if no number of blocks outside the columns does better.
    estimate: Array


class _Aim(NamedTuple):
    """When a box is solved well enough."""

    threshold: float  #: a bound below this closes the box
    precision: float
    must_stop: Callable[[], bool]


def solve_inside(frontier: Frontier, nodes: list[Node], must_stop: Callable[[], bool]) -> None:
    """Solve a batch of boxes. Each is then closed, solved again with better columns, or narrowed and cut."""
    whole, boxes = frontier.incumbent.objective, [node.box for node in nodes]
    witness = Witness.stack([node.tangent or node.witness for node in nodes])
    peak = Lagrangian(whole, frontier.space, stack_boxes(frontier.space, boxes), witness).peak
    frame = OpenTimes(whole, frontier.space, boxes)
    objective, space, near = frame.objective, frame.space, frame.mixtures([node.mixture for node in nodes])
    aim = _Aim(frontier.threshold, _PRECISION * min(frontier.margin, TOLERANCE_AT_KINKS), must_stop)
    mixture, witness, estimate = _relax(objective, space, frame.boxes, near, peak[:, frame.times], aim)
    lagrangian, witness = Lagrangian(objective, space, frame.boxes, witness), frame.whole_witness(witness)
    frontier.tighten(nodes, witness, lagrangian.bound)
    offer_roundings(frontier.incumbent, frame.whole_mixture(mixture))
    threshold, sizes = frontier.threshold, np.where(mixture.use > _UNUSED, mixture.size, lagrangian.peak)
    for node, use, size in zip(nodes, *frame.whole_mixture(Mixture(mixture.use, sizes)), strict=True):
        node.mixture = Mixture(use, size)

    again = lagrangian.bound - estimate > np.maximum(
        _COLUMNS_ERROR * (estimate - threshold), aim.precision / 4
    )
    again |= (estimate <= threshold) & (aim.threshold < threshold)
    ready = (~again | [node.steps > _MOST_RETRIES for node in nodes]) & [x.bound > threshold for x in nodes]
    if ready.any():
        chosen = np.flatnonzero(ready)
        frontier.narrow(
            [nodes[index] for index in chosen], witness[chosen], lagrangian.among(chosen), frame.times
        )
    terms = objective.terms
    searching = threshold == -np.inf and space.counts_visits and not terms.floors
    for index, node in enumerate(nodes):
        # Until some plan can estimate what is asked, only the choice of times matters.
        cut = support_cut(node.box, node.mixture) if ready[index] and searching else None
        if ready[index] and cut is None:
            cut = plain_cut(frontier.space, node.box, node.mixture)
        if cut is not None and node.failures < MOST_FAILURES and not searching:
            node.interior, node.mixture = False, node.mixture.without_traces()
            node.weights, node.multipliers = term_weights(terms, witness[index]), witness.multipliers[index]
        frontier.push(*frontier.split(node, cut))


def term_weights(terms: Terms, witness: Witness) -> Array:
    """The witness's weight for each term, with zeros in place of the traces that the method leaves."""
    weights = terms.totals(terms.usable_shares(witness.probabilities))
    weights = np.where(weights > _TRACE * weights[: terms.goals].max(), weights, 0)
    weights[: terms.goals] /= weights[: terms.goals].sum()
    return weights


def _relax(
    objective: Objective, space: PlanSpace, boxes: Boxes, near: Mixture, peak: Array, aim: _Aim
) -> _Inside:
    """Solve each box until it is clear on which side of the threshold it lies.

    It starts ``near`` a mixture, and also tries the ``peak`` numbers that the latest witness values most.
    """
    columns, live = _columns(objective, space, boxes, near, peak)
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
        solved = progress.upper - progress.lower < np.minimum(enough, _ROUGHEST)
        solved &= progress.miss < np.minimum(enough, _MISS / space.total)
        return solved | (progress.upper < aim.threshold - 0.1 * aim.precision) | aim.must_stop()

    sets = FeasibleSets(weights, live, rows, bounds, equal, np.ascontiguousarray(table))
    start = _start(space, columns, live, near)
    shares, witness, _ = interior_point(
        objective, sets, start, finished, _MOST_STEPS * (1 if objective.smooth else 2)
    )
    multipliers = np.zeros(boxes.low.shape)
    np.add.at(multipliers, (np.arange(len(order))[:, None], order), signs * witness.multipliers)
    shares = np.nan_to_num(shares)
    use = (shares * (columns > 0)).sum(-1)
    mixture = Mixture(use, (shares * columns).sum(-1) / np.maximum(use, 1e-300))
    parts = (witness.factor, witness.contact, witness.probabilities, multipliers)
    witness = Witness(*(np.nan_to_num(part, posinf=0, neginf=0) for part in parts))
    return _Inside(mixture, witness, estimate)


def numbers_per_column(objective: Objective) -> int:
    """Roughly the memory that a step needs for each column of each time."""
    scenarios, groups, _, size = objective.model.gradient.shape
    return groups * max(2 * scenarios, size * size)


def _columns(
    objective: Objective, space: PlanSpace, boxes: Boxes, near: Mixture, peak: Array
) -> tuple[Array, Array]:
    """Rising numbers of blocks for each time, (N, J, W), and which of them count."""
    first, last = boxes.first[..., None], boxes.last[..., None]
    candidates = [first, last]
    if objective.model.b.any():
        size, peak = near.size.astype(np.int64)[..., None], peak[..., None]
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
