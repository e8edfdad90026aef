"""A table as named columns, whatever it was read from."""

import copy
import difflib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rpgcm_cvx.fitting.reading import Role
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.advice import Blank, argument_for, joined, option, shown_name
from rpgcm_cvx.tables.formats.cells import key_of, text_of
from rpgcm_cvx.tables.formats.parts import ValueLabels


class MissingColumn(InputError):
    """A column is missing, or several settings are. ``proposal`` has those that are likely to work."""

    def __init__(self, field: str, problem: str, hint: str = "", proposal: str = "") -> None:
        super().__init__(field, problem)
        self.hint, self.proposal = hint, proposal


@dataclass
class DataTable:
    """Named columns, and the record of what was done in reading them."""

    names: list[str]
    cells: Callable[[int], Array]  #: the column at an index
    labels: Any  #: what the user calls each row: its number in a file, its index in a DataFrame
    in_file: bool = True
    separator: str | None = None
    left_out: dict[str, list[object]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: By a column's index: what its codes stand for, and how many of its values the file declares missing.
    value_labels: dict[int, ValueLabels] = field(default_factory=dict)
    declared_missing: dict[int, int] = field(default_factory=dict)
    descriptions: dict[int, str] = field(default_factory=dict)  #: a statistics program's variable labels
    levels: dict[int, list[str]] = field(default_factory=dict)  #: a factor's labels, in their order
    roles: dict[int, Role] = field(default_factory=dict)
    chosen_by: set[int] = field(default_factory=set)  #: the columns by which the user chose rows
    #: Without a header, a column goes by its position: 3, or column3.
    has_header: bool = True
    header_row: int | None = None
    possible_header: list[str] = field(default_factory=list)  #: a first row of data that may be times
    format: str = "DataFrame"
    sheet: str | None = None
    sheets: tuple[str, ...] = ()
    guessed_encoding: str | None = None
    hidden_rows: list[int] = field(default_factory=list)  #: by their numbers in the sheet

    @cached_property
    def _by_key(self) -> dict[str, list[int]]:
        indices: dict[str, list[int]] = {}
        for index, name in enumerate(self.names):
            indices.setdefault(key_of(name), []).append(index)
        return indices

    def leave_out(self, rows: Array, reason: str) -> None:
        """Go on without the marked rows, and record why."""
        self.left_out.setdefault(reason, []).extend(self.labels[row] for row in np.flatnonzero(rows).tolist())
        self.keep(~rows)

    def keep(self, rows: Array) -> None:
        """Go on with the marked rows only."""
        cells, labels, kept = self.cells, self.labels, np.flatnonzero(rows)
        self.cells, self.labels = lambda index: cells(index)[kept], [labels[row] for row in kept.tolist()]

    def copy(self) -> "DataTable":
        """The same cells with a record of its own, for trying a reading."""
        twin = copy.copy(self)
        twin.left_out = {reason: list(rows) for reason, rows in self.left_out.items()}
        for record in ("notes", "warnings", "declared_missing", "roles", "chosen_by"):
            setattr(twin, record, copy.copy(getattr(self, record)))
        return twin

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
        if not self.has_header and text_of(name).isdigit():
            name = f"column{text_of(name)}"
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
        if index is None and not self.has_header:
            wide = option(count=[Blank("N")] * 2, time=[Blank("TIME")] * 2)
            times = self.possible_header
            raise InputError(
                argument,
                f"there is no column {checks.shown(name)}, since the first row holds data and no names. "
                f"Give the columns' positions, from 1 to {len(self.names)}, with "
                + option(**dict.fromkeys(("person", "time", "count"), Blank("N")))
                + ". With a column for each visit, list those, as in "
                + wide
                + ". "
                + (
                    "If the first row holds the visits' times, give " + option(count=times) + "."
                    if times
                    else "If the first row does hold names, name that of the persons with "
                    + argument_for("person")
                    + "."
                ),
            )
        if index is None:
            # Stricter than for other names: 'period' is no slip for 'person'.
            close = difflib.get_close_matches(key_of(name)[:100], self._by_key, 1, 0.8)
            hint = "".join(f"Did you mean {checks.shown(self.names[self._by_key[key][0]])}?" for key in close)
            problem = f"there is no column {checks.shown(name)}. The columns are {self.listed()}."
            remedy = remedy or "Name the right one with " + argument_for(argument) + "."
            raise MissingColumn(argument, joined(" ", [problem, hint, remedy]), hint)
        return index

    def take(self, role: Role, indices: list[int]) -> None:
        """Give columns their one role."""
        for index in indices:
            if index in self.roles:
                remedy = (
                    f" For no {role}, give " + option(**{role: 1}) + "."
                    if role in ("items", "easiness")
                    else ""
                )
                raise InputError(
                    "data",
                    f"the column {self.shown(index)} is given two roles, {self.roles[index]} and {role}. "
                    "Name a different column for each." + remedy,
                )
            self.roles[index] = role

    def shown(self, index: int) -> str:
        """A column, as a message names it."""
        return shown_name(self.names[index])

    def left_out_notes(self) -> list[str]:
        """A line for each reason why rows were not used."""
        where = "row" if self.in_file else "index"
        return [
            f"Left out {len(rows):,} {'row' if len(rows) == 1 else 'rows'}: "
            f"{reason} ({where} {checks.listed(map(str, rows))})."
            for reason, rows in self.left_out.items()
        ]

    def listed(self) -> str:
        """The columns, for a message."""
        return checks.listed(map(shown_name, filter(None, self.names)), 30)
