"""The server that `runoff` starts: python -m dashboard.server PORT browser|no-browser.

An installed copy does not start beside `.streamlit/`, so the settings are handed to Streamlit here, where
they also outrank any that the user or the working directory has.
"""

import sys
import tomllib
from pathlib import Path
from typing import Any

import streamlit as st
from starlette.datastructures import MutableHeaders
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from engine.resources import STREAMLIT_CONFIG
from engine.settings_file import flatten

# Streamlit's and Plotly's scripts need the inline and eval allowances; no other origin is allowed at all.
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' blob: data:; frame-ancestors 'none'"


class LocalContentOnly:
    """Has the browser itself refuse to load anything from, or send anything to, another machine."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["Content-Security-Policy"] = _POLICY
            await send(message)

        await self._app(scope, receive, send_with_policy)


def main(port: str, browser: str) -> None:
    settings: dict[str, Any] = flatten(tomllib.loads(STREAMLIT_CONFIG.read_text(encoding="utf-8")))
    # Streamlit checks the Host header of its WebSocket only; this checks every request.
    hosts = Middleware(TrustedHostMiddleware, allowed_hosts=settings["server.allowedHosts"])
    app = st.App(Path(__file__).with_name("app.py"), middleware=[hosts, Middleware(LocalContentOnly)])
    app.run(config=settings | {"server.port": int(port), "server.headless": browser != "browser"})


if __name__ == "__main__":
    main(*sys.argv[1:])
