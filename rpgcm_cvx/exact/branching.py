"""Where to cut a box, by strong branching.

A cut limits the blocks or the visits at one time, or at all times up to one. The second kind matters on a
fine grid, where a limit on one time is dodged by using the next. The likeliest cuts are tried on the box's
quadratic program, and the one wins whose two sides lose most, in product.
"""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.exact.columns import WorkingSet
from rpgcm_cvx.exact.mixtures import Mixture
from rpgcm_cvx.exact.quadratic import Outcome, Programs
from rpgcm_cvx.objective.plans import PlanSpace

#: Each run of times with a limit is a row in every later step, so very deep boxes cut single times.
MOST_RUNS = 40
#: More trials make the tree a little smaller, and each box dearer by more than that.
_TRIALS = 6
#: A side that loses nothing counts as losing this share of the box's lead, so that the other side decides.
_LEAST_LOSS = 1e-3
#: A limit on a run of times is a row in every later step, so a single time wins what is nearly a tie.
_SINGLE_BONUS = 1.1
#: A side that loses this multiple of the lead will be closed, and losing more is worth nothing.
_CLOSING_LOSS = 1.2
#: Amounts closer to a whole number than this are whole.
_WHOLE = 1e-5
#: At a vertex nothing gives way at first. There a cut counts as giving this share of the usual way.
_LEAST_FLEXIBILITY = 1e-3


class Branches(NamedTuple):
    """A cut for each of a batch of boxes, and the outcomes below and above each in turn."""

    cuts: Array  #: rows (visits, start, stop, at), (N, 4)
    found: Array  #: whether any amount was fractional, (N,)
    outcome: Outcome
    multipliers: Array  #: of the cut, for one block or visit, (2N,)


def strongest_cuts(
    space: PlanSpace,
    step: Programs,
    members: Array,
    columns: WorkingSet,
    solved: Mixture,
    lead: Array,
    runs: Array,
) -> Branches:
    """Cuts for the ``members`` of a step, whose values ``lead`` the threshold by so much.

    ``runs`` says which boxes may take a limit on another run.
    """
    each, time, count = np.arange(len(members))[:, None], columns.moves.time, solved.use.shape[1]
    following = np.concatenate([time[:, 1:], np.full((len(members), 1), count)], 1)
    # A run ends midway between two times that the step considers.
    stop, is_last = np.where(following == count, count, (time + following + 1) // 2), following > time
    kinds = [(solved.blocks, columns.blocks), (solved.use, columns.visits)][: 1 + space.counts_visits]
    totals = np.concatenate([x[each, time] for amounts, _ in kinds for x in (amounts, amounts.cumsum(-1))], 1)
    fractions = totals - np.floor(totals)
    usable = np.tile(np.concatenate([is_last, is_last & runs[:, None]], 1), len(kinds))
    usable &= np.minimum(fractions, 1 - fractions) > _WHOLE
    shapes = time[:, None] == time[..., None], time[:, None] <= time[..., None]
    rows = np.concatenate([shape * effect[:, None] for _, effect in kinds for shape in shapes], 1).astype(
        float
    )

    flexibility = step.flexibility(members, rows)
    flexibility = np.maximum(flexibility, _LEAST_FLEXIBILITY * flexibility.mean(-1, keepdims=True) + 1e-300)
    bonus = np.tile(np.repeat([_SINGLE_BONUS, 1], time.shape[1]), len(kinds))
    promise = np.where(usable, bonus * fractions * (1 - fractions) / flexibility, 0)
    order = np.argsort(-promise, axis=-1, kind="stable")[:, : max(min(_TRIALS, usable.sum(-1).max()), 1)]
    usable, is_visits = usable[each, order], order >= 2 * time.shape[1]
    cap = 2 / np.where(is_visits, space.most_visits, space.total)
    trials = step.cut(members, rows[each, order], np.where(usable, fractions[each, order], 0), cap)
    losses = (step.outcome.value[members, None, None] - trials.values) / lead[:, None, None]
    scores = np.minimum(np.maximum(losses, _LEAST_LOSS), _CLOSING_LOSS).prod(-1) * bonus[order]
    best = np.where(usable & (scores > 0), scores, -1).argmax(-1)

    each = each[:, 0]
    kind, column = np.divmod(order[each, best], time.shape[1])
    own, is_run = time[each, column], kind % 2 == 1
    at = np.floor(totals[each, order[each, best]])
    cuts = np.column_stack(
        [kind // 2, np.where(is_run, 0, own), np.where(is_run, stop[each, column], own + 1), at]
    )
    return Branches(np.nan_to_num(cuts).astype(np.int64), usable[each, best], *trials.chosen(best))
