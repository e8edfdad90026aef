from dataclasses import replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.proof.tree import plan_from
from rpgcm_cvx.proof.tree_records import Cut, Leaf


@pytest.fixture(scope="module")
def plan():
    curve = rp.Polynomial([0, 0.3, -0.02, 0, 0])
    return rp.exact_design(rp.Study(curve, times=np.linspace(0, 6, 40), items=8, tau=0.2, rho=0.8))


def checked(plan, items=None, fresh=False, **parts):
    proof = replace(plan._proof, **parts)
    items = plan.items if items is None else items
    return plan_from(problem_of(plan.approximate), items, proof, plan.approximate, (), fresh=fresh)


def test_a_sound_proof_gives_the_same_certificate(plan):
    assert len(plan._proof.leaves) > 3
    assert checked(plan).certificate.efficiency_bound == plan.certificate.efficiency_bound >= 1 - 1e-9


@pytest.mark.parametrize("part", ["leaves", "splits", "narrowings"])
def test_no_record_can_be_removed_or_repeated(plan, part):
    records = getattr(plan._proof, part)
    assert records
    for index in range(len(records)):
        with pytest.raises(rp.ProofError, match="does not cover every plan"):
            checked(plan, **{part: records[:index] + records[index + 1 :]})
    with pytest.raises(rp.ProofError, match="twice"):
        checked(plan, **{part: records + records[:1]})


def test_an_altered_witness_is_noticed_and_proves_less(plan):
    leaves = tuple(
        leaf._replace(
            witness=leaf.witness and replace(leaf.witness, factor=leaf.witness.factor * [2, 1, 1, 1, 1])
        )
        for leaf in plan._proof.leaves
    )
    with pytest.raises(rp.ProofError, match="does not follow from its witness"):
        checked(plan, leaves=leaves)
    assert not checked(plan, fresh=True, leaves=leaves).certificate.optimal


def test_a_worse_plan_is_not_optimal_under_the_same_proof(plan):
    items, time = plan.items.copy(), np.flatnonzero(plan.items)[2]
    items[time : time + 2] += [-1, 1]
    worse = checked(plan, items)
    assert not worse.certificate.optimal
    assert worse.certificate.efficiency_bound == pytest.approx(
        np.exp((worse.value - plan.value) / 5), abs=1e-9
    )


def test_narrowing_too_far_raises_the_bound(plan):
    first, *others = plan._proof.narrowings
    greedy = first._replace(changes=np.array([[np.flatnonzero(plan.items)[0], 1, 1, 0]]))
    assert not checked(plan, fresh=True, narrowings=(greedy, *others)).certificate.optimal


def test_a_box_cannot_be_called_empty(plan):
    with pytest.raises(rp.ProofError, match="does not follow"):
        checked(plan, splits=(), narrowings=(), leaves=(Leaf(0, None, -np.inf),))


def test_cycles_stray_boxes_and_stray_cuts_are_refused(plan):
    first, *others = plan._proof.splits
    for parts, message in [
        ({"splits": (first._replace(above=first.box), *others)}, "does not cover"),
        ({"splits": (first._replace(cut=Cut(False, 3, 99, 1)), *others)}, "cut outside"),
        ({"leaves": (*plan._proof.leaves, Leaf(10**6, None, 0))}, "no part of"),
    ]:
        with pytest.raises(rp.ProofError, match=message):
            checked(plan, **parts)


def test_an_infeasible_plan_is_refused(plan):
    with pytest.raises(rp.ProofError, match="do not add up"):
        checked(plan, plan.items + 1)
