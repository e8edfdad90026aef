"""``rpgcm-cvx fit --summary``: a study from published means, SDs and a retest correlation."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from rpgcm_cvx.cli.common import number_list, tell
from rpgcm_cvx.spec.errors import InputError

if TYPE_CHECKING:
    from rpgcm_cvx.fitting.summary import SummaryFit
    from rpgcm_cvx.model.study import Study


def fitted_summary(
    data: Path | None, curve: Any, figures: dict[str, str | None], items: Any, reading: dict[str, Any]
) -> "SummaryFit":
    """From the flags' ``figures``, or from a table that is read with the options in ``reading``."""
    from dataclasses import replace

    from rpgcm_cvx.fitting.summary import summary_fit
    from rpgcm_cvx.tables.pilot.summary_table import read_summary

    arguments: dict[str, Any] = {"correlation": _correlation(figures["correlation"])}
    lists = {name: text for name, text in figures.items() if name != "correlation"}
    notes: list[str] = []
    cautions: list[str] = []
    for name, text in lists.items():
        if (text is None) == (data is None):
            cause = "it is missing" if text is None else "the table gives it already"
            raise InputError(
                name, f"{cause}. Give either --times, --means and --sds, or a table with time, mean and sd."
            )
        if text is not None:
            arguments[name] = number_list(name, text)
    if data is not None:
        found, table = read_summary(data, items=items if isinstance(items, str) else None, **reading)
        arguments |= found
        notes, cautions = table.notes, [*table.left_out_notes(), *table.warnings]
    if items is not None and not (data and isinstance(items, str)):
        arguments["items"] = items
    result = summary_fit(curve, **arguments)
    return replace(result, notes=(*result.notes, *notes), warnings=(*cautions, *result.warnings))


def summary_study(
    result: "SummaryFit", times: list[float] | None, items: int | None, retention: list[float] | None
) -> "Study":
    """The summary's study, with what the user changed."""
    from dataclasses import replace

    from rpgcm_cvx.fitting.next_study import by_its_counts
    from rpgcm_cvx.model.timeline import checked_timeline

    study = result.study
    changes: dict[str, Any] = {"items": study.items if items is None else items, "retention": retention}
    if times is not None and times != study.times.tolist():
        if not study.curve.continuous:
            raise InputError("study-times", "this curve has values only at the table's times. Fit another.")
        if min(times) < study.times[0] or max(times) > study.times[-1]:
            tell(
                f"Warning: study-times: the table's times run only from {study.times[0]:g} to "
                f"{study.times[-1]:g}, so the means are extrapolated."
            )
        changes |= {
            "times": times,
            "curve": by_its_counts(study.curve, checked_timeline(times, 1, None).times),
        }
    return replace(study, **changes)


def summary_data(result: "SummaryFit") -> dict[str, object]:
    """For ``--json``."""
    study = result.study
    return {
        "format": 1,
        "names": study.curve.names,
        "beta": study.curve.beta,
        "tau": study.tau,
        "rho": study.rho,
        "variation": variation_data(study.variation),
        "times": study.times,
        "items": study.items,
        "notes": result.notes,
        "warnings": result.warnings,
    }


def variation_data(variation: object) -> dict[str, object] | None:
    """The terms that a fit can estimate, for ``--json``."""
    from rpgcm_cvx.problem.pilot_record import FITTED

    return None if variation is None else {name: getattr(variation, name) for name in FITTED}


def _correlation(text: str | None) -> Any:
    if text is None:
        raise InputError(
            "correlation", "it is missing. Give that of neighbouring visits, as in --correlation 0.6."
        )
    rows = [number_list("correlation", row) for row in text.strip("; ").split(";")]
    return rows if len(rows) > 1 else rows[0] if len(rows[0]) > 1 else rows[0][0]
