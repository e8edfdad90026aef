"""Which of many scenarios could be a design's worst, without solving them all.

The optimal design of a scenario nearby gives a witness, and so a bound on a scenario's own optimum. That
puts a floor under a design's efficiency there. Axes: D designs, S scenarios.
"""

from collections.abc import Sequence

import numpy as np

from rpgcm_cvx.model.study import Study, model_of
from rpgcm_cvx.objective.derivatives import Derivatives
from rpgcm_cvx.objective.problem import build_problem
from rpgcm_cvx.objective.terms import Terms
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import Maximin
from rpgcm_cvx.proof.bounds import weights_bound
from rpgcm_cvx.proof.records import Evidence, Witness
from rpgcm_cvx.solve.approximate.optima import optima_by_entry, require_time
from rpgcm_cvx.spec.checks import Array

#: Numbers and scenarios in one round. Fewer would be no quicker, and more solve what a bound could spare.
_ROUND_NUMBERS, _MOST_IN_ROUND = 7_000, 30
#: Borrowed weights are moved so many times, by this share of the way to their anchor. A whole step would
#: overshoot, since neighbouring times stand in for each other.
_REFINEMENTS, _DAMPING = 10, 0.2
#: Places in the unit cube that differ by round-off only.
_SAME_PLACE = 1e-12


def round_size(study: Study) -> int:
    """How many scenarios like this one are solved together."""
    return min(max(_ROUND_NUMBERS // model_of(study).columns.size, 1), _MOST_IN_ROUND)


class Screening:
    """The efficiencies of ``designs`` in scenarios that lie at ``places`` (S, any) in a unit cube."""

    def __init__(
        self, study: Maximin, criterion: Criterion, constraints: Constraints, places: Array, designs: Array
    ) -> None:
        self._problem = build_problem(study, criterion, constraints)
        self._places, self._reached = places, self._problem.objective.by_entry(designs)
        self._round = round_size(study.studies[0])
        #: A bound on each scenario's optimum, and how far away the scenario is that gave it.
        self._highest, self._distance = np.full((2, len(places)), np.inf)
        #: The weights and multipliers that it lent.
        self._weights = np.zeros((len(places), designs.shape[-1]))
        self._multipliers = np.zeros((len(places), len(self._problem.region.rows)))
        self._found, self._solved = np.full(self._reached.shape, np.nan), np.zeros(len(places), bool)

    def lowest(self, so_far: Array, deadline: float) -> Array:
        """(D, S); NaN where every design surely does better than elsewhere, or than its worst ``so_far``."""
        while True:
            for _ in range(_REFINEMENTS if self._problem.region.is_simplex else 0):
                suspects = self._suspects(so_far)
                if not len(borrowing := suspects[self._distance[suspects] < np.inf]):
                    break
                require_time(deadline)
                self._tighten(borrowing)
            if not len(suspects := self._suspects(so_far)):
                return self._found
            self._solve_some(suspects, deadline)

    def _suspects(self, so_far: Array) -> Array:
        worst = np.fmin(so_far, np.fmin.reduce(self._found, -1))
        cleared = (np.exp(self._reached - self._highest) > worst[:, None]).all(0)
        return np.flatnonzero(~cleared & ~self._solved)

    def start_from(self, places: Array, optima: Sequence[Evidence]) -> None:
        """Take over the optima of scenarios at other ``places``, of which some may be among these."""
        distances = np.abs(self._places[:, None] - places).sum(-1)
        same = np.flatnonzero(distances.min(-1) < _SAME_PLACE)
        self._record(same, [optima[index] for index in distances[same].argmin(-1)])
        self._bound(np.arange(len(self._places)), distances, optima)

    def _solve_some(self, suspects: Array, deadline: float) -> None:
        """Solve a few that are spread over the ``suspects``, and bound the others by the nearest."""
        objective, region = self._problem.objective, self._problem.region
        chosen = suspects[np.linspace(0, len(suspects) - 1, min(self._round, len(suspects))).astype(int)]
        optima = optima_by_entry(objective.select(chosen, Terms.least(len(chosen))), region, deadline)
        self._record(chosen, optima)
        self._bound(suspects, np.abs(self._places[suspects, None] - self._places[chosen]).sum(-1), optima)

    def _record(self, chosen: Array, optima: Sequence[Evidence]) -> None:
        if len(chosen):
            best = self._problem.objective.select(chosen[:, None])(np.array([x.weights for x in optima]))
            self._found[:, chosen], self._solved[chosen] = np.exp(self._reached[:, chosen] - best), True

    def _bound(self, suspects: Array, distances: Array, optima: Sequence[Evidence]) -> None:
        """Let the ``suspects`` borrow the nearest of these optima, if it is nearer than their last."""
        nearer = (distances.min(-1) < self._distance[suspects]) & ~self._solved[suspects]
        if nearer.any():
            others, nearest = suspects[nearer], distances[nearer].argmin(-1)
            self._weights[others] = np.array([x.weights for x in optima])[nearest]
            self._multipliers[others] = np.array([x.witness.multipliers for x in optima])[nearest]
            self._distance[others] = distances[nearer].min(-1)
            self._tighten(others)

    @np.errstate(all="ignore")
    def _tighten(self, chosen: Array) -> None:
        """Bound these scenarios' optima by the witness of their borrowed weights, and improve those."""
        each, region = self._problem.objective.select(chosen[:, None]), self._problem.region
        model, weights, multipliers = each.model, self._weights[chosen], self._multipliers[chosen]
        here = Derivatives(each, model.u(weights))
        # The tangents of u lose least where their slopes meet the prices.
        slopes, saturation = (
            (here.gradient * model.u_slope(weights)).sum((1, 2)),
            model.saturation.mean((1, 2)),
        )
        prices = (slopes * weights).sum(-1, keepdims=True) if region.is_simplex else multipliers @ region.rows
        moved = ((1 + saturation * weights) * np.sqrt(slopes / prices) - 1) / saturation
        anchor = np.clip(np.where(np.isfinite(moved), moved, weights), region.lower, region.upper)
        bounds = weights_bound(each, region, Witness(*here.tangent_plane(), multipliers), anchor)
        self._highest[chosen] = np.fmin(self._highest[chosen], bounds)
        self._weights[chosen] += _DAMPING * (anchor / (anchor.sum(-1, keepdims=True) + 1e-300) - weights)
