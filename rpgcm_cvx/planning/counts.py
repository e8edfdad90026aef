"""Counts with a study's moments, drawn around the persons' ability factors.

Where φ is above 1 they are negative binomial. Below, a count of mean x is the successes in ⌊x/p⌋ trials of
chance p, and in one more trial that makes up the rest. As p goes from 0 to 1 its variance falls from x to the
least that a whole number of that mean can have.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.fitting.summary_checks import least_variance
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.model.variation import covariance_of
from rpgcm_cvx.planning.factors import Factors, factors_of, paper_factors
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

    times: int
    used: Array  #: the times that are drawn
    factors: Factors
    means: Array
    ratios: Array  #: of the variance to the mean, given the factor
    chances: Array  #: p, or 0 where the ratio is not below 1

    def counts(self, group: Array, rng: np.random.Generator) -> Array:
        """For persons of these groups, at every time."""
        means = self.means[group] * self.factors(len(group), rng)
        _require_drawable(means)
        excess, chances = self.ratios[group] - 1, self.chances[group]
        above, below = excess > _NEAR_POISSON, chances > 0
        means[above] = rng.gamma(means[above] / excess[above], excess[above])
        drawn = rng.poisson(np.where(below, 0, means))
        chance = np.maximum(chances[below], means[below] / _MOST_TRIALS)
        trials, rest = np.divmod(means[below], chance)
        drawn[below] = rng.binomial(trials.astype(np.int64), chance) + (rng.random(len(rest)) < rest)
        counts = np.zeros((len(group), self.times), np.int64)
        counts[:, self.used] = drawn
        return counts


def sampler_for(study: Study, items: Array) -> Sampler:
    """The sampler of a plan. Those used last are kept, for a simulation's many runs."""
    # Two curves of a user's own class may compare equal and still differ, so the means are in the key.
    return _sampler(study, tuple(items.tolist()), study.means.tobytes())


@lru_cache(maxsize=8)
def _sampler(study: Study, items: tuple[int, ...], _means: bytes) -> Sampler:
    times, terms = len(study.times), covariance_of(replace(study, clusters=None))
    means = np.array(items) * np.atleast_2d(study.means)
    _require_drawable(means)
    # Below Poisson the passing part joins the noise, since small means could not otherwise reach φ.
    below_poisson = terms.phi < 1
    only_tau_and_rho = terms.slope is None and terms.own is None and not terms.fading and not study.clusters
    if only_tau_and_rho and not below_poisson:
        used, factors = np.arange(times), paper_factors(study.tau, study.rho, times)
    else:
        used = np.flatnonzero(items)
        factors = factors_of(study, used, with_passing=not below_poisson)
    means = means[:, used]
    ratios, chances = terms.phi + below_poisson * terms.passing * means, np.zeros(means.shape)
    if below_poisson:
        persons = np.clip(_REFERENCE_NUMBERS // means.size, _LEAST_REFERENCE_PERSONS, _MOST_REFERENCE_PERSONS)
        reference = factors(int(persons), np.random.default_rng(0))
        least = np.array([least_variance(row * reference).mean(0) for row in means])
        lacking = np.divide(least, means, out=np.zeros(means.shape), where=means > 0) - ratios
        if lacking.max() > _NEAR_POISSON:
            group, time = np.unravel_index(lacking.argmax(), lacking.shape)
            raise _too_regular(study, int(used[time]), means[group, time], terms.phi + lacking.max())
        chances = np.array(
            [_chances(row, reference, ratio) for row, ratio in zip(means, ratios, strict=True)]
        )
    return Sampler(times, used, factors, means, ratios, chances)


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
    terms = covariance_of(replace(study, clusters=None)).at(np.array([time]))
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
