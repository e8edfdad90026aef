"""What stands behind each count: the items, their easiness, and the time at risk."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from rpgcm_cvx.fitting.reading import Role
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.advice import Blank, option, quoted
from rpgcm_cvx.tables.columns import as_exposure, factorized
from rpgcm_cvx.tables.pilot.entries import one_each
from rpgcm_cvx.tables.pilot.runs import Names
from rpgcm_cvx.tables.pilot.times import TimeReader, is_span


class AmountReader:
    """Reads them, and adds the arguments that name their columns to ``options``."""

    def __init__(self, names: Names, clock: TimeReader, options: dict[str, Any]) -> None:
        self.columns, self.table = clock.columns, names.table
        self.names, self.clock, self.options = names, clock, options

    def read(self, role: Role, given: Any, count_columns: list[int]) -> Array:
        """Items, easiness or exposure: a number, a column, or one of either for each column of counts."""
        table = self.table
        word = role if given is None and role != "exposure" else given
        if isinstance(word, str):
            column = table.find(role, word)
            run = self.names.called(word) if len(count_columns) > 1 else []
            # A plain column holds for the whole row, unless it is the first of a run like the counts'.
            if run and (column is None or len(run) == len(count_columns)):
                given = [table.names[index] for index in self.names.matched(role, run, count_columns)]
            elif given is None and column is not None:
                given = word
        if given is None:
            if role == "items":
                table.notes.append("No column of items: each count is taken as one item.")
            return np.ones(1)
        counted = [table.names[index] for index in count_columns]
        entries = one_each(role, given, counted) if checks.is_list(given) else [given]
        self.options[role] = entries if len(entries) > 1 else entries[0]
        name = word if isinstance(word, str) else entries if len(entries) > 1 else entries[0]
        values = [self._amount_of(role, entry, name) for entry in entries]
        if len(entries) < len(count_columns) and not isinstance(entries[0], Real):
            table.notes.append(f"The column {checks.shown(entries[0])} applies to each count in its row.")
        if role == "exposure":
            table.notes.append(f"The curve is the log rate for one unit of exposure ({quoted(entries)}).")
        return np.stack(values, 1)

    def _amount_of(self, role: Role, entry: Any, name: Any) -> Array:
        table = self.table
        if isinstance(entry, Real):
            value = checks.number(role, entry, least=1e-15, most=1e15)
            if role == "items" and not value.is_integer():
                raise InputError(role, f"{value:.10g} is not a whole number. " + as_exposure(name, role))
            column = None if table.has_header or not isinstance(entry, Integral) else table.find(role, entry)
            if column is not None and column not in self.table.roles:
                raise InputError(
                    role,
                    f"{entry} may be a column's position or a number. For the column, give "
                    + option(**{role: table.names[column]})
                    + ". For the number, give "
                    + option(**{role: Blank(value)})
                    + ".",
                )
            return np.full(len(table.labels), value)
        index = table.require(role, entry)
        self.table.take(role, [index])
        if role == "items":
            return self.columns.items(index, name)
        if role == "easiness":
            return self.columns.easiness(index, name)
        cells = table.cells(index)
        spans = cells.dtype == object and any(map(is_span, factorized(cells)[1]))
        values = self.clock.spans(role, index) if spans else self.columns.numbers(role, index)
        problem = "is negative. Give the time at risk itself, and not its logarithm or a code for missing."
        self.columns.refuse(role, index, values < 0, problem)
        return values
