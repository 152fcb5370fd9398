"""Start the dashboard's server, as a program of its own: the engine never imports Streamlit."""

import errno
import os
import socket
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from engine.cli.team_file import TeamFile
from engine.errors import RunoffError
from engine.workspace.location import workspace_folder

_USUAL_PORTS = range(8501, 8601)
_TEAM_LIBRARIES = ("authlib", "httpx")


def prepare(port: int | None, shared: Path | None) -> int:
    """Refuse whatever would stop the server, and return its port."""
    if shared is None:
        return choose_port(port)
    # A proxy expects one port, so another will not do.
    return choose_port(port or _USUAL_PORTS[0], read_team(shared).listen)


def read_team(path: Path) -> TeamFile:
    """Only one with which the server can start."""
    team = TeamFile.read(path)
    team.client_secret()
    team.check_folder(path, workspace_folder())
    if not all(map(find_spec, _TEAM_LIBRARIES)):
        raise RunoffError(
            "Sign-in needs the 'team' extra, which is not installed. "
            'In Runoff\'s folder, run: pip install ".[team]"'
        )
    return team


def choose_port(port: int | None, address: str = "127.0.0.1") -> int:
    free = next(
        (each for each in (_USUAL_PORTS if port is None else [port]) if _is_free(address, each)), None
    )
    if free is None:
        raise RunoffError(f"Port {port or _USUAL_PORTS[0]} is in use. Choose another with --port.")
    return free


def serve(port: int, shared: Path | None = None, *, browser: bool) -> None:
    # -P keeps a folder called "engine" or "dashboard" in the working directory from being imported.
    command = [
        sys.executable,
        "-P",
        "-m",
        "dashboard.server",
        str(port),
        "browser" if browser else "no-browser",
        *([str(shared.absolute())] if shared else []),
    ]
    # A user in many groups has sign-in cookies beyond the usual 8 KiB, and no page would connect for them.
    os.environ.setdefault("WEBSOCKETS_MAX_LINE_LENGTH", "65536")
    if os.name == "posix":
        os.execv(sys.executable, command)  # so that stopping this process stops the server
    sys.exit(subprocess.call(command))


def _is_free(address: str, port: int) -> bool:
    with socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET) as probe:
        if os.name == "posix":  # as the server will, to take over a port that has just been closed
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((address, port))
        except OSError as error:
            if error.errno == errno.EADDRNOTAVAIL:
                raise RunoffError(
                    f"Cannot listen on {address}, which is not this machine's address."
                ) from None
            return False
    return True
