"""What is known of each analysis without data."""

from dataclasses import replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.planning.analyses import cohorts_gee_roots, fewest_units, gee_roots, is_simulated, permutes
from rpgcm_cvx.planning.wald import wald_test
from rpgcm_cvx.problem.costs import Cohort
from tests.planning.analysed import EPILEPSY, EXACERBATIONS, epilepsy

GEE = ["gee-independence", "gee-exchangeable"]


def test_the_epilepsy_trial_loses_its_power_under_independence():
    found = rp.power(EPILEPSY, [8, 12], "effect", persons=94, analysis="gee-independence")
    assert found == pytest.approx(0.328, abs=5e-4)


def dense_variance(study, cohorts, correlation):
    """Of the effect from one person, by the full matrices of whole clusters."""
    size, times = study.clusters.size, len(study.times)
    own = study.tau * (study.rho + (1 - study.rho) * np.eye(times))
    shared = study.clusters.tau * (study.clusters.rho + (1 - study.clusters.rho) * np.eye(times))
    factors = np.kron(np.eye(size), own) + np.kron(np.ones((size, size)), shared)
    bread = meat = 0
    for cohort in cohorts:
        eta, gradient = study.curve.evaluate(study.times, study.groups[cohort.group].covariates)
        mean = np.tile(cohort.items * np.exp(eta), size)
        kept = mean > 0
        mean, rows = mean[kept], (mean[:, None] * np.tile(gradient, (size, 1)))[kept]
        true = np.diag(mean) + np.outer(mean, mean) * factors[np.ix_(kept, kept)]
        working = np.sqrt(np.outer(mean, mean)) * (correlation + (1 - correlation) * np.eye(len(mean)))
        solved = np.linalg.solve(working, rows)
        bread, meat = (
            bread + cohort.persons * rows.T @ solved,
            meat + cohort.persons * solved.T @ true @ solved,
        )
    inverse = np.linalg.inv(bread)
    return (inverse @ meat @ inverse)[-1, -1] * size * sum(cohort.persons for cohort in cohorts)


def test_cohorts_under_independence_have_the_dense_sandwich():
    study = replace(EPILEPSY, times=[0, 1, 2], clusters=rp.Clusters(3, 0.1, 0.5))
    cohorts = [Cohort([8, 0, 12], 30, 0), Cohort([2, 5, 0], 15, 1), Cohort([8, 3, 12], 45, 1)]
    roots = cohorts_gee_roots(study, cohorts, np.eye(3)[2:], "gee-independence")
    assert (roots**2).sum() == pytest.approx(dense_variance(study, cohorts, 0), rel=1e-10)


@pytest.mark.parametrize("analysis", GEE)
@pytest.mark.parametrize(
    ("study", "items"),
    [
        (epilepsy(retention=[1, 0.6], variation=rp.Variation(phi=2)), [8, 12]),
        (epilepsy(retention=[1, 0.7], clusters=rp.Clusters(5, 0.1, 0.5, 0.5, leave_singly=True)), [8, 12]),
        (EXACERBATIONS, None),
    ],
)
def test_the_formula_is_the_sandwich_of_a_huge_trial(study, items, analysis):
    found = rp.analyse(study, rp.simulate(study, items, persons=30_000, seed=1), analysis=analysis)
    roots = gee_roots(study, np.array(items or [1] * len(study.times)), np.eye(3)[2:], analysis)
    assert found.standard_error == pytest.approx(np.linalg.norm(roots) / 30_000**0.5, rel=0.04)


@pytest.mark.parametrize(
    ("keywords", "shares", "fewest"),
    [({}, [1, 1], 4), ({"alpha": 0.01}, [1, 1], 7), ({}, [1, 2], 8), ({"analysis": "wald"}, [1, 1], 2)],
)
def test_the_fewest_who_can_reject(keywords, shares, fewest):
    """z² is below the number of persons. At 1:2, 8 persons have 56 deals and 7 have 21, but 40 are needed."""
    assert fewest_units(wald_test(EPILEPSY, "effect", **{"analysis": "score"} | keywords), shares) == fewest


@pytest.mark.parametrize(
    ("contrast", "by_group", "expected"),
    [
        ("effect", [20, 40], True),
        ("effect", [30, 30], False),
        ("effect", [29, 31], False),
        ("count", [20, 40], False),
    ],
)
def test_only_unequal_arms_are_permuted(contrast, by_group, expected):
    contrast = EPILEPSY.curve.names[0] if contrast == "count" else contrast
    assert permutes(EPILEPSY, wald_test(EPILEPSY, contrast, analysis="score"), by_group) == expected


@pytest.mark.parametrize(
    ("ratio", "share", "persons", "expected"),
    [
        (0.75, 1, 199, True),
        (0.75, 1, 200, False),
        (0.3, 1, 900, True),
        (0.7, 1, 300, False),
        (0.7, 2, 300, True),
        (0.3, 1, 1000, False),
    ],
)
def test_small_trials_and_large_effects_are_simulated(ratio, share, persons, expected):
    study = epilepsy(ratio, share)
    assert is_simulated(study, wald_test(study, "effect", analysis="score"), persons) == expected
    assert not is_simulated(study, wald_test(study, "effect"), persons)
