"""The system of a Newton step against the full matrix."""

import numpy as np
import pytest

from rpgcm_cvx.model.semiseparable import Semiseparable
from rpgcm_cvx.solve.solver.linear_system import solve_newton_system


@pytest.mark.parametrize("stiff", [False, True])
@pytest.mark.parametrize(("count", "with_chain"), [(5, False), (5, True), (110, True)])
def test_the_step_solves_the_full_system(count, with_chain, stiff):
    """110 variables take three stretches. The columns are a curvature, an equality and an inequality."""
    rng, softness = np.random.default_rng(count), np.array([1, 0, 0.3])
    columns, diagonal = rng.normal(size=(count, 3)), rng.uniform(0.1, 2, count)
    top, bottom, loads = rng.normal(size=count), rng.normal(size=3), rng.normal(size=count)
    lags = np.abs(np.arange(count) - np.arange(count)[:, None])
    matrix = np.diag(diagonal) + with_chain * np.outer(loads, loads) * 0.9**lags
    chain = Semiseparable(loads[None, :, None], loads[None, :, None], np.full((1, count), 0.9))
    found = solve_newton_system(
        columns, 1 / diagonal, softness, top, bottom, chains=chain if with_chain else None, stiff=stiff
    )
    whole = np.block([[matrix, columns], [columns.T, -np.diag(softness)]])
    assert np.concatenate(found) == pytest.approx(np.linalg.solve(whole, np.append(top, bottom)), abs=1e-8)


@pytest.mark.parametrize("stiff", [False, True])
def test_an_equality_that_is_given_twice_holds(stiff):
    twice, top = np.ones((4, 2)), np.arange(4.0)
    step, _ = solve_newton_system(twice, np.ones(4), np.zeros(2), top, np.full(2, 2.0), stiff=stiff)
    assert step == pytest.approx(top - 1, abs=1e-9)
