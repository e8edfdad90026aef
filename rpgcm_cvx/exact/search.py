"""Branch and bound over boxes of plans, a batch of boxes at a time."""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rpgcm_cvx import limits
from rpgcm_cvx.exact.branching import choose_cut, narrow
from rpgcm_cvx.exact.hull import Aim, Mixture, numbers_per_column, relax
from rpgcm_cvx.exact.incumbent import Incumbent
from rpgcm_cvx.exact.repair import repaired
from rpgcm_cvx.exact.rounding import quick_roundings
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.proof.box_bounds import Lagrangian, corner_bound, upper_corner
from rpgcm_cvx.proof.boxes import Box, shared_rows, stack_boxes
from rpgcm_cvx.proof.certificate import TOLERANCE, TOLERANCE_AT_KINKS
from rpgcm_cvx.proof.records import Evidence, Witness
from rpgcm_cvx.proof.tree_records import Leaf, Narrowing, Proof, Split

_BATCH_NUMBERS = 8_000
_MOST_IN_BATCH = 48
_MOST_RETRIES = 5
_MOST_IN_STEP = 5_000_000


@dataclass(frozen=True, eq=False)
class _Node:
    """A box with a valid bound, so that the search can stop at any time with a whole proof."""

    number: int
    box: Box
    witness: Witness
    bound: float
    mixture: Mixture
    #: How often the box has been solved, and whether it is ready to be cut.
    tries: int = 0
    solved: bool = False


class Search:
    """Each ``step`` works on the boxes with the highest bounds. Batches never depend on the clock."""

    def __init__(
        self, problem: Problem, incumbent: Incumbent, approximate: Evidence, tolerance: float | None = None
    ) -> None:
        self.objective, self.space, self.incumbent = problem.objective, incumbent.space, incumbent
        usual = TOLERANCE if self.objective.smooth else TOLERANCE_AT_KINKS
        self.tolerance = tolerance
        allowed = -np.log1p(-max(usual, tolerance or 0))
        self._margin = max(allowed - 0.5 * usual - problem.reference_gap, 0.1 * usual)
        model = self.objective.model
        numbers = model.gradient.size * min(len(model.last_visits), 4) * (1 if self.objective.smooth else 2)
        self._batch = min(max(_BATCH_NUMBERS // numbers, 1), _MOST_IN_BATCH)
        self._numbers = itertools.count(1)
        self._splits: list[Split] = []
        self._narrowings: list[Narrowing] = []
        self._leaves: list[Leaf] = []
        self._changes = 0
        witness, root = approximate.witness, Box.root(self.space)
        self._witness_size = witness.factor.size + witness.contact.size + witness.probabilities.size + 10
        above = Lagrangian(
            self.objective, self.space, stack_boxes(self.space, [root]), Witness.stack([witness])
        )
        counts = approximate.weights * self.space.total
        size = np.maximum(counts, self.space.first)
        use = counts / size
        thinning = min(self.space.most_visits / use.sum(), 1)
        node = _Node(
            0, root, witness, float(above.bound[0]), Mixture(use * thinning, size / thinning, above.peak[0])
        )
        self._open = [(-node.bound, 0, node)]

    @property
    def threshold(self) -> float:
        """Boxes with a bound up to this hold no plan that is better by enough to matter."""
        return self.incumbent.value + self._margin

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

    @property
    def full(self) -> bool:
        """Whether a further step would need too much memory, or a larger proof could not be saved."""
        if (
            len(self.space.skip) * max(numbers_per_column(self.objective), len(self.space.region.rows))
            > _MOST_IN_STEP
        ):
            return True
        size = (self.boxes + len(self._narrowings)) * self._witness_size + self._changes
        return size + 3 * self._batch * self._witness_size > limits.PROOF_SIZE

    @property
    def at_root(self) -> bool:
        """Whether the first box is not yet solved."""
        return bool(self._open) and not self._splits and not self._open[0][2].solved

    def proof(self) -> Proof:
        """The tree so far, with the open boxes as leaves."""
        leaves = [*self._leaves, *(Leaf(node.number, node.witness, node.bound) for *_, node in self._open)]
        return Proof(
            tuple(self._splits), tuple(self._narrowings), tuple(sorted(leaves, key=lambda leaf: leaf.box))
        )

    def step(self, must_stop: Callable[[], bool] = bool) -> None:
        """Narrow and cut the solved boxes of one batch, and solve the rest and the new ones."""
        nodes: list[_Node] = []
        while len(nodes) < self._batch and not self.finished:
            nodes.append(heapq.heappop(self._open)[2])
        solved = [node for node in nodes if node.solved]
        nodes = [node for node in nodes if not node.solved]
        for node in self._narrowed(solved):
            nodes += self._children(node)
        nodes = self._beyond_corners(nodes)
        for node in self._solved(nodes, must_stop) if nodes else ():
            if node.bound <= self.threshold:
                self._leaves.append(Leaf(node.number, node.witness, node.bound))
            else:
                heapq.heappush(self._open, (-node.bound, node.number, node))

    def _narrowed(self, nodes: list[_Node]) -> list[_Node]:
        if not nodes or not np.isfinite(self.threshold):
            return nodes
        boxes = stack_boxes(self.space, [node.box for node in nodes])
        witness = Witness.stack([node.witness for node in nodes])
        above = Lagrangian(self.objective, self.space, boxes, witness)
        inner = narrow(above, self.threshold)
        outside = above.bound_outside(inner)
        changed = (inner.skip != boxes.skip) | (inner.first != boxes.first) | (inner.last != boxes.last)
        changed &= boxes.first <= boxes.last
        narrowed = []
        for index, node in enumerate(nodes):
            times = np.flatnonzero(changed[index])
            if len(times):
                changes = np.column_stack([times, *(limit[index, times] for limit in inner[:3])])
                child = next(self._numbers)
                self._narrowings.append(Narrowing(node.number, node.witness, changes, child, outside[index]))
                self._changes += changes.size
                node = replace(node, number=child, box=node.box.narrowed(changes))
            narrowed.append(node)
        return narrowed

    def _children(self, node: _Node) -> list[_Node]:
        cut = choose_cut(self.space, node.box, node.mixture)
        numbers = next(self._numbers), next(self._numbers)
        self._splits.append(Split(node.number, cut, *numbers))
        pairs = zip(numbers, node.box.split(cut), strict=True)
        return [_Node(number, box, node.witness, node.bound, node.mixture) for number, box in pairs]

    def _beyond_corners(self, nodes: list[_Node]) -> list[_Node]:
        """Close the boxes that are empty, hold a single plan, or lack the times for a good one."""
        if not nodes:
            return nodes
        boxes = stack_boxes(self.space, [node.box for node in nodes])
        corners = upper_corner(self.space, boxes)[0]
        single = corners.sum(-1) == self.space.total
        if single.any():
            self.incumbent.offer(corners[single])
        bounds = corner_bound(self.objective, self.space, boxes)
        closed = (bounds <= self.threshold) | single
        self._leaves += [Leaf(nodes[index].number, None, bounds[index]) for index in np.flatnonzero(closed)]
        return [nodes[index] for index in np.flatnonzero(~closed)]

    def _solved(self, nodes: list[_Node], must_stop: Callable[[], bool]) -> list[_Node]:
        objective, space = self.objective, self.space
        boxes = stack_boxes(space, [node.box for node in nodes])
        near = Mixture(*map(np.array, zip(*(node.mixture for node in nodes), strict=True)))
        threshold = self.threshold
        mixture, witness, estimate = relax(
            objective, space, boxes, near, Aim(threshold, 0.2 * self._margin, must_stop)
        )
        above = Lagrangian(objective, space, boxes, witness)
        plans = quick_roundings(space, mixture)
        self.incumbent.offer(plans)
        if not space.holds(plans[0]):
            self.incumbent.offer(repaired(space, plans[0])[None])
        sizes = np.where(mixture.use > 0.01, mixture.size, above.peak)
        # The columns were too far from the solution if numbers of blocks between them raise the bound much.
        with np.errstate(invalid="ignore"):
            again = above.bound - estimate > np.maximum(
                0.3 * (estimate - self.threshold), 0.05 * self._margin
            )
        again |= (estimate <= self.threshold) & (threshold < self.threshold)
        solved = []
        for index, node in enumerate(nodes):
            own = witness[index]
            own = replace(own, multipliers=own.multipliers[: shared_rows(space) + len(node.box.runs)])
            better = above.bound[index] < node.bound
            retry = again[index] and node.tries < _MOST_RETRIES
            solved.append(
                _Node(
                    node.number,
                    node.box,
                    own if better else node.witness,
                    float(above.bound[index]) if better else node.bound,
                    Mixture(mixture.use[index], sizes[index], above.peak[index]),
                    node.tries + 1,
                    not retry,
                )
            )
        return solved
