"""SMM from a column, and from balances, against schedules worked out a month at a time."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine import Mapping, RunoffError
from engine.data.smm import annualised, observe_smm
from engine.data.starts import cut_at

PAY_OFF = "pay off"


def history(
    extras, *, name="A", months=12, lent=200_123.0, term=360, rates=None, instalments=None, interest_only=0
):
    """A row a month, with the `true` SMM. `instalments` says how many are paid, where that is not one."""
    rows, balance, rate, payment = [], lent, None, None
    for age in range(1, months + 1):
        if (now := (rates or {}).get(age, rate or 6.0)) != rate or age == interest_only + 1:
            rate = now
            payment = (
                balance * rate / 1200 / (1 - (1 + rate / 1200) ** (age - 1 - term)) if rate else lent / term
            )
        for _ in range((instalments or {}).get(age, int(age > interest_only))):
            balance -= payment - balance * rate / 1200
        extra = balance if extras.get(age) == PAY_OFF else extras.get(age, 0)
        true, balance = extra / balance, balance - extra
        rows.append((name, age, "none" if balance else "prepay", round(balance, 2), rate, payment, true))
        if not balance:
            break
    table = pd.DataFrame(rows, columns=["loan_id", "age", "event", "balance", "rate", "payment", "true"])
    return table.assign(lent=lent, term=term, late=0, modified=0)


def derive(table, *, tolerance=10, without=("payment",), unit="month", dated=False, cut=0, **changes):
    columns = {
        "balance": {"role": "balance", "period_end": True, "initial": "lent"},
        "lent": {"role": "original_balance"},
        "rate": {"role": "rate"},
        "payment": {"role": "payment"},
        "late": {"role": "months_late", "period_end": True, "initial": 0},
        "modified": {"role": "modified", "period_end": True, "initial": 0},
    } | changes
    keys = {"id": "loan_id", "age": "age", "event": "event", "unit": unit}
    keys |= {} if "term" in without else {"term": "term"}
    keys |= {"origination": "made"} if dated else {}
    mapping = Mapping.from_dict(keys | {"columns": {k: v for k, v in columns.items() if k not in without}})
    panel = engine.read_panel(table.drop(columns=["true", *without]), mapping)
    observed = observe_smm(cut_at(panel, panel.loans["origination"].min() + cut) if cut else panel, tolerance)
    assert observed.census()["rows"].sum() == len(observed.values)
    return observed


def assert_smm(observed, expected):
    """To a cent of the balance."""
    np.testing.assert_allclose(observed.values, expected, rtol=0, atol=2e-7)


@pytest.mark.parametrize("without", [("payment",), ("term",)], ids=["level payment", "stated payment"])
@pytest.mark.parametrize("scale", [1, 0.01], ids=["percent", "fraction"])
def test_known_extra_payments_are_recovered(without, scale):
    table = pd.concat(
        [
            history({1: 250, 4: 30_000, 5: 11, 9: PAY_OFF}),
            history({12: 5000}, name="B", lent=98_765.0, term=180),
            history({3: 700}, name="C", lent=60_001.0, term=72, rates={1: 0}),
        ]
    )
    observed = derive(table.assign(rate=table["rate"] * scale), without=without)
    assert_smm(observed, table["true"])
    assert observed.census()["rows"].tolist() == [27, 5, 1]
    assert observed.left_out == {}
    assert observed.warnings == []


def test_a_new_rate_sets_a_new_payment():
    table = history({2: 20_000, 8: 400}, rates={6: 8.5})
    assert_smm(derive(table), table["true"])


def test_quarters_hold_three_monthly_payments():
    months = history({6: 9000}, months=12)
    quarters = months[months["age"] % 3 == 0]
    assert_smm(derive(quarters.assign(age=[1, 2, 3, 4], term=120), unit="quarter"), quarters["true"])


@pytest.mark.parametrize(("tolerance", "partials"), [(0.5, 3), (10, 2), (100, 1)])
def test_extra_principal_within_the_tolerance_is_none(tolerance, partials):
    observed = derive(history({2: 4, 4: 50, 6: 500}), tolerance=tolerance)
    assert (observed.values > 0).sum() == partials
    assert f"up to {tolerance} counts as none" in observed.source


@pytest.mark.parametrize("instalments", [{4: 2, 5: 0}, {4: 0, 5: 2}], ids=["early", "late"])
def test_an_instalment_out_of_step_is_no_curtailment_and_its_months_still_count(instalments):
    table = history({8: 300}, instalments=instalments)
    observed = derive(table)
    assert_smm(observed, table["true"])
    assert observed.census()["rows"].tolist() == [9, 2, 1, 0]


@pytest.mark.parametrize(("instalments", "month"), [({4: 2, 5: 0}, 4), ({4: 0, 5: 2}, 5), ({4: 2, 5: 0}, 6)])
def test_a_curtailment_beside_such_an_instalment_is_kept(instalments, month):
    table = history({month: 5000}, instalments=instalments)
    np.testing.assert_allclose(derive(table).values, table["true"], rtol=0.01)


def test_skipped_months_do_not_inflate_the_payoff_rate():
    loans = [history({12: PAY_OFF}, name=f"L{skip}", instalments={skip: 0}) for skip in range(2, 12)]
    assert (derive(pd.concat(loans)).values == 1).mean() == pytest.approx(1 / 12)
    assert derive(pd.concat(loans)).left_out == {}


def changed(table, column, ages, value):
    return table.assign(**{column: table[column].mask(table["age"].isin(ages), value)})


@pytest.mark.parametrize(
    ("table", "reason", "ages"),
    [
        (changed(history({}), "balance", [1, 2, 3], 0), "masked", [1, 2, 3, 4]),
        (changed(history({}), "balance", [6], np.nan), "masked or missing", [6, 7]),
        (changed(history({}), "balance", [1, 2], 200_000), "rounded to 1,000", [1, 2, 3]),
        (changed(history({}, instalments={5: 0, 6: 2}), "late", [5], 1), "Delinquent", [5, 6]),
        (changed(history({}), "modified", [11, 12], 1), "modified", [11, 12]),
        (changed(history({}), "event", [12], "default"), "default", [12]),
        (history({}, instalments={4: 0, 5: 0, 6: 3}), "two periods", [6]),
        (history({}).query("age != 5"), "gap", [6]),
        (history({}).query("age > 4"), "first row", [5]),
        (history({12: PAY_OFF}, term=13), "maturity", [12]),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_month_that_cannot_be_measured_is_left_out_and_counted(table, reason, ages):
    observed = derive(table)
    assert_smm(observed, np.where(table["age"].isin(ages), np.nan, 0))
    assert [(reason in why, rows) for why, rows in observed.left_out.items()] == [(True, len(ages))]


def test_a_payoff_is_left_out_where_a_quiet_month_would_be():
    loans = [changed(history({2: PAY_OFF}), "balance", [1], 0), history({1: PAY_OFF}, name="B")]
    loans += [changed(history({}, name=name), "balance", [1, 2], 0) for name in "CD"]
    assert not (derive(pd.concat(loans)).values == 1).any()


@pytest.mark.parametrize("dated", [False, True], ids=["last age", "last calendar period"])
def test_opening_balances_leave_out_the_payoffs_of_the_last_period(dated):
    loans = [history({}), history({12: PAY_OFF}, name="B"), history({5: PAY_OFF}, name="C")]
    younger = [history({}, name="D", months=6), history({6: PAY_OFF}, name="E")] * dated
    table = pd.concat(
        [each.assign(made="2020-01") for each in loans] + [each.assign(made="2020-07") for each in younger],
        ignore_index=True,
    )
    table["balance"] = table.groupby("loan_id")["balance"].shift().fillna(table["lent"])
    observed = derive(table, dated=dated, balance={"role": "balance", "period_end": False})
    last = table["age"] == np.where(table["made"] == "2020-01", 12, 6)
    assert_smm(observed, table["true"].mask(last))
    assert observed.left_out == {"The data end before the period's closing balance": last.sum()}
    if dated:
        at_cutoff = derive(table, dated=True, cut=5, balance={"role": "balance", "period_end": False})
        assert_smm(at_cutoff, [0, 0, 0, 0, np.nan] * 3)


@pytest.mark.parametrize(
    ("extras", "first", "stated"),
    [
        ({20: 700}, 1, False),
        (dict.fromkeys(range(14, 25), 200), 1, False),
        ({20: 700}, 11, False),
        ({22: 700}, 15, False),
        ({20: 700}, 1, True),
    ],
    ids=["seen whole", "habitual curtailer", "its end seen", "over before entry", "its payment stated"],
)
def test_the_higher_payment_after_an_interest_only_run_is_no_curtailment(extras, first, stated):
    table = history(extras, months=24, term=180, interest_only=12).query(f"age >= {first}")
    table = table.assign(payment=table["lent"] * 0.005)
    observed = derive(table, without=() if stated else ("payment",))
    later = (table["age"] > max(13, first)).to_numpy()
    np.testing.assert_allclose(observed.values[later], table["true"][later], rtol=0, atol=2e-7)
    assert not (observed.values[~later] > 0).any()


def test_arrears_set_no_new_payment():
    extras = dict.fromkeys(range(10, 13), 9000)
    table = history(extras, term=36, instalments={6: 0, 7: 0, 8: 3})
    assert_smm(derive(table), table["true"].mask(table["age"] == 8))


def test_a_loan_curtailed_before_entry_keeps_its_own_payment_and_is_counted():
    table = pd.concat([history({2: 20_000, 9: 600}), history({8: 300, 9: 300, 10: 300}, name="B")])
    table = table.query("age > 5")
    observed = derive(table, without=("payment", "lent"), balance={"role": "balance", "period_end": True})
    assert_smm(observed, table["true"].mask(table["age"] == 6))
    (warning,) = observed.warnings
    assert "uncertain for 1 loan," in warning


def test_one_high_rate_does_not_turn_fractions_into_percentages():
    table = pd.concat(
        [history({3: 500}), history({}, name="B"), history({}, name="C", rates={1: 55}, term=60)]
    )
    assert_smm(derive(table.assign(rate=table["rate"] / 100)), table["true"])


def test_a_tolerance_that_is_large_beside_the_payment_is_warned_of():
    table = history({3: 500})
    table[["balance", "lent"]] /= 1000
    (warning,) = derive(table).warnings
    assert "tolerance of 10 is large beside the median monthly payment of 1.2" in warning
    assert_smm(suited := derive(table, tolerance=0.01), table["true"])
    assert suited.warnings == []
    assert "more slowly" in derive(table.assign(term=120), tolerance=0.01).warnings[0]


def test_a_payoff_reported_late_counts_once_when_the_balance_went():
    table = history({5: PAY_OFF})
    table = pd.concat([table.assign(event="none"), table.tail(1).assign(age=6)])
    assert_smm(derive(table), [0, 0, 0, 0, 1, np.nan])


@pytest.mark.parametrize(
    ("change", "without", "words"),
    [
        ({"payment": lambda table: table["payment"] + 300}, (), "more slowly"),
        ({"term": 30}, ("payment",), "more slowly"),
        ({"term": 720}, ("payment",), "faster"),
    ],
    ids=["escrow", "term in years", "term too long"],
)
def test_a_schedule_that_the_balances_do_not_follow_is_warned_of(change, without, words):
    (warning,) = derive(history({}).assign(**change), without=without).warnings
    assert words in warning


@pytest.mark.parametrize(
    ("without", "need"),
    [(("rate",), "the interest rate"), (("payment", "term"), "the 'term' or the monthly")],
)
def test_what_is_lacking_is_named(without, need):
    with pytest.raises(RunoffError, match=need):
        derive(history({}), without=without)


def test_the_simulators_balances_give_back_its_draws():
    book = engine.simulate_book(150, model="curtailment", seed=2)
    derived = observe_smm(engine.read_panel(book.drop(columns="smm")), 0.05).values
    known = ~np.isnan(derived)
    assert known.mean() > 0.99
    np.testing.assert_allclose(derived[known], book["smm"][known], atol=2e-5)
    assert (derived == 1).sum() > 20


def test_the_demo_book_curtails(book_panel):
    values = observe_smm(book_panel).values
    assert 0.05 < ((values > 0) & (values < 1)).mean() < 0.2


def column_of(tmp_path, values, name="smm"):
    path = tmp_path / "smm.csv"
    path.write_text(f"loan_id,age,{name}\n" + "".join(f"L{at},1,{each}\n" for at, each in enumerate(values)))
    return engine.read_panel(path)


@pytest.mark.parametrize(
    ("values", "name"),
    [
        ([0, 0.025, 0.4, 1, ""], "smm"),
        ([0, 2.5, 40, 100, ""], "smm"),
        (["0%", "2.5%", "40%", "100%", ""], "smm"),
        ([0, 2.5, 40, 100, ""], "smm_pct"),
    ],
)
def test_a_column_may_hold_fractions_or_percentages(tmp_path, values, name):
    observed = observe_smm(column_of(tmp_path, values, name))
    np.testing.assert_allclose(observed.values, [0, 0.025, 0.4, 1, np.nan])
    assert observed.values[3] == 1
    assert observed.left_out == {"Has no SMM": 1}


def test_a_columns_ones_at_default_or_maturity_are_no_payoffs():
    events = ["prepay", "default", "matured", "prepay"]
    table = pd.DataFrame(
        (name, age, event if age == 3 else "none", term, [0, 0.1, 1][age - 1])
        for name, event, term in zip("ABCD", events, [60, 60, 3, 3], strict=True)
        for age in (1, 2, 3)
    ).set_axis(["loan_id", "age", "event", "term", "smm"], axis=1)
    observed = observe_smm(engine.read_panel(table))
    assert_smm(observed, [0, 0.1, 1] + [0, 0.1, np.nan] * 3)
    assert list(observed.left_out.values()) == [1, 2]


@pytest.mark.parametrize("wrong", [-0.01, 1.2, 250])
def test_a_value_out_of_range_is_refused_with_its_row(tmp_path, wrong):
    with pytest.raises(RunoffError, match=rf"(?i)(line|row) 4\b.*{wrong} is not an SMM"):
        column_of(tmp_path, [0, 0.3, wrong, 1])


def test_cpr_compounds_smm():
    assert annualised(np.array(0.01), 12) == pytest.approx(0.113615128)


def test_the_real_agency_file_keeps_its_payoff_rate_and_its_known_shares(real_data):
    panel = engine.read_panel(real_data / "fannie-2017q1")
    for tolerance, share in ((0, 0.63), (1, 0.35), (10, 0.24)):  # before instalments out of step are netted
        values = observe_smm(panel, tolerance).values
        assert share - 0.04 < (values[values < 1] > 0).mean() < share
    reported = (
        (panel.values("balance") > 0) & (panel.values("months_late") == 0) & panel.rows["loan"].duplicated()
    )
    last = ~panel.rows["loan"].duplicated(keep="last")
    paid_off = last & (panel.loans["outcome"] == "prepay").to_numpy()[panel.rows["loan"]]
    assert (values[~np.isnan(values)] == 1).mean() == pytest.approx(paid_off[reported].mean(), rel=0.015)
