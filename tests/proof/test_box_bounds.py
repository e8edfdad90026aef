"""The bounds with a gap, with floors and for saturated studies, against every plan in each box."""

from dataclasses import replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.objective.plans import build_space
from rpgcm_cvx.proof.box_bounds import Lagrangian, corner_bound
from rpgcm_cvx.proof.boxes import Box, shared_rows, stack_boxes
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.proof.records import SaturatedWitness, Witness
from rpgcm_cvx.proof.separable import is_saturated
from rpgcm_cvx.proof.tree_records import Cut
from tests import oracles
from tests.proof.test_bounds import disturbed, inside
from tests.studies import paper

UNSTRUCTURED = rp.Study(rp.Unstructured([0, 1, 0.3, 2]), times=range(4), items=14, tau=0.3, rho=0.9)


def assert_bounds_hold(design, witness_for, rng, paths=False):
    problem, study = problem_of(design), design.study
    objective, space, count = (
        problem.objective,
        build_space(design.constraints, problem.region),
        len(study.times),
    )
    plans, boxes = oracles.all_plans(study, replace(design.constraints, efficiency=())), [Box.root(space)]
    values = objective(plans / study.items)
    for _ in range(20):
        start = int(rng.integers(count))
        stop = int(rng.choice([start, rng.integers(start, count)])) + 1
        boxes += boxes.pop(rng.integers(len(boxes))).split(
            Cut(bool(rng.integers(2)), start, stop, int(rng.integers(3)))
        )
    members, batch = np.array([inside(box, plans) for box in boxes]), stack_boxes(space, boxes)
    witnesses = Witness.stack([witness_for(shared_rows(space) + len(box.runs)) for box in boxes])
    above, best = Lagrangian(objective, space, batch, witnesses), np.where(members, values, -np.inf).max(-1)
    if paths:
        plain, above = above, above.along_paths(objective, space, witnesses)
        assert (above.bound < plain.bound - 1e-4).any()
    assert (above.bound >= best - 1e-13).all()
    assert (above.bound < values.max() + 2).any()
    assert (corner_bound(objective, space, batch) >= best - 1e-12).all()
    inner = [
        box.narrowed(np.array([[rng.integers(count), rng.integers(2), *rng.integers(1, 6, 2)]]))
        for box in boxes
    ]
    outside = members & ~np.array([inside(box, plans) for box in inner])
    assert (
        above.bound_outside(stack_boxes(space, inner)) >= np.where(outside, values, -np.inf).max(-1) - 1e-13
    ).all()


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
