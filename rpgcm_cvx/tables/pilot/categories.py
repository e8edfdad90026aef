"""Columns of labels, such as a person's arm, group or cluster."""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.columns import Columns
from rpgcm_cvx.tables.formats.cells import key_of, text_of
from rpgcm_cvx.tables.table import DataTable


class Category(NamedTuple):
    """A column's labels, in the file's own order if it has one, and else as they come."""

    column: int
    labels: tuple[str, ...]
    codes: Array  #: each row's place among the labels, or NaN


def read_category(columns: Columns, argument: str, name: object) -> Category:
    """Labels that differ only in letter case or spacing are one. Beside a drug, "none" is an arm."""
    table = columns.table
    index = table.require(argument, name)
    # The codes for a missing count are not meant for it: a site may well be number 99.
    which, cells = Columns(table, None, frozenset()).distinct(argument, index, keep={"none"})
    meanings = table.value_labels.get(index, {})
    texts = [None if cell is None else text_of(meanings.get(cell, cell)) for cell in cells]
    texts = [
        None if text and text.casefold() in columns.codes and not text.isdigit() else text for text in texts
    ]
    labels: dict[str, str] = {}
    for text in filter(None, texts):
        labels.setdefault(key_of(text), text)
    own_order = table.levels.get(index) or [meanings[code] for code in sorted(meanings, key=_numbers_first)]
    keys = [key for key in dict.fromkeys([*map(key_of, own_order), *labels]) if key in labels]
    places = {key: float(place) for place, key in enumerate(keys)}
    codes = np.array([places[key_of(text)] if text else np.nan for text in texts])[which]
    return Category(index, tuple(labels[key] for key in keys), codes)


def of_each_person(
    table: DataTable, argument: str, category: Category, owner: Array, rows: Array
) -> list[str]:
    """The one label of the person in each of ``rows``. ``owner`` is the person of every row, or −1."""
    given = np.flatnonzero(~np.isnan(category.codes) & np.isin(owner, owner[rows]))
    source = np.full(owner.max() + 1, -1)
    source[owner[given[::-1]]] = given[::-1]
    column = table.shown(category.column)
    for row in given[category.codes[given] != category.codes[source[owner[given]]]][:1]:
        first, second = (
            f"{checks.shown(category.labels[int(category.codes[each])])} in {table.place(each)}"
            for each in (source[owner[row]], row)
        )
        raise InputError(
            argument,
            f"in the column {column}, one person has {first} and {second}. Correct one. If they are two "
            "persons, give each a label of their own.",
        )
    for row in rows[source[owner[rows]] < 0][:1]:
        raise InputError(
            argument, f"the person in {table.place(row)} has nothing in the column {column}. Fill it in."
        )
    return [category.labels[int(code)] for code in category.codes[source[owner[rows]]]]


def _numbers_first(code: object) -> tuple[bool, object]:
    return isinstance(code, str), code
