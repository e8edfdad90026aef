import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.solve.approximate.worst_case import local_efficiencies
from tests.studies import paper

MIXED = [
    paper(tau=0.2),
    paper(beta=(1, 2, 0.3), tau=0.05, rho=1, retention=np.linspace(1, 0.4, 7)),
    rp.Study(rp.Polynomial([1, 0.2]), times=range(7), items=120, tau=0, rho=0),
]


@pytest.mark.parametrize("kind", [rp.Bayesian, rp.Maximin])
@pytest.mark.parametrize("criterion", ["D", "A", "E"])
def test_one_scenario_gives_the_local_design(kind, criterion):
    robust, local = rp.optimal_design(kind([paper()]), criterion), rp.optimal_design(paper(), criterion)
    assert robust.certificate.optimal
    assert robust.weights == pytest.approx(local.weights, abs=1e-7)


@pytest.mark.parametrize("changes", [{"retention": np.ones(7)}, {"groups": [rp.Group(0.3), rp.Group(0.7)]}])
def test_full_retention_and_equal_groups_change_nothing(changes):
    changed, plain = rp.optimal_design(paper(**changes)), rp.optimal_design(paper())
    assert changed.weights == pytest.approx(plain.weights, abs=1e-9)
    assert changed.value == pytest.approx(plain.value, rel=1e-12)


@pytest.mark.parametrize("solver", ["newton", "clarabel", "scs"])
@pytest.mark.parametrize("criterion", ["D", "IMSE", "E"])
def test_maximin_is_bayesian_under_its_least_favourable_weights(criterion, solver):
    limits = rp.Constraints(max_items=45)
    design = rp.optimal_design(rp.Maximin(MIXED), criterion, limits, solver=solver)
    efficiencies = np.array([rp.efficiency(study, design.weights, criterion, limits) for study in MIXED])
    assert design.certificate.optimal
    assert design.value == pytest.approx(efficiencies.min(), abs=1e-6)
    assert design.least_favourable @ efficiencies == pytest.approx(design.value, abs=1e-6)
    bayesian = rp.Bayesian(MIXED, design.least_favourable)
    assert rp.efficiency(bayesian, design.weights, criterion, limits) > 1 - 1e-6


def test_a_scenario_without_probability_does_not_count():
    design = rp.optimal_design(rp.Bayesian(MIXED, [0, 0, 1]))
    assert design.certificate.optimal
    assert design.weights == pytest.approx(rp.optimal_design(MIXED[2]).weights, abs=1e-6)


@pytest.mark.parametrize(("kind", "count"), [(rp.Bayesian, 1000), (rp.Maximin, 200)])
def test_the_default_solver_hands_many_scenarios_over(kind, count):
    design = rp.optimal_design(kind([paper(beta=(3, 2, speed)) for speed in np.linspace(0.2, 3, count)]))
    assert design.certificate.optimal
    assert "handed over to Newton" in design.notes[0]


@pytest.mark.parametrize("solve", [rp.optimal_design, rp.exact_design])
def test_ranges_report_the_worst_case_between_the_scenarios(solve):
    result = solve(rp.Maximin.over(paper(tau=0.02, rho=1), {"speed": (0.1, 3)}, points=2))
    efficiency, values, count = result.worst_case
    assert count >= 200
    assert 0.1 < values["speed"] < 3
    assert efficiency < result.value - 0.001
    there = paper(beta=(3, 2, values["speed"]), tau=0.02, rho=1)
    assert efficiency == pytest.approx(rp.efficiency(there, result.weights), abs=1e-9)
    assert "The proof covers the 2 scenarios" in repr(result)


@pytest.mark.parametrize(
    ("changes", "criterion", "limits", "ranges"),
    [
        ({"tau": 0.02, "rho": 1}, "D", {}, {}),
        (
            {"retention": np.linspace(1, 0.5, 7)},
            "A",
            {"linear": [(np.arange(7), "<=", 200)]},
            {"rho": (0.3, 1)},
        ),
        ({"variation": rp.Variation(half_life=2)}, rp.Contrast([0, 0, 1]), {"max_items": 50}, {}),
    ],
)
def test_the_worst_case_is_that_of_all_the_finer_scenarios(changes, criterion, limits, ranges):
    robust, limits = (
        rp.Maximin.over(paper(**changes), {"speed": (0.1, 3)} | ranges, points=2),
        rp.Constraints(**limits),
    )
    design = rp.optimal_design(robust, criterion, limits, solver="newton")
    finer = robust.ranges.studies(robust.ranges.spanning(finer=True))
    every = local_efficiencies(finer, design.weights, criterion, limits)
    assert design.worst_case.efficiency == pytest.approx(every.min(), abs=1e-8)


@pytest.mark.parametrize("kind", [rp.Bayesian, rp.Maximin])
def test_a_sample_of_the_scenarios_steers_to_the_same_optimum(kind, monkeypatch):
    robust = kind([paper(beta=(1, 2, x), retention=np.linspace(1, 0.5, 7)) for x in np.linspace(0.2, 3, 150)])
    whole = rp.optimal_design(robust, solver="newton")
    monkeypatch.setattr("rpgcm_cvx.objective.derivatives._QUICK_NUMBERS", 0)
    sampled = rp.optimal_design(robust, solver="newton")
    assert sampled.certificate.optimal
    assert sampled.weights == pytest.approx(whole.weights, abs=1e-5)
