"""Workbooks: xlsx by openpyxl, and xls and ods by calamine."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.formats.markup import Markup, ods_markup, xlsx_markup
from rpgcm_cvx.tables.formats.parts import (
    HEAD_ROWS,
    Row,
    Sheet,
    damaged,
    require_room,
    require_unpacked,
    text_size,
)

_MOST_SHEETS = 200


def xlsx_sheets(content: bytes) -> list[Sheet]:
    """The sheets. Only the head of each is read before its rows are asked for."""
    import openpyxl

    with _reading_xlsx():
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        limits.require_within("data", len(book.worksheets), _MOST_SHEETS, "sheets")
        sheets, cells = [], 0
        for page in book.worksheets:
            sheets.append(Sheet(_corrected_rows(content, page), _rows(page, HEAD_ROWS), None, page.title))
            cells += sum(map(len, sheets[-1].head))
            require_room(0, cells)
    return sheets


def calamine_sheets(content: bytes, is_ods: bool) -> list[Sheet]:
    """The sheets of an xls or ods workbook. Run it ``isolated``."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    markups = ods_markup(zipfile.ZipFile(io.BytesIO(content)).read("content.xml")) if is_ods else {}
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    limits.require_within("data", len(names), _MOST_SHEETS, "sheets")
    sheets, cells, characters = [], 0, 0
    for name in names:
        page = book.get_sheet_by_name(name)
        bottom, right = page.end or (0, 0)
        cells += (bottom + 1) * (right + 1)
        require_room(bottom + 1, cells)
        rows: list[Row] = [tuple(row) for row in page.to_python(skip_empty_area=False)]
        characters += text_size(chain.from_iterable(rows))
        require_unpacked(characters)
        markups.get(name, Markup(page.merged_cell_ranges or [])).apply(rows)
        sheets.append(Sheet(rows, rows[:HEAD_ROWS], None, name))
    return sheets


@contextmanager
def _reading_xlsx() -> Iterator[None]:
    # openpyxl reports damage by a dozen kinds of exception, and warns of styles that do not matter here.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        raise damaged("xlsx", error) from None


def _rows(page: Any, most: int | None = None) -> list[Row]:
    # Some programs state a sheet's size wrongly, and rows beyond it would be lost.
    page.reset_dimensions()
    rows, cells = [], 0
    for row in islice(page.iter_rows(values_only=True), most):
        rows.append(row)
        cells += len(row)
        require_room(len(rows), cells)
    return rows


def _corrected_rows(content: bytes, page: Any) -> Iterable[Row]:
    with _reading_xlsx(), zipfile.ZipFile(io.BytesIO(content)) as archive:
        rows = _rows(page)
        books = (archive.read(name) for name in archive.namelist() if name.endswith("/workbook.xml"))
        never_calculated = any(re.search(rb'fullCalcOnLoad="(?:1|true)"', xml) for xml in books)
        xlsx_markup(archive.read(page._worksheet_path), never_calculated).apply(rows)
    yield from rows
