from functools import partial

import numpy as np
import pandas as pd
import pytest

from benchmarks.freddie_pair import write_pair
from engine.data.importing import Mapping, batches, inspect_files, read_panel
from engine.errors import RunoffError
from tests.data.importing import agency_files as agency
from tests.data.importing.helpers import assert_same_panel, by_row, defaults

BOOK = agency.simulate(120)
LAYOUTS = {
    "freddie 2025": agency.freddie,
    "freddie 2026": partial(agency.freddie, widths=(31, 35)),
    "freddie 2022": partial(agency.freddie, widths=(31, 32)),
    "freddie 2014": partial(agency.freddie, widths=(25, 22)),
    "fannie 108": agency.fannie_single,
    "fannie 114": partial(agency.fannie_single, width=114),
    "fannie pair": agency.fannie_pair,
}


def assert_matches_the_loop(panel, months_late=3):
    truth = [agency.expected(loan, months_late) for loan in BOOK]
    assert panel.loans["outcome"].tolist() == [outcome for outcome, _, _ in truth]
    assert panel.loans["open"].tolist() == [still_open for _, still_open, _ in truth]
    rows = pd.DataFrame([row | {"loan": number} for number, (_, _, each) in enumerate(truth) for row in each])
    np.testing.assert_array_equal(panel.rows, rows.assign(start=rows["stop"] - 1)[["loan", "start", "stop"]])
    for name in rows.columns.drop(["loan", "stop"]):
        np.testing.assert_allclose(by_row(panel, name), rows[name], atol=1e-9, err_msg=name)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_panel_worked_out_loan_by_loan(tmp_path, layout):
    files = LAYOUTS[layout](BOOK)
    panel = read_panel(agency.save(tmp_path, files))

    assert all(panel.info.outcomes.values())
    assert_matches_the_loop(panel)
    np.testing.assert_array_equal(panel.values("credit_score"), [loan.score or np.nan for loan in BOOK])
    np.testing.assert_array_equal(panel.loans["origination"], [loan.first_payment - 1 for loan in BOOK])
    np.testing.assert_array_equal(panel.values("owner_occupied"), [loan.occupancy == "P" for loan in BOOK])
    judicial = [{"FL": 1, "TX": 0, "PR": np.nan}[loan.state] for loan in BOOK]
    np.testing.assert_array_equal(panel.values("judicial_state"), judicial)
    np.testing.assert_allclose(panel.values("log_balance"), np.log([loan.amount for loan in BOOK]))
    assert "credit_score" in defaults(panel)
    assert not any(column.default and column.behavioural for column in panel.info.columns)
    left_out = sum(each.rows for each in panel.info.exclusions)
    assert left_out == len(panel.rejected()) == sum(len(loan.months) for loan in BOOK) - panel.info.rows


@pytest.mark.parametrize("layout", ["freddie 2025", "fannie 108", "fannie pair"])
@pytest.mark.parametrize("options", agency.RESAVINGS, ids=str)
def test_a_resaved_and_shuffled_copy_gives_the_same_panel(tmp_path, layout, options):
    paths = agency.save(tmp_path / "clean", LAYOUTS[layout](BOOK[:30]))
    assert_same_panel(read_panel(agency.resave(paths, tmp_path / "copy", **options)), read_panel(paths))


@pytest.mark.parametrize("year", [2014, 2022, 2025, 2026])
def test_freddie_macs_interest_only_flag_is_found_wherever_the_release_has_it(tmp_path, year):
    panel = read_panel(agency.save(tmp_path, LAYOUTS[f"freddie {year}"](BOOK[:15])))
    if year == 2014:
        assert "interest_only" not in [column.name for column in panel.info.columns]
    else:
        assert np.flatnonzero(panel.values("interest_only")).tolist() == [0, 7, 14]
        assert "interest_only" not in defaults(panel)


def test_the_size_of_a_batch_changes_nothing(tmp_path, monkeypatch):
    files = agency.freddie(BOOK)
    files = {"a": files["a"][5:60] + files["a"][70:], "b": files["b"][300:-200]}
    paths = agency.save(tmp_path, files)
    whole = read_panel(paths)
    monkeypatch.setattr(batches, "BATCH_CELLS", 1)
    in_pieces = read_panel(paths)

    assert_same_panel(in_pieces, whole)
    assert in_pieces.info.exclusions == whole.info.exclusions
    assert {batches.NO_LOAN, batches.NO_HISTORY} <= {each.reason for each in whole.info.exclusions}


def test_the_analyst_chooses_what_default_means(tmp_path):
    paths = agency.save(tmp_path, agency.freddie(BOOK))
    assert_matches_the_loop(read_panel(paths, Mapping(default_months_late=6)), months_late=6)

    panel = read_panel(paths, Mapping(default_months_late=0, codes={"3": "censored"}))
    assert panel.info.outcomes["default"] == sum(loan.months[-1].code == "09" for loan in BOOK)


def test_repossession_is_a_default(tmp_path):
    files = agency.freddie(BOOK[:1])
    files["b"] = [
        [*line[:3], late, *line[4:8], "", *line[9:]]
        for line, late in zip(files["b"], ["0", "RA"], strict=False)
    ]
    assert read_panel(agency.save(tmp_path, files)).loans["outcome"].tolist() == ["default"]


@pytest.mark.parametrize("layout", ["freddie 2022", "fannie pair"])
@pytest.mark.parametrize(("given", "missing"), [(0, "performance"), (1, "origination")])
def test_half_a_pair_names_the_other_half(tmp_path, layout, given, missing):
    half = [agency.save(tmp_path, LAYOUTS[layout](BOOK[:5]))[given]]
    with pytest.raises(RunoffError, match=f"the {missing}.* file is missing") as caught:
        read_panel(half)
    assert inspect_files(half).problem == str(caught.value)


def test_a_pair_with_no_id_in_common_is_refused(tmp_path):
    files = {"a": agency.freddie(BOOK[:5])["a"], "b": agency.freddie(BOOK[5:9])["b"]}
    with pytest.raises(
        RunoffError, match=r"no loan id in common: 'a', row 1 .*F15Q10000000.*'b', row 1 .*0005"
    ):
        read_panel(agency.save(tmp_path, files))


def test_an_unknown_zero_balance_code_is_refused(tmp_path):
    files = agency.freddie(BOOK[:5])
    files["b"][6][8] = "77"
    with pytest.raises(RunoffError, match=r"'b', row 7, column 'zero_balance_code'.*'77'"):
        read_panel(agency.save(tmp_path, files))


def test_two_agencies_are_not_mixed(tmp_path):
    files = agency.freddie(BOOK[:5]) | {"c": agency.fannie_single(BOOK[:5])["a"]}
    with pytest.raises(RunoffError, match="two kinds"):
        read_panel(agency.save(tmp_path, files))


def test_a_saved_mapping_reads_the_next_release(tmp_path):
    first = read_panel(
        agency.save(tmp_path / "old", agency.fannie_single(BOOK, 114)), Mapping(default_months_late=6)
    )
    later = read_panel(
        agency.save(tmp_path / "new", agency.fannie_single(BOOK)), Mapping.from_toml(first.info.mapping)
    )
    assert_same_panel(later, first)


def test_the_benchmarks_pair_imports_to_its_simulated_outcomes(tmp_path):
    *paths, simulated = write_pair(tmp_path, 20_000)
    assert read_panel(paths).info.outcomes == {"matured": 0, **simulated}


def test_the_loan_month_panel_keeps_its_folds_and_lags_its_behaviour(tmp_path):
    frame = pd.DataFrame(
        {
            "loan_sequence_number": ["A"] * 4 + ["B"] * 2,
            "fold": [9] * 4 + [10] * 2,
            "loan_age": [1, 2, 3, 4, 7, 1],
            "year_month": pd.PeriodIndex(
                ["2020-01", "2020-02", "2020-03", "2020-04", "2021-06", "2021-07"], freq="M"
            ),
            "event": [0, 0, 1, 1, 0, 1],
            "event_code": [0, 0, 2, 2, 0, 1],
            "int_rate": 4.0,
            "fico_score": [700] * 4 + [9999] * 2,
            "t_del_30d_12m": [1, 2, 3, 4, 0, 0],
        }
    )
    frame.to_parquet(tmp_path / "panel.parquet")
    panel = read_panel(tmp_path / "panel.parquet")

    assert panel.loans[["outcome", "fold", "exit"]].to_numpy().tolist() == [
        ["default", "9", 3],
        ["prepay", "10", 8],
    ]
    assert panel.loans["origination"][0] == 12 * 2019 + 11
    assert panel.values("t_del_30d_12m").tolist() == [0, 1, 2, 0, 0]
    np.testing.assert_array_equal(panel.values("fico_score"), [700, np.nan])
    assert defaults(panel) == ["int_rate", "fico_score"]
    assert_same_panel(read_panel(frame), panel)
