"""``--bank`` and the options for reading it, which several commands take."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from rpgcm_cvx.cli.common import tell
from rpgcm_cvx.spec.errors import InputError

if TYPE_CHECKING:
    from rpgcm_cvx.files.study.reading import StudyFile
    from rpgcm_cvx.proof.assignment import Assignment

_OPTIONS = {
    "bank": ("FILE", "Choose the items from this table of names and their easiness, and give each a time."),
    "scale": ("NAME", "What the bank's numbers are: easiness, log-easiness, or difficulty for minus that."),
    "column": ("COLUMN", "The bank's column of those numbers."),
    "name": ("COLUMN", "The bank's column of names."),
    "sheet": ("NAME", "The bank's sheet in a workbook, or its data frame in an R file."),
    "decimal": ("MARK", "The bank's decimal mark, '.' or ',', where that is ambiguous."),
    "encoding": ("NAME", "The encoding of the bank's text, such as cp1252."),
}


class BankFile(NamedTuple):
    """A bank, and how to read it."""

    path: Path
    reading: dict[str, Any]

    def assigned(self, asked: "StudyFile", time_limit: float, tolerance: float | None = None) -> "Assignment":
        """The best assignment found for the study."""
        from rpgcm_cvx.tables.bank.assign import assign_items

        options = {"time_limit": time_limit, "tolerance": tolerance, **self.reading}
        return assign_items(asked.study, self.path, asked.criterion, asked.constraints, **options)

    def as_study(self, asked: "StudyFile", items: str | None, time_limit: float) -> "Assignment":
        """The same for a command that goes on with the assignment's ``study``."""
        from rpgcm_cvx.spec.display import percent_at_least

        if items is not None:
            raise InputError("items", "the bank's assignment settles them. Leave out --items or --bank.")
        result = self.assigned(asked, time_limit)
        bound = percent_at_least(result.certificate.efficiency_bound)
        tell(f"Using the assignment that 'design --bank' shows, which is at least {bound} efficient.")
        return result


def takes_bank(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options in place of its argument ``bank``, which gets a ``BankFile`` or None."""

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        path, reading = arguments.pop("bank"), {key: arguments.pop(key) for key in list(_OPTIONS)[1:]}
        given = [key for key, value in reading.items() if value is not None]
        if path is None and given:
            raise InputError(given[0], "it says how to read a bank. Give --bank too, or leave it out.")
        command(**arguments, bank=None if path is None else BankFile(Path(path), reading))

    signature = inspect.signature(command)
    parameters = [each for each in signature.parameters.values() if each.name != "bank"]
    for key, (metavar, text) in _OPTIONS.items():
        kind = Annotated[str | None, typer.Option(f"--{key}", metavar=metavar, help=text)]
        parameters.append(
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        )
    with_options.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_options
