"""Run by .ci/wheel, in the environment where it has installed the wheel: a fit, the server, and pages."""

import json
import socket
import subprocess
import sys
import time
import urllib.request
from importlib.util import find_spec
from pathlib import Path

from streamlit.testing.v1 import AppTest

import dashboard
import engine

RUNOFF = Path(sys.executable).with_name("runoff")


def runoff(*arguments: str) -> dict:
    return json.loads(
        subprocess.run([RUNOFF, *arguments, "--json"], stdout=subprocess.PIPE, check=True).stdout
    )


def served_page() -> bytes:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen([RUNOFF, "--no-browser", "--port", str(port)], stdin=subprocess.DEVNULL) as server:
        try:
            give_up = time.monotonic() + 120
            while server.poll() is None and time.monotonic() < give_up:
                try:
                    with direct.open(f"http://127.0.0.1:{port}/", timeout=30) as answer:
                        return answer.read()
                except OSError:
                    time.sleep(0.1)
        finally:
            server.terminate()
    sys.exit("The installed server did not answer.")


assert sys.version_info[:2] == (3, 12), sys.version
assert Path(engine.__file__).is_relative_to(sys.prefix), engine.__file__
assert [name for name in ("dask", "distributed", "authlib") if find_spec(name)] == []

runoff("simulate", "--loans", "1000", "--out", "book.csv")
assert runoff("import", "book", "book.csv")["loans"] == 1000
fitted = runoff("fit", "book")
assert fitted["converged"]
assert fitted["parameters"]["default.theta[credit_score]"]["mean"] < 0
assert b"<html" in served_page()

app = AppTest.from_file(Path(dashboard.__file__).with_name("app.py"), default_timeout=300).run()
for page in ("home", "fit", "diagnostics", "effects"):
    app.switch_page(f"views/{page}.py").run()
    assert [each.value for each in (*app.error, *app.exception)] == [], page
    assert app.dataframe if page == "home" else app.get("plotly_chart"), page
print(f"The wheel fits and draws its pages on Python {sys.version.split()[0]}, with no extras.")
