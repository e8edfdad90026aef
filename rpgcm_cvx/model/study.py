"""A study: the curve, the times, the items and how persons differ."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.model.groups import Group, checked_groups, checked_retention
from rpgcm_cvx.model.information import Model
from rpgcm_cvx.model.other_names import pointing_out_other_names
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.model.variation import (
    AS_IN_THE_PAPER,
    LARGEST_VARIANCE,
    Clusters,
    Variation,
    covariance_of,
    fitted_to,
)
from rpgcm_cvx.model.words import Words, as_words
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array, Record
from rpgcm_cvx.spec.errors import InputError

# Far beyond any count, and small enough for products of means to stay finite.
_LARGEST_MEAN = 1e30
_LARGEST_GRADIENT = 1e100
_MOST_ITEMS_IN_COVARIANCE = 5_000


@pointing_out_other_names
@dataclass(frozen=True, init=False, eq=False)
class Study(Record):
    """Persons tested at ``times`` with ``items`` items in all, under the Rasch Poisson-Gamma counts model.

    Parameters
    ----------
    curve
        The log mean ability over time, at assumed parameter values.
    times
        The candidate times, in increasing order.
    items
        How many items each person gets, over all times together.
    tau
        The variance of a person's ability factor, whose mean is 1. Zero gives Poisson counts.
    rho
        The correlation of that factor between two times.
    easiness
        The items' easiness: one number, or one per time.
    retention
        The share of persons still present at each time. They leave at random and for good.
    groups
        Groups that share one plan and differ in the formula's covariates.
    variation
        Departures from the paper's model: dispersion, correlation that fades, persons' own slopes.
    clusters
        Classes or sites whose persons share a factor.
    words
        Your own words for text, plots and the report, such as
        ``{"count": "seizures", "item": "week", "time_unit": "weeks"}``.

    Examples
    --------
    >>> from rpgcm_cvx import Polynomial
    >>> study = Study(Polynomial([0]), times=[0, 1], items=10, tau=0.1, rho=1)
    >>> study.information([0.5, 0.5]).round(6)
    array([[0.5]])
    """

    curve: Curve
    times: Array
    items: int
    tau: float
    rho: float
    easiness: float | Array
    retention: Array | None
    groups: tuple[Group, ...] | None
    variation: Variation | None
    clusters: Clusters | None
    words: Words

    def __init__(
        self,
        curve: Curve,
        *,
        times: ArrayLike,
        items: int,
        tau: float,
        rho: float,
        easiness: ArrayLike = 1,
        retention: ArrayLike | None = None,
        groups: Iterable[Group] | None = None,
        variation: Variation | None = None,
        clusters: Clusters | None = None,
        words: Words | Mapping[str, str] | None = None,
    ) -> None:
        if not isinstance(curve, Curve):
            raise InputError(
                "curve", f"got {checks.shown(curve)}. Give a curve, such as Saturation([3, 2, 1])."
            )
        self._set(curve=curve, times=_checked_times(times), items=checks.whole("items", items))
        limits.require_within("items", self.items, limits.ITEMS, "items")
        for name, given, kind in (("variation", variation, Variation), ("clusters", clusters, Clusters)):
            if not isinstance(given, kind | None):
                raise InputError(name, f"got {checks.shown(given)}. Give {kind.__name__}(...) or None.")
        self._set(
            tau=checks.number("tau", tau, least=0, most=LARGEST_VARIANCE),
            rho=checks.number("rho", rho, least=0, most=1),
        )
        easiness = _checked_easiness(checks.number_or_numbers("easiness", easiness))
        self._set(
            easiness=checks.per_time("easiness", easiness, self.times) if np.ndim(easiness) else easiness,
            retention=None if retention is None else checked_retention("retention", retention, self.times),
            groups=None if groups is None else checked_groups(groups, curve, self.times),
            variation=None if variation is None else fitted_to(variation, self.times, self.rho),
            clusters=clusters,
            words=as_words(words),
        )
        self._set(_model=self._build_model())

    @property
    def means(self) -> Array:
        """The mean count μ_j of one item at each time; with groups, a row per group."""
        return self._by_group(model_of(self).mean[0] * covariance_of(self).phi)

    def u(self, weights: ArrayLike) -> Array:
        """u_j(w_j) = μ_j w_j / (φ + bμ_j w_j) at each time; with groups, a row per group.

        Here b is n times the variance that passes with a visit, (1 − ρ)nτ in the paper's model.
        """
        return self._by_group(self._u(weights)[0])

    def core_matrix(self, weights: ArrayLike) -> Array:
        """M = FᵀUF, the information before the lasting person effect takes its share."""
        model = model_of(self)
        gradient = model.gradient[0]
        return np.einsum("gj,gja,gjb->ab", (model.presence * self._u(weights))[0], gradient, gradient)

    def information(self, weights: ArrayLike) -> Array:
        """The quasi-information M_Q per item. N persons have N · items · M_Q.

        The weights are used as given. Their sum may miss one by up to 0.01, as rounded weights do.
        """
        return Prediction(model_of(self), self._u(weights)).information[0]

    def item_information(self, easiness: Sequence[ArrayLike]) -> Array:
        """One person's information from a test in which every item has its own easiness.

        ``easiness`` holds a list for each time, empty where no item is given. It takes the place of the
        study's ``items`` and ``easiness``. The result is for the whole test, not per item.
        """
        if not isinstance(easiness, Sequence | np.ndarray) or len(easiness) != len(self.times):
            raise InputError("easiness", f"give one list of items for each of the {len(self.times)} times.")
        totals = [
            np.sum(_checked_easiness(checks.numbers("easiness", visit))) if np.size(visit) else 0.0
            for visit in easiness
        ]
        # Only a visit's total mean matters, so these are items of the study's easiness, in fractions.
        model = model_of(self)
        u = model.u(np.array(totals) / self.easiness / self.items)
        return self.items * Prediction(model, u).information[0]

    def moments(self, items: ArrayLike) -> tuple[Array, Array]:
        """The means and the covariance matrix of one person's item counts, in order of time.

        They are for a person who stays to the end. With groups, both get a first axis for the group.
        """
        counts = checks.item_counts(items, self.times)
        largest = _MOST_ITEMS_IN_COVARIANCE // len(groups_of(self))
        limits.require_within("items", int(counts.sum()), largest, "items in a covariance matrix")
        visit = np.repeat(np.arange(len(counts)), counts)
        used, visit = np.unique(visit, return_inverse=True)
        # One person alone has the cluster's factor once.
        alone = self if self.clusters is None else replace(self, clusters=replace(self.clusters, size=1))
        terms = covariance_of(alone)
        means = (model_of(self).mean[0] * terms.phi)[:, used[visit]]
        covariance = terms.at(used).matrix()[np.ix_(visit, visit)] * means[:, None]
        covariance += terms.phi * np.eye(len(visit))
        return self._by_group(means), self._by_group(means[:, :, None] * covariance)

    def _by_group(self, array: Array) -> Array:
        return (array if self.groups else array[0]).copy()

    def _u(self, weights: ArrayLike) -> Array:
        values = checks.per_time(
            "weights", checks.labelled_numbers("weights", weights), self.times, missing=0
        )
        return model_of(self).u(checks.summing_to_one("weights", values, slack=0.01))

    def _build_model(self) -> Model:
        groups = groups_of(self)
        require_copies(1, self)
        with np.errstate(all="ignore"):
            values = [self.curve.evaluate(self.times, group.covariates) for group in groups]
            eta, gradient = (np.array(part) for part in zip(*values, strict=True))
            mean = self.easiness * np.exp(eta)
        usable = np.isfinite(eta) & (mean < _LARGEST_MEAN) & (np.abs(gradient).max(-1) < _LARGEST_GRADIENT)
        if not usable.all():
            group, time = np.argwhere(~usable)[0]
            raise _unusable_curve(self.times[time], eta[group, time], mean[group, time])
        presence = np.array([group.share * retention_of(self, group) for group in groups])
        return Model.of(gradient, mean, presence, covariance_of(self), self.items)


_EVERYONE = (Group(1),)


def groups_of(study: Study) -> tuple[Group, ...]:
    """The study's groups; without any, one group of everyone."""
    return study.groups or _EVERYONE


def retention_of(study: Study, group: Group) -> Array:
    """The share of a group that is still present at each time."""
    retention = study.retention if group.retention is None else group.retention
    return np.ones(len(study.times)) if retention is None else retention


def is_continuous(study: Study) -> bool:
    """Whether the mean is known between the times. A covariate with a value for each time is not."""
    by_time = (
        np.ndim(group.covariates[name]) for group in study.groups or () for name in study.curve.covariates
    )
    return study.curve.continuous and not any(by_time)


def columns_of(study: Study) -> int:
    """The parameters, and the columns that slopes or a user's matrix add to the arrays."""
    variation = study.variation or AS_IN_THE_PAPER
    own = 0 if variation.covariance is None else len(variation.covariance)
    return len(study.curve.beta) + own + bool(variation.slope_sd)


def model_of(study: Study) -> Model:
    """The study as arrays."""
    return study.__dict__["_model"]


def require_size(scenarios: int, groups: int, times: int, parameters: int) -> None:
    """Refuse a combination of sizes that would exhaust the memory."""
    size = scenarios * groups * times * (parameters + 1) ** 2
    what = "numbers (scenarios × groups × times × (parameters + 1)²)"
    limits.require_within("study", size, limits.PROBLEM_SIZE, what)


def require_copies(count: int, study: Study) -> None:
    """Refuse more scenarios like ``study`` than can be held, or built without a long wait."""
    require_size(count, len(groups_of(study)), len(study.times), columns_of(study))
    if count > most_copies(study):
        raise InputError(
            "formula",
            f"it is too long to evaluate for so many scenarios, groups and times: the limit is "
            f"{most_copies(study):,} scenarios. Shorten it, or use fewer of those.",
        )


def most_copies(study: Study) -> int:
    """The most scenarios like ``study`` that the limits allow."""
    groups, times, size = len(groups_of(study)), len(study.times), len(study.curve.beta)
    held = limits.PROBLEM_SIZE // (groups * times * (columns_of(study) + 1) ** 2)
    built = limits.FORMULA_WORK // (groups * (times + 500) * size * study.curve.operations)
    return min(limits.SCENARIOS, held, built)


def _unusable_curve(time: float, eta: float, mean: float) -> InputError:
    if mean >= _LARGEST_MEAN:
        return InputError(
            "curve",
            f"the mean count overflows at time {time:g}, where the log mean is {eta:.4g}. Check that beta "
            "is on the log scale and fits the unit of the times, and check the easiness.",
        )
    what = "gradient" if np.isfinite(eta) else "value"
    return InputError(
        "curve", f"it has no finite {what} at time {time:g}. Change beta, the formula or the times."
    )


def _checked_times(times: ArrayLike) -> Array:
    if isinstance(times, range):
        limits.require_within("times", len(times[: 10**15]), limits.TIMES, "times")
    values = checks.numbers("times", times)
    limits.require_within("times", len(values), limits.TIMES, "times")
    if not (values[1:] > values[:-1]).all():
        distinct, counts = np.unique(values, return_counts=True)
        if counts.max() > 1:
            raise InputError("times", f"{distinct[counts.argmax()]:g} is repeated. List each time once.")
        raise InputError("times", "they are out of order. List them from first to last.")
    return values


def _checked_easiness(easiness: float | Array) -> float | Array:
    if np.min(easiness) <= 0:
        raise InputError("easiness", f"{np.min(easiness):g} is not positive. Give numbers above 0.")
    return easiness
