"""One pass down the page: from the texts to the study's tables, and back. What has no field stays text."""

from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from rpgcm_cvx.app.forms import aims, typed
from rpgcm_cvx.app.forms.arms import read_arms
from rpgcm_cvx.app.forms.costs import read_costs
from rpgcm_cvx.app.forms.curve import read_curve
from rpgcm_cvx.app.forms.extras import Extras, read_extras
from rpgcm_cvx.app.forms.form import Field, Form, Tables, Texts, rows_of
from rpgcm_cvx.app.forms.ranges import read_ranges
from rpgcm_cvx.files.study.file import tables_of, toml_text
from rpgcm_cvx.files.study.reading import StudyFile, from_tables
from rpgcm_cvx.files.study.syntax import parse_toml
from rpgcm_cvx.model.arms import own_curve
from rpgcm_cvx.problem.ranges import Ranges
from rpgcm_cvx.problem.scenarios import Scenarios, central_study
from rpgcm_cvx.solve.judging.evaluation import given_items
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting

KIND = Field(
    "kind",
    "Kind of study",
    default="learning",
    choices={
        "learning": "Repeated tests: of learning, memory or ageing, with items at each visit",
        "trial": "A trial with visits: arms, with scans, diaries or tasks at each visit",
        "events": "A trial that counts events: such as falls or relapses, over each person's time at risk",
    },
    look="cards",
)
KEPT = Field(
    "kept",
    "Keys without a field",
    "As they stand in a study file, such as several aims at once. They count for the plan and are saved "
    "with it.",
    str,
    look="area",
)
RECORD = Field(
    "record",
    "How sure the pilot is",
    "The study file's table [pilot], which gives the size with assurance. Empty it to do without.",
    str,
    look="area",
)
#: The declared keys that have no field of their own, and why.
WITHOUT_A_FIELD = {
    "constraints.efficiency": "a floor holds a criterion, which may hold others, so it is kept as text",
}
_IS_KEPT = f"This is set under “{KEPT.label}”, in the last step."
#: Fields show all of such a table or none of it.
_WHOLE = ("curve", "arms", "groups", "criterion", "robust", "earlier")
_MOST_LISTED_TIMES = 13
_MOST_LINEAR = 6


class Asked(NamedTuple):
    """All that the form asks of the library."""

    form: Form
    #: The study, as the file that the page saves has it.
    tables: Tables
    file: StudyFile
    extras: Extras

    @property
    def persons(self) -> int | None:
        """Those who can be recruited."""
        return self.file._planned.persons

    @property
    def question(self) -> object:
        """All that the plan and the size depend on."""
        idle: dict[str, Any] = dict.fromkeys(("title", "seed", "block", "dates", "window"))
        return repr(self.tables), self.extras._replace(**idle)


def read_form(form: Form, files: Mapping[str, Any]) -> Asked | None:
    """Lay the form out and read it. ``None`` if it has errors; those of the library are raised."""
    kept: Tables = {}
    for entry in (KEPT, RECORD):
        with form.blaming(entry.name):
            text = form.text(entry)
            kept |= parse_toml(text) if text.strip() else {}
    extras = _lay_out(form, kept, files)
    if form.errors:
        return None
    tables = _merged(form.tables, kept)
    file = from_tables(deepcopy(tables))
    if extras.against is not None:
        given_items(file.study, extras.against, "against")
    names = checks.listed(central_study(file.study).curve.names, 20)
    form.hints |= dict.fromkeys(aims.NAMING_PARAMETERS, f"The parameters are {names}.")
    return Asked(form, tables, file, extras)


def texts_of(file: StudyFile) -> Texts:
    """The texts from which ``read_form`` gives this study back."""
    return opened_texts(_as_stated(file))


def opened_texts(tables: Tables) -> Texts:
    """The same from a file's tables, with each key spelt as ``tables_of`` does."""
    tables = dict(tables)
    kept: Tables = {}
    record = toml_text({"pilot": tables.pop("pilot")}) if "pilot" in tables else ""
    while True:
        form = Form({}, deepcopy(tables))
        _lay_out(form, kept, {})
        left = _without_empty(form.opened)
        whole = [key for key in _WHOLE if key in left or _is_refused(form, key, tables)]
        if not whole:
            return form.texts | {KEPT.name: toml_text(left | kept), RECORD.name: record}
        kept[whole[0]] = tables.pop(whole[0])


def times_of(tables: Tables) -> Array | None:
    """The visits or the periods' middles, if they have been given."""
    if "periods" in tables:
        edges = np.array(tables["periods"], float)
        return (edges[1:] + edges[:-1]) / 2
    return typed.listed(tables["times"]) if "times" in tables else None


def _is_refused(form: Form, key: str, tables: Tables) -> bool:
    """Such as a kind of curve that is not among the choices."""
    return key in tables and f"{key}.kind" in form.errors


def _lay_out(form: Form, kept: Tables, files: Mapping[str, Any]) -> Extras:
    def step(key: str, title: str, *tables: str) -> bool:
        """Start a step, and say whether its table is the fields' to set."""
        is_kept = any(table in kept for table in tables)
        form.step(key, title, _IS_KEPT if is_kept else "")
        return not is_kept

    form.step("kind", "What kind of study is it?")
    kind = form.read(KIND, _kind_of(form.opened | kept) if form.is_opening else None) or KIND.default
    has_plan = kind != "events"
    form.step("times", "Visits and items" if has_plan else "Time at risk")
    count = _read_times(form, has_plan)
    covariates = []
    if step("curve", "The counts you expect" if has_plan else "The rate you expect", "curve"):
        covariates = read_curve(form, not has_plan)
    if has_plan:
        with form.panel("Easier or harder items"):
            form.declared("easiness", look="long")
    form.step("persons", "How persons vary")
    _read_variation(form, count)
    arms = [str(x.get("name")) for x in kept["arms"] if isinstance(x, dict)] if _is_list(kept, "arms") else []
    if step("arms", "Groups and dropout" if kind == "learning" else "Arms and follow-up", "arms", "groups"):
        arms = read_arms(form, kind, covariates)
    _read_follow_up(form, kind)
    form.step("test", "The test")
    aims.read_test(form, arms, has_looks=kind != "learning")
    for key in ("aim", "costs"):
        form.step(key, "")
    if has_plan and step("aim", "The aim", "criterion"):
        aims.read_aim(form, "D" if kind == "learning" else "test")
    if step("ranges", "Uncertain values", "robust"):
        read_ranges(form)
    if has_plan:
        form.step("costs", "Costs")
        read_costs(form)
    form.step("more", "More")
    extras = read_extras(form, has_plan, files)
    for entry in (KEPT, RECORD):
        if entry is KEPT or form.text(entry):
            with form.panel(entry.label):
                form.read(entry)
    return extras


def _kind_of(tables: Tables) -> str:
    if "periods" in tables:
        return "events"
    recruits = tables.get("follow_up", {}).keys() & {"accrual", "end"}
    recruits |= tables.get("test", {}).keys() & set(aims.OF_LOOKS)
    return "trial" if recruits or "arms" in tables or "groups" in tables else "learning"


def _read_times(form: Form, has_plan: bool) -> int | None:
    """Gives their number."""
    name, count = "times" if has_plan else "periods", None
    help = "Their times, as in 0, 1, 4, or as in 0 to 12 weeks by 2. The plan may leave some out."
    if has_plan:
        form.declared(name, parse=typed.times, show=_times_text, help=help)
        form.declared("items", slides=True, look="long")
    else:
        help = "Their edges. For a year of follow-up, 0, 12 months; with a baseline before it, -2, 0, 12."
        form.declared(name, parse=_edges, required=True, placeholder="", help=help)
    with form.blaming(name):
        times = times_of(form.tables)
        count = None if times is None else len(times)
    if has_plan:
        _read_limits(form)
    with form.panel("Your own words for counts and time"):
        form.rest_of("words", *(() if has_plan else ("item", "items")))
    unit = name not in form.errors and typed.unit_in(form.texts.get(name, ""))
    own = form.tables.get("words", {}).get("time_unit")
    if unit and own and own.lower().removesuffix("s") != unit.removesuffix("s"):
        problem = (
            f"They are in {unit}, but the study's unit is {checks.shown(own)}. Leave out theirs, or use "
        )
        form.errors[name] = Message(problem, Setting("words.time_unit", unit), ".")
    elif unit and not own:
        form.put("words.time_unit", unit)
        form.hints["words.time_unit"] = f"The times say {unit}."
    return count


def _edges(text: str) -> list[float]:
    """Here "0 to 12" is one period, unless it names a step."""
    edges = typed.times(text)
    if isinstance(edges, dict) and not {"by", "every", "step"} & set(text.lower().split()):
        return [edges["from"], edges["to"]]
    return typed.listed(edges).tolist() if isinstance(edges, dict) else edges


def _read_limits(form: Form) -> None:
    for key in ("max_items", "max_times"):
        form.declared(f"constraints.{key}")
    with form.panel("More limits"):
        form.rest_of("constraints", "linear", "efficiency")
        help = "Such as a budget of minutes, where an item takes longer at some visits."
        for place in rows_of(form, "constraints.linear", "Limits on a weighted sum", help, _MOST_LINEAR):
            path = f"constraints.linear[{place}]"
            relations = {"<=": "At most", ">=": "At least", "==": "Exactly"}
            with form.panel(f"Sum {place}", look="framed"):
                for entry in (
                    Field(f"{path}.name", "What is summed", "Such as minutes.", str.strip),
                    Field(
                        f"{path}.coefficients", "For one item at each visit", "", typed.numbers, required=True
                    ),
                    Field(f"{path}.relation", "The sum is", default="<=", choices=relations),
                    Field(f"{path}.bound", "Its limit", required=True, aliases=(path,)),
                ):
                    form.key(entry, owner=f"sum {place}")


def _read_variation(form: Form, count: int | None) -> None:
    form.declared("tau", slides=True)
    if count != 1:
        form.declared("rho", slides=True, required=True)
    else:
        form.declared("rho", required=False, placeholder="not needed for one count")
    with form.panel("Noise, fading correlation and own slopes"):
        form.rest_of("variation")
    with form.panel("Classes or sites"):
        has_some = "clusters" in form.opened or any(
            text.strip() for name, text in form.texts.items() if name.startswith("clusters.")
        )
        form.rest_of("clusters", **({} if has_some else {"required": False}))


def _read_follow_up(form: Form, kind: str) -> None:
    form.declared("follow_up.dropout", slides=True, aliases=("follow_up",))
    form.declared("follow_up.per")
    if kind != "learning":
        with form.panel("Recruitment and a common end", look="framed" if kind == "events" else "folded"):
            form.rest_of("follow_up")
    if kind != "events":
        with form.panel("Dropout visit by visit"):
            form.declared("retention")
    if form.tables.get("follow_up") == {"dropout": 0}:
        del form.tables["follow_up"]  # The slider's end is no rival to a retention.


def _times_text(times: list[float]) -> str:
    if len(times) > _MOST_LISTED_TIMES:
        step = (times[-1] - times[0]) / (len(times) - 1)
        text = f"{times[0]:.12g} to {times[-1]:.12g} by {step:.12g}"
        with suppress(InputError):
            if np.array_equal(typed.listed_times(text), times):
                return text
    return typed.shown(times)


def _as_stated(file: StudyFile) -> Tables:
    """A file's tables, without what only spells a default out and would keep it from following the fields."""
    tables, study = tables_of(file), central_study(file.study)
    robust = tables.get("robust", {})
    if study.periods is not None and tables["criterion"]["kind"] in ("D", "test"):
        del tables["criterion"]
    if isinstance(file.study, Scenarios) and (ranges := file.study.ranges):
        usual = Ranges(ranges.study, ranges.priors)
        for key in ("points", "seed", "method") if usual.method == ranges.method else ():
            if robust[key] == getattr(usual, key):
                del robust[key]
    curve = own_curve(study.curve)
    for scenario in robust.get("scenarios", ()):
        if scenario.get("curve") == tables["curve"]:
            del scenario["curve"]
        values = zip(curve.names, scenario.pop("beta", curve.beta), curve.beta, strict=True)
        if own := {name: value for name, value, usual in values if value != usual}:
            scenario["beta"] = own
    return tables


def _is_list(tables: Tables, key: str) -> bool:
    return isinstance(tables.get(key), list)


def _without_empty(value: Any) -> Any:
    if isinstance(value, list) and all(isinstance(entry, dict) for entry in value):
        return value if any(map(_without_empty, value)) else {}
    if not isinstance(value, dict):
        return value
    entries = {key: _without_empty(entry) for key, entry in value.items()}
    return {key: entry for key, entry in entries.items() if entry != {}}


def _merged(own: Tables, kept: Tables) -> Tables:
    merged = dict(own)
    for key, value in kept.items():
        if key in own and not (isinstance(value, dict) and isinstance(own[key], dict)):
            raise InputError(KEPT.name, f"{checks.shown(key)} has a field above too. Remove it here.")
        merged[key] = _merged(own[key], value) if key in own else value
    return merged
