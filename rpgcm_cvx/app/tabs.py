"""Each tab's conversation with its worker, in which only the newest request counts."""

import asyncio
from collections.abc import Awaitable, Callable

from rpgcm_cvx.app.processes import Record, Worker

#: A worker that has not given up a superseded request by then is ended.
_GRACE_SECONDS = 1
_ENDED = "The computation ended unexpectedly, perhaps for lack of memory. Try a smaller study."


class Workers:
    """Keeps a spare worker ready, so that neither a new tab nor a cancelled search waits for one."""

    def __init__(self) -> None:
        self.spare = Worker()

    async def take(self) -> Worker:
        """A worker for one tab alone."""
        # One at a time, since two that start side by side are both late.
        while True:
            worker = self.spare
            await worker.ready()
            if worker is self.spare:
                self.spare = Worker()
                return worker


class Tab:
    """Passes a tab's requests to its worker, and the replies back with the request's ``id``."""

    def __init__(self, workers: Workers, send: Callable[[Record], Awaitable[None]]) -> None:
        self._workers, self._send = workers, send
        self._worker: Worker | None = None
        self._newest: asyncio.Queue[Record] = asyncio.Queue(maxsize=1)
        self._busy = False
        self._deadline: asyncio.Task[None] | None = None

    def ask(self, request: Record) -> None:
        """Take a request in place of any that waits or runs. "stop" ends a search with its best plan."""
        if request["kind"] == "stop":
            if self._busy and self._worker:
                self._worker.tell(request)
            return
        if self._newest.full():
            self._newest.get_nowait()
        self._newest.put_nowait(request)
        if self._busy and self._worker and self._deadline is None:
            self._worker.tell({"kind": "drop"})
            self._deadline = asyncio.create_task(self._end_if_deaf(self._worker))

    async def run(self) -> None:
        """Until it is cancelled, which ends the worker and with it all that the tab has sent."""
        try:
            while True:
                self._worker = self._worker or await self._workers.take()
                await self._relay(self._worker, self._passed_on(self._worker, await self._newest.get()))
        finally:
            self._at_rest()
            if self._worker is not None:
                await self._worker.close()

    def _passed_on(self, worker: Worker, request: Record) -> object:
        worker.tell(request)
        self._busy = True
        return request.get("id")

    async def _relay(self, worker: Worker, number: object) -> None:
        while (message := await worker.reply()) is not None and "done" not in message:
            await self._send(message | {"id": number})
        ended = message is None or (self._deadline is not None and self._deadline.done())
        if ended and self._deadline is None:
            await self._send({"id": number, "failure": {"text": _ENDED}})
        self._at_rest()
        if ended:
            await worker.close()
            self._worker = None
        await self._send({"id": number, "done": True})

    def _at_rest(self) -> None:
        if self._deadline is not None:
            self._deadline.cancel()
        self._busy, self._deadline = False, None

    async def _end_if_deaf(self, worker: Worker) -> None:
        """Not all work can be broken off. Ending a worker gains nothing until another is ready."""
        await asyncio.sleep(_GRACE_SECONDS)
        await self._workers.spare.ready()
        worker.kill()
