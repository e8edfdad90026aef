"""The library's messages in the page's words: a setting is called by its field's label.

Only a message's settings are worded. Its text may quote the user, and is never edited.
"""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from rpgcm_cvx.app.forms.form import MISSING, Form
from rpgcm_cvx.app.forms.study import KEPT, RECORD, times_of
from rpgcm_cvx.files.study.kinds import CURVES, read_kind
from rpgcm_cvx.problem.tables import all_declared
from rpgcm_cvx.spec.errors import IdentifiabilityError, InputError
from rpgcm_cvx.spec.messages import Message, Setting, parts_of, settings_in, worded
from rpgcm_cvx.views.wording import counted


class Advice(NamedTuple):
    """A setting in words, and the texts that would follow it."""

    words: str
    texts: Mapping[str, str] = {}
    #: For the button that sets them.
    action: str = ""


Adviser = Callable[[Setting], Advice]


def advice_for(form: Form, setting: Setting) -> Advice:
    """For a setting that names a field, or at least a key that could have one."""
    entry = form.field_for(setting.name)
    if entry is None:
        declared = all_declared().get(setting.name)
        if declared is None:
            return Advice(str(setting))
        return Advice(f"“{declared.label}”" + ("" if setting.value is None else f" of {setting.value}"))
    label = f"“{entry.full_label}”"
    if setting.value is None:
        return Advice(label)
    text = entry.show(setting.value)
    if entry.choices is not None and text not in entry.choices:
        return Advice(label)
    if entry.look == "tick":
        words, action = (
            (f"{label} ticked", f"Tick {label}") if text else (f"{label} unticked", f"Untick {label}")
        )
    elif entry.choices is None and not text:
        words, action = f"{label} left empty", f"Empty {label}"
    elif entry.choices is None and isinstance(setting.value, int | float):
        words, action = f"{label} = {text}", f"Set {label} to {text}"
    else:
        value = f"“{(entry.choices or {}).get(text, text)}”"
        words, action = f"{label} set to {value}", f"Set {label} to {value}"
    return Advice(words, {entry.name: text}, action)


def said(form: Form, message: str, adviser: Adviser | None = None) -> dict[str, Any]:
    """A message for the page, with a button for each remedy. Settings that a comma joins are one."""
    advise = adviser or partial(advice_for, form)
    remedies: list[dict[str, Any]] = []
    parts = parts_of(message)
    for place, part in enumerate(parts):
        if isinstance(part, Setting) and (advice := advise(part)).texts:
            if remedies and parts[place - 1] == ", " and isinstance(parts[place - 2], Setting):
                remedies[-1] = {"label": "Use these", "texts": remedies[-1]["texts"] | advice.texts}
            else:
                remedies.append({"label": advice.action or f"Use {advice.words}", "texts": advice.texts})
    text = worded(message, lambda setting: advise(setting).words)
    # An error's text follows the name of its field. Only a word can take a capital: "tau" stays.
    if re.match(r"(it|they|the|there|got|an?|no|this|these|all|two|at|so|give|with)\b", text):
        text = text[0].upper() + text[1:]
    return {"text": text, "remedies": remedies, "is_missing": message == MISSING}


def place(form: Form, error: InputError) -> None:
    """Put an error of the library beside the field that must change."""
    if isinstance(error, IdentifiabilityError) and (problem := _too_few_times(form)):
        name = "times" if "times" in form.fields else "periods"
        form.errors.setdefault(name, problem)
        return
    own = form.field_for(error.field)
    named = [entry for setting in settings_in(error.problem) if (entry := form.field_for(setting.name))]
    # Limits that contradict each other are refused together, and so are ranges.
    is_about_a_table = own is None or error.field in own.aliases
    stated = [entry for entry in named if form.text(entry).strip()]
    entry = next(iter((stated if is_about_a_table else []) + ([own] if own else []) + named), None)
    heading = re.split(r"\W", error.field)[0]
    is_kept = bool(heading) and heading in form.text(KEPT)
    if heading == "pilot" and RECORD.name in form.fields:
        form.errors.setdefault(RECORD.name, error.problem)
    elif heading == "bank":
        form.errors.setdefault(named[0].name if named else heading, error.problem)
    elif entry is not None and (form.text(entry).strip() or not is_kept):
        form.errors.setdefault(entry.name, error.problem)
    else:
        form.errors.setdefault(KEPT.name if is_kept else "", Message(f"{error.field}: ", error.problem))


def _too_few_times(form: Form) -> str | None:
    times, table = times_of(form.tables), form.tables.get("curve")
    if times is None or table is None or (curve := read_kind(CURVES, table)).covariates:
        return None
    size, what = len(curve.beta), "visit" if "times" in form.fields else "period"
    if len(times) >= size:
        return None
    problem = (
        f"This shape needs at least {counted(size, what)}, and there {'are' if times[1:].size else 'is'}"
    )
    return Message(f"{problem} only {len(times)}. Add some, or choose a simpler ", Setting("curve.kind"), ".")
