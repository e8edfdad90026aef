"""How high a floor on an efficiency can go, where weights keep it and whole numbers do not."""

import math
from dataclasses import replace

import numpy as np

from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.objective.terms import Terms
from rpgcm_cvx.proof.certificate import own_evidence
from rpgcm_cvx.solve.exact.running import SECONDS_FOR_A_FIRST_PLAN, TimeLimit, run, started
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InfeasibleError


def require_floors_within_reach(problem: Problem, space: PlanSpace, weights: Array) -> None:
    """Refuse the first floor that no plan keeps beside the earlier ones, by a search for its highest."""
    floors = problem.constraints.efficiency
    limit, yardstick = TimeLimit.from_now(SECONDS_FOR_A_FIRST_PLAN), ", against the best weights"
    for index, floor in enumerate(floors):
        objective = _floor_as_goal(problem, index)
        start = own_evidence(objective, weights, np.zeros(len(space.region.rows)))
        search = started(replace(problem, objective=objective, reference_gap=0), space, start)
        unproven = run(search, limit) is not None
        best = search.incumbent.value
        if best == -np.inf:
            return
        if best < 0:
            # Rounded down, so that the floor which the message names can be kept.
            reached = math.floor(1e6 * floor.at_least * math.exp(best)) / 1e6
            plans = "the best whole-number plan found" if unproven else "the best whole-number plan"
            if index:
                plans += " that keeps the earlier floors"
            raise InfeasibleError(
                "efficiency",
                f"floor {index + 1} ({floor.criterion.label}) is {100 * floor.at_least:.6g} %, but {plans} "
                f"reaches {100 * reached:.6g} %{'' if problem.against_plans else yardstick}. "
                f"Lower it to {reached:g}, add items or ease the limits on whole numbers.",
            )


def _floor_as_goal(problem: Problem, index: int) -> Objective:
    """The objective that raises one floor's margin, and keeps the floors before it."""
    starts = np.cumsum([0, *(len(part.objective.rank) for part in problem.parts)])
    order = [index + 1, *range(1, index + 1)]
    entries = np.concatenate([np.arange(starts[part], starts[part + 1]) for part in order])
    terms = [problem.parts[part].objective.terms for part in order]
    return problem.objective.select(entries, Terms.chained(terms, terms[0].goals))
