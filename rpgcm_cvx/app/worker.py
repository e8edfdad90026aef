"""The process that computes for one tab. It reads requests and writes replies, a line of JSON each.

In a process of its own, no computation can hold up the server or another tab, and any can be ended.
"""

import gc
import json
import os
import queue
import sys
import threading
from typing import Any

from rpgcm_cvx.app.jobs import Jobs
from rpgcm_cvx.files.streams import reserved_stdout, result_stream

#: More than a picture makes, since collecting in the midst of one costs a tenth of its time.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def serve() -> None:
    """The worker's whole life."""
    jobs = Jobs(_reply)
    # Ctrl-C in the terminal is for the server, which then ends its workers.
    jobs.interrupts.install()
    with reserved_stdout():
        requests: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        _warm_up()
        threading.Thread(target=_listen, args=(jobs, requests), daemon=True).start()
        while True:
            _reply(done=True)
            # While the browser paints. No upload outlives this.
            gc.collect()
            jobs.run(requests.get())


def _reply(**message: Any) -> None:
    try:
        print(json.dumps(message), file=result_stream(), flush=True)
    except OSError:
        os._exit(0)


def _listen(jobs: Jobs, requests: "queue.SimpleQueue[dict[str, Any]]") -> None:
    # Not through sys.stdin, whose lock would be held when the interpreter ends.
    with open(sys.stdin.fileno(), "rb", closefd=False) as lines:
        while line := lines.readline():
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
    said: dict[str, Any] = {}
    jobs = Jobs(lambda **message: said.update(message))
    jobs.run({"kind": "recipe", "name": ""})
    jobs.run({"kind": "solve", "texts": said.get("texts", {})})
    # The collector need not go through the libraries again for each picture.
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
