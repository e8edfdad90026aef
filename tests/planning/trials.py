"""Trials as protocols describe them."""

from math import log

import numpy as np

import rpgcm_cvx as rp


def two_arms(control, ratio, tau, shares=(None, None), **more):
    """One count a person. With ρ = 1 it is negative binomial, with dispersion τ."""
    curve = rp.Formula("level + effect*treated", {"level": log(control), "effect": log(ratio)})
    arms = [rp.Group(shares[0], {"treated": 0}, "control"), rp.Group(shares[1], {"treated": 1}, "treated")]
    return rp.Study(curve, times=[0], items=1, tau=tau, rho=1, groups=arms, **more)


def two_periods(ratios, sequences, **more):
    """Two seizures a week untreated, and a free effect of the second period. An item is a week."""
    formula = " + ".join(["level + period*t", *(f"{name}*on_{name}" for name in ratios)])
    beta = {"level": log(2), "period": 0} | {name: log(ratio) for name, ratio in ratios.items()}
    groups = [rp.Group(None, {f"on_{name}": own.get(name, 0) for name in ratios}) for own in sequences]
    return rp.Study(
        rp.Formula(formula, beta), times=[0, 1], items=20, tau=0.8, rho=0.9, groups=groups, **more
    )


def with_baseline(ratio, **more):
    return two_periods({"effect": ratio}, [{}, {"effect": [0, 1]}], **more)


def three_arms(low, high, **more):
    return two_periods({"low": low, "high": high}, [{}, {"low": [0, 1]}, {"high": [0, 1]}], **more)


def cross_over(ratio, **more):
    return two_periods({"effect": ratio}, [{"effect": [1, 0]}, {"effect": [0, 1]}], **more)


def stepped_wedge(ratio, clusters, steps=4, tau=0, rho=1):
    """Sequences that cross one after the other, with a mean of 3 and a free level for each period."""
    periods = np.eye(steps + 1)
    formula = " + ".join([*(f"level{j}*in{j}" for j in range(steps + 1)), "effect*treated"])
    beta = {f"level{j}": log(3) for j in range(steps + 1)} | {"effect": log(ratio)}
    when = {f"in{j}": row for j, row in enumerate(periods)}
    groups = [rp.Group(None, when | {"treated": periods[step + 1 :].sum(0)}) for step in range(steps)]
    return rp.Study(
        rp.Formula(formula, beta),
        times=range(steps + 1),
        items=steps + 1,
        tau=tau,
        rho=rho,
        groups=groups,
        clusters=clusters,
    )


def covariance_in_full(study, items, matrix, by_group=None):
    """The contrasts' covariance from one person, or from ``by_group``, by DᵀV⁻¹D of the visits' totals."""
    used, information = np.flatnonzero(items), 0
    lag = np.abs(study.times[:, None] - study.times)
    variation = study.variation or rp.Variation()
    fading = 1 if variation.half_life is None else 2 ** (-lag / variation.half_life)
    line = variation.slope_sd * (study.times - study.times[0])
    person = study.tau * np.where(lag, variation.floor + (study.rho - variation.floor) * fading, 1)
    person += np.outer(line, line)
    size = study.clusters.size if study.clusters else 1
    shared = study.clusters.tau * np.where(lag, study.clusters.rho, 1) if study.clusters else 0 * lag
    for group, persons in zip(study.groups, by_group or [group.share for group in study.groups], strict=True):
        eta, gradient = study.curve.evaluate(study.times, group.covariates)
        retention = next(x for x in (group.retention, study.retention, np.ones(len(eta))) if x is not None)
        for last, share in enumerate(-np.diff(retention, append=0)):
            seen = used[used <= last]
            # All persons of one cluster, one after the other.
            mean = np.tile((np.asarray(items) * study.easiness * np.exp(eta))[seen], size)
            pairs = np.ix_(seen, seen)
            factors = np.kron(np.eye(size), person[pairs]) + np.kron(np.ones((size, size)), shared[pairs])
            D = mean[:, None] * np.tile(gradient[seen], (size, 1))
            V = np.diag(variation.phi * mean) + np.outer(mean, mean) * factors
            information = information + persons / size * share * D.T @ np.linalg.solve(V, D)
    matrix = np.atleast_2d(matrix)
    return matrix @ np.linalg.pinv(information, rcond=1e-12, hermitian=True) @ matrix.T
