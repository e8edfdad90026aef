"""Realistic searches, beside the first release where it can do them.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.search [SET ...]``; the sets are the keys of ``SETS``.
All take about half an hour, mostly the release's. Times and time limits are in processor seconds.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np

import rpgcm_cvx as rp
from tests.benchmarks import search_cases
from tests.benchmarks.release import ROOT, released_package
from tests.benchmarks.timing import best_in_turn, milliseconds, report

PATIENCE, TIME_OUT = 10, 60


class Run(NamedTuple):
    seconds: float
    proven: bool
    value: float
    bound: float

    def __str__(self):
        return f"{self.seconds:.2f} s" + ("" if self.proven else f" (unproven, {self.bound:.6f})")


def timed(case, limit):
    start = time.process_time()
    plan = rp.exact_design(*case, time_limit=limit)
    seconds, certificate = time.process_time() - start, plan.certificate
    return Run(
        seconds, bool(certificate.optimal), float(plan.value), float(certificate.efficiency_bound)
    ), plan


def warm_up():
    """Let limits count processor time, so that a busy machine proves as much, and load what searches need."""
    time.monotonic = time.process_time
    rp.exact_design(search_cases.learning(7), "D", rp.Constraints(max_times=3))


def serve():
    """Run each case whose set and name come in, with whichever package is first on the path."""
    warm_up()
    for kind, name, limit in map(json.loads, sys.stdin):
        print(json.dumps(timed(getattr(search_cases, kind)()[name], limit)[0]), flush=True)


@contextmanager
def the_release():
    command = [sys.executable, "-P", "-c", "from tests.benchmarks.search import serve; serve()"]
    with released_package() as folder:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, env=environment, **pipes) as process:

            def ask(*question):
                print(json.dumps(question), file=process.stdin, flush=True)
                return Run(*json.loads(process.stdout.readline()))

            yield ask


def searches(kind, least_proven=None, release_limit=None):
    """Our runs, each confirmed by the checker, and the release's."""
    ours, theirs = [], []
    with the_release() as release:
        for name, case in getattr(search_cases, kind)().items():
            run, plan = timed(case, PATIENCE)
            assert not run.proven or rp.verify(plan), name
            ours.append(run)
            if release_limit:
                theirs.append(release(kind, name, release_limit))
                if run.proven and theirs[-1].proven:
                    assert np.isclose(run.value, theirs[-1].value, rtol=1e-5), name
            print(f"  {name}: {run}" + (f"; release {theirs[-1]}" if theirs else ""), flush=True)

    def quick(runs):
        return sum(run.proven and run.seconds <= PATIENCE for run in runs)

    what = f"{kind}: of {len(ours)}, proven in {PATIENCE} s"
    detail = f"release: {quick(theirs)}" if theirs else ""
    report(what, quick(ours), at_least=least_proven or len(ours), detail=detail)
    return ours, theirs


def maximin():
    sides = searches("maximin", release_limit=TIME_OUT)
    ours, theirs = (np.log([x.seconds if x.proven else TIME_OUT for x in runs]).mean() for runs in sides)
    detail = milliseconds(np.exp(theirs), np.exp(ours))
    report("maximin: release / today, geometric mean", np.exp(theirs - ours), at_least=15, detail=detail)


def compounds():
    ratios = []
    for name, (study, compound, limits) in search_cases.compounds().items():
        criteria = [compound, *(part for part, _ in compound.parts)]
        both, *parts = best_in_turn([partial(rp.exact_design, study, x, limits) for x in criteria], 3)
        ratios.append(both / max(parts))
        print(f"  {name}: {ratios[-1]:.2f} {milliseconds(both, *parts)}", flush=True)
    detail = f"geometric mean {np.exp(np.log(ratios).mean()):.2f}"
    report("compound / its slower part, at most", max(ratios), at_most=5, detail=detail)


def time_limits():
    overruns = []
    for name, case in search_cases.long().items():
        runs = {limit: timed(case, limit)[0] for limit in (0, 1, 3)}
        overruns += [(run.seconds - limit) / max(1, limit / 10) for limit, run in runs.items()]
        print(
            f"  {name}:",
            ", ".join(f"{run.seconds:.2f} of {limit} s" for limit, run in runs.items()),
            flush=True,
        )
    report("time limit: largest overrun, in seconds or tenths", max(overruns), at_most=1)


def engines():
    """What the quadratic steps are worth: the same searches by the interior-point method alone."""
    ratios, unproven = [], 0
    maximins = {name: case for name, case in search_cases.maximin().items() if name.startswith("J=26")}
    for name, case in (search_cases.hard() | maximins | search_cases.fading()).items():
        both = timed(case, PATIENCE / 2)[0]
        with mock.patch("rpgcm_cvx.solve.exact.search._MOST_FRACTIONS", -1):
            interior = timed(case, PATIENCE / 2)[0]
        ratios.append(interior.seconds / both.seconds)
        unproven += both.proven and not interior.proven
        print(f"  {name}: {both}; without quadratic steps {interior}", flush=True)
    detail = f"[{len(ratios)} cases, at most {max(ratios):.0f}; {unproven} are no longer proven]"
    report("without quadratic steps / with them", np.exp(np.log(ratios).mean()), at_least=2, detail=detail)


SETS = {
    "engines": engines,
    "maximin": maximin,
    "fading": partial(searches, "fading"),
    "unstructured": partial(searches, "unstructured", release_limit=PATIENCE),
    "regression": partial(searches, "regression", 12, PATIENCE),
    "mixed": partial(searches, "mixed"),
    "compounds": compounds,
    "time_limits": time_limits,
}

if __name__ == "__main__":
    warm_up()
    for chosen in sys.argv[1:] or SETS:
        SETS[chosen]()
