"""The fields that show how a pilot file was read and let the user correct it, and the fit that follows."""

import io
import re
from typing import Any

from rpgcm_cvx import checks
from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.forms.form import Field, Form
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.files.pilot.fit import fit
from rpgcm_cvx.files.pilot.opening import open_table
from rpgcm_cvx.files.pilot.pilot import read_pilot
from rpgcm_cvx.fitting.fitted import Fit
from rpgcm_cvx.fitting.named_curves import curve_from
from rpgcm_cvx.fitting.reading import ColumnUse
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.planning.arms import formula_of
from rpgcm_cvx.problem.scenarios import central_study

Options = dict[str, Any]

CURVES = {
    "linear": "Changes by a steady percentage",
    "saturation": "Rises or falls to a plateau",
    "quadratic": "Bends once",
    "unstructured": "Is free at each visit",
}
_ROLES = {
    "unused": "Not used",
    "person": "Person",
    "time": "Time",
    "count": "Count",
    "items": "Number of items",
    "exposure": "Time at risk",
    "easiness": "Easiness",
    "arm": "Arm",
}
_USUAL_NAMES = ("person", "time", "count", "items")
#: Beyond these, only the columns in use are listed.
_MOST_COLUMNS = 200
_MOST_ARMS = 20
_AUTOMATIC = {"": "Find it"}


def fit_pilot(form: Form, content: bytes) -> tuple[Fit | None, Study | None]:
    """The fit and the study that it suggests, as far as the form's errors let them be found."""
    form.step("pilot", "")
    shapes = CURVES | {"formula": "Follows my own formula"}
    shape = Field("pilot.curve", "Shape over time", "Judge it by the picture.", default="linear", look="long")
    curve = form.read(shape, choices=shapes)
    if curve == "formula":
        text = "For the log of the expected count, in t. Names of columns are covariates."
        formula = Field("pilot.formula", "Formula", text, str, True, "a + b*log(1 + t)", look="long")
        curve = form.read(formula)
    variation = form.read(
        Field(
            "pilot.variation", "How persons vary", "Noise, fading correlation and own slopes.", look="long"
        ),
        default="auto",
        choices={"auto": "Take in what the data support", "": "Estimate only τ and ρ"},
    )
    found = study = None
    try:
        with form.box("If the file is misread", folded=True):
            options = _file_options(form)
            clock = _clock_options(form)
        columns, obstacle = _first_reading(content, curve or "linear", options, clock)
        with form.box("How the columns were read", "Change any that is wrong."):
            chosen = _chosen_columns(form, columns)
        curve, covariates = _with_arm(form, content, options, chosen, curve)
        text = "By default the pilot's. You can change them below, too."
        times = form.read(Field("pilot.visits", "Visits of the new study", text, typed.numbers, look="long"))
        corrected = [use._replace(role="unused") if use.role == "arm" else use for use in chosen] != columns
        if obstacle is not None and not corrected:
            raise obstacle
        if not form.errors:
            layout = _layout(chosen) if corrected else {}
            data = io.BytesIO(content)
            found = fit(data, curve, variation=variation, covariates=covariates, **options, **clock, **layout)
            study = central_study(found.study(times=times))
    except InputError as error:
        name = "pilot." + {"times": "visits", "fit": "curve"}.get(error.field, error.field)
        form.errors[name if name in form.fields else ""] = without_flags(
            error.problem if name in form.fields else str(error)
        )
    return found, study


def without_flags(message: str) -> str:
    """A message without its remedy's spelling for the command line.

    >>> without_flags("Give time='week' (--time week in the command).")
    "Give time='week'."
    """
    return re.sub(r" \(--[^()]*\)", "", message)


def _file_options(form: Form) -> Options:
    options = {
        "sheet": form.read(
            Field("pilot.sheet", "Sheet", "Of a workbook, or the data frame of an R file.", str.strip)
        ),
        "missing": form.read(
            Field("pilot.missing", "Codes for a missing value", "Such as -99, 999.", typed.names)
        ),
        "decimal": form.read(
            Field("pilot.decimal", "Decimal mark", "As in 1.5 or 1,5."),
            choices=_AUTOMATIC | {".": "Point", ",": "Comma"},
        ),
        "encoding": form.read(Field("pilot.encoding", "Encoding", "Such as cp1252 or utf-8.", str.strip)),
    }
    return {name: value for name, value in options.items() if value is not None}


def _clock_options(form: Form) -> Options:
    units = {unit: unit.capitalize() for unit in ("days", "weeks", "months", "years")}
    orders = {"dmy": "Day first", "mdy": "Month first", "ymd": "Year first", "none": "They are no dates"}
    return {
        "time_unit": form.read(
            Field("pilot.time_unit", "Unit of time", "For dates, and labels of mixed units."),
            choices=_AUTOMATIC | units,
        ),
        "date_order": form.read(
            Field("pilot.date_order", "Order in dates", "Where 01/02 could be either."),
            choices=_AUTOMATIC | orders,
        ),
        "labels": form.read(
            Field("pilot.labels", "Times of named visits", "As in pre = 0; post = 6.", _labels, look="long")
        ),
    }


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


def _first_reading(
    content: bytes, curve: str, options: Options, clock: Options
) -> tuple[list[Any], InputError | None]:
    """The columns as the reader takes them unaided; or else by their names, with what stopped it."""
    try:
        return list(read_pilot(io.BytesIO(content), curve, **options, **clock).reading.columns), None
    except InputError as obstacle:
        with open_table(io.BytesIO(content), _USUAL_NAMES, **options) as columns:
            table = columns.table
            roles: dict[Any, Any] = {table.find(name, name): name for name in _USUAL_NAMES}
            return [ColumnUse(name, roles.get(i, "unused")) for i, name in enumerate(table.names)], obstacle


def _chosen_columns(form: Form, columns: list[ColumnUse]) -> list[Any]:
    def role_field(index: int, use: ColumnUse) -> Field:
        roles = _ROLES | ({"covariate": "Covariate of the formula"} if use.role == "covariate" else {})
        label = f"Column “{use.name}”" if use.name else f"Column {index + 1}"
        return Field(f"pilot.role:{index}:{use.name}", label, use.reason, default=use.role, choices=roles)

    entries = [role_field(index, use) for index, use in enumerate(columns)]
    wide = "time" not in map(form.text, entries)
    chosen = []
    for index, (use, entry) in enumerate(zip(columns, entries, strict=True)):
        role = form.read(entry) if index < _MOST_COLUMNS or use.role != "unused" else use.role
        time = None
        if role == "count" and wide:
            shown = "" if use.time is None else f"{use.time:.12g}"
            time = form.read(Field(f"pilot.time:{index}:{use.name}", f"Time of “{use.name}”", default=shown))
            time = use.time if time is not None and f"{time:.12g}" == shown else time
        chosen.append(use._replace(role=role, time=time))
    return chosen


def _layout(chosen: list[ColumnUse]) -> Options:
    """The arguments of ``fit`` that give each column its role, and leave nothing to be found."""
    named = {role: [use.name for use in chosen if use.role == role] for role in _ROLES}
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
