"""Keeping other sites out of a server that only listens on this computer."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src ws://{host}; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class OwnPageOnly:
    """Refuses a request that names another host, or that another site's page has sent.

    A site can point its own name at 127.0.0.1, which shows in ``Host``. It can also open a websocket to any
    address, which shows in ``Origin``.
    """

    def __init__(self, app: ASGIApp, port: int) -> None:
        # Browsers leave the usual port out.
        self.app, self.hosts = app, [name + f":{port}" * (port != 80) for name in ("127.0.0.1", "localhost")]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        headers, is_socket = Headers(scope=scope), scope["type"] == "websocket"
        host, origins = ", ".join(headers.getlist("host")).lower(), headers.getlist("origin")
        if host not in self.hosts or ((origins or is_socket) and origins != [f"http://{host}"]):
            refusal = PlainTextResponse(f"This page answers only at http://{self.hosts[0]}/", 403)
            return await (WebSocketClose(1008) if is_socket else refusal)(scope, receive, send)

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                policy = {"Content-Security-Policy": _POLICY.format(host=host)}
                MutableHeaders(scope=message).update(_HEADERS | policy)
            await send(message)

        await self.app(scope, receive, send_guarded)
