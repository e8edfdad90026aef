"""What the benchmarks share: timing in turns, peak memory, and a verdict on each target."""

import subprocess
import sys
import time

import numpy as np


def seconds(action):
    start = time.process_time()
    action()
    return time.process_time() - start


def best_in_turn(actions, repeats):
    """The best processor time of each. Taking turns exposes all to the same load from elsewhere."""
    return np.min([[seconds(action) for action in actions] for _ in range(repeats)], axis=0)


def peak_megabytes(code):
    """The peak memory of a new Python process that runs ``code``."""
    peak = "print(next(x for x in open('/proc/self/status') if x.startswith('VmHWM')).split()[1])"
    output = subprocess.run([sys.executable, "-c", f"{code}\n{peak}"], capture_output=True, check=True).stdout
    return int(output.split()[-1]) / 1024


def report(what, figure, *, at_least=None, at_most=None, detail=""):
    met = figure >= at_least if at_most is None else figure <= at_most
    target = f"at least {at_least:g}" if at_most is None else f"at most {at_most:g}"
    print(f"{what}: {figure:,.2f} (target {target}: {'met' if met else 'MISSED'}) {detail}", flush=True)


def milliseconds(*times):
    return "[" + ", ".join(f"{1000 * x:,.1f} ms" for x in times) + "]"
