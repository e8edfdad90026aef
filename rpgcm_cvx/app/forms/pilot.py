"""The fields that say how a pilot file is read and fitted, and the fit that follows."""

import io
import re
from collections.abc import Mapping
from typing import Any

from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.forms.columns import (
    MOST_ARMS,
    ROLES,
    Columns,
    Options,
    columns_of,
    layout_of,
    read_roles,
    role_texts,
)
from rpgcm_cvx.app.forms.curve import SHAPES
from rpgcm_cvx.app.forms.form import Field, Form
from rpgcm_cvx.app.forms.problems import Advice, advice_for
from rpgcm_cvx.fitting.fitted import Fit
from rpgcm_cvx.fitting.reading import ColumnUse
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Setting, settings_in
from rpgcm_cvx.tables.pilot.entries import entries_of
from rpgcm_cvx.tables.pilot.fit import fit
from rpgcm_cvx.tables.selection import conditions_in

CURVES = {kind: SHAPES[kind] for kind in ("level", "trend", "plateau", "unstructured")} | {
    "quadratic": "Bends once"
}
#: The place for what is wrong with the columns' roles.
COLUMNS = "pilot.columns"
_AUTOMATIC = {"": "Automatic"}


def _field(key: str, label: str, help: str, parse: Any = typed.number, **more: Any) -> Field:
    return Field(f"pilot.{key}", label, help, parse, **more)


def _labels(text: str) -> dict[str, float]:
    times: dict[str, float] = {}
    for pair in filter(str.strip, re.split(r";|, ", text)):
        label, _, time = map(str.strip, pair.rpartition("="))
        if not label or label in times:
            raise InputError("", f"got {checks.shown(pair)}. Give each once, as in pre = 0; post = 6.")
        times[label] = typed.number(time)
    return times


def _pairs(labels: Mapping[str, Any]) -> str:
    return "; ".join(f"{label} = {time}" for label, time in labels.items())


def _listed(value: Any) -> str:
    return ", ".join(map(typed.shown, entries_of(value)))


_WHERE = _field(
    "where",
    "Use only these rows",
    "As in PARAMCD=FALLS; DTYPE!=LOCF. With nothing after =, the rows where that column is empty.",
    lambda text: [each.strip() for each in text.split(";") if each.strip()],
    show=lambda value: "; ".join(map(str, conditions_in(value))),
    placeholder="all rows",
    look="long",
)
_READING = [
    _field(
        "time_unit",
        "Unit of time",
        "For dates, and labels of mixed units.",
        choices=_AUTOMATIC | {unit: unit.capitalize() for unit in ("days", "weeks", "months", "years")},
    ),
    _field(
        "date_order",
        "Order in dates",
        "Where 01/02 could be either.",
        choices=_AUTOMATIC
        | {"dmy": "Day first", "mdy": "Month first", "ymd": "Year first", "none": "They are no dates"},
    ),
    _field("labels", "Times of named visits", "As in pre = 0; post = 6.", _labels, show=_pairs, look="long"),
    _field("missing", "Codes for a missing value", "Such as -99, 999.", typed.names, show=_listed),
    _field("decimal", "Decimal mark", "As in 1.5 or 1,5.", choices=_AUTOMATIC | {".": "Point", ",": "Comma"}),
    _field("sheet", "Sheet", "Of a workbook, or the data frame of an R file.", str.strip),
    _field("encoding", "Encoding", "Such as cp1252 or utf-8.", str.strip),
]
_AMOUNTS = {
    role: _field(
        role,
        label,
        "One number, or one for each column of counts.",
        typed.number_or_numbers,
        placeholder=unset,
    )
    for role, label, unset in [
        ("items", "Items behind each count", "1"),
        ("exposure", "Time at risk behind each count", "not counted over time"),
    ]
}
_SHAPE = _field(
    "curve",
    "Shape of the pilot's counts",
    "Judge it by the picture below.",
    default="trend",
    choices=CURVES | {"formula": SHAPES["formula"]},
    look="long",
    aliases=("fit",),
)
_FORMULA = _field(
    "formula",
    "Formula",
    "For the log of the expected count, in t. Names of columns are covariates.",
    str,
    required=True,
    default="a + b*log(1 + t)",
    look="long",
)
_VARIATION = _field(
    "variation",
    "How the pilot's persons vary",
    "Beyond τ and ρ, there can be noise, fading correlation and own slopes.",
    default="auto",
    choices={
        "auto": "Let the data choose",
        "": "Only τ and ρ",
        "phi": "With noise",
        "phi,fading": "With noise and fading",
        "phi,slope": "With noise and own slopes",
    },
    show=lambda terms: ",".join(entries_of(terms)),
)
_GIVEN = [
    _field("tau", "Fix τ at", "", placeholder="estimated"),
    _field("rho", "Fix ρ at", "One count a person cannot show it.", placeholder="estimated"),
]
_TREATMENT = [
    _field(
        "treatment_from",
        "The pilot's treatment starts at",
        "The first time under treatment. What comes before is a baseline.",
        placeholder="automatic",
    ),
    _field("treatment_grows", "Its effect grows", "From nothing at the start.", bool, look="tick"),
]
ASSURANCE = _field(
    "assurance",
    "Plan for",
    "A small pilot often understates the variances. The answer gives the size for both.",
    choices={
        "": "The estimates",
        "0.8": "Variances with 80 % assurance",
        "0.9": "Variances with 90 % assurance",
    },
)
_PROPOSED = "The roles were proposed from the columns' names and values. Check them."


def fit_pilot(form: Form, content: bytes) -> Fit | None:
    """Lay the form out, and give the fit unless there are errors."""
    form.step("pilot", "")
    try:
        limits.require_within("data", len(content), limits.PILOT_BYTES, "bytes")
        with form.panel("Rows, dates, missing values, sheets and encodings"):
            options = _values(form, [_WHERE, *_READING])
        shape = form.text(_SHAPE)
        columns = columns_of(content, form.text(_FORMULA) if shape == "formula" else shape, options)
        advice = "Change any that is wrong." if columns.are_found else _PROPOSED
        with form.panel("How the columns are read", advice, "framed"):
            chosen = read_roles(form, columns)
        roles = {use.role for use in chosen}
        amounts = _values(form, [entry for role, entry in _AMOUNTS.items() if role not in roles])
        options |= _read_arms(form, columns, chosen)
        curve = form.read(_SHAPE)
        if variation := form.read(_VARIATION):
            options["variation"] = variation if variation == "auto" else variation.split(",")
        curve = form.read(_FORMULA) if curve == "formula" else curve
        form.read(ASSURANCE)
        with form.panel("Values that you know already"):
            options |= _values(form, _GIVEN)
        options |= layout_of(columns, chosen) | amounts
        return None if form.errors else fit(io.BytesIO(content), curve, **options)
    except InputError as error:
        place(form, error)
        return None


def place(form: Form, error: InputError) -> None:
    """Beside the field that the error is about, or else the one that its remedy names."""
    entries = [form.field_for(name) for name in (error.field, *(x.name for x in settings_in(error.problem)))]
    usual = COLUMNS if error.field == "columns" or error.field in ROLES else "pilot"
    # A remedy that gives roles may name further settings, but the roles come first.
    is_about_roles = entries[0] is None and any(x.name in ROLES for x in settings_in(error.problem)[:1])
    name = COLUMNS if is_about_roles else next((entry.name for entry in entries if entry), usual)
    form.errors.setdefault(
        _FORMULA.name if name == _SHAPE.name and _FORMULA.name in form.fields else name, error.problem
    )


def advice_for_a_pilot(form: Form, setting: Setting) -> Advice:
    """Most arguments of ``fit`` are fields, and the others are roles."""
    name, value = setting.name, setting.value
    if name == "covariates":
        return Advice("the role “Arm” for that column")
    are_names = value is None or all(isinstance(each, str) for each in entries_of(value))
    if name not in ROLES or (form.field_for(name) and not are_names):
        advice = advice_for(form, setting)
        return Advice(advice.words) if "TIME" in repr(value) or "COLUMN" in repr(value) else advice
    if value is None:
        return Advice(f"the role “{ROLES[name]}”")
    if not are_names:
        return Advice(f"the {'times' if name == 'time' else name} {_listed(value)}")
    columns = checks.listed(f"“{each}”" for each in entries_of(value))
    return Advice(f"the role “{ROLES[name]}” for {columns}", role_texts(form, name, value))


def _values(form: Form, entries: list[Field]) -> Options:
    values = {entry.name.removeprefix("pilot."): form.read(entry) for entry in entries}
    return {name: value for name, value in values.items() if value is not None}


def _read_arms(form: Form, columns: Columns, chosen: list[ColumnUse]) -> Options:
    names = [use.name for use in chosen if use.role == "arm"]
    if len(names) != 1:
        return {}
    labels, cells = columns.labels(names[0]), columns.cells.get(names[0], [])
    if not 2 <= len(labels) <= MOST_ARMS:
        form.errors[COLUMNS] = f"“{names[0]}” has {len(labels):,} different values, so it does not name arms."
        return {}
    for use in (use for use in columns.uses if use.role == "covariate"):
        pairs = {pair for pair in zip(columns.cells.get(use.name, ()), cells, strict=False) if all(pair)}
        if len(pairs) == len(labels) == len(columns.labels(use.name)):
            form.errors[COLUMNS] = (
                f"The formula has the arms in it already, as “{use.name}”, and the role “Arm” would add a "
                "second effect. Take that term out of the formula, or take the role away."
            )
    choices = {"": "Automatic"} | {label: label for label in labels}
    reference = _field(
        "reference", "The reference arm", "By default placebo or control, or else the first.", choices=choices
    )
    return _values(form, [reference, *_TREATMENT])
