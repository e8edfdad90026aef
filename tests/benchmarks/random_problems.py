"""Thousands of seeded random problems, each checked against the oracles. A wrong answer stops the run.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.random_problems [WORD ...]``. The words choose the
sweeps whose names hold all of them, such as ``variation newton`` or ``plans``.
"""

import itertools
import sys
from collections import Counter
from functools import partial

import numpy as np

from rpgcm_cvx.solve.approximate.solve import SOLVERS
from tests.benchmarks.timing import report
from tests.studies import problem_with_aims, random_problem, random_study, small_problem
from tests.sweeps import check_design, check_plan

#: For each kind of problem: what makes one from a seed, how many, and the percentage to be certified.
WEIGHTS = {
    "D": (lambda seed: (random_study(np.random.default_rng(seed)), "D", None), 1000, 100),
    "criteria and constraints": (random_problem, 1000, 99.5),
    "scenarios": (partial(random_problem, robust=True), 200, 99.5),
    "variation": (partial(random_problem, variation=True), 1000, 100),
    "scenarios that vary": (partial(random_problem, robust=True, variation=True), 200, 99.5),
    "aims": (problem_with_aims, 500, 99.5),
}
PLANS = {
    "criteria and constraints": (small_problem, 2000),
    "variation": (partial(small_problem, variation=True), 1000),
    "aims": (partial(problem_with_aims, small=True), 500),
}


def checked(check, seed, *arguments):
    try:
        return check(*arguments)
    except Exception as error:
        error.add_note(f"seed {seed}")
        raise


def sweep_weights(name, problem, count, least_certified, solver):
    designs = [checked(check_design, seed, *problem(seed), solver) for seed in range(count)]
    unproven = [seed for seed, design in enumerate(designs) if not design.certificate.optimal]
    certified = 100 * (1 - len(unproven) / count)
    report(f"{name}: % of {count} certified", certified, at_least=least_certified, detail=unproven or "")
    notes = " ".join(note for design in designs for note in design.notes)
    fell_back = notes.count("failed") + notes.count("help")
    report("  % that fell back or took help", 100 * fell_back / count, at_most=1)
    print(f"  handed over for their size: {notes.count('too large')}")
    errors = [
        design.certificate.dual_error for design in designs if design.certificate.dual_error is not None
    ]
    if errors:
        print("  dual error: median {:.0e}, 99th percentile {:.0e}".format(*np.percentile(errors, [50, 99])))


def sweep_plans(name, problem, count):
    seen = Counter()
    for seed in itertools.takewhile(lambda _: seen["plans"] < count, itertools.count()):
        plan = checked(check_plan, seed, *problem(seed))
        seen["plans" if plan else "rightly refused"] += 1
        seen["of which singular"] += bool(plan and plan.inestimable)
    print(f"{name}: equal to full enumeration: {dict(seen)}", flush=True)


def main(words):
    sweeps = {
        f"weights, {kind}, {solver}": (sweep_weights, *settings, solver)
        for solver in SOLVERS
        for kind, settings in WEIGHTS.items()
    } | {f"plans, {kind}": (sweep_plans, *settings) for kind, settings in PLANS.items()}
    for name, (sweep, *settings) in sweeps.items():
        if all(word in name for word in words):
            sweep(name, *settings)


if __name__ == "__main__":
    main(sys.argv[1:])
