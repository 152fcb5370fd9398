"""Keeps the dashboard and other sites apart, in both directions."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Streamlit's and Plotly's scripts need the inline and eval allowances; no other origin is allowed at all.
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' blob: data:; frame-ancestors 'none'"


class OwnOriginOnly:
    """Refuses what another site's page sends, and has the browser itself refuse to reach any other site.

    Streamlit's own check lets in any page on localhost, and for others asks a web service for this machine's
    public address. `url` is that of a shared server, as its users type it.
    """

    def __init__(self, app: ASGIApp, url: str | None = None) -> None:
        self._app, self._url = app, url

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._add_policy(MutableHeaders(scope=message), scope["path"])
            await send(message)

        if scope["type"] == "lifespan" or self._is_own(Headers(scope=scope)):
            await self._app(scope, receive, send_with_policy)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await PlainTextResponse("Invalid origin", 403)(scope, receive, send)

    def _is_own(self, headers: Headers) -> bool:
        """Browsers name the origin of every WebSocket and upload, and not of a link that is followed."""
        own = [self._url] if self._url else [f"{each}://{headers.get('host')}" for each in ("http", "https")]
        return all(origin in own for origin in headers.getlist("origin"))

    def _add_policy(self, headers: MutableHeaders, path: str) -> None:
        headers["Content-Security-Policy"] = _POLICY
        headers["Referrer-Policy"] = "same-origin"
        if self._url and not path.startswith("/static/"):
            headers["Cache-Control"] = "no-store"  # a proxy's cache would hand downloads to anyone
        if self._url and self._url.startswith("https://"):  # Streamlit cannot see the proxy's TLS
            headers.raw[:] = [
                (name, value + b"; Secure" * (name == b"set-cookie")) for name, value in headers.raw
            ]
