"""Studies for the tests and benchmarks: the paper's, and seeded random ones."""

from dataclasses import replace

import numpy as np

import rpgcm_cvx as rp


def paper(times=range(7), beta=(3, 2, 1), **changes):
    return rp.Study(rp.Saturation(beta), times=times, **{"items": 120, "tau": 1, "rho": 0.9, **changes})


def two_arms():
    beta = {"top": 2, "gain": 1, "speed": 0.8, "effect": 0.05}
    curve = rp.Formula("top - gain*exp(-speed*t) + effect*treated*t", beta=beta)
    groups = [rp.Group(0.4, {"treated": 0}), rp.Group(0.6, {"treated": 1})]
    retention = [1, 1, 0.9, 0.8, 0.8, 0.7, 0.5]
    return rp.Study(curve, times=range(7), items=40, tau=0.2, rho=0.8, retention=retention, groups=groups)


def random_study(rng, most_times=60, most_items=400, extras=False, least_times=2):
    """Means from 0.001 to 1,000 an item, time in years or days, τ from 0 to 5 and every ρ."""
    count = int(rng.integers(least_times, most_times + 1))
    length = rng.choice([1, 3, 365, 1000])
    spacing = np.ones(count) if rng.random() < 0.5 else rng.uniform(0.2, 1, count)
    times = length * (np.cumsum(spacing) - spacing[0]) / spacing[1:].sum()
    curve = _random_curve(rng, times)
    settings = {
        "items": int(rng.integers(len(curve.beta), max(most_items, len(curve.beta)) + 1)),
        "tau": rng.choice([0, rng.uniform(0, 5), 10 ** rng.uniform(-3, 0)], p=[0.15, 0.5, 0.35]),
        "rho": rng.choice([0, 1, rng.random()], p=[0.15, 0.2, 0.65]),
    }
    if rng.random() < 0.2:
        settings["easiness"] = rng.uniform(0.5, 2, count)
    if extras and rng.random() < 0.4:
        settings["retention"] = np.cumprod(rng.choice([1, 0.95, 0.7], count, p=[0.5, 0.4, 0.1]))
    if extras and rng.random() < 0.3 and settings["items"] > 2:
        beta = {"level": rng.uniform(-2, 3), "slope": rng.normal() / length, "effect": rng.normal() / length}
        curve = rp.Formula("level + slope*t + effect*treated*t", beta=beta)
        share = rng.uniform(0.2, 0.8)
        settings["groups"] = [rp.Group(share, {"treated": 0}), rp.Group(1 - share, {"treated": 1})]
    return rp.Study(curve, times=times, **settings)


def _random_curve(rng, times):
    count, length = len(times), times[-1]
    low, high = np.log(1e-3), np.log(1e3)
    level = rng.uniform(low, high)
    reach = rng.choice([0.5, 2, 14])

    def log_means(size):
        return rng.uniform(max(low, level - reach), min(high, level + reach), size)

    kind = rng.choice(["polynomial", "saturation", "unstructured", "tabulated", "no intercept"])
    if kind == "saturation" and count >= 3:
        first, top = log_means(2)
        return rp.Saturation([top, top - first, rng.uniform(0.3, 6) / length])
    if kind == "unstructured" and count <= 12:
        return rp.Unstructured(log_means(count))
    if kind == "tabulated":
        return rp.Tabulated(log_means(count), rng.normal(size=(count, rng.integers(1, min(count, 5) + 1))))
    if kind == "no intercept":
        first, last = log_means(2)
        return rp.Formula(f"{first} + slope*t", beta={"slope": (last - first) / length})
    size = int(rng.integers(1, min(count, 5) + 1))
    knots = (1 - np.cos(np.linspace(0, np.pi, size))) / 2
    return rp.Polynomial(
        np.linalg.solve(np.vander(knots, increasing=True), log_means(size)) / length ** np.arange(size)
    )


def with_random_variation(rng, study):
    """The study with one or more of φ, fading, slopes, a matrix, clusters and arms that differ over time."""
    count, length = len(study.times), study.times[-1] - study.times[0]
    chosen = rng.random(6) < [0.4, 0.55, 0.35, 0.15, 0.25, 0.5]
    chosen[rng.integers(5)] |= not chosen[:5].any()
    terms, changes = {}, {}
    if chosen[0]:
        terms["phi"] = 10 ** rng.uniform(-0.8, 0.8)
    if chosen[1]:
        terms["half_life"] = length * 10 ** rng.uniform(-2, 1)
        terms["floor"] = study.rho * rng.choice([0, 1, rng.random()], p=[0.4, 0.05, 0.55])
    if chosen[2]:
        terms["slope_sd"] = 10 ** rng.uniform(-2, 0.3) / length
        terms["pivot"] = None if rng.random() < 0.5 else study.times[0] + length * rng.uniform(-0.5, 1.5)
    if chosen[3]:
        root = rng.normal(size=(count, rng.choice([1, 2, count, 2 * count])))
        terms["covariance"] = 10 ** rng.uniform(-3, 0) * root @ root.T / root.shape[1]
    if chosen[4]:
        size, rho = int(rng.integers(2, 30)), rng.choice([1, rng.random()])
        changes["clusters"] = rp.Clusters(size, 10 ** rng.uniform(-3, -1), rho)
    if chosen[5] and study.groups:
        control, treated = study.groups
        retention = np.cumprod(rng.choice([1, 0.9], count))
        late = {"treated": 1.0 * (np.arange(count) >= rng.integers(count))}
        changes["groups"] = [control, replace(treated, covariates=late, retention=retention)]
    return replace(study, variation=rp.Variation(**terms) if terms else None, **changes)


def random_criterion(rng, study):
    size, count = len(study.curve.beta), len(study.times)
    kind = rng.choice(["D", "A", "E", "c", "at a time", "one", "L", "log", "mean", "Ds"])
    if kind == "at a time" and not study.groups:
        # The curve at one time is often best estimated from that time alone: a singular design.
        gradient = study.curve.evaluate(study.times, {})[1]
        return rp.Contrast(gradient[rng.integers(1, count)])
    if kind in ("one", "at a time"):
        return rp.Contrast(np.eye(size)[rng.integers(size)])
    if kind == "c":
        return rp.Contrast(rng.normal(size=size))
    if kind == "L":
        return rp.Linear(rng.normal(size=(rng.integers(1, size + 2), size)))
    if kind == "Ds":
        return rp.Ds(rng.permutation(size)[: rng.integers(1, size + 1)])
    return rp.IMSE(str(kind)) if kind in ("log", "mean") else str(kind)


def random_constraints(rng, study, whole=False):
    """Limits that a random design meets; with ``whole``, also some that it may not."""
    count, items = len(study.times), study.items
    inside = items * rng.dirichlet(np.full(count, 2.0))
    if whole:
        inside = rng.multinomial(items, inside / items).astype(float)
    limits = {}
    if rng.random() < 0.3:
        limits["min_items"] = rng.choice([0, 0.5, 1], count) * inside if rng.random() < 0.5 else inside.min()
    if rng.random() < 0.3:
        limits["max_items"] = rng.choice([1, 1.5, 4], count) * inside if rng.random() < 0.5 else inside.max()
    linear = []
    for _ in range(rng.choice([0, 1, 2, 3], p=[0.55, 0.25, 0.15, 0.05])):
        row = rng.integers(0, 4, count) if rng.random() < 0.6 else rng.normal(size=count).round(2)
        if row.any():
            linear.append((row, str(rng.choice(["<=", ">=", "=="], p=[0.5, 0.3, 0.2])), row @ inside))
    if whole:
        for name, choices in {
            "block_size": [2, 3],
            "min_items_if_used": [2, 3, 4],
            "max_times": [1, 2, 3, 4],
        }.items():
            if rng.random() < 0.22 and (name != "block_size" or items % 2 == 0 or items % 3 == 0):
                limits[name] = rng.choice([x for x in choices if name != "block_size" or items % x == 0])
    return rp.Constraints(**limits, linear=linear)


def random_scenarios(rng, study):
    """A Bayesian or maximin problem around ``study``."""
    studies = [study]
    for _ in range(rng.integers(1, 4)):
        curve = study.curve.with_beta(
            study.curve.beta * (1 + rng.uniform(-0.02, 0.02, len(study.curve.beta)))
        )
        changes = {"tau": study.tau * rng.uniform(0, 2), "rho": rng.choice([study.rho, rng.random()])}
        if study.variation is not None and study.variation.half_life is not None:
            floor, half_life = min(study.variation.floor, changes["rho"]), study.variation.half_life
            changes["variation"] = replace(
                study.variation, floor=floor, half_life=half_life * rng.uniform(0.3, 3)
            )
        easiness = study.easiness * np.exp(rng.normal(size=len(study.times)))
        studies.append(replace(study, curve=curve, easiness=easiness, **changes))
    return (
        rp.Maximin(studies)
        if rng.random() < 0.5
        else rp.Bayesian(studies, rng.dirichlet(np.ones(len(studies))))
    )


def random_aims(rng, study, constraints):
    """G, MV, a compound or a worst case, or a floor: a study (robust in a fifth), criterion and limits."""
    kind = str(
        rng.choice(["G", "MV", "compound", "worst", "floor", "floors"], p=[0.15, 0.1, 0.2, 0.2, 0.25, 0.1])
    )
    asked = random_scenarios(rng, study) if rng.random() < 0.2 else study
    if kind in ("G", "MV"):
        return rp.Maximin(asked.studies) if isinstance(asked, rp.Bayesian) else asked, kind, constraints
    parts = [random_criterion(rng, study) for _ in range(rng.integers(2, 4))]
    if kind == "compound":
        shares = rng.dirichlet(np.ones(len(parts)))
        asked = rp.Bayesian(asked.studies) if isinstance(asked, rp.Maximin) else asked
        return asked, rp.Compound(zip(parts, shares, strict=True)), constraints
    if rng.random() < 0.2 and not isinstance(asked, rp.Bayesian):
        parts[rng.integers(2)] = str(rng.choice(["G", "MV"]))
    if kind == "worst":
        return asked, rp.Worst(parts), constraints
    if kind == "floor":
        floors = [(parts[1], rng.choice([0.5, 0.8, 0.9, 0.95, 0.99]))]
    else:
        # An even mixture of the floors' optima keeps them all.
        floors = [(part, rng.uniform(0.6, 1) / len(parts[1:])) for part in parts[1:]]
    return asked, parts[0], replace(constraints, efficiency=floors)


def problem_with_aims(seed, small=False):
    """A third have variation. The ``small`` ones can be enumerated."""
    rng = np.random.default_rng(seed)
    study = random_study(rng, *((7, 12) if small else (30, 400)), extras=True)
    if rng.random() < 1 / 3:
        study = with_random_variation(rng, study)
    return random_aims(rng, study, random_constraints(rng, study, whole=small))


def random_problem(seed, robust=False, variation=False):
    """A study with dropout or groups now and then, a criterion and constraints."""
    rng = np.random.default_rng(seed)
    study = random_study(rng, extras=True)
    if variation:
        study = with_random_variation(rng, study)
    criterion, constraints = random_criterion(rng, study), random_constraints(rng, study)
    return random_scenarios(rng, study) if robust else study, criterion, constraints


def small_problem(seed, variation=False):
    """One that can be enumerated. A fifth have as many items as parameters, and a fifth are robust."""
    rng = np.random.default_rng(seed)
    study = random_study(rng, most_times=7, most_items=12, extras=True)
    if variation:
        study = with_random_variation(rng, study)
    if rng.random() < 0.2:
        study = replace(study, items=len(study.curve.beta))
    criterion, constraints = random_criterion(rng, study), random_constraints(rng, study, whole=True)
    return random_scenarios(rng, study) if rng.random() < 0.2 else study, criterion, constraints
