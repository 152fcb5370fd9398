"""The server that `runoff` starts: python -m dashboard.server PORT browser|no-browser [TEAM_FILE].

An installed copy does not start beside `.streamlit/`, so the settings are handed to Streamlit here, where
they also outrank any that the user or the working directory has.
"""

import gc
import os
import sys
import threading
import time
import tomllib
from pathlib import Path
from typing import Any

import streamlit as st
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware

from dashboard import access
from dashboard.origins import OwnOriginOnly
from engine.errors import RunoffError
from engine.resources import STREAMLIT_CONFIG
from engine.settings_file import flatten

_SCRIPT = Path(__file__).with_name("app.py")
_SECONDS_BETWEEN_COLLECTIONS = 60
# Each of these, if the machine's own Streamlit settings changed it, would move a route or a user's name.
_SHARED_SETTINGS = {
    "server.baseUrlPath": "",
    "server.enableAgentApi": False,
    "server.enableStaticServing": False,
    "server.trustedUserHeaders": "{}",
    "server.headless": True,
}


def main(port: str, browser: str, team_file: str | None = None) -> None:
    settings: dict[str, Any] = flatten(tomllib.loads(STREAMLIT_CONFIG.read_text(encoding="utf-8")))
    settings |= {"server.port": int(port), "server.headless": browser != "browser"}
    # Streamlit's welcome can ask a web service for the machine's address, and lay a pop-up over our buttons.
    settings["logger.hideWelcomeMessage"] = True
    threading.Thread(target=_collect_garbage, daemon=True).start()
    if team_file is None:
        print(f"Runoff is at http://{settings['server.address']}:{port}. Ctrl-C stops it.", flush=True)
        st.App(_SCRIPT, middleware=_guards(settings)).run(config=settings)
    else:
        _serve_team(Path(team_file), settings)


def _collect_garbage() -> None:
    """Python collects by the count of objects, so a cycle that holds one large table could stay for hours."""
    while True:
        time.sleep(_SECONDS_BETWEEN_COLLECTIONS)
        gc.collect()


def _serve_team(path: Path, settings: dict[str, Any]) -> None:
    # Imported here, so that a laptop neither waits for these nor depends on Streamlit's inner modules.
    from dashboard.sharing.gate import Gate
    from dashboard.sharing.roster import Roster
    from dashboard.sharing.streamlit_sign_in import SignIn
    from engine import server_paths
    from engine.cli.launcher import read_team
    from engine.cluster.address import ONLY_SCHEDULER
    from engine.workspace.store import Workspace

    team = read_team(path)
    server_paths.limit(team.folder, Workspace().folder)
    os.environ[ONLY_SCHEDULER] = team.scheduler or ""
    roster, sign_in = Roster(team, path), SignIn(team)
    access.share(roster)
    settings |= _SHARED_SETTINGS | {
        "server.address": team.listen,
        "server.allowedHosts": [team.host, *settings["server.allowedHosts"]],
        "server.corsAllowedOrigins": [team.url],
    }
    guards = [*_guards(settings, team.url), Middleware(Gate, roster, sign_in)]
    print(
        f"Runoff is at {team.url}, and listens on {team.listen}, port {settings['server.port']}.", flush=True
    )
    st.App(_SCRIPT, secrets=sign_in.secrets(), middleware=guards).run(config=settings)


def _guards(settings: dict[str, Any], url: str | None = None) -> list[Middleware]:
    # Streamlit checks the Host header of its WebSocket only; this checks every request.
    hosts = Middleware(TrustedHostMiddleware, settings["server.allowedHosts"], www_redirect=False)
    return [hosts, Middleware(OwnOriginOnly, url)]


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except RunoffError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
