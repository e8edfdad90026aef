"""Anything labelled is read by its labels."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.errors import InputError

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


def backwards(values):
    return pd.Series(values, TIMES).iloc[::-1]


def question(by_time, by_name, table):
    """A study, a contrast and constraints, with every argument that can have labels in the given form."""
    curve = rp.Formula("top - gain*exp(-speed*t)*x", by_name([3, 2, 1]))
    arms = [
        rp.Group(covariates={"x": by_time([1, 1, 2, 2])}, retention=by_time([1, 1, 0.8, 0.5])),
        rp.Group(covariates={"x": 1}),
    ]
    study = rp.Study(
        curve.with_beta(by_name([2, 1, 0.5])),
        times=TIMES,
        items=20,
        tau=0.3,
        rho=0.8,
        easiness=by_time([1, 2, 3, 4]),
        retention=by_time([1, 0.9, 0.8, 0.7]),
        groups=arms,
        variation=rp.Variation(covariance=table(np.diag([0.1, 0.2, 0.3, 0.4]))),
    )
    limits = rp.Constraints(
        by_time([0, 1, 2, 3]), by_time([np.inf, 9, 8, 7]), [(by_time([3, 2, 1, 1]), "<=", 40)]
    )
    return study, rp.Contrast(by_name([0, 1, -1])), limits


@pytest.mark.filterwarnings("ignore::rpgcm_cvx.RpgcmWarning")
def test_every_public_function_reads_by_labels(tmp_path):
    def answers(by_time, by_name, table):
        study, criterion, limits = question(by_time, by_name, table)
        items, weights, contrast = by_time([7, 2, 5, 6]), by_time([0.35, 0.1, 0.25, 0.3]), by_name([0, 1, -1])
        plan = rp.exact_design(study, criterion, limits, solver="newton")
        rp.save(plan, tmp_path / "result.json")
        return [
            *rp.load(tmp_path / "result.json").items,
            rp.efficiency(study, weights, criterion, limits),
            rp.evaluate(study, criterion, limits, items=items).value,
            rp.as_design(study, weights, criterion, limits).value,
            rp.sensitivity(study, weights, {"tau": [1]}, criterion, limits).efficiency[0],
            np.trace(study.information(weights)),
            study.moments(items)[0].sum(),
            rp.persons_needed(study, items, contrast),
            rp.sample_size(study, items, criterion).persons,
            rp.simulate(study, items, persons=4, seed=1)["count"].sum(),
        ]

    plain = answers(list, lambda x: dict(zip(NAMES, x, strict=True)), np.array)
    labelled = answers(
        backwards,
        lambda x: pd.Series(x, NAMES).iloc[::-1],
        lambda x: pd.DataFrame(x, TIMES, TIMES).iloc[::-1, [1, 0, 3, 2]],
    )
    assert labelled == pytest.approx(plain, rel=1e-6)


def test_curves_read_their_values_by_labels():
    def means(curve):
        return rp.Study(curve, times=TIMES, items=9, tau=0, rho=0).means.tolist()

    assert rp.Saturation(pd.Series({"speed": 1, "top": 3, "gain": 2})) == rp.Saturation([3, 2, 1])
    assert means(rp.Unstructured(backwards([0, 1, 2, 3]))) == means(rp.Unstructured([0, 1, 2, 3]))
    gradient = pd.DataFrame({"a": [1, 2, 3, 4]}, TIMES).iloc[[2, 0, 1, 3]]
    tabulated = rp.Tabulated(backwards([0, 1, 2, 3]), gradient).with_beta([1])
    assert np.log(means(tabulated)) == pytest.approx([1, 3, 5, 7])
