"""The fields for what a study is for: its aim, its test, and the values that are uncertain."""

from collections.abc import Mapping
from typing import Any

from rpgcm_cvx.app.forms import fields, typed
from rpgcm_cvx.app.forms.curve import in_logs, on_scale, scaled_label
from rpgcm_cvx.app.forms.form import Field, Form, Texts
from rpgcm_cvx.planning.plain_terms import Scale
from rpgcm_cvx.problem.ranges import Ranges

Scales = Mapping[str, Scale]

_AIMS: dict[str, tuple[str, dict[str, str]]] = {
    "D": ("All parameters together (D)", {"kind": "D"}),
    "Ds": ("Only some parameters, such as an effect (Ds)", {"kind": "Ds"}),
    "IMSE": ("The whole curve, in relative terms (IMSE)", {"kind": "IMSE", "scale": "log"}),
    "IMSE mean": ("The whole curve, in counts (IMSE)", {"kind": "IMSE", "scale": "mean"}),
    "G": ("The curve where it is least precise (G)", {"kind": "G"}),
    "A": ("The sum of the parameters' variances (A)", {"kind": "A"}),
    "MV": ("The least precise parameter (MV)", {"kind": "MV"}),
    "E": ("The least precise combination (E)", {"kind": "E"}),
}
_AIM = Field(
    "criterion.kind",
    "What should be precise",
    "The plan is the best for this.",
    default="D",
    choices={key: label for key, (label, _) in _AIMS.items()},
    look="long",
    aliases=("criterion",),
)
_ROBUST = Field(
    "robust.kind",
    "If a value is uncertain",
    "Give ranges, and the plan allows for them.",
    choices={
        "": "Plan for my best guesses",
        "bayesian": "Do best on average over ranges (Bayesian)",
        "maximin": "Do best in the worst case (maximin)",
    },
    look="long",
    aliases=("robust", "ranges"),
)
_POINTS = Field(
    "robust.points",
    "Points in a range",
    "The values tried of each. With four ranges or more, the scenarios in all.",
    placeholder="automatic",
)
_MEANINGS = {
    "top": "the plateau",
    "gain": "the change from time 0 to the plateau",
    "speed": "how quickly it gets there",
    "intercept": "the count at time 0",
    "slope": "the change over time",
    "quadratic": "the bend",
    "effect": "the treatment's effect",
}
_OTHER_VALUES = {
    entry.name: entry.label
    for entry in (fields.TAU, fields.RHO, fields.EASINESS, *fields.VARIATION, *fields.CLUSTERS[1:])
}


def label_of(name: str, scale: Scale = "plain") -> str:
    """An assumed value as the page calls it."""
    return _OTHER_VALUES.get(name) or scaled_label(name.removeprefix("beta."), scale)


def by_assumed_name(scales: Scales) -> dict[str, Scale]:
    """The parameters' scales, under the names that ranges and wrong guesses give them."""
    return {f"beta.{name}" if name in _OTHER_VALUES else name: scale for name, scale in scales.items()}


def read_aim(form: Form, scales: Scales, known_shape: bool) -> dict[str, Any]:
    """The table ``[criterion]``. In a curve of ``known_shape``, the page knows what the parameters mean."""
    table: dict[str, Any] = dict(_AIMS[form.read(_AIM)][1])
    if table["kind"] == "Ds":
        *_, last = scales
        with form.box("Which parameters"):
            ticks = {
                name: Field(
                    f"aim:{name}", _explained(name, known_shape), default="on" * (name == last), look="tick"
                )
                for name in scales
            }
            table["parameters"] = [name for name, tick in ticks.items() if form.read(tick)]
        if not table["parameters"]:
            form.errors[_AIM.name] = "no parameter is ticked. Tick at least one."
    return table


def fill_aim(texts: Texts, table: dict[str, Any], scales: Scales) -> bool:
    """Show a ``[criterion]``, if the fields can."""
    rest = {key: value for key, value in table.items() if key != "parameters"}
    key = next((key for key, (_, known) in _AIMS.items() if known == rest), None)
    if key is None:
        return False
    texts[_AIM.name] = key
    if chosen := table.get("parameters"):
        for index, name in enumerate(scales):
            texts[f"aim:{name}"] = "on" * (name in chosen or index in chosen)
    return True


def read_test(
    form: Form, scales: Scales, known_shape: bool, usual: str, implied: str | None
) -> dict[str, Any]:
    """The table ``[test]``. The aim may have ``implied`` a contrast: a parameter, or "" for another."""
    nothing = "Nothing: I only want the plan" if implied is None else "What the aim is about"
    choices = {"": nothing} | {name: _explained(name, known_shape) for name in scales}
    contrast = Field("test.contrast", "What you will test", "This gives the persons needed.", look="long")
    name = form.read(contrast, default=usual, choices=choices, aliases=("test",))
    if name is None and implied is None:
        return {}
    table = {"contrast": name, "power": form.read(fields.POWER), "alpha": form.read(fields.ALPHA)}
    with form.box("One-sided tests, margins and equivalence", folded=True):
        alternative = form.read(fields.ALTERNATIVE, look="long")
        table["alternative"] = None if alternative == fields.ALTERNATIVE.default else alternative
        table["null"] = form.read(_null(scales.get(name or implied or "", "plain")))
    return table


def fill_test(texts: Texts, table: dict[str, Any], scales: Scales) -> bool:
    """Show a ``[test]``, if the fields can."""
    name, alternative = table.get("contrast"), table.get("alternative", fields.ALTERNATIVE.default)
    if table and not (isinstance(name, str) and name in scales):
        return False
    if alternative not in (fields.ALTERNATIVE.choices or ()):
        return False
    if isinstance(name, str):
        texts["test.contrast"], texts[fields.ALTERNATIVE.name] = name, alternative
        texts.put(fields.POWER.name, table.get("power"))
        texts.put(fields.ALPHA.name, table.get("alpha"))
        if "null" in table:
            texts.put(_null(scales[name]).name, table["null"], on_scale(scales[name], table["null"]))
    return True


def read_ranges(form: Form, scales: Scales) -> dict[str, Any]:
    """The table ``[robust]``."""
    kind = form.read(_ROBUST)
    if kind is None:
        return {}
    ranges = {name: form.read(_range(name, scale)) for name, scale in by_assumed_name(scales).items()}
    ranges |= {name: form.read(_range(name, "plain")) for name in ("tau", "rho")}
    with form.box("More ranges", folded=True):
        ranges |= {name: form.read(_range(name, "plain")) for name in _OTHER_VALUES if name not in ranges}
        points = form.read(_POINTS)
    # Until a range is typed, the best guesses are the only scenario.
    return {"kind": kind, "points": points, "ranges": ranges} if any(ranges.values()) else {}


def fill_ranges(texts: Texts, table: dict[str, Any], ranges: Ranges | None, scales: Scales) -> bool:
    """Show a ``[robust]``, if it has plain ranges that are turned into scenarios in the usual way."""
    if ranges is None or not all(isinstance(ends, list) for ends in table["ranges"].values()):
        return False
    known: dict[str, Scale] = {**by_assumed_name(scales), **dict.fromkeys(_OTHER_VALUES, "plain")}
    # A Sobol set depends on the order of the ranges, which the page would change.
    if ranges.method != "quadrature" or ranges.seed or not set(table["ranges"]) <= set(known):
        return False
    usual = Ranges(ranges.study, ranges.priors)
    if usual.method != ranges.method:
        return False
    texts[_ROBUST.name] = table["kind"]
    texts.put(_POINTS.name, None if ranges.points == usual.points else ranges.points)
    for name, ends in table["ranges"].items():
        texts.put(_range(name, known[name]).name, ends, on_scale(known[name], ends, " to "))
    return True


def range_name(name: str, scale: Scale) -> str:
    """The name of the field for an assumed value's range."""
    return f"range:{scale}:{name}"


def _range(name: str, scale: Scale) -> Field:
    return Field(
        range_name(name, scale),
        f"Range: {label_of(name, scale)}",
        "Lowest to highest, as in 0.5 to 2.",
        in_logs(scale, typed.low_and_high),
        placeholder="certain",
        aliases=(f"robust.ranges.{name}", f"ranges.{name}"),
    )


def _null(scale: Scale) -> Field:
    return Field(
        f"null:{scale}",
        scaled_label("The value to test against", scale),
        "A margin, or for equivalence the two ends with a comma and a space between them.",
        in_logs(scale, typed.number_or_numbers),
        placeholder="0" if scale == "plain" else "1",
        look="long",
        aliases=("test.null", "null"),
    )


def _explained(name: str, known_shape: bool) -> str:
    return f"{name}: {_MEANINGS[name]}" if known_shape and name in _MEANINGS else name
