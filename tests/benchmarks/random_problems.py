"""Thousands of seeded random problems, each checked against the oracles. A wrong answer stops the run.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.random_problems``. It takes about 15 minutes.
"""

import itertools
from collections import Counter

import numpy as np

from rpgcm_cvx.approximate.solve import SOLVERS
from tests.benchmarks.timing import report
from tests.studies import random_problem, random_study, small_problem
from tests.sweeps import check_design, check_plan


def checked(check, seed, *arguments):
    try:
        return check(*arguments)
    except Exception as error:
        error.add_note(f"seed {seed}")
        raise


def sweep(name, problem, count, solver, least_certified):
    designs = [checked(check_design, seed, *problem(seed), solver) for seed in range(count)]
    certified = 100 * np.mean([design.certificate.optimal for design in designs])
    report(f"{name}, {solver}: % of {count} certified", certified, at_least=least_certified)
    notes = " ".join(note for design in designs for note in design.notes)
    report(
        "  % that fell back or took help",
        100 * (notes.count("failed") + notes.count("help")) / count,
        at_most=1,
    )
    print(f"  handed over for their size: {notes.count('too large')}")
    errors = [
        design.certificate.dual_error for design in designs if design.certificate.dual_error is not None
    ]
    if errors:
        print("  dual error: median {:.0e}, 99th percentile {:.0e}".format(*np.percentile(errors, [50, 99])))


def main():
    for solver in SOLVERS:
        sweep("D", lambda seed: (random_study(np.random.default_rng(seed)), "D", None), 1000, solver, 100)
        sweep("Criteria and constraints", random_problem, 1000, solver, 99.5)
        sweep("Scenarios", lambda seed: random_problem(seed, robust=True), 200, solver, 99.5)
    seen = Counter()
    for seed in itertools.takewhile(lambda _: seen["plans"] < 2000, itertools.count()):
        plan = checked(check_plan, seed, *small_problem(seed))
        seen["plans" if plan else "rightly refused"] += 1
        seen["of which singular"] += bool(plan and plan.inestimable)
    print(f"Equal to full enumeration: {dict(seen)}")


if __name__ == "__main__":
    main()
