"""Any witness at all must give a valid bound, or an altered proof could pass."""

from dataclasses import replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.objective.plans import build_space
from rpgcm_cvx.proof.bounds import weights_bound
from rpgcm_cvx.proof.box_bounds import Lagrangian, corner_bound
from rpgcm_cvx.proof.boxes import Box, stack_boxes
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.proof.tree_records import Cut
from tests import oracles
from tests.proof.cases import disturbed, inside
from tests.studies import random_criterion, random_problem, random_scenarios, two_arms


@pytest.mark.parametrize("seed", range(20))
def test_every_witness_bounds_the_best_weights(seed):
    design, rng = (
        rp.optimal_design(*random_problem(seed, seed % 2), solver="newton"),
        np.random.default_rng(seed),
    )
    problem, witness = problem_of(design), design._evidence.witness
    witnesses = Witness.stack([disturbed(witness, rng, len(witness.multipliers)) for _ in range(60)])
    anchors = design.weights + rng.choice([0, 0.01, 1], (60, 1)) * rng.normal(size=(60, len(design.weights)))
    excess = weights_bound(problem.objective, problem.region, witnesses, anchors) - problem.objective(
        design.weights
    )
    assert -1e-10 < excess.min() < 1


@pytest.mark.parametrize("seed", range(12))
def test_splits_lose_no_plan_and_every_witness_bounds_its_box(seed):
    rng = np.random.default_rng(seed)
    study = replace(two_arms(), items=9, rho=rng.choice([0, 0.7, 1]))
    limits = rp.Constraints(linear=[(range(7), "<=", 30)], max_times=5, min_items_if_used=1 + seed % 2)
    design = rp.optimal_design(
        random_scenarios(rng, study), random_criterion(rng, study), limits, solver="newton"
    )
    problem, plans = problem_of(design), oracles.all_plans(study, limits)
    objective, space = problem.objective, build_space(limits, problem.region)
    values, boxes = objective(plans / 9), [Box.root(space)]
    for _ in range(30):
        start = int(rng.integers(7))
        cut = Cut(bool(rng.integers(2)), start, int(rng.integers(start, 7)) + 1, int(rng.integers(-1, 4)))
        boxes += boxes.pop(rng.integers(len(boxes))).split(cut)
    members = np.array([inside(box, plans) for box in boxes])
    assert (members.sum(0) == 1).all()

    batch = stack_boxes(space, boxes)
    witnesses = Witness.stack([disturbed(design._evidence.witness, rng, 3 + len(box.runs)) for box in boxes])
    above, best = Lagrangian(objective, space, batch, witnesses), np.where(members, values, -np.inf).max(-1)
    assert (above.bound >= best).all()
    assert (corner_bound(objective, space, batch) >= best - 1e-12).all()
    inner = [
        box.narrowed(np.array([[rng.integers(7), rng.integers(2), *rng.integers(1, 5, 2)]])) for box in boxes
    ]
    outside = members & ~np.array([inside(box, plans) for box in inner])
    assert (
        above.bound_outside(stack_boxes(space, inner)) >= np.where(outside, values, -np.inf).max(-1)
    ).all()
