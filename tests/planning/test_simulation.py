from dataclasses import replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from tests.oracles import person_covariance, phi_of
from tests.planning.analysed import EXACERBATIONS
from tests.planning.cases import LINE, TRIAL


@pytest.mark.parametrize(("tau", "rho"), [(0.4, 0.7), (0.4, 0), (0.4, 1), (0, 0.5), (1e-320, 0.5)])
def test_counts_have_the_model_moments(tau, rho):
    study, items = replace(LINE, tau=tau, rho=rho, easiness=[1, 2, 1, 0.5]), np.array([3, 1, 2, 4])
    counts = rp.simulate(study, items, persons=100_000, seed=1)["count"].to_numpy().reshape(-1, 4)
    mean = items * study.easiness * np.exp(1 + 0.1 * np.arange(4))
    covariance = np.diag(mean) + np.outer(mean, mean) * tau * (rho + (1 - rho) * np.eye(4))
    np.testing.assert_allclose(counts.mean(0), mean, rtol=0.01)
    np.testing.assert_allclose(np.cov(counts.T), covariance, atol=0.02 * covariance.max())


SEESAW = 0.3 * np.outer([1, -1, 1, -1], [1, -1, 1, -1])
# Too many negative loadings for a sum of bounded parts, but log-normal factors can have it.
ALL_OPPOSED = 2 * np.eye(4) - 0.25 * (1 - np.eye(4))
VARIED = {
    "phi above 1": {"variation": rp.Variation(phi=3)},
    "phi below 1": {"variation": rp.Variation(phi=0.3), "tau": 0.05, "rho": 0.9},
    "phi below 1, low means": {"variation": rp.Variation(phi=0.6), "easiness": 0.1, "rho": 1},
    "phi below 1, no factors": {"variation": rp.Variation(phi=0.1), "tau": 0},
    "phi below 1, much passing": {"variation": rp.Variation(phi=0.5), "rho": 0.2},
    "fading": {"variation": rp.Variation(half_life=1.5, floor=0.2), "times": [0, 0.01, 1, 6]},
    "instant fading": {"variation": rp.Variation(half_life=1e-9)},
    "no fading to speak of": {"variation": rp.Variation(half_life=1e40)},
    "slopes": {"variation": rp.Variation(slope_sd=0.2)},
    "slopes that cross": {"variation": rp.Variation(slope_sd=0.55, pivot=1.4), "tau": 0.01},
    "slopes alone, from afar": {"variation": rp.Variation(slope_sd=0.1, pivot=-3), "tau": 0},
    "a matrix of rank 1": {"variation": rp.Variation(covariance=SEESAW)},
    "a matrix for log-normals": {"variation": rp.Variation(covariance=ALL_OPPOSED), "tau": 0},
    "clusters": {"clusters": rp.Clusters(2, 0.2, 0.6)},
    "everything": {
        "variation": rp.Variation(0.5, 2, 0.3, 0.1, 1, 0.2 * SEESAW),
        "clusters": rp.Clusters(2, 0.1, 0.5),
    },
}


@pytest.mark.parametrize("name", VARIED)
def test_counts_have_the_moments_of_any_variation(name):
    """Of two neighbouring persons together, each within 4.5 of its own Monte Carlo errors."""
    study, items = replace(LINE, **VARIED[name]), np.array([3, 1, 2, 4])
    counts = rp.simulate(study, items, persons=80_000, seed=1)["count"].to_numpy().reshape(-1, 8)
    own, shared = person_covariance(study)
    mean = np.tile(items * study.easiness * np.exp(1 + 0.1 * study.times), 2)
    factors = np.kron(np.eye(2), own) + np.kron(np.ones((2, 2)), shared)
    covariance = phi_of(study) * np.diag(mean) + np.outer(mean, mean) * factors
    residuals = counts - mean
    for excess in (residuals, residuals[:, :, None] * residuals[:, None] - covariance):
        assert (np.abs(excess.mean(0)) < 4.5 * excess.std(0) / len(counts) ** 0.5).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"variation": rp.Variation(phi=0.2), "easiness": 0.05, "tau": 0}, "no counts can have.*at time 0"),
        ({"variation": rp.Variation(phi=0.1), "easiness": 0.1, "tau": 2, "rho": 1}, "persons' own means"),
        ({"variation": rp.Variation(slope_sd=1, pivot=1.5)}, "no counts can have.*times 0 and 3"),
        ({"variation": rp.Variation(covariance=2.9 * np.eye(4) - 0.725), "tau": 0}, "no way is known"),
    ],
)
def test_moments_out_of_reach(change, message):
    with pytest.raises(rp.InputError, match=message):
        rp.simulate(replace(LINE, **change), [3] * 4, persons=5, seed=1)


def test_the_phi_that_the_error_names_can_be_drawn():
    study = replace(LINE, variation=rp.Variation(phi=0.1), easiness=0.05, rho=1)
    with pytest.raises(rp.InputError, match="Raise phi to") as caught:
        rp.simulate(study, [4, 3, 1, 3], persons=5, seed=1)
    enough = float(str(caught.value).split("Raise phi to ")[1][:4])
    assert len(rp.simulate(replace(study, variation=rp.Variation(enough)), [4, 3, 1, 3], persons=5, seed=1))


def test_clusters_are_assigned_and_leave_whole():
    study = replace(TRIAL, clusters=rp.Clusters(5, 0.1))
    data = rp.simulate(study, [3] * 4, persons=200, seed=1)
    assert data.groupby("group").cluster.nunique().to_dict() == {"control": 16, "training": 24}
    assert set(data.groupby(["cluster", "time"]).size()) == {5}
    assert len(data) < 800
    with pytest.raises(rp.InputError, match=r"whole clusters of 5\. Give 200 or 205"):
        rp.simulate(study, [3] * 4, persons=203, seed=1)


def test_groups_have_their_own_retention_and_covariates_for_each_time():
    groups = [
        rp.Group(0.5, {"on": [0, 0, 1, 1]}, retention=[1, 0.5, 0.5, 0.2]),
        rp.Group(0.5, {"on": [1, 1, 0, 0]}),
    ]
    study = replace(TRIAL, curve=rp.Formula("a + b*on", {"a": 1, "b": 1}), groups=groups)
    cells = rp.simulate(study, [1] * 4, persons=20_000, seed=1).groupby(["group", "time"])
    assert cells.on.mean().tolist() == [0, 0, 1, 1, 1, 1, 0, 0]
    np.testing.assert_allclose(cells.size() / 10_000, [1, 0.5, 0.5, 0.2, *TRIAL.retention], atol=0.02)
    np.testing.assert_allclose(cells["count"].mean(), study.means.ravel(), rtol=0.05)


def test_groups_may_be_given_their_persons():
    data = rp.simulate(TRIAL, [1, 0, 0, 0], persons={"training": 3, "control": 7}, seed=0)
    assert data.group.tolist() == ["control"] * 7 + ["training"] * 3


@pytest.mark.parametrize(
    "name", ["phi below 1", "fading", "slopes", "a matrix of rank 1", "clusters", "everything"]
)
def test_a_refit_has_the_covariance_that_the_information_predicts(name):
    study, items = replace(TRIAL, **VARIED[name]), np.array([5, 1, 2, 4])
    data = rp.simulate(study, items, persons=10_000, seed=1)
    expected = np.linalg.inv(10_000 * 12 * study.information(items / 12))[2, 2]
    for analysis, tolerance in {"wald": 0.08, "score": 0.12}.items():
        found = rp.analyse(study, data, study.curve.names[2], analysis=analysis)
        assert abs(found.estimate - study.curve.beta[2]) < 4 * expected**0.5
        assert found.standard_error**2 == pytest.approx(expected, rel=tolerance)


def test_a_visit_is_negative_binomial():
    from scipy.stats import nbinom

    counts = rp.simulate(LINE, [1, 0, 0, 0], persons=100_000, seed=1)["count"]
    expected = nbinom.pmf(range(10), 1 / 0.4, 1 / (1 + 0.4 * np.e))
    np.testing.assert_allclose(np.bincount(counts)[:10] / len(counts), expected, atol=0.004)


def test_the_seed_decides():
    first, again, other = (rp.simulate(LINE, [3, 0, 0, 9], persons=9, seed=seed) for seed in (1, 1, 2))
    assert list(first) == ["person", "time", "items", "count"]
    assert first.time.tolist() == [0, 3] * 9
    assert first.equals(again) and not first.equals(other)


def test_dropout_and_groups():
    data = rp.simulate(TRIAL, [3] * 4, persons=20_001, seed=1)
    np.testing.assert_allclose(data.groupby("time").size() / 20_001, TRIAL.retention, atol=0.01)
    assert (data.groupby("person").cumcount() == data.time).all()
    assert data.groupby(["group", "treated"]).person.nunique().to_dict() == {
        ("control", 0): 8000,
        ("training", 1): 12001,
    }
    means = data.groupby(["treated", "time"])["count"].mean().unstack() / 3
    np.testing.assert_allclose(means, TRIAL.means, rtol=0.03)


def test_nobody_may_turn_up():
    assert rp.simulate(replace(LINE, retention=[1, 1, 0, 0]), [0, 0, 1, 1], persons=5, seed=1).empty


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"items": [1, 2]}, "2 values for 4 times"),
        ({"items": [1, 2, 0.5, 1]}, "whole number"),
        ({"persons": 0}, "persons: 0 is out of range"),
        ({"persons": 10**9}, "more than the limit"),
        ({"seed": -1}, "seed"),
        ({"study": rp.Bayesian([LINE])}, "Give one Study"),
        ({"study": replace(LINE, curve=rp.Polynomial([50]))}, "too large to draw"),
        (
            {
                "study": replace(
                    LINE, curve=rp.Formula("a*count", {"a": 1}), groups=[rp.Group(1, {"count": 1})]
                )
            },
            "another column",
        ),
    ],
)
def test_refusals(change, message):
    with pytest.raises(rp.InputError, match=message):
        rp.simulate(**{"study": LINE, "items": [3] * 4, "persons": 5, "seed": 1, **change})


def test_periods_have_the_time_at_risk_of_their_follow_up():
    study = replace(EXACERBATIONS, variation=rp.Variation(phi=1.5))
    data = rp.simulate(study, persons=20_000, seed=1)
    followed = data[data.time > 0].groupby("person").agg(time=("exposure", "sum"), entry=("entry", "first"))
    assert followed.entry.between(0, 6).all() and (followed.entry + followed.time).max() == pytest.approx(15)
    for time in (3, 9, 11):
        expected = 0.7 ** (time / 12) * min((15 - time) / 6, 1)
        assert (followed.time > time).mean() == pytest.approx(expected, abs=0.01)
    assert (data[data.time < 0].exposure == 2).all()
    mean = data.exposure * 0.5 * 0.7**data.treated
    assert data["count"].sum() == pytest.approx(mean.sum(), rel=0.02)
    squares = (data["count"] - mean) ** 2 / (1.5 * mean + 0.8 * mean**2)
    assert squares[(data.time > 0) & (data.exposure < 6)].mean() == pytest.approx(1, abs=0.08)


def test_fit_reads_periods_back():
    fit = rp.fit(rp.simulate(EXACERBATIONS, persons=3000, seed=1), "level", arm="group", treatment_from=0)
    assert (np.abs(fit.beta - EXACERBATIONS.curve.beta) < 3 * fit.se).all()


def test_visits_need_a_person_to_be_there():
    study = replace(LINE, follow_up=rp.FollowUp(dropout=0.4, accrual=2, end=4))
    seen = rp.simulate(study, [1] * 4, persons=20_000, seed=1).groupby("time").size() / 20_000
    np.testing.assert_allclose(seen, 0.6 ** (np.arange(4) / 3) * [1, 1, 1, 0.5], atol=0.012)


def test_clusters_vary_in_size_and_are_left_singly():
    study = replace(TRIAL, clusters=rp.Clusters(10, 0.1, size_cv=0.6, leave_singly=True))
    present = rp.simulate(study, [1] * 4, persons=20_000, seed=1).value_counts(["cluster", "time"]).unstack()
    assert (len(present), present[0].sum()) == (2000, 20_000)
    assert present[0].std() / 10 == pytest.approx(0.6, abs=0.03)
    stay = TRIAL.retention[-1]
    leavers = present[0] * stay - present[3].fillna(0)
    assert (leavers**2).mean() == pytest.approx(10 * stay * (1 - stay), rel=0.12)


def test_cohorts_follow_their_own_plans():
    cohorts = [rp.Cohort([2, 0, 0, 3], 4, "training"), rp.Cohort([0, 5, 0, 0], 3, 0)]
    data = rp.simulate(replace(TRIAL, retention=None), cohorts, seed=1)
    expected = {("control", 1, 5): 3, ("training", 0, 2): 4, ("training", 3, 3): 4}
    assert data.value_counts(["group", "time", "items"]).to_dict() == expected and data.person.nunique() == 7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"persons": {"control": 5, "traning": 5}}, "Did you mean 'training'"),
        ({"persons": {"control": 5}}, "one for each of 'control', 'training'"),
        ({"persons": {"control": 0, "training": 0}}, "^persons: 0"),
        ({}, "^persons: it is missing"),
        ({"items": [rp.Cohort([1] * 4, 5)], "persons": 5}, "the cohorts say"),
        ({"items": [rp.Cohort([1] * 4, 2.5)]}, "^cohort.persons"),
        ({"items": [rp.Cohort([1] * 4, 2, 2)]}, "no group 2"),
    ],
)
def test_persons_by_name_and_cohorts_are_checked(arguments, message):
    with pytest.raises(rp.InputError, match=message):
        rp.simulate(TRIAL, **{"items": [1] * 4, "seed": 1} | arguments)


def test_old_seeds_give_the_old_counts():
    study = replace(TRIAL, variation=rp.Variation(2, 1.5, 0.2, 0.1), clusters=rp.Clusters(2, 0.1, 0.5))
    assert rp.simulate(study, [3, 0, 1, 2], persons=4, seed=1)["count"].tolist() == [1, 6, 10, 1, 2, 15, 3, 0]
