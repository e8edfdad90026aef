"""The value of a parsed formula, and its exact derivatives.

All numbers are floats, so a tower of powers overflows at once where exact arithmetic would hang. The
chain rule is applied to values, step by step, so a derivative costs no more than the formula is long.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.formula_syntax import Step

#: A value with its derivatives by name.
Dual = tuple[Array, dict[str, Array]]
Watch = Callable[[str, list[Dual]], None]


def _logistic(x: Array) -> tuple[Array, Array]:
    rising, falling = 1 / (1 + np.exp(-x)), 1 / (1 + np.exp(x))
    return rising, rising * falling


def _power(x: Array, y: Array) -> tuple[Array, Array, Array]:
    value = x**y
    return value, _times(y, x ** (y - 1)), _times(value, np.log(x))


# Each rule gives the value, then the partial derivative in each argument.
_UNARY: dict[str, Callable[..., tuple]] = {
    "exp": lambda x: (np.exp(x), np.exp(x)),
    "expm1": lambda x: (np.expm1(x), np.exp(x)),
    "log": lambda x: (np.log(x), 1 / x),
    "log1p": lambda x: (np.log1p(x), 1 / (1 + x)),
    "log2": lambda x: (np.log2(x), 1 / (x * math.log(2))),
    "log10": lambda x: (np.log10(x), 1 / (x * math.log(10))),
    "sqrt": lambda x: (np.sqrt(x), 0.5 / np.sqrt(x)),
    "sin": lambda x: (np.sin(x), np.cos(x)),
    "cos": lambda x: (np.cos(x), -np.sin(x)),
    "tan": lambda x: (np.tan(x), np.cos(x) ** -2),
    "atan": lambda x: (np.arctan(x), 1 / (1 + x * x)),
    "sinh": lambda x: (np.sinh(x), np.cosh(x)),
    "cosh": lambda x: (np.cosh(x), np.sinh(x)),
    "tanh": lambda x: (np.tanh(x), np.cosh(x) ** -2),
    "logistic": _logistic,
    "abs": lambda x: (np.abs(x), np.sign(x)),
}
_BINARY: dict[str, Callable[..., tuple]] = {
    "min": lambda x, y: (np.minimum(x, y), 1.0 * (x <= y), 1.0 * (x > y)),
    "max": lambda x, y: (np.maximum(x, y), 1.0 * (x >= y), 1.0 * (x < y)),
    "Add": lambda x, y: (x + y, 1.0, 1.0),
    "Sub": lambda x, y: (x - y, 1.0, -1.0),
    "Mult": lambda x, y: (x * y, y, x),
    "Div": lambda x, y: (x / y, 1 / y, -x / y / y),
    "Pow": _power,
}


def differentiate(
    steps: Sequence[Step],
    values: Mapping[str, float | Array],
    parameters: Sequence[str],
    watch: Watch | None = None,
) -> Dual:
    """The expression's value, and its derivative in each of ``parameters`` that it holds.

    ``watch`` is shown each operation's name and arguments.
    """
    stack: list[Dual] = []
    with np.errstate(all="ignore"):
        for kind, what in steps:
            name = str(what)
            if kind == "number":
                stack.append((np.asarray(what), {}))
            elif kind == "name":
                stack.append(
                    (np.asarray(values[name], float), {name: np.ones(())} if name in parameters else {})
                )
            else:
                arguments = [stack.pop()] if name in _UNARY else [stack.pop(-2), stack.pop()]
                if watch:
                    watch(name, arguments)
                value, *partials = (_UNARY.get(name) or _BINARY[name])(*(x for x, _ in arguments))
                slopes: dict[str, Array] = {}
                for partial, (_, inner) in zip(partials, arguments, strict=True):
                    for parameter, slope in inner.items():
                        slopes[parameter] = slopes.get(parameter, 0) + _times(partial, slope)
                stack.append((value, slopes))
    return stack[0]


def _times(x: Array, y: Array) -> Array:
    """A product in which zero beats infinity, as it does in the derivative of t**h at t = 0."""
    return np.where((x == 0) | (y == 0), 0.0, x * y)
