"""A trial's arms by their rate ratios, and the curve and the groups that they stand for."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.curves import Covariates, Curve
from rpgcm_cvx.model.groups import LARGEST_RATIO, Group, declared_dropout
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.declared import Declaring, declare
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting


@dataclass(frozen=True, eq=False, repr=False)
class Arm(Declaring):
    """One arm of a trial. A study's first arm is the reference.

    Parameters
    ----------
    name
        Its own name, by which tests and ranges know it.
    ratio
        Its rate under treatment, over that of the reference.
    share
        Its part of the allocation: 2 beside 1 gives 2:1.
    dropout
        The share of this arm who leave, in place of that of the study's ``follow_up``.
    covariates
        For a formula that has some: by name, one number or one for each time.

    Raises
    ------
    InputError
        If the name is empty, or a value is out of range.

    Examples
    --------
    >>> Arm("high dose", ratio=0.7, share=2)
    Arm(name='high dose', ratio=0.7, share=2.0)
    """

    name: str = declare("Name", "A word such as placebo.", holds="text", example="active")
    ratio: float = declare(
        "Rate ratio",
        "This arm's rate under treatment over that of the first arm: 0.75 is a quarter fewer.",
        default=1,
        least=0,
        above_least=True,
        meaning="its rate ratio against the reference",
        example=0.8,
        assumed=True,
    )
    share: float = declare(
        "Allocation", "2 beside 1 gives 2:1.", default=1, least=0, most=LARGEST_RATIO, example=2
    )
    dropout: float | None = declared_dropout("Dropout in this arm", default=None, unset="the study's")
    covariates: Covariates | None = declare(
        "Covariates", "The values of a formula's covariates.", default=None, holds="other"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(name=checks.plain_name(self.name))
        if not self.name:
            raise InputError("name", "it is empty. Give the arm a name, such as 'placebo'.")
        if self.covariates is not None:
            self._set(covariates=Group(covariates=self.covariates).covariates or None)


@dataclass(frozen=True, eq=False, repr=False)
class Treatment(Declaring):
    """When the arms' treatments act.

    Parameters
    ----------
    start
        The first time under treatment; ``from`` in a study file. By default it is the first of all. With
        ``periods`` it is one of their edges, by default 0.
    grows
        Whether the effect rises steadily from nothing at ``start`` to the arm's ratio at the last time.
    step
        The rate ratio by which all arms are expected to change together with the treatment; 1 for no change.
        That change is then estimated, so that it cannot pass for an effect. After a baseline, a curve that
        is constant gets such a step unasked.

    Raises
    ------
    InputError
        If a value is out of range.

    Examples
    --------
    >>> Treatment(start=1)
    Treatment(start=1.0)
    """

    start: float | None = declare(
        "Treatment starts at",
        "The first time under treatment. What comes before is a baseline.",
        default=None,
        key="from",
        meaning="the first time under treatment",
        unset="the first time",
        example=1,
    )
    grows: bool = declare(
        "The effect grows",
        "It rises from nothing at the start to the rate ratio at the last time.",
        default=False,
        holds="flag",
        meaning="whether the effect grows to its ratio at the last time",
        example=True,
    )
    step: float | None = declare(
        "Change in all arms",
        "The rate ratio by which all arms change after the baseline, such as 1 for none. It is estimated, "
        "so that it cannot pass for an effect.",
        default=None,
        least=0,
        above_least=True,
        meaning="the rate ratio of a change common to all arms, which is estimated",
        unset="1 for a level curve, else none",
        example=1,
        assumed=True,
    )


@dataclass(frozen=True, eq=False)
class ArmGroup(Group):
    """The group that an arm stands for. Its type tells it from a group that a user gave."""


@dataclass(frozen=True, init=False, eq=False, repr=False)
class WithEffects(Curve):
    """A curve's ``own`` log mean, plus further parameters that each multiply a covariate."""

    own: Curve
    #: The covariate of each added parameter, by its name: perhaps the step's, and then each treated arm's.
    added: Mapping[str, str]
    #: What the added parameters stood for when the curve was made.
    _source: tuple[tuple[Arm, ...], Treatment] = field(compare=False)

    def __init__(self, own: Curve, added: Mapping[str, str], values: list[float], source: Any) -> None:
        super().__init__([*own.beta, *values])
        self._set(own=own, added=added, _source=source)

    def __repr__(self) -> str:
        return f"<{self.own!r} with {', '.join(self.added)}>"

    @property
    def continuous(self) -> bool:  # type: ignore[override]
        return self.own.continuous

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.own.names, *self.added)

    @property
    def covariates(self) -> tuple[str, ...]:
        return (*self.own.covariates, *self.added.values())

    @property
    def operations(self) -> int:
        return self.own.operations

    def evaluate(self, times: Array, covariates: Covariates) -> tuple[Array, Array]:
        return self._with_effects(self.beta, times, covariates, *self.own.evaluate(times, covariates))

    def _evaluate_each(self, betas: Array, times: Array, covariates: Covariates) -> tuple[Array, Array]:
        own = self.own._evaluate_each(betas[:, : len(self.own.beta)], times, covariates)
        return self._with_effects(betas, times, covariates, *own)

    def _with_effects(
        self, beta: Array, times: Array, covariates: Covariates, eta: Array, gradient: Array
    ) -> tuple[Array, Array]:
        terms = np.column_stack([covariates[name] + np.zeros(len(times)) for name in self.added.values()])
        added = np.broadcast_to(terms, (*eta.shape, len(self.added)))
        return eta + beta[..., len(self.own.beta) :] @ terms.T, np.concatenate([gradient, added], -1)

    def with_beta(self, beta: ArrayLike | Mapping[str, float]) -> Self:
        changed = super().with_beta(beta)
        changed._set(own=self.own.with_beta(changed.beta[: len(self.own.beta)]))
        return changed

    def _formula(self) -> str | None:
        text = self.own._formula()
        return text and " + ".join([text, *(f"{name}*{term}" for name, term in self.added.items())])


class Trial(NamedTuple):
    """The arms as stated, and what they stand for."""

    arms: tuple[Arm, ...]
    treatment: Treatment | None
    curve: WithEffects
    groups: tuple[Group, ...]


def own_curve(curve: Curve) -> Curve:
    """The curve as it was stated, without the arms' effects."""
    return curve.own if isinstance(curve, WithEffects) else curve


def trial_of(
    curve: Curve, given: Iterable[Arm], treatment: Treatment | None, times: Array, edges: Array | None
) -> Trial:
    """The curve and the groups for these arms. ``curve`` may be one that an earlier call gave."""
    arms, course = _checked(given), treatment or Treatment()
    if isinstance(curve, WithEffects):
        arms, course = _following(curve, arms, course)
    own, dose = own_curve(curve)._placed(times), _dose(course, times, edges)
    _require_covariates(own, arms)
    has_baseline = np.ndim(dose) > 0
    if course.step is not None and not has_baseline:
        remedy = Message("Give a later ", Setting("treatment.from"), ", or leave the step out.")
        raise InputError("treatment.step", "there is no baseline from which to step. " + remedy)
    has_step = has_baseline and (course.step is not None or _is_constant(own, times, arms[0]))
    words = [("step", "after")] * has_step
    words += (
        [(f"effect_{x.name}", f"treated_{x.name}") for x in arms[1:]] if arms[2:] else [("effect", "treated")]
    )
    taken = {*own.names, *(name for arm in arms for name in arm.covariates or ())}
    added = {_unused(parameter, taken): _unused(covariate, taken) for parameter, covariate in words}
    ratios = [course.step or 1] * has_step + [arm.ratio for arm in arms[1:]]
    whole = WithEffects(own, added, [math.log(ratio) for ratio in ratios], (arms, course))
    groups = []
    for index, (arm, share) in enumerate(zip(arms, shares_of(arms), strict=True)):
        applies = [True] * has_step + [other == index for other in range(1, len(arms))]
        terms = {name: dose if on else 0.0 for name, on in zip(added.values(), applies, strict=True)}
        groups.append(ArmGroup(share, {**(arm.covariates or {}), **terms}, arm.name, dropout=arm.dropout))
    return Trial(arms, None if course == Treatment() else course, whole, tuple(groups))


def shares_of(arms: tuple[Arm, ...]) -> list[float]:
    """Each arm's share of the persons."""
    total = math.fsum(arm.share for arm in arms)
    return [arm.share / total for arm in arms]


def regrouped(curve: Curve, arms: Any, groups: tuple[Group, ...]) -> Any:
    """The arms of a copy of a study, with its groups' shares and dropout if those were changed.

    None if the groups were changed beyond that, so that they no longer stand for the arms.
    """
    if not isinstance(curve, WithEffects) or arms is not curve._source[0]:
        return arms
    if [group.name for group in groups] != [arm.name for arm in arms]:
        return None
    if any(group.retention is not None for group in groups):
        return None
    if [group.share for group in groups] != shares_of(arms):
        arms = tuple(replace(arm, share=group.share) for arm, group in zip(arms, groups, strict=True))
    pairs = zip(arms, groups, strict=True)
    return tuple(x if x.dropout == group.dropout else replace(x, dropout=group.dropout) for x, group in pairs)


def effect_names(curve: Curve) -> dict[str, str]:
    """The parameter of each arm but the reference, by the arm's name; empty without arms."""
    if not isinstance(curve, WithEffects):
        return {}
    treated = curve._source[0][1:]
    return dict(zip((arm.name for arm in treated), list(curve.added)[-len(treated) :], strict=True))


def step_name(curve: Curve) -> str | None:
    """The parameter of the change that is common to all arms, if there is one."""
    if isinstance(curve, WithEffects) and len(curve.added) == len(curve._source[0]):
        return next(iter(curve.added))
    return None


def _checked(given: Iterable[Arm]) -> tuple[Arm, ...]:
    arms = tuple(given) if isinstance(given, Iterable) else ()
    if len(arms) < 2 or not all(isinstance(arm, Arm) for arm in arms):
        remedy = "Give two or more, the reference first, each with its name and its rate ratio."
        raise InputError("arms", f"got {checks.shown(given)}. {remedy}")
    limits.require_within("arms", len(arms), limits.GROUPS, "arms")
    names = [arm.name for arm in arms]
    for number, name in enumerate(names, 1):
        if name in names[: number - 1]:
            raise InputError(f"arms[{number}].name", f"two arms are called {checks.shown(name)}. Rename one.")
    if arms[0].ratio != 1:
        raise InputError(
            "arms[1].ratio",
            f"{checks.shown(arms[0].name)} comes first, so it is the reference and its ratio is 1. Put the "
            "reference first, and give the other arms their ratios against it.",
        )
    if not any(arm.share for arm in arms):
        raise InputError("arms.share", "all are zero. Give an arm some of the persons.")
    return arms


def _following(
    curve: WithEffects, arms: tuple[Arm, ...], treatment: Treatment
) -> tuple[tuple[Arm, ...], Treatment]:
    """The ratios as ``with_beta`` has changed them since the curve was made."""
    old_arms, old_treatment = curve._source
    beta = dict(zip(curve.names, curve.beta.tolist(), strict=True))
    effects = effect_names(curve)
    with np.errstate(over="ignore"):
        changed = {
            arm.name: np.exp(beta[effects[arm.name]])
            for arm in old_arms[1:]
            if beta[effects[arm.name]] != math.log(arm.ratio)
        }
        if (step := step_name(curve)) and beta[step] != math.log(old_treatment.step or 1):
            treatment = replace(treatment, step=np.exp(beta[step]))
    return tuple(replace(x, ratio=changed[x.name]) if x.name in changed else x for x in arms), treatment


def _dose(treatment: Treatment, times: Array, edges: Array | None) -> float | Array:
    """The share of the full effect at each time; one number if there is no baseline."""
    start = treatment.start
    if edges is None:
        start = times[0] if start is None else start
    else:
        start = max(0.0, edges[0]) if start is None else start
        if start not in edges[:-1]:
            known = checks.listed(f"{edge:.10g}" for edge in edges[:-1])
            problem = f"no period begins at {start:.10g}, so none is the first under treatment"
            raise InputError("treatment.from", f"{problem}. Choose from {known}, or add that edge.")
    if start > times[-1] or (treatment.grows and start == times[-1]):
        what = "grow" if treatment.grows else "act"
        problem = f"the last time is {times[-1]:.10g}, which leaves the treatment no time to {what}"
        raise InputError("treatment.from", f"{problem}. Give an earlier time.")
    dose = ((times - start) / (times[-1] - start)).clip(0) if treatment.grows else 1.0 * (times >= start)
    return 1.0 if (dose == 1).all() else dose


def _require_covariates(own: Curve, arms: tuple[Arm, ...]) -> None:
    for name in own.covariates:
        if any(name not in (arm.covariates or ()) for arm in arms):
            raise InputError(
                "formula",
                f"{checks.shown(name)} is not the time t, a parameter or a covariate of every arm. Arms add "
                "their own effects, so take such a term out of the formula. Otherwise give its values.",
            )


def _is_constant(own: Curve, times: Array, reference: Arm) -> bool:
    given = (reference.covariates or {}).items()
    covariates = {name: checks.per_time(f"arms[1].covariates.{name}", x, times) for name, x in given}
    with np.errstate(all="ignore"):
        gradient = own.evaluate(times, covariates)[1]
    return bool((gradient == gradient[0]).all())


def _unused(word: str, taken: Container[str]) -> str:
    while word in taken:
        word += "_"
    return word
