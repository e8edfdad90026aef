"""Users' values and names as messages quote them."""

import difflib
import reprlib
from collections.abc import Iterable


def shown(value: object) -> str:
    """A value as a message may quote it: short, with control characters escaped."""
    is_numpy_scalar = type(value).__module__ == "numpy" and type(value).__name__ != "ndarray"
    try:
        return reprlib.repr(getattr(value, "item", lambda: value)() if is_numpy_scalar else value)
    except ValueError:
        return "a huge number"


def suggestion(word: object, known: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest known one, or else all of them."""
    options = {option.lower(): option for option in known}
    close = difflib.get_close_matches(str(word)[:100].lower(), options, n=1)
    if close:
        return f"Did you mean {options[close[0]]!r}?"
    return f"Choose from {listed(options.values(), 15)}."


def listed(names: Iterable[str], most: int = 8) -> str:
    """Names for a message, cut short when there are many."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
