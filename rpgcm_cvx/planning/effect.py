"""The size and precision of what is tested, under a plan, and the persons that follow from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.study import Study, require_size, rows_of
from rpgcm_cvx.objective.identifiability import inestimable_names
from rpgcm_cvx.objective.variances import covariance_roots
from rpgcm_cvx.planning.allocation import allocation_of
from rpgcm_cvx.planning.analyses import gee_roots
from rpgcm_cvx.planning.wald import WaldTest
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, Maximin, scenarios_of
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import IdentifiabilityError, InputError

#: Items at each time. A study with periods has no plan to choose, and takes ``None``.
AnyPlan = ArrayLike | Plan | None

_MOST_PERSONS = 10**12
# A difference of this share of the terms that make it up is round-off.
_ROUND_OFF = 1e-12
# Halving one person this often leaves less than floating point can hold.
_HALVINGS = 53


@dataclass(frozen=True, eq=False)
class Effect:
    """The test's contrasts of β and the covariance of their estimates from one person, in each scenario."""

    test: WaldTest
    sizes: Array  #: (scenarios, contrasts)
    roots: Array  #: R, with RRᵀ the covariance: (scenarios, contrasts, parameters)
    probabilities: Array | None  #: None to take the worst scenario

    @cached_property
    def distances(self) -> Array:
        """The test's distances with one person. They grow with the root of the persons."""
        return self.test.distances(self.sizes, self.roots)

    @property
    def variances(self) -> Array:
        """In each scenario; for a joint test, the mean over its contrasts."""
        return (self.roots**2).sum(-1).mean(-1)

    def changed(self, before: Array, after: Array) -> "Effect":
        """This effect with its variances changed as from the roots ``before`` to those ``after``.

        Those are of the plain model. Their ratio is carried over to another analysis or to uneven clusters.
        """
        own, first, second = (np.linalg.norm(x, axis=-1, keepdims=True) for x in (self.roots, before, after))
        return replace(self, roots=after * own / first if self.test.joint else self.roots * second / first)

    def powers(self, persons: float) -> Array:
        """The power in each scenario."""
        return self.test.chance(self.distances * math.sqrt(self.test.counted(persons)))

    def power(self, persons: float) -> float:
        """The mean or the worst power."""
        powers = self.powers(persons)
        return float(powers.min() if self.probabilities is None else self.probabilities @ powers)

    def weakest(self, persons: float) -> int:
        """The scenario of least power; where that rounds to 0 or 1, the one nearest to the null."""
        return int(np.lexsort([self.distances.min(1), self.powers(persons)])[0])

    def assumed(self, persons: float) -> Array:
        """The contrasts' mean values, or those in the weakest scenario."""
        if self.probabilities is None:
            return self.sizes[self.weakest(persons)]
        return self.probabilities @ self.sizes

    def standard_error(self, persons: float) -> float:
        """The root of the mean or the worst variance."""
        variance = self.variances.max() if self.probabilities is None else self.probabilities @ self.variances
        return math.sqrt(variance / persons)

    def persons_needed(self, power: float) -> int | None:
        """The fewest persons who reach ``power``; ``None`` if no conceivable number does."""
        too_few, enough = 0, 1
        while self.power(enough) < power:
            if enough > _MOST_PERSONS:
                return None
            too_few, enough = enough, 2 * enough
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            too_few, enough = (middle, enough) if self.power(middle) < power else (too_few, middle)
        return enough

    def unrounded_persons(self, power: float) -> float | None:
        """The same before rounding up."""
        needed = self.persons_needed(power)
        if needed is None:
            return None
        too_few, enough = needed - 1.0, float(needed)
        for _ in range(_HALVINGS):
            middle = (too_few + enough) / 2
            too_few, enough = (middle, enough) if self.power(middle) < power else (too_few, middle)
        return enough

    def unrounded_persons_for(self, standard_error: float) -> float:
        """The persons who give one contrast this standard error."""
        if self.test.joint:
            raise InputError("contrast", "several contrasts have no one standard error. Give one contrast.")
        target, of_one = checks.number("standard_error", standard_error), self.standard_error(1)
        if target <= of_one / math.sqrt(_MOST_PERSONS):
            raise InputError("standard_error", f"no number of persons reaches {target:g}. Give a larger one.")
        # The slack keeps round-off from adding a person where the target is met exactly.
        return max((of_one / target) ** 2 * (1 - _ROUND_OFF), _ROUND_OFF)


def whole_persons(study: AnyStudy, effect: Effect) -> int | None:
    """The persons for the test's power by the formula, in whole groups; ``None`` if no number will do."""
    persons, allocation = effect.unrounded_persons(effect.test.power), allocation_of(study)
    if persons is None:
        return None
    return sum(allocation.rounded_up(persons)) if allocation else math.ceil(persons)


def effect_of(study: AnyStudy, items: AnyPlan, test: WaldTest) -> Effect:
    """The effect under a plan, whose total need not be the study's."""
    return effect_at(study, as_items(study, items), test)


def effect_at(study: AnyStudy, counts: Array, test: WaldTest) -> Effect:
    """The same for numbers of items that need no check, and may be fractions."""
    studies = scenarios_of(study)
    roots, lost = roots_of(studies, counts, test)
    if lost.any():
        raise _inestimable(study, counts, test)
    sizes = sizes_of(studies, test)
    if isinstance(study, Maximin) and study.ranges is not None and _surround_the_null(sizes, test):
        # The ranges hold a zero effect, wherever the grid happens to fall.
        sizes[np.abs(sizes - test.null).sum(1).argmin()] = test.null
    shares = study.probabilities / study.probabilities.sum() if isinstance(study, Bayesian) else None
    return Effect(test, sizes, roots, shares)


def _inestimable(study: AnyStudy, items: Array, test: WaldTest) -> IdentifiabilityError:
    names = checks.listed(inestimable_names(study, items > 0)) or "the parameters"
    if roots_of(scenarios_of(study), np.ones(len(items)), test)[1].any():
        cause = (
            f"no plan of this study identifies {names}. Check that the groups' covariates differ, and that "
            "the curve has no more parameters than the times and groups can tell apart."
        )
    else:
        cause = (
            f"items at these times do not identify {names}. "
            "Give items at more times, or test another contrast."
        )
    return IdentifiabilityError("contrast", f"it cannot be estimated, since {cause}")


def roots_of(studies: Sequence[Study], items: Array, test: WaldTest) -> tuple[Array, Array]:
    """Roots of the contrasts' covariance from one person, and where the plan cannot estimate them."""
    require_size(len(studies), max(map(rows_of, studies)), len(items), max(test.matrix.shape))
    matrix = test.matrix if test.linear else np.array([test.at(each)[1] for each in studies])
    roots, lost = covariance_roots(studies, items / studies[0].items, matrix)
    if test.analysis.startswith("gee"):
        matrices = np.broadcast_to(matrix, roots.shape)
        for index in np.flatnonzero(~lost.any(1)).tolist():
            roots[index] = gee_roots(studies[index], items, matrices[index], test.analysis)
    with np.errstate(over="ignore"):
        return roots, lost.any(1) | ~np.isfinite((roots**2).sum((1, 2)))


def sizes_of(studies: Sequence[Study], test: WaldTest) -> Array:
    """The contrasts of β in each study. One that misses a null value by round-off is set to it."""
    terms = np.array([each.curve.beta for each in studies])[:, None] * test.matrix
    sizes, noise = terms.sum(-1), _ROUND_OFF * np.abs(terms).sum(-1)
    if not test.linear:
        sizes = np.array([test.at(each)[0] for each in studies])
    for value in [0.0, *(test.null if test.alternative == "equivalence" else [test.null])]:
        sizes = np.where(np.abs(sizes - value) > noise, sizes, value)
    return sizes


def as_items(study: AnyStudy, items: AnyPlan) -> Array:
    """The argument of a public function, as a whole number for each of the study's times."""
    first = scenarios_of(study)[0]
    times = first.times
    if items is None:
        if first.periods is None and len(times) > 1:
            raise InputError(
                "items", "there is no plan. Give the items at each time, or what exact_design finds."
            )
        return np.full(len(times), first.items // len(times))
    if isinstance(items, Design):
        raise InputError("items", "a design holds shares of the items. Give round_design(design), or a plan.")
    if isinstance(items, Plan) and not np.array_equal(items.study.times, times):
        raise InputError("items", "the plan was made for other times. Give a plan for this study's times.")
    given = items.items if isinstance(items, Plan) else checks.as_list(items)
    if first.periods is not None and not np.array_equal(np.ravel(given), np.ones(len(times))):
        problem = "each period has one count, over all its time at risk, so there is no plan to give"
        raise InputError(
            "items", f"{problem}. Leave the items out, and change the periods to change that time."
        )
    return checks.item_counts(given, times)


def _surround_the_null(sizes: Array, test: WaldTest) -> bool:
    """Whether the null of a two-sided test is a weighted mean of the scenarios' effects."""
    if test.alternative != "two-sided":
        return False
    gaps = sizes - test.null
    if not test.joint:
        return bool(gaps.min() < 0 < gaps.max())
    from scipy.optimize import nnls

    scale = np.abs(gaps).max(0)
    points = np.column_stack([gaps / np.where(scale > 0, scale, 1), np.ones(len(gaps))])
    return bool(nnls(points.T, np.eye(points.shape[1])[-1])[1] < _ROUND_OFF)
