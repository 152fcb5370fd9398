"""Every view of every page, without a browser."""

import subprocess
import sys
from itertools import product
from pathlib import Path

import pytest
from streamlit.testing.v1 import AppTest

import engine
from benchmarks.books import fixed_book
from dashboard.pages_index import PAGES
from dashboard.widgets import export, jobs
from engine import ProjectionSpec, Sampler, Spec
from engine.progress import silent
from engine.workspace.worker import carry_out
from tests.books import book_with_defaults

APP = Path(__file__).parents[2] / "dashboard" / "app.py"
# A run with no covariates, and one with awkward names. test_forecast_pages.py has the other kinds.
EVERY_FORECAST_VIEW = ({"run": "run-2"}, {"run": "run-3"})
SHORT = ProjectionSpec(horizon=24, draws=40)
BRIEF = Sampler(method="nuts", chains=2, draws=30, warmup=30, target_accept=0.8)


@pytest.fixture(scope="module")
def filled(tmp_path_factory, book_panel):
    workspace = engine.Workspace(tmp_path_factory.mktemp("filled"))
    workspace.add_panel("book", book_panel)
    workspace.fit("book")
    workspace.fit("book", Spec(covariates=[], events=["default"], priors="paper", sampler=BRIEF))
    odd = book_with_defaults(0).rename(columns={"x0": "*a* <b>[1]"})
    odd = odd.assign(
        region=(["$x$", ":red[y]", None] * len(odd))[: len(odd)], x1=odd["x1"].where(odd.index % 9 > 0)
    )
    workspace.add_panel("**odd** :smile:", engine.read_panel(odd))
    workspace.fit("data-2")
    for model in ("aalen_johansen", "cox"):
        workspace.fit("book", Spec(model=model))
    workspace.add_panel("unfitted", engine.read_panel(fixed_book(30, 0)))
    return workspace


@pytest.fixture
def workspace(filled, monkeypatch):
    monkeypatch.setenv("RUNOFF_HOME", str(filled.folder))
    return filled


def opened(page, view=None, **address):
    """Portfolio opens on `SHORT` assumptions, since a lifetime takes seconds to project."""
    app = AppTest.from_file(APP, default_timeout=120)
    app.query_params.update(address)
    for data, name in product(("data-1", "data-2"), ("horizon", "draws")):
        app.session_state[f"assume:{data}:{name}"] = getattr(SHORT, name)
    app.session_state[f"wanted_view:{page} view"] = view
    return app.switch_page(f"views/{page}.py").run()


def faults(app):
    errors = [error.value for error in app.error if "has not converged" not in error.value]
    return errors + [exception.value for exception in app.exception]


def labelled(elements, label):
    return next(element for element in elements if element.label.replace("\\", "").startswith(label))


def try_every_view(app, tried):
    """Also the views that only another view offers."""
    for key in [
        group.key for group in app.button_group if group.key.startswith("view:") and group.key not in tried
    ]:
        tried.add(key)
        for option in (
            app.button_group(key).options[::-1] if any(each.key == key for each in app.button_group) else []
        ):
            app.button_group(key).set_value(option).run()
            assert not faults(app), option
            try_every_view(app, tried)


def text_of(app):
    return " ".join(
        each.value
        for kind in (app.markdown, app.caption, app.error, app.warning, app.subheader)
        for each in kind
    ).replace("\\", "")


@pytest.mark.parametrize("page", PAGES)
def test_an_empty_workspace_says_what_to_do(page):
    app = opened(page)
    assert app.title
    assert not faults(app)
    assert page in ("home", "data") or "There is no data set yet" in text_of(app)


@pytest.mark.parametrize("page", PAGES)
@pytest.mark.parametrize(
    "address", [*({"run": f"run-{n}"} for n in range(1, 6)), {"data": "data-3"}], ids=str
)
def test_every_view_draws(workspace, page, address):
    app = opened(page, **address)
    assert app.title[0].value == ("Runoff" if page == "home" else page.capitalize())
    assert not faults(app)
    if page not in ("loan", "portfolio") or address in EVERY_FORECAST_VIEW:
        try_every_view(app, set())
    if address == {"run": "run-2"} and page in ("diagnostics", "effects", "loan"):
        assert "has not converged" in text_of(app)


def test_the_choice_is_in_the_address_and_a_stale_one_falls_back(workspace):
    app = opened("effects", run="run-1")
    labelled(app.selectbox, "Data set").set_value("data-2").run()
    assert (app.query_params["data"], app.query_params["run"]) == ("data-2", "run-3")
    assert opened("effects", data="data-1", run="run-99").query_params["run"] == "run-2"


def test_the_fit_page_launches_the_spec_on_it(workspace, monkeypatch):
    launched = []
    monkeypatch.setattr(jobs, "start_job", lambda workspace, request: launched.append(request.spec))
    app = opened("fit", data="data-1")
    labelled(app.button, "Launch").click().run()
    labelled(app.selectbox, "Start from").set_value("run-2").run()
    labelled(app.button, "Launch").click().run()
    assert launched == [Spec(), workspace.run("run-2").spec]

    labelled(app.selectbox, "Start from").set_value("defaults").run()
    labelled(app.multiselect, "Covariates for default").set_value(["dti"])
    labelled(app.multiselect, "Set my own").set_value(["default.theta"]).run()
    labelled(app.text_input, "Default").set_value("Normal(0, -1)").run()
    assert "must be above 0" in text_of(app)
    labelled(app.text_input, "Default").set_value("Normal(0, 0.5)").run()
    labelled(app.number_input, "Draws a chain").set_value(200)
    labelled(app.button, "Launch").click().run()
    assert launched[2] == Spec(
        covariates={"default": ["dti"]},
        priors={"base": "default", "default.theta": "Normal(0, 0.5)"},
        sampler=Sampler(draws=200),
    )


def test_a_refit_is_offered_as_a_job_and_its_folds_are_then_compared(workspace, monkeypatch):
    monkeypatch.setattr(jobs, "start_job", lambda workspace, request: carry_out(workspace, request, silent))
    app = opened("compare", run="run-5")
    labelled(app.multiselect, "Compare").set_value(["run-4"])
    labelled(app.selectbox, "Measure on").set_value("folds").run()
    labelled(app.number_input, "Folds").set_value(2).run()
    assert "fits the model afresh" in text_of(app)
    labelled(app.button, "Run the validation").click().run()
    assert "1,500 simulated loans in 2 folds" in text_of(app)
    labelled(app.button_group, "Compare").set_value("Across folds").run()
    assert "C-index across folds" in text_of(app)
    assert not faults(app)


def test_runs_on_different_loans_are_not_ranked_together(workspace):
    other = workspace.fit("data-2", Spec(model="aalen_johansen", holdout=0.5))
    app = opened("compare", run="run-3")
    assert f"Aalen-Johansen ({other}) is not ranked with" in app.info[0].value
    assert not any(other in each.proto.body for each in app.get("html"))


def test_with_no_chrome_the_browser_saves_the_images(workspace, monkeypatch):
    monkeypatch.setattr(export, "can_draw", lambda: False)
    app = opened("effects", run="run-1")
    assert "need Chrome, Chromium or Edge" in text_of(app)
    labelled(app.radio, "The camera saves").set_value("svg").run()
    assert '"format": "svg"' in app.get("plotly_chart")[0].proto.config


def test_a_fault_of_our_own_shows_no_traceback(workspace, monkeypatch):
    monkeypatch.setattr(export, "chart_menu", lambda *_: 1 / 0)
    app = opened("effects", run="run-1")
    assert not app.exception
    assert "fault of its own" in app.error[0].value


def test_no_page_waits_for_jax(workspace):
    script = f"""
import sys
from streamlit.testing.v1 import AppTest
app = AppTest.from_file({str(APP)!r}, default_timeout=120)
app.query_params["run"] = "run-1"
for page in {list(PAGES)}:
    assert not app.switch_page(f"views/{{page}}.py").run().error
print(sorted({{"jax", "numpyro", "arviz"}} & set(sys.modules)))
"""
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
        == "[]\n"
    )
