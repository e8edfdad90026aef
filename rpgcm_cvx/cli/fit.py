"""``rpgcm-cvx fit``: estimates from pilot data, and a study file from them."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rpgcm_cvx.cli.common import JsonFlag, emit, emit_json, named_numbers, number_list, tell
from rpgcm_cvx.errors import InputError

if TYPE_CHECKING:
    from rpgcm_cvx.fitting.fitted import Fit


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def command(
    data: Annotated[Path, typer.Argument(metavar="PILOT", help="A CSV, TSV or xlsx table, long or wide.")],
    curve: Annotated[
        str,
        _option(
            "CURVE",
            "linear, quadratic, saturation, unstructured, or a formula such as 'a + b*log(1+t)'.",
            "--curve",
        ),
    ] = "linear",
    person: Annotated[str, _option("COLUMN", "The column of persons.")] = "person",
    time: Annotated[
        str, _option("COLUMN", "The column of times; in a wide table, the times, such as 0,1,4.")
    ] = "time",
    count: Annotated[
        str, _option("COLUMN", "The column of counts; in a wide table, a list, such as pre,post.")
    ] = "count",
    items: Annotated[
        str | None,
        _option("COLUMN", "The items behind each count, or a number. By default the column 'items', or 1."),
    ] = None,
    easiness: Annotated[str | None, _option("COLUMN", "Their mean easiness, given in the same way.")] = None,
    covariate: Annotated[
        list[str] | None,
        _option(
            "NAME=COLUMN[:VALUE]",
            "A formula's covariate: the column, or 1 where it has the value. Repeatable.",
        ),
    ] = None,
    start: Annotated[
        str | None, _option("NAME=VALUE,...", "All parameters of a formula, with starting values.")
    ] = None,
    tau: Annotated[float | None, _option("NUMBER", "Fix tau, the variance between persons.")] = None,
    rho: Annotated[float | None, _option("NUMBER", "Fix rho, the correlation between visits.")] = None,
    missing: Annotated[
        list[str] | None, _option("CODE", "A code for a missing value, such as -99. Repeatable.")
    ] = None,
    decimal: Annotated[
        str | None, _option("MARK", "The decimal mark, '.' or ',', where that is ambiguous.")
    ] = None,
    sheet: Annotated[str | None, _option("NAME", "The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, _option("NAME", "The encoding of a text file, such as cp1252.")] = None,
    output: Annotated[
        Path | None, _option("STUDY.toml", "Write a study file from the fit.", "--output", "-o")
    ] = None,
    study_times: Annotated[
        str | None, _option("LIST", "Its candidate times. By default the pilot's.")
    ] = None,
    study_items: Annotated[
        int | None, _option("N", "Its items for each person. By default the pilot's.")
    ] = None,
    retention: Annotated[
        str | None, _option("LIST", "Its share still present at each time. By default all.")
    ] = None,
    scenarios: Annotated[int, _option("N", "Give it this many scenarios from the fit's uncertainty.")] = 0,
    seed: Annotated[int, _option("N", "For drawing the scenarios.")] = 0,
    as_json: JsonFlag = False,
) -> None:
    """Estimate a curve, tau and rho from pilot data.

    \b
      rpgcm-cvx fit pilot.csv --curve saturation -o study.toml

    A fit that does not converge exits with 1 and writes no study file.
    """
    from dataclasses import replace

    from rpgcm_cvx.files.atomic import require_writable, write_atomically
    from rpgcm_cvx.files.pilot.fit import fit
    from rpgcm_cvx.files.study.file import study_text
    from rpgcm_cvx.model.formula import Formula

    times = None if study_times is None else number_list("study-times", study_times)
    shares = None if retention is None else number_list("retention", retention)
    if output is not None:
        require_writable(output, inputs=[data])
    elif times or shares or scenarios or study_items is not None:
        raise InputError(
            "output", "the study's times, items, retention and scenarios go into a file. Name it with -o."
        )
    if start is not None and curve.strip().isalpha():
        raise InputError(
            "start", f"only a formula takes starting values; {curve!r} finds its own. Leave them out."
        )
    result = fit(
        data,
        curve if start is None else Formula(curve, named_numbers("start", start)),
        person=person,
        time=_entries(time, numbers=True) if "," in time else time,
        count=_entries(count, numbers=False),
        items=None if items is None else _entries(items, numbers=True),
        easiness=None if easiness is None else _entries(easiness, numbers=True),
        covariates=dict(map(_covariate, covariate or [])),
        tau=tau,
        rho=rho,
        missing=missing or (),
        decimal=decimal,
        sheet=sheet,
        encoding=encoding,
    )
    # The warnings have gone to stderr already.
    summary = str(replace(result, warnings=()))
    if as_json:
        emit_json(_as_data(result))
    else:
        emit(summary)
    if not result.converged:
        if output is not None:
            tell("No study file was written.")
        raise typer.Exit(1)
    if output is not None:
        study = result.study(times=times, items=study_items, retention=shares, scenarios=scenarios, seed=seed)
        comment = f"Estimated from {data.name!r}.\n{result}"
        if scenarios:
            comment += f"\nAfter the first, the scenarios are refits to samples of the persons (seed {seed})."
        write_atomically(output, study_text(study, comment=comment), inputs=[data])
        dropout = "no dropout" if shares is None else "dropout"
        tell(f"Wrote {output}: {study.items} items over {len(study.times)} times, with {dropout}.")


def _entries(text: str, *, numbers: bool) -> Any:
    """A column's name or a number, or a list of them. A name with a comma goes in double quotes."""

    def entry(word: str) -> str | float:
        try:
            return float(word) if numbers else word
        except ValueError:
            return word

    entries = [entry(word) for word in next(csv.reader([" ".join(text.split())], skipinitialspace=True))]
    return entries[0] if len(entries) == 1 else entries


def _covariate(text: str) -> tuple[str, str | tuple[str, str]]:
    name, _, source = text.partition("=")
    column, colon, value = (source or name).partition(":")
    if not name.strip().isidentifier():
        raise InputError(
            "covariate", f"{text!r} names no covariate. Give NAME=COLUMN:VALUE, such as treated=arm:drug."
        )
    return name.strip(), (column, value) if colon else column


def _as_data(result: "Fit") -> dict[str, object]:
    fields = ["beta", "se", "robust_se", "covariance", "robust_covariance", "tau", "rho", "converged"]
    fields += ["misfit_p", "persons", "rows", "left_out", "notes", "warnings"]
    return {
        "format": 1,
        "names": result.curve.names,
        **{name: getattr(result, name) for name in fields},
        "means": [mean._asdict() for mean in result.means],
    }
