"""The fields for a published table of means, SDs and a retest correlation."""

from dataclasses import replace
from typing import Any

from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.forms.form import Field, Form
from rpgcm_cvx.app.forms.pilot import CURVES
from rpgcm_cvx.app.forms.remedies import for_the_page
from rpgcm_cvx.fitting.summary import SummaryFit, summary_fit
from rpgcm_cvx.spec.errors import InputError


def _listed(key: str, label: str, text: str) -> Field:
    return Field(f"summary.{key}", label, text, typed.numbers, required=True, look="long")


_FIELDS = [
    replace(_listed("times", "Times of the visits", "As in 0, 1, 2, 3."), parse=typed.listed_times),
    _listed("means", "Mean at each visit", "Of a visit's total count, as in 24.1, 24.6, 25, 25.6."),
    _listed("sds", "SD at each visit", "Of those totals, and not the standard errors."),
    Field(
        "summary.correlation",
        "Retest correlation",
        "Of the totals at neighbouring visits.",
        typed.number_or_numbers,
        required=True,
    ),
    Field(
        "summary.items",
        "Items behind a total",
        "One number, or one for each visit.",
        typed.number_or_numbers,
        required=True,
        default="1",
    ),
    Field("summary.curve", "Shape over time", "Of the means.", default="linear", choices=CURVES, look="long"),
]


def read_summary(form: Form) -> dict[str, Any]:
    """Lay the form out, and give the arguments of ``summary_fit``."""
    form.step("summary", "")
    return {entry.name.removeprefix("summary."): form.read(entry) for entry in _FIELDS}


def fit_summary(form: Form) -> SummaryFit | None:
    """The study that has the table's figures, or ``None`` if the form has errors."""
    arguments = read_summary(form)
    try:
        return None if form.errors else summary_fit(**arguments)
    except InputError as error:
        name = form.field_for(error)
        form.errors[name or ""] = for_the_page(error.problem if name else str(error))
        return None
