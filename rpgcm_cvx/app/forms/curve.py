"""The curve's fields, which ask for expected counts and not for logarithms."""

import math

import numpy as np

from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.forms.form import Field, Form, Slider, Texts
from rpgcm_cvx.app.forms.terms import in_logs, on_scale, scaled_label
from rpgcm_cvx.model.curves import Curve, Polynomial, Saturation, Unstructured
from rpgcm_cvx.model.formula import Formula
from rpgcm_cvx.model.study import Study, groups_of
from rpgcm_cvx.planning.arms import formula_of
from rpgcm_cvx.planning.plain_terms import (
    Plateau,
    Scale,
    expected_counts,
    log_of,
    polynomial_through,
    scales_of,
)
from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.formula_syntax import parse

#: The polynomials that have fields, by their number of points. Others are kept as text.
_POLYNOMIALS = {"level": 1, "linear": 2, "quadratic": 3}
_POINTS = ("First", "Later", "Middle")
_KIND = Field(
    "curve.kind",
    "Shape over time",
    "How the expected count of one item changes.",
    default="saturation",
    choices={
        "saturation": "Rises or falls to a plateau",
        "level": "Stays level",
        "linear": "Changes by a steady percentage",
        "quadratic": "Bends once",
        "unstructured": "Is free at each visit",
        "formula": "Follows my own formula",
    },
    look="long",
    aliases=("curve",),
)
_FORMULA = Field(
    "curve.formula",
    "Formula for the log of the expected count",
    "The time is t. Any other name is a parameter, unless it is listed as a covariate.",
    lambda text: text.strip().replace("–", "-"),
    required=True,
    look="long",
)
COVARIATES = Field(
    "curve.covariates",
    "Covariates",
    "Names that describe an arm or a visit, such as treated. Their values are set with the arms.",
    typed.names,
    placeholder="none",
    look="long",
)
#: Hidden: the order of a formula's parameters, to which a list of weights in the kept text refers.
_ORDER = "curve.order"
#: Hidden: the texts of a curve's fields as they were filled in, and its parameters with all their digits.
_UNTOUCHED = "curve"
_POSITIVE = Slider()


def read_curve(form: Form) -> Curve | None:
    """The curve. With a number in error it has stand-in values, and is ``None`` if its form is unknown."""
    kind = form.read(_KIND)
    if kind == "formula":
        return _read_formula(form)
    if kind == "unstructured":
        counts = Field(
            "curve.counts",
            "Expected count at each visit",
            "Of one item, with commas between them.",
            in_logs("count", typed.numbers),
            required=True,
            look="long",
            aliases=("curve.beta",),
        )
        logs = form.read(counts)
        with form.blaming(counts.name):
            return None if logs is None else Unstructured(logs)
        return None
    entries = _fields_of(kind)
    values = [form.read(entry) for entry in entries]
    curve: Curve = Saturation([1, 1, 1]) if kind == "saturation" else Polynomial(np.ones(_POLYNOMIALS[kind]))
    texts, beta = form.exact.get(_UNTOUCHED, (None, None))
    if texts == {entry.name: form.text(entry) for entry in entries}:
        return curve.with_beta(beta)
    if None in values:
        return curve
    try:
        if kind == "saturation":
            return Plateau(values[3], *values[:3]).curve()
        return polynomial_through(values[1::2] or [0], values[::2])
    except InputError as error:
        name = f"{kind}.{error.field}"
        form.errors[name if name in form.fields else entries[-1].name] = error.problem
    return curve


def fill_curve(texts: Texts, curve: Curve, study: Study) -> bool:
    """Fill in the fields of every shape, so that another starts close to this one. False if it has none."""
    kind = _kind_of(curve)
    if kind is None:
        return False
    texts[_KIND.name] = kind
    counts = expected_counts(curve, study.times, groups_of(study)[0].covariates)
    first, last = study.times[[0, -1]].tolist()
    points = [(counts[0], first), (counts[-1], last if last > first else first + 1)]
    middle = len(counts) // 2
    between = (first + points[1][1]) / 2
    points.append((counts[middle], study.times[middle]) if len(counts) > 2 else (counts.mean(), between))
    if isinstance(curve, Polynomial):
        points = [(expected_counts(curve, np.array([time]), {})[0], time) for _, time in points]
    terms = Plateau(first, counts[0], counts[-1], (points[1][1] - first) / 4)
    if isinstance(curve, Saturation):
        terms = Plateau.of(curve, first)
    for shape in ("saturation", *_POLYNOMIALS):
        values = np.ravel(points).tolist()
        if shape == "saturation":
            values = [terms.count, terms.plateau, terms.half_time, terms.time]
        for entry, value in zip(_fields_of(shape), values, strict=False):
            texts.put(entry.name, float(value))
    if kind == "saturation" or kind in _POLYNOMIALS:
        texts.exact[_UNTOUCHED] = [{x.name: texts[x.name] for x in _fields_of(kind)}, curve.beta.tolist()]
    if len(counts) <= limits.PARAMETERS:
        logs = (curve.beta if kind == "unstructured" else np.log(counts)).tolist()
        texts.put("curve.counts", logs, on_scale("count", logs))
    if kind == "unstructured":
        curve = Polynomial(np.log([counts.mean()]))
    texts[_FORMULA.name], texts[_ORDER] = formula_of(curve), " ".join(curve.names)
    for (name, scale), value in zip(scales_of(curve).items(), curve.beta.tolist(), strict=True):
        texts.put(_parameter(name, scale).name, value, on_scale(scale, value))
    return True


def _kind_of(curve: Curve) -> str | None:
    if isinstance(curve, Saturation):
        terms = Plateau.of(curve, 0)
        return "saturation" if math.isfinite(terms.plateau) and math.isfinite(terms.half_time) else None
    if isinstance(curve, Polynomial):
        return next((kind for kind, points in _POLYNOMIALS.items() if points == len(curve.beta)), None)
    return {Unstructured: "unstructured", Formula: "formula"}.get(type(curve))


def _fields_of(kind: str) -> list[Field]:
    def count(key: str, label: str, text: str) -> Field:
        return Field(
            f"{kind}.{key}", label, text, _count, True, "1", slider=_POSITIVE, aliases=("curve.beta",)
        )

    if kind == "saturation":
        return [
            count("count", "Expected count at the start", "What an average person gets on one item."),
            count("plateau", "Expected count at the plateau", "Where it levels off in the long run."),
            Field(
                "saturation.half_time",
                "Time to get halfway",
                "Halfway in ratios: from 5 towards 20, it is the time to reach 10.",
                required=True,
                default="1",
                slider=_POSITIVE,
            ),
            Field(
                "saturation.time", "Time of the start", "Usually the first visit.", required=True, default="0"
            ),
        ]
    if kind == "level":
        return [count("count0", "Expected count", "What an average person gets on one item.")]
    entries = []
    for index, word in enumerate(_POINTS[: _POLYNOMIALS[kind]]):
        entries += [
            count(f"count{index}", f"{word} expected count", "What an average person gets on one item."),
            Field(f"{kind}.time{index}", f"{word} time", "When that is.", required=True, default=str(index)),
        ]
    return entries


def _count(text: str) -> float:
    value = typed.number(text)
    log_of("", value)
    return value


def _read_formula(form: Form) -> Curve | None:
    text, covariates = form.read(_FORMULA, default="level + slope*t"), form.read(COVARIATES) or []
    if text is None:
        return None
    with form.blaming(_FORMULA.name):
        used = dict.fromkeys(str(what) for kind, what in parse(text) if kind == "name")
        ordered = [name for name in form.texts.get(_ORDER, "").split() if name in used]
        new = [name for name in used if name not in ("t", "pi")]
        names = [name for name in dict.fromkeys([*ordered, *new]) if name not in covariates]
        if not names:
            raise InputError("", "it has no parameter, so there is nothing to estimate. Add one.")
        curve = Formula(text, dict.fromkeys(names, 1.0))
        values = [form.read(_parameter(name, scale)) for name, scale in scales_of(curve).items()]
        return curve if None in values else curve.with_beta(values)
    return None


def _parameter(name: str, scale: Scale) -> Field:
    """Its scale is in its name, so that a text is never read on another one after the formula has changed."""
    text = {
        "count": f"exp({name}): the count of one item where the other terms are zero.",
        "ratio": f"exp({name}): 1 is no effect, and 0.75 is a quarter fewer.",
    }.get(scale, "As it stands in the formula.")
    return Field(
        f"{scale}:{name}",
        scaled_label(name, scale),
        text,
        in_logs(scale),
        required=True,
        default="1",
        slider=_POSITIVE,
        aliases=("curve.beta",),
    )
