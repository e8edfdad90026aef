"""Choosing a table's rows by the values in its columns."""

import difflib
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.advice import option, quoted
from rpgcm_cvx.tables.columns import Columns, factorized
from rpgcm_cvx.tables.formats.cells import is_missing, key_of, readings, text_of
from rpgcm_cvx.tables.table import DataTable

_CONDITION = re.compile(r"(?s)(.+?)(!=|==?)(.*)")
_COLUMNS_TRIED = 50
# One wrong letter in five.
_ALIKE = 0.8
_EXAMPLE = option(where={"PARAMCD": "FALLS"})


class Condition(NamedTuple):
    """That a column has a value, or that it has not. An empty value stands for a missing one."""

    column: str
    value: str
    equal: bool = True

    def __str__(self) -> str:
        return f"{self.column}{'=' if self.equal else '!='}{self.value}"


def conditions_in(where: Any) -> list[Condition]:
    """The argument ``where``: values by column, or texts as the command takes them.

    >>> [str(each) for each in conditions_in({"test": ["falls", 2.0], "flag": None, "site": "!=B"})]
    ['test=falls', 'test=2', 'flag=', 'site!=B']
    >>> conditions_in("site != B")
    [Condition(column='site', value='B', equal=False)]
    """
    if where is None:
        return []
    if not hasattr(where, "items"):
        return [_parsed(text) for text in (where if checks.is_list(where) else [where])]
    found = []
    for column, values in where.items():
        values = list(values) if checks.is_list(values) else [values]
        if not values:
            raise InputError(
                "where", f"{checks.shown(column)} has no value. Give one, as in " + _EXAMPLE + "."
            )
        for text in map(text_of, values):
            found.append(
                Condition(text_of(column), text.removeprefix("!=").strip(), not text.startswith("!="))
            )
    return found


def choose_rows(columns: Columns, conditions: Sequence[Condition]) -> None:
    """Go on with the rows that have one of each column's wanted values, and none of its unwanted ones."""
    table = columns.table
    by_column: dict[int, list[Condition]] = {}
    for condition in conditions:
        by_column.setdefault(table.require("where", condition.column), []).append(condition)
    if not by_column:
        return
    kept = np.ones(len(table.labels), bool)
    for index, own in by_column.items():
        met = [_rows_with(columns, index, condition) for condition in own]
        if wanted := [rows for rows, condition in zip(met, own, strict=True) if condition.equal]:
            kept &= np.any(wanted, 0)
        for rows in (rows for rows, condition in zip(met, own, strict=True) if not condition.equal):
            kept &= ~rows
    asked = quoted(map(str, conditions), 20)
    if not kept.any():
        raise InputError("where", f"no row meets {asked} at once. Leave one of them out.")
    table.notes.append(f"Chose {kept.sum():,} of {len(kept):,} rows, by {asked}.")
    table.chosen_by.update(by_column)
    table.keep(kept)


def check_hidden_rows(table: DataTable, field: str) -> None:
    """Warn that rows are used which the sheet does not show, and name a value that chooses those it shows."""
    hidden = np.isin(table.labels, table.hidden_rows) if table.hidden_rows else np.zeros(0, bool)
    if not hidden.any():
        return
    remedy: str = "copy those to a new sheet"
    # A bank's rows cannot be chosen.
    for index, name in enumerate(table.names[: _COLUMNS_TRIED if field == "data" else 0]):
        which, cells = factorized(table.cells(index))
        shown = np.unique(which[~hidden])
        if name and len(shown) == 1 and shown[0] >= 0 and shown[0] not in which[hidden]:
            remedy = "give " + option(where={name: text_of(cells[shown[0]])})
            break
    rows = checks.listed(str(table.labels[row]) for row in np.flatnonzero(hidden))
    table.warnings.append(
        f"{field}: the sheet hides {hidden.sum():,} of its {len(hidden):,} rows ({rows}). All were used, "
        "the hidden ones too. For only the rows that it shows, " + remedy + "."
    )


def _parsed(text: object) -> Condition:
    match = _CONDITION.fullmatch(text) if isinstance(text, str) else None
    # In age>=18, the column would be 'age>'.
    if match is None or match[1].rstrip().endswith(("<", ">")):
        raise InputError(
            "where",
            f"cannot read {checks.shown(text)}. Give a column and a value that it has (=) or has not (!=), "
            "as in " + _EXAMPLE + ".",
        )
    value = text_of(match[3])
    # Windows' shell keeps single quotation marks.
    return Condition(text_of(match[1]), re.sub(r"""^(["'])(.*)\1$""", r"\2", value), match[2] != "!=")


def _rows_with(columns: Columns, index: int, condition: Condition) -> Array:
    """The rows whose cell is the condition's value, as text, as a number or by its value label."""
    table = columns.table
    which, cells = factorized(table.cells(index))
    meanings = table.value_labels.get(index, {})
    # "none" may well be an arm.
    empty = [is_missing(cell, columns.codes) and key_of(cell) != "none" for cell in cells]
    if not condition.value:
        return np.array([*empty, True])[which]
    key, number = key_of(condition.value), readings(condition.value).get(columns.decimal or ".")
    same = [key in (key_of(cell), key_of(meanings.get(cell))) for cell in cells]
    if number is not None:
        same = [
            x or readings(cell).get(columns.decimal or ".") == number
            for x, cell in zip(same, cells, strict=True)
        ]
    if not any(same):
        held = quoted((text_of(meanings.get(cell, cell)) for cell in cells), 15)
        problem = f"the column {table.shown(index)} never holds {checks.shown(condition.value)}."
        # A slip in what is to be left out would leave it in.
        raise InputError("where", f"{problem} Choose from {held}." if held else f"{problem} It is empty.")
    rows = np.bincount(which[which >= 0])
    _warn_of_slips(table, index, condition, cells, rows, np.array(same))
    filled = rows[~np.array(empty)]
    if len(filled) > 1 and 2 * filled.sum() <= len(which):
        table.warnings.append(
            f"where: the column {table.shown(index)} is empty in {len(which) - filled.sum():,} rows, which "
            f"count as not {checks.shown(condition.value)}. If it is given once for each person, repeat it "
            "in all their rows."
        )
    return np.array([*same, False])[which]


def _warn_of_slips(
    table: DataTable, index: int, condition: Condition, cells: list[Any], rows: Array, same: Array
) -> None:
    """A rare value that is spelt nearly alike is likely meant too. Site 11 is no slip for site 1."""
    key = key_of(condition.value)
    rare = {key_of(cells[each]): cells[each] for each in np.flatnonzero(4 * rows < rows[same].sum())[:1000]}
    for slip in difflib.get_close_matches(key, rare, 3, _ALIKE):
        if slip != key and re.findall(r"\d+", slip) == re.findall(r"\d+", key):
            table.warnings.append(
                f"where: in the column {table.shown(index)}, {checks.shown(rare[slip])} was not taken for "
                f"{checks.shown(condition.value)}. If it is a slip, correct it or list it too."
            )
