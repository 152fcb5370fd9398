"""The one gate in front of a shared Runoff.

Every rerun, callback, fragment, dialog and deferred download begins as a message on a page's WebSocket, and
every file goes up or down by HTTP. So to check each message and each request here is to check them all.
"""

import asyncio
from contextlib import suppress
from http.cookies import SimpleCookie
from urllib.parse import quote, unquote

from starlette.datastructures import Headers
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from dashboard.sharing import notices
from dashboard.sharing.notices import SIGN_IN, SIGN_OUT
from dashboard.sharing.roster import Claims, Refusal, Roster
from dashboard.sharing.streamlit_sign_in import CALLBACK, HEALTH, LOGIN, LOGOUT, SignIn, reload_message

_WANTED = "runoff_wanted"
"""The cookie that holds the page to come back to, while its visitor is with the identity provider."""
_WANTED_SECONDS = 600
_IDLE_SECONDS = 2.0
_POLICY_VIOLATION = 1008


class Gate:
    """It names the few routes that are open, so any that Streamlit may add is closed."""

    def __init__(self, app: ASGIApp, roster: Roster, sign_in: SignIn) -> None:
        self._app, self._roster, self._sign_in, self._url = app, roster, sign_in, roster.team.url

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        request = HTTPConnection(scope)
        claims = self._sign_in.claims(request.cookies)
        if scope["type"] == "http":
            await self._answer(request, claims)(scope, receive, send)
        elif self._roster.refusal(claims):
            await send({"type": "websocket.close", "code": _POLICY_VIOLATION})
        else:
            socket = _WatchedSocket(self._roster, claims, receive, send)
            await self._app(scope, socket.receive, socket.send)

    def _answer(self, request: HTTPConnection, claims: Claims) -> ASGIApp:
        path = request.scope["path"] if request.scope["method"] in ("GET", "HEAD") else None
        if path == SIGN_IN:
            response: Response = RedirectResponse(self._sign_in.login_url(), 302)
            wanted = quote(request.query_params.get("to", "/"), safe="")
            response.set_cookie(_WANTED, wanted, max_age=_WANTED_SECONDS, httponly=True)
            return response
        if path == SIGN_OUT:
            # A page of its own closes the dashboard's, which would reload, and so break off the sign-out.
            response = notices.page("leaving")
            response.headers["Refresh"] = f"0; url={LOGOUT}"
            return response
        if path == LOGOUT:
            self._roster.sign_out(claims)
        if path in (LOGIN, CALLBACK):
            return self._signing_in
        if path in (LOGOUT, HEALTH) or not (refusal := self._roster.refusal(claims)):
            return self._app
        return self._refuse(request, claims, refusal)

    def _refuse(self, request: HTTPConnection, claims: Claims, refusal: Refusal) -> Response:
        if "text/html" not in request.headers.get("accept", ""):
            # A page that has lost its connection shows these words, unless the status is 403.
            return PlainTextResponse("You are not signed in, or may not enter. Reload the page.", 401)
        query = request.scope["query_string"].decode("latin-1")
        wanted = quote(request.scope["path"]) + f"?{query}" * bool(query)
        return notices.page(refusal, self._sign_in_link(wanted), claims.get("email"))

    async def _signing_in(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Streamlit does the work. It always ends on Home, and says nothing there of a failure."""
        request, replies = HTTPConnection(scope), list[Message]()

        async def keep(message: Message) -> None:
            replies.append(message)

        await self._app(scope, receive, keep)
        wanted = unquote(request.cookies.get(_WANTED, ""))
        wanted = wanted if wanted.startswith("/") else "/"
        headers = Headers(raw=replies[0]["headers"])
        response: Response
        if replies[0]["status"] != 302:
            response = notices.page("no_provider", self._sign_in_link(wanted))
        elif scope["path"] == LOGIN:
            response = RedirectResponse(headers["location"], 302)
        elif "state" not in request.query_params:  # back from the provider's own sign-out
            response = RedirectResponse(f"{self._url}/", 302)
        elif self._sign_in.claims(dict(request.cookies) | _cookies_set(headers)):
            response = RedirectResponse(self._url + wanted, 302)
        else:
            response = notices.page("failed", self._sign_in_link(wanted))
        response.raw_headers += [each for each in headers.raw if each[0] == b"set-cookie"]
        await response(scope, receive, send)

    def _sign_in_link(self, wanted: str) -> str:
        return f"{self._url}{SIGN_IN}?to={quote(wanted, safe='')}"


class _WatchedSocket:
    """A page's connection, which ends when its user may no longer enter, whether or not they act."""

    def __init__(self, roster: Roster, claims: Claims, receive: Receive, send: Send) -> None:
        self._roster, self._claims, self._receive, self._send = roster, claims, receive, send
        self._accepted = self._ended = False

    async def receive(self) -> Message:
        arriving = asyncio.ensure_future(self._receive())
        try:
            while not self._ended:
                await asyncio.wait([arriving], timeout=_IDLE_SECONDS)
                if self._roster.refusal(self._claims):
                    await self._end()
                elif arriving.done():
                    return arriving.result()
        finally:
            arriving.cancel()
        return {"type": "websocket.disconnect", "code": _POLICY_VIOLATION}

    async def send(self, message: Message) -> None:
        self._accepted |= message["type"] == "websocket.accept"
        if not self._ended:
            await self._send(message)

    async def _end(self) -> None:
        self._ended = True
        with suppress(OSError, RuntimeError):  # the browser has gone already
            if self._accepted:  # the reload clears the figures from the screen, and shows the reason
                await self._send({"type": "websocket.send", "bytes": reload_message()})
            await self._send({"type": "websocket.close", "code": _POLICY_VIOLATION})


def _cookies_set(headers: Headers) -> dict[str, str]:
    return {
        name: each.value
        for line in headers.getlist("set-cookie")
        for name, each in SimpleCookie(line).items()
    }
