from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import engine
from engine import Loan, Sensitivity
from engine.forecast.choosing import Condition, find_loans, inputs_for, new_loan, riskiest_loans, typical_loan
from engine.forecast.links import derive
from engine.inference.posterior import Posterior
from engine.reporting.loan_tables import curve_table


@pytest.fixture(scope="module")
def run(book_run):
    """With few draws, since each view takes many forecasts."""
    return replace(
        book_run,
        posterior=Posterior({name: each[:, :15] for name, each in book_run.posterior.draws.items()}, {}),
    )


@pytest.fixture(scope="module")
def loan(book_panel):
    return engine.pick_loan(book_panel, find_loans(book_panel)[0][0])


@pytest.fixture(scope="module")
def asked(run, loan, book_panel):
    return Sensitivity(run, loan, "default", 24, inputs=inputs_for(run, book_panel))


def chance(run, loan):
    return engine.predict_loan(run, loan, 24).chances().loc["default", "mean"]


def test_derived_covariates_follow_their_sources(loan):
    was = loan.values
    dearer = loan.changed(
        {"note_rate": was["note_rate"] + 1, "market_rate": was["market_rate"] + 0.25}
    ).values
    assert dearer["rate_incentive"] == pytest.approx(was["rate_incentive"] + 0.75)
    paid_down = loan.changed({"balance": was["balance"] / 2}).values
    assert paid_down["current_ltv"] == pytest.approx(was["current_ltv"] / 2)
    assert paid_down["share_repaid"] == pytest.approx(
        100 * (1 - was["balance"] / 2 / was["original_balance"])
    )
    larger = loan.changed({"original_balance": 2 * was["original_balance"]}).values
    assert larger["log_balance"] == pytest.approx(was["log_balance"] + np.log(2))
    assert (larger["balance"], larger["current_ltv"]) == (2 * was["balance"], was["current_ltv"])
    assert [loan.changed({"state": state}).values["judicial_state"] for state in ("NY", "CA", "??")] == [
        1,
        0,
        None,
    ]
    assert loan.changed({"note_rate": 9.0, "rate_incentive": 0.1}).values["rate_incentive"] == 0.1


def test_deriving_for_a_tape_agrees_with_the_importer(book_panel):
    made = ["log_balance", "judicial_state", "share_repaid", "rate_incentive"]
    known = book_panel.latest([each.name for each in book_panel.info.columns])[book_panel.loans["open"]]
    found = derive(book_panel.info.columns, dict(known.drop(columns=made).items()), new=False)
    np.testing.assert_allclose(pd.DataFrame(found)[made], known[made], atol=1e-9)


def test_a_new_application_agrees_with_itself(run, book_panel):
    values = new_loan(run, book_panel).values
    assert values["rate_incentive"] == pytest.approx(values["note_rate"] - values["market_rate"])
    assert (values["current_ltv"], values["balance"]) == (values["original_ltv"], values["original_balance"])


def test_a_loan_has_the_life_and_loss_of_a_book_of_one(run, loan, book_panel):
    figures = engine.predict_loan(run, loan, severity=0.5)
    tape = pd.DataFrame([{**loan.values, "loan_id": "a", "age": loan.age}])
    book = engine.project(run, book_panel, spec=engine.ProjectionSpec(severity=0.5), tape=tape)
    for periods, name in ((12, "expected_loss_year"), (None, "expected_loss")):
        assert figures.figures(periods).loc["loss"].tolist() == pytest.approx(
            book.totals.loc[name, ["mean", "lower", "upper"]].tolist()
        )
    flows = book.cash_flows()
    ending = flows[["defaulted_loans", "prepaid_loans", "matured_loans"]].sum(axis=1)
    assert figures.figures().loc["life", "mean"] == pytest.approx(ending @ flows["period"] / 12)


def test_the_tornado_and_the_map_are_single_what_ifs(asked, run, loan):
    tornado = asked.tornado()
    assert tornado["swing"].is_monotonic_decreasing
    assert "note_rate" in set(tornado["column"])
    for row in tornado.iloc[::5].itertuples():
        changed = engine.predict_loan(run, loan.changed({row.column: row.value}), 24)
        change = changed.change_from(engine.predict_loan(run, loan, 24)).loc["default"]
        assert [row.mean, row.lower, row.upper] == pytest.approx(change.tolist())
    for x, y, mean in asked.surface("note_rate", "purpose")[["x", "y", "mean"]].to_numpy()[::16]:
        assert mean == pytest.approx(chance(run, loan.changed({"note_rate": x, "purpose": y})))


def test_contributions_are_shapley_values_that_sum_to_the_difference(asked, run):
    table = asked.contributions()["mean"]
    assert table.iloc[:-1].sum() == pytest.approx(table.iloc[-1]) == chance(run, asked.loan)
    typical, changes = typical_loan(run), {"credit_score": 600, "current_ltv": 110, "investor": 1.0}
    shares = dict.fromkeys(changes, 0.0)
    for order in permutations(changes):
        steps = [
            chance(run, typical.changed({name: changes[name] for name in order[:size]})) for size in range(4)
        ]
        for name, step in zip(order, np.diff(steps), strict=True):
            shares[name] += step / 6
    found = Sensitivity(run, typical.changed(changes), "default", 24).contributions().iloc[1:-1]
    assert found.set_index("column")["mean"].to_dict() == pytest.approx(shares)
    assert len(Sensitivity(run, typical, "default", 24).contributions()) == 2


def test_an_outlier_does_not_stretch_a_sweep(asked):
    score = asked.varied["credit_score"]
    swept = replace(asked, inputs=[score.model_copy(update={"high": 9999})]).sweep("credit_score")["value"]
    assert swept.max() == pytest.approx(score.median + 4 * score.sd)


def test_the_break_even_value_gives_the_threshold(asked, run, loan):
    threshold = chance(run, loan.changed({"credit_score": 660}))
    crossing = asked.break_even("credit_score", threshold)
    assert (crossing.value, crossing.above) == (pytest.approx(660, abs=0.02), False)
    assert crossing.lower < crossing.value < crossing.upper
    at_end = engine.predict_loan(run, loan.changed({"credit_score": crossing.upper}), 24).chances()
    assert at_end.loc["default", "upper"] == pytest.approx(threshold, rel=1e-3)
    assert asked.break_even("credit_score", 0.999) == (None, None, None, False)


def test_loans_are_found_by_id_by_filter_and_by_risk(run, book_panel):
    assert find_loans(book_panel, "sim000001")[1] == 10
    book = engine.simulate_book(1500, seed=1).groupby("loan_id", observed=True).last()
    wanted = book.query("state in ['FL', 'NV'] and credit_score <= 680 and event == 'none'").index
    conditions = (Condition("state", levels=("FL", "NV")), Condition("credit_score", high=680))
    assert find_loans(book_panel, "", conditions, True) == (list(wanted), len(wanted))
    chances = engine.predict(run, book_panel).set_index("loan_id")["default"]
    assert riskiest_loans(run, book_panel).index[0] in chances.nlargest(2).index


def test_a_curtailment_forecast_is_the_models_own_curve(curtailment_run, book_panel, loan):
    model, run = curtailment_run.model, curtailment_run
    rows, ages = pd.DataFrame([loan.values] * 12), loan.age + np.arange(1, 13)
    own = model.curtailments(model.draws(run.posterior, run.tables, 1), rows, ages)
    forecast = engine.predict_loan(run, loan, 12)
    curve = curve_table(forecast)
    np.testing.assert_allclose(
        curve[["age", "smm", "partial"]], np.column_stack([ages, own.smm, own.partial])
    )
    np.testing.assert_allclose(curve["cpr"], 1 - (1 - own.smm[:, 0]) ** 12)
    np.testing.assert_allclose(curve[["none", "partial", "full"]].sum(axis=1), 1)
    figures = forecast.figures()["mean"]
    assert (
        figures["cpr"]
        == pytest.approx(1 - np.prod(1 - own.smm))
        == 1 - curve["share_of_schedule_left"].iloc[-1]
    )
    assert figures["prepay"] == pytest.approx(1 - np.prod(1 - own.full))
    scored = engine.predict(run, book_panel).set_index("loan_id").loc[find_loans(book_panel)[0][0]]
    names = ["none", "partial", "full", "smm", "cpr", "prepay"]
    assert scored[names].tolist() == pytest.approx(figures[names].tolist())
    assert np.isnan(scored["default"])


def test_a_loan_with_no_balance_has_its_loss_as_a_share(null_run):
    figures = engine.predict_loan(null_run, Loan({}, 12), 24, severity=0.5).figures()["mean"]
    assert "loss" not in figures
    assert figures["loss_share"] == pytest.approx(0.5 * figures["default"])
