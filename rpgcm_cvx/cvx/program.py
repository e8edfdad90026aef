"""The design problem as a cvxpy program, and what can be read from its solution."""

import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.cvx.forms import objective_form
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.region import Region
from rpgcm_cvx.proof.records import Evidence, Witness

#: Tried in turn until one answers. Shorter steps get Clarabel past most of its numerical errors.
OPTIONS: dict[str, list[dict[str, float]]] = {
    "clarabel": [{}, {"max_step_fraction": 0.8}, {"max_step_fraction": 0.6, "equilibrate_enable": False}],
    "scs": [{"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 3000}],
}


class ConicFailure(Exception):
    """The conic solver gave no usable answer."""


class ConicAnswer(NamedTuple):
    """What the solver returned, with duals on the scale of log efficiency."""

    evidence: Evidence
    #: The weights, moved on to the limits that their duals say are active.
    snapped: Array
    multipliers: Array
    #: The dual of each lower limit less that of the upper one.
    limit_duals: Array


class Program:
    """Maximise the objective in x = Jw, which is one everywhere at the equal split."""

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
        level, self._information = objective_form(objective, self.x, constraints)
        self.problem = cp.Problem(cp.Maximize(level), constraints)

    def solve(self, solver: str, options: dict[str, float]) -> ConicAnswer:
        """Run the solver. Its status is only used to explain a missing answer."""
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                self.problem.solve(solver=solver.upper(), warm_start=False, **options)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in Clarabel's Rust code is not an Exception
            raise ConicFailure(type(error).__name__) from error
        duals = [limit.dual_value for limit in (self._lower, *self._upper, *self._rows, *self._information)]
        if any(value is None or not np.isfinite(value).all() for value in (self.x.value, *duals)):
            raise ConicFailure(f"status {self.problem.status}")
        return self._answer()

    def _answer(self) -> ConicAnswer:
        region = self.region
        weights = np.clip(np.asarray(self.x.value) / self.times, region.lower, region.upper)
        if abs(weights.sum() - 1) > 0.05:
            raise ConicFailure("its weights do not sum to one")
        weights /= weights.sum()
        multipliers = np.array([np.asarray(row.dual_value).item() for row in self._rows])
        duals = self.times * np.asarray(self._lower.dual_value)
        for upper in self._upper:
            duals[self._capped] -= self.times * np.asarray(upper.dual_value)
        # Of a slack and its dual, one is zero at the optimum: take the smaller for it.
        pull = duals / (np.abs(multipliers).max() + 1e-300) / self.times
        snapped = np.where(weights - region.lower < pull, region.lower, weights)
        snapped = np.where(region.upper - weights < -pull, region.upper, snapped)
        return ConicAnswer(
            Evidence(weights, weights, self._witness(weights, multipliers)), snapped, multipliers, duals
        )

    def _witness(self, weights: Array, multipliers: Array) -> Witness:
        """The dual of a scenario's information constraint is its probability times Y."""
        objective = self.objective
        width = objective.matrix.shape[1]
        factor = np.zeros(objective.matrix.mT.shape)
        for index, constraint in enumerate(self._information):
            used = np.flatnonzero(~objective.unused[index])
            values, vectors = np.linalg.eigh(np.asarray(constraint.dual_value)[: len(used), : len(used)])
            columns = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :width]
            factor[index, used, : columns.shape[1]] = columns
        there = Prediction(objective.model, objective.model.u(weights))
        shares = ((there.rows @ factor) ** 2).sum((1, 2)) + 1e-300
        factor /= np.sqrt(shares)[:, None, None]
        probabilities = shares / shares.sum() if objective.probabilities is None else objective.probabilities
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
