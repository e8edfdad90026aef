from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpgcm_cvx as rp
from tests import oracles
from tests.benchmarks.conic import question
from tests.studies import paper, problem_with_aims, random_study, two_arms
from tests.sweeps import check_design, seeds

STUDY, SPEED = paper(tau=0.15, rho=1), rp.Contrast([0, 0, 1])


def floors(*pairs, **others):
    return rp.Constraints(efficiency=pairs, **others)


@pytest.mark.parametrize("seed", [*seeds(5, 10), 73, 121, 360])
def test_random_aims_are_certified(seed):
    assert check_design(*problem_with_aims(seed), "newton").certificate.optimal


@pytest.mark.parametrize("seed", [711, 716])
def test_a_floor_on_e_is_reached_along_a_long_path(seed):
    study, criterion = question(seed)
    design = rp.optimal_design(study, "D", floors((criterion, 0.95)), solver="newton")
    assert design.certificate.optimal and not design.notes
    assert rp.efficiency(study, design.weights, criterion) >= 0.95 - 1e-6


def test_one_floor_always_gets_a_design(monkeypatch):
    monkeypatch.setattr("rpgcm_cvx.solve.approximate.solve.newton", lambda *arguments: False)
    monkeypatch.setattr("rpgcm_cvx.solve.approximate.solve.fits_cvxpy", lambda objective: False)
    design = rp.optimal_design(STUDY, "D", floors((SPEED, 0.95)), solver="newton")
    assert not design.certificate.optimal and rp.verify(design).verified


@pytest.mark.parametrize("beta", [[0, 0, 0], [0.0, 0, 0, 0]])
def test_without_person_effects_g_is_d(beta):
    """Kiefer and Wolfowitz (1960): at equal means the designs agree, and the largest variance is p."""
    study = rp.Study(rp.Polynomial(beta), times=np.linspace(-1, 1, 11), items=20, tau=0, rho=0)
    on_g, on_d = (rp.optimal_design(study, name) for name in "GD")
    assert on_g.certificate.optimal
    assert on_g.value == pytest.approx(len(beta), rel=1e-6)
    assert on_g.weights == pytest.approx(on_d.weights, abs=3e-4)


def test_g_looks_at_every_group_and_skips_a_time_without_variance():
    study = two_arms()
    design = rp.optimal_design(study, "G", solver="newton")
    rows = np.concatenate([study.curve.evaluate(study.times, x.covariates)[1] for x in study.groups])
    covariance = np.linalg.inv(study.information(design.weights))
    assert design.value == pytest.approx(((rows @ covariance) * rows).sum(1).max(), rel=1e-9)
    from_zero = replace(paper(), curve=rp.Formula("1 + slope*t", beta={"slope": 0.1}))
    assert rp.optimal_design(from_zero, "G", solver="newton").certificate.optimal


def test_each_part_is_measured_against_its_own_optimum():
    limits = rp.Constraints(min_items=2)
    design = rp.optimal_design(STUDY, rp.Compound([("D", 0.3), (SPEED, 0.7)]), limits)
    expected = [rp.efficiency(STUDY, design.weights, part, limits) for part in ("D", SPEED)]
    assert [part.efficiency for part in design.parts] == pytest.approx(expected, rel=1e-8)
    assert [part.weight for part in design.parts] == [0.3, 0.7]
    assert design.value == pytest.approx(expected[0] ** 0.3 * expected[1] ** 0.7, rel=1e-8)
    assert design.certificate.tolerance == 1e-9


def test_what_a_floor_costs():
    design = rp.optimal_design(STUDY, "D", floors((SPEED, 0.95)))
    assert design.floor_cost == pytest.approx(1 - rp.efficiency(STUDY, design.weights), abs=1e-9)
    assert design.parts[1].efficiency == pytest.approx(0.95, abs=1e-6)
    eased, tightened = (rp.optimal_design(STUDY, "D", floors((SPEED, x))).value / 3 for x in (0.949, 0.951))
    (binding,) = design.binding
    assert (binding.name, binding.direction) == ("efficiency floor 1 (c)", -1)
    assert binding.gain == pytest.approx((eased - tightened) / 0.002, rel=0.01)
    assert "Keeping the floors costs" in repr(design)


def test_a_slack_floor_changes_nothing():
    design = rp.optimal_design(STUDY, "D", floors((SPEED, 0.2)), solver="newton")
    assert (design.binding, design.certificate.optimal) == ((), True)
    assert design.weights == pytest.approx(rp.optimal_design(STUDY).weights, abs=1e-7)


@pytest.mark.parametrize("level", [0.9999, 1])
def test_a_floor_at_the_very_top(level):
    design = rp.optimal_design(STUDY, "D", floors((SPEED, level)), solver="newton")
    assert design.certificate.optimal
    assert rp.efficiency(STUDY, design.weights, SPEED) == pytest.approx(level, abs=1e-7)


def test_floors_in_conflict_say_how_high_one_can_go():
    with pytest.raises(rp.InfeasibleError, match=r"floor 2 \(D\) is 99.9 %.* the highest is") as caught:
        rp.optimal_design(STUDY, "A", floors((SPEED, 0.999), ("D", 0.999)))
    highest = float(str(caught.value).split("highest is ")[1].split()[0]) / 100
    assert rp.optimal_design(STUDY, "A", floors((SPEED, 0.999), ("D", highest))).certificate.optimal
    with pytest.raises(rp.InfeasibleError):
        rp.optimal_design(STUDY, "A", floors((SPEED, 0.999), ("D", highest + 2e-4)), solver="newton")


@pytest.mark.parametrize(
    ("kind", "criterion"),
    [
        (rp.Bayesian, rp.Compound([("D", 0.5), ("E", 0.5)])),
        (rp.Bayesian, rp.Worst(["D", SPEED])),
        (rp.Maximin, rp.Worst(["G", SPEED])),
        (rp.Maximin, "MV"),
    ],
)
def test_aims_over_scenarios(kind, criterion):
    study, limits = kind([STUDY, paper(beta=(3, 2, 0.4))]), floors(("A", 0.9))
    design = check_design(study, criterion, limits, "newton")
    assert design.certificate.optimal
    expected = oracles.objective(study, criterion, limits, design.weights[None])
    assert np.log(design.value) == pytest.approx(expected[0], abs=1e-6)


def test_sensitivity_and_worst_case_with_several_aims():
    criterion = rp.Compound([("D", 0.5), (SPEED, 0.5)])
    design = rp.optimal_design(STUDY, criterion)
    other = replace(STUDY, curve=rp.Saturation([3, 2, 2]))
    table = rp.sensitivity(STUDY, design.weights, {"speed": [1, 2]}, criterion)
    assert table.efficiency == pytest.approx([1, rp.efficiency(other, design.weights, criterion)], abs=1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rp.Compound([("D", 0.3), ("A", 0.6)]), "parts.weight: they sum to 0.9"),
        (lambda: rp.Compound([("D", 1.5), ("A", -0.5)]), "parts.weight: -0.5 is not positive"),
        (lambda: rp.Compound([]), "parts: the list is empty"),
        (lambda: rp.Compound(["D", "A"]), "Give a list of pairs"),
        (lambda: rp.Worst([]), "parts: the list is empty"),
        (lambda: rp.Worst("DA"), "Give a list of criteria"),
        (lambda: rp.Worst(["D"] * 51), "more than the limit"),
        (lambda: floors(("D", 0)), r"outside \(0, 1\]"),
        (lambda: floors(("D", 90)), "such as 0.9"),
        (lambda: rp.Constraints(efficiency=("D", 0.9)), "Give a list of pairs"),
        (lambda: rp.optimal_design(STUDY, rp.Compound([("D", 0.5), ("G", 0.5)])), "mean of minima"),
        (lambda: rp.optimal_design(rp.Bayesian([STUDY, paper()]), "G"), "Use maximin scenarios"),
        (lambda: rp.optimal_design(paper(np.linspace(0, 6, 5000)), "G"), "G needs 5,000 copies"),
        (lambda: rp.certify(STUDY, np.full(7, 1 / 7), "D", floors((SPEED, 0.99))), "below its floor"),
        (lambda: rp.as_design(STUDY, [0.5, 0.5, 0, 0, 0, 0, 0]), "weights: they cannot identify"),
        (lambda: rp.as_design(STUDY, [0.4, 0.3, 0.3, 0, 0, 0, 0], "D", rp.Constraints(1)), "they break"),
    ],
)
def test_bad_input_gets_a_remedy(make, message):
    with pytest.raises(rp.InputError, match=message):
        make()


@given(st.integers(0, 10**6))
def test_anyones_weights_get_their_true_bound(seed):
    rng = np.random.default_rng(seed)
    study = random_study(rng, most_times=10, extras=True)
    weights = rng.dirichlet(np.ones(len(study.times)))
    design, best = rp.as_design(study, weights), rp.optimal_design(study, solver="newton")
    own, optimum = oracles.log_phi(study, "D", np.array([design.weights, best.weights]))
    assert design.certificate.efficiency_bound == pytest.approx(np.exp(own - optimum), abs=1e-8)
    assert design.weights == pytest.approx(weights, abs=1e-5)


def test_a_solvers_noise_is_taken_out_of_given_weights():
    limits = floors((SPEED, 0.95), linear=[([3, 2, 2, 1, 1, 1, 1], "<=", 200)])
    best = rp.optimal_design(STUDY, "D", limits, solver="newton")
    noisy = best.weights + 1e-7 * np.array([3, -2, 1, 1, -1, 1, -2])
    design = rp.as_design(STUDY, noisy, "D", limits)
    assert np.array_equal(design.weights > 0, best.weights > 0)
    assert np.isfinite(oracles.objective(STUDY, "D", limits, design.weights[None]))
    assert 120 * design.weights @ [3, 2, 2, 1, 1, 1, 1] <= 200 + 1e-8
    assert design.certificate.efficiency_bound > 1 - 1e-4


def test_g_on_a_fine_grid_is_proven_from_a_few_of_its_times():
    study = paper(np.linspace(0, 6, 110), tau=0)
    design = rp.optimal_design(study, "G", solver="newton")
    gradient = study.curve.evaluate(study.times, {})[1]
    variances = (gradient @ np.linalg.inv(study.information(design.weights)) * gradient).sum(1)
    assert design.value == pytest.approx(variances.max(), rel=1e-9)
    assert design.certificate.optimal
    assert rp.verify(design).verified
