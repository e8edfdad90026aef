"""Arithmetic typed by a user, parsed against a list of operations into steps for a stack machine.

Nothing is ever run as Python. The checker reads formulas with this too, so it does no arithmetic.
"""

import ast
import re
from collections.abc import Mapping

from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.quoting import shown, suggestion

#: ("number", value), ("name", name) or ("apply", operation). Besides the functions, the operations are
#: Add, Sub, Mult, Div and Pow.
Step = tuple[str, float | str]

UNARY = (
    *("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt"),
    *("sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "logistic", "abs"),
)
FUNCTIONS = (*UNARY, "min", "max")
_ALLOWED = f"Use numbers, names, + - * / ** ( ) and the functions {', '.join(FUNCTIONS)}."
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[-+*/^(),])|(?P<other>\S))"
)


def parse(text: str) -> tuple[Step, ...]:
    """The steps that compute ``text``, operands first."""
    if not isinstance(text, str) or not text.strip():
        raise InputError("formula", f"got {shown(text)}. Give text such as 'a + b*t'.")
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
        raise InputError("formula", f"{shown(text)} cannot be read. {remedy}") from None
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
    if name == "offset":
        remedy = "Give the time at risk to fit as exposure= (--exposure), or to a study as its easiness."
        raise InputError("formula", f"it takes no offset(...). {remedy}")
    if name not in FUNCTIONS:
        remedy = suggestion(name, FUNCTIONS)
        raise InputError("formula", f"{shown(name)} is not a function (a product needs *). {remedy}")
    wanted = 1 if name in UNARY else 2
    if arguments != wanted:
        raise InputError("formula", f"{name} got {arguments} arguments. Give it {wanted}.")
    return name
