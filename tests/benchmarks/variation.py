"""What ``variation="auto"`` does in simulated pilots of 200 persons.

Run with ``python -m tests.benchmarks.variation [RUNS]``. Pilots from the paper's model should keep it, and
the default fit should seldom warn of them. Under each richer model the 95 % intervals should cover.
"""

import sys
from dataclasses import replace

import numpy as np

import rpgcm_cvx as rp
from rpgcm_cvx.fitting.fitting import fit_visits
from rpgcm_cvx.fitting.trials.table import Trials
from rpgcm_cvx.planning import drawing
from rpgcm_cvx.planning.verdicts import as_visits
from tests.benchmarks.calibration import CASES

PERSONS = 200
LINE = rp.Study(rp.Polynomial([2, 0.05]), times=range(6), items=12, tau=0.2, rho=0.85)
TRIAL, TRIAL_ITEMS, _ = CASES["two arms, dropout"]
ALL = rp.Variation(phi=0.5, half_life=1.5, floor=0.5, slope_sd=0.05, pivot=1)
PAPER = {name: case[:2] for name, case in CASES.items()} | {
    "line": (LINE, [2] * 6),
    "own times": (LINE, [2] * 6),
}
RICHER = {
    "phi 0.4": (replace(LINE, rho=1, variation=rp.Variation(phi=0.4)), [2] * 6),
    "phi 3": (replace(LINE, variation=rp.Variation(phi=3)), [5, 1, 1, 1, 1, 3]),
    "fading": (replace(LINE, rho=0.95, variation=rp.Variation(half_life=2, floor=0.3)), [2] * 6),
    "slopes": (replace(LINE, variation=rp.Variation(slope_sd=0.08)), [2] * 6),
    "weak slopes": (replace(LINE, variation=rp.Variation(slope_sd=0.04)), [2] * 6),
    "all three": (replace(LINE, rho=0.95, variation=ALL), [2] * 6),
    "all three, own times": (replace(LINE, rho=0.95, variation=ALL), [2] * 6),
    "trial, fading": (replace(TRIAL, rho=0.9, variation=rp.Variation(half_life=2)), TRIAL_ITEMS),
    "saturation, fading": (
        replace(CASES["paper"][0], variation=rp.Variation(half_life=3, floor=0.4)),
        CASES["paper"][1],
    ),
}


def draw(study, items, rng):
    block, used = drawing.one_plan(study, items, drawing.by_shares(study, PERSONS)), np.flatnonzero(items)
    counts = drawing.draw(study, [block], rng).counts(study, used)
    return as_visits(study, Trials.stacked([counts], totals=True), used)


def pilot(study, items, own_times, rng):
    """With ``own_times``, each person comes at a random few of 41 times."""
    if not own_times:
        return draw(study, np.array(items), rng)
    fine = replace(study, times=np.linspace(study.times[0], study.times[-1], 41))
    visits = draw(fine, np.full(41, items[0]), rng)
    kept = (rng.random((PERSONS, 41)).argsort(1) < len(items)).ravel()
    chosen = {name: getattr(visits, name)[kept] for name in ("point", "count", "items", "exposure")}
    return replace(visits, sizes=np.full(PERSONS, len(items)), **chosen)


def shares(name, study, items, runs):
    """Of pilots that keep the paper's model and that are warned of, and the least and most coverage."""
    rng, kept, warned, covered = np.random.default_rng(1), [], [], []
    for _ in range(runs):
        visits = pilot(study, items, "own times" in name, rng)
        default, auto = (fit_visits(visits, study.curve, None, None, each) for each in (None, "auto"))
        kept.append(auto.variation is None)
        warned.append(any("contradict" in warning for warning in default.warnings))
        covered.append([np.abs(fit.beta - study.curve.beta) <= 1.96 * fit.se for fit in (default, auto)])
    coverage = np.mean(covered, 0)
    return np.mean(kept), np.mean(warned), coverage[0].min(), coverage[1].min(), coverage[1].max()


def main(runs):
    print(f"{runs:,} pilots each. Targets: the paper's model kept in 85 %, or else coverage 93 to 97 %.")
    print(f"{'drawn from':22}   kept  warned  least coverage by default  coverage with 'auto'")
    missed = 0
    for name, (study, items) in (PAPER | RICHER).items():
        kept, warned, by_default, least, most = shares(name, study, items, runs)
        met = kept >= 0.85 if name in PAPER else least >= 0.93 and most <= 0.97
        missed += not met
        print(
            f"{name:22} {kept:6.1%} {warned:7.1%} {by_default:26.1%} {least:12.1%} to {most:.1%} "
            f"{'met' if met else 'MISSED'}",
            flush=True,
        )
    return missed


if __name__ == "__main__":
    sys.exit(bool(main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)))
