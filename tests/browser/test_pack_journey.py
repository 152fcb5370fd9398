"""From a chart on a page to a pack, in a real browser."""

import io

import pandas as pd
import pypdf
from PIL import Image
from playwright.sync_api import expect

import engine
from benchmarks.books import fixed_book
from engine.workspace.outlines import find_outline
from engine.workspace.packs import write_report
from tests.browser.driving import download, go_to, press, settle
from tests.reporting.reading import squeezed

COMMENT = "<img src=x onerror=alert(1)> #panic() *as typed*"


def test_a_chart_is_downloaded_added_to_the_report_and_comes_back_in_the_pack(page, tmp_path):
    workspace = engine.Workspace()
    workspace.add_panel("book", engine.read_panel(fixed_book(400, 2)))
    ratios = engine.summarize(workspace.run(workspace.fit("book", engine.Spec(model="cox"))))["hazard_ratio"]
    page.reload()
    go_to(page, "Effects")
    press(page, "Export")
    assert download(page, "PNG image").startswith(b"\x89PNG")
    workbook = pd.read_excel(io.BytesIO(download(page, "Excel")), engine="calamine", index_col="parameter")
    pd.testing.assert_series_equal(workbook["hazard_ratio"], ratios, rtol=1e-14)
    page.get_by_label("Comment for the report").fill(COMMENT)
    press(page, "Add to report")
    expect(page.get_by_text("It is on the Report page")).to_be_visible()
    page.keyboard.press("Escape")

    go_to(page, "Report")
    for section in ("The outlook", "What drives it", "How well it predicts"):
        press(page, f"Remove {section}")
        settle(page)
    press(page, "Move Further exhibits up")
    page.get_by_role("tab", name="Look").click()
    Image.new("RGB", (90, 30), "teal").save(tmp_path / "logo.png")
    page.locator("input[type=file]").first.set_input_files(tmp_path / "logo.png")
    expect(page.get_by_role("button", name="Remove the logo")).to_be_visible()
    press(page, "Save outline")
    page.get_by_role("textbox", name="Name").fill("Monthly")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.get_by_role("button", name="Delete Monthly")).to_be_visible()
    page.keyboard.press("Escape")
    saved = find_outline(workspace, "Monthly")
    assert (saved.sections, saved.logo.is_file()) == (["findings", "added", "comparison", "limits"], True)

    press(page, "Build PDF")
    pages = pypdf.PdfReader(io.BytesIO(download(page, "Download PDF"))).pages
    text = squeezed("".join(each.extract_text() for each in pages))
    assert squeezed(COMMENT) in text
    assert all(f"{ratio:.2f}" in text for ratio in ratios)
    expect(page.locator(".st-key-pages img")).to_have_count(len(pages))

    # The HTML pack draws its chart with no network, and breaks no rule of its own policy.
    write_report(workspace, "run-1", tmp_path / "pack.html", "Monthly")
    offline = page.context.browser.new_context(offline=True).new_page()
    faults = []
    offline.on("console", lambda message: faults.append(message.text))
    offline.on("pageerror", lambda error: faults.append(error.message))
    offline.goto((tmp_path / "pack.html").as_uri())
    expect(offline.locator(".js-plotly-plot .point")).to_have_count(len(ratios))
    expect(offline.locator(".comment")).to_have_text(COMMENT)
    offline.context.close()
    assert faults == []
