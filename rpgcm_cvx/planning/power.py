"""Power and the number of persons, from the information."""

from __future__ import annotations

import math

from numpy.typing import ArrayLike

from rpgcm_cvx.planning.analyses import is_simulated
from rpgcm_cvx.planning.cautions import few_notes, margin_notes, no_effect_notes, out_of_reach, warn
from rpgcm_cvx.planning.contrasts import AnyContrast
from rpgcm_cvx.planning.effect import AnyPlan, effect_of
from rpgcm_cvx.planning.pitfalls import pitfalls
from rpgcm_cvx.planning.sample_size import size_given, size_needed
from rpgcm_cvx.planning.wald import wald_test
from rpgcm_cvx.planning.whole_power import power_of
from rpgcm_cvx.problem.scenarios import AnyStudy
from rpgcm_cvx.proof.study_plan import StudyPlan
from rpgcm_cvx.spec import checks


def power(
    study: AnyStudy,
    items: AnyPlan | StudyPlan,
    contrast: AnyContrast,
    *,
    persons: int | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    null: ArrayLike = 0,
    margin: ArrayLike | None = None,
    analysis: str = "wald",
    inflation: float = 1,
) -> float:
    """The power of a test with so many persons.

    Parameters
    ----------
    study
        The assumed values. A ``Bayesian`` gives the mean power of its scenarios, a ``Maximin`` the worst.
    items
        A ``Plan``, or the items at each time. Their total takes the place of the study's. A study with
        periods, or with one time, takes ``None``. A ``StudyPlan`` brings its own cohorts.
    contrast
        What is tested: ``Compare(arm, other)``, ``Change(earlier, later)``, a parameter's name, a weight for
        each parameter, or weights by name. A matrix, a DataFrame or a list of those gives their joint test.
    persons
        How many are recruited, in all groups together and before any dropout. A ``StudyPlan`` has its own.
    alpha
        The level of the test; for equivalence, of each side.
    alternative
        What the study is to show of the contrast: that it is not the null (``"two-sided"``), is ``"greater"``
        or ``"less"``, or lies between two margins (``"equivalence"``).
    null
        The contrast's value under the null hypothesis. For equivalence it is ``(low, high)``, and a joint
        test may have one for each contrast.
    margin
        The same as a rate ratio, in place of its log: 1.15 allows 15 % more events.
    analysis
        ``"wald"``, ``"score"``, ``"gee-exchangeable"`` or ``"gee-independence"``. In a small trial
        the score test's power comes from a seeded simulation, which takes some seconds.
    inflation
        The factor on the information that a design with interim looks needs, as rpact or gsDesign give it.

    Returns
    -------
    float
        The chance that the test rejects.

    Raises
    ------
    InputError
        If an argument does not fit the study, or too few are recruited for the score test to reject at all.
    IdentifiabilityError
        If the plan cannot estimate the contrast.

    Examples
    --------
    >>> from rpgcm_cvx import Polynomial, Study
    >>> study = Study(Polynomial([1, 0.1]), times=[0, 1], items=10, tau=0.2, rho=0.8)
    >>> round(power(study, [5, 5], "slope", persons=100), 3)
    0.568
    >>> round(power(study, [5, 5], "slope", persons=100, alternative="greater", margin=0.95), 3)
    0.943
    """
    test = wald_test(
        study,
        contrast,
        alternative=alternative,
        null=null,
        alpha=alpha,
        margin=margin,
        analysis=analysis,
        inflation=inflation,
    )
    if isinstance(items, StudyPlan):
        return power_of(study, items, test, None if persons is None else checks.whole("persons", persons))
    persons, effect = checks.whole("persons", persons), effect_of(study, items, test)
    warn(no_effect_notes(study, effect))
    if is_simulated(study, test, persons / test.inflation):
        size = size_given(study, items, test, persons)
        warn(size.notes)
        return size.power
    warn([*pitfalls(study, items, effect), *margin_notes(study, effect), *few_notes(study, persons)])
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
    margin: ArrayLike | None = None,
    analysis: str = "wald",
    inflation: float = 1,
) -> int:
    """The fewest persons for whom the test has at least this ``power``.

    Parameters
    ----------
    study, items, contrast, alpha, alternative, null, margin, analysis, inflation
        As for ``power``.
    power
        The chance to find the assumed effect.

    Returns
    -------
    int
        The persons at the groups' exact shares. Unless it comes from a simulation, the number need not
        divide into groups or clusters; ``sample_size`` gives one that does.

    Raises
    ------
    InputError
        If an argument does not fit the study, or no number of persons will do.

    Examples
    --------
    >>> from rpgcm_cvx import Polynomial, Study
    >>> study = Study(Polynomial([1, 0.1]), times=[0, 1], items=10, tau=0.2, rho=0.8)
    >>> persons_needed(study, [5, 5], "slope")
    173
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
    effect = effect_of(study, items, test)
    persons = effect.persons_needed(test.power)
    if persons is None:
        raise out_of_reach(study, effect)
    if is_simulated(study, test, persons / test.inflation):
        size = size_needed(study, items, test)
        warn(size.notes)
        return size.persons
    warn([*pitfalls(study, items, effect), *margin_notes(study, effect), *few_notes(study, persons)])
    return persons


def persons_for_standard_error(
    study: AnyStudy, items: AnyPlan, contrast: AnyContrast, *, standard_error: float, analysis: str = "wald"
) -> int:
    """The fewest persons for whom the contrast has at most this ``standard_error``.

    Parameters
    ----------
    study, items, contrast, analysis
        As for ``power``. A ``Bayesian`` takes the mean variance, and a ``Maximin`` the largest.
    standard_error
        On the scale of the contrast, which for a rate ratio is its log.

    Returns
    -------
    int
        The persons at the groups' exact shares.

    Raises
    ------
    InputError
        If there are several contrasts, or no conceivable number of persons will do.

    Examples
    --------
    >>> from rpgcm_cvx import Polynomial, Study
    >>> study = Study(Polynomial([1, 0.1]), times=[0, 1], items=10, tau=0.2, rho=0.8)
    >>> persons_for_standard_error(study, [5, 5], "slope", standard_error=0.05)
    89
    """
    effect = effect_of(study, items, wald_test(study, contrast, analysis=analysis))
    persons = math.ceil(effect.unrounded_persons_for(standard_error))
    warn([*pitfalls(study, items, effect), *few_notes(study, persons)])
    return persons
