"""What a researcher wants to know about a design of their own."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.objective.derivatives import Derivatives
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.region import build_region
from rpgcm_cvx.objective.variances import variances
from rpgcm_cvx.problem.constraints import Constraints, as_constraints
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, scenarios_of
from rpgcm_cvx.proof.results import Certificate
from rpgcm_cvx.solve.approximate.judge import against_optimum, judged, relative_efficiency
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import InputError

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
        Against the best approximate design under the same constraints.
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

    def _table(self) -> Table:
        rows = [
            [name, f"{error:.4g}" if np.isfinite(error) else "not estimable"]
            for name, error in self.standard_errors.items()
        ]
        title = f"Efficiency {100 * self.efficiency:.2f} %" + (
            ", proven optimal" if self.certificate.optimal else ""
        )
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
) -> Evaluation:
    """The efficiency and standard errors of a design, given as ``weights`` or as ``items`` for each time.

    Examples
    --------
    >>> from rpgcm_cvx import Saturation, Study
    >>> study = Study(Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9)
    >>> result = evaluate(study, items=[55, 23, 11, 5, 7, 9, 10], persons=200)
    >>> round(result.standard_errors["speed"], 4)
    0.0333
    """
    scenarios_of(study)
    persons = checks.whole("persons", persons)
    shares = given_weights(study, weights, items)
    if items is not None:
        # Whole items have no round-off to forgive.
        build_region(as_constraints(constraints), study.times, study.items).require(shares, "items")
    problem, optimum, certificate = judged(study, shares, criterion, constraints)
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
    )


def efficiency(
    study: AnyStudy,
    weights: ArrayLike,
    criterion: Criterion | str = "D",
    constraints: Constraints | None = None,
) -> float:
    """φ of these weights over φ of the best design: 0.8 means that 80 persons there do as well as 100 here.

    For a ``Bayesian`` or ``Maximin``, the best design is the robust one.

    Examples
    --------
    >>> from rpgcm_cvx import Polynomial, Study
    >>> line = Study(Polynomial([0, 0]), times=[-1, 0, 1], items=10, tau=0, rho=0)
    >>> round(efficiency(line, [0.32, 0.36, 0.32]), 6)
    0.8
    """
    problem, weights, optimum = against_optimum(study, weights, criterion, constraints)
    return min(relative_efficiency(problem, weights, optimum.weights), 1.0)


def given_weights(study: AnyStudy, weights: ArrayLike | None, items: ArrayLike | None) -> Array:
    """A user's design as weights. Items must add up to the study's, since the best split depends on that."""
    if (weights is None) == (items is None):
        raise InputError(
            "weights", "give the design either as weights or as items, one number for each time."
        )
    if items is None:
        return checks.design_weights(weights, study.times)
    counts = checks.item_counts(items, study.times)
    if counts.sum() != study.items:
        problem = f"they add up to {counts.sum()}, but the study has {study.items}"
        raise InputError("items", f"{problem}. Correct them, or change the study's items.")
    return counts / study.items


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
