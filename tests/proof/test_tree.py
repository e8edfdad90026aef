"""The tree that the search builds is whole, and each of its records is needed."""

from dataclasses import replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.proof.tree import plan_under
from rpgcm_cvx.proof.tree_records import Cut, Leaf


@pytest.fixture(scope="module")
def plan():
    curve = rp.Polynomial([0, 0.3, -0.02, 0, 0])
    return rp.exact_design(rp.Study(curve, times=np.linspace(0, 6, 20), items=8, tau=0.2, rho=0.8))


def altered(plan, **parts):
    return replace(plan, _proof=replace(plan._proof, **parts))


def under_own_proof(plan, items):
    return plan_under(problem_of(plan.approximate), items, plan._proof, plan.approximate, ())


def test_the_checker_confirms_the_tree(plan):
    assert len(plan._proof.leaves) > 3
    assert plan.certificate.optimal
    assert rp.verify(plan)


@pytest.mark.parametrize("part", ["leaves", "splits", "narrowings"])
def test_no_record_can_be_removed_or_repeated(plan, part):
    records = getattr(plan._proof, part)
    assert records
    for changed in (records[1:], records[:-1], records + records[:1]):
        assert not rp.verify(altered(plan, **{part: changed}))


def test_false_records_are_refused(plan):
    (split, *splits), (narrowing, *narrowings) = plan._proof.splits, plan._proof.narrowings
    too_far = narrowing._replace(changes=np.array([[np.flatnonzero(plan.items)[0], 1, 1, 0]]))
    for parts in [
        {"splits": (split._replace(above=split.box), *splits)},
        {"splits": (split._replace(cut=Cut(False, 3, 99, 1)), *splits)},
        {"narrowings": (too_far, *narrowings)},
        {"leaves": (*plan._proof.leaves, Leaf(10**6, None, 0))},
        {"splits": (), "narrowings": (), "leaves": (Leaf(0, None, -np.inf),)},
    ]:
        assert not rp.verify(altered(plan, **parts))


def test_a_worse_plan_is_not_optimal_under_the_same_proof(plan):
    items, time = plan.items.copy(), np.flatnonzero(plan.items)[2]
    items[time : time + 2] += [-1, 1]
    worse = under_own_proof(plan, items)
    assert not worse.certificate.optimal
    assert worse.certificate.efficiency_bound == pytest.approx(
        np.exp((worse.value - plan.value) / 5), abs=1e-9
    )


@pytest.mark.parametrize("error", [2e-9, np.nan])
def test_a_bound_below_the_plans_own_value_is_a_fault(plan, error):
    leaves, narrowings = (
        tuple(record._replace(bound=record.bound - error) for record in records)
        for records in (plan._proof.leaves, plan._proof.narrowings)
    )
    with pytest.raises(rp.ProofError, match="below the plan's own value"):
        under_own_proof(altered(plan, leaves=leaves, narrowings=narrowings), plan.items)


def test_an_infeasible_plan_is_refused(plan):
    with pytest.raises(rp.ProofError, match="do not add up"):
        under_own_proof(plan, plan.items + 1)
