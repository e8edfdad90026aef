import cvxpy as cp
import numpy as np
import pytest

from rpgcm_cvx.cvx.cones import geometric_mean, logarithm


def maximum(expression, constraints):
    return cp.Problem(cp.Maximize(cp.sum(expression)), constraints).solve(solver="CLARABEL")


@pytest.mark.parametrize("count", range(1, 10))
def test_the_geometric_mean(count):
    values, ties = np.random.default_rng(count).uniform(0.1, 5, count), []
    mean = geometric_mean(cp.Constant(values), ties)
    assert maximum(mean, ties) == pytest.approx(values.prod() ** (1 / count), rel=1e-7)


@pytest.mark.parametrize("scale", [1, 0.3])
@pytest.mark.parametrize(("reach", "error"), [(30, 1e-6), (1000, 1e-5), (20_000, 1e-4)])
def test_the_logarithm(scale, reach, error):
    ratios, ties = np.geomspace(1 / reach, reach, 7), []
    logs = logarithm(cp.Constant(scale * ratios), cp.Constant(np.full(7, scale)), ties)
    maximum(logs, ties)
    assert logs.value == pytest.approx(scale * np.log(ratios), abs=error)
