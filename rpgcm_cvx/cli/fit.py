"""``rpgcm-cvx fit``: estimates from pilot data, and a study file from them."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rpgcm_cvx.cli import table_options as table
from rpgcm_cvx.cli.common import JsonFlag, emit, emit_json, named_numbers, number_list, tell
from rpgcm_cvx.cli.fit_summary import fitted_summary, summary_data, summary_study, variation_data
from rpgcm_cvx.cli.wording import for_the_command
from rpgcm_cvx.spec.errors import InputError

if TYPE_CHECKING:
    from rpgcm_cvx.fitting.fitted import Fit
    from rpgcm_cvx.problem.scenarios import AnyStudy

_FOR_SUMMARY = ("times", "means", "sds", "correlation")
_FOR_COUNTS = (
    *("person", "count", "easiness", "exposure", "covariate", "where", "tau", "rho", "variation"),
    *("arm", "reference", "treatment_from", "treatment_grows", "treatment_step"),
    *("scenarios", "assurance", "study_periods", "dropout"),
)


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def command(
    context: typer.Context,
    data: Annotated[
        Path | None,
        typer.Argument(
            metavar="PILOT", help="A table, long or wide: CSV, xlsx, xls, ods, SPSS, Stata, SAS or R."
        ),
    ] = None,
    curve: Annotated[
        str,
        _option(
            "CURVE",
            "level, trend, plateau, linear, quadratic, saturation, unstructured, or a formula such as "
            "'a + b*log(1+t)'.",
            "--curve",
        ),
    ] = "linear",
    variation: Annotated[
        str | None,
        _option("TERMS", "How persons vary: auto, which is advised, or a list from phi, fading and slope."),
    ] = None,
    arm: Annotated[str | None, _option("COLUMN", "The column of a trial's arms.")] = None,
    reference: Annotated[
        str | None, _option("NAME", "The arm to compare with. By default a placebo or control, or the first.")
    ] = None,
    treatment_from: Annotated[
        float | None, _option("TIME", "The first time under treatment. What comes before is a baseline.")
    ] = None,
    treatment_grows: Annotated[
        bool, typer.Option("--treatment-grows", help="The effect rises steadily from nothing at that time.")
    ] = False,
    treatment_step: Annotated[
        bool, typer.Option("--treatment-step", help="Estimate a change in all arms with the treatment too.")
    ] = False,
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
    missing: table.Missing = None,
    decimal: table.Decimal = None,
    sheet: table.Sheet = None,
    encoding: table.Encoding = None,
    summary: Annotated[
        bool,
        typer.Option(
            "--summary", help="Start from published figures: the next four, or a table of time, mean and sd."
        ),
    ] = False,
    times: Annotated[str | None, _option("LIST", "The summary's times.")] = None,
    means: Annotated[str | None, _option("LIST", "The mean of a visit's total count at each.")] = None,
    sds: Annotated[str | None, _option("LIST", "The SDs of those totals.")] = None,
    correlation: Annotated[
        str | None,
        _option("NUMBER", "That of neighbouring visits' totals, or a matrix with ';' between its rows."),
    ] = None,
    output: Annotated[
        str | None, _option("STUDY.toml", "Write a study file from the fit.", "--output", "-o")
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
    study_periods: Annotated[
        str | None,
        _option("LIST", "The edges of its periods at risk. By default the pilot's, if it has some."),
    ] = None,
    dropout: Annotated[
        float | None, _option("SHARE", "Its share who leave by the end, at a steady rate, such as 0.15.")
    ] = None,
    assurance: Annotated[
        float | None, _option("SHARE", "Give it variances at their upper limits, such as 0.8 for 80 %.")
    ] = None,
    scenarios: Annotated[int, _option("N", "Give it this many scenarios from the fit's uncertainty.")] = 0,
    seed: Annotated[int, _option("N", "For drawing the scenarios.")] = 0,
    as_json: JsonFlag = False,
) -> None:
    """Estimate a curve, rate ratios and how persons vary from pilot data.

    \b
      rpgcm-cvx fit pilot.csv --curve plateau --variation auto -o study.toml
      rpgcm-cvx fit trial.csv --curve level --arm group --treatment-from 1
      rpgcm-cvx fit --summary --times 0,4 --means 20,24 --sds 7,8 --correlation 0.6

    A fit that does not converge exits with 1 and writes no study file.
    """
    from rpgcm_cvx.files.atomic import require_writable
    from rpgcm_cvx.model.follow_up import FollowUp
    from rpgcm_cvx.problem.pilot_record import USUAL_ASSURANCE
    from rpgcm_cvx.tables.pilot.fit import fit

    figures = {"times": times, "means": means, "sds": sds, "correlation": correlation}
    _require_one_source(context, summary, data)
    new_times = None if study_times is None else number_list("study-times", study_times)
    shares = None if retention is None else number_list("retention", retention)
    edges = None if study_periods is None else number_list("study-periods", study_periods)
    inputs = [data] if data else []
    if output is not None:
        require_writable(output, inputs=inputs)
    elif scenarios or any(x is not None for x in (new_times, study_items, shares, edges, dropout, assurance)):
        problem = "the study's times, items, dropout, assurance and scenarios go into a file"
        raise InputError("output", f"{problem}. Name it with -o.")
    chosen, reading = _curve(curve, start), table.reading_of(context.params)
    if summary or data is None:
        reading = {name: value for name, value in reading.items() if name not in _FOR_COUNTS}
        matched = fitted_summary(data, chosen, figures, reading.pop("items"), reading)
        for warning in matched.warnings:
            tell("Warning: " + warning)
        if as_json:
            emit_json(summary_data(matched))
        else:
            emit(replace(matched, warnings=()))
        if output is not None:
            study = summary_study(matched, new_times, study_items, shares)
            _save(
                output,
                study,
                inputs,
                comment=f"From published figures.\n{matched}",
                test={"analysis": "score"},
            )
        return
    result = fit(
        data,
        chosen,
        covariates=dict(map(_covariate, covariate or [])),
        tau=tau,
        rho=rho,
        variation=variation,
        arm=arm,
        reference=reference,
        treatment_from=treatment_from,
        treatment_grows=treatment_grows,
        treatment_step=treatment_step,
        **reading,
    )
    if as_json:
        emit_json(_as_data(result))
    else:
        # The warnings have gone to stderr already.
        emit(_text(replace(result, warnings=())))
    if not result.converged:
        if output is not None:
            tell("No study file was written.")
        raise typer.Exit(1)
    if output is not None:
        comment = f"Estimated from {data.name!r}.\n{_text(result)}"
        if scenarios:
            comment += f"\nAfter the first, the scenarios are refits to samples of the persons (seed {seed})."
        if assurance is not None:
            comment += f"\nThe study has the variances at their upper {100 * assurance:.4g} % limits."
        planned = result.study(
            times=new_times,
            items=study_items,
            periods=edges,
            retention=shares,
            follow_up=None if dropout is None else FollowUp(dropout),
            assurance=assurance,
            scenarios=scenarios,
            seed=seed,
        )
        record = result.record(planned, assurance or USUAL_ASSURANCE)
        _save(
            output, planned, inputs, comment=comment, criterion=_aim(result), test=result.test, pilot=record
        )


def _require_one_source(context: typer.Context, summary: bool, data: Path | None) -> None:
    """No flag of the other source is silently dropped."""
    if not summary and data is None:
        raise InputError(
            "PILOT", "it is missing. Give a table of counts, or --summary with published figures."
        )
    defaults = {each.name: each.default for each in context.command.params}
    for name in _FOR_COUNTS if summary else _FOR_SUMMARY:
        if context.params[name] not in (defaults[name], (), []):
            problem = (
                "it is for a table of counts. Leave it out with --summary."
                if summary
                else "it is for published figures. Add --summary, or leave it out."
            )
            hint = " The visits' times in a table of counts are given by --time." if name == "times" else ""
            raise InputError("--" + name.replace("_", "-"), problem + hint)


def _curve(curve: str, start: str | None) -> Any:
    from rpgcm_cvx.model.formula import Formula
    from rpgcm_cvx.tables.pilot.curve import refuse_offset

    if start is None:
        return curve
    if curve.strip().isalpha():
        raise InputError(
            "start", f"only a formula takes starting values; {curve!r} finds its own. Leave them out."
        )
    refuse_offset(curve)
    return Formula(curve, named_numbers("start", start))


def _aim(result: "Fit") -> Any:
    """A trial is planned for its test."""
    from rpgcm_cvx.problem.comparisons import Compare
    from rpgcm_cvx.problem.criteria import Contrast

    if "contrast" in result.test:
        weights: Any = {result.test["contrast"]: 1}
        return Contrast(weights)
    return Compare(*result.test["compare"]) if result.arms else "D"


def _text(result: "Fit") -> str:
    tables = (replace(x, remarks=[*map(for_the_command, x.remarks)]) for x in result._tables())
    return "\n".join(each.text() for each in tables)


def _save(output: str, study: "AnyStudy", inputs: list[Path], **parts: Any) -> None:
    from rpgcm_cvx.files.atomic import write_atomically
    from rpgcm_cvx.files.study.file import study_text
    from rpgcm_cvx.problem.scenarios import central_study
    from rpgcm_cvx.spec.checks import listed

    write_atomically(output, study_text(study, **parts), inputs=inputs)
    one = central_study(study)
    if one.periods is None:
        what = f"{one.items} items over {len(one.times)} times"
    else:
        what = "periods with the edges " + listed(f"{edge:.10g}" for edge in one.periods)
    if one.arms:
        what += ", arms in the ratio " + ":".join(f"{arm.share:g}" for arm in one.arms)
    dropout = "no dropout" if one.retention is None and one.follow_up is None else "dropout"
    tell(f"Wrote {output}: {what}, with {dropout}.")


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
    fields += ["misfit_p", "persons", "rows", "left_out", "notes", "warnings", "arms", "periods"]
    fields += ["corrected_se", "corrected_covariance", "tau_interval", "rho_interval"]
    return {
        "format": 1,
        "names": result.curve.names,
        **{name: getattr(result, name) for name in fields},
        "variation": variation_data(result.variation),
        "results": [each._asdict() for each in result.results],
        "means": [mean._asdict() for mean in result.means],
    }
