"""From a pilot table to its visits, with the record of how it was read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, cast

import numpy as np

from rpgcm_cvx.fitting.fitted import Fit
from rpgcm_cvx.fitting.reading import Reading, Role
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.columns import Columns
from rpgcm_cvx.tables.formats.cells import text_of
from rpgcm_cvx.tables.opening import open_table
from rpgcm_cvx.tables.pilot.categories import of_each_person, read_category
from rpgcm_cvx.tables.pilot.curve import as_curve, read_covariates, unstructured
from rpgcm_cvx.tables.pilot.entries import entries_of
from rpgcm_cvx.tables.pilot.layout import Layout, LayoutReader
from rpgcm_cvx.tables.pilot.persons import leave_out_summaries, read_persons, require_a_row_each
from rpgcm_cvx.tables.pilot.proposal import with_proposal
from rpgcm_cvx.tables.pilot.rows import Origins, visits_of
from rpgcm_cvx.tables.pilot.running_totals import check_running_totals
from rpgcm_cvx.tables.pilot.times import TimeReader
from rpgcm_cvx.tables.selection import choose_rows, conditions_in
from rpgcm_cvx.tables.table import DataTable


class Pilot(NamedTuple):
    """A table that is ready to be fitted."""

    visits: Visits
    curve: Curve
    reading: Reading
    rows: int
    left_out: Mapping[str, tuple[object, ...]]
    categories: Mapping[str, tuple[str, ...]]  #: the labels whose places the visits' covariates hold
    person_labels: Mapping[str, list[str]]  #: one for each person of the visits
    #: From a visit's index to its place in the table, such as "row 6", and its person's label, if any.
    source: Callable[[int], tuple[str, str | None]]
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


@dataclass(frozen=True)
class _Request:
    """What to read from a table: the arguments of ``fit``, and four for its callers."""

    person: Any = "person"
    time: Any = "time"
    count: Any = "count"
    items: Any = None
    easiness: Any = None
    exposure: Any = None
    covariates: Any = None
    labels: Any = None
    time_unit: str | None = None
    date_order: str | None = None
    where: Any = None
    missing: Any = ()
    #: Columns of labels, by their argument. The visits get each label's place as a covariate of that name.
    categories: Mapping[str, Any] = field(default_factory=dict)
    #: Likewise, for labels of which each person has exactly one. They are no covariates.
    person_labels: Mapping[str, Any] = field(default_factory=dict)
    #: Whether a table with one count for each person needs no times.
    timeless: bool = False
    #: Whether a column "exposure" is taken unasked, as ``simulate`` writes it. In a pilot it may be a dose.
    own_exposure: bool = False

    @property
    def amounts(self) -> dict[str, Any]:
        return {"items": self.items, "easiness": self.easiness, "exposure": self.exposure}

    @property
    def measured(self) -> list[Any]:
        """The names of the columns of times and counts."""
        time = self.time
        timed = list(time.keys()) if isinstance(time, Mapping) else [] if checks.is_list(time) else [time]
        return [*timed, *entries_of(self.count)]


def read_pilot(data: object, curve: object, **options: Any) -> Pilot:
    """``options`` are ``decimal``, ``sheet``, ``encoding`` and those of ``_Request``. Nothing is issued."""
    own = {each.name for each in fields(_Request)}
    file_options = {name: value for name, value in options.items() if name not in own}
    asked = _plain(_Request(**{name: value for name, value in options.items() if name in own}))
    others = (*asked.covariates.values(), *asked.categories.values(), *asked.amounts.values(), *asked.where)
    words = [word for each in others for word in entries_of(each)]
    words += list(getattr(asked.labels, "keys", tuple)())
    file_options |= {"missing": asked.missing, "where": asked.where}
    with open_table(data, [asked.person, *asked.measured], words=words, **file_options) as columns:
        untouched = replace(columns, table=columns.table.copy())

        def attempt(settings: dict[str, Any]) -> None:
            more = replace(
                replace(asked, where=None), **{name: settings[name] for name in own & set(settings)}
            )
            if asked.labels is not None and "labels" in settings:
                more = replace(more, labels={**asked.labels, **settings["labels"]})
            more, codes = _plain(more), [*columns.codes, *entries_of(settings.get("missing", []))]
            fresh = Columns.of(untouched.table.copy(), settings.get("decimal", columns.decimal), codes)
            choose_rows(fresh, more.where)
            _read(fresh, curve, more, file_options)

        try:
            return _read(columns, curve, asked, file_options)
        except InputError as error:
            given = {"person": asked.person, "time": asked.time, "count": asked.count}
            raise with_proposal(error, untouched, given, attempt) from None


def _plain(asked: _Request) -> _Request:
    """The request with lists for iterators, which can be gone through only once."""
    if asked.covariates is not None and not hasattr(asked.covariates, "items"):
        raise InputError(
            "covariates", f"got {checks.shown(asked.covariates)}. Give columns by the formula's names."
        )
    lists: dict[str, Any] = {
        name: list(given)
        for name in ("time", "count", "items", "easiness", "exposure", "missing")
        if checks.is_list(given := getattr(asked, name)) and not hasattr(given, "keys")
    }
    asked = replace(asked, **lists)
    return replace(
        asked,
        count=entries_of(asked.count) if checks.is_list(asked.count) else asked.count,
        covariates={} if asked.covariates is None else dict(asked.covariates.items()),
        where=conditions_in(asked.where),
        missing=() if asked.missing is None else asked.missing,
    )


def _read(columns: Columns, curve: object, asked: _Request, file_options: dict[str, Any]) -> Pilot:
    table, time, count, sources = columns.table, asked.time, asked.count, asked.covariates
    clock = TimeReader(columns, asked.labels, asked.time_unit, asked.date_order)
    chosen = as_curve(curve, table, sources)
    person_column = _person_column(table, asked.person, time, count)
    leave_out_summaries(table, person_column)
    measured = {table.find("data", name) for name in asked.measured}
    values, read = read_covariates(columns, chosen, sources, measured)
    table.take("person", [] if person_column is None else [person_column])
    table.take("covariate", [index for index in read if index != person_column])
    labelled = {**asked.categories, **asked.person_labels}
    categories = {argument: read_category(columns, argument, name) for argument, name in labelled.items()}
    for argument, category in categories.items():
        table.roles.setdefault(category.column, cast(Role, argument))
    values |= {argument: categories[argument].codes for argument in asked.categories}
    amounts = asked.amounts
    if asked.own_exposure and asked.exposure is None and table.find("exposure", "exposure") is not None:
        amounts["exposure"] = "exposure"
    layout = LayoutReader(columns, clock).read(time, count, amounts, asked.timeless)
    if person_column is None and not layout.wide:
        table.require("person", asked.person)
    persons = read_persons(columns, person_column)
    clock.labels.check_used()
    visits, origins = visits_of(table, layout, persons, values)
    check_running_totals(columns, visits, origins.row)
    person_labels = {
        argument: of_each_person(
            table, argument, categories[argument], origins.owner, origins.row[visits.starts]
        )
        for argument in asked.person_labels
    }
    source = _source(table, layout, origins, person_column)
    table.release()
    chosen = chosen or unstructured(np.unique(visits.times), table)
    options = {
        **file_options,
        "sheet": table.sheet,
        "person": None if person_column is None else table.names[person_column],
        "covariates": sources,
        "where": [str(condition) for condition in asked.where],
        **{argument: table.names[category.column] for argument, category in categories.items()},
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
    labels = {argument: categories[argument].labels for argument in asked.categories}
    return Pilot(visits, chosen, reading, origins.rows_used, left_out, labels, person_labels, source, *said)


def _source(
    table: DataTable, layout: Layout, origins: Origins, person_column: int | None
) -> Callable[[int], tuple[str, str | None]]:
    persons = None if person_column is None else table.cells(person_column)
    counted = entries_of(layout.options["count"])

    def source(visit: int) -> tuple[str, str | None]:
        row = origins.row[visit]
        column = f", column {checks.shown(counted[origins.column[visit]])}" if layout.wide else ""
        label = None if persons is None else text_of(persons[row : row + 1].tolist()[0])
        return table.place(row) + column, label

    return source


def _person_column(table: DataTable, person: object, time: object, count: object) -> int | None:
    """``None`` if there is none and the table may be wide, where a row can be a person."""
    if table.find("person", person) is None and isinstance(person, str) and person == "person":
        long = not checks.is_list(time) and table.find("time", time) is not None
        if not long and (table.has_header or checks.is_list(count)):
            require_a_row_each(table)
            return None
    return table.require("person", person)


def _is_given(value: Any) -> bool:
    return len(value) > 0 if isinstance(value, Mapping | tuple | list) else value is not None
