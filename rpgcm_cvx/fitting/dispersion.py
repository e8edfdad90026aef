"""Moment estimates of how much persons differ.

A visit's relative residual z = y/m − 1 has variance lasting + passing + 1/m, and two visits of a person
have covariance lasting, where lasting = ρτ and passing = (1 − ρ)τ. The passing part is estimated from
differences within persons and the lasting part from the persons' means. Estimating τ and ρτ instead
would leave the passing part, on which every slope's precision rests, as a small difference of two
noisy numbers.
"""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.spec.checks import Array


class Dispersion(NamedTuple):
    """The parts of the variance of a person's ability factor, and φ. The paper's model has the first two."""

    lasting: float  #: ρτ, or with fading floor · τ
    passing: float  #: (1 − ρ)τ
    phi: float = 1.0
    fading: float = 0.0  #: (ρ − floor)τ
    half_life: float | None = None
    slope_sd: float = 0.0
    pivot: float = 0.0
    known: Array | None = None  #: a root of a user's covariance matrix, with a row for each point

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

    def loadings(self, times: Array) -> Array:
        """A row for each effect that a person keeps, in units of its SD, at the points' ``times``."""
        rows = [np.full(len(times), np.sqrt(self.lasting))]
        if self.slope_sd:
            rows.append(self.slope_sd * (times - self.pivot))
        return np.array(rows if self.known is None else [*rows, *self.known.T])


POISSON = Dispersion(0.0, 0.0)


def moments(visits: Visits, rates: Array, parameters: int, working: Dispersion) -> Dispersion:
    """Estimates around the mean ``rates`` of the points, cut off at zero.

    Visits are weighted by their precision under ``working``, which affects efficiency but not bias.
    """
    sums = np.zeros(9)
    for batch in visits.batches(3):
        mean = visits.exposure[batch.rows] * rates[visits.point[batch.rows]]
        ratio = visits.count[batch.rows] / mean
        # y/m² estimates the Poisson variance at the person's own ability, so less noise is left than by 1/m.
        poisson = ratio / mean
        weight = mean / (1 + working.passing * mean)
        total = batch.total(weight)
        share = weight / batch.spread(total)
        level = batch.total(share * ratio)
        apart = ratio - batch.spread(level)
        own_share, own_noise = batch.total(share * share), batch.total(share * share * poisson)
        within = total * total / batch.sizes
        between = (total / (1 + working.lasting * total)) ** 2
        sums += [
            within @ batch.total(share * apart * apart),
            within @ (batch.total(share * poisson) - own_noise),
            within @ (1 - own_share),
            between @ (level - 1) ** 2,
            between @ own_noise,
            between @ own_share,
            between.sum(),
            (weight * weight) @ ((ratio - 1) ** 2 - poisson),
            weight @ weight,
        ]
    persons, repeats = len(visits.sizes), len(visits.count) - len(visits.sizes)
    overall = max(sums[7] / sums[8], 0.0)
    if not repeats or sums[2] <= 0:
        return Dispersion(0.0, float(overall))
    # The fitted level uses up one person, and each other parameter one repeated visit.
    passing = max((sums[0] * repeats / max(repeats - parameters + 1, 1) - sums[1]) / sums[2], 0.0)
    lasting = (sums[3] * persons / max(persons - 1, 1) - sums[4] - passing * sums[5]) / sums[6]
    if lasting <= 0:
        return Dispersion(0.0, float(overall))
    return Dispersion(float(lasting), float(passing))
