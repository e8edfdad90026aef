"""Simulated power and level of each kind of test, against the formula and alpha.

Run with ``python -m tests.benchmarks.trial_tests [RUNS [WORD]]``; a word picks the cases whose names hold it.
Every fit estimates the variances. The level is the power with the effect on the null or a margin.
"""

import sys
from dataclasses import replace
from math import log, sqrt

import rpgcm_cvx as rp
from tests.planning.trials import cross_over, stepped_wedge, three_arms, two_arms, with_baseline

LESS, GREATER = {"alternative": "less", "alpha": 0.025}, {"alternative": "greater", "alpha": 0.025}
MARGINS = {"alternative": "equivalence", "null": (log(0.8), log(1.25))}
FADING = {"variation": rp.Variation(phi=0.5, half_life=2, floor=0.4)}


def fading_trend(ratio):
    curve = rp.Formula(
        "level + slope*t + effect*treated*t", {"level": 2, "slope": 0.05, "effect": log(ratio)}
    )
    return replace(two_arms(1, 1, 0.2, **FADING), curve=curve, times=range(5), items=5, rho=0.9)


# The study by its rate ratio, the items, the test, the persons, a ratio of middling power, and null ratios.
CASES = {
    "one-sided, less": (with_baseline, [8, 12], LESS, 200, 0.85, [1]),
    "one-sided, greater": (lambda x: two_arms(2, x, 0.4), [1], GREATER, 200, 1.35, [1]),
    "non-inferiority": (lambda x: two_arms(2, x, 0.4), [1], LESS | {"null": log(1.4)}, 200, 1, [1.4]),
    "non-inferiority, cross-over": (cross_over, [8, 8], LESS | {"null": log(1.1)}, 200, 1, [1.1]),
    "equivalence": (with_baseline, [8, 12], MARGINS, 200, 1.03, [0.8, 1.25]),
    "joint": (lambda x: three_arms(x**0.5, x), [8, 12], {"contrast": ["low", "high"]}, 200, 0.8, [1]),
    "fading, φ = 0.5": (fading_trend, [1] * 5, GREATER, 200, 1.045, [1]),
    "wedge, 40 clusters": (
        lambda x: stepped_wedge(x, rp.Clusters(5, 0.05, 0.8), tau=0.2, rho=0.7),
        [1] * 5,
        {},
        200,
        0.83,
        [1],
    ),
}


def main(runs, word):
    print(
        f"{runs:,} runs each. Targets: power within 3 points; level within 1.96 Monte Carlo errors of alpha."
    )
    print(f"{'test':28} {'':6} ratio simulated sandwich formula  error failed")
    missed = 0
    for name, (make, items, test, persons, ratio, nulls) in CASES.items():
        for each in [ratio, *nulls] if word in name else []:
            options = {"contrast": "effect", "persons": persons, "runs": runs, "seed": 1} | test
            found = rp.simulated_power(make(each), items, **options)
            error = sqrt(found.formula * (1 - found.formula) / runs)
            met = abs(found.power - found.formula) <= (0.03 if each == ratio else 1.96 * error)
            missed += not met
            print(
                f"{name:28} {'power' if each == ratio else 'level':6} {each:5.4g} {found.power:9.4f} "
                f"{found.robust_power:8.4f} {found.formula:7.4f} {error:6.4f} {found.failed:6} "
                f"{'met' if met else 'MISSED'}",
                flush=True,
            )
    return missed


if __name__ == "__main__":
    sys.exit(bool(main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000, "".join(sys.argv[2:3]))))
