"""The speed of ``fit`` beside statsmodels' exchangeable Poisson GEE, and how it grows with the persons.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.fit``. Both get the same table of 7 visits a
person and a quadratic curve. Times are processor times, the best of several; ours include reading the
table and all diagnostics. Then comes the peak memory for a million rows, in several formats.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import rdata
import statsmodels.api as sm

import rpgcm_cvx as rp
from tests.benchmarks.timing import best_in_turn, milliseconds, report

STUDY = rp.Study(rp.Polynomial([1, 0.3, -0.03]), times=range(7), items=7, tau=0.5, rho=0.8)


def gee(load, source):
    data = load(source)
    columns = np.vander(data["time"].to_numpy(float), 3, increasing=True)
    family, structure = sm.families.Poisson(), sm.cov_struct.Exchangeable()
    return sm.GEE(data["count"], columns, data["person"], family=family, cov_struct=structure).fit()


def million_rows():
    """For each form of the table: its name, how to write it, and the options that it needs."""
    plain = rp.simulate(STUDY, [1] * 7, persons=142_858, seed=1).iloc[:1_000_000]
    days = pd.Timestamp("2024-01-08") + pd.to_timedelta(plain["person"] % 365 + 7 * plain["time"], "D")
    worded = plain.assign(person="P" + plain["person"].astype(str), time=days, arm="training")
    factors = plain.astype({"person": str}).astype({"person": "category"}).reset_index(drop=True)
    weeks = {"time_unit": "weeks"}
    return [
        ("CSV", partial(plain.to_csv, index=False), {}),
        ("CSV with names and dates", partial(worded.to_csv, index=False), weeks),
        ("CSV with a title", lambda path: path.write_text("Pilot\n" + worded.to_csv(index=False)), weeks),
        ("SPSS", partial(pyreadstat.write_sav, plain), {}),
        ("Stata", partial(pyreadstat.write_dta, plain), {}),
        ("R", lambda path: rdata.write_rds(path, factors, compression=None), {}),
    ]


def peak_with_reader(call):
    """The peak of a new process that makes the call, plus that of the process that reads for it."""
    code = f"""
import resource, warnings, rpgcm_cvx as rp
warnings.simplefilter("ignore")
assert {call}.rows == 1_000_000
own = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
print(int(own) + resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
    return int(subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, check=True).stdout) / 1024


def main():
    warnings.simplefilter("ignore", rp.RpgcmWarning)
    frames = [rp.simulate(STUDY, [1] * 7, persons=persons, seed=1) for persons in (10_000, 100_000)]
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("small.csv", "large.csv")]
        for data, path in zip(frames, paths, strict=True):
            data.to_csv(path, index=False)
        # With a file, the peer's time includes reading it too.
        for source, pair, load in [("DataFrame", frames, pd.DataFrame), ("CSV file", paths, pd.read_csv)]:
            actions = [partial(rp.fit, data, "quadratic") for data in pair]
            short, long, peer = best_in_turn([*actions, partial(gee, load, pair[0])], 3)
            report(
                f"{source}: GEE / fit, 10,000 persons",
                peer / short,
                at_least=10,
                detail=milliseconds(peer, short),
            )
            report(
                f"{source}: 100,000 / 10,000 persons",
                long / short,
                at_most=12,
                detail=milliseconds(long, short),
            )
        for name, write, options in million_rows():
            path = Path(folder, "million")
            write(path)
            start = time.monotonic()
            peak = peak_with_reader(f"rp.fit({str(path)!r}, 'quadratic', **{options})")
            detail = f"[{time.monotonic() - start:.1f} s by the clock]"
            report(f"{name}: megabytes for a million rows", peak, at_most=1000, detail=detail)


if __name__ == "__main__":
    main()
