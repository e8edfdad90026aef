"""The witness that states a course: against full covariance matrices, all plans, and the checker's twin."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.check.result import examine
from rpgcm_cvx.files.result.confirmation import confirm
from rpgcm_cvx.files.result.packing import WHOLE_NUMBERS, pack, pack_witness
from rpgcm_cvx.files.result.writing import to_document
from rpgcm_cvx.objective.derivatives import AtInformation
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.proof.courses import CourseWitness, Lags
from rpgcm_cvx.solve.exact.flow_fit import chosen_bands, fitted_courses
from rpgcm_cvx.spec.errors import ProofError
from tests import oracles
from tests.check.forgery import tampered
from tests.proof.cases import FADING, TIMES, assert_bounds_hold, disturbed, studies

THREE = rp.Constraints(max_times=3)


def smooth_studies(times):
    *local, _ = studies(times)
    return [*local, rp.Bayesian([local[0], replace(local[1], variation=replace(FADING, half_life=0.5))])]


def at_plan(objective, items):
    """The objective and the witness for the flow of a single plan."""
    model, states = objective.model, [0, *np.flatnonzero(items) + 1, len(items) + 1]
    flows, bands = np.zeros((len(items) + 2,) * 2), chosen_bands(model, 1.0 * (items > 0))
    flows[states[:-1], states[1:]] = 1
    rows, fitted = fitted_courses(model, Lags.of(model), flows, model.u(items / items.sum()), bands)
    here = AtInformation(objective, rows)
    parts = here.factor, fitted @ here.factor[:, None, None], here.probabilities, np.zeros(1)
    return here.value, CourseWitness(*parts, np.arange(len(items)), bands)


@cache
def proven(number):
    return rp.exact_design(smooth_studies(TIMES)[number], "D", THREE)


@pytest.mark.parametrize("number", range(4))
def test_the_flow_of_one_plan_has_that_plans_information(number):
    plans = np.array([[3, 0, 2, 0, 1, 0, 2], [0, 4, 1, 1, 0, 2, 0]])
    objective = problem_of(proven(number).approximate).objective
    expected = oracles.objective(proven(number).study, "D", None, plans / 8)
    assert np.diff([at_plan(objective, x)[0] for x in plans]) == pytest.approx(np.diff(expected), abs=1e-9)


@pytest.mark.parametrize("limits", [{"max_times": 3}, {"min_gap": 1.5}])
@pytest.mark.parametrize("number", range(4))
def test_every_course_bounds_its_box(number, limits):
    rng = np.random.default_rng(number)
    design = rp.optimal_design(smooth_studies(TIMES)[number], "A", rp.Constraints(**limits), solver="newton")
    witness = at_plan(problem_of(design).objective, np.array([2, 1, 1, 0, 1, 1, 2]))[1]
    assert_bounds_hold(
        design, lambda rows: replace(witness, **vars(disturbed(witness, rng, rows))), rng, True
    )


@pytest.mark.parametrize("number", range(4))
def test_the_checker_finds_the_same_bounds_and_a_file_keeps_them(number, tmp_path):
    limits = rp.Constraints(max_times=4, min_gap=number % 2 or None)
    plan = rp.exact_design(smooth_studies(np.linspace(0, 6, 24))[number], "D", limits)
    report, proof = confirm(plan, None), plan._proof
    assert (plan.certificate.optimal, report.doubts) == (True, ())
    records = [x for x in (*proof.narrowings, *proof.leaves) if isinstance(x.witness, CourseWitness)]
    assert min(abs(report.findings["exact"].boxes[x.box] - x.bound) for x in records) < 1e-10
    rp.save(plan, tmp_path / "plan.json")
    assert to_document(rp.load(tmp_path / "plan.json"))["exact"] == to_document(plan)["exact"]


def root_bound(plan, packed):
    document = to_document(plan)
    document["exact"]["proof"] |= {"splits": [], "narrowings": [], "leaves": [[0, "-inf", packed]]}
    return examine(document).findings["exact"].boxes[0]


@pytest.mark.parametrize("number", range(4))
def test_no_forged_course_takes_the_bound_below_the_best_plan(number):
    rng, plan = np.random.default_rng(number), proven(number)
    objective = problem_of(plan).objective
    records = (*plan._proof.narrowings, *plan._proof.leaves)
    (witness,) = (x.witness for x in records if x.box == 0)
    assert isinstance(witness, CourseWitness)
    sizes = [witness.factor.size, witness.contact.size, witness.probabilities.size]
    forged = [tampered(rng, pack_witness(witness), sizes) for _ in range(12)]
    excess = np.array([root_bound(plan, packed) for packed in forged]) - objective(plan.weights)
    assert 0 <= excess.min() < 0.1


@pytest.mark.parametrize(
    ("times", "bands", "effects"),
    [
        (range(6), [0], [1]),
        ([0, 1, 2, 3, 4, 6, 5], [0], [1]),
        (range(8), [0], [1]),
        (range(7), [1], [1]),
        (range(7), [0, 7], [1]),
        (range(7), [0, 3, 2], [1]),
        (range(7), [], [1]),
        (range(7), [0], [-1]),
        (range(7), [0], [2**30]),
    ],
)
def test_a_course_that_leaves_out_times_or_persons_is_refused(times, bands, effects):
    header = [pack(np.array(x), WHOLE_NUMBERS) for x in (times, bands, effects)]
    with pytest.raises(ProofError, match=r"fit this problem|too short"):
        root_bound(proven(1), ".".join([*header, pack(np.ones(100))]))
