"""The one way into a table, for a pilot's counts and for any other plain table."""

import io
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

from rpgcm_cvx.files.text import code_page_with, guess_note
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.advice import argument_for, option, quoted
from rpgcm_cvx.tables.columns import Columns
from rpgcm_cvx.tables.formats.cells import key_of, text_of
from rpgcm_cvx.tables.formats.parts import Frame, Sheet
from rpgcm_cvx.tables.formats.recognise import Source, read_source
from rpgcm_cvx.tables.frames import is_polars, table_of_frame, table_of_pandas, table_of_polars
from rpgcm_cvx.tables.grid import table_of_sheet
from rpgcm_cvx.tables.header import find_header
from rpgcm_cvx.tables.selection import Condition, check_hidden_rows, choose_rows
from rpgcm_cvx.tables.table import DataTable


@contextmanager
def open_table(
    data: object,
    names: Iterable[object],
    *,
    field: str = "data",
    missing: Any = (),
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    words: Iterable[object] = (),
    where: Sequence[Condition] = (),
) -> Iterator[Columns]:
    """The columns of a frame or of a file in any format, by its path or as ``io.BytesIO``.

    ``names`` are columns that the caller expects, by which the sheet and the header are found, and ``words``
    are other texts that it will look for. ``missing`` is None for a table that may lack nothing.
    An error within the ``with`` statement calls the table ``field``,
    and tells of a guessed code page. Nothing is issued: the table lists its ``notes``, its ``warnings``
    and its ``left_out_notes()``.

    >>> bank = pd.DataFrame({"Name": ["fox", "=1+1"], "easiness": ["1,5", 2]})
    >>> with open_table(bank, ["name", "easiness"], field="bank") as columns:
    ...     name, easiness = (columns.table.require("bank", each) for each in ("name", "easiness"))
    ...     print(columns.texts("bank", name), columns.numbers("bank", easiness))
    ['fox', '=1+1'] [1.5 2. ]
    """
    names, source = list(names), None
    try:
        if isinstance(data, pd.DataFrame):
            table = table_of_pandas(data)
        elif is_polars(data):
            table = table_of_polars(data)
        elif isinstance(data, str | os.PathLike | io.BytesIO):
            source = read_source(data, encoding)
            table = _table_of(source, set(map(key_of, names)), sheet, field)
        else:
            raise InputError(
                "data",
                f"got {checks.shown(data)}. Give the path of a table, or a pandas or polars DataFrame.",
            )
        if not len(table.labels):
            raise InputError(
                "data", f"there are no rows below the header {table.listed()}. Give a table with data."
            )
        columns = Columns.of(table, decimal, missing)
        choose_rows(columns, where)
        check_hidden_rows(table, field)
        yield columns
    except InputError as error:
        if source and source.guessed_encoding:
            error.problem += _guess_advice(source, [text_of(word) for word in (*names, *words)])
        error.field = field if error.field == "data" else error.field
        error.args = (error.field, error.problem)
        raise


def _guess_advice(source: Source, words: list[str]) -> str:
    guess = f" The file is not UTF-8, and {source.guessed_encoding} was only a guess at its code page."
    better = code_page_with(source.content, words, source.guessed_encoding)
    if better:
        return f"{guess} It holds the names that you gave if read with " + option(encoding=better) + "."
    return f"{guess} If names look wrong, give the right one with " + argument_for("encoding") + "."


def _table_of(source: Source, wanted: set[str], sheet: str | None, field: str) -> DataTable:
    names = tuple(part.name for part in source.parts if part.name is not None)
    if sheet is not None and not names:
        raise InputError("sheet", f"this {source.format} file has no sheets. Leave out the sheet.")
    # A sheet is hidden because it is not meant, such as an old copy. It can still be named.
    hidden = [part.name for part in source.parts if isinstance(part, Sheet) and part.hidden]
    visible = [part for part in source.parts if part.name not in hidden]
    if source.format == "text":
        part = max(source.parts, key=lambda each: _separator_merit(each, wanted))
    elif sheet is None and hidden and not any(map(_is_filled, visible)):
        remedy = "To read one all the same, give " + option(sheet=hidden[0]) + "."
        raise InputError("sheet", f"all sheets are empty but the hidden {quoted(hidden)}. " + remedy)
    else:
        part = _best_part(visible if sheet is None else source.parts, wanted, sheet)
    table = table_of_sheet(part, wanted) if isinstance(part, Sheet) else table_of_frame(part)
    table.format, table.sheet, table.sheets = source.format, part.name, names
    table.guessed_encoding = source.guessed_encoding
    if source.guessed_encoding:
        guess = f"{field}: {guess_note(source.guessed_encoding)} Or name its code page with "
        table.warnings.insert(0, guess + argument_for("encoding") + ".")
    if len(names) > 1:
        kind = "sheet" if isinstance(part, Sheet) else "data frame"
        table.notes.append(f"Read the {kind} {checks.shown(part.name)}.")
    if hidden and sheet is None:
        table.notes.append(f"Passed over as hidden: the sheet {quoted(hidden)}.")
    return table


def _is_filled(part: Sheet | Frame) -> bool:
    return any(map(any, part.head))


def _separator_merit(sheet: Any, wanted: set[str]) -> tuple[int, bool, int, int]:
    widths = Counter(len(row) for row in sheet.head if len(row) > 1)
    width, rows = widths.most_common(1)[0] if widths else (0, 0)
    spaces = sheet.separator == " "
    # Spaces split any title into words, so there only rows as wide as the data can be the header.
    head = [row for row in sheet.head if not spaces or len(row) == width]
    plausible = not spaces or 2 * rows > sum(map(bool, sheet.head))
    return find_header(head, wanted)[1] * plausible, rows > 1 and not spaces, rows * plausible, width


def _best_part(parts: Sequence[Sheet | Frame], wanted: set[str], name: str | None) -> Sheet | Frame:
    names = quoted((part.name for part in parts), 15)
    if name is not None:
        named = [part for part in parts if part.name == name]
        named += [part for part in parts if key_of(part.name) == key_of(name)]
        if not named:
            raise InputError("sheet", f"there is no sheet {checks.shown(name)}. Choose from {names}.")
        return named[0]
    merits = [(find_header(part.head, wanted)[1], _is_filled(part)) for part in parts]
    if not any(filled for _, filled in merits):
        raise InputError("data", "the file is empty. Give one with a header row and data below it.")
    best = parts[merits.index(max(merits))]
    if merits.count(max(merits)) > 1:
        kind = "sheets" if isinstance(best, Sheet) else "data frames"
        raise InputError(
            "sheet",
            f"more than one of the {kind} {names} may hold the data. Name one, as in "
            + option(sheet=best.name)
            + ".",
        )
    return best
