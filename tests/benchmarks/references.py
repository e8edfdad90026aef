"""Plans measured against plans: small problems beside enumeration, and the time for the wrong guesses.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.references [PROBLEMS]``.
"""

import itertools
import sys

import rpgcm_cvx as rp
from rpgcm_cvx.views.report.guesses import wrong_guesses
from tests.benchmarks.timing import report, seconds
from tests.solve.judging.cases import check_against_enumeration, limited_problem
from tests.studies import paper


def main(wanted=300):
    plan = rp.exact_design(paper(), "D", rp.Constraints(max_times=4))
    report("Seconds for the wrong guesses, four visits", seconds(lambda: wrong_guesses(plan)), at_most=2)
    solved, refused, failed = 0, 0, []
    for seed in itertools.count():
        if solved + len(failed) == wanted:
            break
        try:
            found = check_against_enumeration(*limited_problem(seed))
        except (AssertionError, rp.RpgcmError):
            failed.append(seed)
        else:
            solved, refused = solved + (found is not None), refused + (found is None)
    detail = f"[{refused} more have no plan, also by enumeration; failed: {failed or 'none'}]"
    report(
        "Plans and references that equal enumeration, and are verified",
        solved,
        at_least=wanted,
        detail=detail,
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
