"""From the form to the tables of a study file, and back. What no field can hold is kept as text."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rpgcm_cvx.app.forms import aims, fields, typed
from rpgcm_cvx.app.forms.arms import (
    Arms,
    fill_arms,
    fill_effects,
    fill_nearest_effects,
    have_fields,
    read_arms,
)
from rpgcm_cvx.app.forms.curve import fill_curve, read_curve
from rpgcm_cvx.app.forms.form import Field, Form, Texts
from rpgcm_cvx.app.forms.keys import first_field_in, with_labels
from rpgcm_cvx.app.forms.terms import Terms, terms_of
from rpgcm_cvx.files.study.file import study_text, toml_text
from rpgcm_cvx.files.study.kinds import CURVES, read_kind, write_kind
from rpgcm_cvx.files.study.reading import StudyFile, from_tables
from rpgcm_cvx.files.study.shape import inside
from rpgcm_cvx.files.study.syntax import parse_toml
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.model.formula import Formula
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.planning.arms import without_effects
from rpgcm_cvx.planning.plain_terms import steady_dropout, steady_retention
from rpgcm_cvx.problem.scenarios import Scenarios, central_study
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

Tables = dict[str, Any]

_MOST_LISTED_TIMES = 13
_PARTLY_SHOWN = ("constraints", "variation")
_IS_KEPT = "The file sets this in a way that has no fields here. See “Kept from the file”, below."
_HAS_SCENARIOS = (
    "The file lists scenarios, which stand under “Kept from the file”. Each takes the values in the fields "
    "above, except for those that it sets itself."
)


class Asked(NamedTuple):
    """All that the form asks of the library."""

    file: StudyFile
    persons: int | None
    time_limit: float | None
    tolerance: float | None
    terms: Terms
    #: The texts that would aim the plan at what is tested, if it has another aim.
    aim_at_test: dict[str, str] | None
    has_kept_test: bool


def read_form(form: Form) -> Asked | None:
    """Lay the form out and read it. ``None`` if it has errors."""
    kept: Tables = {}
    with form.blaming(fields.KEPT.name):
        text = form.text(fields.KEPT)
        kept = parse_toml(text) if text.strip() else {}
    reader = _Reader(form, kept)
    try:
        asked = reader.read()
    except InputError as error:
        place(form, error)
        return None
    return None if form.errors else asked


def place(form: Form, error: InputError) -> None:
    """Put an error beside its field, or beside the kept text if it is about a key there."""
    kept = form.text(fields.KEPT)
    name = aims.range_field_for(form, error) or form.field_for(error)
    # Limits that contradict each other are refused together.
    if name is None and form.texts.get(first := first_field_in(error.problem) or "", "").strip():
        name = first
    if name is not None:
        form.errors.setdefault(
            name, error.problem if name == fields.KEPT.name else with_labels(error.problem)
        )
    elif any(part in kept for part in re.findall(r"\w+", error.field)[:2]):
        form.errors.setdefault(fields.KEPT.name, str(error))
    else:
        form.errors.setdefault("", with_labels(str(error)))


def filled(file: StudyFile) -> dict[str, str]:
    """The texts from which ``read_form`` gives this study back."""
    kept = tomllib.loads(study_text(*file, test=file.test))
    study, texts = central_study(file.study), Texts()
    if "retention" in kept and (dropout := steady_dropout(study.times, kept["retention"])):
        texts.put(fields.DROPOUT.name, dropout)
        del kept["retention"]
    for entry in fields.PLAIN:
        *table, key = entry.name.split(".")
        texts.put(entry.name, (kept.get(table[0], {}) if table else kept).pop(key, None))
    times = kept.pop("times")
    texts.put("times", times, _times_text(times))
    shown, terms = _fill_curve_and_arms(texts, study, kept)
    ranges = file.study.ranges if isinstance(file.study, Scenarios) else None
    aim, test = kept["criterion"], kept.get("test", {})
    # The fields would put the parameters in the curve's order, while a test's margins follow the file's.
    follows_order = len(aim.get("parameters", ())) > 1 and "null" in test and "contrast" not in test
    shown["criterion"] = not follows_order and aims.fill_aim(texts, aim, terms)
    shown["test"] = aims.fill_test(texts, test, terms, aims.implied_by(aim, terms))
    for scenario in kept.get("robust", {}).get("scenarios", ()):
        _keep_own_values(scenario, study.curve)
    shown["robust"] = aims.fill_ranges(texts, kept.get("robust", {}), ranges, terms)
    texts[fields.KEPT.name] = toml_text({key: x for key, x in kept.items() if x != {} and not shown.get(key)})
    return texts.finished()


def kept_notes(texts: Mapping[str, str]) -> list[str]:
    """A sentence if a file has set something that has no field."""
    keys = [
        name
        for table, keys in tomllib.loads(texts[fields.KEPT.name]).items()
        for name in ([f"{table}.{key}" for key in keys] if table in _PARTLY_SHOWN else [table])
    ]
    where = f"under “{fields.KEPT.label}” in the last step, and counts for the plan"
    return [f"The page has no fields for the file's {checks.listed(keys)}. That stands {where}."] * bool(keys)


def _keep_own_values(scenario: Tables, curve: Curve) -> None:
    """Only the parameters in which a scenario differs, so that it follows the fields in the others."""
    values = zip(curve.names, scenario.pop("beta", curve.beta), curve.beta, strict=True)
    if own := {name: value for name, value, usual in values if value != usual}:
        scenario["beta"] = own


def _fill_curve_and_arms(texts: Texts, study: Study, kept: Tables) -> tuple[dict[str, bool], Terms]:
    """Whether each of the two tables is shown, and the terms of the parameters."""
    groups = [{"covariates": {}} | group for group in kept.get("groups", [])]
    if not have_fields(groups):
        return {}, terms_of(study.curve)
    untreated = without_effects(study)
    if untreated and fill_curve(texts, untreated.curve, study):
        fill_arms(texts, [group | {"covariates": {}} for group in groups], has_formula=False)
        fill_effects(texts, untreated)
        # Arms that are added on the page come with a test of their effect, but a file has its own say.
        texts[aims.CONTRAST.name] = ""
        effects = {name: arm for arm, name in enumerate(untreated.effects, 2)}
        return {"curve": True, "groups": True}, terms_of(untreated.curve, effects)
    has_curve = fill_curve(texts, study.curve, study)
    fill_arms(texts, groups, has_curve and isinstance(study.curve, Formula))
    if has_curve and any(group["covariates"] for group in groups):
        fill_nearest_effects(texts, study)
    return {"curve": has_curve, "groups": True}, terms_of(study.curve)


class _Reader:
    """One pass down the page."""

    def __init__(self, form: Form, kept: Tables) -> None:
        self.form, self.kept = form, kept
        self.tables: Tables = {}
        self.persons: Any = None

    def read(self) -> Asked | None:
        form = self.form
        curve = self._curve()
        self._variation()
        times = self._visits()
        arms = self._arms(curve, times)
        terms: Terms = {}
        if curve is not None and arms is not None:
            terms = terms_of(curve, arms.effects)
            self._aims(terms, next(iter(arms.effects), ""))
        form.step("search", "Advanced")
        has_kept = bool(form.text(fields.KEPT).strip())
        with form.box(
            "From the study file" if has_kept else "More keys of a study file", folded=not has_kept
        ):
            form.read(fields.KEPT)
        with form.box("Long searches", folded=True):
            seconds, tolerance = form.read(fields.TIME_LIMIT), form.read(fields.TOLERANCE)
        if form.errors:
            return None
        file = from_tables(_merged(_without_empty(self.tables), self.kept))
        persons = None if self.persons is None else checks.whole("persons", self.persons)
        return Asked(file, persons, seconds, tolerance, terms, self._aim_at_test(terms), "test" in self.kept)

    def _step(self, key: str, title: str, text: str, table: str) -> bool:
        """Start a step, and say whether its table is the page's to set."""
        self.form.step(key, title, _IS_KEPT if table in self.kept else text)
        return table not in self.kept

    def _plain(self, *entries: Field) -> None:
        for entry in entries:
            *table, key = entry.name.split(".")
            (self.tables.setdefault(table[0], {}) if table else self.tables)[key] = self.form.read(entry)

    def _curve(self) -> Curve | None:
        curve = None
        if self._step("curve", "The counts you expect", "", "curve"):
            curve = read_curve(self.form)
        else:
            with self.form.blaming(fields.KEPT.name), inside("curve"):
                table = self.kept["curve"]
                curve = read_kind(CURVES, table if isinstance(table, dict) else {})
        with self.form.box("Your own words for counts, items and time", folded=True):
            self._plain(*fields.WORDS)
        with self.form.box("Easier or harder items", folded=True):
            self._plain(fields.EASINESS)
        return curve

    def _variation(self) -> None:
        self.form.step("persons", "How persons vary")
        self._plain(fields.TAU, fields.RHO)
        with self.form.box("Noise, fading correlation and own slopes", folded=True):
            self._plain(*fields.VARIATION)
        with self.form.box("Classes or sites", folded=True):
            self._plain(*fields.CLUSTERS)

    def _visits(self) -> Array | None:
        self.form.step("visits", "Visits and limits")
        self._plain(fields.TIMES, fields.ITEMS, *fields.LIMITS)
        with self.form.box("More limits", folded=True):
            self._plain(*fields.RARER_LIMITS)
        try:
            return None if self.tables["times"] is None else typed.listed(self.tables["times"])
        except InputError as error:
            self.form.errors[fields.TIMES.name] = with_labels(error.problem)
        return None

    def _arms(self, curve: Curve | None, times: Array | None) -> Arms | None:
        form, tables = self.form, self.tables
        arms = None if curve is None else Arms(curve, [], {}, {})
        if self._step("arms", "Arms and dropout", "", "groups") and curve is not None:
            arms = read_arms(form, curve, times)
            tables |= {"groups": arms.groups or None, "covariates": arms.covariates}
        if arms is not None and "curve" not in self.kept:
            beta = arms.curve.beta.tolist()
            table = write_kind(CURVES, arms.curve, "curve") | {"parameters": None, "beta": beta}
            if isinstance(arms.curve, Formula):
                table["beta"] = dict(zip(arms.curve.names, beta, strict=True))
            tables["curve"] = table
        dropout = form.read(fields.DROPOUT)
        with form.box("Dropout visit by visit", folded=True):
            self._plain(fields.RETENTION)
        if dropout and times is not None:
            with form.blaming(fields.DROPOUT.name):
                if tables["retention"] is not None:
                    raise InputError("", "dropout is also given visit by visit. Empty one of the two.")
                tables["retention"] = steady_retention(times, dropout)
        return arms

    def _aims(self, terms: Terms, effect: str) -> None:
        form, tables = self.form, self.tables
        if self._step("aim", "The aim", "", "criterion"):
            tables["criterion"] = aims.read_aim(form, terms)
        implied = aims.implied_by(tables.get("criterion", self.kept.get("criterion")), terms)
        if self._step("test", "The test", "", "test"):
            tables["test"] = aims.read_test(form, terms, effect if implied is None else "", implied)
        if tables.get("test") != {}:
            self.persons = form.read(fields.PERSONS)
        if self._step("ranges", "Uncertain values", "", "robust"):
            tables["robust"] = aims.read_ranges(form, terms)
        elif isinstance(self.kept["robust"], dict) and "scenarios" in self.kept["robust"]:
            form.steps["ranges"].text = _HAS_SCENARIOS

    def _aim_at_test(self, terms: Terms) -> dict[str, str] | None:
        tested, aim = self.tables.get("test", {}).get("contrast"), self.tables.get("criterion")
        if tested is None or aim is None or len(terms) == 1 or aim.get("parameters") == [tested]:
            return None
        return aims.aim_texts([tested], terms)


def _times_text(times: list[float]) -> str:
    if len(times) > _MOST_LISTED_TIMES:
        step = (times[-1] - times[0]) / (len(times) - 1)
        text = f"{times[0]:.12g} to {times[-1]:.12g} by {step:.12g}"
        with suppress(InputError):
            if np.array_equal(typed.listed_times(text), times):
                return text
    return typed.shown(times)


def _without_empty(value: Any) -> Any:
    if isinstance(value, list):
        return [_without_empty(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    entries = {key: _without_empty(entry) for key, entry in value.items()}
    return {key: entry for key, entry in entries.items() if entry not in (None, {})}


def _merged(own: Tables, kept: Tables) -> Tables:
    merged = dict(own)
    for key, value in kept.items():
        if key in own and not (isinstance(value, dict) and isinstance(own[key], dict)):
            raise InputError(fields.KEPT.name, f"{checks.shown(key)} has a field above too. Remove it here.")
        merged[key] = _merged(own[key], value) if key in own else value
    return merged
