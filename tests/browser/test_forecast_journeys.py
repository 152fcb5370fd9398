import io

import pandas as pd
import pytest
from playwright.sync_api import expect

import engine
from engine.reporting.amounts import money
from engine.words import percent
from tests.browser.driving import card, choose, download, fill, go_to, press, settle, show


def test_a_what_if_and_a_comparison_of_scenarios(page, book_panel, tmp_path):
    workspace = engine.Workspace()
    run = workspace.run(workspace.fit(workspace.add_panel("book", book_panel)))
    go_to(page, "Loan")
    fill(page, "Search by id", loan_id := book_panel.loans.query("open")["loan_id"].iloc[5])
    loan = engine.pick_loan(book_panel, loan_id)
    page.get_by_role("slider", name="Credit score").press("Home")
    expect(card(page, "Default").locator(".card-extra")).to_contain_text("+")
    settle(page)
    lowest = float(page.get_by_role("spinbutton", name="Credit score").input_value())
    chance = (
        engine.predict_loan(run, loan.changed({"credit_score": lowest}), 60).chances().loc["default", "mean"]
    )
    expect(page.locator(".legendtext")).to_have_text(["Unchanged loan", "Variant A"])
    press(page, "Save, open or report")
    page.get_by_role("button", name="Save", exact=True).click()
    page.wait_for_url("**what_if=**")
    page.reload()
    expect(card(page, "Default").locator(".card-value")).to_have_text(percent(chance))

    go_to(page, "Portfolio")
    show(page, "Scenarios")
    table = page.locator(".figures").first.locator("tbody tr")
    expect(table).to_have_count(4)
    (tmp_path / "slump.csv").write_text("period,unemployment:add,house_prices:percent\n6,3,-10\n12,4,-25\n")
    page.get_by_text("Write, upload or change a scenario").click()
    page.locator("input[type=file]").set_input_files(tmp_path / "slump.csv")
    expect(page.get_by_text("Unemployment rate +3 by month 6, +4 by month 12")).to_be_visible()
    press(page, "Save and compare")
    paths = {"unemployment": ("add", [3, 4]), "house_prices": ("percent", [-10, -25])}
    moves = [
        engine.Move(column=name, how=how, values=values, periods=[6, 12])
        for name, (how, values) in paths.items()
    ]
    loss = engine.project(run, book_panel, engine.Scenario(moves=moves)).totals.loc["expected_loss", "mean"]
    expect(table.filter(has_text="slump")).to_contain_text(money(loss))
    expect(page.locator(".legendtext").filter(has_text="slump")).to_be_visible()

    show(page, "Cash flows")
    choose(page, "Book", "A new tape")
    tape = pd.DataFrame([{**loan.values, "loan_id": "new", "age": 0, "term": 24, "balance": 1000.0}])
    tape.to_excel(tmp_path / "tape.xlsx", index=False)
    page.locator("input[type=file]").set_input_files(tmp_path / "tape.xlsx")
    expect(page.get_by_text("1 loan, over 24 months")).to_be_visible()
    flows = pd.read_csv(io.BytesIO(download(page, "With every interval")))
    assert flows[["scheduled_principal", "payoffs", "defaults"]].to_numpy().sum() == pytest.approx(1000)
