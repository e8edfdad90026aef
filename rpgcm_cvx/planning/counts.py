"""Counts with a study's moments, drawn around the persons' ability factors.

Where φ is above 1 they are negative binomial. Below, a count of mean x is the successes in ⌊x/p⌋ trials of
chance p, and in one more trial that makes up the rest. As p goes from 0 to 1 its variance falls from x to the
least that a whole number of that mean can have.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.fitting.summary_checks import least_variance
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.model.variation import covariance_of
from rpgcm_cvx.planning.factors import Factors, PaperFactors, factors_of
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

_LARGEST_MEAN = 1e15
# Nearer to 1 than this, a ratio of variance to mean is Poisson's.
_NEAR_POISSON = 1e-9
_MOST_TRIALS = 1e18
# The chance p is set on a fixed sample of factors: so many persons, or fewer where there are many means.
_MOST_REFERENCE_PERSONS, _LEAST_REFERENCE_PERSONS, _REFERENCE_NUMBERS = 4_000, 16, 400_000
_BISECTIONS = 20


class Sampler(NamedTuple):
    """What is needed to draw the counts of one plan. Arrays have a row for each group."""

    used: Array  #: the times that are drawn
    factors: Factors
    means: Array  #: with full attendance
    phi: float
    passing: float  #: the variance that is left to the noise of the counts
    chances: Array  #: p, or 0 where the variance given the factor is not below the mean

    def counts(
        self,
        group: Array,
        sizes: Array,
        rng: np.random.Generator,
        part: Array | None = None,
        members: int | Array = 1,
    ) -> Array:
        """So many rows for each cluster, at the times ``used``.

        A row has its ``group``, may be at risk for a ``part`` of each time, and adds up its ``members``.
        """
        expected = self.means[group] if part is None else self.means[group] * part
        means = expected * self.factors.draw(sizes, rng, members) * np.asarray(members)[..., None]
        _require_drawable(means)
        if self.phi == 1:
            return rng.poisson(means)
        excess, chances = self.phi + self.passing * expected - 1, self.chances[group]
        if part is not None:
            chances = np.where(part == 1, chances, -excess * (excess < -_NEAR_POISSON))
        above, below = excess > _NEAR_POISSON, chances > 0
        means[above] = rng.gamma(means[above] / excess[above], excess[above])
        drawn = rng.poisson(np.where(below, 0, means))
        chance = np.maximum(chances[below], means[below] / _MOST_TRIALS)
        trials, rest = np.divmod(means[below], chance)
        drawn[below] = rng.binomial(trials.astype(np.int64), chance) + (rng.random(len(rest)) < rest)
        return drawn


def sampler_for(study: Study, items: Array) -> Sampler:
    """The sampler of a plan. Those used last are kept, for a simulation's many runs."""
    # Two curves of a user's own class may compare equal and still differ, so the means are in the key.
    return _sampler(study, tuple(items.tolist()), study.means.tobytes())


@lru_cache(maxsize=8)
def _sampler(study: Study, items: tuple[int, ...], _means: bytes) -> Sampler:
    times, terms = len(study.times), covariance_of(study, clusters=False)
    means = np.array(items) * np.atleast_2d(study.means)
    _require_drawable(means)
    # Below Poisson the passing part joins the noise, since small means could not otherwise reach φ.
    below_poisson = terms.phi < 1
    only_tau_and_rho = not terms.loadings and terms.own is None and not terms.fading and not study.clusters
    factors: Factors
    if only_tau_and_rho and not below_poisson:
        used, factors = np.arange(times), PaperFactors(study.tau, study.rho, times)
    else:
        used = np.flatnonzero(items)
        factors = factors_of(study, used, with_passing=not below_poisson)
    means = means[:, used]
    ratios, chances = terms.phi + below_poisson * terms.passing * means, np.zeros(means.shape)
    if below_poisson:
        persons = np.clip(_REFERENCE_NUMBERS // means.size, _LEAST_REFERENCE_PERSONS, _MOST_REFERENCE_PERSONS)
        size = study.clusters.size if study.clusters else 1
        reference = factors.draw(np.diff([*range(0, persons, size), persons]), np.random.default_rng(0))
        least = np.array([least_variance(row * reference).mean(0) for row in means])
        lacking = np.divide(least, means, out=np.zeros(means.shape), where=means > 0) - ratios
        if lacking.max() > _NEAR_POISSON:
            group, time = np.unravel_index(lacking.argmax(), lacking.shape)
            raise _too_regular(study, int(used[time]), means[group, time], terms.phi + lacking.max())
        chances = np.array(
            [_chances(row, reference, ratio) for row, ratio in zip(means, ratios, strict=True)]
        )
    return Sampler(used, factors, means, terms.phi, below_poisson * terms.passing, chances)


def _chances(means: Array, reference: Array, ratios: Array) -> Array:
    """The p that gives each time its ratio on average over the ``reference`` persons.

    The last trial adds a little variance, and a very low mean cannot be far below Poisson, so p > 1 − ratio.
    """
    chances, below = np.zeros(len(means)), (ratios < 1 - _NEAR_POISSON) & (means > 0)
    means, ratios = means[below], ratios[below]
    given = means * reference[:, below]

    def too_wide(chance: Array) -> Array:
        rest = given - np.floor(given / chance) * chance
        return 1 - chance + (rest * (chance - rest)).mean(0) / means > ratios + _NEAR_POISSON

    low, high = 1 - ratios, np.ones(len(means))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        wide = too_wide(middle)
        low, high = np.where(wide, middle, low), np.where(wide, high, middle)
    chances[below] = high
    return chances


def _require_drawable(means: Array) -> None:
    if means.max() > _LARGEST_MEAN:
        raise InputError(
            "curve",
            f"a mean count of {means.max():.3g} is too large to draw. Check that beta is on the log scale.",
        )


def _too_regular(study: Study, time: int, mean: float, enough: float) -> InputError:
    terms = covariance_of(study, clusters=False).at(np.array([time]))
    variance = (
        terms.phi * mean + (terms.matrix().item() + (study.clusters.tau if study.clusters else 0)) * mean**2
    )
    place = f"at time {study.times[time]:g}, where a visit's mean count is {mean:.3g}"
    if variance < least_variance(mean):
        cause = (
            f"no counts can have these moments: {place}, phi {terms.phi:g} gives the variance "
            f"{variance:.3g}, but whole numbers with that mean have at least {least_variance(mean):.3g}"
        )
    else:
        cause = f"{place}, no counts can vary as little as phi {terms.phi:g} around the persons' own means"
    return InputError(
        "variation.phi",
        f"{cause}. Raise phi to {min(enough + 0.01, 1):.2f}, or give more items at that time.",
    )
