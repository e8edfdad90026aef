"""A study: the curve, the times, the items and how persons differ."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.arms import Arm, ArmGroup, Treatment, own_curve, regrouped, trial_of
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.model.follow_up import FollowUp, Staying, time_at_risk
from rpgcm_cvx.model.groups import Group, checked_groups, checked_retention
from rpgcm_cvx.model.information import Model
from rpgcm_cvx.model.other_names import IN_FOLLOW_UP, pointing_out_other_names
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.model.terms import LARGEST_VARIANCE, Covariance
from rpgcm_cvx.model.timeline import checked_timeline, require_one_way_to_leave
from rpgcm_cvx.model.variation import BELONGING_HERE, Clusters, Variation, covariance_of, fitted_to
from rpgcm_cvx.model.words import Words, as_words
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array, Record
from rpgcm_cvx.spec.declared import declarations, declare, stated
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting

# Far beyond any count, and small enough for products of means to stay finite.
_LARGEST_MEAN = 1e30
_LARGEST_GRADIENT = 1e100
_MOST_ITEMS_IN_COVARIANCE = 5_000
#: The parts of a study that are tables of declared values.
PARTS = {"treatment": Treatment, "follow_up": FollowUp, "variation": Variation, "clusters": Clusters}


@pointing_out_other_names(BELONGING_HERE | IN_FOLLOW_UP)
@dataclass(frozen=True, init=False, eq=False, repr=False)
class Study(Record):
    """Persons tested at ``times`` with ``items`` items in all, under the Rasch Poisson-Gamma counts model.

    Parameters
    ----------
    curve
        The mean count over time, at assumed values: ``Level``, ``Trend``, ``Plateau``, ``Formula`` and
        others.
    times
        The candidate times, in increasing order.
    items
        How many items each person gets, over all times together.
    tau
        The variance of a person's ability factor, whose mean is 1. Zero gives Poisson counts.
    rho
        The correlation of that factor between two times. A study of one time or period needs none.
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
    arms
        In place of ``groups``: a trial's arms by their rate ratios, the reference first. The study's
        ``curve`` then has a parameter for each ratio's log, ``effect`` or ``effect_NAME``, and ``groups``
        one for each arm.
    treatment
        When the arms' treatments act. By default they do throughout.
    periods
        In place of ``times`` and ``items``: the edges of consecutive periods at risk, with one count each.
        The curve is then a rate for one unit of time, ``times`` holds the middles, and there is no plan to
        choose.
    follow_up
        In place of ``retention``: dropout at a constant hazard, even recruitment and a common end.

    Raises
    ------
    InputError
        If a value is out of range, or the parts do not fit each other.

    Examples
    --------
    >>> from rpgcm_cvx import Polynomial
    >>> study = Study(Polynomial([0]), times=[0, 1], items=10, tau=0.1, rho=1)
    >>> study.information([0.5, 0.5]).round(6)
    array([[0.5]])
    """

    curve: Curve
    times: Array = declare(
        "Possible visits",
        "When persons could be tested, in any unit. The plan may leave some out.",
        holds="numbers",
    )
    items: int = declare(
        "Items for each person",
        "Over all visits together: tasks, lists, scans or diary weeks.",
        holds="whole",
        least=1,
        example=60,
    )
    tau: float = declare(
        "How much persons differ (τ)",
        "The variance of their true rates, relative to the mean: at 0.25 the SD is half the mean. This is "
        "the dispersion of a negative binomial.",
        least=0,
        most=LARGEST_VARIANCE,
        meaning="the variance of a person's {level} factor",
        example=0.3,
        assumed=True,
    )
    rho: float = declare(
        "How stable a person is (ρ)",
        "The correlation of true rates between visits. It is higher than a retest correlation of counts.",
        least=0,
        most=1,
        meaning="its correlation between two times",
        example=0.8,
        assumed=True,
    )
    easiness: float | Array = declare(
        "Easiness of the items",
        "A factor on the expected counts: one number, or one for each visit.",
        default=1,
        holds="one or many",
        least=0,
        above_least=True,
        example=1.5,
        assumed=True,
    )
    retention: Array | None = declare(
        "Share still present at each visit",
        "Dropout visit by visit, in place of a steady rate.",
        default=None,
        holds="numbers",
        unset="all stay",
        example=[1, 0.95, 0.9, 0.85, 0.8, 0.75, 0.7],
    )
    groups: tuple[Group, ...] | None = None
    variation: Variation | None = None
    clusters: Clusters | None = None
    words: Words = field(default_factory=Words)
    arms: tuple[Arm, ...] | None = None
    treatment: Treatment | None = None
    periods: Array | None = declare(
        "Periods at risk",
        "Their edges, with one count for each period. Time 0 is the entry, so a baseline lies before it.",
        default=None,
        holds="numbers",
        unset="visits",
        example=[-2, 0, 12],
    )
    follow_up: FollowUp | None = None

    def __init__(
        self,
        curve: Curve,
        *,
        times: ArrayLike | None = None,
        items: int | None = None,
        tau: float,
        rho: float | None = None,
        easiness: ArrayLike = 1,
        retention: ArrayLike | None = None,
        groups: Iterable[Group] | None = None,
        variation: Variation | None = None,
        clusters: Clusters | None = None,
        words: Words | Mapping[str, str] | None = None,
        arms: Iterable[Arm] | None = None,
        treatment: Treatment | None = None,
        periods: ArrayLike | None = None,
        follow_up: FollowUp | None = None,
    ) -> None:
        if not isinstance(curve, Curve):
            remedy = "Give a curve, such as Level(2) or Saturation([3, 2, 1])."
            raise InputError("curve", f"got {checks.shown(curve)}. {remedy}")
        self._set(**checked_timeline(times, items, periods)._asdict(), words=as_words(words))
        self._set(treatment=treatment, follow_up=follow_up, variation=variation, clusters=clusters)
        for name, kind in PARTS.items():
            if not isinstance(given := getattr(self, name), kind | None):
                raise InputError(name, f"got {checks.shown(given)}. Give {kind.__name__}(...) or None.")
        if rho is None and len(self.times) > 1:
            raise InputError("rho", f"it is missing. Add it. {declarations(Study)['rho'].help}")
        easiness = _checked("easiness", easiness)
        self._set(
            tau=_checked("tau", tau),
            rho=_checked("rho", 1 if rho is None else rho),
            easiness=checks.per_time("easiness", easiness, self.times) if np.ndim(easiness) else easiness,
            retention=None if retention is None else checked_retention("retention", retention, self.times),
        )
        self._set_groups(curve, groups, arms)
        require_one_way_to_leave(self)
        if variation is not None:
            self._set(variation=fitted_to(variation, self.times, self.rho))
        covariance = covariance_of(self)
        self._set(_covariance=covariance, _patterns=_patterns(self))
        require_copies(1, self)
        self._set(_model=model_under(self, covariance))

    def _set_groups(self, curve: Curve, groups: Iterable[Group] | None, arms: Iterable[Arm] | None) -> None:
        """A copy by ``dataclasses.replace`` gets the arms together with the groups that they stood for."""
        if arms is not None and groups is not None:
            if not isinstance(groups, list | tuple) or not all(isinstance(x, ArmGroup) for x in groups):
                raise InputError("arms", "there are groups too. Arms stand in place of groups, so keep one.")
            arms = regrouped(curve, arms, tuple(groups))
        elif arms is None and self.treatment is not None:
            raise InputError(
                "treatment", "there are no arms to treat. Give arms, or leave the treatment out."
            )
        if arms is None:
            curve = own_curve(curve) if groups is None else curve
            self._set(curve=curve._placed(self.times), arms=None, treatment=None)
        else:
            trial = trial_of(curve, arms, self.treatment, self.times, self.periods)
            self._set(curve=trial.curve, arms=trial.arms, treatment=trial.treatment)
            groups = trial.groups
        self._set(groups=None if groups is None else checked_groups(groups, self.curve, self.times))

    def __repr__(self) -> str:
        given = stated(self) | {x: getattr(self, x) for x in ("arms" if self.arms else "groups", *PARTS)}
        given["words"] = self.words if self.words != Words() else None
        derived = () if self.periods is None else ("times", "items")
        values = (
            f"{name}={checks.shown(x.tolist()) if isinstance(x, np.ndarray) else repr(x)}"
            for name, x in given.items()
            if x is not None and name not in derived
        )
        return f"Study({own_curve(self.curve)!r}, {', '.join(values)})"

    @property
    def means(self) -> Array:
        """The mean count μ_j of one item, or a whole period, at each time; with groups, a row for each."""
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
            np.sum(_checked("easiness", checks.numbers("easiness", visit))) if np.size(visit) else 0.0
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
        means = np.atleast_2d(self.means)[:, used[visit]]
        covariance = terms.at(used).matrix()[np.ix_(visit, visit)] * means[:, None]
        covariance += terms.phi * np.eye(len(visit))
        return self._by_group(means), self._by_group(means[:, :, None] * covariance)

    def _by_group(self, array: Array) -> Array:
        return (array[: len(self.groups)] if self.groups else array[0]).copy()

    def _u(self, weights: ArrayLike) -> Array:
        values = checks.per_time(
            "weights", checks.labelled_numbers("weights", weights), self.times, missing=0
        )
        return model_of(self).u(checks.summing_to_one("weights", values, slack=0.01))


class Patterns(NamedTuple):
    """The persons of a study with periods, by group and time at risk. Each group's stayers come first."""

    group: Array  #: its index, (P,)
    share: Array  #: of all persons, (P,)
    exposure: Array  #: the time at risk in each period, (P, J)


_EVERYONE = (Group(1),)
_ALL_STAY = FollowUp()


def groups_of(study: Study) -> tuple[Group, ...]:
    """The study's groups; without any, one group of everyone."""
    return study.groups or _EVERYONE


def group_index(field: str, study: Study, group: int | str) -> int:
    """The place of a group or an arm, which is given by its name or by its index from 0."""
    names = [checks.plain_name(each.name or "") for each in groups_of(study)]
    if isinstance(group, str):
        if not (group := checks.plain_name(group)) or group not in names:
            known = [name for name in names if name]
            remedy = checks.suggestion(group, known) if known else "None has a name, so give an index from 0."
            raise InputError(field, f"the study has no group {checks.shown(group)}. {remedy}")
        return names.index(group)
    index = checks.whole(field, group, least=0)
    if index >= len(names):
        raise InputError(field, f"there is no group {index}. Count from 0 to {len(names) - 1}.")
    return index


def elapsed_of(study: Study) -> Array:
    """How long a person has been followed at each visit, or at the end of each period."""
    return study.times - study.times[0] if study.periods is None else study.periods[1:]


def staying_of(study: Study, group: Group) -> Staying:
    """How long a group's persons are followed, in a study that has no ``retention``."""
    return Staying.of(study.follow_up or _ALL_STAY, group.dropout, float(elapsed_of(study)[-1]))


def retention_of(study: Study, group: Group) -> Array:
    """The share of a group that is still present at each visit, or at the end of each period."""
    if study.follow_up is not None or group.dropout is not None:
        return staying_of(study, group).present(elapsed_of(study))
    retention = study.retention if group.retention is None else group.retention
    return np.ones(len(study.times)) if retention is None else retention


def patterns_of(study: Study) -> Patterns | None:
    """With periods, the patterns that stand for the groups in ``model_of``."""
    return study.__dict__["_patterns"]


def _patterns(study: Study) -> Patterns | None:
    if study.periods is None:
        return None
    groups = groups_of(study)
    lengths, shares = zip(*(staying_of(study, x).patterns(study.periods) for x in groups), strict=True)
    sizes = [len(each) for each in lengths]
    order = np.argsort(np.concatenate([np.arange(size) > 0 for size in sizes]), kind="stable")
    group = np.repeat(np.arange(len(groups)), sizes)[order]
    share = np.concatenate(shares)[order] * np.array([x.share for x in groups])[group]
    require_size(1, len(group), len(study.times), len(study.curve.beta))
    return Patterns(group, share, time_at_risk(study.periods, np.concatenate(lengths)[order]))


def model_under(study: Study, covariance: Covariance) -> Model:
    """The study as arrays, with this covariance."""
    groups = groups_of(study)
    with np.errstate(all="ignore"):
        values = [study.curve.evaluate(study.times, group.covariates) for group in groups]
        eta, gradient = (np.array(part) for part in zip(*values, strict=True))
        mean = study.easiness * np.exp(eta)
    usable = np.isfinite(eta) & (mean < _LARGEST_MEAN) & (np.abs(gradient).max(-1) < _LARGEST_GRADIENT)
    if not usable.all():
        group, time = np.argwhere(~usable)[0]
        raise _unusable_curve(study.times[time], eta[group, time], mean[group, time])
    if (patterns := patterns_of(study)) is None:
        presence = np.array([group.share * retention_of(study, group) for group in groups])
    else:
        gradient, mean = gradient[patterns.group], mean[patterns.group] * patterns.exposure
        presence = patterns.share[:, None] * (patterns.exposure > 0)
    return Model.of(gradient, mean, presence, covariance, study.items)


def require_visits(study: Study, name: str = "periods") -> None:
    """Refuse a study with periods, where a plan is to be chosen or judged."""
    if study.periods is not None:
        raise InputError(
            name,
            Message(
                "a study with periods counts the events of each person's whole time at risk, so it has no "
                "plan to choose. Its power and its size remain to be found. To choose visits, give ",
                Setting("times"),
                " and ",
                Setting("items"),
                " in their place.",
            ),
        )


def is_continuous(study: Study) -> bool:
    """Whether the mean is known between the times. A covariate with a value for each time is not."""
    by_time = (
        np.ndim(group.covariates[name]) for group in study.groups or () for name in study.curve.covariates
    )
    return study.curve.continuous and not any(by_time)


def columns_of(study: Study) -> int:
    """The parameters, and the columns that slopes or a user's matrix add to the arrays."""
    covariance = study.__dict__["_covariance"]
    own = 0 if covariance.own is None else len(covariance.own)
    return len(study.curve.beta) + own + len(covariance.loadings)


def rows_of(study: Study) -> int:
    """The groups, or with periods the patterns, for which the arrays have a row."""
    patterns = patterns_of(study)
    return len(groups_of(study) if patterns is None else patterns.group)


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
    if count > most_copies(study):
        require_size(count, rows_of(study), len(study.times), columns_of(study))
        raise InputError(
            "formula",
            f"it is too long to evaluate for so many scenarios, groups and times: the limit is "
            f"{most_copies(study):,} scenarios. Shorten it, or use fewer of those.",
        )


def most_copies(study: Study) -> int:
    """The most scenarios like ``study`` that the limits allow."""
    groups, times, size = len(groups_of(study)), len(study.times), len(study.curve.beta)
    held = limits.PROBLEM_SIZE // (rows_of(study) * times * (columns_of(study) + 1) ** 2)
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


def _checked(name: str, value: Any) -> Any:
    return declarations(Study)[name].checked(name, value)
