"""The tolerance for singular designs forgives round-off, and nothing more."""

from dataclasses import replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.check.result import examine
from rpgcm_cvx.files.result.writing import to_document
from tests.check.extremes import extreme_problem, judged, plateau_problem, precise_log_phis
from tests.studies import paper

LATE = paper([0, 14, 28, 42], items=10)
TOP = rp.Ds(["top"])


def with_items(document, items):
    return examine(document | {"exact": document["exact"] | {"items": items}}).findings["exact"]


@pytest.mark.parametrize(
    "limits",
    [
        {"max_items": [0, 10, 10, 10]},
        {"linear": [([1, 0, 0, 0], "<=", 0)]},
        {"linear": [([-0.3, 0, 0, 0], "==", 0)]},
    ],
)
def test_two_late_visits_do_not_pass_for_three(limits):
    """Without the visit at 14, the top is missed by 3e-13 of a column, and looks better than the best."""
    plan = rp.exact_design(LATE, TOP, rp.Constraints(**limits))
    assert plan.items.tolist() == [0, 1, 1, 8] and plan.certificate.efficiency_bound > 1 - 1e-9
    document = to_document(plan)
    assert not examine(document).doubts
    for ruled_out in ([], [0], [0, 1], [0, 1, 2], [0, 1, 2, 3]):
        assert with_items(document | {"ruled_out": ruled_out}, [0, 0, 1, 9]).efficiency == 0


@pytest.mark.parametrize(
    "limits", [{"max_items": [0.5, 10, 10, 10]}, {"linear": [([20, 1, 1, 1], "<=", 12)]}]
)
def test_a_time_that_only_whole_numbers_rule_out_gives_no_false_proof(limits):
    try:
        plan = rp.exact_design(LATE, TOP, rp.Constraints(**limits))
    except rp.InputError as error:
        assert "leave out those that no plan can use" in str(error)
    else:
        assert plan.items.tolist() == [0, 1, 1, 8]


def test_ruling_out_the_times_in_use_forgives_nothing():
    """Beside a column of zeros, a contrast that asks for it is so long that any miss would look small."""
    curve = rp.Tabulated([0, 0, 0], [[1, 0, 0], [1, 1, 0], [1, 2, 1]])
    study = rp.Study(curve, times=range(3), items=6, tau=0.1, rho=0.5)
    document = to_document(rp.exact_design(study, rp.Contrast([0, 0, 1])))
    assert with_items(document | {"ruled_out": [2]}, [0, 0, 6]).efficiency == 0


def test_a_follow_up_long_after_saturation_estimates_the_top():
    """Exactly, its gradient is (1, −2e-16, …), and two such times cannot tell three parameters apart."""
    study = paper([0, 7, 14, 180, 365], (3, 2, 0.2), items=10, rho=0.2)
    plan = rp.exact_design(study, rp.Contrast([1, 0, 0]))
    assert plan.certificate.optimal and rp.verify(plan)


@pytest.mark.parametrize("seed", range(6, 12))
def test_plans_on_a_plateau_are_proven(seed):
    assert judged(*plateau_problem(seed)) == "proven"


def test_a_contrast_beyond_the_tolerance_has_no_value():
    study = rp.Study(rp.Polynomial([1, 0.2, -0.02]), times=range(5), items=2, tau=1, rho=1)
    document = to_document(rp.exact_design(study, rp.Contrast([1, 2, 4])))
    for miss, estimable in [(1e-12, True), (1e-6, False)]:
        document["criterion"]["vector"][2] = 4 + miss
        assert np.isfinite(examine(document).findings["exact"].high) == estimable


def test_a_visit_that_hardly_anyone_attends_is_not_left_out_of_the_value():
    _, study, criterion, constraints = extreme_problem(1306)
    plan = rp.exact_design(study, criterion, constraints)
    (true,) = precise_log_phis(study, criterion, plan.items[None])
    assert -np.log(plan.value) == pytest.approx(true, abs=1e-10)


def test_a_corner_of_one_visit_has_a_finite_bound():
    _, study, criterion, _ = extreme_problem(895)
    document = to_document(rp.exact_design(study, criterion))
    changes = [[0, "blocks", 1, 2, 0, 1, 2], [1, "blocks", 2, 3, 0, 3, 4], [3, "blocks", 3, 4, 0, 5, 6]]
    leaves = [[box, "inf", None] for box in (2, 4, 5, 6)]
    document["exact"]["proof"] = {"splits": changes, "narrowings": [], "leaves": leaves}
    found = examine(document).findings["exact"]
    assert found.boxes[5] < found.log_phi - 10


@pytest.mark.parametrize(
    "curve",
    [
        rp.Formula("a*b*t + c", beta={"a": 0.3, "b": 0.7, "c": 1}),
        rp.Tabulated([0, 1, 2, 1], [[0.1, 0.3, 1], [0.2, 0.6, 1], [0.7, 2.1, 1], [1.1, 3.3, 1]]),
        rp.Formula("a*max(0, t - 9) + b*t + c", beta={"a": 1, "b": 0.2, "c": 1}),
    ],
)
def test_parameters_that_the_study_cannot_tell_apart_may_be_a_nuisance(curve):
    study = replace(paper([1, 2, 3, 4], items=9, tau=0.3, rho=0.5), curve=curve)
    assert rp.verify(rp.exact_design(study, rp.Contrast([0, 0, 1])))
