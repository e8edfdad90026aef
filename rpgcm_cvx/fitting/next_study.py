"""From a pilot's estimates to the study that is to be designed."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.fitting.pilot_arms import ARM
from rpgcm_cvx.fitting.pilot_groups import pilot_groups
from rpgcm_cvx.fitting.scoring import orthonormal_change
from rpgcm_cvx.fitting.terms import Given, assumed_values, refitted
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.arms import WithEffects, effect_names, own_curve, step_name
from rpgcm_cvx.model.counted import Counted, Plateau, Trend
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.model.formula import Formula
from rpgcm_cvx.model.study import Group, Study, require_copies
from rpgcm_cvx.model.timeline import checked_timeline
from rpgcm_cvx.problem.scenarios import Bayesian
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError, RpgcmWarning
from rpgcm_cvx.spec.messages import Message, Setting

_ROUND_OFF = 1e-9
# Where persons came at their own times, a round time this share of the span beyond them is no extrapolation.
_JITTER = 0.02
# A pilot whose persons gave less of the periods' time than this lost enough of it to change a size.
_MOST_OF_THE_TIME = 0.95
_STEP = 1e-6


class Fitted(NamedTuple):
    """A pilot's visits with the curve at its estimates, and the edges of its periods if it has some."""

    visits: Visits
    curve: Curve
    edges: Array | None

    @property
    def reach(self) -> tuple[float, float]:
        """The first and the last time that the pilot saw."""
        times = self.visits.times if self.edges is None else self.edges
        return times.min(), times.max()


def like_the_pilot(
    pilot: Fitted,
    *,
    times: ArrayLike | None,
    items: int | None,
    periods: ArrayLike | None,
    groups: Iterable[Group] | None,
    **others: Any,
) -> Study:
    """A study of Poisson counts that is like the pilot in whatever is not given."""
    visits, curve, _ = pilot
    if periods is None:
        timeline = _of_visits(visits, curve, times, items)
        new_times = timeline["times"]
    else:
        timeline = {"periods": periods}
        new_times = checked_timeline(times, items, periods).times
    if not curve.continuous and not np.array_equal(new_times, np.unique(visits.times)):
        raise InputError(
            "times" if periods is None else "periods",
            "this curve has values only at the pilot's times. Keep those, or fit another.",
        )
    stated = _stated(pilot, new_times, periods)
    if "arms" in stated and groups is not None:
        raise InputError("groups", "the study has the pilot's arms. Change those in it afterwards.")
    if groups is None and stated["curve"].covariates:
        groups = pilot_groups(_with_names(visits, curve), new_times)
    return Study(**stated, **timeline, tau=0, rho=0, groups=groups, **others)


def _of_visits(visits: Visits, curve: Curve, times: ArrayLike | None, items: int | None) -> dict[str, Any]:
    own_times, which = np.unique(visits.times, return_inverse=True)
    if times is None and not visits.scheduled:
        raise InputError(
            "times",
            Message(
                f"the pilot's persons came at {len(own_times):,} different times, which make no schedule. "
                "Give the candidate times of the new study with ",
                Setting("study_times", said="times="),
                ".",
            ),
        )
    time, most = which[visits.point], visits.sizes.max()
    if items is None and visits.scheduled and most < len(own_times):
        items = int(sum(np.median(visits.items[time == each]) for each in range(len(own_times))))
    elif items is None:
        usual = np.median(np.add.reduceat(visits.items, visits.starts)[visits.sizes == most])
        items = int(usual if visits.scheduled else max(usual, len(own_curve(curve).beta)))
    new_times = checked_timeline(own_times if times is None else times, items, None).times
    easiness = np.bincount(time, visits.exposure) / np.bincount(time, visits.items)
    if not np.array_equal(new_times, own_times) or not np.ptp(easiness):
        easiness = visits.exposure.sum() / visits.items.sum()
    return {"times": new_times, "items": items, "easiness": easiness}


@np.errstate(over="ignore")
def _stated(pilot: Fitted, times: Array, periods: ArrayLike | None) -> dict[str, Any]:
    """The fitted curve, and its arms, as arguments of a study with these times."""
    visits, curve, edges = pilot
    own = by_its_counts(own_curve(curve), times)._placed(times)
    if not isinstance(curve, WithEffects):
        return {"curve": own}
    if own.covariates:
        # An arm has one value of each covariate, so persons who differ in them need groups.
        words = " + ".join(f"{as_word(name)}*{as_word(term)}" for name, term in curve.added.items())
        beta = dict(zip(map(as_word, curve.names), curve.beta.tolist(), strict=True))
        return {"curve": Formula(f"{own._formula()} + {words}", beta)}
    (reference, *arms), treatment = curve._source
    beta, scale = dict(zip(curve.names, curve.beta.tolist(), strict=True)), 1.0
    if treatment.grows:
        start = treatment.start
        if start is None:
            start = float(visits.times.min() if edges is None else max(edges[0], 0))
        scale = (times[-1] - start) / (visits.times.max() - start)
        treatment = replace(treatment, start=start)
    elif periods is None and edges is not None and (treatment.start or 0) > edges[0]:
        # A visit on the edge at which the treatment starts still belongs to the baseline.
        later = times[times > (treatment.start or 0)]
        treatment = replace(treatment, start=later[0] if len(later) else np.nextafter(times[-1], np.inf))
    has_baseline = len(times) > 1 if treatment.grows else times[0] < (treatment.start or 0)
    if (step := step_name(curve)) and has_baseline:
        treatment = replace(treatment, step=np.exp(scale * beta[step]))
    elif step:
        # The step has been taken at all times, so it is part of the level: a curve's first parameter.
        gradient = own.evaluate(times, {})[1]
        if not isinstance(own, Formula):
            gradient = gradient * (np.arange(len(own.beta)) == 0)
        shift = np.linalg.lstsq(gradient, np.full(len(times), scale * beta[step]))[0]
        own, treatment = own.with_beta(own.beta + shift), replace(treatment, step=None)
    if periods is not None and treatment.start is not None:
        treatment = replace(treatment, start=max(treatment.start, checks.numbers("periods", periods)[0]))
    effects = effect_names(curve)
    arms = [replace(arm, ratio=np.exp(scale * beta[effects[arm.name]])) for arm in arms]
    return {"curve": own, "arms": [reference, *arms], "treatment": treatment}


def by_its_counts(curve: Curve, times: Array) -> Curve:
    """Such a curve counts from a study's first time, so the same curve has other values at other times."""
    if not isinstance(curve, Trend | Plateau):
        return curve
    with np.errstate(all="ignore"):
        start, end = np.exp(curve.evaluate(times[[0, -1]], {})[0]).tolist()
    if isinstance(curve, Plateau) and curve.halfway < 0:
        raise InputError("curve", "the pilot's means do not level off, so there is no plateau. Fit a trend.")
    try:
        return Trend(start, end) if isinstance(curve, Trend) else Plateau(start, curve.plateau, curve.halfway)
    except InputError:
        problem = "the fitted curve has no usable count so far from the pilot's"
        raise InputError("times", f"{problem}. Check that both have the same unit and origin.") from None


def as_word(name: str) -> str:
    """An effect has its arm's label in its name, which a formula may not allow."""
    return re.sub(r"\W", lambda match: f"_{ord(match[0]):x}", name, flags=re.ASCII)


def _with_names(visits: Visits, curve: Curve) -> Visits:
    """The visits with the covariates of the study's formula."""
    if not isinstance(curve, WithEffects):
        return visits
    return replace(visits, covariates={as_word(x): y for x, y in visits.covariates.items() if x != ARM})


def at_estimates(study: Study, pilot: Fitted) -> Study:
    """A study that ``like_the_pilot`` gave, with the values of another fit of the same curve."""
    stated = _stated(pilot, study.times, study.periods)
    return replace(study, **stated, groups=None if "arms" in stated else study.groups)


def derivative_of(study: Study, pilot: Fitted) -> Array:
    """Of the study's parameters in the fit's, which differ if the times do."""
    curve = pilot.curve
    if not isinstance(own_curve(curve), Counted) and not isinstance(curve, WithEffects):
        return np.eye(len(curve.beta))
    steps = _STEP * np.diag(np.abs(curve.beta) + _STEP)
    curves = (curve.with_beta(curve.beta + step) for step in steps)
    moved = [at_estimates(study, pilot._replace(curve=each)).curve.beta for each in curves]
    return (moved - study.curve.beta).T / steps.diagonal()


def is_beyond(study: Study, pilot: Fitted) -> bool:
    """Whether the study has times that the pilot did not reach."""
    first, last = pilot.reach
    slack = (last - first) * (_ROUND_OFF if pilot.visits.scheduled else _JITTER)
    ends = study.times if study.periods is None or pilot.edges is None else study.periods
    return bool(ends[0] < first - slack or ends[-1] > last + slack)


def warn_of_extrapolation(study: Study, pilot: Fitted, advice: str) -> None:
    """``advice`` is on the terms of variation."""
    field, own = ("times", study.times) if study.periods is None else ("periods", study.periods)
    first, last = pilot.reach
    warnings.warn(
        f"{field}: the study's run from {own[0]:g} to {own[-1]:g}, but the pilot's from {first:g} to "
        f"{last:g}, so the curve and the variation are extrapolated. Check that both have the same unit and "
        "origin." + advice,
        RpgcmWarning,
        stacklevel=3,
    )


def warn_of_lost_time(visits: Visits, edges: Array) -> None:
    """For a study without dropout, after a pilot that had some."""
    share = visits.exposure.sum() / len(visits.sizes) / np.ptp(edges)
    if share < _MOST_OF_THE_TIME:
        message = Message(
            f"periods: the pilot's persons were at risk for {100 * share:.0f} % of the periods, but the "
            "study assumes that all stay to the end. Give its ",
            Setting("dropout", said="follow_up"),
            ".",
        )
        warnings.warn(message, RpgcmWarning, stacklevel=3)


def resampled(
    study: Study, pilot: Fitted, given: Given, terms: tuple[str, ...], scenarios: int, seed: int
) -> Bayesian:
    """``study`` itself, and then at the estimates from bootstrap samples of the persons."""
    count = checks.whole("scenarios", scenarios)
    limits.require_within("scenarios", count, limits.SCENARIOS, "scenarios")
    require_copies(count, study)
    rng = np.random.default_rng(checks.whole("seed", seed, least=0))
    studies, failed, visits = [study], 0, pilot.visits
    while len(studies) < count:
        sample = visits.of_persons(rng.integers(len(visits.sizes), size=len(visits.sizes)))
        if drawn := _at_a_sample(study, pilot._replace(visits=sample), given, terms):
            studies.append(drawn)
        elif (failed := failed + 1) > len(studies) + 20:
            raise InputError(
                "scenarios",
                "most samples of the pilot's persons cannot be fitted, so it says too little about this "
                "curve. Fit one with fewer parameters.",
            )
    if failed:
        warnings.warn(
            f"scenarios: {failed} of {failed + count - 1} samples of the pilot's persons could not be fitted "
            "and were replaced, so the scenarios understate the uncertainty.",
            RpgcmWarning,
            stacklevel=3,
        )
    return Bayesian(studies)


def _at_a_sample(study: Study, pilot: Fitted, given: Given, terms: tuple[str, ...]) -> Study | None:
    sample, curve, _ = pilot
    found = refitted(sample, curve, given, terms)[0]
    gradient, own = sample.curve_at_points(found.curve)[1], own_curve(found.curve)
    rank = orthonormal_change(gradient, sample.by_point(sample.items)).shape[1]
    if not found.converged or rank < len(curve.beta) or (isinstance(own, Plateau) and own.halfway < 0):
        return None
    tau, rho, variation = assumed_values(found.dispersion, given, terms)
    return replace(
        at_estimates(study, pilot._replace(curve=found.curve)), tau=tau, rho=rho, variation=variation
    )
