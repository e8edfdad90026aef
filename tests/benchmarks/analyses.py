"""The score test's promises by simulation, time at risk and uneven clusters against the formula, and speed.

Run with ``python -m tests.benchmarks.analyses [small | follow-up | clusters | speed] [RUNS]``.
"""

import json
import sys
import warnings
from dataclasses import replace
from math import ceil
from pathlib import Path

import rpgcm_cvx as rp
from rpgcm_cvx.files.study.reading import from_tables
from tests.benchmarks.timing import best_in_turn, milliseconds, report, seconds
from tests.planning.analysed import EPILEPSY, by_statsmodels, epilepsy, exacerbations
from tests.planning.trials import cross_over, stepped_wedge, three_arms, two_arms

REFERENCE = Path(__file__).parents[1] / "reference" / "follow_up.json"
LESS = {"alternative": "less", "alpha": 0.025}
DIARY, TREND = [8, 12], rp.Study(rp.Trend(4, 6), times=range(4), items=4, tau=0.3, rho=0.8)
PLATEAU = rp.Study(rp.Plateau(3, 4.5, 3), times=[0, 2, 4, 8, 12], items=10, tau=0.3, rho=0.8)
VARIED = rp.Variation(phi=2, half_life=2, floor=0.4, slope_sd=0.05)
# The study, the items, the persons, and the test.
SMALL = {
    "epilepsy, 12 + 12": (epilepsy(0.56), DIARY, 24, {}),
    "epilepsy, 12 + 24": (epilepsy(0.6, 2), DIARY, 36, {}),
    "epilepsy, 24 + 12": (epilepsy(0.6, 0.5), DIARY, 36, {}),
    "epilepsy, 47 + 47": (EPILEPSY, DIARY, 94, {}),
    "epilepsy, 100 + 100, by formula": (epilepsy(0.82), DIARY, 200, {}),
    "epilepsy, 70 + 140, by formula": (epilepsy(0.82, 2), DIARY, 210, {}),
    "one count, τ = 2": (two_arms(3, 0.2, 2), [1], 24, {}),
    "one count, τ = 2, by formula": (two_arms(3, 0.67, 2), [1], 400, {}),
    "rare events, 160 + 160": (two_arms(0.15, 0.3, 0.3), [1], 320, {}),
    "rare events, 2:1, by formula": (two_arms(0.8, 0.75, 0.1, (2, 1)), [1], 690, {}),
    "a plateau's change": (PLATEAU, [2] * 5, 24, {"contrast": rp.Change(0, 12)}),
    "rare events": (two_arms(0.8, 0.2, 0.5), [1], 40, {}),
    "non-inferiority": (epilepsy(1), DIARY, 24, LESS | {"margin": 1.8}),
    "non-inferiority, 12 + 24": (epilepsy(1, 2), DIARY, 36, LESS | {"margin": 1.6}),
    "equivalence": (epilepsy(1), DIARY, 24, {"alternative": "equivalence", "margin": (0.5, 2)}),
    "joint, 3 × 12": (three_arms(0.7, 0.5), DIARY, 36, {"contrast": ["low", "high"]}),
    "cross-over": (cross_over(0.68), [8, 8], 24, {}),
    "one group's trend": (TREND, [1] * 4, 24, {"contrast": rp.Change(0, 3)}),
    "φ, fading and slopes": (epilepsy(0.45, times=range(4), variation=VARIED), [5] * 4, 24, {}),
    "periods and follow-up": (exacerbations(0.3), None, 24, {}),
    "12 clusters": (epilepsy(0.62, clusters=rp.Clusters(10, 0.05, 0.6)), DIARY, 120, {}),
    "12 clusters, 4 + 8": (epilepsy(0.6, 2, clusters=rp.Clusters(10, 0.05, 0.6)), DIARY, 120, {}),
    "12 clusters in a wedge": (
        stepped_wedge(0.75, rp.Clusters(5, 0.05, 0.8), tau=0.2, rho=0.7),
        [1] * 5,
        60,
        {},
    ),
    "12 uneven clusters": (
        epilepsy(0.55, retention=[1, 0.7], clusters=rp.Clusters(8, 0.05, 0.6, 0.5, True)),
        DIARY,
        96,
        {},
    ),
}
UNEVEN = {
    "sizes with a CV of 0.6": (two_arms(2, 0.82, 0.5, clusters=rp.Clusters(8, 0.1, size_cv=0.6)), [1]),
    "sizes with a CV of 1": (two_arms(2, 0.82, 0.5, clusters=rp.Clusters(8, 0.1, size_cv=1)), [1]),
    "30 % leave singly": (
        epilepsy(0.88, retention=[1, 0.7], clusters=rp.Clusters(6, 0.1, 0.6, 0, True)),
        DIARY,
    ),
    "both, in periods": (exacerbations(0.85, clusters=rp.Clusters(6, 0.1, 0.6, 0.5, True)), None),
}


def small(runs=4000):
    print(f"The score test in {runs:,} trials. Targets: power within 3 points, coverage 93 to 97 %.")
    print(f"{'':34}stated  simulated  level  coverage")
    for name, (study, items, persons, test) in SMALL.items():
        test = {"contrast": "effect", "persons": persons, "analysis": "score"} | test
        stated, found = (
            rp.power(study, items, **test),
            rp.simulated_power(study, items, **test, runs=runs, seed=1),
        )
        coverage = found.coverage
        if "alpha" in test:
            coverage = rp.simulated_power(study, items, **test | {"alpha": 0.05}, runs=runs, seed=1).coverage
        met = "" if abs(found.power - stated) <= 0.03 and 0.93 <= coverage <= 0.97 else "  MISSED"
        print(f"{name:34}{stated:6.3f}{found.power:11.3f}{found.level:7.3f}{coverage:10.3f}{met}", flush=True)


def follow_up(runs=4000):
    for name, case in json.loads(REFERENCE.read_text(encoding="utf-8")).items():
        file = from_tables(case["study"])
        test = {key: value for key, value in file.test.items() if key != "power"}
        found = rp.simulated_power(file.study, None, **test, persons=ceil(case["persons"]), runs=runs, seed=1)
        detail = f"[formula {found.formula:.3f}, simulated {found.power:.3f}, level {found.level:.3f}]"
        report(f"{name}, points off", 100 * abs(found.power - found.formula), at_most=2, detail=detail)


def clusters(runs=2000):
    print(f"The Wald test with 100 clusters, in {runs:,} trials. The last figure ignores their unevenness.")
    print(f"{'':26}power: formula  simulated   standard error: formula  simulated  if even")
    for name, (study, items) in UNEVEN.items():
        test = {"contrast": "effect", "persons": 100 * study.clusters.size}
        found = rp.simulated_power(study, items, **test, runs=runs, seed=1)
        even = replace(study, clusters=replace(study.clusters, size_cv=0, leave_singly=False))
        if_even = rp.simulated_power(even, items, **test, runs=1).standard_error
        errors = f"{found.standard_error:26.4f}{found.spread:11.4f}{if_even:9.4f}"
        print(f"{name:26}{found.formula:14.3f}{found.power:11.3f}{errors}", flush=True)


def speed():
    for name, study in {"equal arms": EPILEPSY, "2:1, by permutation": epilepsy(share=2)}.items():
        data = rp.simulate(study, DIARY, persons=100, seed=1)
        actions = [
            lambda s=study, d=data: rp.analyse(s, d),
            lambda s=study, d=data: rp.analyse(s, d).interval,
        ]
        p_value, interval = best_in_turn(actions, 7)
        report(f"A p-value for 100 persons, {name}, ms", 1000 * p_value, at_most=50)
        report(f"With its interval, {name}, ms", 1000 * interval, at_most=500)
    tables = [rp.simulate(EPILEPSY, DIARY, persons=94, seed=seed) for seed in range(20)]
    for analysis in ("wald", "score", "gee-exchangeable"):
        ours, theirs = best_in_turn(
            [
                lambda x=analysis: rp.simulated_power(EPILEPSY, DIARY, "effect", persons=94, analysis=x),
                lambda: [by_statsmodels(EPILEPSY, data, "gee-exchangeable") for data in tables],
            ],
            3,
        )
        theirs *= 1000 / len(tables)
        detail = f"{milliseconds(ours, theirs)}: {theirs / ours:.0f} times as fast as statsmodels' GEE"
        report(f"1,000 trials and 1,000 for the level, {analysis}, s", ours, at_most=1, detail=detail)
    sized = {name: case[:2] for name, case in SMALL.items() if "contrast" not in case[3] and not case[3]}
    sized["about 200 persons, 4 visits, all terms"] = (
        epilepsy(0.76, times=range(4), variation=VARIED),
        [5] * 4,
    )
    times = {
        name: seconds(lambda x=x: rp.sample_size(*x, "effect", analysis="score")) for name, x in sized.items()
    }
    slowest = max(times, key=times.get)
    detail = f"[{slowest}; the epilepsy recipe: {times['epilepsy, 47 + 47']:.2f} s]"
    report(
        f"The slowest of {len(times)} sizes for the score test, s", times[slowest], at_most=10, detail=detail
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", rp.RpgcmWarning)
    parts = {"small": small, "follow-up": follow_up, "clusters": clusters, "speed": speed}
    for word in sys.argv[1:2] or parts:
        parts[word](*map(int, sys.argv[2:]))
