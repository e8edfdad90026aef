"""Which of a sheet's first rows name the columns, if any, and the names that they give."""

import re
from collections import Counter

import numpy as np

from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.formats.cells import is_missing, key_of, names_persons, readings, text_of
from rpgcm_cvx.tables.formats.parts import UNCALCULATED, Row

OPEN_AND_SAVE = "Open the workbook in a spreadsheet program, let it recalculate, and save it."
# A row's first cells are enough to tell names from data.
_CELLS_COMPARED = 50


def find_header(head: list[Row], wanted: set[str]) -> tuple[int, int]:
    """The likeliest header among the rows, and how many of the wanted names it holds."""
    # A title in merged cells fills its row with one text.
    rows = [list(dict.fromkeys(filter(None, map(key_of, row[: limits.PILOT_COLUMNS])))) for row in head]
    worded = {key for key in wanted if not readings(key)}
    best, top, above_numbers = (False, 0, 0), 0, False
    for index, keys in reversed(list(enumerate(rows))):
        # A wanted number, as for a column called 4, may turn up in any row of data.
        matches = len(wanted.intersection(keys)) if worded.intersection(keys) else 0
        numbers = sum(bool(readings(key)) for key in keys[:_CELLS_COMPARED])
        # A title may hold a wanted word too, but a header holds them all or stands above numbers.
        likely = matches == len(wanted) or (matches > 0 and above_numbers)
        score = (likely, matches, len(keys) if matches else len(keys[:_CELLS_COMPARED]) - numbers)
        if score >= best:
            best, top = score, index
        above_numbers = numbers > 0 if keys else above_numbers
    return top, best[1]


def further_header_rows(rows: list[Row]) -> int:
    """How many rows below the names describe the columns, as a survey's questions and import codes do."""
    for index, row in enumerate(rows[:2]):
        if any(isinstance(cell, str) and cell.startswith('{"ImportId"') for cell in row):
            return index + 1
    if len(rows) < 3:
        return 0
    first, *below = ([text_of(cell) for cell in row[:_CELLS_COMPARED]] for row in rows)
    if any(text and (is_missing(text) or readings(text) or text == UNCALCULATED) for text in first):
        return 0
    # Words above at least two columns of numbers, which no later row repeats, are no person's answers.
    above_numbers = []
    for index, text in enumerate(first):
        column = [row[index] for row in below if index < len(row) and not is_missing(row[index])]
        if text in column:
            return 0
        if text and column and all(map(readings, column)):
            above_numbers.append(text)
    # One word throughout may be what a person has for counts, unless the row is no person's.
    nobody = not any(first[:1]) or names_persons(first[0])
    return int(len(above_numbers if nobody else set(above_numbers)) > 1)


def first_row(head: list[Row], wanted: set[str]) -> tuple[int, bool]:
    """The table's first row, and whether it holds names."""
    top, has_header = _uppermost(head, wanted)
    if not has_header or top >= len(head):
        return top, has_header
    # A name that is merged over two rows stands in both, and the lower row names the other columns.
    upper, lower = ([key_of(cell) for cell in row] for row in [*head, ()][top : top + 2])
    repeated = any(a == b and a in wanted and not readings(a) for a, b in zip(upper, lower, strict=False))
    return top + ((repeated and upper != lower) or _is_continued(head[top : top + 3])), True


def _is_continued(rows: list[Row]) -> bool:
    """Whether the first row has headings over several columns, which the second row tells apart."""
    if len(rows) < 3:
        return False
    width = min(max(map(len, rows)), _CELLS_COMPARED)
    upper, lower, below = ([*map(text_of, row[:width]), *[""] * (width - len(row))] for row in rows)
    headings = _spread(upper)
    under = [index for index in range(width) if headings[index] and headings.count(headings[index]) > 1]
    pairs = {(headings[index], lower[index]) for index in under if lower[index]}
    # The other columns have their names already, but pandas names its index in a third row.
    named = [index for index in range(width) if index not in under and upper[index]]
    quiet = all(lower[index] in ("", upper[index]) and below[index] for index in named)
    return len(pairs) == len(under) > 1 and (quiet if named else bool(index_names(rows[2], len(under))))


def index_names(row: Row, columns: int) -> list[str]:
    """The names in a row that is empty under the last ``columns``, as pandas writes below stacked names."""
    texts = [text_of(cell) for cell in row]
    names = texts[: max(len(texts) - columns, 1)]
    return names if all(names) and not any(map(readings, names)) and not any(texts[len(names) :]) else []


def _spread(headings: list[str]) -> list[str]:
    """A heading holds for the empty cells to its right, as when merged cells are saved as text."""
    spread: list[str] = []
    for heading in headings:
        spread.append(heading or "".join(spread[-1:]))
    return spread


def _uppermost(head: list[Row], wanted: set[str]) -> tuple[int, bool]:
    top, matches = find_header(head, wanted)
    if matches:
        return top, True
    kinds = [_kinds(row) for row in head]
    widths = Counter(len(row) for row in kinds if len(row) > 1)
    if not widths:
        return top, True
    usual = widths.most_common(1)[0][0]
    first = next(index for index, row in enumerate(kinds) if len(row) >= usual)
    if (
        numbers_columns(head[first])
        or any(map(names_persons, head[first]))
        or _are_times(head[first:], wanted)
    ):
        return first, True
    # Names show as words above a column that holds numbers only.
    for column, is_number in enumerate(kinds[first]):
        below = [row[column] for row in kinds[first + 1 :] if column < len(row)]
        if is_number is False and below.count(True) > below.count(False):
            return (top if len(kinds[top]) > usual else first), True
    return (first, False) if any(kinds[first]) and first + 1 < len(head) else (top, True)


def rising_numbers(row: Row) -> list[str]:
    """The row's cells if they are numbers in rising order, as a pivot's times are. The first may be empty."""
    texts = [text_of(cell) for cell in row[:_CELLS_COMPARED]]
    texts = texts[not any(texts[:1]) :]
    values = [min(readings(text).values(), key=abs, default=np.nan) for text in texts]
    return texts if len(texts) > 1 and np.isfinite(values).all() and (np.diff(values) > 0).all() else []


def _are_times(rows: list[Row], wanted: set[str]) -> bool:
    """Whether a first row of numbers is a pivot's header. Data could look the same, so it takes a sign."""
    times = rising_numbers(rows[0])
    if not times or len(rows) < 2:
        return False
    below = [text_of(row[0]) for row in rows[1:] if row]
    unnamed_index = not text_of(rows[0][0]) and all(below)
    negative = times[0].startswith("-") and not any(text.startswith("-") for text in below)
    # These may be codes for a missing count.
    negative &= not re.fullmatch(r"-(?:1|9+|88+|77+)", times[0])
    asked = wanted.intersection(times)
    places = {str(place + 1) for place in range(len(rows[0]))}
    return unnamed_index or negative or (len(asked) > 1 and not asked <= places)


def _kinds(row: Row) -> list[bool | None]:
    """Whether each cell is a number, or ``None`` if it is missing. A merged title counts as one cell."""
    texts = [text_of(cell) for cell in row[:_CELLS_COMPARED]]
    while texts and not texts[-1]:
        texts.pop()
    kinds = [None if is_missing(text) else bool(readings(text)) for text in texts]
    return [False] if False in kinds and len(set(texts) - {""}) == 1 else kinds


def numbers_columns(row: Row) -> bool:
    """Whether the row reads 0, 1, 2 or 1, 2, 3, as programs call columns that have no names."""
    texts = [text for text in map(text_of, row) if text]
    return any(texts == [str(start + step) for step in range(len(texts))] for start in (0, 1))


def positions(rows: list[Row]) -> list[str]:
    widths = (max((place for place, cell in enumerate(row, 1) if text_of(cell)), default=0) for row in rows)
    return [f"column{place + 1}" for place in range(min(max(widths), len(rows[0])))]


def names_in(grid: list[Row], top: int) -> list[str]:
    """The header's names. One that does not tell its column apart gains the merged heading above it."""
    names = [text_of(cell) for cell in grid[top]]
    if UNCALCULATED in names:
        raise InputError(
            "data", f"a name in row {top + 1} is a formula with no stored value. {OPEN_AND_SAVE}"
        )
    above = [text_of(cell) for cell in grid[top - 1]] if top else []
    uses, stacked = Counter(names), bool(top) and _is_continued(grid[top - 1 : top + 2])
    if stacked:
        names += [""] * (len(above) - len(names))
        above = _spread([*above, *[""] * (len(names) - len(above))])
    spans = Counter(above)
    if stacked or len(spans.keys() - {""}) > 1:
        for index, (heading, name) in enumerate(zip(above, names, strict=False)):
            if heading and not name:
                names[index] = heading
            elif heading and spans[heading] > 1 and (uses[name] > 1 or (stacked and readings(name))):
                names[index] = f"{heading} {name}"
    if stacked and not above[0]:
        own = index_names(grid[top + 1], sum(map(bool, above)))
        names[: len(own)] = own
    return names
