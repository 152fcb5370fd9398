"""The joint-model paper's measures, against plain loops."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine.forecast.dynamic import forecast_behaviour, predict_dynamic
from engine.reporting import dynamic_charts
from engine.validation import dynamic
from tests.books import REFERENCE

SPEC = {"outcomes": ["y1", "y2"], "covariates": ["z"], "holdout": 0.5, "sampler": {"draws": 40}}


@pytest.fixture(scope="module")
def table():
    """Simulated loans, of which a third are censored early."""
    table = engine.simulate_book(240, model="joint", seed=3)
    number = table["loan_id"].cat.codes
    return table[table["age"] <= np.where(number % 3, 28, 14 + number % 11)]


@pytest.fixture(scope="module")
def panel(table):
    return engine.read_panel(table)


@pytest.fixture(scope="module")
def run(panel):
    return engine.fit(panel, engine.Spec(model="joint", **SPEC))


@pytest.fixture(scope="module")
def validation(run, panel):
    return engine.validate(run, panel, engine.ValidationSpec(horizons=[12]))


def plain_auc(risk, case, weight):
    pairs = np.outer(weight * case, weight * (1 - case)) * (1 - np.eye(len(risk)))
    return (pairs * (np.sign(risk[:, None] - risk) + 1) / 2).sum() / pairs.sum()


def test_auc_counts_weighted_pairs_with_ties():
    random = np.random.default_rng(0)
    risk, weight = random.random(60).round(1), random.integers(1, 4, 60).astype(float)
    case = np.where(random.random(60) < 0.3, random.random(60), random.random(60) < risk)
    assert dynamic.dynamic_auc(risk, case, weight) == pytest.approx(plain_auc(risk, case, weight))
    assert np.isnan(dynamic.dynamic_auc(risk, 0 * case, weight))


def test_measures_weigh_censored_loans_by_the_model(run, panel, table, validation):
    ends = table.groupby("loan_id", observed=True).last().loc[run.tables["holdout"]["loan_id"]]
    measured, censored = validation.tables["dynamic"].query("usual").set_index("start"), 0
    assert list(measured.index) == [12, 13, 14, 15, 16]
    for start in (12, 16):
        at_risk = ends[ends["age"] > start]
        risk = predict_dynamic(run, panel, start).set_index("loan_id").loc[at_risk.index, "prepay"].to_numpy()
        case = 1.0 * ((at_risk["event"] == "prepay") & (at_risk["age"] <= start + 12))
        for age, early in at_risk.query("event == 'none' and age < @start + 12").groupby("age"):
            case[early.index] = [
                forecast_behaviour(run, engine.pick_loan(panel, loan), age, start + 12 - age)
                .chances.query("outcome == 'prepay'")["mean"]
                .iloc[-1]
                for loan in early.index
            ]
            censored += len(early)
        case = case.to_numpy()
        assert measured.loc[start, "auc"] == pytest.approx(
            plain_auc(risk, case, np.ones(len(case))), abs=1e-6
        )
        error = -np.mean(case * np.log(risk) + (1 - case) * np.log(1 - risk))
        assert measured.loc[start, "pe"] == pytest.approx(error, abs=1e-6)
        ended = [
            ((ends["age"] == age) & (ends["event"] != "none")).sum() / (ends["age"] >= age).sum()
            for age in range(1, start + 1)
        ]
        assert measured.loc[start, "surviving"] == pytest.approx(np.prod(1 - np.array(ended)))
    assert censored > 20
    summed = dynamic.summarise(validation.tables["dynamic"]).iloc[0]
    assert summed["auc"] == pytest.approx(np.average(measured["auc"], weights=measured["surviving"]))
    assert summed["auc"] > 0.8


def test_fold_fits_are_each_measured_out_of_time_and_compared(panel, run):
    later = engine.read_panel(engine.simulate_book(200, model="joint", seed=4))
    spec = engine.ValidationSpec(split="data", data="later", fold_fits=2, window=6, horizons=[12])
    runs = {"JM2": run, "Cox_Lag": engine.fit(panel, engine.Spec(model="cox_lag", **SPEC))}
    validations = {name: engine.validate(each, panel, spec, other=later) for name, each in runs.items()}
    tables = dynamic.having_dynamics(validations)
    first, second = (part.reset_index() for _, part in tables["JM2"].groupby("fold"))
    assert first["loans"].equals(second["loans"])
    assert not first["pe"].equals(second["pe"])
    assert set(first.query("usual")["window"]) == {6}
    folds = dynamic.by_fold(tables).groupby("run")["pe"].mean()
    assert folds["JM2"] < folds["Cox_Lag"]  # it is the true model

    gaps = dynamic.window_differences(tables, "Cox_Lag").set_index(["run", "window"])
    ours, theirs = (each.query("start == 12 and window == 9")["pe"].mean() for each in tables.values())
    assert gaps.loc[("JM2", 9), "pe"] == pytest.approx(ours - theirs)
    shown = dynamic_charts.exhibits(validations)
    assert len(shown) == 4
    assert shown[0].text.loc["Average", "C_PE: JM2"] == f"{folds['JM2']:.4f}"


def test_pairwise_odds_are_the_papers():
    scores = pd.read_csv(REFERENCE / "fold_scores.csv").set_index("fold")
    folds = pd.concat(
        pd.DataFrame(
            {"run": name, "cause": "prepay", "auc": scores[f"{name}_auc"], "pe": scores[f"{name}_pe"]}
        ).reset_index()
        for name in ("cox", "cox_lag", "jm1")
    )
    odds = dynamic.pairwise_odds(folds).set_index(["measure", "run", "rival"])[["better", "equal", "worse"]]
    np.testing.assert_allclose(odds.loc["auc", "cox", "cox_lag"], [0.44, 0.43, 0.13], atol=0.01)
    np.testing.assert_allclose(odds.loc["pe", "jm1", "cox_lag"], [0.54, 0.45, 0.01], atol=0.01)
