"""The Report page and the Export menus, on a machine with no browser to draw with."""

from streamlit.testing.v1 import AppTest

import engine
from benchmarks.books import fixed_book
from dashboard.widgets import export
from tests.conftest import ROOT


def test_with_no_browser_the_pages_offer_what_works_and_say_what_the_rest_needs(home, monkeypatch):
    monkeypatch.setattr(export, "can_draw", lambda: False)
    workspace = engine.Workspace()
    workspace.fit(
        workspace.add_panel("book", engine.read_panel(fixed_book(200, 2))), engine.Spec(model="cox")
    )
    app = AppTest.from_file(str(ROOT / "dashboard" / "app.py"), default_timeout=120).run()

    app.switch_page("views/effects.py").run()
    offered = {button.label for button in app.get("download_button")}
    assert {"HTML, works offline", "CSV of the numbers", "Excel"} <= offered
    assert not offered & {"PNG image", "SVG image", "PDF"}
    assert any("need Chrome" in each.value and "camera" in each.value for each in app.caption)

    app.switch_page("views/report.py").run()
    builds = {button.label: button.disabled for button in app.button if button.label.startswith("Build")}
    assert builds == {"Build PDF": True, "Build PowerPoint": True, "Build HTML": False}
    assert any("need Chrome" in each.value for each in app.caption)
    assert not app.exception
