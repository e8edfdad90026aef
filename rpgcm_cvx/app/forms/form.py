"""A form that is laid out while it is read, so that the fields shown are exactly those that count.

A field is a view of one key of the study file. The same pass down the page works in both directions: it puts
each field's value into ``tables``, and when a study is opened it first takes the field's text from that key.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.problem.tables import TABLES, keys_of
from rpgcm_cvx.spec.declared import Declared
from rpgcm_cvx.spec.errors import InputError

Tables = dict[str, Any]
Texts = dict[str, str]

MISSING = "Fill this in."
_GONE = "What you chose here is no longer on offer. Choose again."
_PARSERS: dict[str, Callable[[str], Any]] = {
    "whole": typed.large_number,
    "one or many": typed.number_or_numbers,
    "numbers": typed.numbers,
    "matrix": typed.matrix,
    "flag": bool,
    "text": str.strip,
    "other": typed.as_in_a_file,
}
_LOOKS: dict[str, Any] = {"flag": "tick", "matrix": "area", "numbers": "long"}


class Slider(NamedTuple):
    """A slider's scale. What is ``None`` follows from the value."""

    low: float | None = None
    high: float | None = None
    step: float | None = None


@dataclass(frozen=True)
class Field:
    """One thing to type or choose."""

    #: Under which the draft keeps its text.
    name: str
    label: str
    help: str = ""
    parse: Callable[[str], Any] = typed.number
    #: From a value to its text.
    show: Callable[[Any], str] = typed.shown
    required: bool = False
    #: The text until the user types another, and the grey hint in an empty field.
    default: str = ""
    placeholder: str = ""
    slider: Slider | None = None
    #: Labels by value.
    choices: Mapping[str, str] | None = None
    look: Literal["short", "long", "tick", "area", "cards"] = "short"
    #: Of its key in the study file, if that is not its name.
    path: str = ""
    #: Other names by which the library's messages may call it.
    aliases: tuple[str, ...] = ()
    declared: Declared | None = None
    #: What ranges and wrong guesses call it, if it is a guess.
    assumed: str = ""
    #: The label of the panel that tells it from others of the same label, such as an arm's.
    owner: str = ""

    @property
    def id(self) -> str:
        """For HTML. A name can hold the user's own words."""
        return "field-" + re.sub(r"[^A-Za-z0-9]", lambda found: f"_{ord(found[0]):x}_", self.name)

    @property
    def full_label(self) -> str:
        """For a place away from the field."""
        return f"{self.label} ({self.owner})" if self.owner else self.label


class FileField(NamedTuple):
    """A file to choose, and the name of the one in use."""

    name: str
    label: str
    help: str
    limit: int
    chosen: str | None


@dataclass
class Panel:
    """Fields that stand together: a step of the page, or a part of one that may be folded away."""

    title: str
    text: str = ""
    look: Literal["framed", "folded", "unfolded", "row"] = "framed"
    entries: list["Field | FileField | Panel"] = field(default_factory=list)


def declared_field(path: str, declared: Declared, *, slides: bool = False, **changes: Any) -> Field:
    """The field that a declaration describes."""
    parse = _PARSERS.get(declared.holds, typed.number)
    has_number = not declared.required and declared.default is not None and declared.holds != "flag"
    slider = Slider(None if declared.above_least else declared.least)
    if declared.holds == "whole":
        slider = slider._replace(step=1)
    elif declared.most == 1:
        slider = Slider(0, 0.9 if declared.below_most else 1, 0.01)
    entry = Field(
        path,
        declared.label,
        declared.help,
        lambda text: _checked(declared, parse(text)),
        show=(lambda rows: "\n".join(map(typed.shown, rows))) if declared.holds == "matrix" else typed.shown,
        required=declared.required,
        placeholder=typed.shown(declared.default) if has_number else declared.unset,
        slider=slider if slides else None,
        choices=declared.choices,
        look=_LOOKS.get(declared.holds, "short"),
        declared=declared,
        assumed=path if declared.assumed else "",
    )
    return replace(entry, **changes)


def _checked(declared: Declared, value: Any) -> Any:
    try:
        declared.checked("", value)
    except InputError as error:
        if error.problem.endswith(declared.help):  # It stands under the field already.
            raise InputError("", error.problem.removesuffix(declared.help).rstrip()) from None
        raise
    return value


class Form:
    """The user's ``texts`` by name, and the ``steps``, ``tables`` and ``errors`` that reading them gives.

    ``opened`` has the tables of a study that is being opened. What is left in it has no field.
    """

    def __init__(self, texts: Mapping[str, str], opened: Tables | None = None) -> None:
        self.texts, self.opened, self.is_opening = dict(texts), opened or {}, opened is not None
        self.tables: Tables = {}
        self.steps: dict[str, Panel] = {}
        self.fields: dict[str, Field] = {}
        #: By the field's name; under "" is one that no field answers for.
        self.errors: dict[str, str] = {}
        #: Sentences that follow a field's help, by its name.
        self.hints: dict[str, str] = {}
        self._panel = Panel("")

    def step(self, key: str, title: str, text: str = "") -> None:
        """Start a step, which gets the fields that are read next."""
        self._panel = self.steps[key] = Panel(title, text)

    @contextmanager
    def panel(self, title: str, text: str = "", look: Any = "folded") -> Iterator[None]:
        """Keep the fields that are read here together. In a "row", the title stands for their labels."""
        outer, self._panel = self._panel, Panel(title, text, look)
        outer.entries.append(self._panel)
        try:
            yield
        finally:
            self._panel = outer

    def add(self, entry: FileField) -> None:
        """Show a file's field."""
        self._panel.entries.append(entry)

    def text(self, entry: Field) -> str:
        """What a field holds."""
        text = self.texts.get(entry.name, entry.default)
        return text if entry.choices is None or text or "" in entry.choices else entry.default

    def read(self, entry: Field, opens_as: str | None = None, **changes: Any) -> Any:
        """Show a field, and give its value: ``None`` if it is empty or in error."""
        entry = replace(entry, **changes) if changes else entry
        if self.is_opening and opens_as is not None and opens_as != entry.default:
            self.texts[entry.name] = opens_as
        self._panel.entries.append(entry)
        self.fields[entry.name] = entry
        text = self.text(entry)
        if entry.choices is not None:
            if text not in entry.choices:
                self.errors[entry.name] = _GONE if text else MISSING
            return (text or None) if text in entry.choices else None
        if not text.strip():
            if entry.required:
                self.errors[entry.name] = MISSING
            return None
        with self.blaming(entry.name):
            return entry.parse(text)
        return None

    def key(self, entry: Field, **changes: Any) -> Any:
        """Show the field of a key of the study file."""
        entry = replace(entry, **changes) if changes else entry
        path, text = entry.path or entry.name, None
        if self.is_opening:
            given = self.take(path)
            text = entry.show(given) if given is not None else None if entry.choices else ""
        value = self.read(entry, text)
        self.put(path, value)
        return value

    def declared(self, path: str, **changes: Any) -> Any:
        """Show the field of a key that one of the study's tables declares."""
        heading, _, key = path.rpartition(".")
        return self.key(declared_field(path, keys_of(TABLES[heading])[key], **changes))

    def rest_of(self, heading: str, *but: str, **changes: Any) -> None:
        """Show all that a table declares and that has no field yet. So a new key needs no edit here."""
        for key in keys_of(TABLES[heading]):
            path = f"{heading}.{key}".lstrip(".")
            if key not in but and path not in self.fields:
                self.declared(path, **changes)

    def put(self, path: str, value: Any) -> None:
        """Set a key of the study, unless the value is ``None``."""
        if value is None:
            return
        *steps, last = _steps_of(path)
        table: Any = self.tables
        for step, following in zip(steps, [*steps[1:], last], strict=False):
            if isinstance(step, int):
                table = table[step]
            else:
                table = table.setdefault(step, [] if isinstance(following, int) else {})
        table[last] = value

    def take(self, path: str) -> Any:
        """Remove a key from the study that is being opened, and give its value."""
        *steps, last = _steps_of(path)
        table: Any = self.opened
        try:
            for step in steps:
                table = table[step]
            return table.pop(last)
        except (LookupError, TypeError, AttributeError):
            return None

    @contextmanager
    def blaming(self, name: str) -> Iterator[None]:
        """Put an error from here beside this field, and carry on."""
        try:
            yield
        except InputError as error:
            self.errors.setdefault(name, error.problem)

    def field_for(self, path: str) -> Field | None:
        """The field that the library means by a key or an argument."""
        path = re.sub(r"(\[\d+\])+$", "", path)
        known = [(alias, x) for x in self.fields.values() for alias in (x.path or x.name, *x.aliases)]
        # The solvers leave out the table's name, and some errors are about a part of a value.
        for matches in (
            lambda alias: alias == path,
            lambda alias: alias.endswith(f".{path}"),
            lambda alias: path.startswith(f"{alias}."),
        ):
            for alias, entry in known:
                if matches(alias):
                    return entry
        return None


def _steps_of(path: str) -> list[Any]:
    """A file's lists count from 1."""
    return [int(place) - 1 if place else key for place, key in re.findall(r"\[(\d+)\]|([^.[]+)", path)]


def rows_of(form: Form, path: str, label: str, help: str, most: int) -> range:
    """Ask how many entries a list of tables has, and give their numbers."""
    *heading, key = path.split(".")
    opened = (form.opened.get(heading[0], {}) if heading else form.opened).get(key, ())
    name = f"{path}.count"
    given = str(len(opened)) if form.is_opening else form.texts.get(name, "")
    counts = sorted({*range(most + 1), *([int(given)] if given.isdecimal() and len(given) < 4 else [])})
    choices = {str(count): str(count or "None") for count in counts}
    count = int(
        form.read(Field(name, label, help, default="0", choices=choices, aliases=(path,)), given) or 0
    )
    form.put(path, [{} for _ in range(count)] or None)
    return range(1, count + 1)
