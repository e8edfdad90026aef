import numpy as np
import pytest

import rpgcm_cvx as rp
from tests.studies import paper

MINUTES = [3, 2, 2, 1, 1, 1, 1]


def log_phi(**limits):
    return rp.optimal_design(paper(), "D", rp.Constraints(**limits), solver="newton").value / 3


@pytest.mark.parametrize(
    ("relation", "bound", "direction"), [("<=", 200, 1), (">=", 300, -1), ("==", 200, 1)]
)
def test_the_gain_from_easing_a_linear_constraint(relation, bound, direction):
    limits = rp.Constraints(linear=[rp.LinearConstraint(MINUTES, relation, bound, name="minutes")])
    (binding,) = rp.optimal_design(paper(), "D", limits).binding
    eased, tightened = (log_phi(linear=[(MINUTES, relation, bound + x * direction)]) for x in (0.01, -0.01))
    assert (binding.name, binding.direction) == ("minutes", direction)
    assert binding.gain == pytest.approx((eased - tightened) / 0.02, rel=1e-5)


def test_the_gain_from_easing_the_limits_of_single_times():
    design = rp.optimal_design(paper(), "D", rp.Constraints(min_items=10, max_items=30))
    gains = {binding.name: binding.gain for binding in design.binding}
    assert gains.keys() == {
        f"{x}_items at time {t}" for x, t in [("min", 3), ("min", 4), ("max", 0), ("max", 1)]
    }
    base, step = log_phi(min_items=10, max_items=30), 1e-4 * np.eye(7)
    raised, lowered = (
        log_phi(min_items=10, max_items=30 + step[0]),
        log_phi(min_items=10 - step[3], max_items=30),
    )
    assert gains["max_items at time 0"] == pytest.approx((raised - base) / 1e-4, rel=1e-3)
    assert gains["min_items at time 3"] == pytest.approx((lowered - base) / 1e-4, rel=1e-3)


def test_slack_constraints_change_nothing():
    design = rp.optimal_design(paper(), "D", rp.Constraints(1, 100, linear=[(MINUTES, "<=", 1e6)]))
    assert design.binding == ()
    assert design.value / 3 == pytest.approx(log_phi(), abs=1e-12)


@pytest.mark.parametrize("solver", ["newton", "clarabel", "scs"])
@pytest.mark.parametrize(
    "limits",
    [
        {"min_items": [60, 10, 10, 10, 10, 10, 10]},
        {"max_items": [60, 10, 10, 10, 10, 10, 10]},
        {"linear": [(MINUTES, "==", 200), (MINUTES, "==", 200), (np.ones(7), "<=", 120)]},
        {"linear": [(MINUTES, "<=", 200), (MINUTES, ">=", 200)]},
        {"linear": [(MINUTES, "<=", 120)]},
    ],
)
def test_constraints_that_leave_no_room(limits, solver):
    assert rp.optimal_design(paper(), "A", rp.Constraints(**limits), solver=solver).certificate.optimal


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"min_items": 20}, "min_items adds up to 140"),
        ({"max_items": 10}, "max_items adds up to 70"),
        (
            {"min_items": 5, "max_items": [9, 4, 99, 9, 9, 9, 9]},
            r"min_items \(5\) is above max_items \(4\) at time 1",
        ),
        ({"min_items": [1, 2]}, "min_items: there are 2 values for 7 times"),
        (
            {
                "min_items": 10,
                "max_items": 60,
                "linear": [(range(7), "<=", 900, "a"), (MINUTES, "<=", 130, "b")],
            },
            "constraints: min_items, b cannot all hold",
        ),
        ({"max_items": [99, 99, 0, 0, 0, 0, 0]}, "only at times 0, 1, which cannot identify"),
        ({"linear": [([0, 0, 1, 1, 1, 1, 1], "<=", 0)]}, "only at times 0, 1, which cannot identify"),
    ],
)
def test_constraints_in_conflict_are_named(limits, message):
    with pytest.raises(rp.InputError, match=message):
        rp.optimal_design(paper(), "D", rp.Constraints(**limits))


@pytest.mark.parametrize("huge", [1e4, 1e9])
def test_a_huge_coefficient_does_not_blunt_the_limit_on_the_others(huge):
    costs = np.array([huge, 1, 1, 1, 1, 1, 2])
    limits = rp.Constraints(linear=[(costs, "<=", 125)])
    plan = rp.exact_design(paper(), "D", limits)
    same = rp.exact_design(paper(), "D", rp.Constraints(max_items=[0, *[np.inf] * 5, 5]))
    assert (plan.items.tolist(), plan.certificate.optimal) == (same.items.tolist(), True)
    assert 120 * plan.approximate.weights @ costs <= 125 + 1e-7
    with pytest.raises(rp.InfeasibleError, match="items: they break linear constraint 1"):
        rp.evaluate(paper(), "D", limits, items=[0, 46, 30, 14, 9, 15, 6])
    with pytest.raises(rp.InfeasibleError, match="weights: they break linear constraint 1"):
        rp.certify(paper(), np.array([0, 46, 30, 14, 9, 15, 6]) / 120, "D", limits)


def test_a_mask_serves_as_coefficients():
    assert log_phi(linear=[(np.arange(7) < 2, "<=", 40)]) == log_phi(
        linear=[([1, 1, 0, 0, 0, 0, 0], "<=", 40)]
    )
