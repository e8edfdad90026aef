"""The checker's enclosures against closed forms, NumPy and the definition."""

import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from flint import arb, arb_mat, ctx

import rpgcm_cvx as rp
from rpgcm_cvx.check import balls
from rpgcm_cvx.check.curves import Curve
from rpgcm_cvx.check.effort import Effort
from rpgcm_cvx.check.information import information, tangent_plane
from rpgcm_cvx.check.quadrature import integral_of_squares
from rpgcm_cvx.check.scenario import Scenario
from rpgcm_cvx.files.result.file import result_json
from rpgcm_cvx.files.study.writing import to_tables
from rpgcm_cvx.spec.formula_syntax import UNARY
from tests import oracles
from tests.studies import paper, random_study, with_random_variation


@pytest.fixture(autouse=True)
def _working_precision():
    with ctx.workprec(256):
        yield


def formula(text, **beta):
    return Curve({"kind": "formula", "formula": text, "beta": beta, "parameters": list(beta)}, [0])


def floats(matrix):
    return np.array(matrix.tolist(), float)


def test_the_checker_needs_no_numpy_and_none_of_the_solvers_code():
    script = """
import json, sys
from rpgcm_cvx.check.result import examine
assert not examine(json.load(sys.stdin)).doubts
ours = {name.split(".")[1] for name in sys.modules if name.startswith("rpgcm_cvx.")}
assert "numpy" not in sys.modules and ours <= {"check", "spec"}, ours
"""
    study = replace(paper(), curve=rp.Formula("a + b*exp(-c*t)", beta={"a": 3, "b": -2, "c": 1}))
    text, root = result_json(rp.exact_design(study, "IMSE")), Path(__file__).parents[2]
    done = subprocess.run(
        [sys.executable, "-c", script], input=text, capture_output=True, text=True, cwd=root
    )
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    "text",
    [
        *(f"a*{name}(b*t + 0.1)" for name in UNARY),
        *("min(a*t, b) + max(a, b*t)", "a*abs(t - b)", "a*t**b", "(a - t)**3/b", "a*sin(pi*t/b)"),
        *("a/(1 + (b/t)**2.5)", "a*logistic(b*log(t))", "a*exp(-(t/b)**0.5)", "a*sqrt(b*t)"),
    ],
)
def test_formulas_agree_with_double_precision(text):
    times = np.array([0, 0.5, 0.7, 2])
    eta, gradient = rp.Formula(text, beta={"a": 1.3, "b": 0.7}).evaluate(times, {})
    for time, *expected in zip(times, eta, *gradient.T, strict=True):
        value, slopes = formula(text, a=1.3, b=0.7).at(arb(time), {})
        assert all(x.rad() < 1e-40 for x in (value, *slopes))
        # Where doubles meet ∞/∞ they have no derivative to compare with.
        known = np.isfinite(expected)
        assert np.array([value, *slopes], float)[known] == pytest.approx(
            np.array(expected)[known], rel=1e-13, abs=1e-14
        )


@pytest.mark.parametrize(
    ("text", "start", "end", "expected"),
    [
        ("a*t**3", 0, 2, lambda: arb(128) / 7),
        ("a*max(0, 1 - abs(t - 276)/0.125)", 0, 365, lambda: arb(1) / 12),
        ("a*exp(-1000000*(t - 276.3)**2)", 0, 365, lambda: (arb.pi() / 2).sqrt() / 1000),
        ("max(0, t - a)", 0, 3, lambda: arb(2)),
        ("a*t**0.25", 0, 1, lambda: arb(2) / 3),
        ("a*sqrt(1 - t*t)", -1, 1, lambda: arb(4) / 3),
        ("a*sin(40*t)", 0, 9, lambda: 4.5 - arb(720).sin() / 160),
        ("a/sqrt(1 + 10000*t*t)", -1, 1, lambda: arb(100).atan() / 50),
    ],
)
def test_integrals_are_enclosed_with_kinks_and_narrow_features(text, start, end, expected):
    curve = formula(text, a=1)
    found = integral_of_squares(lambda time: curve.at(time, {})[1], arb(start), arb(end), 1, Effort())[0, 0]
    # The pieces left out around a singular point are 2^−100 wide.
    assert found.is_finite() and (found + arb(0, 1e-28)).contains(expected()) and found.rad() < 1e-16 * found


def test_a_curve_that_is_nowhere_defined_has_no_integral():
    curve = formula("a*log(-1 - t)", a=1)
    assert integral_of_squares(lambda t: curve.at(t, {})[1], arb(0), arb(1), 1, Effort())[0, 0].is_nan()


@pytest.mark.parametrize("seed", range(12))
def test_eigenvalues_and_nuclear_norms(seed):
    rng = np.random.default_rng(seed)
    size = seed % 6 + 1
    roots = [rng.random(size), np.ones(size), 10.0 ** -rng.integers(0, 20, size)][seed % 3]
    rows = roots[:, None] * np.linalg.qr(rng.normal(size=(size, size)))[0]
    gram = arb_mat(rows.T.tolist()) * arb_mat(rows.tolist())
    assert float(balls.largest_eigenvalue(gram)) == pytest.approx(roots.max() ** 2, rel=1e-13)
    assert float(balls.nuclear_norm_at_least(gram, Effort())) == pytest.approx(roots.sum(), rel=1e-13)


def test_what_is_undefined_is_no_bound():
    for ball in (arb("nan"), arb("inf"), arb(1) / 0, balls.larger(arb(1), arb("nan"))):
        assert (balls.lower(ball), balls.upper(ball)) == (-math.inf, math.inf)
    assert balls.lower(arb(1) / 3) < 1 / 3 < balls.upper(arb(1) / 3)
    assert balls.upper(arb(2) ** -2000) > 0 and balls.upper(arb(2) ** 2000) == math.inf


def scenario_of(study):
    return Scenario(to_tables(study, "D", None, saved=True)["study"], {}, None, Effort())


@pytest.mark.parametrize("seed", range(30))
def test_the_information_is_the_definitions_and_the_plane_touches_it(seed):
    rng = np.random.default_rng(seed)
    study = with_random_variation(rng, random_study(rng, most_times=8, extras=True))
    scenario, count = scenario_of(study), len(study.times)
    weights = rng.dirichlet(np.ones(count)) * (rng.random(count) < 0.8)
    u = scenario.u([arb(x) for x in weights])
    root = oracles.information_root(study, weights)
    np.testing.assert_allclose(floats(information(scenario, u)), root.T @ root, 1e-7, 1e-9 * np.sum(root**2))
    factor = arb_mat(rng.normal(size=(scenario.size, 2)).tolist())
    planes = [
        tangent_plane(scenario, x, factor, own, range(count))
        for x, own in zip(scenario.groups, u, strict=True)
    ]

    def excess(point):
        height = sum(
            x + balls.dot(map(slopes.get, range(count)), own)
            for (x, slopes), own in zip(planes, point, strict=True)
        )
        return float(height - (factor.transpose() * information(scenario, point) * factor).trace()) / float(
            height + 1e-30
        )

    assert abs(excess(u)) < 1e-40
    # Any error in a slope would show in first order, far above the plane's own distance of 1e-40.
    for step in (1e-20, -1e-20):
        assert -1e-45 < excess([[x * (1 + arb(step * rng.random())) for x in own] for own in u]) < 1e-38
    assert excess(scenario.u([arb(x) for x in rng.dirichlet(np.ones(count))])) > -1e-45


def test_balls_do_not_grow_along_many_times():
    study = paper(np.linspace(0, 6, 2000), variation=rp.Variation(half_life=0.5, slope_sd=0.1), rho=1)
    scenario = scenario_of(study)
    matrix = information(scenario, scenario.u([arb(1) / 2000] * 2000))
    assert all(entry.rad() < 1e-55 for entry in matrix.entries())
    np.testing.assert_allclose(floats(matrix), study.information(np.full(2000, 1 / 2000)), 1e-9)
