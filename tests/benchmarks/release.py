"""Today's speed on the paper's model beside that of the last release, which is taken from git.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.release``.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

import rpgcm_cvx as rp
from tests.benchmarks.timing import milliseconds, report, seconds

ROOT = Path(__file__).parents[2]
RELEASE = "acadc33"
#: A slow case gets fewer rounds.
ROUNDS, SECONDS = 15, 1.5
BANK = dict(enumerate(np.exp(np.random.default_rng(0).normal(0, 0.5, 40)).tolist()))
BANK_LIMITS = {"no limits": None, "four visits": rp.Constraints(max_times=4)}


@contextmanager
def released_package():
    """A folder that holds the release's ``rpgcm_cvx``."""
    archive = subprocess.run(
        ["git", "archive", RELEASE, "rpgcm_cvx"], cwd=ROOT, capture_output=True, check=True
    )
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


def paper(count, speed=1, **changes):
    settings = {"items": 120, "tau": 1, "rho": 0.9} | changes
    return rp.Study(rp.Saturation([3, 2, speed]), times=np.linspace(0, 6, count), **settings)


def cases():
    newton = partial(rp.optimal_design, solver="newton")
    dropout = paper(50, retention=np.linspace(1, 0.6, 50))
    scenarios = [paper(7, speed) for speed in np.linspace(0.3, 2, 200)]
    return {
        **{f"Newton, J = {count:,}": partial(newton, paper(count)) for count in (7, 50, 365, 10_000)},
        **{f"Newton, {name}, J = 7": partial(newton, paper(7), name) for name in ("A", "IMSE", "E")},
        "Newton, limits, J = 50": partial(newton, paper(50), "D", rp.Constraints(max_items=10)),
        "Newton, dropout, J = 50": partial(newton, dropout),
        **{f"Default solver, J = {count}": partial(rp.optimal_design, paper(count)) for count in (7, 365)},
        "Bayesian over 200": partial(rp.optimal_design, rp.Bayesian(scenarios)),
        "Maximin over 200": partial(rp.optimal_design, rp.Maximin(scenarios)),
        "Building a study": lambda: [paper(7) for _ in range(50)],
        **{
            f"Bank, {name}": partial(rp.assign_items, paper(13, items=40), BANK, "D", x)
            for name, x in BANK_LIMITS.items()
        },
        **{f"Plan, J = {count}": partial(rp.exact_design, paper(count)) for count in (7, 50, 365)},
    }


def serve():
    """Time each case whose name comes in, with whichever package is first on the path."""
    actions = cases()
    for line in sys.stdin:
        print(json.dumps(min(seconds(actions[line.strip()]) for _ in range(3))), flush=True)


def timer(folder):
    command = [sys.executable, "-P", "-c", "from tests.benchmarks.release import serve; serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}
    return subprocess.Popen(
        command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def ask(process, name):
    print(name, file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def main():
    with released_package() as folder, timer(ROOT) as today, timer(folder) as release:
        for name in cases():
            times = []
            while len(times) < ROUNDS and np.sum(times) < SECONDS:
                times.append([ask(today, name), ask(release, name)])
            ours, theirs = np.min(times, axis=0)
            report(f"{name}: today / release", ours / theirs, at_most=1.1, detail=milliseconds(ours, theirs))


if __name__ == "__main__":
    main()
