"""The design problem as a cvxpy program, and what can be read from its solution."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from rpgcm_cvx.cvx.forms import ObjectiveForm
from rpgcm_cvx.cvx.solvers import ConicFailure, QuietProblem
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.region import Region
from rpgcm_cvx.proof.certificate import theorem_sides
from rpgcm_cvx.proof.records import Evidence, Witness
from rpgcm_cvx.spec.checks import Array

#: Tried in turn until one answers. The duals are only as accurate as the square root of the gap, so the first
#: try asks for more digits than usual. Shorter steps get Clarabel past most of its numerical errors.
OPTIONS: dict[str, list[dict[str, float]]] = {
    "clarabel": [
        {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10},
        {"max_step_fraction": 0.8},
        {"max_step_fraction": 0.6, "equilibrate_enable": False},
    ],
    "scs": [{"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 3000}],
}


class ConicAnswer(NamedTuple):
    """What the solver returned, with duals on the scale of log efficiency."""

    evidence: Evidence
    #: The weights, moved on to the limits that their duals say are active.
    snapped: Array
    multipliers: Array
    #: The dual of each lower limit less that of the upper one.
    limit_duals: Array


class Program:
    """Maximise the efficiency against an equal split, in x = Jw, which is one everywhere there."""

    def __init__(self, objective: Objective, region: Region) -> None:
        self.objective, self.region = objective, region
        self.times = len(region.times)
        self.x = cp.Variable(self.times)
        self._capped = np.flatnonzero(region.upper < 1)
        self._lower = self.x >= self.times * region.lower
        self._upper = (
            [self.x[self._capped] <= self.times * region.upper[self._capped]] if len(self._capped) else []
        )
        self._rows = [
            row @ self.x / self.times == bound if equal else row @ self.x / self.times <= bound
            for row, bound, equal in zip(region.rows, region.bounds, region.equal, strict=True)
        ]
        constraints = [self._lower, *self._upper, *self._rows]
        self._form = ObjectiveForm.of_weights(objective, self.x, constraints, compact=True)
        self.problem = QuietProblem(cp.Maximize(self._form.efficiency()), constraints)

    def solve(self, solver: str, options: dict[str, float]) -> ConicAnswer:
        """Run the solver. Its status is only used to explain a missing answer."""
        self.problem.run(solver, options)
        duals = [limit.dual_value for limit in (self._lower, *self._upper, *self._rows)]
        if any(value is None or not np.isfinite(value).all() for value in (self.x.value, *duals)):
            raise ConicFailure(f"status {self.problem.status}")
        if not self.problem.value > 0:
            raise ConicFailure("it found no weights that estimate what is asked")
        return self._answer()

    def _answer(self) -> ConicAnswer:
        region = self.region
        weights = np.clip(np.asarray(self.x.value) / self.times, region.lower, region.upper)
        if abs(weights.sum() - 1) > 0.05:
            raise ConicFailure("its weights do not sum to one")
        weights /= weights.sum()
        # The slope of the logarithm turns prices of the efficiency into those of the objective.
        slope = 1 / self.problem.value
        multipliers = slope * np.array([np.asarray(row.dual_value).item() for row in self._rows])
        duals = slope * self.times * np.asarray(self._lower.dual_value)
        for upper in self._upper:
            duals[self._capped] -= slope * self.times * np.asarray(upper.dual_value)
        witness = self._witness(weights, multipliers)
        # A row's cone implies w ≥ 0 too, and takes any part of that limit's price. The dual X says how much
        # the whole price is.
        slopes = theorem_sides(self.objective, region, weights, witness)[0]
        whole = np.where(region.lower == 0, np.maximum(duals, multipliers @ region.rows - slopes), duals)
        # Of a slack and its dual, one is zero at the optimum: take the smaller for it.
        pull = whole / (np.abs(multipliers).max() + 1e-300) / self.times
        snapped = np.where(weights - region.lower < pull, region.lower, weights)
        snapped = np.where(region.upper - weights < -pull, region.upper, snapped)
        duals = np.where(snapped == 0, whole, duals)
        return ConicAnswer(Evidence(weights, weights, witness), snapped, multipliers, duals)

    def _witness(self, weights: Array, multipliers: Array) -> Witness:
        objective, factor = self.objective, self._form.factors()
        there = Prediction(objective.model, objective.model.u(weights))
        shares = ((there.rows @ factor) ** 2).sum((1, 2)) + 1e-300
        factor /= np.sqrt(shares)[:, None, None]
        probabilities = objective.terms.usable_shares(shares)
        return Witness(factor, there.contact(factor), probabilities, multipliers)


def solve_conic(objective: Objective, region: Region, solver: str) -> ConicAnswer:
    """The solver's answer, or ``ConicFailure``."""
    program = Program(objective, region)
    for options in OPTIONS[solver][:-1]:
        try:
            return program.solve(solver, options)
        except ConicFailure:
            continue
    return program.solve(solver, OPTIONS[solver][-1])
