"""Start the dashboard's server, as a program of its own: the engine never imports Streamlit."""

import os
import socket
import subprocess
import sys

from engine.errors import RunoffError

_USUAL_PORTS = range(8501, 8601)


def choose_port(port: int | None) -> int:
    free = next((each for each in (_USUAL_PORTS if port is None else [port]) if _is_free(each)), None)
    if free is None:
        raise RunoffError(f"Port {port or _USUAL_PORTS[0]} is in use. Choose another with --port.")
    return free


def serve(port: int, *, browser: bool) -> None:
    # -P keeps a folder called "engine" or "dashboard" in the working directory from being imported.
    command = [
        sys.executable,
        "-P",
        "-m",
        "dashboard.server",
        str(port),
        "browser" if browser else "no-browser",
    ]
    if os.name == "posix":
        os.execv(sys.executable, command)  # so that stopping this process stops the server
    sys.exit(subprocess.call(command))


def _is_free(port: int) -> bool:
    with socket.socket() as probe:
        if os.name == "posix":  # as the server will, to take over a port that has just been closed
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True
