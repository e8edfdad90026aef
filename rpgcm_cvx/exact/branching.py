"""Where to cut a box, and how far its witness narrows it first."""

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.exact.hull import Mixture
from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.proof.box_bounds import Lagrangian, first_true
from rpgcm_cvx.proof.boxes import Box, Boxes
from rpgcm_cvx.proof.tree_records import Cut

_WHOLE = 0.02
#: Each run of times with a limit is a row in every later step, so very deep boxes cut single times.
_MOST_RUNS = 40


def narrow(above: Lagrangian, threshold: float) -> Boxes:
    """The boxes without the numbers of blocks that would take the bound below ``threshold``."""
    boxes = above.boxes
    with np.errstate(all="ignore"):
        slack = np.nan_to_num(above.slack(threshold), nan=np.inf, posinf=np.inf)[:, None]
        first = first_true(lambda k: ~(above.shortfall(k) > slack), boxes.first, above.peak)
        last = first_true(lambda k: above.shortfall(k + 1) > slack, above.peak, boxes.last)
        useless = (above.shortfall(above.peak) > slack) | (boxes.first > boxes.last)
    first, last = np.where(useless, boxes.first, first), np.where(useless, 0, last)
    return boxes._replace(skip=boxes.skip & ~(above.shortfall_if_skipped > slack), first=first, last=last)


def choose_cut(space: PlanSpace, box: Box, mixture: Mixture) -> Cut:
    """A cut that leaves the mixture on neither side.

    Neighbouring times are nearly interchangeable, so a limit on one time is dodged by using the next. A
    limit on the total up to a time far from both is not.
    """
    least = np.where(box.skip, 0, box.first)
    most = np.where(box.first <= box.last, box.last, 0)
    blocks = np.clip(mixture.blocks, least, most)
    used = mixture.use > _WHOLE
    if space.spacing is not None:
        clashing = used & (least == 0) & (most > 0) & space.spacing.blocked(used)
        if clashing.any():
            time = int(np.where(clashing, mixture.blocks, -1).argmax())
            return Cut(True, time, time + 1, 0)
    if space.counts_visits and (
        used.sum() > space.most_visits
        or (used & (blocks < box.first - _WHOLE) & (mixture.use < 1 - _WHOLE)).any()
    ):
        cut = _fractional_cut(box, True, np.clip(mixture.use, least > 0, most > 0), least > 0, most > 0)
        if cut is not None:
            return cut
    cut = _fractional_cut(box, False, blocks, least, most)
    if cut is not None:
        return cut
    # The mixture is as good as whole and yet the bound is open. Any cut brings single plans nearer.
    doubt = np.abs(blocks - np.round(blocks)) + np.minimum(mixture.use, 1 - mixture.use) * space.counts_visits
    time = int(np.where(least < most, doubt + 1e-6 * (blocks > 0.5), -1).argmax())
    return Cut(False, time, time + 1, int(min(max(blocks[time], least[time]), most[time] - 1)))


def _fractional_cut(box: Box, visits: bool, amounts: Array, least: Array, most: Array) -> Cut | None:
    free = np.flatnonzero(least < most)
    part = np.abs(amounts - np.round(amounts))
    totals = amounts.cumsum()
    if visits and abs(totals[-1] - round(totals[-1])) > 0.1 and len(free) > 2:
        low, high = box.runs.get((True, 0, len(totals)), (-np.inf, np.inf))
        if low <= int(totals[-1]) < high:
            return Cut(True, 0, len(totals), int(totals[-1]))
    if len(free) > 1 and len(box.runs) < _MOST_RUNS:
        # Between two free times, score the fraction of the total by how far away the nearest fraction is.
        places = (free[:-1] + free[1:]) / 2
        sources = np.concatenate([[-1e9], np.flatnonzero(part > _WHOLE), [1e9]])
        after = np.searchsorted(sources, places)
        distance = np.minimum(np.minimum(places - sources[after - 1], sources[after] - places), len(amounts))
        fraction = np.abs(totals - np.round(totals))[free[:-1]]
        scores = np.where(fraction > _WHOLE, fraction * distance, 0)
        for index in np.argsort(-scores, kind="stable")[:3]:
            stop, at = int(free[index]) + 1, int(totals[free[index]])
            low, high = box.runs.get((visits, 0, stop), (-np.inf, np.inf))
            if scores[index] > 0 and low <= at < high:
                if 0 < index < len(free) - 2 or (index and visits):
                    return Cut(visits, 0, stop, at)
                time = int(free[-1] if index else free[0])
                if part[time] > _WHOLE / 2:
                    return Cut(visits, time, time + 1, int(amounts[time]))
    time = int(part.argmax())
    return Cut(visits, time, time + 1, int(amounts[time])) if part[time] > _WHOLE else None
