"""Branch: where to cut a box, by strong branching.

A cut limits the blocks or the visits at one time, or at all times up to one. The second kind matters on a
fine grid, where a limit on one time is dodged by using the next. The likeliest cuts are tried on the box's
quadratic program, and the one wins whose two sides lose most, in product.
Axes: N boxes, C cuts, K columns.
"""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.proof.boxes import shared_rows
from rpgcm_cvx.proof.tree_records import Cut
from rpgcm_cvx.solve.exact.columns import SMALL_BATCH, WorkingSet
from rpgcm_cvx.solve.exact.frontier import Frontier, Node
from rpgcm_cvx.solve.exact.mixtures import Mixture
from rpgcm_cvx.solve.exact.open_times import OpenTimes
from rpgcm_cvx.solve.exact.plain_cuts import MOST_RUNS, plain_cut
from rpgcm_cvx.solve.exact.quadratic import Programs, Solutions
from rpgcm_cvx.solve.exact.relaxing import Relaxed
from rpgcm_cvx.solve.exact.stretches import IN_USE, stretch_to_empty
from rpgcm_cvx.spec.checks import Array

#: More trials make the tree a little smaller, and each box dearer by more than that.
_TRIALS, _TRIALS_IN_SMALL_BATCH = 4, 14
#: Losses are shares of the box's excess. A side that loses less than the first counts as losing that, so that
#: the other side decides; one that loses the second will be closed, and losing more is worth nothing.
_LEAST_LOSS, _CLOSING_LOSS = 1e-3, 1.2
#: Emptying a stretch gains nothing on its other side, but leads on. It counts as losing this on both.
_STRETCH_LOSS = 0.3
#: A single time wins what is nearly a tie with a run.
_SINGLE_BONUS = 1.1
#: Amounts closer to a whole number than this are whole.
_WHOLE = 1e-3
#: At a vertex nothing gives way at first. There a cut counts as giving this share of the usual way.
_LEAST_FLEXIBILITY = 1e-3


class Cuts(NamedTuple):
    """Cuts for a batch of boxes. The arrays begin with (N, C)."""

    places: Array  #: (visits, start, stop, at)
    rows: Array  #: what each column adds to the amount that is cut
    fraction: Array  #: how far that amount is above ``at``
    merit: Array  #: a factor on the cut's score; zero if it is no candidate


def branch(frontier: Frontier, relaxed: Relaxed) -> None:
    """Narrow and cut the boxes that are ready, and put both sides of each back."""
    batch, members, space = relaxed.batch, relaxed.ready, frontier.space
    nodes, times = [batch.nodes[index] for index in members], batch.frame.times
    frontier.narrow(nodes, batch.witness[members], batch.tightest.among(members), times)
    places, solutions, multipliers = _strongest_cuts(relaxed, nodes)
    ends, children, sides = [*times.tolist(), len(space.skip)], [], []
    for index, (node, (visits, start, stop, at)) in enumerate(zip(nodes, places.tolist(), strict=True)):
        cut = Cut(bool(visits), ends[start], ends[start] + 1 if stop == start + 1 else ends[stop], at)
        if at >= 0 and node.box.is_divided_by(cut):
            children += [(child, cut) for child in frontier.split(node, cut)]
            sides += [2 * index, 2 * index + 1]
        else:
            frontier.push(*frontier.split(node, plain_cut(space, node.box, node.mixture)))
    if sides:
        tried = np.array(sides)
        relaxed.advance([child for child, _ in children], members[tried // 2], solutions.among(tried))
    for (child, cut), multiplier in zip(children, multipliers[sides], strict=True):
        if cut[:3] in child.box.runs and np.isfinite(multiplier):
            row = shared_rows(space) + list(child.box.runs).index(cut[:3])
            child.multipliers = np.append(child.multipliers, 0)
            child.multipliers[row] += multiplier * (space.most_visits if cut.visits else space.total)
        frontier.push(child)


def _strongest_cuts(relaxed: Relaxed, nodes: list[Node]) -> tuple[Array, Solutions, Array]:
    """Each box's best cut, or −1s; then the solution and the cut's multiplier on each side in turn."""
    members, programs, space = relaxed.ready, relaxed.programs, relaxed.batch.frame.space
    columns, solved = relaxed.columns.among(members), relaxed.solved.among(members)
    runs = np.array([len(node.box.runs) < MOST_RUNS for node in nodes])
    cuts = _likeliest_cuts(space, programs, members, columns, solved, runs)
    cap = 2 / np.where(cuts.places[..., 0], space.most_visits, space.total)
    if by_stretches := relaxed.batch.expansion.linear and space.max_times is not None:
        stretches = _stretch_cuts(relaxed.batch.frame, nodes, columns, solved, runs)
        cuts = Cuts(*(np.concatenate(pair, 1) for pair in zip(cuts, stretches, strict=True)))
        cap = np.column_stack([cap, np.full(len(cap), 2 / space.total)])
    trials = programs.cut(members, cuts.rows, cuts.fraction * (cuts.merit > 0), cap)
    losses = programs.solutions.value[members, None, None] - trials.values
    losses /= np.minimum(relaxed.excess[members, None, None], 1)
    scores = np.minimum(np.maximum(np.nan_to_num(losses), _LEAST_LOSS), _CLOSING_LOSS).prod(-1)
    if by_stretches:
        scores[:, -1] = _STRETCH_LOSS**2
    best = np.arange(len(members)), (scores * cuts.merit).argmax(-1)
    return np.where(cuts.merit[best][:, None] > 0, cuts.places[best], -1), *trials.chosen(best[1])


def _likeliest_cuts(
    space: PlanSpace, programs: Programs, members: Array, columns: WorkingSet, solved: Mixture, runs: Array
) -> Cuts:
    """The fractional amounts that give way least. ``runs`` says which boxes may limit another run."""
    each, time, count = np.arange(len(members))[:, None], columns.moves.time, solved.use.shape[1]
    following = np.concatenate([time[:, 1:], np.full((len(members), 1), count)], 1)
    is_last, width = following > time, time.shape[1]
    kinds = [(solved.blocks, columns.blocks), (solved.use, columns.visits)][: 1 + space.counts_visits]
    totals = np.concatenate([x[each, time] for amounts, _ in kinds for x in (amounts, amounts.cumsum(-1))], 1)
    fraction = totals - np.floor(totals)
    merit: Array = np.concatenate([_SINGLE_BONUS * is_last, is_last & runs[:, None]] * len(kinds), 1)
    merit *= np.abs(fraction - 0.5) < 0.5 - _WHOLE
    shapes = time[:, None] == time[..., None], time[:, None] <= time[..., None]
    rows = np.concatenate([shape * (1.0 * effect[:, None]) for _, effect in kinds for shape in shapes], 1)

    flexibility = programs.flexibility(members, rows)
    flexibility = np.maximum(flexibility, _LEAST_FLEXIBILITY * flexibility.mean(-1, keepdims=True) + 1e-300)
    promise = merit * fraction * (1 - fraction) / flexibility
    trials = _TRIALS if len(members) > SMALL_BATCH else _TRIALS_IN_SMALL_BATCH
    order = np.argsort(-promise, axis=-1, kind="stable")[
        :, : max(min(trials, int(np.count_nonzero(merit, -1).max())), 1)
    ]
    kind, column = np.divmod(order, width)
    own, next_time, is_run = time[each, column], following[each, column], kind % 2 == 1
    # A run ends midway between two times that the program considers.
    stop = np.where(is_run, np.where(next_time == count, count, (own + next_time + 1) // 2), own + 1)
    places = np.stack([kind // 2, own * ~is_run, stop, totals[each, order].astype(np.int64)], -1)
    return Cuts(places, rows[each, order], fraction[each, order], merit[each, order])


def _stretch_cuts(
    frame: OpenTimes, nodes: list[Node], columns: WorkingSet, solved: Mixture, runs: Array
) -> Cuts:
    """For each box that uses too many times, the cut that empties a stretch or asks for a visit in it."""
    visits, stretches = frame.space.most_visits, np.zeros((len(nodes), 2), int)
    whole = frame.whole_mixture(solved).blocks
    for index in np.flatnonzero(runs & (np.count_nonzero(whole > IN_USE, -1) > visits)):
        stretches[index] = np.searchsorted(
            frame.times, stretch_to_empty(nodes[index].box, whole[index], visits)
        )
    start, stop, times = stretches[:, :1], stretches[:, 1:], np.arange(solved.use.shape[1])
    rows = columns.blocks * ((columns.moves.time >= start) & (columns.moves.time < stop))
    blocks = (solved.blocks * ((times >= start) & (times < stop))).sum(-1, keepdims=True)
    places = np.stack([np.ones_like(start), start, stop, np.zeros_like(start)], -1)
    return Cuts(places, rows[:, None], blocks, 1.0 * (stop > start))
