"""How long each page takes to be drawn in Chromium, from the click in the sidebar."""

import time
from pathlib import Path
from typing import Any

import psutil

from dashboard.pages_index import PAGES
from tests.browser.driving import chromium, serving, settle

DRAWN = """name => document.querySelector("h1")?.innerText.trim() === name
    && document.querySelector("[data-testid=stApp]").dataset.testScriptState === "notRunning"
    && !document.querySelector("[data-testid=stSkeleton], [data-stale=true]")
    && [...document.querySelectorAll("[data-testid=stPlotlyChart]")].every(chart =>
    chart.querySelector(".main-svg"))"""


def visit_twice(home: Path) -> tuple[dict[str, list[float]], bool]:
    """Each page's seconds on the first and second visit, and whether the server ever loaded JAX."""
    seconds: dict[str, list[float]] = {name.capitalize(): [] for name in [*list(PAGES)[1:], "home"]}
    with serving(home) as (address, server), chromium() as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 900})
        page.goto(address)
        settle(page)
        for name in 2 * list(seconds):
            seconds[name].append(_visit(page, name))
        return seconds, any("jaxlib" in each.path for each in psutil.Process(server.pid).memory_maps())


def _visit(page: Any, name: str) -> float:
    began = time.perf_counter()
    page.get_by_test_id("stSidebarNav").get_by_role("link", name=name).last.click()
    page.wait_for_function(DRAWN, arg="Runoff" if name == "Home" else name, timeout=300_000)
    seconds = time.perf_counter() - began
    if page.get_by_test_id("stAlertContentError").count():
        raise RuntimeError(f"{name} shows an error.")
    return seconds
