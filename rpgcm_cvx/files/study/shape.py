"""Checking the keys and types of a table from a file, with errors that give the field's full path."""

import difflib
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    model_validator,
)

from rpgcm_cvx.files.study.values import computed, is_arithmetic
from rpgcm_cvx.model.other_names import OTHER_NAMES
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.declared import Declared
from rpgcm_cvx.spec.errors import InputError

T = TypeVar("T")

_MOST_KEYS = 10 * limits.PARAMETERS


def few_keys(table: Any) -> Any:
    """Refuse a table so large that an error for each key would fill the memory."""
    if isinstance(table, dict):
        limits.require_within("", len(table), _MOST_KEYS, "keys")
    return table


ByName = Annotated[dict[str, T], BeforeValidator(few_keys)]
#: A list that stops at its first bad entry, since an error for each of millions would fill the memory.
ListOf = Annotated[list[T], Field(fail_fast=True)]
Numbers = ListOf[float]
#: A number as people type it, which may be text such as "log(0.75)".
Value = Annotated[float, BeforeValidator(lambda x: computed("", x) if is_arithmetic(x) else x)]
Values = ListOf[Value]
Rows = ListOf[Values]

# The tags of unions appear in pydantic's paths. No key can look like them, so they are easy to leave out.
_USUAL, _OTHER = "\0usual", "\0other"
_WANTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "finite_number": "a finite number",
    "string_type": "text in quotes",
    "list_type": "a list in [ ]",
    "dict_type": "a table of keys and values",
    "model_type": "a table of keys and values",
}


def either(usual: Any, other: Any, *, when: type | Callable[[Any], bool]) -> Any:
    """The type ``other`` for a value that is a ``when`` or passes that test, and ``usual`` for the rest."""
    is_other = (lambda value: isinstance(value, when)) if isinstance(when, type) else when
    choose = Discriminator(lambda value: _OTHER if is_other(value) else _USUAL)
    return Annotated[Annotated[usual, Tag(_USUAL)] | Annotated[other, Tag(_OTHER)], choose]


def _is_empty_list(value: object) -> bool:
    return value == []


def removable(held: Any) -> Any:
    """TOML has no null, so in a scenario an empty list takes something away."""
    return either(held, Annotated[list[Any], Field(max_length=0)], when=_is_empty_list)


PerTime: Any = either(Value, Values, when=list)
_TYPES = {"number": Value, "whole": Value, "one or many": PerTime, "numbers": Values, "matrix": Rows}
_TYPES |= {"flag": bool, "text": str}


def type_of(declared: Declared) -> Any:
    """The type of a declared value in a file."""
    return _TYPES[declared.holds]


class Shape(BaseModel):
    """Base of tables whose values are never converted: ``"3"`` and ``true`` are not numbers."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class Section(Shape):
    """A table that people type. Keys may differ in case and in - for _, and an unknown key is an error."""

    #: Other names for keys.
    synonyms: ClassVar[Mapping[str, str]] = {}
    #: What to say about keys that belong somewhere else.
    misplaced: ClassVar[Mapping[str, str]] = {}
    #: And what to add about any other unknown key.
    advice: ClassVar[str] = ""

    @model_validator(mode="before")
    @classmethod
    def _with_known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        known = [field.alias or name for name, field in cls.model_fields.items()]
        found: dict[str, Any] = {}
        for typed, value in table.items():
            key = cls.synonyms.get(plain_word(typed), plain_word(typed))
            if key not in known:
                raise InputError(_short(typed), cls._about_unknown(key, known))
            if key in found:
                raise InputError(key, "it is given twice, under two spellings. Keep one.")
            found[key] = value
        return found

    @classmethod
    def _about_unknown(cls, key: str, known: list[str]) -> str:
        if key in cls.misplaced:
            return cls.misplaced[key]
        if key in OTHER_NAMES:
            return f"there is no such key. {OTHER_NAMES[key]} See [variation] in 'rpgcm-cvx example'."
        close = difflib.get_close_matches(key[:100], [*known, *cls.misplaced], n=1, cutoff=0.75)
        if close and close[0] not in known:
            return f"there is no such key. If you mean {close[0]!r}, {cls.misplaced[close[0]]}"
        return f"there is no such key here. {checks.suggestion(key, known)} {cls.advice}".rstrip()

    def given(self) -> dict[str, Any]:
        """The keys that have a value."""
        return {key: value for key, value in self if value is not None}


AnyShape = TypeVar("AnyShape", bound=Shape)


def plain_word(word: str) -> str:
    """A key or a kind, without the differences that mean nothing."""
    return unicodedata.normalize("NFKC", word).strip().lower().replace("-", "_").replace(" ", "_")


def validated(shape: type[AnyShape], table: object) -> AnyShape:
    """The table as a ``shape``, or an error about its first fault."""
    try:
        return shape.model_validate(table)
    except ValidationError as failure:
        faults = failure.errors(include_url=False)
    # A key that is missing here has often been typed elsewhere, and that fault says more.
    fault = next((fault for fault in faults if fault["type"] != "missing"), faults[0])
    path = [part for part in fault["loc"] if part not in (_USUAL, _OTHER)]
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        raise InputError(_path_text([*path, cause.field] if cause.field else path), cause.problem)
    if fault["type"] == "missing":
        remedy = " Add it; 'rpgcm-cvx example' shows how." if issubclass(shape, Section) else ""
        raise InputError(_path_text(path), f"it is missing.{remedy}")
    raise InputError(_path_text(path), _problem(fault))


@contextmanager
def inside(path: str, renamed: Mapping[str, str] | None = None) -> Iterator[None]:
    """Put ``path`` before the field of an error. ``renamed`` gives the keys for the library's fields."""
    try:
        yield
    except InputError as error:
        head, dot, rest = error.field.partition(".")
        parts = (path, (renamed or {}).get(head, head), rest if dot else "")
        raise type(error)(".".join(filter(None, parts)), error.problem) from None


def _path_text(path: list[int | str]) -> str:
    """Entries count from 1, as they do in every other message."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{_short(part)}" for part in path)
    return "".join(parts).removeprefix(".")


def _short(key: str) -> str:
    return key if 0 < len(key) <= 40 and key.isprintable() else checks.shown(key)


def _problem(fault: Mapping[str, Any]) -> str:
    kind, value = fault["type"], fault["input"]
    if kind not in _WANTED:
        return f"got {checks.shown(value)}. {fault['msg']}."
    remedy = f"Give {_WANTED[kind]}."
    if kind == "float_type" and isinstance(value, str):
        remedy = 'Give a number without quotes or a unit, with a point for decimals, or such as "log(0.75)".'
    elif kind == "list_type" and isinstance(value, dict):
        remedy = "Give a list in [ ]; a list of tables has two brackets in each heading, as in [[groups]]."
    elif hasattr(value, "isoformat"):
        return f"got the date or time {value}. {remedy} Count times from the start, in days or another unit."
    return f"got {checks.shown(value)}. {remedy}"
