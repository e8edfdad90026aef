"""The fields that show how a pilot file was read and let the user correct it, and the fit that follows."""

import io
import re
from typing import Any, NamedTuple

from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.forms.form import Field, Form
from rpgcm_cvx.app.forms.remedies import DATE_ORDERS, OPTIONS, ROLES, for_the_page, options_in
from rpgcm_cvx.fitting.fitted import Fit
from rpgcm_cvx.fitting.named_curves import curve_from
from rpgcm_cvx.fitting.reading import ColumnUse
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.planning.arms import formula_of
from rpgcm_cvx.problem.scenarios import central_study
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.pilot.cells import text_of
from rpgcm_cvx.tables.pilot.fit import fit
from rpgcm_cvx.tables.pilot.opening import open_table
from rpgcm_cvx.tables.pilot.pilot import read_pilot
from rpgcm_cvx.views.wording import capitalised

Options = dict[str, Any]

CURVES = {
    "linear": "Changes by a steady percentage",
    "saturation": "Rises or falls to a plateau",
    "quadratic": "Bends once",
    "unstructured": "Is free at each visit",
}
_USUAL_NAMES = ("person", "time", "count", "items")
#: Beyond these, only the columns in use are listed.
_MOST_COLUMNS = 200
_MOST_ARMS = 20
_SAMPLE_ROWS, _SAMPLE_LETTERS = 3, 16
_AUTOMATIC = {"": "Automatic"}
_SHAPE = Field(
    "pilot.curve",
    "Shape over time",
    "Judge it by the picture below.",
    default="linear",
    choices=CURVES | {"formula": "Follows my own formula"},
    look="long",
)
_FORMULA = Field(
    "pilot.formula",
    "Formula",
    "For the log of the expected count, in t. Names of columns are covariates.",
    str,
    required=True,
    default="a + b*log(1 + t)",
    look="long",
)
_VARIATION = Field(
    "pilot.variation",
    "How persons vary",
    "Beyond τ and ρ, there can be noise, fading correlation and own slopes.",
    default="auto",
    choices={"auto": "Let the data choose", "": "Estimate only τ and ρ"},
    look="long",
)
_ITEMS = Field("pilot.items", "Items behind each count", "If a count is a total of several.", placeholder="1")
_VISITS = Field(
    "pilot.visits",
    "Visits of the new study",
    "The pilot's persons came at their own times. Give a schedule, as in 0, 1, 4, or as in 0 to 12 by 2.",
    typed.listed_times,
    required=True,
    look="long",
)


class _Glance(NamedTuple):
    """A table before its layout is known."""

    #: With the roles that their names give away.
    columns: list[ColumnUse]
    #: The first values of each.
    samples: dict[str, str]


def fit_pilot(form: Form, content: bytes) -> tuple[Fit | None, Study | None]:
    """The fit and the study that it suggests, as far as the form's errors let them be found."""
    form.step("pilot", "")
    found = study = None
    try:
        with form.box("Dates, missing values, sheets and encodings", folded=True):
            clock, options = _clock_options(form), _file_options(form)
        glance = _glance(content, options)
        formula = form.text(_FORMULA) if form.text(_SHAPE) == "formula" else "linear"
        columns, obstacle = _first_reading(content, formula, options | clock)
        columns = columns or glance.columns
        with form.box("How the columns were read", "Change any that is wrong."):
            chosen = _chosen_columns(form, columns, glance.samples)
        items = None if any(use.role == "items" for use in chosen) else form.read(_ITEMS)
        curve = form.read(_SHAPE)
        variation = form.read(_VARIATION)
        curve = form.read(_FORMULA) if curve == "formula" else curve
        curve, covariates = _with_arm(form, content, options, chosen, curve)
        corrected = [use._replace(role="unused") if use.role == "arm" else use for use in chosen] != columns
        if obstacle is not None and not corrected:
            raise obstacle
        if not form.errors:
            layout = (_layout(chosen) if corrected else {}) | ({} if items is None else {"items": items})
            data = io.BytesIO(content)
            found = fit(data, curve, variation=variation, covariates=covariates, **options, **clock, **layout)
            times = None if found._visits.scheduled else form.read(_VISITS)
            study = None if form.errors else central_study(found.study(times=times))
    except InputError as error:
        _place(form, error)
    return found, study


def _place(form: Form, error: InputError) -> None:
    """Beside the field that the error is about, or else the one that its remedy names."""
    about = {"times": "visits", "fit": "curve"}.get(error.field, error.field)
    names = [f"pilot.{key}" for key in (about, *options_in(error.problem))]
    form.errors[next((name for name in names if name in form.fields), "")] = for_the_page(error.problem)


def _option(form: Form, key: str, text: str, **changes: Any) -> Options:
    value = form.read(Field(f"pilot.{key}", OPTIONS[key], text), **changes)
    return {} if value is None else {key: value}


def _file_options(form: Form) -> Options:
    return (
        _option(form, "missing", "Such as -99, 999.", parse=typed.names)
        | _option(form, "decimal", "As in 1.5 or 1,5.", choices=_AUTOMATIC | {".": "Point", ",": "Comma"})
        | _option(form, "sheet", "Of a workbook, or the data frame of an R file.", parse=str.strip)
        | _option(form, "encoding", "Such as cp1252 or utf-8.", parse=str.strip)
    )


def _clock_options(form: Form) -> Options:
    units = {unit: unit.capitalize() for unit in ("days", "weeks", "months", "years")}
    return (
        _option(form, "time_unit", "For dates, and labels of mixed units.", choices=_AUTOMATIC | units)
        | _option(form, "date_order", "Where 01/02 could be either.", choices=_AUTOMATIC | DATE_ORDERS)
        | _option(form, "labels", "As in pre = 0; post = 6.", parse=_labels, look="long")
    )


def _labels(text: str) -> dict[str, float]:
    times: dict[str, float] = {}
    for pair in filter(str.strip, re.split(r";|, ", text)):
        label, _, time = map(str.strip, pair.rpartition("="))
        if not label or label in times:
            raise InputError(
                "", f"cannot read {checks.shown(pair)}. Give each once, as in pre = 0; post = 6."
            )
        times[label] = typed.number(time)
    return times


def _glance(content: bytes, options: Options) -> _Glance:
    with open_table(io.BytesIO(content), _USUAL_NAMES, **options) as columns:
        table, samples = columns.table, {}
        roles: dict[Any, Any] = {table.find(name, name): name for name in _USUAL_NAMES}
        for index, name in enumerate(table.names[:_MOST_COLUMNS]):
            labels = table.value_labels.get(index, {})
            cells = (labels.get(cell, cell) for cell in table.cells(index)[:_SAMPLE_ROWS].tolist())
            samples[name] = ", ".join(text_of(cell)[:_SAMPLE_LETTERS] or "empty" for cell in cells) + ", …"
        return _Glance(
            [ColumnUse(name, roles.get(i, "unused")) for i, name in enumerate(table.names)], samples
        )


def _first_reading(content: bytes, curve: str, options: Options) -> tuple[list[ColumnUse], InputError | None]:
    """The columns as the reader takes them unaided, or what stopped it."""
    try:
        return list(read_pilot(io.BytesIO(content), curve, **options).reading.columns), None
    except InputError as obstacle:
        return [], obstacle


def _chosen_columns(form: Form, columns: list[ColumnUse], samples: dict[str, str]) -> list[Any]:
    def role_field(index: int, use: ColumnUse) -> Field:
        roles = ROLES | ({"covariate": "Covariate of the formula"} if use.role == "covariate" else {})
        label = f"Role of “{use.name or index + 1}”"
        return Field(f"pilot.role:{index}:{use.name}", label, default=use.role, choices=roles)

    entries = [role_field(index, use) for index, use in enumerate(columns)]
    wide = "time" not in map(form.text, entries)
    chosen = []
    for index, (use, entry) in enumerate(zip(columns, entries, strict=True)):
        role, time = use.role, None
        if index < _MOST_COLUMNS or role != "unused":
            about = f"{samples.get(use.name, '')} {capitalised(use.reason)}"
            with form.row(use.name or f"Column {index + 1}", about):
                role = form.read(entry)
                time = _own_time(form, index, use) if role == "count" and wide else None
        chosen.append(use._replace(role=role, time=time))
    return chosen


def _own_time(form: Form, index: int, use: ColumnUse) -> Any:
    shown = "" if use.time is None else typed.shown(float(use.time))
    entry = Field(
        f"pilot.time:{index}:{use.name}", f"Time of “{use.name}”", default=shown, placeholder="time"
    )
    time = form.read(entry)
    return use.time if form.text(entry) == shown else time


def _layout(chosen: list[ColumnUse]) -> Options:
    """The arguments of ``fit`` that give each column its role, and leave nothing to be found."""
    named = {role: [use.name for use in chosen if use.role == role] for role in ROLES}
    own_times = [use.time for use in chosen if use.role == "count"]
    if not own_times:
        raise InputError(
            "columns", "none holds the counts. Choose “Count” for one, or for one at each visit."
        )
    if not named["time"] and None in own_times:
        raise InputError(
            "columns", "the times are missing. Choose “Time” for one, or give each count's time."
        )
    if len(named["person"]) > 1 or (len(named["time"]) == 1 and not named["person"]):
        raise InputError("columns", "one of them must name the persons. Choose “Person” for just one.")
    # Left out, the reader would take columns that are called "items" and "easiness".
    layout: Options = {"items": 1, "easiness": 1, "time": own_times}
    for role in ("person", "time", "count", "items", "exposure", "easiness"):
        if named[role]:
            layout[role] = named[role] if len(named[role]) > 1 else named[role][0]
    return layout


def _with_arm(
    form: Form, content: bytes, options: Options, chosen: list[Any], curve: str
) -> tuple[str, Options | None]:
    """The curve with a treatment's effect, and the source of its covariate, if a column holds the arm."""
    names = [use.name for use in chosen if use.role == "arm"]
    if not names:
        return curve, None
    if len(names) > 1:
        raise InputError("columns", "more than one holds the arm. Choose “Arm” for just one.")
    with open_table(io.BytesIO(content), [*_USUAL_NAMES, *names], **options) as columns:
        texts = columns.texts("columns", columns.table.require("columns", names[0]))
    levels = sorted(set(filter(None, texts)))
    if not 2 <= len(levels) <= _MOST_ARMS:
        problem = f"{checks.shown(names[0])} has {len(levels):,} different values"
        raise InputError("columns", f"{problem}, so it does not name arms. Choose another.")
    treated = Field("pilot.treated", "The treated arm", "It is compared with all others.", default=levels[-1])
    level = form.read(treated, choices={level: level for level in levels})
    term = form.read(
        Field("pilot.effect", "Its effect", "On the log of the count.", default="effect*treated*t"),
        choices={"effect*treated*t": "Grows from time 0", "effect*treated": "Is the same at all visits"},
    )
    if curve in CURVES:
        shape = curve_from(curve)
        if shape is None:
            raise InputError("curve", "a curve that is free at each visit takes no arm here. Choose another.")
        curve = formula_of(shape)
    return f"{curve} + {term}", {"treated": (names[0], level)}
