"""A question to a solver: the user's three arguments, and the arrays made from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from rpgcm_cvx.objective.basis import Basis, whiten
from rpgcm_cvx.objective.entries import build_objective
from rpgcm_cvx.objective.mixed import as_efficiency
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.reduction import reduced
from rpgcm_cvx.objective.region import Region, build_region
from rpgcm_cvx.objective.terms import Terms
from rpgcm_cvx.problem.combinations import Combination, Compound
from rpgcm_cvx.problem.constraints import Constraints, as_constraints
from rpgcm_cvx.problem.criteria import as_criterion
from rpgcm_cvx.problem.families import Criterion, Family
from rpgcm_cvx.problem.scenarios import AnyStudy, Maximin, require_entries, stacked_model
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise ``objective`` over ``region``.

    An efficiency needs an optimum to be measured against. Until ``measured_against`` has been given those
    *references*, the objective's offsets lack them.
    """

    study: AnyStudy
    criterion: Criterion
    constraints: Constraints
    objective: Objective
    region: Region
    basis: Basis
    #: The problems whose optima are the references. With floors: the problem without them, then each
    #: floor's criterion. Otherwise a combination's parts, or a maximin study's scenarios under G or MV.
    #: Where each entry is a scenario of its own, ``objective.select`` gives them all at once instead.
    parts: tuple["Problem", ...] = ()
    #: The objective that each part's reference attains.
    optima: tuple[float, ...] = ()
    #: How far, in log efficiency, it may mislead that the references are not exactly optimal.
    reference_gap: float = 0.0
    #: Whether the references are plans. Their gaps are too wide to be lumped together, so there are two more.
    against_plans: bool = False
    #: How much too high each entry may be, since a better reference plan may exist.
    overstated: Array | float = 0.0
    #: The widest gap of the reference plans that change no ranking: of a mean's parts, or of floors.
    other_gap: float = 0.0

    @property
    def references(self) -> int:
        """How many references the problem needs."""
        if self.parts or not isinstance(self.study, Maximin):
            return len(self.parts)
        return len(self.objective.rank)

    def overstatement(self, weights: Array) -> float:
        """How much too high the objective of these weights may be."""
        if not np.any(self.overstated):
            return 0.0
        by_entry, least_goal = self.objective.by_entry(weights), self.objective.terms.least_goal
        stated = float(least_goal(by_entry))
        return stated - float(least_goal(by_entry - self.overstated)) if stated > -np.inf else 0.0

    def part(self, index: int) -> "Problem":
        """The problem that a reference answers."""
        if self.parts:
            return self.parts[index]
        return _in_scenario(self, index)


def build_problem(
    study: AnyStudy, criterion: Criterion | str, constraints: Constraints | None, basis: Basis | None = None
) -> Problem:
    """Check the arguments of a public function and turn them into arrays.

    A ``basis`` that is given is used as it is. Otherwise it comes from the times that the constraints allow.
    """
    criterion, constraints = as_criterion(criterion), as_constraints(constraints)
    model = stacked_model(study)
    region = build_region(constraints, study.times, study.items)
    if basis is None:
        basis = whiten(model, reduced(region).upper > 0)
    return _problem(study, criterion, constraints, region, basis)


def released_basis(study: AnyStudy) -> Basis:
    """The basis of a result file that stores none: that of all the times."""
    return whiten(stacked_model(study))


def joined_objective(problem: Problem, objectives: Sequence[Objective]) -> Objective:
    """The objective of a problem with parts, from theirs."""
    return _joined(problem.criterion, problem.constraints, objectives)


def _problem(
    study: AnyStudy, criterion: Criterion, constraints: Constraints, region: Region, basis: Basis
) -> Problem:
    if constraints.efficiency:
        aims = [criterion, *(floor.criterion for floor in constraints.efficiency)]
    elif isinstance(criterion, Combination):
        aims = list(criterion.criteria)
    else:
        objective = build_objective(study, cast(Family, criterion), basis)
        problem = Problem(study, criterion, constraints, objective, region, basis)
        if isinstance(study, Maximin) and criterion.by_row:
            return replace(problem, parts=tuple(_in_scenario(problem, x) for x in range(len(study.studies))))
        return problem
    others = replace(constraints, efficiency=())
    parts = tuple(_problem(study, aim, others, region, basis) for aim in aims)
    require_entries(study, sum(len(part.objective.rank) for part in parts), criterion.label)
    objective = _joined(criterion, constraints, [part.objective for part in parts])
    return Problem(study, criterion, constraints, objective, region, basis, parts)


def _in_scenario(problem: Problem, index: int) -> Problem:
    assert isinstance(problem.study, Maximin)
    entries = np.flatnonzero(problem.objective.scenario == index)
    objective = problem.objective.select(entries, Terms.least(len(entries)))
    return replace(problem, study=problem.study.studies[index], objective=objective)


def _joined(criterion: Criterion, constraints: Constraints, objectives: Sequence[Objective]) -> Objective:
    terms = [objective.terms for objective in objectives]
    if constraints.efficiency:
        return Objective.joined(objectives, Terms.chained(terms, terms[0].goals), objectives[0].to_value)
    if not isinstance(criterion, Compound) or len(terms) == 1:
        return Objective.joined(objectives, Terms.chained(terms, sum(x.count for x in terms)), as_efficiency)
    if any(part.count > 1 for part in terms):
        raise InputError(
            "criterion",
            "a Compound is a mean of its parts, and a mean of minima is not offered: no part may be G, MV or "
            "Worst, nor the study maximin. Use Worst, Bayesian scenarios, or a floor on the efficiency.",
        )
    shares = criterion.weights / criterion.weights.sum()
    weights = np.concatenate([share * part.weights for share, part in zip(shares, terms, strict=True)])
    return Objective.joined(objectives, Terms.mean(weights), as_efficiency)
