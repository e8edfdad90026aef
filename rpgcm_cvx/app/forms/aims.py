"""The fields for what a study is for: its aim, its test, and the values that are uncertain."""

import re
from collections.abc import Container
from typing import Any

from rpgcm_cvx.app.forms import fields, typed
from rpgcm_cvx.app.forms.form import Field, Form, Texts
from rpgcm_cvx.app.forms.terms import OTHERS, Term, Terms, assumed_terms, in_logs, on_scale, scaled_label
from rpgcm_cvx.planning.plain_terms import Scale
from rpgcm_cvx.problem.ranges import Ranges
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.views.wording import capitalised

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
CONTRAST = Field(
    "test.contrast", "What you will test", "This gives the persons needed.", look="long", aliases=("test",)
)
_ROBUST = Field(
    "robust.kind",
    "If a value is uncertain",
    "Give ranges, and the plan allows for them. A range takes the place of your best guess.",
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


def read_aim(form: Form, terms: Terms) -> dict[str, Any]:
    """The table ``[criterion]``."""
    table: dict[str, Any] = dict(_AIMS[form.read(_AIM)][1])
    if table["kind"] == "Ds":
        *_, last = terms
        with form.box("Which parameters"):
            ticks = {
                name: Field(f"aim:{name}", _explained(name, term), default="on" * (name == last), look="tick")
                for name, term in terms.items()
            }
            table["parameters"] = [name for name, tick in ticks.items() if form.read(tick)]
        if not table["parameters"]:
            form.errors[_AIM.name] = "no parameter is ticked. Tick at least one."
    return table


def aim_texts(chosen: Container[str | int], terms: Terms) -> dict[str, str]:
    """The texts that aim at these parameters alone, by name or index."""
    ticks = {f"aim:{name}": "on" * (name in chosen or index in chosen) for index, name in enumerate(terms)}
    return {_AIM.name: "Ds"} | ticks


def fill_aim(texts: Texts, table: dict[str, Any], terms: Terms) -> bool:
    """Show a ``[criterion]``, if the fields can."""
    rest = {key: value for key, value in table.items() if key != "parameters"}
    key = next((key for key, (_, known) in _AIMS.items() if known == rest), None)
    if key is None or (key == "Ds") != ("parameters" in table):
        return False
    texts.update(aim_texts(table["parameters"], terms) if key == "Ds" else {_AIM.name: key})
    return True


def implied_by(aim: Any, terms: Terms) -> str | None:
    """The one contrast that a ``[criterion]`` is about: a parameter's name, "" for another, or none."""
    if not isinstance(aim, dict):
        return None
    chosen = aim.get("parameters")
    if isinstance(chosen, list) and len(chosen) == 1:
        return next((name for index, name in enumerate(terms) if chosen[0] in (name, index)), "")
    return "" if "vector" in aim else None


def read_test(form: Form, terms: Terms, usual: str, implied: str | None) -> dict[str, Any]:
    """The table ``[test]``. The aim may have ``implied`` a contrast: a parameter, or "" for another."""
    nothing = "Nothing: I only want the plan" if implied is None else "What the aim is about"
    choices = {"": nothing} | {name: _explained(name, term) for name, term in terms.items()}
    name = form.read(CONTRAST, default=usual, choices=choices)
    if name is None and implied is None:
        return {}
    table = {"contrast": name, "power": form.read(fields.POWER), "alpha": form.read(fields.ALPHA)}
    with form.box("One-sided tests, margins and equivalence", folded=True):
        alternative = form.read(fields.ALTERNATIVE, look="long")
        table["alternative"] = None if alternative == fields.ALTERNATIVE.default else alternative
        null = _null(_tested_scale(terms.get(name or implied or "")))
        table["null"] = ends = form.read(null)
    if alternative == "equivalence" and not (isinstance(ends, list) and len(ends) == 2 and ends[0] < ends[1]):
        example = ", as in 0.8, 1.25" * (null.placeholder == "1")
        form.errors.setdefault(null.name, f"equivalence needs two ends. Give the lower one first{example}.")
    return table


def fill_test(texts: Texts, table: dict[str, Any], terms: Terms, implied: str | None) -> bool:
    """Show a ``[test]``, if the fields can."""
    name, alternative = table.get("contrast"), table.get("alternative", fields.ALTERNATIVE.default)
    has_field = implied is not None if name is None else isinstance(name, str) and name in terms
    if table and not has_field:
        return False
    if alternative not in (fields.ALTERNATIVE.choices or ()):
        return False
    texts.put(CONTRAST.name, name)
    texts[fields.ALTERNATIVE.name] = alternative
    texts.put(fields.POWER.name, table.get("power"))
    texts.put(fields.ALPHA.name, table.get("alpha"))
    if "null" in table:
        scale = _tested_scale(terms.get(name or implied or ""))
        texts.put(_null(scale).name, table["null"], on_scale(scale, table["null"]))
    return True


def read_ranges(form: Form, terms: Terms) -> dict[str, Any]:
    """The table ``[robust]``."""
    kind = form.read(_ROBUST)
    if kind is None:
        return {}
    entries = {name: _range(name, term) for name, term in assumed_terms(terms).items()}
    rarer = [name for name in OTHERS if name not in ("tau", "rho")]
    ranges = {name: form.read(entry) for name, entry in entries.items() if name not in rarer}
    with form.box("More ranges", folded=True):
        ranges |= {name: form.read(entries[name]) for name in rarer}
        points = form.read(_POINTS)
    # Until a range is typed, the best guesses are the only scenario.
    return {"kind": kind, "points": points, "ranges": ranges} if any(ranges.values()) else {}


def fill_ranges(texts: Texts, table: dict[str, Any], ranges: Ranges | None, terms: Terms) -> bool:
    """Show a ``[robust]``, if it has plain ranges that are turned into scenarios in the usual way."""
    known = assumed_terms(terms)
    if ranges is None or not all(
        isinstance(ends, list) and name in known and has_ends(known[name].scale, *ends)
        for name, ends in table["ranges"].items()
    ):
        return False
    usual = Ranges(ranges.study, ranges.priors)
    # A Sobol set depends on the order of the ranges, which the page would change.
    if ranges.method != "quadrature" or ranges.seed or usual.method != ranges.method:
        return False
    texts[_ROBUST.name] = table["kind"]
    texts.put(_POINTS.name, None if ranges.points == usual.points else ranges.points)
    for name, ends in table["ranges"].items():
        scale = known[name].scale
        text = on_scale(scale, sorted(ends, reverse=scale == "half_time"), " to ")
        texts.put(range_name(name, scale), ends, text)
    return True


def range_name(name: str, scale: Scale) -> str:
    """The name of the field for an assumed value's range."""
    return f"range:{scale}:{name}"


def range_field_for(form: Form, error: InputError) -> str | None:
    """The field of the range that leads out of the model. The library refuses all ranges together."""
    found = re.search(r"they reach (\S+) =", error.problem)
    alias = found and f"ranges.{found[1]}"
    return next((name for name, entry in form.fields.items() if alias in entry.aliases), None)


def has_ends(scale: Scale, low: float, high: float) -> bool:
    """Whether a parameter's range is one on its scale too. At a speed of 0, no time gets halfway."""
    return scale != "half_time" or not low <= 0 <= high


def _range(name: str, term: Term) -> Field:
    def parse(text: str) -> list[float]:
        ends = sorted(in_logs(term.scale, typed.low_and_high)(text))
        if not has_ends(term.scale, *ends):
            raise InputError("", "it reaches across 0. Give two times above 0.")
        return ends

    return Field(
        range_name(name, term.scale),
        f"Range: {term.label}",
        "Lowest to highest, as in 0.5 to 2.",
        parse,
        placeholder="certain",
        aliases=(f"robust.ranges.{name}", f"ranges.{name}"),
    )


def _tested_scale(term: Term | None) -> Scale:
    """A test is about the speed itself, since its time to get halfway would turn "above" into "below"."""
    return "plain" if term is None or term.scale == "half_time" else term.scale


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


def _explained(name: str, term: Term) -> str:
    return f"{capitalised(term.meaning)} ({name})" if term.meaning else name
