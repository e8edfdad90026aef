"""The best whole-number plan, by best-first branch and bound over boxes.

A step on a box is in ``bounding``, ``relaxing`` and ``branching``; ``hull`` takes over where that fails.
With fading, ``ascent`` first finds about where the visits are.
``docs/contributing/search.md`` has the method.

Boxes are worked on in batches, so that NumPy's overhead is shared. Batches never depend on the clock, so a
finished search always gives the same plan.
"""

from collections.abc import Callable, Iterator

import numpy as np

from rpgcm_cvx.model.information import Model
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.proof.box_bounds import Lagrangian
from rpgcm_cvx.proof.boxes import Box, stack_boxes
from rpgcm_cvx.proof.records import Evidence, SaturatedWitness, Witness
from rpgcm_cvx.proof.separable import is_saturated
from rpgcm_cvx.solve.exact.ascent import ascend, first_flow
from rpgcm_cvx.solve.exact.bounding import bound
from rpgcm_cvx.solve.exact.branching import branch
from rpgcm_cvx.solve.exact.frontier import Frontier, Node
from rpgcm_cvx.solve.exact.hull import MOST_FAILURES, numbers_per_column, solve_inside, term_weights
from rpgcm_cvx.solve.exact.incumbent import Incumbent
from rpgcm_cvx.solve.exact.mixtures import Mixture
from rpgcm_cvx.solve.exact.relaxing import Relaxed
from rpgcm_cvx.spec import limits

#: Numbers in the largest array of a batch: enough to hide the overhead, and few enough for the cache.
_BATCH_NUMBERS = 500_000
#: Larger batches gain no speed, and work on more boxes that a better plan would have closed.
_MOST_IN_BATCH = 128
#: The interior-point method takes dozens of steps, each with several columns for every time.
_INTERIOR_COST = 40
#: With more numbers than this in one array of one box, a step would need gigabytes.
_MOST_IN_STEP = 5_000_000
#: A quadratic program has about this many columns besides those of fractional times.
_USUAL_COLUMNS = 30
#: A program is dense, so with more fractional times than this the interior-point method is quicker.
_MOST_FRACTIONS = 300
#: Arrays are as wide as their widest box. So a box under this share of that width starts a new batch, once
#: the present one has a fifth of its numbers.
_ALIKE = 0.8
#: Smaller saturated studies are quick with tangent planes, with which the interior-point method can help.
_SATURATED_FROM = 10


class Search:
    """A search from an ``approximate`` design, until no plan beats the incumbent by more than ``margin``.

    ``by_paths`` and ``markov`` are what ``proof.paths`` says of the problem.
    """

    def __init__(
        self, incumbent: Incumbent, approximate: Evidence, margin: float, by_paths: bool, markov: bool = False
    ) -> None:
        self.incumbent, objective, space = incumbent, incumbent.objective, incumbent.space
        model = objective.model
        widest = max(_numbers_in_step(model, len(space.skip)))
        usual = max(_numbers_in_step(model, space.most_spaced_visits + _USUAL_COLUMNS))
        self._batch = max(min(_BATCH_NUMBERS // usual, _MOST_IN_STEP // widest, _MOST_IN_BATCH), 1)
        bounding = _numbers_in_step(model, len(space.skip))[0]
        self._interior_batch = max(_BATCH_NUMBERS // (_INTERIOR_COST * bounding), 1)
        self._too_large = (
            len(space.skip) * max(numbers_per_column(objective), len(space.region.rows)) > _MOST_IN_STEP
        )
        root = _root(objective, incumbent, approximate)
        self.frontier = Frontier(root, incumbent, margin, by_paths)
        unwieldy = widest > _MOST_IN_STEP or _fractions([root])[0] > _MOST_FRACTIONS
        if unwieldy and not self.frontier.saturated:
            root.interior, root.failures = True, MOST_FAILURES
        elif markov and not (self.frontier.finished or self.frontier.saturated):
            root.flow = first_flow(incumbent)

    @property
    def full(self) -> bool:
        """Whether a further step would need too much memory, or a larger proof could not be saved."""
        return self._too_large or self.frontier.size_after(self._batch) > limits.PROOF_SIZE

    def step(self, must_stop: Callable[[], bool] = bool) -> None:
        """Work on the boxes with the highest bounds."""
        frontier, nodes, slow = self.frontier, list[Node](), 0
        while len(nodes) < self._batch and slow < self._interior_batch and not frontier.finished:
            nodes.append(frontier.pop())
            slow += self._interior_batch if nodes[-1].flow else nodes[-1].interior
        with np.errstate(all="ignore"):
            nodes = frontier.close_by_corners(nodes)
            for node in [node for node in nodes if node.flow]:
                nodes.remove(node)
                ascend(frontier, node, must_stop)
            inside, quick = ([node for node in nodes if node.interior == kind] for kind in (True, False))
            for batch in _alike_in_size(quick):
                if must_stop():
                    frontier.push(*batch)
                else:
                    _work_on(frontier, batch)
            if inside:
                solve_inside(frontier, inside, must_stop)


def _work_on(frontier: Frontier, nodes: list[Node]) -> None:
    """Bound, relax and branch. Each box is then closed, cut, or back in the frontier for another step."""
    if (batch := bound(frontier, nodes)) is None:
        return
    try:
        relaxed = Relaxed(frontier, batch)
    except np.linalg.LinAlgError:
        frontier.give_up(batch.nodes)
        return
    if len(relaxed.ready):
        branch(frontier, relaxed)


def _numbers_in_step(model: Model, in_use: int) -> tuple[int, int]:
    """The largest arrays for a box's bound and for its curvature, if so many times matter."""
    entries, groups, times, size = model.columns.shape
    in_use = min(in_use, times)
    patterns = min(len(model.last_visits), in_use)
    bounding = max(times * min(patterns, 4), in_use * patterns * model.fades)
    for_column = size * max(size, 2 * model.loadings.shape[-1]) // 2
    return entries * groups * size * bounding, entries * groups * patterns * _USUAL_COLUMNS * for_column


def _root(objective: Objective, incumbent: Incumbent, approximate: Evidence) -> Node:
    space, witness = incumbent.space, approximate.witness
    box, weights = Box.root(space), term_weights(objective.terms, witness)
    saturated = len(space.skip) >= _SATURATED_FROM and is_saturated(objective)
    if saturated:
        witness = SaturatedWitness.at(objective.model.u(approximate.weights), witness.multipliers)
    highest = Lagrangian(objective, space, stack_boxes(space, [box]), Witness.stack([witness])).bound[0]
    # Where u is linear, the weights solve the relaxation. Otherwise a plan is nearer, and has no fractions.
    blocks = Mixture.of_blocks(approximate.weights * space.total).without_traces().blocks
    solves = not (objective.model.b.any() or saturated) and np.count_nonzero(blocks) <= _MOST_FRACTIONS
    if incumbent.plan is not None and not solves and (np.isfinite(incumbent.value) or objective.terms.floors):
        blocks = 1.0 * incumbent.plan
    return Node(
        0,
        box,
        witness,
        float(highest),
        Mixture.of_blocks(blocks),
        weights,
        witness.multipliers,
        tangent=witness,
    )


def _fractions(nodes: list[Node]) -> list[int]:
    return [int(np.count_nonzero(node.mixture.blocks % 1)) for node in nodes]


def _alike_in_size(nodes: list[Node]) -> Iterator[list[Node]]:
    """Batches of boxes whose quadratic programs are about as large."""
    batch: list[Node] = []
    for fractions, node in sorted(zip(_fractions(nodes), nodes, strict=True), key=lambda pair: -pair[0]):
        width = fractions + _USUAL_COLUMNS
        if not batch:
            widest = width
        batch.append(node)
        if len(batch) * widest**2 > _BATCH_NUMBERS / (5 if width < _ALIKE * widest else 1):
            yield batch
            batch = []
    if batch:
        yield batch
