"""``rpgcm-cvx report``: the best plan as one HTML page."""

from typing import Annotated, Any

import typer

from rpgcm_cvx.cli.bank_options import BankFile, takes_bank
from rpgcm_cvx.cli.common import Solver, StudyPath, TimeLimit, Tolerance, emit, share
from rpgcm_cvx.cli.design import Against, best_plan, plan_option
from rpgcm_cvx.cli.outputs import deliver, require_outputs, save
from rpgcm_cvx.cli.trial_options import (
    Alpha,
    Alternative,
    Analysis,
    Changed,
    Compared,
    Contrasts,
    Dates,
    Fractions,
    Inflation,
    Margin,
    Null,
    Window,
    chosen_looks,
    chosen_test,
    trials_progress,
)
from rpgcm_cvx.cli.whole import deliver_whole, refuse_beside_costs, whole_study
from rpgcm_cvx.spec.errors import InputError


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
    compare: Compared = None,
    change: Changed = None,
    contrast: Contrasts = None,
    alternative: Alternative = None,
    margin: Margin = None,
    null: Null = None,
    alpha: Alpha = None,
    power: Annotated[
        float | None, typer.Option(metavar="SHARE", help="The power wanted of the test. By default 0.8.")
    ] = None,
    analysis: Analysis = None,
    inflation: Inflation = None,
    dates: Dates = None,
    fractions: Fractions = None,
    window: Window = None,
    against: Against = None,
    bank: BankFile | None = None,
) -> None:
    """Write one HTML page with the best plan, its proof and a methods paragraph.

    The page needs no network and prints well. Where the test is known, it gives the study size and the power
    under wrong guesses. A study with periods has no plan, and gets the rest.
    If the plan is not proven, the page says so and the exit code is 1.
    """
    from rpgcm_cvx.files.study.file import read_study
    from rpgcm_cvx.planning.cautions import warn
    from rpgcm_cvx.planning.study_size import NO_PLAN
    from rpgcm_cvx.problem.scenarios import central_study
    from rpgcm_cvx.spec import checks
    from rpgcm_cvx.views.findings import headline
    from rpgcm_cvx.views.report.page import UNSTATED_PERSONS, report_html
    from rpgcm_cvx.views.report.size import sizes_of
    from rpgcm_cvx.views.spreadsheet import plan_csv

    gap = share("tolerance", tolerance)
    window = None if window is None else checks.number("window", window, least=0)
    own = None if against is None else plan_option("against", against)
    require_outputs(study, output, csv, bank)
    asked = read_study(study)
    recruited = asked._planned.persons if persons is None else checks.whole("persons", persons)
    looks, test = chosen_looks(asked, dates, fractions), None
    options: dict[str, Any] = {"contrast": contrast, "compare": compare, "change": change}
    options |= {"alternative": alternative, "null": null, "margin": margin, "alpha": alpha, "power": power}
    options |= {"analysis": analysis, "inflation": inflation}
    parts = {"title": title, "pilot": asked.pilot, **looks}
    if asked.whole and central_study(asked.study).periods is None:
        refuse_beside_costs({"persons": persons, "window": window, "against": own, "bank": bank})
        found = whole_study(asked, time_limit, gap, chosen_test(asked, **options))
        steps = lambda: save(output, "the report", lambda: report_html(found, **parts)), lambda: emit(found)
        deliver_whole(found, csv, *steps)
        return
    if asked.test or any(option is not None for option in options.values()):
        chosen = chosen_test(asked, **options)
        test = None if chosen is None else chosen.arguments()
        if test and chosen and chosen.unnamed:
            del test["contrast"]  # The report picks the same, and says why.

    def page(result: Any) -> str:
        with trials_progress() as show:
            sizes = sizes_of(result, test, recruited, against=own, progress=show)
        warn(sizes.recruited._warnings if sizes and sizes.recruited else ())
        further = {"test": test, "window": window, "against": own, **parts}
        return report_html(result, persons=recruited or UNSTATED_PERSONS, sizes=sizes, **further)

    if central_study(asked.study).periods is not None:
        if csv is not None or bank is not None:
            raise InputError(
                "csv" if bank is None else "bank", "a study with periods has no plan. Leave it out."
            )
        save(output, "the report", lambda: page(asked.study))
        emit(NO_PLAN)
        return
    plan = best_plan(asked, solver, time_limit, gap, bank)
    deliver(
        plan,
        lambda: save(output, "the report", lambda: page(plan)),
        lambda: save(csv, "the table", lambda: plan_csv(plan)),
        lambda: emit(headline(plan)),
    )
    if not plan.certificate.optimal:
        raise typer.Exit(1)
