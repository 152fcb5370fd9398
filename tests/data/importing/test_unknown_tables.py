"""Tables that come with no mapping, and whose names could lead a guess astray."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from engine.data.importing import Mapping, read_panel
from engine.errors import RunoffError
from tests.data.importing.helpers import defaults, intervals, outcomes, read

CUT = pd.Period("2020-01", "M")


@cache
def book(loans=120):
    """A row a loan, with the right answer in ``duration`` and ``event``."""
    rng = np.random.default_rng(0)
    followed, lasts = rng.integers(30, 60, loans), np.ceil(rng.exponential(40, loans)).astype(int)
    frame = pd.DataFrame({"loan_id": range(loans), "duration": np.minimum(followed, lasts)})
    frame["event"] = np.where(lasts > followed, "none", rng.choice(["default", "prepay"], loans))
    frame["origination_date"] = pd.PeriodIndex([CUT - int(each) for each in followed])
    frame["end_date"] = frame["origination_date"].array + frame["duration"].to_numpy()
    return frame.assign(score=rng.normal(700, 50, loans).round())


def own_format(**columns):
    return book()[["loan_id", "duration", "event", "score"]].assign(**columns)


def dated(**columns):
    return book()[["loan_id", "origination_date"]].assign(**columns)


def assert_is_the_book(panel):
    assert panel.loans["exit"].tolist() == book()["duration"].tolist()
    assert panel.loans["outcome"].tolist() == book()["event"].replace("none", "censored").tolist()


def warned(panel, words):
    return any(words in each for each in panel.info.warnings)


def test_a_date_column_for_each_event():
    end, event = book()["end_date"], book()["event"]
    frame = dated(default_date=end.where(event == "default"), payoff_date=end.where(event == "prepay"))
    panel = read_panel(frame.assign(as_of_date="2020-01-31"))
    assert_is_the_book(panel)
    assert (panel.info.warnings, defaults(panel)) == ([], [])
    assert_is_the_book(read_panel(frame.assign(as_of_date="2020-01"), Mapping.from_toml(panel.info.mapping)))


def test_the_earliest_event_date_ends_a_loan_and_a_default_wins_a_tie(tmp_path):
    text = """
        id,origination,paid,bad,sold,status
        A,2020-01,2020-09,2020-05,,paid off
        B,2020-01,2020-03,2020-03,,default
        C,2020-01,,,2020-07,sold
        D,2020-01,9999-12-31,,,current
        E,2020-01,2020-11,,,current
    """
    dates = 'event_dates = { paid = "prepay", bad = "default", sold = "censored" }\n'
    panel = read(tmp_path, text, dates + 'event = "status"\nas_of = "2020-10"')
    assert intervals(panel) == [("A", 0, 4), ("B", 0, 2), ("C", 0, 6), ("D", 0, 9), ("E", 0, 10)]
    assert list(outcomes(panel).values()) == ["default", "default", "censored", "censored", "prepay"]
    assert panel.loans["open"].tolist() == [False, False, False, True, False]
    assert warned(panel, "1 loan with a date of payoff would still be open")
    assert warned(panel, "1 loan began or ended after '2020-10'")


def test_the_end_is_neither_a_mortgages_closing_nor_its_last_payment():
    frame = dated(closing_date=book()["origination_date"], last_payment_date=book()["end_date"] - 1)
    assert_is_the_book(read_panel(frame.assign(status_date=book()["end_date"], status=book()["event"])))


def test_open_loans_are_not_followed_to_their_maturity():
    end = book()["end_date"].where(book()["event"] != "none", book()["origination_date"] + 360)
    frame = dated(end_date=end, status=book()["event"])
    with pytest.raises(RunoffError, match=r"seems to give their maturity.*as_of"):
        read_panel(frame)
    assert_is_the_book(read_panel(frame, Mapping(as_of="2020-01")))


@pytest.mark.parametrize("form", ["csv", "parquet", "a file a month"])
def test_a_history_sorted_by_date_is_not_taken_for_a_row_a_loan(tmp_path, form):
    frame = pd.DataFrame({"id": np.tile(range(1100), 3), "date": np.repeat([202001, 202002, 202003], 1100)})
    frame = frame.assign(origination=201912, last_payment_date=frame["date"], status="open", age=40)
    if form == "a file a month":
        for month, rows in frame.groupby("date"):
            rows.to_csv(tmp_path / f"{month}.csv", index=False)
    else:
        getattr(frame, f"to_{form}")(tmp_path / "tape", index=False)
    panel = read_panel(tmp_path)
    assert panel.rows["stop"].tolist() == [1, 2, 3] * 1100


def test_the_clock_is_a_column_that_tells_a_loans_rows_apart(tmp_path):
    panel = read(tmp_path, "acct,age,month,status\nA,44,1,current\nA,44,2,30 DPD\nA,44,3,charged off\n")
    assert (intervals(panel)[-1], outcomes(panel), defaults(panel)) == (
        ("A", 2, 3),
        {"A": "default"},
        ["age"],
    )


@pytest.mark.parametrize("terms", [(15, 30), (0, 1), ("3 years", "5 years")])
def test_a_term_that_is_not_in_months_makes_no_maturities(terms):
    panel = read_panel(own_format(term=terms * 60))
    assert_is_the_book(panel)
    assert defaults(panel) == ["score", "term"]


def test_a_guessed_weight_is_announced_and_an_impossible_one_is_a_covariate():
    assert warned(read_panel(own_format(weight=[1, 2] * 60)), "'weight' is taken for a sampling weight")
    panel = read_panel(own_format(weight=[70, 80, None] * 40))
    assert (panel.info.weighted, defaults(panel)) == (False, ["score", "weight"])
    assert warned(panel, "not weighted by it")


def test_durations_in_days_are_warned_of():
    assert warned(read_panel(own_format(duration=30 * book()["duration"])), "not days")


def test_a_far_sentinel_is_missing_unless_the_mapping_keeps_it():
    frame = own_format(price=range(880, 1000))
    frame.loc[:2, "score"] = 9999
    panel = read_panel(frame)
    assert (panel.values("score").isna().sum(), panel.values("price").max()) == (3, 999)
    assert warned(panel, "In 'score', 9999")
    assert read_panel(frame, Mapping.from_toml(panel.info.mapping)).values("score").isna().sum() == 3
    assert read_panel(frame, Mapping(columns={"score": {"missing": []}})).values("score").max() == 9999


def test_figures_refreshed_after_origination_are_no_covariates_of_a_row_a_loan():
    refreshed = ["current_ltv", "LatestScore", "fico_updated", "outstanding_balance", "days_past_due"]
    honest = ["years_at_current_address", "inq_last_6mths", "current_accounts", "total_receivables"]
    panel = read_panel(own_format(**dict.fromkeys(refreshed + honest, book()["score"])))
    assert defaults(panel) == ["score", *honest]
    assert all("refreshed" in panel.info.column(name).leak for name in refreshed)


@pytest.mark.parametrize(("header", "late"), [("loan_id,age,event", [0, 1, 0]), ("id,mob,status", [0, 0, 1])])
def test_delinquency_is_behavioural_and_lagged_outside_runoffs_own_format(tmp_path, header, late):
    panel = read(tmp_path, f"{header},delinquency,current_ltv\nA,1,none,0,80\nA,2,none,1,79\nA,3,none,0,78\n")
    assert (defaults(panel), panel.values("delinquency").tolist()) == (["current_ltv"], late)


def test_a_saved_mapping_bears_with_a_lost_column_unless_it_is_used():
    saved = Mapping.from_toml(read_panel(own_format(branch_id=7)).info.mapping)
    assert warned(read_panel(own_format(), saved), "lack 'branch_id'")
    assert warned(read_panel(own_format(score=np.nan), saved), "include 'score', with no value")
    with pytest.raises(RunoffError, match="'score', which the files lack"):
        read_panel(own_format().drop(columns="score"), saved)


def test_a_cut_of_a_layout_with_none_of_its_covariates_uses_its_other_columns(tmp_path):
    text = "issue_d,last_pymnt_d,loan_status,grade,recoveries\nDec-15,Mar-16,Charged Off,C,5\n"
    assert defaults(read(tmp_path, text + "Dec-15,Mar-19,Current,A,0\n")) == ["grade"]


def test_a_column_in_both_joined_files_is_reported(tmp_path):
    (tmp_path / "loans.csv").write_text("id,balance\nA,100\n")
    (tmp_path / "history.csv").write_text("id,mob,status,balance\nA,1,open,90\nA,2,open,80\n")
    assert warned(read_panel(tmp_path), "Both 'loans.csv' and 'history.csv' have 'balance'")
