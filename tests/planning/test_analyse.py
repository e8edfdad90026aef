"""``analyse`` against independent computation."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rpgcm_cvx as rp
from rpgcm_cvx.fitting.trials.table import Trials
from rpgcm_cvx.planning import drawing
from rpgcm_cvx.planning.verdicts import EXACT, Analyst
from rpgcm_cvx.planning.wald import wald_test
from tests.benchmarks import real_levels
from tests.planning.analysed import EPILEPSY, EXACERBATIONS, by_statsmodels, epilepsy
from tests.planning.trials import three_arms, two_arms

pytestmark = pytest.mark.filterwarnings("ignore::rpgcm_cvx.RpgcmWarning")
DIARY = [8, 12]
DATA = rp.simulate(EPILEPSY, DIARY, persons=60, seed=1)
FOUR = {"times": [0, 1, 2, 4], "retention": [1, 0.9, 0.8, 0.7]}
UNEVEN = rp.Clusters(4, 0.1, 0.5, size_cv=0.5, leave_singly=True)
STUDIES = {
    "the paper's model": epilepsy(**FOUR),
    "every term": epilepsy(**FOUR, variation=rp.Variation(2, 1.5, 0.3, 0.1, 1, 0.1 * np.eye(4) + 0.05)),
    "even clusters": epilepsy(**FOUR, clusters=rp.Clusters(4, 0.1, 0.5)),
    "uneven clusters": epilepsy(**FOUR, clusters=UNEVEN, variation=rp.Variation(half_life=2)),
    "periods": EXACERBATIONS,
}


def data_of(study, persons=80, seed=1):
    return rp.simulate(study, None if study.periods is not None else [3, 1, 2, 4], persons=persons, seed=seed)


@pytest.mark.parametrize("analysis", ["gee-exchangeable", "gee-independence"])
@pytest.mark.parametrize("name", STUDIES)
def test_gee_equals_statsmodels(name, analysis):
    study = STUDIES[name]
    data = data_of(study).sample(frac=0.9, random_state=0)
    ours, theirs = (
        rp.analyse(study, data, analysis=analysis),
        by_statsmodels(study, data, analysis, ctol=1e-10, maxiter=300),
    )
    assert ours.estimate == pytest.approx(theirs.params[-1], abs=1e-6)
    assert ours.standard_error == pytest.approx(theirs.bse[-1], rel=1e-6)
    assert ours.p_value == pytest.approx(theirs.pvalues[-1], rel=1e-4)
    assert ours.interval == pytest.approx(tuple(theirs.conf_int()[-1]), abs=1e-6)


def test_the_wald_test_is_that_of_fit():
    fit = rp.fit(DATA, "level + step*after + effect*treated")
    found = rp.analyse(EPILEPSY, DATA, analysis="wald")
    assert (found.estimate, found.standard_error) == pytest.approx((fit.beta[2], fit.se[2]), rel=1e-5)


def test_with_one_count_each_the_score_test_has_a_closed_form():
    study = two_arms(3, 0.6, 0.5)
    data = rp.simulate(study, [1], persons=40, seed=2)
    scores = (data["count"] - data["count"].mean()) * (data.treated - 0.5)
    found, means = rp.analyse(study, data, "effect"), data.groupby("treated")["count"].mean()
    assert found.p_value == pytest.approx(2 * stats.norm.sf(abs(scores.sum()) / np.linalg.norm(scores)))
    assert found.rate_ratio == pytest.approx(means[1] / means[0])


def test_unequal_arms_get_the_permutation_test():
    study = two_arms(3, 0.5, 1, shares=(1, 2))
    data = rp.simulate(study, [1], persons=15, seed=3)
    residuals = (data["count"] - data["count"].mean()).to_numpy()

    def z(control, treated):
        scores = np.append(-2 * control, treated)
        return scores.sum() / np.linalg.norm(scores)

    exact = stats.permutation_test((residuals[:5], residuals[5:]), z, n_resamples=np.inf, vectorized=False)
    found = rp.analyse(study, data, "effect")
    assert found.p_value == pytest.approx(exact.pvalue, abs=0.02) and "by permutation" in found.sentence


def factor_covariances(study, values):
    """φ and a person's and a cluster's covariance, from the values of a working covariance."""
    lag = np.abs(study.times[:, None] - study.times)
    shared = values[-2] + values[-1] * (lag == 0) if study.clusters else 0 * lag
    variation = study.variation
    if variation is None:
        return 1, values[0] + values[1] * (lag == 0), shared
    own = values[1] * (lag == 0) + values[2] * 2 ** (-lag / variation.half_life) + values[3]
    if variation.slope_sd:
        line = variation.slope_sd * (study.times - variation.pivot)
        own = own + values[4] * np.outer(line, line) + values[5] * variation.covariance
    return values[0], own, shared


@pytest.mark.parametrize("name", STUDIES)
def test_the_score_is_that_of_the_full_matrices(name):
    study, used = STUDIES[name], np.arange(len(STUDIES[name].times))
    block = drawing.one_plan(study, np.ones(len(used), int), [20, 20])
    counts = drawing.draw(study, [block], np.random.default_rng(1)).counts(study, used)
    analyst = Analyst(study, wald_test(study, "effect", analysis="score"), used, EXACT, even=False)
    trials, null = Trials.stacked([counts], totals=False), np.array([0.1])
    fit = analyst.scoring(trials, study.curve.beta).solve(trials, study.curve.beta, null)
    phi, own, shared = factor_covariances(study, fit.values[0])
    information, scores = 0, []
    for first, size, group in zip(
        counts.sizes.cumsum() - counts.sizes, counts.sizes, counts.group, strict=True
    ):
        eta, gradient = study.curve.with_beta(fit.beta[0]).evaluate(
            study.times, study.groups[group].covariates
        )
        person, time = seen = np.nonzero(counts.exposure[first : first + size])
        mean = counts.exposure[first:][seen] * np.exp(eta[time])
        factors = own[np.ix_(time, time)] * (person[:, None] == person) + shared[np.ix_(time, time)]
        rows = mean[:, None] * gradient[time]
        solved = np.linalg.solve(phi * np.diag(mean) + np.outer(mean, mean) * factors, rows)
        information = information + rows.T @ solved
        scores.append((counts.count[first:][seen] - mean) @ solved)
    assert fit.beta[0, 2] == pytest.approx(0.1) and np.sum(scores, 0)[:2] == pytest.approx(0, abs=1e-5)
    each = np.array(scores) @ np.linalg.inv(information)[2]
    assert analyst.score_tails(trials, null)[0, 0] == pytest.approx(
        stats.norm.cdf(each.sum() / np.linalg.norm(each)), rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["every term", "uneven clusters"])
def test_the_variances_are_estimated_and_not_assumed(name):
    truth = STUDIES[name]
    guess = replace(truth, tau=0.05, rho=0.95, curve=truth.curve.with_beta([6, 1, 1]))
    guess = replace(guess, clusters=truth.clusters and replace(truth.clusters, tau=2))
    data = data_of(truth, 4000)
    found = rp.analyse(guess, data, analysis="wald")
    formula = rp.sample_size(truth, [3, 1, 2, 4], "effect")
    assert found.standard_error**2 * 4000 == pytest.approx(
        formula.standard_error**2 * formula.persons, rel=0.15
    )
    assert rp.analyse(guess, data).estimate == pytest.approx(rp.analyse(truth, data).estimate, abs=1e-5)


@pytest.mark.parametrize("name", STUDIES)
def test_the_interval_ends_where_the_test_begins_to_reject(name):
    study = STUDIES[name]
    data = data_of(study)
    found = rp.analyse(study, data, alpha=0.1)
    assert found.interval[0] < found.estimate < found.interval[1] and found.confidence == 0.9
    for end in found.interval:
        assert rp.analyse(study, data, null=end).p_value == pytest.approx(0.1, abs=1e-5)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([1, 2]), st.floats(0.5, 1.5), st.sampled_from(["score", "wald"]))
def test_the_verdict_agrees_with_the_interval(seed, share, margin, analysis):
    study = epilepsy(share=share)
    data = rp.simulate(study, DIARY, persons=24, seed=seed)
    found = rp.analyse(study, data, alternative="less", alpha=0.025, margin=margin, analysis=analysis)
    assert found.confidence == 0.95 and found.rejected == (found.ratio_interval[1] < margin)


def test_the_order_of_the_rows_and_of_the_arms_does_not_matter():
    found = rp.analyse(EPILEPSY, DATA)
    assert rp.analyse(EPILEPSY, DATA.sample(frac=1, random_state=0)).p_value == pytest.approx(found.p_value)
    turned = rp.analyse(EPILEPSY, DATA, rp.Compare("placebo", "drug"))
    assert turned.interval == pytest.approx((-found.interval[1], -found.interval[0]), abs=1e-6)
    assert pickle.loads(pickle.dumps(found)).sentence == found.sentence


@pytest.mark.parametrize(("share", "analysis"), [(1, "score"), (2, "score"), (1, "gee-exchangeable")])
def test_counts_that_are_all_alike_show_nothing(share, analysis):
    data = rp.simulate(epilepsy(share=share), [10, 10], persons=30, seed=1).assign(count=7)
    assert rp.analyse(EPILEPSY, data, analysis=analysis).p_value > 0.5


def test_a_null_far_from_the_data_is_rejected():
    study = rp.Study(rp.Unstructured([11.5, 11.6, 11.7]), times=range(3), items=3, tau=0.1, rho=0.7)
    assert rp.analyse(study, rp.simulate(study, [1] * 3, persons=24, seed=1), "beta0").p_value < 1e-4


def test_uneven_clusters_are_permuted_whole():
    study = epilepsy(share=2, retention=[1, 0.8], clusters=UNEVEN)
    found = rp.analyse(study, rp.simulate(study, DIARY, persons=600, seed=1), margin=0.85)
    normal = 2 * stats.norm.sf(abs(found.estimate - math.log(0.85)) / found.standard_error)
    assert "by permutation" in found.sentence and found.p_value == pytest.approx(normal, abs=0.05)


def test_margins_in_words():
    within = rp.analyse(EPILEPSY, DATA, alternative="equivalence", margin=(0.4, 2))
    sides = [rp.analyse(EPILEPSY, DATA, alternative=x, margin=m) for x, m in [("greater", 0.4), ("less", 2)]]
    assert within.p_value == pytest.approx(max(side.p_value for side in sides))
    assert (
        "90 % confidence" in within.sentence and "equivalence between 0.4 and 2 was shown" in within.sentence
    )
    assert "non-inferiority at the margin 2 was shown" in sides[1].sentence
    assert "below 0.5 was not shown" in rp.analyse(EPILEPSY, DATA, alternative="less", margin=0.5).sentence


def test_a_joint_test_has_an_interval_for_each_contrast():
    study = three_arms(0.8, 0.6)
    data = rp.simulate(study, DIARY, persons=90, seed=1)
    found = rp.analyse(study, data, ["low", "high", {"high": 1, "low": -1}], analysis="gee-independence")
    named = replace(
        study, groups=[replace(group, name=name) for name, group in zip("abc", study.groups, strict=True)]
    )
    theirs = by_statsmodels(
        named, data.assign(group=data.group.map({1: "a", 2: "b", 3: "c"})), "gee-independence"
    )
    assert found.p_value == pytest.approx(theirs.wald_test(np.eye(4)[2:], scalar=True).pvalue, rel=1e-4)
    score = rp.analyse(study, data, ["low", "high"])
    assert score.interval[1] == rp.analyse(study, data, "high").interval and "2 degrees" in score.sentence


def test_a_bent_curve_and_its_change():
    study = rp.Study(rp.Plateau(6, 14, 3), times=[0, 2, 4, 8, 12], items=10, tau=0.2, rho=0.9)
    data = rp.simulate(study, [2] * 5, persons=200, seed=1)
    _, gain, speed = rp.fit(data, "saturation").beta
    found = rp.analyse(study, data, rp.Change(0, 12))
    assert found.estimate == pytest.approx(gain * (1 - math.exp(-12 * speed)), rel=1e-5)
    assert found.rejected and found.interval[0] < rp.Change(0, 12).at(study)[0] < found.interval[1]


def test_an_arm_of_zeros_is_said_in_words():
    data = DATA.assign(count=DATA["count"] * (DATA.treated == 0))
    with pytest.warns(rp.RpgcmWarning, match="All counts of drug at time 1 are zero.*no finite estimate"):
        found = rp.analyse(EPILEPSY, data)
    assert found.rejected and found.rate_ratio == found.ratio_interval[0] == 0 < found.ratio_interval[1] < 0.1
    assert "no lower end" in found.sentence
    for analysis in ("wald", "gee-independence"):
        with pytest.warns(rp.RpgcmWarning, match="can then reject nothing"):
            assert not rp.analyse(EPILEPSY, data, analysis=analysis).rejected
    with pytest.raises(rp.InputError, match="every count is 0"):
        rp.analyse(EPILEPSY, DATA.assign(count=0))


def test_an_interval_without_an_end_is_said_in_words():
    counts = [3, 1, 4, 1, 5, 9, 2, 6, 0, 0, 0, 0, 0, 0, 1, 2]
    data = pd.DataFrame({"person": range(16), "count": counts, "group": ["control"] * 8 + ["treated"] * 8})
    found = rp.analyse(two_arms(3, 0.5, 0.5), data, "effect")
    assert found.interval[0] == -math.inf < found.estimate < found.interval[1] < 0
    assert "with no lower end" in found.sentence and "An interval has no end" in str(found)


def test_too_few_clusters_to_reject():
    study = epilepsy(0.1, clusters=rp.Clusters(20, 0.01))
    with pytest.warns(rp.RpgcmWarning, match="With 3 clusters this test is of no use"):
        assert not rp.analyse(study, rp.simulate(study, DIARY, persons=60, seed=1)).rejected


@pytest.mark.skipif(not real_levels.FOLDER.exists(), reason="the real data are absent")
@pytest.mark.parametrize(
    "by_group",
    [
        (12, 12),
        pytest.param((12, 24), marks=pytest.mark.slow),
        pytest.param((50, 50), marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("name", real_levels.SETS)
def test_the_level_holds_on_real_counts(name, by_group):
    tails = real_levels.tails(real_levels.counts_of(name), by_group, 2000)
    assert 0.03 <= tails.sum() <= 0.07 and tails.max() <= 0.035
