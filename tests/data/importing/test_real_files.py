"""The real loan files, which are not shipped. Their counts were worked out apart from Runoff."""

import re
from functools import cache

import pandas as pd
import pytest

from engine.data.importing import Mapping, inspect_files, read_panel
from engine.data.panel import OUTCOMES
from tests.conftest import ROOT
from tests.data.importing import agency_files as agency
from tests.data.importing.helpers import assert_same_panel, defaults

COUNTS = {
    "dcr": (1525, 2625, 0, 850),
    "fannie-2017q1": (14, 276, 0, 148),
    "fannie-2007q3": (31, 131, 1, 14),
    "fannie-sample": (4, 2, 0, 2),
    "lending-club": (243, 756, 224, 777),
}


@cache
def unmapped(folder):
    return read_panel(folder)


def counts(panel):
    return tuple(panel.info.outcomes[outcome] for outcome in OUTCOMES)


@pytest.mark.parametrize("name", COUNTS)
def test_a_folder_imports_to_its_counts_with_no_mapping(real_data, name):
    panel = unmapped(real_data / name)
    assert counts(panel) == COUNTS[name]
    chosen = [column for column in panel.info.columns if column.default]
    assert "Credit score" in [column.label for column in chosen]
    assert not any(column.leak or column.behavioural for column in chosen)
    inspection = inspect_files([real_data / name])
    assert (inspection.built_in, inspection.problem) == (True, None)
    assert read_panel(real_data / name, inspection.mapping).info == panel.info


@pytest.mark.parametrize("name", ["fannie-2007q3", "fannie-sample"])
@pytest.mark.parametrize("options", agency.RESAVINGS[::2], ids=str)
def test_resaved_agency_files_give_the_same_panel(real_data, tmp_path, name, options):
    copy = agency.resave(sorted((real_data / name).iterdir()), tmp_path / "copy", **options)
    assert_same_panel(read_panel(copy), unmapped(real_data / name))


def test_shorter_cuts_of_the_deep_credit_risk_panel(real_data):
    frame = pd.read_csv(real_data / "dcr" / "dcr.csv.gz")
    for lacking in (
        ["res_time", "rate_time", "state_orig_time", "lgd_time", "recovery_res"],
        ["status_time", "mat_time"],
    ):
        panel = read_panel(frame.drop(columns=lacking))
        assert counts(panel) == COUNTS["dcr"]
        assert panel.info.unit == "quarter"


def test_lending_club_as_first_published(real_data, tmp_path):
    frame = pd.read_csv(real_data / "lending-club" / "loans.csv", dtype=str).iloc[:, :52]
    frame = frame.drop(columns=["fico_range_low", "fico_range_high"]).assign(
        id="", int_rate=frame["int_rate"] + "%"
    )
    text = (
        f"Notes offered by Prospectus\n{frame.to_csv(index=False)}\n\nTotal amount funded in "
        "policy code 1: 5\n"
    )
    (tmp_path / "LoanStats.csv").write_text(text)
    panel = read_panel(tmp_path / "LoanStats.csv")
    assert counts(panel) == COUNTS["lending-club"]
    assert "int_rate" in defaults(panel)


def test_outcomes_are_found_out_with_no_layout_to_name_them(real_data):
    codes = {"0": "none", "1": "default", "2": "prepay"}
    mapping = Mapping(
        layout="none", id="id", date="time", origination="orig_time", event="status_time", codes=codes
    )
    leaks = {column.name for column in read_panel(real_data / "dcr", mapping).info.columns if column.leak}
    assert leaks == {"default_time", "payoff_time", "res_time", "lgd_time", "recovery_res"}


def test_the_documented_wide_mapping_reads_the_auto_loans(real_data):
    page = (ROOT / "docs" / "mappings.md").read_text(encoding="utf-8")
    text = next(each for each in re.findall(r"```toml\n(.*?)```", page, re.DOTALL) if "BAL{n}" in each)
    panel = read_panel(real_data / "auto", Mapping.from_toml(text))
    frame = pd.read_csv(next((real_data / "auto").iterdir()))
    assert counts(panel) == (259, 1165, 0, 747)
    assert panel.info.rows == frame["X"].sum()
    assert panel.loans["entry"].sum() == frame["initialLoanAge"].sum()


def test_a_wide_history_left_unmapped_is_no_covariate(real_data):
    mapping = Mapping(
        id="assetNumber", start="initialLoanAge", duration="X", flags={"D": "default", "R": "prepay"}
    )
    chosen = defaults(read_panel(real_data / "auto", mapping))
    assert "obligorCreditScore" in chosen
    assert [name for name in chosen if re.fullmatch(r"(BAL|PRC|PMT|REC|REP)\d+|C|Xc", name)] == []
