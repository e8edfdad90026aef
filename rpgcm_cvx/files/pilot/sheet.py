"""A pilot file as rows of cells: delimited text, or the sheets of an xlsx workbook."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

from rpgcm_cvx import checks, limits
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.files.text import FilePath, decode, guess_note, read_bytes

#: The header is looked for among this many rows.
HEAD_ROWS = 100
_SEPARATORS = ",;\t|"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_SAVE_AGAIN = "Save the table as xlsx or CSV."

Row = Sequence[Any]


class Sheet(NamedTuple):
    """One way to read the file: a separator of a text file, or one sheet of a workbook."""

    rows: Iterable[Row]  #: can be gone through once only
    head: list[Row]
    separator: str | None = None
    name: str | None = None
    notes: tuple[str, ...] = ()


def sheets_of(path: FilePath, encoding: str | None) -> list[Sheet]:
    """The candidate readings of a file. Its content decides, not its extension."""
    content = read_bytes(path, field="data", limit=limits.PILOT_BYTES)
    if content.startswith(b"PK\x03\x04"):
        return _workbook_sheets(content)
    if content.startswith(_OLD_OFFICE):
        raise InputError("data", f"this is an old xls workbook, or one with a password. {_SAVE_AGAIN}")
    text, guess = decode(content, field="data", encoding=encoding)
    limits.require_within("data", text.count("\n"), limits.PILOT_ROWS, "rows")
    notes = (f"data: {guess_note(guess)}",) if guess else ()
    declared = re.match(r'"?sep=([^\n"\w])"?[,;\t]*\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    sheets = []
    for separator in declared[1] if declared else _SEPARATORS + " ":
        head = list(islice(_text_rows(text[:2_000_000], separator, strict=False), HEAD_ROWS))
        sheets.append(Sheet(_text_rows(text, separator, strict=True), head, separator, None, notes))
    return sheets


def _text_rows(text: str, separator: str, *, strict: bool) -> Iterable[Row]:
    # Through bytes, since StringIO would take four of them for each character.
    lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="\n")
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    if strict:
        cells = text.count(separator)
        if separator == " ":
            cells = sum(1 for _ in islice(re.finditer(" +", text), limits.PILOT_CELLS + 1))
        limits.require_within("data", cells + text.count("\n"), limits.PILOT_CELLS, "cells")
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


def _workbook_sheets(content: bytes) -> list[Sheet]:
    import openpyxl

    # openpyxl reports damage by a dozen kinds of exception, and warns of styles that do not matter here.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
            limits.require_within("data", unpacked, limits.PILOT_BYTES, "unpacked bytes")
            book = openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True, keep_links=False
            )
            pages = book.worksheets
    except InputError:
        raise
    except Exception as error:
        raise _damaged(error) from None
    limits.require_within("data", len(pages), 200, "sheets")
    sheets, cells = [], 0
    for page in pages:
        sheets.append(Sheet(_page_rows(page), list(_page_rows(page, HEAD_ROWS)), None, page.title))
        cells += sum(map(len, sheets[-1].head))
        limits.require_within("data", cells, limits.PILOT_CELLS, "or more cells")
    return sheets


def _page_rows(page: Any, most: int | None = None) -> Iterable[Row]:
    cells = 0
    try:
        # Some programs state a sheet's size wrongly, and rows beyond it would be lost.
        page.reset_dimensions()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            rows = []
            for row in islice(page.iter_rows(values_only=True), most):
                rows.append(row)
                cells += len(row)
                limits.require_within("data", len(rows), limits.PILOT_ROWS, "or more rows")
                limits.require_within("data", cells, limits.PILOT_CELLS, "or more cells")
    except InputError:
        raise
    except Exception as error:
        raise _damaged(error) from None
    yield from rows


def _damaged(error: Exception) -> InputError:
    return InputError(
        "data", f"this is no xlsx workbook, or a damaged one ({checks.shown(str(error))}). {_SAVE_AGAIN}"
    )
