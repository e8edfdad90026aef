"""From a pilot table to its visits, with the record of how it was read."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from rpgcm_cvx.fitting.fitted import Fit
from rpgcm_cvx.fitting.reading import Reading
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.opening import open_table
from rpgcm_cvx.tables.pilot.curve import as_curve, read_covariates, unstructured
from rpgcm_cvx.tables.pilot.entries import entries_of
from rpgcm_cvx.tables.pilot.layout import LayoutReader
from rpgcm_cvx.tables.pilot.persons import (
    leave_out_summaries,
    person_remedy,
    read_persons,
    require_a_row_each,
)
from rpgcm_cvx.tables.pilot.rows import visits_of
from rpgcm_cvx.tables.pilot.times import TimeReader
from rpgcm_cvx.tables.table import DataTable


class Pilot(NamedTuple):
    """A table that is ready to be fitted."""

    visits: Visits
    curve: Curve
    reading: Reading
    rows: int
    left_out: Mapping[str, tuple[object, ...]]
    left_out_notes: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def fitted(self, fit: Fit) -> Fit:
        """The fit of the visits, with what is known of the table."""
        return replace(
            fit,
            rows=self.rows,
            left_out=self.left_out,
            notes=(*fit.notes, *self.left_out_notes, *self.notes),
            warnings=(*self.warnings, *fit.warnings),
            _reading=self.reading,
        )


def read_pilot(
    data: object,
    curve: object,
    *,
    person: Any = "person",
    time: Any = "time",
    count: Any = "count",
    items: Any = None,
    easiness: Any = None,
    exposure: Any = None,
    covariates: Any = None,
    labels: Any = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    **file_options: Any,
) -> Pilot:
    """With the arguments of ``fit``; ``file_options`` are those of ``open_table``. No warning is issued."""
    if covariates is not None and not hasattr(covariates, "items"):
        raise InputError(
            "covariates", f"got {checks.shown(covariates)}. Give columns by the formula's names."
        )
    sources = {} if covariates is None else dict(covariates.items())
    # An iterator can be gone through only once.
    time, count, items, easiness, exposure = (
        list(each) if checks.is_list(each) and not hasattr(each, "keys") else each
        for each in (time, count, items, easiness, exposure)
    )
    count = entries_of(count) if checks.is_list(count) else count
    timed = list(time.keys()) if isinstance(time, Mapping) else [] if checks.is_list(time) else [time]
    names = [person, *timed, *entries_of(count)]
    words = [word for each in (*sources.values(), items, easiness, exposure) for word in entries_of(each)]
    with open_table(
        data, names, words=[*words, *getattr(labels, "keys", tuple)()], **file_options
    ) as columns:
        table = columns.table
        clock = TimeReader(columns, labels, time_unit, date_order)
        chosen = as_curve(curve, table, sources)
        person_column = _person_column(table, person, time, count)
        leave_out_summaries(table, person_column)
        measured = {table.find("data", name) for name in names[1:]}
        values, read = read_covariates(columns, chosen, sources, measured)
        table.take("person", [] if person_column is None else [person_column])
        table.take("covariate", [index for index in read if index != person_column])
        amounts = {"items": items, "easiness": easiness, "exposure": exposure}
        layout = LayoutReader(columns, clock).read(time, count, amounts)
        if person_column is None and not layout.wide:
            table.require("person", person, person_remedy(table))
        persons = read_persons(columns, person_column)
        clock.labels.check_used()
        table.release()
        visits, rows = visits_of(table, layout, persons, values)
        chosen = chosen or unstructured(visits.times, table)
    options = {
        **file_options,
        "sheet": table.sheet,
        "person": None if person_column is None else table.names[person_column],
        "covariates": sources,
        "labels": clock.label_times,
        "time_unit": clock.unit,
        "date_order": clock.order,
        **layout.options,
    }
    reading = Reading(
        format=table.format,
        sheets=table.sheets,
        header_row=table.header_row,
        guessed_encoding=table.guessed_encoding,
        wide=layout.wide,
        columns=layout.columns,
        label_times=clock.label_times,
        time_unit=clock.unit or clock.labels.unit_found or clock.column_unit,
        options={name: value for name, value in options.items() if _is_given(value)},
    )
    left_out = {reason: tuple(places) for reason, places in table.left_out.items()}
    said = (tuple(lines) for lines in (table.left_out_notes(), table.notes, table.warnings))
    return Pilot(visits, chosen, reading, rows, left_out, *said)


def _person_column(table: DataTable, person: object, time: object, count: object) -> int | None:
    """``None`` if there is none and the table may be wide, where a row can be a person."""
    if table.find("person", person) is None and isinstance(person, str) and person == "person":
        long = not checks.is_list(time) and table.find("time", time) is not None
        if not long and (table.has_header or checks.is_list(count)):
            require_a_row_each(table)
            return None
    return table.require("person", person, person_remedy(table))


def _is_given(value: Any) -> bool:
    return len(value) > 0 if isinstance(value, Mapping | tuple | list) else value is not None
