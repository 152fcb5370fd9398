from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import engine
from benchmarks.books import BASELINES, fixed_book, true_theta
from engine import RunoffError, Spec, ValidationSpec
from engine.data.starts import cut_at
from engine.inference.posterior import Posterior
from engine.models.fitting import fit_on
from engine.progress import silent
from engine.validation import expected
from engine.validation.comparison import across_folds
from engine.validation.loo import compare_loo, leave_one_out
from engine.validation.metrics import brier_score
from engine.validation.outside import blank_forecasts, score_beside
from engine.validation.splits import arrange
from tests.books import awkward_history

RAW = {"standardize": False, "holdout": 0.25}
NULL = Spec(model="aalen_johansen")


def passed(validation):
    return {finding.check: finding.passed for finding in validation.findings}


def validated(book, **keys):
    panel = engine.read_panel(book)
    return engine.validate(engine.fit(panel, Spec(holdout=0.5, **keys)), panel)


@pytest.fixture(scope="module")
def panel():
    return engine.read_panel(fixed_book(16_000, 3))


@pytest.fixture(scope="module")
def run(panel):
    return engine.fit(panel, Spec(**RAW))


@pytest.fixture(scope="module")
def validation(run, panel):
    return engine.validate(run, panel)


@pytest.fixture(scope="module")
def truth(run, panel):
    values = [value for cause, baseline in BASELINES.items() for value in (*baseline, *true_theta(cause, 3))]
    draws = {name: np.full((1, 2), value) for name, value in zip(run.posterior.draws, values, strict=True)}
    return engine.validate(replace(run, posterior=Posterior(draws, {})), panel)


def test_the_true_model_and_a_right_fit_pass_every_check(truth, validation):
    for each in (passed(truth), passed(validation)):
        assert False not in each.values()
        assert [
            each[check]
            for check in ("Ranking", "Calibration", "Stability", "Posterior checks", "Proportional hazards")
        ] == [True] * 5
    assert (
        validation.measured_on
        == f"{len(validation.tables['loans']):,} loans held out of the fit, each from its first row"
    )
    assert validation.info.horizons == [24, 48, 72]


def test_even_the_true_model_fails_the_papers_form(truth):
    checks = truth.tables["predictive"].set_index(["cause", "form"])
    assert checks.loc[("default", "paper"), "coverage"] < 0.85
    assert checks.loc[("default", "paper"), "uniformity_p"] < 1e-10
    corrected = checks.drop("paper", level="form")
    np.testing.assert_allclose(corrected["coverage"], 0.95, atol=0.03)
    np.testing.assert_allclose(corrected[["residual_mean", "residual_sd"]], [[0, 1]] * 4, atol=0.13)


def test_the_papers_residuals_match_the_lognormals_own_moments():
    panel = engine.read_panel(fixed_book(300, 0))
    run = engine.fit(panel, Spec(holdout=0, events=["prepay"]))
    fixed = replace(
        run, posterior=Posterior({"prepay.mu": np.full((1, 2), 4.0), "prepay.sigma": np.ones((1, 2))}, {})
    )
    points = engine.validate(fixed, panel).tables["predictive_points"].query("form == 'paper'")
    times, latent = panel.loans.query("outcome == 'prepay'")["exit"] - 0.5, stats.lognorm(1, scale=np.exp(4))
    np.testing.assert_allclose(points["reliability"], latent.sf(times), rtol=1e-9)
    np.testing.assert_allclose(points["residual"], (times - latent.mean()) / latent.std(), atol=0.005)


def test_the_true_model_scores_best_and_the_difference_is_real(truth, panel):
    blind = engine.validate(engine.fit(panel, Spec(covariates=["x1"], **RAW)), panel)
    null = engine.validate(engine.fit(panel, Spec(model="aalen_johansen", **RAW)), panel)
    table = engine.compare({"true": truth, "blind": blind, "null": null})
    assert table.groupby("run")["best"].mean().to_dict() == {"true": 1, "blind": 0, "null": 0}
    brier = table.query("run == 'blind' and metric == 'brier' and cause == 'prepay'")
    assert (brier["difference_lower"] > 0).all()
    seen, loans = truth.follow_up(), [each.tables["loans"]["prepay_24"].to_numpy() for each in (blind, truth)]
    again = [
        np.diff([brier_score(seen.among(rows).at(24), "prepay", each[rows]).value for each in loans])
        for rows in np.random.default_rng(0).integers(len(seen), size=(400, len(seen)))
    ]
    paired = brier.iloc[0]
    assert paired["difference_upper"] - paired["difference"] == pytest.approx(1.96 * np.std(again), rel=0.12)
    assert table.query("run == 'null' and metric == 'auc'")["value"].tolist() == pytest.approx([0.5] * 6)
    assert passed(null)["Ranking"] is False


def test_a_wrong_baseline_fails_the_corrected_checks():
    book = fixed_book(5000, 2)
    wave = (book["duration"] > 36) & (book.index % 5 == 0)  # a fifth of loans refinance when a penalty ends
    book.loc[wave, ["duration", "event"]] = [37, "prepay"]
    validation = validated(book)
    assert passed(validation)["Posterior checks"] is False
    assert passed(validation)["Calibration"] is False
    assert "timing of prepayments." in validation.findings[4].sentence


def test_an_effect_that_fades_fails_proportional_hazards_by_the_right_amount():
    random = np.random.default_rng(0)
    x, steady = random.integers(2, size=8000), random.standard_normal(8000)
    shape = np.where(x, 0.7, 1.0)  # Weibull hazards, whose ratio is proportional to age ** -0.3
    time = 60 * (random.standard_exponential(8000) / np.exp(0.4 * steady)) ** (1 / shape)
    book = pd.DataFrame(
        {
            "loan_id": range(8000),
            "duration": np.ceil(time.clip(max=80)),
            "event": np.where(time < 80, "prepay", "none"),
            "x": x,
            "steady": steady,
        }
    )
    validation = validated(book, model="cox")
    tests = validation.tables["proportionality"].set_index("covariate")
    assert passed(validation)["Proportional hazards"] is False
    assert tests.loc["x", "drift"] == pytest.approx(2**-0.3, abs=0.04)
    assert tests.loc["steady", "p_value"] > 0.01


def test_in_sample_expected_events_equal_actual_ones(book_run, book_panel):
    validation = engine.validate(book_run, book_panel, ValidationSpec(split="training"))
    assert "in-sample" in validation.measured_on
    assert "stability" not in validation.tables
    loans = validation.tables["loans"]
    for sums in (loans, *(rows for _, rows in validation.tables["by_period"].groupby("axis"))):
        assert sums["periods"].sum() == loans["time"].sum()
        assert sums["default_actual"].sum() == (loans["outcome"] == "default").sum()
        assert sums["prepay_expected"].sum() == pytest.approx(sums["prepay_actual"].sum(), rel=0.03)
    rates = expected.rates(loans, pd.Series(["all"] * len(loans)), 12).set_index("cause")
    assert rates.loc["default", "actual"] == pytest.approx(
        12 * (loans["outcome"] == "default").sum() / loans["time"].sum()
    )


def test_with_late_entry_horizons_run_from_the_first_row(reference_panel):
    run = engine.fit(reference_panel, Spec(model="cox"))
    loan = engine.validate(run, reference_panel).tables["loans"].query("age > 5").iloc[0]
    facts = reference_panel.loans.iloc[loan["loan"]]
    assert (loan["age"], loan["time"]) == (facts["entry"], facts["exit"] - facts["entry"])
    then = engine.Loan(
        engine.pick_loan(reference_panel, loan["loan_id"], from_origination=True).values, loan["age"]
    )
    assert loan["default_24"] == pytest.approx(
        engine.predict_loan(run, then, 24).chances().loc["default", "mean"]
    )


def test_nothing_dated_after_the_as_of_date_changes_a_forecast(book_run):
    book = engine.simulate_book(500, seed=9)
    later = book["month"].astype(str) > "2008-07"  # July's row holds what was known at the end of June
    altered = book.assign(
        **{
            name: book[name].mask(later, book[name] + 30)
            for name in ("current_ltv", "rate_incentive", "unemployment")
        }
    )
    altered["event"] = book["event"].mask(
        (book["month"].astype(str) > "2008-06") & (book["event"] == "prepay"), "default"
    )
    own, spec = (
        engine.read_panel(engine.simulate_book(1500, seed=1)),
        ValidationSpec(split="data", as_of="2008-06", horizons=[12, 36]),
    )
    first, second = (
        engine.validate(book_run, own, spec, other=engine.read_panel(table)) for table in (book, altered)
    )
    forecasts = ["loan_id", "age", "prepay_12", "prepay_36", "default_12", "default_36"]
    pd.testing.assert_frame_equal(
        first.tables["loans"][forecasts], second.tables["loans"][forecasts], check_exact=True
    )
    assert set(first.tables["loans"]["loan_id"]) == set(book.loc[book["month"] == "2008-07", "loan_id"])
    assert not first.metrics["value"].equals(second.metrics["value"])


def test_a_fit_up_to_a_date_is_the_fit_of_the_file_as_it_then_was(book_panel):
    book = engine.simulate_book(1500, seed=1)
    then = engine.read_panel(book[book["month"].astype(str) <= "2008-06"])
    cut = cut_at(book_panel, 2008 * 12 + 5)
    ours = fit_on(cut, Spec(), (cut.loans["exit"] > 0).to_numpy(), silent)
    pd.testing.assert_frame_equal(
        engine.summarize(ours), engine.summarize(engine.fit(then, Spec(holdout=0))), rtol=1e-6
    )


def test_no_split_tests_on_a_loan_that_it_fitted(book_run, book_panel):
    for spec in (
        ValidationSpec(),
        ValidationSpec(split="folds", folds=3),
        ValidationSpec(split="vintage", cutoff="2007Q4"),
    ):
        trials = arrange(book_run, book_panel, spec, None).trials
        assert not any(trial.training[trial.tested.loan].any() for trial in trials)
        if spec.split == "folds":
            assert sorted(np.concatenate([trial.tested.loan for trial in trials])) == list(range(1500))
    assert book_panel.loans["origination"][trials[0].tested.loan].min() == 2008 * 12
    by_date = engine.validate(
        engine.fit(book_panel, NULL), book_panel, ValidationSpec(split="date", cutoff="2009-12")
    )
    assert "fit on the data up to 2009-12" in by_date.measured_on
    assert by_date.info.horizons == [24, 48]
    assert "usual horizons stop short of 72 months" in by_date.warnings[0]


def test_the_files_own_folds_are_tested_in_turn_or_as_named():
    panel = engine.read_panel(fixed_book(1600, 2).assign(fold=lambda book: book["loan_id"] % 4))
    null, cox = engine.fit(panel, NULL), engine.fit(panel, Spec(model="cox"))
    (trial,) = arrange(
        null, panel, ValidationSpec(split="fold_column", test_folds=[3], train_folds=[0, 1]), None
    ).trials
    assert (set(panel.loans["fold"][trial.training]), set(panel.loans["fold"][trial.tested.loan])) == (
        {"0", "1"},
        {"3"},
    )
    both = {
        name: engine.validate(run, panel, ValidationSpec(split="fold_column", horizons=[48]))
        for name, run in (("null", null), ("cox", cox))
    }
    odds = across_folds(both, "auc", "brier").query("cause == 'prepay'")
    assert odds["folds"].tolist() == [4, 4]
    assert (odds["better"] > 0.9).all()


def test_runs_on_different_loans_are_not_ranked_together(validation, panel):
    other = engine.validate(engine.fit(panel, NULL), panel)
    with pytest.raises(RunoffError, match="b is not ranked with a, because it was measured on other loans"):
        engine.compare({"a": validation, "b": other})


def test_our_own_forecasts_from_outside_score_the_same(validation):
    theirs = validation.tables["loans"][blank_forecasts(validation).columns].sample(frac=1, random_state=0)
    table = engine.compare({"ours": validation, "theirs": score_beside(theirs, validation, "theirs")}).query(
        "run == 'theirs'"
    )
    np.testing.assert_allclose(table[["difference", "difference_lower", "difference_upper"]], 0, atol=1e-9)
    with pytest.raises(RunoffError, match="lack 3 loans"):
        score_beside(theirs.iloc[3:], validation, "theirs")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"split": "date"}, "needs a cutoff"),
        ({"folds": 3}, "folds goes with the split 'folds'"),
        ({"as_of": "June"}, "Write it like 2008-06"),
        ({"as_of": "1990-01"}, "the data run from 2004-01 to 2013-12"),
        ({"split": "vintage", "cutoff": "1990-01"}, "the originations run from 2004-01 to 2011-12"),
        ({"split": "fold_column"}, "no fold column"),
        ({"split": "data"}, "give both or neither"),
    ],
)
def test_a_bad_split_names_its_fault(book_run, book_panel, keys, message):
    with pytest.raises(RunoffError, match=message):
        engine.validate(book_run, book_panel, ValidationSpec.from_dict(keys))


def test_another_panel_is_not_taken_for_the_runs_own(run):
    with pytest.raises(RunoffError, match="not the data that the run was fitted on"):
        engine.validate(run, engine.read_panel(fixed_book(100, 3)))


def test_each_loans_likelihood_is_the_sum_over_its_rows():
    table = awkward_history()
    panel = engine.read_panel(table)
    model = engine.fit(
        panel,
        Spec(
            covariates=["spread"],
            standardize=False,
            holdout=0,
            sampler=engine.Sampler(method="independence", draws=10),
        ),
    ).model
    draws = {
        f"{cause}.{name}": np.array([value])
        for cause in BASELINES
        for name, value in (("mu", 2.0), ("sigma", 0.8), ("theta[spread]", 0.3))
    }
    ((loans, ours),) = model.loan_log_likelihoods(panel, np.ones(6, bool), draws)
    time, ended = stats.lognorm(0.8, scale=np.exp(2)), table["event"].isin(BASELINES)
    stop, linear = table["age"] - 0.5 * ended, 0.3 * table["spread"]
    rows = ended * (time.logpdf(stop) - time.logsf(stop) + linear) - 2 * np.exp(linear) * (
        time.logsf(table["age"] - 1) - time.logsf(stop)
    )
    np.testing.assert_allclose(
        ours[:, 0], rows.groupby(table["loan_id"]).sum()[panel.loans["loan_id"][loans]]
    )


def test_leaving_a_loan_out_matches_refitting_without_it():
    panel, spec = engine.read_panel(fixed_book(250, 2)), Spec(standardize=False, holdout=0, events=["prepay"])
    run = engine.fit(panel, spec)
    results = leave_one_out(run, panel)
    optimism = results["fitted"] - results["elpd"]
    assert optimism.sum() == pytest.approx(4, abs=1.2)  # the number of parameters
    loan = int(optimism.idxmax())
    alone = np.arange(250) == loan
    ((_, log_likelihood),) = run.model.loan_log_likelihoods(
        panel, alone, fit_on(panel, spec, ~alone, silent).posterior.pooled()
    )
    assert results["elpd"][loan] == pytest.approx(
        np.log(np.exp(log_likelihood).mean()), abs=optimism[loan] / 3
    )

    blind = leave_one_out(engine.fit(panel, spec.model_copy(update={"covariates": []})), panel)
    table, warnings = compare_loo(
        {"full": results, "blind": blind.assign(pareto_k=0.9), "other": results[1:]}
    )
    assert table["run"].tolist() == ["full", "blind"]
    assert table["difference"][1] < 0
    assert "Pareto k is above 0.7 for 250 loans" in warnings[0]
    assert "other is left out" in warnings[1]


def test_a_handful_of_loans_passes_nothing_and_the_runs_warnings_are_passed_on():
    validation = validated(fixed_book(16, 1), events=["prepay"])
    assert True not in passed(validation).values()
    assert any(
        "in which default never happens" in warning or "no defaults" in warning
        for warning in validation.warnings
    )


def test_a_loan_in_a_gap_at_the_as_of_date_is_measured_from_its_last_row(book_run, book_panel):
    book = engine.simulate_book(300, seed=2)
    gappy = engine.read_panel(book[(book["month"] != "2008-07") | (book["event"] != "none")])
    loans = engine.validate(
        book_run, book_panel, ValidationSpec(split="data", as_of="2008-06"), other=gappy
    ).tables["loans"]
    assert set(loans["loan_id"]) == set(
        book.loc[(book["month"] == "2008-07") & ((book["age"] > 1) | (book["event"] != "none")), "loan_id"]
    )
    assert (loans["time"] - loans["periods"]).max() == 1


def test_no_one_is_best_where_a_vendor_gave_no_forecast(validation):
    theirs = validation.tables["loans"][["loan_id", "prepay_24"]]
    table = engine.compare({"ours": validation, "theirs": score_beside(theirs, validation, "theirs")})
    assert set(table.loc[table["best"], ["cause", "horizon"]].itertuples(index=False, name=None)) == {
        ("prepay", 24)
    }
