"""How well a fit predicts the variance of a change in persons whom it has not seen, on real counts.

Run with ``python -m tests.benchmarks.real_counts [FOLDER]``; the folder is ``../shared/data`` by default.
Half of a data set's persons are fitted, with a free mean for each time. For each two times, the fit predicts
the variance of y_j/m_j − y_k/m_k in the other half, to which the persons needed for that change are in
proportion. The pairs are pooled in thirds by their lag, and six random splits averaged.
"""

import sys
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import rpgcm_cvx as rp
from tests.benchmarks.timing import report

SPLITS = 6
LEAST_PERSONS = 10


def tables(folder):
    """Each data set with a row for each person and a column for each time."""

    def wide(name, person, time, count):
        data = pd.read_csv(folder / f"{name}.csv")
        return data.assign(t=data[time].round()).pivot_table(count, person, "t", aggfunc="first")

    yield "active", pd.read_csv(folder / "active.csv", index_col="id").set_axis(range(4), axis=1)
    for count in ("fluency", "depression", "errors"):
        yield f"paquid, {count}", wide("paquid", "person", "years", count)
    yield "fluency_tools", wide("fluency_tools", "person", "time", "count")
    yield "alzheimer", wide("alzheimer", "ind", "time", "Y")
    yield "epil", wide("epil", "subject", "period", "y")


def observed_over_predicted(table, variation, seed):
    """At short, middle and long lags, for one split."""
    table = table.loc[:, table.count() >= 4 * LEAST_PERSONS]
    first = np.random.default_rng(seed).permutation(len(table)) < len(table) / 2
    seen = table[first].rename_axis(index="person", columns="time").stack().dropna().rename("count")
    study = rp.fit(seen.reset_index(), "unstructured", variation=variation).study(items=1)
    means, covariance = study.moments([1] * len(study.times))
    predicted = covariance / np.outer(means, means)
    unseen = (table[~first] / table[~first].mean()).to_numpy()
    pairs = []
    for j, k in combinations(range(len(means)), 2):
        changes = pd.Series(unseen[:, j] - unseen[:, k]).dropna()
        if len(changes) >= LEAST_PERSONS:
            variance = predicted[j, j] + predicted[k, k] - 2 * predicted[j, k]
            pairs.append((study.times[k] - study.times[j], len(changes), (changes**2).mean() / variance))
    thirds = np.array_split(np.array(sorted(pairs, key=lambda pair: pair[0])), 3)
    return [np.average(third[:, 2], weights=third[:, 1]) for third in thirds]


def ratios(table, variation, first_seed=0):
    seeds = range(first_seed, first_seed + SPLITS)
    return np.mean([observed_over_predicted(table, variation, seed) for seed in seeds], 0)


def root_mean_square_log(values):
    return np.sqrt(np.mean(np.log(values) ** 2))


def main(folder):
    warnings.simplefilter("ignore", rp.RpgcmWarning)
    print(f"{'observed / predicted':22} {'the default':17} with 'auto'")
    found = []
    for name, table in tables(folder):
        found.append([ratios(table, variation) for variation in (None, "auto")])
        print(f"{name:22}", *(" ".join(f"{x:.2f}" for x in each).ljust(17) for each in found[-1]), flush=True)
    default, auto = map(root_mean_square_log, np.swapaxes(found, 0, 1))
    report("root mean square of the logs", auto, at_most=0.25, detail=f"[the default: {default:.2f}]")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[3] / "shared" / "data")
