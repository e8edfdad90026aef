"""Branch and bound over the visits of an assignment.

A blend of assignments can make a fraction of a visit, and so get round ``max_times``, ``min_gap`` and
``min_items_if_used``. Cuts on the visits, and on the numbers of items where those are fractions, end that.
"""

import heapq
from collections.abc import Callable

import numpy as np

from rpgcm_cvx.proof.transport import TransportTree, can_keep_whole
from rpgcm_cvx.proof.tree_records import Cut, Split
from rpgcm_cvx.solve.banks.bounding import BoundedBox
from rpgcm_cvx.solve.exact.plain_cuts import fractional_cuts
from rpgcm_cvx.spec.checks import Array

#: Each box takes a few linear programs, so this many take about ten seconds.
_MOST_BOXES = 300
#: Keeping the items whole is dear for the checker too, so only so many leaves do.
_MOST_WHOLE_LEAVES = 12

#: From a chance for each visit and numbers of blocks, to the best assignment so far and its value.
Rounding = Callable[[Array, Array], tuple[Array, float]]


def grown(
    root: BoundedBox, best: tuple[Array, float], margin: float, rounding: Rounding
) -> tuple[TransportTree, float]:
    """The tree once no box can beat the best assignment by the ``margin``, or the highest cannot be cut.

    Also returns its bound.
    """
    (places, value), whole_leaves = best, set[int]()
    splits: list[Split] = []
    leaves, solved = [(-root.bound, 0, root.part(root.box))], set[int]()
    while -leaves[0][0] > value + margin and len(leaves) < _MOST_BOXES and not root.of.must_stop():
        _, number, node = leaves[0]
        if number not in solved:
            solved.add(number)
            node.meet(places)
            node.tighten(value + margin, roughly=True)
            if node.bound > value + margin and node.blend.any():
                places, value = rounding(*node.mean)
        elif (cut := _cut(node, visits=True)) is None and _may_keep_whole(node, number, whole_leaves):
            whole_leaves.add(number)
            node.keep_whole(places, value + margin)
        elif cut := cut or _cut(node, visits=False):
            splits.append(Split(number, cut, 2 * len(splits) + 1, 2 * len(splits) + 2))
            heapq.heappop(leaves)
            for child, box in zip(splits[-1][2:], node.box.split(cut), strict=True):
                part = node.part(box)
                heapq.heappush(leaves, (-part.bound, child, part))
            continue
        else:
            break
        heapq.heapreplace(leaves, (-node.bound, number, node))
    if not splits:
        return TransportTree(leaves[0][2].proof), leaves[0][2].bound
    if -leaves[0][0] >= root.bound:
        return TransportTree(root.proof), root.bound
    proofs = tuple(sorted((number, node.proof) for _, number, node in leaves))
    return TransportTree(root.proof, tuple(splits), proofs), -leaves[0][0]


def _may_keep_whole(node: BoundedBox, number: int, whole_leaves: set[int]) -> bool:
    fresh = number not in whole_leaves and len(whole_leaves) < _MOST_WHOLE_LEAVES
    return fresh and can_keep_whole(node.of.objective, len(node.of.masses))


def _cut(node: BoundedBox, visits: bool) -> Cut | None:
    """One through a fraction of the blend's visits, or of its blocks."""
    if not node.blend.any():
        return None
    box, (use, blocks) = node.box, node.mean
    least, most = np.where(box.skip, 0, box.first), np.where(box.first <= box.last, box.last, 0)
    amounts = (use, least > 0, most > 0) if visits else (blocks, least, most)
    return next(filter(box.is_divided_by, fractional_cuts(box, visits, *amounts)), None)
