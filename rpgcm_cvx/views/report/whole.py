"""The parts of the report about a whole study."""

from dataclasses import replace
from typing import Any

import numpy as np

from rpgcm_cvx.planning.calendar import Calendar
from rpgcm_cvx.planning.cohorts import cohort_roots
from rpgcm_cvx.planning.what_if import doubt_of
from rpgcm_cvx.planning.whole_power import (
    as_size,
    everyone_of,
    powers_under,
    protocol_of,
    recruited_study,
    stated_test,
)
from rpgcm_cvx.problem.pilot_record import PilotRecord
from rpgcm_cvx.problem.scenarios import central_study
from rpgcm_cvx.proof.study_plan import StudyPlan, persons_text
from rpgcm_cvx.spec.display import Table
from rpgcm_cvx.views.plots.whole import plot_cost_power, plot_schedules
from rpgcm_cvx.views.report import figures, methods
from rpgcm_cvx.views.report.size import Sizes
from rpgcm_cvx.views.whole import asked_rows, choice_sentences
from rpgcm_cvx.views.wording import words_of


def whole_parts(result: StudyPlan, pilot: PilotRecord | None, calendar: Calendar | None) -> dict[str, Any]:
    """The values that the page's template reads."""
    study, protocol, test = result.study, protocol_of(result), stated_test(result)
    chosen = result._whole.asked.choices
    assumed, items = (
        methods.assumption_table(recruited_study(result) if chosen.shares else study),
        words_of(study).plural,
    )
    rows = [row for row in assumed.rows if row[0] != f"{items} for each person" or not chosen.total]
    height = 1.3 + 0.32 * len(everyone_of(result))
    pictures = [figures._picture(lambda ax: plot_schedules(result, ax=ax), "Each cohort's visits.", height)]
    guesses, doubt = [], list[str]()
    if test is not None:
        caption = "Large-sample power by what is spent, if all cohorts grow alike."
        pictures.append(figures._picture(lambda ax: plot_cost_power(result, ax=ax), caption))
        found = figures.guesses_without_a_plan(
            study, Sizes(test, None, None, []).margins(central_study(study).curve.beta)
        )[0]
        guesses = [
            figures._guess_picture(x, powers_under(result, test, x.studies), ("", ""), "{:.4g}".format)
            for x in found
        ]
        if pilot is not None and (size := as_size(result, test)) is not None:
            doubt += doubt_of(size, pilot).sentences
    table = result._table()
    return {
        "whole": replace(
            table, remarks=[x for x in table.remarks if x not in (*result._money_sentences(), *result.notes)]
        ),
        "savings": result._money_sentences(),
        "whole_pictures": pictures,
        "proven": result.approximate.certificate.optimal,
        "whole_notes": result.notes,
        "size": protocol,
        "doubt": doubt,
        "calendar": calendar and calendar._table(),
        "calendar_plot": calendar and figures.calendar_picture(calendar),
        "guesses": guesses,
        "guess_remarks": ["Each plot changes one value, and keeps the others and the cohorts."]
        if guesses
        else [],
        "errors": _standard_errors(result),
        "assumptions": replace(assumed, rows=[*rows, *asked_rows(result)]),
        "scenarios": methods.scenario_table(study),
        "methods": methods.methods_paragraph(study, protocol=[*protocol, *choice_sentences(result)]),
        "versions": methods.versions(study),
    }


def _standard_errors(result: StudyPlan) -> Table:
    centre, everyone = central_study(result.study), everyone_of(result)
    persons = sum(cohort.persons for cohort in everyone)
    roots, lost = cohort_roots(centre, everyone, np.eye(len(centre.curve.beta)))
    errors = np.linalg.norm(roots[0], axis=-1) / persons**0.5
    rows = [
        [name, f"{value:.4g}", "not estimable" if gone else f"{error:.4g}"]
        for name, value, error, gone in zip(
            centre.curve.names, centre.curve.beta, errors, lost[0], strict=True
        )
    ]
    remark = (
        "These are large-sample values, at the assumed ones. Persons count as recruited, before any dropout."
    )
    return Table(
        f"Standard errors with {persons_text(persons)}",
        ["parameter", "value", "standard error"],
        rows,
        [remark],
    )
