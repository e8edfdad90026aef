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
