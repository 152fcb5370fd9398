"""The steps of docs/tutorial.md, for its test and its screenshots."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import expect

from tests.browser.driving import card, download, go_to, press, settle, show

TEXT = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")


def named(words):
    """So that the steps cannot drift from the page that tells of them."""
    assert f"**{words}**" in TEXT, words
    return words


def start_the_demo(page):
    press(page, named("Run the demo"))
    expect(page.get_by_role("button", name="Cancel")).to_be_visible()


def explore_the_demo(page):
    """Yields the name of each screenshot when the page is ready for it."""
    expect(page.get_by_text("This run has converged")).to_be_visible()
    yield "home"
    press(page, named("Check the chains"))
    expect(card(page, "Worst R-hat")).to_be_visible()
    yield "diagnostics"
    go_to(page, named("Effects"))
    expect(page.get_by_text("Simulated data")).to_be_visible()
    expect(page.get_by_text("Credit score, per 50 points").first).to_be_visible()
    expect(page.get_by_role("button", name=named("Export")).first).to_be_visible()
    yield "effects"
    go_to(page, named("Validation"))
    expect(page.get_by_text("Calibration: failed")).to_be_visible()
    expect(page.get_by_text("Ranking: passed")).to_be_visible()
    yield "validation"
    go_to(page, named("Loan"))
    page.get_by_role("slider", name=named("Credit score")).press("Home")
    expect(card(page, "Default").locator(".card-extra")).to_contain_text("+")
    yield "loan"


def from_a_file_to_its_pack(page, folder):
    """As `explore_the_demo`. The pack is left in `folder`."""
    arguments = shlex.split(re.search(r"python run.py (simulate .*)", TEXT)[1])
    subprocess.run([sys.executable, "-m", "engine.cli", *arguments], cwd=folder, check=True)
    page.get_by_test_id("stSidebarNav").get_by_role("link", name="Home").first.click()
    press(page, named("Bring in a file"))
    page.locator("input[type=file]").first.set_input_files(folder / arguments[-1])
    expect(page.get_by_role("button", name="Start over")).to_be_visible()
    settle(page)
    press(page, named("Confirm and import"))
    expect(card(page, "Loans")).to_contain_text("1,000")
    yield "data"
    go_to(page, named("Fit"))
    expect(page.get_by_role("combobox", name=named("Model")).first).to_be_visible()
    press(page, named("Launch the fit"))
    expect(page.get_by_text("This run has converged")).to_be_visible()
    go_to(page, named("Portfolio"))
    show(page, named("Scenarios"))
    expect(page.locator(".figures").first.locator("tbody tr")).to_have_count(4)
    yield "portfolio"
    go_to(page, named("Report"))
    press(page, named("Build PDF"))
    (folder / "pack.pdf").write_bytes(download(page, named("Download PDF")))
    yield "report"
