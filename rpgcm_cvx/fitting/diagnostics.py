"""How well a fit describes its data."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.fitting.attendance import selection_of
from rpgcm_cvx.fitting.equations import equations
from rpgcm_cvx.fitting.pilot_arms import ARM
from rpgcm_cvx.fitting.scoring import Estimate, orthonormal_change
from rpgcm_cvx.fitting.variation_notes import AUTO
from rpgcm_cvx.fitting.visits import Visits, distinct_rows
from rpgcm_cvx.model.arms import own_curve
from rpgcm_cvx.model.counted import Plateau
from rpgcm_cvx.model.curves import Saturation
from rpgcm_cvx.spec.checks import Array

_MOST_TIMES = 24
_TIME_BINS = 10
_MOST_PATTERNS = 6
MISFIT_LEVEL = 0.01
_FEW_PERSONS = 10
# A pool of zeros would shift its mean to 0, and no residual is relative to that.
_LEAST_SHIFT = 0.05


class VisitMean(NamedTuple):
    """The mean count of an item of easiness 1, at one time and for one combination of covariates.

    More than 24 distinct times are pooled into 10 runs, and ``time`` is then a run's mean. More than 6
    combinations of covariates are pooled too, and ``covariates`` is then empty.
    """

    time: float
    covariates: Mapping[str, float]
    persons: int
    observed: float
    se: float  #: of ``observed``; NaN where there is only one person
    fitted: float


class Misfit(NamedTuple):
    """How far the curve is from the means."""

    p: float | None  #: None if the curve can meet them all
    #: The points' means, shifted to the data where the curve misfits, lest that pass for variation.
    rates: Array


def pools(visits: Visits) -> Array:
    """For each point, the mean that it counts towards, in order of covariates and then time."""
    times = visits.times
    if len(np.unique(times)) > _MOST_TIMES:
        times = np.searchsorted(np.quantile(times, np.arange(1, _TIME_BINS) / _TIME_BINS), times)
    patterns, which = _by_arm(visits).patterns
    return distinct_rows([which * (len(patterns) <= _MOST_PATTERNS), times])[1]


def _by_arm(visits: Visits) -> Visits:
    """An arm is one series of means, though its effect's covariate changes over time."""
    return replace(visits, covariates={"arm": visits.covariates[ARM]}) if ARM in visits.covariates else visits


def visit_means(visits: Visits, found: Estimate, pool: Array) -> tuple[VisitMean, ...]:
    """The observed and the fitted mean of each pool."""
    size = pool.max() + 1
    at_points = visits.by_point(visits.exposure)
    exposure = np.bincount(pool, at_points)
    observed = np.bincount(pool, visits.by_point(visits.count)) / exposure
    fitted = np.bincount(pool, at_points * np.exp(visits.curve_at_points(found.curve)[0])) / exposure
    squares, persons = np.zeros(size), np.zeros(size, int)
    for batch in visits.batches(size):
        # A person may be in a pool more than once, so residuals are summed by person before squaring.
        where = pool[visits.point[batch.rows]]
        keys, length = batch.spread(np.arange(len(batch.sizes))) * size + where, len(batch.sizes) * size
        residuals = visits.count[batch.rows] - visits.exposure[batch.rows] * observed[where]
        squares += (np.bincount(keys, residuals, length).reshape(-1, size) ** 2).sum(0)
        persons += np.count_nonzero(np.bincount(keys, minlength=length).reshape(-1, size), axis=0)
    errors = np.sqrt(squares * persons / np.where(persons > 1, persons - 1, np.nan)) / exposure
    visits = _by_arm(visits)
    patterns, which = visits.patterns
    means = []
    for index in range(size):
        points = np.flatnonzero(pool == index)
        time = np.average(visits.times[points] - visits.times[points[0]], weights=at_points[points])
        pattern = dict(zip(visits.covariates, patterns[which[points[0]]].tolist(), strict=True))
        means.append(
            VisitMean(
                float(visits.times[points[0]] + time),
                pattern if len(patterns) <= _MOST_PATTERNS else {},
                int(persons[index]),
                *(float(values[index]) for values in (observed, errors, fitted)),
            )
        )
    return tuple(means)


def misfit_of(visits: Visits, found: Estimate, pool: Array) -> Misfit:
    """The score test of the curve against a free shift for each pool.

    It uses the estimated τ and ρ, so that a given τ that is too small does not pass for a wrong curve.
    """
    from scipy.special import chdtrc

    eta, gradient = visits.curve_at_points(found.curve)
    weights = visits.by_point(visits.exposure)
    own = gradient @ orthonormal_change(gradient, weights)
    # Neighbouring pools are joined where every visit is a point of its own and memory would run out.
    joined = pool // math.ceil(len(pool) * (pool.max() + 1) / 1e7)
    totals = np.bincount(joined, weights)
    shifts = (joined[:, None] == np.arange(joined.max() + 1)) / np.sqrt(np.where(totals > 0, totals, 1))
    shifts -= own @ (own.T @ (weights[:, None] * shifts))
    values, directions = np.linalg.eigh(shifts.T @ (weights[:, None] * shifts))
    extra = values > 1e-9
    rates = np.exp(eta)
    if not extra.any():
        return Misfit(None, rates)
    columns = np.hstack([own, shifts @ (directions[:, extra] / np.sqrt(values[extra]))])
    score, information, _ = equations(visits, rates, columns, found.dispersion)
    own_step, step = (
        np.linalg.pinv(information[:size, :size], hermitian=True) @ score[:size]
        for size in (own.shape[1], len(score))
    )
    p = float(chdtrc(extra.sum(), max(score @ step - score[: len(own_step)] @ own_step, 0)))
    return Misfit(p, rates * np.maximum(1 + columns @ step, _LEAST_SHIFT) if p < MISFIT_LEVEL else rates)


def concerns(
    visits: Visits,
    found: Estimate,
    means: tuple[VisitMean, ...],
    misfit: float | None,
    tau: float | None,
    rho: float | None,
    terms: tuple[str, ...],
    too_regular: str | None,
) -> Iterator[str]:
    """What the user should know before relying on the fit.

    ``tau`` and ``rho`` are the values given, and ``too_regular`` is what ``below_poisson`` found.
    """
    if not found.converged:
        yield f"The fit did not converge, so its numbers are not estimates. {_likely_cause(found, means)}"
        return
    if not terms:
        yield from _beyond_the_paper(found, tau, rho, too_regular, repeated=visits.sizes.max() > 1)
    if misfit is not None and misfit < MISFIT_LEVEL:
        worst = max(means, key=lambda mean: mean.persons * (mean.observed / mean.fitted - 1) ** 2)
        yield (
            f"The curve misfits the visit means (p = {misfit:.2g}): at time {worst.time:g} it gives "
            f"{worst.fitted:.4g} an item where {worst.observed:.4g} was observed. Try another curve."
        )
    if direction := selection_of(visits, np.exp(visits.curve_at_points(found.curve)[0])):
        yield (
            f"Persons with fewer visits have {'higher' if direction > 0 else 'lower'} counts than the "
            "others. The fit assumes that missed visits are unrelated to the counts, so the curve may be "
            "biased. Compare it with a fit to the persons who stayed."
        )
    if isinstance(own_curve(found.curve), Saturation | Plateau) and found.curve.beta[2] < 0:
        yield "The speed is negative: the means do not level off, and top is no ceiling. Try another curve."
    if len(visits.sizes) < _FEW_PERSONS:
        yield f"With fewer than {_FEW_PERSONS} persons, tau, rho and the standard errors are rough guesses."


def _beyond_the_paper(
    found: Estimate, tau: float | None, rho: float | None, too_regular: str | None, *, repeated: bool
) -> Iterator[str]:
    if too_regular:
        yield (
            f"{too_regular} vary less than Poisson counts, which the paper's model cannot describe. "
            "Prefer the sandwich errors, or estimate phi with " + AUTO + "."
        )
    tau_used, rho_used = found.dispersion.tau_and_rho(tau, rho)
    if tau is None and tau_used == 0:
        yield "tau is on its boundary, 0: the counts vary no more than Poisson counts, and rho has no effect."
    elif repeated and rho is None and tau_used > 0 and rho_used in (0, 1):
        reason = (
            "a person's counts vary no more between visits than Poisson counts"
            if rho_used
            else "a person's visits are no more alike than those of different persons"
        )
        yield (
            f"rho is on its boundary, {rho_used:g}: {reason}. Check the plan at {abs(rho_used - 0.1):g} too."
        )


def _likely_cause(found: Estimate, means: tuple[VisitMean, ...]) -> str:
    empty = [mean.time for mean in means if mean.observed == 0]
    if empty:
        return f"Every count at time {empty[0]:g} is 0, which has no log. Fit a curve with fewer parameters."
    if isinstance(own_curve(found.curve), Saturation | Plateau):
        return "The means may not level off, or may have done so by the second visit. Try another curve."
    return "Try a curve with fewer parameters or, for a formula, other starting values."


def below_poisson(visits: Visits, found: Estimate) -> str | None:
    """Which counts clearly vary less than Poisson counts, as the subject of a sentence.

    Pearson's statistic is compared with its Poisson expectation: around the curve, then within persons.
    """
    rates = np.exp(visits.curve_at_points(found.curve)[0])
    persons, parameters = len(visits.sizes), len(found.curve.beta)
    excess = np.empty((2, persons))
    for batch in visits.batches(3):
        count, mean = visits.count[batch.rows], visits.exposure[batch.rows] * rates[visits.point[batch.rows]]
        level = batch.total(count) / batch.total(mean)
        own = mean * batch.spread(np.where(level > 0, level, 1))
        excess[0, batch.persons] = batch.total(((count - mean) ** 2 - count) / mean)
        excess[1, batch.persons] = (batch.total((count - own) ** 2 / own) - batch.sizes + 1) * (level > 0)
    # The persons' own spread can be near zero by chance in a small pilot, so it has a floor.
    spread = np.sqrt(np.maximum(persons * excess.var(1), 2.0 * np.array([1, 0.5]) * len(visits.count)))
    below = excess.sum(1) + parameters < -2.6 * spread
    return "The counts" if below[0] else "From visit to visit, a person's counts" if below[1] else None
