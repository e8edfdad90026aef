"""Where to cut a box, by strong branching.

A cut limits the blocks or the visits at one time, or at all times up to one. The second kind matters on a
fine grid, where a limit on one time is dodged by using the next. The likeliest cuts are tried on the box's
quadratic program, and the one wins whose two sides lose most, in product.
Axes: N boxes, C cuts, K columns.
"""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.solve.exact.columns import SMALL_BATCH, WorkingSet
from rpgcm_cvx.solve.exact.mixtures import Mixture
from rpgcm_cvx.solve.exact.quadratic import Programs, Solutions
from rpgcm_cvx.spec.checks import Array

#: Each run of times with a limit is a row in every later step, so very deep boxes cut single times.
MOST_RUNS = 40
#: More trials make the tree a little smaller, and each box dearer by more than that.
_TRIALS, _TRIALS_IN_SMALL_BATCH = 4, 14
#: Losses are shares of the box's lead. A side that loses less than the first counts as losing that, so that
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
    excess: Array  #: how far that amount is above ``at``
    merit: Array  #: a factor on the cut's score; zero if it is no candidate


class Branches(NamedTuple):
    """A cut for each of a batch of boxes, and the outcomes below and above each in turn."""

    places: Array  #: (N, 4)
    found: Array  #: whether there was any candidate, (N,)
    outcome: Solutions
    multipliers: Array  #: of the cut, for one block or visit, (2N,)


def likeliest_cuts(
    space: PlanSpace, programs: Programs, members: Array, columns: WorkingSet, solved: Mixture, runs: Array
) -> Cuts:
    """The fractional amounts that give way least. ``runs`` says which boxes may limit another run."""
    each, time, count = np.arange(len(members))[:, None], columns.moves.time, solved.use.shape[1]
    following = np.concatenate([time[:, 1:], np.full((len(members), 1), count)], 1)
    is_last, width = following > time, time.shape[1]
    kinds = [(solved.blocks, columns.blocks), (solved.use, columns.visits)][: 1 + space.counts_visits]
    totals = np.concatenate([x[each, time] for amounts, _ in kinds for x in (amounts, amounts.cumsum(-1))], 1)
    excess = totals - np.floor(totals)
    merit: Array = np.concatenate([_SINGLE_BONUS * is_last, is_last & runs[:, None]] * len(kinds), 1)
    merit *= np.abs(excess - 0.5) < 0.5 - _WHOLE
    shapes = time[:, None] == time[..., None], time[:, None] <= time[..., None]
    rows = np.concatenate([shape * (1.0 * effect[:, None]) for _, effect in kinds for shape in shapes], 1)

    flexibility = programs.flexibility(members, rows)
    flexibility = np.maximum(flexibility, _LEAST_FLEXIBILITY * flexibility.mean(-1, keepdims=True) + 1e-300)
    promise = merit * excess * (1 - excess) / flexibility
    trials = _TRIALS if len(members) > SMALL_BATCH else _TRIALS_IN_SMALL_BATCH
    order = np.argsort(-promise, axis=-1, kind="stable")[
        :, : max(min(trials, int(np.count_nonzero(merit, -1).max())), 1)
    ]
    kind, column = np.divmod(order, width)
    own, next_time, is_run = time[each, column], following[each, column], kind % 2 == 1
    # A run ends midway between two times that the program considers.
    stop = np.where(is_run, np.where(next_time == count, count, (own + next_time + 1) // 2), own + 1)
    places = np.stack([kind // 2, own * ~is_run, stop, totals[each, order].astype(np.int64)], -1)
    return Cuts(places, rows[each, order], excess[each, order], merit[each, order])


def stretch_cuts(columns: WorkingSet, solved: Mixture, stretches: Array) -> Cuts:
    """For each box, the cut that empties its stretch (start, stop) or asks for a visit in it."""
    start, stop, times = stretches[:, :1], stretches[:, 1:], np.arange(solved.use.shape[1])
    rows = columns.blocks * ((columns.moves.time >= start) & (columns.moves.time < stop))
    blocks = (solved.blocks * ((times >= start) & (times < stop))).sum(-1, keepdims=True)
    places = np.stack([np.ones_like(start), start, stop, np.zeros_like(start)], -1)
    return Cuts(places, rows[:, None], blocks, 1.0 * (stop > start))


def strongest(
    space: PlanSpace, programs: Programs, members: Array, lead: Array, cuts: Cuts, stretches: Cuts | None
) -> Branches:
    """The best cut for each of the ``members`` of the programs, whose values ``lead`` the threshold."""
    cap = 2 / np.where(cuts.places[..., 0], space.most_visits, space.total)
    if stretches is not None:
        cuts = Cuts(*(np.concatenate(pair, 1) for pair in zip(cuts, stretches, strict=True)))
        cap = np.column_stack([cap, np.full(len(cap), 2 / space.total)])
    trials = programs.cut(members, cuts.rows, cuts.excess * (cuts.merit > 0), cap)
    losses = (programs.outcome.value[members, None, None] - trials.values) / lead[:, None, None]
    scores = np.minimum(np.maximum(np.nan_to_num(losses), _LEAST_LOSS), _CLOSING_LOSS).prod(-1)
    if stretches is not None:
        scores[:, -1] = _STRETCH_LOSS**2
    each, best = np.arange(len(members)), (scores * cuts.merit).argmax(-1)
    return Branches(cuts.places[each, best], cuts.merit[each, best] > 0, *trials.chosen(best))
