"""The long checks of the whole study: small questions against enumeration, and damaged results.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.whole_sweeps [listed] [damaged]``. Each takes minutes.
"""

import itertools
import sys

from tests.check.damaged_studies import damaged, is_verified
from tests.solve.whole.cases import against_enumeration

#: Where the listing's own optimiser stays further below the search than this, it confirms less.
_NEAR = 1e-5


def listed(wanted=500):
    equal, short, refused, failed = 0, [], 0, []
    for seed in itertools.count():
        try:
            gap = against_enumeration(seed)
        except AssertionError:
            failed.append(seed)
            print(f"Seed {seed} FAILS.", flush=True)
            continue
        refused, equal = refused + (gap is None), equal + (gap is not None and gap <= _NEAR)
        short += [seed] if gap is not None and gap > _NEAR else []
        if equal == wanted:
            break
    print(f"Of {seed + 1} questions, {equal} equal the listing, and {refused} are rightly refused.")
    print(f"The listing's optimiser stayed below the search in {short}. Failed: {failed}.")


def damage(tries=20_000):
    verified = [seed for seed in range(tries) if is_verified(damaged(seed))]
    print(f"Of {tries:,} damaged results, these were verified: {verified}.")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["listed", "damaged"]:
        {"listed": listed, "damaged": damage}[name]()
