"""Rows that do not belong together stop the fit, and ``where`` chooses among them."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.tables.pilot.pilot import read_pilot
from tests.planning.cases import quiet
from tests.tables.cases import COUNTS, TABLES, assert_fit_at, draw_counts, long, stops, warns, wide

pytestmark = quiet
WEEKS = [0, 4, 8]
ADAM = {"person": "USUBJID", "time": "AVISIT", "count": "AVAL"}
OTHER = long(WEEKS, draw_counts(7))


def stacked(column, first, second):
    return pd.concat([long(WEEKS).assign(**{column: first}), OTHER.assign(**{column: second})])


def test_rows_carried_forward(in_process):
    with stops("'DTYPE' tells imputed rows.* --where DTYPE= "):
        rp.fit(TABLES / "carried_forward.xpt", "linear", **ADAM)
    for where in ("DTYPE=", "DTYPE!=LOCF", {"dtype": None}, {"DTYPE": "!=locf"}):
        fit = rp.fit(TABLES / "carried_forward.xpt", "linear", where=where, **ADAM)
        assert (fit.rows, round(fit.beta[1], 4)) == (173, -0.0344)
    assert rp.fit(TABLES / "carried_forward.xpt", "linear", where={"DTYPE": ["", "LOCF"]}, **ADAM).rows == 240


def test_two_measures():
    with stops("'PARAMCD' tells measures apart.*--where PARAMCD=FALLS"):
        rp.fit(TABLES / "two_measures.csv", "linear")
    assert round(rp.fit(TABLES / "two_measures.csv", "linear", where="PARAMCD=FALLS").beta[1], 3) == -0.103


@pytest.mark.parametrize(
    ("column", "first", "second"),
    [
        ("QSTESTCD", "WORDS", "SPEED"),
        ("variable", "words", "errors"),
        ("Outcome name", 1, 2),
        (".imp", 0, 1),
        ("Imputation_", 0, 1),
        ("count_imputed", False, True),
        ("source", "observed", "LOCF"),
        ("ANL01FL", "Y", None),
    ],
)
def test_the_advised_rows_are_the_observed_ones_of_the_first_measure(column, first, second):
    with pytest.raises(rp.InputError, match=f"where: the column '{column}'") as stop:
        rp.fit(stacked(column, first, second), "linear")
    setting = next(part for part in stop.value.problem.parts if not isinstance(part, str))
    assert_fit_at(rp.fit(stacked(column, first, second), "linear", where=setting.value), WEEKS)


def test_a_wide_table_with_a_row_for_each_measure():
    table = pd.concat([wide("w0,w4,w8").assign(test=name) for name in ("words", "errors")])
    with stops("'test' tells measures apart"):
        rp.fit(table, "linear")


def test_a_column_of_any_name_is_named_where_rows_are_added_up():
    with warns("'blue' tells them apart.*--where blue=x"):
        rp.fit(stacked("blue", "x", "y"), "linear")


@pytest.mark.parametrize("column", ["PARAMCD", "DTYPE", "type", "test", "Imp"])
def test_a_column_that_tells_nothing_apart_stops_nothing(column):
    values = "words" if column.isupper() else np.repeat(np.arange(len(COUNTS)) % 2, len(WEEKS))
    assert_fit_at(rp.fit(long(WEEKS).assign(**{column: values}), "linear"), WEEKS)


SITES = long(WEEKS).assign(site=lambda rows: rows.person % 4, arm=lambda rows: rows.person % 3)
VALUES = st.lists(st.integers(0, 3), unique=True, max_size=3)


@given(VALUES, VALUES, st.sampled_from([None, 0, 2]))
def test_where_chooses_what_pandas_does(wanted, unwanted, arm):
    rows = SITES[SITES.site.isin(wanted or range(4)) & ~SITES.site.isin(unwanted) & (SITES.arm != arm)]
    where = [*(f"site={x}.0" for x in wanted), *(f"Site != {x}" for x in unwanted)]
    where += [] if arm is None else [f"arm!='{arm}'"]
    if rows.empty:
        with stops("no row meets"):
            read_pilot(SITES, "linear", where=where)
    else:
        assert read_pilot(SITES, "linear", where=where).visits.count.tolist() == rows["count"].tolist()


def test_where_takes_a_code_or_its_label(in_process, tmp_path):
    labels = {"test": {1: "Words", 2: "Errors"}}
    pyreadstat.write_sav(stacked("test", 1, 2), tmp_path / "a.sav", variable_value_labels=labels)
    for where in ("test=words", "test=1", "test!=Errors"):
        assert_fit_at(rp.fit(tmp_path / "a.sav", "linear", where=where), WEEKS)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("site", "cannot read 'site'"),
        ("site>=2", "cannot read"),
        (3, "cannot read 3"),
        ({"site": []}, "has no value"),
        ("sites=1", "no column 'sites'.*Did you mean 'site'"),
        ("site!=9", "never holds '9'. Choose from '0', '1'"),
    ],
)
def test_a_bad_condition(where, message):
    with stops(f"^where: .*{message}"):
        rp.fit(SITES, "linear", where=where)


def test_a_slip_in_a_chosen_value_is_named():
    table = stacked("test", "words", "words2").reset_index(drop=True)
    assert not any("slip" in each for each in rp.fit(table[:95], "linear", where="test=words").warnings)
    table.loc[4, "test"] = "Words."
    with warns("'Words.' was not taken for 'words'"):
        rp.fit(table, "linear", where="test=words")


def test_a_value_that_is_given_once_for_each_person():
    table = SITES.assign(arm=SITES.arm.where(SITES.time == 0))
    with warns("'arm' is empty in 60 rows, which count as not '1'"):
        rp.fit(table, "linear", where="arm!=1")


def test_running_totals():
    with warns("running totals.*--count new"):
        rp.fit(TABLES / "cumulative.csv", "linear")
    fit = rp.fit(TABLES / "cumulative.csv", "linear", count="new")
    assert round(fit.beta[1], 3) == -0.019 and not any("running" in each for each in fit.warnings)


@pytest.mark.parametrize("mean", [0.5, 3, 200])
@pytest.mark.parametrize("growth", [1, 1.3, 2])
def test_totals_are_told_from_counts_that_grow(mean, growth):
    def is_warned_of(counts):
        return any("running totals" in each for each in read_pilot(long(range(4), counts), "linear").warnings)

    samples = [draw_counts(seed, means=mean * growth ** np.arange(4)) for seed in range(5)]
    assert not any(map(is_warned_of, samples))
    assert growth > 1 or all(is_warned_of(counts.cumsum(1)) for counts in samples)
