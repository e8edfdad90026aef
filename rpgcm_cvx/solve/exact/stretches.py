"""Cuts that enforce ``max_times`` where u is linear.

There a small share of a large visit stands for a whole small one, so the relaxation does not feel the limit.
Instead, the times are divided into one stretch more than there may be visits, each around some of the
mixture's blocks. Some stretch must stay empty, and a cut asks that of one.
"""

from bisect import bisect_left
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.proof.boxes import Box
from rpgcm_cvx.spec.checks import Array

#: With fewer blocks than this, a time is not in use.
IN_USE = 1e-3


class _Cluster(NamedTuple):
    """Neighbouring times in use."""

    blocks: float
    centre: float
    first: int
    last: int

    def with_next(self, other: "_Cluster") -> "_Cluster":
        blocks = self.blocks + other.blocks
        centre = (self.blocks * self.centre + other.blocks * other.centre) / blocks
        return _Cluster(blocks, centre, self.first, other.last)

    def cost_with(self, other: "_Cluster") -> float:
        return self.blocks * other.blocks / (self.blocks + other.blocks) * (self.centre - other.centre) ** 2


def stretch_to_empty(box: Box, blocks: Array, most_visits: int) -> tuple[int, int]:
    """The start and stop of the fullest stretch that the box does not yet require a visit in, or (0, 0)."""
    clusters = _clusters(blocks, most_visits + 1)
    is_open = box.first <= box.last
    for (visits, start, stop), (_, most) in box.runs.items():
        if visits and most == 0:
            is_open[start:stop] = False
    # For each run or time that needs a visit, the first and the last time at which that can be.
    times, needed = np.flatnonzero(is_open).tolist(), [(x, x) for x in np.flatnonzero(~box.skip).tolist()]
    for (_, start, stop), (least, _) in box.runs.items():
        if least > 0 and (inside := times[bisect_left(times, start) : bisect_left(times, stop)]):
            needed.append((inside[0], inside[-1]))

    def border(left: _Cluster, right: _Cluster) -> int:
        """Where the fewest of those are parted, and otherwise in the middle."""
        middle = (left.last + right.first + 1) // 2
        ends = [x for first, last in needed for x in (first, last + 1) if left.last < x <= right.first]
        return min([middle, *ends], key=lambda x: (sum(a < x <= b for a, b in needed), abs(x - middle)))

    borders = [0, *(border(*pair) for pair in pairwise(clusters)), len(blocks)]
    free = [
        (cluster.blocks, start, stop)
        for cluster, (start, stop) in zip(clusters, pairwise(borders), strict=False)
        if not any(start <= first and last < stop for first, last in needed)
    ]
    return max(free, default=(0, 0, 0))[1:]


def _clusters(blocks: Array, count: int) -> list[_Cluster]:
    """Ward's clustering of the times in use."""
    clusters = [_Cluster(blocks.item(x), x, x, x) for x in np.flatnonzero(blocks > IN_USE).tolist()]
    while len(clusters) > count:
        costs = [left.cost_with(right) for left, right in pairwise(clusters)]
        index = costs.index(min(costs))
        clusters[index : index + 2] = [clusters[index].with_next(clusters[index + 1])]
    return clusters
