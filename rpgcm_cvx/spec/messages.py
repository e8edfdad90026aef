"""Messages that carry their remedy as data, so that each front end can word it.

Python calls a setting by its argument, the command line by its flag, and the page by its field's label.
A message keeps the settings that it names apart from its text, which may quote the user and is never edited.
"""

from collections.abc import Callable
from typing import NamedTuple, Self


class Setting(NamedTuple):
    """Something that the user can set, with the value that would help if one is known."""

    #: An argument such as ``time_unit``, or a key of the study file such as ``constraints.max_times``.
    name: str
    value: object = None
    #: The words for Python, where ``name=value`` would not do.
    said: str | None = None

    def __str__(self) -> str:
        if self.said is not None:
            return self.said
        last = self.name.rpartition(".")[2]
        return last if self.value is None else f"{last}={self.value!r}"


class Message(str):
    """Text in Python's words, which remembers its parts. Join with ``+``: an f-string would lose them.

    >>> message = Message("Two rows say 'count=3'. Give ", Setting("time_unit", "weeks"), ".")
    >>> print(message)
    Two rows say 'count=3'. Give time_unit='weeks'.
    >>> print(worded(message, lambda setting: f"--time-unit {setting.value}"))
    Two rows say 'count=3'. Give --time-unit weeks.
    """

    parts: tuple[str | Setting, ...]

    def __new__(cls, *parts: str | Setting) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(inner for part in parts for inner in parts_of(part))
        return message

    def __getnewargs__(self) -> tuple[str | Setting, ...]:  # type: ignore[override]
        return self.parts

    def __add__(self, other: str | Setting) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)


def parts_of(text: str | Setting) -> tuple[str | Setting, ...]:
    """The parts of a message. Plain text is one part."""
    return text.parts if isinstance(text, Message) else (text,)


def settings_in(text: str) -> list[Setting]:
    """The settings that a message names, in its order."""
    return [part for part in parts_of(text) if isinstance(part, Setting)]


def worded(text: str, word: Callable[[Setting], str]) -> str:
    """A message with its settings in a front end's own words."""
    return "".join(word(part) if isinstance(part, Setting) else part for part in parts_of(text))
