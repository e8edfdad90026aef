"""What a witness puts above the objective: a rising function of a sum over the times.

Each time's *gain* is concave in its number of blocks. There are two kinds of witness, and
``docs/contributing/search.md`` derives both. Axes: N witnesses, J times.
"""

from abc import ABC, abstractmethod
from copy import copy
from typing import Self

import numpy as np

from rpgcm_cvx.objective.derivatives import Derivatives
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.problem.families import DeterminantCriterion, TraceCriterion
from rpgcm_cvx.proof.bounds import Majorant, majorant
from rpgcm_cvx.proof.courses import CourseWitness
from rpgcm_cvx.proof.records import SaturatedWitness, Witness
from rpgcm_cvx.spec.checks import Array


class Separable(ABC):
    """objective(plan) ≤ bound(Σ_j gain_j(blocks at time j)), for each of a batch of witnesses."""

    #: The attributes that have an entry for each witness.
    _batched: tuple[str, ...]
    #: Whether a plan that skips a time is worthless. Otherwise no blocks gain nothing.
    needs_all_times = False

    def among(self, members: Array) -> Self:
        """The same for some of the witnesses."""
        part = copy(self)
        for name in self._batched:
            setattr(part, name, getattr(self, name)[members])
        return part

    @abstractmethod
    def gain(self, blocks: Array) -> Array:
        """Each time's gain at a positive number of blocks, (..., N, J)."""

    @abstractmethod
    def rise(self, blocks: Array) -> Array:
        """What one more block would add to that."""

    @abstractmethod
    def bound(self, largest_sum: Array) -> Array:
        """The bound on the objective. Anything undefined gives +inf."""

    @abstractmethod
    def sum_for(self, bound: float) -> Array:
        """The inverse of ``bound``."""


class TangentPlane(Separable):
    """The majorant of ``proof.bounds``, whose gains are linear in u."""

    _batched = ("_height", "_constant", "_level", "_power")

    def __init__(self, objective: Objective, total: int, witness: Witness) -> None:
        plane = witness.plane(objective.model) if isinstance(witness, CourseWitness) else None
        model, above = objective.model, majorant(objective, witness, plane)
        self._constant, self._level = above.constant, above.level
        self._power = above.power + np.zeros(len(above.level))
        count, times = len(above.constant), model.mean.shape[-1]
        height = (above.coefficients * (model.mean / total)).reshape(count, -1, times)
        damping = (model.saturation / total).reshape(-1, times)
        if damping.any():
            weighted = height.any((0, 2))
            self._height, self._damping = height[:, weighted], damping[weighted]
        else:
            self._height, self._damping = height.sum(1, keepdims=True), damping[:1]

    def gain(self, blocks: Array) -> Array:
        return blocks * (self._height / (1 + self._damping * blocks[..., None, :])).sum(-2)

    def rise(self, blocks: Array) -> Array:
        before = 1 + self._damping * blocks[..., None, :]
        return (self._height / (before * (before + self._damping))).sum(-2)

    def bound(self, largest_sum: Array) -> Array:
        return self._majorant.bound(largest_sum)

    def sum_for(self, bound: float) -> Array:
        return self._majorant.sum_for(bound)

    @property
    def _majorant(self) -> Majorant:
        return Majorant(self._height, self._constant, self._level, self._power)


class Saturated(Separable):
    """With as many times as parameters, the covariance of the estimates is linear in 1/u.

    So a trace is a sum over the times as it stands, and a determinant's logarithm lies above its tangent
    in log u. Either is far closer than a tangent in u. The witness is the point of contact ū alone.
    """

    _batched = ("_elasticity", "_contact", "_level")
    needs_all_times = True

    def __init__(self, objective: Objective, total: int, witness: Witness) -> None:
        sound: Array = np.asarray(((witness.contact > 0) & (witness.contact < np.inf)).all((1, 2, 3)))
        contact = np.where(sound[:, None, None, None], witness.contact, 1)
        here, model = Derivatives(objective, contact), objective.model
        self._contact, self._elasticity = contact[:, 0, 0], (here.gradient * contact)[:, 0, 0]
        self._level = np.where(sound, here.value, np.inf)
        self._per_block, self._b = model.mean[0, 0] / total, float(model.b[0, 0, 0])
        self._determinant = objective.is_determinant

    def gain(self, blocks: Array) -> Array:
        ratio = self._contact * (self._b + 1 / (self._per_block * blocks))
        return self._elasticity * (-np.log(ratio) if self._determinant else 1 - ratio)

    def rise(self, blocks: Array) -> Array:
        if self._determinant:
            return self._elasticity * np.log1p(1 / (blocks * (1 + self._b * self._per_block * (blocks + 1))))
        return self._elasticity * self._contact / (self._per_block * blocks * (blocks + 1))

    def bound(self, largest_sum: Array) -> Array:
        bound = self._level + (largest_sum if self._determinant else -np.log1p(-largest_sum))
        return np.where(np.isnan(bound), np.inf, bound)

    def sum_for(self, bound: float) -> Array:
        return bound - self._level if self._determinant else -np.expm1(self._level - bound)


def is_saturated(objective: Objective) -> bool:
    """Whether the bound ``Saturated`` holds."""
    entries, groups, times, size = objective.model.gradient.shape
    if not (entries == groups == 1 and times == size == objective.unknowns[0] == objective.rank[0]):
        return False
    if isinstance(objective.criterion, TraceCriterion):
        return bool(np.ptp(objective.model.presence) == 0)
    return isinstance(objective.criterion, DeterminantCriterion)


def separable(objective: Objective, total: int, witness: Witness) -> Separable:
    """What a batch of witnesses says of plans with ``total`` blocks."""
    return (Saturated if isinstance(witness, SaturatedWitness) else TangentPlane)(objective, total, witness)
