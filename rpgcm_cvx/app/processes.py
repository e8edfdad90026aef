"""Starting a worker process, and the two pipes to it.

Requests do not come through standard input. On Windows a thread that waits there holds up every library that
is loaded later, such as SciPy's, since its start-up code asks about that same pipe (numpy issue 24290).

Threads serve the pipes, and not asyncio's subprocesses. With those, ending a process that has just died
races with asyncio's own wait for it.
"""

import asyncio
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, BinaryIO, Literal

#: A request or a reply.
Record = dict[str, Any]

_START = (
    "import sys; sys.path[:] = sys.argv[3:]; from rpgcm_cvx.app.worker import serve; "
    "serve(*map(int, sys.argv[1:3]))"
)
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Worker:
    """A worker process, which starts at once and is ready a few seconds later."""

    def __init__(self) -> None:
        (its_requests, requests), (replies, its_replies) = os.pipe(), os.pipe()
        self._requests, self._replies = os.fdopen(requests, "wb"), os.fdopen(replies, "rb")
        try:
            self._process = _started(its_requests, its_replies)
        finally:
            os.close(its_requests)
            os.close(its_replies)
        # One thread each keeps the lines in their order.
        self._writer, self._reader = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._started = asyncio.create_task(self.reply())

    async def ready(self) -> None:
        """Wait until it can take a request."""
        await asyncio.shield(self._started)

    def tell(self, request: Record) -> None:
        """Pass a request on. If the worker has ended, ``reply`` says so."""
        self._writer.submit(self._write, json.dumps(request).encode() + b"\n")

    async def reply(self) -> Record | None:
        """Its next reply, or ``None`` once it has ended."""
        line = await asyncio.wrap_future(self._reader.submit(self._replies.readline))
        return dict(json.loads(line)) if line.endswith(b"\n") else None

    def kill(self) -> None:
        """End it, whatever it is doing."""
        self._process.kill()

    async def close(self) -> None:
        """End it, and wait for that."""
        self._started.cancel()
        self.kill()
        await asyncio.to_thread(self._clear_up)

    def _write(self, line: bytes) -> None:
        with suppress(OSError):
            self._requests.write(line)
            self._requests.flush()

    def _clear_up(self) -> None:
        self._process.wait()
        for thread, pipe in ((self._writer, self._requests), (self._reader, self._replies)):
            thread.shutdown()
            with suppress(OSError):
                pipe.close()


def inherited_pipe(number: int, mode: Literal["rb", "wb"]) -> BinaryIO:
    """In the worker, the pipe that its command line names. Its own children do not inherit it."""
    if sys.platform == "win32":
        import msvcrt

        number = msvcrt.open_osfhandle(number, os.O_RDONLY if mode == "rb" else os.O_WRONLY)
    os.set_inheritable(number, False)
    return os.fdopen(number, mode)


def _started(*pipes: int) -> "subprocess.Popen[bytes]":
    """In a group of its own: Ctrl-C in the terminal is for the server, which then ends its workers."""
    options: dict[str, Any]
    if sys.platform == "win32":
        import msvcrt

        pipes = tuple(map(msvcrt.get_osfhandle, pipes))
        for handle in pipes:
            os.set_handle_inheritable(handle, True)
        inherited = subprocess.STARTUPINFO(lpAttributeList={"handle_list": list(pipes)})
        options = {"startupinfo": inherited, "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    else:
        options = {"pass_fds": pipes, "start_new_session": True}
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _START, *map(str, pipes), *sys.path],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        env=_ONE_THREAD | dict(os.environ),
        **options,
    )
