"""Arithmetic typed by a user: parsed against a list of operations, and differentiated exactly.

The text becomes a list of steps for a stack machine, so nothing is ever run as Python. All numbers
are floats, so a tower of powers overflows at once where exact arithmetic would hang. The chain rule
is applied to values, step by step, so a derivative costs no more than the formula is long.
"""

import ast
import math
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from rpgcm_cvx import checks, limits
from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import InputError

#: ("number", value), ("name", name) or ("apply", operation)
Step = tuple[str, float | str]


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
FUNCTIONS = (*_UNARY, "min", "max")
_ALLOWED = f"Use numbers, names, + - * / ** ( ) and the functions {', '.join(FUNCTIONS)}."
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[-+*/^(),])|(?P<other>\S))"
)


def parse(text: str) -> tuple[Step, ...]:
    """The steps that compute ``text``, operands first."""
    if not isinstance(text, str) or not text.strip():
        raise InputError("formula", f"got {checks.shown(text)}. Give text such as 'a + b*t'.")
    limits.require_within("formula", len(text), limits.FORMULA_LENGTH, "characters")
    # Names and numbers reach Python's grammar as placeholders, so `lambda` is a name like any other.
    operands: dict[str, Step] = {}
    words, depth = [], 0
    for token in _TOKEN.finditer(text.replace("−", "-").strip()):
        if token["other"]:
            raise InputError("formula", f"{token['other']!r} is not allowed. {_ALLOWED}")
        if token["sign"]:
            words.append(token["sign"].replace("^", "**"))
            depth += (token["sign"] == "(") - (token["sign"] == ")")
            limits.require_within("formula", depth, limits.FORMULA_NESTING, "levels of nesting")
        else:
            words.append(f"x{len(operands)}")
            operands[words[-1]] = ("name", token["name"]) if token["name"] else ("number", float(token[0]))
    try:
        tree = ast.parse(" ".join(words), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        remedy = "Check the brackets, and write every product with *, as in 2*t."
        raise InputError("formula", f"{checks.shown(text)} cannot be read. {remedy}") from None
    return _steps(tree, operands)


def _steps(tree: ast.expr, operands: Mapping[str, Step]) -> tuple[Step, ...]:
    steps: list[Step] = []
    pending = [tree]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.Name):
            steps.append(operands[node.id])
        elif isinstance(node, ast.BinOp):
            steps.append(("apply", type(node.op).__name__))
            pending += [node.left, node.right]
        elif isinstance(node, ast.UnaryOp):
            steps += [("apply", "Mult"), ("number", -1.0 if isinstance(node.op, ast.USub) else 1.0)]
            pending.append(node.operand)
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
            steps.append(("apply", _function(operands[node.func.id], len(node.args))))
            pending += node.args
        else:
            raise InputError("formula", f"a bracket, comma or * is out of place. {_ALLOWED}")
    return tuple(reversed(steps))


def _function(operand: Step, arguments: int) -> str:
    name = str(operand[1])
    if name not in FUNCTIONS:
        remedy = checks.suggestion(name, FUNCTIONS)
        raise InputError("formula", f"{checks.shown(name)} is not a function (a product needs *). {remedy}")
    wanted = 1 if name in _UNARY else 2
    if arguments != wanted:
        raise InputError("formula", f"{name} got {arguments} arguments. Give it {wanted}.")
    return name


def differentiate(
    steps: Sequence[Step], values: Mapping[str, float | Array], parameters: Sequence[str]
) -> tuple[Array, dict[str, Array]]:
    """The expression's value, and its derivative in each of ``parameters`` that it holds."""
    stack: list[tuple[Array, dict[str, Array]]] = []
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
