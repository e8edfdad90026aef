"""Study files: a study, its criterion and its constraints in TOML. ``docs/study-file.md`` lists the keys."""

import re
import textwrap

import tomli_w

from rpgcm_cvx import limits
from rpgcm_cvx.display import printable
from rpgcm_cvx.files.atomic import write_atomically
from rpgcm_cvx.files.study_reading import StudyFile, from_tables
from rpgcm_cvx.files.study_syntax import FIELD, parse_toml
from rpgcm_cvx.files.study_writing import to_tables
from rpgcm_cvx.files.text import FilePath, read_text
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.criteria import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy

_COLUMN_OF_NUMBERS = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")
_WIDTH = 90


def read_study(path: FilePath) -> StudyFile:
    """The ``study``, ``criterion`` and ``constraints`` of a study file, as a named tuple.

    They are in the order that the solvers take: ``exact_design(*read_study("study.toml"))``.
    """
    return from_tables(parse_toml(read_text(path, field=FIELD, limit=limits.STUDY_BYTES)))


def write_study(
    path: FilePath, study: AnyStudy, criterion: Criterion | str = "D", constraints: Constraints | None = None
) -> None:
    """Write a study file from which ``read_study`` and the commands get the same three back."""
    write_atomically(path, study_text(study, criterion, constraints))


def study_text(
    study: AnyStudy,
    criterion: Criterion | str = "D",
    constraints: Constraints | None = None,
    comment: str = "",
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
    tables = to_tables(study, criterion, constraints)
    body = tomli_w.dumps(tables.pop("study") | {key: table for key, table in tables.items() if table})
    heading = "".join(f"# {printable(line)}".rstrip() + "\n" for line in comment.splitlines())
    text = heading + "\n" * bool(heading) + _COLUMN_OF_NUMBERS.sub(_in_rows, body)
    size = len(text.encode(errors="replace"))
    limits.require_within("study", size, limits.STUDY_BYTES, "bytes in a study file")
    return text


def _in_rows(column: re.Match[str]) -> str:
    """tomli-w gives every number a line of its own."""
    row = " ".join(column[1].split())
    if len(row) <= _WIDTH:
        return f"[{row.removesuffix(',')}]"
    lines = textwrap.wrap(row, _WIDTH, break_on_hyphens=False)
    return "[\n" + "".join(f"    {line}\n" for line in lines) + "]"
