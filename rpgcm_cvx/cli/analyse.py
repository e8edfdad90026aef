"""``rpgcm-cvx analyse``: the test that a study file states, on the study's data."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rpgcm_cvx.cli import table_options as table
from rpgcm_cvx.cli.common import JsonFlag, StudyPath, emit, emit_json
from rpgcm_cvx.cli.trial_options import (
    Alpha,
    Alternative,
    Changed,
    Compared,
    Contrasts,
    Margin,
    Null,
    chosen_test,
)
from rpgcm_cvx.spec.errors import InputError

if TYPE_CHECKING:
    from rpgcm_cvx.files.study.reading import StudyFile
    from rpgcm_cvx.planning.outcome import Analysis

_KEYS = (
    *("analysis", "estimate", "standard_error", "interval", "rate_ratio", "ratio_interval", "confidence"),
    *("p_value", "rejected", "sentence", "persons", "by_group", "clusters", "notes", "warnings"),
)


def command(
    context: typer.Context,
    path: StudyPath,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="The counts, in any table that 'fit' reads.")],
    analysis: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="score, wald, gee-exchangeable or gee-independence. By default the file's."
        ),
    ] = None,
    compare: Compared = None,
    change: Changed = None,
    contrast: Contrasts = None,
    alternative: Alternative = None,
    margin: Margin = None,
    null: Null = None,
    alpha: Alpha = None,
    group: Annotated[
        str,
        typer.Option(metavar="COLUMN", help="The column of the study's arms or groups; none to ignore it."),
    ] = "group",
    groups: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LABEL=NAME", help="The study's name for a label in it, as in 0=placebo. Repeatable."
        ),
    ] = None,
    cluster: Annotated[
        str, typer.Option(metavar="COLUMN", help="The column of clusters; none to ignore it.")
    ] = "cluster",
    person: table.Person = "person",
    time: table.Time = "time",
    count: table.Count = "count",
    items: table.Items = None,
    easiness: table.Easiness = None,
    exposure: table.Exposure = None,
    where: table.Where = None,
    label: table.Label = None,
    time_unit: table.TimeUnit = None,
    date_order: table.DateOrder = None,
    missing: table.Missing = None,
    decimal: table.Decimal = None,
    sheet: table.Sheet = None,
    encoding: table.Encoding = None,
    as_json: JsonFlag = False,
) -> None:
    """Analyse a study's data as its file has planned.

    \b
      rpgcm-cvx analyse study.toml data.csv
      rpgcm-cvx analyse study.toml data.xlsx --group TRT --groups 0=placebo --groups 1=drug

    It exits with 0 whether or not the null hypothesis is rejected.
    """
    from rpgcm_cvx.files.study.file import read_study
    from rpgcm_cvx.tables.pilot.analyse import analyse_table

    file = read_study(path)
    test = chosen_test(
        file,
        contrast,
        alternative,
        null,
        alpha,
        compare=compare,
        change=change,
        margin=margin,
        analysis=analysis,
    )
    if test is None or test.unnamed:
        raise _no_subject(file)
    if analysis is None and "analysis" not in file.test:
        raise InputError(
            "analysis",
            "the study file names none, and it is to be chosen before the data are seen. Give --analysis "
            "score, "
            "which keeps its level best, or wald, for which a file without one is sized. Better, write it "
            "into the file's [test].",
        )
    notes = []
    planned = chosen_test(file, analysis=file.test.get("analysis", analysis))
    if planned and not planned.unnamed and planned.arguments() != test.arguments():
        notes.append("This is not the planned analysis: the options change the study file's [test].")
    if test.inflation != 1:
        notes.append(
            "The file plans interim looks. The p-value and the verdict ignore them: use their boundaries."
        )
    columns = {name: None if x == "none" else x for name, x in {"group": group, "cluster": cluster}.items()}
    result = analyse_table(
        file.study, data, test, **columns, groups=_names(groups or []), **table.reading_of(context.params)
    )
    result = replace(result, notes=(*notes, *result.notes))
    if as_json:
        emit_json(_as_data(result))
    else:
        # The warnings have gone to stderr already.
        emit(replace(result, warnings=()))


def _no_subject(file: "StudyFile") -> InputError:
    from rpgcm_cvx.problem.scenarios import central_study
    from rpgcm_cvx.spec import checks

    study = central_study(file.study)
    remedy = f"--contrast with one of {checks.listed(study.curve.names)}, or --change with two times"
    if study.arms:
        remedy = f"--compare with two of {checks.listed(arm.name for arm in study.arms)}"
    return InputError("test", f"the study file does not say what is tested. Give {remedy}.")


def _names(pairs: list[str]) -> dict[str, str]:
    names: dict[str, str] = {}
    for pair in pairs:
        label, _, name = pair.partition("=")
        if not name or names.setdefault(label, name) != name:
            raise InputError(
                "groups", f"cannot use {pair[:30]!r}. Give each label one name, as in 0=placebo."
            )
    return names


def _as_data(result: "Analysis") -> dict[str, Any]:
    return {"format": 1, **{key: getattr(result, key) for key in _KEYS}}
