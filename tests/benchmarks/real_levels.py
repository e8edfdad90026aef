"""The true level of each analysis, where persons of real data sets are drawn into two arms with no effect.

Run with ``python -m tests.benchmarks.real_levels [DRAWS [FOLDER]]``; the folder is ``../shared/data``.
The study has the first four visits, a free level for each, and an effect from the second. Persons are drawn
with replacement, and keep the visits that they missed.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import rpgcm_cvx as rp
from rpgcm_cvx.fitting.trials.table import Trials
from rpgcm_cvx.planning.verdicts import CLOSE, Analyst
from rpgcm_cvx.planning.wald import wald_test

FOLDER = Path(__file__).parents[3] / "shared" / "data"
SETS = ("active", "peers_recall", "bolus", "rapi", "rand_visits")
SIZES = ((12, 12), (50, 50), (12, 24), (50, 100))
OTHERS = ("wald", "gee-exchangeable", "gee-independence")


def counts_of(name, folder=FOLDER):
    """A row for each person, with NaN for a missed visit."""
    data = pd.read_csv(folder / f"{name}.csv")
    wide = data.set_index("id") if name == "active" else data.pivot_table("count", "person", "time")
    return wide.iloc[:, :4].dropna(how="all").to_numpy(float)


def study_for(counts):
    curve, arms = rp.Unstructured(np.log(np.nanmean(counts, 0))), [rp.Arm("one"), rp.Arm("other")]
    return rp.Study(curve, times=range(4), items=4, tau=0.5, rho=0.7, arms=arms, treatment=rp.Treatment(1))


def tails(counts, by_group, draws, analysis="score", seed=0):
    """The shares of the draws that a two-sided 5 % test rejects on each side."""
    study, rng = study_for(counts), np.random.default_rng(seed)
    drawn = counts.T[:, None, rng.integers(len(counts), size=(sum(by_group), draws))]
    trials = Trials.of(np.nan_to_num(drawn), 1.0 * ~np.isnan(drawn), np.arange(2).repeat(by_group))
    analyst = Analyst(study, wald_test(study, "effect", analysis=analysis), np.arange(4), CLOSE, even=True)
    found = None if analysis == "score" else analyst.estimates(trials)
    return (analyst.tails(trials, np.zeros(1), found) <= 0.025).mean(0)


def main(draws=2000, folder=FOLDER):
    print(f"Per cent of {int(draws):,} draws. Targets for the score test: 3 to 7, and each tail at most 3.5.")
    print(f"{'':22}score  its tails  {'  '.join(OTHERS)}")
    for name in SETS:
        counts = counts_of(name, Path(folder))
        for size in SIZES:
            low, high = 100 * tails(counts, size, int(draws))
            others = "".join(
                f"{100 * tails(counts, size, int(draws), x).sum():{len(x) + 2}.1f}" for x in OTHERS
            )
            met = "" if 3 <= low + high <= 7 and max(low, high) <= 3.5 else "  MISSED"
            print(
                f"{name:13}{size[0]:3} + {size[1]:3}{low + high:5.1f}{low:6.2f}{high:5.2f}{others}{met}",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
