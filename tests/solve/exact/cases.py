"""Seeded problems for the search."""

import numpy as np

import rpgcm_cvx as rp


def fading_problem(seed):
    """Few items on more times than they can use, with every feature that mirror ascent takes now and then."""
    rng = np.random.default_rng([27, seed])

    def pick(*options):
        return options[rng.integers(len(options))]

    count, items = pick((12, 5), (10, 6), (9, 8))
    times, leaving = np.sort(rng.uniform(0, 9, count)).round(3), np.sort(rng.uniform(0.3, 1, count))[::-1]
    curve = pick(
        rp.Saturation([rng.uniform(0, 3), 1.5, 0.6]), rp.Polynomial([1, 0.1]), rp.Polynomial([0, 0.3, -0.02])
    )
    variation = rp.Variation(half_life=pick(0.2, 2, 50), floor=pick(0, 0.3), slope_sd=pick(0, 0, 0.05))
    leaving[0] = 1
    dropout = pick({}, {"retention": leaving}, {"groups": [rp.Group(0.4, retention=leaving), rp.Group(0.6)]})
    study = rp.Study(
        curve,
        times=times,
        items=items,
        tau=pick(0.05, 0.3, 1),
        rho=pick(0.5, 0.9, 1),
        variation=variation,
        **dropout,
    )
    limits = {"max_times": pick(None, 3, 4), "min_gap": pick(None, 0.8)} | pick(
        {},
        {},
        {"min_items_if_used": 2},
        {"min_items": np.eye(count)[3]},
        {"linear": [(rng.integers(1, 5, count), "<=", 2.3 * items)]},
    )
    criterion = pick(
        "D", "D", "A", "IMSE", rp.Contrast(np.eye(len(curve.beta))[-1]), rp.Compound([("D", 0.5), ("A", 0.5)])
    )
    if rng.random() < 0.2:
        study = rp.Bayesian(rp.Bayesian.over(study, {"variation.half_life": (0.5, 5)}, points=2).studies)
    return study, criterion, rp.Constraints(**limits)
