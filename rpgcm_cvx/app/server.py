"""The local server: the page, its static files, and a websocket for each tab. It computes nothing."""

import asyncio
import base64
import hashlib
import json
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from importlib.resources import files

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.responses import Response
from starlette.routing import Route, WebSocketRoute
from starlette.websockets import WebSocket, WebSocketDisconnect

from rpgcm_cvx.app.guard import OwnPageOnly
from rpgcm_cvx.app.processes import Record
from rpgcm_cvx.app.rendering import recipes, rendered
from rpgcm_cvx.app.tabs import Tab, Workers
from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.errors import InputError

LOOPBACK = "127.0.0.1"
#: A browser keeps drafts for each address apart, so the page comes back to the same one if it can.
USUAL_PORTS = range(8462, 8472)
#: A pilot and a bank in base 64, and room for a study file and the draft.
_LONGEST_REQUEST = (2 * limits.PILOT_BYTES + 3 * limits.STUDY_BYTES) * 4 // 3
_MEDIA_TYPES = {"css": "text/css", "js": "text/javascript"}
_TOO_MANY_TABS, _NOT_UNDERSTOOD = 1013, 1003


def serve(port: int | None, study: tuple[str, bytes] | None, announce: Callable[[str], None]) -> None:
    """Serve until Ctrl-C. Port 0 is any free one. Tabs start from ``study``, a file's name and content."""
    listener = _listener(port)
    with listener, suppress(KeyboardInterrupt):
        port = listener.getsockname()[1]
        settings = uvicorn.Config(
            _application(port, study, lambda: announce(f"http://{LOOPBACK}:{port}/")),
            log_config=None,
            log_level="error",
            lifespan="on",
            proxy_headers=False,
            server_header=False,
            ws_max_size=_LONGEST_REQUEST,
            ws_per_message_deflate=False,
            ws_ping_interval=None,
            timeout_graceful_shutdown=2,
        )
        # Windows' usual loop prints a traceback whenever a browser resets a connection.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(uvicorn.Server(settings).serve([listener]))


def _listener(port: int | None) -> socket.socket:
    for usual in USUAL_PORTS if port is None else ():
        with suppress(OSError):
            return socket.create_server((LOOPBACK, usual))
    try:
        return socket.create_server((LOOPBACK, port or 0))
    except OSError as error:
        cause = (error.strerror or "refused").partition(" (")[0]
        raise InputError("port", f"{port} cannot be used ({cause}). Give another, or leave it out.") from None


def _application(port: int, study: tuple[str, bytes] | None, announce: Callable[[], None]) -> Starlette:
    opening = study and [study[0], base64.b64encode(study[1]).decode()]
    tabs: set[Tab] = set()

    @asynccontextmanager
    async def lifespan(_: Starlette) -> AsyncIterator[dict[str, Workers]]:
        workers = Workers()
        announce()
        try:
            yield {"workers": workers}
        finally:
            await workers.spare.close()

    async def converse(websocket: WebSocket) -> None:
        await websocket.accept()
        if len(tabs) >= limits.PAGE_TABS:
            return await websocket.close(_TOO_MANY_TABS)
        tabs.add(tab := Tab(websocket.state.workers, websocket.send_json))
        running = asyncio.create_task(tab.run())
        try:
            while True:
                tab.ask(_request(await websocket.receive_text(), opening))
        except WebSocketDisconnect:
            pass
        except (ValueError, KeyError, RecursionError):
            await websocket.close(_NOT_UNDERSTOOD)
        finally:
            tabs.remove(tab)
            running.cancel()
            await asyncio.gather(running, return_exceptions=True)

    # A reloaded tab keeps its draft, unless this run was given another file than that draft began with.
    named = study and hashlib.sha256(study[1]).hexdigest()
    routes = [
        _fixed("/", rendered("page", recipes=recipes(), limits=limits, from_file=named), "text/html"),
        *(
            _fixed(f"/{file.name}", file.read_text("utf-8"), _MEDIA_TYPES[suffix])
            for file in (files(__package__) / "static").iterdir()
            if (suffix := file.name.rpartition(".")[2]) in _MEDIA_TYPES
        ),
        WebSocketRoute("/live", converse),
    ]
    return Starlette(routes=routes, middleware=[Middleware(OwnPageOnly, port=port)], lifespan=lifespan)


def _fixed(path: str, text: str, media_type: str) -> Route:
    """Each address has its text from the start, so no request can name a file."""

    async def respond(_: object) -> Response:
        return Response(text, media_type=media_type)

    return Route(path, respond)


def _request(text: str, opening: list[str] | None) -> Record:
    request = json.loads(text)
    if not isinstance(request, dict) or request["kind"] == "drop":
        raise ValueError("not a request")
    start = isinstance(request.get("draft"), dict) and request["draft"].get("start")
    return request | {"opening": opening if start == {"kind": "opening"} else None}
