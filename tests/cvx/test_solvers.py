"""The conic solvers leave the process that hosts them as it was."""

import os
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scs

import rpgcm_cvx as rp
from rpgcm_cvx.cvx import program
from tests.studies import paper

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and SIGINT")

FORKING = """
import multiprocessing, numpy as np, rpgcm_cvx as rp

def solve(criterion):
    study = rp.Study(rp.Unstructured(np.linspace(0, 1, 20)), times=range(20), items=99, tau=0.3, rho=0.7)
    return rp.optimal_design(study, criterion).solver

assert solve("E") == solve("A") == "clarabel"
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.map_async(solve, "EA").get(60) == ["clarabel"] * 2
"""

INTERRUPTED = """
import os, signal, sys, threading, scs, rpgcm_cvx as rp
from rpgcm_cvx.cvx import program

signal.signal(signal.SIGINT, signal.default_int_handler)
program.OPTIONS["scs"] = [{"eps_abs": 0, "eps_rel": 0, "max_iters": 10**9, "time_limit_secs": 30}]
solve = scs.SCS.solve

def solve_until_interrupted(*arguments, **named):
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    return solve(*arguments, **named)

scs.SCS.solve = solve_until_interrupted
try:
    rp.optimal_design(rp.Study(rp.Saturation([3, 2, 1]), times=range(7), items=9, tau=1, rho=1), solver="scs")
except KeyboardInterrupt:
    sys.exit(130)
"""


def run(code):
    # Several threads even on a machine with one core.
    settings = {**os.environ, "RAYON_NUM_THREADS": "4"}
    return subprocess.run(
        [sys.executable, "-c", code], cwd=Path(__file__).parents[2], env=settings
    ).returncode


@posix
def test_a_forked_worker_can_solve_after_its_parent_has():
    assert run(FORKING) == 0


@posix
def test_ctrl_c_in_scs_is_a_keyboard_interrupt():
    assert run(INTERRUPTED) == 130


def test_ctrl_c_in_scs_goes_to_the_programs_own_handler(monkeypatch):
    solve, caught = scs.solve, []

    def interrupted(*arguments, **named):
        result = solve(*arguments, **named)
        result["info"]["status_val"] = scs.SIGINT
        return result

    monkeypatch.setattr(scs, "solve", interrupted)
    before = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        design = rp.optimal_design(paper(), solver="scs")
    finally:
        signal.signal(signal.SIGINT, before)
    assert (caught, design.solver, design.certificate.optimal) == ([signal.SIGINT], "newton", True)


def test_threads_leave_the_warning_filters_as_they_were():
    def solve(number):
        return rp.optimal_design(paper(), "DAE"[number % 3], solver=("clarabel", "scs")[number % 2])

    alone = [solve(number) for number in range(6)]
    filters, before = warnings.filters, list(warnings.filters)
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(solve, range(24)))
    assert warnings.filters is filters
    assert filters == before
    for one, other in zip(alone * 4, together, strict=True):
        assert one.solver == other.solver
        np.testing.assert_allclose(one.weights, other.weights, atol=1e-7)


@pytest.mark.filterwarnings("error")
def test_an_inaccurate_answer_is_polished_without_a_warning(monkeypatch):
    monkeypatch.setitem(program.OPTIONS, "scs", [{"eps_abs": 1e-15, "eps_rel": 1e-15, "max_iters": 100}])
    design = rp.optimal_design(paper(), solver="scs")
    assert (design.solver, design.certificate.optimal) == ("scs", True)


def test_a_problem_that_is_handed_over_does_not_import_cvxpy():
    code = (
        "import sys, numpy as np, rpgcm_cvx as rp;"
        "s = rp.Study(rp.Saturation([3, 2, 1]), times=np.linspace(0, 6, 9000), items=9, tau=1, rho=1);"
        "assert 'too large' in rp.optimal_design(s).notes[0] and 'cvxpy' not in sys.modules"
    )
    assert run(code) == 0
