"""From a pilot table's values to visits, with an account of every row that is not used."""

from collections.abc import Mapping

import numpy as np

from rpgcm_cvx import checks
from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.files.pilot_layout import Layout
from rpgcm_cvx.files.pilot_table import PilotTable
from rpgcm_cvx.planning.visits import Visits, distinct_rows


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
                f"{table.place(earlier[differs[0]])} and {table.place(later[differs[0]])} have the same person and "
                f"time but differ in {name}. Correct one; if they are two persons, give each a label of their own.",
            )
    if len(repeats):
        added = f"Counts of the same person and time were added up as items of one visit: {len(row):,} counts make {len(first):,} visits."
        if layout.by_item:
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
        sizes[sizes > 0],
        point,
        *(
            np.add.reduceat(each[order], starts)
            for each in (layout.counts[used], items, items * layout.easiness[used])
        ),
        time[first[examples]],
        {name: values[examples] for name, values in of_visit.items()},
    )
    lost = np.count_nonzero(np.bincount(persons[1] + 1)[1:]) - np.count_nonzero(np.bincount(persons[1][row]))
    if lost:
        table.notes.append(f"Persons without any usable count: {lost:,}.")
    return visits, int(used.any(1).sum())


def left_out_notes(table: PilotTable) -> list[str]:
    """A line for each reason why rows were not used."""
    where = "row" if table.in_file else "index"
    return [
        f"Left out {len(rows):,} {'row' if len(rows) == 1 else 'rows'}: {reason} ({where} {checks.listed(map(str, rows))})."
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
            f"{nameless.sum():,} rows have a count but no person, from {table.place(nameless.argmax())} on. If a person "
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
                line = f"Cells skipped for {reason}: {hit[remain].sum():,}, the first in {table.place((rows & remain).argmax())}."
                (table.notes if reason == "no count" else table.warnings).append(line)
    if not used.any():
        reasons = " ".join(left_out_notes(table)) or "There is only a header."
        raise InputError(
            "data", f"no row can be used. {reasons} Give rows with a person, a time and a count."
        )
    return used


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
