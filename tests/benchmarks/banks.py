"""Item banks: seeded small banks against enumeration, the distance from the bound, and growth in time.

Run with ``python -m tests.benchmarks.banks [small] [exchanges] [gaps] [limits] [speed]``.
"""

import sys
import warnings
from unittest import mock

import numpy as np

import rpgcm_cvx as rp
from tests.benchmarks.timing import best_in_turn, milliseconds, report, seconds
from tests.solve.banks.cases import against_enumeration, seeded_bank, small_bank
from tests.studies import paper

SMALL_BANKS = 300


def small(name="small banks"):
    losses, gaps, too_high, unverified, refused, seed = [], [], 0, 0, 0, 0
    while len(losses) < SMALL_BANKS:
        result, efficiency = against_enumeration(*small_bank(seed))
        if result is None:
            refused += 1
        else:
            bound = result.certificate.efficiency_bound
            losses.append(1 - efficiency)
            gaps.append(efficiency - bound)
            too_high += bound > efficiency + 1e-9
            unverified += not (verdict := rp.verify(result))
            if losses[-1] > 1e-4 or gaps[-1] < -1e-9 or not verdict:
                print(f"  seed {seed}: efficiency {efficiency:.8f}, bound {bound:.8f}", *verdict.reasons)
        seed += 1
    detail = f"[{SMALL_BANKS} solved, {refused} rightly refused; largest loss {max(losses):.1e}]"
    report(f"{name}: more than 1e-4 below the best", sum(x > 1e-4 for x in losses), at_most=0, detail=detail)
    detail = f"[median distance from it {np.median(gaps):.1e}]"
    report(f"{name}: bounds above the true efficiency", too_high, at_most=0, detail=detail)
    report(f"{name}: not verified", unverified, at_most=0)


def exchanges():
    """Small banks are listed in full, so this shows how the search for larger ones does on its own."""
    with mock.patch("rpgcm_cvx.solve.banks.search.can_list_all", return_value=False):
        small("by exchanges alone")


def _bank(items, seed):
    return seeded_bank(np.random.default_rng([items, seed]), items)


def _gap(study, seed, criterion="D", constraints=None):
    result = rp.assign_items(study, _bank(study.items, seed), criterion, constraints)
    return 1 - result.certificate.efficiency_bound


def gaps():
    for items, target in ((12, 1e-3), (40, 1e-5)):
        found = [_gap(paper(items=items), seed) for seed in range(20)]
        detail = f"[20 banks: median {np.median(found):.1e}, largest {max(found):.1e}]"
        what = f"{items} items over 7 times: largest gap / {target:g}"
        report(what, max(found) / target, at_most=1, detail=detail)


def limits():
    """How close the bound is under each kind of limit."""
    study, speed = paper(np.linspace(0, 6, 13), items=40), rp.Contrast([0, 0, 1])
    for name, criterion, constraints in [
        ("A", "A", None),
        ("E", "E", None),
        ("G", "G", None),
        ("a floor", "D", rp.Constraints(efficiency=[(speed, 0.95)])),
        ("max_items", "D", rp.Constraints(max_items=4)),
        ("min_items", "D", rp.Constraints(min_items=3)),
        ("a budget", "D", rp.Constraints(linear=[(np.arange(13.0, 0, -1), "<=", 240)])),
        ("block_size", "D", rp.Constraints(block_size=4)),
        ("max_times", "D", rp.Constraints(max_times=4)),
        ("max_times, G", "G", rp.Constraints(max_times=4)),
        ("min_gap", "D", rp.Constraints(min_gap=1.5)),
        ("min_items_if_used", "D", rp.Constraints(min_items_if_used=6)),
    ]:
        found = []
        spent = seconds(lambda: found.extend(_gap(study, x, criterion, constraints) for x in range(3)))  # noqa: B023
        what, detail = (
            f"40 items over 13 times, {name}: largest gap in %",
            f"[{max(found):.1e}] {milliseconds(spent / 3)}",
        )
        report(what, 100 * max(found), at_most=0.3, detail=detail)


def speed():
    problems = [(paper(np.linspace(0, 6, 52), items=items), _bank(items, 0)) for items in (100, 1000)]
    times = best_in_turn([lambda x=x: rp.assign_items(*x) for x in problems], 3)
    left = ", ".join(f"{1 - rp.assign_items(*x).certificate.efficiency_bound:.1e}" for x in problems)
    detail = f"{milliseconds(*times)} [gaps {left}]"
    report("time for 1,000 items over 52 times / 100 items", times[1] / times[0], at_most=12, detail=detail)


if __name__ == "__main__":
    # The seeded banks are as uneven as they are meant to be.
    warnings.filterwarnings("ignore", "bank:", rp.RpgcmWarning)
    parts = {part.__name__: part for part in (small, exchanges, gaps, limits, speed)}
    for word in sys.argv[1:] or parts:
        parts[word]()
