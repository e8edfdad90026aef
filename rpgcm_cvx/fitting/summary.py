"""A study from a published table of means, SDs and a retest correlation."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.fitting.dispersion import Dispersion
from rpgcm_cvx.fitting.fitting import first_estimate
from rpgcm_cvx.fitting.matching import Matcher, variances_under
from rpgcm_cvx.fitting.named_curves import curve_from
from rpgcm_cvx.fitting.selection import TO_KEEP, possible_terms
from rpgcm_cvx.fitting.squares import Cells
from rpgcm_cvx.fitting.summary_checks import Summary, checked_summary
from rpgcm_cvx.fitting.terms import assumed_values
from rpgcm_cvx.fitting.variation_notes import findings, values_text
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.curves import Curve, Unstructured
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.model.variation import covariance_of
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import InputError, RpgcmWarning

# A table does not say how exact it is. One correlation is taken as rough, as if from 100 persons, and a
# matrix as something to reproduce: with 1,000, a term is taken in if it mends variances by about 5 %.
_PERSONS_BEHIND_A_NUMBER, _PERSONS_BEHIND_A_MATRIX = 100, 1_000
# The study is said to miss the table beyond these factors, which a small sample does not explain.
_MEAN_MISSED, _VARIANCE_MISSED = 1.1, 1.3
# Real tests reach about 0.2. Far less suggests standard errors, or means of items in place of totals.
_LEAST_LIKELY_PHI = 0.05


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SummaryFit(Displayed):
    """A ``study``, with ``notes`` on what had to be assumed and ``warnings`` where it misses the table."""

    study: Study
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _summary: Summary

    def _table(self) -> Table:
        study, summary = self.study, self._summary
        means, terms = summary.items * study.means, covariance_of(study)
        sds = np.sqrt(terms.phi * means + terms.matrix().diagonal() * means**2)
        columns = (summary.times, summary.items, summary.means, means, summary.sds, sds)
        curve = ", ".join(
            f"{name} {x:.4g}" for name, x in zip(study.curve.names, study.curve.beta, strict=True)
        )
        return Table(
            "Study from a summary",
            ["time", "items", "mean", "the study's", "SD", "the study's"],
            [
                [f"{time:g}", str(items), *(f"{x:.4g}" for x in rest)]
                for time, items, *rest in zip(*columns, strict=True)
            ],
            [
                f"Curve, as the log mean of one item: {curve}.",
                f"tau {study.tau:.4g}, rho {study.rho:.4g}.",
                *([f"Variation: {values_text(study.variation)}."] if study.variation else []),
                *self.notes,
                *(f"Warning: {warning}" for warning in self.warnings),
            ],
        )


def study_from_summary(
    curve: Curve | str,
    *,
    times: ArrayLike,
    means: ArrayLike,
    sds: ArrayLike,
    correlation: ArrayLike,
    items: ArrayLike = 1,
) -> Study:
    """The study whose counts have a published table's means, SDs and retest correlation.

    A table leaves things open, and an ``RpgcmWarning`` says what had to be assumed. The study has the table's
    times, and the items of all its visits together.

    Parameters
    ----------
    curve
        As in ``fit``, without covariates.
    times, means, sds
        The times of the visits, and the mean and the SD of a visit's total count at each.
    correlation
        Of those totals: one number for neighbouring visits, one for each such pair, or a matrix. It is not
        ρ, since the counts' own noise lowers it.
    items
        The items behind a visit's total: one number, or one for each time.

    Returns
    -------
    Study

    Raises
    ------
    InputError
        If no counts can have these figures, or the curve cannot be fitted to the means.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore"):
    ...     study = study_from_summary("trend", times=[0, 4], means=[20, 24], sds=[7, 8], correlation=0.6)
    >>> study.means.round(6)
    array([20., 24.])
    """
    found = summary_fit(curve, times=times, means=means, sds=sds, correlation=correlation, items=items)
    for message in (" ".join(found.notes), *found.warnings):
        warnings.warn(message, RpgcmWarning, stacklevel=2)
    return found.study


def summary_fit(
    curve: Curve | str,
    *,
    times: ArrayLike,
    means: ArrayLike,
    sds: ArrayLike,
    correlation: ArrayLike,
    items: ArrayLike = 1,
) -> SummaryFit:
    """``study_from_summary`` with its notes and warnings listed, and not issued."""
    summary = checked_summary(times, means, sds, correlation, items)
    cells = _cells(summary)
    matcher, possible = Matcher(cells), possible_terms(cells) if summary.whole_matrix else ("phi",)
    choices = [terms for size in range(len(possible) + 1) for terms in combinations(possible, size)]
    terms = min(choices, key=lambda terms: matcher.best(terms).deviance + TO_KEEP * len(terms))
    dispersion = matcher.best(terms).dispersion
    tau, rho, variation = assumed_values(dispersion, (None, None), terms)
    study = Study(
        _through_the_means(curve, summary, dispersion),
        times=summary.times,
        items=int(summary.items.sum()),
        tau=tau,
        rho=rho,
        variation=variation,
    )
    return SummaryFit(
        study=study,
        notes=tuple(_assumptions(summary, dispersion, terms, possible)),
        warnings=tuple(_misses(summary, study, cells, dispersion)),
        _summary=summary,
    )


def _cells(summary: Summary) -> Cells:
    """A cell for each visit, and one for each change whose variance the table gives."""
    times, _, means, sds, early, late, *_ = summary
    span, visits = float(np.ptp(times)), (sds / means) ** 2
    changes = visits[early] + visits[late] - 2 * summary.covariances / (means[early] * means[late])
    persons = _PERSONS_BEHIND_A_MATRIX if summary.whole_matrix else _PERSONS_BEHIND_A_NUMBER
    change = np.arange(len(times) + len(early)) >= len(times)
    return Cells(
        weight=persons * np.where(change, (len(times) - 1) / len(early), 1),
        observed=np.append(visits, changes),
        change=change,
        noise=np.append(1 / means, 1 / means[early] + 1 / means[late]),
        place=np.append(times - times[0], times[late] - times[early]) / span,
        place_variance=np.zeros(len(change)),
        known=np.zeros(len(change)),
        origin=float(times[0]),
        span=span,
    )


def _through_the_means(asked: Curve | str, summary: Summary, dispersion: Dispersion) -> Curve:
    """The curve that a fit to the persons' own counts would give: the equations are linear in them."""
    size = len(summary.times)
    curve = curve_from(asked) or Unstructured(np.zeros(size))
    if curve.covariates:
        raise InputError(
            "curve",
            f"a summary has no values of {checks.listed(curve.covariates)}. Give the curve of one group, "
            "and add groups to the study afterwards.",
        )
    curve, items = curve._placed(summary.times), summary.items.astype(float)
    person = Visits(np.array([size]), np.arange(size), summary.means, items, items, summary.times, {})
    found = first_estimate(person, curve, None, None, dispersion)
    if not found.converged:
        raise InputError(
            "curve", "it cannot be fitted to these means. Try one with fewer parameters, or 'unstructured'."
        )
    return found.curve


def _assumptions(
    summary: Summary, dispersion: Dispersion, terms: tuple[str, ...], possible: tuple[str, ...]
) -> Iterator[str]:
    if terms:
        yield f"The table shows that {findings(dispersion, terms)}."
    if "phi" not in terms:
        yield (
            "Assumed: at a given ability, counts vary as Poisson counts do (phi 1), and all further "
            "variation between visits is in the ability. That matters if a plan changes the items at a visit."
        )
    elif not dispersion.passing:
        yield (
            "Assumed: all variation from one visit to the next is the counts' own noise, and none passes "
            "with the ability. That is the optimistic case for a plan with more items at a visit."
        )
    else:
        yield (
            "Assumed: phi is told from the passing part of the ability by how the SDs change with the means, "
            "which is rough. That matters if a plan changes the items at a visit."
        )
    if "fading" not in possible:
        remedy = (
            ""
            if summary.whole_matrix or len(summary.times) < 3
            else " A matrix of correlations would show it."
        )
        yield (
            "Assumed: the correlation does not fade, and persons do not differ in their slopes. Otherwise a "
            f"change over a longer span needs more persons.{remedy}"
        )
    yield "Assumed: the table's figures are exact, and nobody drops out."


def _misses(summary: Summary, study: Study, cells: Cells, dispersion: Dispersion) -> Iterator[str]:
    means = summary.items * study.means
    worst, factor = _furthest(means / summary.means)
    if factor > _MEAN_MISSED:
        yield (
            f"The curve misses the means: at time {summary.times[worst]:g} it gives {means[worst]:.4g} where "
            f"the table has {summary.means[worst]:g}. Try another curve."
        )
    ratios = variances_under(cells, dispersion) / cells.observed
    worst, factor = _furthest(ratios)
    if factor > _VARIANCE_MISSED:
        pair = worst - len(summary.times)
        what = (
            f"the change from time {summary.times[summary.early[pair]]:g} to "
            f"{summary.times[summary.late[pair]]:g}"
            if cells.change[worst]
            else f"the count at time {summary.times[worst]:g}"
        )
        yield (
            f"The study misses the table: it gives {what} {ratios[worst]:.2g} times the table's variance, "
            "and the persons needed may be off by as much. Check the figures."
        )
    if dispersion.phi < _LEAST_LIKELY_PHI:
        yield (
            f"With phi {dispersion.phi:.2g} these counts vary implausibly little. Check that the SDs are no "
            "standard errors, and that they are of a visit's total."
        )


def _furthest(ratios: Array) -> tuple[int, float]:
    """The ratio furthest from 1, and by which factor."""
    factors = np.maximum(ratios, 1 / ratios)
    return int(factors.argmax()), float(factors.max())
