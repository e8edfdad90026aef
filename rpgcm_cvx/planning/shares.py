"""The groups' shares that need the fewest persons.

The information is the sum of the groups' informations M_g times their persons y_g. A contrast's precision
q(y) = 1/(cᵀM⁻c) is the least xᵀM(y)x over the x with cᵀx = 1. So q is concave, with the slope xᵀM_g·x in
y_g, and the fewest persons solve a convex program: minimise Σy subject to q(y) ≥ what the power needs. With
two separate groups this is Neyman's allocation.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.information import Model
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.model.study import groups_of, model_of, patterns_of
from rpgcm_cvx.objective.basis import whiten
from rpgcm_cvx.objective.estimability import SINGULAR, triangle_of
from rpgcm_cvx.planning.allocation import with_shares
from rpgcm_cvx.planning.cautions import out_of_reach, warn
from rpgcm_cvx.planning.contrasts import OneContrast
from rpgcm_cvx.planning.effect import AnyPlan, Effect, as_items, effect_of, roots_of
from rpgcm_cvx.planning.wald import WaldTest, wald_test
from rpgcm_cvx.problem.scenarios import AnyStudy, scenarios_of
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting

# Every group keeps this share during the search, so that the information stays invertible.
_LEAST_SHARE = 1e-10
# A share below this is nobody, if the contrast can do without the group.
_NOBODY = 1e-6
# The step in log precision for the slope of the power.
_STEP = 1e-5


def best_shares(
    study: AnyStudy,
    items: AnyPlan,
    contrast: OneContrast,
    *,
    power: float = 0.8,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    null: ArrayLike = 0,
    margin: ArrayLike | None = None,
    analysis: str = "wald",
    inflation: float = 1,
) -> Array:
    """The shares of the groups, in their order, that need the fewest persons with these ``items``.

    ``best_study`` chooses the shares together with the plan, for any criterion and with costs.

    Parameters
    ----------
    study, items, contrast, power, alpha, alternative, null, margin, analysis, inflation
        As for ``sample_size``, with one contrast. The test's settings matter only with scenarios. The score
        test has the Wald test's shares.

    Returns
    -------
    numpy.ndarray
        A group that the contrast does better without gets a share of 0, with a warning.

    Raises
    ------
    InputError
        If the study has one group, the test is joint, or its analysis is GEE.

    Examples
    --------
    >>> from math import log
    >>> from rpgcm_cvx import Formula, Group, Study
    >>> curve = Formula("level + effect*treated", {"level": 0, "effect": log(0.25)})
    >>> arms = [Group(covariates={"treated": 0}), Group(covariates={"treated": 1})]
    >>> best_shares(Study(curve, times=[0], items=1, tau=0, rho=1, groups=arms), [1], "effect").round(3)
    array([0.333, 0.667])
    """
    settings = {"alternative": alternative, "null": null, "margin": margin, "inflation": inflation}
    test = wald_test(study, contrast, alpha=alpha, power=power, analysis=analysis, **settings)  # type: ignore[arg-type]
    if test.analysis.startswith("gee"):
        problem = "the best shares rest on the Wald test's variance, and GEE has another. Give "
        raise InputError("analysis", Message(problem, Setting("test.analysis", "wald"), "."))
    if test.joint:
        raise InputError(
            "contrast",
            "a joint test has most power if groups with middling effects get nobody, which defeats it. "
            "Give the one contrast that matters most, such as the mean of the effects.",
        )
    groups, counts = groups_of(scenarios_of(study)[0]), as_items(study, items)
    if any(len(groups_of(each)) != len(groups) for each in scenarios_of(study)):
        raise InputError(
            "study", "its scenarios have different numbers of groups. Give them the same groups."
        )
    if len(groups) < 2:
        raise InputError("groups", "the study has one group, so there is nothing to share. Add its groups.")
    equal = with_shares(study, np.ones(len(groups)))
    shares = _fewest(equal, counts, effect_of(equal, counts, test))
    rounded = np.where(shares < _NOBODY, 0, shares)
    if not roots_of(scenarios_of(with_shares(study, rounded)), counts, test)[1].any():
        shares = rounded / rounded.sum()
    unused = [group.name or f"group {g + 1}" for g, group in enumerate(groups) if shares[g] == 0]
    if unused:
        warn([f"The best shares give nobody to {checks.listed(unused)}, which this test does not need."])
    return shares


class _Precision:
    """log q(y) in each scenario less its value at equal shares, and the slopes of that."""

    def __init__(self, equal: AnyStudy, items: Array, test: WaldTest) -> None:
        basis = whiten(Model.stack([model_of(each) for each in scenarios_of(equal)]))
        rows = Prediction(basis.model, basis.model.u(items / equal.items)).rows
        count, parts, _, size = basis.model.gradient.shape
        self.groups = len(groups_of(scenarios_of(equal)[0]))
        padded = np.concatenate([rows, np.zeros((count, size, size))], 1)
        _, values, directions = np.linalg.svd(triangle_of(padded))
        # In this basis equal shares have unit information, in the directions that the plan can estimate.
        change = directions.mT / np.where(values > SINGULAR, values, np.inf)[:, None, :]
        by_part, belongs = (
            (rows @ change).reshape(count, parts, -1, size),
            np.zeros((count, self.groups, parts)),
        )
        for own, each in zip(belongs, scenarios_of(equal), strict=True):
            # With periods, the model's parts are the patterns of follow-up within the groups.
            groups = np.arange(self.groups) if (patterns := patterns_of(each)) is None else patterns.group
            own[groups, np.arange(len(groups))] = self.groups
        self.informations = np.einsum("sgk,skab->sgab", belongs, by_part.mT @ by_part)
        self.unseen = (values <= SINGULAR)[..., None] * np.eye(size)
        contrast = basis.apply(np.array([test.at(each)[1] for each in scenarios_of(equal)])) @ change
        self.contrast = (contrast / np.linalg.norm(contrast, axis=-1, keepdims=True)).mT

    def __call__(self, persons: Array) -> tuple[Array, Array]:
        information = np.einsum("g,sgab->sab", np.maximum(persons, _LEAST_SHARE), self.informations)
        x = np.linalg.solve(information + self.unseen, self.contrast)[..., 0]
        variance = (x * self.contrast[..., 0]).sum(-1)
        return -np.log(variance), np.einsum("sa,sgab,sb->sg", x, self.informations, x) / variance[:, None]


def _fewest(equal: AnyStudy, items: Array, effect: Effect) -> Array:
    """Shares from the program above. Persons are counted as a multiple of those that equal shares need."""
    from scipy.optimize import minimize

    precision, surplus = _Precision(equal, items, effect.test), _surplus(equal, effect)

    def over_scenarios(values: Array) -> Array:
        return values if effect.probabilities is None else effect.probabilities[None] @ values

    def slopes(persons: Array) -> Array:
        gains, by_group = precision(persons)
        by_gain = (surplus(gains + _STEP) - surplus(gains - _STEP)) / (2 * _STEP)
        return over_scenarios(by_gain[:, None] * by_group)

    def least(persons: Array) -> Array:
        return over_scenarios(surplus(precision(persons)[0]))

    start = np.full(precision.groups, 1 / precision.groups)
    found = minimize(
        np.sum,
        start,
        jac=np.ones_like,
        method="SLSQP",
        bounds=[(_LEAST_SHARE, 1)] * len(start),
        constraints={"type": "ineq", "fun": least, "jac": slopes},
        options={"ftol": 1e-14, "maxiter": 1000},
    ).x
    # The solver's word is not taken: with as many persons, its shares must do at least as well as equal ones.
    shares = found / found.sum()
    return shares if least(shares).min() >= least(start).min() else start


def _surplus(equal: AnyStudy, effect: Effect) -> Callable[[Array], Array]:
    """By how much each scenario exceeds what is asked, as a function of its gain in log precision."""
    test = effect.test
    if len(effect.sizes) == 1:
        return lambda gains: gains
    persons = effect.unrounded_persons(test.power)
    if persons is None:
        raise out_of_reach(equal, effect)
    return lambda gains: (
        test.chance(effect.distances * np.sqrt(persons * np.exp(gains))[:, None]) - test.power
    )
