"""Finding the table among a sheet's cells: the rows that hold data, under their names."""

from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables import header
from rpgcm_cvx.tables.formats.cells import SUMMARY_WORDS, key_of, readings, text_of
from rpgcm_cvx.tables.formats.parts import HEAD_ROWS, Row, Sheet, require_size
from rpgcm_cvx.tables.table import DataTable


class _Grid:
    """A sheet's cells, by row or by column."""

    def __init__(self, sheet: Sheet) -> None:
        self.rectangle = sheet.rectangle() if sheet.rectangle else None
        self.rows: Any = list(sheet.rows) if self.rectangle is None else self.rectangle
        self.narrowest = min(map(len, self.rows), default=0) if self.rectangle is None else 0

    def row(self, index: int) -> Row:
        return tuple(self.rows[index])

    def column(self, index: int) -> Array:
        if self.rectangle is not None:
            return self.rectangle[:, index]
        if index < self.narrowest:
            return np.fromiter(map(itemgetter(index), self.rows), object, len(self.rows))
        return np.fromiter((row[index] if index < len(row) else None for row in self.rows), object)


def table_of_sheet(sheet: Sheet, wanted: set[str]) -> DataTable:
    """The table in a sheet. ``wanted`` are the keys of column names that mark the header."""
    grid = _Grid(sheet)
    head: list[Row] = [tuple(row) for row in grid.rows[:HEAD_ROWS]]
    top, has_header = header.first_row(head, wanted)
    if top >= len(head) or not any(map(text_of, head[top])):
        raise InputError("data", "the file holds no table. Give one with a header row and data below it.")
    limits.require_within("data", len(head[top]), limits.PILOT_COLUMNS, "columns")
    names = header.names_in(head, top) if has_header else header.positions(head[top:])
    rows, left_out = _data_rows(grid, top, has_header)
    extra = header.further_header_rows([grid.row(row) for row in rows[:HEAD_ROWS]]) if has_header else 0
    # pandas names its index in a row of its own.
    extra = extra or int(has_header and len(rows) > 0 and list(filter(None, grid.row(rows[0]))) == names[:1])
    skipped, rows = rows[:extra] + 1, rows[extra:]
    require_size(len(rows), len(names))
    table = DataTable(
        names, lambda index: grid.column(index)[rows], (rows + 1).tolist(), True, sheet.separator, left_out
    )
    table.has_header, table.hidden_rows = has_header, [row + 1 for row in sheet.hidden_rows]
    table.header_row = top + 1 if has_header else None
    if not has_header:
        table.notes.append(f"There is no header: the data start in row {top + 1}.")
    elif any(any(map(text_of, row)) for row in head[:top]):
        table.notes.append(f"The header is row {top + 1}; what is above it was skipped.")
    if sheet.row_names:
        table.notes.append("Each row starts with a name of its own, as R writes it.")
    if not has_header:
        table.possible_header = header.rising_numbers(head[top])
    if has_header and header.numbers_columns(head[top]):
        table.warnings.append(f"Row {top + 1} was taken as the header. If it holds data, add a header above.")
    if extra:
        table.notes.append(f"Skipped as part of the header: row {checks.listed(map(str, skipped))}.")
    if sheet.separator and grid.rectangle is None:
        _check_widths(table, [grid.rows[row] for row in rows.tolist()])
    return table


def _data_rows(grid: _Grid, top: int, has_header: bool) -> tuple[Array, dict[str, list[object]]]:
    """The rows with data, and the numbers of those that are left out for a reason."""
    names, kept = grid.row(top), np.arange(len(grid.rows)) >= top + has_header
    repeatable = has_header and not all(map(readings, names))
    left_out: dict[str, list[object]] = {}
    # Only a row that starts like the header, or with nothing, needs a closer look.
    which, starts = pd.factorize(grid.column(0))
    doubtful = np.array([*(cell == names[0] or not str(cell).strip() for cell in starts), True])
    for index in np.flatnonzero(doubtful[which] & kept).tolist():
        row = grid.row(index)
        if repeatable and row == names:
            left_out.setdefault("the header again", []).append(index + 1)
            kept[index] = False
        elif not any(map(text_of, row)):
            kept[index] = False
    rows = np.flatnonzero(kept)
    footer: list[tuple[str, int]] = []
    while len(rows) and (reason := _footer([grid.row(index) for index in rows[-2:]])):
        footer.append((reason, int(rows[-1]) + 1))
        rows = rows[:-1]
    for reason, number in reversed(footer):
        left_out.setdefault(reason, []).append(number)
    return rows, left_out


def _footer(rows: list[Row]) -> str | None:
    """Why the last of the rows is no data, if it is none."""
    filled = [key for key in map(key_of, rows[-1]) if key]
    if filled and filled[0].rstrip(":") in SUMMARY_WORDS:
        # A person may be called Sum, but then has other rows too.
        namesake = len(rows) > 1 and filled[0] in map(key_of, rows[-2])
        return None if namesake else "a summary below the data"
    return "a note below the data" if len(set(filled)) == 1 and not readings(filled[0]) else None


def _check_widths(table: DataTable, rows: list[Row]) -> None:
    """In a text file, a separator too many or too few moves values into other columns."""
    width = max(index for index, name in enumerate(table.names, 1) if name)
    if set(map(len, rows)) == {width}:
        return
    short = []
    for index, row in enumerate(rows):
        if len(row) > len(table.names) and any(map(text_of, row[width:])):
            raise InputError(
                "data",
                f"{table.place(index)} has more cells than the header's {width} names, "
                f"{table.listed()}. Give "
                "every column a name, and put quotation marks around a decimal comma or other "
                "separator in a cell.",
            )
        if len(row) < width:
            short.append(str(table.labels[index]))
    if short:
        table.warnings.append(
            f"Some rows have fewer cells than the header ({checks.listed(short)}). "
            "Their last cells were taken "
            "as missing; check that no separator is lacking further left."
        )
