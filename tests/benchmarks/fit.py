"""The speed of ``fit`` beside statsmodels' exchangeable Poisson GEE, and how it grows with the persons.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.fit``. Both get the same DataFrame of 7 visits a
person and a quadratic curve. Times are processor times, the best of several; ours include reading the
table and all diagnostics.
"""

import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import rpgcm_cvx as rp

STUDY = rp.Study(rp.Polynomial([1, 0.3, -0.03]), times=range(7), items=7, tau=0.5, rho=0.8)


def seconds(action):
    start = time.process_time()
    action()
    return time.process_time() - start


def best_in_turn(actions, repeats):
    """Taking turns exposes all to the same load from elsewhere."""
    return np.min([[seconds(action) for action in actions] for _ in range(repeats)], axis=0)


def gee(data):
    import statsmodels.api as sm

    columns = np.vander(data["time"].to_numpy(float), 3, increasing=True)
    family, structure = sm.families.Poisson(), sm.cov_struct.Exchangeable()
    return sm.GEE(data["count"], columns, data["person"], family=family, cov_struct=structure).fit()


def report(what, met):
    print(f"{what}: {'met' if met else 'MISSED'}")
    return met


def main():
    warnings.simplefilter("ignore", rp.RpgcmWarning)
    small, large = (rp.simulate(STUDY, [1] * 7, persons=persons, seed=1) for persons in (10_000, 100_000))
    met = []
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("small.csv", "large.csv")]
        for data, path in zip((small, large), paths, strict=True):
            data.to_csv(path, index=False)
        for source, pair in {"DataFrame": (small, large), "CSV file": paths}.items():
            short, long = best_in_turn([lambda data=data: rp.fit(data, "quadratic") for data in pair], 5)
            what = (
                f"{source}: 10,000 persons {short:.3f} s, 100,000 {long:.3f} s, "
                f"ratio {long / short:.1f} (at most 12)"
            )
            met.append(report(what, long <= 12 * short))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    met.append(report(f"Peak memory so far {peak:.0f} MB (under 1,000)", peak < 1000))
    ours, peer = best_in_turn([lambda: rp.fit(small, "quadratic"), lambda: gee(small)], 2)
    what = f"10,000 persons: fit {ours:.3f} s, GEE {peer:.2f} s, {peer / ours:.0f} times faster (at least 10)"
    met.append(report(what, peer >= 10 * ours))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
