"""One declaration for each value that a user states: its default, its range and its words.

A declaration is the metadata of a dataclass field. The checks, ``repr``, the study file, its commented
example, ranges, the page's fields and the report all read it. The checker does not: it has its own reading.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cache
from typing import Any, Literal

import numpy as np

from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Record
from rpgcm_cvx.spec.errors import InputError

#: "one or many" is a number or a list of them. What holds "other" is checked by the class that declares it.
Holds = Literal["number", "whole", "one or many", "numbers", "matrix", "flag", "text", "other"]


@dataclass(frozen=True)
class Declared:
    """What is known of one value."""

    #: A few words, for a form.
    label: str
    #: A sentence or two, for a form and for the commented example.
    help: str
    #: ``MISSING`` if the value must be given.
    default: Any
    holds: Holds = "number"
    least: float = -math.inf
    most: float = math.inf
    #: Whether the range is open at that end.
    above_least: bool = False
    below_most: bool = False
    #: The texts that are allowed, each with its label.
    choices: Mapping[str, str] | None = None
    #: The value in a sentence. ``model.sentences.filled`` lists what may stand in the braces.
    phrase: str = "{value}"
    #: What it stands for, after its name in a table.
    meaning: str = ""
    #: What leaving it out means, where the default is ``None``.
    unset: str = ""
    #: A value other than the default, which suits the commented example.
    example: Any = None
    #: Whether it is a guess, which ranges and ``--vary`` may change.
    assumed: bool = False
    #: Its key in a file, where Python cannot use that word.
    key: str | None = None

    @property
    def required(self) -> bool:
        """Whether it has no default."""
        return self.default is MISSING

    def is_default(self, value: Any) -> bool:
        """Whether a checked value says nothing that leaving it out would not."""
        if isinstance(value, np.ndarray):
            return False
        return value is None or value == () or bool(value == self.default)

    def checked(self, name: str, value: Any) -> Any:
        """The value as the library holds it, or an error about ``name``."""
        if self.holds == "other" or (value is None and self.default is None):
            return value
        if self.holds in ("flag", "text"):
            return self._checked_word(name, value)
        if self.holds == "number":
            return self._checked_number(name, value)
        if self.holds == "whole":
            return int(self._checked_number(name, checks.whole(name, value, least=self.least)))
        if self.holds == "one or many":
            values = checks.number_or_numbers(
                name, value, least=-math.inf if self.above_least else self.least
            )
        else:
            values = checks.labelled_numbers(name, value, ndim=2 if self.holds == "matrix" else 1)
        for end in (values,) if isinstance(values, float) else (values.min(), values.max()):
            self._checked_number(name, float(end))
        return values

    def _checked_number(self, name: str, value: Any) -> float:
        number = value if type(value) is float and math.isfinite(value) else checks.number(name, value)
        if self.above_least and number <= self.least:
            cause = "is not positive" if self.least == 0 else "is out of range"
            raise InputError(name, f"{number:g} {cause}. Give a number above {self.least:g}. {self.help}")
        if self.below_most and number >= self.most:
            raise InputError(name, f"{number:g} is out of range. Give less than {self.most:g}. {self.help}")
        if not self.least <= number <= self.most:
            checks.number(name, number, least=self.least, most=self.most)
        return number

    def _checked_word(self, name: str, value: Any) -> Any:
        if self.holds == "flag":
            if not isinstance(value, bool | np.bool_):
                raise InputError(name, f"got {checks.shown(value)}. Give true or false.")
            return bool(value)
        if not isinstance(value, str):
            raise InputError(name, f"got {checks.shown(value)}. Give it as text.")
        if self.choices is not None and value not in self.choices:
            raise InputError(name, f"got {checks.shown(value)}. {checks.suggestion(value, self.choices)}")
        return value


def declare(label: str, help: str, *, default: Any = MISSING, **details: Any) -> Any:
    """A dataclass field with its ``Declared``."""
    return field(default=default, metadata={"declared": Declared(label, help, default, **details)})


def _declarations(cls: Any) -> dict[str, Declared]:
    """Those of a dataclass, by the fields' names."""
    return {each.name: each.metadata["declared"] for each in fields(cls) if "declared" in each.metadata}


declarations: Callable[[type], dict[str, Declared]] = cache(_declarations)


def stated(record: Any) -> dict[str, Any]:
    """The declared values of an instance that are not at their defaults."""
    values = ((name, each, getattr(record, name)) for name, each in declarations(type(record)).items())
    return {name: value for name, each, value in values if not each.is_default(value)}


class Declaring(Record):
    """Base of frozen dataclasses that check their declared values, and show those that were stated.

    >>> @dataclass(frozen=True, eq=False, repr=False)
    ... class Diary(Declaring):
    ...     days: int = declare("Days", "How long the diary is kept.", holds="whole", least=1)
    ...     missed: float = declare("Missed", "The share of days left out.", default=0, least=0, most=1)
    >>> Diary(28.0)
    Diary(days=28)
    """

    def __post_init__(self) -> None:
        values = self.__dict__
        for name, declared in declarations(type(self)).items():
            values[name] = declared.checked(name, values[name])

    def __repr__(self) -> str:
        given = (f"{name}={_shown(value)}" for name, value in stated(self).items())
        return f"{type(self).__name__}({', '.join(given)})"


def _shown(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return "<{} × {}>".format(*value.shape) if value.ndim == 2 else checks.shown(value.tolist())
    return repr(value)
