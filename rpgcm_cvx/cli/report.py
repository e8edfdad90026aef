"""``rpgcm-cvx report``: the best plan as one HTML page."""

from typing import Annotated

import typer

from rpgcm_cvx.cli.bank_options import BankFile, takes_bank
from rpgcm_cvx.cli.common import Solver, StudyPath, TimeLimit, Tolerance, emit, share
from rpgcm_cvx.cli.design import best_plan
from rpgcm_cvx.cli.outputs import deliver, require_outputs, save
from rpgcm_cvx.cli.trial_options import Alpha, Alternative, Contrasts, Null, chosen_test


@takes_bank
def command(
    study: StudyPath,
    output: Annotated[str, typer.Option("--output", "-o", metavar="REPORT.html", help="The page to write.")],
    csv: Annotated[
        str | None, typer.Option(metavar="PLAN.csv", help="Also save the plan as a table.")
    ] = None,
    persons: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="How many are recruited. By default as many as the test needs, or 100."
        ),
    ] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The heading of the page.")] = None,
    solver: Solver = "clarabel",
    time_limit: TimeLimit = 60,
    tolerance: Tolerance = None,
    contrast: Contrasts = None,
    alternative: Alternative = None,
    null: Null = None,
    alpha: Alpha = None,
    power: Annotated[
        float | None, typer.Option(metavar="SHARE", help="The power wanted of the test. By default 0.8.")
    ] = None,
    bank: BankFile | None = None,
) -> None:
    """Write one HTML page with the best plan, its proof and a methods paragraph.

    The page needs no network and prints well. Where the test is known, it gives the study size and the power
    under wrong guesses. If the plan is not proven, the page says so and the exit code is 1.
    """
    from rpgcm_cvx.files.study.file import read_study
    from rpgcm_cvx.spec import checks
    from rpgcm_cvx.views.findings import headline
    from rpgcm_cvx.views.report.page import UNSTATED_PERSONS, report_html
    from rpgcm_cvx.views.spreadsheet import plan_csv

    recruited = UNSTATED_PERSONS if persons is None else checks.whole("persons", persons)
    margin = share("tolerance", tolerance)
    require_outputs(study, output, csv, bank)
    asked = read_study(study)
    test = None
    if asked.test or any(option is not None for option in (contrast, alternative, null, alpha, power)):
        chosen = chosen_test(asked, contrast, alternative, null, alpha, power)
        test = None if chosen is None else chosen.arguments()
    plan = best_plan(asked, solver, time_limit, margin, bank)
    deliver(
        plan,
        lambda: save(
            output, "the report", lambda: report_html(plan, persons=recruited, title=title, test=test)
        ),
        lambda: save(csv, "the table", lambda: plan_csv(plan)),
        lambda: emit(headline(plan)),
    )
    if not plan.certificate.optimal:
        raise typer.Exit(1)
