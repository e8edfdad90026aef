"""The precision and the power of cohorts that follow different plans."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rpgcm_cvx.model.information import padded_stack
from rpgcm_cvx.model.recruited import information_rows
from rpgcm_cvx.model.study import Study, groups_of
from rpgcm_cvx.objective.cohorts import everyone
from rpgcm_cvx.objective.variances import model_roots
from rpgcm_cvx.planning import analyses
from rpgcm_cvx.planning.allocation import with_shares
from rpgcm_cvx.planning.effect import Effect, effect_at, sizes_of
from rpgcm_cvx.planning.score_power import cohorts_power
from rpgcm_cvx.planning.wald import WaldTest
from rpgcm_cvx.problem.costs import Cohort
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, Maximin, central_study, scenarios_of
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import IdentifiabilityError


def by_plan(study: AnyStudy, cohorts: Sequence[Cohort]) -> list[tuple[Array, Array]]:
    """Each plan that the cohorts follow, with its persons in each group."""
    found: dict[bytes, tuple[Array, Array]] = {}
    for cohort in cohorts:
        empty = cohort.items, np.zeros(len(groups_of(central_study(study))))
        found.setdefault(cohort.items.tobytes(), empty)[1][int(cohort.group)] += cohort.persons
    return list(found.values())


def cohort_roots(study: AnyStudy, cohorts: Sequence[Cohort], matrix: Array) -> tuple[Array, Array]:
    """R, with RRᵀ the covariance of ``matrix`` · β from one person of the mixture; and the rows lost."""
    studies, plans, total = scenarios_of(study), by_plan(study, cohorts), sum(x.persons for x in cohorts)

    def rows(each: Study) -> Array:
        parts = (
            information_rows(with_shares(each, persons), items / each.items)
            * (each.items * persons.sum() / total) ** 0.5
            for items, persons in plans
        )
        return np.concatenate(list(parts))[None]

    return model_roots(everyone(study), plans[0][0], matrix, padded_stack([rows(x) for x in studies]))


def cohort_effect(study: AnyStudy, cohorts: Sequence[Cohort], test: WaldTest) -> Effect:
    """The effect for one person of this mixture. The cohorts hold their groups' indices."""
    studies = scenarios_of(study)
    matrices = np.array([test.at(each)[1] for each in studies])
    roots, lost = cohort_roots(study, cohorts, matrices)
    if lost.any():
        raise IdentifiabilityError(
            "contrast", "these cohorts cannot estimate it. Make it the criterion, or test another."
        )
    if test.analysis.startswith("gee"):
        pairs = zip(studies, matrices, strict=True)
        roots = np.array(
            [analyses.cohorts_gee_roots(x, cohorts, matrix, test.analysis) for x, matrix in pairs]
        )
    shares = study.probabilities / study.probabilities.sum() if isinstance(study, Bayesian) else None
    sizes = sizes_of(studies, test)
    if isinstance(study, Maximin):
        # Its ranges may hold a zero effect that no scenario has.
        even = with_shares(study, np.ones(len(groups_of(studies[0]))))
        sizes = effect_at(even, np.ones(len(study.times)), replace(test, analysis="wald")).sizes
    return Effect(test, sizes, roots, shares)


def is_simulated(study: AnyStudy, cohorts: Sequence[Cohort], test: WaldTest) -> bool:
    """Whether their power comes from simulation, since no formula is good enough."""
    persons = np.sum([persons for _, persons in by_plan(study, cohorts)], 0)
    whole = all(isinstance(cohort.persons, int) for cohort in cohorts)
    return (
        whole
        and test.analysis == "score"
        and analyses.is_simulated(with_shares(study, persons), test, persons.sum())
    )


def cohort_power(
    study: AnyStudy,
    cohorts: Sequence[Cohort],
    test: WaldTest,
    progress: Callable[[int, int], object] | None = None,
) -> float:
    """The power under the test's own analysis."""
    effect, persons = cohort_effect(study, cohorts, test), sum(cohort.persons for cohort in cohorts)
    if not is_simulated(study, cohorts, test):
        return effect.power(persons)
    fewer = [replace(x, persons=max(round(x.persons / test.inflation), 1)) for x in cohorts]
    alone = replace(test, inflation=1)
    return cohorts_power(study, fewer, alone, formula=effect.powers(persons).tolist(), progress=progress)
