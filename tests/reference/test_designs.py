"""Right answers from elsewhere.

``paper_three_times.json`` holds the figures of the three-visit table in Parsamaram, Holling and Schwabe
(arXiv 2405.18323). ``designs.json`` was computed independently: weights by SLSQP on the closed form of
M_Q, plans by full enumeration. Its first seven rows correct the paper's seven-visit table.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rpgcm_cvx as rp
from tests.studies import paper

ROWS, THREE_TIMES = (
    json.loads(Path(__file__).with_name(f"{name}.json").read_text())
    for name in ("designs", "paper_three_times")
)
CURVES = {"saturation": rp.Saturation, "polynomial": rp.Polynomial, "unstructured": rp.Unstructured}
solvers = pytest.mark.parametrize("solver", ["newton", "clarabel", "scs"])


def problem(row):
    settings, (kind, *arguments) = dict(row["study"]), row["criterion"].values()
    curve = settings.pop("curve")
    study = rp.Study(CURVES[curve["kind"]](curve["beta"]), **settings)
    if "robust" in row:
        studies = [
            replace(study, curve=study.curve.with_beta(each["beta"])) for each in row["robust"]["scenarios"]
        ]
        study = {"maximin": rp.Maximin, "bayesian": rp.Bayesian}[row["robust"]["kind"]](studies)
    criterion = {"c": rp.Contrast, "IMSE": rp.IMSE}[kind](*arguments) if arguments else kind
    return study, criterion, rp.Constraints(**row["constraints"])


def certified(*arguments, solver):
    design = rp.optimal_design(*arguments, solver=solver)
    assert design.certificate.optimal
    assert (design.solver, design.notes) == (solver, ())
    return design


@solvers
@pytest.mark.parametrize("row", [row for row in ROWS if not row["exact"]])
def test_approximate_rows(row, solver):
    design = certified(*problem(row), solver=solver)
    assert design.weights == pytest.approx(row["weights"], abs=1e-4)
    assert ((design.weights == 0) == (np.array(row["weights"]) == 0)).all()
    for key in row.keys() & {"value", "worst_efficiency"}:
        assert design.value == pytest.approx(row[key], rel=1e-7)


@pytest.mark.parametrize("row", [row for row in ROWS if row["exact"]])
def test_exact_rows(row):
    plan = rp.exact_design(*problem(row))
    assert plan.items.tolist() == row["items"]
    assert plan.value == pytest.approx(row["value"], rel=1e-7)
    assert plan.certificate.optimal


@pytest.mark.parametrize("row", THREE_TIMES)
def test_the_papers_three_visit_table(row):
    design = certified(paper(range(3), row["beta"]), solver="clarabel")
    assert design.weights == pytest.approx(row["weights"], abs=0.001)


def test_the_papers_three_visit_design_is_98_percent_efficient_across_its_table():
    weights = rp.optimal_design(paper(range(3)), solver="newton").weights
    found = [rp.efficiency(paper(range(3), row["beta"]), weights) for row in THREE_TIMES]
    assert 0.98 <= min(found) < 0.9999


def test_the_papers_printed_seven_visit_design_is_not_optimal():
    printed = np.array([0.410, 0.179, 0.097, 0.068, 0.074, 0.083, 0.088])
    certificate = rp.certify(paper(), printed / printed.sum())
    assert not certificate.optimal
    assert 0.998 < certificate.efficiency_bound < 0.9995
    assert (certificate.sensitivity > 1.1 * certificate.threshold).any()


@solvers
@pytest.mark.parametrize(
    ("criterion", "weights"),
    [("D", [0.32980, 0.29987, 0.04180, 0, 0, 0, 0.32853]), ("A", [0.44799, 0.29900, 0, 0, 0, 0, 0.25301])],
)
def test_poisson_designs_of_the_r_package_optimaldesign(criterion, weights, solver):
    design = certified(paper(tau=0, rho=0), criterion, solver=solver)
    assert design.weights == pytest.approx(weights, abs=1e-4)
    assert not design.weights[3:6].any()


@solvers
@pytest.mark.parametrize(("tau", "support"), [(0, {0: 0.5, 200: 0.5}), (1, {0: 0.297, 234: 0.703})])
def test_a_line_on_a_fine_grid(tau, support, solver):
    study = rp.Study(rp.Polynomial([0, -1]), times=np.arange(601) / 100, items=10, tau=tau, rho=1)
    weights = certified(study, solver=solver).weights
    assert {int(j): weights[j] for j in np.flatnonzero(weights)} == pytest.approx(support, abs=1e-3)


@solvers
@pytest.mark.parametrize(("criterion", "outer", "value"), [("A", 0.25, 8), ("E", 0.2, 0.2)])
def test_classical_quadratic_designs(criterion, outer, value, solver):
    study = rp.Study(rp.Polynomial([0, 0, 0]), times=np.linspace(-1, 1, 9), items=10, tau=0, rho=0)
    design = certified(study, criterion, solver=solver)
    assert design.weights == pytest.approx([outer, 0, 0, 0, 1 - 2 * outer, 0, 0, 0, outer], abs=1e-6)
    assert design.value == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize("items", [3, 4, 5, 6, 7, 11])
def test_the_exact_quadratic_design_is_as_even_as_possible(items):
    study = rp.Study(rp.Polynomial([0, 0, 0]), times=np.linspace(-1, 1, 21), items=items, tau=0, rho=0)
    plan = rp.exact_design(study)
    assert plan.certificate.optimal
    assert plan.items[::10].sum() == items
    assert np.ptp(plan.items[::10]) <= 1


@solvers
def test_a_singular_c_design(solver):
    study = rp.Study(rp.Polynomial([1, 0.2, -0.02]), times=range(5), items=2, tau=1, rho=1)
    design = certified(study, rp.Contrast([1, 2, 4]), solver=solver)
    assert design.weights.tolist() == pytest.approx([0, 0, 1, 0, 0], abs=1e-15)
    assert design.value == pytest.approx(2.267135, abs=5e-7)
    assert design.inestimable == ("intercept", "slope", "quadratic")
    assert rp.certify(study, [0, 0, 1, 0, 0], rp.Contrast([1, 2, 4])).optimal
