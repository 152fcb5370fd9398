"""The pages' own check of who is there, and what one user's work does to another's page."""

from types import SimpleNamespace

import pytest
from streamlit.testing.v1 import AppTest

import engine
from benchmarks.books import fixed_book
from dashboard import access
from dashboard.pages_index import PAGES
from dashboard.widgets import jobs
from engine import server_paths
from engine.progress import silent
from engine.workspace import outlines
from engine.workspace.packs import stored_packs
from engine.workspace.worker import carry_out
from tests.browser.sharing import analyst
from tests.pages.test_pages import APP, faults, labelled


@pytest.fixture
def workspace(home):
    made = engine.Workspace(author=analyst(1))
    made.fit(made.add_panel("book", engine.read_panel(fixed_book(200, 2))), engine.Spec(model="cox"))
    return made


@pytest.fixture
def visit(roster, claims_of, monkeypatch):
    monkeypatch.setattr(access, "_roster", roster)

    def opened(number, page, **address):
        app = AppTest.from_file(APP, default_timeout=120)
        app.user = claims_of(analyst(number)) if number else {}
        app.query_params.update(address)
        return app.switch_page(f"views/{page}.py").run()

    return opened


def words(app):
    return " ".join(each.value for each in (*app.markdown, *app.caption, *app.error)).replace("\u2060", "")


def is_bare(app):
    return len(app.main.children) == 1 and not app.sidebar.children and not app.exception


@pytest.mark.parametrize("page", PAGES)
def test_every_page_checks_for_itself(visit, page):
    for number, reason in ((None, "Sign in"), (9, "not on the list")):
        app = visit(number, page)
        assert reason in app.error[0].value
        assert is_bare(app)


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "192.0.2.1", "unix://runoff.sock", None])
def test_streamlit_run_draws_nothing_beyond_loopback(monkeypatch, address):
    """Only the setting is changed: nothing listens."""
    settings = {"server.address": address, "global.appTest": False}
    monkeypatch.setattr(access, "config", SimpleNamespace(get_option=settings.get))
    app = AppTest.from_file(APP, default_timeout=120).run()
    assert "without sign-in" in app.error[0].value
    assert is_bare(app)


def test_the_words_suit_a_shared_server(visit, home, monkeypatch):
    monkeypatch.setenv(server_paths.ONLY_FOLDER, "")
    said = words(visit(1, "home"))
    assert "team" in said
    assert "never leave" not in said
    assert home.parent.name not in said.replace("\\", "")
    data = visit(1, "data")
    assert (len(data.get("file_uploader")), len(data.text_input)) == (1, 0)


def test_a_pack_holds_its_builder_s_charts_and_names_the_run_s_author(visit, workspace, monkeypatch):
    for number in (1, 2):
        app = visit(number, "effects")
        labelled(app.text_area, "Comment for the report").set_value(f"Remark {number}")
        labelled(app.button, "Add to report").click().run()

    def launch(request):
        builder = engine.Workspace(author=access.user())
        carry_out(builder, request.model_copy(update={"author": builder.author}), silent)

    monkeypatch.setattr(jobs, "launch", launch)
    app = visit(2, "report")
    assert f"Added by {analyst(1)}" in words(app)
    assert not [each for each in app.button if "to the trash" in each.label]
    app.session_state["outline"] = engine.Outline(document="model", sections=["specification", "added"])
    app.session_state["outline_turn"] = 1
    labelled(app.run().button, "Build HTML").click().run()
    assert not faults(app)
    (pack,) = stored_packs(workspace).entries
    text = pack.read().decode()
    assert ("Remark 2" in text, "Remark 1" in text) == (True, False)
    assert f"It was fitted by {analyst(1)}" in text
    assert "Colleagues' packs (1)" in [each.label for each in visit(1, "report").expander]


def test_a_colleague_s_outline_is_not_replaced(visit, workspace):
    outlines.save_outline(workspace, "Monthly", engine.Outline(title="Theirs"))
    app = visit(2, "report")
    labelled(app.text_input, "Name").set_value("Monthly")
    labelled(app.button, "Save").click().run()
    assert f"{analyst(1)} has saved an outline under that name" in words(app)
    assert outlines.find_outline(workspace, "Monthly").title == "Theirs"


def test_a_colleague_s_new_run_leaves_a_comparison_as_it_was(visit, workspace):
    spec = engine.Spec(model="aalen_johansen")
    workspace.fit("book", spec)
    app = visit(1, "compare", run="run-1")
    labelled(app.multiselect, "Compare").set_value([]).run()
    engine.Workspace(author=analyst(2)).fit("book", spec)
    assert labelled(app.run().multiselect, "Compare").value == []
    workspace.fit("book", spec)
    assert labelled(app.run().multiselect, "Compare").value == ["run-4"]


def test_a_choice_outlasts_a_new_option():
    def page():
        import streamlit as st

        from dashboard.widgets.pickers import pick

        pick("Book", {name: name for name in st.session_state.get("books", "ab")}, "book")

    app = AppTest.from_function(page, default_timeout=120).run()
    app.selectbox[0].set_value("b").run()
    for books, chosen in (("acb", "b"), ("cab", "c")):
        app.session_state["books"] = books
        assert app.run().selectbox[0].value == chosen
