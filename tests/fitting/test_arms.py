"""Fits with arms, the curves of counts, and periods at risk."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.spec.messages import settings_in
from tests.fitting.cases import TABLES
from tests.planning.cases import quiet

pytestmark = quiet
ARMS = [rp.Arm("placebo"), rp.Arm("low dose", 0.8), rp.Arm("high", 0.6, share=2)]
TRIAL = rp.Study(
    rp.Plateau(6, 14, 2),
    times=[60, 61, 62, 64, 68],
    items=10,
    tau=0.2,
    rho=0.9,
    arms=ARMS,
    treatment=rp.Treatment(62),
)
DATA = rp.simulate(TRIAL, [2] * 5, persons=80, seed=1)[["person", "time", "items", "count", "group"]]
GROWING = rp.simulate(replace(TRIAL, treatment=rp.Treatment(62, grows=True)), [2] * 5, persons=80, seed=1)
BASELINE = pd.read_csv(TABLES / "baseline_trial.csv")
PERIODS = rp.Study(rp.Level(0.9), periods=[-2, 0, 12], tau=0.8, rho=0.9, arms=ARMS)


def with_columns(data):
    after = 1.0 * (data["time"] >= 62)
    low, high = (after * (data["group"] == name) for name in ("low dose", "high"))
    return data.assign(after=after, low=low, high=high, ramp=(data["time"] - 62) / 6)


@pytest.mark.parametrize(
    ("curve", "formula", "grows"),
    [
        ("level", "a + b*after + c*low + d*high", False),
        ("trend", "a + b*(t-60) + c*low + d*high", False),
        ("trend", "a + b*(t-60) + (c*low + d*high)*ramp", True),
        ("linear", "a + b*t + c*low + d*high", False),
        ("plateau", "a - b*exp(-s*(t-60)) + c*low + d*high", False),
        ("a + b*log(t)", "a + b*log(t) + c*low + d*high", False),
    ],
)
def test_a_fit_with_arms_is_that_of_the_formula(curve, formula, grows):
    fit = rp.fit(DATA, curve, arm="group", treatment_from=62, treatment_grows=grows)
    plain = rp.fit(with_columns(DATA), formula)
    assert fit.arms == ("placebo", "low dose", "high")
    for name in ("beta", "se", "robust_se", "corrected_se", "tau", "rho"):
        assert getattr(fit, name) == pytest.approx(getattr(plain, name), rel=1e-5)
    assert [each.ratio for each in fit.results[:2]] == pytest.approx(np.exp(plain.beta[-2:]))


def test_a_trend_can_have_a_step_for_all_arms():
    fit = rp.fit(DATA, "trend", arm="group", treatment_from=62, treatment_step=True)
    assert fit.beta == pytest.approx(
        rp.fit(with_columns(DATA), "a + b*(t-60) + s*after + c*low + d*high").beta
    )
    assert fit.study().treatment.step == pytest.approx(np.exp(fit.beta[2]))
    # Without a baseline the step is part of the curve.
    assert fit.study(times=[62, 68]).means == pytest.approx(fit.study().means[:, [2, 4]])


def test_a_free_mean_for_each_time_takes_arms():
    fit = rp.fit(DATA, "unstructured", arm="group", treatment_from=62)
    free = " + ".join(f"m{time}*at{time}" for time in DATA["time"].unique())
    columns = {f"at{time}": 1.0 * (DATA["time"] == time) for time in DATA["time"].unique()}
    plain = rp.fit(with_columns(DATA).assign(**columns), f"{free} + c*low + d*high")
    assert fit.beta == pytest.approx(plain.beta)
    assert fit.study().curve.beta == pytest.approx(plain.beta)


def test_the_study_has_the_arms_and_its_file_the_test(tmp_path):
    fit = rp.fit(DATA, "plateau", arm="group", treatment_from=62)
    study = fit.study()
    assert [(arm.name, arm.share) for arm in study.arms] == [("placebo", 1), ("low dose", 1), ("high", 2)]
    assert study.means.ravel() == pytest.approx([mean.fitted for mean in fit.means])
    rp.write_study(tmp_path / "study.toml", study, test=fit.test, pilot=fit.record(study))
    file = rp.read_study(tmp_path / "study.toml")
    assert file.study == study
    assert file.test == {"contrast": rp.Compare("low dose", "placebo"), "analysis": "score"}


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.sampled_from(["level", "trend", "plateau"]), st.booleans(), st.integers(58, 63), st.integers(64, 75)
)
def test_other_times_get_the_same_fitted_means_and_their_errors(curve, grows, first, last):
    fit = rp.fit(GROWING if grows else DATA, curve, arm="group", treatment_from=62, treatment_grows=grows)
    times = np.array([first, 63.5, last])
    study = fit.study(times=times)
    dose = ((times - 62) / 6).clip(0) if grows else 1.0 * (times >= 62)
    covariates = {"after": dose, "treated_low dose": 0 * dose, "treated_high": dose}
    eta, gradient = fit.curve.evaluate(times, covariates)
    assert study.means[2] == pytest.approx(np.exp(eta))
    new = study.curve.evaluate(times, study.groups[2].covariates)[1]
    expected = gradient @ fit.corrected_covariance @ gradient.T
    assert new @ fit.record(study).covariance @ new.T == pytest.approx(expected, rel=1e-3, abs=1e-7)


def test_persons_of_an_arm_may_have_their_own_times():
    own = DATA.assign(time=DATA["time"] + np.random.default_rng(1).uniform(0, 0.1, len(DATA)))
    fit, usual = (rp.fit(data, "plateau", arm="group", treatment_from=62) for data in (own, DATA))
    assert fit.study(times=TRIAL.times).means == pytest.approx(usual.study().means, rel=0.03)


def test_scenarios_keep_the_arms_and_vary_their_ratios():
    studies = rp.fit(DATA, "trend", arm="group", treatment_from=62).study(scenarios=4).studies
    assert len({study.arms[2].ratio for study in studies}) == 4
    assert all(study.treatment.start == 62 for study in studies)


def test_an_adjusted_fit_gives_groups_and_a_contrast(tmp_path):
    fit = rp.fit(DATA.assign(age=DATA["person"] % 2), "a + b*t + c*age", arm="group", treatment_from=62)
    study = fit.study()
    assert len(study.groups) == 6 and study.curve.beta == pytest.approx(fit.beta)
    rp.write_study(tmp_path / "study.toml", study, test=fit.test)
    assert rp.read_study(tmp_path / "study.toml").test["contrast"] == study.curve.names[3]


def test_the_reference_is_named_or_marked_by_its_label_or_else_warned_of():
    backwards = DATA[::-1]
    assert rp.fit(backwards, "trend", arm="group").arms[0] == "placebo"
    named = rp.fit(DATA, "trend", arm="group", reference="HIGH")
    assert named.results[0].name == "placebo / high"
    assert named.results[0].ratio == pytest.approx(1 / rp.fit(DATA, "trend", arm="group").results[1].ratio)
    unmarked = rp.fit(backwards.replace({"placebo": "x"}), "trend", arm="group")
    assert settings_in(unmarked.warnings[0])[0] == ("reference", "low dose", None)
    numbered = DATA.assign(group=DATA["group"].map({"placebo": 1, "low dose": 2, "high": 3}))
    assert rp.fit(numbered, "trend", arm="group", reference=2.0).arms == ("2", "1", "3")


def test_a_baseline_trial_has_one_rate_ratio_long_or_wide():
    wide = {"person": "id", "count": ["base", "y1", "y2", "y3", "y4"], "time": [0, 2, 4, 6, 8]}
    for fit in (
        rp.fit(BASELINE, "level", arm="treatment", treatment_from=2),
        rp.fit(BASELINE, "level", arm="treatment"),
        rp.fit(
            TABLES / "baseline_trial_wide.csv",
            "level",
            **wide,
            exposure=[8, 2, 2, 2, 2],
            arm="trt",
            treatment_from=2,
        ),
    ):
        assert fit.results[0][:2] == ("active / placebo", pytest.approx(0.576, abs=5e-4))
        assert fit.study().periods.tolist() == [-8, 0, 2, 4, 6, 8] and not fit.warnings
        assert fit.study(times=[0, 2, 4], items=3).groups[1].covariates["treated"].tolist() == [0, 1, 1]


@pytest.mark.parametrize("options", [{"treatment_from": 0}, {"exposure": 1, "easiness": "exposure"}])
def test_a_baseline_that_is_taken_as_treated_gets_the_remedy(options):
    fit = rp.fit(BASELINE, "level", arm="treatment", **options)
    assert [setting[:2] for setting in settings_in(fit.warnings[0])] == [("treatment_from", 2)]


@pytest.mark.parametrize("periods", [[-2, 0, 12], [0, 3, 6, 9], [-0.7, 0, 0.1, 0.3, 1.3]])
def test_simulated_periods_come_back(periods):
    truth = rp.Study(rp.Level(9), periods=periods, tau=0.8, rho=0.9, arms=ARMS, follow_up=rp.FollowUp(0.4))
    fit = rp.fit(rp.simulate(truth, persons=2_000, seed=1), "level", arm="group")
    with pytest.warns(rp.RpgcmWarning, match="at risk for .. % of the periods"):
        study = fit.study()
    assert study.periods.tolist() == periods and study.curve.names == truth.curve.names
    assert (np.abs(study.curve.beta - truth.curve.beta) < 3.5 * fit.se).all()
    assert fit.study(follow_up=truth.follow_up).follow_up == truth.follow_up


def test_exposures_that_are_no_consecutive_periods_stay_visits():
    for data in (BASELINE.assign(time=BASELINE["time"] * 3), BASELINE.assign(items=2)):
        assert rp.fit(data, "level", arm="treatment", treatment_from=1).study().periods is None
    # Programs that name an older curve keep their study.
    assert rp.fit(BASELINE, "linear", exposure="exposure").study().easiness.tolist() == [8, 2, 2, 2, 2]


def test_one_count_a_person_needs_no_time_and_no_rho():
    data = rp.simulate(replace(PERIODS, periods=[0, 12], groups=None), persons=200, seed=2)
    fit = rp.fit(data[["group", "count", "exposure"]], "level", arm="group")
    rates = data.groupby("group")["count"].mean() / 12
    assert fit.results[1].ratio == pytest.approx(rates["high"] / rates["placebo"])
    assert fit.rho_interval is None and not fit.warnings and "shows no rho" in str(fit)
    assert fit.study().periods.tolist() == [0, 12]
    assert fit.study(assurance=0.8).tau > fit.tau
    with pytest.raises(rp.InputError, match=r"^rho: one count a person"):
        fit.study(periods=[-2, 0, 12])


def test_a_period_without_a_planned_length_has_the_mean():
    truth = rp.Study(rp.Level(1), periods=[0, 30], tau=1, rho=1, follow_up=rp.FollowUp(accrual=18, end=30))
    data = rp.simulate(truth, persons=100, seed=1)
    assert rp.fit(data, "level").study().periods[1] == pytest.approx(data["exposure"].mean(), abs=0.05)


def test_means_that_do_not_level_off_give_no_plateau():
    rising = rp.Study(rp.Polynomial([1, 0, 0.1]), times=range(5), items=5, tau=0.1, rho=1)
    with pytest.raises(rp.InputError, match="do not level off"):
        rp.fit(rp.simulate(rising, [1] * 5, persons=200, seed=1), "plateau").study()


@pytest.mark.parametrize(
    ("data", "options", "problem"),
    [
        (DATA, {"arm": None, "reference": "high"}, "reference: it is for arms"),
        (DATA, {"arm": None, "treatment_from": 62}, "treatment_from: it is for arms"),
        (DATA, {"reference": "placbo"}, "reference: there is no arm 'placbo'.*placebo"),
        (DATA, {"treatment_from": 70}, "treatment_from: the last time is 68"),
        (DATA, {"treatment_step": True}, "treatment_step: there is no baseline"),
        (DATA, {"treatment_from": "soon"}, "treatment_from: "),
        (BASELINE, {"arm": "treatment", "treatment_from": 9}, "treatment_from: the last time is 8"),
        (DATA[DATA["group"] == "high"], {}, "arm: everyone who has a count is in 'high'"),
        (DATA.assign(person=DATA["person"] % 40, time=range(400)), {}, "arm: one person has .* in the row"),
        (
            DATA.assign(count=DATA["count"] * (DATA["group"] != "high")),
            {},
            "arm: 'high' has no count above 0",
        ),
    ],
)
def test_bad_arms_are_named(data, options, problem):
    with pytest.raises(rp.InputError, match=f"^{problem}"):
        rp.fit(data, "level", **{"arm": "group"} | options)


def test_the_plot_has_a_series_for_each_arm():
    from matplotlib.figure import Figure

    fit = rp.fit(DATA, "trend", arm="group", treatment_from=61, treatment_grows=True)
    labels = rp.plot_fit(fit, ax=Figure().subplots()).get_legend_handles_labels()[1]
    assert {f"Fit, {arm.name}" for arm in ARMS} < set(labels)
