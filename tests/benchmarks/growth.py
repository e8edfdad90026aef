"""How Newton's method grows with the number of times under each kind of variation, and with several aims.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.growth``.
"""

import tracemalloc
from functools import partial

import numpy as np

import rpgcm_cvx as rp
from tests.benchmarks.approximate import newton
from tests.benchmarks.timing import best_in_turn, milliseconds, report
from tests.studies import paper

EVERY_TERM = rp.Variation(phi=0.6, half_life=2, floor=0.4, slope_sd=0.05)
KINDS = {
    "fading": {"variation": rp.Variation(half_life=2, floor=0.4)},
    "fading from ρ = 1 to 0": {"variation": rp.Variation(half_life=2), "rho": 1},
    "slopes, dropout": {"variation": rp.Variation(slope_sd=0.05), "dropout": True},
    "clusters": {"clusters": rp.Clusters(20, 0.05)},
    "every term, dropout": {"variation": EVERY_TERM, "dropout": True},
}
PARTS = [("D", "A"), ("D", "IMSE"), ("D", rp.Ds(["speed"])), (rp.Contrast([0, 1, 0]), rp.Ds(["speed"]))]


def study_with(count, dropout=False, **changes):
    retention = np.linspace(1, 0.6, count) if dropout else None
    return paper(np.linspace(0, 6, count), retention=retention, **changes)


def peak_bytes(action):
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    for name, changes in KINDS.items():
        actions = [partial(newton, study_with(count, **changes)) for count in (1000, 10_000)]
        small, large = best_in_turn(actions, 5)
        report(f"{name}: J = 10,000 / 1,000", large / small, at_most=15, detail=milliseconds(large, small))
        small, large = map(peak_bytes, actions)
        report("  the same for memory", large / small, at_most=15, detail=f"[{large / 2**20:.0f} MB]")
    for solver in ("newton", "clarabel"):
        for count in (7, 52, 365):
            solve, ratios = partial(rp.optimal_design, study_with(count), solver=solver), []
            for parts in PARTS:
                criteria = [rp.Compound([(part, 0.5) for part in parts]), *parts]
                both, *alone = best_in_turn([partial(solve, each) for each in criteria], 10)
                ratios.append(both / max(alone))
            report(f"Compound / its slower part, {solver}, J = {count}, at worst", max(ratios), at_most=5)


if __name__ == "__main__":
    main()
