"""What the workbook libraries pass over in a sheet's XML: merged cells, hidden rows, flawed formulas."""

import posixpath
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from xml.parsers import expat

from rpgcm_cvx.spec import limits
from rpgcm_cvx.tables.formats.parts import MOST_SHEETS, UNCALCULATED, Row, require_room, require_unpacked

Place = tuple[int, int]  # row and column, from 0
Attributes = dict[str, str]


@dataclass
class Markup:
    """The corrections to one sheet."""

    merged: list[tuple[Place, Place]] = field(default_factory=list)  #: first and last cell
    cells: dict[Place, str] = field(default_factory=dict)
    hidden_rows: list[int] = field(default_factory=list)

    def apply(self, rows: list[Row]) -> None:
        """Put in the ``cells``, and let each merged cell hold for its whole range."""
        width = max(map(len, rows), default=0)
        changed, edited = 0, dict[int, list[object]]()

        def put(row: int, first: int, last: int, value: object) -> None:
            nonlocal changed
            rows.extend([()] * (row + 1 - len(rows)))
            cells = edited[row] if row in edited else edited.setdefault(row, list(rows[row]))
            changed += max(last + 1 - min(first, len(cells)), 1)
            require_room(row, changed)
            cells += [None] * (last + 1 - len(cells))
            cells[first : last + 1] = [value] * (last + 1 - first)
            rows[row] = cells

        for (row, column), text in self.cells.items():
            require_room(row, 0)
            put(row, column, column, text)
        for (top, left), (bottom, right) in self.merged:
            if top < len(rows) and left < len(rows[top]) and rows[top][left] not in (None, ""):
                for row in range(top, min(bottom + 1, len(rows))):
                    put(row, left, max(min(right, width - 1), left), rows[top][left])
        for row, cells in edited.items():
            rows[row] = tuple(cells)


def xlsx_markups(archive: zipfile.ZipFile) -> dict[str, Markup]:
    """Of each sheet of an xlsx workbook. All the XML is checked, and its cells must be within the limits."""
    sheets: list[Attributes] = []
    targets: dict[str, str] = {}

    def start(tag: str, attributes: Attributes) -> None:
        if tag == "sheet":
            sheets.append({key.rpartition(":")[2]: value for key, value in attributes.items()})
        elif tag == "Relationship":
            targets[attributes["Id"]] = posixpath.join("xl", attributes["Target"]).lstrip("/")

    for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels"):
        _walk(archive.read(part), start, lambda *_: None)
    limits.require_within("data", len(sheets), MOST_SHEETS, "sheets")
    return {each["name"]: xlsx_markup(archive, targets[each["id"]], always=True) for each in sheets}


def xlsx_markup(archive: zipfile.ZipFile, path: str, always: bool = False) -> Markup:
    """Of the sheet at ``path``. Unless ``always``, XML that has nothing to correct is not gone through."""
    markup, xml = Markup(), archive.read(path)
    if not (always or re.search(rb"[<:](?:f[\s/>]|mergeCell)|hidden=.[1t]", xml)):
        return markup
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    stored: dict[Place, str] = {}
    row, column, width, formula, kind = 0, 0, 0, False, ""
    value: list[str] = []

    def start(tag: str, attributes: Attributes) -> None:
        nonlocal row, column, formula, kind
        if tag == "row":
            row, column = int(float(attributes.get("r", row + 1))), 0
            if attributes.get("hidden") in ("1", "true"):
                markup.hidden_rows.append(row - 1)
        elif tag == "c":
            column = coordinate_to_tuple(attributes["r"])[1] if "r" in attributes else column + 1
            formula, kind = False, attributes.get("t", "")
        elif tag == "f":
            formula = True
        elif tag == "mergeCell":
            left, top, right, bottom = range_boundaries(attributes["ref"])
            markup.merged.append(((top - 1, left - 1), (bottom - 1, right - 1)))

    def end(tag: str, text: str) -> None:
        nonlocal width
        if tag in ("v", "t"):
            value.append(text.strip())
        elif tag == "c":
            # An empty text is a result too, as of =IF(A1="", "", ...).
            if formula:
                is_text = kind in ("str", "inlineStr")
                stored[row - 1, column - 1] = "text" if is_text and value else "".join(value)
            # calamine takes an error for an empty cell, and fills the whole rectangle.
            if always and value:
                width = max(width, column)
                require_room(row, row * width)
                if kind == "e":
                    markup.cells[row - 1, column - 1] = "".join(value)
            value.clear()

    _walk(xml, start, end)
    # In a workbook that was never calculated, formulas may all store a 0.
    books = (archive.read(name) for name in archive.namelist() if name.endswith("/workbook.xml"))
    never_calculated = any(re.search(rb'fullCalcOnLoad="(?:1|true)"', book) for book in books)
    stand_ins = never_calculated and set(stored.values()) <= {"", "0"}
    markup.cells |= {place: UNCALCULATED for place, result in stored.items() if stand_ins or not result}
    return markup


def ods_markup(xml: bytes) -> dict[str, Markup]:
    """Of each sheet of an ods workbook. Rows and cells that repeat must stay within the limits."""
    sheets: dict[str, Markup] = {}
    markup, cell = Markup(), Attributes()
    row = column = width = characters = length = cells_before = cells_here = 0
    rows = 1
    shown: str | None = None

    def start(tag: str, attributes: Attributes) -> None:
        nonlocal markup, cell, row, column, rows, width, shown, length, cells_before, cells_here
        if tag == "table":
            markup = sheets.setdefault(attributes.get("table:name", ""), Markup())
            cells_before += cells_here
            row = width = cells_here = 0
        elif tag == "table-row":
            column, rows = 0, int(attributes.get("table:number-rows-repeated", 1))
            if attributes.get("table:visibility") in ("collapse", "filter"):
                markup.hidden_rows += range(row, min(row + rows, limits.PILOT_ROWS))
        elif tag in ("table-cell", "covered-table-cell"):
            cell, shown, length = attributes, None, len(attributes.get("office:string-value", ""))

    def end(tag: str, text: str) -> None:
        nonlocal row, column, width, characters, shown, length, cells_here
        length += len(text)
        if tag == "p":
            shown = text
        elif tag == "table-row":
            row += rows
        elif tag in ("table-cell", "covered-table-cell"):
            columns = int(cell.get("table:number-columns-repeated", 1))
            if "office:value-type" in cell or "table:formula" in cell:
                width, characters = max(width, column + columns), characters + length * rows * columns
                cells_here = (row + rows) * width
                limits.require_within("data", width, limits.PILOT_COLUMNS, "or more columns")
                require_room(row + rows, cells_before + cells_here)
                require_unpacked(characters)
                if flaw := _ods_flaw(cell, shown):
                    for down in range(rows):
                        markup.cells.update({(row + down, column + n): flaw for n in range(columns)})
            down, across = (int(cell.get(f"table:number-{way}-spanned", 1)) for way in ("rows", "columns"))
            if down > 1 or across > 1:
                markup.merged.append(((row, column), (row + down - 1, column + across - 1)))
            column += columns

    _walk(xml, start, end)
    return sheets


def _ods_flaw(cell: Attributes, shown: str | None) -> str | None:
    if "table:formula" not in cell:
        return None
    if cell.get("calcext:value-type") == "error":
        return shown or "#ERROR"
    has_result = any(key.startswith("office:") and key.endswith("value") for key in cell)
    # LibreOffice stores an empty text with no type at all, but with an empty paragraph.
    return None if has_result or shown is not None else UNCALCULATED


def _walk(xml: bytes, start: Callable[[str, Attributes], None], end: Callable[[str, str], None]) -> None:
    """Call ``start`` and ``end`` with each element's name, and its attributes or its last text."""
    pieces: list[str] = []

    def opened(tag: str, attributes: Attributes) -> None:
        pieces.clear()
        start(tag.rpartition(":")[2], attributes)

    def closed(tag: str) -> None:
        end(tag.rpartition(":")[2], "".join(pieces))
        pieces.clear()

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = opened, closed
    parser.CharacterDataHandler = pieces.append
    parser.Parse(xml, True)
