"""``rpgcm-cvx evaluate``."""

from typing import Annotated, Any

import typer

from rpgcm_cvx import limits
from rpgcm_cvx.cli.common import JsonFlag, StudyPath, emit, emit_json, number_list
from rpgcm_cvx.errors import InputError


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
    varied = _varied(vary or [])
    counts = None if items is None else number_list("items", items)
    shares = None if weights is None else number_list("weights", weights)

    from rpgcm_cvx.approximate.evaluation import evaluate
    from rpgcm_cvx.approximate.sensitivity import sensitivity
    from rpgcm_cvx.files.study.file import read_study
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


def _varied(options: list[str]) -> dict[str, list[float]]:
    varied: dict[str, list[float]] = {}
    for option in options:
        name, equals, values = map(str.strip, option.partition("="))
        if not equals or not name:
            raise InputError("vary", f"got {option[:40]!r}. Give a name and values, such as speed=0.5,1,2.")
        if name in varied:
            raise InputError("vary", f"{name[:40]!r} is given twice. List all its values in one --vary.")
        varied[name] = _spaced(values) if ":" in values else number_list("vary", values)
    return varied


def _spaced(text: str) -> list[float]:
    parts = [number_list("vary", part) for part in text.split(":")]
    if list(map(len, parts)) != [1, 1, 1] or parts[2][0] < 2 or not parts[2][0].is_integer():
        raise InputError("vary", f"got {text[:40]!r}. Give first:last:count, such as 0.5:2:4.")
    first, last, count = parts[0][0], parts[1][0], int(parts[2][0])
    limits.require_within("vary", count, limits.SCENARIOS, "values")
    return [first + (last - first) * index / (count - 1) for index in range(count - 1)] + [last]
