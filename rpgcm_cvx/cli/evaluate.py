"""``rpgcm-cvx evaluate``."""

from typing import Annotated, Any

import typer

from rpgcm_cvx.cli.common import JsonFlag, StudyPath, emit, emit_json, number_list, varied_values
from rpgcm_cvx.spec.errors import InputError


def command(
    study: StudyPath,
    items: Annotated[
        str | None, typer.Option(metavar="N,N,...", help="Your design, as the items at each time.")
    ] = None,
    weights: Annotated[
        str | None, typer.Option(metavar="W,W,...", help="Or as shares of the items, which sum to 1.")
    ] = None,
    persons: Annotated[int, typer.Option(metavar="N", help="The persons for the standard errors.")] = 100,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUES",
            help="Show the efficiency if an assumed value is wrong: speed=0.5,1,2, or speed=0.5:2:4 for four "
            "values from 0.5 to 2. Give it twice for a two-way table.",
        ),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Judge a design of your own.

    Prints its efficiency against the best design, the standard errors that it gives, and where one more
    item would help most.
    """
    if (items is None) == (weights is None):
        raise InputError("items", "give your design as either --items or --weights, a number for each time.")
    varied = varied_values(vary or [])
    counts = None if items is None else number_list("items", items)
    shares = None if weights is None else number_list("weights", weights)

    from rpgcm_cvx.files.study.file import read_study
    from rpgcm_cvx.solve.judging.evaluation import evaluate
    from rpgcm_cvx.solve.judging.sensitivity import sensitivity
    from rpgcm_cvx.views.text import evaluation_text

    asked = read_study(study)
    found = evaluate(*asked, weights=shares, items=counts, persons=persons)
    table = None
    if varied:
        table = sensitivity(asked.study, found.weights, varied, asked.criterion, asked.constraints)
    if not json:
        emit(evaluation_text(found, table))
        return
    data: dict[str, Any] = {"times": asked.study.times}
    data |= {key: getattr(found, key) for key in ("weights", "value", "efficiency")}
    data |= {key: getattr(found.certificate, key) for key in ("efficiency_bound", "optimal")}
    data |= {key: getattr(found, key) for key in ("persons", "standard_errors", "gains", "best_time")}
    emit_json(data | {"vary": table and {"values": table.values, "efficiency": table.efficiency}})
