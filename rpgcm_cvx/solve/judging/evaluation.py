"""What a researcher wants to know about a design of their own."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.study import require_visits
from rpgcm_cvx.objective.derivatives import Derivatives
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import build_space, limits_whole_numbers
from rpgcm_cvx.objective.problem import Problem, build_problem
from rpgcm_cvx.objective.region import build_region
from rpgcm_cvx.objective.variances import variances
from rpgcm_cvx.problem.constraints import Constraints, as_constraints
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, central_study, scenarios_of
from rpgcm_cvx.proof.certificate import certificate_for, own_evidence, problem_of, score_of
from rpgcm_cvx.proof.reference_plans import bound_of
from rpgcm_cvx.proof.references import parts_of
from rpgcm_cvx.proof.results import Certificate, Part, Plan
from rpgcm_cvx.solve.approximate.judge import against_optimum, judged, relative_efficiency
from rpgcm_cvx.solve.approximate.precision import cautious, round_off
from rpgcm_cvx.solve.approximate.solver_noise import SOLVER_NOISE, require_floors
from rpgcm_cvx.solve.exact.design import best_plan
from rpgcm_cvx.solve.exact.running import TimeLimit, checked_tolerance
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table, percent_at_least, proven_within
from rpgcm_cvx.spec.errors import InputError, RpgcmWarning
from rpgcm_cvx.spec.messages import Message, Setting

#: Numbers in the designs with one more item that are scored exactly: about a tenth of a second's worth.
_MOST_TRIAL_NUMBERS = 4_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Displayed):
    """A design, judged.

    Attributes
    ----------
    study, criterion, constraints
        What was asked.
    weights
        The design.
    value
        The criterion's value, as in ``Design``.
    efficiency
        Against the best design under the same constraints: ``best_plan`` if there is one, or else weights.
    best_plan
        The best ``Plan``, if a limit on whole numbers is set and the design is a plan within the limits.
    parts
        With several aims, the efficiency for each, as in ``Design``.
    certificate
        What is proven about that efficiency.
    persons, standard_errors
        The standard error of each parameter, by name, for this many persons; infinite where the design
        cannot estimate it. Over scenarios, ``Bayesian`` gives the geometric mean and ``Maximin`` the largest.
    gains
        For each time, the log precision that one more item there would add; 0.01 is about 1 %.
    best_time
        The time at which one more item helps most.
    """

    study: AnyStudy
    criterion: Criterion
    constraints: Constraints
    weights: Array
    value: float
    efficiency: float
    certificate: Certificate
    persons: int
    standard_errors: Mapping[str, float]
    gains: Array
    best_time: float
    best_plan: Plan | None = None
    parts: tuple[Part, ...] = ()

    def _table(self) -> Table:
        rows = [
            [name, f"{error:.4g}" if np.isfinite(error) else "not estimable"]
            for name, error in self.standard_errors.items()
        ]
        title = f"Efficiency {100 * self.efficiency:.2f} %"
        if self.best_plan is not None:
            title += " against the best plan"
        if self.certificate.optimal:
            margin = proven_within(self.certificate.tolerance)
            title += f", proven within {margin} of the best" if margin else ", proven optimal"
        header = ["parameter", f"standard error, {self.persons} persons"]
        return Table(title, header, rows, [f"One more item helps most at time {self.best_time:.10g}."])


def evaluate(
    study: AnyStudy,
    criterion: Criterion | str = "D",
    constraints: Constraints | None = None,
    *,
    weights: ArrayLike | None = None,
    items: ArrayLike | None = None,
    persons: int = 100,
    time_limit: float | None = 60,
    tolerance: float | None = None,
) -> Evaluation:
    """The efficiency and standard errors of a design, given as ``weights`` or as ``items`` for each time.

    Under ``max_times``, ``min_gap``, ``min_items_if_used`` or ``block_size``, whole items that keep those
    limits are measured against the best plan that does. All else is measured against the best weights.

    Parameters
    ----------
    study, criterion, constraints
        As in ``exact_design``.
    weights, items
        The design, in one of these two ways.
    persons
        For the standard errors.
    time_limit, tolerance
        For the search for the best plan, as in ``exact_design``.

    Returns
    -------
    Evaluation
        Its ``efficiency`` with a ``certificate``, the ``standard_errors``, and where one more item helps.

    Raises
    ------
    InputError
        If the design does not fit the study or breaks the constraints, or the study has periods.

    Examples
    --------
    >>> from rpgcm_cvx import Saturation, Study
    >>> study = Study(Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9)
    >>> result = evaluate(study, items=[55, 23, 11, 5, 7, 9, 10], persons=200)
    >>> round(result.standard_errors["speed"], 4)
    0.0333
    """
    require_visits(central_study(study))
    persons = checks.whole("persons", persons)
    shares = given_weights(study, weights, items)
    if items is not None:
        # Whole items have no round-off to forgive.
        build_region(as_constraints(constraints), study.times, study.items).require(shares, "items")
    as_plan = _as_plan(study, shares, criterion, constraints, time_limit, tolerance)
    problem, optimum, certificate = as_plan or judged(study, shares, criterion, constraints)
    log_phi = float(problem.objective.goal(shares))
    unfloored = problem.parts[0] if problem.constraints.efficiency else problem
    gains = _gains(unfloored.objective, shares, 1 / study.items)
    return Evaluation(
        study=study,
        criterion=problem.criterion,
        constraints=problem.constraints,
        weights=shares,
        value=problem.objective.value(log_phi)[0],
        efficiency=min(relative_efficiency(problem, shares, optimum.weights), 1.0),
        certificate=certificate,
        persons=persons,
        standard_errors=standard_errors(study, shares, persons),
        gains=gains,
        best_time=float(study.times[gains.argmax()]),
        best_plan=as_plan and as_plan.best,
        parts=parts_of(problem, shares),
    )


def efficiency(
    study: AnyStudy,
    weights: ArrayLike,
    criterion: Criterion | str = "D",
    constraints: Constraints | None = None,
    *,
    time_limit: float | None = 60,
    tolerance: float | None = None,
) -> float:
    """φ of these weights over φ of the best design: 0.8 means that 80 persons there do as well as 100 here.

    For a ``Bayesian`` or ``Maximin``, the best design is the robust one. Weights that give whole items within
    ``max_times``, ``min_gap``, ``min_items_if_used`` or ``block_size`` are measured against the best plan.

    Parameters
    ----------
    study, criterion, constraints
        As in ``exact_design``.
    weights
        The share of the items at each time.
    time_limit, tolerance
        For the search for the best plan, as in ``exact_design``.

    Returns
    -------
    float
        From 0 to 1. ``evaluate`` also gives what is proven of it.

    Raises
    ------
    InputError
        If the weights do not sum to one or break the constraints, or the study has periods.

    Warns
    -----
    RpgcmWarning
        If the search stops before the best plan is proven.

    Examples
    --------
    >>> from rpgcm_cvx import Polynomial, Study
    >>> line = Study(Polynomial([0, 0]), times=[-1, 0, 1], items=10, tau=0, rho=0)
    >>> round(efficiency(line, [0.32, 0.36, 0.32]), 6)
    0.8
    """
    require_visits(central_study(study))
    shares = checks.design_weights(weights, study.times)
    if as_plan := _as_plan(study, shares, criterion, constraints, time_limit, tolerance):
        if not as_plan.best.certificate.optimal:
            warn_unproven(as_plan.best.certificate.efficiency_bound)
        return min(relative_efficiency(as_plan.problem, shares, as_plan.best.weights), 1.0)
    problem, shares, optimum = against_optimum(study, shares, criterion, constraints)
    return min(relative_efficiency(problem, shares, optimum.weights), 1.0)


def warn_unproven(bound: float) -> None:
    """Say that an efficiency is against a plan which is only proven to reach ``bound`` of the best."""
    warnings.warn(
        Message(
            "The search for the best plan stopped early, so the true efficiency is only proven to be "
            f"{percent_at_least(bound)} of this. Raise ",
            Setting("time_limit"),
            ", or give a ",
            Setting("tolerance"),
            ".",
        ),
        RpgcmWarning,
        stacklevel=3,
    )


def as_items(study: AnyStudy, weights: Array, constraints: Constraints | None) -> Array | None:
    """The items of weights that count as a plan: a limit on whole numbers is set, and they keep them all."""
    constraints, items = as_constraints(constraints), np.round(weights * study.items).astype(np.int64)
    if not limits_whole_numbers(constraints) or np.abs(items / study.items - weights).max() > SOLVER_NOISE:
        return None
    size = constraints.block_size or 1
    if (items % size).any() or items.sum() != study.items:
        return None
    space = build_space(constraints, build_region(constraints, study.times, study.items))
    return items if space.holds(items // size) else None


class _AsPlan(NamedTuple):
    problem: Problem
    best: Plan
    certificate: Certificate


def _as_plan(
    study: AnyStudy,
    weights: Array,
    criterion: Criterion | str,
    constraints: Constraints | None,
    time_limit: float | None,
    tolerance: float | None,
) -> _AsPlan | None:
    """What ``judged`` gives, but against the best plan; ``None`` if the weights do not count as a plan."""
    limit, tolerance = TimeLimit.from_now(time_limit), checked_tolerance(tolerance)
    if (items := as_items(study, weights, constraints)) is None:
        return None
    plain, weights = build_problem(study, criterion, constraints), items / study.items
    blocks = items // (plain.constraints.block_size or 1)
    best = best_plan(plain, limit, tolerance, judged=[blocks], with_worst_case=False)
    problem, evidence = problem_of(best), best.approximate._evidence
    require_floors(problem, weights, "weights")
    score = score_of(problem.objective, weights)._replace(
        log_phi=float(problem.objective.goal(weights)), tolerance=best.certificate.tolerance
    )
    own = own_evidence(problem.objective, weights, evidence.witness.multipliers).witness
    bound = max(bound_of(best._proof), score.log_phi)
    certificate = certificate_for(problem, weights, score, own, bound)
    return _AsPlan(problem, best, cautious(certificate, round_off(problem, evidence, weights)))


def given_weights(study: AnyStudy, weights: ArrayLike | None, items: ArrayLike | None) -> Array:
    """A user's design as weights."""
    if (weights is None) == (items is None):
        raise InputError(
            "weights", "give the design either as weights or as items, one number for each time."
        )
    if items is None:
        return checks.design_weights(weights, study.times)
    return given_items(study, items) / study.items


def given_items(study: AnyStudy, items: ArrayLike, field: str = "items") -> Array:
    """A user's plan, checked. Its items must add up to the study's, since the best split depends on that."""
    counts = checks.item_counts(items, study.times, field)
    if counts.sum() != study.items:
        problem = f"they add up to {counts.sum()}, but the study has {study.items}"
        raise InputError(field, f"{problem}. Correct them, or change the study's items.")
    return counts


def standard_errors(study: AnyStudy, weights: Array, persons: int) -> dict[str, float]:
    """The standard error of each parameter. Scenarios count for those that they have."""
    studies = scenarios_of(study)
    errors = np.sqrt(variances(studies, weights) / persons)
    shares = study.probabilities if isinstance(study, Bayesian) else np.ones(len(studies))
    found: dict[str, list[tuple[float, float]]] = {}
    for scenario, row, share in zip(studies, errors.tolist(), shares.tolist(), strict=True):
        for name, error in zip(scenario.curve.names, row, strict=False):
            if share > 0:
                found.setdefault(name, []).append((error, share))
    columns = {name: np.array(pairs).T for name, pairs in found.items()}
    if isinstance(study, Bayesian):
        return {name: float(np.exp(np.average(np.log(x), weights=w))) for name, (x, w) in columns.items()}
    return {name: float(x.max()) for name, (x, _) in columns.items()}


def _gains(objective: Objective, weights: Array, step: float) -> Array:
    """To first order in u, and then exactly for as many of the most promising times as is quick."""
    model = objective.model
    here = Derivatives(objective, model.u(weights))
    gains = np.log1p((here.gradient * (model.u(weights + step) - model.u(weights))).sum((0, 1)))
    tried = np.argsort(-gains, kind="stable")[: max(_MOST_TRIAL_NUMBERS // model.gradient.size, 3)]
    trials = weights + step * (tried[:, None] == np.arange(len(weights)))
    before = objective.goal(weights)
    if np.isfinite(before):
        gains[tried] = np.maximum(objective.goal(trials) - before, 0)
        untried = np.isin(np.arange(len(gains)), tried, invert=True)
        gains[untried] = np.minimum(gains[untried], gains[tried].min())
    else:
        gains[tried[np.isfinite(objective.goal(trials))]] = np.inf
    return gains
