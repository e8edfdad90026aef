"""Whether a fit's intervals cover, and how often a clean pilot is warned of, in simulated pilots.

Run with ``python -m tests.benchmarks.fit_results [RUNS]``. All pilots are fitted with ``variation="auto"``.
The warnings counted are those of one count, of long tails and of a changing φ. "Assured" is the share
whose study at 80 % assurance does not understate the variance of the change from first to last.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np

import rpgcm_cvx as rp
from tests.benchmarks.timing import report

ARMS = [rp.Arm("placebo"), rp.Arm("active", 0.7)]
TRIAL = rp.Study(
    rp.Level(3), times=range(5), items=5, tau=0.6, rho=0.85, arms=ARMS, treatment=rp.Treatment(start=1)
)
TREND = rp.Study(rp.Trend(8, 12), times=range(4), items=4, tau=0.2, rho=0.8, arms=ARMS)
STUDIES = {
    "baseline trial": TRIAL,
    "low counts, tau 1.5": replace(TRIAL, curve=rp.Level(0.8), groups=None, tau=1.5, rho=0.6),
    "trend, dropout": replace(TREND, retention=[1, 0.9, 0.8, 0.7]),
    "phi 0.5, fading": replace(TREND, rho=0.95, variation=rp.Variation(phi=0.5, half_life=2, floor=0.3)),
}
INFLUENCE = ("The variances hang", "The counts have long tails", "One phi")


def of_the_change(study, truth):
    """With the true means, so that only the variation is judged."""
    same = replace(truth, tau=study.tau, rho=study.rho, variation=study.variation)
    means, covariance = (each[0] for each in same.moments([1] * len(truth.times)))
    contrast = (np.eye(len(means))[-1] - np.eye(len(means))[0]) / means
    return contrast @ covariance @ contrast


def outcomes(study, persons, seed):
    data = rp.simulate(study, [1] * len(study.times), persons=persons, seed=seed)
    curve = "level" if study.treatment else "trend"
    fit = rp.fit(data, curve, arm="group", treatment_from=study.treatment and 1, variation="auto")
    miss, ratio = abs(fit.beta[-1] - study.curve.beta[-1]), study.arms[1].ratio
    intervals = zip(
        (fit.results[0].interval, fit.tau_interval, fit.rho_interval),
        (ratio, study.tau, study.rho),
        strict=True,
    )
    return [
        miss <= 1.96 * fit.robust_se[-1],
        *(low <= true <= high for (low, high), true in intervals),
        of_the_change(fit.study(assurance=0.8), study) >= of_the_change(study, study),
        any(warning.startswith(INFLUENCE) for warning in fit.warnings),
    ]


def main(runs):
    warnings.simplefilter("ignore", rp.RpgcmWarning)
    print(f"{runs:,} pilots each, in %   persons  plain sandwich  rate ratio   tau   rho  assured  warned")
    rows = []
    for name, study in STUDIES.items():
        for persons in (24, 60, 200):
            rows.append(100 * np.mean([outcomes(study, persons, seed) for seed in range(runs)], 0))
            cells = (f"{x:{width}.1f}" for x, width in zip(rows[-1], (15, 11, 5, 5, 8, 7), strict=True))
            print(f"{name:24} {persons:7}", *cells, flush=True)
    least, most = np.min(rows, 0), np.max(rows, 0)
    report("the rate ratio's least coverage", least[1], at_least=93)
    report("its most", most[1], at_most=97)
    report("the most that are warned of", most[-1], at_most=5)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
