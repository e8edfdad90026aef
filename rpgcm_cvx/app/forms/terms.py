"""What the page calls each assumed value, and the scale on which it asks for it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from rpgcm_cvx.app.forms import fields, typed
from rpgcm_cvx.model.curves import Curve, Polynomial, Saturation
from rpgcm_cvx.planning.plain_terms import Scale, from_plain, scales_of, to_plain


class Term(NamedTuple):
    """An assumed value in the user's words."""

    label: str
    scale: Scale = "plain"
    #: What a parameter stands for, if the page knows.
    meaning: str = ""


#: By the parameter's name.
Terms = Mapping[str, Term]

_SATURATION = {
    "top": Term("Expected count at the plateau", "count", "the plateau"),
    "gain": Term("Plateau over the count at time 0", "ratio", "the change from time 0 to the plateau"),
    "speed": Term("Time to get halfway", "half_time", "how quickly the plateau is reached"),
}
_POLYNOMIAL = {
    "intercept": Term("Expected count at time 0", "count", "the count at time 0"),
    "slope": Term("Rate ratio for each unit of time", "ratio", "the change over time"),
    "quadratic": Term("The bend, as a rate ratio", "ratio", "the bend"),
}
#: The assumed values that are no parameters of the curve.
OTHERS = {
    entry.name: Term(entry.label)
    for entry in (fields.TAU, fields.RHO, fields.EASINESS, *fields.VARIATION, *fields.CLUSTERS[1:])
}


def terms_of(curve: Curve, effects: Mapping[str, int] = {}) -> Terms:
    """The terms of a curve's parameters, and then of the ``effects`` that these arms add to it."""
    known = {Saturation: _SATURATION, Polynomial: _POLYNOMIAL}.get(type(curve), {})
    terms = {
        name: known.get(name) or Term(scaled_label(name, scale), scale)
        for name, scale in scales_of(curve).items()
    }
    for name, arm in effects.items():
        terms[name] = Term(f"Rate ratio of arm {arm}", "ratio", f"the effect in arm {arm}")
    return terms


def assumed_terms(terms: Terms) -> Terms:
    """All assumed values, under the names that ranges and wrong guesses give them."""
    return {f"beta.{name}" if name in OTHERS else name: term for name, term in terms.items()} | OTHERS


def scaled_label(name: str, scale: Scale) -> str:
    """A parameter's name, with the scale that its field is on."""
    return name + {"count": ", as an expected count", "ratio": ", as a rate ratio"}.get(scale, "")


def in_logs(scale: Scale, parse: Callable[[str], Any] = typed.number) -> Callable[[str], Any]:
    """A parser that takes numbers on this scale, and gives the parameters behind them."""

    def parsed(text: str) -> Any:
        value = parse(text)
        return [from_plain(scale, x) for x in value] if isinstance(value, list) else from_plain(scale, value)

    return parsed


def on_scale(scale: Scale, value: Any, joint: str = ", ") -> str:
    """The text that ``in_logs`` reads as this number or list."""
    values = value if isinstance(value, list) else [value]
    return joint.join(typed.shown(to_plain(scale, x)) for x in values)
