"""The fields for what the commands take as options, and no study file holds."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.forms.form import Field, FileField, Form
from rpgcm_cvx.spec import limits

#: Their texts stay when a recipe or a file brings another study.
PREFIX = "extra."


class Extras(NamedTuple):
    """Each is ``None`` unless it was given."""

    title: str | None = None
    time_limit: float | None = None
    tolerance: float | None = None
    #: The bank's file by its ``name`` and ``id``, and the options for reading it.
    bank: Mapping[str, str] | None = None
    bank_options: Mapping[str, Any] = {}
    seed: int | None = None
    block: int | None = None
    dates: list[float] | None = None
    window: float | None = None
    against: list[float] | None = None


def _extra(key: str, label: str, help: str, parse: Any = typed.number, **more: Any) -> Field:
    return Field(PREFIX + key, label, help, parse, aliases=(key,), **more)


TITLE = _extra("title", "Title of the report", "It names your draft too.", str.strip, look="long")
SEED = _extra(
    "seed",
    "Seed of the allocation list",
    "Any whole number. The same seed gives the same list, so keep it from those who recruit.",
    typed.large_number,
)
_BLOCK = _extra("block", "Length of its blocks", "", typed.large_number, placeholder="one of two, at random")
_SCALES = {
    "": "As the column's name says",
    "easiness": "Easiness",
    "log-easiness": "The log of the easiness",
    "difficulty": "Difficulty: minus that log",
}
_BANK = [
    _extra("scale", "What its numbers are", "", choices=_SCALES),
    _extra("column", "Column of those numbers", "", str.strip, placeholder="automatic"),
    _extra("name", "Column of the items' names", "", str.strip, placeholder="automatic"),
    _extra("sheet", "Sheet of the bank", "", str.strip, placeholder="automatic"),
    _extra("decimal", "Decimal mark of the bank", "", choices={"": "Automatic", ".": "Point", ",": "Comma"}),
    _extra("encoding", "Encoding of the bank", "Such as cp1252.", str.strip, placeholder="automatic"),
]
_SEARCH = [
    _extra(
        "time_limit",
        "Seconds for a search",
        "It then stops with its best plan and a bound.",
        placeholder="60",
    ),
    _extra(
        "tolerance",
        "Good enough within",
        "Stop once no plan can be better by more than this share, such as 0.1 %.",
        placeholder="automatic",
    ),
]
_DATES = _extra("dates", "Information at these dates", "Counted from the first entry.", typed.numbers)
_AGAINST = _extra(
    "against",
    "Compare with your own plan",
    "Its items at each visit.",
    typed.numbers,
    placeholder="an even plan",
)
_WINDOW = _extra(
    "window", "Visit window", "Persons come up to this much early or late.", placeholder="on time"
)


def read_extras(form: Form, has_plan: bool, files: Mapping[str, Any]) -> Extras:
    """Show them."""
    values = _values(form, [TITLE])
    if {"arms", "groups", "costs"} & form.tables.keys():
        with form.panel("The allocation list"):
            values |= _values(form, [SEED, _BLOCK])
    if "test" in form.tables and "costs" not in form.tables:
        with form.panel("More for the report"):
            values |= _values(form, [_DATES] * ("test.fractions" in form.fields) + [_WINDOW] * has_plan)
    if has_plan and "costs" not in form.tables:
        values |= _values(form, [_AGAINST])
        bank = files.get("bank")
        with form.panel("A bank of items", look="unfolded" if bank else "folded"):
            help = "A table of names and easiness. The plan then chooses the items, and gives each a visit."
            form.add(FileField("bank", "Bank file", help, limits.PILOT_BYTES, bank and bank["name"]))
            values |= {"bank": bank, "bank_options": _values(form, _BANK)} if bank else {}
    if has_plan:
        with form.panel("Long searches"):
            values |= _values(form, _SEARCH)
    return Extras(**values)


def _values(form: Form, entries: list[Field]) -> dict[str, Any]:
    values = {entry.name.removeprefix(PREFIX): form.read(entry) for entry in entries}
    return {key: value for key, value in values.items() if value is not None}
