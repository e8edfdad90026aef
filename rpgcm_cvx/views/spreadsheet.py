"""A result as CSV."""

from rpgcm_cvx.files.csv_export import csv_text
from rpgcm_cvx.proof.results import Design, Plan


def plan_csv(result: Design | Plan) -> str:
    """A row for every time: a plan's items and approximate weights, or a design's weights, unrounded."""
    times = [
        int(time) if time.is_integer() and abs(time) < 1e15 else time for time in result.study.times.tolist()
    ]
    if isinstance(result, Plan):
        columns = {"items": result.items, "approximate_weight": result.approximate.weights}
    else:
        columns = {"weight": result.weights}
    return csv_text(
        ["time", *columns], zip(times, *(column.tolist() for column in columns.values()), strict=True)
    )
