"""A form that is laid out while it is read, so that the fields shown are exactly those that count."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.spec.errors import InputError

#: The hidden text that holds, for each field that shows a rounded number, its text and the value behind it.
EXACT = "exact"


class Slider(NamedTuple):
    """A slider's scale. What is ``None`` follows from the value."""

    low: float | None = None
    high: float | None = None
    step: float | None = None


@dataclass(frozen=True)
class Field:
    """One thing to type or choose. Most are named by the path of their key in a study file."""

    name: str
    label: str
    help: str = ""
    parse: Callable[[str], Any] = typed.number
    required: bool = False
    #: The text until the user types another, and the grey hint in an empty field.
    default: str = ""
    placeholder: str = ""
    slider: Slider | None = None
    #: Labels by value.
    choices: Mapping[str, str] | None = None
    look: Literal["short", "long", "tick", "area"] = "short"
    #: Other names by which the library's errors may call it.
    aliases: tuple[str, ...] = ()

    @property
    def id(self) -> str:
        """For HTML. A name can hold the user's own words."""
        return "field-" + re.sub(r"[^A-Za-z0-9]", lambda found: f"_{ord(found[0]):x}_", self.name)


@dataclass
class Box:
    """Fields that stand together: a step of the page, or a part of one that may be folded away."""

    title: str
    text: str = ""
    look: Literal["framed", "folded", "row"] = "framed"
    entries: list["Field | Box"] = field(default_factory=list)


class Form:
    """The user's ``texts`` by name, and the ``steps`` and ``errors`` that reading them has given so far."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self.texts = texts
        self.exact: dict[str, Any] = json.loads(texts.get(EXACT, "{}"))
        self.steps: dict[str, Box] = {}
        self.fields: dict[str, Field] = {}
        #: By the field's name; under "" is one that no field answers for.
        self.errors: dict[str, str] = {}
        self._box = Box("")

    def step(self, key: str, title: str, text: str = "") -> None:
        """Start a step, which gets the fields that are read next."""
        self._box = self.steps[key] = Box(title, text)

    @contextmanager
    def box(self, title: str, text: str = "", *, folded: bool = False) -> Iterator[None]:
        """Keep the fields that are read here together."""
        with self._within(Box(title, text, "folded" if folded else "framed")):
            yield

    @contextmanager
    def row(self, title: str, text: str) -> Iterator[None]:
        """Put the fields that are read here in one line, whose title stands for their labels."""
        with self._within(Box(title, text, "row")):
            yield

    @contextmanager
    def _within(self, box: Box) -> Iterator[None]:
        outer, self._box = self._box, box
        outer.entries.append(self._box)
        try:
            yield
        finally:
            self._box = outer

    def text(self, entry: Field) -> str:
        """What a field holds. A choice that is no longer on offer falls back to the default."""
        text = self.texts.get(entry.name, entry.default)
        return text if entry.choices is None or text in entry.choices else entry.default

    def read(self, entry: Field, **changes: Any) -> Any:
        """Show a field, and give its value: ``None`` if it is empty or in error."""
        entry = replace(entry, **changes)
        self._box.entries.append(entry)
        self.fields[entry.name] = entry
        text = self.text(entry)
        if entry.choices is not None or entry.look == "tick":
            return text or None
        if not text.strip():
            if entry.required:
                self.errors[entry.name] = "it is missing. Fill it in."
            return None
        if entry.name in self.exact and self.exact[entry.name][0] == text:
            return self.exact[entry.name][1]
        with self.blaming(entry.name):
            return entry.parse(text)
        return None

    @contextmanager
    def blaming(self, name: str) -> Iterator[None]:
        """Put an error from here beside this field, and carry on."""
        try:
            yield
        except InputError as error:
            self.errors.setdefault(name, error.problem)

    def field_for(self, error: InputError) -> str | None:
        """The name of the field that an error of the library is about."""
        path = re.sub(r"(\[\d+\])+$", "", error.field)
        known = [(alias, name) for name, x in self.fields.items() for alias in (name, *x.aliases)]
        # The solvers leave out the table's name, and some errors are about a whole table.
        for matches in (
            lambda alias: alias == path,
            lambda alias: alias.endswith(f".{path}"),
            lambda alias: path.startswith(f"{alias}."),
        ):
            for alias, name in known:
                if matches(alias):
                    return name
        return None


class Texts(dict[str, str]):
    """A form's texts, as they are filled in from a study."""

    def __init__(self) -> None:
        super().__init__()
        self.exact: dict[str, Any] = {}

    def put(self, name: str, value: Any, text: str | None = None) -> None:
        """Show a value. Until its text is changed, the field stands for all of its digits."""
        if value is not None:
            self[name] = typed.shown(value) if text is None else text
            self.exact[name] = [self[name], value]

    def finished(self) -> dict[str, str]:
        """For the page."""
        return {**self, EXACT: json.dumps(self.exact)}
