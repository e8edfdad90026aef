"""What the commands do with a study file that has ``[costs]``."""

from typing import TYPE_CHECKING, Any

from rpgcm_cvx.cli.common import progress, tell
from rpgcm_cvx.spec.display import percent_at_least

if TYPE_CHECKING:
    from rpgcm_cvx.files.study.reading import StudyFile
    from rpgcm_cvx.proof.study_plan import StudyPlan


def whole_study(
    file: "StudyFile", time_limit: float, tolerance: float | None = None, **changes: Any
) -> "StudyPlan":
    """The file's best study, with these keywords changed, and the search's progress on stderr."""
    from rpgcm_cvx.planning.whole_study import best_study

    with progress() as show:

        def report(state: Any) -> None:
            text = f"{state.seconds:.0f} s, {state.boxes:,} boxes searched"
            bound = percent_at_least(state.efficiency_bound)
            show(f"{text}; at least {bound} efficient (Ctrl-C stops)", state.seconds / (time_limit or 1))

        keywords = {**file.whole, **file.test, **changes}
        return best_study(*file, **keywords, time_limit=time_limit, tolerance=tolerance, progress=report)


def best_whole_study(file: "StudyFile", time_limit: float) -> "StudyPlan":
    """The same for a command that only uses the study, with a warning if it is not proven best."""
    found = whole_study(file, time_limit)
    if not (certificate := found.approximate.certificate).optimal:
        share = percent_at_least(certificate.efficiency_bound)
        tell(f"Warning: the study is not proven best; it is at least {share} efficient.")
    return found
