"""Proven plans beside SCIP, for D and A, on J equally spaced times in [0, 6].

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.exact [SECONDS [usual] [hard] [size]]``. SCIP gets
60 s for each case and scaling unless you say otherwise, and then takes about an hour. Its time is that of its
best scaling and leaves out building its model; ours is the whole call.
"""

import sys
from functools import partial

import numpy as np

import rpgcm_cvx as rp
from tests import oracles
from tests.benchmarks import search_cases
from tests.benchmarks.scip_peer import best_of_scip
from tests.benchmarks.timing import best_in_turn, milliseconds, peak_megabytes, report


def prove(items):
    study = rp.Study(search_cases.PAPER_CURVE, times=np.linspace(0, 6, 365), items=items, tau=0.3, rho=0.7)
    assert rp.exact_design(study).certificate.optimal


def compare(name, study, criterion, constraints, limit):
    """Our seconds (infinite if unproven), SCIP's, and whether our plan and bound are at least as good."""
    solve = partial(rp.exact_design, study, criterion, constraints, time_limit=limit)
    plan = solve()
    ours = best_in_turn([solve], 10)[0] if plan.certificate.optimal else np.inf
    value = oracles.log_phi(study, criterion, plan.weights)
    peer = best_of_scip(study, criterion, constraints.max_times, limit, value)
    # SCIP's tolerances can overstate its objective, so its plan is scored from the definition.
    theirs = -np.inf if peer.items is None else oracles.log_phi(study, criterion, peer.items / study.items)
    their_bound = min(np.exp(theirs - peer.log_phi_bound), 1)
    verdict = "proven" if peer.proven else f"bound {their_bound:.3f}"
    print(
        f"  {name}: {1000 * ours:.1f} ms; SCIP {peer.seconds:.2f} s, {verdict}, "
        f"its plan {np.exp(theirs - value):.6f} of ours",
        flush=True,
    )
    as_good = theirs <= value + 1e-9 and plan.certificate.efficiency_bound >= min(their_bound, 1 - 1e-9)
    return ours, peer.seconds, as_good


def beside_scip(kind, limit):
    for criterion in "DA":
        cases = {name: case for name, case in getattr(search_cases, kind)().items() if case[1] == criterion}
        ours, peer, as_good = np.array([compare(name, *case, limit) for name, case in cases.items()]).T
        if kind == "usual":
            report(f"{criterion}, usual: least ratio", (peer / ours).min(), at_least=10)
            report(f"{criterion}, usual: geometric mean", np.exp(np.log(peer / ours).mean()), at_least=500)
        report(f"{criterion}, {kind}: our longest proof in seconds", ours.max(), at_most=10)
        report(
            f"{criterion}, {kind}: cases where SCIP's plan or bound is better",
            np.sum(as_good == 0),
            at_most=0,
        )


def size():
    code = "from tests.benchmarks.exact import prove; prove(1000)"
    report("Peak MB, J = 365, n = 1,000", peak_megabytes(code), at_most=500)
    small, large = best_in_turn([partial(prove, items) for items in (1000, 10_000)], 5)
    report("n = 10,000 / n = 1,000", large / small, at_most=10, detail=milliseconds(large, small))


def main(limit=60, *kinds):
    for kind in kinds or ("usual", "hard", "size"):
        size() if kind == "size" else beside_scip(kind, float(limit))


if __name__ == "__main__":
    main(*sys.argv[1:])
