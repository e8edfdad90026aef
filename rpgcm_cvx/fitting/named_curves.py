"""The curve that a user asks to fit: an object, a name or the text of a formula."""

import re
from collections.abc import Callable

from rpgcm_cvx.model.counted import Counted, Level, Plateau, Trend
from rpgcm_cvx.model.curves import Curve, Polynomial, Saturation
from rpgcm_cvx.model.formula import Formula
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.formula_syntax import parse

_NAMED: dict[str, Curve] = {
    "level": Level(1),
    "trend": Trend(1, 1),
    "plateau": Plateau(1, 2, 1),
    "linear": Polynomial([0, 0]),
    "quadratic": Polynomial([0, 0, 0]),
    "saturation": Saturation([1, 1, 1]),
}
_WORDS = (*_NAMED, "unstructured")


def is_counted(curve: object) -> bool:
    """Whether it is, or names, a curve that is stated by its counts."""
    return isinstance(_named(curve), Counted)


def is_timeless(curve: object) -> bool:
    """Whether it is a level, or the text of a formula without the time."""
    if isinstance(curve, str) and not re.fullmatch(r"[\w\s]*", curve):
        return not re.search(r"\bt\b", curve)
    return isinstance(_named(curve), Level)


def _named(curve: object) -> object:
    return _NAMED.get(curve.strip().lower()) if isinstance(curve, str) else curve


def curve_from(curve: object, is_covariate: Callable[[str], bool] = lambda name: False) -> Curve | None:
    """The curve; ``None`` for an unstructured one, whose size is not known yet."""
    if isinstance(curve, Curve):
        return curve
    if not isinstance(curve, str):
        raise InputError(
            "curve", f"got {checks.shown(curve)}. Give a curve, a formula or one of {', '.join(_WORDS)}."
        )
    word = curve.strip().lower()
    if word in _WORDS:
        return _NAMED.get(word)
    if re.fullmatch(r"[\w\s]*", word):
        raise InputError(
            "curve", f"{checks.shown(curve)} is no known curve. {checks.suggestion(word, _WORDS)}"
        )
    names = dict.fromkeys(
        str(what) for kind, what in parse(curve) if kind == "name" and what not in ("t", "pi")
    )
    parameters = [name for name in names if not is_covariate(name)]
    if not parameters:
        cause = "every name in the formula is a column" if names else "the formula has no parameter"
        raise InputError("curve", f"{cause}, so nothing is left to estimate. Add a parameter.")
    return Formula(curve, beta=dict.fromkeys(parameters, 1.0))
