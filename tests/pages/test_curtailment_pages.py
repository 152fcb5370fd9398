"""The pages with runs of curtailments, without a browser."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import engine
from dashboard.widgets import jobs
from engine import Spec
from engine.data.smm import observe_smm
from engine.models.base import Fitted
from engine.models.curtailing import CurtailmentModel, Curtailments
from engine.models.registry import MODELS
from engine.workspace import assessments
from tests.curtailment_books import BRIEF, smm_table, spec_of
from tests.pages.test_pages import faults, labelled, opened, text_of, try_every_view


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """run-1 is on a book with balances, run-2 to run-4 are its challengers, and run-5 is on a bare table."""
    workspace = engine.Workspace(tmp_path_factory.mktemp("curtailments"))
    workspace.add_panel("book", engine.read_panel(engine.simulate_book(120, seed=4)))
    spec = Spec(model="curtailment", covariates=["credit_score", "purpose"], age_terms=2, sampler=BRIEF)
    assessments.fit_challengers(workspace, workspace.find_run(workspace.fit("book", spec)))
    once = smm_table(200, 1).query("smm < 1").drop(columns="age").rename(columns={"x": "*a* <b>[1]"})
    habits = once.merge(pd.DataFrame({"age": range(1, 6)}), how="cross")
    workspace.add_panel("habits", engine.read_panel(habits))
    workspace.fit("habits", spec_of(covariates=["*a* <b>[1]"], priors="paper", sampler=BRIEF))
    return workspace


@pytest.fixture
def workspace(filled, monkeypatch):
    monkeypatch.setenv("RUNOFF_HOME", str(filled.folder))
    return filled


def html_of(app):
    return " ".join(each.proto.body for each in app.get("html"))


def show(app, view):
    next(group for group in app.button_group if view in group.options).set_value(view).run()
    assert not faults(app)
    return app


@pytest.mark.parametrize(
    ("page", "run"),
    [
        *((page, "run-1") for page in ("effects", "validation", "compare")),
        *((page, "run-4") for page in ("effects", "validation")),
        *((page, "run-5") for page in ("data", "diagnostics", "effects", "validation")),
    ],
)
def test_every_view_draws(workspace, page, run):
    app = opened(page, run=run)
    assert not faults(app)
    assert app.button_group
    try_every_view(app, set())


def test_the_data_page_counts_months_at_the_tolerance_chosen(workspace):
    app = show(opened("data", data="data-1"), "Curtailments")
    for tolerance in (10, 3000):
        labelled(app.number_input, "Tolerance").set_value(tolerance).run()
        values = observe_smm(workspace.panel("book"), tolerance).values
        assert f"Partial curtailment</th><td>{((values > 0) & (values < 1)).sum():,}<" in html_of(app)
        assert "Left out: ends in default" in html_of(app)


def test_the_fit_page_launches_the_spec_on_it(workspace, monkeypatch):
    launched = []
    monkeypatch.setattr(jobs, "start_job", lambda workspace, request: launched.append(request.spec))
    app = opened("fit", data="data-1")
    labelled(app.selectbox, "Start from").set_value("run-1").run()
    labelled(app.button, "Launch").click().run()
    labelled(app.number_input, "Tolerance").set_value(25)
    labelled(app.selectbox, "Loan age enters").set_value(1)
    labelled(app.multiselect, "Also squared").set_value(["credit_score"]).run()
    labelled(app.button, "Launch").click().run()
    spec = workspace.run("run-1").spec
    assert launched == [
        spec,
        spec.model_copy(update={"smm_tolerance": 25, "age_terms": 1, "squared": ["credit_score"]}),
    ]


def test_a_table_of_smm_opens_on_this_model_and_says_what_is_dropped(workspace):
    app = opened("fit", data="data-2")
    assert labelled(app.selectbox, "Model").value == "curtailment"
    assert "so the fit drops 'full'" in text_of(app)
    assert not any(each.label.startswith("Tolerance") for each in app.number_input)


def test_habits_are_warned_of_and_drawn_as_wider_intervals(workspace):
    text = text_of(opened("effects", run="run-5"))
    assert "credible intervals are too narrow" in text
    assert "Thin ones also allow" in text


def test_the_loan_page_has_the_three_chances_and_the_curve(workspace):
    app = opened("loan", run="run-1")
    assert not faults(app)
    assert all(words in html_of(app).lower() for words in ("no curtailment", "partial", "payoff", "cpr"))
    assert any("transfer pricing" in each.proto.label for each in app.get("download_button"))


class Textbook(CurtailmentModel, frozen=True):
    title: ClassVar[str] = "Textbook ramp"
    summary: ClassVar[str] = "Rates that rise with age."
    keys: ClassVar[frozenset[str]] = frozenset({"smm_tolerance"})

    @classmethod
    def plan(cls, panel, spec, training):
        return cls(**cls.survey(panel, spec, training)[1])

    def covariates(self):
        return []

    def estimate(self, panel, periods, sampler, progress):
        return Fitted({})

    def draws(self, posterior, tables, most):
        return {"top": np.array([0.02])}

    def curtailments(self, draws, loans, age):
        full = np.minimum(age / 30, 1)[:, None] * draws["top"]
        return Curtailments(5 * full, full, np.full_like(full, 0.02), np.full_like(full, 1e-4))


def test_a_new_model_needs_only_its_class_and_one_registration(filled, home, monkeypatch):
    monkeypatch.setitem(MODELS, "textbook", Textbook)
    workspace = engine.Workspace(home)
    workspace.add_panel("book", filled.panel("book"))
    workspace.fit("book", Spec(model="textbook"))
    for page in ("effects", "validation", "compare", "loan"):
        app = opened(page, run="run-1")
        assert not faults(app)
        assert app.get("plotly_chart") or "Log score" in html_of(app)
