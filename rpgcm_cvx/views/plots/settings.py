"""Using Matplotlib without depending on the user's settings, and without changing them."""

import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

#: Matplotlib's caches and its parser of mathematics are shared, so one thread draws at a time.
_LOCK = threading.RLock()


def import_matplotlib() -> None:
    """Import Matplotlib, also where ``MPLBACKEND`` names a backend that is not installed.

    Jupyter exports its own backend to every program that it starts, and the import fails on it.
    """
    if "matplotlib.figure" in sys.modules:
        return
    with _LOCK:
        backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
        try:
            import matplotlib
        finally:
            if backend is not None:
                os.environ["MPLBACKEND"] = backend
        if backend:
            with suppress(ValueError):
                matplotlib.rcParams["backend"] = backend


@contextmanager
def default_settings(changes: Mapping[str, Any]) -> Iterator[None]:
    """Let this thread alone read Matplotlib's defaults, with ``changes``, in place of ``rcParams``.

    ``rc_context`` would overwrite the values for all threads, and then undo whatever they had set meanwhile.
    Here no value is written: only the way to look one up is exchanged.
    """
    import_matplotlib()
    import matplotlib

    drawer = threading.get_ident()
    with _LOCK:
        usual: Any = type(matplotlib.rcParams)

        class OwnView(usual):
            def __getitem__(self, key: Any) -> Any:
                if threading.get_ident() != drawer or key in ("backend", "interactive"):
                    return super().__getitem__(key)
                return changes[key] if key in changes else matplotlib.rcParamsDefault[key]

        matplotlib.rcParams.__class__ = OwnView
        try:
            yield
        finally:
            matplotlib.rcParams.__class__ = usual
