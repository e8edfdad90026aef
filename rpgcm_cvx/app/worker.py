"""The process that computes for one tab. It reads requests and writes replies, a line of JSON each.

In a process of its own, no computation can hold up the server or another tab, and any can be ended.
"""

import gc
import json
import os
import queue
import threading
from functools import partial
from typing import Any, BinaryIO

from rpgcm_cvx.app.jobs import Jobs
from rpgcm_cvx.app.processes import inherited_pipe

#: More than a picture makes, since collecting in the midst of one costs a tenth of its time.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def serve(request_pipe: int, reply_pipe: int) -> None:
    """The worker's whole life."""
    reply = partial(_reply, inherited_pipe(reply_pipe, "wb"))
    jobs = Jobs(reply)
    jobs.interrupts.install()
    requests: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    lines = inherited_pipe(request_pipe, "rb")
    threading.Thread(target=_listen, args=(lines, jobs, requests), daemon=True).start()
    _warm_up()
    while True:
        reply(done=True)
        # While the browser paints. No file that the draft has let go of outlives this.
        gc.collect()
        jobs.run(requests.get())


def _reply(pipe: BinaryIO, **message: Any) -> None:
    try:
        pipe.write(json.dumps(message).encode() + b"\n")
        pipe.flush()
    except OSError:
        os._exit(0)


def _listen(lines: BinaryIO, jobs: Jobs, requests: "queue.SimpleQueue[dict[str, Any]]") -> None:
    while (line := lines.readline()).endswith(b"\n"):
        _take(json.loads(line), jobs, requests)
        del line  # It may hold an upload.
    # The server is gone, and a search must not outlive it.
    os._exit(0)


def _take(request: dict[str, Any], jobs: Jobs, requests: "queue.SimpleQueue[dict[str, Any]]") -> None:
    if request["kind"] == "stop":
        jobs.searcher.stop.set()
    elif request["kind"] == "drop":
        jobs.searcher.drop.set()
    else:
        jobs.searcher.stop.clear()
        jobs.searcher.drop.clear()
        requests.put(request)


def _warm_up() -> None:
    """Solve and draw once, so that the user's first change does not wait for imports and fonts."""
    Jobs(lambda **_: None).run({"kind": "update", "draft": {"start": {"kind": "recipe"}}})
    # The collector need not go through the libraries again for each picture.
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
