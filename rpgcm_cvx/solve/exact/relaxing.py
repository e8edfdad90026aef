"""Relax: one step of sequential quadratic programming on each box's relaxation, from its present mixture.

The relaxation lets each time mix whole numbers of blocks, and mixes u along with them. A box starts from its
parent's solution, so most need one step or two.
"""

import numpy as np

from rpgcm_cvx.solve.exact.bounding import Bounded
from rpgcm_cvx.solve.exact.columns import working_set
from rpgcm_cvx.solve.exact.frontier import Frontier, Node
from rpgcm_cvx.solve.exact.mixtures import Mixture
from rpgcm_cvx.solve.exact.quadratic import Programs, Solutions
from rpgcm_cvx.solve.exact.rounding import offer_roundings
from rpgcm_cvx.spec.checks import Array

#: A box that must be cut anyway is solved until its duality gap is below its excess, and below this.
_WIDEST_GAP = 0.02
#: A step that would change the information by more than its own size is cut back to this share of that, so
#: that it cannot reach a singular design.
_LONGEST_STEP = 0.9
#: A box is cut after so many steps whatever its gap, if its mixture beats the best plan. Where visits come
#: and go, the first step is too rough for that.
_ENOUGH_STEPS, _ENOUGH_STEPS_WITH_VISITS = 1, 2


class Relaxed:
    """A batch of boxes after the step. Those that are not ``ready`` are back in the frontier."""

    def __init__(self, frontier: Frontier, batch: Bounded) -> None:
        self.batch, nodes, space = batch, batch.nodes, batch.frame.space
        goals = batch.frame.objective.terms.goals
        self.columns = working_set(space, batch.lagrangian, batch.mixture, batch.expansion.linear)
        model = batch.expansion.along(self.columns.moves, batch.prices.weights)
        self.programs = Programs(
            space, batch.lagrangian.boxes, batch.mixture, self.columns, model, batch.prices, goals
        )
        found, finite = self.programs.solutions, self.programs.solutions.finite
        self.solved = self.columns.moved(space, batch.mixture, np.where(finite[:, None], found.step, 0))
        offer_roundings(frontier.incumbent, batch.frame.whole_mixture(self.solved))

        #: By how much each relaxation's value exceeds the threshold.
        self.excess = found.value - frontier.threshold
        converged = np.abs(batch.lagrangian.bound - found.value) < np.minimum(self.excess, _WIDEST_GAP)
        cannot_close = (self.excess > 0) & (model.values[:, :goals].min(-1) > frontier.threshold)
        enough = _ENOUGH_STEPS_WITH_VISITS if space.counts_visits else _ENOUGH_STEPS
        tried_enough = [node.steps >= enough and node.number > 0 for node in nodes]
        ready = finite & found.feasible & (converged | (cannot_close & tried_enough))
        #: The places of the boxes that are to be cut.
        self.ready = np.flatnonzero(ready)
        self.advance(nodes, np.arange(len(nodes)), found)
        frontier.give_up([nodes[index] for index in np.flatnonzero(~finite)])
        frontier.push(*(nodes[index] for index in np.flatnonzero(finite & ~ready)))

    def advance(self, nodes: list[Node], owners: Array, found: Solutions) -> None:
        """Let the boxes start next at the solutions of programs that belong to the batch's ``owners``."""
        frame = self.batch.frame
        length = self.programs.length(owners, found.step) * frame.objective.matrix.shape[-2] ** 0.5
        step = found.step * np.where(length > 1, _LONGEST_STEP / length, 1)[:, None]
        moved = self.columns.among(owners).moved(frame.space, self.batch.mixture.among(owners), step)
        (use, size), (weights, multipliers) = frame.whole_mixture(moved), found.prices
        for index in np.flatnonzero(found.finite).tolist():
            node = nodes[index]
            node.mixture = Mixture(use[index], size[index])
            node.weights, node.multipliers = weights[index], multipliers[index]
