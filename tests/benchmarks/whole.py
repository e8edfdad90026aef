"""The whole study: the reference cases, fine grids and many doses; and beside listing all plans.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.whole [usual] [listing] [memory]``. Times are the
processor's for the whole call, whole persons included.
"""

import itertools
import math
import sys
import time

import numpy as np

import rpgcm_cvx as rp
from tests import oracles
from tests.benchmarks.timing import best_in_turn, milliseconds, peak_megabytes, report
from tests.solve.whole.cases import REFERENCE, on_a_grid, reference

CURVE, SLOPES = "two visits, three parameters", "visits, dropout and own slopes"
FADING = {"variation": {"half_life": 3, "floor": 0.5}}
GRIDS = {
    "one plan, two arms with dropout": (SLOPES, {}),
    "one plan, a given total": ("a given total", {}),
    "one plan, a curve, any items": (CURVE, {"constraints": {}, "choose": {}}),
    "one plan, a curve, fading": (CURVE, {"constraints": {}, "choose": {}} | FADING),
    "schedules of two visits": (CURVE, {}),
    "schedules of three visits, A": ("schedules, A", {}),
    "schedules in two arms": ("schedules in two arms", {}),
    "schedules of two visits, fading": (CURVE, FADING),
}
#: The multiplicative algorithm is stopped after this long, and the ratio is then a lower bound.
_PATIENCE = 30


def timed(asked, tolerance=None, repeats=2):
    def solve():
        assert rp.best_study(**asked, tolerance=tolerance, time_limit=None).approximate.certificate.optimal

    return best_in_turn([solve], repeats)[0]


def usual():
    for name in REFERENCE:
        report(f"Seconds for {name!r}", timed(reference(name)), at_most=1)
    for (count, allowed), (label, (name, changes)) in itertools.product(
        {53: 2, 365: 10}.items(), GRIDS.items()
    ):
        report(
            f"Seconds for {count} times, {label}",
            timed(on_a_grid(name, count, **changes), 0.001, 1),
            at_most=allowed,
        )
    doses = [0, 1, 2.5, 5, 10, 15, 25, 35, 50, 100, 150, 200]
    groups = [{"covariates": {"dose": dose, "on": [0, 1, 1, 1, 1]}} for dose in doses]
    for name in ("doses", "doses with their own scans"):
        report(f"Seconds for twelve {name}", timed(reference(name, groups=groups)), at_most=2)


def by_listing(asked, tolerances):
    """PFIM's method for D: each plan's information, then the multiplicative algorithm on shares of money.

    Returns the plans, and the seconds until the equivalence theorem proves each tolerance.
    """
    start, study, limits, costs = time.process_time(), asked["study"], asked["constraints"], asked["costs"]
    means, gradient = study.means, study.curve.evaluate(study.times, {})[1]
    covariance, parts = oracles.person_covariance(study)[0], []
    for visits in range(1, limits.max_times + 1):
        times = np.array(list(itertools.combinations(range(len(study.times)), visits)))
        for items in itertools.product(range(1, int(limits.max_items) + 1), repeat=visits):
            spread = (
                covariance[times[:, :, None], times[:, None]]
                + np.eye(visits) / (means[times] * items)[..., None]
            )
            cost = costs.person + costs.visit * visits + costs.item * sum(items)
            parts.append(gradient[times].mT @ np.linalg.solve(spread, gradient[times]) / cost)
    size = gradient.shape[1]
    flat = np.concatenate(parts).reshape(-1, size * size)
    shares, seconds = np.full(len(flat), 1 / len(flat)), {}
    while len(seconds) < len(tolerances) and time.process_time() - start < _PATIENCE:
        yields = flat @ np.linalg.inv((shares @ flat).reshape(size, size)).ravel() / size
        # Subnormal numbers would slow it down for nothing.
        shares = np.maximum(shares * yields, 1e-200)
        reached = 1 / yields.max()
        seconds = {x: time.process_time() - start for x in tolerances if reached >= 1 - x} | seconds
    return len(flat), [seconds.get(x, math.inf) for x in tolerances]


def listing():
    for count, visits in ((53, 2), (150, 2), (30, 3), (365, 2), (53, 3)):
        asked = on_a_grid(CURVE, count, constraints={"max_items": 3, "max_times": visits})
        plans, theirs = by_listing(asked, (1e-3, 1e-6))
        for tolerance, other in zip((1e-3, 1e-6), theirs, strict=True):
            ours, finished = timed(asked, tolerance), "" if other < math.inf else " (the listing was stopped)"
            what = f"Times as fast as listing {plans:,} plans, to {tolerance:g}{finished}"
            other = min(other, _PATIENCE)
            report(
                what, other / ours, at_least=50 if plans >= 100_000 else 1, detail=milliseconds(ours, other)
            )


def memory():
    code = (
        "import rpgcm_cvx as rp; from tests.benchmarks.whole import GRIDS, on_a_grid\n"
        "for name, changes in GRIDS.values():\n"
        "    rp.best_study(**on_a_grid(name, 365, **changes), tolerance=0.001)"
    )
    report("Megabytes for the studies of 365 times", peak_megabytes(code), at_most=500)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["usual", "listing", "memory"]:
        {"usual": usual, "listing": listing, "memory": memory}[part]()
