"""How the table behind a fit was read, for a view that shows it and lets the user correct it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

Role = Literal[
    "person",
    "time",
    "count",
    "items",
    "easiness",
    "exposure",
    "covariate",
    "arm",
    "group",
    "cluster",
    "unused",
]


class ColumnUse(NamedTuple):
    """What one column of the table was taken for."""

    name: str
    role: Role
    time: float | None = None  #: of a column of counts in a wide table, if all persons share it
    reason: str = ""  #: why a column that looks like a visit was left out


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The reader's decisions. A fit's ``notes`` say the same in words."""

    format: str  #: such as "text", "xlsx", "SPSS" or "DataFrame"
    sheets: tuple[str, ...]  #: those to choose from; in an R file, its data frames
    header_row: int | None  #: counted from 1, if the names stand in a row
    guessed_encoding: str | None
    wide: bool
    columns: tuple[ColumnUse, ...]
    label_times: Mapping[str, float]  #: the time of each label in a column of times
    time_unit: str | None  #: if the table or the user named one
    #: Arguments of ``fit`` that give this reading with nothing left to find. Change one to correct it.
    options: Mapping[str, Any]
