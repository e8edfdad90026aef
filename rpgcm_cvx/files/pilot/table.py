"""Finding the table in a pilot file: its sheet or separator, its header, and the rows that hold data."""

import difflib
import os
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from rpgcm_cvx import checks, limits
from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.files.pilot.cells import key_of, readings, text_of
from rpgcm_cvx.files.pilot.sheet import Row, Sheet, sheets_of

#: How a row of totals or means is labelled.
SUMMARY_WORDS = frozenset(
    {"total", "totals", "grand_total", "subtotal", "sum", "mean", "average", "median", "sd", "overall"}
    | {"summe", "gesamt", "mittelwert", "somme", "moyenne", "totale", "suma", "итого", "合计", "合計", "합계"}
)


@dataclass
class PilotTable:
    """Named columns, and the record of what was done in reading them."""

    names: list[str]
    cells: Callable[[int], Array]  #: the column at an index
    labels: Any  #: what the user calls each row: its number in a file, its index in a DataFrame
    in_file: bool = True
    separator: str | None = None
    left_out: dict[str, list[object]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def _by_key(self) -> dict[str, list[int]]:
        indices: dict[str, list[int]] = {}
        for index, name in enumerate(self.names):
            indices.setdefault(key_of(name), []).append(index)
        return indices

    def release(self) -> None:
        """Let go of the cells once they are read, since as text they take most of the memory."""
        del self.cells

    def place(self, row: int | np.integer) -> str:
        """A row, as a message names it."""
        return (
            f"row {self.labels[row]}"
            if self.in_file
            else f"the row at index {checks.shown(self.labels[row])}"
        )

    def find(self, argument: str, name: object) -> int | None:
        """The index of the column called ``name``, in any letter case."""
        alike = self._by_key.get(key_of(name), [])
        found = [index for index in alike if self.names[index] == text_of(name)] or alike
        if len(found) > 1:
            raise InputError(
                argument, f"{len(found)} columns are called {checks.shown(name)}. Rename all but one."
            )
        return found[0] if found and text_of(name) else None

    def require(self, argument: str, name: object, remedy: str = "") -> int:
        """``find``, for a column that must be there."""
        index = self.find(argument, name)
        if index is None:
            # Stricter than for other names: 'period' is no slip for 'person'.
            close = difflib.get_close_matches(key_of(name)[:100], self._by_key, 1, 0.8)
            raise InputError(
                argument,
                f"there is no column {checks.shown(name)}. The columns are {self.listed()}. "
                + "".join(f"Did you mean {checks.shown(self.names[self._by_key[key][0]])}? " for key in close)
                + (remedy or f"Name the right one with {argument}= (--{argument} in the command)."),
            )
        return index

    def listed(self) -> str:
        """The columns, for a message."""
        return checks.listed((checks.shown(name) for name in self.names if name), 30)


def read_table(data: object, wanted: set[str], sheet: str | None, encoding: str | None) -> PilotTable:
    """The table in a DataFrame or a file. ``wanted`` are the keys of column names that mark the header."""
    if isinstance(data, pd.DataFrame):
        return _from_frame(data)
    if not isinstance(data, str | os.PathLike):
        raise InputError(
            "data", f"got {checks.shown(data)}. Give the path of a CSV, TSV or xlsx file, or a DataFrame."
        )
    sheets = sheets_of(data, encoding)
    if sheets and sheets[0].separator:
        if sheet is not None:
            raise InputError("sheet", "this is a text file, which has no sheets. Leave out the sheet.")
        return _from_sheet(_best_separator(sheets, wanted), wanted)
    chosen = _best_page(sheets, wanted, sheet)
    table = _from_sheet(chosen, wanted)
    if len(sheets) > 1:
        table.notes.append(f"Read the sheet {checks.shown(chosen.name)}.")
    return table


def _from_frame(frame: pd.DataFrame) -> PilotTable:
    labels = frame.index
    levels = [name for name in labels.names if name is not None and name not in frame.columns]
    limits.require_within("data", frame.shape[1], limits.PILOT_COLUMNS, "columns")

    def cells(index: int) -> Array:
        own = index < frame.shape[1]
        column = frame.iloc[:, index] if own else labels.get_level_values(levels[index - frame.shape[1]])
        plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
        return column.to_numpy() if plain else column.to_numpy(object)

    names = [
        " ".join(map(text_of, name)) if isinstance(name, tuple) else text_of(name) for name in frame.columns
    ]
    return PilotTable([*names, *map(text_of, levels)], cells, labels, in_file=False)


def _header(head: list[Row], wanted: set[str]) -> tuple[int, int]:
    """The likeliest header among the rows, and how many of the wanted names it holds."""
    rows = [[key for key in map(key_of, row[: limits.PILOT_COLUMNS]) if key] for row in head]
    best, top, above_numbers = (False, 0, 0), 0, False
    for index, keys in reversed(list(enumerate(rows))):
        matches, numbers = len(wanted.intersection(keys)), sum(bool(readings(key)) for key in keys[:50])
        # A title may hold a wanted word too, but a header holds them all or stands above numbers.
        likely = matches == len(wanted) or (matches > 0 and above_numbers)
        score = (likely, matches, len(keys) if matches else len(keys[:50]) - numbers)
        if score >= best:
            best, top = score, index
        above_numbers = numbers > 0 if keys else above_numbers
    return top, best[1]


def _best_separator(sheets: list[Sheet], wanted: set[str]) -> Sheet:
    def merit(sheet: Sheet) -> tuple[int, bool, int, int]:
        widths = Counter(len(row) for row in sheet.head if len(row) > 1)
        width, rows = widths.most_common(1)[0] if widths else (0, 0)
        # Spaces split any title into words, so there only rows as wide as the data can be the header.
        head = [row for row in sheet.head if sheet.separator != " " or len(row) == width]
        plausible = sheet.separator != " " or 2 * rows > sum(map(bool, sheet.head))
        return (
            _header(head, wanted)[1] * plausible,
            rows > 1 and sheet.separator != " ",
            rows * plausible,
            width,
        )

    return max(sheets, key=merit)


def _best_page(sheets: list[Sheet], wanted: set[str], name: str | None) -> Sheet:
    names = checks.listed((checks.shown(sheet.name) for sheet in sheets), 15)
    if name is not None:
        best = [sheet for sheet in sheets if key_of(sheet.name) == key_of(name)]
        if not best:
            raise InputError("sheet", f"there is no sheet {checks.shown(name)}. Choose from {names}.")
        return best[0]
    merits = [(_header(sheet.head, wanted)[1], any(map(any, sheet.head))) for sheet in sheets]
    if not any(filled for _, filled in merits):
        raise InputError("data", "the workbook is empty. Give one with a header row and counts below it.")
    if merits.count(max(merits)) > 1:
        raise InputError(
            "sheet",
            f"more than one of the sheets {names} may hold the data. "
            "Name one with sheet= (--sheet in the command).",
        )
    return sheets[merits.index(max(merits))]


def _from_sheet(sheet: Sheet, wanted: set[str]) -> PilotTable:
    grid = list(sheet.rows)
    top = _header(sheet.head, wanted)[0]
    header = grid[top] if top < len(grid) else []
    names = [text_of(cell) for cell in header]
    if not any(names):
        raise InputError("data", "the file holds no table. Give one with a header row and counts below it.")
    limits.require_within("data", len(names), limits.PILOT_COLUMNS, "columns")
    rows: list[Row] = []
    numbers: list[int] = []
    left_out: dict[str, list[object]] = {}
    for number, row in enumerate(grid[top + 1 :], top + 2):
        if row == header:
            left_out.setdefault("the header again", []).append(number)
        elif row and (str(row[0] or "").strip() or any(map(text_of, row))):
            rows.append(row)
            numbers.append(number)
    while rows and (reason := _footer(rows[-1], rows)):
        rows.pop()
        left_out.setdefault(reason, []).insert(0, numbers.pop())
    limits.require_within("data", len(rows) * len(names), limits.PILOT_CELLS, "cells")
    narrowest = min(map(len, rows), default=0)

    def cells(index: int) -> Array:
        if index < narrowest:
            return np.fromiter(map(itemgetter(index), rows), object, len(rows))
        return np.fromiter((row[index] if index < len(row) else None for row in rows), object, len(rows))

    table = PilotTable(names, cells, numbers, True, sheet.separator, left_out, warnings=list(sheet.notes))
    if any(any(map(text_of, row)) for row in grid[:top]):
        table.notes.append(f"The header is row {top + 1}; what is above it was skipped.")
    if sheet.separator:
        _check_widths(table, rows)
    return table


def _footer(row: Row, rows: list[Row]) -> str | None:
    """Why a row at the bottom is no data, if it is none."""
    filled = [key for key in map(key_of, row) if key]
    if filled and filled[0].rstrip(":") in SUMMARY_WORDS:
        # A person may be called Sum, but then has other rows too.
        namesake = len(rows) > 1 and filled[0] in map(key_of, rows[-2])
        return None if namesake else "a summary below the data"
    return "a note below the data" if len(filled) == 1 and not readings(filled[0]) else None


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
