"""The smallest effect that a given number of persons can detect.

The variance of a count depends on its mean, and so on the effect. Each effect that is tried is therefore
written into the study, by moving one parameter and leaving the others as assumed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.arms import own_curve
from rpgcm_cvx.model.counted import Plateau
from rpgcm_cvx.model.study import Study, model_of
from rpgcm_cvx.planning.allocation import in_each_scenario
from rpgcm_cvx.planning.cautions import warn
from rpgcm_cvx.planning.contrasts import OneContrast
from rpgcm_cvx.planning.effect import AnyPlan, effect_at
from rpgcm_cvx.planning.rate_ratio import is_bent
from rpgcm_cvx.planning.sample_size import Progress, SampleSize, size_given
from rpgcm_cvx.planning.wald import WaldTest, wald_test
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import InputError

# The search goes outward by this factor, since a power falls again where a rate nears zero.
_GROWTH, _MOST_STEPS = 1.25, 80
_NEWTON_STEPS, _SETTLED = 30, 1e-12
# Each simulation tells by how much the formula is off at the effect found so far.
_SIMULATIONS = 2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SmallestEffect(Displayed):
    """The effect nearest to the null at which a test has its power.

    Attributes
    ----------
    effect, rate_ratio
        The contrast's value, and its exponential if that is a rate ratio, or else ``None``.
    parameter
        The one that was moved to give it. All others stay as assumed.
    persons, power
        Those recruited, in whole groups and clusters, and the power that was asked for.
    """

    effect: float
    rate_ratio: float | None
    parameter: str
    persons: int
    power: float
    _size: SampleSize  #: of the study with this effect

    def _table(self) -> Table:
        words = self._size._phrases()
        row = [f"{self.persons:,}", f"{self.power:g}", words.value(np.array([self.effect]))]
        remark = f"Only {self.parameter} was moved. All other values stay as assumed."
        if words.test.null.any():
            remark += " This is the true value nearest to the margin that still gives the power."
        title = f"Smallest detectable effect: {words.subject} ({words.level})"
        return Table(title, ["persons", "power", "effect"], [row], [remark])


def smallest_effect(
    study: AnyStudy,
    items: AnyPlan,
    contrast: OneContrast,
    *,
    persons: int,
    power: float = 0.8,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    null: ArrayLike = 0,
    margin: ArrayLike | None = None,
    analysis: str = "wald",
    inflation: float = 1,
) -> SmallestEffect:
    """The smallest effect that so many ``persons`` detect with this ``power``.

    Parameters
    ----------
    study, items, contrast, persons, alpha, alternative, null, margin, analysis, inflation
        As for ``power``, with one contrast. A two-sided test looks on the side of the study's own effect, and
        below the null if it assumes none.
    power
        The chance to find that effect.

    Returns
    -------
    SmallestEffect
        With its ``effect`` and ``rate_ratio``.

    Raises
    ------
    InputError
        For a joint test or one of equivalence, or if no effect gives so few persons that power.

    Examples
    --------
    >>> from rpgcm_cvx import Arm, Compare, Level, Study
    >>> study = Study(Level(1.4), periods=[0, 1], tau=0.5, rho=1, arms=[Arm("placebo"), Arm("drug", 0.7)])
    >>> round(smallest_effect(study, None, Compare("drug", "placebo"), persons=500).rate_ratio, 3)
    0.749
    """
    test = wald_test(
        study,
        contrast,
        alternative=alternative,
        null=null,
        alpha=alpha,
        power=power,
        margin=margin,
        analysis=analysis,
        inflation=inflation,
    )
    found = smallest_for(study, items, test, persons)
    warn(found._size.notes)
    return found


def smallest_for(
    study: AnyStudy, items: AnyPlan, test: WaldTest, persons: int, progress: Progress = None
) -> SmallestEffect:
    """The same for a checked test."""
    if test.joint:
        raise InputError("contrast", "several contrasts have no one smallest effect. Give one contrast.")
    if test.alternative == "equivalence":
        raise InputError(
            "alternative", "equivalence detects no effect. Ask for one side, 'less' or 'greater'."
        )
    size = size_given(study, items, test, persons, provisional=True)
    index = _parameter_to_move(central_study(study), test.matrix[0])
    above = size._effect.assumed(size.persons)[0] > test.null[0]
    side = {"less": -1, "greater": 1}.get(test.alternative, 1 if above else -1)
    corrected = test
    for _ in range(_SIMULATIONS if size.provisional else 0):
        moved = _moved(study, test, index, _search(size, corrected, index, side))
        corrected = size_given(moved, items, test, persons, progress=progress)._effect.test
    effect = _search(size, corrected, index, side)
    size = size_given(_moved(study, test, index, effect), items, corrected, persons, provisional=True)
    return SmallestEffect(
        effect=effect,
        rate_ratio=None if size._phrases().unit is None else math.exp(effect),
        parameter="plateau" if _moves_the_plateau(study, test, index) else test.names[index],
        persons=size.persons,
        power=test.power,
        _size=size,
    )


def _search(size: SampleSize, test: WaldTest, index: int, side: int) -> float:
    from scipy.optimize import brentq

    def surplus(gap: float) -> float:
        moved = _moved(size._study, test, index, test.null[0] + side * gap)
        return effect_at(moved, size._items, test).power(size.persons) - test.power

    gap = size.standard_error
    try:
        for _ in range(_MOST_STEPS):
            if surplus(gap) < 0:
                break
            gap /= 2
        for _ in range(_MOST_STEPS):
            if surplus(gap * _GROWTH) >= 0:
                return float(test.null[0] + side * brentq(surplus, gap, gap * _GROWTH, xtol=_SETTLED * gap))
            gap *= _GROWTH
    except InputError:
        pass  # The effect has left what the curve can do.
    raise InputError(
        "persons",
        f"no effect {'above' if side > 0 else 'below'} the null gives {size.persons:,} persons a power of "
        f"{test.power:g}. Give more persons, or ask for less power.",
    )


def _parameter_to_move(study: Study, weights: Array) -> int:
    """By preference one outside a bend, that leaves the first mean alone and has a positive weight."""
    at_first = model_of(study).gradient[0, 0, 0]

    def objections(index: int) -> tuple[bool, bool, bool, int]:
        bent = is_bent(study, np.arange(len(weights)) == index)
        return bent, bool(at_first[index]), bool(weights[index] < 0), -index

    return min(np.flatnonzero(weights).tolist(), key=objections)


def _moves_the_plateau(study: AnyStudy, test: WaldTest, index: int) -> bool:
    """A curve that is stated by its start keeps it, so ``top`` goes with ``gain``."""
    is_plateau = isinstance(own_curve(central_study(study).curve), Plateau)
    return is_plateau and test.names[index] == "gain" and not test.matrix[0, 0]


def _moved(study: AnyStudy, test: WaldTest, index: int, effect: float) -> AnyStudy:
    direction = np.eye(len(test.names))[index]
    direction[0] += _moves_the_plateau(study, test, index)

    def moved(each: Study) -> Study:
        for _ in range(1 if test.linear else _NEWTON_STEPS):
            values, gradient = test.at(each)
            if abs(effect - values[0]) <= _SETTLED * abs(effect):
                break
            beta = each.curve.beta + direction * (effect - values[0]) / (gradient[0] @ direction)
            each = replace(each, curve=each.curve.with_beta(beta))
        return each

    return in_each_scenario(study, moved)
