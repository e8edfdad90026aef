"""``rpgcm-cvx evaluate``."""

from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rpgcm_cvx.cli.common import (
    JsonFlag,
    StudyPath,
    TimeLimit,
    Tolerance,
    emit,
    emit_json,
    share,
    varied_values,
)
from rpgcm_cvx.cli.design import plan_option
from rpgcm_cvx.cli.periods import show_without_plan
from rpgcm_cvx.cli.trial_options import Window, chosen_test
from rpgcm_cvx.spec.errors import InputError

if TYPE_CHECKING:
    from rpgcm_cvx.files.study.reading import StudyFile
    from rpgcm_cvx.planning.sample_size import SampleSize
    from rpgcm_cvx.spec.checks import Array


def command(
    study: StudyPath,
    items: Annotated[
        str | None,
        typer.Option(
            metavar="N,N,...", help="Your design, as the items at each time, or pairs as in 0=10,30=10."
        ),
    ] = None,
    weights: Annotated[
        str | None, typer.Option(metavar="W,W,...", help="Or as shares of the items, which sum to 1.")
    ] = None,
    persons: Annotated[
        int | None, typer.Option(metavar="N", help="For the standard errors: by default the file's, or 100.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUES",
            help="Show the efficiency if an assumed value is wrong: speed=0.5,1,2, or speed=0.5:2:4 for four "
            "values from 0.5 to 2. Give it twice for a two-way table.",
        ),
    ] = None,
    window: Window = None,
    time_limit: TimeLimit = 60,
    tolerance: Tolerance = None,
    json: JsonFlag = False,
) -> None:
    """Judge a design of your own.

    Prints its efficiency against the best design, the standard errors that it gives, and where one more
    item would help most. Under limits on visits or blocks, a plan is measured against the best plan.
    """
    varied, margin = varied_values(vary or []), share("tolerance", tolerance)
    counts = None if items is None else plan_option("items", items)
    shares = None if weights is None else plan_option("weights", weights)

    from rpgcm_cvx.files.study.file import read_study
    from rpgcm_cvx.planning.windows import visit_windows
    from rpgcm_cvx.problem.scenarios import central_study
    from rpgcm_cvx.solve.judging.evaluation import evaluate
    from rpgcm_cvx.solve.judging.sensitivity import sensitivity
    from rpgcm_cvx.views.text import evaluation_text

    asked = read_study(study)
    persons = asked._planned.persons if persons is None else persons
    if central_study(asked.study).periods is not None:
        unusable = {"items": items, "weights": weights, "vary": vary or None, "window": window}
        show_without_plan(asked, unusable, persons, json)
        return
    if (items is None) == (weights is None):
        raise InputError("items", "give your design as either --items or --weights, a number for each time.")
    search: dict[str, Any] = {"time_limit": time_limit} | ({} if margin is None else {"tolerance": margin})
    found = evaluate(
        *asked, weights=shares, items=counts, persons=100 if persons is None else persons, **search
    )
    table = windows = None
    if varied:
        table = sensitivity(asked.study, found.weights, varied, asked.criterion, asked.constraints, **search)
    if window is not None:
        size = _size(asked, found.weights * asked.study.items, persons)
        windows = visit_windows(asked.study, found.weights, asked.criterion, window, size)
    if not json:
        emit(evaluation_text(found, *filter(None, [table, windows])))
        return
    data: dict[str, Any] = {"times": asked.study.times}
    data |= {key: getattr(found, key) for key in ("weights", "value", "efficiency")}
    data |= {key: getattr(found.certificate, key) for key in ("efficiency_bound", "optimal", "tolerance")}
    data |= {key: getattr(found, key) for key in ("persons", "standard_errors", "gains", "best_time")}
    data |= {"best_plan": found.best_plan and found.best_plan.items, "window": windows and windows.data()}
    keys = ("values", "efficiency", "against_plans", "doubt")
    emit_json(data | {"vary": table and {key: getattr(table, key) for key in keys}})


def _size(asked: "StudyFile", items: "Array", persons: int | None) -> "SampleSize | None":
    """That of the study's test, if it has one that whole items can pass."""
    from rpgcm_cvx.planning.sample_size import size_given, size_needed

    if (test := chosen_test(asked)) is not None:
        with suppress(InputError):
            plan = items.round(6)
            return (
                size_needed(asked.study, plan, test)
                if persons is None
                else size_given(asked.study, plan, test, persons)
            )
    return None
