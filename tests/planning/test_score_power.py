"""The score test's stated power, against simulations that share none of its shortcuts."""

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.fitting.trials.table import Trials
from rpgcm_cvx.planning.drawing import draw_many, one_plan
from rpgcm_cvx.planning.score_power import cohorts_power, score_power, score_size
from rpgcm_cvx.planning.verdicts import EXACT, Analyst
from rpgcm_cvx.planning.wald import wald_test
from tests.benchmarks.analyses import SMALL
from tests.planning.analysed import EPILEPSY, epilepsy
from tests.planning.trials import two_arms

DIARY, BOTH = np.array([8, 12]), np.arange(2)
TEST = wald_test(EPILEPSY, "effect", analysis="score")


@pytest.mark.parametrize(("ratio", "by_group", "known"), [(0.56, (12, 12), 0.71), (0.75, (47, 47), 0.78)])
def test_the_known_powers(ratio, by_group, known):
    assert score_power(epilepsy(ratio), DIARY, TEST, by_group) == pytest.approx(known, abs=0.02)


def test_the_size_is_the_least_that_is_enough():
    steps, study = [], epilepsy(0.56)
    by_group, power = score_size(study, DIARY, TEST, 24, progress=lambda *step: steps.append(step))
    assert power == score_power(study, DIARY, TEST, by_group) >= 0.8
    assert score_power(study, DIARY, TEST, [persons - 1 for persons in by_group]) < 0.8
    assert steps == sorted(steps) and all(done <= total for done, total in steps)


def test_a_larger_trial_holds_the_smaller():
    small, large = (draw_many(EPILEPSY, [one_plan(EPILEPSY, DIARY, [n, n])], BOTH, 5, [0]) for n in (3, 4))
    np.testing.assert_array_equal(small.count, large.count[:, [0, 1, 2, 4, 5, 6]])


def test_scenarios_and_cohorts():
    weak, strong = epilepsy(0.7), epilepsy(0.5)
    each = [score_power(study, DIARY, TEST, (10, 10)) for study in (weak, strong)]
    assert score_power(rp.Maximin([strong, weak]), DIARY, TEST, (10, 10)) == each[0]
    mixed = score_power(rp.Bayesian([weak, strong], [0.3, 0.7]), DIARY, TEST, (10, 10))
    assert mixed == pytest.approx(0.3 * each[0] + 0.7 * each[1], abs=0.025)
    cohorts = [rp.Cohort(DIARY, 10, 0), rp.Cohort(DIARY, 4, "drug"), rp.Cohort(DIARY, 6, 1)]
    assert cohorts_power(weak, cohorts, TEST) == pytest.approx(each[0], abs=0.03)


@pytest.mark.parametrize("variation", [None, rp.Variation(phi=2, half_life=1)])
def test_stand_ins_give_the_same_fit_as_the_persons(variation, monkeypatch):
    study = epilepsy(retention=[1, 0.9], variation=variation)
    trials = draw_many(study, [one_plan(study, DIARY, [30, 30])], BOTH, 6, [0])
    assert len(trials.condensed().group) < 30
    analyst = Analyst(study, TEST, BOTH, EXACT, even=True)
    quick = analyst.score_tails(trials, np.zeros(1))
    monkeypatch.setattr(Trials, "condensed", lambda self: self)
    np.testing.assert_allclose(quick, analyst.score_tails(trials, np.zeros(1)), rtol=1e-5)


def test_bundles_have_the_moments_of_their_persons():
    study = epilepsy(1, retention=[1, 0.7], clusters=rp.Clusters(12, 0.1, 0.5, 0.5, leave_singly=True))
    trials = draw_many(study, [one_plan(study, DIARY, [12, 0])], BOTH, 30_000, [0])
    members = np.tile(trials.members, (2, 1, 1))
    persons, totals = ((members * each).reshape(2, 5, -1).sum(1) for each in (trials.seen, trials.count))
    np.testing.assert_allclose(persons.mean(1), [12, 8.4], rtol=0.01)
    mean = 2 * DIARY[:, None]
    variance = persons * (mean + 0.8 * mean**2) + 0.1 * (persons * mean) ** 2
    np.testing.assert_allclose(((totals - persons * mean) ** 2).mean(1), variance.mean(1), rtol=0.05)


def test_a_power_out_of_reach_is_said(monkeypatch):
    monkeypatch.setattr("rpgcm_cvx.planning.score_power.RUNS", 100)
    study = two_arms(0.01, 0.5, 0.5)
    with pytest.raises(rp.InputError, match=r"^analysis: the score test has a power of only 0\.0"):
        score_size(study, np.ones(1, int), wald_test(study, "effect", analysis="score"), 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["epilepsy, 12 + 12", "epilepsy, 12 + 24", "non-inferiority", "periods and follow-up", "12 clusters"],
)
def test_the_stated_power_and_the_coverage_hold(name):
    study, items, persons, test = SMALL[name]
    test = {"contrast": "effect", "persons": persons, "analysis": "score"} | test
    found = rp.simulated_power(study, items, **test, runs=2500, seed=1)
    assert found.power == pytest.approx(rp.power(study, items, **test), abs=0.03)
    assert found.coverage == pytest.approx(1 - found.alpha, abs=0.02)
