"""From a pilot's estimates to the study that is to be designed."""

import warnings
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx import checks, limits
from rpgcm_cvx.errors import InputError, RpgcmWarning
from rpgcm_cvx.fitting.scoring import estimate, orthonormal_change
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.model.study import Group, Study, require_copies
from rpgcm_cvx.problem.scenarios import Bayesian

_STAND_IN_GROUPS = 20


def next_study(
    visits: Visits,
    curve: Curve,
    tau: float,
    rho: float,
    times: ArrayLike | None,
    items: int | None,
    retention: ArrayLike | None,
    groups: Iterable[Group] | None,
) -> Study:
    """A study that is like the pilot in whatever is not given."""
    own_times, which = np.unique(visits.times, return_inverse=True)
    if times is None and len(own_times) > 3 * visits.sizes.max():
        raise InputError(
            "times",
            f"the pilot's persons came at {len(own_times):,} different times, which make no schedule. "
            "Give the candidate times of the new study.",
        )
    same_times = times is None or np.array_equal(checks.numbers("times", times), own_times)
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
    return Study(
        curve,
        times=own_times if times is None else times,
        items=items,
        tau=tau,
        rho=rho,
        easiness=easiness if same_times and np.ptp(easiness) else visits.exposure.sum() / visits.items.sum(),
        retention=retention,
        groups=_pilot_groups(visits) if groups is None and curve.covariates else groups,
    )


def resampled(
    study: Study, visits: Visits, given: tuple[float | None, float | None], scenarios: int, seed: int
) -> Bayesian:
    """``study`` itself, and then at the estimates from bootstrap samples of the persons."""
    count, size = checks.whole("scenarios", scenarios), len(study.curve.beta)
    limits.require_within("scenarios", count, limits.SCENARIOS, "scenarios")
    require_copies(count, study)
    rng = np.random.default_rng(checks.whole("seed", seed, least=0))
    studies = [study]
    failed = 0
    while len(studies) < count:
        sample = visits.of_persons(rng.integers(len(visits.sizes), size=len(visits.sizes)))
        found = estimate(sample, study.curve, *given)
        rank = orthonormal_change(
            sample.curve_at_points(found.curve)[1], sample.by_point(sample.items)
        ).shape[1]
        if found.converged and rank == size:
            tau, rho = found.dispersion.tau_and_rho(*given)
            studies.append(replace(study, curve=found.curve, tau=tau, rho=rho))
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


def _pilot_groups(visits: Visits) -> list[Group]:
    patterns, which = visits.patterns
    of_visit = which[visits.point]
    of_person = of_visit[visits.starts]
    if (of_visit != of_person[visits.person]).any():
        raise InputError(
            "groups",
            "a covariate changes between a person's visits, but a study's groups keep theirs. "
            "Write the change as a function of t, or give the groups yourself.",
        )
    if len(patterns) > limits.GROUPS:
        middles = (2 * np.arange(_STAND_IN_GROUPS) + 1) * len(of_person) // (2 * _STAND_IN_GROUPS)
        of_person = np.sort(of_person)[middles]
        warnings.warn(
            f"groups: the pilot has {len(patterns):,} combinations of covariates. "
            f"Those of {_STAND_IN_GROUPS} "
            "persons, evenly spaced in their order, stand in for them.",
            RpgcmWarning,
            stacklevel=4,
        )
    return [
        Group(size / len(of_person), dict(zip(visits.covariates, patterns[index], strict=True)))
        for index, size in zip(*np.unique(of_person, return_counts=True), strict=True)
    ]
