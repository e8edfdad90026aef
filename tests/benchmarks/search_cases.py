"""The studies that the search is timed on. Each set maps a name to the arguments of ``exact_design``."""

from itertools import product

import numpy as np

import rpgcm_cvx as rp

PAPER_CURVE, QUARTIC = rp.Saturation([3, 2, 1]), rp.Polynomial([0, 0.3, -0.02, 0, 0])
SPEEDS = {"speed": (0.2, 2)}


def learning(count, curve=None, **changes):
    settings = {"items": 40, "tau": 0.2, "rho": 0.9} | changes
    return rp.Study(curve or rp.Saturation([2, 1.5, 0.6]), times=np.linspace(0, 9, count), **settings)


def fading_study(count, half_life=2, floor=0.4, **changes):
    return learning(count, variation=rp.Variation(half_life=half_life, floor=floor), **changes)


def maximin():
    return {
        f"J={count} rho={rho} max_times={visits}": (
            rp.Maximin.over(learning(count, rho=rho), SPEEDS),
            "D",
            rp.Constraints(max_times=visits),
        )
        for count, rho, visits in product((26, 52, 180), (0.9, 1), (None, 5))
    }


def fading():
    settings = [(26, None, None), (26, 5, None), *product((52, 180), [5], (None, 0.5))]
    return {
        f"J={count} max_times={visits} min_gap={gap}": (
            fading_study(count),
            "D",
            rp.Constraints(max_times=visits, min_gap=gap),
        )
        for count, visits, gap in settings
    }


def unstructured():
    def study(count):
        curve = rp.Unstructured(np.linspace(0, 2, count))
        return rp.Study(curve, times=range(count), items=5 * count + 3, tau=0.2, rho=1)

    return {f"J={count} {name}": (study(count), name, None) for count, name in product((20, 30), "DA")}


def regression(seed=0):
    """After Hendrych, Besançon and Pokutta (arXiv 2312.11200): random rows, and few items for each."""
    cases = {}
    for count, part, correlated in product((50, 80, 120), (10, 4), (False, True)):
        rng, size = np.random.default_rng([seed, count, part, correlated]), count // part
        rows, items = rng.random((count, size)), int(1.5 * size)
        if correlated:
            rows = rng.normal(size=size) + rng.normal(size=(count, size)) @ rng.random((size, size))
        study = rp.Study(rp.Tabulated(np.zeros(count), rows), times=range(count), items=items, tau=0, rho=0)
        limits = rp.Constraints(max_items=rng.integers(1, max(items // 3, 1) + 1, count).tolist())
        for name in "DA":
            cases[f"J={count} p={size} {'correlated' if correlated else 'uniform'} {name}"] = (
                study,
                name,
                limits,
            )
    return cases


def _beside_scip(settings):
    def case(count, items, tau, rho, curve=PAPER_CURVE, visits=None):
        study = rp.Study(curve, times=np.linspace(0, 6, count), items=items, tau=tau, rho=rho)
        label = f"J={count} n={items} tau={tau} rho={rho} p={len(curve.beta)} max_times={visits}"
        return {f"{name} {label}": (study, name, rp.Constraints(max_times=visits)) for name in "DA"}

    return dict(sorted((x for each in settings for x in case(*each).items()), key=lambda x: x[0][0] == "A"))


def usual():
    return _beside_scip(
        [
            (7, 20, 1, 0.9),
            (7, 120, 1, 0.9),
            (12, 120, 1, 0.9),
            (20, 200, 0.3, 0.7),
            (30, 40, 0.1, 0.5),
            (30, 31, 0.1, 1),
            (50, 500, 1, 0.9),
            (100, 1000, 0.3, 0.7),
        ]
    )


def hard():
    return _beside_scip(
        [
            (50, 7, 0, 0),
            (50, 20, 0.2, 1),
            (40, 8, 0.2, 0.8, QUARTIC),
            (365, 100, 0.3, 0.7),
            (24, 120, 0.3, 0.7, PAPER_CURVE, 4),
            (24, 120, 0.3, 0.7, PAPER_CURVE, 6),
        ]
    )


def compounds():
    """Each is timed beside its two parts."""
    speed, few = rp.Contrast([0, 0, 1]), rp.Constraints(max_times=5)
    settings = {
        **{f"J={count} n=120": (learning(count, PAPER_CURVE, items=120, tau=1), None) for count in (7, 50)},
        **{f"J={count}": (learning(count), None) for count in (7, 26, 180)},
        "J=26 rho=1": (learning(26, rho=1), None),
        "J=26 max_times=5": (learning(26), few),
        "J=26 fading max_times=5": (fading_study(26), few),
    }
    pairs = {"D and A": ("D", "A"), "D and c": ("D", speed), "A and IMSE": ("A", "IMSE")}
    return {
        f"{label}, {name}": (study, rp.Compound([(part, 0.5) for part in pair]), limits)
        for (label, (study, limits)), (name, pair) in product(settings.items(), pairs.items())
    }


def mixed(count=60, seed=0):
    """Seeded studies of the same kinds, with other curves, criteria, dropout and limits."""
    return dict(_drawn(np.random.default_rng([seed, number]), number) for number in range(count))


def _drawn(rng, number):
    def pick(*options):
        return options[rng.integers(len(options))]

    count, items, rho = pick(13, 26, 52, 104, 180), pick(12, 24, 40, 60, 120), pick(0.5, 0.8, 0.9, 1)
    fades, robust = pick(
        (True, None), (True, None), (False, rp.Maximin), (False, rp.Maximin), (True, rp.Bayesian)
    )
    curve = rp.Saturation([rng.uniform(1, 3), rng.uniform(0.8, 2), rng.uniform(0.3, 1)])
    if not robust:
        curve = pick(curve, curve, rp.Polynomial([1.5, 0.1]), rp.Polynomial([1, 0.3, -0.02]))
    leaving = pick(None, None, np.linspace(1, 0.6, count))
    variation = rp.Variation(half_life=pick(0.5, 2, 5), floor=pick(0, 0.4)) if fades else None
    study = learning(
        count, curve, items=items, tau=pick(0.05, 0.2, 0.5), rho=rho, retention=leaving, variation=variation
    )
    if robust:
        study = robust.over(study, {"speed": pick((0.2, 2), (0.3, 1))})
    name, visits, gap = pick("D", "D", "A", "c"), pick(None, 4, 5, 6, 8), pick(None, None, 0.5, 1)
    criterion = rp.Contrast(np.eye(len(curve.beta))[-1]) if name == "c" else name
    kind = f"{robust.__name__ if robust else type(curve).__name__}{' fading' * fades}"
    label = f"{number}: {kind}{' dropout' * (leaving is not None)} {name} J={count} n={items} rho={rho}"
    return f"{label} max_times={visits} min_gap={gap}", (
        study,
        criterion,
        rp.Constraints(max_times=visits, min_gap=gap),
    )


def half_year(beta=(2, 1.5, 0.03)):
    """A learning curve over 180 days with 20 items. These are timed with a tolerance of 0.1 %."""

    def study(step, **changes):
        fades = rp.Variation(half_life=30, floor=0.3)
        settings = {"items": 20, "tau": 0.3, "rho": 0.9, "variation": fades} | changes
        return rp.Study(rp.Saturation(beta), times=range(0, 181, step), **settings)

    unsure = rp.Maximin.over(study(1), {"speed": (0.015, 0.06), "rho": (0.6, 0.95)})
    five = rp.Constraints(max_times=5)
    return {
        "daily, maximin, 5 visits 14 days apart": (unsure, "D", rp.Constraints(max_times=5, min_gap=14)),
        "daily, 8 visits": (study(1), "D", rp.Constraints(max_times=8)),
        "weekly, any visits": (study(7), "D", None),
        "daily, dropout, 5 visits": (study(1, retention=np.linspace(1, 0.7, 181)), "D", five),
        "weekly, G, no fading, 5 visits": (study(7, variation=None), "G", five),
    }


def own_covariance(count=200):
    """A full matrix, two groups, and someone leaves after each time."""
    times = np.arange(count)
    matrix = 0.2 * np.exp(-np.abs(times[:, None] - times) / 40)
    groups = [rp.Group(share=0.5, covariates={"x": x}) for x in (0, 1)]
    return rp.Study(
        rp.Formula("a + b * t / 200 + c * x * t / 200", {"a": 1, "b": 0.5, "c": 0.3}),
        times=times,
        items=20,
        tau=0.1,
        rho=0.5,
        groups=groups,
        retention=np.linspace(1, 0.6, count),
        variation=rp.Variation(covariance=matrix),
    )


def long():
    """Searches that outlast a short time limit, or whose other steps are slow."""
    leaving, few = np.linspace(1, 0.6, 180), rp.Constraints(max_times=6)
    three_times = 20 * np.isin(range(200), (0, 90, 199))
    several = SPEEDS | {"rho": (0.5, 0.95), "tau": (0.1, 0.4)}
    return {
        "fading, J=365": (fading_study(365, items=24), "D", None),
        "fading, J=5,000": (fading_study(5000), "D", few),
        "maximin, J=365": (rp.Maximin.over(learning(365), SPEEDS), "A", None),
        "maximin over three values": (rp.Maximin.over(learning(52), several), "D", few),
        "maximin, dropout": (rp.Maximin.over(learning(180, retention=leaving), SPEEDS), "D", few),
        "Bayesian, fading, dropout": (
            rp.Bayesian.over(fading_study(180, retention=leaving), SPEEDS),
            "D",
            None,
        ),
        "E, J=365": (learning(365, items=24), "E", None),
        "G, J=100": (learning(100, items=24), "G", few),
        "own covariance, three times": (own_covariance(), "D", rp.Constraints(max_items=three_times)),
        "own covariance, any three": (own_covariance(), "D", rp.Constraints(max_times=3)),
        "own covariance, J=60": (own_covariance(60), "D", few),
        "regression": regression()["J=120 p=30 uniform A"],
    }
