"""Deleting, damage and runs without their loans, as the pages show them."""

import pandas as pd
import pytest

import engine
from dashboard.pages_index import PAGES
from engine.workspace import deleting, trash, uploads
from tests.format_1 import WITHOUT_LOANS, copy_to
from tests.pages.test_pages import faults, labelled, opened, text_of


@pytest.fixture
def workspace(home):
    return copy_to(home)


def press(app, label):
    labelled(app.button, label).click().run()
    assert not faults(app)


def test_home_asks_names_what_depends_and_can_undo(workspace):
    app = opened("home", run="run-11")
    assert "analyst-1@example.org" in app.dataframe[1].value["By"].tolist()
    press(app, "Delete a data set")
    assert all(f"(run-{number})" in text_of(app) for number in (11, 12, 13))
    press(app, "Cancel")
    assert not trash.holds(workspace, "data-2")
    press(app, "Delete a data set")
    press(app, "Move data-2 to the trash")
    assert (len(workspace.runs().entries), len(app.warning)) == (11, 0)
    press(app, "Undo")
    assert len(workspace.runs().entries) == 14
    press(app, "Empty the trash")
    assert trash.holds(workspace, "scenario-1")
    press(app, "Erase 1 item for good")
    assert trash.in_trash(workspace) == []


def test_a_page_whose_run_is_deleted_elsewhere_says_so_and_acts_on_no_other(workspace):
    app = opened("report", run="run-11")
    deleting.delete(workspace, deleting.plan_deletion(workspace, "run-11"))
    press(app, "Build HTML")
    assert "'run-11' has been deleted" in text_of(app)
    assert (app.query_params["run"], list(workspace.folder.glob("jobs/*/request.json"))) == ("run-13", [])
    for data in ("data-1", "data-2", "data-3"):
        deleting.delete(workspace, deleting.plan_deletion(workspace, data))
    assert "There is no data set yet" in text_of(app.run())
    assert not faults(app)


def test_damage_hides_no_other_run_and_home_can_delete_it(workspace):
    (workspace.folder / "runs" / "run-3" / "estimates.parquet").unlink()
    (workspace.folder / "datasets" / "data-1" / "panel.json").write_text("{")
    for page in PAGES:
        app = opened(page, run="run-1")
        assert app.query_params["run"] == "run-1"
        told = ["is damaged" in fault for fault in faults(app)]
        assert told == ([] if page in ("home", "diagnostics", "effects", "portfolio") else [True]), page
    app = opened("home")
    press(app, "Delete what cannot be read")
    app.selectbox("upkeep:pick:What to delete").set_value("run-3").run()
    press(app, "Move run-3 to the trash")
    assert workspace.runs().faults == []


def test_a_run_without_its_loans_is_of_use_and_the_rest_says_why_not(tmp_path):
    workspace = engine.Workspace()
    engine.open_run(workspace, WITHOUT_LOANS)
    for page in PAGES:
        app = opened(page)
        needs_loans = page in ("data", "fit", "validation", "compare", "report")
        assert ["came without them" in fault for fault in faults(app)] == [True] * needs_loans, page
        assert app.get("plotly_chart") or page not in ("diagnostics", "effects", "loan"), page
    columns = {"credit_score": 700, "rate_incentive": 0.5, "purpose": "Purchase", "note_rate": 5.0}
    pd.DataFrame({"loan_id": ["a"], "age": 3, "term": 360, "balance": 1e5, **columns}).to_csv(
        tmp_path / "tape.csv"
    )
    app = opened("portfolio")
    with (tmp_path / "tape.csv").open("rb") as file:
        (app.session_state["tape:data-1"],) = uploads.spool(workspace, [("tape.csv", file)])
    assert app.run().get("plotly_chart")
    assert not faults(app)
