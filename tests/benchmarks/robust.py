"""Robust designs at J = 7, beside local designs and a plain cvxpy model.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.robust``.
"""

import warnings
from functools import partial

import cvxpy as cp
import numpy as np

import rpgcm_cvx as rp
from rpgcm_cvx import cvx
from tests.benchmarks.timing import best_in_turn, milliseconds, peak_megabytes, report
from tests.studies import paper


def scenarios(count):
    rng = np.random.default_rng(0)
    betas = rng.uniform([2, 1, 0.3], [4, 3, 2], (count, 3))
    return [paper(beta=beta, tau=rng.uniform(0.2, 1), rho=rng.uniform(0.5, 0.95)) for beta in betas]


def solved(kind, studies, solver="newton"):
    design = rp.optimal_design(kind(studies), solver=solver)
    assert design.certificate.optimal
    return design


def local_designs(studies):
    for study in studies:
        rp.optimal_design(study, solver="newton")


def plain_maximin(studies):
    """Each scenario's optimum by cvxpy, then all of them in one program, in the same scaled cone form."""
    weights, worst = cp.Variable(7), cp.Variable()
    constraints = [cp.sum(weights) == 1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for study in studies:
            level, ties = cvx.log_efficiency(study, weights)
            best = cp.Problem(cp.Maximize(level), [constraints[0], *ties]).solve(solver="CLARABEL")
            constraints += [level - best >= worst, *ties]
        # With its default step, Clarabel fails on this program.
        return np.exp(cp.Problem(cp.Maximize(worst), constraints).solve("CLARABEL", max_step_fraction=0.8))


def main():
    many = scenarios(10_000)
    actions = [
        partial(local_designs, many[:50]),
        *(partial(solved, rp.Bayesian, many[:n]) for n in (1000, 10_000)),
    ]
    local, thousand, ten_thousand = best_in_turn(actions, 5)
    report(
        "Bayesian 1,000 / 50 local designs", thousand / local, at_most=1, detail=milliseconds(thousand, local)
    )
    report("Bayesian 10,000 / 1,000", ten_thousand / thousand, at_most=12, detail=milliseconds(ten_thousand))
    code = "from tests.benchmarks.robust import *; solved(rp.{}, scenarios(10_000))"
    for kind in ("Bayesian", "Maximin"):
        report(f"Peak MB, {kind} 10,000", peak_megabytes(code.format(kind)), at_most=1000)
    values = []
    actions = [
        lambda: values.append(plain_maximin(many[:200])),
        lambda: values.append(solved(rp.Maximin, many[:200]).value),
    ]
    peer, ours = best_in_turn(actions, 2)
    detail = f"{milliseconds(peer, ours)}, worst efficiencies {values[0]:.7f} and {values[1]:.7f}"
    report("Plain cvxpy / maximin, 200 scenarios", peer / ours, at_least=5, detail=detail)
    for kind, count in [(rp.Maximin, 200), (rp.Bayesian, 10_000), (rp.Maximin, 10_000)]:
        (default,) = best_in_turn([partial(solved, kind, many[:count], "clarabel")], 1)
        print(f"Default solver, {kind.__name__} over {count:,}: {milliseconds(default)}")


if __name__ == "__main__":
    main()
