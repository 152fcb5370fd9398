"""The sums behind Cox and Fine-Gray, against brute force, and what the two do with awkward books."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine.data.starts import cut_at
from engine.models.challengers import cox
from engine.models.challengers.efron import Intervals, RiskSets
from engine.models.challengers.from_start import Cohort
from engine.models.challengers.maturity import learn_maturity, maturity_hazard
from engine.models.challengers.subdistribution import Subdistribution
from engine.models.fitting import fit_on
from engine.progress import silent
from tests.books import awkward_history, book_with_defaults
from tests.models.challengers.truth import forecast, known_book, true_incidence

REGRESSIONS = ("cox", "fine_gray")


def fit(book, model, **settings):
    return engine.fit(engine.read_panel(book), engine.Spec(model=model, holdout=0, **settings))


def slopes(function, at, step=1e-5):
    return np.array(
        [(function(at + nudge) - function(at - nudge)) / (2 * step) for nudge in step * np.eye(len(at))]
    )


def tied_loans(size=40):
    random = np.random.default_rng(3)
    return (
        random.standard_normal((size, 2)),
        random.integers(1, 7, size).astype(float),
        random.integers(3, size=size),
        random.uniform(0.5, 2, size),
    )


def fine_gray_by_hand(theta, x, time, status, weight):
    """Status 0 is censored, 1 the cause and 2 any other ending."""

    def uncensored_before(moment):
        chance = 1.0
        for earlier in np.unique(time[time < moment]):
            leaving = weight[(time == earlier) & (status == 0)].sum()
            chance *= 1 - leaving / (leaving + weight[time > earlier].sum())
        return chance

    own, total = np.array([uncensored_before(moment) for moment in time]), 0.0
    for loan in np.flatnonzero(status == 1):
        at_risk = np.where(time >= time[loan], 1, (status == 2) * own[loan] / own)
        total += weight[loan] * (x[loan] @ theta - np.log(at_risk * weight @ np.exp(x @ theta)))
    return total


def test_weighted_fine_gray_maximises_the_likelihood_written_out():
    x, time, status, weight = tied_loans()
    estimate = Subdistribution(x, time, status == 1, status == 0, weight).maximise(np.zeros(2))
    gradient = slopes(lambda theta: fine_gray_by_hand(theta, x, time, status, weight), estimate.theta)
    np.testing.assert_allclose(gradient, 0, atol=1e-6)


def test_fine_gray_errors_are_the_infinitesimal_jackknife():
    x, time, status, weight = tied_loans()

    def refit(log_weight):
        return Subdistribution(x, time, status == 1, status == 0, np.exp(log_weight)).maximise(np.zeros(2))

    estimate, likelihood = refit(np.log(weight)), Subdistribution(x, time, status == 1, status == 0, weight)
    influence = slopes(lambda log_weight: refit(log_weight).theta, np.log(weight))
    found = np.sqrt(np.diag(estimate.robust(likelihood.scores(estimate.theta), np.zeros(2)).covariance))
    np.testing.assert_allclose(found, np.sqrt((influence**2).sum(axis=0)), rtol=1e-5)


def test_cox_scores_and_baseline_match_efrons_sums_written_out():
    x, stop, status, weight = tied_loans()
    start, event, theta = np.floor(stop / 3), status == 1, np.array([0.4, -0.7])
    risk, scores, hazards = np.exp(x @ theta), np.zeros_like(x), []
    for age in np.unique(stop[event]):
        tied = event & (stop == age)
        hazards.append(0.0)
        for gone in np.arange(tied.sum()) / tied.sum():
            mass = weight * risk * (((start < age) & (age <= stop)) - gone * tied)
            jump = weight[tied].mean() / mass.sum()
            hazards[-1] += jump
            scores += (weight * tied / tied.sum() - mass * jump)[:, None] * (x - mass @ x / mass.sum())
    sets = RiskSets(Intervals(np.arange(40) // 2, start, stop, event, weight, x), theta)
    np.testing.assert_allclose(sets.hazards(), hazards)
    np.testing.assert_allclose(sets.scores(), scores[::2] + scores[1::2], atol=1e-12)


def test_cox_forecasts_from_lifelines_own_relative_risks_across_gaps_and_merged_rows(reference_panel):
    from lifelines import CoxTimeVaryingFitter

    names = ["fico", "incentive"]
    rows = pd.DataFrame({"loan_id": reference_panel.rows["loan"], "age": reference_panel.rows["stop"]})
    last = rows["loan_id"].diff(-1) != 0
    outcome = reference_panel.loans["outcome"].to_numpy(dtype=str)[rows["loan_id"]]
    rows["event"] = np.where(last & (outcome != "censored"), outcome, "none")
    rows["fico"] = reference_panel.values("fico").to_numpy()[rows["loan_id"]]
    rows["incentive"] = reference_panel.values("incentive").round()
    rows = rows[(rows["loan_id"] < 400) & (last | (rows["age"] % 7 != 0))]
    run = fit(rows, "cox", events=["prepay"], covariates=names)
    frame = rows[names].assign(start=rows["age"] - 1, stop=rows["age"], event=rows["event"] == "prepay")
    theirs = CoxTimeVaryingFitter().fit(frame, "event")
    risk = run.model.relative_risk(run.model.draws(run.posterior, run.tables, 1), "prepay", rows)
    np.testing.assert_allclose(risk[:, 0], theirs.predict_partial_hazard(frame), rtol=1e-5)


def test_cox_takes_covariates_by_cause_and_fine_gray_their_union():
    book, named = known_book(500), {"prepay": ["x0"], "default": ["x1", "x0"]}
    assert list(engine.summarize(fit(book, "cox", covariates=named)).index) == [
        "prepay.theta[x0]",
        "default.theta[x1]",
        "default.theta[x0]",
    ]
    apart, together = (
        engine.summarize(fit(book, "fine_gray", covariates=each)) for each in (named, ["x0", "x1"])
    )
    pd.testing.assert_frame_equal(apart, together)


@pytest.mark.parametrize("model", REGRESSIONS)
def test_with_no_covariates_a_regression_is_all_but_the_null_model(model):
    book, nobody = known_book(2000), pd.DataFrame(index=[0])
    found, null = (forecast(fit(book, each, covariates=[]), nobody, 36) for each in (model, "aalen_johansen"))
    for cause in ("prepay", "default"):
        assert found[cause] == pytest.approx(null[cause], abs=0.004)


@pytest.mark.parametrize("model", REGRESSIONS)
def test_separation_gets_a_stated_ridge_and_only_for_its_cause(model):
    book = book_with_defaults(12)
    book["guaranteed"] = ((book["event"] != "default") & (book["loan_id"] % 5 == 0)).astype(int)
    run = fit(book, model, covariates=["x0", "guaranteed"])
    assert [warning[:24] for warning in run.warnings if "ridge" in warning] == ["The default coefficients"]
    row = engine.summarize(run).loc["default.theta[guaranteed]"]
    assert -2 < row["mean"] < 0
    assert row["lower"] < 0 < row["upper"]  # no default among a fifth of twelve is weak evidence
    assert not any("ridge" in warning for warning in fit(book, model, covariates=["x0"]).warnings)


@pytest.mark.parametrize("model", REGRESSIONS)
def test_six_awkward_loans_still_give_finite_estimates(model):
    assert np.isfinite(engine.summarize(fit(awkward_history(), model))[["mean", "sd"]]).all(axis=None)


def test_fine_gray_leaves_out_what_does_not_vary_at_the_start():
    book = known_book(300)
    rows = book.loc[book.index.repeat(book["duration"])]
    rows = rows.assign(age=rows.groupby("loan_id").cumcount() + 1)
    rows = rows.assign(event=rows["event"].where(rows["age"] == rows["duration"], "none"))
    rows = rows.assign(drift=(rows["age"] - 1) * rows["x2"]).drop(columns="duration")
    run = fit(rows, "fine_gray", covariates=["drift", "x0"])
    assert any("leaves out 'drift'" in warning for warning in run.warnings)
    found, plain = (
        forecast(each, rows.head(200), 24) for each in (run, fit(rows, "fine_gray", covariates=["x0"]))
    )
    np.testing.assert_allclose(found["default"], plain["default"])


def test_a_sampled_cox_fit_says_so_and_has_honest_errors(monkeypatch):
    panel = engine.read_panel(known_book(20_000))
    monkeypatch.setattr(cox, "MOST_INTERVALS", 450)
    spec = {"model": "cox", "events": ["default"], "covariates": ["x0", "x1"], "standardize": False}
    runs = [engine.fit(panel, engine.Spec(**spec, sampler={"seed": seed})) for seed in range(24)]
    assert any("a sample of 450 of the" in warning for warning in runs[0].warnings)
    rows = pd.DataFrame([engine.summarize(run).loc["default.theta[x1]", ["mean", "sd"]] for run in runs])
    assert rows["mean"].mean() == pytest.approx(0.5, abs=0.06)
    assert 0.7 < rows["mean"].std() / rows["sd"].mean() < 1.4


def test_cox_groups_exact_times_and_stays_near_the_truth(monkeypatch):
    monkeypatch.setattr(cox, "MOST_EVENT_AGES", 60)
    run, new = fit(known_book(4000, exact=True, seed=2), "cox"), known_book(500, seed=1)
    assert any("grouped into 60" in warning for warning in run.warnings)
    for cause, truth in true_incidence(new, 24).items():
        assert np.abs(forecast(run, new, 24)[cause] - truth).mean() < 0.02


def test_maturity_is_counted_from_the_term_where_known_and_else_from_the_start():
    cohort = Cohort(
        x=np.empty((7, 0)),
        time=np.array([11.0, 24, 12, 5, 3, 6, 2]),
        outcome=np.array(["matured", "matured", "default", "prepay", "matured", "censored", "censored"]),
        left=np.array([12, 24, 12, 24, np.nan, np.nan, np.nan]),
        weight=np.array([2.0, 1, 1, 1, 1, 3, 1]),
    )
    found = maturity_hazard(learn_maturity(cohort), np.array([5, np.nan]), 6)
    np.testing.assert_allclose(found, [[0, 0, 0, 2 / 4, 1 / 2, 0], [0, 0, 1 / 4, 0, 0, 0]])


def test_extreme_values_in_a_real_panel_need_no_penalty(real_data):
    panel = cut_at(engine.read_panel(real_data / "dcr"), 32)
    run = fit_on(
        panel, engine.Spec(model="cox"), (panel.loans["exit"] > panel.loans["entry"]).to_numpy(), silent
    )
    assert not any("ridge" in warning for warning in run.warnings)
    assert engine.summarize(run).loc["default.theta[LTV_time]", "lower"] > 0


@pytest.mark.parametrize("penalty", [0.0, 3.0])
def test_cox_judges_convergence_without_lifelines_warnings(penalty, monkeypatch):
    """Warnings belong to the whole process, so a fit on another of a worker's threads can swallow them."""
    random, size = np.random.default_rng(0), 200
    x = random.normal(size=(size, 1))
    stop = np.ceil(random.exponential(4 * np.exp(-x[:, 0])))
    event, weight = random.random(size) < 0.7, random.uniform(0.5, 2, size)
    intervals = Intervals(np.arange(size), np.zeros(size), stop, event, weight, x)
    monkeypatch.setattr("warnings.warn", lambda *_, **__: None)
    assert cox._maximise(intervals, np.array([penalty]), {"max_steps": 1}) is None
    assert cox._maximise(intervals, np.array([penalty]), {"max_steps": 20}) is not None
