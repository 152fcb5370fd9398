"""The Fit page's fields for a regression's form, and the views that such a run gets."""

import pytest

import engine
from benchmarks.books import fixed_book
from dashboard.widgets import jobs
from engine import Sampler, Spec
from tests.pages.test_pages import faults, labelled, opened, text_of

ODD = "*a* <b>[1]"
SHAPED = Spec(
    covariates=[ODD, "x1", "region"],
    baseline={"prepay": "spline", "default": "lognormal"},
    baseline_knots=3,
    splines={ODD: [-1.0, 0.1, 1.0]},
    interactions=[("region", ODD)],
)


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    workspace = engine.Workspace(tmp_path_factory.mktemp("shapes"))
    book = fixed_book(1200, 2).rename(columns={"x0": ODD}).assign(region=["$x$", ":red[y]"] * 600)
    workspace.add_panel("book", engine.read_panel(book))
    workspace.fit("book", SHAPED)
    return workspace


@pytest.fixture(autouse=True)
def workspace(filled, monkeypatch):
    monkeypatch.setenv("RUNOFF_HOME", str(filled.folder))


def test_the_fit_page_launches_the_form_on_it(monkeypatch):
    launched = []
    monkeypatch.setattr(jobs, "start_job", lambda workspace, request: launched.append(request.spec))
    app = opened("fit")
    labelled(app.selectbox, "Baseline for default").set_value("spline")
    labelled(app.selectbox, "Shrinkage").set_value("ridge")
    labelled(app.multiselect, "Enter as curves").set_value(["x1"])
    labelled(app.multiselect, "Interactions").set_value([repr([ODD, "x1"])])
    labelled(app.selectbox, "Method").set_value("gibbs").run()
    assert "cannot sample a ridge prior" in text_of(app)
    labelled(app.selectbox, "Shrinkage").set_value("").run()
    labelled(app.button, "Launch").click().run()
    labelled(app.selectbox, "Start from").set_value("run-1").run()
    labelled(app.button, "Launch").click().run()
    by_hand = {"baseline": {"prepay": "lognormal", "default": "spline"}, "sampler": Sampler(method="gibbs")}
    assert launched == [Spec(splines=["x1"], interactions=[(ODD, "x1")], **by_hand), SHAPED]

    for cause in ("prepayment", "default"):
        labelled(app.multiselect, f"Covariates for {cause}").set_value(["x1", "region"])
    labelled(app.run().button, "Launch").click().run()
    assert (launched[2].splines, launched[2].interactions) == (None, None)
    assert not faults(app)


@pytest.mark.parametrize(
    ("page", "view", "words"),
    [
        ("effects", "Curves and interactions", "by region"),
        ("diagnostics", "Prior sensitivity", "Doubling their weight"),
    ],
)
def test_the_view_draws(page, view, words):
    app = opened(page, run="run-1")
    next(each for each in app.button_group if view in each.options).set_value(view).run()
    assert not faults(app)
    assert words in text_of(app)
