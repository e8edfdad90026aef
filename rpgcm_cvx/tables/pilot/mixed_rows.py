"""Rows that do not belong together: several measures, or imputed values among observed ones."""

import re

import numpy as np

from rpgcm_cvx.fitting.visits import distinct_rows
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.advice import option, quoted
from rpgcm_cvx.tables.columns import factorized
from rpgcm_cvx.tables.formats.cells import is_missing, text_of
from rpgcm_cvx.tables.pilot.runs import squeezed
from rpgcm_cvx.tables.table import DataTable

_MEASURES, _IMPUTED_ROWS = "measures apart", "imputed rows from observed ones"
_RECORDS = "a visit's record for the analysis from others"
#: In CDISC's data sets, these name the measure and nothing else.
_PARAMETER = re.compile(r"param(?:cd|n)?|[a-z]{2}testcd")
_IMPUTED = re.compile(
    r"(?:is|was)?(?:imput(?:ed|ation)|locf|carriedforward)(?:flag|fl|yn|type|method|number)?|impfl(?:ag)?|dtype"
)
#: These names count only if the column differs within a visit.
_WITHIN_A_VISIT = {
    # Reshaping calls its column "variable", "name" or "key".
    _MEASURES: re.compile(
        r"(?:measure(?:ment)?|outcome|endpoint|parameter|variable|var|metric|indicator|instrument|scale"
        r"|(?:[a-z]{2}|sub)?test|assessment|symptom|(?:event|count|score)type|type|kind|what|key|name"
        r"|endpunkt|messgr(?:ö|oe)sse|mesure|medida)(?:s|name|code|cd|id|label|type)?"
    ),
    # As mice and Stata number their imputations. In a trial, IMP may also be the drug.
    _IMPUTED_ROWS: re.compile(r"imp|mim"),
    _RECORDS: re.compile(r"anl\d\dfl"),
}
_CARRIED = frozenset({"locf", "bocf", "wocf", "imputed", "carriedforward"})
_OBSERVED = ("", "0", "n", "no", "false", "observed", "original", "none")
# Enough rows at each end to meet an imputed one, and enough columns for any export with such marks.
_ROWS_TRIED = 2_000
_COLUMNS_TRIED = 200


def require_one_measure(table: DataTable, visit_columns: list[int], count_columns: list[int]) -> None:
    """Stop where an unused column tells measures or imputed rows apart. ``visit_columns`` name a visit."""
    findings, where = dict[str, str](), dict[str, str]()
    for index in _open_columns(table, visit_columns):
        kind = _kind_of(table, index, visit_columns, squeezed(table.names[count_columns[0]]))
        # PARAM says what PARAMCD does.
        if kind and kind not in findings and len(values := _values(table, index)) > 1:
            findings[kind] = f"{table.shown(index)} tells {kind} ({quoted(values)})"
            likely = _OBSERVED if kind == _IMPUTED_ROWS else ("y",) if kind == _RECORDS else ()
            where[table.names[index]] = min(
                values, key=lambda text: (squeezed(text) not in likely, squeezed(text) in _CARRIED)
            )
    if findings:
        raise InputError(
            "where",
            f"the column {', and '.join(findings.values())}. Choose the rows: add "
            + option(where=where)
            + " or another value. To use the rows of several values together, list each.",
        )


def _kind_of(table: DataTable, index: int, visit_columns: list[int], counted: str) -> str | None:
    """What the column tells apart, if anything."""
    name = squeezed(table.names[index])
    if _IMPUTED.fullmatch(name.removeprefix(counted)) or _holds_carried(table, index):
        return _IMPUTED_ROWS
    if _PARAMETER.fullmatch(name):
        return _MEASURES
    kind = next((kind for kind, names in _WITHIN_A_VISIT.items() if names.fullmatch(name)), None)
    return kind if kind and _differs_in_a_visit(table, index, visit_columns) else None


def telling_apart(table: DataTable, earlier: Array, later: Array) -> tuple[str, str] | None:
    """The name and first value of an unused column with few values, in which each pair of rows differs."""
    for index in _open_columns(table, []) + sorted(table.chosen_by):
        which, cells = factorized(table.cells(index))
        if 4 * len(cells) <= len(which) and (which[earlier] != which[later]).all():
            return table.names[index], _values(table, index)[0]
    return None


def _open_columns(table: DataTable, others: list[int]) -> list[int]:
    settled = {*table.roles, *table.chosen_by, *others}
    return [index for index, name in enumerate(table.names) if name and index not in settled][:_COLUMNS_TRIED]


def _values(table: DataTable, index: int) -> list[str]:
    """The distinct values, by their labels. An empty one stands for all that are missing."""
    which, cells = factorized(table.cells(index))
    meanings = table.value_labels.get(index, {})
    texts = [text_of(meanings.get(cell, cell)) for cell in cells] + [""] * int((which < 0).any())
    return list(
        dict.fromkeys("" if is_missing(text) and squeezed(text) != "none" else text for text in texts)
    )


def _holds_carried(table: DataTable, index: int) -> bool:
    raw = table.cells(index)
    ends = [*raw[:_ROWS_TRIED], *raw[-_ROWS_TRIED:]] if raw.dtype == object else []
    texts = {cell for cell in ends if isinstance(cell, str)}
    texts.update(table.value_labels.get(index, {}).values())
    # A column of remarks may have any word.
    return len(texts) < 10 and not _CARRIED.isdisjoint(map(squeezed, texts))


def _differs_in_a_visit(table: DataTable, index: int, visit_columns: list[int]) -> bool:
    if not visit_columns:
        return False
    visit = [factorized(table.cells(each))[0] for each in visit_columns]
    both = [*visit, factorized(table.cells(index))[0]]
    known = np.all(np.array(visit) >= 0, 0)
    return bool(known.any()) and len(distinct_rows([x[known] for x in both])[0]) > len(
        distinct_rows([x[known] for x in visit])[0]
    )
