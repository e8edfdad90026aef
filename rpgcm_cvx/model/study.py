"""A study: the curve, the times, the items and how persons differ."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx import checks, limits
from rpgcm_cvx.checks import Array, Record
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.model.information import Model

# Far beyond any count, and small enough for products of means to stay finite.
_LARGEST_MEAN = 1e30
_LARGEST_GRADIENT = 1e100
_LARGEST_TAU = 1e6
_MOST_ITEMS_IN_COVARIANCE = 5_000


@dataclass(frozen=True, eq=False)
class Group(Record):
    """A share of the persons, such as a treatment arm, with its values of the formula's covariates."""

    share: float
    covariates: Mapping[str, float] = field(default_factory=dict)
    name: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.covariates, Mapping) or not all(
            isinstance(key, str) for key in self.covariates
        ):
            raise InputError("covariates", f"got {checks.shown(self.covariates)}. Give numbers by name.")
        if not isinstance(self.name, str | None):
            raise InputError("name", f"got {checks.shown(self.name)}. Give the group's name as text.")
        self._set(
            share=checks.number("share", self.share, least=0, most=1),
            covariates={key: checks.number(f"covariates.{key}", x) for key, x in self.covariates.items()},
        )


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
    ) -> None:
        if not isinstance(curve, Curve):
            raise InputError(
                "curve", f"got {checks.shown(curve)}. Give a curve, such as Saturation([3, 2, 1])."
            )
        self._set(curve=curve, times=_checked_times(times), items=checks.whole("items", items))
        limits.require_within("items", self.items, limits.ITEMS, "items")
        self._set(
            tau=checks.number("tau", tau, least=0, most=_LARGEST_TAU),
            rho=checks.number("rho", rho, least=0, most=1),
            easiness=_checked_easiness(checks.number_or_numbers("easiness", easiness)),
            retention=None if retention is None else _checked_retention(retention, len(self.times)),
            groups=None if groups is None else _checked_groups(groups, curve),
        )
        self._set(_model=self._build_model())

    @property
    def means(self) -> Array:
        """The mean count μ_j of one item at each time; with groups, a row per group."""
        return self._by_group(model_of(self).mean[0])

    def u(self, weights: ArrayLike) -> Array:
        """u_j(w_j) = μ_j w_j / (1 + (1 − ρ)nτ μ_j w_j) at each time; with groups, a row per group."""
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
        return model_of(self).information(self._u(weights))[0]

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
        return self.items * model.information(model.u(np.array(totals) / self.easiness / self.items))[0]

    def moments(self, items: ArrayLike) -> tuple[Array, Array]:
        """The means and the covariance matrix of one person's item counts, in order of time.

        They are for a person who stays to the end. With groups, both get a first axis for the group.
        """
        counts = checks.item_counts(items, len(self.times))
        largest = _MOST_ITEMS_IN_COVARIANCE // len(groups_of(self))
        limits.require_within("items", int(counts.sum()), largest, "items in a covariance matrix")
        visit = np.repeat(np.arange(len(counts)), counts)
        means = model_of(self).mean[0][:, visit]
        covariance = np.where(visit[:, None] == visit, self.tau, self.tau * self.rho) * means[:, None]
        covariance += np.eye(len(visit))
        return self._by_group(means), self._by_group(means[:, :, None] * covariance)

    def _by_group(self, array: Array) -> Array:
        return (array if self.groups else array[0]).copy()

    def _u(self, weights: ArrayLike) -> Array:
        values = checks.per_time("weights", checks.numbers("weights", weights), len(self.times))
        return model_of(self).u(checks.summing_to_one("weights", values, slack=0.01))

    def _build_model(self) -> Model:
        groups = groups_of(self)
        require_copies(1, self)
        with np.errstate(all="ignore"):
            values = [self.curve.evaluate(self.times, group.covariates) for group in groups]
            eta, gradient = (np.array(part) for part in zip(*values, strict=True))
            mean = checks.per_time("easiness", self.easiness, len(self.times)) * np.exp(eta)
        usable = np.isfinite(eta) & (mean < _LARGEST_MEAN) & (np.abs(gradient).max(-1) < _LARGEST_GRADIENT)
        if not usable.all():
            group, time = np.argwhere(~usable)[0]
            raise _unusable_curve(self.times[time], eta[group, time], mean[group, time])
        present = np.ones(len(self.times)) if self.retention is None else self.retention
        presence = np.array([group.share * present for group in groups])
        scale = np.full((1, 1, 1), self.items * self.tau)
        return Model(gradient[None], mean[None], presence[None], (1 - self.rho) * scale, self.rho * scale)


_EVERYONE = (Group(1),)


def groups_of(study: Study) -> tuple[Group, ...]:
    """The study's groups; without any, one group of everyone."""
    return study.groups or _EVERYONE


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
    require_size(count, len(groups_of(study)), len(study.times), len(study.curve.beta))
    if count > most_copies(study):
        raise InputError(
            "formula",
            f"it is too long to evaluate for so many scenarios, groups and times: the limit is "
            f"{most_copies(study):,} scenarios. Shorten it, or use fewer of those.",
        )


def most_copies(study: Study) -> int:
    """The most scenarios like ``study`` that the limits allow."""
    groups, times, size = len(groups_of(study)), len(study.times), len(study.curve.beta)
    held = limits.PROBLEM_SIZE // (groups * times * (size + 1) ** 2)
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


def _checked_retention(retention: ArrayLike, count: int) -> Array:
    values = checks.per_time("retention", checks.numbers("retention", retention), count)
    if values.min() < 0 or values.max() > 1:
        outside = values[(values < 0) | (values > 1)][0]
        raise InputError("retention", f"{outside:g} is outside [0, 1]. Give shares, such as 0.8 for 80 %.")
    rises = np.flatnonzero(values[1:] > values[:-1] + 1e-12)
    if len(rises):
        before, after = values[rises[0] : rises[0] + 2]
        raise InputError(
            "retention",
            f"it rises from {before:g} to {after:g}, but persons who leave do not return. "
            "Give shares that stay level or fall.",
        )
    if values[0] == 0:
        raise InputError("retention", "nobody is present at any time. Start above 0, usually at 1.")
    return checks.numbers("retention", np.minimum.accumulate(values))


def _checked_groups(groups: Iterable[Group], curve: Curve) -> tuple[Group, ...]:
    given = tuple(groups) if isinstance(groups, Iterable) else ()
    if not given or not all(isinstance(group, Group) for group in given):
        raise InputError("groups", f"got {checks.shown(groups)}. Give a list of Group(share, covariates).")
    limits.require_within("groups", len(given), limits.GROUPS, "groups")
    checks.summing_to_one("groups.share", [group.share for group in given])
    for number, group in enumerate(given, 1):
        for name in curve.covariates:
            if name not in group.covariates:
                raise InputError(
                    "groups",
                    f"group {number} lacks the covariate {checks.shown(name)}, which the formula uses. "
                    "Add it to that group's covariates, or to beta if it is a parameter.",
                )
    return given
