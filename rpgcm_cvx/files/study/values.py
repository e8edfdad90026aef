"""Numbers that are typed as arithmetic, such as "log(0.75)" for the effect of a rate ratio."""

import math
import re

from rpgcm_cvx.model.expression import differentiate
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.formula_syntax import parse

# A function or one fraction. Other signs alone do not count, since "1-6" and "2024-01-05" are no differences.
_ARITHMETIC = re.compile(r"[^\W\d]\w{0,20}\s?\(|^\s*+[-+−]?[\d.]++\s*+/\s*+[\d.]++\s*+$")


def is_arithmetic(value: object) -> bool:
    """Whether a value is text that stands for a number."""
    return isinstance(value, str) and _ARITHMETIC.search(value) is not None


def computed(field: str, text: str) -> float:
    """The number that ``text`` stands for. It is parsed as a formula is, and never run as code.

    >>> round(computed("effect", "ln(0.75) / 4"), 4), computed("share", "1/4")
    (-0.0719, 0.25)
    """
    try:
        steps = parse(re.sub(r"\bln\b", "log", text))
    except InputError as error:
        raise InputError(field, error.problem) from None
    for kind, name in steps:
        if kind == "name" and name != "pi":
            raise InputError(field, f"{checks.shown(name)} has no value here. Use numbers, as in log(0.75).")
    value = float(differentiate(steps, {"pi": math.pi}, ())[0])
    if not math.isfinite(value):
        raise InputError(field, f"{checks.shown(text)} has no finite value. Check its numbers.")
    return value
