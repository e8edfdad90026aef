"""Standard output, kept for a command's own results.

Solvers print from C, straight to file descriptor 1, where a line would corrupt JSON or CSV. So while a
command runs, that descriptor and ``sys.stdout`` lead nowhere, and the results go to a copy.
"""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import TextIO

STDOUT = 1

#: While stdout is reserved: the stream and the descriptor that lead where stdout did.
_reserved: list[tuple[TextIO | None, int]] = []


def result_stream() -> TextIO | None:
    """Where results are printed."""
    return _reserved[-1][0] if _reserved else sys.stdout


def true_descriptor(descriptor: int) -> int:
    """The descriptor that leads where this one did before stdout was reserved."""
    return _reserved[-1][1] if _reserved and descriptor == STDOUT else descriptor


@contextmanager
def reserved_stdout() -> Iterator[None]:
    """Discard all that is printed, from Python or from C, except through ``result_stream``."""
    with ExitStack() as stack:
        stream, copy = sys.stdout, STDOUT
        _flush()
        # A program can be started without a stdout.
        with suppress(OSError):
            copy = os.dup(STDOUT)
            stack.callback(os.close, copy)
        nowhere = stack.enter_context(open(os.devnull, "w", encoding="utf-8"))
        if copy != STDOUT:
            os.dup2(nowhere.fileno(), STDOUT)
            stack.callback(os.dup2, copy, STDOUT)
            stack.callback(_flush)
            if _writes_to_stdout(stream):
                stream = stack.enter_context(
                    open(copy, "w", encoding=stream.encoding, errors=stream.errors, closefd=False)
                )
        stack.enter_context(redirect_stdout(nowhere))
        _reserved.append((stream, copy))
        stack.callback(_reserved.pop)
        yield


def _writes_to_stdout(stream: TextIO | None) -> bool:
    try:
        return isinstance(stream, io.TextIOWrapper) and stream.fileno() == STDOUT
    except (OSError, ValueError):
        return False


def _flush() -> None:
    """C keeps a buffer of its own, which it would otherwise empty at exit, into the restored stdout."""
    import ctypes

    for stream in (sys.stdout, sys.__stdout__):
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()  # type: ignore[union-attr]
    with suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
