"""What a study starts from: a recipe, a study file, a pilot's fit or a published table."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import takewhile
from typing import Any, NamedTuple

from rpgcm_cvx.app.draft import Draft
from rpgcm_cvx.app.forms import curve, pilot, typed
from rpgcm_cvx.app.forms.form import MISSING, Form, Tables
from rpgcm_cvx.app.forms.problems import said
from rpgcm_cvx.app.forms.study import KEPT, KIND, opened_texts, texts_of, times_of
from rpgcm_cvx.app.forms.summary import fit_summary
from rpgcm_cvx.app.pictures import fit_picture
from rpgcm_cvx.app.rendering import recipes, rendered
from rpgcm_cvx.files.study.reading import from_tables
from rpgcm_cvx.files.study.syntax import FIELD, parse_toml
from rpgcm_cvx.files.study.writing import file_tables
from rpgcm_cvx.files.text import decode, guess_note
from rpgcm_cvx.fitting.fitted import Fit
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.problem.pilot_record import USUAL_ASSURANCE, PilotRecord
from rpgcm_cvx.problem.scenarios import central_study
from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.errors import InputError, RpgcmWarning

#: Files' bytes by their ids; ``None`` if the browser no longer has them.
Contents = Mapping[str, bytes | None]

GONE = "The browser no longer has this file. Choose it again."
_HAS_KEPT = f"Some of it has no fields. That stands under “{KEPT.label}” in the last step, and counts."
#: How the names begin of the fields that a fit fills, and of those that a fit with arms does.
_FITTED = ("curve.", "tau", "rho", "variation.", "record", "times", "items", "periods", "easiness")
_OF_ARMS = ("arms", "covariates.", "treatment.", "test.subject", "test.contrast")
#: An earlier study's treatment would give the fitted ratios another meaning.
_UNTIL_FITTED = {"arms.by": "arms", "treatment.from": "", "treatment.grows": "", "treatment.step": ""}


class Shown(NamedTuple):
    """What the page shows of a source, and what is wrong with it by the name of the place."""

    parts: dict[str, str]
    problems: dict[str, dict[str, Any]]


class _Fitted(NamedTuple):
    """A source's form and its fit, which stay while the study changes."""

    used: str
    form: Form
    fit: Any
    cautions: list[str]
    picture: Any = None


def start(draft: Draft, contents: Contents, opening: tuple[str, bytes] | None) -> dict[str, dict[str, Any]]:
    """Make the start that the draft asks for. A file that cannot be read changes nothing."""
    asked, draft.start = draft.start or {}, None
    kind, file = asked.get("kind"), draft.files.pop("study", None)
    if kind == "empty":
        draft.clear()
    elif kind == "study" and file:
        try:
            _open_file(draft, file["name"], contents[file["id"]])
        except InputError as error:
            problem = error.problem if error.field == FIELD else f"{error.field}: {error.problem}"
            return {
                "study": said(
                    Form({}), f"{file['name']} was not opened, so the study is as it was. {problem}"
                )
            }
    elif kind == "opening" and opening:
        _open_file(draft, *opening)
    elif kind is not None:
        _open_recipe(draft, asked.get("name", ""))
    return {}


def _open_file(draft: Draft, name: str, content: bytes | None) -> None:
    if content is None:
        raise InputError(FIELD, GONE)
    limits.require_within(FIELD, len(content), limits.STUDY_BYTES, "bytes")
    text, guess = decode(content, field=FIELD)
    texts = texts_of(from_tables(parse_toml(text)))
    notes = [guess_note(guess)] if guess else []
    draft.begin(texts, kind="study", title=name, notes=notes + [_HAS_KEPT] * bool(texts[KEPT.name]))


def _open_recipe(draft: Draft, name: str) -> None:
    recipe = recipes()[name]
    file = from_tables(parse_toml(recipe.text))
    texts, notes = texts_of(file), []
    if name:
        comments = takewhile(lambda line: line.startswith("#"), recipe.text.splitlines()[1:])
        notes = [" ".join(line.lstrip("# ").replace("`", "") for line in comments)]
    else:
        # The paper gives logarithms, and the page shows counts.
        table = parse_toml(recipe.text)["curve"]
        texts |= curve.carried_over(table, file.study.times, [], "plateau") | {curve.SHAPE.name: "plateau"}
    draft.begin(texts, kind="recipe", title=recipe.title, notes=notes)


class Sources:
    """Shows the pilot and the published table, and passes a change of the one that is followed on."""

    def __init__(self) -> None:
        self._last: dict[str, _Fitted] = {}

    def summary(self, draft: Draft) -> Shown:
        """The table's fields and its fit."""
        found = self._fitted("summary", draft, None, fit_summary)
        problems = {name: said(found.form, problem) for name, problem in found.form.errors.items()}
        fit, shown = found.fit, ""
        if fit is not None:
            if draft.follows == "summary" and draft.source.get("used") != found.used:
                _supply(draft, fit.study, None, kind="summary", title="A published table", used=found.used)
            notes, cautions = ([said(found.form, x) for x in each] for each in (fit.notes, fit.warnings))
            shown = rendered("fit", tables=[fit._table()], notes=notes, cautions=cautions, picture=None)
        if draft.follows != "summary":
            problems = {name: x for name, x in problems.items() if not x["is_missing"]}
        use = rendered("use", kind="summary", draft=draft, is_fitted=fit is not None, lost=None)
        step = rendered("step", step=found.form.steps["summary"])
        return Shown({"step-summary": step, "summary-fit": use + shown}, problems)

    def pilot(self, draft: Draft, contents: Contents) -> Shown:
        """The pilot's fields and its fit. Its values stay in the study when its rows are gone."""
        file = draft.files.get("pilot")
        content = contents[file["id"]] if file else None
        if file is None or content is None:
            self._last.pop("pilot", None)
            if draft.follows == "pilot":
                draft.follows = None
            lost = rendered("use", kind="pilot", draft=draft, is_fitted=False, lost=file) if file else ""
            return Shown({"step-pilot": "", "pilot-fit": lost}, {})
        # The pilot's own shape is chosen once, so that a later change of the kind does not refit it.
        draft.texts.setdefault("pilot.curve", "level" if draft.texts.get(KIND.name) == "events" else "trend")
        found = self._fitted("pilot", draft, file["id"], partial(pilot.fit_pilot, content=content))
        form, fit, cautions, shown = found.form, found.fit, list(found.cautions), ""
        errors = dict(form.errors)
        word = partial(said, form, adviser=partial(pilot.advice_for_a_pilot, form))
        if fit is not None and draft.follows == "pilot":
            cautions += self._pass_on(draft, found, errors)
        if fit is not None:
            notes = [word(note) for note in fit.notes if note not in cautions]
            shown = rendered(
                "fit",
                tables=fit._tables(),
                notes=notes,
                cautions=[*map(word, cautions)],
                picture=found.picture,
            )
        use = rendered("use", kind="pilot", draft=draft, is_fitted=fit is not None, lost=None)
        parts = {"step-pilot": rendered("step", step=form.steps["pilot"]), "pilot-fit": use + shown}
        return Shown(parts, {name: word(problem) for name, problem in errors.items()})

    def _pass_on(self, draft: Draft, found: _Fitted, errors: dict[str, str]) -> list[str]:
        """Gives the warnings about the study that the fit suggests."""
        if draft.source.get("used") == found.used:
            return draft.source.get("cautions", [])
        fit, assurance = found.fit, found.form.text(pilot.ASSURANCE)
        try:
            with collected_warnings() as cautions:
                study = _next_study(draft, fit, float(assurance) if assurance else None)
                record = fit.record(study, float(assurance or USUAL_ASSURANCE))
        except InputError as error:
            failed = Form(found.form.texts)
            failed.fields = found.form.fields
            pilot.place(failed, error)
            errors |= {"times": error.problem} if error.field in ("times", "periods") else failed.errors
            return []
        title, unit = f"The fit to {draft.files['pilot']['name']}", fit._reading and fit._reading.time_unit
        worded = [said(found.form, caution)["text"] for caution in cautions]
        source = {"kind": "pilot", "title": title, "used": found.used, "cautions": worded}
        _supply(draft, study, record, unit, fit.test, warnings=len(found.cautions), **source)
        return worded

    def _fitted(self, kind: str, draft: Draft, file: str | None, fit: Callable[[Form], Any]) -> _Fitted:
        texts = {name: text for name, text in sorted(draft.texts.items()) if name.startswith(f"{kind}.")}
        used = hashlib.sha256(json.dumps([file, texts]).encode()).hexdigest()
        if kind not in self._last or self._last[kind].used != used:
            form = Form(texts)
            with collected_warnings() as cautions:
                found = fit(form)
            picture = fit_picture(found) if isinstance(found, Fit) else None
            self._last[kind] = _Fitted(used, form, found, cautions, picture)
        return self._last[kind]


def _next_study(draft: Draft, fit: Fit, assurance: float | None) -> Study:
    """At the user's own times, if there are any: a trend's counts are those at the first and the last."""
    form = draft.form()
    name = "periods" if "periods" in form.fields else "times"
    has_own_kind = KIND.name in draft.own or draft.has_typed([name])
    has_rates = fit._reading is not None and "exposure" in fit._reading.options
    own: dict[str, Any] = {}
    if name == "times" and draft.has_typed([name]) and name in form.tables:
        own["times"] = times_of(form.tables)
    elif name == "times" and has_own_kind and fit.periods is not None:
        own["times"] = fit.study().times
    elif name == "periods" and has_own_kind and not has_rates:
        raise InputError(
            "exposure", "A rate needs the time at risk. Give it here, or give a column that role."
        )
    elif name == "periods" and has_rates and (draft.has_typed([name]) or fit.periods is None):
        if name not in form.tables:
            raise InputError(name, form.errors.get(name, MISSING))
        own["periods"] = form.tables[name]
    return central_study(fit.study(**own, assurance=assurance))


def _supply(
    draft: Draft,
    study: Study,
    record: PilotRecord | None,
    unit: str | None = None,
    test: Any = None,
    **source: Any,
) -> None:
    """Put a fitted study's values into the draft, but not the defaults of all that no fit knows."""
    tables = _rounded(file_tables(study, "D", None, test if study.arms else None, None, record))
    texts = {name: text for name, text in opened_texts(tables).items() if text}
    given = _FITTED + (_OF_ARMS if study.groups else ())
    texts = {name: text for name, text in texts.items() if name.startswith(given)}
    if study.groups:
        texts = _UNTIL_FITTED | {"arms.count": str(len(study.groups))} | texts
    if study.arms:
        texts = {"test.subject": "compare", "criterion.kind": "test"} | texts
        texts |= {f"arms[{place}].name": arm.name for place, arm in enumerate(study.arms, 1)}
    was = draft.texts.get(KIND.name, KIND.default)
    kind = "events" if study.periods is not None else "trial" if study.groups or was == "events" else was
    texts |= {KIND.name: kind} | ({"words.time_unit": unit} if unit else {})
    times = times_of(tables)
    assert times is not None
    draft.supply(texts, notes=[], span=times[[0, -1]].tolist(), **source)


def _rounded(tables: Tables) -> Tables:
    """With as many digits as a person would type. The record must know the study by its variances."""
    digits = curve.PARAMETER_DIGITS if "beta" in tables["curve"] else 4
    tables["curve"] = typed.rounded(tables["curve"], digits)
    tables |= {
        key: typed.rounded(tables[key]) for key in ("tau", "rho", "variation", "arms") if key in tables
    }
    for key in tables.keys() & {"times", "periods"}:
        times = typed.rounded(tables[key])
        tables[key] = times if len(set(times)) == len(times) and "treatment" not in tables else tables[key]
    for key in tables.get("pilot", {}).keys() & {"estimated", "assured"}:
        tables["pilot"][key] = typed.rounded(tables["pilot"][key])
    least = min((group["share"] for group in tables.get("groups", ())), default=1)
    for group in tables.get("groups", ()):
        group["share"] = round(group["share"] / least, 2)
    return tables


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Our own warnings, once the block has ended. A worker computes in one thread, so this is safe."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RpgcmWarning)
        yield messages
    ours = (each.message for each in caught if isinstance(each.message, RpgcmWarning))
    messages += dict.fromkeys(warning.args[0] for warning in ours)
