"""Fisher scoring for many trials at once, with the contrasts free or held at a null.

With the information B, the score s and the contrasts' gradient C, a step that brings them to the null is

    B⁻¹s + B⁻¹Cᵀ(CB⁻¹Cᵀ)⁻¹(null − contrasts − CB⁻¹s).

Unlike a pilot's fit, it starts near the solution and keeps one basis.
"""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.fitting.scoring import LARGEST_LOG_MEAN, MOST_HALVINGS, MOST_STEPS
from rpgcm_cvx.fitting.trials.regression import LogMeans
from rpgcm_cvx.fitting.trials.table import Trials
from rpgcm_cvx.fitting.trials.working import Working
from rpgcm_cvx.spec.checks import Array

# This share of the information is added in each direction, so that one without any can be solved for.
_RIDGE = 1e-14
# A direction with less than this share of the information has none but round-off and the ridge.
_UNINFORMED = 1e-11
# The sandwich has at least this share of the model's variance, so that a perfect fit is not 0 over 0.
_LEAST_SCATTER = 1e-10
# Log means that move by less than this are near their solution.
_NEAR = 0.2
# Where they never are, as when one runs off to zero, the working covariance is held from this step on.
_LAST_UPDATE = 40


class Scored(NamedTuple):
    """Where the scoring ended, with a row for each run."""

    beta: Array
    values: Array  #: of the working covariance
    contrasts: Array
    #: B⁻¹Cᵀ, with a column for each contrast. A person's score in that direction is their part of ``pull``.
    direction: Array
    #: CB⁻¹s: how far the data would move the contrasts in one step. At a null it is the test's numerator.
    pull: Array
    covariance: Array  #: of the contrasts, by the model
    sandwich: Array
    #: The largest change of a log mean in the last step. It stays large where a mean runs off to zero.
    drift: Array
    converged: Array  #: and the data say something of each contrast

    def take(self, runs: Array, other: "Scored") -> None:
        """Overwrite some runs with those of another solution."""
        for mine, theirs in zip(self, other, strict=True):
            mine[runs] = theirs


class Scoring(NamedTuple):
    """One way to fit the trials of a study."""

    regression: LogMeans
    working: Working
    basis: Array  #: the directions in which β moves
    tolerance: float  #: of a step, in standard errors
    #: The working covariance is held after so many estimates around means that were near their solution.
    updates: int

    def solve(self, trials: Trials, start: Array, null: Array | None = None) -> Scored:
        """From one β, with the contrasts free or at ``null``."""
        with np.errstate(all="ignore"):
            parts = [self._solve(trials.of_runs(runs), start, null) for runs in trials.chunks()]
        return Scored(*map(np.concatenate, zip(*parts, strict=True)))

    def _solve(self, trials: Trials, start: Array, null: Array | None) -> Scored:
        regression, working = self.regression, self.working
        runs, beta = np.arange(trials.runs), np.tile(start, (trials.runs, 1))
        values = np.tile(working.start[:, None], trials.runs)
        previous, damping = np.zeros((trials.runs, self.basis.shape[1])), np.ones(trials.runs)
        updates = np.zeros(trials.runs, int)
        for number in range(MOST_STEPS):
            eta, gradient = regression.curve(beta)
            gradient = np.tensordot(self.basis, gradient, (0, 0))
            mean, old = trials.means(eta), values
            # Residuals around the start would hold its error, so the first step goes by the assumed values.
            if 0 < number <= _LAST_UPDATE and (due := updates < self.updates).any():
                values = working.estimate(trials, mean, values, len(start))
                values = np.where(np.isfinite(values) & due, values, old)
            settled = (np.abs(values - old) <= 10 * self.tolerance * np.abs(values).max(0)).all(0)
            found, step, length = self._step(trials, beta, mean, gradient, values, null)
            moves = np.einsum("ajgr,ra->jgr", gradient, step)
            done = (length < self.tolerance**2) & settled & (number > 0)
            found = found._replace(drift=np.abs(moves).max((0, 1)), converged=found.converged & done)
            if number == 0:
                solution = found
            solution.take(runs, found)
            going_on = np.isfinite(length) & ~done
            if not going_on.any():
                break
            # Scoring overshoots where a curve misfits, which shows as a step back the way it came.
            reversal = -(step * previous).sum(1) / np.maximum((previous * previous).sum(1), 1e-300)
            damping = np.where(reversal > 0.5, damping / (1 + reversal), np.minimum(1, 1.2 * damping))
            share = np.where(going_on, damping / np.maximum(found.drift, 1), 0)
            beta = self._advance(
                beta, eta, np.nan_to_num(step) * share[:, None], np.nan_to_num(moves) * share
            )
            previous, updates = step, updates + ((found.drift < _NEAR) & (number > 0))
            if not going_on.all():
                trials = trials.of_runs(going_on)
                runs, beta, previous, damping = (each[going_on] for each in (runs, beta, previous, damping))
                values, updates = values[:, going_on], updates[going_on]
        return solution

    def _step(
        self, trials: Trials, beta: Array, mean: Array, gradient: Array, values: Array, null: Array | None
    ) -> tuple[Scored, Array, Array]:
        """How things stand, the step in the basis, and its squared length in standard errors."""
        score, information, scatter = self.working.whiten(
            trials, mean, trials.at_visits(gradient), values
        ).equations()
        contrasts, matrix = self.regression.contrasts(beta)
        matrix, size = matrix @ self.basis, np.einsum("raa->r", information)
        solved = _solved(information, np.concatenate([score[..., None], matrix.mT], 2))
        step, direction = solved[..., 0], solved[..., 1:]
        pull, covariance = np.einsum("rka,ra->rk", matrix, step), matrix @ direction
        if null is not None:
            step = step + (direction @ _solved(covariance, (null - contrasts - pull)[..., None]))[..., 0]
        informed = np.einsum("rkk->rk", covariance) * size[:, None] * _UNINFORMED < (matrix**2).sum(2)
        found = Scored(
            beta=beta.copy(),
            values=values.T.copy(),
            contrasts=contrasts,
            direction=self.basis @ direction,
            pull=pull,
            covariance=covariance,
            sandwich=direction.mT @ scatter @ direction + _LEAST_SCATTER * covariance,
            drift=size,
            converged=informed.all(1),
        )
        return found, step, np.einsum("ra,ra->r", step, np.einsum("rab,rb->ra", information, step))

    def _advance(self, beta: Array, eta: Array, step: Array, moves: Array) -> Array:
        """The longest part of each step over which the curve can be brought to what its gradient predicts."""
        regression, step = self.regression, step @ self.basis.T
        if regression.linear.all():
            return beta + step
        moved, runs = beta.copy(), np.arange(len(beta))
        for halvings in range(MOST_HALVINGS):
            trial, part = beta[runs] + step[runs] / 2**halvings, moves[..., runs] / 2**halvings
            for _ in range(2):
                new_eta, gradient = regression.curve(trial)
                miss = eta[..., runs] + part - new_eta
                near = np.abs(miss).max((0, 1)) <= 0.5 * np.abs(part).max((0, 1)) + 1e-6
                near &= (np.abs(new_eta).max((0, 1)) < LARGEST_LOG_MEAN) & np.isfinite(gradient).all(
                    (0, 1, 2)
                )
                moved[runs[near]] = trial[near]
                if near.all():
                    return moved
                runs, trial, part, miss = runs[~near], trial[~near], part[..., ~near], miss[..., ~near]
                # Where parameters trade off along a bent valley, straight steps would have to be tiny.
                rows = np.tensordot(self.basis, gradient[..., ~near], (0, 0))
                normal, target = (
                    np.einsum("ajgr,bjgr->rab", rows, rows),
                    np.einsum("ajgr,jgr->ra", rows, miss),
                )
                correction = _solved(normal, target[..., None])[..., 0] @ self.basis.T
                trial = trial + np.where(np.isfinite(correction), correction, 0)
        return moved


def _solved(matrices: Array, right: Array) -> Array:
    """For positive semidefinite matrices. One that is not finite gives NaN."""
    size = np.einsum("raa->r", matrices)
    usable = (np.isfinite(matrices).all((1, 2)) & (size > 0))[:, None, None]
    identity = np.eye(matrices.shape[1])
    ridged = np.where(usable, matrices / size[:, None, None] + _RIDGE * identity, identity)
    return np.where(usable, np.linalg.solve(ridged, right) / size[:, None, None], np.nan)
