"""What a robust result buys: its worst case beside that of the plan for the best guess alone."""

import time
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.model.study import Study, model_of
from rpgcm_cvx.objective.plans import limits_whole_numbers
from rpgcm_cvx.objective.problem import Problem, build_problem
from rpgcm_cvx.problem.combinations import Combination
from rpgcm_cvx.problem.scenarios import Bayesian, Maximin, Scenarios
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.solve.approximate.judge import relative_efficiency
from rpgcm_cvx.solve.approximate.solve import optimal_design
from rpgcm_cvx.solve.approximate.worst_case import local_efficiencies, one_entry_each
from rpgcm_cvx.solve.exact.design import best_plan
from rpgcm_cvx.solve.exact.references import Deadline
from rpgcm_cvx.solve.exact.running import TimeLimit
from rpgcm_cvx.solve.exact.wrong_values import lowest_efficiencies
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

#: This is an aside to a result, so each of its two searches gets little time, and a tolerance.
_SECONDS, _TOLERANCE = 3.0, 1e-4
#: Scenarios that need optima of their own are tried up to so many numbers, and at most so many.
_NUMBERS, _MOST_SCENARIOS, _MOST_WITH_SEVERAL_AIMS = 100_000, 200, 12


class Bought(NamedTuple):
    """Rows are the robust result, and then the best for the best guess."""

    guess: Study
    rival: Design | Plan
    studies: list[Study]  #: the scenarios that were tried
    efficiencies: Array  #: in those, (2, S); only each row's lowest is sought with care
    at_guess: float  #: the robust result's efficiency if the best guess is right


def best_guess_of(study: Scenarios) -> Study:
    """The study that the scenarios vary; if that is not known, the likeliest of them."""
    if study.ranges is not None:
        return study.ranges.study
    likeliest = int(study.probabilities.argmax()) if isinstance(study, Bayesian) else 0
    return study._best_guess or study.studies[likeliest]


def bought_by(result: Design | Plan, problem: Problem) -> Bought | None:
    """``None`` for a result that is not robust, or if the best guess alone has no design."""
    study, asked = problem.study, (result.criterion, result.constraints)
    if not isinstance(study, Scenarios) or len(study.studies) == 1:
        return None
    guess = best_guess_of(study)
    try:
        rival = _best_for(guess, result)
    except InputError:
        return None
    designs = np.array([result._shares, rival.weights])
    at_guess = relative_efficiency(problem_of(rival), *designs)
    if isinstance(study, Maximin) and not isinstance(result.criterion, Combination):
        return Bought(guess, rival, list(study.studies), by_scenario(problem, designs), at_guess)
    studies = _likely(study, one_entry_each(result.criterion))
    if isinstance(result, Plan) and isinstance(rival, Plan) and limits_whole_numbers(result.constraints):
        known, deadline = [result.items, rival.items], Deadline(time.monotonic() + _SECONDS)
        found = lowest_efficiencies(studies, designs, *asked, known, deadline)
    else:
        found = local_efficiencies(studies, designs, *asked)
    return None if np.isnan(found).all() else Bought(guess, rival, studies, found, at_guess)


def _best_for(guess: Study, result: Design | Plan) -> Design | Plan:
    asked = guess, result.criterion, result.constraints
    if not isinstance(result, Plan):
        return optimal_design(*asked, solver="newton")
    blocks = result.items // (result.constraints.block_size or 1)
    return best_plan(build_problem(*asked), TimeLimit.from_now(_SECONDS), _TOLERANCE, judged=[blocks])


def by_scenario(problem: Problem, designs: Array) -> Array:
    """In each scenario of a maximin problem, the least efficiency among its goals, (..., S)."""
    objective = problem.objective
    aimed = objective.terms.of_entry < objective.terms.goals
    least = np.full((objective.scenario.max() + 1, *designs.shape[:-1]), np.inf)
    np.minimum.at(least, objective.scenario[aimed], objective.by_entry(designs).T[aimed])
    return np.exp(least.T)


def _likely(study: Scenarios, one_entry: bool) -> list[Study]:
    """The plausible part of the ranges, or the scenarios with some probability; of many, an even sample."""
    most = min(_NUMBERS // model_of(study.studies[0]).columns.size, _MOST_SCENARIOS)
    most = max(most if one_entry else min(most, _MOST_WITH_SEVERAL_AIMS), 2)

    def sample(count: int) -> Array:
        return np.linspace(0, count - 1, min(count, most)).round().astype(int)

    if study.ranges is not None:
        values = study.ranges.spanning()
        return study.ranges.studies(values[sample(len(values))])
    possible = np.flatnonzero(
        study.probabilities if isinstance(study, Bayesian) else np.ones(len(study.studies))
    )
    return [study.studies[index] for index in possible[sample(len(possible))]]
