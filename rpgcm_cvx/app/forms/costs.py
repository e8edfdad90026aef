"""The fields for the whole study: what it costs, what may be chosen, and who was already seen."""

from dataclasses import replace

from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.forms.form import Field, Form, declared_field, rows_of
from rpgcm_cvx.problem.costs import BUDGET, Choices, Cohort, Costs
from rpgcm_cvx.spec.declared import Declared, declarations

_MOST_EARLIER = 8
_WANTED = Field(
    "costs.wanted",
    "Choose the whole study by its cost",
    "The visits, the items and the persons: the cheapest study for the test, or the best for a budget.",
    bool,
    look="tick",
    aliases=("costs",),
)


def read_costs(form: Form) -> None:
    """Show the tables ``[costs]``, ``[choose]`` and ``[[earlier]]``."""
    if not form.read(_WANTED, "on" if "costs" in form.opened else ""):
        return
    costs = [form.key(_field(f"costs.{key}", declared)) for key, declared in declarations(Costs).items()]
    if not any(costs):
        form.errors.setdefault("costs.person", "Give the cost of a person, a visit or an item.")
    form.key(declared_field("costs.budget", BUDGET, parse=typed.large_number))
    flags = {key: declared for key, declared in declarations(Choices).items() if declared.holds == "flag"}
    for key, declared in flags.items():
        if form.is_opening:
            form.opened.setdefault("choose", {}).setdefault(key, declared.default)
        entry = declared_field(f"choose.{key}", declared, aliases=(f"choose_{key}",))
        form.put(entry.name, bool(form.key(entry, default=typed.shown(declared.default))))
    _point_out_what_gives_way(form)
    with form.panel("Limits on the persons"):
        for key, declared in declarations(Choices).items():
            if key not in flags:
                form.key(_field(f"choose.{key}", declared))
    with form.panel("Persons who were already seen", "They inform, and cost nothing."):
        for place in rows_of(form, "earlier", "Earlier cohorts", "Each has one plan.", _MOST_EARLIER):
            with form.panel(f"Cohort {place}", look="framed"):
                for key, declared in declarations(Cohort).items():
                    entry = declared_field(f"earlier[{place}].{key}", declared, owner=f"cohort {place}")
                    form.key(entry, parse=_group if key == "group" else entry.parse)


def _point_out_what_gives_way(form: Form) -> None:
    chosen = {"items": form.tables["choose"]["total"], "test.persons": True}
    chosen |= {name: form.tables["choose"]["shares"] for name in form.fields if name.endswith("].share")}
    form.hints |= {
        name: "Not used: it is chosen under “Costs”." for name, is_chosen in chosen.items() if is_chosen
    }
    if "budget" not in form.tables.get("costs", {}):
        form.hints["criterion.kind"] = "Not used: without a budget, the study is the cheapest for the test."


def _field(path: str, declared: Declared) -> Field:
    """A file may give a value for each group by name."""
    entry = declared_field(path, declared)
    return replace(entry, parse=lambda text: (typed.as_in_a_file if "{" in text else entry.parse)(text))


def _group(text: str) -> str | float:
    return typed.number(text) if text.strip().isdecimal() else text.strip()
