"""Cuts by rules of thumb, for boxes where strong branching has no quadratic program."""

from collections.abc import Iterator

import numpy as np

from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.proof.boxes import Box
from rpgcm_cvx.proof.tree_records import Cut
from rpgcm_cvx.solve.exact.mixtures import Mixture
from rpgcm_cvx.spec.checks import Array

#: Each run of times with a limit is a row in every later step, so very deep boxes cut single times.
MOST_RUNS = 40
#: An interior-point solution comes no closer to a whole number than this.
_WHOLE = 0.02


def support_cut(box: Box, mixture: Mixture) -> Cut | None:
    """A cut on whether the fullest time that may be skipped is used."""
    optional = box.skip & (box.first <= box.last)
    time = int(np.where(optional, mixture.blocks, -1).argmax())
    return Cut(True, time, time + 1, 0) if optional[time] else None


def plain_cut(space: PlanSpace, box: Box, mixture: Mixture) -> Cut | None:
    """A cut within the box that leaves the mixture on neither side, if it can; ``None`` for a single plan."""
    least = np.where(box.skip, 0, box.first)
    most = np.where(box.first <= box.last, box.last, 0)
    blocks = np.clip(np.nan_to_num(mixture.blocks), least, most)
    use = np.clip(np.nan_to_num(mixture.use), least > 0, most > 0)
    used, cuts = use > _WHOLE, []
    if space.spacing is not None:
        clashing = used & (least < most) & (least == 0) & space.spacing.blocked(used)
        time = int(np.where(clashing, blocks, -1).argmax())
        if clashing.any():
            cuts.append(Cut(True, time, time + 1, 0))
    too_small = used & (blocks < box.first - _WHOLE) & (use < 1 - _WHOLE)
    if space.counts_visits and (used.sum() > space.most_visits or too_small.any()):
        cuts += fractional_cuts(box, True, use, least > 0, most > 0)
    cuts += fractional_cuts(box, False, blocks, least, most)
    # The mixture may be as good as whole and yet the bound open. Any cut brings single plans nearer.
    fractions = np.abs(blocks - np.round(blocks)) + np.minimum(use, 1 - use) * space.counts_visits
    time = int(np.where(least < most, fractions + 1e-6 * (blocks > 0.5), -1).argmax())
    cuts.append(Cut(False, time, time + 1, int(min(blocks[time], most[time] - 1))))
    return next(filter(box.is_divided_by, cuts), None)


def fractional_cuts(box: Box, visits: bool, amounts: Array, least: Array, most: Array) -> Iterator[Cut]:
    """Cuts through fractional amounts, the most promising first.

    Neighbouring times are nearly interchangeable, so a limit on one time is dodged by using the next. A
    limit on the total up to a time far from both is not.
    """
    free = np.flatnonzero(least < most)
    part = np.abs(amounts - np.round(amounts))
    totals = amounts.cumsum()
    if visits and abs(totals[-1] - round(totals[-1])) > 0.1 and len(free) > 2:
        yield Cut(True, 0, len(totals), int(totals[-1]))
    if len(free) > 1 and len(box.runs) < MOST_RUNS:
        # Between two free times, score the fraction of the total by how far away the nearest fraction is.
        places = (free[:-1] + free[1:]) / 2
        sources = np.concatenate([[-np.inf], np.flatnonzero(part > _WHOLE), [np.inf]])
        after = np.searchsorted(sources, places)
        distance = np.minimum(np.minimum(places - sources[after - 1], sources[after] - places), len(amounts))
        fraction = np.abs(totals - np.round(totals))[free[:-1]]
        scores = np.where(fraction > _WHOLE, fraction * distance, 0)
        for index in np.argsort(-scores, kind="stable")[: min(np.count_nonzero(scores), 3)]:
            time = int(free[-1] if index else free[0])
            if 0 < index < len(free) - 2 or (index and visits):
                yield Cut(visits, 0, int(free[index]) + 1, int(totals[free[index]]))
            elif part[time] > _WHOLE / 2:
                yield Cut(visits, time, time + 1, int(amounts[time]))
    time = int(part.argmax())
    if part[time] > _WHOLE:
        yield Cut(visits, time, time + 1, int(amounts[time]))
