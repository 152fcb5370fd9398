"""Use by keyboard and in a narrow window, which rest on Streamlit's markup."""

import pytest
from playwright.sync_api import expect

from tests.browser.driving import download, go_to, press, settle
from tests.format_1 import copy_to

SOON = 5000


@pytest.fixture
def home(home):
    copy_to(home)
    return home


def test_by_keyboard_and_in_a_narrow_window(page):
    page.goto(page.url.partition("?")[0] + "?run=run-1")
    settle(page)
    page.get_by_role("button", name="Export").first.press("Enter")
    first = page.get_by_role("button", name="CSV", exact=True)
    expect(first).to_be_visible()
    page.keyboard.press("Tab")
    expect(first).to_be_focused(timeout=SOON)
    expect(first).to_have_css("outline-style", "solid", timeout=SOON)
    page.keyboard.press("Escape")

    press(page, "Export a run")
    settle(page)
    download(page, "Download the run file")
    page.keyboard.press("Escape")
    expect(page.get_by_role("dialog")).to_have_count(0, timeout=SOON)

    page.set_viewport_size({"width": 820, "height": 900})
    go_to(page, "Report")
    sections, build = (page.get_by_role("tablist"), page.get_by_role("button", name="Build HTML"))
    assert sections.bounding_box()["width"] > 500
    assert build.bounding_box()["y"] > sections.bounding_box()["y"] + 100
