"""Power and the number of persons, from the information."""

import math
import warnings

from rpgcm_cvx import checks
from rpgcm_cvx.errors import InputError, RpgcmWarning
from rpgcm_cvx.planning.effect import (
    ZERO_EFFECT,
    AnyContrast,
    AnyPlan,
    as_alpha,
    as_power,
    effect_of,
    out_of_reach,
)
from rpgcm_cvx.problem.scenarios import AnyStudy


def power(
    study: AnyStudy, items: AnyPlan, contrast: AnyContrast, *, persons: int, alpha: float = 0.05
) -> float:
    """The large-sample power of the two-sided Wald test that a contrast of the parameters is zero.

    Parameters
    ----------
    study
        The assumed values. A ``Bayesian`` gives the mean power of its scenarios, a ``Maximin`` the worst.
    items
        A ``Plan``, or the items at each time. Their total takes the place of the study's.
    contrast
        A weight for each parameter, one parameter's name, or weights by name.
    persons
        How many are recruited, in all groups together and before any dropout.
    alpha
        The level of the test.

    Examples
    --------
    >>> from rpgcm_cvx import Polynomial, Study
    >>> study = Study(Polynomial([1, 0.1]), times=[0, 1], items=10, tau=0.2, rho=0.8)
    >>> round(power(study, [5, 5], "slope", persons=100), 3)
    0.568
    """
    persons, alpha = checks.whole("persons", persons), as_alpha(alpha)
    effect = effect_of(study, items, contrast)
    if not effect.sizes.any():
        warnings.warn(f"contrast: {ZERO_EFFECT}.", RpgcmWarning, stacklevel=2)
    return effect.power(persons, alpha)


def persons_needed(
    study: AnyStudy, items: AnyPlan, contrast: AnyContrast, *, power: float = 0.8, alpha: float = 0.05
) -> int:
    """The fewest persons for whom the test has at least this ``power``. Arguments are as for ``power``.

    >>> from rpgcm_cvx import Polynomial, Study
    >>> study = Study(Polynomial([1, 0.1]), times=[0, 1], items=10, tau=0.2, rho=0.8)
    >>> persons_needed(study, [5, 5], "slope")
    173
    """
    alpha = as_alpha(alpha)
    target = as_power(power, alpha)
    effect = effect_of(study, items, contrast)
    persons = effect.persons_needed(target, alpha)
    if persons is None:
        raise out_of_reach(effect.sizes)
    return persons


def persons_for_standard_error(
    study: AnyStudy, items: AnyPlan, contrast: AnyContrast, *, standard_error: float
) -> int:
    """The fewest persons for whom the contrast has at most this ``standard_error``.

    Arguments are as for ``power``. A ``Bayesian`` takes the mean variance, a ``Maximin`` the largest.

    >>> from rpgcm_cvx import Polynomial, Study
    >>> study = Study(Polynomial([1, 0.1]), times=[0, 1], items=10, tau=0.2, rho=0.8)
    >>> persons_for_standard_error(study, [5, 5], "slope", standard_error=0.05)
    89
    """
    target = checks.number("standard_error", standard_error)
    of_one = effect_of(study, items, contrast).standard_error(1)
    if target <= 1e-6 * of_one:
        raise InputError("standard_error", f"no number of persons reaches {target:g}. Give a larger one.")
    # The slack keeps round-off from adding a person where the target is met exactly.
    return max(math.ceil((of_one / target) ** 2 * (1 - 1e-12)), 1)
