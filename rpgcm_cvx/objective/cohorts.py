"""The question of a whole study as arrays, and the value of any cohorts.

A *kind* of person is what the search may choose besides the plan: a group, or with given shares the one
blend of all groups. Informations are held as rows whose squares sum to them, in the whitened basis and for
one item. Axes are those of ``Model``, with T for the kinds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from rpgcm_cvx.model.information import Model
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.model.study import groups_of, require_visits, retention_of
from rpgcm_cvx.objective.basis import Basis, whiten
from rpgcm_cvx.objective.entries import build_objective
from rpgcm_cvx.objective.estimability import SINGULAR, lost_rows, triangle_of
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.problem import _joined as joined_objectives
from rpgcm_cvx.objective.recruiting import LIMIT_ROUND_OFF, Limits, build_limits, per_group, placed
from rpgcm_cvx.objective.schedules import Schedules, build_schedules
from rpgcm_cvx.problem.combinations import Combination
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.costs import Choices, Cohort, Costs
from rpgcm_cvx.problem.families import Criterion, Family
from rpgcm_cvx.problem.scenarios import AnyStudy, Maximin, scenarios_of, stacked_model
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting

#: With more times than this, a plan is evaluated at its own visits only.
_FEW_TIMES = 8
#: The persons that join earlier ones are sought within so many factors of e around one.
_WIDEST_LOG = 40.0
_HALVINGS = 60
#: Squares of the rows, and sums of those, must stay finite.
_LARGEST_ROW = 1e140


class Question(NamedTuple):
    """What the user asked, checked."""

    study: AnyStudy
    criterion: Criterion
    constraints: Constraints
    costs: Costs
    choices: Choices
    earlier: tuple[Cohort, ...]


class CohortMix(NamedTuple):
    """So many ``persons`` of each kind follow each plan."""

    kinds: Array  #: (C,)
    plans: Array  #: in blocks, (C, J)
    persons: Array  #: (C,)

    def among(self, members: Array) -> "CohortMix":
        """Some of its columns."""
        return CohortMix._make(part[members] for part in self)


@dataclass(frozen=True, eq=False)
class Whole:
    """Maximise a study's *merit*: log φ within the ``budget``, or else −log cost where log φ ≥ ``needed``."""

    asked: Question
    #: Its model has all persons in every group, and its offsets count whole persons.
    objective: Objective
    part: Array  #: for each entry, which of the ``parts`` it belongs to, if there are any
    basis: Basis
    plans: Schedules
    kinds: Array  #: each kind's shares of the groups, (T, G)
    person_cost: Array  #: (G,)
    limits: Limits
    budget: float | None = None
    needed: float = math.nan

    @cached_property
    def per_block(self) -> float:
        """The weight of one block, in the model's units."""
        return self.plans.block_size / self.asked.study.items

    @cached_property
    def kind_cost(self) -> Array:
        """Of recruiting one person of each kind."""
        return self.kinds @ self.person_cost

    @cached_property
    def earlier_rows(self) -> Array:
        """The information of those already seen, (S, any, p)."""
        entries, _, _, size = self.objective.model.gradient.shape
        if not self.asked.earlier:
            return np.zeros((entries, 0, size))
        return triangle_of(self.cohort_rows(self.asked.earlier))

    def cost(self, kinds: Array, plans: Array) -> Array:
        """Of one person of each kind with each plan."""
        return self.kind_cost[kinds] + self.plans.cost(plans)

    def at_visits(self, used: Array) -> tuple[Model, Array]:
        """For each row of ``used`` the model at those times and a few others, and the times' numbers."""
        count, width = used.shape[-1], int(used.sum(-1).max())
        if count <= max(_FEW_TIMES, width):
            return self.objective.model, np.broadcast_to(np.arange(count), used.shape)
        times = np.sort(np.argsort(~used, axis=-1, kind="stable")[:, :width], -1)
        return self.objective.model.at_each(times), times

    def person_rows(self, plans: Array) -> Array:
        """One person of each group with each plan, (N, S, G, any, p)."""
        model, times = self.at_visits(plans > 0)
        rows = Prediction(model, model.u(np.take_along_axis(plans, times, -1) * self.per_block)).rows
        return rows.reshape(*rows.shape[:2], self.kinds.shape[1], -1, rows.shape[-1])

    def blend_rows(self, shares: Array, plans: Array) -> Array:
        """So many persons of each group, (N, G), with each plan: (N, S, any, p)."""
        rows = self.person_rows(plans) * np.sqrt(shares)[..., None, :, None, None]
        return rows.reshape(*rows.shape[:2], -1, rows.shape[-1])

    def rows_of(self, cohorts: Sequence[Cohort]) -> Array:
        """Each of them, (C, S, any, p)."""
        shares = np.eye(self.kinds.shape[1])[[int(x.group) for x in cohorts]] * [[x.persons] for x in cohorts]
        plans = np.array([x.items for x in cohorts]) / self.plans.block_size
        return self.blend_rows(shares, plans)

    def cohort_rows(self, cohorts: Sequence[Cohort]) -> Array:
        """All of them together, (S, any, p)."""
        return np.concatenate(list(self.rows_of(cohorts)), -2)

    def root(self, rows: Array, ridge: float) -> Array:
        """Triangular R with RᵀR the information of these ``rows`` and the earlier persons, and a ridge."""
        earlier = np.broadcast_to(self.earlier_rows, (*rows.shape[:-2], *self.earlier_rows.shape[-2:]))
        rows, unused = np.concatenate([rows, earlier], -2), self.objective.unused
        # A study of endless or undefined size counts as none.
        rows[~(np.abs(rows) < _LARGEST_ROW)] = 0
        size = np.sqrt((rows * rows).sum((-2, -1)) + 1e-200)[..., None]
        return triangle_of(
            np.concatenate([rows, (size * (unused + ridge))[..., None] * np.eye(rows.shape[-1])], -2)
        )

    def spectrum(self, rows: Array) -> tuple[Array, Array, Array]:
        """With the earlier persons: a root of L·I⁻·Lᵀ, whether L is estimable, and whether I is singular."""
        objective = self.objective
        _, values, directions = np.linalg.svd(self.root(rows, 0.0))
        relative = values / (values[..., :1] + 1e-300)
        lost = relative < SINGULAR
        estimable = ~lost_rows(objective.span, relative, directions).any(-1)
        roots = objective.matrix @ directions.mT / np.where(lost, np.inf, values)[..., None, :]
        return roots, np.asarray(estimable), np.asarray(lost.any(-1))

    def log_phi(self, rows: Array) -> Array:
        """The objective with these ``rows``; −inf where the study cannot estimate what is asked."""
        objective, (roots, estimable, _) = self.objective, self.spectrum(rows)
        estimable &= np.isfinite(roots).all((-2, -1))
        roots[~estimable] = np.eye(*roots.shape[-2:])
        by_entry = objective.from_spectrum(np.linalg.svd(roots, compute_uv=False), estimable)
        return objective.terms.least_goal(by_entry)

    def scaled(self, rows: Array, cost: Array, by_group: Array) -> tuple[Array, Array]:
        """The best multiple of each study of a batch, and its merit. That is −inf if none is allowed."""
        fewest, most = self.limits.multiples(by_group)
        with np.errstate(all="ignore"):
            if self.budget is not None:
                multiple = np.minimum(most, self.budget / cost)
                merit = self.log_phi(rows * np.sqrt(multiple)[:, None, None, None])
                return multiple, np.where(multiple >= fewest * (1 - LIMIT_ROUND_OFF), merit, -np.inf)
            multiple = np.maximum(fewest, self._multiple_needed(rows))
            allowed = (multiple <= most * (1 + LIMIT_ROUND_OFF)) & (multiple * cost > 0)
            return multiple, np.where(allowed, -np.log(multiple * cost), -np.inf)

    def _multiple_needed(self, rows: Array) -> Array:
        at_one = self.log_phi(rows)
        if not self.asked.earlier:
            return np.exp(self.needed - at_one)
        # In a basis that makes both informations diagonal, the one variance is Σ c² / (old + multiple · new).
        inverse = np.linalg.inv(self.root(rows, SINGULAR))
        _, new, directions = np.linalg.svd(self.root_alone(rows) @ inverse)
        inverse = inverse @ directions.mT
        old = ((self.earlier_rows @ inverse) ** 2).sum(-2)[:, 0] + SINGULAR**2
        squares, new = (self.objective.matrix @ inverse)[:, 0, 0] ** 2, new[:, 0] ** 2
        variance = math.exp(self.objective.offset[0] - self.needed)
        low, high = np.full(len(rows), -_WIDEST_LOG), np.full(len(rows), _WIDEST_LOG)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            enough = (squares / (old + np.exp(middle)[:, None] * new)).sum(-1) <= variance
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.where((high < _WIDEST_LOG) & (at_one > -np.inf), np.exp(high), np.inf)

    @staticmethod
    def root_alone(rows: Array) -> Array:
        """A square root of the information of these rows, without the earlier persons."""
        size = rows.shape[-1]
        return triangle_of(np.concatenate([rows, np.zeros((*rows.shape[:-2], size, size))], -2))

    def fitted(self, mixture: CohortMix) -> tuple[CohortMix, float]:
        """The best multiple of a mixture, and its merit."""
        shares = self.kinds[mixture.kinds] * mixture.persons[:, None]
        rows = np.concatenate(list(self.blend_rows(shares, mixture.plans)), -2)
        cost = self.cost(mixture.kinds, mixture.plans) @ mixture.persons
        multiple, merit = self.scaled(rows[None], cost[None], shares.sum(0)[None])
        return mixture._replace(persons=mixture.persons * multiple[0]), float(merit[0])

    def cohorts(self, mixture: CohortMix) -> tuple[Cohort, ...]:
        """A mixture in users' terms: by group, and then with early items first."""
        persons = self.kinds[mixture.kinds] * mixture.persons[:, None]
        found = [
            Cohort(mixture.plans[column] * self.plans.block_size, persons[column, group], int(group))
            for column, group in np.argwhere(persons > 0)
        ]
        return tuple(sorted(found, key=lambda x: (x.group, (-x.items).tolist())))

    def cost_split(self, cohorts: Sequence[Cohort]) -> tuple[float, float, float]:
        """What their persons, visits and items cost."""
        persons, items = np.array([float(x.persons) for x in cohorts]), np.array([x.items for x in cohorts])
        parts = (
            self.person_cost[[int(x.group) for x in cohorts]],
            (items > 0) @ self.plans.visit_cost,
            items // self.plans.block_size @ self.plans.block_cost,
        )
        recruiting, visits, blocks = (math.fsum(persons * part) for part in parts)
        return recruiting, visits, blocks

    @property
    def parts(self) -> list[Question]:
        """The questions whose best studies its efficiencies are measured against."""
        study, criterion = self.asked.study, self.asked.criterion
        if isinstance(criterion, Combination):
            return [self.asked._replace(criterion=aim) for aim in criterion.criteria]
        return (
            [self.asked._replace(study=each) for each in study.studies] if isinstance(study, Maximin) else []
        )

    def measured_against(self, optima: Sequence[float]) -> "Whole":
        """With each of the ``parts`` as a log efficiency."""
        return (
            replace(self, objective=self.objective.relative_to(np.array(optima)[self.part]))
            if optima
            else self
        )

    def with_shares(self, persons: Array) -> "Whole":
        """The same question with given shares, in proportion to the ``persons`` of each group."""
        return replace(self, kinds=persons[None] / persons.sum())


def rows_for(roots: Array, persons: Array) -> Array:
    """A batch of studies, from each column's root for one person, (..., C, S, any, p), and (N, C)."""
    rows = np.swapaxes(roots * np.sqrt(persons)[..., None, None, None], 1, 2)
    return rows.reshape(*rows.shape[:2], -1, rows.shape[-1])


def whole_problem(asked: Question, budget: float | None = None, basis: Basis | None = None) -> Whole:
    """Turn a question into arrays. A ``basis`` that is given is used as it is."""
    study, criterion, constraints, costs, choices, _ = asked
    studies = scenarios_of(study)
    for each in studies:
        require_visits(each)
    aims = _aims(study, criterion)
    asked = asked._replace(earlier=placed("earlier", asked.earlier, study))
    plans = build_schedules(constraints, study.times, None if choices.total else study.items, costs)
    limits, shares = build_limits(study, choices)
    kinds = np.eye(len(shares)) if choices.shares else shares[None]
    if basis is None:
        seen = plans.usable | np.any([x.items > 0 for x in asked.earlier], 0)
        present = kinds.any(0) | np.isin(np.arange(len(shares)), [x.group for x in asked.earlier])
        model = everyone(study)
        basis = whiten(replace(model, presence=model.presence * (present / present.sum())[:, None]), seen)
        basis = basis._replace(model=replace(basis.model, presence=model.presence))
    objectives = [build_objective(study, aim, basis).relative_to(-math.log(study.items)) for aim in aims]
    objective, part = objectives[0], objectives[0].scenario
    if isinstance(criterion, Combination):
        objective = joined_objectives(criterion, constraints, objectives)
        part = np.arange(len(aims)).repeat([len(each.rank) for each in objectives])
    person_cost = per_group("costs.person", costs.person, study)
    whole = Whole(asked, objective, part, basis, plans, kinds, person_cost, limits, budget)
    if whole.kind_cost.min() + plans.least_cost <= 0:
        problem = (
            "some persons would cost nothing at all, so there is no end to them. Give a cost above 0 for "
        )
        raise InputError("costs", Message(problem, Setting("costs.person"), "."))
    return whole


def everyone(study: AnyStudy) -> Model:
    """The scenarios as arrays, as if each group held all persons."""
    presence = [[retention_of(each, group) for group in groups_of(each)] for each in scenarios_of(study)]
    return replace(stacked_model(study), presence=np.array(presence))


def _aims(study: AnyStudy, criterion: Criterion) -> list[Family]:
    """The criteria that make up the objective. Refuses what the search cannot do."""
    several = isinstance(criterion, Combination)
    aims = list(criterion.criteria) if isinstance(criterion, Combination) else [criterion]
    if several and (isinstance(study, Maximin) or any(isinstance(aim, Combination) for aim in aims)):
        problem = "a whole study does not nest Compound and Worst, in each other or in maximin scenarios"
        raise InputError("criterion", f"{problem}. Use Bayesian scenarios, or one list of criteria.")
    for aim in aims:
        if not (isinstance(aim, Family) and aim.smooth):
            raise InputError(
                "criterion", f"{aim.label} is not offered for a whole study. A, G and MV are near it."
            )
    return cast(list[Family], aims)
