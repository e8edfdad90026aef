"""What the page says about a study: its plan, its size, and the figures by which two are compared."""

import shlex
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rpgcm_cvx.app.draft import Draft
from rpgcm_cvx.app.forms.aims import AIM
from rpgcm_cvx.app.forms.problems import said
from rpgcm_cvx.app.forms.study import RECORD, Asked
from rpgcm_cvx.app.pictures import plan_picture, schedules_picture
from rpgcm_cvx.app.rendering import rendered
from rpgcm_cvx.app.searching import is_finished
from rpgcm_cvx.planning.phrases import group_names, power_text
from rpgcm_cvx.planning.shares import best_shares
from rpgcm_cvx.planning.smallest_effect import smallest_for
from rpgcm_cvx.planning.whole_power import as_size, protocol_of, stated_test
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study
from rpgcm_cvx.proof.assignment import Assignment
from rpgcm_cvx.proof.results import Plan
from rpgcm_cvx.proof.study_plan import StudyPlan, amount
from rpgcm_cvx.solve.exact.running import SearchProgress
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Table, percent_at_least
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.views.findings import findings, headline
from rpgcm_cvx.views.report.figures import Picture, calendar_picture
from rpgcm_cvx.views.report.size import Sizes, sizes_of
from rpgcm_cvx.views.wording import capitalised, counted, time_labels, words_of

_MOST_VISITS = 60
#: One line lists the items of up to this many times.
_MOST_BRIEF = 10
#: A plan with more empty times than these lists only those in use.
_MOST_EMPTY = 6
_LONGEST_CELL = 200
_FIGURES = {"needed": "Persons", "clusters": "Clusters", "power": "Power", "cost": "Cost"}


@dataclass
class Answer:
    """A result with the question that it answers. The size is replaced once it has been simulated."""

    asked: Asked
    #: ``None`` for a study with periods, which has no plan.
    result: Any
    was_stopped: bool
    sizes: Sizes | None
    cautions: list[str]
    draft: Draft
    #: What the pilot's uncertainty does to the size, once that is known.
    doubt: list[str] | None = None

    def said(self, messages: Any) -> list[dict[str, Any]]:
        """The messages in the page's words."""
        return [said(self.asked.form, message) for message in dict.fromkeys(messages)]

    def worded(self, table: Table | None) -> Table | None:
        """A table whose remarks are."""
        return table and replace(table, remarks=[each["text"] for each in self.said(table.remarks)])


def sizes_for(asked: Asked, result: Any, provisional: bool = False) -> Sizes | None:
    """``None`` if nothing is tested, and for a whole study, which has its own persons."""
    if "test" not in asked.tables or isinstance(result, StudyPlan):
        return None
    how: dict[str, Any] = {"against": asked.extras.against, "provisional": provisional}
    return sizes_of(result or asked.file.study, asked.file.test, asked.persons, **how)


def plan_parts(answer: Answer) -> dict[str, str]:
    """The plan, its gain and its proof, by the part of the page that shows each."""
    plan, sizes, cautions = answer.result, answer.sizes, list(answer.cautions)
    shown: dict[str, Any] = {"headline": _headline(answer), "schedule": None, "table": None, "picture": None}
    proof: list[Table | None] = []
    gain = ""
    if isinstance(plan, StudyPlan):
        shown["picture"], gain = schedules_picture(plan), " ".join(plan._money_sentences())
        cautions += plan.notes
        proof = [replace(plan._table(), remarks=plan._standings())]
    elif plan is not None:
        persons = sizes.recruited.persons if sizes and sizes.recruited else 100
        found = findings(
            plan, persons, sizes.against_equal_split() if sizes else None, answer.asked.extras.against
        )
        cautions += [*(found.inestimable.remarks if found.inestimable else ()), *plan.notes]
        shown |= {"schedule": _schedule(plan.study, plan.items), "picture": plan_picture(plan)}
        shown |= {"table": found.lead} if isinstance(plan, Assignment) else {}
        gain = " ".join(each["text"] for each in answer.said(found.comparison))
        proof = [found.robustness, found.certificate, found.bank, found.aims, found.binding, found.scenarios]
    if warnings := answer.draft.source.get("warnings"):
        cautions.append(f"The pilot's fit has {counted(warnings, 'warning')}: see “Pilot data”, in step 2.")
    look = "" if plan is None else "proven" if is_finished(plan) else "unproven"
    return {
        "plan": rendered("plan", **shown, look=look, was_stopped=answer.was_stopped),
        "remarks": rendered(
            "remarks",
            gain=gain,
            cautions=answer.said(cautions),
            moved=_moved(answer),
            source=answer.draft.follows,
        ),
        "proof": rendered("proof", tables=[*map(answer.worded, proof)], command=command(answer.asked)),
    }


def size_html(answer: Answer) -> str:
    """The persons, the text for the protocol, and how far they can be trusted."""
    result, sizes, tables = answer.result, answer.sizes, answer.asked.tables
    is_aimed = AIM.name not in answer.asked.form.fields or tables["criterion"]["kind"] == "test"
    is_named = bool({"compare", "change", "contrast"} & tables.get("test", {}).keys())
    can_aim = is_named and sizes and sizes.needed and not sizes.test.joint
    cautions = sizes.cautions() if sizes else []
    remarks = sizes.recruited._remarks if sizes and sizes.recruited else ()
    protocol = protocol_of(result) if isinstance(result, StudyPlan) else sizes and sizes.sentences()
    return rendered(
        "size",
        numbers=_numbers(answer),
        provisional=sizes and sizes.provisional,
        doubt=answer.doubt if answer.asked.file.pilot and "test" in tables else [],
        aim_at_test={AIM.name: "test"} if can_aim and not is_aimed else None,
        cautions=answer.said(each for each in cautions if each not in remarks),
        remarks=answer.said(remarks),
        protocol=protocol,
        sentence=result and sizes and sizes.recruited and sizes.recruited.sentence,
        has_plan=result is not None,
    )


def doubt_about(answer: Answer) -> list[str]:
    """Paragraphs on how far the pilot that gave the values can be trusted."""
    sizes, found = answer.sizes, answer.result
    if isinstance(found, StudyPlan) and (test := stated_test(found)):
        sizes = Sizes(test, as_size(found, test), None, [])
    return sizes.doubt(answer.asked.file.pilot) if sizes else []


def further_html(answer: Answer) -> str:
    """The calendar, the smallest effect, the best allocation and the other analyses, folded away."""
    sizes, asked = answer.sizes, answer.asked
    if sizes is None or (size := sizes.recruited) is None:
        return ""
    study, test, looks = (answer.result or asked.file).study, sizes.test, asked.file._planned.fractions
    centre, entries = central_study(study), []

    def add(title: str, find: Callable[[], tuple[Table | None, Picture | None]]) -> None:
        try:
            table, picture = find()
        except InputError as error:
            table, picture = Table(title, (), (), [error.problem]), None
        if table is not None:
            entries.append((answer.worded(table), picture))

    def calendar() -> tuple[Table, Picture]:
        found = size.calendar(asked.extras.dates or (), () if looks is None else np.ravel(looks))
        return found._table(), calendar_picture(found)

    def allocation() -> tuple[Table, None]:
        shares = best_shares(study, answer.result, **test.arguments())
        rows = [
            [name, f"{100 * share:.1f} %"] for name, share in zip(group_names(centre), shares, strict=True)
        ]
        remark = (
            "These shares need the fewest persons for this plan and test, before each group is rounded up."
        )
        return Table("The best allocation", ["group", "share"], rows, [remark]), None

    if asked.extras.dates or looks is not None or (centre.follow_up and centre.follow_up.accrual):
        add("The calendar", calendar)
    if sizes.given and not test.joint and test.alternative != "equivalence":
        add(
            "The smallest effect",
            lambda: (smallest_for(study, answer.result, test, size.persons)._table(), None),
        )
    if len(centre.groups or ()) > 1 and not test.joint:
        add("The best allocation", allocation)
    add("Power under each analysis", lambda: (sizes.analyses(), None))
    return rendered("further", entries=entries)


def brief(answer: Answer) -> str:
    """One line, for a screen reader and for a screen too narrow to show the plan beside the form."""
    plan, provisional = answer.result, answer.sizes and answer.sizes.provisional
    numbers = ", ".join(f"{number} {words}" for _, number, words in _numbers(answer))
    size = f"{numbers}{' (provisional)' if provisional else ''}." if numbers else ""
    if plan is None:
        return size or "There is no size yet."
    return f"{_headline(answer).partition(': ')[2].capitalize()}: {_items_text(plan)}. {size}".strip()


def figures(answer: Answer) -> dict[str, dict[str, tuple[str, str]]]:
    """For a column of the table that compares designs: the answers and the fields, each with its label."""
    plan, form, provisional = answer.result, answer.asked.form, answer.sizes and answer.sizes.provisional
    answers = {}
    if plan is not None:
        answers = {
            "plan": ("Plan", _visits_text(plan)),
            "proof": ("Proof", _headline(answer).partition(": ")[2]),
        }
    for id, number, words in _numbers(answer):
        text = number + words.removeprefix("power") if id == "power" else number
        answers[id] = _FIGURES[id], text + (" (provisional)" if provisional else "")
    fields = {}
    for name, entry in form.fields.items():
        text = "yes" if name == RECORD.name else form.text(entry)
        fields[name] = (
            entry.full_label,
            textwrap.shorten(
                (entry.choices or {}).get(text, text).partition(": ")[0], _LONGEST_CELL, placeholder=" …"
            ),
        )
    return {"answers": answers, "fields": fields}


def progress_html(asked: Asked, state: SearchProgress) -> str:
    """A running search's best plan and bound."""
    schedule = None if state.items is None else _schedule(asked.file.study, state.items)
    bound = percent_at_least(state.efficiency_bound) if schedule else None
    return rendered("progress", schedule=schedule, bound=bound)


def command(asked: Asked) -> str:
    """The one that gives the page's answer from its study file."""
    if "periods" in asked.tables:
        return "rpgcm-cvx power study.toml"
    extras = asked.extras
    options = {"bank": extras.bank and extras.bank["name"], **extras.bank_options}
    options |= {"time-limit": extras.time_limit, "tolerance": extras.tolerance}
    flags = [f"--{flag} {shlex.quote(str(value))}" for flag, value in options.items() if value is not None]
    return " ".join(["rpgcm-cvx design study.toml", *flags])


def _headline(answer: Answer) -> str:
    result = answer.result
    if not isinstance(result, StudyPlan):
        return "The size of your study" if result is None else headline(result)
    # A study that was resized for its analysis is judged against others of its own cost.
    budget = "the budget" if "budget" in answer.asked.file.whole else "its cost"
    what = "Cheapest study" if result.budget is None else f"Most precise study for {budget}"
    if result.certificate.optimal:
        return f"{what}: proven optimal"
    return f"{what}: proven at least {percent_at_least(result.certificate.efficiency_bound)} efficient"


def _numbers(answer: Answer) -> list[tuple[str, str, str]]:
    """Each with its id in the page, and the words that follow it."""
    sizes, found, numbers = answer.sizes, answer.result, []
    if isinstance(found, StudyPlan):
        numbers = [("needed", amount(found.persons), "persons"), ("cost", amount(found.cost), "in costs")]
        numbers += [] if found.power is None else [("power", power_text(found.power), "power")]
    if sizes and (needed := sizes.needed):
        numbers.append(("needed", f"{needed.persons:,}", "persons needed"))
        if needed.clusters:
            numbers.append(("clusters", f"{np.sum(needed.clusters):,}", "clusters"))
    if sizes and (given := sizes.given):
        numbers.append(("power", power_text(given.power), f"power with {given.persons:,}"))
    return numbers


def _moved(answer: Answer) -> str | None:
    """A trend's counts are those at the first and last time, so at other times they are another curve."""
    times, draft = central_study(answer.asked.file.study).times, answer.draft
    span, shape = draft.source.get("span"), answer.asked.tables["curve"].get("kind")
    if not span or not draft.follows or span == [times[0], times[-1]] or shape not in ("trend", "plateau"):
        return None
    return f"The fit's counts are for the times {span[0]:.6g} to {span[1]:.6g}, and yours are now others."


def _visits_text(plan: Plan | StudyPlan) -> str:
    labels = time_labels(plan.study.times)

    def visits(items: Array) -> str:
        return ", ".join(
            f"{items[index]:,} at {labels[index]}" for index in np.flatnonzero(items)[:_MOST_VISITS]
        )

    if isinstance(plan, Plan):
        return visits(plan.items)
    return "; ".join(f"{amount(cohort.persons)} with {visits(cohort.items)}" for cohort in plan.cohorts)


def _items_text(plan: Plan | StudyPlan) -> str:
    if isinstance(plan, StudyPlan):
        return counted(len(plan.cohorts), "cohort")
    if len(plan.items) > _MOST_BRIEF:
        return f"{counted(int(np.count_nonzero(plan.items)), 'visit')} of {len(plan.items):,} possible"
    return ", ".join(map(str, plan.items))


def _schedule(study: AnyStudy, items: Array) -> dict[str, Any]:
    words, used = words_of(study), np.flatnonzero(items)
    listed = (used if len(items) - len(used) > _MOST_EMPTY else np.arange(len(items)))[:_MOST_VISITS]
    labels = time_labels(study.times)
    return {
        "items": capitalised(words.plural),
        "visits": [
            (f"{words.period or 'time'} {labels[index]}", f"{int(items[index]):,}") for index in listed
        ],
        "more": len(used) - np.count_nonzero(items[listed]),
    }
