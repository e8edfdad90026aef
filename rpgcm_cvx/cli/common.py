"""What the commands share: options, lists of numbers, printing and progress."""

import codecs
import errno
import io
import json
import math
import os
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from rpgcm_cvx.cli.wording import for_the_command
from rpgcm_cvx.files.csv_export import BYTE_ORDER_MARK
from rpgcm_cvx.files.streams import result_stream
from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.display import Displayed, percent_at_least, printable
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message

StudyPath = Annotated[
    Path, typer.Argument(metavar="STUDY.toml", help="A study file, as 'rpgcm-cvx example' prints one.")
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Solver = Annotated[
    str, typer.Option(metavar="NAME", help="For the approximate design: clarabel, scs or newton (fastest).")
]
TimeLimit = Annotated[
    float, typer.Option(metavar="SECONDS", help="Stop the search then, with the best plan so far.")
]
Tolerance = Annotated[
    str | None,
    typer.Option(
        metavar="SHARE", help="Stop once no plan can be better by more than this, such as 0.001 or 0.1%."
    ),
]

_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_LINES = 5.0
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_IN_ASCII = {
    **{"β": "beta", "τ": "tau", "ρ": "rho", "μ": "mu", "η": "eta", "φ": "phi", "α": "alpha", "λ": "lambda"},
    **{"−": "-", "–": "-", "×": "x", "·": "*", "≥": ">=", "≤": "<=", "±": "+-", "²": "^2", "…": "..."},
    BYTE_ORDER_MARK: "",
}


def number_list(field: str, text: str) -> list[float]:
    """The numbers in an option, with commas or spaces between them and any brackets around.

    >>> number_list("items", "[55, 23 11]"), number_list("null", "(log(1), 1/4)")
    ([55.0, 23.0, 11.0], [0.0, 0.25])
    """
    text = text.replace("−", "-").strip(" \t\n[],").removeprefix("(")
    if text.count(")") > text.count("("):
        text = text.removesuffix(")")
    return [_number(field, word) for word in re.split(r"(?:\s*,\s*|\s+)(?![^(]*\))", text.strip(" \t\n,"))]


def _number(field: str, word: str) -> float:
    if _NUMBER.fullmatch(word):
        return float(word)
    from rpgcm_cvx.files.study.values import computed, is_arithmetic

    if not is_arithmetic(word):
        remedy = "Give numbers with commas between them and points for decimals, such as 0.5,2,10."
        raise InputError(field, f"{word[:30]!r} is not a number. {remedy}")
    return computed(field, word)


def share(field: str, text: str | None) -> float | None:
    """A share in an option, which may be a percentage.

    >>> share("tolerance", "0.001"), share("tolerance", "0.1 %")
    (0.001, 0.001)
    """
    if text is None:
        return None
    number = text.strip().removesuffix("%").strip()
    return _number(field, number) / (100 if number != text.strip() else 1)


def named_numbers(field: str, text: str) -> dict[str, float]:
    """The numbers in an option, by name.

    >>> named_numbers("start", "top=3, speed = 0.5")
    {'top': 3.0, 'speed': 0.5}
    """
    found = {}
    for pair in text.split(","):
        name, _, value = (part.strip() for part in pair.partition("="))
        if not name or name in found or len(value.split()) != 1:
            raise InputError(
                field, f"cannot read {pair[:30]!r}. Give each name once with a number, as in a=1,b=-0.5."
            )
        found[name] = number_list(field, value)[0]
    return found


def varied_values(options: list[str]) -> dict[str, list[float]]:
    """The values of each ``--vary``, by name.

    >>> varied_values(["speed=0.5,1", "tau=0:1:3"])
    {'speed': [0.5, 1.0], 'tau': [0.0, 0.5, 1.0]}
    """
    varied: dict[str, list[float]] = {}
    for option in options:
        name, equals, values = map(str.strip, option.partition("="))
        if not equals or not name:
            raise InputError("vary", f"got {option[:40]!r}. Give a name and values, such as speed=0.5,1,2.")
        if name in varied:
            raise InputError("vary", f"{name[:40]!r} is given twice. List all its values in one --vary.")
        varied[name] = _spaced(values) if ":" in values else number_list("vary", values)
    return varied


def _spaced(text: str) -> list[float]:
    parts = [number_list("vary", part) for part in text.split(":")]
    if list(map(len, parts)) != [1, 1, 1] or parts[2][0] < 2 or not parts[2][0].is_integer():
        raise InputError("vary", f"got {text[:40]!r}. Give first:last:count, such as 0.5:2:4.")
    first, last, count = parts[0][0], parts[1][0], int(parts[2][0])
    limits.require_within("vary", count, limits.SCENARIOS, "values")
    return [first + (last - first) * index / (count - 1) for index in range(count - 1)] + [last]


def emit(result: str | Displayed) -> None:
    """Print a result on stdout, ending in one line break, with its remedies in the command's words."""
    if isinstance(result, Displayed):
        table = result._table()
        result = replace(table, remarks=[for_the_command(remark) for remark in table.remarks]).text()
    text, stream = for_the_command(result), result_stream()
    if stream is not None and stream.isatty():
        text = text.removeprefix(BYTE_ORDER_MARK)
    try:
        _write(stream, text if text.endswith("\n") else text + "\n")
    except OSError as error:
        # The reader, such as `head`, has seen enough. Windows calls that an invalid argument.
        if error.errno == errno.EPIPE or (os.name == "nt" and error.errno == errno.EINVAL):
            return
        raise InputError("output", f"it cannot be written ({error.strerror}). Send it elsewhere.") from None


def emit_json(data: object) -> None:
    """Print a result as strict JSON. Arrays become lists, and numbers that are not finite become null."""
    emit(json.dumps(_plain(data), indent=2, allow_nan=False))


def tell(message: str) -> None:
    """Print one line of progress, a warning or an error on stderr."""
    with suppress(OSError):
        _write(sys.stderr, printable(for_the_command(message)) + "\n")


def tell_error(error: BaseException) -> None:
    """Print an error on stderr."""
    tell(
        "Error: " + (f"{error.field}: " + error.problem if isinstance(error, InputError) else said_by(error))
    )


def said_by(raised: BaseException) -> str:
    """The text of an error or a warning, with the settings that it names."""
    only = raised.args[0] if len(raised.args) == 1 else None
    return only if isinstance(only, Message) else str(raised)


@contextmanager
def progress() -> Iterator[Callable[[str, float], None]]:
    """A function that shows a text and the share of the work that is done, once the work has taken a while.

    A terminal gets a bar that is removed at the end. A log gets a line every few seconds.
    """
    due: float | None = None
    update: Callable[[str, float], None] | None = None

    def show(text: str, share: float) -> None:
        nonlocal due, update
        # Counted from the first report, so that a slow import does not make a quick search look long.
        due = due or time.monotonic() + _QUIET_SECONDS
        if time.monotonic() < due:
            return
        if sys.stderr is not None and sys.stderr.isatty():
            update = update or stack.enter_context(_bar())
            update(text, share)
        else:
            tell(text)
            due = time.monotonic() + _SECONDS_BETWEEN_LINES

    with ExitStack() as stack:
        yield show


@contextmanager
def search_progress(time_limit: float) -> Iterator[Callable[[Any], None]]:
    """The ``progress`` argument of a search, which shows where it stands."""
    with progress() as show:

        def report(state: Any) -> None:
            text = f"{state.seconds:.0f} s, {state.boxes:,} boxes searched"
            bound = percent_at_least(state.efficiency_bound)
            show(f"{text}; at least {bound} efficient (Ctrl-C stops)", state.seconds / (time_limit or 1))

        yield report


def tolerate_any_encoding() -> None:
    """Spell out the characters that the terminal lacks, where Python would stop with an error."""
    codecs.register_error("rpgcm-spell-out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows would fill files and pipes in its old code page, which lacks most of the world's names.
            legacy = os.name == "nt" and not os.environ.get("PYTHONIOENCODING") and not stream.isatty()
            stream.reconfigure(encoding="utf-8" if legacy else None, errors="rpgcm-spell-out")


def _spell_out(error: Any) -> tuple[str, int]:
    lacking = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(char, ascii(char)[1:-1]) for char in lacking), error.end


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        # Python would try the rest of the buffer again as it exits, and complain.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Message):
        return for_the_command(value)
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def _bar() -> Iterator[Callable[[str, float], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = (BarColumn(bar_width=12), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=1)
        yield lambda text, share: bar.update(task, description=text, completed=share)
