"""A result as CSV."""

from rpgcm_cvx.files.csv_export import csv_text
from rpgcm_cvx.proof.assignment import Assignment
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.views.bank import item_rows


def plan_csv(result: Design | Plan) -> str:
    """A row for every time: a plan's items and approximate weights, or a design's weights, unrounded.

    An assignment has a row for every item that is given.
    """
    times = [
        int(time) if time.is_integer() and abs(time) < 1e15 else time for time in result.study.times.tolist()
    ]
    if isinstance(result, Assignment):
        rows = [(times[time], name, easiness) for time, name, easiness in item_rows(result)]
        return csv_text(["time", "name", "easiness"], rows)
    if isinstance(result, Plan):
        columns = {"items": result.items, "approximate_weight": result.approximate.weights}
    else:
        columns = {"weight": result.weights}
    return csv_text(
        ["time", *columns], zip(times, *(column.tolist() for column in columns.values()), strict=True)
    )
