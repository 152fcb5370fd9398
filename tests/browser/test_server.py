"""How the server listens, however it was installed or started."""

import http.client
import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from playwright.sync_api import expect

from tests.browser.driving import serving, settle

ROOT = Path(__file__).parents[2]
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "A" * 22 + "==",
}


def status(address, path, host, headers=None):
    """Always connects to our own server on loopback; only the header says otherwise."""
    connection = http.client.HTTPConnection(address.removeprefix("http://"), timeout=30)
    try:
        connection.request("GET", path, headers={"Host": host} | (headers or {}))
        with connection.getresponse() as response:
            return response.status
    finally:
        connection.close()


def listening_on(server):
    process = psutil.Process(server.pid)
    connections = [
        each for member in (process, *process.children(recursive=True)) for each in member.net_connections()
    ]
    return {each.laddr.ip for each in connections if each.status == psutil.CONN_LISTEN}


def check_look(browser, address):
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(address)
        expect(page.get_by_role("button", name="Run the demo")).to_be_visible()
        expect(page.get_by_test_id("stSidebar")).to_have_css("background-color", "rgb(22, 32, 58)")
        expect(page.get_by_test_id("stMainBlockContainer")).to_have_css("max-width", "1560px")
        expect(page.get_by_test_id("stSidebarLogo")).to_be_visible()
        page.get_by_role("link", name="Fit").first.click()
        expect(page.get_by_text("There is no data set yet")).to_be_visible()


def test_it_serves_this_machine_alone_whatever_the_local_settings_say(home, tmp_path):
    (tmp_path / ".streamlit").mkdir()
    (tmp_path / ".streamlit" / "config.toml").write_text(
        '[server]\naddress = "127.0.0.2"\nallowedHosts = ["*"]'
    )
    with serving(home, cwd=tmp_path) as (address, server):
        assert listening_on(server) == {"127.0.0.1"}
        assert status(address, "/", "localhost") == 200
        assert status(address, "/", "elsewhere.invalid") == 400
        assert status(address, "/_stcore/stream", "localhost", UPGRADE) == 101
        assert status(address, "/_stcore/stream", "elsewhere.invalid", UPGRADE) in (400, 403)
        for origin, answer in (("http://localhost", 101), ("http://localhost:1", 403)):
            assert status(address, "/_stcore/stream", "localhost", UPGRADE | {"Origin": origin}) == answer


def test_streamlit_run_works_in_the_checkout(browser, home):
    command = (
        sys.executable,
        "-m",
        "streamlit",
        "run",
        "dashboard/app.py",
        "--server.headless=true",
        "--server.port",
    )
    with serving(home, command, cwd=ROOT) as (address, server):
        assert listening_on(server) == {"127.0.0.1"}
        assert status(address, "/_stcore/stream", "elsewhere.invalid", UPGRADE) == 403
        check_look(browser, address)


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.long
def test_an_installed_copy_works_outside_the_checkout(browser, home, tmp_path, source):
    def run(*command, **options):
        done = subprocess.run(
            list(map(str, command)), capture_output=True, text=True, **({"cwd": tmp_path} | options)
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    pip, offline = (sys.executable, "-m", "pip"), ("--no-deps", "--no-build-isolation", "--no-index")
    if source == "wheel":
        run(*pip, "wheel", *offline, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        if not (shutil.which("git") and (ROOT / ".git").exists()):
            pytest.skip("this is not a git checkout")
        requirement = f"git+{ROOT.as_uri()}"
    run(*pip, "install", *offline, "--target", "site", requirement)

    environment = {"PYTHONPATH": str(tmp_path / "site")}
    found = run(
        sys.executable, "-c", "from engine.resources import BRAND; print(BRAND)", env=os.environ | environment
    )
    assert Path(found.strip()).is_relative_to(tmp_path.resolve())
    runoff = next((tmp_path / "site").glob("*/runoff*.exe" if os.name == "nt" else "bin/runoff"))
    for arguments in ("simulate --loans 150", "import book simulated_book.csv"):
        run(
            runoff,
            *arguments.split(),
            env=os.environ | environment | {"RUNOFF_HOME": str(tmp_path / "other")},
        )
    with serving(home, (runoff, "--no-browser", "--port"), cwd=tmp_path, env=environment) as (address, _):
        check_look(browser, address)


def test_opened_as_the_readme_says_the_page_carries_no_advertisement(browser, tmp_path):
    # Streamlit advertises only when it opens the browser itself, and finds certain editors' folders.
    (tmp_path / ".cursor").mkdir()
    (opener := tmp_path / "xdg-open").write_text("#!/bin/sh\n")
    opener.chmod(0o755)
    env = {"HOME": str(tmp_path), "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    command = (sys.executable, "-m", "engine.cli", "--port")
    with (
        (tmp_path / "log").open("w") as log,
        serving(tmp_path / "home", command, env=env, log=log) as (address, _),
        browser.new_context() as context,
    ):
        page = context.new_page()
        page.goto(address)
        settle(page)
        assert "skills" not in page.inner_text("body")
    assert f"Runoff is at {address}" in (tmp_path / "log").read_text()
