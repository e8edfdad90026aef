"""One self-contained page about a result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jinja2
import numpy as np

from rpgcm_cvx.files.atomic import require_writable, write_atomically
from rpgcm_cvx.files.text import FilePath
from rpgcm_cvx.model.words import Words
from rpgcm_cvx.problem.scenarios import Maximin, Scenarios
from rpgcm_cvx.proof.assignment import Assignment
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.solve.approximate.evaluation import standard_errors
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.display import Table, printable
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.views.assumptions import criterion_text
from rpgcm_cvx.views.bank import asked_study, whole_bank
from rpgcm_cvx.views.equal_split import broken_by_equal_split, equal_weights
from rpgcm_cvx.views.findings import approximate_of, findings, is_given, noun, standard_error_table, within
from rpgcm_cvx.views.report import figures, methods
from rpgcm_cvx.views.report.size import sizes_of
from rpgcm_cvx.views.schedule import is_summarised
from rpgcm_cvx.views.wording import capitalised, counted, time_labels, words_of


class _Unstated(int):
    """The default of ``persons``, told apart from the same number given by the user."""


UNSTATED_PERSONS = _Unstated(100)


def write_report(
    result: Design | Plan,
    path: FilePath,
    *,
    persons: int = UNSTATED_PERSONS,
    title: str | None = None,
    test: Mapping[str, Any] | None = None,
) -> None:
    """Write one HTML page about ``result``. It needs no network and no other file, and prints well.

    Parameters
    ----------
    result
        What ``exact_design``, ``round_design``, ``optimal_design`` or ``as_design`` returns.
    persons
        How many are recruited. If it is left out, a power is for as many as the test needs. So are the
        standard errors if a ``test`` is given, and otherwise they are for 100.
    title
        The heading of the page.
    test
        The study's test, as keywords of ``sample_size``: ``contrast``, ``alternative``, ``null``, ``alpha``
        and ``power``. By default, a criterion of one contrast is tested two-sided at 5 %.
    """
    require_writable(path)
    write_atomically(path, report_html(result, persons=persons, title=title, test=test))


def report_html(
    result: Design | Plan,
    *,
    persons: int = UNSTATED_PERSONS,
    title: str | None = None,
    test: Mapping[str, Any] | None = None,
) -> str:
    """The page. The same result gives the same text."""
    approximate_of(result)
    stated = None if persons is UNSTATED_PERSONS else checks.whole("persons", persons)
    if not isinstance(title, str | None):
        raise InputError("title", f"got {checks.shown(title)}. Give the title as text.")
    sizes = sizes_of(result, test, stated)
    persons = stated or (sizes.needed.persons if test and sizes and sizes.needed else persons)
    size_sentences = sizes.sentences() if sizes else []
    found = findings(result, persons, sizes.against_equal_split() if test and sizes else None)
    words = words_of(result.study)
    guesses, guess_remarks = figures.guess_pictures(result, sizes)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    return environment.get_template("page.html.j2").render(
        title=title or _title(words),
        scope=_scope(result),
        proven=result.certificate.optimal,
        found=found,
        items=words.plural,
        plan=figures.plan_picture(result),
        theorem=figures.theorem_picture(result),
        power=figures.power_picture(sizes),
        size=size_sentences,
        size_cautions=sizes.cautions() if sizes else [],
        guesses=guesses,
        guess_remarks=guess_remarks,
        errors=_standard_errors(result, persons),
        assumptions=methods.assumption_table(result),
        scenarios=methods.scenario_table(asked_study(result)),
        methods=methods.methods_paragraph(result, found.comparison, size_sentences),
        versions=methods.versions(result),
        in_full=_in_full(result),
        bank=whole_bank(result) if isinstance(result, Assignment) else None,
    )


def _title(words: Words) -> str:
    if words.count:
        return f"Repeated counts of {words.count}"
    return f"{capitalised(words.plural)} for a repeated count test"


def _scope(result: Design | Plan) -> str:
    """What "optimal" refers to, so that the top of the page does not claim too much."""
    study, where = result.study, "at the assumed values"
    if isinstance(study, Scenarios):
        how = "in the worst of" if isinstance(study, Maximin) else "on average over"
        where = f"{how} {counted(len(study.studies), 'scenario')}"
    limited = within(result.constraints)
    made = "Given weights, judged by" if is_given(result) else "Designed for"
    return f"{made} the {criterion_text(result.criterion)} {where}{limited and ','}{limited}."


def _standard_errors(result: Design | Plan, persons: int) -> Table:
    designs, study = {f"this {noun(result)}": result._shares}, approximate_of(result).study
    if len(study.times) > 1 and not broken_by_equal_split(result):
        designs["equal split"] = equal_weights(result.study.times)
    columns = {name: standard_errors(study, weights, persons) for name, weights in designs.items()}
    table = standard_error_table(result.study, columns, persons)
    remark = (
        "These are large-sample values. Persons count as recruited, in all groups and before any dropout."
    )
    return replace(table, remarks=[remark, *table.remarks])


def _in_full(result: Design | Plan) -> list[tuple[str, int]]:
    """Every time of a plan whose table holds only sums, since a preregistration needs the plan itself."""
    if not isinstance(result, Plan) or isinstance(result, Assignment) or not is_summarised(result.items):
        return []
    labels = time_labels(result.study.times)
    return [(labels[index], int(result.items[index])) for index in np.flatnonzero(result.items)]
