"""Bound: each box of a batch gets the witness that touches the objective at its present mixture."""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.proof import paths
from rpgcm_cvx.proof.box_bounds import Lagrangian
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.solve.exact.expansion import SaturatedExpansion, TangentExpansion
from rpgcm_cvx.solve.exact.frontier import Frontier, Node
from rpgcm_cvx.solve.exact.mixtures import Mixture
from rpgcm_cvx.solve.exact.open_times import OpenTimes
from rpgcm_cvx.solve.exact.quadratic import Duals

#: After so many steps on one box, or so many without a lower bound, they are going round in circles.
_MOST_STEPS, _MOST_STALLS = 30, 7
#: The multiplier of a run that must stay empty. It costs the bound nothing, and no gain comes near it.
_PROHIBITIVE = 1e6


class Bounded(NamedTuple):
    """The boxes of a batch that their bounds leave open. All but the witness are at the frame's times."""

    nodes: list[Node]
    frame: OpenTimes
    mixture: Mixture
    prices: Duals
    expansion: TangentExpansion
    witness: Witness
    lagrangian: Lagrangian
    tightest: Lagrangian  #: the same along paths, where those apply


def bound(frontier: Frontier, nodes: list[Node]) -> Bounded | None:
    """Bound the boxes. Those that this closes, or on which steps have failed, go back to the frontier."""
    frame = OpenTimes(frontier.incumbent.objective, frontier.space, [node.box for node in nodes])
    objective, space, boxes = frame.objective, frame.space, frame.boxes
    mixture = frame.mixtures([node.mixture for node in nodes]).within(boxes)
    weights, multipliers = np.array([node.weights for node in nodes]), np.zeros(boxes.low.shape)
    for row, node in zip(multipliers, nodes, strict=True):
        row[: len(node.multipliers)] = node.multipliers[: len(row)]
    empty_runs = (boxes.high == 0) & boxes.per_visit.any(-1)
    multipliers[empty_runs] = 0
    mixture.use[boxes.skip & ((empty_runs[:, None] @ boxes.per_visit)[:, 0] > 0)] = 0

    kind = SaturatedExpansion if frontier.saturated else TangentExpansion
    expansion = kind(objective, space.total, mixture)
    witness = expansion.witness(weights, multipliers + _PROHIBITIVE * empty_runs)
    lagrangian = tightest = Lagrangian(objective, space, boxes, witness)
    if frontier.by_paths and len(frame.times) <= paths.MOST_TIMES:
        tightest = lagrangian.along_paths(objective, space, witness)
    witness = frame.whole_witness(witness)
    frontier.tighten(nodes, witness, tightest.bound)

    stays_open = expansion.regular & [
        x.bound > frontier.threshold and x.steps <= _MOST_STEPS and x.stalls <= _MOST_STALLS for x in nodes
    ]
    frontier.give_up([nodes[index] for index in np.flatnonzero(~stays_open)])
    if not len(kept := np.flatnonzero(stays_open)):
        return None
    state = mixture.among(kept), Duals(weights, multipliers).among(kept), expansion.among(kept)
    bounds = witness[kept], lagrangian.among(kept), tightest.among(kept)
    return Bounded([nodes[index] for index in kept], frame, *state, *bounds)
