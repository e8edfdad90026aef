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


def numbered(cell: Any) -> tuple[str, str] | None:
    """A label with one number in it, as the words around it and the number.

    >>> numbered("Week 1,5"), numbered("y.2"), numbered("age")
    (('week_#', '1.5'), ('y.#', '2'), None)
    """
    match = re.fullmatch(r"(\D*)([0-9]{1,15}(?:[.,][0-9]{1,17})?)(\D*)", key_of(cell).replace("−", "-"))
    return (f"{match[1]}#{match[3]}", match[2].replace(",", ".")) if match else None


def labelled_times(labels: list[Any]) -> list[float] | None:
    """The numbers in labels that are otherwise alike, such as "week 2" and "week 4"."""
    parts = [numbered(label) for label in labels]
    found = [part for part in parts if part]
    if len(found) < len(parts) or len({stem_of(words) for words, _ in found}) != 1:
        return None
    # A dash in every label joins word and number; in only some, it is a minus.
    joins = all(re.search(r"[^\W_]_?-#", words) for words, _ in found)
    return [float(number) * (-1 if "-#" in words and not joins else 1) for words, number in found]


def stem_of(words: str) -> str:
    """The words of a ``numbered`` label, without what joins them to the number."""
    return re.sub(r"[\W_]+", "", words)
