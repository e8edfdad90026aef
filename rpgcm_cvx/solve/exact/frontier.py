"""The tree of boxes while it grows: the open boxes, highest bound first, and the records of all others.

Every open box has a valid bound, so the search can stop at any time with a whole proof.
"""

import heapq
import itertools
from dataclasses import dataclass, replace

import numpy as np

from rpgcm_cvx.proof.box_bounds import Lagrangian, corner_bound, first_true, upper_corner
from rpgcm_cvx.proof.boxes import Box, Boxes, shared_rows, stack_boxes
from rpgcm_cvx.proof.courses import CourseWitness
from rpgcm_cvx.proof.records import SaturatedWitness, Witness
from rpgcm_cvx.proof.tree_records import Cut, Leaf, Narrowing, Proof, Split
from rpgcm_cvx.solve.exact.flows import Flow
from rpgcm_cvx.solve.exact.incumbent import Incumbent
from rpgcm_cvx.solve.exact.mixtures import Mixture
from rpgcm_cvx.solve.exact.plain_cuts import plain_cut
from rpgcm_cvx.spec.checks import Array

#: A narrowing adds a witness to the proof, so it must take at least this share off the logarithm of the
#: number of plans.
_WORTH_NARROWING = 0.1
#: A record's bound, numbers and multipliers take about as much room in a file as this many numbers.
_RECORD_OVERHEAD = 10


@dataclass(eq=False, slots=True)
class Node:
    """A box with its best witness so far, and where the next step on it starts."""

    number: int
    box: Box
    witness: Witness
    bound: float
    mixture: Mixture
    weights: Array  #: of the objective's terms
    multipliers: Array  #: of the box's rows; any that are missing are zero
    #: How often quadratic steps have failed, here or in the boxes around this one.
    failures: int = 0
    #: Whether the interior-point method is to solve it.
    interior: bool = False
    #: The steps on this box by the present method, and how many of them did not lower its bound.
    steps: int = 0
    stalls: int = 0
    #: Where mirror ascent goes on, for as long as that is the box's method.
    flow: Flow | None = None
    #: The best tangent plane so far, which the ``witness`` need not be.
    tangent: Witness | None = None


class Frontier:
    """Boxes are closed once no plan in them can beat the incumbent by more than ``margin``."""

    def __init__(self, root: Node, incumbent: Incumbent, margin: float, by_paths: bool) -> None:
        self.incumbent, self.space, self.margin = incumbent, incumbent.space, margin
        self._numbers = itertools.count(1)
        self._open = [(-root.bound, root.number, root)]
        self._splits: list[Split] = []
        self._narrowings: list[Narrowing] = []
        self._leaves: list[Leaf] = []
        #: Numbers in the proof beyond those of a usual record: narrowed ranges, and courses.
        self._extra = 0
        witness = root.witness
        self.saturated = isinstance(witness, SaturatedWitness)
        #: Whether bounds are tightened by ``proof.paths``.
        self.by_paths = by_paths and not self.saturated
        self._record_size = witness.factor.size + witness.contact.size + witness.probabilities.size
        self._record_size += _RECORD_OVERHEAD

    @property
    def threshold(self) -> float:
        """Boxes with a bound up to this hold no plan that is better by enough to matter."""
        return self.incumbent.value + self.margin

    @property
    def bound(self) -> float:
        """The highest bound of the boxes still open."""
        return -self._open[0][0] if self._open else -np.inf

    @property
    def finished(self) -> bool:
        """Whether the best plan so far is the best of all."""
        return self.bound <= self.threshold

    @property
    def boxes(self) -> int:
        """How many boxes have a bound."""
        return len(self._leaves) + len(self._open)

    def size_after(self, batch: int) -> int:
        """The most numbers that the proof can hold once a ``batch`` of boxes is narrowed and cut."""
        records = self.boxes + len(self._narrowings) + 2 * min(batch, len(self._open))
        return records * self._record_size + self._extra

    def proof(self) -> Proof:
        """The tree so far, with the open boxes as leaves."""
        leaves = [*self._leaves, *(Leaf(node.number, node.witness, node.bound) for *_, node in self._open)]
        leaves.sort(key=lambda leaf: leaf.box)
        return Proof(tuple(self._splits), tuple(self._narrowings), tuple(leaves), self.saturated)

    def pop(self) -> Node:
        """Take out the box with the highest bound."""
        node = heapq.heappop(self._open)[2]
        self._extra -= _course_size(node.witness)
        return node

    def push(self, *nodes: Node) -> None:
        """Put boxes back, or close them."""
        for node in nodes:
            self._extra += _course_size(node.witness)
            if node.bound <= self.threshold:
                self._leaves.append(Leaf(node.number, node.witness, node.bound))
            else:
                heapq.heappush(self._open, (-node.bound, node.number, node))

    def close_by_corners(self, nodes: list[Node]) -> list[Node]:
        """Close the boxes that are empty or hold a single plan, and return the others.

        A box in which steps have failed may lack the times for any good plan, which its corner shows too.
        """
        boxes = stack_boxes(self.space, [node.box for node in nodes], rows=False)
        corners, empty = upper_corner(self.space, boxes)
        single = corners.sum(-1) == self.space.total
        tested = np.flatnonzero(single | empty | [node.interior for node in nodes])
        if not len(tested):
            return nodes
        self.incumbent.offer(corners[single])
        bounds = np.full(len(nodes), np.inf)
        bounds[tested] = corner_bound(self.incumbent.objective, self.space, boxes.among(tested))
        closed = (bounds <= self.threshold) | single
        self._leaves += [Leaf(nodes[index].number, None, bounds[index]) for index in np.flatnonzero(closed)]
        return [nodes[index] for index in np.flatnonzero(~closed)]

    def tighten(self, nodes: list[Node], witness: Witness, bounds: Array) -> None:
        """Count a step on each box, and keep its new witness if the bound is lower."""
        for index, (node, bound) in enumerate(zip(nodes, bounds.tolist(), strict=True)):
            node.steps += 1
            if bound < node.bound:
                node.witness, node.bound = self._own(witness, index, node), bound
                node.tangent = node.tangent if isinstance(witness, CourseWitness) else node.witness
            else:
                node.stalls += 1

    def narrow(self, nodes: list[Node], witness: Witness, lagrangian: Lagrangian, times: Array) -> None:
        """Take out the numbers of blocks that cannot win (reduced-cost fixing), at the open ``times``."""
        if not np.isfinite(self.threshold):
            return
        outer, inner = lagrangian.boxes, _narrowed(lagrangian, self.threshold)
        bounds = lagrangian.bound_outside(inner)
        useful = (_log_size(inner) < (1 - _WORTH_NARROWING) * _log_size(outer)) & (bounds <= self.threshold)
        changed = (inner.skip != outer.skip) | (inner.first != outer.first) | (inner.last != outer.last)
        changed &= outer.first <= outer.last
        rows = np.stack([np.broadcast_to(times, changed.shape), inner.skip, inner.first, inner.last], -1)
        for index in np.flatnonzero(useful).tolist():
            node, changes, child = nodes[index], rows[index, changed[index]], next(self._numbers)
            own = self._own(witness, index, node)
            self._narrowings.append(Narrowing(node.number, own, changes, child, float(bounds[index])))
            self._extra += changes.size + _course_size(own)
            node.number, node.box = child, node.box.narrowed(changes)

    def split(self, node: Node, cut: Cut | None) -> list[Node]:
        """The two sides of a cut, which start where their parent ended; without a cut, the box itself."""
        if cut is None:
            return [node]
        numbers = next(self._numbers), next(self._numbers)
        self._splits.append(Split(node.number, cut, *numbers))
        sides = zip(numbers, node.box.split(cut), strict=True)
        return [replace(node, number=number, box=box, steps=0, stalls=0) for number, box in sides]

    def give_up(self, nodes: list[Node]) -> None:
        """Close the boxes if their bounds allow it, or else hand them to the interior-point method."""
        for node in nodes:
            node.steps, node.failures, node.interior = 0, node.failures + 1, not self.saturated
            # That method has no witnesses of the saturated kind, so such a box is made smaller instead.
            must_cut = self.saturated and node.bound > self.threshold
            self.push(*self.split(node, plain_cut(self.space, node.box, node.mixture) if must_cut else None))

    def _own(self, witness: Witness, index: int, node: Node) -> Witness:
        """One of a batch of witnesses, without the multipliers that only fill up the arrays."""
        multipliers = witness.multipliers[index, : shared_rows(self.space) + len(node.box.runs)]
        return replace(witness[index], multipliers=multipliers)


def _course_size(witness: Witness) -> int:
    return witness.contact.size if isinstance(witness, CourseWitness) else 0


def _narrowed(lagrangian: Lagrangian, threshold: float) -> Boxes:
    """The boxes without the numbers of blocks that would take the bound below ``threshold``."""
    boxes, slack = lagrangian.boxes, lagrangian.slack(threshold)[:, None]
    useless = (lagrangian.shortfall(lagrangian.peak) > slack) | (boxes.first > boxes.last)
    start, end = (np.where(useless, lagrangian.peak, limit) for limit in (boxes.first, boxes.last))
    first = first_true(lambda k: ~(lagrangian.shortfall(k) > slack), start, lagrangian.peak)
    last = first_true(lambda k: lagrangian.shortfall(k + 1) > slack, lagrangian.peak, end)
    first, last = np.where(useless, boxes.first, first), np.where(useless, 0, last)
    return boxes._replace(
        skip=boxes.skip & ~(lagrangian.shortfall_if_skipped > slack), first=first, last=last
    )


def _log_size(boxes: Boxes) -> Array:
    return np.log(np.maximum(np.maximum(boxes.last - boxes.first + 1, 0) + boxes.skip, 1)).sum(-1)
