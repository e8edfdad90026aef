"""Realistic searches, beside the last release.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.search [SET ...]``; the sets are the keys of ``SETS``.
All take about ten minutes. Times and time limits are in processor seconds.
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
SEARCH = "rpgcm_cvx.solve.exact.search"
CURVES = [(2, 1.5, 0.03), (3, 2, 0.02), (1, 1, 0.05), (3, 2, 0.05)]


class Run(NamedTuple):
    seconds: float
    proven: bool
    value: float
    bound: float

    def __str__(self):
        return f"{self.seconds:.2f} s" + ("" if self.proven else f" (unproven, {self.bound:.6f})")


def timed(case, limit, tolerance=None):
    start = time.process_time()
    plan = rp.exact_design(*case, time_limit=limit, tolerance=tolerance)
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
    for kind, arguments, name, *options in map(json.loads, sys.stdin):
        print(json.dumps(timed(getattr(search_cases, kind)(*arguments)[name], *options)[0]), flush=True)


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


def searches(kind, least_proven=None):
    """Our runs, each confirmed by the checker, beside the release's."""
    ours, theirs = [], []
    with the_release() as release:
        for name, case in getattr(search_cases, kind)().items():
            run, plan = timed(case, PATIENCE)
            assert not run.proven or rp.verify(plan), name
            ours.append(run)
            theirs.append(release(kind, [], name, PATIENCE))
            # The release measured maximin plans against weights, whatever the limits.
            if run.proven and theirs[-1].proven and not isinstance(case[0], rp.Maximin):
                assert np.isclose(run.value, theirs[-1].value, rtol=1e-5), name
            print(f"  {name}: {run}; release {theirs[-1]}", flush=True)
    proven, before = (sum(run.proven for run in runs) for runs in (ours, theirs))
    what = f"{kind}: of {len(ours)}, proven in {PATIENCE} s"
    report(what, proven, at_least=least_proven or len(ours), detail=f"release: {before}")
    today, then = (geometric_mean([run.seconds for run in runs]) for runs in (ours, theirs))
    report(
        f"{kind}: today / release, geometric mean",
        today / then,
        at_most=1.1,
        detail=milliseconds(today, then),
    )


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))


def half_year():
    """Each question for a few curves, to 0.1 %. The first needs reference plans, and has its own target."""
    first, *others = search_cases.half_year()
    times = {name: [] for name in (first, *others)}
    with the_release() as release:
        for beta in CURVES:
            for name, case in search_cases.half_year(beta).items():
                if name != first or beta == CURVES[0]:
                    run, plan = timed(case, TIME_OUT, 0.001)
                    assert run.proven and rp.verify(plan), name
                    times[name].append(
                        [run.seconds, release("half_year", [beta], name, TIME_OUT, 0.001).seconds]
                    )
    means = {name: [geometric_mean(x) for x in np.transpose(pairs)] for name, pairs in times.items()}
    for name, (today, then) in means.items():
        print(f"  {name}: {today:.2f} s; release {then:.2f} s; {then / today:.1f} times as fast", flush=True)
    report("maximin: today / release", means[first][0] / means[first][1], at_most=1)
    report(
        "the others: release / today", geometric_mean([means[x][1] / means[x][0] for x in others]), at_least=3
    )
    report("the longest of those, in seconds", max(pair[0] for x in others for pair in times[x]), at_most=1)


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
    """What each method is worth: the same searches without it."""
    maximins = {name: case for name, case in search_cases.maximin().items() if name.startswith("J=26")}
    daily = dict(list(search_cases.half_year().items())[1:4])
    for method, change, cases, tolerance in [
        (
            "quadratic steps",
            mock.patch(f"{SEARCH}._MOST_FRACTIONS", -1),
            search_cases.hard() | maximins,
            None,
        ),
        ("mirror ascent", mock.patch(f"{SEARCH}.first_flow", lambda _: None), daily, 0.001),
    ]:
        ratios, unproven = [], 0
        for name, case in cases.items():
            whole = timed(case, PATIENCE / 2, tolerance)[0]
            with change:
                without = timed(case, PATIENCE / 2, tolerance)[0]
            ratios.append(without.seconds / whole.seconds)
            unproven += whole.proven and not without.proven
            print(f"  {name}: {whole}; without {method} {without}", flush=True)
        detail = f"[{len(ratios)} cases, at most {max(ratios):.0f}; {unproven} are no longer proven]"
        report(f"without {method} / with", geometric_mean(ratios), at_least=2, detail=detail)


SETS = {
    "engines": engines,
    "half_year": half_year,
    "maximin": partial(searches, "maximin"),
    "fading": partial(searches, "fading"),
    "unstructured": partial(searches, "unstructured"),
    "regression": partial(searches, "regression", 12),
    "mixed": partial(searches, "mixed"),
    "compounds": compounds,
    "time_limits": time_limits,
}

if __name__ == "__main__":
    warm_up()
    for chosen in sys.argv[1:] or SETS:
        SETS[chosen]()
