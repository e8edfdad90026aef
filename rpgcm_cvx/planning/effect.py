"""A contrast's size and precision under a plan, and the power of its two-sided Wald test."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx import checks
from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import IdentifiabilityError, InputError
from rpgcm_cvx.model.study import groups_of, require_size
from rpgcm_cvx.objective.objective import inestimable_names
from rpgcm_cvx.objective.variances import variances
from rpgcm_cvx.problem.criteria import Contrast, parameter_index
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, Maximin, scenarios_of
from rpgcm_cvx.proof.results import Plan

#: A weight for each parameter, a parameter's name, or weights by name.
AnyContrast = ArrayLike | str | Mapping[str, float] | Contrast
#: Items at each time.
AnyPlan = ArrayLike | Plan

_MOST_PERSONS = 10**12
ZERO_EFFECT = (
    "the effect is zero at the assumed values, so the power stays at alpha however many persons come"
)


@dataclass(frozen=True, eq=False)
class Effect:
    """c · β and the variance of its estimate from one person, in each scenario."""

    sizes: Array
    variances: Array
    probabilities: Array | None  #: None to take the worst scenario

    def powers(self, persons: int, alpha: float) -> Array:
        """The power in each scenario."""
        from scipy.special import ndtr

        shift, critical = np.abs(self.sizes) * np.sqrt(persons / self.variances), critical_value(alpha)
        return ndtr(shift - critical) + ndtr(-shift - critical)

    def power(self, persons: int, alpha: float) -> float:
        """The mean or the worst power."""
        powers = self.powers(persons, alpha)
        return float(powers.min() if self.probabilities is None else self.probabilities @ powers)

    def standard_error(self, persons: int) -> float:
        """The root of the mean or the worst variance."""
        variance = self.variances.max() if self.probabilities is None else self.probabilities @ self.variances
        return math.sqrt(variance / persons)

    def persons_needed(self, power: float, alpha: float) -> int | None:
        """The fewest persons who reach ``power``; ``None`` if no conceivable number does."""
        too_few, enough = 0, 1
        while self.power(enough, alpha) < power:
            if enough > _MOST_PERSONS:
                return None
            too_few, enough = enough, 2 * enough
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            too_few, enough = (middle, enough) if self.power(middle, alpha) < power else (too_few, middle)
        return enough


def effect_of(study: AnyStudy, items: AnyPlan, contrast: AnyContrast) -> Effect:
    """The effect under a plan, whose total need not be the study's."""
    criterion, counts = as_contrast(study, contrast), as_items(study, items)
    studies = scenarios_of(study)
    require_size(
        len(studies), max(len(groups_of(each)) for each in studies), len(counts), len(criterion.vector)
    )
    spread = variances(studies, counts / study.items, criterion.vector[None])[:, 0]
    if not np.isfinite(spread).all():
        lost = checks.listed(inestimable_names(study, counts > 0)) or "the parameters"
        raise IdentifiabilityError(
            "contrast",
            f"it cannot be estimated, since items at these times do not identify {lost}. "
            "Give items at more times, or test another contrast.",
        )
    shares = study.probabilities / study.probabilities.sum() if isinstance(study, Bayesian) else None
    return Effect(_sizes(study, criterion), spread, shares)


def _sizes(study: AnyStudy, contrast: Contrast) -> Array:
    """c · β in each scenario, with what is only round-off set to zero."""
    terms = np.array([each.curve.beta for each in scenarios_of(study)]) * contrast.vector
    sizes = terms.sum(1)
    if isinstance(study, Maximin) and study.ranges is not None and sizes.min() < 0 < sizes.max():
        # The ranges hold a zero effect, wherever the grid happens to fall.
        sizes[np.abs(sizes).argmin()] = 0
    return np.where(np.abs(sizes) > 1e-12 * np.abs(terms).sum(1), sizes, 0.0)


def as_contrast(study: AnyStudy, contrast: AnyContrast) -> Contrast:
    """The argument of a public function, checked against the study's parameters."""
    names, *others = dict.fromkeys(each.curve.names for each in scenarios_of(study))
    if others:
        raise InputError(
            "contrast",
            "the scenarios have different parameters, so no contrast fits them all. Give one study.",
        )
    weights: Any = {contrast: 1} if isinstance(contrast, str) else contrast
    if isinstance(weights, Mapping):
        by_name, weights = weights, np.zeros(len(names))
        for name, weight in by_name.items():
            weights[parameter_index("contrast", str(name), names)] = checks.number("contrast", weight)
    try:
        criterion = weights if isinstance(weights, Contrast) else Contrast(weights)
        criterion.matrix_for(scenarios_of(study)[0])
    except InputError as error:
        raise InputError("contrast", error.problem) from None
    if not 1e-50 < np.abs(criterion.vector).max() < 1e50:
        raise InputError("contrast", "its weights are out of range. Give weights of a size near 1.")
    return criterion


def as_items(study: AnyStudy, items: AnyPlan) -> Array:
    """The argument of a public function, as a whole number for each of the study's times."""
    times = scenarios_of(study)[0].times
    if isinstance(items, Plan) and not np.array_equal(items.study.times, times):
        raise InputError("items", "the plan was made for other times. Give a plan for this study's times.")
    return checks.item_counts(items.items if isinstance(items, Plan) else items, len(times))


def as_alpha(alpha: float) -> float:
    """The level of the test, checked."""
    value = checks.number("alpha", alpha)
    if not 1e-300 < value < 1:
        raise InputError("alpha", f"{value:g} is not between 0 and 1. Give a share, such as 0.05 for 5 %.")
    return value


def as_power(power: float, alpha: float) -> float:
    """The target power, checked."""
    value = checks.number("power", power)
    if not alpha < value < 1:
        raise InputError(
            "power", f"{value:g} is not between alpha ({alpha:g}) and 1. Give a share, such as 0.8 for 80 %."
        )
    return value


def critical_value(alpha: float) -> float:
    """What |estimate / standard error| must exceed."""
    return -NormalDist().inv_cdf(alpha / 2)


def out_of_reach(sizes: Array) -> InputError:
    """Why no number of persons reaches the target power."""
    if sizes.all():
        cause = "the effect is too small for any conceivable number of persons"
    else:
        cause = (
            ZERO_EFFECT
            if len(sizes) == 1
            else f"at or near scenario {np.abs(sizes).argmin() + 1}, {ZERO_EFFECT}"
        )
    return InputError("contrast", f"{cause}. Set beta to the smallest effect worth finding.")
