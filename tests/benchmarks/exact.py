"""Proven plans beside SCIP, for D and A, on J equally spaced times in [0, 6].

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.exact [SECONDS]``. With SCIP's default limit of
60 s a case, it takes about 20 minutes. SCIP's time leaves out building its model; ours is the whole call.
"""

import sys
from functools import partial

import numpy as np

import rpgcm_cvx as rp
from tests import oracles
from tests.benchmarks.scip_peer import solve_with_scip
from tests.benchmarks.timing import best_in_turn, milliseconds, peak_megabytes, report

SATURATION, QUARTIC = rp.Saturation([3, 2, 1]), rp.Polynomial([0, 0.3, -0.02, 0, 0])
# (J, n, τ, ρ), then the curve and max_times where they differ
USUAL = [
    (7, 20, 1, 0.9),
    (7, 120, 1, 0.9),
    (12, 120, 1, 0.9),
    (20, 200, 0.3, 0.7),
    (30, 40, 0.1, 0.5),
    (30, 31, 0.1, 1),
    (50, 500, 1, 0.9),
    (100, 1000, 0.3, 0.7),
]
HARD = [
    (50, 7, 0, 0),
    (50, 20, 0.2, 1),
    (40, 8, 0.2, 0.8, QUARTIC),
    (365, 100, 0.3, 0.7),
    (24, 120, 0.3, 0.7, SATURATION, 4),
    (24, 120, 0.3, 0.7, SATURATION, 6),
]


def case(count, items, tau, rho, curve=SATURATION, max_times=None):
    study = rp.Study(curve, times=np.linspace(0, 6, count), items=items, tau=tau, rho=rho)
    return study, rp.Constraints(max_times=max_times)


def prove(*settings):
    assert rp.exact_design(case(*settings)[0]).certificate.optimal


def compare(settings, criterion, limit):
    """Our seconds (infinite if unproven), SCIP's, and whether our plan and bound are at least as good."""
    study, constraints = case(*settings)
    solve = partial(rp.exact_design, study, criterion, constraints, time_limit=limit)
    plan = solve()
    ours = best_in_turn([solve], 3)[0] if plan.certificate.optimal else np.inf
    peer = solve_with_scip(study, criterion, constraints.max_times, limit)
    # SCIP's tolerances can overstate its objective, so its plan is scored from the definition.
    value = oracles.log_phi(study, criterion, plan.weights)
    theirs = -np.inf if peer.items is None else oracles.log_phi(study, criterion, peer.items / study.items)
    their_bound = min(np.exp(theirs - peer.log_phi_bound), 1)
    verdict = "proven" if peer.proven else f"bound {their_bound:.3f}"
    print(
        f"{criterion} {settings[:4]} p={len(study.curve.beta)} max_times={constraints.max_times}: "
        f"{1000 * ours:.0f} ms; SCIP {peer.seconds:.2f} s, {verdict}, "
        f"its plan {np.exp(theirs - value):.6f} of ours",
        flush=True,
    )
    as_good = theirs <= value + 1e-9 and plan.certificate.efficiency_bound >= min(their_bound, 1 - 1e-9)
    return ours, peer.seconds, as_good


def main(limit):
    for criterion in "DA":
        ours, peer, as_good = np.array([compare(settings, criterion, limit) for settings in USUAL]).T
        report(f"{criterion}, usual: least ratio", (peer / ours).min(), at_least=10)
        report(f"{criterion}, usual: geometric mean", np.exp(np.log(peer / ours).mean()), at_least=200)
        ours, _, hard_as_good = np.array([compare(settings, criterion, limit) for settings in HARD]).T
        report(f"{criterion}, hard: our longest proof in seconds", ours.max(), at_most=10)
        worse = np.sum(as_good == 0) + np.sum(hard_as_good == 0)
        report(f"{criterion}: cases where SCIP's plan or bound is better", worse, at_most=0)
    code = "from tests.benchmarks.exact import *; prove(365, 1000, 0.3, 0.7)"
    report("Peak MB, J = 365, n = 1,000", peak_megabytes(code), at_most=500)
    actions = [partial(prove, 365, items, 0.3, 0.7) for items in (1000, 10_000)]
    small, large = best_in_turn(actions, 5)
    report("n = 10,000 / n = 1,000", large / small, at_most=10, detail=milliseconds(large, small))


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 60)
