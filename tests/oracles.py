"""Answers computed the long way, from the definitions and without the package's core."""

import itertools
from dataclasses import replace

import numpy as np
from scipy.integrate import quad_vec

import rpgcm_cvx as rp
from rpgcm_cvx.problem.constraints import ON_WHOLE_NUMBERS


def patterns(study):
    """For each group and last visit: the share of persons, and the means and gradient at their times."""
    count = len(study.times)
    for group in study.groups or [rp.Group(1)]:
        retention = study.retention if group.retention is None else group.retention
        present = np.append(np.ones(count) if retention is None else retention, 0)
        eta, gradient = study.curve.evaluate(study.times, group.covariates)
        means = study.easiness * np.exp(eta)
        for last in range(1, count + 1):
            if present[last - 1] > present[last]:
                yield group.share * (present[last - 1] - present[last]), means[:last], gradient[:last]


def person_covariance(study):
    """Σ of one person's own factors, and the covariance of the factors that a cluster shares."""
    times, given = study.times, study.variation or rp.Variation()
    same = np.eye(len(times))
    correlation = study.rho
    if given.half_life is not None:
        fading = 2 ** -(np.abs(times[:, None] - times) / given.half_life)
        correlation = given.floor + (study.rho - given.floor) * fading
    lever = given.slope_sd * (times - (times[0] if given.pivot is None else given.pivot))
    own = study.tau * np.where(same, 1, correlation) + np.outer(lever, lever)
    shared = (
        0 * same if study.clusters is None else study.clusters.tau * np.where(same, 1, study.clusters.rho)
    )
    return own + (0 if given.covariance is None else given.covariance), shared


def phi_of(study):
    return 1 if study.variation is None else study.variation.phi


def item_level_information(means, gradient, visit, tau, rho):
    """DᵀV⁻¹D from the covariance matrix of the single items, in the paper's model."""
    return quasi_information(means, gradient, tau * np.where(visit[:, None] == visit, 1, rho), 1)


def quasi_information(means, gradient, factors, phi):
    slopes = means[:, None] * gradient
    return slopes.T @ np.linalg.solve(phi * np.diag(means) + factors * np.outer(means, means), slopes)


def full_information(study, items):
    """M_Q of a plan, from DᵀV⁻¹D of all the items of a whole cluster in each pattern."""
    total, size = 0, 1 if study.clusters is None else study.clusters.size
    own, shared = person_covariance(study)
    for share, means, gradient in patterns(study):
        visit = np.repeat(np.arange(len(means)), items[: len(means)])
        person, visit = np.repeat(np.arange(size), len(visit)), np.tile(visit, size)
        factors = (person[:, None] == person) * own[np.ix_(visit, visit)] + shared[np.ix_(visit, visit)]
        total += share * quasi_information(means[visit], gradient[visit], factors, phi_of(study))
    return total / study.items / size


def information_root(study, weights):
    """Rows whose squares sum to Fᵀ(diag(φ/(μw)) + nΣ)⁻¹F, for a batch of weights."""
    own, shared = person_covariance(study)
    parts, persons = [], study.items * (own + (1 if study.clusters is None else study.clusters.size) * shared)
    for share, means, gradient in patterns(study):
        count = len(means)
        root = np.sqrt(means / phi_of(study) * weights[..., :count])[..., None]
        factor = np.linalg.cholesky(np.eye(count) + root * persons[:count, :count] * root.mT)
        parts.append(share**0.5 * np.linalg.solve(factor, root * gradient))
    return np.concatenate(parts, -2)


def criterion_matrix(study, criterion):
    """The kind of criterion, and L."""
    identity = np.eye(len(study.curve.beta))
    if isinstance(criterion, rp.Ds):
        return "det", identity[
            [study.curve.names.index(x) if isinstance(x, str) else x for x in criterion.parameters]
        ]
    if isinstance(criterion, rp.Contrast):
        return "trace", criterion.vector[None]
    if isinstance(criterion, rp.Linear):
        return "trace", criterion.matrix
    if criterion == "IMSE" or isinstance(criterion, rp.IMSE):
        return "trace", _imse_matrix(study, rp.IMSE() if criterion == "IMSE" else criterion)
    label = getattr(criterion, "label", criterion)
    if label == "G":
        rows = [study.curve.evaluate(study.times, x.covariates)[1] for x in study.groups or [rp.Group(1)]]
        return "row", np.concatenate(rows)
    return {"D": "det", "A": "trace", "E": "largest", "MV": "row"}[label], identity


def _imse_matrix(study, criterion):
    def rows(times):
        for group in study.groups or [rp.Group(1)]:
            eta, gradient = study.curve.evaluate(times, group.covariates)
            yield group.share**0.5 * gradient * (np.exp(eta)[:, None] if criterion.scale == "mean" else 1)

    start, end = criterion.interval or study.times[[0, -1]]
    by_time = any(np.ndim(x) for group in study.groups or () for x in group.covariates.values())
    if by_time or not study.curve.continuous:
        return np.concatenate(
            [part[(study.times >= start) & (study.times <= end)] for part in rows(study.times)]
        )
    # Integrated in a basis that makes the result nearly the identity, so that no digits are lost.
    basis = np.linalg.qr(np.concatenate(list(rows(np.linspace(start, end, 50)))), mode="r")
    inverse = np.linalg.inv(basis)

    def squares(time):
        return sum((part @ inverse).T @ (part @ inverse) for part in rows(np.array([time])))

    return np.linalg.cholesky(quad_vec(squares, start, end, epsrel=1e-12)[0]).T @ basis


def log_phi(study, criterion, weights):
    """log φ of a local study for a batch of weights; −inf where L cannot be estimated."""
    kind, matrix = criterion_matrix(study, criterion)
    even = np.full(len(study.times), 1 / len(study.times))
    basis = np.linalg.inv(np.linalg.qr(information_root(study, even), mode="r"))
    _, values, directions = np.linalg.svd(
        information_root(study, np.asarray(weights)) @ basis, full_matrices=False
    )
    parts, lost = matrix @ basis @ directions.mT, values[..., None, :] < 1e-11
    estimable = (np.abs(parts * lost).max(-1) <= 1e-9 * np.abs(parts).max(-1)).all(-1)
    parts = np.where(estimable[..., None, None], parts / np.where(lost, np.inf, values[..., None, :]), matrix)
    if kind == "det":
        found = -2 * np.log(np.abs(np.linalg.qr(parts.mT, mode="r").diagonal(0, -2, -1))).mean(-1)
    elif kind == "row":
        found = -np.log((parts * parts).sum(-1).max(-1))
    else:
        found = -2 * np.log(np.linalg.norm(parts, "fro" if kind == "trace" else 2, axis=(-2, -1)))
    return np.where(estimable, found, -np.inf)


def objective(study, criterion, constraints, weights, slack=1e-10, plans=False):
    """``log_phi`` for robust studies and several aims too; −inf below a floor.

    The optima that efficiencies are measured against are the package's weights, scored here. For
    ``plans`` under a limit on whole numbers, they are found by enumeration.
    """
    constraints = constraints or rp.Constraints()
    others = replace(constraints, efficiency=None)

    limited = any(getattr(constraints, x) is not None for x in ON_WHOLE_NUMBERS)

    def efficiency(study, criterion):
        if plans and limited:
            rivals = all_plans(study, others) / study.items
        else:
            rivals = rp.optimal_design(study, criterion, others, solver="newton").weights[None]
        values = objective(study, criterion, others, np.vstack([rivals, weights]), plans=plans)
        best = values[: len(rivals)].max()
        return values[len(rivals) :] - best if best > -np.inf else np.full(len(weights), -np.inf)

    if constraints.efficiency:
        kept = [
            efficiency(study, aim) >= np.log(level) - 1e-9 - slack for aim, level in constraints.efficiency
        ]
        return np.where(np.all(kept, 0), objective(study, criterion, others, weights, plans=plans), -np.inf)
    if isinstance(criterion, rp.Compound):
        return sum(share * efficiency(study, part) for part, share in criterion.parts)
    if isinstance(criterion, rp.Worst):
        return np.min([efficiency(study, part) for part in criterion.parts], 0)
    if isinstance(study, rp.Bayesian):
        return study.probabilities @ [log_phi(each, criterion, weights) for each in study.studies]
    if isinstance(study, rp.Maximin):
        return np.min([efficiency(each, criterion) for each in study.studies], 0)
    return log_phi(study, criterion, weights)


def keeps_to(constraints, items, whole=True, slack=1e-9, times=None):
    """Whether each row of ``items`` meets the constraints."""
    limits, good = constraints or rp.Constraints(), (items >= 0).all(-1)
    if limits.min_items is not None:
        good &= (items >= limits.min_items - slack).all(-1)
    if limits.max_items is not None:
        good &= (items <= limits.max_items + slack).all(-1)
    if limits.required is not None:
        good &= (items[..., np.isin(times, limits.required)] >= 1 - slack).all(-1)
    for limit in limits.linear:
        excess = items @ limit.coefficients - limit.bound
        good &= {"<=": excess, ">=": -excess, "==": np.abs(excess)}[limit.relation] <= slack
    if whole:
        good &= (items % (limits.block_size or 1) == 0).all(-1)
        good &= ((items == 0) | (items >= (limits.min_items_if_used or 0))).all(-1)
        good &= (items > 0).sum(-1) <= (limits.max_times or np.inf)
        if limits.min_gap:
            close = np.triu(np.abs(times[:, None] - times) < limits.min_gap * (1 - 1e-9), 1)
            good &= ~(((items > 0) @ close) & (items > 0)).any(-1)
    return good


def all_plans(study, constraints=None):
    """Every feasible plan."""
    count, total = len(study.times), study.items
    bars = np.array(list(itertools.combinations(range(total + count - 1), count - 1)), int)
    plans = np.diff(bars, prepend=-1, append=total + count - 1) - 1
    return plans[keeps_to(constraints, plans, times=study.times)]
