from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

import engine
from engine import Loan, RunoffError
from engine.forecast.choosing import typical_loan
from engine.forecast.periods import FORECAST_DRAWS
from engine.inference.posterior import Posterior


def curve(forecast, quantity, outcome):
    return forecast.curves.query("quantity == @quantity and outcome == @outcome").set_index("age")


@pytest.fixture(scope="module")
def loan(book_run):
    return typical_loan(book_run).changed({"credit_score": 640, "current_ltv": 100})


def linear_predictor(run, draws, cause, loan):
    """Worked out by hand from the stored scaling, apart from the design matrix."""
    total = 0
    for each in run.model.covariates():
        name, value = each.column.name, loan.values[each.column.name]
        if each.kind == "number":
            total = total + draws[f"{cause}.theta[{name}]"] * (value - each.centre) / each.scale
        elif value != each.reference:
            total = total + draws[f"{cause}.theta[{name}={value}]"]
    return total


@pytest.mark.parametrize(("age", "term"), [(0, 180), (30, 60), (7.5, 40.5)])
def test_chances_match_simulating_latent_times(book_run, loan, age, term):
    draws, random, times = book_run.posterior.pooled(FORECAST_DRAWS), np.random.default_rng(0), {}
    for cause in ("prepay", "default"):
        mu, sigma = draws[f"{cause}.mu"], draws[f"{cause}.sigma"]
        risk = np.exp(linear_predictor(book_run, draws, cause, loan))
        log_survival = (
            stats.lognorm(sigma, scale=np.exp(mu)).logsf(age)
            - random.standard_exponential((1000, len(mu))) / risk
        )
        times[cause] = np.exp(mu - sigma * special.ndtri_exp(log_survival))
    default = np.mean((times["default"] < times["prepay"]) & (times["default"] <= term))
    prepay = np.mean((times["prepay"] < times["default"]) & (times["prepay"] <= term - 2))

    chances = engine.predict_loan(book_run, Loan(loan.values, age, term)).chances()["mean"]
    assert chances.to_dict() == pytest.approx(
        {"default": default, "prepay": prepay, "matured": 1 - default - prepay, "open": 0}, abs=0.0015
    )


def test_curves_match_quadrature_for_one_draw(book_run, loan):
    draw = {name: values[:1, :1] for name, values in book_run.posterior.draws.items()}
    forecast = engine.predict_loan(
        replace(book_run, posterior=Posterior(draw, {})), Loan(loan.values, 12), 48
    )
    point = {name: values.item() for name, values in draw.items()}
    time = {
        cause: stats.lognorm(point[f"{cause}.sigma"], scale=np.exp(point[f"{cause}.mu"]))
        for cause in ("prepay", "default")
    }
    risk = {cause: np.exp(linear_predictor(book_run, point, cause, loan)) for cause in time}

    def net(cause, age):
        return (time[cause].sf(age) / time[cause].sf(12)) ** risk[cause]

    def hazard(age):
        return risk["default"] * time["default"].pdf(age) / time["default"].sf(age)

    def at_60(quantity, outcome="default"):
        return curve(forecast, quantity, outcome).loc[60, "mean"]

    assert at_60("chance", "open") == pytest.approx(net("prepay", 60) * net("default", 60), rel=1e-10)
    assert at_60("net_survival") == pytest.approx(net("default", 60), rel=1e-10)
    assert at_60("hazard") == pytest.approx(integrate.quad(hazard, 59, 60)[0], rel=1e-9)
    assert at_60("density") == pytest.approx(
        integrate.quad(lambda age: hazard(age) * net("default", age), 59, 60)[0], rel=1e-9
    )
    incidence = integrate.quad(lambda age: hazard(age) * net("prepay", age) * net("default", age), 12, 60)[0]
    assert at_60("chance") == pytest.approx(incidence, rel=1e-4)


def test_chances_sum_to_one_in_every_draw_and_bands_hold_95_percent(book_run, loan):
    forecast = engine.predict_loan(book_run, Loan(loan.values, 100, 180))
    chances = {
        outcome: draws for (quantity, outcome), draws in forecast.draws.items() if quantity == "chance"
    }
    np.testing.assert_allclose(sum(chances.values()), 1, atol=1e-12)
    row = forecast.chances(12).loc["default"]
    assert np.mean(chances["default"][11] < row["lower"]) == pytest.approx(0.025, abs=0.002)
    assert np.mean(chances["default"][11] > row["upper"]) == pytest.approx(0.025, abs=0.002)


def test_a_change_is_taken_draw_by_draw(book_run, loan):
    base, same, better = (
        engine.predict_loan(book_run, loan.changed(change), 36) for change in ({}, {}, {"credit_score": 650})
    )
    assert not same.change_from(base).to_numpy().any()
    change, chances = better.change_from(base).loc["default"], base.chances().loc["default"]
    assert change["upper"] < 0
    assert better.chances().loc["default", "upper"] > chances["lower"]  # although the two intervals overlap
    assert change["mean"] == pytest.approx(better.chances().loc["default", "mean"] - chances["mean"])


@pytest.mark.parametrize(("horizon", "afresh"), [(12, False), (None, False), (24, True)])
def test_the_book_is_its_loans_one_by_one(book_run, book_panel, horizon, afresh):
    table = engine.predict(book_run, book_panel, horizon, from_origination=afresh).set_index("loan_id")
    assert len(table) == (1500 if afresh else book_panel.loans["open"].sum())
    np.testing.assert_allclose(table[["default", "prepay", "matured", "open"]].sum(axis=1), 1)
    for loan_id in table.index[::150]:
        alone = engine.predict_loan(
            book_run, engine.pick_loan(book_panel, loan_id, from_origination=afresh), horizon
        ).chances()
        assert table.loc[loan_id, ["default", "default_lower", "default_upper"]].tolist() == pytest.approx(
            alone.loc["default"].tolist()
        )


def test_a_picked_loan_has_its_last_or_its_first_values(book_panel):
    book = engine.simulate_book(1500, seed=1)
    loan_id = book_panel.loans.query("open")["loan_id"].iloc[0]
    rows = book[book["loan_id"] == loan_id]
    now, then = (
        engine.pick_loan(book_panel, loan_id),
        engine.pick_loan(book_panel, loan_id, from_origination=True),
    )
    assert (now.age, now.term, now.values["current_ltv"]) == tuple(
        rows[["age", "term", "current_ltv"]].iloc[-1]
    )
    assert (then.age, then.values["current_ltv"]) == (0, rows["current_ltv"].iloc[0])


def test_a_loan_open_past_its_term_gets_one_more_period(book_run, loan):
    forecast = engine.predict_loan(book_run, Loan(loan.values, 62, 60), 12)
    assert set(forecast.curves["age"]) == {63}
    assert "for one more month only" in forecast.warnings[0]
    assert forecast.chances().loc[["prepay", "open"], "mean"].tolist() == [0, 0]


def test_a_forecast_says_where_it_extrapolates(book_run, loan):
    assert engine.predict_loan(book_run, loan, 12).warnings == []
    warnings = " ".join(
        engine.predict_loan(book_run, loan.changed({"credit_score": 300, "dti": None}), 300).warnings
    )
    assert "Credit score is outside the range" in warnings
    assert "Debt-to-income is missing" in warnings
    assert "no loan older than" in warnings


def test_behaviour_and_a_failure_to_converge_follow_the_numbers(book_panel):
    spec = engine.Spec(
        covariates=["share_repaid"], sampler=engine.Sampler(method="independence", draws=20, warmup=0)
    )
    run = engine.fit(book_panel, spec)
    longer, one_month = (
        " ".join(engine.predict(run, book_panel, horizon).attrs["warnings"]) for horizon in (12, 1)
    )
    assert "joint model" in longer
    assert "joint model" not in one_month
    assert "has not converged" in one_month


@pytest.mark.parametrize(
    ("make", "horizon", "message"),
    [
        (lambda loan: loan, None, "needs each loan's term"),
        (lambda loan: loan, 0, "The horizon is 0"),
        (lambda loan: Loan(loan.values, -1), 12, "age is -1"),
        (lambda loan: Loan({}), 12, "The model needs 'credit_score'"),
        (lambda loan: loan.changed({"credit_scor": 1}), 12, "Did you mean 'credit_score'"),
    ],
)
def test_a_bad_request_names_its_fault(book_run, loan, make, horizon, message):
    with pytest.raises(RunoffError, match=message):
        engine.predict_loan(book_run, make(loan), horizon)


def test_changing_the_term_moves_the_maturity(book_run, book_panel):
    loan = engine.pick_loan(book_panel, "SIM0000001", from_origination=True)
    assert engine.predict_loan(book_run, loan.changed({"term": 120})).curves["age"].max() == 120


def test_a_loan_with_no_term_is_left_blank_in_a_lifetime_forecast(book_run):
    book = engine.simulate_book(60, seed=5)
    odd = book.loc[book["month"] == "2013-12"].query("event == 'none'")["loan_id"].iloc[0]
    table = engine.predict(
        book_run, engine.read_panel(book.assign(term=book["term"].mask(book["loan_id"] == odd))), None
    )
    assert table.loc[table["default"].isna(), "loan_id"].tolist() == [odd]
    assert odd in table.attrs["warnings"][0]
