"""What the tests of the bounds share: random witnesses and boxes, and studies with fading."""

from dataclasses import replace

import numpy as np

import rpgcm_cvx as rp
from rpgcm_cvx.objective.plans import build_space
from rpgcm_cvx.proof.box_bounds import Lagrangian, corner_bound
from rpgcm_cvx.proof.boxes import Box, shared_rows, stack_boxes
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.proof.tree_records import Cut
from tests import oracles
from tests.studies import paper

TIMES = np.array([0, 1, 1.5, 3, 4, 5.5, 6])
FADING = rp.Variation(half_life=2, floor=0.3)


def studies(times):
    study, leaving = paper(times, items=8, variation=FADING), np.linspace(1, 0.4, len(times))
    arms = [rp.Group(0.4, retention=leaving), rp.Group(0.6)]
    return [
        study,
        replace(study, rho=1, retention=leaving, variation=replace(FADING, slope_sd=0.1)),
        replace(study, groups=arms),
        rp.Maximin([replace(study, variation=x) for x in (FADING, replace(FADING, half_life=0.5), None)]),
    ]


def disturbed(witness, rng, multipliers):
    size = rng.choice([1e-3, 0.1, 2])
    given = np.append(witness.multipliers, np.zeros(multipliers - len(witness.multipliers)))
    parts = (witness.factor, witness.contact, witness.probabilities)
    noisy = (part * (1 + size * rng.normal(size=part.shape)) for part in parts)
    return Witness(*noisy, given + 0.1 * size * rng.normal(size=multipliers))


def inside(box, plans):
    good = np.where(plans == 0, box.skip, (plans >= box.first) & (plans <= box.last)).all(-1)
    for (visits, start, stop), (low, high) in box.runs.items():
        total = (plans > 0 if visits else plans)[:, start:stop].sum(-1)
        good &= (low <= total) & (total <= high)
    return good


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
    each = [witness_for(shared_rows(space) + len(box.runs)) for box in boxes]
    arrays = Witness.stack([Witness(x.factor, x.contact, x.probabilities, x.multipliers) for x in each])
    witnesses = replace(each[0], **vars(arrays))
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
