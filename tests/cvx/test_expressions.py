from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx import cvx
from tests import oracles
from tests.studies import paper, random_criterion, random_study, two_arms, with_random_variation

WEIGHTS = np.arange(7, 0, -1) / 28
DAYS = rp.Study(rp.Polynomial([5, 0.002, -1e-5]), times=np.arange(7) * 60, items=60, tau=0.2, rho=0.6)
FADING = rp.Variation(phi=0.4, half_life=1.5, floor=0.3)
ROOT = np.random.default_rng(0).normal(size=(7, 7)) / 9
VARIED = {
    "fading": paper(variation=FADING),
    "hardly fading": paper(rho=1, variation=rp.Variation(half_life=1e12)),
    "fading at once": paper(variation=rp.Variation(half_life=1e-6)),
    "slopes and clusters": paper(variation=rp.Variation(slope_sd=0.2), clusters=rp.Clusters(20, 0.05, 0.6)),
    "slopes alone": paper(tau=0, variation=rp.Variation(slope_sd=0.2, pivot=3)),
    "a matrix": paper(variation=rp.Variation(covariance=ROOT @ ROOT.T)),
    "hardly any dropout": paper(retention=1 - 1e-12 * np.arange(7)),
    "nobody stays": paper(rho=0, retention=[1, 0.9, 0.9, 0.5, 0.2, 0, 0]),
    "everything": replace(two_arms(), variation=replace(FADING, slope_sd=0.1), clusters=rp.Clusters(5, 0.1)),
}


def maximum(expression, constraints):
    return cp.Problem(cp.Maximize(expression), constraints).solve(solver="CLARABEL")


@pytest.mark.parametrize(
    "study", [paper(), paper(rho=1), paper(tau=1e-9), paper(tau=5e-4), two_arms(), DAYS, VARIED["everything"]]
)
def test_u_is_concave_and_has_the_right_value(study):
    w = cp.Variable(7, value=WEIGHTS)
    u = cvx.u(study, w)
    assert u.is_concave()
    assert u.value == pytest.approx(study.u(WEIGHTS), rel=1e-12)
    relative = cp.multiply(u, 1 / study.u(WEIGHTS))
    assert maximum(cp.min(relative), [w == WEIGHTS]) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("study", [paper(), paper(rho=0), paper(tau=0), two_arms(), *VARIED.values()])
def test_the_information_bound_is_tight(study):
    w = cp.Variable(7)
    matrix, ties = cvx.information(study, w)
    best = maximum(cp.log_det(matrix), [*ties, w == WEIGHTS])
    assert best == pytest.approx(np.linalg.slogdet(study.information(WEIGHTS))[1], abs=1e-5)
    assert matrix.value == pytest.approx(study.information(WEIGHTS), rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("study", [paper(), paper(rho=0), paper(tau=0), two_arms(), *VARIED.values()])
def test_a_cohort_has_its_share_of_the_information(study):
    v, share = cp.Variable(7), cp.Variable()
    matrix, ties = cvx.information(study, v, share=share)
    maximum(cp.log_det(matrix), [*ties, v == 0.3 * WEIGHTS, share == 0.3])
    root = oracles.information_root(study, WEIGHTS)
    assert matrix.value == pytest.approx(0.3 * root.T @ root, rel=1e-3, abs=1e-6)


def test_the_groups_of_a_study_add_up_though_none_estimates_all():
    study, w = VARIED["everything"], cp.Variable(7)
    parts = [cvx.information(study, x.share * w, share=x.share, group=n) for n, x in enumerate(study.groups)]
    total = sum(matrix for matrix, _ in parts)
    maximum(cp.log_det(total), [w == WEIGHTS, *(tie for _, ties in parts for tie in ties)])
    assert total.value == pytest.approx(study.information(WEIGHTS), rel=1e-3, abs=1e-6)


def test_free_shares_find_the_square_root_rule():
    """With one Poisson count a person, the best shares are as 1 / √mean."""
    arms = [rp.Arm("placebo"), rp.Arm("active", ratio=0.25)]
    study, shares = rp.Study(rp.Level(2), times=[0], items=1, tau=0, rho=1, arms=arms), cp.Variable(2)
    parts = [
        cvx.information(study, shares[n : n + 1], share=shares[n], group=x.name) for n, x in enumerate(arms)
    ]
    variance = cp.matrix_frac(np.array([0, 1]), sum(matrix for matrix, _ in parts))
    maximum(-variance, [cp.sum(shares) == 1, *(tie for _, ties in parts for tie in ties)])
    assert shares.value == pytest.approx([1 / 3, 2 / 3], abs=1e-4)


@pytest.mark.parametrize(
    "given",
    [{"share": cp.Variable(2)}, {"share": cp.Variable() ** 2}, {"share": -1}, {"group": 2}, {"group": "x"}],
)
def test_a_bad_share_or_group_is_named(given):
    with pytest.raises(rp.InputError, match=f"^{next(iter(given))}: "):
        cvx.information(two_arms(), cp.Variable(7), **given)


@pytest.mark.parametrize("study", [paper(), DAYS, rp.Bayesian([paper(rho=1), paper(beta=(1, 2, 0.4))])])
@pytest.mark.parametrize("criterion", ["D", "A", "E", rp.IMSE("mean"), rp.Ds([1, 2]), rp.Contrast([0, 1, 1])])
def test_each_criterion_at_fixed_weights(study, criterion):
    w, other = cp.Variable(7), WEIGHTS[::-1]
    level, ties = cvx.log_efficiency(study, w, criterion, relative_to=other)
    expected = np.subtract(*oracles.objective(study, criterion, None, np.array([WEIGHTS, other])))
    assert maximum(level, [*ties, w == WEIGHTS]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", VARIED)
@pytest.mark.parametrize("criterion", ["D", "A", "E"])
def test_each_variation_at_fixed_weights(name, criterion):
    w, other = cp.Variable(7), WEIGHTS[::-1]
    level, ties = cvx.efficiency(VARIED[name], w, criterion, relative_to=other)
    expected = np.subtract(*oracles.objective(VARIED[name], criterion, None, np.array([WEIGHTS, other])))
    assert maximum(level, [*ties, w == WEIGHTS]) == pytest.approx(np.exp(expected), rel=1e-6)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.booleans())
def test_random_problems_at_random_weights(seed, variation):
    rng = np.random.default_rng(seed)
    study = random_study(rng, most_times=12, extras=True)
    study = with_random_variation(rng, study) if variation else study
    criterion, w = random_criterion(rng, study), cp.Variable(len(study.times))
    both = rng.dirichlet(np.full(w.size, 2), 2)
    level, ties = cvx.efficiency(study, w, criterion, relative_to=both[1])
    expected = np.subtract(*oracles.objective(study, criterion, None, both))
    assert maximum(level, [*ties, w == both[0]]) == pytest.approx(np.exp(expected), rel=1e-5)


def test_a_bayesian_efficiency_takes_any_probabilities():
    robust = rp.Bayesian(
        [paper(rho=1), VARIED["fading"], paper(beta=(1, 2, 0.4))], [1 / np.pi, 0, 1 - 1 / np.pi]
    )
    w = cp.Variable(7)
    level, ties = cvx.efficiency(robust, w, "A", relative_to=WEIGHTS[::-1])
    expected = np.subtract(*oracles.objective(robust, "A", None, np.array([WEIGHTS, WEIGHTS[::-1]])))
    assert maximum(level, [*ties, w == WEIGHTS]) == pytest.approx(np.exp(expected), rel=1e-6)


@pytest.mark.parametrize("expression", [cvx.efficiency, cvx.log_efficiency])
@pytest.mark.parametrize("criterion", ["D", "IMSE", rp.Ds([1, 2])])
def test_only_second_order_cones_and_parameters_in_the_weights(expression, criterion):
    robust = rp.Bayesian([VARIED["everything"], two_arms()])
    extra, given = cp.Variable(7, nonneg=True), cp.Parameter(7, value=WEIGHTS / 2)
    level, ties = expression(robust, given + extra, criterion)
    problem = cp.Problem(cp.Maximize(level), [*ties, cp.sum(extra) == 0.5])
    cones = problem.get_problem_data("CLARABEL", enforce_dpp=True)[0]["dims"]
    assert (bool(cones.soc), cones.psd, cones.exp, cones.p3d) == (True, [], 0, [])


@pytest.mark.parametrize("criterion", ["D", "E"])
@pytest.mark.parametrize(
    "changes", [lambda _: {"variation": FADING}, lambda n: {"retention": np.linspace(1, 0.5, n)}]
)
def test_fading_and_dropout_are_linear_in_the_times(criterion, changes):
    def coefficients(count):
        level, ties = cvx.efficiency(
            paper(np.linspace(0, 6, count), **changes(count)), cp.Variable(count), criterion
        )
        return cp.Problem(cp.Maximize(level), ties).get_problem_data("CLARABEL")[0]["A"].nnz

    assert coefficients(80) < 4.2 * coefficients(20)


@pytest.mark.parametrize("expression", [cvx.efficiency, cvx.log_efficiency])
@pytest.mark.parametrize(
    ("name", "criterion"), [("fading", "D"), ("nobody stays", "A"), ("slopes alone", rp.Contrast([0, 0, 1]))]
)
def test_whole_numbers_with_scip_equal_enumeration(expression, name, criterion):
    pytest.importorskip("pyscipopt")
    study, items = replace(VARIED[name], items=6), cp.Variable(7, integer=True)
    level, ties = expression(study, items / 6, criterion)
    cp.Problem(cp.Maximize(level), [*ties, cp.sum(items) == 6]).solve(solver="SCIP")
    plans = np.vstack([items.value.round(), oracles.all_plans(study)])
    found, *values = oracles.objective(study, criterion, None, np.abs(plans) / 6)
    assert found == pytest.approx(max(values), abs=1e-6)


def test_maximin_takes_its_optima_from_a_design():
    robust, w = rp.Maximin([paper(), replace(paper(), rho=1)]), cp.Variable(7)
    level, ties = cvx.log_efficiency(robust, w, relative_to=rp.optimal_design(robust))
    assert maximum(level, [*ties, cp.sum(w) == 1]) == pytest.approx(0, abs=1e-6)
    with pytest.raises(rp.InputError, match="relative_to: a Maximin"):
        cvx.log_efficiency(robust, w)


SPEED = rp.Contrast([0, 0, 1])
AIMS = ["G", "MV", rp.Compound([("D", 0.3), (SPEED, 0.7)]), rp.Worst(["D", rp.Worst(["E", "G"]), SPEED])]


@pytest.mark.parametrize("study", [paper(tau=0.15, rho=1), VARIED["fading"]])
@pytest.mark.parametrize("criterion", AIMS)
def test_several_aims_at_fixed_weights(study, criterion):
    w, other = cp.Variable(7), WEIGHTS[::-1]
    expected = np.subtract(*oracles.objective(study, criterion, None, np.array([WEIGHTS, other])))
    for expression, value in [(cvx.log_efficiency, expected), (cvx.efficiency, np.exp(expected))]:
        level, ties = expression(study, w, criterion, relative_to=other)
        assert maximum(level, [*ties, w == WEIGHTS]) == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("floors", [(), [("A", 0.5)]])
@pytest.mark.parametrize(
    ("study", "criterion"), [(rp.Maximin([paper(), paper(rho=1)]), "G"), (paper(), rp.Worst(["D", SPEED]))]
)
def test_optima_come_from_a_design_with_its_constraints(study, criterion, floors):
    limits = rp.Constraints(max_items=[30, 120, 120, 0, 120, 120, 120], linear=[(range(7), ">=", 330)])
    design, w = rp.optimal_design(study, criterion, replace(limits, efficiency=floors)), cp.Variable(7)
    level, ties = cvx.log_efficiency(study, w, criterion, relative_to=design)
    expected = np.subtract(*oracles.objective(study, criterion, limits, np.array([WEIGHTS, design.weights])))
    assert maximum(level, [*ties, w == WEIGHTS]) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("weights", [cp.Variable(6), WEIGHTS, cp.square(cp.Variable(7))])
def test_the_weights_must_be_an_affine_expression(weights):
    with pytest.raises(rp.InputError, match=r"weights: .* cvxpy.Variable\(7\)"):
        cvx.log_efficiency(paper(), weights)


def test_the_information_can_be_rescaled_for_time_in_days():
    w = cp.Variable(7)
    matrix, ties = cvx.information(DAYS, w)
    change = np.linalg.inv(np.linalg.cholesky(DAYS.information(np.full(7, 1 / 7))))
    maximum(cp.log_det(change @ matrix @ change.T), [*ties, cp.sum(w) == 1])
    assert rp.efficiency(DAYS, w.value) > 1 - 1e-6


def test_the_yardstick_must_fit_the_study():
    w, other_times = cp.Variable(7), rp.optimal_design(DAYS, solver="newton")
    with pytest.raises(rp.InputError, match="relative_to: it was made for other times"):
        cvx.efficiency(paper(), w, relative_to=other_times)
    with pytest.raises(rp.InputError, match="relative_to: as weights, they sum to 28"):
        cvx.efficiency(paper(), w, relative_to=28 * WEIGHTS)
