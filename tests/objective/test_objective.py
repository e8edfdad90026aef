from dataclasses import dataclass, replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.objective.derivatives import Derivatives
from rpgcm_cvx.objective.problem import build_problem
from rpgcm_cvx.problem.families import TraceCriterion
from tests import oracles
from tests.studies import paper, random_problem, two_arms


@pytest.mark.parametrize("seed", range(60))
def test_log_phi_is_that_of_the_definition(seed):
    study, criterion, _ = random_problem(seed)
    weights = np.random.default_rng(seed).dirichlet(np.ones(len(study.times)), 3)
    objective = build_problem(study, criterion, None).objective
    assert objective(weights) == pytest.approx(oracles.log_phi(study, criterion, weights), abs=1e-8)


@pytest.mark.parametrize("kind", [rp.Bayesian, rp.Maximin])
@pytest.mark.parametrize("criterion", ["D", "A", "E", rp.Ds([1, 3]), rp.Contrast([0, 1, 0, 2])])
def test_gradient_and_curvature_match_differences(criterion, kind):
    study = two_arms()
    objective = build_problem(kind([study, replace(study, tau=0.6, rho=1)]), criterion, None).objective
    rng = np.random.default_rng(0)
    u = objective.model.u(rng.dirichlet(np.full(len(study.times), 5)))
    step = u * rng.normal(size=u.shape[-1])
    here, before, after = (Derivatives(objective, u + size * step, 0.3) for size in (0, -1e-4, 1e-4))
    assert (here.gradient * step).sum() == pytest.approx((after.value - before.value) / 2e-4, rel=1e-6)
    bend = here.curvature(step[..., None]).columns.sum((0, 1))
    assert bend @ bend == pytest.approx(((before.gradient - after.gradient) * step).sum() / 2e-4, rel=1e-6)


def test_values_are_on_the_documented_scales():
    weights = np.arange(1, 8) / 28
    covariance = np.linalg.inv(paper().information(weights))
    for criterion, value in [
        ("D", -np.linalg.slogdet(covariance)[1]),
        ("A", np.trace(covariance)),
        ("E", 1 / np.linalg.eigvalsh(covariance)[-1]),
        (rp.Ds(["speed", 1]), -np.linalg.slogdet(covariance[1:, 1:])[1]),
        (rp.Contrast([0, 0, 2]), 4 * covariance[2, 2]),
    ]:
        assert rp.evaluate(paper(), criterion, weights=weights).value == pytest.approx(value, rel=1e-10)


def test_imse_integrates_over_its_interval_without_dividing():
    line = rp.Study(rp.Polynomial([0, 0]), times=[-1, 1], items=2, tau=0, rho=0)
    assert rp.evaluate(line, rp.IMSE(interval=(0, 3)), weights=[0.5, 0.5]).value == pytest.approx(3 + 9)


@dataclass(frozen=True, eq=False)
class LastParameter(TraceCriterion):
    label, aim = "last", "the last parameter"

    def matrix_for(self, study):
        return np.eye(len(study.curve.beta))[-1:]


def test_a_new_criterion_is_one_class():
    study, limits = rp.Maximin([paper(), paper(beta=(3, 2, 0.4))]), rp.Constraints(max_times=4, max_items=40)
    plan = rp.exact_design(study, LastParameter(), limits, solver="clarabel")
    assert plan.certificate.optimal
    assert plan.items.tolist() == rp.exact_design(study, rp.Contrast([0, 0, 1]), limits).items.tolist()


@pytest.mark.parametrize(
    ("study", "criterion", "message"),
    [
        (paper([0, 1]), "D", "cannot identify top, gain, speed: 2 times are too few"),
        (paper(beta=(3, 0, 1)), "D", "cannot identify speed"),
        (paper(beta=(3, 0, 1)), rp.Contrast([0, 1, 1]), "vector: .* not estimable"),
        (paper(retention=[1, 1, 0, 0, 0, 0, 0]), "A", "nobody is left from time 2 on"),
        (rp.Bayesian([paper(), paper(beta=(3, 0, 1))]), "D", r"scenario 2 .* cannot identify speed"),
        (paper(), rp.Contrast([1, 0]), "vector: the contrast has length 2"),
        (paper(), rp.Ds(["sped"]), "Did you mean 'speed'"),
        (paper(), rp.Ds([2, "speed"]), "listed twice"),
        (paper(), "Q", "criterion: got 'Q'"),
        ("study.toml", "D", "study: got"),
    ],
)
def test_what_cannot_be_estimated_is_refused(study, criterion, message):
    with pytest.raises(rp.InputError, match=message):
        rp.optimal_design(study, criterion, solver="newton")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rp.Contrast([0, 0, 0]), "vector: the contrast is all zero"),
        (lambda: rp.IMSE(interval=(2, 2)), "interval: .* is empty"),
        (lambda: rp.IMSE("linear"), "scale"),
        (lambda: rp.Ds([]), "parameters: the list is empty"),
        (lambda: rp.Constraints(linear=[([1, 2], "<", 3)]), "linear.relation"),
        (lambda: rp.Constraints(min_items=-1), "min_items"),
    ],
)
def test_bad_criteria_and_constraints(make, message):
    with pytest.raises(rp.InputError, match=message):
        make()
