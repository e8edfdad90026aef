"""A bank from a mapping or a table: which column names the items, and what its numbers mean."""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rpgcm_cvx.problem.bank import EXTREME_EASINESS, Bank
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError, RpgcmWarning
from rpgcm_cvx.tables.advice import Blank, argument_for, option, quoted
from rpgcm_cvx.tables.columns import Columns
from rpgcm_cvx.tables.formats.cells import key_of, readings
from rpgcm_cvx.tables.opening import open_table
from rpgcm_cvx.tables.table import DataTable

#: From the numbers on each scale to the easiness.
SCALES: dict[str, Callable[[Any], Array]] = {
    "easiness": np.asarray,
    "log-easiness": np.exp,
    "difficulty": lambda x: np.exp(-x),
}
#: Headings that settle the scale. "Difficulty" does not: it may be 1 / easiness, or its logarithm.
_HEADINGS = {
    "easiness": re.compile(r"(item)?easiness"),
    "log-easiness": re.compile(r"(item)?(log|ln)(item)?easiness|(item)?easiness(log|ln|logscale)"),
}
_ABOUT_SCALE = re.compile("easiness|difficult")
#: Likely headings of the names, the likeliest first. Mixed-model software uses the last three.
_NAMES = (
    *("name", "item_name", "item", "names", "items", "passage", "title", "item_id", "id"),
    *("level", "grp", "term"),
)
#: What it calls the effects, and beside each heading of the names, that of their grouping factor.
_EFFECTS = ("condval", "estimate", "(intercept)")
_GROUPINGS = {"grp": "grpvar", "level": "group"}
#: Its rows may hold "item" and "(Intercept)" too, so its header must match more of these.
_MARKS_HEADER = ("name", "item", "easiness", "log_easiness", "difficulty", *_EFFECTS, *_GROUPINGS, "term")
_WHICH_SCALE = (
    "Say which with "
    + argument_for("scale")
    + ": 'easiness' for a factor on the mean count, 'log-easiness' for its logarithm, as a mixed model's "
    "item effects are, or 'difficulty' for minus that."
)
#: Columns that say the same may differ by this much in log easiness, through rounding.
_ROUNDED = 0.02
#: An item that is this many times easier than the median one would take over the study.
_SUSPECT = 50


def read_bank(
    bank: Any, *, name: str | None = None, column: str | None = None, scale: str | None = None, **reading: Any
) -> Bank:
    """The bank in a mapping, a Series, a frame or a file. ``reading`` has the options of ``open_table``."""
    if scale is not None:
        spelt = re.sub("[ _]", "-", scale.lower()) if isinstance(scale, str) else None
        if spelt not in SCALES:
            raise InputError("scale", f"got {checks.shown(scale)}. {checks.suggestion(scale, list(SCALES))}")
        scale = spelt
    if isinstance(bank, Mapping | pd.Series):
        if given := [key for key, x in {"name": name, "column": column, **reading}.items() if x is not None]:
            raise InputError(given[0], "it is for a table, and this bank is none. Leave it out.")
        found, cautions = _of_pairs(bank.items(), scale or _scale_of_pairs(bank)), list[str]()
    else:
        found, cautions = _of_table(bank, name, column, scale, reading)
    for message in (*cautions, *_far_too_easy(found)):
        warnings.warn(message, RpgcmWarning, stacklevel=3)
    return found


def _of_table(
    bank: Any, name: str | None, column: str | None, scale: str | None, reading: dict[str, Any]
) -> tuple[Bank, list[str]]:
    wanted = [each for each in (name, column) if each is not None]
    marks = wanted + list(_MARKS_HEADER) * (len(wanted) < 2)
    with open_table(bank, marks, field="bank", missing=None, **reading) as columns:
        table = columns.table
        _require_all_rows(table)
        index, scale = _values_column(columns, column, scale)
        if table.in_file and readings(table.names[index]) and table.names[index] != column:
            raise InputError(
                "bank",
                f"row {table.header_row} was taken for the header, but looks like an item. Put a header "
                "with 'name' and 'easiness' or 'log_easiness' above the first item.",
            )
        names = _names(columns, name, index)
        easiness = _easiness(columns, index, scale)
    cautions = list(table.warnings)
    cautions += [f"bank: {note}" for note in table.left_out_notes()]
    return Bank.of(zip(names, easiness.tolist(), strict=True)), cautions


def _scale_of_pairs(bank: Mapping[Any, Any] | pd.Series) -> str:
    """A Series has a heading, as a column does."""
    heading = getattr(bank, "name", None)
    if not isinstance(heading, str):
        return "easiness"
    if scale := _stated_scale(heading):
        return scale
    raise _unknown_scale(f"the Series {checks.shown(heading)}")


def _of_pairs(pairs: Iterable[tuple[Any, Any]], scale: str) -> Bank:
    def converted(value: Any) -> Any:
        if pd.isna(value) is True:
            return None
        if scale == "easiness":
            return value
        return float(SCALES[scale](np.clip(checks.number("bank", value), -700, 700)))

    return Bank.of((name, converted(value)) for name, value in pairs)


def _far_too_easy(bank: Bank) -> list[str]:
    if not bank.names:
        return []
    easiest, ratio = bank.ranking[0], bank.easiness.max() / np.median(bank.easiness)
    return [
        f"bank: {checks.shown(bank.names[easiest])} is {ratio:,.0f} times as easy as the median item. Check "
        "that its number is no slip, and no code for a missing value."
    ] * bool(ratio > _SUSPECT)


def _stated_scale(heading: str) -> str | None:
    # A percentage of right answers is no factor on a count.
    letters = re.sub(r"[^\w%]|_", "", key_of(heading))
    return next((scale for scale, form in _HEADINGS.items() if form.fullmatch(letters)), None)


def _unknown_scale(what: str) -> InputError:
    return InputError(
        "scale", f"{what} may hold the easiness, its logarithm or a difficulty. " + _WHICH_SCALE
    )


def _require_all_rows(table: DataTable) -> None:
    """The reader takes a last row with one text for a note, but so looks an item without its easiness."""
    if rows := table.left_out.get("a note below the data"):
        raise InputError(
            "bank",
            f"row {rows[0]} has a text but no easiness. Fill it in, or delete the row if it is only a note.",
        )


def _values_column(columns: Columns, column: str | None, scale: str | None) -> tuple[int, str]:
    """The index of the column of numbers, and their scale."""
    table = columns.table
    headings = [key_of(name) for name in table.names]
    stated = {i: said for i, heading in enumerate(headings) if (said := _stated_scale(heading))}
    if column is not None:
        index = _required(table, "column", column)
    elif len(stated) > 1 and (scale is None or list(stated.values()).count(scale) != 1):
        index = _one_of_several(columns, stated)
    else:
        related = [i for i, heading in enumerate(headings) if _ABOUT_SCALE.search(heading)]
        on_scale = [i for i in related if stated.get(i, "difficulty") == scale]
        effects = [i for i, heading in enumerate(headings) if heading in _EFFECTS]
        found = on_scale or list(stated) or related or effects or _with_numbers(columns)
        if len(found) != 1:
            raise InputError(
                "bank",
                f"it is not clear which column holds the easiness. The columns are {table.listed()}. Call "
                "it 'easiness' or 'log_easiness', or name it with " + option(column=Blank("NAME")) + ".",
            )
        index = found[0]
    if scale is None and index not in stated:
        raise _unknown_scale(f"the column {table.shown(index)}")
    return index, scale or stated[index]


def _with_numbers(columns: Columns) -> list[int]:
    """The columns of numbers that are not just the rows' own, nor the items' names."""
    table, found = columns.table, []
    for index, name in enumerate(table.names):
        values = columns.glance(index)[0]
        if name and key_of(name) not in _NAMES and 2 * np.isfinite(values).sum() > len(values):
            found.append(index)
    return found


def _one_of_several(columns: Columns, stated: Mapping[int, str]) -> int:
    """The first of several columns of the easiness, if they say the same."""
    logs = np.log([_easiness(columns, index, scale) for index, scale in stated.items()])
    if np.ptp(logs, axis=0).max() > _ROUNDED:
        raise InputError(
            "bank",
            f"the columns {quoted(columns.table.names[index] for index in stated)} do not agree. Name "
            "the right one with " + option(column=Blank("NAME")) + ".",
        )
    return next(iter(stated))


def _easiness(columns: Columns, index: int, scale: str) -> Array:
    values = columns.numbers("bank", index)
    columns.refuse("bank", index, np.isnan(values), "is missing. Fill it in, or delete the item's row.")
    if scale == "easiness":
        remedy = (
            "Give numbers above 0. If they are logarithms, say so with " + option(scale="log-easiness") + "."
        )
        columns.refuse("bank", index, values <= 0, "is not positive. " + remedy)
    with np.errstate(over="ignore", divide="ignore"):
        easiness = SCALES[scale](values)
        extreme = np.abs(np.log(easiness)) > np.log(EXTREME_EASINESS)
    columns.refuse("bank", index, extreme, f"is beyond any item's {scale.replace('-', ' ')}. Correct it.")
    return easiness


def _names(columns: Columns, name: str | None, values: int) -> list[str]:
    table = columns.table
    index = _name_column(columns, values) if name is None else _required(table, "name", name)
    if index == values:
        raise InputError("name", f"the column {table.shown(values)} holds the easiness. Name another.")
    if index is not None:
        _require_one_grouping(columns, index)
    texts = columns.texts("bank", index) if index is not None else [str(label) for label in table.labels]
    first_rows: dict[str, int] = {}
    for row, text in enumerate(texts):
        if text is None:
            where = "" if index is None else f" in the column {table.shown(index)}"
            raise InputError(
                "bank", f"{table.place(row)} has no name{where}. Give it one, or delete it if it is no item."
            )
        if text in first_rows:
            raise InputError(
                "bank",
                f"the name {checks.shown(text)} is repeated, in {table.place(first_rows[text])} and "
                f"{table.place(row)}. Give each item a name of its own, or name another column with "
                + option(name=Blank("NAME"))
                + ".",
            )
        if key_of(text).strip("()") == "intercept":
            raise InputError(
                "bank",
                f"{table.place(row)} holds a model's intercept, which is no item. Delete it. If the others "
                "are differences from one item, add that item with a log easiness of 0.",
            )
        first_rows[text] = row
    return list(first_rows)


def _require_one_grouping(columns: Columns, names: int) -> None:
    """A mixed model lists the persons' effects with the items', and they must not pass for items."""
    table = columns.table
    heading = _GROUPINGS.get(key_of(table.names[names]))
    index = None if heading is None else table.find("bank", heading)
    if index is not None and len(groups := dict.fromkeys(filter(None, columns.texts("bank", index)))) > 1:
        raise InputError(
            "bank",
            f"the column {table.shown(index)} shows effects of {quoted(groups)}, which cannot all be items. "
            "Keep only the items' rows. If they are all items, delete that column.",
        )


def _name_column(columns: Columns, values: int) -> int | None:
    """The column with a usual heading, or else the only one of text. ``None`` stands for a frame's index."""
    table = columns.table
    usual = [index for name in _NAMES if (index := table.find("name", name)) not in (None, values)]
    if usual:
        return usual[0]
    others = {index: columns.texts("bank", index) for index in range(len(table.names)) if index != values}
    filled = [index for index, texts in others.items() if any(texts)]
    worded = [index for index in filled if any(text and not readings(text) for text in others[index])]
    if not worded and not table.in_file and all(isinstance(label, str) for label in table.labels):
        return None
    if len(found := worded or filled) != 1:
        raise InputError(
            "bank",
            f"it is not clear which column holds the items' names. The columns are {table.listed()}. Call "
            "it 'name', or name it with " + option(name=Blank("NAME")) + ".",
        )
    return found[0]


def _required(table: DataTable, argument: str, name: str) -> int:
    index = table.find(argument, name)
    if index is None:
        known = table.listed() if table.has_header else f"without names, so give 1 to {len(table.names)}"
        raise InputError(argument, f"there is no column {checks.shown(name)}. The columns are {known}.")
    return index
