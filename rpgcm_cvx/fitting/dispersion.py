"""Moment estimates of how much persons differ.

A visit's relative residual z = y/m − 1 has variance lasting + passing + 1/m, and two visits of a person
have covariance lasting, where lasting = ρτ and passing = (1 − ρ)τ. The passing part is estimated from
differences within persons and the lasting part from the persons' means. Estimating τ and ρτ instead
would leave the passing part, on which every slope's precision rests, as a small difference of two
noisy numbers.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.fitting.visits import VisitLayout, Visits
from rpgcm_cvx.model.terms import Covariance, Slopes
from rpgcm_cvx.spec.checks import Array


class Dispersion(NamedTuple):
    """What a fit estimates of the covariance. The paper's model has the first two values."""

    lasting: float  #: ρτ, or with fading floor · τ
    passing: float  #: (1 − ρ)τ
    phi: float = 1.0
    fading: float = 0.0  #: (ρ − floor)τ
    half_life: float | None = None
    slope_sd: float = 0.0
    pivot: float = 0.0
    known: Array | None = None  #: the loadings of terms that are taken as given, with a row for each point

    @property
    def parts(self) -> tuple[float, float, float]:
        """The three variances that add up to τ."""
        return self.lasting, self.passing, self.fading

    def tau_and_rho(self, tau: float | None, rho: float | None) -> tuple[float, float]:
        """τ and ρ, where those given take the place of the estimates. ρ is 0 if nothing varies."""
        shared = self.lasting + self.fading
        total = shared + self.passing
        share = shared / total if total and tau != 0 else 0.0
        return total if tau is None else tau, share if rho is None else rho

    def given(self, tau: float | None, rho: float | None) -> "Dispersion":
        """The parts that go with ``tau_and_rho``."""
        tau, rho = self.tau_and_rho(tau, rho)
        fades = self.fading and self.fading / (self.lasting + self.fading)
        return self._replace(
            lasting=rho * tau * (1 - fades), passing=(1 - rho) * tau, fading=rho * tau * fades
        )

    def covariance(self, times: Array) -> Covariance:
        """The model's terms with these values, at the points' ``times``."""
        slopes = [Slopes.loading(times, self.slope_sd, self.pivot)] if self.slope_sd else []
        return Covariance.of_the_paper(times, *self.tau_and_rho(None, None))._replace(
            passing=self.passing,
            level=self.lasting,
            phi=self.phi,
            loadings=(*slopes, *(() if self.known is None else self.known.T)),
            fading=self.fading,
            half_life=self.half_life,
        )


POISSON = Dispersion(0.0, 0.0)


def moments(visits: Visits, rates: Array, parameters: int, working: Dispersion) -> Dispersion:
    """Estimates around the mean ``rates`` of the points, cut off at zero.

    Visits are weighted by their precision under ``working``, which affects efficiency but not bias.
    """
    sums = np.zeros(9)
    for batch in visits.batches(3):
        mean = visits.exposure[batch.rows] * rates[visits.point[batch.rows]]
        sums += moment_sums(batch, visits.count[batch.rows], mean, working.lasting, working.passing)
    persons = len(visits.sizes)
    lasting, passing = from_moment_sums(sums, persons, len(visits.count) - persons, parameters)
    return Dispersion(float(lasting), float(passing))


def moment_sums(
    persons: VisitLayout, count: Array, mean: Array, lasting: float | Array, passing: float | Array
) -> Array:
    """What ``from_moment_sums`` needs of these persons. Each sum is quadratic in a person's counts."""
    ratio = count / mean
    # y/m² estimates the Poisson variance at the person's own ability, so less noise is left than by 1/m.
    poisson = ratio / mean
    weight = mean / (1 + passing * mean)
    total = persons.total(weight)
    share = weight / persons.spread(total)
    level = persons.total(share * ratio)
    apart = ratio - persons.spread(level)
    own_share, own_noise = persons.total(share * share), persons.total(share * share * poisson)
    within = total * total / np.maximum(persons.sizes, 1)
    between = (total / (1 + lasting * total)) ** 2
    of_persons = [
        within * persons.total(share * apart * apart),
        within * (persons.total(share * poisson) - own_noise),
        within * (1 - own_share),
        between * (level - 1) ** 2,
        between * own_noise,
        between * own_share,
        between,
        persons.total(weight * weight * ((ratio - 1) ** 2 - poisson)),
        total * total * own_share,
    ]
    return np.array([persons.sum(each) for each in of_persons])


def from_moment_sums(
    sums: Array, persons: ArrayLike, repeats: ArrayLike, parameters: int
) -> tuple[Array, Array]:
    """The lasting and the passing part. ``repeats`` counts the visits after each person's first."""
    apart, noise_within, room, levels, noise_between, passing_share, between, excess, weight = sums
    persons, repeats = np.asarray(persons), np.asarray(repeats)
    separable = (repeats > 0) & (room > 0)
    # The fitted level uses up one person, and each other parameter one repeated visit.
    apart = apart * repeats / np.maximum(repeats - parameters + 1, 1)
    passing = np.maximum((apart - noise_within) / np.where(separable, room, 1), 0)
    levels = levels * persons / np.maximum(persons - 1, 1)
    lasting = (levels - noise_between - passing * passing_share) / between
    separable &= lasting > 0
    return np.where(separable, lasting, 0), np.where(separable, passing, np.maximum(excess / weight, 0))
