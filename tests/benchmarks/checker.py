"""The checker: its speed, forged results, and seeded studies with extreme ones among them.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.checker [speed] [forgeries] [studies]``.
"""

import json
import sys
import warnings
from collections import Counter
from functools import partial

import numpy as np

import rpgcm_cvx as rp
from rpgcm_cvx.check.result import examine
from rpgcm_cvx.files.result.confirmation import confirm
from rpgcm_cvx.files.result.file import result_json
from tests.benchmarks.timing import best_in_turn, milliseconds, report
from tests.check.extremes import extreme_problem, judged, plateau_problem, refusal
from tests.check.forgery import attempt
from tests.studies import paper, problem_with_aims, random_problem, small_problem


def with_boxes(plan, count):
    """The plan's file with a tree of so many leaves, each bounded by the approximate design's witness."""
    document, times = json.loads(result_json(plan)), len(plan.items)
    rng = np.random.default_rng(0)
    splits = [
        [
            box,
            "blocks",
            0,
            int(rng.integers(2, times)),
            int(rng.integers(plan.study.items)),
            2 * box + 1,
            2 * box + 2,
        ]
        for box in range(count - 1)
    ]
    leaves = [[box, "inf", document["approximate"]["witness"]] for box in range(count - 1, 2 * count - 1)]
    document["exact"] |= {"efficiency_bound": 0.9, "optimal": False}
    document["exact"]["proof"] = {"splits": splits, "narrowings": [], "leaves": leaves}
    assert not examine(document).doubts
    return document


def speed():
    plan = rp.exact_design(paper())
    whole, alone = best_in_turn(
        [partial(rp.verify, plan), partial(examine, json.loads(result_json(plan)))], 10
    )
    report(
        "The paper's study, verify, ms",
        1000 * whole,
        at_most=50,
        detail=f"the checker alone: {milliseconds(alone)}",
    )
    plan = rp.exact_design(paper(np.linspace(0, 6, 25)))
    few, many = best_in_turn([partial(examine, with_boxes(plan, count)) for count in (300, 3000)], 3)
    report("3,000 boxes over 300, 25 times", many / few, at_most=12, detail=milliseconds(few, many))


def forgeries(count=100_000):
    shares = np.array([attempt(seed) for seed in range(count)])
    print(f"Forgeries verified: 0 of {count:,}. Granted half their due or more: {(shares >= 0.5).sum():,}")


def _standing(solve, *problem):
    try:
        result = solve(*problem)
    except rp.InputError as error:
        return refusal(error)
    design = getattr(result, "approximate", result)
    if confirm(result).doubts:
        return "NOT CONFIRMED"
    return "proven" if result.certificate.optimal and design.certificate.optimal else "weaker bound"


def _extreme(seed):
    return judged(*extreme_problem(seed)[1:])


def _small(seed):
    study, criterion, constraints = small_problem(seed, variation=seed % 2)
    enumerable = isinstance(study, rp.Study) and len(study.times) <= 5
    return judged(study, criterion, constraints, enumerate_all=enumerable)


def studies(share=1.0):
    design = partial(_standing, partial(rp.optimal_design, solver="newton"))
    sweeps = {
        "Extreme plans, enumerated": (2000, _extreme),
        "Ordinary plans, enumerated if local with up to 5 times": (1200, _small),
        "Plans with a long plateau, enumerated": (300, lambda seed: judged(*plateau_problem(seed))),
        "Ordinary designs": (1400, lambda seed: design(*random_problem(seed, seed % 5 == 0, seed % 2))),
        "Designs with several aims": (400, lambda seed: design(*problem_with_aims(seed))),
        "Plans with several aims": (
            200,
            lambda seed: _standing(rp.exact_design, *problem_with_aims(seed, True)),
        ),
    }
    warnings.simplefilter("ignore", rp.RpgcmWarning)
    for name, (count, standing) in sweeps.items():
        outcomes = []
        for seed in range(int(share * count)):
            try:
                outcomes.append(standing(seed))
            except Exception as error:
                outcomes.append(f"FAILED with {type(error).__name__}")
        print(f"{name}: {dict(Counter(outcomes))}", flush=True)
        for outcome in set(outcomes) - {"proven", "refused"}:
            print(
                f"  {outcome}: seeds {[seed for seed, x in enumerate(outcomes) if x == outcome][:40]}",
                flush=True,
            )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["speed", "forgeries", "studies"]:
        {"speed": speed, "forgeries": forgeries, "studies": studies}[part]()
