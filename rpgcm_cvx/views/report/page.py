"""One self-contained page about a result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jinja2
import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.files.atomic import require_writable, write_atomically
from rpgcm_cvx.files.text import FilePath
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.planning.calendar import Calendar
from rpgcm_cvx.planning.choosing import the_test
from rpgcm_cvx.planning.sample_size import SampleSize
from rpgcm_cvx.planning.study_size import NO_PLAN
from rpgcm_cvx.planning.whole_power import as_size, stated_test
from rpgcm_cvx.planning.windows import visit_windows
from rpgcm_cvx.problem.pilot_record import PilotRecord
from rpgcm_cvx.problem.scenarios import AnyStudy, Maximin, Scenarios, central_study
from rpgcm_cvx.proof.assignment import Assignment
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.proof.study_plan import StudyPlan
from rpgcm_cvx.solve.judging.evaluation import standard_errors
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.display import Table, printable
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.views.assumptions import criterion_text
from rpgcm_cvx.views.bank import asked_study, whole_bank
from rpgcm_cvx.views.findings import approximate_of, findings, is_given, noun, standard_error_table, within
from rpgcm_cvx.views.report import figures, methods
from rpgcm_cvx.views.report.size import Sizes, sizes_of
from rpgcm_cvx.views.report.whole import whole_parts
from rpgcm_cvx.views.schedule import is_summarised
from rpgcm_cvx.views.wording import capitalised, counted, time_labels, words_of
from rpgcm_cvx.views.yardstick import yardstick


class _Unstated(int):
    """The default of ``persons``, told apart from the same number given by the user."""


UNSTATED_PERSONS = _Unstated(100)


def write_report(
    result: Design | Plan | StudyPlan | AnyStudy,
    path: FilePath,
    *,
    persons: int = UNSTATED_PERSONS,
    title: str | None = None,
    test: Mapping[str, Any] | None = None,
    pilot: PilotRecord | None = None,
    dates: ArrayLike = (),
    fractions: ArrayLike = (),
    window: float | None = None,
    against: ArrayLike | None = None,
) -> None:
    """Write one HTML page about ``result``. It needs no network and no other file, and prints well.

    Parameters
    ----------
    result
        What ``exact_design``, ``round_design``, ``optimal_design`` or ``as_design`` returns; or a study with
        periods, which has no plan to choose; or a ``StudyPlan``, which has its own persons and test.
    path
        The file to write.
    persons
        How many are recruited. If it is left out, a power is for as many as the test needs. So are the
        standard errors if a ``test`` is given, and otherwise they are for 100.
    title
        The heading of the page.
    test
        The study's test, as keywords of ``sample_size``, such as a study file's ``test``. By default, arms
        are compared with the reference, or a criterion of one contrast is tested, two-sided at 5 %.
    pilot
        The record of the pilot that gave the values, such as a study file's ``pilot``.
    dates, fractions
        The rows of the calendar, as for ``SampleSize.calendar``. A study with a time of recruitment has a
        calendar unasked.
    window
        Show what is lost if persons come up to this much early or late.
    against
        A plan of your own to compare with, as the items at each time. By default it is an equal split, or
        the most even plan within the limits.

    Returns
    -------
    None

    Raises
    ------
    InputError
        If an argument does not fit the result, or the file cannot be written.

    Examples
    --------
    >>> from rpgcm_cvx import Study, Trend, exact_design
    >>> plan = exact_design(Study(Trend(4, 9), times=range(4), items=10, tau=0.2, rho=1))
    >>> write_report(plan, "report.html", window=0.25)  # doctest: +SKIP
    """
    require_writable(path)
    further: dict[str, Any] = {"pilot": pilot, "dates": dates, "fractions": fractions, "window": window}
    write_atomically(
        path, report_html(result, persons=persons, title=title, test=test, against=against, **further)
    )


def report_html(
    result: Design | Plan | StudyPlan | AnyStudy,
    *,
    persons: int = UNSTATED_PERSONS,
    title: str | None = None,
    test: Mapping[str, Any] | None = None,
    pilot: PilotRecord | None = None,
    dates: ArrayLike = (),
    fractions: ArrayLike = (),
    window: float | None = None,
    against: ArrayLike | None = None,
    sizes: Sizes | None = None,
) -> str:
    """The page. The same result gives the same text. ``sizes`` that are known save simulating them again."""
    stated = None if persons is UNSTATED_PERSONS else checks.whole("persons", persons)
    if not isinstance(title, str | None):
        raise InputError("title", f"got {checks.shown(title)}. Give the title as text.")
    if not isinstance(pilot, PilotRecord | None):
        raise InputError("pilot", f"got {checks.shown(pilot)}. Give a study file's pilot, or a fit's record.")
    if isinstance(result, StudyPlan):
        for name, value in {"persons": stated, "window": window, "against": against}.items():
            if value is not None:
                raise InputError(name, "it is for one plan, and this is a whole study. Leave it out.")
        return _whole_page(result, title, test, pilot, dates, fractions)
    study = _study_of(result)
    sizes = sizes or sizes_of(result, test, stated, against=against)
    is_tested = bool(test or central_study(study).arms)
    persons = stated or (sizes.needed.persons if is_tested and sizes and sizes.needed else persons)
    size, protocol = sizes and sizes.recruited, sizes.sentences() if sizes else []
    calendar, windows = _calendar(size, dates, fractions), _windows(result, window, size)
    found = None
    if isinstance(result, Design | Plan):
        found = findings(
            result, persons, sizes.against_equal_split() if is_tested and sizes else None, against
        )
    elif against is not None:
        raise InputError("against", "a study with periods has no plan to compare. Leave it out.")
    guesses, guess_remarks = figures.guess_pictures(result, sizes, against)
    return _rendered(
        whole=None,
        title=title or _title(study),
        found=found,
        **_of_the_plan(result),
        items=words_of(study).plural,
        power=figures.power_picture(sizes),
        size=protocol,
        size_warnings=size._warnings if size else [],
        size_cautions=[x for x in sizes.cautions() if not size or x not in size._warnings] if sizes else [],
        doubt=sizes.doubt(pilot) if sizes else [],
        analyses=sizes and sizes.analyses(),
        calendar=calendar and calendar._table(),
        calendar_plot=calendar and figures.calendar_picture(calendar),
        guesses=guesses,
        guess_remarks=guess_remarks,
        windows=windows,
        errors=_standard_errors(result, persons, against),
        assumptions=methods.assumption_table(result),
        scenarios=methods.scenario_table(asked_study(result) if isinstance(result, Design | Plan) else study),
        methods=methods.methods_paragraph(result, found.comparison if found else (), protocol),
        versions=methods.versions(result),
    )


def _whole_page(
    result: StudyPlan,
    title: str | None,
    test: Mapping[str, Any] | None,
    pilot: PilotRecord | None,
    dates: ArrayLike,
    fractions: ArrayLike,
) -> str:
    own, asked = stated_test(result), the_test(result.study, result.criterion, test) if test else None
    if asked is not None and asked.arguments() != (own and own.arguments()):
        raise InputError("test", "a whole study has its own. Give it to best_study, and leave it out here.")
    size = as_size(result, own) if own else None
    if own and size is None and (np.size(dates) or np.size(fractions)):
        problem = "a calendar is for persons who all follow one plan, with none seen earlier. Leave it out."
        raise InputError("dates" if np.size(dates) else "fractions", problem)
    lacking = ("found", "size_warnings", "size_cautions", "analyses", "windows", "bank", "in_full")
    return _rendered(
        title=title or _title(result.study),
        items=words_of(result.study).plural,
        **dict.fromkeys(lacking, ()),
        **whole_parts(result, pilot, _calendar(size, dates, fractions)),
    )


def _rendered(**values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    return environment.get_template("page.html.j2").render(values)


def _study_of(result: Design | Plan | AnyStudy) -> AnyStudy:
    if isinstance(result, Study | Scenarios) and central_study(result).periods is not None:
        return result
    return approximate_of(result).study  # type: ignore[arg-type]


def _of_the_plan(result: Design | Plan | AnyStudy) -> dict[str, Any]:
    if not isinstance(result, Design | Plan):
        return {"no_plan": NO_PLAN, "bank": None, "in_full": None}
    return {
        "scope": _scope(result),
        "proven": result.certificate.optimal,
        "plan": figures.plan_picture(result),
        "theorem": figures.theorem_picture(result),
        "in_full": _in_full(result),
        "bank": whole_bank(result) if isinstance(result, Assignment) else None,
    }


def _calendar(size: SampleSize | None, dates: ArrayLike, fractions: ArrayLike) -> Calendar | None:
    is_asked = bool(np.size(dates) or np.size(fractions))
    if size is None:
        if is_asked:
            problem = "a calendar is that of a test and its size, and there is none. Name what is tested."
            raise InputError("dates" if np.size(dates) else "fractions", problem)
        return None
    follow_up = central_study(size._asked).follow_up
    return size.calendar(dates, fractions) if is_asked or (follow_up and follow_up.accrual) else None


def _windows(result: Design | Plan | AnyStudy, window: float | None, size: SampleSize | None) -> Table | None:
    if window is None:
        return None
    if not isinstance(result, Design | Plan):
        raise InputError(
            "window", "a study with periods has no visits to come early or late to. Leave it out."
        )
    return visit_windows(result.study, result.weights, result.criterion, window, size)._table()


def _title(study: AnyStudy) -> str:
    words = words_of(study)
    if central_study(study).periods is not None:
        return f"{capitalised(words.count or 'events')} over the time at risk"
    if words.count:
        return f"Repeated counts of {words.count}"
    return f"{capitalised(words.plural)} for a repeated count test"


def _scope(result: Design | Plan) -> str:
    """What "optimal" refers to, so that the top of the page does not claim too much."""
    study, where = result.study, "at the assumed values"
    if isinstance(study, Scenarios):
        how = "in the worst of" if isinstance(study, Maximin) else "on average over"
        where = f"{how} {counted(len(study.studies), 'scenario')}"
    limited = within(result.constraints)
    made = "Given weights, judged by" if is_given(result) else "Designed for"
    return f"{made} the {criterion_text(result.criterion)} {where}{limited and ','}{limited}."


def _standard_errors(result: Design | Plan | AnyStudy, persons: int, against: ArrayLike | None) -> Table:
    if isinstance(result, Design | Plan):
        designs, study = {f"this {noun(result)}": result._shares}, approximate_of(result).study
        if (other := yardstick(result, against)) is not None:
            designs[other.name] = other.weights
    else:
        designs, study = {"standard error": np.full(len(result.times), 1 / len(result.times))}, result
    columns = {name: standard_errors(study, weights, persons) for name, weights in designs.items()}
    table = standard_error_table(study, columns, persons)
    remark = (
        "These are large-sample values. Persons count as recruited, in all groups and before any dropout."
    )
    return replace(table, remarks=[remark, *table.remarks])


def _in_full(result: Design | Plan) -> list[tuple[str, int]]:
    """Every time of a plan whose table holds only sums, since a preregistration needs the plan itself."""
    if not isinstance(result, Plan) or isinstance(result, Assignment) or not is_summarised(result.items):
        return []
    labels = time_labels(result.study.times)
    return [(labels[index], int(result.items[index])) for index in np.flatnonzero(result.items)]
