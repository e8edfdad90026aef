"""Finding the table among a sheet's cells: its header, and the rows that hold data."""

from collections import Counter
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from rpgcm_cvx import checks, limits
from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.files.pilot.cells import (
    SUMMARY_WORDS,
    is_missing,
    key_of,
    names_persons,
    readings,
    text_of,
)
from rpgcm_cvx.files.pilot.formats.parts import HEAD_ROWS, UNCALCULATED, Row, Sheet, require_size
from rpgcm_cvx.files.pilot.table import PilotTable

OPEN_AND_SAVE = "Open the workbook in a spreadsheet program, let it recalculate, and save it."
# A row's first cells are enough to tell names from data.
_CELLS_COMPARED = 50


def find_header(head: list[Row], wanted: set[str]) -> tuple[int, int]:
    """The likeliest header among the rows, and how many of the wanted names it holds."""
    # A title in merged cells fills its row with one text.
    rows = [list(dict.fromkeys(filter(None, map(key_of, row[: limits.PILOT_COLUMNS])))) for row in head]
    worded = {key for key in wanted if not readings(key)}
    best, top, above_numbers = (False, 0, 0), 0, False
    for index, keys in reversed(list(enumerate(rows))):
        # A wanted number, as for a column called 4, may turn up in any row of data.
        matches = len(wanted.intersection(keys)) if worded.intersection(keys) else 0
        numbers = sum(bool(readings(key)) for key in keys[:_CELLS_COMPARED])
        # A title may hold a wanted word too, but a header holds them all or stands above numbers.
        likely = matches == len(wanted) or (matches > 0 and above_numbers)
        score = (likely, matches, len(keys) if matches else len(keys[:_CELLS_COMPARED]) - numbers)
        if score >= best:
            best, top = score, index
        above_numbers = numbers > 0 if keys else above_numbers
    return top, best[1]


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


def table_of_sheet(sheet: Sheet, wanted: set[str]) -> PilotTable:
    """The table in a sheet. ``wanted`` are the keys of column names that mark the header."""
    grid = _Grid(sheet)
    head: list[Row] = [tuple(row) for row in grid.rows[:HEAD_ROWS]]
    top, has_header = _top(head, wanted)
    if top >= len(head) or not any(map(text_of, head[top])):
        raise InputError("data", "the file holds no table. Give one with a header row and data below it.")
    limits.require_within("data", len(head[top]), limits.PILOT_COLUMNS, "columns")
    names = _names(head, top) if has_header else _positions(head[top:])
    rows, left_out = _data_rows(grid, top, has_header)
    extra = further_header_rows([grid.row(row) for row in rows[:HEAD_ROWS]]) if has_header else 0
    skipped, rows = rows[:extra] + 1, rows[extra:]
    require_size(len(rows), len(names))
    table = PilotTable(
        names, lambda index: grid.column(index)[rows], (rows + 1).tolist(), True, sheet.separator, left_out
    )
    table.has_header = has_header
    table.header_row = top + 1 if has_header else None
    if not has_header:
        table.notes.append(f"There is no header: the data start in row {top + 1}.")
    elif any(any(map(text_of, row)) for row in head[:top]):
        table.notes.append(f"The header is row {top + 1}; what is above it was skipped.")
    if has_header and _numbers_columns(head[top]):
        table.warnings.append(f"Row {top + 1} was taken as the header. If it holds data, add a header above.")
    if extra:
        table.notes.append(f"Skipped as part of the header: row {checks.listed(map(str, skipped))}.")
    if sheet.separator and grid.rectangle is None:
        _check_widths(table, [grid.rows[row] for row in rows.tolist()])
    return table


def _data_rows(grid: _Grid, top: int, has_header: bool) -> tuple[Array, dict[str, list[object]]]:
    """The rows with data, and the numbers of those that are left out for a reason."""
    header, kept = grid.row(top), np.arange(len(grid.rows)) >= top + has_header
    repeatable = has_header and not all(map(readings, header))
    left_out: dict[str, list[object]] = {}
    # Only a row that starts like the header, or with nothing, needs a closer look.
    which, starts = pd.factorize(grid.column(0))
    doubtful = np.array([*(cell == header[0] or not str(cell).strip() for cell in starts), True])
    for index in np.flatnonzero(doubtful[which] & kept).tolist():
        row = grid.row(index)
        if repeatable and row == header:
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


def further_header_rows(rows: list[Row]) -> int:
    """How many rows below the names describe the columns, as a survey's questions and import codes do."""
    for index, row in enumerate(rows[:2]):
        if any(isinstance(cell, str) and cell.startswith('{"ImportId"') for cell in row):
            return index + 1
    if len(rows) < 3:
        return 0
    first, *below = ([text_of(cell) for cell in row[:_CELLS_COMPARED]] for row in rows)
    while first and not first[-1]:
        first.pop()
    if any(is_missing(text) or readings(text) or text == UNCALCULATED for text in first):
        return 0
    # Words above at least two columns of numbers, each said once, are no person's answers.
    above_numbers = set()
    for index, text in enumerate(first):
        column = [row[index] for row in below if index < len(row) and not is_missing(row[index])]
        if text in column:
            return 0
        if column and all(map(readings, column)):
            above_numbers.add(text)
    return int(len(above_numbers) > 1)


def _top(head: list[Row], wanted: set[str]) -> tuple[int, bool]:
    """The table's first row, and whether it holds names."""
    top, matches = find_header(head, wanted)
    if matches:
        # A name that is merged over two rows stands in both, and the lower row names the other columns.
        upper, lower = ([key_of(cell) for cell in row] for row in [*head, ()][top : top + 2])
        repeated = any(a == b and a in wanted and not readings(a) for a, b in zip(upper, lower, strict=False))
        return top + (repeated and upper != lower), True
    kinds = [_kinds(row) for row in head]
    widths = Counter(len(row) for row in kinds if len(row) > 1)
    if not widths:
        return top, True
    usual = widths.most_common(1)[0][0]
    first = next(index for index, row in enumerate(kinds) if len(row) >= usual)
    if _numbers_columns(head[first]) or any(map(names_persons, head[first])):
        return first, True
    # Names show as words above a column that holds numbers only.
    for column, is_number in enumerate(kinds[first]):
        below = [row[column] for row in kinds[first + 1 :] if column < len(row)]
        if is_number is False and below.count(True) > below.count(False):
            return (top if len(kinds[top]) > usual else first), True
    return (first, False) if any(kinds[first]) and first + 1 < len(head) else (top, True)


def _kinds(row: Row) -> list[bool | None]:
    """Whether each cell is a number, or ``None`` if it is missing. A merged title counts as one cell."""
    texts = [text_of(cell) for cell in row[:_CELLS_COMPARED]]
    while texts and not texts[-1]:
        texts.pop()
    kinds = [None if is_missing(text) else bool(readings(text)) for text in texts]
    return [False] if False in kinds and len(set(texts) - {""}) == 1 else kinds


def _numbers_columns(row: Row) -> bool:
    """Whether the row reads 0, 1, 2 or 1, 2, 3, as programs call columns that have no names."""
    texts = [text for text in map(text_of, row) if text]
    return any(texts == [str(start + step) for step in range(len(texts))] for start in (0, 1))


def _positions(rows: list[Row]) -> list[str]:
    widths = (max((place for place, cell in enumerate(row, 1) if text_of(cell)), default=0) for row in rows)
    return [f"column{place + 1}" for place in range(min(max(widths), len(rows[0])))]


def _names(grid: list[Row], top: int) -> list[str]:
    """The header's names. One that does not tell its column apart gains the merged heading above it."""
    names = [text_of(cell) for cell in grid[top]]
    if UNCALCULATED in names:
        raise InputError(
            "data", f"a name in row {top + 1} is a formula with no stored value. {OPEN_AND_SAVE}"
        )
    above = [text_of(cell) for cell in grid[top - 1]] if top else []
    uses, spans = Counter(names), Counter(above)
    if len(spans.keys() - {""}) > 1:
        for index, (heading, name) in enumerate(zip(above, names, strict=False)):
            if heading and not name:
                names[index] = heading
            elif heading and spans[heading] > 1 and uses[name] > 1:
                names[index] = f"{heading} {name}"
    return names


def _footer(rows: list[Row]) -> str | None:
    """Why the last of the rows is no data, if it is none."""
    filled = [key for key in map(key_of, rows[-1]) if key]
    if filled and filled[0].rstrip(":") in SUMMARY_WORDS:
        # A person may be called Sum, but then has other rows too.
        namesake = len(rows) > 1 and filled[0] in map(key_of, rows[-2])
        return None if namesake else "a summary below the data"
    return "a note below the data" if len(set(filled)) == 1 and not readings(filled[0]) else None


def _check_widths(table: PilotTable, rows: list[Row]) -> None:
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
