"""The bounds with a gap, with floors and for saturated studies, against every plan in each box."""

from dataclasses import replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.proof.records import SaturatedWitness
from rpgcm_cvx.proof.separable import is_saturated
from tests.proof.cases import assert_bounds_hold, disturbed
from tests.studies import paper

UNSTRUCTURED = rp.Study(rp.Unstructured([0, 1, 0.3, 2]), times=range(4), items=14, tau=0.3, rho=0.9)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "limits", [{"min_gap": 1.5}, {"min_gap": 2.5, "max_times": 3}, {"efficiency": [("A", 0.9)]}]
)
def test_every_witness_bounds_its_box(seed, limits):
    rng = np.random.default_rng(seed)
    study = paper(
        [0, 1, 1.5, 3, 4, 5.5, 6], items=8, variation=rp.Variation(half_life=2) if seed % 2 else None
    )
    design = rp.optimal_design(study, rp.Contrast([0, 1, 1]), rp.Constraints(**limits), solver="newton")
    assert_bounds_hold(design, lambda rows: disturbed(design._evidence.witness, rng, rows), rng)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("criterion", "changes"),
    [("D", {"retention": [1, 0.9, 0.7, 0.4]}), ("A", {"variation": rp.Variation(half_life=1, slope_sd=0.1)})],
)
def test_every_saturated_witness_bounds_its_box(seed, criterion, changes):
    rng, study = np.random.default_rng(seed), replace(UNSTRUCTURED, **changes)
    design = rp.optimal_design(study, criterion, solver="newton")
    u = problem_of(design).objective.model.u(design.weights)

    def witness(rows):
        return SaturatedWitness.at(u * np.exp(0.3 * rng.normal(size=4)), 0.1 * rng.normal(size=rows))

    assert_bounds_hold(design, witness, rng)


@pytest.mark.parametrize(
    ("study", "criterion", "holds"),
    [
        (UNSTRUCTURED, "D", True),
        (UNSTRUCTURED, "A", True),
        (UNSTRUCTURED, "E", False),
        (UNSTRUCTURED, rp.Ds([0, 1]), False),
        (UNSTRUCTURED, rp.Linear([[1, 0, 0, 0], [2, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]]), False),
        (replace(UNSTRUCTURED, retention=[1, 1, 1, 0.5]), "A", False),
        (rp.Bayesian([UNSTRUCTURED, replace(UNSTRUCTURED, tau=1)]), "D", False),
        (paper(), "D", False),
    ],
)
def test_where_the_saturated_bound_holds(study, criterion, holds):
    assert is_saturated(problem_of(rp.optimal_design(study, criterion, solver="newton")).objective) == holds
