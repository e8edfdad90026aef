"""Bad scaling must end in the right answer or a refusal, never in a proof of another problem."""

import numpy as np
import pytest

import rpgcm_cvx as rp
from tests import oracles
from tests.studies import paper


def flat(degree, times, tau=1, items=120):
    return rp.Study(rp.Polynomial(np.eye(degree + 1)[0]), times=times, items=items, tau=tau, rho=0.9)


def prediction(degree, start, count, at):
    study = flat(degree, start + np.arange(count))
    return rp.optimal_design(study, rp.Contrast((start + at) ** np.arange(degree + 1.0)), solver="newton")


@pytest.mark.parametrize("degree", range(1, 7))
@pytest.mark.parametrize("start", [100, 2020, 45_000, 1.7e9])
def test_a_prediction_does_not_depend_on_the_origin_of_time(degree, start):
    try:
        shifted = prediction(degree, start, 10, 12)
    except rp.IdentifiabilityError as error:
        assert "counted from the first" in str(error)
        assert (10 / start) ** degree < 1e-7
    else:
        assert shifted.inestimable == ()
        assert shifted.value == pytest.approx(prediction(degree, 0, 10, 12).value, rel=1e-3)


@pytest.mark.parametrize("start", [0, 2020, 45_000, 1.7e9])
def test_two_times_never_predict_a_parabola_elsewhere(start):
    with pytest.raises(rp.IdentifiabilityError):
        prediction(2, start, 2, 3)


@pytest.mark.parametrize(
    ("study", "criterion", "times_needed"),
    [
        (flat(2, np.arange(7) * 3.15e7, tau=0), "A", 3),
        (flat(1, np.arange(7) * 1e12, tau=0), "E", 2),
        (flat(2, range(7), tau=0), rp.Linear([[1, 0, 0], [0, 0, 1e-10]]), 3),
        (flat(2, range(7), tau=0), rp.Linear([[1, 0, 0]] * 3 + [[0, 0, 1e-20]]), 3),
    ],
)
def test_a_tiny_row_must_still_be_estimable(study, criterion, times_needed):
    plan = rp.exact_design(study, criterion)
    assert (np.count_nonzero(plan.items), plan.certificate.optimal) == (times_needed, True)
    assert plan.inestimable == plan.approximate.inestimable == ()
    assert rp.efficiency(study, np.eye(7)[0], criterion) == 0


def test_a_faint_direction_of_the_curve_still_needs_a_time():
    with pytest.raises(rp.IdentifiabilityError, match=r"max_times: .* Use max_times = 3"):
        rp.exact_design(paper([0, 30, 60, 90], items=20), "IMSE", rp.Constraints(max_times=2))


def test_the_curve_is_estimable_where_two_parameters_are_one():
    twice = rp.Formula("a + b*t + c*t/3", beta={"a": 1, "b": 0.1, "c": 0.3})
    first, second = (
        rp.exact_design(rp.Study(curve, times=range(5), items=20, tau=0.2, rho=0.8), "IMSE")
        for curve in (twice, rp.Polynomial([1, 0.2]))
    )
    assert (first.inestimable, first.items.tolist()) == (("b", "c"), second.items.tolist())
    assert first.value == pytest.approx(np.exp(-oracles.log_phi(second.study, "IMSE", second.weights)))
