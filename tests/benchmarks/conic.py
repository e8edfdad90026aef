"""How often a plain Clarabel solve of a user's own problem fails, or misses by 1e-4.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.conic [STUDIES]``. It takes about 20 minutes.
"""

import sys
import warnings
from collections import Counter
from dataclasses import replace

import cvxpy as cp
import numpy as np

import rpgcm_cvx as rp
from rpgcm_cvx import cvx
from rpgcm_cvx.objective.problem import build_problem
from tests.benchmarks.timing import report
from tests.studies import random_criterion, random_study, with_random_variation

MISS = 1e-4
FLOOR = 0.95
#: With more than a level, each pattern has rows of its own. So those studies lose persons at few visits.
MOST_PATTERNS = 4


def question(seed):
    """A study with up to 15, 60 or 365 times, a quarter of them with variation, and a criterion."""
    rng = np.random.default_rng(seed)
    study = random_study(rng, most_times=(15, 60, 365)[seed % 3], extras=True)
    if seed % 4 == 3:
        study = varied(rng, study)
        groups = [replace(group, retention=in_steps(group.retention)) for group in study.groups or ()]
        study = replace(study, retention=in_steps(study.retention), groups=groups or None)
    return study, random_criterion(rng, study)


def varied(rng, study):
    while True:
        try:
            return with_random_variation(rng, study)
        except rp.InputError as error:  # Too many times for a matrix, so draw other terms.
            if error.field != "covariance":
                raise


def in_steps(retention):
    if retention is None:
        return None
    step = -(-len(retention) // MOST_PATTERNS)
    return retention[np.arange(len(retention)) // step * step]


def miss(expression, study, aim, best, floor=None):
    """The worst error in log efficiency of the solver's value, its weights and their floor.

    The optima are Newton's, and the weights are scored without any conic form.
    """
    to_log, from_log = (np.log, float) if expression is cvx.efficiency else (float, np.log)
    w = cp.Variable(len(study.times))
    level, ties = expression(study, w, aim, relative_to=best)
    if floor is not None:
        kept, more = expression(study, w, floor.criterion, relative_to=floor)
        ties += [kept >= from_log(FLOOR), *more]
    try:
        value = cp.Problem(cp.Maximize(level), [*ties, cp.sum(w) == 1]).solve(solver="CLARABEL")
    except cp.SolverError:
        return np.inf
    if w.value is None:
        return np.inf
    weights = np.maximum(w.value, 0) / np.maximum(w.value, 0).sum()

    def against(design):
        objective = build_problem(study, design.criterion, None).objective
        return objective(weights) - objective(design.weights)

    return np.max([abs(to_log(value)), -against(best), np.log(FLOOR) - against(floor) if floor else 0])


def main(count=1000):
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    failures = Counter()
    for seed in range(count):
        study, criterion = question(seed)
        other = "A" if criterion == "D" else "D"
        alone = rp.optimal_design(study, criterion, solver="newton")
        floored = rp.optimal_design(
            study, other, rp.Constraints(efficiency=[(criterion, FLOOR)]), solver="newton"
        )
        for expression in (cvx.efficiency, cvx.log_efficiency):
            for name, *asked in [
                ("one criterion", criterion, alone),
                ("with a floor", other, floored, alone),
            ]:
                found = miss(expression, study, *asked)
                if not found < MISS:
                    failures[expression, name] += 1
                    where = f"seed {seed}, {len(study.times)} times, {alone.criterion.label}"
                    print(f"  {where}: {expression.__name__}, {name}: {found:.0e}", flush=True)
        if seed % 100 == 99:
            print(f"  {seed + 1} studies", flush=True)
    for expression in (cvx.efficiency, cvx.log_efficiency):
        for name, target in (("one criterion", 0.5), ("with a floor", 2)):
            share = 100 * failures[expression, name] / count
            report(f"{expression.__name__}, {name}: % of {count} failed or missed", share, at_most=target)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
