"""A joint run from the command line to every page."""

import pytest

import engine
from dashboard.widgets import jobs
from engine.validation.dynamic import summarise
from engine.workspace.assessments import validation_of
from tests.cli.test_commands import answer, runoff
from tests.pages.test_pages import faults, labelled, opened, text_of, try_every_view


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("joint")
    (folder / "spec.toml").write_text('model = "joint"\nholdout = 0.4')
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RUNOFF_HOME", str(folder / "home"))
        answer("simulate", "--model", "joint", "--loans", 200, "--out", folder / "loans.csv")
        answer("import", "loans", folder / "loans.csv")
        printed = runoff("fit", "loans", folder / "spec.toml").stdout
        assert "lambda[y1]" in printed
        assert "baseline.term" not in printed
        return folder / "home", answer("compare", "run-1", "--challengers")


@pytest.fixture
def workspace(compared, monkeypatch):
    monkeypatch.setenv("RUNOFF_HOME", str(compared[0]))
    return engine.Workspace()


def test_the_command_gives_the_papers_measures_beside_its_benchmarks(workspace, compared):
    rows = compared[1]["dynamic"]
    assert [row["run"] for row in rows] == ["Joint (run-1)", "Cox, last value (run-2)", "Cox, lagged (run-3)"]
    stored = validation_of(workspace, workspace.find_run("run-1"), engine.ValidationSpec())
    assert rows[0]["c_auc"] == pytest.approx(summarise(stored.tables["dynamic"])["auc"][0])
    assert f"{rows[0]['c_pe']:.4f}" in runoff("validate", "run-1").stdout
    assert "fold_fits goes with the split" in runoff("validate", "run-1", "--fold-fits", 3).stderr


@pytest.mark.parametrize("page", ["diagnostics", "effects", "validation", "compare"])
def test_every_view_draws(workspace, page):
    app = opened(page, run="run-1")
    assert not faults(app)
    try_every_view(app, set())


def test_the_fit_page_launches_the_spec_on_it(workspace, monkeypatch):
    launched = []
    monkeypatch.setattr(jobs, "start_job", lambda workspace, request: launched.append(request.spec))
    app = opened("fit", data="data-1")
    labelled(app.selectbox, "Model").set_value("joint").run()
    labelled(app.multiselect, "Covariates for prepayment").set_value(["z", "y2"])
    labelled(app.selectbox, "Random effects").set_value("by_outcome").run()
    assert "not also as a covariate: y2" in text_of(app)
    labelled(app.button, "Launch").click().run()
    keys = {"covariates": ["z"], "outcomes": ["y1", "y2"], "fixed_slope": [], "correlation": "by_outcome"}
    assert launched == [engine.Spec(model="joint", **keys)]


def test_the_slider_shows_the_loan_as_it_was_known(workspace):
    app = opened("loan", run="run-1")
    next(each for each in app.button_group if "Behaviour" in each.options).set_value("Behaviour").run()
    labelled(app.slider, "As known in").set_value(5).run()
    assert not faults(app)
    assert "open at age 5," in text_of(app)
    labelled(app.number_input, "y1 moved by").set_value(1.0).run()
    assert any("Was " in each.proto.body for each in app.get("html"))
