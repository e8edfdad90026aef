"""The speed of ``fit`` beside statsmodels' exchangeable Poisson GEE, and how it grows with the persons.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.fit``. Both get the same table of 7 visits a
person and a quadratic curve. Times are processor times, the best of several; ours include reading the
table and all diagnostics.
"""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

import rpgcm_cvx as rp
from tests.benchmarks.timing import best_in_turn, milliseconds, peak_megabytes, report

STUDY = rp.Study(rp.Polynomial([1, 0.3, -0.03]), times=range(7), items=7, tau=0.5, rho=0.8)


def gee(load, source):
    data = load(source)
    columns = np.vander(data["time"].to_numpy(float), 3, increasing=True)
    family, structure = sm.families.Poisson(), sm.cov_struct.Exchangeable()
    return sm.GEE(data["count"], columns, data["person"], family=family, cov_struct=structure).fit()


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
        peak = peak_megabytes(f"import rpgcm_cvx; rpgcm_cvx.fit({str(paths[1])!r}, 'quadratic')")
        report("CSV file: megabytes for 100,000 persons", peak, at_most=1000)


if __name__ == "__main__":
    main()
