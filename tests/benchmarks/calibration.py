"""Coverage, spread and power in simulated studies of 200 persons, against the information's predictions.

Run with ``python -m tests.benchmarks.calibration [RUNS]``. Every fit estimates τ and ρ.
"""

import sys

import rpgcm_cvx as rp

ARMS = [rp.Group(0.5, {"treated": 0}), rp.Group(0.5, {"treated": 1})]
TRIAL = rp.Formula("level + slope*t + effect*treated*t", {"level": 1, "slope": 0.1, "effect": 0.04})
# Each has a contrast of middling power, where the formula is most easily wrong.
CASES = {
    "paper": (
        rp.Study(rp.Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9),
        [55, 23, 11, 5, 7, 9, 10],
        {"gain": 1, "speed": -1.92},
    ),
    "two arms, dropout": (
        rp.Study(
            TRIAL, times=range(5), items=20, tau=0.3, rho=0.7, retention=[1, 0.9, 0.8, 0.7, 0.6], groups=ARMS
        ),
        [6, 2, 2, 2, 8],
        "effect",
    ),
    "rare events": (
        rp.Study(rp.Polynomial([-1, 0.12]), times=range(4), items=4, tau=2, rho=0.85),
        [1, 1, 1, 1],
        "slope",
    ),
    "rho 1": (
        rp.Study(rp.Polynomial([2, 0.035]), times=range(3), items=3, tau=0.15, rho=1),
        [1, 1, 1],
        "slope",
    ),
    "rho 0": (
        rp.Study(rp.Polynomial([2, 0.08]), times=range(3), items=9, tau=0.5, rho=0),
        [3, 3, 3],
        "slope",
    ),
    "Poisson": (
        rp.Study(rp.Unstructured([1, 1.05, 1.1]), times=range(3), items=6, tau=0, rho=0),
        [2, 2, 2],
        {"beta2": 1, "beta0": -1},
    ),
}


def main(runs):
    print(f"{runs:,} runs each. Targets: coverage 93.5 to 96.5 %, spread within 5 %, power within 3 points.")
    print(f"{'study':18} {'contrast':10} coverage sandwich spread/predicted simulated formula failed")
    missed = 0
    for name, (study, items, contrast) in CASES.items():
        for asked in [*(each for each in study.curve.names if each != contrast), contrast]:
            found = rp.simulated_power(study, items, asked, persons=200, runs=runs, seed=1)
            ratio = found.spread / found.standard_error
            met = (
                all(0.935 <= share <= 0.965 for share in (found.coverage, found.robust_coverage))
                and abs(ratio - 1) <= 0.05
                and abs(found.power - found.formula) <= 0.03
            )
            missed += not met
            print(
                f"{name:18} {asked if isinstance(asked, str) else 'difference':10} {found.coverage:8.1%} "
                f"{found.robust_coverage:8.1%} {ratio:16.3f} {found.power:9.3f} {found.formula:7.3f} "
                f"{found.failed:6} {'met' if met else 'MISSED'}",
                flush=True,
            )
    return missed


if __name__ == "__main__":
    sys.exit(bool(main(int(sys.argv[1]) if len(sys.argv) > 1 else 4000)))
