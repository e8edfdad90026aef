"""Remedies that can be pasted, as messages that each front end words."""

from collections.abc import Iterable
from typing import Any

from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.messages import Message, Setting

#: Nobody pastes more than this, so a longer value is left out.
_LONGEST_SETTING = 2_000
#: Surveys name their columns by whole questions, which may differ only at the end.
_LONGEST_NAME = 200


class Blank(str):
    """What only the user can fill in."""

    def __repr__(self) -> str:
        return str(self)


TIME, COLUMN = Blank("TIME"), Blank("COLUMN")


def option(**settings: Any) -> Message:
    """Settings to be given together, by the names of their arguments. Join the result with ``+``.

    >>> print(option(count=["pre", "week 4"], time=[0.0, 4.0]))
    count=['pre', 'week 4'], time=[0, 4]
    >>> print(option(labels={"post": TIME}, time_unit="weeks"))
    labels={'post': TIME}, time_unit='weeks'
    """
    if len(repr(settings)) > _LONGEST_SETTING:
        return joined(", ", map(argument_for, settings))
    return joined(", ", (Message(Setting(name, _tidy(value))) for name, value in settings.items()))


def argument_for(name: str) -> Message:
    """A setting whose value only the user knows."""
    return Message(Setting(name, said=f"{name}="))


def joined(separator: str, messages: Iterable[str]) -> Message:
    """``separator.join``, which keeps the settings and passes over empty messages."""
    return Message(*[part for message in messages if message for part in (separator, message)][1:])


def quoted(names: Iterable[object], most: int = 8) -> str:
    """Names in quotation marks, as a list for a message."""
    return checks.listed(map(shown_name, names), most)


def shown_name(name: object) -> str:
    """A column's name or a label, for a message."""
    return repr(str(name)) if isinstance(name, str) and len(name) <= _LONGEST_NAME else checks.shown(name)


def _tidy(value: Any) -> Any:
    if isinstance(value, list):
        return [_tidy(each) for each in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() else float(f"{value:.10g}")
    return value
