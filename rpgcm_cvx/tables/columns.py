"""The columns of a table as numbers, with NaN where a cell is missing."""

import difflib
import re
from collections.abc import Container
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.advice import argument_for, option, quoted
from rpgcm_cvx.tables.formats.cells import is_formula_error, is_missing, key_of, readings, text_of
from rpgcm_cvx.tables.formats.parts import UNCALCULATED
from rpgcm_cvx.tables.header import OPEN_AND_SAVE
from rpgcm_cvx.tables.table import DataTable

_LARGEST = 1e15
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d+:\d\d|\d+ days")
_NO_ANSWER = re.compile(
    r"missing|refus|know|absent|\bnot |no answer|n/a|skip|drop|withdr|unable|fehl|invalid"
)
# Enough rows to tell what kind of column it is.
_GLANCE_ROWS = 300
# A column has no more codes for a missing value than this.
_MOST_CODES = 5


@dataclass
class Columns:
    """Reads the columns of ``table``, with the user's decimal mark and codes for "missing"."""

    table: DataTable
    decimal: str | None
    codes: frozenset[str]
    takes_codes: bool = True  #: whether the user can declare any

    @classmethod
    def of(cls, table: DataTable, decimal: str | None, missing: Any) -> "Columns":
        """From the arguments of a public function."""
        if not isinstance(decimal, str | None) or decimal not in (None, ".", ","):
            raise InputError("decimal", f"got {checks.shown(decimal)}. Give '.' or ','.")
        if missing is None:
            return cls(table, decimal, frozenset(), takes_codes=False)
        codes = missing if checks.is_list(missing) else [missing]
        return cls(table, decimal, frozenset(text_of(code).casefold() for code in codes))

    def texts(self, argument: str, index: int) -> list[str | None]:
        """Names, or their value labels. Only an empty cell is missing, since a name may well be NA."""
        raw, labels = self.table.cells(index), self.table.value_labels.get(index, {})
        self._require_calculated(argument, index, raw)
        texts = [text_of(labels.get(cell, cell) if labels else cell) for cell in raw.tolist()]
        return [text if text and cell == cell else None for text, cell in zip(texts, raw, strict=True)]

    def numbers(self, argument: str, index: int, whole: bool = False) -> Array:
        """Any numbers. That they are ``whole`` settles what a comma in them means."""
        raw = self.table.cells(index)
        if raw.dtype == object:
            return self.numbers_among(argument, index, *self.distinct(argument, index), whole)
        self._note_declared(index)
        return self._uncoded(argument, index, raw.astype(float))

    def counts(self, index: int) -> Array:
        """Whole numbers of at least 0."""
        values = self._whole("count", index, "Give raw counts, not means or rates.")
        self._check_value_labels(index, values)
        for code in (99, 999, 9999):
            if (values == code).any() and not ((values > code / 3) & (values != code)).any():
                place = self.table.place(int((values == code).argmax()))
                self.table.warnings.append(
                    f"The count {code} in {place} is far above the others." + self._declare(code)
                )
        return values

    def items(self, index: int, name: object) -> Array:
        """Whole numbers of at least 0. ``name`` is what the user called the column, or its run."""
        return self._whole("items", index, as_exposure(name, "items"))

    def easiness(self, index: int, name: object) -> Array:
        """Numbers above 0."""
        values = self.numbers("easiness", index)
        problem = "is not positive. Give numbers above 0. " + as_exposure(name, "easiness")
        self.refuse("easiness", index, values < 1 / _LARGEST, problem)
        return values

    def glance(self, index: int) -> tuple[Array, float]:
        """Some rows as numbers, and the share of their filled cells that are whole. It never stops."""
        raw = self.table.cells(index)
        cells = raw[:: -(-len(raw) // _GLANCE_ROWS)].tolist()
        filled = np.array([not is_missing(cell, self.codes) for cell in cells])
        values = np.array([min(readings(cell).values(), key=abs, default=np.nan) for cell in cells])
        values[~filled | (np.abs(values) > _LARGEST) | np.isin(values, self._coded_numbers())] = np.nan
        whole = np.sum(values == values.round()) + sum(text_of(cell) == UNCALCULATED for cell in cells)
        return values, whole / filled.sum() if filled.any() else 1.0

    def covariate(self, name: str, index: int) -> Array:
        """Numbers, or yes and no."""
        which, cells = self.distinct("covariates", index)
        if all(cell is None or key_of(cell) in _TRUTH for cell in cells):
            return np.array([_TRUTH.get(key_of(cell), np.nan) for cell in cells])[which]
        labels = [cell for cell in cells if cell is not None]
        if not any(map(readings, labels)):
            source = (self.table.names[index], text_of(labels[-1]))
            raise InputError(
                "covariates",
                f"the column {self.table.shown(index)} holds text ({quoted(labels)}). Say which value "
                "counts as 1, as in " + option(covariates={name: source}) + ".",
            )
        if meanings := self.table.value_labels.get(index):
            codes = checks.listed(
                f"{text_of(code)} is {checks.shown(text)}" for code, text in meanings.items()
            )
            self.table.notes.append(
                f"{name} takes the codes of {self.table.shown(index)} as numbers: {codes}."
            )
        return self.numbers_among("covariates", index, which, cells)

    def indicator(self, name: str, index: int, level: object) -> Array:
        """1 where the column has the value or the value label ``level``, and 0 where it has another."""
        wanted = key_of(level).rstrip(".")
        # Beside a drug, "none" is an arm.
        which, cells = self.distinct("covariates", index, keep={key_of(level), "none"})
        keys = [None if cell is None else key_of(cell).rstrip(".") for cell in cells]
        if wanted != "none" and (len(set(keys) - {None, "none"}) > 1 or "none" in self.codes):
            keys = [None if key == "none" else key for key in keys]
        if meanings := self.table.value_labels.get(index):
            named = {key_of(code): key_of(text).rstrip(".") for code, text in meanings.items()}
            wanted = wanted if wanted in named.values() else named.get(wanted, wanted)
            keys = [key and named.get(key, key) for key in keys]
        levels = list(dict.fromkeys(filter(None, keys)))
        column = self.table.shown(index)
        if wanted not in levels:
            found = quoted(levels)
            raise InputError(
                "covariates", f"the column {column} never holds {checks.shown(level)}. Choose from {found}."
            )
        others = [each for each in levels if each != wanted]
        self.table.notes.append(
            f"{name} is 1 where {column} is {checks.shown(wanted)}, and 0 for {quoted(others) or 'no row'}."
        )
        if len(others) > 1:
            for slip in difflib.get_close_matches(wanted, others[:1000], 1, 0.85):
                self.table.warnings.append(
                    f"In the column {column}, {checks.shown(slip)} counts as 0. "
                    f"Is it a slip for {checks.shown(wanted)}?"
                )
        return np.array([np.nan if key is None else float(key == wanted) for key in keys])[which]

    def distinct(self, argument: str, index: int, keep: Container[str] = ()) -> tuple[Array, list[Any]]:
        """Each row's place in a list of the distinct cells, in which ``None`` stands for missing."""
        raw = self.table.cells(index)
        which, found = factorized(raw)
        if any(isinstance(cell, str) and cell == UNCALCULATED for cell in found):
            self._require_calculated(argument, index, raw)
        self._note_declared(index)
        gone = (is_missing(cell, self.codes) and key_of(cell) not in keep for cell in found)
        cells = [*(None if drop else cell for cell, drop in zip(found, gone, strict=True)), None]
        if error := next(filter(is_formula_error, cells), None):
            problem = "is a spreadsheet's error. Correct the formula." + self._declare(text_of(error))
            self.refuse(argument, index, which == cells.index(error), problem)
        return which, cells

    def numbers_among(
        self, argument: str, index: int, which: Array, cells: list[Any], whole: bool = False
    ) -> Array:
        """``numbers``, from what ``distinct`` gave."""
        both = ((each.get(".", np.nan), each.get(",", np.nan)) for each in map(readings, cells))
        point, comma = np.fromiter(both, np.dtype((float, 2)), len(cells)).T
        values = {".": point, ",": comma, None: np.fmax(point, comma)}[self.decimal]
        unread = (np.isnan(values) & [cell is not None for cell in cells])[which]
        if unread.any():
            row = int(unread.argmax())
            # Were it declared missing, little would be left.
            usual = len(np.unique(which[unread])) > _MOST_CODES and unread.mean() > 0.5
            problem = "is not a number. Give a column of plain numbers, without units or other text."
            cell = cells[which[row]]
            self.refuse(
                argument,
                index,
                unread,
                problem if usual and not readings(cell) else self._why_unread(cell, row),
            )
        unclear = (point < comma) | (point > comma)
        if self.decimal is None and unclear.any():
            mark = self._decimal_mark(point, comma, [cells[each] for each in np.flatnonzero(unclear)], whole)
            if mark is None:
                remedy = "Give the decimal mark, '.' or ',', with " + argument_for("decimal") + "."
                self.refuse(argument, index, unclear[which], "may have decimals or thousands. " + remedy)
            values = np.where(unclear, point if mark == "." else comma, values)
        return self._uncoded(argument, index, values[which])

    def refuse(self, argument: str, index: int, bad: Array, problem: str) -> None:
        """Stop at the first ``bad`` row, if there is one, and name its cell."""
        if bad.any():
            row, more = int(bad.argmax()), int(bad.sum()) - 1
            cell = self.table.cells(index)[row]
            value = checks.shown(cell if isinstance(cell, str | np.number | float | int) else str(cell))
            where = f"{self.table.place(row)}, column {self.table.shown(index)}"
            others = f" (and {more:,} more like it)" if more else ""
            raise InputError(argument, f"{value} in {where}{others} " + problem)

    def _declare(self, code: object) -> str:
        if not self.takes_codes:
            return ""
        setting = argument_for("missing") if code is None else option(missing=code)
        return " If it stands for a missing value, say so with " + setting + "."

    def _whole(self, argument: str, index: int, remedy: str) -> Array:
        values = self.numbers(argument, index, whole=True)
        if (negative := values < 0).any():
            problem = "is negative. Give whole numbers of at least 0." + self._declare(values[negative][0])
            self.refuse(argument, index, negative, problem)
        fractions = np.abs(values - values.round()) > 1e-9
        self.refuse(argument, index, fractions, "is not a whole number. " + remedy)
        return values.round()

    def _check_value_labels(self, index: int, counts: Array) -> None:
        """A count needs no label, so a labelled one may be a code that was never declared missing."""
        meanings = {code: text for code, text in self.table.value_labels.get(index, {}).items() if code}
        plain = counts[~np.isin(counts, list(meanings)) & ~np.isnan(counts)]
        for code, text in meanings.items():
            coded = counts == code
            if _NO_ANSWER.search(text.casefold()):
                self.refuse(
                    "count", index, coded, f"has the label {checks.shown(text)}." + self._declare(code)
                )
            elif coded.any() and len(plain) and code > plain.max():
                self.table.warnings.append(
                    f"The count {text_of(code)} in the column {self.table.shown(index)} has the label "
                    f"{checks.shown(text)}." + self._declare(code)
                )

    def _require_calculated(self, argument: str, index: int, raw: Array) -> None:
        lacking = [row for row, cell in enumerate(raw) if isinstance(cell, str) and cell == UNCALCULATED]
        if lacking:
            raise InputError(
                argument,
                f"the column {self.table.shown(index)} has {len(lacking):,} formulas with no stored value, "
                f"the first in {self.table.place(lacking[0])}. {OPEN_AND_SAVE}",
            )

    def _note_declared(self, index: int) -> None:
        if declared := self.table.declared_missing.pop(index, 0):
            self.table.notes.append(
                f"Values in {self.table.shown(index)} that the file declares missing: {declared:,}."
            )

    def _coded_numbers(self) -> list[float]:
        return [readings(code).get(self.decimal or ".", np.nan) for code in self.codes if code]

    def _uncoded(self, argument: str, index: int, values: Array) -> Array:
        if self.codes:
            values[np.isin(values, self._coded_numbers())] = np.nan
        self.refuse(
            argument, index, np.abs(values) > _LARGEST, "is too large. Correct it." + self._declare(None)
        )
        return values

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

    def _why_unread(self, cell: Any, row: int) -> str:
        if readings(cell):
            return f"is not a number with the decimal mark {self.decimal!r}. Correct one or the other."
        if _DATE.match(text_of(cell)):
            return "is a date, not a number. A spreadsheet may have converted it; type the number again."
        units = " If the row holds units or a second header, delete it." if row == 0 else ""
        return f"is not a number. Correct it.{units}" + self._declare(text_of(cell))


def factorized(raw: Array) -> tuple[Array, list[Any]]:
    """Each cell's place among the distinct cells, or −1 for an empty one, and those cells."""
    try:
        which, cells = pd.factorize(raw)
    except TypeError:
        which, cells = pd.factorize(np.array([text_of(cell) for cell in raw], object))
    return which, cells.tolist()


def as_exposure(name: object, instead_of: str) -> str:
    """The remedy for time at risk that was given as something else."""
    return "If it is time at risk, give it as " + option(exposure=name) + f", and not as the {instead_of}."
