import numpy as np
import pandas as pd
import pytest

from engine.data.importing import Mapping, inspect_files, read_panel
from engine.errors import RunoffError
from tests.data.importing import agency_files as agency
from tests.data.importing.helpers import assert_same_panel, by_row, defaults, intervals, write

BOOK = agency.simulate(40)
MONTHS = range(12 * 2014, 12 * 2022)


def market_rate(month):
    return 3 + month % 17 / 10


def prices(state, month):
    return 100 + (month - MONTHS[0]) * {"FL": 1, "TX": 0.5}.get(state, np.nan)


def with_series(folder):
    paths = agency.save(folder, agency.freddie(BOOK))
    label = "{}-{:02d}".format
    weekly = [
        f"{label(month // 12, month % 12 + 1)}-{day},{market_rate(month) + offset}\n"
        for month in MONTHS
        for day, offset in (("07", -0.25), ("21", 0.25))
    ]
    regional = [
        f"{state.lower()},{label(month // 12, month % 12 + 1)},{prices(state, month)}\n"
        for state in ("FL", "TX")
        for month in MONTHS
    ]
    paths.append(write(folder, "observation_date,MORTGAGE30US\n" + "".join(weekly), "rates.csv"))
    return [*paths, write(folder, "State,Month,HPI\n" + "".join(regional), "prices.csv")]


def test_incentive_and_current_ltv_use_the_month_before(tmp_path):
    paths = with_series(tmp_path)
    panel = read_panel(paths)

    incentive, ltv = [], []
    for loan in BOOK:
        for row in agency.expected(loan)[2]:
            origin = loan.first_payment - 1
            month = origin + row["stop"] - 1
            incentive.append(loan.rate - market_rate(month))
            ltv.append(
                80 * (1 - row["share_repaid"] / 100) * prices(loan.state, origin) / prices(loan.state, month)
            )
    np.testing.assert_allclose(by_row(panel, "rate_incentive"), incentive, atol=1e-9)
    np.testing.assert_allclose(by_row(panel, "current_ltv"), ltv)
    at_exit = (panel.loans["origination"] + panel.loans["exit"]).map(market_rate)
    np.testing.assert_allclose(panel.latest(["MORTGAGE30US"])["MORTGAGE30US"], at_exit)
    assert {"rate_incentive", "current_ltv"} <= set(defaults(panel))
    assert any("'HPI' has no value" in each for each in panel.info.warnings)
    assert [table.part for table in inspect_files(paths).tables] == ["loans", "history", "macro", "macro"]

    saved = Mapping.from_toml(panel.info.mapping)
    assert_same_panel(read_panel(paths, saved), panel)
    with pytest.raises(RunoffError, match="MORTGAGE30US"):
        read_panel(paths[:2], saved)
    with pytest.raises(RunoffError, match="scale = 100"):
        read_panel(paths, Mapping(columns={"MORTGAGE30US": {"scale": 0.01}}))


def test_a_row_a_loan_is_split_by_period_and_a_quarters_figure_waits_for_its_end(tmp_path):
    loans = write(tmp_path, "id,origination,duration,event\nA,2020-04,6.5,default\n")
    series = write(tmp_path, "date,gdp\n2020-01-01,1\n2020-04-01,2\n2020-07-01,3\n", "gdp.csv")
    panel = read_panel([loans, series])
    assert intervals(panel) == [("A", age, min(age + 1, 6.5)) for age in range(7)]
    assert panel.values("gdp").tolist() == [1, 1, 2, 2, 2, 3, 3]
    assert defaults(panel) == ["gdp"]
    later = read_panel([loans, series], Mapping(macro=[{"date": "date", "columns": ["gdp"], "lag": 2}]))
    assert later.values("gdp").tolist() == [1, 1, 1, 2, 2, 2, 3]


def test_a_regional_series_joined_by_date_alone_is_refused(tmp_path):
    with pytest.raises(RunoffError, match=r"'prices\.csv', row 99.*comes twice"):
        read_panel(
            with_series(tmp_path),
            Mapping(
                macro=[
                    {"date": "Month", "columns": ["HPI"]},
                    {"date": "observation_date", "columns": ["MORTGAGE30US"]},
                ]
            ),
        )


def test_filters_keep_whole_loans(tmp_path):
    filters = {"state": {"exclude": ["pr"]}, "credit_score": {"min": 650}, "first_payment": {"max": 2015}}
    panel = read_panel(agency.save(tmp_path, agency.freddie(BOOK)), Mapping(filters=filters))
    kept = [
        loan
        for loan in BOOK
        if loan.state != "PR" and (loan.score or 0) >= 650 and loan.first_payment < 12 * 2016
    ]
    assert [int(each[-7:]) for each in panel.loans["loan_id"]] == [loan.number for loan in kept]
    assert panel.info.rows == sum(len(agency.expected(loan)[2]) for loan in kept)
    assert panel.info.rows + sum(each.rows for each in panel.info.exclusions) == sum(
        len(loan.months) for loan in BOOK
    )


FRAME = pd.DataFrame({"loan_id": range(20_000), "duration": 5, "event": (["default"] + ["none"] * 19) * 1000})


def test_a_sample_has_the_same_loans_next_month():
    def sampled(frame, seed=0):
        return set(
            read_panel(frame, Mapping(sample={"share": 0.1, "seed": seed})).loans["loan_id"].astype(int)
        )

    whole = sampled(FRAME)
    assert len(whole) == pytest.approx(2000, abs=130)
    assert sampled(FRAME[5000:]) == {each for each in whole if each >= 5000}
    assert len(whole & sampled(FRAME, seed=1)) == pytest.approx(200, abs=50)


def test_weights_undo_sampling_on_the_outcome():
    panel = read_panel(FRAME, Mapping(sample={"censored": 0.1}))
    totals = panel.loans.groupby("outcome")["weight"].sum()
    assert panel.info.weighted
    assert totals["default"] == panel.info.outcomes["default"] == 1000
    assert totals["censored"] == 10 * panel.info.outcomes["censored"] == pytest.approx(19_000, rel=0.07)
