"""A good assignment by exchanges, and a bound on all others that is refined until it is close to that."""

import math

import numpy as np

from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.objective.sampling import spread_evenly
from rpgcm_cvx.proof.certificate import TOLERANCE
from rpgcm_cvx.proof.references import parts_of
from rpgcm_cvx.proof.transport import TransportTree, can_keep_whole
from rpgcm_cvx.solve.banks.bounding import BoundedBox
from rpgcm_cvx.solve.banks.enumeration import best_of_all, can_list_all
from rpgcm_cvx.solve.banks.exchange import Exchanges, largest_first
from rpgcm_cvx.solve.banks.merits import Closeness, Penalised
from rpgcm_cvx.solve.banks.tree import grown
from rpgcm_cvx.solve.exact.rounding import efficient_roundings
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InfeasibleError

#: Steps of the exchanges: towards the best shares, and then on the objective.
_STEPS_TO_TARGET, _STEPS, _STEPS_BEFORE_LISTING = 60, 200, 20
#: This close to the bound, leaving a local optimum is not worth the time.
_CLOSE = 3e-7
#: Nor is another linear program, this close. Beyond so many times one takes seconds, and sorting has to do.
_CLOSE_BOUND, _MOST_TIMES = 1e-6, 400
#: Steps of the exchanges from the visits that a box of the tree suggests.
_STEPS_IN_TREE = 6
#: The tree aims at this share of the tolerance, which leaves room for the checker's round-off.
_OF_TOLERANCE = 0.999


class AssignmentSearch:
    """The best assignment so far: the ``places`` of the items from the easiest on, and its ``value``.

    The exchanges are few, so a tolerance does not end them early: it would cost efficiency and save little.
    """

    def __init__(self, problem: Problem, root: BoundedBox, counts: Array) -> None:
        """Search from the numbers of items in a good plan. The ``root`` is tightened on the way."""
        objective, space, masses, _, must_stop = root.of
        self._problem, self._root, target = problem, root, root.expected
        self._merit = merit = Penalised(objective, root.bound)
        self._exchanges = exchanges = Exchanges(space, masses, _STEPS_TO_TARGET, must_stop)
        few = can_list_all(space, len(masses))
        starts = [largest_first(masses, counts, shares) for shares in (counts / counts.sum(), target)]
        starts.append(exchanges.descend(starts[1], Closeness(target, masses[-1]), -1e-14)[0])
        start = starts[merit(np.array([exchanges.shares(each) for each in starts])).argmax()]
        exchanges.steps_left = _STEPS_BEFORE_LISTING if few else _STEPS
        places, value = exchanges.descend(start, merit, merit.bound - TOLERANCE / 2)
        # Sorting solves the relaxation, unless limits on several times or a skipped time come into it.
        skips_times = space.counts_visits or np.count_nonzero(target) > len(np.unique(places))
        needs_programs = len(counts) <= _MOST_TIMES and (skips_times or len(space.region.rows) > 1)
        if needs_programs and np.isfinite(objective(exchanges.shares(places))):
            root.meet(places)
            root.tighten(value + _CLOSE_BOUND, roughly=space.counts_visits)
        #: Whether all assignments were compared.
        merit.bound, self.compared = root.bound, False
        if few:
            found = best_of_all(space, masses, merit, root.proof.witness, (places, value), must_stop)
            (places, value, self.compared), exchanges.steps_left = found, _STEPS
        if not self.compared:
            places, value = exchanges.iterate(places, merit, merit.bound - _CLOSE)
        if not np.isfinite(objective(shares := exchanges.shares(places))):
            raise _floor_missed(problem, shares, self.compared)
        self.places, self.value, self._tried = places, value, {tuple(np.unique(places))}

    def proven(self, tolerance: float) -> tuple[TransportTree, float]:
        """The proof, which is refined down to the ``tolerance`` if it can be, and its bound."""
        root, problem, shares = self._root, self._problem, self._exchanges.shares(self.places)
        margin = -math.log1p(-tolerance) - problem.reference_gap - problem.overstatement(shares)
        margin, whole = max(margin * _OF_TOLERANCE, TOLERANCE / 2), root.part(root.box)
        if can_keep_whole(problem.objective, len(self.places)) and root.bound > self.value + TOLERANCE / 2:
            whole.keep_whole(self.places, self.value + TOLERANCE / 2)
        if whole.bound > self.value + margin and len(shares) <= _MOST_TIMES:
            tree, bound = grown(root, (self.places, self.value), margin, self._rounded)
            if bound < whole.bound:
                return tree, bound
        return TransportTree(whole.proof), whole.bound

    def _rounded(self, use: Array, blocks: Array) -> tuple[Array, float]:
        """Try the likeliest visits of a blend, if they are new. Returns the best assignment so far."""
        (objective, space, masses, *_), exchanges, merit = self._root.of, self._exchanges, self._merit
        chosen = np.where(spread_evenly(use, 0.5) > 0, blocks / np.maximum(use, 1e-9), 0)
        plans = efficient_roundings(space, chosen / max(chosen.sum(), 1e-9))
        plan = next(iter(plans[space.holds(plans)]), None)
        if not (self.compared or plan is None or tuple(np.flatnonzero(plan)) in self._tried):
            self._tried.add(tuple(np.flatnonzero(plan)))
            exchanges.steps_left = _STEPS_IN_TREE
            start = largest_first(masses, plan * space.block_size, plan / space.total)
            places, value = exchanges.descend(start, merit, merit.bound)
            if value > self.value and np.isfinite(objective(exchanges.shares(places))):
                exchanges.steps_left = _STEPS_TO_TARGET
                self.places, self.value = exchanges.iterate(places, merit, merit.bound)
        return self.places, self.value


def _floor_missed(problem: Problem, shares: Array, compared: bool) -> InfeasibleError:
    floors = [part for part in parts_of(problem, shares) if part.at_least is not None]
    number, floor = min(enumerate(floors, 1), key=lambda pair: pair[1].efficiency / (pair[1].at_least or 1))
    # Rounded down, so that the floor which the message names can be kept.
    reached = math.floor(1e4 * floor.efficiency) / 1e4
    return InfeasibleError(
        "efficiency",
        f"floor {number} ({floor.criterion.label}) is {100 * (floor.at_least or 0):.6g} %, but the nearest "
        f"assignment{' found' * (not compared)} reaches {100 * reached:.6g} %, against the best weights. "
        f"Lower it to {reached:g}, add items or ease the limits on whole numbers.",
    )
