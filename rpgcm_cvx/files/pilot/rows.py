"""From a pilot table's values to visits, with an account of every row that is not used."""

from collections.abc import Mapping

import numpy as np

from rpgcm_cvx import checks
from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.files.pilot.layout import Layout
from rpgcm_cvx.files.pilot.table import PilotTable
from rpgcm_cvx.fitting.visits import Visits, distinct_rows


def visits_of(
    table: PilotTable, layout: Layout, persons: tuple[Array, Array], covariates: Mapping[str, Array]
) -> tuple[Visits, int]:
    """The visits, and the number of rows behind them. The table records what is left out or added up."""
    used = _usable(table, layout, persons[0], covariates)
    row = np.nonzero(used)[0]
    time = layout.times[used]
    instant = distinct_rows([time])[1]
    person = _one_spelling(table, persons[0][row], persons[1][row], instant)
    keys = person * (instant.max() + 1) + instant
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    first = order[starts]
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
                "give items=1 (--items 1)."
            )
        elif layout.by_item:
            table.notes.append(added)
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
        exposure=np.add.reduceat((items * layout.easiness[used])[order], starts),
        times=time[first[examples]],
        covariates={name: values[examples] for name, values in of_visit.items()},
    )
    _check_loners(table, visits, row[first], instant[first])
    lost = np.count_nonzero(np.bincount(persons[1] + 1)[1:]) - np.count_nonzero(np.bincount(persons[1][row]))
    if lost:
        table.notes.append(f"Persons without any usable count: {lost:,}.")
    return visits, int(used.any(1).sum())


def left_out_notes(table: PilotTable) -> list[str]:
    """A line for each reason why rows were not used."""
    where = "row" if table.in_file else "index"
    return [
        f"Left out {len(rows):,} {'row' if len(rows) == 1 else 'rows'}: "
        f"{reason} ({where} {checks.listed(map(str, rows))})."
        for reason, rows in table.left_out.items()
    ]


def _usable(table: PilotTable, layout: Layout, person: Array, covariates: Mapping[str, Array]) -> Array:
    """Which counts can be used."""
    counted = ~np.isnan(layout.counts)
    impossible = (layout.items == 0) & (layout.counts > 0)
    if impossible.any():
        raise InputError(
            "items",
            f"{table.place(impossible.any(1).argmax())} has a count from 0 items. Correct one of the two.",
        )
    nameless = (person < 0) & counted.any(1)
    if nameless.sum() > max(counted.any(1).sum() / 3, 1):
        raise InputError(
            "person",
            f"{nameless.sum():,} rows have a count but no person, "
            f"from {table.place(nameless.argmax())} on. If a person "
            "is written once for several rows, or in merged cells, repeat the label in every row.",
        )
    flaws = {
        "no count": ~counted,
        "no person": person[:, None] < 0,
        "no time": np.isnan(layout.times),
        "no items": ~(layout.items > 0),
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
                table.left_out[reason] = [
                    table.labels[row] for row in np.flatnonzero(rows & ~remain).tolist()
                ]
            if (rows & remain).any():
                line = (
                    f"Cells skipped for {reason}: {hit[remain].sum():,}, "
                    f"the first in {table.place((rows & remain).argmax())}."
                )
                (table.notes if reason == "no count" else table.warnings).append(line)
    if not used.any():
        reasons = " ".join(left_out_notes(table))
        raise InputError(
            "data", f"no row can be used. {reasons} Give rows with a person, a time and a count."
        )
    return used


def _check_loners(table: PilotTable, visits: Visits, rows: Array, instant: Array) -> None:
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


def _one_spelling(table: PilotTable, written: Array, loose: Array, instant: Array) -> Array:
    """Labels such as p1 and P1 are one person, unless both came at the same time."""
    if np.array_equal(written, loose) or len(np.unique(written)) == len(np.unique(loose)):
        return written
    alike = "Labels of persons that differ only in letter case, spacing or zeros"
    if len(distinct_rows([written, instant])[0]) == len(distinct_rows([loose, instant])[0]):
        table.notes.append(f"{alike} were taken as one person.")
        return loose
    table.warnings.append(f"{alike} occur at the same time, so they were taken as different persons.")
    return written
