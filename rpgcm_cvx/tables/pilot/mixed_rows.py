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

#: In CDISC's data sets, these name the measure and nothing else.
_PARAMETER = re.compile(r"param(?:cd|n)?|[a-z]{2}testcd")
#: These may, if they differ within a visit. Reshaping calls its column "variable", "name" or "key".
_MEASURE = re.compile(
    r"(?:measure(?:ment)?|outcome|endpoint|parameter|variable|var|metric|indicator|instrument|scale|(?:[a-z]{2}|sub)?test"
    r"|assessment|symptom|(?:event|count|score)type|type|kind|what|key|name|endpunkt|messgr(?:ö|oe)sse|mesure|medida)"
    r"(?:s|name|code|cd|id|label|type)?"
)
#: ADaM marks the one record of a visit that is to be analysed.
_ANALYSIS_FLAG = re.compile(r"anl\d\dfl")
#: With the names under which mice, SAS, SPSS and Stata number their imputations.
_IMPUTED = re.compile(
    r"(?:is|was)?(?:imput(?:ed|ation)|imp|locf|carriedforward)(?:flag|fl|yn|type|method|number)?|dtype|mim"
)
_CARRIED = frozenset({"locf", "bocf", "wocf", "imputed", "carriedforward"})
_OBSERVED = ("", "0", "n", "no", "false", "observed", "original", "none")
# Enough rows to meet an imputed one, and enough columns for any export that has such marks.
_ROWS_TRIED = 2_000
_COLUMNS_TRIED = 200


def require_one_measure(table: DataTable, visit_columns: list[int], count_columns: list[int]) -> None:
    """Stop where an unused column tells measures or imputed rows apart. ``visit_columns`` name a visit."""
    findings, where = list[str](), dict[str, str]()
    counted = [squeezed(table.names[index]) for index in count_columns[:1]]
    for index in _open_columns(table, visit_columns):
        name = squeezed(table.names[index])
        if _IMPUTED.fullmatch(name.removeprefix(counted[0])) or _holds_carried(table, index):
            values = _values(table, index)
            chosen = next((x for x in values if squeezed(x) in _OBSERVED), None)
            # Where nothing stands for "observed", the marked rows are told by their own word.
            chosen = (
                next((x for x in values if squeezed(x) not in _CARRIED), values[0])
                if chosen is None
                else chosen
            )
            finding = "imputed rows from observed ones"
        elif _ANALYSIS_FLAG.fullmatch(name) and _differs_in_a_visit(table, index, visit_columns):
            values, chosen, finding = (
                _values(table, index),
                "Y",
                "a visit's record for the analysis from others",
            )
        elif _PARAMETER.fullmatch(name) or (
            _MEASURE.fullmatch(name) and _differs_in_a_visit(table, index, visit_columns)
        ):
            values = _values(table, index)
            chosen, finding = values[0], "measures apart"
        else:
            continue
        # PARAM says what PARAMCD does.
        if len(values) > 1 and not any(finding in each for each in findings):
            findings.append(f"{table.shown(index)} tells {finding} ({quoted(values)})")
            where[table.names[index]] = chosen
    if findings:
        raise InputError(
            "where",
            f"the column {', and '.join(findings)}. Choose the rows: add "
            + option(where=where)
            + " or another value. To use the rows of several values together, list each.",
        )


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
    texts = {cell for cell in raw[:_ROWS_TRIED] if isinstance(cell, str)} if raw.dtype == object else set()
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
