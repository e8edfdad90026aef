"""Who each row of a pilot table belongs to."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.tables.advice import option
from rpgcm_cvx.tables.columns import Columns, factorized
from rpgcm_cvx.tables.formats.cells import (
    SUMMARY_WORDS,
    is_formula_error,
    is_missing,
    key_of,
    names_persons,
    text_of,
)
from rpgcm_cvx.tables.table import DataTable, MissingColumn

_PADDED = re.compile(r"^0*([0-9]{1,20})[.,]0*$")
_PLAIN_LABELS = re.compile(r"(?:(?:0|[1-9][0-9]*+|[a-z][a-z0-9_-]*[0-9])\n)*+")
# Spellings of "missing" that may also be someone's initials or short name.
_ALSO_NAMES = frozenset({"na", "nd", "nan", "nat", "nil", "miss", "none", "null", "n.a.", "n.d.", "k.a."})
# As programs write them. These are names only among others of the same length.
_WRITTEN_BY_PROGRAMS = frozenset({"NA", "NaN", "nan", "NaT", "None", "none", "NULL", "null"})
_TOTAL = "|".join(sorted(SUMMARY_WORDS - {"sd", "sum"}))
_STATISTIC = re.compile(
    rf"(?:(?:[^\W\d]+_)?(?:{_TOTAL})(?:_[^\W\d]+|_\(\w+\))?|all|n|m|mw|sd|se|sem|sum|avg|std|stdev|count"
    r"|var|variance|min|max|minimum|maximum|range|standard_deviation)[:.]?"
)
_LABELS_TRIED = 100


class Persons(NamedTuple):
    """A number for each row's person, −1 where missing."""

    written: Array  #: by the label as it stands
    loose: Array  #: without regard to letter case, spacing and zeros


def read_persons(columns: Columns, index: int | None) -> Persons:
    """The persons in a column. Without one, each row is a person."""
    table = columns.table
    if index is None:
        table.notes.append("No column of persons: each row is taken as one person.")
        return Persons(np.arange(len(table.labels)), np.arange(len(table.labels)))
    raw = table.cells(index)
    if raw.dtype != object:
        codes = pd.factorize(raw)[0]
        return Persons(codes, codes)
    which, cells = factorized(raw)
    # The usual labels have only one spelling, and there may be a million of them.
    lines = "\n".join(cell if isinstance(cell, str) else "?" for cell in cells).lower() + "\n"
    if _PLAIN_LABELS.fullmatch(lines) and len(set(lines.split())) == len(cells) == lines.count("\n"):
        return Persons(which, which)
    # The user's codes are for values: a person may well be number 99.
    plain = Columns(table, None, frozenset(filter(is_formula_error, columns.codes)))
    which, cells = plain.distinct("person", index, keep=_ALSO_NAMES - columns.codes)
    written = [None if cell is None else text_of(cell) for cell in cells]
    _settle_doubtful(table, written, which)
    loose = [
        text and (text.lstrip("0") or "0" if text.isdigit() else _PADDED.sub(r"\1", key_of(text)))
        for text in written
    ]
    for word in sorted(SUMMARY_WORDS.intersection(loose)):
        table.warnings.append(f"A person is called {word!r}. If that is a row of totals or means, delete it.")
    return Persons(*(pd.factorize(np.array(labels, object))[0][which] for labels in (written, loose)))


def leave_out_summaries(table: DataTable, index: int | None) -> None:
    """Among labels such as P01, a Max or a Total A is no person. Among names, it may be."""
    raw = table.cells(index or 0)
    if raw.dtype != object:
        return
    # The first rows show the kind of label. Summaries stand last, or each below a group.
    if 2 * sum(bool(re.search(r"\d", text_of(cell))) for cell in raw[:_LABELS_TRIED]) <= len(
        raw[:_LABELS_TRIED]
    ):
        return
    which, cells = factorized(raw)
    worded = (place for place, cell in enumerate(cells) if isinstance(cell, str) and not cell[-1:].isdigit())
    places = [place for place in worded if _STATISTIC.fullmatch(key_of(cells[place]))]
    # Without a column of persons, the first may hold anything, such as doses up to "max".
    rows = np.isin(which, places)
    if places and 2 * len(places) < len(cells) and (index is not None or rows.sum() == len(places)):
        table.leave_out(rows, "a summary, by its label")


def require_a_row_each(table: DataTable) -> None:
    """Rows are persons unless a column of persons under another name says otherwise."""
    for index, name in enumerate(table.names):
        if (
            names_persons(name)
            and repeated_share(table, index) > 0
            and len(factorized(table.cells(index))[1]) > 1
        ):
            hint = (
                f"The labels in {checks.shown(name)} repeat. If each row is a person all the same, number "
                "the rows in a column 'person'."
            )
            remedy = "Otherwise give " + option(person=name) + "."
            raise MissingColumn("person", f"there is no column 'person'. {hint} " + remedy, hint)


def repeated_share(table: DataTable, index: int) -> float:
    """The share of a column's labels that stand in several rows."""
    which, cells = factorized(table.cells(index))
    rows = np.bincount(which[which >= 0], minlength=len(cells))
    repeated = sum(not is_missing(cells[each]) for each in np.flatnonzero(rows > 1))
    return repeated / max(len(cells), 1)


def _settle_doubtful(table: DataTable, written: list[str | None], which: Array) -> None:
    """A label such as nd is a person if it is like the others, and has no more rows than one of them."""
    doubtful = [place for place, text in enumerate(written) if text and text.casefold() in _ALSO_NAMES]
    if not doubtful:
        return
    rows = np.bincount(which % len(written), minlength=len(written))
    others = [place for place, text in enumerate(written) if text and place not in doubtful]
    most_rows = rows[others].max(initial=0)
    texts = [written[place] or "" for place in others]
    lengths = Counter(len(text) for text in texts if text.replace(".", "").isalpha())
    worded = any(not text.replace(".", "").isdigit() for text in texts)
    for place in doubtful:
        text = written[place] or ""
        alike = lengths[len(text)] > len(texts) / 4 if text in _WRITTEN_BY_PROGRAMS else worded
        # Lost labels would hardly make up one full set of rows, one after the other.
        own = np.flatnonzero(which == place)
        whole = lengths.total() > len(texts) / 2 and len(own) == most_rows == np.ptp(own) + 1 > 1
        if (alike or whole) and rows[place] <= most_rows:
            table.notes.append(
                f"{checks.shown(text)} was taken as a person. If it stands for a missing label, give "
                + option(missing=text)
                + "."
            )
        else:
            written[place] = None
