"""The bound by longest path: against full covariance matrices, and against the checker's own."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.check.result import examine
from rpgcm_cvx.files.result.confirmation import confirm
from rpgcm_cvx.files.result.writing import to_document
from rpgcm_cvx.objective.plans import build_space
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.proof.paths import has_paths, longest_paths
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.solve.exact import search
from tests import oracles
from tests.check.forgery import tampered
from tests.proof.cases import FADING, TIMES, assert_bounds_hold, disturbed, studies
from tests.studies import paper


@pytest.mark.parametrize("seed", range(3))
def test_a_path_loses_the_variance_that_its_visits_leave(seed):
    """Of the pulls A, a set of visits loses AᵀCA, where C is the fading part's covariance given them."""
    rng, study = np.random.default_rng(seed), studies(TIMES)[0]
    design = rp.optimal_design(study, "D", rp.Constraints(max_times=3), solver="newton")
    problem, witness = problem_of(design), disturbed(design._evidence.witness, rng, 2)
    witness = replace(witness, contact=rng.uniform(0.1, 1, (1, 1, 7)))
    model, terms = problem.objective.model, rng.normal(size=7) / 50
    fading = model.fading.item() * 2 ** (-np.abs(TIMES - TIMES[:, None]) / 2)
    covariance = np.diag(1 / witness.contact[0, 0]) + fading + model.r.item()
    pulls = np.linalg.solve(covariance, model.gradient[0, 0] @ witness.factor[0])
    expected = np.full(7, -np.inf)
    for visits in (list(x) for size in (1, 2, 3) for x in combinations(range(7), size)):
        left = fading - fading[:, visits] @ np.linalg.solve(fading[np.ix_(visits, visits)], fading[visits])
        expected[visits] = np.maximum(
            expected[visits], terms[visits].sum() - np.trace(pulls.T @ left @ pulls)
        )
    space = build_space(design.constraints, problem.region)
    with np.errstate(all="ignore"):
        found = longest_paths(
            problem.objective, space, Witness.stack([witness]), terms[None], space.skip[None]
        )
    assert found.through[0] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("limits", [{"max_times": 3}, {"min_gap": 1.5}])
@pytest.mark.parametrize("number", range(4))
def test_every_witness_bounds_its_box(number, limits):
    rng = np.random.default_rng(number)
    design = rp.optimal_design(studies(TIMES)[number], "A", rp.Constraints(**limits), solver="newton")
    assert_bounds_hold(design, lambda rows: disturbed(design._evidence.witness, rng, rows), rng, paths=True)


@pytest.mark.parametrize("number", range(4))
def test_the_checker_finds_the_same_bounds(number, monkeypatch):
    monkeypatch.setattr(search, "first_flow", lambda _: None)
    limits = rp.Constraints(max_times=4, min_gap=number % 2 or None)
    plan = rp.exact_design(studies(np.linspace(0, 6, 16))[number], "D", limits)
    report, proof = confirm(plan, None), plan._proof
    assert (plan.certificate.optimal, report.doubts) == (True, ())
    found = report.findings["exact"].boxes
    gaps = [abs(found[x.box] - x.bound) for x in proof.leaves if x.witness and np.isfinite(x.bound)]
    assert np.median(gaps) < 1e-10
    lowered = tuple(x._replace(bound=x.bound - 1e-7) for x in proof.leaves)
    assert not rp.verify(replace(plan, _proof=replace(proof, leaves=lowered)))


@pytest.mark.parametrize("number", range(4))
def test_no_forged_witness_takes_a_path_below_the_best_plan(number):
    rng, study, limits = np.random.default_rng(number), studies(TIMES)[number], rp.Constraints(max_times=3)
    plan = rp.exact_design(study, "D", limits)
    plans = oracles.all_plans(plan.study.studies[0] if number == 3 else study, limits)
    values = oracles.objective(study, "D", limits, plans / 8, plans=True)
    assert plan.weights.tolist() == list(plans[values.argmax()] / 8)
    document, witness = to_document(plan), plan.approximate._evidence.witness
    # The forged witnesses are for all scenarios, and not only for those that bind.
    document["exact"]["proof"].pop("terms", None)
    best = problem_of(plan).objective(plan.weights)
    sizes = [witness.factor.size, witness.contact.size, witness.probabilities.size]

    def excess(packed, stated):
        document["exact"]["proof"] |= {"splits": [], "narrowings": [], "leaves": [[0, stated, packed]]}
        return examine(document).findings["exact"].boxes[0] - best

    # Only a low stated bound makes the checker follow paths.
    forged = [tampered(rng, document["approximate"]["witness"], sizes) for _ in range(15)]
    plain, by_path = np.array([[excess(x, "inf"), excess(x, "-inf")] for x in forged]).T
    assert (by_path >= 0).all()
    assert (by_path < plain - 1e-3).any()


def test_a_matrix_of_the_user_rules_paths_out():
    study = paper(TIMES, items=8, variation=replace(FADING, covariance=np.full((7, 7), 0.1)))
    plan = rp.exact_design(study, "D", rp.Constraints(max_times=3))
    problem = problem_of(plan.approximate)
    assert not has_paths(problem, build_space(plan.constraints, problem.region))
    assert rp.verify(plan)
