"""Counts that never fall may be running totals, which are no fresh counts."""

import numpy as np

from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.tables.advice import option
from rpgcm_cvx.tables.columns import Columns, factorized
from rpgcm_cvx.tables.formats.cells import readings

#: Fresh counts would have fallen somewhere, but for a chance as small as this.
_BY_CHANCE = 0.001
#: Large totals rise too steeply for that test. But the ratio of one to the last shrinks: 2, 1.5, 1.33.
_SLOWING = 0.9
_FEWEST_RISES = 20
_COLUMNS_TRIED = 50


def check_running_totals(columns: Columns, visits: Visits, rows: Array) -> None:
    """Warn of running totals, and name a column that holds their steps. ``rows`` are the visits'."""
    place = np.arange(len(visits.count)) - visits.starts[visits.person]
    later = np.flatnonzero(place > 0)
    before, after, step = visits.count[later - 1], visits.count[later], place[later] - 1
    if (after < before).any() or not (after > before).any():
        return
    shares = np.bincount(step, after) / np.maximum(np.bincount(step, before + after), 1)
    ratios = shares / np.maximum(1 - shares, 1e-12)
    slows = len(ratios) > 1 and ratios[1] < _SLOWING * ratios[0] and (after > before).sum() >= _FEWEST_RISES
    # More items or time at the later visits would explain it.
    slows = slows and bool((visits.exposure[later] == visits.exposure[later - 1]).all())
    if not slows and _chance_of_no_fall(before + after, shares[step]) > _BY_CHANCE:
        return
    name = _column_of(columns, rows[later], after - before)
    remedy = "each visit's own count, less the one before" if name is None else option(count=name)
    columns.table.warnings.append(
        f"count: in {len(later):,} steps from one visit to the next, no count ever falls, so these look like "
        "running totals. If they are, the fit is wrong: give " + remedy + "."
    )


def _chance_of_no_fall(sums: Array, shares: Array) -> float:
    """Given the sum of two Poisson counts, the later one is binomial. It falls if it has less than half."""
    from scipy.special import bdtr

    some = sums > 0
    falls = bdtr(np.ceil(sums[some] / 2) - 1, sums[some].astype(int), shares[some])
    return float(np.prod(1 - falls))


def _column_of(columns: Columns, rows: Array, values: Array) -> str | None:
    """The name of an unused column that has these values in these rows."""
    table = columns.table
    for index in [each for each in range(len(table.names)) if each not in table.roles][:_COLUMNS_TRIED]:
        which, cells = factorized(table.cells(index)[rows])
        numbers = np.array([*(readings(cell).get(".", np.nan) for cell in cells), np.nan])
        if np.array_equal(numbers[which], values):
            return table.names[index]
    return None
