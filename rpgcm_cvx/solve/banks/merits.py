"""What exchanges of items try to raise: the objective, or at first the closeness to the best shares."""

from typing import NamedTuple, Protocol

import numpy as np

from rpgcm_cvx.objective.derivatives import Derivatives
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.terms import PENALTY
from rpgcm_cvx.spec.checks import Array

#: One batch of shares makes arrays of about this many numbers.
_BATCH_NUMBERS = 100_000
_LEAST_BATCH, _MOST_BATCH = 6, 100
#: Kinks are rounded off over this share of the distance from the bound, within these limits.
_SMOOTHING, _LEAST_SMOOTHING, _MOST_SMOOTHING = 0.3, 1e-8, 3e-3


class LocalModel(NamedTuple):
    """A change d in the shares gains about slopes · e − (Σ diagonal · e² + ‖columnsᵀe‖²) / 2.

    Here e = d / (1 + damping · d) saturates as u does. A parabola would turn down, and never open a time.
    """

    slopes: Array
    diagonal: Array
    columns: Array
    damping: Array


class Merit(Protocol):
    """A function of each time's share of the easiness."""

    #: How many shares are worth scoring at once.
    batch: int

    def __call__(self, shares: Array) -> Array:
        """The values of a batch. None is NaN."""

    def near(self, shares: Array, value: float) -> LocalModel:
        """Its expansion at shares that have this value."""


class Closeness:
    """Minus the chi-square distance from a target. It is quick, and has no kink at which to stall."""

    batch = _LEAST_BATCH

    def __init__(self, target: Array, least_share: float) -> None:
        self._target, self._weights = target, 1 / (target + least_share)

    def __call__(self, shares: Array) -> Array:
        """The values of a batch."""
        return -((shares - self._target) ** 2) @ self._weights / 2

    def near(self, shares: Array, value: float) -> LocalModel:
        """The function itself."""
        slopes = (self._target - shares) * self._weights
        return LocalModel(slopes, self._weights, np.zeros((len(shares), 0)), np.zeros(len(shares)))


class Penalised:
    """The objective, less a steep charge for missing a floor, so that a search can find its way to one."""

    def __init__(self, objective: Objective, bound: float) -> None:
        self.objective, self.bound = objective, bound
        self.batch = int(np.clip(_BATCH_NUMBERS // objective.model.columns.size, _LEAST_BATCH, _MOST_BATCH))

    def __call__(self, shares: Array) -> Array:
        """The values of a batch; −inf where they cannot estimate what is asked."""
        terms = self.objective.terms
        parts = np.array_split(shares, -(-len(shares) // (2 * self.batch)))
        by_entry = np.concatenate([self.objective.by_entry(part) for part in parts])
        values = terms.least_goal(by_entry) - PENALTY * terms.shortfall(by_entry)
        return np.where(np.isnan(values), -np.inf, values)

    def near(self, shares: Array, value: float) -> LocalModel:
        """It only ranks exchanges, so the curvature from fading over many times is left out."""
        model = self.objective.model
        smoothing = float(np.clip(_SMOOTHING * (self.bound - value), _LEAST_SMOOTHING, _MOST_SMOOTHING))
        there, rise = Derivatives(self.objective, model.u(shares), smoothing), model.u_slope(shares)
        slopes = there.gradient * rise
        total = slopes.sum((0, 1))
        damping = (slopes * model.saturation / (1 + model.saturation * shares)).sum((0, 1))
        columns = there.curvature(rise[..., None]).columns[:, 0]
        return LocalModel(total, np.zeros(len(shares)), columns, damping / np.where(total > 0, total, np.inf))
