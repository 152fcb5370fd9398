import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import engine
from benchmarks.books import fixed_book
from engine.data import observed, profile
from engine.data.calendar import calendar_labels
from tests.books import REFERENCE, awkward_history


def test_incidence_matches_r_with_late_entry(reference_panel):
    answers = json.loads((REFERENCE / "challengers.json").read_text())
    table = observed.cumulative_incidence(reference_panel).set_index("age").loc[answers["ages"]]
    for cause in ("prepay", "default"):
        np.testing.assert_allclose(table[cause], answers[cause]["aalen_johansen"], atol=1e-7)


def test_with_no_censoring_incidence_is_a_binomial_share_and_maturity_an_outcome():
    book = fixed_book(600, 1).replace({"event": {"none": "matured"}})
    row = observed.cumulative_incidence(engine.read_panel(book)).set_index("age").loc[60]
    for outcome in observed.ENDINGS:
        share = ((book["event"] == outcome) & (book["duration"] <= 60)).mean()
        factor = np.exp(stats.norm.ppf(0.975) * np.sqrt(share * (1 - share) / 600) / (share * -np.log(share)))
        assert row[[outcome, f"{outcome}_lower", f"{outcome}_upper"]].tolist() == pytest.approx(
            [share, share**factor, share ** (1 / factor)]
        )


def test_a_weight_counts_as_copies_in_the_estimate_but_not_in_the_interval():
    book = fixed_book(300, 1)
    book["w"] = np.where(book["event"] == "default", 1, 4)
    copies = (
        book.loc[book.index.repeat(book["w"])]
        .drop(columns="w")
        .assign(loan_id=lambda table: range(len(table)))
    )
    weighted, copied = (
        observed.cumulative_incidence(panel).iloc[50]
        for panel in (engine.read_panel(book, engine.Mapping(weight="w")), engine.read_panel(copies))
    )
    assert weighted["prepay"] == pytest.approx(copied["prepay"])
    widths = [row["prepay_upper"] - row["prepay_lower"] for row in (weighted, copied)]
    assert widths[0] == pytest.approx(2 * widths[1], rel=0.05)


def test_one_early_loan_does_not_decide_the_curve():
    late = [(loan, age, "none") for loan in range(40) for age in (20, 21)]
    table = observed.cumulative_incidence(
        engine.read_panel(pd.DataFrame([*late, (99, 1, "default")], columns=["loan_id", "age", "event"]))
    )
    assert table["age"].tolist() == [20, 21]
    assert table["default"].tolist() == [0, 0]


def test_speeds_match_counting_rows():
    book = engine.simulate_book(400)
    panel = engine.read_panel(book)
    for by, column in (("age", "age"), ("calendar", "month")):
        table = observed.speeds(panel, by)
        groups = (book["event"] == "prepay").groupby(book[column], observed=True)
        np.testing.assert_array_equal(table["at_risk"], groups.size())
        np.testing.assert_allclose(table["prepay"], 1 - (1 - groups.mean()) ** 12, atol=1e-12)
    assert calendar_labels(panel.info, table["period"]).dt.strftime("%Y-%m").tolist() == list(
        groups.size().index
    )
    row = table.iloc[60]
    wilson = stats.binomtest(int(row["prepay_events"]), int(row["at_risk"])).proportion_ci(method="wilson")
    assert row["prepay_upper"] == pytest.approx(1 - (1 - wilson.high) ** 12)


def test_a_loan_is_not_at_risk_in_a_gap():
    table = observed.speeds(engine.read_panel(awkward_history()), "age")
    assert dict(zip(table["period"], table["at_risk"], strict=True)) == {
        1: 3,
        2: 3,
        3: 3,
        4: 3,
        5: 1,
        8: 1,
        9: 1,
    }


def test_poisson_interval_inverts_the_exact_test():
    lower, upper = observed.poisson_interval(np.array([0, 7]))
    assert lower[0] == 0
    assert stats.poisson.sf(6, lower[1]) == pytest.approx(0.025)
    assert stats.poisson.cdf([0, 7], upper) == pytest.approx(0.025)


def test_segments_and_vintages_hold_the_loans_that_they_name():
    book = engine.simulate_book(800)
    panel = engine.read_panel(book)
    first = book.groupby("loan_id", observed=True).first().loc[panel.loans["loan_id"]]
    assert profile.vintages(panel).tolist() == first["origination"].astype(str).str[:4].tolist()
    bands = profile.segments(panel, "current_ltv")
    limits = bands.astype(str).str.split(" to ", expand=True).astype(float)
    assert (
        (limits[0] <= first["current_ltv"].to_numpy()) & (first["current_ltv"].to_numpy() <= limits[1])
    ).all()
    assert bands.nunique() == 4
    states = profile.segments(panel, "state").value_counts()
    assert states["CA"] == (first["state"] == "CA").sum()
    assert states.sum() == 800
    for name in ("state", "credit_score", "current_ltv", "investor"):
        assert profile.distribution(panel, name)["share"].sum() == pytest.approx(1)
