"""Study files: a study, its criterion and its constraints in TOML. ``docs/study-file.md`` lists the keys."""

import re
import textwrap
import warnings
from collections.abc import Mapping
from typing import Any

import tomli_w

from rpgcm_cvx.files.atomic import write_atomically
from rpgcm_cvx.files.study.reading import StudyFile, from_tables
from rpgcm_cvx.files.study.syntax import FIELD, parse_toml, within_limits
from rpgcm_cvx.files.study.writing import planned_test_table, to_tables
from rpgcm_cvx.files.text import FilePath, read_text
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy, scenarios_of
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.display import printable
from rpgcm_cvx.spec.errors import RpgcmWarning

_COLUMN_OF_NUMBERS = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")
_WIDTH = 90


def read_study(path: FilePath) -> StudyFile:
    """The ``study``, ``criterion`` and ``constraints`` of a study file, as a named tuple.

    They are in the order that the solvers take: ``exact_design(*read_study("study.toml"))``. The attribute
    ``test`` holds the keys of ``[test]``, as keywords for ``sample_size``.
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
) -> None:
    """Write a study file from which ``read_study`` and the commands get the same back."""
    write_atomically(path, study_text(study, criterion, constraints, test=test))


def study_text(
    study: AnyStudy,
    criterion: Criterion | str = "D",
    constraints: Constraints | None = None,
    comment: str = "",
    test: Mapping[str, Any] | None = None,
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
    tables = to_tables(study, criterion, constraints) | {"test": planned_test_table(test)}
    body = toml_text(tables.pop("study") | {key: table for key, table in tables.items() if table})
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
