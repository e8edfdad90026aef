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
from rpgcm_cvx.proof.boxes import Box, shared_rows, stack_boxes
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.proof.transport import Transport, tangents, within
from rpgcm_cvx.solve.banks.relaxation import count_limits
from rpgcm_cvx.spec.checks import Array

#: Items of like easiness are pooled into classes, for a program of about this many flows.
_FLOWS, _LEAST_CLASSES = 2_000, 6
#: Tangents are taken at these multiples of a time's expected share,
_NEAR = np.exp([-0.2, -0.05, -0.01, 0, 0.01, 0.05, 0.2])[:, None]
#: and at this many shares from that of the hardest item to all.
_FAR = 8
_BISECTIONS = 45
#: The program may miss its rows at this price, so that an empty box gets duals too, and a low bound.
_PRICE_OF_MISSING = 1e3
_MET = 1e-7


class PricedShares(NamedTuple):
    """A mixture of assignments, and the duals of the program that found it as a proof."""

    proof: Transport
    use: Array  #: y, (J,)
    counts: Array  #: k, (J,)
    u: Array  #: (S, G, J)


class BoxRows(NamedTuple):
    """A box's rows but the total, and the windows of ``min_gap``: per_item · k + per_visit · y ≤ limits."""

    per_item: Array  #: (rows, J)
    per_visit: Array
    limits: Array
    origins: Array  #: how their duals add up to a witness's multipliers, (rows, the box's rows)

    @classmethod
    def of(cls, space: PlanSpace, box: Box) -> "BoxRows":
        """An equality gives two."""
        per_block, per_visit, low, high = (part[0] for part in stack_boxes(space, [box])[3:])
        signs, limits = (
            np.concatenate([np.eye(len(low))[1:], -np.eye(len(low))[1:]]),
            np.append(high[1:], -low[1:]),
        )
        signs, limits = signs[np.isfinite(limits)], limits[np.isfinite(limits)]
        times = np.arange(len(space.skip))
        stops = times[:0] if space.spacing is None else space.spacing.stop
        windows = (times >= times[: len(stops), None]) & (times < stops[:, None])
        return cls(
            np.concatenate([signs @ per_block * space.total, 0 * windows]),
            np.concatenate([signs @ per_visit, windows]),
            np.append(limits, np.ones(len(stops))),
            np.concatenate([signs, np.zeros((len(stops), len(low)))]),
        )

    def hold_for(self, mixture: "PricedShares") -> bool:
        """Whether the mixture keeps to them."""
        return bool(
            (self.per_item @ mixture.counts + self.per_visit @ mixture.use <= self.limits + _MET).all()
        )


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
    multipliers = np.zeros(shared_rows(space))
    multipliers[0] = prices[added > 0].min() if added.any() else prices.max()
    return Transport(replace(witness, multipliers=multipliers), anchor, prices)


def best_mixture(
    objective: Objective, space: PlanSpace, box: Box, masses: Array, witness: Witness, expected: Array
) -> tuple[PricedShares, Array] | None:
    """The linear program, and each time's share of the easiness if it is used.

    It is the more accurate the nearer those are to the ``expected`` ones.
    """
    from scipy import sparse

    above, own, times = majorant(objective, witness), BoxRows.of(space, box), len(expected)
    usable = within(space, box).usable
    classes = np.array_split(masses * len(masses), min(max(_FLOWS // times, _LEAST_CLASSES), len(masses)))
    easiness = np.array([each.mean() for each in classes])
    far = np.geomspace(masses[-1], 1, _FAR)[:, None] * np.ones(times)
    points = np.concatenate([np.minimum(_NEAR * np.maximum(expected, masses[-1]), 1), far])
    intercepts, slopes = (part * usable for part in tangents(objective, above, points))
    if not np.isfinite(slopes + intercepts).all():
        return None
    # The columns are x, then k, w, y and the height z below the tangents, then what the box is missed by.
    x, (k, w, y, z) = np.split(np.arange((len(classes) + 4) * times).reshape(-1, times), [len(classes)])
    sizes = [times, times, len(classes), len(own.limits), times, times, slopes.size]
    counts, weights, by_class, of_box, least, most, below = np.split(
        np.arange(sum(sizes)), np.cumsum(sizes[:-1])
    )
    soft, below = np.concatenate([by_class, by_class, of_box]), below.reshape(slopes.shape)
    misses = z[-1] + 1 + np.arange(len(soft))
    entries: list[tuple[Array, Array, Array | int]] = [
        (counts, x, 1),
        (counts, k, -1),
        (weights, x, easiness[:, None]),
        (weights, w, -1),
        (by_class[:, None], x, 1),
        (of_box[:, None], k, own.per_item),
        (of_box[:, None], y, own.per_visit),
        (least, k, -1),
        (least, y, box.first / space.total),
        (most, k, 1),
        (most, y, -np.maximum(box.last, 0) / space.total),
        (below, w, -slopes),
        (below, y, -intercepts),
        (below, z, 1),
        (soft, misses, np.where(np.arange(len(soft)) < len(classes), 1, -1)),
    ]
    row, column, value = np.concatenate(
        [np.reshape(np.broadcast_arrays(*each), (3, -1)) for each in entries], 1
    )
    rows = sparse.csr_matrix((value, (row.astype(int), column.astype(int))))
    limits, (lower, upper, gains) = np.zeros(sum(sizes)), np.zeros((3, misses[-1] + 1))
    limits[by_class], limits[of_box] = [len(each) / len(masses) for each in classes], own.limits
    upper[:], gains[z], gains[misses] = np.inf, 1, -_PRICE_OF_MISSING
    lower[y], upper[y] = ~box.skip & usable, usable
    found = maximise_linear(gains, rows, limits, np.arange(len(limits)) <= by_class[-1], lower, upper)
    if found is None:
        return None
    duals, use = found.multipliers, found.x[y]
    shares = np.where(use > _MET, found.x[w] / np.maximum(use, _MET), expected)
    priced = replace(witness, multipliers=duals[of_box] @ own.origins)
    proof = Transport(priced, _where_slopes_are(objective, above, -duals[weights]), duals[counts])
    return PricedShares(proof, use, found.x[k], use * objective.model.u(shares)), shares


def _where_slopes_are(objective: Objective, above: Majorant, slopes: Array) -> Array:
    """The shares at which each g_j has this slope, or the nearest that it has."""
    low, high = np.zeros(len(slopes)), np.ones(len(slopes))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        steeper = tangents(objective, above, middle)[1] > slopes
        low, high = np.where(steeper, middle, low), np.where(steeper, high, middle)
    return high
