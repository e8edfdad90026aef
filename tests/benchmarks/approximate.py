"""Approximate designs beside SciPy's SLSQP and a bare cvxpy solve, on the paper's study with J times.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.approximate``.
"""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import rpgcm_cvx as rp
from rpgcm_cvx.cvx.program import Program
from rpgcm_cvx.objective.problem import build_problem
from tests.benchmarks.timing import best_in_turn, milliseconds, peak_megabytes, report
from tests.studies import paper


def study_with(count):
    return paper(np.linspace(0, 6, count))


def newton(study, criterion="D"):
    assert rp.optimal_design(study, criterion, solver="newton").certificate.optimal


def slsqp(study):
    """The paper's criterion log det M − log(1 + r·Σu), with its analytic gradient, from an equal split."""
    eta, gradient = study.curve.evaluate(study.times, {})
    means, ones = np.exp(eta), np.ones(len(eta))
    b, r = (1 - study.rho) * study.items * study.tau, study.rho * study.items * study.tau

    def loss(weights):
        damping = 1 + b * means * weights
        u = means * weights / damping
        core, total = (gradient.T * u) @ gradient, 1 + r * u.sum()
        leverage = ((gradient @ np.linalg.inv(core)) * gradient).sum(1)
        return np.log(total) - np.linalg.slogdet(core)[1], (r / total - leverage) * means / damping**2

    total = {"type": "eq", "fun": lambda weights: weights.sum() - 1, "jac": lambda _: ones}
    options = {"ftol": 1e-14, "maxiter": 2000}
    bounds = [(0, 1)] * len(ones)
    return minimize(
        loss, ones / len(ones), jac=True, method="SLSQP", bounds=bounds, constraints=total, options=options
    ).x


def bare_cvxpy(problem):
    Program(problem.objective, problem.region).problem.solve(solver="CLARABEL")


def wall_seconds(*command):
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def main():
    for count, target, repeats in [(7, 1.5, 200), (50, 20, 20), (365, 300, 3)]:
        study = study_with(count)
        peer = best_in_turn([partial(slsqp, study)], repeats)[0]
        ours = best_in_turn([partial(newton, study)], 200)[0]
        gap = 1 - rp.efficiency(study, slsqp(study))
        detail = f"{milliseconds(peer, ours)}, SLSQP's loss of efficiency {gap:.0e}"
        report(f"SLSQP / Newton, J = {count}", peer / ours, at_least=target, detail=detail)
    small, large = best_in_turn([partial(newton, study_with(count)) for count in (1000, 10_000)], 10)
    report("Newton, J = 10,000 / J = 1,000", large / small, at_most=15, detail=milliseconds(large, small))
    code = "from tests.benchmarks.approximate import *; newton(study_with(10_000))"
    report("Peak MB at J = 10,000", peak_megabytes(code), at_most=300)
    for count in (7, 365):
        study = study_with(count)
        on_d, *others = best_in_turn([partial(newton, study, name) for name in ("D", "A", "IMSE")], 50)
        for name, other in zip(("A", "IMSE"), others, strict=True):
            report(
                f"Newton {name} / D, J = {count}", other / on_d, at_most=3, detail=milliseconds(other, on_d)
            )
    for count in (7, 50, 365):
        study = study_with(count)
        actions = [partial(rp.optimal_design, study), partial(bare_cvxpy, build_problem(study, "D", None))]
        ours, peer = best_in_turn(actions, 10)
        report(
            f"Default path / bare cvxpy, J = {count}", ours / peer, at_most=3, detail=milliseconds(ours, peer)
        )
    commands = [
        (Path(sys.executable).with_name("rpgcm-cvx"), "--help"),
        (sys.executable, "-c", "import cvxpy"),
    ]
    ours, peer = np.min([[wall_seconds(*command) for command in commands] for _ in range(7)], axis=0)
    report("--help / import cvxpy", ours / peer, at_most=1 / 3, detail=milliseconds(ours, peer))


if __name__ == "__main__":
    main()
