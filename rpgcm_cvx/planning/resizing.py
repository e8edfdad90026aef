"""A design's size for a test whose power is no function of the criterion: another analysis, or scenarios."""

import math
from collections.abc import Callable
from dataclasses import replace

from rpgcm_cvx.model.study import Study
from rpgcm_cvx.objective.cohorts import CohortMix, Whole
from rpgcm_cvx.planning.cohorts import cohort_effect, cohort_power
from rpgcm_cvx.planning.wald import WaldTest
from rpgcm_cvx.problem.costs import Cohort
from rpgcm_cvx.problem.planned_test import ANALYSES
from rpgcm_cvx.problem.scenarios import AnyStudy, Maximin
from rpgcm_cvx.solve.whole.one_plan import usual_money
from rpgcm_cvx.solve.whole.rounding import rounded
from rpgcm_cvx.solve.whole.study import StudySearch
from rpgcm_cvx.solve.whole.watch import Watch
from rpgcm_cvx.spec.errors import InfeasibleError
from rpgcm_cvx.spec.messages import Message, Setting

#: The first step from a size that may be right. Each further one is its square.
_FIRST_STEP, _LARGEST_STEP = 1.05, 1e12
#: The design for scenarios is sought again at the size that it turned out to need, at most so often.
_ROUNDS = 3


def resized(
    whole: Whole, test: WaldTest, tolerance: float | None, watch: Watch
) -> tuple[tuple[Cohort, ...], float]:
    """The best design for the criterion, with the fewest whole persons that have the power; and theirs."""
    study, earlier = whole.asked.study, whole.asked.earlier
    powers: dict[str, float] = {}

    def by_formula(cohorts: tuple[Cohort, ...]) -> float:
        everyone = [*cohorts, *earlier]
        return cohort_effect(study, everyone, test).power(sum(x.persons for x in everyone))

    def in_truth(cohorts: tuple[Cohort, ...]) -> float:
        if (key := str([(x.persons, x.group, x.items.tobytes()) for x in cohorts])) not in powers:
            powers[key] = cohort_power(study, [*cohorts, *earlier], test)
        return powers[key]

    if isinstance(study, Study) and not test.joint:
        design = StudySearch(whole, tolerance, watch).design()
        money = float(whole.cost(design.kinds, design.plans) @ design.persons)
    else:
        money = 100 * usual_money(whole)
        for _ in range(_ROUNDS if earlier or len(whole.limits.rows) > 1 else 1):
            design = StudySearch(replace(whole, budget=money), tolerance, watch).design()
            money = _least(whole, design, money, by_formula, test.power, hopeful=True)[0]
    money = _least(whole, design, money, by_formula, test.power)[0]
    cohorts = _least(whole, design, money, in_truth, test.power)[1]
    return cohorts, in_truth(cohorts)


def _least(
    whole: Whole,
    design: CohortMix,
    money: float,
    power_of: Callable[[tuple[Cohort, ...]], float],
    target: float,
    hopeful: bool = False,
) -> tuple[float, tuple[Cohort, ...]]:
    """From about ``money``, the cheapest multiple of a design that has the power, and its cost first."""

    def enough(budget: float) -> tuple[Cohort, ...] | None:
        within = replace(whole, budget=budget)
        mixture, merit = within.fitted(design)
        found = rounded(within, mixture) if merit > -math.inf else None
        return found.cohorts if found is not None and power_of(found.cohorts) >= target else None

    low, high, step = 0.0, money, _FIRST_STEP
    while (best := enough(high)) is None:
        low, high, step = high, high * step, step * step
        if step > _LARGEST_STEP:
            if hopeful:
                return high, ()
            problem = "with so few persons, the best design does not reach the power. Raise it, or lower "
            raise InfeasibleError("most_persons", Message(problem, Setting("test.power"), "."))
    one = whole.limits.unit * float(whole.cost(design.kinds, design.plans).min())
    high, step = sum(whole.cost_split(best)), _FIRST_STEP
    while high - low > one / 2:
        tried, step = min(max((low + high) / 2, high / step), high - one / 2), step * step
        if (found := enough(tried)) is None:
            low = tried
        else:
            best, high = found, sum(whole.cost_split(found))
    return high, best


def not_proven_cheapest(study: AnyStudy, test: WaldTest) -> str:
    """The note on a design that was resized."""
    if test.analysis != "wald":
        why = "with the robust score test" if test.analysis == "score" else f"with {ANALYSES[test.analysis]}"
    elif not isinstance(study, Study):
        why = "in the worst scenario" if isinstance(study, Maximin) else "on average over the scenarios"
    else:
        why = "for the joint test" if test.joint else "for clusters that are not all alike"
    return f"The design is resized to reach a power of {test.power:g} {why}. It is not proven cheapest."
