"""Tables whose columns have names and types already: pandas, polars, and statistics programs' files."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.tables.formats.cells import text_of
from rpgcm_cvx.tables.formats.parts import HEAD_ROWS, Frame
from rpgcm_cvx.tables.header import further_header_rows
from rpgcm_cvx.tables.table import DataTable

#: R's missing integer, which reticulate hands over as it is.
_R_MISSING = np.iinfo(np.int32).min


def is_polars(data: object) -> bool:
    """Whether this is a polars frame, eager or lazy. Polars need not be installed."""
    return any(
        kind.__module__.startswith("polars.") and kind.__name__ in ("DataFrame", "LazyFrame")
        for kind in type(data).__mro__
    )


def table_of_pandas(frame: pd.DataFrame) -> DataTable:
    """The frame's columns, and the named levels of its index."""
    labels = frame.index
    levels = [name for name in labels.names if name is not None and name not in frame.columns]

    def cells(index: int) -> Array:
        own = index < frame.shape[1]
        column = frame.iloc[:, index] if own else labels.get_level_values(levels[index - frame.shape[1]])
        plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
        values = column.to_numpy() if plain else column.to_numpy(object)
        if values.dtype == np.int32 and (values == _R_MISSING).any():
            return np.where(values == _R_MISSING, np.nan, values)
        return values

    names = [
        " ".join(filter(None, map(text_of, name if isinstance(name, tuple) else [name])))
        for name in [*frame.columns, *levels]
    ]
    first_is_text = len(frame) > 0 and all(isinstance(cell, str) for cell in frame.iloc[0])
    table = _table(names, cells, labels, first_is_text, in_file=False)
    for index, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.CategoricalDtype):
            table.levels[index] = list(dtype.categories)
    return table


def table_of_polars(frame: Any) -> DataTable:
    """Column by column, since polars converts a whole frame only with pyarrow."""
    frame = frame.collect() if hasattr(frame, "collect") else frame

    def cells(index: int) -> Array:
        column = frame.to_series(index)
        if column.dtype.is_float() or (column.dtype.is_integer() and not column.null_count()):
            return column.to_numpy()
        return np.fromiter(column.to_list(), object, len(column))

    first_is_text = len(frame) > 0 and all(isinstance(cell, str) for cell in frame.row(0))
    return _table(list(map(text_of, frame.columns)), cells, range(len(frame)), first_is_text, in_file=False)


def table_of_frame(frame: Frame) -> DataTable:
    """With the file's value labels. Rows are counted from 1, as its own program shows them."""
    variables = frame.variables

    def cells(index: int) -> Array:
        values = variables[index].values
        return values.astype(object) if values.dtype.kind in "mM" else values

    rows = len(variables[0].values) if variables else 0
    table = _table([text_of(each.name) for each in variables], cells, range(1, rows + 1), False, in_file=True)
    table.warnings += frame.warnings
    for index, variable in enumerate(variables):
        if variable.value_labels:
            table.value_labels[index] = variable.value_labels
        if variable.levels:
            table.levels[index] = list(variable.levels)
        if variable.description:
            table.descriptions[index] = variable.description
        if variable.declared_missing:
            table.declared_missing[index] = variable.declared_missing
    return table


def _table(
    names: list[str], cells: Callable[[int], Array], labels: Any, first_is_text: bool, in_file: bool
) -> DataTable:
    limits.require_within("data", len(names), limits.PILOT_COLUMNS, "columns")
    # A survey's export keeps its further header rows when it is read into a frame.
    head = (
        zip(*(cells(index)[:HEAD_ROWS] for index in range(len(names))), strict=True) if first_is_text else []
    )
    extra = further_header_rows(list(head))
    if not extra:
        return DataTable(names, cells, labels, in_file)
    note = f"Skipped as part of the header: index {checks.listed(map(str, labels[:extra]))}."
    return DataTable(names, lambda index: cells(index)[extra:], labels[extra:], in_file, notes=[note])
