"""The chain over plans against a list of them, and searches by mirror ascent against enumeration."""

from dataclasses import replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.objective.plans import build_space
from rpgcm_cvx.proof.boxes import Box
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.proof.courses import CourseWitness
from rpgcm_cvx.solve.exact import ascent, flows
from rpgcm_cvx.solve.exact.open_times import OpenTimes
from tests import oracles
from tests.benchmarks.search_cases import half_year
from tests.solve.exact.cases import fading_problem
from tests.studies import paper
from tests.sweeps import check_plan


def test_a_step_tilts_each_plan_by_its_gain_and_keeps_the_total(monkeypatch):
    monkeypatch.setattr(flows, "_MET", 1e-9)
    monkeypatch.setattr(flows, "_BLOCK", 2)
    rng, limits = np.random.default_rng(0), rp.Constraints(min_gap=1.5, max_items=3, required=[2])
    problem = problem_of(rp.optimal_design(paper(items=6), "D", limits, solver="newton"))
    space = build_space(limits, problem.region)
    start = flows.Flow(np.arange(7), np.zeros((9, 9)), np.zeros((3, 7)), 0)
    chain = flows.PlanChain(OpenTimes(problem.objective, space, [Box.root(space)]), start, 1)
    first, between, by_size = rng.normal(size=7), rng.normal(size=(7, 7)), rng.normal(size=(3, 7))
    tilted = chain.tilted(0.5, first, between, by_size, np.zeros(1))[0]

    plans = np.indices([4] * 7).reshape(7, -1).T
    plans = plans[(plans[:, 2] > 0) & ~(plans[:, 1:] * plans[:, :-1]).any(-1)]
    visits = [np.flatnonzero(plan) for plan in plans]
    gains = [
        first[j[0]] + between[j[:-1], j[1:]].sum() + by_size[x[j] - 1, j].sum()
        for x, j in zip(plans, visits, strict=True)
    ]

    def chances(price):
        weights = np.exp(0.5 * np.array(gains) - price * plans.sum(-1))
        return weights / weights.sum()

    from scipy.optimize import brentq

    expected = chances(brentq(lambda price: chances(price) @ plans.sum(-1) - 6, -9, 9))
    assert tilted.mixture.blocks == pytest.approx(expected @ plans, abs=1e-7)
    assert tilted.flows[3, 5] == pytest.approx(expected @ (plans[:, 4] > 0), abs=1e-7)


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(x, marks=pytest.mark.slow) for x in range(8, 40))]
)
def test_searches_equal_full_enumeration(seed, monkeypatch):
    """Odd seeds keep to mirror ascent for as long as it finds a cut."""
    monkeypatch.setattr(ascent, "_FEW_CHOICES", 5 * (seed % 2 == 0))
    plan = check_plan(*fading_problem(seed))
    assert plan is None or rp.verify(plan)


@pytest.mark.parametrize("name", ["daily, 8 visits", "weekly, any visits", "daily, dropout, 5 visits"])
def test_half_a_year_needs_few_boxes(name):
    plan = rp.exact_design(*half_year()[name], tolerance=0.001, time_limit=None)
    assert plan.certificate.optimal and len(plan._proof.leaves) < 12
    assert isinstance(plan._proof.leaves[0].witness, CourseWitness)


def test_quadratic_steps_take_over_where_the_ascent_fails(monkeypatch):
    def failing(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(ascent, "fitted_courses", failing)
    study = replace(paper(items=7), variation=rp.Variation(half_life=2))
    plan = check_plan(study, "D", rp.Constraints(max_times=3))
    assert len(oracles.all_plans(study, plan.constraints)) > 100 and rp.verify(plan)
