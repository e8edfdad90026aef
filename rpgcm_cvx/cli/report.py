"""``rpgcm-cvx report``: the best plan as one HTML page."""

from typing import Annotated

import typer

from rpgcm_cvx.cli.common import Solver, StudyPath, TimeLimit, emit
from rpgcm_cvx.cli.design import best_plan
from rpgcm_cvx.cli.outputs import deliver, require_outputs, save


def command(
    study: StudyPath,
    output: Annotated[str, typer.Option("--output", "-o", metavar="REPORT.html", help="The page to write.")],
    csv: Annotated[
        str | None, typer.Option(metavar="PLAN.csv", help="Also save the plan as a table.")
    ] = None,
    persons: Annotated[
        int, typer.Option(metavar="N", help="How many are recruited, for the standard errors.")
    ] = 100,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The heading of the page.")] = None,
    solver: Solver = "clarabel",
    time_limit: TimeLimit = 60,
) -> None:
    """Write one HTML page with the best plan, its proof and a methods paragraph.

    The page needs no network and prints well. If the plan is not proven optimal, the page says so and the
    exit code is 1.
    """
    from rpgcm_cvx import checks
    from rpgcm_cvx.files.study.file import read_study
    from rpgcm_cvx.views.findings import headline
    from rpgcm_cvx.views.report.page import report_html
    from rpgcm_cvx.views.spreadsheet import plan_csv

    checks.whole("persons", persons)
    require_outputs(study, output, csv)
    plan = best_plan(read_study(study), solver, time_limit)
    deliver(
        plan,
        lambda: save(output, "the report", lambda: report_html(plan, persons=persons, title=title)),
        lambda: save(csv, "the table", lambda: plan_csv(plan)),
        lambda: emit(headline(plan)),
    )
    if not plan.certificate.optimal:
        raise typer.Exit(1)
