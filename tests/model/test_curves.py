import contextlib

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.spec.formula_syntax import FUNCTIONS

TIMES = np.array([0.3, 0.9, 1.7])
A, B, T = sympy.symbols("a b t")
IN_SYMPY = {
    "expm1": lambda x: sympy.exp(x) - 1,
    "log1p": lambda x: sympy.log(1 + x),
    "log2": lambda x: sympy.log(x, 2),
    "log10": lambda x: sympy.log(x, 10),
    "logistic": lambda x: 1 / (1 + sympy.exp(-x)),
    "abs": lambda x: sympy.sqrt(x * x),
    "min": lambda x: sympy.Piecewise((x, x <= B), (B, True)),
    "max": lambda x: sympy.Piecewise((x, x >= B), (B, True)),
}


@pytest.mark.parametrize(
    "curve",
    [
        rp.Polynomial([1, -0.5, 0.2]),
        rp.Saturation([3, 2, 0.7]),
        rp.Unstructured([1, 2, 3]),
        rp.Tabulated([1, 2, 3], [[1, 0], [2, 1], [0, 5]]),
        rp.Formula("top*t^power/(half^power + t^power)", beta={"top": 2, "power": 1.5, "half": 1}),
    ],
)
def test_gradients_match_differences(curve):
    def eta(step):
        return curve.with_beta(curve.beta + step).evaluate(TIMES, {})[0]

    differences = [(eta(step) - eta(-step)) / 2e-6 for step in 1e-6 * np.eye(len(curve.beta))]
    assert curve.evaluate(TIMES, {})[1] == pytest.approx(np.transpose(differences), abs=1e-8)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_has_sympys_derivative(name):
    text = f"-a**b / {name}(a*t + b/7{', b' if name in ('min', 'max') else ''}) - 2^-t"
    expected = -(A**B) / (IN_SYMPY.get(name) or getattr(sympy, name))(A * T + B / 7) - 2**-T
    eta, gradient = rp.Formula(text, beta={"a": 0.7, "b": 0.6}).evaluate(TIMES, {})
    for found, part in zip([eta, *gradient.T], [expected, expected.diff(A), expected.diff(B)], strict=True):
        assert found == pytest.approx([float(part.subs({A: 0.7, B: 0.6, T: t})) for t in TIMES], rel=1e-12)


def test_a_power_of_time_has_a_gradient_at_zero():
    assert rp.Formula("a*t**b", beta={"a": 1, "b": 0.5}).evaluate(np.zeros(1), {})[1].tolist() == [[0, 0]]


def test_a_keyword_is_a_name_like_any_other():
    assert rp.Formula("lambda*t", beta={"lambda": 2}).evaluate(TIMES, {})[0] == pytest.approx(2 * TIMES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + __import__('os')", "is not allowed"),
        ("a.real", "is not allowed"),
        ("a + eval(t)", "'eval' is not a function"),
        ("a + epx(t)", "Did you mean 'exp'"),
        ("a + 2t", "every product with"),
        ("a + exp(t, t)", "got 2 arguments"),
        ("a, t", "out of place"),
        ("(" * 500 + "a" + ")" * 500, "nesting"),
        ("a" + "+t" * 5000, "characters"),
        ("a + 9**9**9**9", "overflows"),
        ("b*t", "'a' is not in the formula"),
    ],
)
def test_bad_formulas_are_refused(text, message):
    with pytest.raises(rp.InputError, match=message):
        rp.Study(rp.Formula(text, beta={"a": 1}), times=TIMES, items=5, tau=1, rho=0.5)


PIECES = [
    *"at+-*/^(), .e1",
    "**",
    "9",
    "0",
    "1e308",
    "pi",
    "b",
    "if",
    "\n",
    *(f"{name}(" for name in FUNCTIONS),
]
TREES = st.recursive(
    st.sampled_from(["a", "t", "0", "2", "1e300", "1e-300"]),
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds("{}({})".format, st.sampled_from(FUNCTIONS), inner)
    ),
)


@settings(max_examples=600)
@given(st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | TREES)
def test_any_text_gives_a_design_or_our_own_error(text):
    with contextlib.suppress(rp.RpgcmError):
        study = rp.Study(rp.Formula(f"a + {text}", beta={"a": 0.5}), times=TIMES, items=5, tau=1, rho=0.5)
        design = rp.optimal_design(study, solver="newton")
        assert np.isfinite(design.value)
        assert design.weights.sum() == pytest.approx(1)
