"""What the commands do with a study file that has ``[costs]``."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

import typer

from rpgcm_cvx.cli.common import emit, search_progress, tell
from rpgcm_cvx.cli.outputs import save
from rpgcm_cvx.spec.display import Table, percent_at_least
from rpgcm_cvx.spec.errors import InputError

if TYPE_CHECKING:
    from rpgcm_cvx.files.study.reading import StudyFile
    from rpgcm_cvx.planning.wald import WaldTest
    from rpgcm_cvx.proof.study_plan import StudyPlan


def whole_study(
    file: "StudyFile",
    time_limit: float,
    tolerance: float | None = None,
    test: "WaldTest | None" = None,
    **changes: Any,
) -> "StudyPlan":
    """The file's best study, for its own ``test`` or this one, with the search's progress on stderr."""
    from rpgcm_cvx.planning.whole_study import best_study

    if file._planned.persons is not None:
        tell(
            "Warning: with [costs], test.persons is not used. To limit the persons, give choose.most_persons."
        )
    tested = dict(file.test) if test is None else test.arguments()
    if test is not None and test.unnamed:
        del tested["contrast"]
    keywords = {
        "study": file.study,
        "criterion": file.criterion,
        "constraints": file.constraints,
        **file.whole,
        **tested,
        **changes,
    }
    with search_progress(time_limit) as report:
        return best_study(**keywords, time_limit=time_limit, tolerance=tolerance, progress=report)


def best_whole_study(file: "StudyFile", time_limit: float) -> "StudyPlan":
    """The same for a command that only uses the study, with a warning if it is not proven best."""
    found = whole_study(file, time_limit)
    if not (certificate := found.approximate.certificate).optimal:
        share = percent_at_least(certificate.efficiency_bound)
        tell(f"Warning: the study is not proven best; it is at least {share} efficient.")
    return found


def refuse_beside_costs(options: Mapping[str, object]) -> None:
    """Refuse those of the options that were given, since a whole study has no use for them."""
    for name in (name for name, value in options.items() if value not in (None, False, [])):
        raise InputError(
            name, "it is for one plan of a given size, and [costs] asks for the whole study. Drop one."
        )


def deliver_whole(result: "StudyPlan", csv: str | None, *steps: Callable[[], object]) -> None:
    """Print and save it. The exit code is 1 unless the search has finished."""
    from rpgcm_cvx.views.whole import whole_csv

    # A step that fails stops no other.
    with ExitStack() as stack:
        for step in reversed([*steps, lambda: save(csv, "the table", lambda: whole_csv(result))]):
            stack.callback(step)
    if not result.approximate.certificate.optimal:
        raise typer.Exit(1)


def design_whole(result: "StudyPlan", output: str | None, csv: str | None, as_json: bool) -> None:
    """The end of ``design``."""
    from rpgcm_cvx.files.result.file import result_json

    saved = cache(lambda: result_json(result))
    steps = (
        lambda: emit(saved() if as_json else result),
        lambda: save(output, "the result and its proof", saved),
    )
    deliver_whole(result, csv, *steps)


def study_for_power(
    file: "StudyFile", test: "WaldTest", time_limit: float, options: Mapping[str, Any], for_target: bool
) -> "StudyPlan":
    """For ``power``: the file's whole study, with the ``options`` in place of its own costs and limits."""
    from rpgcm_cvx.problem.constraints import LinearConstraint
    from rpgcm_cvx.problem.costs import Costs

    given = {
        name: options[f"{name}_cost"]
        for name in ("person", "visit", "item")
        if options[f"{name}_cost"] is not None
    }
    changes: dict[str, Any] = {
        "costs": replace(file.whole["costs"], **given) if file.whole else Costs(**given)
    }
    if for_target:
        changes["budget"] = None
    if options["least_persons"] is not None:
        changes["least_persons"] = options["least_persons"]
    if options["most_items"] is not None:
        total = LinearConstraint([1] * len(file.study.times), "<=", options["most_items"], "most-items")
        changes["constraints"] = replace(file.constraints, linear=[*file.constraints.linear, total])
    return whole_study(file, time_limit, None, test, **changes)


def powers_table(result: "StudyPlan", test: "WaldTest", persons: list[float]) -> tuple[str, dict[str, Any]]:
    """For ``power --persons``: the same design at other sizes."""
    from rpgcm_cvx.planning.cohorts import cohort_power
    from rpgcm_cvx.planning.whole_power import everyone_of
    from rpgcm_cvx.proof.study_plan import amount
    from rpgcm_cvx.spec import checks

    sizes = []
    for everyone in (everyone_of(result, checks.whole("persons", count)) for count in persons):
        new = everyone[: len(everyone) - len(result.earlier)]
        cost, power = sum(result._whole.cost_split(new)), cohort_power(result.study, everyone, test)
        sizes.append({"persons": sum(x.persons for x in new), "cost": cost, "power": power})
    rows = [[amount(x["persons"]), amount(x["cost"]), f"{x['power']:.3f}"] for x in sizes]
    return Table("The same design at other sizes", ["persons", "cost", "power"], rows).text(), {
        "sizes": sizes
    }
