"""Validation of curtailments, against pandas, SciPy and scikit-learn on the same forecasts."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import engine
from engine import RunoffError, Spec, ValidationSpec
from engine.reporting import curtailment_checks
from engine.validation.curtailment_tally import DRAWS
from tests.curtailment_books import (
    BRIEF,
    by_hand,
    held_out,
    log_densities_by_hand,
    shared_fit,
    smm_table,
    spec_of,
)


@pytest.fixture(scope="module")
def validation():
    _, panel, run = shared_fit()
    return engine.validate(run, panel)


@pytest.fixture(scope="module")
def tested():
    """The held-out months, with their forecasts."""
    table, _, run = shared_fit()
    table, draws = table[held_out(table, run)], run.posterior.pooled(DRAWS)
    boundary, full, mean, _ = by_hand(draws, table)
    return table.assign(
        partial=(1 - boundary).mean(axis=1),
        full=(boundary * full).mean(axis=1),
        expected=(boundary * full + (1 - boundary) * mean).mean(axis=1),
        log_score=special.logsumexp(log_densities_by_hand(draws, table), axis=1) - np.log(DRAWS),
        is_partial=table["smm"].between(0, 1, inclusive="neither"),
        is_full=table["smm"] == 1,
    )


def verdicts(validation):
    return {each.check: each.passed for each in validation.findings}


def test_every_score_is_its_formula(validation, tested):
    from sklearn.metrics import brier_score_loss, roc_auc_score

    curve = tested.groupby("age")[["smm", "expected"]].mean()
    mae = (curve["smm"] - curve["expected"]).abs().mean()
    chances = np.column_stack([1 - tested["partial"] - tested["full"], tested["partial"], tested["full"]])
    expected = {
        "observed_smm": tested["smm"].mean(),
        "predicted_smm": tested["expected"].mean(),
        "mae": mae,
        "mrae": mae / curve["smm"].mean(),
        "rmse": np.sqrt(((tested["smm"] - tested["expected"]) ** 2).mean()),
        "log_score": tested["log_score"].mean(),
        "outcome_brier": brier_score_loss(tested["is_partial"] + 2 * tested["is_full"], chances),
        "auc_partial": roc_auc_score(tested["is_partial"], tested["partial"]),
        "auc_full": roc_auc_score(tested["is_full"], tested["full"]),
    }
    ours = validation.metrics.set_index("metric")["value"]
    assert ours[list(expected)].to_dict() == pytest.approx(expected, rel=1e-9)


def test_the_errors_in_sample_stand_beside_those_out_of_it(validation):
    _, panel, run = shared_fit()
    in_sample = engine.validate(run, panel, ValidationSpec(split="training"))
    assert in_sample.info.in_sample
    ours, direct = (each.metrics.set_index("metric")["value"] for each in (validation, in_sample))
    assert ours["training_mae"] == pytest.approx(direct["mae"])


def test_standard_errors_are_a_bootstraps_over_loans(validation, tested):
    def scores(rows):
        some = {name: values[rows].ravel() for name, values in by_loan.items()}
        auc = stats.mannwhitneyu(*(some["partial"][some["is_partial"] == side] for side in (True, False)))[0]
        return {
            "log_score": some["log_score"].mean(),
            "rmse": np.sqrt(((some["smm"] - some["expected"]) ** 2).mean()),
            "auc_partial": auc / some["is_partial"].sum() / (~some["is_partial"]).sum(),
        }

    by_loan = {name: tested[name].to_numpy().reshape(-1, 8) for name in tested}
    loans = len(by_loan["smm"])
    spread = pd.DataFrame(map(scores, np.random.default_rng(0).integers(loans, size=(600, loans)))).std()
    np.testing.assert_allclose(validation.metrics.set_index("metric")["se"][spread.index], spread, rtol=0.1)


def test_the_curve_is_the_mean_by_age_and_its_parts_add_up(validation, tested):
    curves = (
        validation.tables["curve"].set_index(["component", "period"]).sort_index()[["observed", "predicted"]]
    )
    np.testing.assert_allclose(curves.loc["all"], tested.groupby("age")[["smm", "expected"]].mean())
    np.testing.assert_allclose(curves.loc["full"], tested.groupby("age")[["is_full", "full"]].mean())
    np.testing.assert_allclose(curves.loc["partial"] + curves.loc["full"], curves.loc["all"])
    drawn = curtailment_checks.curve_chart(validation).table
    np.testing.assert_allclose(drawn["cpr_observed"], 1 - (1 - drawn["observed"]) ** 12)


def test_the_predictive_band_is_as_wide_as_the_luck_of_the_loans(validation, tested):
    curve = validation.tables["curve"].query("component == 'full'")
    luck = (
        (tested["full"] * (1 - tested["full"]))
        .groupby(tested["age"])
        .agg(lambda each: each.sum() ** 0.5 / len(each))
    )
    widths = (curve["replicated_upper"] - curve["replicated_lower"]).to_numpy()
    assert (widths / (2 * 1.96 * luck)).mean() == pytest.approx(1, abs=0.1)


def test_the_distribution_has_the_masses_and_the_betas_bins(validation, tested):
    table = validation.tables["distribution"]
    masses, sizes = table.iloc[[0, -1]], table.iloc[1:-1]
    np.testing.assert_allclose(masses["observed"], [(tested["smm"] == 0).mean(), tested["is_full"].mean()])
    assert masses["replicated"].iloc[1] == pytest.approx(tested["full"].mean(), abs=0.002)
    edges = [*sizes["low"], 1]
    np.testing.assert_array_equal(sizes["rows"], np.histogram(tested.query("is_partial")["smm"], edges)[0])
    boundary, _, mean, precision = by_hand(shared_fit()[2].posterior.pooled(20), tested)
    below = [
        ((1 - boundary) * stats.beta.cdf(edge, mean * precision, (1 - mean) * precision)).mean()
        for edge in edges
    ]
    np.testing.assert_allclose(sizes["replicated"], np.diff(below), atol=0.003)
    assert table[["observed", "replicated"]].sum().tolist() == pytest.approx([1, 1])


def test_calibration_is_by_tenths_of_each_chance(validation, tested):
    table = validation.tables["calibration"].set_index("outcome")
    for kind in ("partial", "full"):
        tenths = tested.groupby(pd.qcut(tested[kind], 10), observed=True)[[kind, f"is_{kind}"]].mean()
        np.testing.assert_allclose(table.loc[kind, ["predicted", "observed"]], tenths)
    assert table["cases"].sum() == len(tested)


def test_the_true_model_passes_every_check(validation):
    assert verdicts(validation) == dict.fromkeys(
        ["Level", "Accuracy", "Prepayment curve", "Calibration", "Sizes"], True
    )


@pytest.mark.parametrize(
    ("change", "failed"),
    [
        (
            lambda table: table["smm"].where(table.index % 4 > 0, 1),
            {"Level", "Prepayment curve", "Calibration"},
        ),
        (lambda table: table["smm"].where(table["smm"] % 1 == 0, 0.26), {"Sizes"}),
        (lambda table: table["smm"].to_numpy()[::-1], {"Accuracy", "Calibration"}),
    ],
    ids=["more payoffs", "one size", "no signal"],
)
def test_a_book_that_differs_fails_the_check_that_should_see_it(change, failed):
    _, panel, run = shared_fit()
    other = engine.read_panel(smm_table(300, seed=5).assign(smm=change))
    found = verdicts(engine.validate(run, panel, ValidationSpec(split="data"), other=other))
    assert failed <= {check for check, passed in found.items() if passed is False}


def test_a_few_habitual_payers_of_one_size_do_not_pass_for_the_right_shape():
    _, panel, run = shared_fit()
    table = smm_table(300, seed=5)
    habitual = table["loan_id"] < "L00080"
    other = engine.read_panel(table.assign(smm=np.where(habitual, 0.26, table["smm"] == 1)))
    assert verdicts(engine.validate(run, panel, ValidationSpec(split="data"), other=other))["Sizes"] is False


def test_too_few_curtailments_give_no_verdict():
    _, panel, run = shared_fit()
    other = engine.read_panel(smm_table(30, 1, seed=5).assign(smm=[0.5] + [0] * 29))
    assert set(verdicts(engine.validate(run, panel, ValidationSpec(split="data"), other=other)).values()) == {
        None
    }


def test_out_of_time_the_fit_sees_only_the_past_and_is_scored_on_the_rest():
    book = engine.simulate_book(200, model="curtailment", seed=1)
    panel = engine.read_panel(book)
    run = engine.fit(panel, Spec(model="constant_smm"))
    found = engine.validate(run, panel, ValidationSpec(split="date", cutoff="2009-12"))
    later, values = book["month"].astype(str) > "2009-12", found.metrics.set_index("metric")["value"]
    assert values["observed_smm"] == pytest.approx(book["smm"][later].mean())
    assert values["predicted_smm"] == pytest.approx(book["smm"][~later].mean())
    assert any("older than any that was fitted" in each for each in found.warnings)
    by_date = curtailment_checks.curve_chart(found, dated=panel).table
    np.testing.assert_allclose(by_date["observed"], book[later].groupby("month", observed=True)["smm"].mean())


def test_folds_score_every_month_once():
    table = smm_table(90, 4)
    panel = engine.read_panel(table)
    found = engine.validate(
        engine.fit(panel, spec_of(sampler=BRIEF)), panel, ValidationSpec(split="folds", folds=3)
    )
    assert found.tables["distribution"]["rows"].sum() == len(table)
    assert found.tables["folds"].query("metric == 'observed_smm'")["value"].mean() == pytest.approx(
        table["smm"].mean()
    )


def test_a_weight_counts_as_so_many_loans():
    _, panel, run = shared_fit()
    table = smm_table(60, seed=6)
    twice = table[table["flag"] == 1].assign(loan_id=lambda each: each["loan_id"] + "b")
    weighted = engine.read_panel(table.assign(weight=table["flag"] + 1), engine.Mapping(weight="weight"))
    ours, expected = (
        engine.validate(run, panel, ValidationSpec(split="data"), other=other).metrics["value"]
        for other in (weighted, engine.read_panel(pd.concat([table, twice])))
    )
    np.testing.assert_allclose(ours, expected)


def test_horizons_are_refused():
    _, panel, run = shared_fit()
    with pytest.raises(RunoffError, match="takes no horizons"):
        engine.validate(run, panel, ValidationSpec(horizons=[12]))
