"""What a study calls its counts, its items and its time."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.declared import declare
from rpgcm_cvx.spec.errors import InputError

#: The words go into column headings and axis labels, which have no room for more.
_LONGEST = 40
_UNITS = {
    *("second", "minute", "hour", "day", "week", "month", "quarter", "term", "semester", "year"),
    *("visit", "session", "period", "cycle", "wave"),
}
#: What else a user may call the keys.
OTHER_KEYS = {
    **dict.fromkeys(["counted", "counts", "outcome", "response", "event", "events"], "count"),
    **dict.fromkeys(["time", "unit", "units"], "time_unit"),
}


def _word(label: str, help: str, example: str) -> Any:
    return declare(label, help, default=None, holds="text", example=example)


@dataclass(frozen=True)
class Words:
    """The user's own words for text, plots and the report. They change no number.

    Parameters
    ----------
    count
        What is counted, in the plural, such as ``"seizures"``.
    item
        What one item is, such as ``"diary day"``.
    time_unit
        The unit of the times, such as ``"weeks"``.
    items
        The plural of ``item``, where English spelling rules do not give it.

    Raises
    ------
    InputError
        If a word is empty or too long.

    Examples
    --------
    >>> Words(count="lesions", item="biopsy", time_unit="month").plural
    'biopsies'
    """

    count: str | None = _word("What is counted", "In the plural, such as seizures.", "words recalled")
    item: str | None = _word("What one item is", "What you spread out, such as a word list.", "word list")
    time_unit: str | None = _word("The unit of time", "That of the visits, such as weeks.", "weeks")
    items: str | None = _word("The item's plural", "Only if it is irregular.", "lists of words")

    def __post_init__(self) -> None:
        for key in _KEYS:
            self.__dict__[key] = _checked(f"words.{key}", getattr(self, key))
        if self.items and not self.item:
            raise InputError("words.item", "it is missing. Give the singular too, such as item = 'scan'.")

    @property
    def singular(self) -> str:
        """The word for one item."""
        return self.item or "item"

    @property
    def plural(self) -> str:
        """The word for several items."""
        # In "day of diary" it is the first noun that changes.
        noun, of, rest = self.singular.partition(" of ")
        return self.items or _plural(noun) + of + rest

    @property
    def unit(self) -> str | None:
        """The unit of the times, a usual one in the plural."""
        return f"{self.time_unit}s" if self.time_unit in _UNITS else self.time_unit

    @property
    def period(self) -> str | None:
        """The unit in the singular, if it is one by which times are named, as in "week 2"."""
        singular = (self.time_unit or "").removesuffix("s")
        return singular if singular in _UNITS else None


_KEYS = tuple(field.name for field in fields(Words))


def as_words(words: Words | Mapping[str, str] | None) -> Words:
    """The argument of a public function, checked. None gives the usual words."""
    if isinstance(words, Words | None):
        return words or _USUAL
    if not isinstance(words, Mapping):
        remedy = (
            "Give them by name, such as {'count': 'seizures', 'item': 'diary day', 'time_unit': 'weeks'}."
        )
        raise InputError("words", f"got {checks.shown(words)}. {remedy}")
    for key in words:
        if key not in _KEYS:
            remedy = checks.suggestion(OTHER_KEYS.get(key, key), _KEYS)
            raise InputError("words", f"there is no word for {checks.shown(key)}. {remedy}")
    return Words(**words)


def _checked(field: str, word: object) -> str | None:
    if word is None:
        return None
    if not isinstance(word, str) or not word.strip():
        raise InputError(field, f"got {checks.shown(word)}. Give a word or two, or leave it out.")
    text = " ".join(word.split())
    if len(text) > _LONGEST:
        raise InputError(field, f"it has {len(text):,} characters. Shorten it to {_LONGEST}.")
    return text


def _plural(noun: str) -> str:
    if re.search(r"(ss|us|[xz]|[cs]h)$", noun):
        return f"{noun}es"
    if re.search(r"[^aeiou]y$", noun):
        return f"{noun[:-1]}ies"
    return noun if noun.endswith("s") else f"{noun}s"


_USUAL = Words()
