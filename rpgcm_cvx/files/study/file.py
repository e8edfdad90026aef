"""Study files: a study, its criterion and its constraints in TOML. ``docs/study-file.md`` lists the keys."""

from __future__ import annotations

import re
import textwrap
import warnings
from collections.abc import Mapping
from typing import Any

import tomli_w

from rpgcm_cvx.files.atomic import write_atomically
from rpgcm_cvx.files.study.reading import StudyFile, from_tables
from rpgcm_cvx.files.study.syntax import FIELD, parse_toml, within_limits
from rpgcm_cvx.files.study.writing import file_tables
from rpgcm_cvx.files.text import FilePath, read_text
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.pilot_record import PilotRecord
from rpgcm_cvx.problem.planned_test import PlannedTest
from rpgcm_cvx.problem.scenarios import AnyStudy, scenarios_of
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.display import printable
from rpgcm_cvx.spec.errors import RpgcmWarning

_COLUMN_OF_NUMBERS = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")
_WIDTH = 90


def read_study(path: FilePath) -> StudyFile:
    """Read a study file.

    Parameters
    ----------
    path
        The TOML file.

    Returns
    -------
    StudyFile
        The named tuple ``(study, criterion, constraints)``, in the order that the solvers take. Its attribute
        ``test`` holds keywords for ``sample_size``, and ``whole`` those for ``best_study``.

    Raises
    ------
    InputError
        If the file cannot be read or is no valid study. The field is the path of the key.

    Examples
    --------
    >>> from rpgcm_cvx import exact_design
    >>> plan = exact_design(*read_study("study.toml"))  # doctest: +SKIP
    """
    asked = from_tables(parse_toml(read_text(path, field=FIELD, limit=limits.STUDY_BYTES)))
    # Any name can be a covariate, so a misspelt one, or a key that slipped among them, raises no error.
    if idle := _idle_covariates(asked.study):
        problem = f"no formula uses {checks.listed(map(checks.shown, idle))}, so the design does not either"
        warnings.warn(f"groups.covariates: {problem}.", RpgcmWarning, stacklevel=2)
    return asked


def write_study(
    path: FilePath,
    study: AnyStudy,
    criterion: Criterion | str = "D",
    constraints: Constraints | None = None,
    *,
    test: Mapping[str, Any] | None = None,
    whole: Mapping[str, Any] | None = None,
    pilot: PilotRecord | None = None,
) -> None:
    """Write a study file from which ``read_study`` and the commands get the same back.

    Parameters
    ----------
    path
        The file, which is replaced whole or not at all.
    study, criterion, constraints
        As for the solvers.
    test
        Keywords of ``sample_size``, for ``[test]``.
    whole
        Keywords of ``best_study``, for ``[costs]``, ``[choose]`` and ``[[earlier]]``.
    pilot
        A fit's ``record()``, for ``[pilot]``.

    Returns
    -------
    None

    Raises
    ------
    InputError
        If the file cannot be written, or the study holds a class of your own.

    Examples
    --------
    >>> from rpgcm_cvx import Level, Study
    >>> study = Study(Level(2), periods=[0, 12], tau=0.5, rho=1)
    >>> write_study("study.toml", study, test={"power": 0.9})  # doctest: +SKIP
    """
    write_atomically(path, study_text(study, criterion, constraints, test=test, whole=whole, pilot=pilot))


def tables_of(file: StudyFile) -> dict[str, Any]:
    """All that a file asked, as the tables that ``from_tables`` reads."""
    return file_tables(*file, file._planned, file.whole, file.pilot)


def study_text(
    study: AnyStudy,
    criterion: Criterion | str = "D",
    constraints: Constraints | None = None,
    comment: str = "",
    test: Mapping[str, Any] | PlannedTest | None = None,
    whole: Mapping[str, Any] | None = None,
    pilot: PilotRecord | None = None,
) -> str:
    """The text of a study file, with the lines of ``comment`` on top.

    >>> from rpgcm_cvx import Saturation, Study
    >>> print(study_text(Study(Saturation([3, 2, 1]), times=range(3), items=120, tau=1, rho=0.9)), end="")
    times = [0, 1, 2]
    items = 120
    tau = 1
    rho = 0.9
    <BLANKLINE>
    [curve]
    kind = "saturation"
    beta = [3, 2, 1]
    <BLANKLINE>
    [criterion]
    kind = "D"
    """
    body = toml_text(file_tables(study, criterion, constraints, test, whole, pilot))
    heading = "".join(f"# {printable(line)}".rstrip() + "\n" for line in comment.splitlines())
    text = heading + "\n" * bool(heading) + body
    within_limits(text)
    return text


def toml_text(tables: Mapping[str, Any]) -> str:
    """Tables as a study file writes them."""
    return _COLUMN_OF_NUMBERS.sub(_in_rows, tomli_w.dumps(tables))


def _idle_covariates(study: AnyStudy) -> list[str]:
    studies = scenarios_of(study)
    given = {name for each in studies for group in each.groups or () for name in group.covariates}
    return sorted(given.difference(*(each.curve.covariates for each in studies)) if given else ())


def _in_rows(column: re.Match[str]) -> str:
    """tomli-w gives every number a line of its own."""
    row = " ".join(column[1].split())
    if len(row) <= _WIDTH:
        return f"[{row.removesuffix(',')}]"
    lines = textwrap.wrap(row, _WIDTH, break_on_hyphens=False)
    return "[\n" + "".join(f"    {line}\n" for line in lines) + "]"
