"""The search for a witness that bounds all assignments closely. Any witness is valid, so the best is kept."""

from collections.abc import Callable

import numpy as np

from rpgcm_cvx.objective.derivatives import Derivatives
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.proof.bounds import majorant
from rpgcm_cvx.proof.certificate import TOLERANCE
from rpgcm_cvx.proof.records import Evidence, Witness
from rpgcm_cvx.proof.transport import Transport, can_keep_whole, tangents, transport_bound
from rpgcm_cvx.solve.banks.pricing import PricedShares, best_mixture, sorted_prices
from rpgcm_cvx.solve.banks.relaxation import Relaxation
from rpgcm_cvx.solve.banks.whole_items import Configurations
from rpgcm_cvx.spec.checks import Array

#: Beyond this many times the linear program takes seconds, and sorting has to do.
_MOST_TIMES = 400
#: A bound this close to the assignment's value is not worth another program.
_CLOSE = 1e-6
#: Nor is one that could gain less than this share of its distance from that value.
_WORTHWHILE = 0.1
_MOST_CUTS, _MOST_STEPS, _MOST_WHOLE_STEPS = 10, 15, 8
_STEP_LENGTHS = np.append(0, np.geomspace(0.003, 0.9, 12))


class Bounding:
    """Keeps the lowest bound found, and its proof."""

    def __init__(self, objective: Objective, space: PlanSpace, masses: Array, known: Evidence) -> None:
        """``known`` is the optimum for equally easy items."""
        self._objective, self._space, self._masses = objective, space, masses
        self._relaxation = Relaxation(objective, space, masses, known)
        self.proof = self._by_sorting()
        self.bound = transport_bound(objective, space, masses, self.proof)

    @property
    def target(self) -> Array:
        """The shares of the easiness that would be best, if items could be cut."""
        return self._relaxation.evidence.weights

    def tighten(self, shares: Array, value: float, must_stop: Callable[[], bool]) -> None:
        """Take in the constraints that sorting leaves out, given the best assignment's shares and value."""
        space = self._space
        skips_times = space.counts_visits or np.count_nonzero(self.target) > np.count_nonzero(shares)
        if len(shares) > _MOST_TIMES or not (skips_times or len(space.region.rows) > 1):
            return

        def finished() -> bool:
            return self.bound - value < _CLOSE or must_stop()

        mixture = None if finished() else self._with_cuts(value, finished)
        if mixture is not None and skips_times:
            self._with_steps(mixture, shares, value, finished)

    def keep_whole(self, places: Array, value: float, must_stop: Callable[[], bool]) -> None:
        """For a few items: Frank-Wolfe steps over mixtures of whole ones, from the best assignment."""
        objective = self._objective
        if not can_keep_whole(objective, len(places)) or self.bound - value < TOLERANCE / 2:
            return
        program = Configurations(objective, self._space, self._masses, places, self.proof)
        u = objective.model.u(np.bincount(places, self._masses, len(self._space.skip)))
        witness = self.proof.witness
        for _ in range(_MOST_WHOLE_STEPS):
            if (found := program.solve(witness, must_stop)) is None:
                return
            self._keep_if_lower(found[0])
            u, there = self._step(u, found[1], value)
            left = self.bound - there.enclosure()[0]
            if self.bound - value < TOLERANCE / 2 or left < _WORTHWHILE * (self.bound - value):
                return
            witness = Witness(*there.tangent_plane(), np.zeros(0))

    def _keep_if_lower(self, proof: Transport) -> None:
        if (bound := transport_bound(self._objective, self._space, self._masses, proof)) < self.bound:
            self.proof, self.bound = proof, bound

    def _step(self, u: Array, vertex: Array, value: float) -> tuple[Array, Derivatives]:
        """The best point on the way to a vertex, with the objective's expansion there."""
        smoothing = _WORTHWHILE * min(max(self.bound - value, TOLERANCE), 0.01)
        along = u + _STEP_LENGTHS[:, None, None, None] * (vertex - u)
        u = along[np.nan_to_num(Derivatives(self._objective, along, smoothing).value, nan=-np.inf).argmax()]
        return u, Derivatives(self._objective, u, smoothing)

    def _by_sorting(self) -> Transport:
        evidence = self._relaxation.evidence
        return sorted_prices(self._objective, self._space, self._masses, evidence.witness, evidence.anchor)

    def _offer(self, witness: Witness, expected: Array) -> PricedShares | None:
        mixture = best_mixture(self._objective, self._space, self._masses, witness, expected)
        if mixture is not None:
            self._keep_if_lower(mixture.proof)
        return mixture

    def _with_cuts(self, value: float, finished: Callable[[], bool]) -> PricedShares | None:
        """Linear constraints: the program's solution is extreme in the direction of its slopes."""
        objective, relaxation, mixture = self._objective, self._relaxation, None
        for _ in range(_MOST_CUTS):
            witness = relaxation.evidence.witness
            if (found := self._offer(witness, self.target)) is None:
                break
            mixture, reached = found, found.use * found.sizes
            left = self.bound - float(objective(reached))
            if len(self._space.region.rows) == 1 or left < _WORTHWHILE * (self.bound - value) or finished():
                break
            slopes = tangents(objective, majorant(objective, witness), found.proof.anchor)[1]
            row = slopes * self._space.usable / np.abs(slopes[self._space.usable]).max()
            if not relaxation.cut(row, float(row @ reached)):
                break
        return mixture

    def _with_steps(
        self, mixture: PricedShares, shares: Array, value: float, finished: Callable[[], bool]
    ) -> None:
        """Limits on the times in use: Frank-Wolfe steps over mixtures, from the assignment itself."""
        objective = self._objective
        u = objective.model.u(shares)
        for _ in range(_MOST_STEPS):
            if finished():
                return
            u, there = self._step(u, mixture.use * objective.model.u(mixture.sizes), value)
            found = self._offer(Witness(*there.tangent_plane(), np.zeros(0)), mixture.sizes)
            if found is None or self.bound - there.enclosure()[0] < _WORTHWHILE * (self.bound - value):
                return
            mixture = found
