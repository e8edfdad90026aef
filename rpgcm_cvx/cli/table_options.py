"""The options that say how a table of counts is read. ``fit`` and ``analyse`` take them."""

import csv
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from rpgcm_cvx.cli.common import number_list
from rpgcm_cvx.spec.errors import InputError


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


Person = Annotated[str, _option("COLUMN", "The column of persons.")]
Time = Annotated[str, _option("COLUMN", "The column of times; in a wide table, the times, such as 0,1,4.")]
Count = Annotated[str, _option("COLUMN", "The column of counts; in a wide table, a list, such as pre,post.")]
Items = Annotated[
    str | None,
    _option("COLUMN", "The items behind each count, or a number. By default the column 'items', or 1."),
]
Easiness = Annotated[str | None, _option("COLUMN", "Their mean easiness, given in the same way.")]
Exposure = Annotated[
    str | None, _option("COLUMN", "The time at risk behind each count, given in the same way.")
]
Where = Annotated[
    list[str] | None,
    _option("COLUMN=VALUE", "Use only such rows. Also COLUMN!=VALUE, and COLUMN= for empty. Repeatable."),
]
Label = Annotated[
    list[str] | None, _option("LABEL=TIME", "The time of a visit's label, such as post=6. Repeatable.")
]
TimeUnit = Annotated[str | None, _option("UNIT", "For dates and mixed units: days, weeks, months or years.")]
DateOrder = Annotated[
    str | None, _option("ORDER", "For ambiguous dates: dmy, mdy or ymd; none if they are no dates.")
]
Missing = Annotated[list[str] | None, _option("CODE", "A code for a missing value, such as -99. Repeatable.")]
Decimal = Annotated[str | None, _option("MARK", "The decimal mark, '.' or ',', where that is ambiguous.")]
Sheet = Annotated[str | None, _option("NAME", "The sheet of a workbook, or the data frame in an R file.")]
Encoding = Annotated[str | None, _option("NAME", "The encoding of a text file, such as cp1252.")]


def reading_of(options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of ``rp.fit`` for these options, from a command's ``context.params``."""
    time = options["time"]
    return {
        **{
            name: options[name]
            for name in ("person", "time_unit", "date_order", "decimal", "sheet", "encoding")
        },
        **{name: _entries(options[name], numbers=True) for name in ("items", "easiness", "exposure")},
        "time": _entries(time, numbers=True) if "," in time else time,
        "count": _entries(options["count"], numbers=False),
        "labels": _labels(options["label"] or ()),
        "where": list(options["where"] or ()) or None,
        "missing": options["missing"] or (),
    }


def _entries(text: str | None, *, numbers: bool) -> Any:
    """A column's name or a number, or a list of them. A name with a comma goes in double quotes."""

    def entry(word: str) -> str | float:
        try:
            return word if not numbers else int(word) if word.isdigit() else float(word)
        except ValueError:
            return word

    if text is None:
        return None
    entries = [entry(word) for word in next(csv.reader([" ".join(text.split())], skipinitialspace=True))]
    return entries[0] if len(entries) == 1 else entries


def _labels(pairs: Sequence[str]) -> dict[str, float]:
    times: dict[str, float] = {}
    for pair in pairs:
        label, _, text = pair.rpartition("=")
        if not label.strip():
            raise InputError("label", f"cannot read {pair[:30]!r}. Give LABEL=TIME, such as post=6.")
        time, *others = number_list("label", text)
        if others or times.setdefault(label, time) != time:
            raise InputError(
                "label", f"{label[:30]!r} has more than one time. Give one, with a decimal point."
            )
    return times
