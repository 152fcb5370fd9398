import json

import numpy as np
import pandas as pd
import pytest
from sksurv.metrics import concordance_index_censored, concordance_index_ipcw
from sksurv.util import Surv
from typer.testing import CliRunner

import engine
from engine.cli.commands import app
from engine.validation import metrics
from engine.validation.calibration import calibrate
from engine.validation.comparison import correlated_t_test
from engine.validation.follow_up import FollowUp
from engine.validation.scoring import brier_curves, score_forecasts
from engine.validation.stability import stability_index
from tests.books import REFERENCE


def cohort(size, seed=0, *, exact=False, weighted=False):
    """Constant hazards, so that the true chance of default by 10 is known."""
    random = np.random.default_rng(seed)
    rate = 0.03 * np.exp(random.standard_normal(size))
    times = pd.DataFrame(
        {
            "default": random.exponential(1 / rate),
            "prepay": random.exponential(25, size),
            "matured": random.exponential(100, size),
        }
    )
    time, outcome, last_seen = times.min(axis=1), times.idxmin(axis=1), random.integers(2, 20, size)
    time = time if exact else np.ceil(time)
    weight = random.uniform(1, 5, size) if weighted else np.ones(size)
    follow_up = FollowUp(
        np.minimum(time, last_seen).to_numpy(float),
        np.where(time <= last_seen, outcome, "censored").astype(str),
        weight,
    )
    return follow_up, rate / (rate + 0.05) * -np.expm1(-10 * (rate + 0.05))


MEASURES = {
    "observed": lambda seen, forecast: metrics.observed_incidence(seen.at(10), "default"),
    "auc": lambda seen, forecast: metrics.auc(seen.at(10), "default", forecast),
    "brier": lambda seen, forecast: metrics.brier_score(seen.at(10), "default", forecast),
    "ipa": lambda seen, forecast: metrics.gain_over_null(
        MEASURES["brier"](seen, forecast), metrics.null_brier_score(seen.at(10), "default")
    ),
    "c_index": lambda seen, forecast: metrics.concordance(seen, "default", 10, forecast),
    "ipcw_c": lambda seen, forecast: metrics.cause_specific_concordance(seen, "default", forecast, 10),
    "harrell_c": lambda seen, forecast: metrics.cause_specific_concordance(seen, "default", forecast),
}


def test_the_score_command_matches_r():
    result = CliRunner().invoke(app, ["score", str(REFERENCE / "scored_loans.csv"), "--json"])
    ours, theirs = json.loads(result.stdout), json.loads((REFERENCE / "metrics.json").read_text())
    assert list(ours) == list(theirs)
    for forecast, figures in theirs.items():
        for name in ("observed", "auc", "brier", "brier_null", "ipa"):
            assert ours[forecast][name] == pytest.approx(figures[name], abs=1e-6)


def test_the_standard_error_of_the_auc_matches_a_bootstrap():
    """R's own is three times the bootstrap's for this forecast, so it is no reference."""
    table = pd.read_csv(REFERENCE / "scored_loans.csv")
    seen = FollowUp(
        table["duration"].to_numpy(float),
        table["event"].replace("none", "censored").to_numpy(str),
        np.ones(len(table)),
    )
    forecast, samples = (
        table["default_72"].to_numpy(),
        np.random.default_rng(0).integers(len(table), size=(500, len(table))),
    )
    again = [metrics.auc(seen.among(rows).at(72), "default", forecast[rows]).value for rows in samples]
    assert metrics.auc(seen.at(72), "default", forecast).se == pytest.approx(np.std(again), rel=0.1)


@pytest.mark.parametrize("exact", [False, True])
def test_the_c_index_matches_counting_every_pair(exact):
    seen, truth = cohort(150, exact=exact, weighted=True)
    forecast, time, outcome, weight = truth.round(1), seen.time, seen.outcome, seen.weight

    def uncensored_before(t):
        chance = 1.0
        for earlier in np.unique(time[time < t]):
            censored = weight[(time == earlier) & (outcome == "censored")].sum()
            chance *= 1 - censored / (censored + weight[time > earlier].sum()) if censored else 1
        return chance

    before, concordant, total = [uncensored_before(t) for t in time], 0.0, 0.0
    for i in np.flatnonzero((outcome == "default") & (time <= 10)):
        for j in range(len(time)):
            survived = time[j] > time[i] or (time[j] == time[i] and outcome[j] == "censored")
            if survived or outcome[j] in ("prepay", "matured"):
                pair = weight[i] * weight[j] / before[i] / before[i if survived else j]
                total += pair
                concordant += pair * (1 + np.sign(forecast[i] - forecast[j])) / 2
    assert MEASURES["c_index"](seen, forecast).value == pytest.approx(concordant / total, abs=1e-12)


@pytest.mark.parametrize("exact", [False, True])
def test_cause_specific_measures_equal_scikit_survivals(exact):
    seen, truth = cohort(800, exact=exact)
    forecast, event = truth.round(2), seen.outcome == "default"
    loans = Surv.from_arrays(event, seen.time)
    assert MEASURES["ipcw_c"](seen, forecast).value == pytest.approx(
        concordance_index_ipcw(loans, loans, forecast, tau=10)[0], abs=1e-12
    )
    assert MEASURES["harrell_c"](seen, forecast).value == pytest.approx(
        concordance_index_censored(event, seen.time, forecast)[0], abs=1e-12
    )


@pytest.mark.parametrize("name", MEASURES)
def test_influence_is_the_derivative_by_a_loans_weight(name):
    seen, forecast = cohort(60, weighted=True)
    nudged = [
        MEASURES[name](FollowUp(seen.time, seen.outcome, seen.weight * np.exp(1e-6 * one)), forecast).value
        for one in np.eye(60)
    ]
    estimate = MEASURES[name](seen, forecast)
    np.testing.assert_allclose(estimate.influence, (np.array(nudged) - estimate.value) / 1e-6, atol=1e-6)


@pytest.mark.parametrize("name", MEASURES)
def test_a_weight_is_so_many_copies_and_order_changes_nothing(name):
    seen, forecast = cohort(200)
    copies = np.random.default_rng(0).integers(1, 4, 200)
    rows = np.random.default_rng(1).permutation(np.repeat(np.arange(200), copies))
    weighted = MEASURES[name](FollowUp(seen.time, seen.outcome, copies.astype(float)), forecast)
    assert weighted.value == pytest.approx(MEASURES[name](seen.among(rows), forecast[rows]).value, abs=1e-12)


def test_the_integrated_brier_score_is_the_mean_over_periods():
    seen = FollowUp(
        np.array([1.0, 2, 3, 3]), np.array(["default", "prepay", "default", "censored"]), np.ones(4)
    )
    _, integrated = brier_curves(seen, {"default": np.tile([0.1, 0.2, 0.4], (4, 1))}, [3])
    by_hand = [(0.9**2 + 3 * 0.1**2) / 4, (0.8**2 + 3 * 0.2**2) / 4, (2 * 0.6**2 + 2 * 0.4**2) / 4]
    assert integrated["default", 3].value == pytest.approx(np.mean(by_hand))


def test_the_longest_follow_up_works_and_past_it_says_why_not():
    seen, forecast = cohort(8000)
    assert {"default", "censored"} < set(seen.outcome[seen.time == 19])
    table = score_forecasts(seen, {("default", 19): forecast, ("default", 20): forecast}).table
    last, past = (table[table["horizon"] == horizon] for horizon in (19, 20))
    assert last["value"].between(last["lower"], last["upper"]).all()
    assert past["value"].isna().all()
    assert set(past["not_estimable"]) == {"the longest follow-up is 19 periods"}


def test_with_no_event_of_a_cause_only_what_needs_one_is_not_estimable():
    seen, forecast = cohort(100)
    table = score_forecasts(seen.only("prepay"), {("default", 10): forecast}).table.set_index("metric")
    assert set(table.index[table["value"].notna()]) == {"observed", "predicted", "brier", "brier_null"}


def test_the_grouped_test_keeps_its_size_and_sees_a_bias():
    p_values, covered = [], []
    for seed in range(150):
        seen, truth = cohort(1500, seed)
        groups, tests = calibrate(seen, {("default", 10): truth})
        p_values.append(tests["p_value"][0])
        covered += groups["predicted"].between(groups["observed_lower"], groups["observed_upper"]).tolist()
    assert 0.01 <= np.mean(np.array(p_values) < 0.05) <= 0.1
    assert 0.93 < np.mean(covered) < 0.97
    assert (groups["loans"] == 150).all()
    assert calibrate(seen, {("default", 10): 0.7 * truth})[1]["p_value"][0] < 1e-4


def test_the_stability_index_matches_the_textbook_sum():
    before, after = pd.Series(["a"] * 50_000 + ["b"] * 50_000), pd.Series(["a"] * 20_000 + ["b"] * 80_000)
    index, _ = stability_index(before, np.ones(100_000), after, np.ones(100_000))
    assert index == pytest.approx(-0.3 * np.log(0.4) + 0.3 * np.log(1.6), rel=1e-3)
    alike = [
        stability_index(pd.Series(a), np.ones(500), pd.Series(b), np.ones(500))
        for a, b in np.random.default_rng(0).normal(size=(200, 2, 500))
    ]
    assert np.mean(alike, axis=0)[0] == pytest.approx(alike[0][1], rel=0.12)


@pytest.mark.parametrize(
    ("first", "second", "sign", "odds"),
    [
        ("cox_auc", "cox_lag_auc", 1, (0.44, 0.43, 0.13)),
        ("jm1_pe", "cox_lag_pe", -1, (0.54, 0.45, 0.01)),
        ("jm1_auc", "jm2_auc", 1, (0, 1, 0)),
    ],
)
def test_the_correlated_t_test_gives_the_papers_probabilities(first, second, sign, odds):
    folds = pd.read_csv(REFERENCE / "fold_scores.csv")
    assert correlated_t_test(sign * (folds[first] - folds[second]).to_numpy(), 0.01) == pytest.approx(
        odds, abs=0.01
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.assign(default_24=100 * table["default_24"]), "not a percentage"),
        (
            lambda table: table.assign(default_24=table["default_24"].mask(table.index == 1)),
            "blank for loan '4'",
        ),
        (lambda table: table.iloc[:, :3], "no forecast column"),
    ],
)
def test_bad_forecasts_are_refused(change, message):
    with pytest.raises(engine.RunoffError, match=message):
        engine.score(change(pd.read_csv(REFERENCE / "scored_loans.csv")))


def test_the_grouped_test_keeps_its_size_with_weights_and_a_thin_horizon():
    p_values = []
    for seed in range(120):
        seen, truth = cohort(2500, seed)
        lost = (seen.time >= 8) & (np.arange(2500) % 5 > 0)  # few loans are followed past 7
        seen = FollowUp(np.where(lost, 7, seen.time), np.where(lost, "censored", seen.outcome), seen.weight)
        kept = (seen.outcome == "default") | (np.random.default_rng(seed).random(2500) < 0.3)
        sample = FollowUp(seen.time, seen.outcome, np.where(seen.outcome == "default", 1, 1 / 0.3)).among(
            kept
        )
        p_values.append(calibrate(sample, {("default", 10): truth[kept]})[1]["p_value"][0])
    assert np.isfinite(p_values).all()
    assert np.mean(np.array(p_values) < 0.01) < 0.03


def test_one_event_gives_wide_intervals_and_none_gives_no_false_certainty():
    seen = FollowUp(np.array([5.0] + [20] * 99), np.array(["default"] + ["censored"] * 99), np.ones(100))
    forecast = np.linspace(0.2, 0.1, 100)
    table = score_forecasts(seen, {("default", 10): forecast, ("prepay", 10): forecast}).table.set_index(
        ["cause", "metric"]
    )
    assert table.loc[("default", "auc"), ["events", "value", "lower"]].tolist() == pytest.approx(
        [1, 1, 0.207], abs=1e-3
    )
    assert table.loc[("prepay", "observed"), "upper"] == pytest.approx(0.037, abs=1e-3)


def test_impossible_forecasts_are_warned_of():
    table = pd.read_csv(REFERENCE / "scored_loans.csv")
    assert engine.score(table.iloc[:, :5]).attrs["warnings"] == []
    warnings = " ".join(engine.score(table.assign(default_24=0.9)).attrs["warnings"])
    assert "falls as the horizon grows" in warnings
    assert "sum to more than one" in warnings
