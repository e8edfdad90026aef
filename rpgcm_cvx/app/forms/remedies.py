"""The pilot reader's remedies, which name arguments and flags, in the words of the page's fields."""

import re

#: The fields' labels, by the argument of ``fit``.
OPTIONS = {
    "time_unit": "Unit of time",
    "date_order": "Order in dates",
    "labels": "Times of named visits",
    "missing": "Codes for a missing value",
    "decimal": "Decimal mark",
    "sheet": "Sheet",
    "encoding": "Encoding",
}
ROLES = {
    "unused": "Not used",
    "person": "Person",
    "time": "Time",
    "count": "Count",
    "items": "Number of items",
    "exposure": "Time at risk",
    "easiness": "Easiness",
    "arm": "Arm",
}
DATE_ORDERS = {"dmy": "Day first", "mdy": "Month first", "ymd": "Year first", "none": "They are no dates"}

_PHRASES = {
    "variation='auto'": "“How persons vary” set to “Let the data choose”",
    "Scenarios from the fit carry": "A range under “Uncertain values” carries",
    ", or give rho.": ".",
}
_FLAGS = re.compile(r" \(--(?:[^()]|\([^()]*\))*\)")
_VALUE = r"""\[[^\]]*\]|\{[^}]*\}|'[^']*'|"[^"]*"|-?\w+(?:\.\d+)?|"""
_SETTING = re.compile(rf"\b({'|'.join([*OPTIONS, *ROLES, 'covariates'])})=({_VALUE})")


def for_the_page(message: str) -> str:
    """A message without what only Python and the command line understand.

    >>> for_the_page("Give time_unit='weeks' (--time-unit weeks in the command).")
    'Give “Unit of time” set to weeks.'
    >>> for_the_page("Name it with person='id' (--person id in the command).")
    "Name it with the role “Person” for 'id'."
    """
    message = _SETTING.sub(_in_words, _FLAGS.sub("", message))
    for phrase, words in _PHRASES.items():
        message = message.replace(phrase, words)
    return message


def options_in(message: str) -> list[str]:
    """The options that a message's remedy names."""
    return [name for name, _ in _SETTING.findall(message) if name in OPTIONS]


def _in_words(setting: re.Match[str]) -> str:
    name, value = setting[1], setting[2].strip("[]{}")
    if name == "covariates":
        return "the role “Arm” for that column"
    if name in OPTIONS:
        value = value.replace("': ", " = ").replace("'", "")
        value = f"“{DATE_ORDERS[value]}”" if name == "date_order" and value in DATE_ORDERS else value
        return f"“{OPTIONS[name]}”" + f" set to {value}" * bool(value)
    if value.startswith(("'", '"')):
        return f"the role “{ROLES[name]}” for {value}"
    if name == "time" and setting[2].startswith("["):
        return f"the times {value}"
    return f"“{ROLES[name]}” of {value}" if value[:1].isdigit() else f"the role “{ROLES[name]}”"
