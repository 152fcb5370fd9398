from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import engine
from engine import Move, ProjectionSpec, RunoffError, Scenario
from engine.forecast.choosing import new_loan
from engine.forecast.periods import _hazard_per_chance
from engine.forecast.projection import load_book, open_ledger, period_figures, predictive_interval
from engine.forecast.rates import ready_made_for
from engine.forecast.scenario import BASE, with_base
from engine.inference.posterior import Posterior
from engine.progress import silent

BRIEF = ProjectionSpec(draws=40)
SHORT = ProjectionSpec(draws=40, horizon=24)
NOTHING_ENDS = Scenario(multipliers={"default": 0, "prepay": 0})
RECESSION = Scenario(
    name="Recession",
    moves=[
        Move(column="unemployment", values=[4, 1], periods=[4, 10]),
        Move(column="house_prices", how="percent", values=[-20]),
        Move(column="market_rate", how="set", values=[2.5], periods=[2]),
    ],
    multipliers={"prepay": 0.8},
)


@pytest.fixture(scope="module")
def base(book_run, book_panel):
    return engine.project(book_run, book_panel, spec=BRIEF)


@pytest.fixture(scope="module")
def tape_of(book_run, book_panel):
    typical = new_loan(book_run, book_panel).values
    return lambda loans=1, **columns: pd.DataFrame({"loan_id": range(loans), **typical, "age": 0, **columns})


def test_the_series_matches_expm1():
    for reach in (1e-12, 0.00189, 0.0289, 0.1099, 0.2499, 700):
        x = np.linspace(reach / 1000, reach, 1000)
        np.testing.assert_allclose(_hazard_per_chance(x.copy()), x / -np.expm1(-x), rtol=3e-14)


@pytest.mark.parametrize("kind", ["hazards", "combined", "curtailments", "incidence"])
def test_money_and_loans_are_conserved_in_every_draw(kind, book_run, curtailment_run, null_run, book_panel):
    runs = {
        "hazards": [book_run],
        "combined": [book_run, curtailment_run],
        "curtailments": [curtailment_run],
        "incidence": [null_run, curtailment_run],
    }[kind]
    book = load_book(runs, book_panel, None, False)
    book = book.among(np.arange(len(book)) < 120)
    ledger = open_ledger(runs, book, RECESSION if runs[0] is book_run else BASE, BRIEF)
    for sums in ledger.sums(lambda *_: None, silent):
        each = period_figures(sums, ledger, 0.4)
        out = sum(each[name] for name in ("scheduled_principal", "curtailments", "payoffs", "defaults"))
        np.testing.assert_allclose(
            out + each["closing_balance"], each["opening_balance"], rtol=1e-11, atol=1e-5
        )
        np.testing.assert_allclose(out.sum(axis=0), book.values["balance"].sum(), rtol=1e-11)
        ended = sum(each[f"{fate}_loans"] for fate in ("defaulted", "prepaid", "matured")).cumsum(axis=0)
        np.testing.assert_allclose(ended + each["open_loans"], len(book), rtol=1e-11)
        assert each["curtailments"].any() == (kind != "hazards")
        assert min(values.min() for name, values in each.items() if name not in ("smm", "cpr", "cdr")) > -1e-6


@pytest.mark.parametrize(("rate", "age", "term"), [(6.0, 0, 360), (4.5, 100, 180), (0.0, 3, 12)])
def test_zero_hazards_give_the_textbook_schedule(book_run, book_panel, tape_of, rate, age, term):
    tape = tape_of(balance=200_000, note_rate=rate, age=age, term=term)
    projection = engine.project(book_run, book_panel, NOTHING_ENDS, BRIEF, tape=tape)
    monthly, owed, rows = rate / 1200, 200_000, []
    payment = owed * monthly / (1 - (1 + monthly) ** (age - term)) if rate else owed / (term - age)
    for _ in range(term - age):
        interest = owed * monthly
        owed -= payment - interest
        rows.append((interest, payment - interest, owed))
    flows = projection.cash_flows()
    np.testing.assert_allclose(flows[["interest", "scheduled_principal", "closing_balance"]], rows, atol=1e-6)
    life = sum(month * row[1] for month, row in enumerate(rows, start=1)) / 200_000 / 12
    assert projection.totals.loc["average_life", ["mean", "total_lower"]].tolist() == pytest.approx(
        [life] * 2
    )
    if age == 0:
        assert payment == pytest.approx(1199.10, abs=0.005)


def test_an_interest_only_loan_repays_at_its_term(book_run, book_panel, tape_of):
    tape = tape_of(2, balance=[1200, 0], note_rate=6, age=24, term=36, interest_only=["Y", "N"])
    flows = engine.project(book_run, book_panel, NOTHING_ENDS, BRIEF, tape=tape).cash_flows()
    assert flows["interest"].tolist() == pytest.approx([6] * 12)
    assert flows["scheduled_principal"].tolist() == pytest.approx([0] * 11 + [1200])


def test_a_rate_shock_resets_the_payment(book_run, book_panel, tape_of):
    shock = NOTHING_ENDS.model_copy(update={"moves": [Move(column="note_rate", values=[2])]})
    shocked, dearer = (
        engine.project(
            book_run, book_panel, scenario, BRIEF, tape=tape_of(note_rate=rate, term=24)
        ).cash_flows()
        for scenario, rate in ((shock, 4), (NOTHING_ENDS, 6))
    )
    pd.testing.assert_frame_equal(shocked, dearer)


def test_a_null_scenario_changes_nothing(book_run, book_panel, base):
    moves = [
        Move(column="market_rate", values=[0, 0]),
        Move(column="house_prices", how="percent", values=[0]),
    ]
    null = engine.project(book_run, book_panel, Scenario(moves=moves, multipliers={"default": 1}), BRIEF)
    for name, table in base.tables.items():
        pd.testing.assert_frame_equal(null.tables[name], table, check_exact=True)
    assert not null.change_from(base).to_numpy().any()


def test_a_scenario_matches_a_loop_written_from_its_words(book_run, curtailment_run, book_panel, tape_of):
    tape = tape_of(age=20, term=180, balance=150_000, note_rate=5.0, market_rate=4.5, rate_incentive=0.5)
    spec = ProjectionSpec(draws=40, horizon=14, severity=0.5, discount_rate=12)
    projection = engine.project(book_run, book_panel, RECESSION, spec, tape=tape, curtailment=curtailment_run)
    model, draws = book_run.model, book_run.posterior.pooled(40)
    extra = curtailment_run.model.draws(curtailment_run.posterior, curtailment_run.tables, 1)
    owed, rows, monthly = np.full(40, 150_000.0), [], 5 / 1200
    for month in range(1, 15):
        now = tape.assign(
            unemployment=tape["unemployment"] + np.interp(month, [0, 4, 10], [0, 4, 1]),
            current_ltv=tape["current_ltv"] / 0.8,
            rate_incentive=5 - (3.5 if month == 1 else 2.5),
        )
        prepay, default = (
            times * model.relative_risk(draws, cause, now)[0]
            * np.diff(model.cumulative_baseline(draws, cause, np.array([19.0, 20]) + month), axis=0)[0]
            for cause, times in (("prepay", 0.8), ("default", 1))
        )  # fmt: skip
        ends = 1 - np.exp(-prepay - default)
        defaults = owed * ends * default / (prepay + default)
        repaid = monthly / ((1 + monthly) ** (161 - month) - 1)
        payoffs = owed * (1 - repaid) * ends * prepay / (prepay + default)
        early = curtailment_run.model.curtailments(extra, now, np.array([20.0 + month]))
        staying = owed * (1 - repaid) * (1 - ends)
        curtailed = staying * (early.partial * early.size / (1 - early.full)).item()
        smm = (payoffs + curtailed) / ((owed - defaults) * (1 - repaid))
        row = (defaults, payoffs, curtailed, (owed - defaults) * monthly, 0.5 * defaults / 1.01**month)
        rows.append([each.mean() for each in (*row, 1 - (1 - smm) ** 12, 1 - (1 - defaults / owed) ** 12)])
        owed = staying - curtailed
    columns = ["defaults", "payoffs", "curtailments", "interest", "discounted_losses", "cpr", "cdr"]
    np.testing.assert_allclose(projection.cash_flows()[columns], rows, rtol=1e-9)
    losses = np.cumsum([row[4] for row in rows])
    assert projection.totals.loc[["expected_loss_year", "expected_loss"], "mean"].tolist() == pytest.approx(
        losses[[11, 13]]
    )
    assert projection.loans.loc[0, ["loss_year", "loss"]].tolist() == pytest.approx(losses[[11, 13]])


def test_combining_runs_counts_no_payoff_twice(book_run, curtailment_run, book_panel):
    alone, both = (
        engine.project(book_run, book_panel, spec=SHORT, curtailment=each).totals["mean"]
        for each in (None, curtailment_run)
    )
    assert both["prepaid_loans"] == pytest.approx(alone["prepaid_loans"], rel=1e-12)
    assert both["payoffs"] < alone["payoffs"]
    assert both["curtailments"] > 0 == alone["curtailments"]
    with pytest.raises(RunoffError, match="first must model how loans end"):
        engine.project(curtailment_run, book_panel, curtailment=book_run)


def test_summed_chances_match_simulating_latent_times(book_run, book_panel, base):
    book, draws = load_book([book_run], book_panel, None, False), book_run.posterior.pooled(40)
    random, times = np.random.default_rng(0), {}
    for cause in ("prepay", "default"):
        mu, sigma = draws[f"{cause}.mu"], draws[f"{cause}.sigma"]
        spent = random.standard_exponential((50, len(book), 40)) / book_run.model.relative_risk(
            draws, cause, book.values
        )
        log_survival = stats.lognorm(sigma, scale=np.exp(mu)).logsf(book.age[:, None]) - spent
        times[cause] = np.exp(mu - sigma * special.ndtri_exp(log_survival))
    term = book.term[:, None]
    defaults = ((times["default"] < times["prepay"]) & (times["default"] <= term)).sum(axis=1)
    prepays = ((times["prepay"] < times["default"]) & (times["prepay"] <= term - 2)).sum(axis=1)
    for name, counts in (("defaulted_loans", defaults), ("prepaid_loans", prepays)):
        error = counts.std(axis=0).mean() / np.sqrt(counts.size)
        assert base.totals.loc[name, "mean"] == pytest.approx(counts.mean(), abs=4 * error)


def test_chance_variation_is_binomial_when_the_parameters_are_known(book_run, book_panel, tape_of):
    fixed = {name: np.full((1, 2000), values.mean()) for name, values in book_run.posterior.draws.items()}
    run, tape = replace(book_run, posterior=Posterior(fixed, {})), tape_of(300, credit_score=600, age=30)
    totals = engine.project(run, book_panel, spec=ProjectionSpec(draws=2000, horizon=12), tape=tape).totals
    for name in ("defaulted_loans", "prepaid_loans"):
        row = totals.loc[name]
        assert row["upper"] - row["lower"] == pytest.approx(0, abs=1e-9)
        assert row[["chance_lower", "chance_upper"]].tolist() == pytest.approx(
            stats.binom(300, row["mean"] / 300).interval(0.95), abs=1.01
        )


def test_a_predictive_interval_holds_95_percent_even_with_few_futures():
    lower, upper = predictive_interval(np.random.default_rng(0).random((20_000, 40)))
    assert (upper - lower).mean() == pytest.approx(0.95, abs=0.002)


def test_years_sum_their_periods(base):
    yearly, totals = base.yearly_flows(), base.totals["mean"]
    assert yearly.loc[0, ["payoffs", "discounted_losses"]].tolist() == pytest.approx(
        totals[["payoffs_year", "expected_loss_year"]].tolist()
    )
    assert yearly.loc[0, "cpr"] == pytest.approx(totals["cpr_year"], rel=1e-3)
    out = yearly[["scheduled_principal", "curtailments", "payoffs", "defaults", "closing_balance"]].sum(
        axis=1
    )
    np.testing.assert_allclose(out, yearly["opening_balance"], atol=1e-4)


def test_ready_made_rate_shocks_are_in_the_columns_own_unit():
    book = engine.simulate_book(200, seed=3)[["loan_id", "age", "event", "market_rate"]]
    chances = []
    for scale in (1, 0.01):
        panel = engine.read_panel(book.assign(market_rate=scale * book["market_rate"]))
        run = engine.fit(panel, engine.Spec(model="cox", events=["prepay"], covariates=["market_rate"]))
        shock = next(each for each in ready_made_for([run], panel.info.columns) if "up 100" in each.name)
        assert shock.moves[0].values == [scale]
        chances.append(engine.predict(run, panel, scenario=shock)["prepay"])
    np.testing.assert_allclose(*chances, rtol=1e-6)


def test_simulated_curtailments_average_to_the_expected_ones(curtailment_run, book_panel):
    book = load_book([curtailment_run], book_panel, None, False)
    ledger = open_ledger([curtailment_run], book, BASE, ProjectionSpec(draws=400, horizon=6))
    expected, realised = (period_figures(each, ledger, 0) for each in ledger.sums(lambda *_: None, silent))
    for name in ("curtailments", "payoffs", "interest"):
        totals = realised[name].sum(axis=0)
        assert totals.mean() == pytest.approx(expected[name].sum(), abs=4 * totals.std() / 20)


def test_segments_and_loans_add_up_to_the_book(base):
    loss = base.totals.loc["expected_loss", "mean"]
    totals = base.totals.loc[["expected_loss", "defaulted_loans_year", "prepaid_loans"], "mean"]
    assert base.loans[["loss", "default_year", "prepay"]].sum().tolist() == pytest.approx(totals.tolist())
    for column in base.segment_columns():
        segments = base.segments(column)
        assert segments[["loss", "loans", "balance"]].sum().tolist() == pytest.approx(
            [loss, base.info.loans, base.info.balance]
        )


def test_a_segment_is_the_projection_of_its_own_loans(book_run, book_panel, base):
    book = load_book([book_run], book_panel, None, False)
    tape = book.values.assign(loan_id=book.ids, age=book.age).query("state == 'FL'")
    alone = engine.project(book_run, book_panel, spec=BRIEF, tape=tape).totals.loc["expected_loss"]
    segment = base.segments("state").set_index("segment").loc["FL"]
    assert segment[["loss", "loss_lower", "loss_upper"]].tolist() == pytest.approx(
        alone[["mean", "lower", "upper"]].tolist()
    )


def test_a_weight_counts_a_loan_so_many_times(book_run, book_panel):
    book = load_book([book_run], book_panel, None, False)
    once, thrice = (
        engine.forecast.projection.project_book(
            [book_run], replace(book, weight=book.weight * times), BASE, SHORT
        )
        for times in (1, 3)
    )
    assert thrice.totals.loc["expected_loss", "mean"] == pytest.approx(
        3 * once.totals.loc["expected_loss", "mean"]
    )
    assert thrice.totals.loc["cpr_year", "mean"] == pytest.approx(once.totals.loc["cpr_year", "mean"])


def test_scenarios_are_weighted_draw_by_draw(book_run, book_panel):
    scenarios, weights = with_base([RECESSION], [0.25])
    calm, hard = (engine.project(book_run, book_panel, each, SHORT) for each in scenarios)
    mixed = engine.weighted_totals([calm, hard], weights).loc["expected_loss", "mean"]
    assert mixed == pytest.approx(
        0.75 * calm.totals["mean"]["expected_loss"] + 0.25 * hard.totals["mean"]["expected_loss"]
    )
    assert hard.change_from(calm).loc["expected_loss", "lower"] > 0
    with pytest.raises(RunoffError, match="sum to at most 1"):
        with_base([RECESSION], [1.2])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"moves": [{"column": "unemployed", "values": [1]}]}, "Did you mean 'unemployment'"),
        ({"moves": [{"column": "purpose", "values": [1]}]}, "not a number that this run reads"),
        ({"moves": [{"column": "house_prices", "values": [1]}]}, "how = 'percent'"),
        ({"moves": [{"column": "dti", "values": [1, 2], "periods": [3, 3]}]}, "must rise"),
        ({"multipliers": {"curtailment": 2}}, "not modelled here"),
    ],
)
def test_a_scenario_that_cannot_apply_is_refused(book_run, book_panel, keys, message):
    with pytest.raises(RunoffError, match=message):
        engine.project(book_run, book_panel, Scenario.from_dict(keys))


def test_a_model_of_incidence_takes_a_shock_but_no_path(book_panel):
    run = engine.fit(book_panel, engine.Spec(model="fine_gray", covariates=["current_ltv"]))
    fall = Scenario(moves=[Move(column="house_prices", how="percent", values=[-20])])
    calm, shocked = (engine.predict(run, book_panel, scenario=each)["default"] for each in (None, fall))
    book = load_book([run], book_panel, None, False)
    tape = book.values.assign(age=book.age, current_ltv=book.values["current_ltv"] / 0.8)
    np.testing.assert_allclose(shocked, engine.predict(run, book_panel, tape=tape)["default"], atol=1e-12)
    assert shocked.sum() > calm.sum()
    with pytest.raises(RunoffError, match="once, at the start"):
        engine.predict(run, book_panel, scenario=Scenario(moves=[Move(column="current_ltv", values=[1, 2])]))


def test_a_back_test_counts_what_happened_and_refits_on_the_past_alone(book_panel):
    book = engine.simulate_book(1500, seed=1).astype({"month": str})
    run = engine.fit(book_panel, engine.Spec(model="aalen_johansen"))
    refitted, flattered = (engine.backtest(run, book_panel, "2010-12", refit=each) for each in (True, False))
    cohort = book.query("month == '2011-01'")["loan_id"]
    later = book[book["loan_id"].isin(cohort) & book["month"].between("2011-01", "2012-12")]
    rows = refitted.table.query("date == '2012-12'").set_index("outcome")
    assert rows["actual"].to_dict() == pytest.approx(
        {cause: (later["event"] == cause).sum() for cause in ("default", "prepay")}
    )
    assert (refitted.in_sample, flattered.in_sample) == (False, True)
    assert "In-sample" in flattered.basis

    rewritten = book.assign(
        event=book["event"].mask((book["month"] > "2010-12") & (book["event"] == "prepay"), "default")
    )
    other = engine.backtest(run, engine.read_panel(rewritten), "2010-12").table
    np.testing.assert_allclose(other["mean"], refitted.table["mean"])


def test_projections_with_unlike_draws_are_not_compared(base):
    fewer = replace(base, tables={**base.tables, "draws": base.tables["draws"].iloc[:30]})
    with pytest.raises(RunoffError, match="30 and 40 draws"):
        fewer.change_from(base)
    with pytest.raises(RunoffError, match="30 and 40 draws"):
        engine.weighted_totals([base], [1], less=fewer)


@pytest.mark.parametrize("horizon", [np.nan, np.inf])
def test_a_horizon_that_is_no_number_is_refused(horizon, book_run, book_panel):
    with pytest.raises(RunoffError, match="whole number"):
        engine.predict(book_run, book_panel, horizon)
