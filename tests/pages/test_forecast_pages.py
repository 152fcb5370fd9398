"""The Loan and Portfolio pages show the engine's numbers, for each kind of run."""

import html
import re

import pytest

import engine
from dashboard.widgets import jobs
from engine import Move, Scenario, Spec
from engine.forecast.choosing import new_loan
from engine.progress import silent
from engine.reporting.amounts import money
from engine.words import percent
from engine.workspace.report_items import list_items
from engine.workspace.saved import SCENARIOS, WHAT_IFS
from engine.workspace.worker import carry_out
from tests.books import book_with_defaults
from tests.pages.test_pages import BRIEF, SHORT, faults, labelled, opened, text_of, try_every_view

HAZARDS, CURTAILMENTS, INCIDENCE = "run-1", "run-2", "run-3"


@pytest.fixture(scope="module")
def filled(tmp_path_factory, book_panel):
    workspace = engine.Workspace(tmp_path_factory.mktemp("forecasts"))
    workspace.add_panel("book", book_panel)
    workspace.fit("book")
    for model in ("fractional_logit", "fine_gray"):
        workspace.fit("book", Spec(model=model, covariates=["credit_score", "rate_incentive"]))
    return workspace


@pytest.fixture(autouse=True)
def workspace(filled, monkeypatch):
    monkeypatch.setenv("RUNOFF_HOME", str(filled.folder))
    return filled


def cards(app):
    """By label: the value, its interval, and any change with its own."""
    found = {}
    for each in app.get("html"):
        for card in each.proto.body.split('<div class="card">')[1:]:
            label, *parts = map(html.unescape, re.findall(r"([^<>]*)</div>", re.sub("</?small>", "", card)))
            found[label] = [part for part in parts if part]
    return found


def rows(app, heading):
    """Of the table that has this first heading: each row's cells, by its label."""
    (body,) = (
        each.proto.body for each in app.get("html") if f'<tr><th scope="col">{heading}<' in each.proto.body
    )
    cells = [re.findall(r">([^<>]*)</t[hd]>", html.unescape(row)) for row in body.split("<tr>")[2:]]
    return {label: figures for label, *figures in cells}


def show(app, picker, view):
    labelled(app.button_group, picker).set_value(view).run()
    assert not faults(app)


def test_a_what_if_is_compared_saved_reopened_and_reported(workspace, book_panel):
    app, run = opened("loan", run=HAZARDS), workspace.run(HAZARDS)
    loan = engine.pick_loan(book_panel, labelled(app.selectbox, "Loan").value)
    labelled(app.number_input, "Credit score").set_value(300.0)
    labelled(app.selectbox, "Investor").set_value("No" if loan.values["investor"] else "Yes").run()
    assert "outside the data's range" in text_of(app)
    labelled(app.button, "Add").click().run()
    labelled(app.number_input, "Note rate").set_value(loan.values["note_rate"] + 1)
    labelled(app.text_input, "Variant's name").set_value("*Dearer*").run()
    incentive = labelled(app.number_input, "Rate incentive").value
    assert incentive == pytest.approx(loan.values["rate_incentive"] + 1)

    changes = {
        "credit_score": 300,
        "investor": 1 - loan.values["investor"],
        "note_rate": loan.values["note_rate"] + 1,
    }
    base, changed = (engine.predict_loan(run, each) for each in (loan, loan.changed(changes)))
    shown = cards(app)
    assert shown["Prepayment"][0] == percent(changed.chances(60).loc["prepay", "mean"])
    assert shown["Prepayment"][3].endswith(f"Was {percent(base.chances(60).loc['prepay', 'mean'])}")
    assert shown["Expected loss"][0] == money(changed.figures(60).loc["loss", "mean"])
    assert f"**Lifetime:** default {percent(changed.chances().loc['default', 'mean'])}" in text_of(app)
    assert "not the effects of an intervention" in text_of(app)
    show(app, "Loan view", "Side by side")
    assert list(rows(app, "What differs")) == ["Credit score", "Investor", "Note rate", "Rate incentive"]
    assert rows(app, "Figure")["12 months · Default"][2].startswith(
        percent(changed.chances(12).loc["default", "mean"])
    )

    labelled(app.button, "Add this what-if").click().run()
    assert [item.loan_level for item in list_items(workspace).entries] == [True] * 5
    labelled(app.button, "Save").click().run()
    again = opened("loan", run=INCIDENCE, what_if=app.query_params["what_if"])
    assert again.query_params["run"] == HAZARDS
    show(again, "Variant", "B")
    assert cards(again) == shown
    labelled(again.number_input, "Debt-to-income").set_value(11.0).run()
    assert "what_if" not in again.query_params
    WHAT_IFS.delete(workspace, app.query_params["what_if"])
    assert "cannot be opened" in text_of(opened("loan", what_if=app.query_params["what_if"]))


def test_an_application_under_a_model_of_curtailments(workspace, book_panel):
    app, run = opened("loan", run=CURTAILMENTS), workspace.run(CURTAILMENTS)
    show(app, "Loan", "New loan")
    labelled(app.number_input, "Credit score").set_value(800.0).run()
    figures = engine.predict_loan(run, new_loan(run, book_panel).changed({"credit_score": 800}), 60).figures()
    names = {"No curtailment": "none", "Partial curtailment": "partial", "Full payoff": "full", "CPR": "cpr"}
    assert cards(app) == {label: [percent(figures.loc[name, "mean"])] for label, name in names.items()}
    assert labelled(app.get("download_button"), "The whole curve")
    show(app, "Variant", "A")
    labelled(app.number_input, "Term").set_value(180.0).run()
    try_every_view(app, {group.key for group in app.button_group if group.label in ("Loan", "Horizon")})


@pytest.mark.parametrize("page", ["loan", "portfolio"])
def test_a_runs_own_warnings_follow_it(workspace, page):
    run = workspace.fit("book", Spec(model="cox", covariates=["credit_score"], events=["prepay"]))
    assert "Only prepayment is fitted" in text_of(opened(page, run=run))


@pytest.mark.parametrize("page", ["loan", "portfolio"])
def test_a_warning_of_few_events_stands_once_above_the_figures(home, monkeypatch, page):
    monkeypatch.setenv("RUNOFF_HOME", str(home))
    workspace = engine.Workspace(home)
    workspace.add_panel("thin", engine.read_panel(book_with_defaults(3)))
    app = opened(page, run=workspace.fit("thin", Spec(holdout=0, sampler=BRIEF)))
    shown = [str(each.proto) for each in app.main if each.type in ("markdown", "html")]
    (warning,) = (place for place, text in enumerate(shown) if "lean on the priors" in text)
    assert warning < next(place for place, text in enumerate(shown) if "card-value" in text)


def test_a_search_that_finds_nothing_says_so():
    app = opened("loan", run=INCIDENCE)
    assert "foresees no default or prepayment" in app.warning[0].value
    labelled(app.text_input, "Search").set_value("0001234").run()
    assert labelled(app.selectbox, "Loan").options == ["SIM0001234"]
    labelled(app.text_input, "Search").set_value("(").run()
    assert "No loan matches" in app.info[0].value


def test_a_typed_scenario_is_saved_weighted_and_compared(workspace, book_panel):
    app = opened("portfolio", "Scenarios", run=HAZARDS)
    labelled(app.multiselect, "Compare with").set_value([])
    labelled(app.text_input, "Name").set_value("Slump")
    labelled(app.multiselect, "What moves").set_value(["unemployment"]).run()
    labelled(app.number_input, "Amount for").set_value(3.0)
    labelled(app.number_input, "Reached by").set_value(6)
    labelled(app.number_input, "Prepayment multiplier").set_value(0.5).run()
    labelled(app.button, "Save and compare").click().run()
    slump = Scenario(
        name="Slump",
        moves=[Move(column="unemployment", values=[3], periods=[6])],
        multipliers={"prepay": 0.5},
    )
    assert SCENARIOS.find(workspace, "Slump") == slump

    labelled(app.toggle, "Weight by").set_value(True).run()
    labelled(app.number_input, "Slump").set_value(25.0).run()
    calm, hard = (
        engine.project(workspace.run(HAZARDS), book_panel, each, SHORT).totals.loc[
            "expected_loss_year", "mean"
        ]
        for each in (None, slump)
    )
    losses = {"Base": calm, "Slump": hard, "Probability-weighted": 0.75 * calm + 0.25 * hard}
    assert {name: cells[0] for name, cells in rows(app, "Change from the base").items()}.keys() == {
        "Slump",
        "Probability-weighted",
    }
    assert {
        name: cells[0]
        for name, cells in rows(app, 'Scenario</th><th scope="col">Expected loss, 12 months').items()
    } == {name: money(loss) for name, loss in losses.items()}
    assert "Neither includes an unforeseen economy" in text_of(app)


def test_a_run_of_curtailments_joins_one_of_hazards(workspace, book_panel):
    app = opened("portfolio", "Cash flows", run=HAZARDS)
    labelled(app.selectbox, "Curtailments").set_value(CURTAILMENTS).run()
    both = engine.project(
        workspace.run(HAZARDS), book_panel, spec=SHORT, curtailment=workspace.run(CURTAILMENTS)
    )
    curtailed = both.cash_flows()["curtailments"]
    assert app.dataframe[0].value["curtailments"].tolist() == pytest.approx(curtailed.tolist())
    show(app, "Flows", "By year")
    assert app.dataframe[0].value["curtailments"].tolist() == pytest.approx(
        [curtailed[:12].sum(), curtailed[12:].sum()]
    )


@pytest.mark.parametrize("run", [CURTAILMENTS, INCIDENCE])
def test_every_view_of_the_book_draws(run):
    app = opened("portfolio", run=run)
    for view in ("Cash flows", "Uncertainty", "Scenarios", "Segments"):
        show(app, "Portfolio view", view)


def test_a_back_test_is_a_job_unless_it_is_in_sample(monkeypatch):
    monkeypatch.setattr(jobs, "start_job", lambda workspace, request: carry_out(workspace, request, silent))
    app = opened("portfolio", "Back-test", run=INCIDENCE)
    labelled(app.button, "Run the back-test").click().run()
    assert "Out of time" in text_of(app)
    refitted = rows(app, "Loans")["Prepayment, 12 months"]
    labelled(app.toggle, "Refit").set_value(False).run()
    assert "In-sample" in app.warning[0].value
    happened, projected, *_ = rows(app, "Loans")["Prepayment, 12 months"]
    assert happened == refitted[0]
    assert projected != refitted[1]
