"""Start the real server and drive it with Chromium."""

import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 120_000
CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "msedge"))), None
)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
LAUNCH = (sys.executable, "-m", "engine.cli", "--no-browser", "--port")
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def serving(home, command=LAUNCH, cwd=None, env=None, port=None, log=None):
    """Yields the address and the process. The port is added to the end of `command`."""
    port = port or free_port()
    address = f"http://127.0.0.1:{port}"
    environment = os.environ | {"RUNOFF_HOME": str(home)} | (env or {})
    with subprocess.Popen(
        [*command, str(port)], cwd=cwd, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
    ) as server:
        try:
            for _ in range(600):
                assert server.poll() is None, "the server stopped"
                try:
                    DIRECT.open(f"{address}/_stcore/health", timeout=5).close()
                    break
                except OSError:
                    time.sleep(0.1)
            yield address, server
        finally:
            server.terminate()


@contextmanager
def chromium():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        yield browser
        browser.close()


def settle(page):
    """Wait until the page has been drawn and nothing is running."""
    expect(page.get_by_role("heading", level=1)).to_be_visible()
    for _ in range(2):
        page.wait_for_timeout(350)
        expect(page.get_by_test_id("stApp")).to_have_attribute("data-test-script-state", "notRunning")
    expect(page.get_by_test_id("stSkeleton")).to_have_count(0)


def press(page, name):
    page.get_by_role("button", name=name).first.click()


def fill(page, label, text):
    page.get_by_label(label).first.fill(text)
    page.keyboard.press("Enter")
    settle(page)


def card(page, label):
    return page.locator(".card", has_text=label).first


def download(page, name):
    with page.expect_download() as started:
        press(page, name)
    return started.value.path().read_bytes()


def go_to(page, name):
    page.get_by_test_id("stSidebarNav").get_by_role("link", name=name).last.click()
    expect(page.get_by_role("heading", name=name, level=1)).to_be_visible()
    settle(page)


def choose(page, label, option):
    page.get_by_role("combobox", name=label).first.click()
    page.get_by_role("option", name=option, exact=True).click()
    settle(page)


def show(page, view):
    page.get_by_test_id("stButtonGroup").get_by_text(view, exact=True).click()
    settle(page)
