"""Pilots that are small, short or untidy: upper limits, terms that extrapolate, and influential counts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.fitting.bootstrap import upper_limit
from rpgcm_cvx.fitting.pilot_doubt import pilot_doubt
from tests.benchmarks import real_counts, real_pilots
from tests.benchmarks.fit_results import INFLUENCE
from tests.fitting.cases import TABLES, variance_of_the_change
from tests.planning.cases import quiet, real_data

pytestmark = quiet
CLEAN = rp.Study(rp.Trend(8, 12), times=range(4), items=4, tau=0.3, rho=0.8)


def clean(seed, persons=60, study=CLEAN):
    return rp.simulate(study, [1] * len(study.times), persons=persons, seed=seed)


def influences(fit):
    return [warning for warning in fit.warnings if warning.startswith(INFLUENCE)]


def persons_for_the_slope(study):
    """A slope of −0.01 at a mean of 10, with one item at each end."""
    return rp.persons_needed(
        replace(study, curve=rp.Polynomial([np.log(10), -0.01]), items=2), [1, 1], "slope"
    )


def test_a_short_pilot_is_extrapolated_by_fading_and_keeps_the_size_under_own_slopes():
    fit = rp.fit(TABLES / "short_pilot.csv", "linear", variation="auto")
    with pytest.warns(rp.RpgcmWarning, match="terms that extrapolate best.*half_life"):
        study = fit.study(times=[0, 12])
    doubt = pilot_doubt(fit.record(study), study, persons_for_the_slope, [0, 1], fit.beta[1])
    assert persons_for_the_slope(study) == doubt.persons["estimated"] == pytest.approx(239, rel=0.1)
    assert doubt.persons["own_slopes"] > 3 * 239
    assert fit.study().variation == fit.variation
    assert all(not each.variation.slope_sd for each in fit.study(times=[0, 12], scenarios=3).studies)


def test_slopes_stay_beyond_the_pilot_if_they_were_named_or_are_beyond_doubt():
    assert (
        rp.fit(TABLES / "short_pilot.csv", "linear", variation="slope")
        .study(times=[0, 12])
        .variation.slope_sd
    )
    sloped = replace(CLEAN, times=range(6), variation=rp.Variation(slope_sd=0.15))
    study = rp.fit(clean(1, 2_000, sloped), "linear", variation="auto").study(times=[0, 12])
    assert study.variation.slope_sd == pytest.approx(0.15, rel=0.15)


@pytest.mark.parametrize(
    ("times", "variation", "advice"), [(2, "auto", "cannot show that changes vary more"), (4, None, "'auto'")]
)
def test_a_pilot_that_extrapolates_badly_says_so(times, variation, advice):
    fit = rp.fit(clean(1).query(f"time < {times}"), "linear", variation=variation)
    with pytest.warns(rp.RpgcmWarning, match=advice):
        fit.study(times=[0, 12])


def test_the_limit_is_the_bootstrap_t():
    rng = np.random.default_rng(1)
    values = rng.chisquare(1, 50)
    samples = rng.choice(values, (40_000, 50))
    pivots = (samples.mean(1) - values.mean()) / samples.std(1)
    margins = -np.quantile(pivots, [0.2, 0.05]) * values.std()
    assert [upper_limit(values, np.ones(50), each) for each in (0.8, 0.95)] - values.mean() == pytest.approx(
        margins, rel=0.1
    )


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.integers(8, 80), st.sampled_from([None, "auto", "phi,fading", "slope"]))
def test_assurance_raises_the_variance_of_every_change_and_of_the_level(seed, persons, variation):
    fit = rp.fit(clean(seed, persons), "trend", variation=variation)
    unit = np.eye(4)
    contrasts = np.array([np.ones(4), *(unit[j] - unit[k] for j in range(4) for k in range(j))])
    variances = []
    for assurance in (None, 0.8, 0.95):
        study = fit.study(assurance=assurance)
        means, covariance = study.moments([1] * 4)
        variances.append(((contrasts / means) @ covariance * contrasts / means).sum(1))
        assert study.curve == fit.study().curve
    # A change's variance is matched over pools of visits, so a single pair may miss by a little.
    assert (np.diff(np.log(variances), axis=0) > -0.01).all()
    assert (variances[2] > variances[0]).all()


def test_a_large_pilot_needs_little_assurance():
    fit = rp.fit(clean(1, 5_000), "trend")
    assert 1 < variance_of_the_change(fit.study(assurance=0.8)) / variance_of_the_change(fit.study()) < 1.06


@pytest.mark.parametrize(
    ("persons", "options", "problem"),
    [
        (20, {"assurance": 80}, "out of range"),
        (20, {"assurance": 0.8, "scenarios": 5}, "Keep one"),
        (4, {"assurance": 0.8}, "fewer than 5 persons"),
    ],
)
def test_a_bad_assurance_is_refused(persons, options, problem):
    with pytest.raises(rp.InputError, match=f"^assurance: .*{problem}"):
        rp.fit(clean(1, persons), "trend").study(**options)


def test_a_size_says_that_its_effect_is_an_estimate_until_the_user_sets_another():
    fit = rp.fit(clean(1), "trend")
    study, slope = fit.study(times=[0, 3]), fit.results[1]
    record = fit.record(study)
    doubt = pilot_doubt(record, study, persons_for_the_slope, [0, 1], fit.beta[1])
    assert np.exp(doubt.effect_interval) == pytest.approx(slope.interval, rel=1e-6)
    assert doubt.persons["assured"] == persons_for_the_slope(fit.study(times=[0, 3], assurance=0.8))
    assert "pilot's own estimate" in doubt.sentences[-1]
    chosen = replace(study, curve=rp.Trend(8, 9), tau=0.5)
    other = pilot_doubt(record, chosen, persons_for_the_slope, [0, 1], chosen.curve.beta[1])
    assert other.effect_interval is None and "own values differ" in other.sentences[0]


@pytest.mark.parametrize("variation", [None, "auto"])
def test_a_mistyped_count_is_named_with_what_depends_on_it(variation):
    data = pd.read_csv(TABLES / "mistyped_count.csv")
    fit = rp.fit(TABLES / "mistyped_count.csv", "linear", variation=variation)
    (warning,) = influences(fit)
    assert "the 400 in row 6 (person '0', time 8)" in warning
    mended = rp.fit(data.replace({"count": {400: 40}}), "linear", variation=variation)
    assert not influences(mended)
    with_it, without = (replace(x.study(), curve=fit.curve, easiness=3) for x in (fit, mended))
    factor = float(warning.partition("a change ")[2].split()[0])
    assert factor == pytest.approx(variance_of_the_change(with_it) / variance_of_the_change(without), rel=0.3)


def test_a_slip_is_found_in_a_wide_table_and_where_persons_have_one_count():
    wide = clean(2).pivot(index="person", columns="time", values="count").add_prefix("week_").reset_index()
    wide.loc[7, "week_2"] = 110
    assert "column 'week_2' (person '8', time 2)" in influences(rp.fit(wide, "trend"))[0]
    single = pd.DataFrame({"count": [300, *clean(2).query("time == 0")["count"]]})
    assert "the 300 in" in influences(rp.fit(single, "level"))[0]


def test_long_tails_are_warned_of():
    (warning,) = influences(rp.fit(TABLES / "long_tail.csv", "linear", variation="auto"))
    assert "a few persons hold most of the variance" in warning


def test_a_ceiling_is_warned_of():
    (warning,) = influences(rp.fit(TABLES / "ceiling.csv", "unstructured", variation="auto"))
    assert warning.startswith("One phi does not describe all visits")


def test_without_a_complete_person_the_study_has_items_for_every_time():
    study = rp.fit(TABLES / "no_complete_person.csv", "unstructured").study()
    assert rp.exact_design(study, "D").items.tolist() == [1, 1, 1]


@pytest.mark.slow
def test_clean_pilots_are_seldom_warned_of_and_mostly_assured():
    fits = [rp.fit(clean(seed), "trend", variation="auto") for seed in range(150)]
    assert np.mean([bool(influences(fit)) for fit in fits]) < 0.05
    assured = [variance_of_the_change(replace(fit.study(assurance=0.8), curve=CLEAN.curve)) for fit in fits]
    assert 0.75 < np.mean(np.array(assured) >= variance_of_the_change(CLEAN)) < 0.95


@pytest.mark.slow
def test_real_pilots_hold_up_beyond_their_span_and_with_60_persons():
    data = real_pilots.tables(real_data("active.csv").parent)
    five = [data[name] for name in real_pilots.FIVE]
    assert real_counts.root_mean_square_log([real_pilots.beyond(table, "auto") for table in five]) <= 0.2
    assured = np.array([real_pilots.small(table, 30)[:, 1, 1] for table in five])
    assert np.mean(assured >= 1) >= 0.7 and np.median(assured) <= 1.35
