import io

import pandas as pd
import pytest
from playwright.sync_api import expect

import engine
from benchmarks.books import fixed_book
from tests.books import REFERENCE
from tests.browser.driving import card, choose, download, fill, go_to, press, settle, show


def upload(page, path):
    go_to(page, "Data")
    page.locator("input[type=file]").first.set_input_files(path)
    expect(page.get_by_role("button", name="Start over")).to_be_visible()
    settle(page)


def test_from_upload_through_a_refreshed_fit_to_a_what_if(page):
    upload(page, REFERENCE / "hazard_panel.csv.gz")
    press(page, "Confirm and import")
    expect(card(page, "Loans")).to_contain_text("2,000")

    go_to(page, "Fit")
    fill(page, "Draws a chain", "5000")
    press(page, "Launch the fit")
    expect(page.get_by_role("button", name="Cancel")).to_be_visible()
    page.reload()
    expect(page.get_by_role("button", name="Cancel")).to_be_visible()
    expect(page.get_by_text("has finished")).to_be_visible()

    press(page, "Check the chains")
    expect(card(page, "4 × 5,000")).to_be_visible()
    expect(page.get_by_text("This run has converged")).to_be_visible()
    expect(page.locator(".js-plotly-plot .scatterlayer .trace")).to_have_count(16)
    show(page, "Acceptance")
    expect(page.get_by_text("Weights of the proposals").first).to_be_visible()

    go_to(page, "Effects")
    page.reload()
    expect(page.locator(".js-plotly-plot .point")).to_have_count(8)
    assert "run=run-1" in page.url
    press(page, "Export")
    ratios = pd.read_csv(io.BytesIO(download(page, "CSV of the numbers")), index_col="parameter")[
        "hazard_ratio"
    ]
    pd.testing.assert_series_equal(
        ratios, engine.summarize(engine.Workspace().run("run-1"))["hazard_ratio"].dropna()
    )
    assert download(page, "SVG image").startswith(b"<svg")
    assert b"Hazard ratios" in download(page, "HTML, works offline")
    page.keyboard.press("Escape")

    go_to(page, "Loan")
    fill(page, "fico", "-2.5")
    expect(card(page, "Default").locator(".card-extra")).to_contain_text("+")
    expect(page.get_by_text("Unchanged loan").first).to_be_visible()


@pytest.mark.long
def test_a_guessed_mapping_is_completed_and_a_fit_cancelled(page, tmp_path):
    book = fixed_book(3000, 1).rename(columns={"event": "status", "x0": "**score** :smile: -> $a$"})
    book.assign(status=book["status"].map({"none": 0, "prepay": 7, "default": 8})).to_csv(
        tmp_path / "mine.csv", index=False
    )
    (tmp_path / "empty.csv").touch()
    upload(page, tmp_path / "empty.csv")
    expect(page.get_by_test_id("stAlert")).to_contain_text("empty")
    press(page, "Start over")
    expect(page.get_by_role("button", name="Start over")).to_be_hidden()

    upload(page, tmp_path / "mine.csv")
    expect(page.get_by_role("button", name="Confirm and import")).to_be_disabled()
    page.get_by_role("tab", name="How loans end").click()
    for code, meaning in (("0", "Still open"), ("7", "Paid off"), ("8", "Default")):
        choose(page, f"{code} (", meaning)
    press(page, "Confirm and import")
    expect(card(page, "Defaulted")).to_contain_text(f"{book['status'].eq('default').sum():,}")
    assert b'8 = "default"' in download(page, "Mapping file")

    go_to(page, "Fit")
    fill(page, "Draws a chain", "100000")
    fill(page, "Keep one draw in", "10")
    press(page, "Launch the fit")
    expect(page.get_by_text(" left. It goes on")).to_be_visible()
    press(page, "Cancel")
    expect(page.get_by_text("was cancelled")).to_be_visible()
    assert engine.Workspace().runs() == ([], [])

    engine.Workspace().fit("mine")
    go_to(page, "Effects")
    assert "**score** :smile: -> $a$, per 1: hazard" in page.locator(
        "li", has_text="hazard"
    ).first.inner_text().replace("\u2060", "")


@pytest.mark.long
def test_from_a_fitted_run_through_all_challengers_to_the_table(page, tmp_path):
    workspace = engine.Workspace()
    workspace.add_panel("book", engine.read_panel(fixed_book(1500, 2)))
    workspace.fit("book")
    go_to(page, "Validation")
    expect(page.get_by_text("Calibration: passed")).to_be_visible()
    go_to(page, "Compare")
    press(page, "Fit the challengers")
    rows = page.locator(".figures").first.locator("tbody tr")
    expect(rows).to_have_count(6)
    for model in ("Competing risks", "Aalen-Johansen", "Cox", "Fine-Gray", "Survival forest", "DeepHit"):
        expect(rows.filter(has_text=model)).to_have_count(1)
    expect(rows.filter(has_text="Aalen-Johansen")).to_contain_text("0.500")
    expect(rows.filter(has_text="Aalen-Johansen")).not_to_contain_text("★")

    settle(page)
    press(page, "Outside forecasts")
    blank = pd.read_csv(io.BytesIO(download(page, "The loans to forecast")))
    blank.fillna(0.2).to_csv(tmp_path / "vendor.csv", index=False, sep=";", decimal=",")
    page.locator("input[type=file]").set_input_files(tmp_path / "vendor.csv")
    expect(rows.filter(has_text="vendor.csv")).to_contain_text("0.500")


@pytest.mark.long
def test_the_real_mortgage_panel_by_upload(real_data, page):
    upload(page, real_data / "dcr" / "dcr.csv.gz")
    expect(page.get_by_text("Recognised")).to_be_visible()
    press(page, "Confirm and import")
    for label, loans in {
        "Loans": "5,000",
        "Defaulted": "1,525",
        "Prepaid": "2,625",
        "Open or censored": "850",
    }.items():
        expect(card(page, label).locator(".card-value")).to_have_text(loans)
    assert len(pd.read_csv(io.BytesIO(download(page, "Rows left out")))) > 38
    go_to(page, "Fit")
    press(page, "Launch the fit")
    expect(page.get_by_text("This run has converged")).to_be_visible()
