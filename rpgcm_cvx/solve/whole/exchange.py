"""Plans to start from, the plans near a given one, and which of equally good ones is preferred."""

import numpy as np

from rpgcm_cvx.objective.schedules import Schedules
from rpgcm_cvx.spec.checks import Array

#: Up to this many pairs of a visit and a time, every time is tried for every visit.
_MOST_PAIRS = 250
#: Of a plan with more visits than this, only so many are changed, spread over all.
_MOST_CHANGED = 16
#: Besides one block and all, a visit may gain or lose one of so many parts of its blocks.
_PARTS = (2, 8, 32, 128, 1_000, 10_000)
_VISITS_TRIED = (1, 2, 3, 4, 5, 6, 8, 12, 20, 40)
_BLOCKS_TRIED = (1, 4, 16, 64)


def first_plans(space: Schedules) -> Array:
    """Evenly spaced visits with even items, in several numbers. They need not all be allowed."""
    usable, found = np.flatnonzero(space.usable), []
    for visits in sorted({min(x, space.most_visits) for x in (*_VISITS_TRIED, len(usable))}):
        used = ~space.skip
        for time in usable[np.linspace(0, len(usable) - 1, visits).round().astype(int)]:
            clashes = (
                space.spacing is not None and used[space.spacing.start[time] : space.spacing.stop[time]].any()
            )
            used[time] |= used.sum() < max(visits, 1) and not clashes
        if space.total:
            found.append(_filled(space, used, space.total))
        else:
            found += [used * np.clip(blocks, space.first, space.last) for blocks in _BLOCKS_TRIED]
    return distinct(np.array(found))


def _filled(space: Schedules, used: Array, total: int) -> Array:
    """So many blocks, as evenly over the times ``used`` as their limits allow."""
    plan = used * space.first
    while (left := total - plan.sum()) > 0 and len(roomy := np.flatnonzero(used & (plan < space.last))):
        roomy = roomy[:left]
        plan[roomy] = np.minimum(plan[roomy] + left // len(roomy), space.last[roomy])
    return plan


def neighbours(space: Schedules, plan: Array) -> Array:
    """The allowed plans with one visit moved, added, left out or resized, or with items moved."""
    times, visits = len(plan), np.flatnonzero(plan)
    visits = visits[np.unique(np.linspace(0, len(visits) - 1, _MOST_CHANGED).round().astype(int))]
    if len(visits) * times <= _MOST_PAIRS:
        targets = np.tile(np.arange(times), (len(visits), 1))
    else:
        offsets = 2 ** np.arange(times.bit_length())
        targets = np.clip(visits[:, None] + np.append(offsets, -offsets), 0, times - 1)
        targets = np.column_stack([targets, np.tile(visits, (len(visits), 1))])
    source, target = visits.repeat(targets.shape[1]), targets.ravel()
    own, least = plan[source], np.where(plan[target] > 0, 1, space.first[target])
    # Rows of a time and its change, and a second time and its change.
    changes = [(source, -moved, target, moved) for moved in (own, least, own // 2)]
    blocks, parts = plan[visits], [x for x in _PARTS if x <= plan.max() / 2]
    giving, taking = (x.ravel() for x in np.meshgrid(visits, visits))
    changes += [(giving, -(plan[giving] // x), taking, plan[giving] // x) for x in parts[1:]]
    if not space.total:
        steps = [np.ones_like(blocks), blocks, *(blocks // x for x in parts)]
        changes += [(visits, sign * step, visits, 0 * step) for step in steps for sign in (1, -1)]
        places = np.unique(target)
        sizes = space.first[places], np.clip(int(np.median(blocks)), space.first, space.last)[places]
        changes += [(places, size, places, 0 * size) for size in sizes]
    source, taken, target, given = np.concatenate(changes, 1)
    found, rows = np.tile(plan, (len(source), 1)), np.arange(len(source))
    found[rows, source] += taken
    found[rows, target] += given
    if not space.total:
        steps = [np.ones_like(plan), plan, *(plan // x for x in parts)]
        resized = [np.clip(plan + sign * step, space.first, space.last) for step in steps for sign in (1, -1)]
        found = np.vstack([found, resized * (plan > 0)])
    return distinct(found[space.holds(found)])


def distinct(plans: Array) -> Array:
    """Each plan once, in the order in which they first come."""
    return plans[sorted({plan.tobytes(): index for index, plan in reversed(list(enumerate(plans)))}.values())]


def preference(plan: Array) -> tuple:
    """Of equally good plans, the least by this is taken: few visits, an early end, even gaps, items early."""
    visits = np.flatnonzero(plan)
    return len(visits), visits[-1], visits[0], int((np.diff(visits) ** 2).sum()), (-plan).tolist()
