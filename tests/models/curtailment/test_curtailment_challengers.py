"""The challengers against closed forms and scikit-learn, and leave-one-loan-out against refits."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import engine
from engine.models.fitting import fit_on
from engine.progress import silent
from engine.validation.loo import compare_loo, leave_one_out
from tests.curtailment_books import BRIEF, held_out, log_densities_by_hand, shared_fit, smm_table, spec_of


def outlook_of(run, table):
    draws = run.model.draws(run.posterior, run.tables, 1000)
    return run.model.curtailments(draws, table, table["age"].to_numpy(float))


def test_the_constant_is_the_books_mean_with_the_likeliest_precision():
    table, panel, _ = shared_fit()
    outlook = outlook_of(engine.fit(panel, engine.Spec(model="constant_smm", holdout=0)), table)
    np.testing.assert_allclose(outlook.smm, table["smm"].mean())
    np.testing.assert_allclose(outlook.full, (table["smm"] == 1).mean())
    sizes, shapes = table.query("0 < smm < 1")["smm"], np.ravel(outlook.shapes(0))
    less, ours, more = (stats.beta.logpdf(sizes, *(shapes * factor)).sum() for factor in (0.99, 1, 1.01))
    assert less < ours > more


def test_the_mean_by_age_is_each_ages_with_one_average_month_added():
    table, panel, _ = shared_fit()
    outlook = outlook_of(engine.fit(panel, engine.Spec(model="smm_by_age", holdout=0)), table)
    paid_off = table["smm"] == 1
    np.testing.assert_allclose(
        outlook.full[:, 0], (paid_off.groupby(table["age"]).transform("sum") + paid_off.mean()) / 601
    )
    np.testing.assert_allclose(outlook.smm[:, 0], table.groupby("age")["smm"].transform("mean"), rtol=2e-3)


def test_the_fractional_logit_is_scikit_learns_with_errors_by_loan():
    from sklearn.linear_model import LogisticRegression

    table, panel, _ = shared_fit()
    run = engine.fit(panel, spec_of(model="fractional_logit", holdout=0))
    x, y = table.assign(one=1)[["one", "x", "flag"]].to_numpy(float), table["smm"].to_numpy()
    theirs = LogisticRegression(C=1e12, fit_intercept=False, tol=1e-10).fit(
        np.vstack([x, x]), np.repeat([1, 0], len(y)), np.concatenate([y, 1 - y])
    )
    mean = theirs.predict_proba(x)[:, 1]
    bread = np.linalg.inv(x.T * (mean * (1 - mean)) @ x)
    scores = pd.DataFrame(x * (y - mean)[:, None]).groupby(table["loan_id"]).sum().to_numpy()
    ours = engine.summarize(run)
    np.testing.assert_allclose(ours["mean"], theirs.coef_[0], atol=1e-4)
    np.testing.assert_allclose(ours["sd"], np.sqrt(np.diag(bread @ scores.T @ scores @ bread)), rtol=1e-3)
    np.testing.assert_allclose(outlook_of(run, table).smm[:, 0], mean, atol=1e-4)
    effect = run.tables["effects"].set_index("label").loc["x, per 1"]
    width = (effect["by_loan_upper"] - effect["by_loan_lower"]) / effect["change"]
    assert width == pytest.approx(2 * 1.96 * ours["sd"].iloc[1] / ours["mean"].iloc[1], rel=0.25)


def test_each_loans_likelihood_is_the_sum_over_its_months():
    table, panel, run = shared_fit()
    training, draws = ~held_out(panel.loans, run).to_numpy(), run.posterior.pooled(5)
    loans, values = map(
        np.concatenate, zip(*run.model.loan_log_likelihoods(panel, training, draws), strict=True)
    )
    expected = pd.DataFrame(log_densities_by_hand(draws, table)).groupby(table["loan_id"]).sum()
    np.testing.assert_array_equal(loans, np.flatnonzero(training))
    np.testing.assert_allclose(values, expected[training], rtol=1e-10)


@pytest.mark.parametrize("model", ["curtailment", "smm_by_age", "constant_smm"])
def test_leaving_a_loan_out_agrees_with_a_refit(model):
    """For the loan that it matters most to."""
    table = smm_table(120, 6)
    panel, spec = engine.read_panel(table), spec_of(model=model, holdout=0)
    found = leave_one_out(engine.fit(panel, spec), panel)
    position = (found["fitted"] - found["elpd"]).idxmax()
    row, own = found.loc[position], table[table["loan_id"] == found["loan_id"][position]]
    refit = fit_on(panel, spec, np.arange(120) != position, silent)
    by_draw = outlook_of(refit, own).log_density(own["smm"].to_numpy()).sum(axis=0)
    exact = special.logsumexp(by_draw) - np.log(len(by_draw))
    assert row["elpd"] == pytest.approx(exact, abs=0.15)
    assert abs(row["elpd"] - exact) < 0.5 * abs(row["fitted"] - exact)


def test_the_true_model_beats_the_challengers_and_ties_with_its_other_prior():
    _, panel, run = shared_fit()
    runs = {"true": run, "paper": engine.fit(panel, spec_of(priors="paper", sampler=BRIEF))}
    runs |= {name: engine.fit(panel, spec_of(model=name)) for name in run.model.challengers}
    league = engine.compare({name: engine.validate(each, panel) for name, each in runs.items()})
    scores = league[league["metric"] == "log_score"].set_index("run")
    assert (scores.loc[["constant_smm", "smm_by_age"], "difference_upper"] < 0).all()
    assert "fractional_logit" not in scores.index
    assert len(league[league["metric"] == "rmse"]) == 5

    del runs["fractional_logit"]
    loo = compare_loo({name: leave_one_out(each, panel) for name, each in runs.items()})[0].set_index("run")
    assert (loo.loc[["constant_smm", "smm_by_age"], "difference_upper"] < 0).all()
    assert abs(loo.loc["paper", "difference"]) < 3
    assert loo.loc["true", "effective_parameters"] == pytest.approx(12, abs=2.5)


def test_likelihoods_under_two_tolerances_are_not_compared(book_panel):
    runs = {
        str(each): engine.fit(book_panel, engine.Spec(model="constant_smm", smm_tolerance=each))
        for each in (10, 50)
    }
    table, (warning,) = compare_loo({name: leave_one_out(run, book_panel) for name, run in runs.items()})
    assert len(table) == 1
    assert "tolerance of 50" in warning
