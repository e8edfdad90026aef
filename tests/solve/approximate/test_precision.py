"""Studies that strain double precision get a true proof, a weaker true bound, or a refusal."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

import rpgcm_cvx as rp
from rpgcm_cvx.objective.linear_program import proven_empty
from rpgcm_cvx.objective.problem import build_problem
from rpgcm_cvx.objective.region import build_region
from rpgcm_cvx.proof.certificate import certificate_for, score_of
from rpgcm_cvx.solve.approximate import precision
from tests.check.extremes import extreme_problem, judged
from tests.studies import paper
from tests.sweeps import seeds

STUDIES = Path(__file__).with_name("studies")


def test_a_narrow_boost_is_integrated():
    plan = rp.exact_design(*rp.read_study(STUDIES / "narrow_boost.toml"))
    assert (plan.items.tolist(), plan.certificate.optimal) == ([3, 2, 1, 0, 1, 1, 1, 3], True)
    assert plan.value == pytest.approx(912.384, abs=5e-4)


@pytest.mark.parametrize(
    ("feature", "points"),
    [
        ("exp(-((t - 276.3)/0.01)^2)", [276.2, 276.3, 276.4]),
        ("max(0, 1 - abs(t - 100.7)/0.001)", [100.699, 100.7, 100.701]),
        ("logistic(50*(t - 200.1)) - logistic(50*(t - 200.3))", [199, 200.2, 201.4]),
        ("1/(1 + 1e6*(t - 300.25)*(t - 300.25))", [290, 300.2, 300.25, 300.3, 310]),
        ("max(0, sin(t/100) - 0.999999)", [156.9, 156.938211, 157.221054, 157.3]),
    ],
)
def test_quadrature_finds_a_feature_between_the_times(feature, points):
    curve = rp.Formula(f"level + boost*({feature})", beta={"level": 1, "boost": 0.5})
    rows = rp.IMSE().matrix_for(rp.Study(curve, times=[0, 365], items=2, tau=0, rho=0))

    def square(time):
        return curve.evaluate(np.array([time]), {})[1][0, 1] ** 2

    expected = quad(square, 0, 365, points=points, epsabs=0, epsrel=1e-8, limit=500, full_output=True)[0]
    assert rows[:, 1] @ rows[:, 1] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("as_row", [False, True])
def test_the_basis_comes_from_the_times_that_are_allowed(as_row):
    study, criterion, constraints = rp.read_study(STUDIES / "no_baseline.toml")
    if as_row:
        constraints = rp.Constraints(linear=[([1, 0, 0, 0], "<=", 0)])
    plan = rp.exact_design(study, criterion, constraints)
    assert (plan.items.tolist(), plan.approximate.certificate.optimal) == ([0, 1, 1, 8], True)
    assert plan.certificate.efficiency_bound > 1 - (1e-6 if as_row else 1e-9)
    assert plan.value == pytest.approx(-2.30879, abs=5e-6)
    on_d = rp.exact_design(study, "D", constraints)
    assert on_d.items.tolist() == [0, 4, 3, 3]
    assert rp.verify(plan).verified and rp.verify(on_d).verified


def test_huge_means_are_refused_by_name():
    with pytest.raises(rp.InputError, match="double precision is not enough"):
        rp.exact_design(*rp.read_study(STUDIES / "huge_means.toml"))


# The first have weights next to nothing, or a time that only whole numbers rule out.
@pytest.mark.parametrize("seed", [6, 51, 309, 453, 1287, *seeds(12, 30, first=100)])
def test_the_checker_confirms_what_is_claimed_of_extreme_studies(seed):
    assert judged(*extreme_problem(seed)[1:], enumerate_all=False) != "NOT CONFIRMED"


@pytest.mark.parametrize("speed", [600, 2000])
@pytest.mark.parametrize("solver", ["newton", "clarabel"])
def test_a_gradient_that_underflows_proves_nothing_false(speed, solver):
    """However faint the speed's gradient is at time 1, it takes that visit to estimate it."""
    study = rp.Study(rp.Saturation([3, 2, speed]), times=range(7), items=120, tau=1, rho=0.9)
    with pytest.raises(rp.IdentifiabilityError, match="cannot identify speed"):
        rp.optimal_design(study, solver=solver)
    with pytest.raises(rp.InputError, match="double precision is not enough"):
        rp.optimal_design(study, rp.Ds(["top"]), solver=solver)


def test_a_bound_below_the_designs_own_value_proves_nothing():
    design, problem = rp.optimal_design(paper(), solver="newton"), build_problem(paper(), "D", None)
    score = score_of(problem.objective, design.weights)
    certificate = certificate_for(
        problem, design.weights, score, design._evidence.witness, score.log_phi - 1e-8
    )
    assert (certificate.optimal, certificate.efficiency_bound) == (False, 0)


def test_a_linear_programs_failure_is_not_taken_for_a_conflict(monkeypatch):
    from scipy.optimize import OptimizeResult

    limits = rp.Constraints(linear=[([3, 2, 2, 1, 1, 1, 1], "<=", 150)])
    expected = rp.optimal_design(paper(), "D", limits, solver="newton")
    for status in (2, 4):  # HiGHS says "infeasible", or that it had numerical trouble
        failed = OptimizeResult(x=None, success=False, status=status)
        monkeypatch.setattr("scipy.optimize.linprog", lambda *_, answer=failed, **__: answer)
        design = rp.optimal_design(paper(), "D", limits, solver="newton")
        assert design.certificate.optimal
        assert design.weights == pytest.approx(expected.weights, abs=1e-7)


def test_a_linear_program_that_circles_is_given_up():
    assert judged(*extreme_problem(1353)[1:]) in ("proven", "weaker bound")


def test_weights_with_next_to_no_bound_are_refused_for_precision():
    with pytest.raises(rp.InputError, match="double precision"):
        rp.exact_design(*extreme_problem(3567)[1:], time_limit=0.3)


def test_a_cubic_in_calendar_years_is_proven_without_long_doubles(monkeypatch):
    monkeypatch.delattr(np, "longdouble")
    plan = rp.exact_design(*rp.read_study(STUDIES / "cubic_in_years.toml"))
    assert plan.items.tolist() == [12, 5, 6, 5, 4, 5, 6, 5, 12]
    assert plan.certificate.optimal and rp.verify(plan)


def test_a_formula_under_arms_is_known_as_one():
    curve = rp.Formula("a + b*max(0, 1 - abs(t - 2.5)/0.01)+ c*t", beta={"a": 1, "b": 0.5, "c": 0.1})
    study = rp.Study(
        curve, times=[0, 2.5, 5], items=9, tau=0.2, rho=0.9, arms=[rp.Arm("a"), rp.Arm("b", 0.8)]
    )
    assert precision._integrates_formula(build_problem(study, "IMSE", None))
    assert rp.verify(rp.exact_design(study, "IMSE"))


def test_a_conflict_is_proven():
    region = build_region(rp.Constraints(linear=[(range(7), ">=", 720)]), paper().times, 120)
    assert not proven_empty(region)
    assert proven_empty(replace(region, bounds=region.bounds - [0, 1e-7]))
