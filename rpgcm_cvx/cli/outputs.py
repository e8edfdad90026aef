"""Where a command's result goes: checked before the search, and not lost after it."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from rpgcm_cvx.cli.bank_options import BankFile
from rpgcm_cvx.cli.common import tell, tell_error
from rpgcm_cvx.spec.errors import InputError

if TYPE_CHECKING:
    from rpgcm_cvx.proof.results import Design, Plan


def require_outputs(study: Path, output: str | None, csv: str | None, bank: BankFile | None = None) -> None:
    """Check where the results go before the search, so that a slip does not waste it."""
    from rpgcm_cvx.files.atomic import is_replaced, require_writable
    from rpgcm_cvx.files.csv_export import require_csv_name

    if csv:
        require_csv_name(csv)
    inputs = [study] if bank is None else [study, bank.path]
    names = [require_writable(path, inputs=inputs) for path in (output, csv) if path is not None]
    # Windows and macOS do not tell names apart by their letter case.
    files = [os.path.realpath(name).casefold() for name in names if is_replaced(name)]
    if len(set(files)) < len(files):
        raise InputError("--csv", "it names the same file as --output. Give each its own.")


def deliver(result: "Design | Plan", *steps: Callable[[], object]) -> None:
    """Print and save a result. A step that fails stops no other, and the result is then shown on stderr."""
    failures: list[BaseException] = []
    for step in steps:
        try:
            step()
        except (Exception, KeyboardInterrupt) as failure:
            failures.append(failure)
    if not failures:
        return
    tell("Not all output could be made. This is what was found:")
    with suppress(Exception):
        tell(f"  {result._remarks()[0]}")
    amounts = getattr(result, "items", result.weights).tolist()
    used = (f"{time:.10g}: {x:.10g}" for time, x in zip(result.study.times, amounts, strict=True) if x)
    tell(f"  {'Items' if hasattr(result, 'items') else 'Weights'} by time: {', '.join(used)}")
    for time, names in zip(result.study.times, getattr(result, "by_time", ()), strict=False):
        if names:
            tell(f"  At {time:.10g}: {', '.join(names)}")
    for later in failures[1:]:
        tell_error(later)
    raise failures[0]


def save(path: str | None, what: str, text: Callable[[], str]) -> None:
    """Write a file, if it was asked for."""
    from rpgcm_cvx.files.atomic import write_atomically

    if path is not None:
        write_atomically(path, text())
        tell(f"Saved {what} in {path}.")
