"""Text with a separator between its cells."""

import csv
import io
import re
from collections.abc import Iterable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.formats.cells import readings
from rpgcm_cvx.tables.formats.parts import HEAD_ROWS, Row, Sheet, require_room

_SEPARATORS = ",;\t| "
_HEAD_CHARACTERS = 2_000_000
# Beyond this, pandas' work on each column outweighs its speed.
_WIDEST_RECTANGLE = 500


def text_sheets(text: str) -> list[Sheet]:
    """The text as split by each separator that it may have."""
    require_room(text.count("\n"), 0)
    declared = re.match(r'"?sep=([^\n"\w])"?[,;\t]*\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    sheets = []
    for separator in declared[1] if declared else _SEPARATORS:
        head = _head(text, separator)
        row_names = _has_row_names(text, head, separator)
        own = f'""{separator}{text}' if row_names else text
        rows, rectangle = _text_rows(own, separator, strict=True), partial(_rectangle, own, separator)
        head = _head(own, separator) if row_names else head
        sheets.append(Sheet(rows, head, separator, rectangle=rectangle, row_names=row_names))
    return sheets


def _head(text: str, separator: str) -> list[Row]:
    return list(islice(_text_rows(text[:_HEAD_CHARACTERS], separator, strict=False), HEAD_ROWS))


def _has_row_names(text: str, head: list[Row], separator: str) -> bool:
    """R's write.table starts each row with its name, quoted or its number, and gives that column none."""
    rows = [row for row in head[1:] if any(row)]
    if not rows or any(len(row) != len(head[0]) + 1 or not row[-1] for row in rows):
        return False
    starts = [row[0] for row in rows]
    lines = text[:_HEAD_CHARACTERS].split("\n", len(head))[: len(head)]
    # Without a number, the second row is rather the header of a table below a title.
    quoted = all(line.startswith('"') for line in lines if line) and any(map(readings, rows[0][1:]))
    numbered = starts == [str(number + 1) for number in range(len(rows))]
    # Among commas, a cell too many may as well come from a decimal comma.
    return numbered or (quoted and separator != "," and len(set(starts)) == len(starts))


def _rectangle(text: str, separator: str) -> Array | None:
    """By pandas' parser, for the usual file whose lines are all as wide and whose quotes hide nothing."""
    if separator == " " or not separator.isascii() or "\ufeff" in text:
        return None
    content = text.rstrip("\n").encode(errors="replace") + b"\n"
    width = content.count(ord(separator), 0, content.index(b"\n")) + 1
    lines = content.count(b"\n")
    if not 1 < width <= _WIDEST_RECTANGLE or content.count(ord(separator)) != lines * (width - 1):
        return None
    require_room(lines, lines * width)
    marks = np.frombuffer(content.translate(None, bytes({*range(256)} - {*f'{separator}"\n'.encode()})), "S1")
    quotes = marks == b'"'
    in_quotes = np.logical_xor.accumulate(quotes)[~quotes]
    if in_quotes.any() or (marks[~quotes][width - 1 :: width] != b"\n").any():
        return None
    options: dict[str, Any] = {"na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
    try:
        cells = pd.read_csv(
            io.BytesIO(content), sep=separator, header=None, dtype=object, **options
        ).to_numpy()
    except ValueError:
        return None
    return cells if cells.shape == (lines, width) else None


def _text_rows(text: str, separator: str, *, strict: bool) -> Iterable[Row]:
    # Through bytes, since StringIO would take four of them for each character.
    lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="\n")
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    if strict:
        cells = text.count(separator)
        if separator == " ":
            cells = sum(1 for _ in islice(re.finditer(" +", text), 2 * limits.PILOT_CELLS))
        require_room(0, cells + text.count("\n"))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for number, row in enumerate(reader, 1):
            done += 1
            if strict and reader.line_num > done:
                _require_closed(row, separator, number)
                done = reader.line_num
            # Unlike lists, tuples of text are no work for the garbage collector.
            yield tuple(row)
    except csv.Error:
        if strict:
            raise _open_quote(f"line {done + 1}") from None


def _require_closed(row: Row, separator: str, number: int) -> None:
    """A cell may hold line breaks, but one that holds whole rows comes from a stray quotation mark."""
    for cell in row:
        swallowed = [line for line in cell.split("\n")[1:] if re.search(r"\d", line)]
        if any(line.count(separator) >= max(len(row) - 1, 2) for line in swallowed):
            raise _open_quote(f"row {number}")


def _open_quote(place: str) -> InputError:
    return InputError(
        "data", f"{place} has a very long cell, or a quotation mark that is never closed. Remove or close it."
    )
