"""Workbooks: xlsx by openpyxl, and xls, ods and any xlsx that openpyxl cannot read by calamine."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.formats.markup import Markup, ods_markup, xlsx_markup, xlsx_markups
from rpgcm_cvx.tables.formats.parts import (
    HEAD_ROWS,
    MOST_SHEETS,
    Row,
    Sheet,
    require_room,
    require_unpacked,
    text_size,
)


def xlsx_sheets(content: bytes, otherwise: Callable[[], list[Sheet]]) -> list[Sheet]:
    """The sheets, or ``otherwise()`` where openpyxl fails. Rows below a sheet's head are read on demand."""
    import openpyxl

    def all_rows(page: Any, hidden_rows: list[int]) -> Iterator[Row]:
        with _tried(), zipfile.ZipFile(io.BytesIO(content)) as archive:
            rows, markup = _rows(page), xlsx_markup(archive, page._worksheet_path)
            markup.apply(rows)
            hidden_rows += markup.hidden_rows
            return iter(rows)
        twin = next((sheet for sheet in otherwise() if sheet.name == page.title), Sheet([], []))
        hidden_rows += twin.hidden_rows
        return iter(twin.rows)

    with _tried():
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        limits.require_within("data", len(book.worksheets), MOST_SHEETS, "sheets")
        sheets, cells = [], 0
        for page in book.worksheets:
            head, hidden_rows = _rows(page, HEAD_ROWS), list[int]()
            later = chain.from_iterable(map(all_rows, [page], [hidden_rows]))
            hidden = page.sheet_state != "visible"
            sheets.append(Sheet(later, head, name=page.title, hidden=hidden, hidden_rows=hidden_rows))
            cells += sum(map(len, head))
            require_room(0, cells)
        # In Excel's "strict" form, openpyxl finds no sheet.
        if sheets:
            return sheets
    return otherwise()


def calamine_sheets(content: bytes, extension: str) -> list[Sheet]:
    """The sheets of an xls, xlsx or ods workbook. Run it ``isolated``."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    markups: dict[str, Markup] = {}
    if extension != "xls":
        archive = zipfile.ZipFile(io.BytesIO(content))
        markups = ods_markup(archive.read("content.xml")) if extension == "ods" else xlsx_markups(archive)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    listed = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    limits.require_within("data", len(listed), MOST_SHEETS, "sheets")
    sheets, cells, characters = [], 0, 0
    for about in listed:
        page = book.get_sheet_by_name(about.name)
        bottom, right = page.end or (0, 0)
        cells += (bottom + 1) * (right + 1)
        require_room(bottom + 1, cells)
        rows: list[Row] = [tuple(row) for row in page.to_python(skip_empty_area=False)]
        characters += text_size(chain.from_iterable(rows))
        require_unpacked(characters)
        markup = markups.get(about.name) or Markup(page.merged_cell_ranges or [])
        markup.apply(rows)
        hidden = about.visible != SheetVisibleEnum.Visible
        sheets.append(
            Sheet(rows, rows[:HEAD_ROWS], name=about.name, hidden=hidden, hidden_rows=markup.hidden_rows)
        )
    return sheets


@contextmanager
def _tried() -> Iterator[None]:
    """Go on below the block if openpyxl fails, which it does by a dozen kinds of exception."""
    try:
        with warnings.catch_warnings():
            # It warns of styles, which do not matter here.
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception:
        pass


def _rows(page: Any, most: int | None = None) -> list[Row]:
    # Some programs state a sheet's size wrongly, and rows beyond it would be lost.
    page.reset_dimensions()
    rows, cells = [], 0
    for row in islice(page.iter_rows(values_only=True), most):
        rows.append(row)
        cells += len(row)
        require_room(len(rows), cells)
    return rows
