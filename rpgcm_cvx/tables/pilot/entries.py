"""Arguments with an entry for each column of counts: lists, mappings and Series."""

from numbers import Integral
from typing import Any

import pandas as pd

from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.advice import quoted
from rpgcm_cvx.tables.formats.cells import key_of, text_of


def one_each(argument: str, given: Any, names: list[str]) -> list[Any]:
    """A list's entries, for the columns of counts. Those of a mapping or a Series go by their labels."""
    labelled = by_label(given, names)
    if labelled is not None:
        by_key = {key_of(label): entry for label, entry in labelled.items()}
        if sorted(map(key_of, given.keys())) != sorted(map(key_of, names)):
            raise InputError(
                argument,
                f"it is labelled {quoted(given.keys())}, but the columns of counts are {quoted(names)}. "
                "Give one entry for each of those.",
            )
        return [by_key[key_of(name)] for name in names]
    entries = list(given)
    if len(entries) != len(names) and (argument == "time" or len(entries) != 1):
        what, remedy = (" times", "Give one each") if argument == "time" else ("", "Give one, or one each")
        raise InputError(
            argument,
            f"there are {len(entries)}{what} for {len(names)} columns of counts ({quoted(names)}). "
            + remedy
            + ".",
        )
    return entries


def by_label(given: Any, names: list[str] | None = None) -> dict[Any, Any] | None:
    """The entries of a mapping or a Series. Row numbers are no labels, unless they are ``names``."""
    if not hasattr(given, "keys"):
        return None
    numbered = isinstance(given, pd.Series) and all(isinstance(label, Integral) for label in given.index)
    if numbered and sorted(map(text_of, given.index)) != sorted(names or []):
        return None
    return dict(given.items())


def entries_of(given: Any) -> list[Any]:
    """An argument's one entry or several."""
    labelled = by_label(given)
    return list(labelled.values()) if labelled else list(given) if checks.is_list(given) else [given]
