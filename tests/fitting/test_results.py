"""Rate ratios, the corrected sandwich, and the intervals of τ and ρ."""

import numpy as np
import pytest
from scipy import stats

import rpgcm_cvx as rp
from tests.fitting.cases import TABLES, ragged_items
from tests.planning.cases import item_level, quiet

pytestmark = quiet
TRUTH = rp.Study(
    rp.Trend(8, 12), times=range(4), items=4, tau=0.3, rho=0.8, arms=[rp.Arm("control"), rp.Arm("drug", 0.7)]
)
DATA = rp.simulate(TRUTH, [1] * 4, persons=16, seed=1)


def test_without_dispersion_the_corrected_errors_are_statsmodels():
    import statsmodels.api as sm

    columns = np.column_stack([np.ones(len(DATA)), DATA["time"], DATA["treated"]])
    peer = sm.GEE(DATA["count"], columns, DATA["person"], family=sm.families.Poisson())
    errors = peer.fit(cov_type="bias_reduced", ctol=1e-10).bse
    assert rp.fit(DATA, "trend", arm="group", tau=0).corrected_se == pytest.approx(errors, rel=1e-6)


def test_the_corrected_sandwich_is_that_of_the_full_matrices():
    data = ragged_items(3)
    fit = rp.fit(data, "a + b*t + c*dose")
    persons = []
    for _, rows in data.groupby("person"):
        times, dose, easiness = (rows[name].to_numpy() for name in ("time", "dose", "easiness"))
        mean, derivative, covariance = item_level(
            fit.curve, times, {"dose": dose}, easiness, fit.tau, fit.rho
        )
        persons.append((derivative, np.linalg.solve(covariance, derivative).T, rows["count"] - mean))
    bread = np.linalg.inv(sum(weighted @ derivative for derivative, weighted, _ in persons))
    steps = np.array([bread @ w @ np.linalg.solve(np.eye(len(r)) - d @ bread @ w, r) for d, w, r in persons])
    assert fit.corrected_covariance == pytest.approx(steps.T @ steps, rel=1e-6)


def test_many_persons_need_next_to_no_correction():
    for persons in (1_400, 1_600):
        fit = rp.fit(rp.simulate(TRUTH, [1] * 4, persons=persons, seed=1), "trend", arm="group")
        assert fit.corrected_se / fit.robust_se == pytest.approx([1.0015] * 3, abs=0.001)


def test_a_ratio_has_the_t_interval_of_its_log():
    fit = rp.fit(DATA, "trend", arm="group")
    spread = stats.t(16 - 2, fit.beta[2], fit.corrected_se[2])
    name, ratio, interval, p_value = fit.results[0]
    assert (name, ratio) == ("drug / control", pytest.approx(np.exp(fit.beta[2])))
    assert interval == pytest.approx(np.exp(spread.interval(0.95)))
    assert p_value == pytest.approx(2 * min(spread.cdf(0), spread.sf(0)))
    assert f"{ratio:.3f}" in str(fit) and "drug / control" in fit._repr_html_()


@pytest.mark.parametrize(
    ("curve", "names"),
    [
        ("level", []),
        ("linear", ["time 8 / time 0", "for each unit of time"]),
        ("quadratic", ["time 8 / time 0"]),
        ("unstructured", [f"time {time} / time 0" for time in (2, 4, 6, 8)]),
        ("a + b*t + log(c)*t^2", ["exp(b)"]),
    ],
)
def test_only_logs_of_rate_ratios_are_listed(curve, names):
    fit = rp.fit(TABLES / "baseline_trial.csv", curve, easiness="exposure", exposure=1)
    assert [each.name for each in fit.results] == names
    for each in fit.results:
        if each.name == "time 8 / time 0":
            assert each.ratio == pytest.approx(fit.means[-1].fitted / fit.means[0].fitted)


def test_a_value_that_was_given_has_no_interval():
    assert rp.fit(DATA, "trend", tau=0.3).tau_interval is None
    fit = rp.fit(DATA, "trend", rho=0.8)
    assert fit.rho_interval is None and fit.tau_interval[0] < fit.tau < fit.tau_interval[1]


@pytest.mark.parametrize("name", ["ceiling", "mistyped_count", "short_pilot", "no_complete_person"])
@pytest.mark.parametrize("variation", [None, "auto"])
def test_the_intervals_hold_their_estimates(name, variation):
    fit = rp.fit(TABLES / f"{name}.csv", "linear", variation=variation)
    assert 0 <= fit.tau_interval[0] <= fit.tau <= fit.tau_interval[1] < 10
    assert 0 <= fit.rho_interval[0] <= fit.rho <= fit.rho_interval[1] <= 1


@pytest.mark.slow
def test_the_intervals_cover_and_are_as_wide_as_the_estimates_scatter():
    pilots = (rp.simulate(TRUTH, [1] * 4, persons=100, seed=seed) for seed in range(200))
    fits = [rp.fit(data, "trend", arm="group") for data in pilots]
    rows = [[x.results[0][1:3], (x.tau, x.tau_interval), (x.rho, x.rho_interval)] for x in fits]
    for true, column in zip((0.7, 0.3, 0.8), zip(*rows, strict=True), strict=True):
        estimates, intervals = (np.array(each) for each in zip(*column, strict=True))
        assert 0.92 <= np.mean((intervals[:, 0] <= true) & (true <= intervals[:, 1])) <= 0.995
        assert np.median(np.ptp(intervals, axis=1)) / (3.92 * estimates.std()) == pytest.approx(1.05, abs=0.2)
