"""The one order of day, month and year that a table's dates allow. It is asked for, never guessed."""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.tables.advice import joined, option
from rpgcm_cvx.tables.formats.cells import readings
from rpgcm_cvx.tables.pilot.dates import ORDERS, seconds_by_order
from rpgcm_cvx.tables.pilot.label_times import ASK_FOR_UNIT

IF_NO_DATES = "If they are no dates, give " + option(date_order="none") + "."
_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Day and year swapped, as in 30/12/24, spread a study over decades.
_IMPLAUSIBLE_SPREAD = 10

#: Stops at the first of the marked cells, if any, with what is wrong with it.
Refuse = Callable[[Array, str], None]


def instants(
    cells: Sequence[Any], order: str | None, unit: str | None, refuse: Refuse, notes: list[str]
) -> Array:
    """Each cell's date in seconds, or NaN for ``None``. ``order`` and ``unit`` are the user's."""
    present = np.array([cell is not None for cell in cells])
    by_order = np.fromiter(map(seconds_by_order, cells), np.dtype((float, len(ORDERS))), len(cells))
    invalid = np.isnan(by_order) & present[:, None]
    refuse(invalid.all(1), "is no date, but other times are. Correct it, or leave the cell empty.")
    if _half_converted(cells):
        refuse(
            np.array([isinstance(cell, str) for cell in cells]),
            "is text among the spreadsheet's dates, so those may have day and month swapped. "
            "Import the column again as text, or type all dates as 2024-12-30.",
        )
    possible = [ORDERS.index(order)] if order in ORDERS else _possible_orders(by_order[present])
    chosen = possible[0] if possible else int(invalid.sum(0).argmin())
    words = _WORDS[ORDERS[chosen]]
    refuse(invalid[:, chosen], f"is no date with the {words}. Write all dates in one order.")
    if len(possible) > 1:
        also = {} if unit else {"time_unit": "weeks"}
        choices = (
            f"With the {_WORDS[ORDERS[each]]}, give " + option(date_order=ORDERS[each], **also) + "."
            for each in possible
        )
        differs = present & (by_order[:, possible].min(1) != by_order[:, possible].max(1))
        refuse(differs, "is a date in more than one order. " + joined(" ", choices))
    if unit is None:
        numbers = all(cell is None or readings(cell) for cell in cells)
        refuse(present, "is a date. " + ASK_FOR_UNIT + (" " + IF_NO_DATES if numbers else ""))
    if (by_order[present] != by_order[present][:, :1]).any():
        notes.append(f"Dates were read with the {words}.")
    return by_order[:, chosen]


def _possible_orders(seconds: Array) -> list[int]:
    """The ``ORDERS`` under which every cell is a date, one for each different result."""
    orders = [order for order in range(len(ORDERS)) if not np.isnan(seconds[:, order]).any()]
    spread = {order: np.ptp(seconds[:, order]) for order in orders}
    year_first = ORDERS.index("ymd")
    if year_first in orders and len(orders) > 1:
        year_last = min(spread[order] for order in orders if order != year_first)
        if spread[year_first] > _IMPLAUSIBLE_SPREAD * year_last:
            orders.remove(year_first)
        elif year_last > _IMPLAUSIBLE_SPREAD * spread[year_first]:
            orders = [year_first]
    return [
        order
        for place, order in enumerate(orders)
        if not any(np.array_equal(seconds[:, order], seconds[:, other]) for other in orders[:place])
    ]


def _half_converted(cells: Sequence[Any]) -> bool:
    """Whether a spreadsheet set to the other order made dates of those cells it could, and left the rest."""
    native = [cell for cell in cells if isinstance(cell, datetime.date)]
    typed = (cell for cell in cells if isinstance(cell, str) and re.match(r"\s*\d\d?[-/.]\d\d?[-/.]", cell))
    return bool(native) and all(cell.day <= 12 for cell in native) and any(typed)
