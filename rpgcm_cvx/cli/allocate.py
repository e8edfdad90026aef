"""``rpgcm-cvx allocate``: the list of who is in which group and follows which plan, as CSV."""

from typing import Annotated

import typer

from rpgcm_cvx.cli.common import JsonFlag, StudyPath, TimeLimit, emit, emit_json, tell
from rpgcm_cvx.cli.trial_options import PlanItems, chosen_items
from rpgcm_cvx.spec.errors import InputError


def command(
    path: StudyPath,
    seed: Annotated[
        int,
        typer.Option(metavar="N", help="The same seed gives the same list. Keep it from those who recruit."),
    ],
    persons: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="How many. By default those of the whole study, or of the file's [test]."
        ),
    ] = None,
    block: Annotated[
        int | None, typer.Option(metavar="N", help="A block's length. By default one of two, at random.")
    ] = None,
    items: PlanItems = None,
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="LIST.csv", help="Write the CSV here instead.")
    ] = None,
    time_limit: TimeLimit = 60,
    as_json: JsonFlag = False,
) -> None:
    """Write a list in permuted blocks, with each person's group and plan.

    \b
      rpgcm-cvx allocate study.toml --persons 120 --seed 48213 -o list.csv
    """
    from rpgcm_cvx.files.atomic import require_writable, write_atomically
    from rpgcm_cvx.files.csv_export import csv_text, require_csv_name
    from rpgcm_cvx.files.study.file import read_study
    from rpgcm_cvx.planning.allocation import allocation_of
    from rpgcm_cvx.planning.randomisation import allocation_list, cohorts_of
    from rpgcm_cvx.problem.scenarios import central_study

    if output is not None:
        require_writable(output, inputs=[path])
        require_csv_name(output)
    file = read_study(path)
    study, persons = central_study(file.study), file._planned.persons if persons is None else persons
    if allocation_of(file.study) is None:
        raise InputError(
            "robust.scenarios",
            "they differ in their shares or clusters, and a list has one of each. Make them agree.",
        )
    if file.whole and items is None and study.periods is None:
        from rpgcm_cvx.cli.whole import best_whole_study

        found = best_whole_study(file, time_limit)
        cohorts, persons = list(found.cohorts), int(found.persons) if persons is None else persons
        if persons != found.persons:
            tell(f"Warning: the best study has {found.persons:,} persons. The list keeps its proportions.")
    elif persons is None:
        raise InputError("persons", "say how many, with --persons. The command power finds those needed.")
    else:
        cohorts = cohorts_of(study, chosen_items(file, items, time_limit))
    listed = allocation_list(study, cohorts, persons, seed, block)
    if output is not None:
        write_atomically(output, csv_text(listed.header, listed.rows), inputs=[path])
        lengths = " or ".join(map(str, listed.block_lengths))
        unit = "persons" if study.clusters is None else "clusters"
        tell(f"Wrote {output}: {persons:,} persons, in blocks of {lengths} {unit}.")
    elif not as_json:
        emit(csv_text(listed.header, listed.rows))
    if as_json:
        columns = dict(zip(listed.header, zip(*listed.rows, strict=True), strict=True))
        emit_json({"format": 1, "seed": seed, "block_lengths": listed.block_lengths, "list": columns})
