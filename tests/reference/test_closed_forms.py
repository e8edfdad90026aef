"""The closed forms of Parsamaram, Holling and Schwabe (arXiv 2405.18323), corrected as in the docs."""

import numpy as np
import pytest

import rpgcm_cvx as rp
from tests.studies import paper


def weights_of(study, criterion="D"):
    design = rp.optimal_design(study, criterion, solver="newton")
    assert design.certificate.optimal
    return design.weights


@pytest.mark.parametrize("rho", [0, 0.5, 1])
@pytest.mark.parametrize("beta", [(0, 1), (-3, 2), (2, -1)])
def test_two_visits(beta, rho):
    study = rp.Study(rp.Unstructured(beta), times=[0, 1], items=50, tau=0.4, rho=rho)
    roots = np.sqrt(50 * 0.4 * np.exp(beta) + 1)
    assert weights_of(study)[0] == pytest.approx(roots[1] / roots.sum(), abs=1e-9)


def test_two_visits_with_many_counts_tend_to_the_limit_with_half_the_gain():
    study = rp.Study(rp.Unstructured([8, 10]), times=[0, 1], items=100, tau=1, rho=0.5)
    assert weights_of(study)[0] == pytest.approx(1 / (1 + np.exp(-1)), abs=1e-5)


@pytest.mark.parametrize("items", [1, 10, 120])
def test_the_middle_visit_is_used_only_below_the_critical_correlation(items):
    critical = 1 - 2 * ((2 + items) ** (1 / 3) - 1) / items

    def middle(rho):
        return weights_of(rp.Study(rp.Polynomial([0, 0]), times=range(3), items=items, tau=1, rho=rho))[1]

    assert middle(critical + 1e-4) == 0
    assert middle(critical - 1e-4) > 0


@pytest.mark.parametrize("rho", [0, 0.02, 0.3, 0.9, 1])
def test_pre_post_without_an_intercept(rho):
    gain, level = 0.8, 1.5
    curve = rp.Formula(f"log({level}) + gain*t", beta={"gain": gain})
    critical = 1 / (20 * 0.5 * level * np.exp(gain / 2))
    first = weights_of(rp.Study(curve, times=[0, 1], items=20, tau=0.5, rho=rho))[0]
    assert first == pytest.approx(max(rho - critical, 0) / (rho + np.exp(-gain / 2)), abs=1e-9)


def test_a_constant_curve_with_a_lasting_person_effect():
    study = rp.Study(rp.Polynomial([np.log(3)]), times=range(4), items=20, tau=0.5, rho=1)
    assert study.information([0.1, 0.2, 0.3, 0.4]).item() == pytest.approx(3 / (1 + 20 * 0.5 * 3))


@pytest.mark.parametrize(
    "criterion", ["A", "IMSE", rp.Contrast([0, 1, 1]), rp.Linear([[1, 2, 0], [0, 1, 3]])]
)
def test_with_as_many_times_as_parameters_a_linear_design_ignores_items_tau_and_rho(criterion):
    first, *others = (
        weights_of(paper(range(3), items=items, tau=tau, rho=rho), criterion)
        for items, tau, rho in [(10, 0, 0), (120, 1, 0.9), (500, 3, 1), (40, 0.2, 0)]
    )
    assert np.abs(others - first).max() < 1e-8
    assert np.ptp(first) > 0.01
