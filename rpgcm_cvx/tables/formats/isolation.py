"""Running a format's library in a process of its own.

On a damaged file, compiled parsers can crash, loop, or allocate whatever a broken length field says. None
of that can be caught within the process. So a child gets the bytes, a time and a memory limit, and hands
back plain data.
"""

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar

from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.formats.parts import damaged

# Several times what sound files take. Text in an R file is the slowest, at about a second a megabyte.
_SECONDS = 10
_SECONDS_PER_MEGABYTE = 4
# On a busy machine the clock runs ahead of the processor time.
_CLOCK_FACTOR = 4
_MEMORY_BYTES = 850_000_000
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
# A site's start-up script or a library may print too.
_ANSWER = b"\0answer\0"

Result = TypeVar("Result")


def isolated(kind: str, library: str, size: int, read: Callable[..., Result], *arguments: Any) -> Result:
    """``read(*arguments)``, which uses ``library`` on a file of this ``kind`` that unpacks to ``size``."""
    seconds = _SECONDS + _SECONDS_PER_MEGABYTE * size // 1_000_000
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", _START, *map(str, sys.path)],
            input=pickle.dumps((kind, library, seconds, read, arguments)),
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            timeout=_CLOCK_FACTOR * seconds,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "RUST_BACKTRACE": "0"},
            # Under RStudio or a notebook, Windows would flash a console.
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except subprocess.TimeoutExpired:
        raise damaged(kind, "reading did not end") from None
    except OSError as error:
        raise _no_reader(kind, error) from None
    if child.returncode:
        raise damaged(kind, "its reader broke down")
    answer = pickle.loads(child.stdout.partition(_ANSWER)[2])
    if isinstance(answer, InputError):
        raise answer
    return answer


def serve() -> None:
    """The child's whole life."""
    kind, library, seconds, read, arguments = pickle.load(sys.stdin.buffer)
    warnings.simplefilter("ignore")

    def read_within_limits() -> Any:
        import_module(library)
        _limit_resources(seconds)
        return read(*arguments)

    answer = answer_of(kind, read_within_limits, ())
    sys.stdout.buffer.write(_ANSWER)
    pickle.dump(answer, sys.stdout.buffer)


def answer_of(kind: str, read: Callable[..., Result], arguments: tuple[Any, ...]) -> Result | InputError:
    """What was read, or the error for the user."""
    try:
        return read(*arguments)
    except InputError as error:
        return error
    except ImportError as error:
        return _no_reader(kind, error)
    except MemoryError:
        return damaged(kind, "it takes too much memory")
    except BaseException as error:  # A panic in Rust is no Exception.
        return damaged(kind, error)


def _no_reader(kind: str, error: Exception) -> InputError:
    return InputError(
        "data",
        f"the reader of {kind} files cannot be started ({error}). "
        "Install rpgcm-cvx again, or export the table as CSV.",
    )


def _limit_resources(seconds: int) -> None:
    """As far as the system allows: Windows has no such limits, and only Linux bounds the memory."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
        with open("/proc/self/statm") as sizes:
            in_use = int(sizes.read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (in_use + _MEMORY_BYTES,) * 2)
