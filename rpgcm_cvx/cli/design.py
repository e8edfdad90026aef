"""``rpgcm-cvx design``."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rpgcm_cvx.cli.common import JsonFlag, Solver, StudyPath, TimeLimit, emit, progress, tell
from rpgcm_cvx.display import percent_at_least
from rpgcm_cvx.errors import InputError

if TYPE_CHECKING:
    from rpgcm_cvx.files.study.reading import StudyFile
    from rpgcm_cvx.proof.results import Design, Plan


def command(
    study: StudyPath,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="RESULT.json", help="Save the result with its proof."),
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="PLAN.csv", help="Save the plan as a table.")] = None,
    json: JsonFlag = False,
    approximate: Annotated[
        bool, typer.Option("--approximate", help="Find only the best shares, not whole numbers of items.")
    ] = False,
    solver: Solver = "clarabel",
    time_limit: TimeLimit = 60,
) -> None:
    """Find the best split of the items, and prove it.

    Ctrl-C ends a long search with the best plan so far. The exit code is 1 if the result is not proven
    optimal.
    """
    from rpgcm_cvx.files.atomic import write_atomically
    from rpgcm_cvx.files.study.file import read_study

    require_outputs(study, output, csv)
    asked = read_study(study)
    result = _best_shares(asked, solver) if approximate else best_plan(asked, solver, time_limit)

    from rpgcm_cvx.files.result.file import result_json
    from rpgcm_cvx.views.text import result_text

    saved = result_json(result) if json or output else ""
    # Printing comes first, so that a full disk does not take the answer with it.
    emit(saved if json else result_text(result))
    if output:
        write_atomically(output, saved)
        tell(f"Saved the result and its proof in {output}.")
    save_table(result, csv)
    if not result.certificate.optimal:
        raise typer.Exit(1)


def require_outputs(study: Path, output: Path | None, csv: Path | None) -> None:
    """Check where the results go before the search, so that a slip does not waste it."""
    from rpgcm_cvx.files.atomic import require_writable
    from rpgcm_cvx.files.csv_export import require_csv_name

    if csv:
        require_csv_name(csv)
    names = [os.path.realpath(require_writable(path, inputs=[study])) for path in (output, csv) if path]
    if len(set(names)) < len(names):
        raise InputError("--csv", "it names the same file as --output. Give each its own.")


def save_table(result: "Design | Plan", csv: Path | None) -> None:
    """Write the CSV, if one was asked for."""
    from rpgcm_cvx.files.atomic import write_atomically
    from rpgcm_cvx.views.spreadsheet import plan_csv

    if csv:
        write_atomically(csv, plan_csv(result))
        tell(f"Saved the table in {csv}.")


def best_plan(asked: "StudyFile", solver: str, time_limit: float) -> "Plan":
    """The exact design, with the search's progress on stderr."""
    from rpgcm_cvx.exact.design import exact_design

    with progress() as show:

        def report(state: Any) -> None:
            text = f"{state.seconds:.0f} s, {state.boxes:,} boxes searched"
            bound = percent_at_least(state.efficiency_bound)
            show(f"{text}; at least {bound} efficient (Ctrl-C stops)", state.seconds / (time_limit or 1))

        return exact_design(*asked, time_limit=time_limit, solver=solver, progress=report)


def _best_shares(asked: "StudyFile", solver: str) -> "Design":
    from rpgcm_cvx.approximate.solve import optimal_design

    return optimal_design(*asked, solver=solver)
