"""Why there is no study, and what would help."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rpgcm_cvx.objective.cohorts import Whole
from rpgcm_cvx.objective.recruiting import LIMIT_ROUND_OFF
from rpgcm_cvx.problem.costs import Cohort, choosing
from rpgcm_cvx.solve.whole.exchange import first_plans
from rpgcm_cvx.solve.whole.watch import Watch
from rpgcm_cvx.spec.errors import IdentifiabilityError, InfeasibleError, InputError
from rpgcm_cvx.spec.messages import Message, Setting

#: A budget that pays for so many persons with the dearest even plan is no longer what is lacking.
_PLENTY = 1_000
_SEVERAL = Message(
    "Let persons follow different plans with ", choosing("schedules", True), ", or allow more visits."
)


def require_enough_visits(whole: Whole) -> None:
    """Refuse one plan for all if it has too few visits for what is asked, whichever they are."""
    if whole.asked.choices.schedules or whole.asked.earlier:
        return
    objective, visits = whole.objective, whole.plans.most_visits
    at_one_time = np.linalg.matrix_rank(objective.model.gradient.swapaxes(1, 2)).max(-1)
    if (short := visits * at_one_time < objective.unknowns).any():
        counted = "one visit" if visits == 1 else f"at most {visits} visits"
        problem = f"one plan of {counted} cannot identify {objective.unknowns[short].max()} parameters. "
        raise IdentifiabilityError("constraints", Message(problem, _SEVERAL))


def no_study(whole: Whole, watch: Watch, affordable: Callable[[Whole], bool]) -> InputError:
    """The error for a search that found nothing. ``affordable`` says whether another question has one."""
    if (stopped := watch.note(0)) is not None:
        remedy = "" if whole.asked.choices.schedules else " " + _SEVERAL
        return InputError(
            "time_limit",
            "no study was found that keeps to the limits and can estimate what is asked. " + stopped + remedy,
        )
    limits, choices = whole.limits, whole.asked.choices
    each = float(whole.kind_cost.max() + whole.plans.cost(first_plans(whole.plans)).max())
    plenty = replace(whole, budget=_PLENTY * each * max(-limits.bounds.min(), len(whole.person_cost)))
    if affordable(plenty):
        if whole.budget is None:
            problem = "so few persons cannot reach the power, whatever their plan. Raise it, lower "
            return InfeasibleError(
                "most_persons", Message(problem, Setting("test.power"), ", or allow more items.")
            )
        budget = max(
            2 * whole.budget, -limits.bounds.min() * (whole.kind_cost.min() + whole.plans.least_cost)
        )
        while budget < plenty.budget and not affordable(replace(whole, budget=float(f"{budget:.2g}"))):  # type: ignore[operator]
            budget *= 2
        whom = (
            "least_persons"
            if choices.least_persons is not None
            else "a study that can estimate what is asked"
        )
        problem = f"{whole.budget:,.10g} is too little for {whom}. Raise it: "
        return InfeasibleError(
            "budget", Message(problem, Setting("costs.budget", float(f"{budget:.2g}")), " is enough.")
        )
    if len(limits.rows) > 1 and affordable(
        replace(plenty, limits=limits._replace(rows=limits.rows[:1], bounds=limits.bounds[:1]))
    ):
        units = "persons" if limits.unit == 1 else f"clusters of {limits.unit}"
        return InfeasibleError(
            limits.names[-1],
            f"no whole {units} keep to the limits and can estimate what is asked. Ease a limit.",
        )
    if not choices.schedules and affordable(
        replace(plenty, asked=whole.asked._replace(choices=replace(choices, schedules=True)))
    ):
        return IdentifiabilityError(
            "constraints", Message("no single plan within them can estimate what is asked. ", _SEVERAL)
        )
    return InfeasibleError(
        "constraints", "no plans keep to them all and can estimate what is asked. Ease them."
    )


def require_allowed(whole: Whole, cohorts: Sequence[Cohort]) -> None:
    """Refuse a user's cohorts that are no study of this question."""
    plans, choices = whole.plans, whole.asked.choices
    for number, cohort in enumerate(cohorts, 1):
        if (cohort.items % plans.block_size).any() or not plans.holds(cohort.items // plans.block_size):
            total = "" if choices.total else f", or does not have the study's {whole.asked.study.items} items"
            raise InfeasibleError(
                f"cohorts[{number}]", f"its plan breaks the constraints{total}. Change it, or ease them."
            )
    if not choices.schedules and len({cohort.items.tobytes() for cohort in cohorts}) > 1:
        raise InfeasibleError(
            "cohorts", Message("they follow different plans. Give ", choosing("schedules", True), ".")
        )
    persons = np.bincount([x.group for x in cohorts], [x.persons for x in cohorts], len(whole.person_cost))
    if (misses := whole.limits.misses(persons)).any():
        name = (
            whole.limits.names[misses.argmax()]
            if misses.argmax()
            else "the need for a person, or a cluster, in each group"
        )
        raise InfeasibleError("cohorts", f"they break {name}. Change their persons, or the limit.")
    cost = sum(whole.cost_split(cohorts))
    if whole.budget is not None and cost > whole.budget * (1 + LIMIT_ROUND_OFF):
        raise InfeasibleError(
            "budget", f"the cohorts cost {cost:,.10g}, which is more. Raise it, or leave it out."
        )
    if (
        whole.budget is None
        and whole.log_phi(whole.cohort_rows(cohorts)[None])[0] < whole.needed - LIMIT_ROUND_OFF
    ):
        raise InfeasibleError(
            "power", "the cohorts fall short of it. Leave it out, to judge their precision for their cost."
        )
