"""The curve's fields. The shapes share their counts, so that what was typed stays when the shape changes."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.forms.form import Field, Form, Slider, Texts, declared_field
from rpgcm_cvx.files.study.kinds import CURVES, read_kind
from rpgcm_cvx.model.counted import Counted
from rpgcm_cvx.model.curves import Polynomial, Saturation
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.declared import declarations
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.formula_syntax import parse

SHAPES = {
    "level": "Stays level",
    "trend": "Changes by a steady percentage",
    "plateau": "Rises or falls to a plateau",
    "unstructured": "Is free at each time",
    "polynomial": "Follows a polynomial",
    "formula": "Follows my own formula",
}
SHAPE = Field("curve.kind", "Shape over time", choices=SHAPES, look="long", aliases=("curve",))
COVARIATES = Field(
    "curve.covariates",
    "Covariates",
    "Names that describe a group or a time, such as dose. Their values are set with the groups.",
    typed.names,
    placeholder="none",
)
#: The keys whose text another shape's key shares.
_SHARED = {"count": "start", "plateau": "end"}
_OF_A_RATE = {
    "count": "The mean number of events for one person in one unit of time, under the first arm.",
    "start": "The mean number of events in one unit of time, in the first period.",
    "end": "The same in the last period.",
}
_FORMULA = Field(
    "curve.formula",
    "Formula for the log of the expected count",
    "The time is t. Any other name is a parameter, unless it is listed as a covariate.",
    lambda text: text.strip().replace("–", "-"),
    required=True,
    look="long",
)
_ORDER = Field(
    "curve.order",
    "Order of the parameters",
    "It matters only to weights that are given as a list.",
    typed.names,
    placeholder="as in the formula",
)
_COUNTS = Field(
    "curve.counts",
    "Expected count at each time",
    "With commas between them.",
    lambda text: [_log(count) for count in typed.numbers(text)],
    show=lambda beta: typed.shown([float(f"{_exp(x):.14g}") for x in beta]),
    required=True,
    look="long",
    path="curve.beta",
)
_DEGREE = Field("curve.degree", "Degree", "At 2 it bends once.", typed.large_number, required=True)
#: A formula's parameters, such as a square's, need more digits than counts do.
PARAMETER_DIGITS = 6


def read_curve(form: Form, has_periods: bool) -> list[str]:
    """Show the table ``[curve]``, and give the names of its covariates."""
    usual = "level" if has_periods else "trend"
    given = form.opened.get("curve", {}).get("kind") or form.texts.get(SHAPE.name)
    # Only a file brings this one, since a plateau says the same in counts.
    shapes = SHAPES | (
        {"saturation": "Saturates, by its log-scale parameters"} if given == "saturation" else {}
    )
    kind = form.key(SHAPE, default=usual, choices=shapes)
    form.texts[SHAPE.name] = form.text(form.fields[SHAPE.name])
    if kind == "formula":
        return _read_formula(form)
    if kind == "unstructured":
        form.key(_COUNTS)
    elif kind == "saturation":
        _read_parameters(form, Saturation([1, 1, 1]).names)
    elif kind == "polynomial":
        degree = form.read(_DEGREE, str(len(form.opened.get("curve", {}).get("beta", ())) - 1))
        with form.blaming(_DEGREE.name):
            size = 0 if degree is None else checks.whole("", degree, least=0) + 1
            limits.require_within("", size, limits.PARAMETERS, "parameters")
            _read_parameters(form, Polynomial(np.zeros(size)).names if size else ())
    elif kind is not None:
        for key, declared in declarations(CURVES[kind].made).items():
            entry = declared_field(f"curve.{_SHARED.get(key, key)}", declared, slides=True, assumed=key)
            help = _OF_A_RATE.get(key, entry.help) if has_periods else entry.help
            form.key(entry, path=f"curve.{key}", help=help)
    return []


def carried_over(table: Mapping[str, object], times: Array, covariates: list[str], shape: str) -> Texts:
    """The texts that start another ``shape`` close to the curve of this table."""
    curve = read_kind(CURVES, table)._placed(times)
    with np.errstate(all="ignore"):
        logs = curve.evaluate(times, {name: np.zeros(len(times)) for name in covariates})[0]
    counts = typed.rounded(checks.numbers("curve", [_exp(x) for x in logs]).tolist())
    if shape == "unstructured":
        return {_COUNTS.name: typed.shown(counts)} if len(counts) <= limits.PARAMETERS else {}
    if shape in ("formula", "polynomial"):
        if shape == "polynomial" or curve._formula() is None:
            curve = Polynomial(
                np.polynomial.polynomial.polyfit(times, logs, min(2, len(times) - 1)).round(12)
            )
        values = typed.rounded(curve.beta.tolist(), PARAMETER_DIGITS)
        texts = {_parameter(name).name: as_typed(x) for name, x in zip(curve.names, values, strict=True)}
        return texts | {_FORMULA.name: curve._formula() or "", _DEGREE.name: str(len(values) - 1)}
    if isinstance(curve, Counted):
        return {}
    values = {"start": counts[0], "end": counts[-1]}
    if isinstance(curve, Saturation) and curve.beta[2] > 0 and shape == "plateau":
        values |= typed.rounded({"end": _exp(curve.beta[0]), "halfway": math.log(2) / float(curve.beta[2])})
    return {f"curve.{key}": typed.shown(value) for key, value in values.items()}


def _read_formula(form: Form) -> list[str]:
    stated = list(form.opened.get("curve", {}).get("beta", ()))
    text, used = form.key(_FORMULA), []
    with form.blaming(_FORMULA.name):
        used = list(dict.fromkeys(str(what) for kind, what in parse(text or "t") if kind == "name"))
        used = [name for name in used if name in stated or name not in ("t", "pi")]
        limits.require_within("", len(used), 2 * limits.PARAMETERS, "names")
    covariates = form.read(COVARIATES, ", ".join(name for name in used if name not in stated)) or []
    if idle := [name for name in covariates if name not in used and _FORMULA.name not in form.errors]:
        form.errors[COVARIATES.name] = (
            f"The formula has no {checks.shown(idle[0])}. Add it, or remove it here."
        )
    names = [name for name in used[: 2 * limits.PARAMETERS] if name not in covariates]
    if text and not names:
        form.errors.setdefault(
            _FORMULA.name, "It has no parameter, so there is nothing to estimate. Add one."
        )
    if (form.is_opening and stated != names) or form.texts.get(_ORDER.name):
        order = form.read(_ORDER, ", ".join(stated)) or []
        names = list(dict.fromkeys([*(name for name in order if name in names), *names]))
    _read_parameters(form, names)
    return [name for name in covariates if name in used]


def _read_parameters(form: Form, names: Iterable[str]) -> None:
    curve = form.opened.get("curve", {})
    if isinstance(curve.get("beta"), list):
        curve["beta"] = dict(zip(names, curve["beta"], strict=True))
    for name in names:
        reserved = name in ("tau", "rho", "easiness")
        form.key(replace(_parameter(name), assumed=f"beta.{name}" if reserved else name))


def _parameter(name: str) -> Field:
    help = "On the log scale. For a count of 2 or a rate ratio of 0.75, type log(2) or log(0.75)."
    return Field(
        f"curve.beta.{name}",
        name,
        help,
        show=as_typed,
        required=True,
        slider=Slider(),
        aliases=("curve.beta",),
    )


def as_typed(parameter: Any) -> str:
    """The text of a value on the log scale. A file's log(0.75) has been computed by now."""
    if not isinstance(parameter, float):
        return typed.shown(parameter)
    behind, plain = float(f"{_exp(parameter):.6g}"), typed.shown(parameter)
    is_log = 0 < behind < math.inf and len(plain) > 12 and typed.number(f"log({behind!r})") == parameter
    return f"log({typed.shown(behind)})" if is_log else plain


def _log(count: float) -> float:
    if count <= 0:
        raise InputError("", f"{count:g} is not positive. Give counts above 0.")
    return math.log(count)


def _exp(parameter: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.exp(parameter))
