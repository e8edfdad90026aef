"""Seeded small studies that strain double precision, and their values from the definition in 1,000 bits."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
from flint import arb, arb_mat, ctx

import rpgcm_cvx as rp
from rpgcm_cvx.check.result import AGREEMENT
from rpgcm_cvx.files.result.confirmation import confirm
from tests import oracles
from tests.studies import paper, random_constraints, random_criterion, random_study, with_random_variation

KINDS = ("means", "collinear", "dates", "forbidden", "retention", "kink")
_FUNCTIONS = {"exp": arb.exp, "max": lambda x, y: arb(x).max(y), "abs": abs}


def extreme_problem(seed):
    """The kind of strain, then a study, a criterion and constraints."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    study = random_study(rng, most_times=5, most_items=8, least_times=3)
    count, items, constraints = len(study.times), max(study.items, 4), None
    study, steps = replace(study, items=items), np.cumsum(rng.integers(1, 4, count)).astype(float)
    if kind == "means":
        means = 10 ** np.clip(rng.uniform(-12, 25) + rng.choice([0, 1, 6]) * rng.normal(size=count), -12, 25)
        study = replace(study, easiness=means / study.means * study.easiness)
    elif kind == "collinear":
        small = 10 ** rng.uniform(-9, -2)
        rows = rng.normal(size=(count, 1)) + small * rng.normal(size=(count, 3))
        curves = [
            rp.Saturation([1, 1, small]),
            rp.Tabulated(rng.normal(size=count), rows),
            rp.Formula(f"a*exp(-t/9) + b*exp(-t/{9 + 9 * small})", beta={"a": 1, "b": 0.5}),
        ]
        study = replace(study, curve=curves[rng.integers(3)], times=steps)
    elif kind == "dates":
        start, unit = [(2024, 1), (45_000, 30), (20_240_100, 3), (1.7e9, 86_400)][rng.integers(4)]
        slope = rng.normal() / 20 / unit
        beta = [1 - slope * start, slope, 0][: rng.integers(2, 4)]
        study = replace(study, curve=rp.Polynomial(beta), times=start + unit * steps)
    elif kind == "forbidden":
        times = np.append(0, steps[1:]) * rng.uniform(1, 8)
        study = replace(study, curve=rp.Saturation([3, 2, 1]), times=times)
        first = np.eye(count)[0]
        ways = [
            *[{"max_items": items * (1 - first)}] * 3,
            {"linear": [(first, "<=", 0)]},
            {"linear": [(1 - first, ">=", items)]},
            {"linear": [(1 + items * first, "<=", items + 2)]},
            {"max_items": np.where(first, 0.5, items)},
        ]
        constraints = rp.Constraints(**ways[rng.integers(len(ways))])
    elif kind == "retention":
        falls = np.where(rng.random(count) < 0.5, 1, 10 ** rng.uniform(-15, 0, count))
        study = replace(study, retention=np.cumprod(falls))
    else:
        times = 30 * steps
        peak, width = times[rng.integers(count)], round(10 ** rng.uniform(-1, 1.5), 2)
        text = f"level + slope*t + boost*max(0, 1 - abs(t - {peak})/{width})"
        study = replace(
            study, curve=rp.Formula(text, beta={"level": 1, "slope": 0.002, "boost": 0.5}), times=times
        )
    if kind != "forbidden" and rng.random() < 0.3:
        constraints = random_constraints(rng, study, whole=True)
    criterion = rp.IMSE(str(rng.choice(["log", "mean"]))) if kind == "kink" else random_criterion(rng, study)
    # A random pivot is counted from time 0, which is far from any date.
    if kind != "dates" and rng.random() < 0.2:
        study = with_random_variation(rng, study)
    return kind, study, criterion, constraints


def plateau_problem(seed):
    """An ordinary study whose late times are so far along the curve that their gradients all but coincide."""
    rng = np.random.default_rng(seed)
    late = np.cumsum(rng.uniform(5, 25, rng.integers(1, 4)))
    times, speed = np.round([0, 1, 2, *(2 + late)], 1), 10 ** rng.uniform(-0.5, 0.3)
    study = paper(times, (3, 2, speed), items=int(rng.integers(4, 9)), rho=rng.uniform(0, 1))
    aims = [rp.Contrast([1, 0, 0]), rp.Ds(["top"]), rp.Ds(["top", "gain"]), rp.Contrast([0, 1, 0]), "IMSE"]
    return study, aims[rng.integers(len(aims))], None


def _eta(curve, beta, time, index, covariates):
    if isinstance(curve, rp.Polynomial):
        return sum(x * time**power for power, x in enumerate(beta))
    if isinstance(curve, rp.Saturation):
        return beta[0] - beta[1] * (-beta[2] * time).exp()
    if isinstance(curve, rp.Unstructured):
        return beta[index]
    if isinstance(curve, rp.Tabulated):
        return float(curve.eta[index]) + sum(
            x * float(y) for x, y in zip(beta, curve.gradient[index], strict=True)
        )
    names = {
        name: float(np.broadcast_to(x, index + 1)[0] if np.ndim(x) == 0 else x[index])
        for name, x in covariates.items()
    }
    return eval(
        curve.expression, _FUNCTIONS | names | dict(zip(curve.names, beta, strict=True)) | {"t": time}
    )


def _curve(study, group, time, index=0):
    """η, and its gradient by differences."""
    beta, step = [arb(x) for x in study.curve.beta], arb(2) ** -400
    eta = _eta(study.curve, beta, time, index, group.covariates)
    moved = ([x + step * (k == i) for k, x in enumerate(beta)] for i in range(len(beta)))
    return eta, [((_eta(study.curve, x, time, index, group.covariates) - eta) / step).mid() for x in moved]


def _covariance(study):
    variation, clusters, times = (
        study.variation or rp.Variation(),
        study.clusters,
        [arb(t) for t in study.times],
    )
    pivot = times[0] if variation.pivot is None else variation.pivot

    def entry(j, k):
        correlation = arb(1 if j == k else study.rho)
        if j != k and variation.half_life is not None:
            fade = arb(2) ** (-abs(times[j] - times[k]) / variation.half_life)
            correlation = variation.floor + (correlation - variation.floor) * fade
        total = study.tau * correlation + arb(variation.slope_sd) ** 2 * (times[j] - pivot) * (
            times[k] - pivot
        )
        total += 0 if variation.covariance is None else float(variation.covariance[j, k])
        return total + (
            clusters.size * arb(clusters.tau) * (1 if j == k else clusters.rho) if clusters else 0
        )

    return [[study.items * entry(j, k) for k in range(len(times))] for j in range(len(times))]


def _imse_rows(study, criterion):
    criterion, times = rp.IMSE() if criterion == "IMSE" else criterion, [arb(t) for t in study.times]
    groups = study.groups or [rp.Group(1)]
    points = [(time, index, arb(1)) for index, time in enumerate(times)]
    if study.curve.continuous and not any(np.ndim(x) for group in groups for x in group.covariates.values()):
        edges = [times[0] + (times[-1] - times[0]) * k / 4 for k in range(5)]
        for peak, width in re.findall(r"abs\(t - (.*?)\)/(.*?)\)", getattr(study.curve, "expression", "")):
            kinks = (float(peak) + k * arb(float(width)) for k in (-1, 0, 1))
            edges += [kink for kink in kinks if times[0] < kink < times[-1]]
        edges, rule = sorted(edges, key=float), [arb.legendre_p_root(30, k, weight=True) for k in range(30)]
        panels = pairwise(edges)
        points = [
            (a + (b - a) * (1 + x) / 2, 0, (b - a) * w / 2) for a, b in panels for x, w in rule if b > a
        ]
    for group in groups:
        for time, index, weight in points:
            eta, gradient = _curve(study, group, time, index)
            factor = (weight * group.share).sqrt() * (eta.exp() if criterion.scale == "mean" else 1)
            yield [factor * x for x in gradient]


def precise_log_phis(study, criterion, plans):
    """log φ of each plan. A ridge of 2^−330 stands in for the generalised inverse."""
    with ctx.workprec(1000):
        if criterion == "IMSE" or isinstance(criterion, rp.IMSE):
            kind, matrix = "trace", arb_mat(list(_imse_rows(study, criterion)))
        else:
            kind, rows = oracles.criterion_matrix(study, criterion)
            matrix = arb_mat(rows.tolist())
        size, squares = matrix.ncols(), matrix.transpose() * matrix
        ridge = arb_mat(np.eye(size).tolist()) * arb(2) ** -330
        logs = []
        for information in _informations(study, plans):
            inverse = (information + ridge).mid().inv().mid()
            if kind == "det":
                logs.append(-(matrix * inverse * matrix.transpose()).det().mid().log() / matrix.nrows())
            elif kind == "trace":
                logs.append(-(squares * inverse).trace().log())
            else:
                scale = inverse.trace()
                largest = np.linalg.eigvalsh(np.array((inverse / scale).tolist(), float))[-1]
                logs.append(-(scale * float(largest)).log())
    return np.array(logs, float)


def _informations(study, plans):
    count, covariance, patterns = len(study.times), _covariance(study), []
    phi, easiness = (study.variation or rp.Variation()).phi, np.broadcast_to(study.easiness, count).tolist()
    for group in study.groups or [rp.Group(1)]:
        etas, rows = zip(*(_curve(study, group, arb(t), j) for j, t in enumerate(study.times)), strict=True)
        noise = [phi * study.items / (factor * eta.exp()) for factor, eta in zip(easiness, etas, strict=True)]
        retention = study.retention if group.retention is None else group.retention
        present = [*map(arb, np.ones(count) if retention is None else retention), 0]
        shares = [group.share * (present[j] - present[j + 1]) for j in range(count)]
        patterns += [(share, j + 1, noise, rows) for j, share in enumerate(shares) if share > 0]
    for plan in plans.tolist():
        total = arb_mat(len(study.curve.beta), len(study.curve.beta))
        for share, last, noise, rows in patterns:
            if used := [j for j in range(last) if plan[j]]:
                variance = arb_mat(
                    [[covariance[j][k] + (j == k) * noise[j] / plan[j] for k in used] for j in used]
                )
                gradient = arb_mat([rows[j] for j in used])
                total += gradient.transpose() * variance.solve(gradient) * share
        yield total


def refusal(error):
    return "refused for precision" if "precision" in str(error) else "refused"


def _with_raised_diagonal(study):
    """The most that the claim adds to a user's matrix, lest round-off make it indefinite."""
    matrix = study.variation.covariance
    raised = matrix + 2.0**-40 * float(np.array(_covariance(study), float).max()) / study.items * np.eye(
        len(matrix)
    )
    return replace(study, variation=replace(study.variation, covariance=raised))


def _is_singular(study, items):
    """Whether in some direction the plan has next to nothing of an equal split's information."""
    with ctx.workprec(1000):
        own, even = _informations(study, np.array([items, np.full(len(items), items.mean())]))
        ridge = arb_mat(np.eye(own.nrows()).tolist()) * arb(2) ** -330
        # The larger ridge makes a study that is singular itself count too.
        return ((own + ridge).mid().inv() * (even + ridge * 1e30)).trace() > 1e21


def judged(study, criterion, constraints, *, enumerate_all=True):
    """How the solver's plan fares with the checker. A confirmed one must agree with enumeration."""
    try:
        plan = rp.exact_design(study, criterion, constraints)
    except rp.InputError as error:
        return refusal(error)
    report = confirm(plan)
    if enumerate_all:
        plans = np.vstack([plan.items, oracles.all_plans(study, constraints)])
        lowest = highest = precise_log_phis(study, criterion, plans)
        if study.variation and study.variation.covariance is not None:
            lowest = precise_log_phis(_with_raised_diagonal(study), criterion, plans)
        found = report.findings["exact"]
        assert found.efficiency <= np.exp(min(found.log_phi - lowest.max(), 0)) + AGREEMENT
        if found.efficiency > 0:
            assert found.log_phi > lowest[0] - AGREEMENT
            # A plan that estimates the contrast only within the tolerance is valued for the one next to it.
            assert found.log_phi < highest[0] + AGREEMENT or _is_singular(study, plan.items)
    if report.doubts:
        return "NOT CONFIRMED"
    return "proven" if plan.certificate.optimal and plan.approximate.certificate.optimal else "weaker bound"
