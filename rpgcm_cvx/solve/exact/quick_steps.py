"""The usual work on a box: sequential quadratic programming, from its parent's solution.

A box's relaxation lets each time mix whole numbers of blocks, and mixes u along with them. Each turn bounds
the box at its present mixture and solves one quadratic program there. Then the box is closed, waits for
another turn at the program's solution, or is narrowed and cut. Most boxes need one turn or two.
"""

import numpy as np

from rpgcm_cvx.proof import paths
from rpgcm_cvx.proof.box_bounds import Lagrangian
from rpgcm_cvx.proof.boxes import shared_rows
from rpgcm_cvx.proof.tree_records import Cut
from rpgcm_cvx.solve.exact.branching import MOST_RUNS, likeliest_cuts, stretch_cuts, strongest
from rpgcm_cvx.solve.exact.columns import WorkingSet, working_set
from rpgcm_cvx.solve.exact.expansion import SaturatedExpansion, TangentExpansion
from rpgcm_cvx.solve.exact.frontier import Frontier, Node
from rpgcm_cvx.solve.exact.mixtures import Mixture
from rpgcm_cvx.solve.exact.open_times import OpenTimes
from rpgcm_cvx.solve.exact.plain_cuts import plain_cut
from rpgcm_cvx.solve.exact.quadratic import Prices, Programs, Solutions
from rpgcm_cvx.solve.exact.rounding import offer_roundings
from rpgcm_cvx.solve.exact.stretches import IN_USE, stretch_to_empty
from rpgcm_cvx.spec.checks import Array

#: After so many turns on one box, or so many without a lower bound, the steps are going round in circles.
_MOST_TURNS, _MOST_STALLS = 30, 7
#: A box that must be cut anyway is solved until its bound is within this share of its lead over the best
#: plan, and within ``_ROUGHEST`` in any case.
_ROUGH, _ROUGHEST = 1.0, 0.02
#: A step that would change the information by more than its own size is cut back to this share of that, so
#: that it cannot reach a singular design.
_LONGEST_STEP = 0.9
#: A box is cut after so many turns whatever its bound, if its mixture beats the best plan. Where
#: visits come and go, the first turn is too rough for that.
_PATIENCE, _PATIENCE_WITH_VISITS = 1, 2
#: The multiplier of a run that must stay empty. It costs the bound nothing, and no gain comes near it.
_PROHIBITIVE = 1e6


def take_steps(frontier: Frontier, nodes: list[Node]) -> None:
    """One turn for each of a batch of boxes, which then go back to the frontier."""
    frame = OpenTimes(frontier.incumbent.objective, frontier.space, [node.box for node in nodes])
    objective, space = frame.objective, frame.space
    mixture, prices = (
        frame.mixtures([node.mixture for node in nodes]).within(frame.boxes),
        _prices(nodes, frame),
    )
    shut = (frame.boxes.high == 0) & frame.boxes.per_visit.any(-1)
    if shut.any():
        prices.multipliers[shut] = 0
        mixture.use[frame.boxes.skip & ((shut[:, None] @ frame.boxes.per_visit)[:, 0] > 0)] = 0
    here = (SaturatedExpansion if frontier.saturated else TangentExpansion)(objective, space.total, mixture)
    witness = here.witness(prices.weights, prices.multipliers + _PROHIBITIVE * shut)
    above = tightest = Lagrangian(objective, space, frame.boxes, witness)
    if frontier.by_paths and len(frame.times) <= paths.MOST_TIMES:
        tightest = above.along_paths(objective, space, witness)
    witness = frame.whole_witness(witness)
    frontier.tighten(nodes, witness, tightest.bound)
    threshold = frontier.threshold
    going = here.regular & [
        x.bound > threshold and x.steps <= _MOST_TURNS and x.stalls <= _MOST_STALLS for x in nodes
    ]
    _give_up(frontier, [nodes[index] for index in np.flatnonzero(~going)])
    members = np.flatnonzero(going)
    if not len(members):
        return
    if len(members) < len(nodes):
        nodes, above, witness = [nodes[index] for index in members], above.among(members), witness[members]
        tightest = tightest.among(members)
        mixture, prices = mixture.among(members), Prices(*(part[members] for part in prices))

    columns = working_set(space, above, mixture, here.linear)
    expansion = here.along(members, columns.moves, prices.weights)
    try:
        programs = Programs(space, above.boxes, mixture, columns, expansion, prices, objective.terms.goals)
    except np.linalg.LinAlgError:
        _give_up(frontier, nodes)
        return
    turn, outcome = _Turn(frontier, frame, mixture, columns, programs), programs.outcome
    sound = outcome.finite
    solved = columns.moved(space, mixture, np.where(sound[:, None], outcome.step, 0))
    offer_roundings(frontier.incumbent, frame.whole_mixture(solved))
    lead, unknown = outcome.value - frontier.threshold, np.abs(above.bound - outcome.value)
    beats = (lead > 0) & (expansion.values[:, : objective.terms.goals].min(-1) > frontier.threshold)
    patience = _PATIENCE_WITH_VISITS if space.counts_visits else _PATIENCE
    overdue = beats & [node.steps >= patience and node.number > 0 for node in nodes]
    settled = sound & outcome.met & ((unknown < np.minimum(_ROUGH * lead, _ROUGHEST)) | overdue)
    turn.advance(nodes, np.arange(len(nodes)), outcome)
    _give_up(frontier, [nodes[index] for index in np.flatnonzero(~sound)])
    for index in np.flatnonzero(sound & ~settled):
        frontier.push(nodes[index])
    if settled.any():
        chosen = np.flatnonzero(settled)
        nodes = [nodes[index] for index in chosen]
        frontier.narrow(nodes, witness[chosen], tightest.among(chosen), frame.times)
        turn.cut(nodes, chosen, solved.among(chosen), np.minimum(lead[chosen], 1), here.linear)


class _Turn:
    """What follows from the solved programs of one batch."""

    def __init__(
        self, frontier: Frontier, frame: OpenTimes, start: Mixture, columns: WorkingSet, programs: Programs
    ) -> None:
        self._frontier, self._frame, self._start = frontier, frame, start
        self._columns, self._programs = columns, programs

    def advance(self, nodes: list[Node], owners: Array, outcome: Solutions) -> None:
        """Let the boxes start next at the solutions of programs that belong to the batch's ``owners``."""
        frame = self._frame
        length = self._programs.length(owners, outcome.step) * frame.objective.matrix.shape[-2] ** 0.5
        step = outcome.step * np.where(length > 1, _LONGEST_STEP / length, 1)[:, None]
        moved = self._columns.among(owners).moved(frame.space, self._start.among(owners), step)
        (use, size), (weights, multipliers) = frame.whole_mixture(moved), outcome.prices
        for index in np.flatnonzero(outcome.finite).tolist():
            node = nodes[index]
            node.mixture = Mixture(use[index], size[index])
            node.weights, node.multipliers = weights[index], multipliers[index]

    def cut(self, nodes: list[Node], members: Array, solved: Mixture, lead: Array, linear: bool) -> None:
        """Cut the batch's ``members``, and put both sides of each back."""
        frontier, space, programs = self._frontier, self._frontier.space, self._programs
        runs = np.array([len(node.box.runs) < MOST_RUNS for node in nodes])
        columns = self._columns.among(members)
        times, open_space = self._frame.times, self._frame.space
        cuts, stretches = likeliest_cuts(open_space, programs, members, columns, solved, runs), None
        if linear and space.max_times is not None:
            spread = runs & (np.count_nonzero(solved.blocks > IN_USE, -1) > space.most_visits)
            pairs = zip(nodes, self._frame.whole_mixture(solved).blocks, spread, strict=True)
            found = [
                stretch_to_empty(node.box, x, space.most_visits) if is_spread else (0, 0)
                for node, x, is_spread in pairs
            ]
            stretches = stretch_cuts(columns, solved, np.searchsorted(times, found))
        best = strongest(space, programs, members, lead, cuts, stretches)
        ends, children, tried = [*times.tolist(), len(space.skip)], [], []
        for index, (node, (visits, start, stop, at)) in enumerate(
            zip(nodes, best.places.tolist(), strict=True)
        ):
            cut = Cut(bool(visits), ends[start], ends[start] + 1 if stop == start + 1 else ends[stop], at)
            if best.found[index] and node.box.is_divided_by(cut):
                children += frontier.split(node, cut)
                tried += [(2 * index, cut), (2 * index + 1, cut)]
            else:
                for child in frontier.split(node, plain_cut(space, node.box, node.mixture)):
                    frontier.push(child)
        if not tried:
            return
        sides = np.array([side for side, _ in tried])
        self.advance(children, members[sides // 2], best.outcome.among(sides))
        for child, (side, cut) in zip(children, tried, strict=True):
            if cut[:3] in child.box.runs and np.isfinite(best.multipliers[side]):
                row = shared_rows(space) + list(child.box.runs).index(cut[:3])
                child.multipliers = np.append(child.multipliers, 0)
                child.multipliers[row] += best.multipliers[side] * (
                    space.most_visits if cut.visits else space.total
                )
            frontier.push(child)


def _prices(nodes: list[Node], frame: OpenTimes) -> Prices:
    multipliers = np.zeros(frame.boxes.low.shape)
    for row, node in zip(multipliers, nodes, strict=True):
        row[: len(node.multipliers)] = node.multipliers[: len(row)]
    return Prices(np.array([node.weights for node in nodes]), multipliers)


def _give_up(frontier: Frontier, nodes: list[Node]) -> None:
    """Close the boxes if their bounds allow it, or else hand them to the interior-point method."""
    for node in nodes:
        node.steps, node.failures, node.interior = 0, node.failures + 1, not frontier.saturated
        # That method has no witnesses of the saturated kind, so such a box is made smaller instead.
        must_cut = frontier.saturated and node.bound > frontier.threshold
        for child in frontier.split(
            node, plain_cut(frontier.space, node.box, node.mixture) if must_cut else None
        ):
            frontier.push(child)
