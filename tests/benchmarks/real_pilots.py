"""What short and small pilots promise, on real counts.

Run with ``python -m tests.benchmarks.real_pilots [FOLDER [PILOTS]]``; the folder is ``../shared/data`` by
default. The figure is the variance of y_last/m_last − y_first/m_first, to which the persons needed for that
change are in proportion. The truth is that of all persons who have both visits.

* Short: the first half of the visits, but at least three, are fitted, and the study runs over all of them.
* Small: 60 persons are drawn with replacement, and the study is at 80 % assurance.
"""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import rpgcm_cvx as rp
from tests.benchmarks import real_counts
from tests.benchmarks.timing import report

FIVE = ("active", "peers_recall", "bolus", "rapi", "rand_visits")
PERSONS, ASSURANCE = 60, 0.8


def tables(folder):
    """Each data set with a row for each person and a column for each time. The five come first."""
    others = dict(real_counts.tables(folder))
    found = {"active": others.pop("active")}
    for name in FIVE[1:]:
        found[name] = pd.read_csv(folder / f"{name}.csv").pivot_table("count", "person", "time")
    others = {name: x.loc[:, x.count() >= 4 * real_counts.LEAST_PERSONS] for name, x in others.items()}
    return found | {name: table for name, table in others.items() if table.shape[1] > 3}


def fitted(table, curve, variation):
    rows = table.reset_index(drop=True).rename_axis(index="person", columns="time").stack().dropna()
    return rp.fit(rows.rename("count").reset_index(), curve, variation=variation)


def observed_over_predicted(table, study):
    """For the change from first to last, and for all changes together.

    The study gets the table's own means, so that only its variation is judged.
    """
    means = table.mean().to_numpy()
    study = replace(study, curve=rp.Unstructured(np.log(means)), times=table.columns, easiness=1)
    covariance = study.moments([1] * len(means))[1] / np.outer(means, means)
    relative, (early, late) = table.to_numpy() / means, np.triu_indices(len(means), 1)
    changes = pd.DataFrame(relative[:, late] - relative[:, early]).var(ddof=0).to_numpy()
    predicted = covariance[early, early] + covariance[late, late] - 2 * covariance[early, late]
    longest = len(means) - 2
    return np.array([changes[longest] / predicted[longest], changes.sum() / predicted.sum()])


def beyond(table, variation):
    half = table.iloc[:, : max(3, (table.shape[1] + 1) // 2)]
    return observed_over_predicted(table, fitted(half, "linear", variation).study(times=table.columns))[0]


def small(table, pilots):
    """Predicted over true variance: by pilot, at the estimate and the upper limit, for both changes."""
    rng, found = np.random.default_rng(2), []
    for _ in range(pilots):
        fit = fitted(table.iloc[rng.integers(len(table), size=PERSONS)], "unstructured", "auto")
        found.append([1 / observed_over_predicted(table, fit.study(assurance=x)) for x in (None, ASSURANCE)])
    return np.array(found)


def main(folder, pilots):
    warnings.simplefilter("ignore", rp.RpgcmWarning)
    data = tables(folder)
    print(f"{'observed / predicted':22} default   auto")
    ratios = {name: [beyond(table, each) for each in (None, "auto")] for name, table in data.items()}
    for name, (default, auto) in ratios.items():
        print(f"{name:22} {default:7.2f} {auto:6.2f}")
    for what, names in {"the five": FIVE, "all": data}.items():
        default, auto = (real_counts.root_mean_square_log([ratios[x][i] for x in names]) for i in (0, 1))
        report(f"beyond the pilot, {what}", auto, at_most=0.2, detail=f"[the default: {default:.2f}]")
    found = np.array([small(data[name], pilots) for name in FIVE])
    for index, what in enumerate(["the change from first to last", "all changes together"]):
        print(f"{pilots} pilots each, {what}: the share that is not too low, and the median over the truth")
        shares, medians = np.mean(found[..., index] >= 1, 1), np.median(found[..., index], 1)
        for name, share, median in zip(FIVE, shares, medians, strict=True):
            print(
                f"{name:14} estimate {share[0]:.2f} {median[0]:.2f}  assured {share[1]:.2f} {median[1]:.2f}"
            )
        report("covered, over the five", shares[:, 1].mean(), at_least=0.7)
        report("covered, the least of them", shares[:, 1].min(), at_least=0.5)
        largest = f"[the largest for one set: {medians[:, 1].max():.2f}]"
        report("median over the truth", np.median(found[:, :, 1, index]), at_most=1.35, detail=largest)


if __name__ == "__main__":
    place = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[3] / "shared" / "data"
    main(place, int(sys.argv[2]) if len(sys.argv) > 2 else 400)
