"""Each person's dates: the time since their first, and the slips that would shift it."""

import numpy as np

from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.tables.pilot.dates import SECONDS_A_DAY
from rpgcm_cvx.tables.table import DataTable

# A slip in a year does this to a study of weeks or months.
_LONGER_THAN_USUAL = 5
_ONE_SITTING = 3600  # seconds


def since_first(table: DataTable, dates: Array, person: Array, counted: Array) -> Array:
    """Counted from each person's first date, even if that visit has no count."""
    first = np.full(person.max() + 2, np.nan)
    np.fmin.at(first, person, np.fmin.reduce(dates, 1))
    since = dates - first[person, None]
    _check_first_dates(table, dates, person, counted)
    longest = np.zeros(len(first))
    np.fmax.at(longest, person, np.fmax.reduce(since, 1))
    spans = longest[:-1][longest[:-1] > 0]
    if len(spans) and spans.max() > _LONGER_THAN_USUAL * np.median(spans):
        row = np.flatnonzero(person == longest[:-1].argmax())[0]
        table.warnings.append(
            f"The dates of the person in {table.place(row)} span far longer than the others'. "
            "Check their years."
        )
    return since


def _check_first_dates(table: DataTable, dates: Array, person: Array, counted: Array) -> None:
    """Without the date of a first visit, the next would pass for the baseline."""
    known = ~np.isnan(dates)
    # In a long table, a row with neither date nor count may be no visit at all.
    stated = (known | counted | (dates.shape[1] > 1)).any(1)
    first_rows = np.flatnonzero(stated)[np.unique(person[stated], return_index=True)[1]]
    dated = np.isin(person[first_rows], person[known.any(1)]) & (person[first_rows] >= 0)
    lacking = np.sort(first_rows[dated & ~known[first_rows, 0]])
    if len(lacking):
        table.warnings.append(
            f"Persons whose first visit has no date: {len(lacking):,}, as in {table.place(lacking[0])}. "
            "Their times count from a later visit. Fill in the date, or the day for which it was planned."
        )


def check_close_times(table: DataTable, seconds: Array, rows: Array, person: Array) -> None:
    """A program that stamps each item makes a visit of each. The arrays are by person and time."""
    gaps = np.diff(seconds)[np.diff(person) == 0]
    close = np.flatnonzero((np.diff(seconds) < _ONE_SITTING) & (np.diff(person) == 0))
    if len(close) and gaps.max() > SECONDS_A_DAY:
        table.warnings.append(
            f"Times under an hour apart were taken as separate visits, as in {table.place(rows[close[0]])}. "
            "If they are items of one visit, give their date without the clock time."
        )
