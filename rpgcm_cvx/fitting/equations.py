"""The quasi-likelihood equations, without forming a covariance matrix.

A person's relative residuals z = y/m − 1 have the covariance N + ZZᵀ. N holds the counts' own noise φ/m and
the passing and fading parts, and Z the effects that a person keeps, such as level and slope. Whiten the
columns X = [F, z] and Z by N, and regress one on the other with a ridge: c = (I + ZᵀZ)⁻¹ZᵀX and g = X − Zc.
By Woodbury's identity Xᵀ(N + ZZᵀ)⁻¹X = gᵀg + cᵀc, which holds both DᵀV⁻¹D and DᵀV⁻¹(y − m). It is a sum of
squares, so huge counts cancel nothing. The work is linear in the visits, and persons need not share times.

The same code serves one data set, whose visits lie in a row, and many simulated trials at once.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.fitting.dispersion import Dispersion
from rpgcm_cvx.fitting.visits import VisitLayout, Visits
from rpgcm_cvx.model.terms import Covariance
from rpgcm_cvx.spec.checks import Array


class Equations(NamedTuple):
    """The estimating equations, summed over the persons. Many trials have an axis in front."""

    score: Array
    information: Array
    scatter: Array  #: the sum of the outer products of the persons' scores


class Whitened(NamedTuple):
    """The columns [F, z] of some persons, in terms of which each product with V⁻¹ is a plain one."""

    persons: VisitLayout
    left: Array  #: g: (columns, visits)
    effects: Array  #: c: (columns, effects, persons)

    def scores(self) -> Array:
        """Each person's DᵀV⁻¹(y − m): (parameters, persons)."""
        within = self.persons.total(self.left[:-1] * self.left[-1])
        return within + (self.effects[:-1] * self.effects[-1]).sum(1)

    def informations(self) -> Array:
        """Each person's DᵀV⁻¹D: (parameters, parameters, persons)."""
        left, effects = self.left[:-1], self.effects[:-1]
        return np.array(
            [self.persons.total(a * left) + (b * effects).sum(1) for a, b in zip(left, effects, strict=True)]
        )

    def equations(self) -> Equations:
        """The sums over the persons."""
        persons, scores = self.persons, self.scores()
        information = persons.products(self.left[:-1]) + persons.products(self.effects[:-1])
        return Equations(persons.sum(scores).T, information, persons.products(scores))


def equations(visits: Visits, rates: Array, gradient: Array, dispersion: Dispersion) -> Equations:
    """The equations at the points' mean ``rates`` and ``gradient`` (a row for each point)."""
    parts = [each.equations() for each in _whitened_batches(visits, rates, gradient, dispersion)]
    return Equations(*(np.sum(each, 0) for each in zip(*parts, strict=True)))


def by_person(
    visits: Visits, rates: Array, gradient: Array, dispersion: Dispersion
) -> Iterator[tuple[Array, Array]]:
    """Batch by batch, each person's score (persons, p) and information (persons, p, p)."""
    for each in _whitened_batches(visits, rates, gradient, dispersion):
        yield each.scores().T, each.informations().T


def _whitened_batches(
    visits: Visits, rates: Array, gradient: Array, dispersion: Dispersion
) -> Iterator[Whitened]:
    size, covariance = gradient.shape[1], dispersion.covariance(visits.times)
    effects = 1 + len(covariance.loadings)
    at_points = np.vstack(
        [gradient.T, rates, np.full(len(rates), covariance.level**0.5), *covariance.loadings]
    )
    # The filter takes a step for each visit of a batch's longest series, so it gains from large batches.
    for batch in visits.batches(1 if covariance.fading else size * effects):
        point = visits.point[batch.rows]
        columns = at_points.take(point, axis=1)
        mean = visits.exposure[batch.rows] * columns[size]
        columns[size] = (visits.count[batch.rows] - mean) / mean
        yield whiten(batch, columns, mean, covariance, point)


def whiten(
    persons: VisitLayout, columns: Array, mean: Array, covariance: Covariance, point: Array
) -> Whitened:
    """From the ``columns`` [F, z, Z], which are overwritten. Z is the level and then the other loadings.

    Each visit's ``point`` is its place among the covariance's times.
    """
    noise = covariance.phi / mean + covariance.passing
    if np.any(covariance.fading):
        _take_out_fading(persons, columns, noise, covariance.clock[point], covariance.fading)
    columns *= 1 / np.sqrt(noise)
    return take_out_effects(persons, columns, 1 + len(covariance.loadings))


def _take_out_fading(persons: VisitLayout, columns: Array, noise: Array, clock: Array, fading: float) -> None:
    """A Kalman filter, in place: ``columns`` become innovations, and ``noise`` their variances."""
    for number, (rows, going_on) in enumerate(persons.steps()):
        if number == 0:
            state, unexplained = np.zeros(columns[:, rows].shape), fading + 0 * noise[rows]
        else:
            decay = clock[rows - 1] - clock[rows]
            state = state[:, going_on] * np.exp(decay)
            unexplained = unexplained[going_on] * np.exp(2 * decay) - fading * np.expm1(2 * decay)
        innovations, variance = columns[:, rows] - state, noise[rows] + unexplained
        gain = unexplained / variance
        state += gain * innovations
        unexplained = gain * noise[rows]
        columns[:, rows], noise[rows] = innovations, variance


def take_out_effects(persons: VisitLayout, columns: Array, effects: int) -> Whitened:
    """The ridge regression on the last columns, by Gram-Schmidt with the ridge's rows [0, I] below them."""
    size = len(columns) - effects
    below = np.zeros((len(columns), effects, *np.shape(persons.sizes)))
    below[size + np.arange(effects), np.arange(effects)] = 1
    for last in reversed(range(size, len(columns))):
        crossed = persons.total(columns[: last + 1] * columns[last])
        crossed += (below[: last + 1] * below[last]).sum(1)
        coefficients = crossed[:last] / crossed[last]
        columns[:last] -= persons.spread(coefficients) * columns[last]
        below[:last] -= coefficients[:, None] * below[last]
    return Whitened(persons, columns[:size], below[:size])
