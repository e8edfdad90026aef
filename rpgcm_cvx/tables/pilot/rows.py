"""From a pilot table's values to visits, with an account of every row that is not used."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.fitting.visits import Visits, distinct_rows
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.advice import option
from rpgcm_cvx.tables.pilot.layout import Layout
from rpgcm_cvx.tables.pilot.mixed_rows import telling_apart
from rpgcm_cvx.tables.pilot.own_dates import check_close_times, since_first
from rpgcm_cvx.tables.pilot.persons import Persons
from rpgcm_cvx.tables.table import DataTable

# With fewer persons, the last may equal the sum of the others by chance.
_ROWS_IN_A_TOTAL = 5


class Origins(NamedTuple):
    """Where the visits came from."""

    row: Array  #: the first of each visit
    column: Array  #: of that row's count, among the columns of counts
    owner: Array  #: the person of every row of the table, or −1
    rows_used: int


def visits_of(
    table: DataTable, layout: Layout, persons: Persons, covariates: Mapping[str, Array]
) -> tuple[Visits, Origins]:
    """The visits, and the rows behind them. The table records what is left out or added up."""
    covariates = {name: _of_person(table, name, each, persons.written) for name, each in covariates.items()}
    used = _usable(table, layout, persons.written, covariates)
    row, column = np.nonzero(used)
    time = layout.times[used]
    instant = distinct_rows([time])[1]
    owner = _one_spelling(table, persons, row, instant)
    person = owner[row]
    if layout.seconds_a_unit:
        time = since_first(table, layout.times, owner, ~np.isnan(layout.counts))[used] / layout.seconds_a_unit
        instant = distinct_rows([time])[1]
    keys = person * (instant.max() + 1) + instant
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    first = order[starts]
    if layout.seconds_a_unit:
        check_close_times(table, time[first] * layout.seconds_a_unit, row[first], person[first])
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    earlier, later = row[order[repeats]], row[order[repeats + 1]]
    for name, values in covariates.items():
        differs = np.flatnonzero(values[earlier] != values[later])
        if len(differs):
            raise InputError(
                "covariates",
                f"{table.place(earlier[differs[0]])} and {table.place(later[differs[0]])} have the "
                "same person and "
                f"time but differ in {name}. Correct one; if they are two persons, "
                "give each a label of their own.",
            )
    if len(repeats):
        added = (
            "Counts of the same person and time were added up as items of one visit: "
            f"{len(row):,} counts make {len(first):,} visits."
        )
        rows_of_visit = np.diff(starts, append=len(order))
        if np.array_equal(layout.items[used][order], rows_of_visit.repeat(rows_of_visit)):
            table.warnings.append(
                f"{added} The column of items was added up too. If it already holds the visit's total, "
                "give " + option(items=1) + "."
            )
        elif layout.by_item:
            table.notes.append(added)
        elif apart := telling_apart(table, earlier, later):
            table.warnings.append(
                f"{added} The column {checks.shown(apart[0])} tells them apart. If its values are different "
                "measures, add " + option(where=dict([apart])) + " or another value."
            )
        else:
            example = f"{table.place(earlier[0])} and {table.place(later[0])}"
            table.warnings.append(
                f"{added} Check that {example} are not duplicates, or two persons with one label."
            )
    of_visit = {name: values[row[first]] for name, values in covariates.items()}
    examples, point = distinct_rows([instant[first], *of_visit.values()])
    sizes = np.bincount(person[first])
    items = layout.items[used]
    visits = Visits(
        sizes=sizes[sizes > 0],
        point=point,
        count=np.add.reduceat(layout.counts[used][order], starts),
        items=np.add.reduceat(items[order], starts),
        exposure=np.add.reduceat((items * layout.easiness[used] * layout.exposure[used])[order], starts),
        times=time[first[examples]],
        covariates={name: values[examples] for name, values in of_visit.items()},
    )
    _check_loners(table, visits, row[first], instant[first])
    lost = np.count_nonzero(np.bincount(persons.loose + 1)[1:]) - np.count_nonzero(
        np.bincount(persons.loose[row])
    )
    if lost:
        table.notes.append(f"Persons without any usable count: {lost:,}.")
    return visits, Origins(row[first], column[first], owner, int(used.any(1).sum()))


def _of_person(table: DataTable, name: str, values: Array, person: Array) -> Array:
    """A value that each person has only once, as on REDCap's form for enrolment, holds for all their rows."""
    given = ~np.isnan(values) & (person >= 0)
    if given.all() or np.bincount(person[given]).max(initial=0) != 1:
        return values
    own = np.full(person.max() + 2, np.nan)
    own[person[given]] = values[given]
    if np.count_nonzero(~np.isnan(own[person])) > given.sum():
        table.notes.append(
            f"{name} is given once for each person, and was taken to hold at all their visits."
        )
    return own[person]


def _usable(table: DataTable, layout: Layout, person: Array, covariates: Mapping[str, Array]) -> Array:
    """Which counts can be used."""
    counted = ~np.isnan(layout.counts)
    for argument, amounts in (("items", layout.items), ("exposure", layout.exposure)):
        impossible = ((amounts == 0) & (layout.counts > 0)).any(1)
        if impossible.any():
            raise InputError(
                argument,
                f"{table.place(impossible.argmax())} has a count from 0 {argument}. Correct one of the two.",
            )
    nameless = (person < 0) & counted.any(1)
    if nameless.sum() > max(counted.any(1).sum() / 3, 1):
        raise InputError(
            "person",
            f"{nameless.sum():,} rows have a count but no person, "
            f"from {table.place(nameless.argmax())} on. If a person "
            "is written once for several rows, as merged cells come out in text, "
            "repeat the label in every row.",
        )
    flaws = {
        "a summary below the data": _row_of_totals(layout),
        "no count": ~counted,
        "no person": person[:, None] < 0,
        "no time": np.isnan(layout.times),
        "no items": ~(layout.items > 0),
        "no exposure": ~(layout.exposure > 0),
        "no easiness": np.isnan(layout.easiness),
        **{f"no value of {name}": np.isnan(values)[:, None] for name, values in covariates.items()},
    }
    used = np.ones(counted.shape, bool)
    for reason, flaw in flaws.items():
        hit = used & flaw
        if hit.any():
            used &= ~hit
            rows, remain = hit.any(1), used.any(1)
            if (rows & ~remain).any():
                lost = [table.labels[row] for row in np.flatnonzero(rows & ~remain).tolist()]
                table.left_out[reason] = lost + table.left_out.get(reason, [])
            if (rows & remain).any():
                line = (
                    f"Cells skipped for {reason}: {hit[remain].sum():,}, "
                    f"the first in {table.place((rows & remain).argmax())}."
                )
                (table.notes if reason == "no count" else table.warnings).append(line)
    if not used.any():
        reasons = " ".join(table.left_out_notes())
        raise InputError(
            "data", f"no row can be used. {reasons} Give rows with a person, a time and a count."
        )
    return used


def _row_of_totals(layout: Layout) -> Array:
    """Marks a wide table's row that is the sum of all others. It may have no label to say so."""
    marked = np.zeros((len(layout.counts), 1), bool)
    if layout.wide and (layout.counts > 0).sum(0).max() > _ROWS_IN_A_TOTAL:
        marked[:, 0] = (2 * layout.counts == np.nansum(layout.counts, 0)).all(1)
    return marked


def _check_loners(table: DataTable, visits: Visits, rows: Array, instant: Array) -> None:
    """A mistyped label leaves a person seen once, at a usual time that the person next to them lacks."""
    usual = np.bincount(instant) > len(visits.sizes) / 2
    loners = np.flatnonzero((visits.sizes == 1) & usual[instant[visits.starts]])
    for loner in loners[:1000]:
        visit = visits.starts[loner]
        for other in {max(loner - 1, 0), min(loner + 1, len(visits.sizes) - 1)}:
            theirs = slice(visits.starts[other], visits.starts[other] + visits.sizes[other])
            if (
                instant[visit] not in instant[theirs]
                and np.abs(rows[theirs] - rows[visit]).min() == 1 < visits.sizes[other]
            ):
                table.warnings.append(
                    f"The person in {table.place(rows[visit])} is seen only once, at a time that the person "
                    "in the next or previous row lacks. Check that label for a slip."
                )
                return


def _one_spelling(table: DataTable, persons: Persons, rows: Array, instant: Array) -> Array:
    """Each row's person. Labels such as p1 and P1 are one, unless both came at the same time."""
    written, loose = persons.written[rows], persons.loose[rows]
    if np.array_equal(written, loose) or len(np.unique(written)) == len(np.unique(loose)):
        return persons.written
    alike = "Labels of persons that differ only in letter case, spacing or zeros"
    if len(distinct_rows([written, instant])[0]) == len(distinct_rows([loose, instant])[0]):
        table.notes.append(f"{alike} were taken as one person.")
        return persons.loose
    table.warnings.append(f"{alike} occur at the same time, so they were taken as different persons.")
    return persons.written
