import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.solve.exact.rounding import apportion
from tests import oracles
from tests.studies import paper


@pytest.mark.parametrize(
    ("items", "allowed"),
    [
        (8, [(1, 3, 4), (2, 2, 4), (2, 3, 3)]),
        (9, [(2, 3, 4)]),
        (10, [(2, 3, 5)]),
        (11, [(2, 4, 5)]),
        (12, [(2, 4, 6)]),
    ],
)
def test_pukelsheims_example(items, allowed):
    """With weights 1/6, 1/3 and 1/2, eight items are a three-way tie."""
    study = rp.Study(rp.Unstructured(-2 * np.log([1, 2, 3])), times=range(3), items=items, tau=0, rho=0)
    design = rp.optimal_design(study, "A", solver="newton")
    assert design.weights == pytest.approx([1 / 6, 1 / 3, 1 / 2])
    assert tuple(rp.round_design(design).items) in allowed


@given(st.lists(st.integers(1, 1000), min_size=1, max_size=12), st.integers(0, 500))
def test_rounding_meets_the_condition_that_defines_it(shares, extra):
    weights, total = np.array(shares) / sum(shares), len(shares) + extra
    plan = apportion(weights, total, np.ones(len(shares), int), np.full(len(shares), total))
    assert plan.sum() == total
    assert ((plan - 1) / weights).max() <= (plan / weights).min() * (1 + 1e-12)


def test_times_without_weight_get_no_items():
    assert not rp.round_design(rp.optimal_design(paper(tau=0))).items[3:6].any()


@pytest.mark.parametrize(
    ("items", "limits"),
    [
        (3, {}),
        (5, {}),
        (14, {"min_items": 1.5, "max_items": 3.5}),
        (12, {"block_size": 3}),
        (12, {"max_times": 3}),
        (12, {"min_items_if_used": 3}),
        (12, {"linear": [(range(7), "==", 41)]}),
    ],
)
def test_rounding_keeps_to_the_constraints_with_a_true_bound(items, limits):
    study, constraints = paper(items=items), rp.Constraints(**limits)
    plan = rp.round_design(rp.optimal_design(study, "D", constraints, solver="newton"))
    values = oracles.log_phi(
        study, "D", np.vstack([plan.items, oracles.all_plans(study, constraints)]) / items
    )
    assert plan.items.sum() == items
    assert oracles.keeps_to(constraints, plan.items)
    assert 0.7 < plan.certificate.efficiency_bound <= np.exp(values[0] - values.max()) + 1e-12


def test_only_a_design_can_be_rounded():
    with pytest.raises(rp.InputError, match="design: got"):
        rp.round_design([0.5, 0.5])


@pytest.mark.parametrize("relation", ["<=", "=="])
def test_a_budget_over_thousands_of_times(relation):
    study = paper(np.linspace(0, 6, 3000), items=30_000)
    limits = rp.Constraints(linear=[(np.arange(3000) // 100 + 30, relation, 1_080_007)])
    plan = rp.exact_design(study, "D", limits, time_limit=0)
    assert oracles.keeps_to(limits, plan.items)
    assert plan.certificate.efficiency_bound > 0.99
