"""The solvers' messages, which name the keys of a study file, in the words of the page's fields."""

import re

from rpgcm_cvx.app.forms import fields

#: Those that are no ordinary words, so that they cannot stand in a sentence by chance.
_KEYS = {
    key: entry for entry in (*fields.PLAIN, fields.TIME_LIMIT) if "_" in (key := entry.name.split(".")[-1])
}
_KEY = re.compile(rf"\b(?:variation\.|constraints\.)?({'|'.join(_KEYS)})\b")
_ALTERNATIVES = fields.ALTERNATIVE.choices or {}
_PHRASES = {
    r" ?The null is on the log scale, where \S+ is a rate ratio of \S+ For a ratio of \S+ give log\(\S+": "",
    r"a null such as log\(([\d.]+)\)": r"a rate ratio such as \1 to test against",
    r"(?:the )?alternative (?=')": "",
    **{f"'{value}'": f"“{label}”" for value, label in _ALTERNATIVES.items()},
    r"tolerance = (?=\d)": f"“{fields.TOLERANCE.label}” set to ",
    "A tolerance lets": f"A value for “{fields.TOLERANCE.label}” lets",
    "times and values of beta": "times and expected counts",
    "Change beta, ": "Change the expected counts, ",
    ", or give a count": "",
}


def with_labels(message: str) -> str:
    """A message that names fields by their labels.

    >>> with_labels("Ease or remove one: use max_items = 40, or max_times = 4.")
    'Ease or remove one: use “Most items at a visit” = 40, or “Most visits” = 4.'
    """
    for pattern, words in _PHRASES.items():
        message = re.sub(pattern, words, message)
    return _KEY.sub(lambda found: f"“{_KEYS[found[1]].label}”", message)


def first_field_in(message: str) -> str | None:
    """The name of the first field whose key a message holds."""
    found = _KEY.search(message)
    return _KEYS[found[1]].name if found else None
