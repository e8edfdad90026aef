"""What one cell of a pilot table says: a name, a number, or nothing."""

import re
import unicodedata
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

_MISSING = frozenset(
    {
        "",
        ".",
        "..",
        "?",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "#n/a",
        "#na",
        "#nv",
        "<na>",
        "nan",
        "nat",
        "null",
        "#null!",
    }
    | {"\\n", "none", "nil", "missing", "(missing)", "miss", "absent", "k.a.", "n.d.", "nd", "not available"}
)
#: How a total or a mean is labelled.
SUMMARY_WORDS = frozenset(
    {"total", "totals", "grand_total", "subtotal", "sum", "mean", "average", "median", "sd", "overall"}
    | {"summe", "gesamt", "mittelwert", "somme", "moyenne", "totale", "suma", "итого", "合计", "合計", "합계"}
)
_PERSON_WORD = re.compile(
    r"(?:person|subject|subj|participant|patient|pat|pt|ppt|child|student|pupil|case|record|respondent|study)"
    r"(?:id|no|nr|number|code)?|u?subjid|responseid|[ps]?id|ind|name|code|vp|vpn"
)
# #REF!, #DIV/0!, #NAME? and their translations, and LibreOffice's numbered ones.
_FORMULA_ERROR = re.compile(r"\s*(?:#[¡¿]?[^\W\d][\w/]*[!?]|err:5\d\d)\s*", re.IGNORECASE)
_DASHES = re.compile(r":?[-–—−]+:?")
_EXPONENT = r"(?:e[-+]?[0-9]{1,3})?"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"
        rf"|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+(?:[{mark}][0-9]*)?)"
    )
    for mark, group in (".,", ",.")
}


def text_of(cell: Any) -> str:
    """A cell as text, without the spaces, invisible marks and width variants that nobody means."""
    if not isinstance(cell, str):
        if cell is None or cell is pd.NA or cell is pd.NaT:
            return ""
        return f"{cell:.17g}" if isinstance(cell, float) and cell.is_integer() else str(cell)
    if not cell.isascii():
        cell = re.sub("[\u200b\u200e\u200f\u2060\ufeff]", "", unicodedata.normalize("NFKC", cell))
    return " ".join(cell.split())


def key_of(cell: Any) -> str:
    """What names are compared by: letter case, and spaces against underscores, make no difference."""
    return text_of(cell).casefold().replace(" ", "_")


def is_missing(cell: Any, codes: frozenset[str] = frozenset()) -> bool:
    """Whether the cell is empty, one of the usual spellings of "missing", or one of the user's ``codes``."""
    text = text_of(cell).casefold()
    return text in _MISSING or text in codes or bool(_DASHES.fullmatch(text))


def is_formula_error(cell: Any) -> bool:
    """Whether the cell is what a spreadsheet shows for a formula that failed."""
    return isinstance(cell, str) and bool(_FORMULA_ERROR.fullmatch(cell))


def readings(cell: Any) -> dict[str, float]:
    """The cell's value under each decimal mark with which it is a number.

    >>> readings("1,5"), readings("1.250"), readings("about 3")
    ({',': 1.5}, {'.': 1.25, ',': 1250.0}, {})
    """
    if isinstance(cell, Real) and not isinstance(cell, bool | np.bool_):
        return dict.fromkeys(".,", float(cell) if -1e308 < cell < 1e308 else np.inf)  # type: ignore[operator]
    # Spreadsheets keep a number as text by an apostrophe in front, or as ="12".
    text = re.sub(r'^(?:\'(.*)|="(.*)")$', r"\1\2", text_of(cell)).replace("−", "-").lower()
    return {
        mark: float(re.sub(rf"[^-+0-9e{mark}]", "", text).replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }


def names_persons(cell: Any) -> bool:
    """Whether the cell is a usual name for a column of persons."""
    return bool(_PERSON_WORD.fullmatch(re.sub(r"[\W_]+", "", key_of(cell))))
