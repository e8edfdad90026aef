"""A whole study as CSV and as data, and how it was chosen in words."""

from typing import Any

import numpy as np

from rpgcm_cvx.files.csv_export import csv_text
from rpgcm_cvx.objective.recruiting import group_names
from rpgcm_cvx.problem.costs import Choices
from rpgcm_cvx.proof.study_plan import StudyPlan, amount
from rpgcm_cvx.spec.declared import declarations
from rpgcm_cvx.views.assumptions import constraint_phrases, criterion_text, value_text
from rpgcm_cvx.views.wording import joined, words_of


def whole_csv(result: StudyPlan) -> str:
    """A row for each visit of each cohort that is to be recruited."""
    names, times = (
        group_names(result.study),
        [int(x) if x.is_integer() and abs(x) < 1e15 else x for x in result.study.times.tolist()],
    )
    rows = [
        (number, names[int(cohort.group)], cohort.persons, times[visit], int(cohort.items[visit]))
        for number, cohort in enumerate(result.cohorts, 1)
        for visit in np.flatnonzero(cohort.items)
    ]
    return csv_text(["cohort", "group", "persons", "time", "items"], rows)


def whole_data(result: StudyPlan) -> dict[str, Any]:
    """For the JSON of ``power``. ``optimal`` says that the search finished."""
    data = {
        key: getattr(result, key) for key in ("persons", "by_group", "power", "cost", "usual_cost", "notes")
    }
    if result.budget is None:
        data["cost_bound"] = result.cost * result.certificate.efficiency_bound
    return data | {
        "cohorts": [{"items": x.items, "persons": x.persons, "group": x.group} for x in result.cohorts],
        "cost_split": dict(zip(("persons", "visits", "items"), result.cost_split, strict=True)),
        "efficiency_bound": result.certificate.efficiency_bound,
        "optimal": result.approximate.certificate.optimal,
    }


def asked_rows(result: StudyPlan) -> list[list[str]]:
    """The costs, the choices and the limits, for a table of assumptions."""
    asked, rows = result._whole.asked, []
    for record in (asked.costs, asked.choices):
        for name, declared in declarations(type(record)).items():
            if (value := getattr(record, name)) is not None:
                shown = ("yes" if value else "no") if declared.holds == "flag" else value_text(value, 10)
                rows.append([declared.label[0].lower() + declared.label[1:], shown])
    if result.budget not in (None, result.cost):
        rows.append(["budget", amount(result.budget)])
    return [
        *rows,
        ["criterion", criterion_text(result.criterion)],
        ["constraints", "; ".join(constraint_phrases(result.constraints, result.study)) or "none"],
    ]


def choice_sentences(result: StudyPlan) -> list[str]:
    """For a methods paragraph: what was chosen, at which costs, and what is proven."""
    costs, words, choices = result.costs, words_of(result.study), result._whole.asked.choices
    aim = "to reach the power at the least cost"
    if result.budget is not None:
        money = "cost" if result.budget == result.cost else "budget"
        aim = f"by the {criterion_text(result.criterion)}, for a {money} of {amount(result.budget)}"
    each = {"person": costs.person, "visit": costs.visit, words.singular: costs.item}
    prices = joined([f"{value_text(x, 10)} for each {name}" for name, x in each.items() if np.any(x)])
    sentences = [f"We chose {_chosen(choices, words.plural)} {aim}, with {prices}."]
    if limits := constraint_phrases(result.constraints, result.study):
        sentences.append(f"The constraints were: {'; '.join(limits)}.")
    return [*sentences, *result._money_sentences(), *result._standings()]


def _chosen(choices: Choices, items: str) -> str:
    parts = ["the visits", f"their {items}" if choices.total else f"the split of a given number of {items}"]
    parts += ["the groups' sizes"] if choices.shares else []
    return joined([*parts, "a mixture of schedules"] if choices.schedules else parts)
