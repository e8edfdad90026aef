"""Breaking off work that reports no progress, without ending the process that holds the plan."""

import _thread
import signal
import threading
import time
import traceback
from collections.abc import Callable
from types import FrameType
from typing import TypeVar

Result = TypeVar("Result")

_SECONDS_BETWEEN_LOOKS = 0.01


class _BrokenOff(BaseException):
    """No handler of the library's may take this for a failure."""


class Interrupts:
    """Until ``install`` has been called, all work runs to its end."""

    def __init__(self) -> None:
        self._reason: Callable[[], bool] | None = None
        self._watching = threading.Event()

    def install(self) -> None:
        """Take over SIGINT in the main thread. Ctrl-C then does nothing."""
        signal.signal(signal.SIGINT, self._break_off)
        threading.Thread(target=self._watch, daemon=True).start()

    def unless(self, reason: Callable[[], bool], work: Callable[[], Result]) -> Result | None:
        """What ``work`` gives, or ``None`` as soon as there is a ``reason``. It must only compute."""
        try:
            try:
                self._reason = reason
                self._watching.set()
                return work()
            finally:
                self._reason = None
        except _BrokenOff:
            return None
        finally:
            self._watching.clear()

    def _watch(self) -> None:
        while self._watching.wait():
            time.sleep(_SECONDS_BETWEEN_LOOKS)
            if (reason := self._reason) and reason():
                _thread.interrupt_main()

    def _break_off(self, _: int, frame: FrameType | None) -> None:
        if self._reason and self._reason() and not _is_delicate(frame):
            self._reason = None
            raise _BrokenOff


def _is_delicate(frame: FrameType | None) -> bool:
    """A package that is left half imported, or a lock that is left taken, may never work again."""
    modules = {
        each.f_globals.get("__name__", "").partition(".")[0] for each, _ in traceback.walk_stack(frame)
    }
    return bool(modules & {"importlib", "_frozen_importlib", "threading"})
