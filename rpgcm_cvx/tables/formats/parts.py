"""What every format is read into: sheets of cells, or frames of named columns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

#: The header is looked for among this many rows.
HEAD_ROWS = 100
MOST_SHEETS = 200
#: Stands in a cell whose formula was never calculated. It stops the reading only in a column that is used.
UNCALCULATED = "=(no stored value)"

Row = Sequence[Any]
ValueLabels = Mapping[Any, str]


class Sheet(NamedTuple):
    """Cells among which the header is yet to be found: a workbook's sheet, or text split at a separator."""

    rows: Iterable[Row]  #: can be gone through once only
    head: list[Row]
    separator: str | None = None
    name: str | None = None
    #: The same rows by a quicker way, as an array of texts. It gives ``None`` if they form no rectangle.
    rectangle: Callable[[], Array | None] | None = None
    #: Whether the header was given an empty first name, for the rows' own names.
    row_names: bool = False
    hidden: bool = False
    #: The rows that a filter or the user has hidden, from 0. They are known once ``rows`` is gone through.
    hidden_rows: Sequence[int] = ()


class Variable(NamedTuple):
    """A column as a statistics program keeps it."""

    name: str
    values: Array  #: without those that the file declares missing
    value_labels: ValueLabels
    declared_missing: int  #: how many values those were
    description: str = ""
    levels: Sequence[str] = ()  #: a factor's, in their order


class Frame(NamedTuple):
    """Named columns of one length."""

    variables: list[Variable]
    name: str | None = None
    warnings: tuple[str, ...] = ()
    guessed_encoding: str | None = None

    @property
    def head(self) -> list[Row]:
        """The header, as a sheet would have it."""
        return [[variable.name for variable in self.variables]]


def require_size(rows: int, columns: int) -> None:
    """Refuse a table beyond the limits."""
    limits.require_within("data", rows, limits.PILOT_ROWS, "rows")
    limits.require_within("data", columns, limits.PILOT_COLUMNS, "columns")
    limits.require_within("data", rows * columns, limits.PILOT_CELLS, "cells")


def require_room(rows: int, cells: int) -> None:
    """Refuse a sheet that is beyond the limits even without its title and header."""
    if rows > limits.PILOT_ROWS + HEAD_ROWS:
        limits.require_within("data", rows, limits.PILOT_ROWS, "or more rows")
    if cells > limits.PILOT_CELLS + limits.PILOT_COLUMNS:
        limits.require_within("data", cells, limits.PILOT_CELLS, "or more cells")


def require_unpacked(size: int) -> None:
    """Refuse what unpacks to more bytes than a plain file may have."""
    limits.require_within("data", size, limits.PILOT_BYTES, "unpacked bytes")


def text_size(cells: Iterable[Any]) -> int:
    """The characters in the cells. A packed file can repeat one long text a million times."""
    return sum(len(cell) for cell in cells if isinstance(cell, str))


def damaged(kind: str, cause: object) -> InputError:
    """The error for a file that its library cannot read."""
    return InputError(
        "data",
        f"this {kind} file is damaged, or cannot be read here ({checks.shown(str(cause))}). "
        "Open it in its own program and save it again, or export the table as CSV.",
    )
