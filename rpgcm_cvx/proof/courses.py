"""With fading, a witness that states the fading part's course itself.

Let a be that part with unit variance, so that √v · a is added to a person's row. With Y = FX, the
information of persons who come at the times j₁ < j₂ < … has tr(XᵀMX) equal to the least, over a and γ, of

    ‖γ‖² + ‖a_j₁‖² + Σ ‖a_k − κa_j‖² / (1 − κ²) + Σ u_k ‖y_k − z_k γ − √v · a_k‖²,

where j and k are consecutive visits and κ is their correlation. The first three parts are the *energy*. Any
a and γ give a bound that is a sum along the path of visits. A tangent plane takes the best ones for a single
u, but here a_j can be what it would be if j were visited, for all j at once.

Persons whose last times are close share a *band*, which has one a and γ.
Axes are those of ``Model``, but B counts bands and U the witness's times. There may be one more in front.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from rpgcm_cvx.model.information import Model
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.proof.bounds import ROUNDING
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.spec.checks import Array


class Lags(NamedTuple):
    """For each earlier and later time, (S or 1, U, U); zero on and below the diagonal."""

    late: Array  #: 1 / (1 − κ²)
    both: Array  #: κ times that
    early: Array  #: κ² times that

    @classmethod
    def of(cls, model: Model) -> "Lags":
        """Scenarios with the same half-life share one table."""
        clock = model.clock[:1, 0] if (model.clock == model.clock[:1]).all() else model.clock[:, 0]
        fall = np.expm1(np.minimum(clock[..., None] - clock[:, None], 0))
        late = np.divide(-1, fall * (2 + fall), out=np.zeros(fall.shape), where=fall < 0)
        return cls(late, late * (1 + fall), late * (1 + fall) ** 2)


def present_in_bands(model: Model, bands: Array) -> Array:
    """The share of all persons who are in each band and still there, (S, G, B, U)."""
    presence = np.concatenate([model.presence, np.zeros_like(model.presence[..., :1])], -1)
    times, stops = np.arange(model.presence.shape[-1]), np.append(bands[1:], model.presence.shape[-1])
    return presence[..., np.clip(times, bands[:, None], stops[:, None])] - presence[..., stops, None]


@dataclass(frozen=True, eq=False)
class CourseWitness(Witness):
    """Its ``contact`` is a at each time and then γ, (S, G, B, U + q, s). It holds for plans on its ``times``.

    The methods take the model or the objective at those times.
    """

    times: Array  #: rising, (U,)
    bands: Array  #: the place among those of each band's earliest last time, rising from 0, (B,)

    def __getitem__(self, index: int | Array | None) -> Self:
        parts = ("factor", "contact", "probabilities", "multipliers")
        return replace(self, **{name: getattr(self, name)[index] for name in parts})

    @property
    def _parts(self) -> list[Array]:
        return np.split(self.contact, [len(self.times)], -2)

    def residuals(self, model: Model) -> Array:
        """What a and γ leave of FX, (S, G, B, U, s)."""
        course, effects = self._parts
        points = (model.gradient @ self.factor[..., None, :, :])[..., None, :, :]
        return points - model.loadings[:, None] @ effects - np.sqrt(model.fading)[..., None, None] * course

    def slopes(self, model: Model) -> Array:
        """Their squares, summed over those who are present, (S, G, U)."""
        return (present_in_bands(model, self.bands) * (self.residuals(model) ** 2).sum(-1)).sum(-2)

    def plane(self, model: Model) -> tuple[Array, Array]:
        """The slopes, and a constant for each entry: the energy of a plan that uses all times."""
        return self.slopes(model), self._energies_in_turn(model).sum(-1)

    def energies(self, model: Model, lags: Lags, shares: Array) -> tuple[Array, Array]:
        """At least the energy of a first visit (U,) and of a step (U, U), over the entries' ``shares``."""
        course, effects = self._parts
        squares = (course * course).sum(-1) * (1 + course.shape[-1] * ROUNDING)
        weights = present_in_bands(model, self.bands) * shares[..., None, None, None] + 0 * squares
        first = (weights * (squares + (effects * effects).sum((-2, -1))[..., None])).sum((-4, -3, -2))
        shape = (*first.shape[:-1], len(lags.late), -1, len(self.times))
        cross = course.mT.reshape(shape).mT @ (2 * weights[..., None, :] * course.mT).reshape(shape)
        steps = lags.early * (squares.reshape(shape).mT @ weights.reshape(shape)) - lags.both * cross
        steps += lags.late * (weights * squares).reshape(shape).sum(-2, keepdims=True)
        return first, steps.sum(-3)

    def losses(self, objective: Objective) -> tuple[Array, Array, Array]:
        """What a path saves of the plane's constant: up to a first visit, between two, and after a last."""
        model, shares = objective.model, objective.terms.usable_shares(self.probabilities)
        first, steps = self.energies(model, Lags.of(model), shares)
        paid = (self._energies_in_turn(model) * shares[..., None]).sum(-2).cumsum(-1)
        slack = ROUNDING * len(self.times) * paid[..., -1:]
        between = (paid - slack)[..., None, :] - paid[..., None] - steps
        return (
            np.fmax(paid - first - slack, 0),
            np.fmax(between, 0),
            np.fmax(paid[..., -1:] - paid - slack, 0),
        )

    def _energies_in_turn(self, model: Model) -> Array:
        """Of the step to each time from the one before, (S, U)."""
        course, effects = self._parts
        lags = np.diff(model.clock[:, None], prepend=-np.inf)
        steps = course - np.exp(-lags)[..., None] * np.roll(course, 1, -2)
        energies = (steps * steps).sum(-1) / -np.expm1(-2 * lags)
        energies[..., 0] += (effects * effects).sum((-2, -1))
        return (present_in_bands(model, self.bands) * energies).sum((-3, -2))
