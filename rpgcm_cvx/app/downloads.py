"""The files that the page offers."""

import numpy as np

from rpgcm_cvx.app.answer import Answer, command
from rpgcm_cvx.app.forms.extras import SEED
from rpgcm_cvx.files.csv_export import csv_text
from rpgcm_cvx.files.result.file import result_json
from rpgcm_cvx.files.study.file import toml_text
from rpgcm_cvx.planning.allocation import allocation_of
from rpgcm_cvx.planning.randomisation import allocation_list, cohorts_of
from rpgcm_cvx.problem.scenarios import central_study
from rpgcm_cvx.proof.study_plan import StudyPlan
from rpgcm_cvx.spec.display import printable
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.views.report.page import UNSTATED_PERSONS, report_html
from rpgcm_cvx.views.spreadsheet import plan_csv
from rpgcm_cvx.views.whole import whole_csv


def downloads_of(answer: Answer) -> list[str]:
    """The names of those that this answer has."""
    has_plan, has_size = answer.result is not None, _persons(answer) is not None
    offered = {
        "report.html": has_plan or has_size,
        "plan.csv": has_plan,
        "result.json": has_plan,
        "study.toml": True,
        "allocation.csv": has_size and SEED.name in answer.asked.form.fields,
    }
    return [name for name, is_offered in offered.items() if is_offered]


def download(answer: Answer, name: str) -> str:
    """A file's text."""
    if name == "plan.csv":
        return (whole_csv if isinstance(answer.result, StudyPlan) else plan_csv)(answer.result)
    if name == "result.json":
        return result_json(answer.result)
    return {"report.html": _report, "study.toml": _study, "allocation.csv": _allocation}[name](answer)


def _study(answer: Answer) -> str:
    comments = [answer.asked.extras.title, f"For the page's answer: {command(answer.asked)}"]
    return (
        "".join(f"# {printable(line)}\n" for line in comments if line) + "\n" + toml_text(answer.asked.tables)
    )


def _report(answer: Answer) -> str:
    file, extras, looks = answer.asked.file, answer.asked.extras, answer.asked.file._planned.fractions
    return report_html(
        answer.result or file.study,
        persons=UNSTATED_PERSONS if file.whole else answer.asked.persons or UNSTATED_PERSONS,
        title=extras.title,
        test=file.test or None,
        pilot=file.pilot,
        dates=extras.dates or (),
        fractions=() if looks is None else np.ravel(looks),
        window=extras.window,
        against=extras.against,
        sizes=answer.sizes,
    )


def _persons(answer: Answer) -> int | None:
    if isinstance(answer.result, StudyPlan):
        return int(answer.result.persons)
    return answer.sizes.recruited.persons if answer.sizes and answer.sizes.recruited else None


def _allocation(answer: Answer) -> str:
    asked, result, persons = answer.asked, answer.result, _persons(answer)
    assert persons is not None
    if asked.extras.seed is None:
        raise InputError(SEED.name, "give one, so that nobody else can work the list out.")
    if allocation_of(asked.file.study) is None:
        raise InputError("", "The scenarios differ in their shares or clusters, and a list has one of each.")
    study = central_study(asked.file.study)
    cohorts = result.cohorts if isinstance(result, StudyPlan) else cohorts_of(study, result)
    listed = allocation_list(study, cohorts, persons, asked.extras.seed, asked.extras.block)
    return csv_text(listed.header, listed.rows)
