"""CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from rpgcm_cvx.spec.errors import InputError

BYTE_ORDER_MARK = "\ufeff"
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table as CSV. Text that a spreadsheet would run gets an apostrophe in front.

    Unless all is ASCII, a byte-order mark comes first: without it, Excel garbles names with accents.
    Pass numbers as numbers: the text ``"-1"`` is guarded like any other.

    >>> print(csv_text(["name", "time"], [["=1+1", -1]]), end="")
    name,time
    '=1+1,-1
    """
    text = io.StringIO()
    plain = csv.writer(text, lineterminator="\n")
    # Where a spreadsheet splits at semicolons or tabs, an unquoted one would start a new cell.
    quoted = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for part in ([header], rows):
        for row in part:
            splits = any(mark in cell for cell in row if isinstance(cell, str) for mark in ";\t\r")
            (quoted if splits else plain).writerow(map(_inert, row))
    content = text.getvalue()
    return content if content.isascii() else BYTE_ORDER_MARK + content


def require_csv_name(path: str | Path) -> None:
    """Refuse a name under which a spreadsheet would not open CSV."""
    suffix = Path(path).suffix
    if suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(
            "output", f"the table is written as CSV, not as {suffix}. Give a name ending in .csv."
        )


def _inert(cell: object) -> object:
    if isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r"))):
        return f"'{cell}"
    return cell
