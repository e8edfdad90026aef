"""``rpgcm-cvx design``."""

from functools import cache
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rpgcm_cvx.cli.bank_options import BankFile, takes_bank
from rpgcm_cvx.cli.common import (
    JsonFlag,
    Solver,
    StudyPath,
    TimeLimit,
    Tolerance,
    emit,
    number_list,
    search_progress,
    share,
)
from rpgcm_cvx.cli.outputs import deliver, require_outputs, save
from rpgcm_cvx.cli.periods import show_without_plan
from rpgcm_cvx.cli.whole import design_whole, refuse_beside_costs, whole_study
from rpgcm_cvx.spec.errors import InputError

if TYPE_CHECKING:
    from rpgcm_cvx.files.study.reading import StudyFile
    from rpgcm_cvx.proof.results import Design, Plan

Against = Annotated[
    str | None,
    typer.Option(
        metavar="N,N,...",
        help="Compare with this plan of yours: the items at each time, or TIME=ITEMS pairs as in 0=10,30=10.",
    ),
]


@takes_bank
def command(
    study: StudyPath,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="RESULT.json", help="Save the result with its proof."),
    ] = None,
    csv: Annotated[str | None, typer.Option(metavar="PLAN.csv", help="Save the plan as a table.")] = None,
    json: JsonFlag = False,
    approximate: Annotated[
        bool, typer.Option("--approximate", help="Find only the best shares, not whole numbers of items.")
    ] = False,
    solver: Solver = "clarabel",
    time_limit: TimeLimit = 60,
    tolerance: Tolerance = None,
    against: Against = None,
    bank: BankFile | None = None,
) -> None:
    """Find the best split of the items, and prove it.

    With [costs] in the file, it finds the whole study: visits, items and persons.
    Ctrl-C ends a long search with the best plan so far. The exit code is 1 if the result is not proven
    optimal, or within --tolerance. With --bank the default is 0.1%.
    """
    from rpgcm_cvx.files.result.file import result_json
    from rpgcm_cvx.files.study.file import read_study
    from rpgcm_cvx.problem.scenarios import central_study
    from rpgcm_cvx.solve.judging.evaluation import given_items
    from rpgcm_cvx.views.spreadsheet import plan_csv
    from rpgcm_cvx.views.text import result_text

    margin = share("tolerance", tolerance)
    if approximate and margin is not None:
        raise InputError(
            "tolerance", "it ends the search for a plan, which --approximate skips. Drop one of them."
        )
    if approximate and bank is not None:
        raise InputError("bank", "its items are whole, which --approximate ignores. Drop one of them.")
    require_outputs(study, output, csv, bank)
    asked = read_study(study)
    if central_study(asked.study).periods is not None:
        unusable = {"output": output, "csv": csv, "against": against, "bank": bank}
        show_without_plan(asked, unusable, None, json)
        return
    if asked.whole:
        refuse_beside_costs({"against": against, "bank": bank})
        found = whole_study(asked, time_limit, margin, solver=solver)
        design_whole(found.approximate if approximate else found, output, csv, json)
        return
    other = None if against is None else given_items(asked.study, plan_option("against", against), "against")
    result = (
        _best_shares(asked, solver) if approximate else best_plan(asked, solver, time_limit, margin, bank)
    )
    saved = cache(lambda: result_json(result))
    deliver(
        result,
        lambda: emit(saved() if json else result_text(result, other)),
        lambda: save(output, "the result and its proof", saved),
        lambda: save(csv, "the table", lambda: plan_csv(result)),
    )
    if not result.certificate.optimal:
        raise typer.Exit(1)


def plan_option(field: str, text: str) -> Any:
    """A number for each time, or pairs of a time and its number.

    >>> plan_option("items", "5,0,5"), plan_option("items", "0=5, 30=5")
    ([5.0, 0.0, 5.0], {0.0: 5.0, 30.0: 5.0})
    """
    if "=" not in text:
        return number_list(field, text)
    pairs = [
        number_list(field, pair.replace("=", ",")) for pair in text.strip(" ,").split(",") if "=" in pair
    ]
    by_time = {pair[0]: pair[1] for pair in pairs if len(pair) == 2}
    if len(by_time) != text.strip(" ,").count(",") + 1:
        raise InputError(field, "give each time once, with its number, as in 0=10,30=10.")
    return by_time


def best_plan(
    asked: "StudyFile",
    solver: str,
    time_limit: float,
    tolerance: float | None = None,
    bank: BankFile | None = None,
) -> "Plan":
    """The exact design, with the search's progress on stderr; or with a ``bank``, the assignment."""
    from rpgcm_cvx.solve.approximate.solve import checked_solver
    from rpgcm_cvx.solve.exact.design import exact_design

    if bank is not None:
        checked_solver(solver)
        return bank.assigned(asked, time_limit, tolerance)
    with search_progress(time_limit) as report:
        return exact_design(
            *asked, time_limit=time_limit, solver=solver, progress=report, tolerance=tolerance
        )


def _best_shares(asked: "StudyFile", solver: str) -> "Design":
    from rpgcm_cvx.solve.approximate.solve import optimal_design

    return optimal_design(*asked, solver=solver)
