"""``rpgcm-cvx report``: the best plan as one HTML page."""

from pathlib import Path
from typing import Annotated

import typer

from rpgcm_cvx.cli.common import Solver, StudyPath, TimeLimit, emit, tell
from rpgcm_cvx.cli.design import best_plan, require_outputs, save_table


def command(
    study: StudyPath,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="REPORT.html", help="The page to write.")],
    csv: Annotated[
        Path | None, typer.Option(metavar="PLAN.csv", help="Also save the plan as a table.")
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
    from rpgcm_cvx.views.report.page import write_report

    checks.whole("persons", persons)
    require_outputs(study, output, csv)
    plan = best_plan(read_study(study), solver, time_limit)
    write_report(plan, output, persons=persons, title=title)
    tell(f"Saved the report in {output}.")
    save_table(plan, csv)
    emit(headline(plan))
    if not plan.certificate.optimal:
        raise typer.Exit(1)
