"""The columns of a pilot table as numbers, with NaN where a cell is missing."""

import difflib
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rpgcm_cvx import checks
from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.files.pilot.cells import is_missing, key_of, labelled_times, readings, text_of
from rpgcm_cvx.files.pilot.table import SUMMARY_WORDS, PilotTable

_LARGEST = 1e15
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d+:\d\d|\d+ days")
_PADDED = re.compile(r"^0*([0-9]{1,20})[.,]0*$")
_DECLARE = "If it stands for a missing value, say so with missing= (--missing in the command)."


@dataclass
class Columns:
    """Reads the columns of ``table``, with the user's decimal mark and codes for "missing"."""

    table: PilotTable
    decimal: str | None
    codes: frozenset[str]

    @classmethod
    def of(cls, table: PilotTable, decimal: str | None, missing: Any) -> "Columns":
        """From the arguments of a public function."""
        if not isinstance(decimal, str | None) or decimal not in (None, ".", ","):
            raise InputError("decimal", f"got {checks.shown(decimal)}. Give '.' or ','.")
        codes = missing if checks.is_list(missing) else [missing]
        return cls(table, decimal, frozenset(text_of(code).casefold() for code in codes))

    def counts(self, argument: str, index: int) -> Array:
        """Whole numbers of at least 0."""
        values = self._numbers(argument, index, whole=True)
        self._refuse(
            argument, index, values < 0, f"is negative. Give whole numbers of at least 0. {_DECLARE}"
        )
        fractions = np.abs(values - values.round()) > 1e-9
        self._refuse(
            argument, index, fractions, "is not a whole number. Give raw counts, not means or rates."
        )
        for code in (99, 999, 9999):
            if (
                (values == code).any()
                and not ((values > code / 3) & (values != code)).any()
                and argument == "count"
            ):
                place = self.table.place(int((values == code).argmax()))
                self.table.warnings.append(f"The count {code} in {place} is far above the others. {_DECLARE}")
        return values.round()

    def easiness(self, index: int) -> Array:
        """Numbers above 0."""
        values = self._numbers("easiness", index)
        self._refuse("easiness", index, values < 1 / _LARGEST, "is not positive. Give numbers above 0.")
        return values

    def times(self, index: int) -> Array:
        """Numbers, or labels that differ only in a number, such as "week 4"."""
        which, cells = self._distinct(index)
        labels = [cell for cell in cells if cell is not None]
        times = None if any(map(readings, labels)) else labelled_times(labels)
        if times is None:
            return self._numbers("time", index)
        self.table.notes.append(f"Times are the numbers in labels such as {checks.shown(labels[0])}.")
        by_label = dict(zip(labels, times, strict=True))
        return np.array([by_label.get(cell, np.nan) for cell in cells])[which]

    def covariate(self, index: int) -> Array:
        """Numbers, or yes and no."""
        which, cells = self._distinct(index)
        if all(cell is None or key_of(cell) in _TRUTH for cell in cells):
            return np.array([_TRUTH.get(key_of(cell), np.nan) for cell in cells])[which]
        labels = [cell for cell in cells if cell is not None]
        if not any(map(readings, labels)):
            column, value = self.table.names[index], text_of(labels[-1])
            raise InputError(
                "covariates",
                f"the column {checks.shown(column)} holds text "
                f"({checks.listed(map(checks.shown, labels))}). Say which "
                f"value counts as 1, as in covariates={{'treated': {checks.shown((column, value))}}} "
                f"(--covariate {checks.shown(f'treated={column}:{value}')} in the command), "
                "and use that name in the formula.",
            )
        return self._numbers("covariates", index)

    def indicator(self, name: str, index: int, level: object) -> Array:
        """1 where the column has the value ``level``, and 0 where it has another."""
        which, cells = self._distinct(index, keep=key_of(level))
        keys = [None if cell is None else key_of(cell).rstrip(".") for cell in cells]
        levels, wanted = list(dict.fromkeys(filter(None, keys))), key_of(level).rstrip(".")
        column = checks.shown(self.table.names[index])
        if wanted not in levels:
            found = checks.listed(map(checks.shown, levels))
            raise InputError(
                "covariates", f"the column {column} never holds {checks.shown(level)}. Choose from {found}."
            )
        others = [each for each in levels if each != wanted]
        self.table.notes.append(
            f"{name} is 1 where {column} is {checks.shown(wanted)}, "
            f"and 0 for {checks.listed(map(checks.shown, others)) or 'no row'}."
        )
        if len(others) > 1:
            for slip in difflib.get_close_matches(wanted, others[:1000], 1, 0.85):
                self.table.warnings.append(
                    f"In the column {column}, {checks.shown(slip)} counts as 0. "
                    f"Is it a slip for {checks.shown(wanted)}?"
                )
        return np.array([np.nan if key is None else float(key == wanted) for key in keys])[which]

    def persons(self, index: int) -> tuple[Array, Array]:
        """A number for each person, −1 where missing: by the label as written, and by its loose spelling."""
        raw = self.table.cells(index)
        if raw.dtype != object:
            codes = pd.factorize(raw)[0]
            return codes, codes
        # The user's codes are for values: a person may well be number 99.
        which, cells = Columns(self.table, None, frozenset())._distinct(index)
        written = [None if cell is None else text_of(cell) for cell in cells]
        loose = [
            text and (text.lstrip("0") or "0" if text.isdigit() else _PADDED.sub(r"\1", key_of(text)))
            for text in written
        ]
        for word in sorted(SUMMARY_WORDS.intersection(loose)):
            self.table.warnings.append(
                f"A person is called {word!r}. If that is a row of totals or means, delete it."
            )
        exactly, loosely = (pd.factorize(np.array(labels, object))[0][which] for labels in (written, loose))
        return exactly, loosely

    def _distinct(self, index: int, keep: str | None = None) -> tuple[Array, list[Any]]:
        """Each row's place in a list of the distinct cells, in which ``None`` stands for missing."""
        raw = self.table.cells(index)
        try:
            which, cells = pd.factorize(raw)
        except TypeError:
            which, cells = pd.factorize(np.array([text_of(cell) for cell in raw], object))
        gone = [
            is_missing(cell, self.codes) and not (keep and key_of(cell) == keep) for cell in cells.tolist()
        ]
        return which, [
            *(None if drop else cell for cell, drop in zip(cells.tolist(), gone, strict=True)),
            None,
        ]

    def _numbers(self, argument: str, index: int, whole: bool = False) -> Array:
        raw = self.table.cells(index)
        values = self._parsed(argument, index, whole) if raw.dtype == object else raw.astype(float)
        coded = [readings(code).get(self.decimal or ".", np.nan) for code in self.codes if code]
        if coded:
            values[np.isin(values, coded)] = np.nan
        self._refuse(argument, index, np.abs(values) > _LARGEST, f"is too large. Correct it. {_DECLARE}")
        return values

    def _parsed(self, argument: str, index: int, whole: bool) -> Array:
        which, cells = self._distinct(index)
        both = ((each.get(".", np.nan), each.get(",", np.nan)) for each in map(readings, cells))
        point, comma = np.fromiter(both, np.dtype((float, 2)), len(cells)).T
        values = {".": point, ",": comma, None: np.fmax(point, comma)}[self.decimal]
        unread = (np.isnan(values) & [cell is not None for cell in cells])[which]
        if unread.any():
            row = int(unread.argmax())
            self._refuse(argument, index, unread, self._why_unread(argument, cells[which[row]], row))
        unclear = (point < comma) | (point > comma)
        if self.decimal is None and unclear.any():
            mark = self._decimal_mark(point, comma, [cells[each] for each in np.flatnonzero(unclear)], whole)
            if mark is None:
                remedy = "Give the decimal mark with decimal= (--decimal in the command)."
                self._refuse(argument, index, unclear[which], f"may have decimals or thousands. {remedy}")
            values = np.where(unclear, point if mark == "." else comma, values)
        return values[which]

    def _decimal_mark(self, point: Array, comma: Array, unclear: list[str], whole: bool) -> str | None:
        """The mark that the column or the separator settles, for cells like 1,250 that read both ways."""
        only_point, only_comma = (
            (np.isnan(comma) > np.isnan(point)).any(),
            (np.isnan(point) > np.isnan(comma)).any(),
        )
        if only_point or only_comma:
            return None if only_point and only_comma else "." if only_point else ","
        marks = set("".join(map(text_of, unclear))) & {".", ","}
        if self.table.separator == "," and (whole or marks == {"."}):
            return "."
        return "," if self.table.separator == ";" and marks == {","} and not whole else None

    def _why_unread(self, argument: str, cell: Any, row: int) -> str:
        if readings(cell):
            return f"is not a number with the decimal mark {self.decimal!r}. Correct one or the other."
        if _DATE.match(text_of(cell)):
            if argument == "time":
                return "is a date or a clock time. Give the time since the person's first visit, as a number."
            return "is a date, not a number. A spreadsheet may have converted it; type the number again."
        labels = "Replace labels of visits by their times, such as 0 for pre. " if argument == "time" else ""
        units = "If the row holds units or a second header, delete it. " if row == 0 else ""
        return f"is not a number. Correct it. {labels}{units}{_DECLARE}"

    def _refuse(self, argument: str, index: int, bad: Array, problem: str) -> None:
        if bad.any():
            row, more = int(bad.argmax()), int(bad.sum()) - 1
            cell = self.table.cells(index)[row]
            value = checks.shown(cell if isinstance(cell, str | np.number | float | int) else str(cell))
            where = f"{self.table.place(row)}, column {checks.shown(self.table.names[index])}"
            others = f" (and {more:,} more like it)" if more else ""
            raise InputError(argument, f"{value} in {where}{others} {problem}")
