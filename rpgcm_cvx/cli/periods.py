"""What remains of ``design`` and ``evaluate`` for a study with periods, which has no plan to choose."""

from typing import TYPE_CHECKING, Any

from rpgcm_cvx.cli.common import emit, emit_json
from rpgcm_cvx.spec.errors import InputError

if TYPE_CHECKING:
    from rpgcm_cvx.files.study.reading import StudyFile


def show_without_plan(
    asked: "StudyFile", options: dict[str, Any], persons: int | None, as_json: bool
) -> None:
    """Print the test's size and the standard errors. ``options`` that need a plan are refused."""
    import numpy as np

    from rpgcm_cvx.cli.trial_options import trials_progress
    from rpgcm_cvx.planning.study_size import NO_PLAN
    from rpgcm_cvx.solve.judging.evaluation import standard_errors
    from rpgcm_cvx.spec import checks
    from rpgcm_cvx.spec.display import Table
    from rpgcm_cvx.views.findings import standard_error_table
    from rpgcm_cvx.views.report.size import sizes_of
    from rpgcm_cvx.views.text import tables_text

    for name, value in options.items():
        if value is not None:
            remedy = (
                "Leave it out. The commands power and report give the size, its wrong guesses and a page."
            )
            raise InputError(name, f"it needs a plan, and a study with periods has none to choose. {remedy}")
    study, persons = (
        asked.study,
        asked._planned.persons if persons is None else checks.whole("persons", persons),
    )
    with trials_progress() as show:
        sizes = sizes_of(study, asked.test, persons, progress=show)
    size = sizes and sizes.recruited
    persons = size.persons if size else persons or 100
    errors = standard_errors(study, np.full(len(study.times), 1 / len(study.times)), persons)
    if as_json:
        data = {"times": study.times, "items": None, "notes": [NO_PLAN], "persons": persons}
        emit_json(data | {"power": size and size.power, "standard_errors": errors})
        return
    parts = [Table(NO_PLAN, (), ())]
    if sizes:
        parts.append(Table("Study size", (), (), [*sizes.sentences(), *sizes.cautions()]))
    emit(tables_text([*parts, standard_error_table(study, {"standard error": errors}, persons)]))
