"""What all five promise, on simulated books with a known truth."""

import subprocess
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest

import engine
from engine.models.challengers.sampling import sample_loans
from engine.models.ending import DirectModel
from engine.models.registry import MODELS
from tests.models.challengers.truth import forecast, forecast_from_start, known_book, true_incidence

CAUSES = ("prepay", "default")
NEW = known_book(600, seed=99)
CHALLENGERS = {name: MODELS[name] for name in MODELS["competing_risks"].challengers}
every_challenger = pytest.mark.parametrize("model", CHALLENGERS)


def fit(book, model, **settings):
    return engine.fit(engine.read_panel(book), engine.Spec(model=model, holdout=0, **settings))


@cache
def fitted(model, bent=False):
    return fit(known_book(5000, bent=bent, seed=1), model)


def error(run, cause, *, bent=False, age=0):
    return np.abs(forecast(run, NEW, 24, age)[cause] - true_incidence(NEW, 24, bent=bent)[cause]).mean()


@pytest.mark.parametrize(
    ("model", "most"), [("cox", 0.015), ("fine_gray", 0.02), ("survival_forest", 0.035), ("deephit", 0.03)]
)
def test_it_comes_near_the_true_incidence(model, most):
    for cause in CAUSES:
        assert error(fitted(model), cause) < most < error(fitted("aalen_johansen"), cause)


@pytest.mark.parametrize("model", ["survival_forest", "deephit"])
def test_a_learner_finds_a_bend_that_cox_misses(model):
    ours, cox = (error(fitted(each, bent=True), "default", bent=True) for each in (model, "cox"))
    assert ours < cox / 2


@pytest.mark.parametrize("model", ["fine_gray", "survival_forest", "deephit"])
def test_a_seasoned_loan_is_conditioned_on_having_stayed_open(model):
    early, late = forecast(fitted(model), NEW, 10), forecast(fitted(model), NEW, 30)
    ages = np.where(np.arange(len(NEW)) % 2, 10, 0)
    found = forecast(fitted(model), NEW, 20, age=ages)
    for cause in CAUSES:
        expected = np.where(
            ages, (late[cause] - early[cause]) / early["open"], forecast(fitted(model), NEW, 20)[cause]
        )
        np.testing.assert_allclose(found[cause], expected, atol=1e-9)


@pytest.mark.parametrize(
    "model", [name for name, kind in CHALLENGERS.items() if issubclass(kind, DirectModel)]
)
def test_chances_are_proper_even_for_wild_loans(model):
    run, random = fitted(model), np.random.default_rng(0)
    wild = NEW[["x0", "x1", "x2"]] * random.choice([1, 5, 1e6, np.nan], (len(NEW), 3))
    age = random.choice([0, 0.5, 30, 500], len(NEW))
    found = run.model.incidence(run.tables, wild, age, age + random.choice([1, 40, np.nan], len(NEW)), 100)
    assert set(found) == {"prepay", "default", "matured"}
    for chances in found.values():
        assert chances.shape == (len(NEW), 100)
        assert (np.diff(chances, prepend=0) >= 0).all()
        np.testing.assert_array_equal(chances[:, 60], chances[:, -1])
    assert sum(found.values()).max() <= 1 + 1e-9


@every_challenger
def test_the_same_seed_gives_the_same_fit_and_progress_only_rises(model):
    reports = []
    panel, spec = engine.read_panel(known_book(5000, seed=1)), engine.Spec(model=model, holdout=0)
    again = engine.fit(panel, spec, progress=lambda stage, done: reports.append(done))
    np.testing.assert_array_equal(*(forecast(run, NEW, 24)["default"] for run in (again, fitted(model))))
    assert reports == sorted(reports)
    assert reports[-1] == pytest.approx(1)


def test_stored_runs_forecast_the_same_with_no_fitting_library(tmp_path):
    loan = {"x0": 0.3, "x1": -1.0, "x2": 0.0}
    for model in CHALLENGERS:
        engine.save_run(fitted(model), tmp_path / model)
    assert {path.suffix for path in tmp_path.glob("*/*")} == {".json", ".toml", ".parquet"}
    engine.read_panel(NEW).write(tmp_path)
    script = f"""
import pathlib, sys, engine
from engine.models.fitting import plan
folder = pathlib.Path(sys.argv[1])
panel = engine.Panel.open(folder)
for model in {list(CHALLENGERS)}:
    run = engine.load_run(folder / model)
    plan(panel, run.spec), engine.summarize(run), engine.predict(run, panel)
    print(engine.predict_loan(run, engine.Loan({loan}), 24).chances().loc["default", "mean"])
assert not {{"jax", "lifelines", "sksurv", "sklearn"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    expected = [forecast(fitted(model), pd.DataFrame([loan]), 24)["default"][0] for model in CHALLENGERS]
    assert [float(line) for line in done.stdout.split()] == pytest.approx(expected)


@every_challenger
def test_weights_undo_sampling_on_the_outcome(model):
    book = known_book(9000, seed=2)
    book["weight"] = np.where(book["event"] == "default", 1, 5)
    panel = engine.read_panel(book[book["loan_id"] % book["weight"] == 0], engine.Mapping(weight="weight"))
    found = forecast(engine.fit(panel, engine.Spec(model=model, holdout=0)), NEW, 24)
    assert found["default"].mean() == pytest.approx(true_incidence(NEW, 24)["default"].mean(), abs=0.02)


@every_challenger
def test_a_cause_that_is_not_fitted_never_happens(model):
    book = known_book(1500, seed=3)
    asked = fit(book, model, events=["prepay"])
    absent = fit(book.replace({"event": {"default": "none"}}), model)
    found = forecast(asked, NEW, 36)
    assert not found["default"].any()
    np.testing.assert_allclose(found["prepay"], forecast(absent, NEW, 36)["prepay"])
    net = -np.expm1(-36 * 0.015 * np.exp(0.5 * NEW["x0"]))
    assert found["prepay"].mean() == pytest.approx(net.mean(), abs=0.04)


@every_challenger
def test_maturity_is_an_outcome_and_not_censoring(model):
    book = known_book(3000, seed=4)
    # The null model knows no term, and Fine-Gray's curves cannot stop at one, so theirs is the same for all.
    book["term"] = 30 if model in ("aalen_johansen", "fine_gray") else np.where(book["loan_id"] % 2, 12, 30)
    due = book["duration"] >= book["term"]
    book = book.assign(
        duration=book["duration"].mask(due, book["term"]), event=book["event"].mask(due, "matured")
    )
    book = book[book["event"] != "none"]
    panel = engine.read_panel(book)
    found = forecast_from_start(engine.fit(panel, engine.Spec(model=model, holdout=0)), panel, 30)
    for outcome in (*CAUSES, "matured"):
        share = panel.info.outcomes[outcome] / len(book)
        assert found[outcome].mean() == pytest.approx(share, abs=0.025)


def test_the_starting_age_is_a_covariate_where_loans_enter_late(reference_panel):
    run = engine.fit(reference_panel, engine.Spec(model="fine_gray"))
    # The true hazards rise over the early ages, so a loan first seen later ends sooner.
    assert engine.summarize(run).loc["prepay.theta[(starting_age)]", "lower"] > 0


def test_a_sample_keeps_rare_outcomes_and_each_outcomes_weight():
    panel = engine.read_panel(known_book(2000))
    training, outcome = np.arange(2000) % 4 > 0, panel.loans["outcome"].to_numpy(dtype=str)
    chosen, weight, warnings = sample_loans(panel, training, 900, 7)
    assert chosen.sum() == 900
    assert not (chosen & ~training).any()
    assert chosen[training & (outcome == "default")].all()
    for each in set(outcome):
        assert weight[chosen & (outcome == each)].sum() == pytest.approx((training & (outcome == each)).sum())
    assert "900 of the 1,500 training loans (seed 7)" in warnings[0]
    assert (sample_loans(panel, training, 900, 8)[0] != chosen).any()
