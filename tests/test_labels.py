"""Anything labelled is read by its labels."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpgcm_cvx import checks
from rpgcm_cvx.errors import InputError

TIMES = np.array([0, 0.3, 2, 6])
NAMES = ("top", "gain", "speed")


def by_time(values, **options):
    return checks.per_time("x", checks.labelled_numbers("x", values), TIMES, **options).tolist()


def by_name(values, ndim=1, **options):
    return checks.per_parameter(
        "x", checks.labelled_numbers("x", values, ndim=ndim), NAMES, **options
    ).tolist()


@given(st.permutations(range(4)))
def test_the_order_of_labelled_times_does_not_matter(order):
    series = pd.Series([1, 2, 3, 4], [0, 0.1 + 0.2, 2, 6]).iloc[list(order)]
    assert by_time(series) == by_time(series.to_dict()) == by_time(series.rename(str)) == [1, 2, 3, 4]
    assert checks.in_time_order(checks.labelled_numbers("x", series)).tolist() == [1, 2, 3, 4]
    matrix = pd.DataFrame(np.arange(16).reshape(4, 4), TIMES, TIMES)
    mixed = checks.labelled_numbers("x", matrix.iloc[list(order), ::-1], ndim=2)
    found = checks.per_time("x", checks.per_time("x", mixed, TIMES), TIMES, axis=1)
    assert type(found) is np.ndarray
    assert found.tolist() == matrix.to_numpy().tolist()


def test_the_numbering_that_pandas_adds_is_no_label():
    assert by_time(pd.Series([4, 3, 2, 1])) == [4, 3, 2, 1]
    assert by_name(pd.DataFrame([[1, 2, 3]], index=["first"]), 2) == [[1, 2, 3]]


def test_parameters_are_read_by_name():
    assert by_name(pd.Series({"speed": 1, "top": 3, "gain": 2})) == [3, 2, 1]
    rows = [pd.Series({"speed": 1}), {"gain": 2, "top": -1}]
    for matrix in (rows, pd.DataFrame(map(dict, rows), index=["a", "b"]).fillna(0)):
        assert by_name(matrix, 2, missing=0) == [[0, 0, 1], [-1, 2, 0]]


def test_a_design_may_leave_out_unused_times():
    assert checks.item_counts(pd.Series({6: 3, 0: 7}), TIMES).tolist() == [7, 0, 0, 3]
    assert checks.design_weights({2: 1}, TIMES).tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda: by_time(pd.Series(1, [1, 2, 3, 4])), r"label 1 is none of the times \(0, 0.3, 2, 6\)"),
        (lambda: by_time(pd.Series(1, list("abcd"))), "label 'a' is none of the times"),
        (lambda: by_time(pd.Series(1, [0, 2, 2, 6])), "time 2 has several values"),
        (lambda: by_time({0: 1, 2: 1, 6: 1}), "no value for time 0.3"),
        (lambda: by_name(pd.Series({"sped": 1})), "Did you mean 'speed'"),
        (lambda: by_name(pd.Series([1, 2, 3]).iloc[::-1]), "no parameter 2.*by position"),
        (lambda: by_name({"top": 1}), "no value for gain, speed"),
        (lambda: by_name(pd.DataFrame(np.eye(3), NAMES), 2), "names are on its rows"),
        (lambda: by_name([{"top": 1}, [0, 1, 0]], 2), "only some of its rows"),
        (lambda: checks.item_counts({0: 1, 2: 1}, 2), "labels cannot be read here"),
    ],
)
def test_labels_that_do_not_fit_stop(read, message):
    with pytest.raises(InputError, match=message):
        read()


def test_labels_survive_copying_but_not_arithmetic():
    kept = checks.labelled_numbers("x", {6: 1, 0: 2})
    for twin in (copy.deepcopy(kept), pickle.loads(pickle.dumps(kept))):
        assert checks.per_time("x", twin, TIMES, missing=0).tolist() == [2, 0, 0, 1]
    assert type(2 * kept) is np.ndarray
    assert isinstance(kept.max(), float)
