"""A plan's efficiency at other assumed values, against the best plan for those, and its lowest in ranges."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.model.study import Study
from rpgcm_cvx.objective.plans import build_space, limits_whole_numbers
from rpgcm_cvx.objective.problem import Problem, build_problem
from rpgcm_cvx.problem.assumed import assumed_values
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import Maximin, Scenarios
from rpgcm_cvx.proof.reference_plans import ReferencePlan
from rpgcm_cvx.proof.results import WorstCase
from rpgcm_cvx.solve.approximate.worst_case import finer_values, one_entry_each, worst_case
from rpgcm_cvx.solve.exact.measured import margin_for
from rpgcm_cvx.solve.exact.references import Deadline, References
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import IdentifiabilityError

#: A worst case is sought among plans that are best at so many values, spread over the ranges.
_SPREAD_OUT = 9
#: So many of the lowest values are then searched at a time, with at most so many steps for each.
_SUSPECTS, _STEPS_FOR_SUSPECT = 3, 4
_CLOSE_ENOUGH = 1e-4


class Efficiencies(NamedTuple):
    """Of D designs in S studies."""

    found: Array  #: against the best plan found, (D, S); NaN where no plan can identify the parameters
    gaps: Array  #: how much better, in log efficiency, a plan may still be, (S,)
    plans: list[Array]  #: all that were the best somewhere, in items


def plan_efficiencies(
    studies: Sequence[Study],
    designs: Array,
    criterion: Criterion,
    constraints: Constraints,
    known: Sequence[Array],
    deadline: Deadline,
    tolerance: float | None = None,
    most_steps: float = math.inf,
) -> Efficiencies:
    """Each study's best plan without floors is sought from the ``known`` ones, of which there must be one.

    ``designs`` are weights. The steps are for all studies together, and always go to the least sure.
    """
    constraints, problems = replace(constraints, efficiency=()), dict[int, Problem]()
    for index, study in enumerate(studies):
        with suppress(IdentifiabilityError):
            problems[index] = build_problem(study, criterion, constraints)
    found, gaps = np.full((len(designs), len(studies)), np.nan), np.zeros(len(studies))
    if not problems:
        return Efficiencies(found, gaps, list(known))
    parts, solvable = list(problems.values()), list(problems)
    space, margin = build_space(constraints, parts[0].region), max(margin_for(x, tolerance) for x in parts)
    try:
        searches = References(
            parts, space, margin, deadline, known=[x // space.block_size for x in known], exchange=True
        )
    except IdentifiabilityError:
        # In some study, weights can identify the parameters and no plan can.
        if len(studies) == 1:
            return Efficiencies(found, gaps, list(known))
        rest = criterion, constraints, known, deadline, tolerance, most_steps / len(studies)
        each = [plan_efficiencies([study], designs, *rest) for study in studies]
        return Efficiencies(
            np.hstack([x.found for x in each]), np.hstack([x.gaps for x in each]), list(known)
        )
    searches.refine(deadline, most_steps=most_steps)
    searches.offer(np.array(list(searches.found.values())))
    found[:, solvable] = np.exp(searches.values_of(designs * space.total) - searches.values)
    gaps[solvable] = searches.gaps
    return Efficiencies(found, gaps, [plan * space.block_size for plan in searches.found.values()])


def worst_of_plan(
    problem: Problem,
    weights: Array,
    items: Array,
    references: Sequence[ReferencePlan],
    deadline: float,
    tolerance: float | None = None,
) -> WorstCase | None:
    """As ``worst_case``, but against the best plans where a limit on whole numbers is set.

    The ``weights`` are judged; the plan's ``items`` and its ``references`` are where the searches start.
    """
    study, asked = problem.study, (problem.criterion, problem.constraints)
    if not isinstance(study, Scenarios) or study.ranges is None:
        return None
    if not limits_whole_numbers(problem.constraints):
        return worst_case(study, weights[None], *asked, deadline)[0]
    values, until = finer_values(study.ranges, problem.criterion), Deadline(deadline)
    if until.passed():
        return None
    settled = []
    if references and not problem.parts:
        at_scenario = np.isclose(values[:, None], study.ranges.spanning(), rtol=1e-12, atol=0).all(-1)
        settled = np.flatnonzero(at_scenario.any(-1)).tolist()
    known = list({x.tobytes(): x for x in [items, *(each.items for each in references)]}.values())
    (found,) = lowest_efficiencies(
        study.ranges.studies(values), weights[None], *asked, known, until, tolerance, settled
    )
    index = np.nan_to_num(found, nan=np.inf).argmin()
    where = dict(zip(study.ranges.priors, values[index].tolist(), strict=True))
    return None if until.passed() else WorstCase(float(found[index]), where, len(values))


def lowest_efficiencies(
    studies: Sequence[Study],
    designs: Array,
    criterion: Criterion,
    constraints: Constraints,
    known: Sequence[Array],
    deadline: Deadline,
    tolerance: float | None = None,
    settled: Sequence[int] = (),
) -> Array:
    """The designs' efficiencies, (D, S), sought with care only where they seem lowest.

    A plan that is best in one study is nearly so in those nearby. So the plans found so far
    point to the lowest, and a search there adds to them. The ``settled`` studies have their best among them.
    """
    rest, plans = (criterion, constraints), list(known)

    def searched(chosen: Sequence[int], steps: int) -> Array:
        some = [studies[index] for index in chosen]
        result = plan_efficiencies(
            some, designs, *rest, plans, deadline, max(tolerance or 0, _CLOSE_ENOUGH), steps * len(chosen)
        )
        seen = {plan.tobytes() for plan in plans}
        plans.extend(plan for plan in result.plans if plan.tobytes() not in seen)
        return result.found

    every = range(len(studies))
    if not one_entry_each(criterion) or len(studies) <= _SPREAD_OUT + _SUSPECTS:
        return searched(every, _STEPS_FOR_SUSPECT)
    try:
        problem = build_problem(Maximin(studies), criterion, replace(constraints, efficiency=()))
    except IdentifiabilityError:
        return searched(every, 1)
    if not settled:
        searched(_far_apart(studies, _SPREAD_OUT), 1)
    reached, best = _by_entry(problem, designs), np.full(len(studies), -np.inf)
    done, scored = set(settled), 0
    while True:
        for plan in plans[scored:]:
            best = np.fmax(best, _by_entry(problem, plan[None] / plan.sum())[0])
        with np.errstate(invalid="ignore"):
            found, scored = np.exp(reached - best), len(plans)
        lowest = np.argsort(found, kind="stable")[:, :_SUSPECTS]
        if done.issuperset(lowest[:, 0].tolist()) or deadline.passed():
            return found
        suspects = sorted(set(lowest.ravel().tolist()) - done)
        searched(suspects, _STEPS_FOR_SUSPECT)
        done.update(suspects)


def _by_entry(problem: Problem, designs: Array) -> Array:
    # With the first time, every pattern of dropout sees some time that is kept.
    used = np.union1d(0, np.flatnonzero(designs.any(0)))
    return problem.objective.at(used).by_entry(designs[:, used])


def _far_apart(studies: Sequence[Study], count: int) -> list[int]:
    """Studies of which each is as far as can be from those before it, by their assumed values."""
    values = [assumed_values(study) for study in studies]
    places = np.array([[each.get(name, 0.0) for name in values[0]] for each in values])
    places, chosen = places / np.maximum(np.ptp(places, axis=0), 1e-300), [0]
    while len(chosen) < count:
        distances = np.linalg.norm(places[:, None] - places[chosen], axis=-1)
        chosen.append(int(distances.min(-1).argmax()))
    return sorted(set(chosen))
