"""From a pilot's estimates to the study that is to be designed."""

import warnings
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.fitting.attendance import rates_of_those_present
from rpgcm_cvx.fitting.diagnostics import misfit_of, pools
from rpgcm_cvx.fitting.matching import Matcher
from rpgcm_cvx.fitting.pilot_groups import pilot_groups
from rpgcm_cvx.fitting.scoring import estimate, orthonormal_change
from rpgcm_cvx.fitting.terms import assumed_values, residual_squares, with_terms
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.model.study import Group, Study, require_copies
from rpgcm_cvx.model.variation import Variation
from rpgcm_cvx.problem.scenarios import Bayesian
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError, RpgcmWarning

_ROUND_OFF = 1e-9
# Where persons came at their own times, a round time this share of the span beyond them is no extrapolation.
_JITTER = 0.02


def next_study(
    visits: Visits,
    curve: Curve,
    values: tuple[float, float, Variation | None],
    times: ArrayLike | None,
    items: int | None,
    retention: ArrayLike | None,
    groups: Iterable[Group] | None,
) -> Study:
    """A study that is like the pilot in whatever is not given. ``values`` are τ, ρ and the variation."""
    own_times, which = np.unique(visits.times, return_inverse=True)
    if times is None and not visits.scheduled:
        raise InputError(
            "times",
            f"the pilot's persons came at {len(own_times):,} different times, which make no schedule. "
            "Give the candidate times of the new study with times= (--study-times).",
        )
    new_times = own_times if times is None else checks.numbers("times", times)
    same_times = np.array_equal(new_times, own_times)
    if not same_times and not curve.continuous:
        raise InputError(
            "times", "this curve has values only at the pilot's times. Keep those, or fit another."
        )
    if items is None:
        totals = np.add.reduceat(visits.items, visits.starts)
        items = int(np.median(totals[visits.sizes == visits.sizes.max()]))
    easiness = np.bincount(which[visits.point], visits.exposure) / np.bincount(
        which[visits.point], visits.items
    )
    _warn_of_extrapolation(new_times, own_times, visits.scheduled)
    tau, rho, variation = values
    return Study(
        curve,
        times=new_times,
        items=items,
        tau=tau,
        rho=rho,
        easiness=easiness if same_times and np.ptp(easiness) else visits.exposure.sum() / visits.items.sum(),
        retention=retention,
        groups=pilot_groups(visits, new_times) if groups is None and curve.covariates else groups,
        variation=variation,
    )


def resampled(
    study: Study,
    visits: Visits,
    given: tuple[float | None, float | None],
    terms: tuple[str, ...],
    scenarios: int,
    seed: int,
) -> Bayesian:
    """``study`` itself, and then at the estimates from bootstrap samples of the persons."""
    count, size = checks.whole("scenarios", scenarios), len(study.curve.beta)
    limits.require_within("scenarios", count, limits.SCENARIOS, "scenarios")
    require_copies(count, study)
    rng = np.random.default_rng(checks.whole("seed", seed, least=0))
    studies, pool = [study], pools(visits)
    failed = 0
    while len(studies) < count:
        sample = visits.of_persons(rng.integers(len(visits.sizes), size=len(visits.sizes)))
        found = estimate(sample, study.curve, *given)
        if terms and found.converged:
            rates = rates_of_those_present(sample, misfit_of(sample, found, pool).rates, pool)
            squares = residual_squares(sample, found, rates)
            found = with_terms(sample, found, Matcher(squares.cells, *given), terms)
        rank = orthonormal_change(
            sample.curve_at_points(found.curve)[1], sample.by_point(sample.items)
        ).shape[1]
        if found.converged and rank == size:
            tau, rho, variation = assumed_values(found.dispersion, given, terms)
            studies.append(replace(study, curve=found.curve, tau=tau, rho=rho, variation=variation))
        elif (failed := failed + 1) > len(studies) + 20:
            raise InputError(
                "scenarios",
                "most samples of the pilot's persons cannot be fitted, "
                "so it says too little about this curve. "
                "Fit one with fewer parameters.",
            )
    if failed:
        warnings.warn(
            f"scenarios: {failed} of {failed + count - 1} samples of the pilot's persons could not be fitted "
            "and were replaced, so the scenarios understate the uncertainty.",
            RpgcmWarning,
            stacklevel=3,
        )
    return Bayesian(studies)


def _warn_of_extrapolation(times: Array, pilot: Array, scheduled: bool) -> None:
    slack = np.ptp(pilot) * (_ROUND_OFF if scheduled else _JITTER)
    if times.min() < pilot[0] - slack or times.max() > pilot[-1] + slack:
        warnings.warn(
            f"times: the study's run from {times.min():g} to {times.max():g}, but the pilot's from "
            f"{pilot[0]:g} to {pilot[-1]:g}, so the curve and the variation are extrapolated. Check that "
            "both have the same unit and origin.",
            RpgcmWarning,
            stacklevel=4,
        )
