"""The parts of a step, each against something independent."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

import rpgcm_cvx as rp
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.solve.exact import pivoting
from rpgcm_cvx.solve.exact.expansion import Moves, SaturatedExpansion, TangentExpansion, _at_few_times
from rpgcm_cvx.solve.exact.mixtures import Mixture
from tests.studies import paper, two_arms


def solved(matrix, forces, lower, upper, sign, basic):
    start = pivoting.PivotState(basic, np.zeros(basic.shape), lower, lower, upper, sign)
    with np.errstate(all="ignore"):
        return pivoting.solve(matrix, start, forces)[0]


@given(st.integers(0, 10**6), st.integers(1, 9))
def test_pivoting_solves_bounded_least_squares(seed, size):
    rng = np.random.default_rng(seed)
    rows, aims, basic = (
        rng.normal(size=(5, size + 2, size)),
        rng.normal(size=(5, size + 2)),
        rng.random((5, size)) < 0.5,
    )
    lower, upper = -0.5 * basic, np.full((5, size), 0.5)
    end = solved(rows.mT @ rows, -(aims[:, None] @ rows)[:, 0], lower, upper, np.ones((5, size)), basic)
    for z, *problem, least, most in zip(end.z, rows, aims, lower, upper, strict=True):
        assert z == pytest.approx(lsq_linear(*problem, (least, most), method="bvls", tol=1e-14).x, abs=1e-8)


@given(st.integers(0, 10**6))
def test_pivoting_meets_the_conditions_of_a_nearly_linear_program(seed):
    rng = np.random.default_rng(seed)
    root, rows = rng.normal(size=(4, 2, 8)), rng.normal(size=(4, 3, 8))
    matrix = np.block([[root.mT @ root, rows.mT], [-rows, np.zeros((4, 3, 3))]]) + 1e-6 * np.eye(11)
    forces, basic = rng.normal(size=(4, 11)), rng.random((4, 11)) < 0.6
    lower, upper, sign = -1.0 * basic, np.ones((4, 11)), np.tile(np.repeat([1.0, -1], [8, 3]), (4, 1))
    z = solved(matrix, forces, lower, upper, sign, basic).z
    assert z == pytest.approx(np.clip(z - (matrix @ z[..., None])[..., 0] - forces, lower, upper), abs=1e-6)


FADING = rp.Variation(half_life=2, floor=0.3, slope_sd=0.05)
LEAVING = [1, 1, 0.9, 0.8, 0.8, 0.7, 0.5]


@pytest.mark.parametrize(
    ("kind", "study", "criterion"),
    [
        (TangentExpansion, paper(items=30), "A"),
        (TangentExpansion, paper(items=30, rho=1), "E"),
        (TangentExpansion, two_arms(), rp.Ds(["effect", "speed"])),
        (TangentExpansion, paper(items=30, variation=FADING, retention=LEAVING), "D"),
        (
            TangentExpansion,
            rp.Maximin.over(paper(items=30, variation=FADING), {"speed": (0.3, 2)}, points=3),
            "D",
        ),
        (TangentExpansion, paper(items=30), rp.Compound([("D", 0.3), ("A", 0.7)])),
        (
            SaturatedExpansion,
            rp.Study(rp.Unstructured(np.arange(7) / 4), times=range(7), items=30, tau=1, rho=0.9),
            "D",
        ),
    ],
)
def test_the_expansion_equals_finite_differences(kind, study, criterion):
    objective = problem_of(rp.optimal_design(study, criterion, solver="newton")).objective
    blocks, times, step = np.array([8.5, 5.4, 3.5, 2.6, 2.5, 3.3, 4.5]), np.array([0, 2, 3, 6]), 0.01
    below = np.floor(blocks[times]).astype(int)
    moves = Moves(times[None], below[None], below[None] + 1)
    weights = np.random.default_rng(0).dirichlet(np.ones(objective.terms.count), 1)

    def expansion(change):
        mixture = Mixture.of_blocks((blocks + np.bincount(times, change, 7))[None])
        return kind(objective, study.items, mixture).along(moves, weights)

    here, sides = expansion(np.zeros(4)), [(expansion(step * x), expansion(-step * x)) for x in np.eye(4)]
    slopes = np.array([up.values[0] - down.values[0] for up, down in sides]).T / (2 * step)
    bends = np.array([weights[0] @ (down.slopes[0] - up.slopes[0]) for up, down in sides]) / (2 * step)
    assert here.slopes[0] == pytest.approx(slopes, rel=1e-4, abs=1e-9)
    assert here.curvature[0] == pytest.approx(bends, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("variation", [None, FADING])
def test_leaving_out_idle_times_changes_no_expansion(variation, monkeypatch):
    study = paper(np.arange(30) / 5, items=12, variation=variation, retention=np.linspace(1, 0.4, 30))
    robust = rp.Maximin.over(study, {"speed": (0.3, 2)}, points=2)
    objective = problem_of(rp.optimal_design(rp.Maximin(robust.studies), solver="newton")).objective
    blocks = np.array(
        [np.bincount(x, [5.5, 2.5, 3, 1], 30) for x in ([0, 4, 11, 29], [0, 1, 2, 9], [2, 7, 8, 20])]
    )
    members, times = np.array([0, 2]), np.array([[0, 4, 4, 17], [1, 2, 7, 25]])
    below = blocks[members[:, None], times].astype(int)
    here = TangentExpansion(objective, 12, Mixture.of_blocks(blocks))
    arguments = Moves(times, below, below + 1), np.array([[0.3, 0.7], [1, 0]])
    assert _at_few_times(here._prediction, members, times)[0].u.shape[-1] == 6
    few = here.among(members).along(*arguments)
    monkeypatch.setattr("rpgcm_cvx.solve.exact.expansion._WORTH_DROPPING", 0)
    for found, expected in zip(few, here.among(members).along(*arguments), strict=True):
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-12)
