"""For a witness, the tangents and prices that make ``proof.transport`` give its lowest bound.

They are the duals of a transportation problem. Let x_cj be the share of the items that are of class c and
go to time j, and y_j the chance that the time is used. With k_j = Σ_c x_cj and w_j = Σ_c easiness_c · x_cj,

    maximise  Σ y_j · g_j(w_j / y_j)  subject to the constraints on k and y.

Under limits for single times alone, sorting solves it. Otherwise it is a linear program, with tangents in
place of each g_j.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.linear_program import maximise_linear
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.objective.sampling import fill_best_first
from rpgcm_cvx.proof.bounds import Majorant, majorant
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.proof.transport import Transport, tangents
from rpgcm_cvx.solve.banks.relaxation import count_limits
from rpgcm_cvx.spec.checks import Array

#: Items of like easiness are pooled into classes, for a program of about this many flows.
_FLOWS, _LEAST_CLASSES = 2_000, 6
#: Tangents are taken at these multiples of a time's expected share,
_NEAR = np.exp([-0.2, -0.05, -0.01, 0, 0.01, 0.05, 0.2])[:, None]
#: and at this many shares from that of the hardest item to all.
_FAR = 8
_BISECTIONS = 45


class PricedShares(NamedTuple):
    """The program's solution, and its duals as a proof."""

    proof: Transport
    use: Array  #: y, (J,)
    sizes: Array  #: each time's share of the easiness, if it is used, (J,)


def sorted_prices(
    objective: Objective, space: PlanSpace, masses: Array, witness: Witness, anchor: Array
) -> Transport:
    """The steepest times get the most and the easiest items. Prices leave each item between two content."""
    slopes = np.nan_to_num(tangents(objective, majorant(objective, witness), anchor)[1]) * space.usable
    (least, most), count = count_limits(space), len(masses)
    added = fill_best_first(slopes, most - least, count - least.sum())
    order = np.argsort(-slopes, kind="stable")
    last_item = np.clip((least + added)[order].cumsum()[:-1] - 1, 0, count - 1)
    steps = -np.diff(slopes[order]) * masses[last_item] * count
    prices = np.append(steps[::-1].cumsum()[::-1], 0)[np.argsort(order)]
    multipliers = np.zeros(len(space.region.rows) + (space.max_times is not None))
    multipliers[0] = prices[added > 0].min() if added.any() else prices.max()
    return Transport(replace(witness, multipliers=multipliers), anchor, prices)


def best_mixture(
    objective: Objective, space: PlanSpace, masses: Array, witness: Witness, expected: Array
) -> PricedShares | None:
    """The linear program, which is the more accurate the nearer its sizes are to the ``expected`` ones."""
    from scipy import sparse

    above, region, times = majorant(objective, witness), space.region, len(expected)
    classes = np.array_split(masses * len(masses), min(max(_FLOWS // times, _LEAST_CLASSES), len(masses)))
    easiness = np.array([each.mean() for each in classes])
    far = np.geomspace(masses[-1], 1, _FAR)[:, None] * np.ones(times)
    points = np.concatenate([np.minimum(_NEAR * np.maximum(expected, masses[-1]), 1), far])
    intercepts, slopes = (part * space.usable for part in tangents(objective, above, points))
    if not np.isfinite(slopes + intercepts).all():
        return None
    one, stacked = sparse.eye(times), sparse.vstack([sparse.eye(times)] * len(points))
    visits = visit_rows(space)
    # The columns are x, k, w, y and the height z below the tangents.
    blocks = [
        [sparse.kron(np.ones((1, len(classes))), one), -one, None, None, None],
        [sparse.kron(easiness[None], one), None, -one, None, None],
        [sparse.kron(sparse.eye(len(classes)), np.ones((1, times))), None, None, None, None],
        [None, sparse.csr_matrix(region.rows[1:]), None, None, None],
        [None, None, None, visits, None],
        [None, -one, None, sparse.diags(space.first / space.total), None],
        [None, one, None, sparse.diags(-space.last / space.total), None],
        [None, None, *(-sparse.diags(x.ravel()) @ stacked for x in (slopes, intercepts)), stacked],
    ]
    limits = [
        np.zeros(times),
        np.zeros(times),
        np.array([len(each) / len(masses) for each in classes]),
        region.bounds[1:],
        np.append(space.max_times or times, np.ones(visits.shape[0] - 1)),
        *(np.zeros(size) for size in (times, times, slopes.size)),
    ]
    starts = np.cumsum([len(part) for part in limits])
    equal = np.arange(starts[-1]) < starts[2]
    equal[starts[2] : starts[3]] = region.equal[1:]
    lower, upper, gains = np.zeros((3, len(classes) + 4, times))
    upper[:], gains[-1] = np.inf, 1
    lower[-2], upper[-2] = ~space.skip, space.usable
    rows = sparse.bmat(blocks, format="csr")
    found = maximise_linear(gains.ravel(), rows, np.concatenate(limits), equal, lower.ravel(), upper.ravel())
    if found is None:
        return None
    prices, rates, _, linear, of_visits, *_ = np.split(found.multipliers, starts[:-1])
    fee = [of_visits[0] * max(space.most_visits, 1)] * (space.max_times is not None)
    witness = replace(witness, multipliers=np.concatenate([[0], linear, fee]))
    *_, weights, use, _ = found.x.reshape(-1, times)
    sizes = np.where(use > 1e-9, weights / np.maximum(use, 1e-9), expected)
    return PricedShares(Transport(witness, _where_slopes_are(objective, above, -rates), prices), use, sizes)


def visit_rows(space: PlanSpace):  # type: ignore[no-untyped-def]
    """A row for all times, and one for each window in which ``min_gap`` allows a single visit."""
    from scipy import sparse

    times = len(space.skip)
    stops = np.zeros(0, int) if space.spacing is None else space.spacing.stop
    windows = [np.arange(times), *(np.arange(start, stop) for start, stop in enumerate(stops))]
    starts = np.cumsum([0, *map(len, windows)])
    return sparse.csr_matrix((np.ones(starts[-1]), np.concatenate(windows), starts), (len(windows), times))


def _where_slopes_are(objective: Objective, above: Majorant, slopes: Array) -> Array:
    """The shares at which each g_j has this slope, or the nearest that it has."""
    low, high = np.zeros(len(slopes)), np.ones(len(slopes))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        steeper = tangents(objective, above, middle)[1] > slopes
        low, high = np.where(steeper, middle, low), np.where(steeper, high, middle)
    return high
