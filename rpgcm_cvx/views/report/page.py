"""One self-contained page about a result."""

from dataclasses import replace

import jinja2
import numpy as np

from rpgcm_cvx import checks
from rpgcm_cvx.approximate.evaluation import standard_errors
from rpgcm_cvx.display import Table, printable
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.files.atomic import require_writable, write_atomically
from rpgcm_cvx.files.text import FilePath
from rpgcm_cvx.problem.scenarios import Maximin, Scenarios
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.views.assumptions import constraint_phrases, criterion_text
from rpgcm_cvx.views.equal_split import broken_by_equal_split, equal_weights
from rpgcm_cvx.views.findings import findings, noun, standard_error_table
from rpgcm_cvx.views.report import figures, methods
from rpgcm_cvx.views.schedule import is_summarised
from rpgcm_cvx.views.wording import counted, time_labels

_TITLE = "Items for a repeated count test"


def write_report(
    result: Design | Plan, path: FilePath, *, persons: int = 100, title: str | None = None
) -> None:
    """Write one HTML page about ``result``. It needs no network and no other file, and prints well.

    Parameters
    ----------
    result
        What ``exact_design``, ``round_design`` or ``optimal_design`` returns.
    persons
        How many are recruited, for the standard errors and the comparison with an equal split.
    title
        The heading of the page.
    """
    require_writable(path)
    write_atomically(path, report_html(result, persons=persons, title=title))


def report_html(result: Design | Plan, *, persons: int = 100, title: str | None = None) -> str:
    """The page. The same result gives the same text."""
    persons = checks.whole("persons", persons)
    if not isinstance(title, str | None):
        raise InputError("title", f"got {checks.shown(title)}. Give the title as text.")
    found = findings(result, persons)
    guesses, guess_remarks = figures.guess_pictures(result)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    return environment.get_template("page.html.j2").render(
        title=title or _TITLE,
        scope=_scope(result),
        proven=result.certificate.optimal,
        found=found,
        plan=figures.plan_picture(result),
        theorem=figures.theorem_picture(result),
        power=figures.power_picture(result, persons),
        guesses=guesses,
        guess_remarks=guess_remarks,
        errors=_standard_errors(result, persons),
        assumptions=methods.assumption_table(result),
        scenarios=methods.scenario_table(result.study),
        methods=methods.methods_paragraph(result, found.comparison),
        versions=methods.versions(result),
        in_full=_in_full(result),
    )


def _scope(result: Design | Plan) -> str:
    """What "optimal" refers to, so that the top of the page does not claim too much."""
    study, where = result.study, "at the assumed values"
    if isinstance(study, Scenarios):
        how = "in the worst of" if isinstance(study, Maximin) else "on average over"
        where = f"{how} {counted(len(study.studies), 'scenario')}"
    within = ", within the constraints" if constraint_phrases(result.constraints) else ""
    return f"Designed for the {criterion_text(result.criterion)} {where}{within}."


def _standard_errors(result: Design | Plan, persons: int) -> Table:
    designs = {f"this {noun(result)}": result.weights}
    if not broken_by_equal_split(result):
        designs["equal split"] = equal_weights(result.study.times)
    columns = {name: standard_errors(result.study, weights, persons) for name, weights in designs.items()}
    table = standard_error_table(result.study, columns, persons)
    remark = (
        "These are large-sample values. Persons count as recruited, in all groups and before any dropout."
    )
    return replace(table, remarks=[remark, *table.remarks])


def _in_full(result: Design | Plan) -> list[tuple[str, int]]:
    """Every time of a plan whose table holds only sums, since a preregistration needs the plan itself."""
    if not isinstance(result, Plan) or not is_summarised(result.items):
        return []
    labels = time_labels(result.study.times)
    return [(labels[index], int(result.items[index])) for index in np.flatnonzero(result.items)]
