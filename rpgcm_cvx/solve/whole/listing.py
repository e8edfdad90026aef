"""A second opinion on a whole study: its candidates are listed, and cvxpy finds their shares."""

from dataclasses import replace

import numpy as np

from rpgcm_cvx.objective.schedules import Schedules
from rpgcm_cvx.proof.study_plan import StudyPlan
from rpgcm_cvx.spec.checks import Array

#: Candidates times entries of the objective. Clarabel takes about a second for so many.
_MOST_LISTED = 3_000
#: The listing gives up when so many beginnings of plans are in hand.
_MOST_BEGINNINGS = 200_000


def listed_plans(plans: Schedules) -> Array | None:
    """All allowed plans, in blocks; ``None`` if they are too many."""
    found, total = np.zeros((1, 0), np.int64), plans.total or np.inf
    for skip, first, last in zip(plans.skip, plans.first, plans.last, strict=True):
        if len(found) * (last - first + 2) > _MOST_BEGINNINGS:
            return None
        choices = np.append([0] * bool(skip), np.arange(first, last + 1)).astype(np.int64)
        found = np.column_stack([found.repeat(len(choices), 0), np.tile(choices, len(found))])
        found = found[((found > 0).sum(1) <= plans.most_visits) & (found.sum(1) <= total)]
    return found[plans.holds(found)]


def with_dual_error(result: StudyPlan, solver: str) -> StudyPlan:
    """With the ``dual_error`` of a conic solver, where there are shares to find among few plans."""
    whole, best = result._whole, result.approximate
    choices, size = whole.asked.choices, whole.plans.block_size
    if solver == "newton" or not (choices.schedules or choices.shares) or not best.certificate.optimal:
        return result
    plans = listed_plans(whole.plans) if choices.schedules else best.cohorts[0].items[None] // size
    if plans is None or len(plans) * len(whole.kinds) * len(whole.objective.rank) > _MOST_LISTED:
        return result
    from rpgcm_cvx.cvx.cohorts import solve_listed
    from rpgcm_cvx.cvx.solvers import ConicFailure

    kinds = np.arange(len(whole.kinds)).repeat(len(plans))
    plans, spent = np.tile(plans, (len(whole.kinds), 1)), np.zeros(len(kinds))
    for cohort in best.cohorts:
        is_it = (plans * size == cohort.items).all(1) & (whole.kinds[kinds, int(cohort.group)] > 0)
        spent[is_it] += sum(whole.cost_split([cohort])) / best.cost
    try:
        # The cheapest study for a power is the most precise for its cost.
        answer = solve_listed(whole, kinds, plans, whole.budget or best.cost, solver)
    except ConicFailure as failure:
        note = f"The solver {solver} gave no second opinion on the shares ({failure}). The proof needs none."
        return replace(result, notes=(*result.notes, note))
    best = replace(best, certificate=replace(best.certificate, dual_error=answer.dual_error(spent)))
    return replace(result, _approximate=best)
