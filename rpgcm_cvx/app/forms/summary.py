"""The fields for a published table of means, SDs and a retest correlation."""

from typing import Any

from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.forms.form import Field, Form
from rpgcm_cvx.app.forms.pilot import CURVES
from rpgcm_cvx.fitting.summary import SummaryFit, summary_fit
from rpgcm_cvx.spec.errors import InputError


def _field(key: str, label: str, help: str, parse: Any = typed.numbers, **more: Any) -> Field:
    return Field(f"summary.{key}", label, help, parse, **{"required": True, "look": "long", **more})


_FIELDS = [
    _field("times", "Times of the visits", "As in 0, 1, 2, 3.", typed.listed_times),
    _field("means", "Mean at each visit", "Of a visit's total count, as in 24.1, 24.6, 25, 25.6."),
    _field("sds", "SD at each visit", "Of those totals, and not the standard errors."),
    _field(
        "correlation",
        "Retest correlation",
        "Of the totals at neighbouring visits.",
        typed.number_or_numbers,
        look="short",
    ),
    _field(
        "items",
        "Items behind a total",
        "One number, or one for each visit.",
        typed.number_or_numbers,
        default="1",
        look="short",
    ),
    _field("curve", "Shape of the means", "", default="trend", choices=CURVES),
]


def fit_summary(form: Form) -> SummaryFit | None:
    """Lay the form out, and give the study that has the table's figures, unless there are errors."""
    form.step("summary", "")
    arguments = {entry.name.removeprefix("summary."): form.read(entry) for entry in _FIELDS}
    try:
        return None if form.errors else summary_fit(**arguments)
    except InputError as error:
        entry = form.field_for(error.field)
        form.errors[entry.name if entry else "summary"] = error.problem
        return None
