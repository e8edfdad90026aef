"""Power and the number of persons, from the information."""

import math

from numpy.typing import ArrayLike

from rpgcm_cvx.planning.cautions import few_notes, margin_notes, no_effect_notes, out_of_reach, warn
from rpgcm_cvx.planning.contrasts import AnyContrast
from rpgcm_cvx.planning.effect import AnyPlan, effect_of
from rpgcm_cvx.planning.wald import wald_test
from rpgcm_cvx.problem.scenarios import AnyStudy
from rpgcm_cvx.spec import checks


def power(
    study: AnyStudy,
    items: AnyPlan,
    contrast: AnyContrast,
    *,
    persons: int,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    null: ArrayLike = 0,
) -> float:
    """The large-sample power of the Wald test of a contrast of the parameters.

    Parameters
    ----------
    study
        The assumed values. A ``Bayesian`` gives the mean power of its scenarios, a ``Maximin`` the worst.
    items
        A ``Plan``, or the items at each time. Their total takes the place of the study's.
    contrast
        A weight for each parameter, one parameter's name, or weights by name. A matrix, a DataFrame or a list
        of contrasts gives their joint test.
    persons
        How many are recruited, in all groups together and before any dropout.
    alpha
        The level of the test; for equivalence, of each side.
    alternative
        What the study is to show of the contrast: that it is not the null (``"two-sided"``), is ``"greater"``
        or ``"less"``, or lies between two margins (``"equivalence"``).
    null
        The contrast's value under the null hypothesis, such as ``log(1.15)`` to allow 15 % more events.
        For equivalence it is ``(low, high)``, and a joint test may have one for each contrast.

    Examples
    --------
    >>> from rpgcm_cvx import Polynomial, Study
    >>> study = Study(Polynomial([1, 0.1]), times=[0, 1], items=10, tau=0.2, rho=0.8)
    >>> round(power(study, [5, 5], "slope", persons=100), 3)
    0.568
    >>> round(power(study, [5, 5], "slope", persons=100, alternative="greater", null=-0.05), 3)
    0.94
    """
    persons = checks.whole("persons", persons)
    effect = effect_of(
        study, items, wald_test(study, contrast, alternative=alternative, null=null, alpha=alpha)
    )
    warn([*no_effect_notes(study, effect), *margin_notes(study, effect), *few_notes(study, persons)])
    return effect.power(persons)


def persons_needed(
    study: AnyStudy,
    items: AnyPlan,
    contrast: AnyContrast,
    *,
    power: float = 0.8,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    null: ArrayLike = 0,
) -> int:
    """The fewest persons for whom the test has at least this ``power``. Arguments are as for ``power``.

    The number need not divide into groups or clusters; ``sample_size`` gives one that does.

    >>> from rpgcm_cvx import Polynomial, Study
    >>> study = Study(Polynomial([1, 0.1]), times=[0, 1], items=10, tau=0.2, rho=0.8)
    >>> persons_needed(study, [5, 5], "slope")
    173
    """
    test = wald_test(study, contrast, alternative=alternative, null=null, alpha=alpha, power=power)
    effect = effect_of(study, items, test)
    persons = effect.persons_needed(test.power)
    if persons is None:
        raise out_of_reach(study, effect)
    warn([*margin_notes(study, effect), *few_notes(study, persons)])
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
    effect = effect_of(study, items, wald_test(study, contrast))
    persons = math.ceil(effect.unrounded_persons_for(standard_error))
    warn(few_notes(study, persons))
    return persons
