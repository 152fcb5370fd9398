from copy import copy

import numpy as np
import pandas as pd
import pytest

import engine
from engine import ProjectionSpec, RunoffError
from engine.data.panel import Column
from engine.forecast.schedule import contracts
from engine.forecast.tape import read_tape

SHORT = ProjectionSpec(draws=40, horizon=12)


@pytest.fixture(scope="module")
def tape():
    """The last rows of some open loans, as the book's own file has them."""
    last = engine.simulate_book(1500, seed=1).query("month == '2013-12' and event == 'none'")
    return (
        last.head(30)
        .drop(columns=["event", "simulated"])
        .astype({"purpose": str, "loan_id": str})
        .reset_index(drop=True)
    )


@pytest.fixture(scope="module")
def expected(book_run, book_panel, tape):
    return engine.predict(book_run, book_panel).set_index("loan_id").loc[tape["loan_id"], "default"].tolist()


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda tape: tape.rename(columns=str.upper).assign(PURPOSE=tape["purpose"].str.lower()),
        lambda tape: tape.drop(columns=["age", "rate_incentive"]),
        lambda tape: tape.drop(columns=["age", "month", "term"]).assign(
            remaining_term=tape["term"] - tape["age"]
        ),
        lambda tape: pd.concat(
            [tape.assign(event="none"), tape.head(2).assign(loan_id=["x", "y"], event="default")]
        ),
    ],
    ids=["letter case", "dates and sources", "remaining term", "ended loans"],
)
def test_a_tape_of_the_open_loans_is_forecast_as_they_are(
    book_run, book_panel, tape, expected, rewrite, tmp_path
):
    rewrite(tape).to_csv(tmp_path / "tape.csv", index=False, sep=";", decimal=",")
    table = engine.predict(book_run, book_panel, tape=tmp_path / "tape.csv")
    assert table["loan_id"].tolist() == tape["loan_id"].tolist()
    assert table["default"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rewrite", "message"),
    [
        (lambda tape: tape.drop(columns="dti"), "needs 'dti', which the tape lacks"),
        (
            lambda tape: tape.assign(note_rate=tape["note_rate"] / 100),
            "a fraction and the other a percentage",
        ),
        (lambda tape: tape.assign(dti="high"), "'high' is not a number"),
        (lambda tape: tape.assign(loan_id="a"), "loan 'a' more than once"),
        (lambda tape: tape.assign(age=-1), "missing or negative"),
        (lambda tape: tape.assign(event="7"), "does not explain"),
    ],
)
def test_a_bad_tape_names_its_fault(book_run, book_panel, tape, rewrite, message):
    with pytest.raises(RunoffError, match=message):
        engine.predict(book_run, book_panel, tape=rewrite(tape))


def test_a_file_with_no_header_is_not_filled_with_typical_loans(book_run, book_panel, tape, tmp_path):
    tape.to_csv(tmp_path / "bare.csv", index=False, header=False)
    with pytest.raises(RunoffError, match="none of the data set's columns"):
        engine.predict(book_run, book_panel, tape=tmp_path / "bare.csv", fill_missing=True)


def test_fallbacks_are_stated(book_run, book_panel, tape):
    bare = tape.drop(columns=["loan_id", "dti", "age", "month", "origination"]).assign(purpose="Boat")
    table = engine.predict(book_run, book_panel, tape=bare, fill_missing=True)
    assert table["loan_id"].tolist()[:2] == ["1", "2"]
    for words in (
        "numbered by row",
        "taken to be new",
        "no 'dti'",
        "'Boat' for 30 loans, which the fit never saw",
    ):
        assert words in " ".join(table.attrs["warnings"])


def test_a_masked_balance_gives_way_to_the_scheduled_one(book_run, book_panel, tape):
    masked = tape.head(2).assign(
        age=[3, 40], balance=[0, np.nan], original_balance=100_000, note_rate=6, term=360
    )
    projection = engine.project(book_run, book_panel, spec=SHORT, tape=masked)
    owed = [100_000 * (1.005**360 - 1.005**age) / (1.005**360 - 1) for age in (3, 40)]
    assert projection.loans["balance"].tolist() == pytest.approx(owed)
    assert "For 2 loans, the balance is missing" in " ".join(projection.warnings)


def test_a_tape_with_no_balances_gets_counts_and_says_so(null_run, book_panel):
    tape = pd.DataFrame(
        {"loan_id": ["a", "b", "c"], "age": [5, 61, 9], "term": [60, 60, None], "desk": list("xyx")}
    )
    projection = engine.project(null_run, book_panel, tape=tape)
    assert "losses" not in projection.cash_flows()
    assert projection.cash_flows()["matured_loans"][0] > 0.9
    assert projection.segments("desk")["loans"].tolist() == [2, 1]
    for words in ("counts loans and gives no amounts", "1 loan is at or past", "Some loans have no term"):
        assert words in " ".join(projection.warnings)


def test_rates_may_be_fractions_and_periods_quarters():
    rows = pd.DataFrame(
        {
            "loan_id": range(40),
            "duration": 4,
            "event": ["default", "none"] * 20,
            "term": 8,
            "apr": 0.08,
            "owed": 100.0,
        }
    )
    panel = engine.read_panel(rows, engine.Mapping(unit="quarter", term="term"))
    run = engine.fit(panel, engine.Spec(model="aalen_johansen"))
    projection = engine.project(run, panel, spec=ProjectionSpec(balance_column="owed", rate_column="apr"))
    first = projection.cash_flows().iloc[0]
    assert first["interest"] == pytest.approx(2000 * 0.02)
    assert first["scheduled_principal"] == pytest.approx(2000 * 0.02 / (1.02**4 - 1))
    assert "0.08 is 8%" in " ".join(projection.warnings)


@pytest.fixture(scope="module")
def dated():
    """A file with a row a loan, whose `age` is the borrower's, and whose events are dates or arrears."""
    rows = pd.DataFrame(
        {
            "loan_id": range(40),
            "age": range(25, 65),
            "opened": "2020-01-15",
            "charged_off": ["2021-03-15", None, None, None] * 10,
            "dpd": [0, 0, 90, 60] * 10,
            "term": 60,
            "lent": 1000.0,
            "apr": 4.0,
        }
    )
    mapping = engine.Mapping(
        id="loan_id",
        origination="opened",
        as_of="2021-12",
        term="term",
        age="",
        event_dates={"charged_off": "default"},
        days_late="dpd",
        default_months_late=3,
        columns={"lent": {"role": "original_balance"}, "apr": {"role": "original_rate"}},
    )
    panel = engine.read_panel(rows, mapping)
    return rows.assign(as_of="2021-12-15"), engine.fit(panel, engine.Spec(model="aalen_johansen")), panel


def test_a_data_sets_own_file_gives_its_open_loans_at_their_own_ages(dated):
    rows, run, panel = dated
    book = read_tape(rows, [run], panel)
    assert (
        book.ids.tolist() == panel.loans.query("open")["loan_id"].tolist() == list(map(str, range(1, 40, 2)))
    )
    assert set(book.age) == {23}
    assert "'age' is not read as the loan's age" in " ".join(book.warnings)


def test_a_tapes_current_balance_and_rate_are_used_and_terms_in_years_are_doubted(dated):
    rows, run, panel = dated
    book = read_tape(rows.assign(Balance=250, rate=6, term=5), [run], panel)
    terms = contracts(book.values, book.columns, book.age, book.term, SHORT, 12)
    assert (terms.balance[0], terms.rate[0]) == pytest.approx((250, 0.005))
    assert "terms are typically 5, which is read as months" in " ".join(book.warnings)


def test_a_fraction_is_refused_though_its_percentage_is_outside_the_data(dated):
    rows, run, panel = dated
    with pytest.raises(RunoffError, match="a fraction and the other a percentage"):
        read_tape(rows.assign(apr=0.18), [run], panel)


def test_months_on_a_quarterly_data_set_do_not_pass_in_silence(dated):
    _, _, panel = dated
    quarterly = copy(panel)
    quarterly.info = panel.info.model_copy(update={"unit": "quarter"})
    book = read_tape(pd.DataFrame({"loan_age": [24], "term": 60}), [], quarterly)
    assert "counts in quarters" in " ".join(book.warnings)
    with pytest.raises(RunoffError, match="90 years"):
        read_tape(pd.DataFrame({"loan_age": [24], "term": 360}), [], quarterly)


def test_one_stray_rate_does_not_rescale_the_rest():
    columns = [Column(name="apr", label="APR", kind="number", role="rate")]
    values = pd.DataFrame({"apr": [0.06, 0.06, 9.99]})
    assert contracts(values, columns, np.zeros(3), np.full(3, 60.0), SHORT, 12).rate[0] == pytest.approx(
        0.005
    )
