"""A published table of means and SDs, with a row for each visit."""

from typing import Any

import numpy as np

from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.opening import open_table
from rpgcm_cvx.tables.pilot.times import TimeReader
from rpgcm_cvx.tables.table import DataTable

_NAMES = {"means": ("mean", "means", "m"), "sds": ("sd", "sds", "std", "standard deviation")}
_REMEDY = "A summary has the columns time, mean and sd, and a row for each visit."


def read_summary(
    data: object,
    *,
    time: str = "time",
    items: str | None = None,
    labels: Any = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    **file_options: Any,
) -> tuple[dict[str, Any], DataTable]:
    """The arguments times, means, sds and perhaps items of a summary, and the table with its notes."""
    with open_table(data, [time, "mean", "sd"], **file_options) as columns:
        table, clock = columns.table, TimeReader(columns, labels, time_unit, date_order)
        indices = {"times": table.require("time", time, _REMEDY)}
        for argument, names in _NAMES.items():
            name = next((each for each in names if table.find(argument, each) is not None), names[0])
            indices[argument] = table.require(argument, name, _REMEDY)
        if items is not None or table.find("items", "items") is not None:
            indices["items"] = table.require("items", items or "items")
        times = clock.of_columns([indices["times"]], np.ones((len(table.labels), 1), bool))
        clock.labels.check_used()
        found = {
            argument: times.values[:, 0] if argument == "times" else columns.numbers(argument, index)
            for argument, index in indices.items()
        }
        for argument, values in found.items():
            columns.refuse(argument, indices[argument], np.isnan(values), "is missing. Fill it in.")
        if times.seconds_a_unit:
            found["times"] = (found["times"] - found["times"].min()) / times.seconds_a_unit
        if len(set(found["times"])) < len(table.labels):
            raise InputError(
                "time", "a time has several rows. Give the rows of one group, such as the controls."
            )
    return found, table
