"""What is said of a projection is true of it."""

from dataclasses import replace
from types import SimpleNamespace

import pandas as pd
import pytest
import xlsxwriter

import engine
from dashboard.widgets.loan.desk import Desk
from engine import Move, ProjectionSpec, RunoffError, Scenario
from engine.forecast.choosing import new_loan
from engine.forecast.periods import NOTHING_FORESEEN
from engine.reporting import portfolio_tables
from engine.reporting.pack.content import Paragraph
from engine.reporting.pack.outline import Outline
from engine.workspace.packs import pack_of
from engine.workspace.projections import read_scenario

QUARTER = ProjectionSpec(draws=40, horizon=3)


@pytest.fixture(scope="module")
def short(null_run, book_panel):
    return engine.project(null_run, book_panel, spec=QUARTER)


def test_a_short_horizon_is_not_called_twelve_months(short):
    figures = portfolio_tables.figures_of(short) | portfolio_tables.loan_figures(short)
    assert {each.label.partition(", ")[2] for name, each in figures.items() if "_year" in name} == {
        "3 months"
    }


def test_the_largest_ten_loans_stop_at_a_weight_of_ten(short):
    weighted = replace(short, tables={**short.tables, "loans": short.loans.assign(weight=4.0)})
    share = short.loans["balance"].nlargest(3) @ [4, 4, 2] / short.info.balance
    shown = portfolio_tables.concentration_table(weighted, "", "Age").loc["Balance", "Largest 10 loans"]
    assert shown == engine.words.percent(share)


def test_a_scenario_on_the_balance_says_that_cash_flows_stay(book_panel):
    run = engine.fit(book_panel, engine.Spec(model="fractional_logit", covariates=["balance"]))
    larger = Scenario(moves=[Move(column="balance", how="percent", values=[50])])
    assert "changes the hazards only" in " ".join(engine.project(run, book_panel, larger, QUARTER).warnings)


@pytest.mark.parametrize(("form", "value"), [("0%", -0.2), ("0.000%", -0.2), ('0"%"', -20), ("0", -20)])
def test_a_cell_that_shows_a_percentage_is_not_read_as_a_hundredth_of_it(form, value, tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "fall.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["period", "house_prices:percent"])
        sheet.write(1, 0, 12)
        sheet.write(1, 1, value, book.add_format({"num_format": form}))
    if value == -20:
        assert read_scenario(path).moves[0].values == [-20]
    else:
        with pytest.raises(RunoffError, match="formatted as percentages"):
            read_scenario(path)


def test_a_pack_gives_its_losses_with_their_cautions_severity_and_kind_of_range():
    rows = pd.DataFrame(
        {
            "loan_id": range(60),
            "duration": [3, 4, 9] * 20,
            "event": ["default", "none", "prepay"] * 20,
            "term": 24,
            "balance": 100.0,
        }
    )
    workspace = engine.Workspace()
    run = workspace.fit(
        workspace.add_panel("young", engine.read_panel(rows)), engine.Spec(model="aalen_johansen")
    )
    spec = ProjectionSpec(draws=40, severity=0.6)
    pack = pack_of(
        workspace,
        [run],
        Outline(sections=["findings", "outlook", "assumptions"], scenarios=[], projection=spec),
    )
    findings, outlook, assumptions = pack.sections
    (caution,) = (each for each in pack.warnings if NOTHING_FORESEEN in each)
    assert findings.blocks[0] == outlook.blocks[0] == Paragraph(caution, "warning")
    said = findings.blocks[-1].points[0].text
    assert f"if {engine.words.percent(0.6)} of a defaulted balance is lost" in said
    assert "(95% of outcomes: " in said
    assert "Repayment does not" in str(assumptions.blocks)


def test_the_pricing_curve_follows_the_horizon(curtailment_run, book_panel, monkeypatch):
    kept = {}
    monkeypatch.setattr(
        "dashboard.stored.from_run", lambda _, key, compute: kept.setdefault(repr(key), compute())
    )
    loans = {"Loan": replace(new_loan(curtailment_run, book_panel), term=None)}
    desk = Desk(
        book_panel, SimpleNamespace(id="run-1"), curtailment_run, "", [], None, loans, "Loan", "", 0.35
    )
    horizons = dict(list(desk.horizons.items())[:2])
    assert [len(replace(desk, span=span).curve()) for span in horizons] == list(horizons.values())
