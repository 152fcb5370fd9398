"""Whose jobs a tab shows, and what it lets its user do with them."""

from pathlib import Path

import pytest
from streamlit.testing.v1 import AppTest

import engine
from benchmarks.books import fixed_book
from dashboard import access
from dashboard.widgets import jobs as widget
from engine import machine
from engine.workspace import jobs
from engine.workspace.status import Status

APP = Path(__file__).parents[2] / "dashboard" / "app.py"
FIRST, SECOND = "analyst-1@example.org", "analyst-2@example.org"


@pytest.fixture
def launched(monkeypatch):
    """Jobs with no process, each with the lock that keeps it alive."""
    found = []
    monkeypatch.setattr(widget, "start_job", lambda *arguments: found.append(jobs._enter(*arguments)))
    monkeypatch.setattr(machine, "cores", lambda: 1)
    yield found
    for _, lock in found:
        lock.release()


def tab(monkeypatch, user=""):
    monkeypatch.setattr(access, "user", lambda: user)
    return AppTest.from_file(APP, default_timeout=120).run()


def buttons(app):
    return {button.label: button for button in app.button}


def captions(app):
    return " ".join(each.value for each in app.caption).replace("\u2060", "").replace("\\", "")


def test_a_user_waits_behind_anothers_job_and_cannot_touch_it(launched, monkeypatch):
    first = buttons(tab(monkeypatch, FIRST))["Run the demo"].click().run()
    assert buttons(first)["Run the demo"].disabled
    assert "Cancel" in buttons(first)

    second = tab(monkeypatch, SECOND)
    assert "Cancel" not in buttons(second)
    assert f"Also under way: the demo ({FIRST})" in captions(second)
    buttons(second)["Run the demo"].click().run()
    assert "1st in line" in second.get("progress")[0].proto.text
    assert f"Running now: the demo ({FIRST})" in captions(second)

    (theirs, lock), (own, own_lock) = launched
    theirs.end(Status(state="failed", error="A reason."))
    lock.release()
    buttons(second)["Cancel"].click().run()
    own_lock.release()
    assert not second.error
    buttons(second)["Run the demo"].click().run()
    assert (theirs.dismissed, own.dismissed) == (False, True)
    assert "A reason." in tab(monkeypatch, FIRST).error[0].value


def test_an_interrupted_job_is_resumed_with_one_click(launched, monkeypatch):
    app = buttons(tab(monkeypatch, FIRST))["Run the demo"].click().run()
    ((job, lock),) = launched
    request = job.request
    lock.release()
    assert "was interrupted" in app.run().error[0].value
    buttons(app)["Resume"].click().run()
    assert not app.error
    assert jobs.list_jobs(engine.Workspace()) == [launched[1][0]]
    assert launched[1][0].request.repeats(request)


def test_only_the_tab_that_launched_a_job_is_taken_to_its_result(launched, monkeypatch):
    workspace, panel = engine.Workspace(), engine.read_panel(fixed_book(30, 0))
    workspace.add_panel("earlier", panel)
    launcher, other = buttons(tab(monkeypatch))["Run the demo"].click().run(), tab(monkeypatch)
    ((job, lock),) = launched
    job.end(Status(state="finished", data=workspace.add_panel("made", panel)))
    lock.release()
    assert other.run().session_state["chosen"][0].name == "earlier"
    assert tab(monkeypatch).session_state["chosen"][0].name == "made"  # a new tab opens on the newest
    assert launcher.run().session_state["chosen"][0].name == "made"
    assert job.dismissed
