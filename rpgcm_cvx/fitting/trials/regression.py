"""A study's curve and contrasts at many values of β at once."""

from collections.abc import Sequence

import numpy as np

from rpgcm_cvx.fitting.scoring import orthonormal_change
from rpgcm_cvx.fitting.starting import linear_parameters
from rpgcm_cvx.model.study import Study, groups_of
from rpgcm_cvx.objective.estimability import inestimable_entries
from rpgcm_cvx.problem.comparisons import Change
from rpgcm_cvx.spec.checks import Array

_MOST_STEPS = 50
# A parameter whose gradient shrinks to this share of itself has dropped out of the curve.
_VANISHED = 1e-8


class LogMeans:
    """The log means of a study's groups at the times ``used``, and the contrasts of a test.

    A contrast is a row of ``matrix``, unless its entry in ``named`` is a ``Change``, which may bend.
    """

    def __init__(self, study: Study, used: Array, matrix: Array, named: Sequence[object]) -> None:
        self.study, self.used, self.matrix, self.beta = study, used, matrix, study.curve.beta
        self._changes = {row: x.points(study) for row, x in enumerate(named) if isinstance(x, Change)}
        eta, gradient = self._evaluate(self.beta[None])
        # Near the assumed values, where the curve is known to be finite, and away from zeros.
        nudges = np.random.default_rng(0).uniform(0.5, 1, (2, len(self.beta))) / 1_000
        nudges *= np.where(self.beta, self.beta, 1 / np.maximum(np.abs(gradient).max((1, 2, 3)), 1))
        #: The parameters in which the curve is linear.
        self.linear = linear_parameters(self._at_one, np.array([self.beta + nudges[0], nudges[1]]))
        self._assumed = eta, gradient
        #: About how far each contrast moves as a log mean moves by 1.
        self.scales = (
            np.abs(matrix @ self.basis(self.beta, np.ones(eta.size, bool))).max(1, initial=0) * eta.size**0.5
        )

    def curve(self, betas: Array) -> tuple[Array, Array]:
        """η with the axes time, group and run, and its gradient, with parameters in front of those.

        A gradient that is the same in all runs has just one.
        """
        if not self.linear.all():
            return self._evaluate(betas)
        eta, gradient = self._assumed
        return eta + np.tensordot(gradient[..., 0], betas - self.beta, (0, 1)), gradient

    def contrasts(self, betas: Array) -> tuple[Array, Array]:
        """Their values (runs, contrasts), and their gradient (runs, contrasts, parameters)."""
        values, matrix = betas @ self.matrix.T, np.tile(self.matrix, (len(betas), 1, 1))
        for row, (times, (early, late)) in self._changes.items() if len(betas) else ():
            with np.errstate(all="ignore"):
                eta, gradient = self.study.curve._evaluate_each(
                    betas, times, groups_of(self.study)[0].covariates
                )
                values[:, row] = eta[:, late] - eta[:, early]
                matrix[:, row] = gradient[:, late] - gradient[:, early]
        return values, matrix

    def basis(self, beta: Array, seen: Array, held: Array | None = None) -> Array:
        """Directions of β that are orthonormal over the points ``seen``, and keep what is ``held``."""
        gradient = self._at_one(beta)[1]
        return orthonormal_change(gradient if held is None else gradient * ~held, 1.0 * seen.ravel())

    def on_null(self, null: Array) -> Array:
        """The assumed β, moved to where the contrasts are ``null``; if that will do, in linear parameters."""
        beta, free = self.beta, self.linear if self.can_hold(~self.linear) else True
        for _ in range(_MOST_STEPS):
            values, matrix = (each[0] for each in self.contrasts(beta[None]))
            if not np.isfinite(matrix).all() or np.allclose(values, null, rtol=1e-13, atol=1e-15):
                break
            beta = beta + np.linalg.pinv(matrix * free) @ (null - values)
        return beta

    def can_hold(self, held: Array) -> bool:
        """Whether the contrasts can take any value while these parameters stay."""
        return bool(np.linalg.matrix_rank(self.matrix * ~held) == len(self.matrix))

    def lost_at(self, null: Array) -> Array:
        """The parameters that mean nothing under a null, as the speed of a change of zero."""
        if self.linear.all():
            return ~self.linear
        there, assumed = (np.abs(self._at_one(each)[1]).max(0) for each in (self.on_null(null), self.beta))
        lost = (there <= _VANISHED * assumed) & ~self.linear
        return lost & self.can_hold(lost)

    def needs_more_than(self, seen: Array) -> Array:
        """For each row of points that are ``seen``, whether they cannot estimate the contrasts."""
        return np.asarray(
            inestimable_entries(seen[..., None] * self._at_one(self.beta)[1], self.matrix).any(-1)
        )

    def _at_one(self, beta: Array) -> tuple[Array, Array]:
        eta, gradient = self._evaluate(beta[None])
        return eta.ravel(), gradient.reshape(len(beta), -1).T

    def _evaluate(self, betas: Array) -> tuple[Array, Array]:
        study = self.study
        with np.errstate(all="ignore"):
            each = [study.curve._evaluate_each(betas, study.times, x.covariates) for x in groups_of(study)]
        eta, gradient = (
            np.array([part[:, self.used] for part in parts]) for parts in zip(*each, strict=True)
        )
        return eta.transpose(2, 0, 1), gradient.transpose(3, 2, 0, 1)
