"""Periods at risk and uneven clusters, against adaptive quadrature and whole covariance matrices."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.stats import gamma

import rpgcm_cvx as rp
from rpgcm_cvx.files.study.file import study_text
from rpgcm_cvx.files.study.reading import from_tables
from rpgcm_cvx.files.study.syntax import parse_toml
from rpgcm_cvx.model.recruited import at_date, information_rows, last_date
from rpgcm_cvx.model.study import retention_of, staying_of
from rpgcm_cvx.model.variation import covariance_of
from rpgcm_cvx.problem.assumed import varied

ARMS = [rp.Arm("control"), rp.Arm("drug", 0.7, 2, dropout=0.3)]


def read(text):
    return from_tables(parse_toml(text))


def events(**changes):
    usual = {"periods": [-2, 0, 6, 12], "tau": 0.6, "rho": 0.9, "arms": ARMS}
    usual["follow_up"] = rp.FollowUp(0.12, 12, 9, 15)
    return rp.Study(changes.pop("curve", rp.Level(0.4)), **(usual | changes))


def information(study):
    """Of one person."""
    return study.items * study.information(np.full(study.items, 1 / study.items))


def by_quadrature(study, date=math.inf):
    """The mean over the time of leaving and of entry, integrated by parts so that it needs only P(T > t)."""
    edges, sigma, follow_up, total = study.periods, covariance_of(study), study.follow_up, 0
    end = min(date, follow_up.end or math.inf)
    for group in study.groups:
        eta, gradient = study.curve.evaluate(study.times, group.covariates)
        dropout = follow_up.dropout if group.dropout is None else group.dropout

        def at(time, eta=eta, gradient=gradient):
            means = np.exp(eta) * (np.clip(time, edges[:-1], edges[1:]) - edges[:-1]) / sigma.phi
            left = np.linalg.solve(np.eye(len(means)) + sigma.matrix() * means, gradient)
            return gradient.T @ (means[:, None] * left), left

        def staying(time, dropout=dropout):
            entered = np.clip((end - time) / follow_up.accrual, 0, 1) if follow_up.accrual else time < end
            return (1 - dropout) ** (time / follow_up.per) * entered

        def gain(time, eta=eta):
            period = np.searchsorted(edges, time) - 1
            row = at(time)[1][period]
            return staying(time) * np.exp(eta[period]) / sigma.phi * np.outer(row, row)

        kinks = [x for x in (*edges, end, end - follow_up.accrual) if 0 < x < edges[-1]]
        total += group.share * (
            staying(0) * at(0)[0] + quad_vec(gain, 0, edges[-1], points=kinks, epsrel=1e-9)[0]
        )
    return total


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_the_information_is_the_mean_over_the_time_at_risk(seed):
    rng = np.random.default_rng(seed)
    accrual = rng.choice([0, 4, 14])
    study = events(
        curve=rp.Level(10 ** rng.uniform(-2, 2)),
        follow_up=rp.FollowUp(rng.choice([0, 0.2, 0.9]), 12, accrual, rng.choice([None, accrual + 5])),
        variation=rp.Variation(1.5, 8, 0.5, 0.02) if rng.integers(2) else None,
    )
    np.testing.assert_allclose(information(study), by_quadrature(study), rtol=1e-5)
    date = rng.uniform(0.1, 1) * last_date(study)
    so_far, entered = at_date(study, date)
    np.testing.assert_allclose(entered * information(so_far), by_quadrature(study, date), rtol=1e-5)
    assert read(study_text(study)).study == study == replace(study)


def test_without_leaving_a_period_is_a_negative_binomial_count():
    study = rp.Study(rp.Level(0.2), periods=[0, 12], tau=0.5, rho=1)
    assert (study.means, information(study).item()) == pytest.approx((2.4, 2.4 / (1 + 0.5 * 2.4)))
    assert replace(study, periods=[0, 6, 24]).means == pytest.approx([1.2, 3.6])


def test_draws_follow_the_share_still_present():
    study = events()
    _, lengths = staying_of(study, study.groups[1]).draw(100_000, np.random.default_rng(1))
    present = (lengths[:, None] >= [0, 6, 12]).mean(0)
    assert present == pytest.approx(retention_of(study, study.groups[1]), abs=0.005)
    assert retention_of(study, study.groups[1]) == pytest.approx([1, 0.7**0.5, 0.7 / 3])


def test_with_visits_it_counts_from_the_first():
    study = rp.Study(
        rp.Level(2),
        times=[0.1, 0.2, 0.4, 0.5],
        items=4,
        tau=0.2,
        rho=1,
        follow_up=rp.FollowUp(0.19, 0.2, end=0.3),
    )
    assert retention_of(study, rp.Group(1)) == pytest.approx([1, 0.9, 0.729, 0])
    assert rp.verify(rp.exact_design(study)).verified


def test_a_longer_follow_up_keeps_the_hazard():
    study = events(periods=[0, 12], follow_up=rp.FollowUp(0.19))
    longer = varied("vary", study, {"follow_up.length": 24})
    assert retention_of(longer, longer.groups[0]) == pytest.approx([0.81**2])
    assert (
        len(rp.Bayesian.over(study, {"follow_up.length": (6, 24), "follow_up.dropout": (0, 0.3)}).studies)
        == 49
    )
    halved = varied("vary", study, {"dropout": 0.5})
    assert [retention_of(halved, group)[0] for group in halved.groups] == pytest.approx([0.5] * 2)


def cluster_information(study, items, present):
    """From the covariance of all counts of one cluster, of whose persons so many come to each visit."""
    eta, gradient = study.curve.evaluate(study.times, {})
    person, time = np.nonzero(np.arange(present[0])[:, None] < present)
    own, clusters = covariance_of(study, clusters=False).matrix(), study.clusters
    covariance = own[np.ix_(time, time)] * (person[:, None] == person) + np.diag(
        1 / (items * np.exp(eta))[time]
    )
    covariance += clusters.tau * (clusters.rho + (1 - clusters.rho) * (time[:, None] == time))
    return gradient[time].T @ np.linalg.solve(covariance, gradient[time])


CLASSES = rp.Study(rp.Trend(2, 3), times=[0, 1, 2], items=6, tau=0.3, rho=0.7)


def test_persons_who_leave_one_by_one():
    study = replace(CLASSES, retention=[1, 0.8, 0.5], clusters=rp.Clusters(10, 0.1, 0.6, leave_singly=True))
    rows = information_rows(study, np.array([3, 1, 2]) / 6)
    np.testing.assert_allclose(
        60 * rows.T @ rows, cluster_information(study, np.array([3, 1, 2]), [10, 8, 5])
    )


@pytest.mark.parametrize("singly", [False, True])
def test_sizes_that_vary(singly):
    study = replace(CLASSES, clusters=rp.Clusters(20, 0.05, 0.6, size_cv=0.5, leave_singly=singly))
    rows, sizes = information_rows(study, np.full(3, 1 / 3)), np.arange(1, 110)
    each = [cluster_information(study, np.full(3, 2), [size] * 3) for size in sizes]
    np.testing.assert_allclose(
        120 * rows.T @ rows, np.tensordot(gamma.pdf(sizes, 4, scale=5), each, 1), rtol=1e-3
    )
    even = replace(study, clusters=rp.Clusters(20, 0.05, 0.6))
    assert rp.persons_needed(study, [2, 2, 2], "slope") > rp.persons_needed(even, [2, 2, 2], "slope")


@pytest.mark.parametrize(
    ("text", "field", "words"),
    [
        ("periods = [0, 12]\nfollow_up = { accrual = 18, end = 12 }", "follow_up.end", "before recruitment"),
        ("periods = [0, 12, 6]", "periods", "out of order"),
        ("periods = [6, 6]", "periods", "not their lengths"),
        ("periods = [12]", "periods", "no period"),
        ("periods = [0, 12]\ntimes = [6]", "periods", "times too"),
        ("periods = [0, 12]\nitems = 1", "periods", "items too"),
        ("periods = [0, 12]\nretention = [0.9]", "retention", "follow_up"),
        ("periods = [0, 12]\nfollow_up = { dropout = 12 }", "follow_up.dropout", "0.2 for 20 %"),
        ("periods = [0, 12]\nconstraints = { max_times = 1 }", "constraints", "no plan"),
        (
            "times = [0, 1]\nitems = 2\nretention = [1, 0.9]\nfollow_up = { dropout = 0.1 }",
            "follow_up",
            "retention too",
        ),
        ("times = [1]\nitems = 2\nfollow_up = { dropout = 0.1 }", "follow_up.dropout", "give periods"),
        ('periods = [-2, 12]\narms = [{ name = "a" }, { name = "b" }]', "treatment.from", "no period begins"),
    ],
)
def test_bad_input(text, field, words):
    with pytest.raises(rp.InputError) as raised:
        read('tau = 0.5\nrho = 1\ncurve = { kind = "level", count = 2 }\n' + text)
    assert raised.value.field == field and words in raised.value.problem


def test_one_period_needs_no_correlation_and_two_do():
    assert rp.Study(rp.Level(2), periods=[0, 12], tau=0.5) == rp.Study(
        rp.Level(2), periods=[0, 12], tau=0.5, rho=1
    )
    with pytest.raises(rp.InputError, match=r"^rho: it is missing"):
        rp.Study(rp.Level(2), periods=[-2, 0, 12], tau=0.5)
