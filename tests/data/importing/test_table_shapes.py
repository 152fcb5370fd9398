"""The shapes that a table can have, and the mapping that describes each."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from engine.data.importing import Mapping, first_look, import_files, inspect_files, read_panel
from engine.data.importing.layouts import layouts
from engine.data.panel import Panel
from engine.errors import RunoffError
from tests.conftest import ROOT
from tests.data.importing.helpers import assert_same_panel, by_row, defaults, intervals, outcomes, read, write

LONG = """
    loan_id,age,event,term,balance,grade,customer_id,booked_date
    A,0,none,36,100,x,71,2020-01-15
    A,1,none,36,90,x,71,2020-01-15
    A,2,default,36,80,x,71,2020-01-15
    A,3,prepay,36,0,z,71,2020-01-15
    B,34,none,36,20,y,72,2018-02-15
    B,35,prepay,36,10,y,72,2018-02-15
    C,5,none,36,70,y,73,2019-03-15
    C,8,none,36,60,y,73,2019-03-15
    C,8,none,36,60,y,73,2019-03-15
    D,0,prepay,36,50,x,74,2019-03-15
    E,0,none,36,40,x,75,2019-03-15
    F,4,sold,36,30,x,76,2019-03-15
"""


def test_runoffs_own_format_needs_no_mapping_and_lags_nothing(tmp_path):
    panel = read(tmp_path, LONG)

    ends = [("A", 1), ("A", 2), ("B", 34), ("B", 35), ("C", 5), ("C", 8), ("D", 1), ("F", 4)]
    assert intervals(panel) == [(loan, age - 1, age) for loan, age in ends]
    assert panel.loans["outcome"].tolist() == [
        "default",
        "matured",
        "censored",
        "prepay",
        "censored",
        "censored",
    ]
    assert panel.loans["open"].tolist() == [False, False, True, False, True, False]
    assert panel.loans[["entry", "exit"]].to_numpy().tolist() == [
        [0, 2],
        [33, 35],
        [4, 8],
        [0, 1],
        [0, 0],
        [3, 4],
    ]
    assert panel.values("balance").tolist() == [90, 80, 20, 10, 70, 60, 50, 30]
    assert panel.latest(["balance"])["balance"].tolist() == [80, 10, 60, 50, 40, 30]
    assert [column.name for column in panel.info.columns if column.moving] == ["balance"]
    assert defaults(panel) == ["term", "balance", "grade"]
    assert panel.values("booked_date")[0] == "2020-01"
    assert sorted(panel.rejected()[["row", "loan_id"]].to_numpy().tolist()) == [
        [2, "A"],
        [5, "A"],
        [10, "C"],
        [12, "E"],
    ]


def test_a_period_end_column_is_lagged_and_starts_from_its_initial_or_own_value(tmp_path):
    own = read(tmp_path, LONG, "columns.balance.period_end = true")
    assert own.values("balance").tolist() == [100, 90, 20, 20, 70, 70, 50, 30]
    assert own.latest(["balance"])["balance"].tolist() == [80, 10, 60, 50, 40, 30]
    assert own.info.column("balance").lagged
    initial = read(tmp_path, LONG, 'columns.balance = { period_end = true, initial = "term" }')
    assert initial.values("balance").tolist() == [100, 90, 36, 20, 36, 70, 36, 36]


def test_a_partial_mapping_is_laid_over_the_guess(tmp_path):
    mapping = 'unit = "quarter"\nsimulated = true\ncovariates = ["Grade"]\nterm = ""\n'
    panel = read(tmp_path, LONG, mapping + 'columns.BALANCE = { label = "Owed", unit = "euros", step = 10 }')
    assert (panel.info.unit, panel.info.simulated, defaults(panel)) == ("quarter", True, ["grade"])
    assert outcomes(panel)["B"] == "prepay"
    column = panel.info.column("balance")
    assert (column.label, column.unit, column.step) == ("Owed", "euros", 10)


def test_fractional_durations_are_exact_and_a_row_a_loan_needs_no_id(tmp_path):
    panel = read(tmp_path, "duration,event,fold,weight\n2.5,default,a,2\n0,prepay,b,1\n7,censored,a,1\n")
    assert intervals(panel) == [("1", 0, 2.5), ("2", 0, 1), ("3", 0, 7)]
    assert panel.info.exact_times
    assert panel.info.weighted
    assert panel.loans[["open", "fold", "weight"]].to_numpy().tolist() == [
        [False, "a", 2],
        [False, "b", 1],
        [True, "a", 1],
    ]


def test_a_table_of_smm_has_no_events(tmp_path):
    panel = read(tmp_path, "loan_id,age,smm,x\n1,1,0,5\n1,2,,5\n2,1,1,6\n")
    np.testing.assert_array_equal(by_row(panel, "smm"), [0, np.nan, 1])
    assert (panel.info.outcomes["censored"], defaults(panel), panel.info.warnings) == (2, ["x"], [])


def test_start_and_stop_with_a_flag_an_event(tmp_path):
    panel = read(tmp_path, "id,start,stop,default,prepaid,x\nA,6,9,no,YES,2\nA,2,6,no,no,1\nB,0,4,1,0,3\n")
    assert intervals(panel) == [("A", 2, 6), ("A", 6, 9), ("B", 0, 4)]
    assert outcomes(panel) == {"A": "prepay", "B": "default"}
    assert panel.values("x").tolist() == [1, 2, 3]


def test_open_loans_with_no_end_date_run_to_the_as_of_date(tmp_path):
    text = (
        "id,origination,end_date,maturity,status\nA,2020-01,2020-12,2021-01,paid "
        "off\nB,2020-06,,2030-06,open\n"
    )
    assumed = read(tmp_path, text)
    assert intervals(assumed) == [("A", 0, 11), ("B", 0, 6)]
    assert any(re.search("until 2020-12.*as_of", each) for each in assumed.info.warnings)
    panel = read(tmp_path, text, "as_of = 2021-06-30")
    assert intervals(panel) == [("A", 0, 11), ("B", 0, 12)]
    assert outcomes(panel) == {"A": "matured", "B": "censored"}


def test_quarterly_dates_are_not_read_as_months_with_gaps(tmp_path):
    days = pd.period_range("2020Q1", periods=12, freq="Q")
    text = "id,date,origination,status\n" + "".join(
        f"A,{day.end_time.date()},2019-11-20,open\n" for day in days
    )
    with pytest.raises(RunoffError, match='unit = "quarter"'):
        read(tmp_path, text)
    panel = read(tmp_path, text, 'unit = "quarter"')
    assert panel.rows["stop"].tolist() == list(range(1, 13))
    assert panel.loans["origination"][0] == 4 * 2019 + 3


def test_a_borrowers_age_is_not_taken_for_the_loans(tmp_path):
    rows = "".join(f"A,2020-0{month},2019-12,open,44\n" for month in range(1, 5))
    panel = read(tmp_path, "id,date,origination,status,age\n" + rows)
    assert panel.rows["stop"].tolist() == [1, 2, 3, 4]
    assert defaults(panel) == ["age"]


@pytest.mark.parametrize(("months", "unit"), [(1, "month"), (3, "quarter"), (12, "month")])
def test_a_date_beside_an_age_never_changes_the_age(months, unit):
    days = pd.period_range("2001-03", periods=12 * months, freq="M")[::months].to_timestamp()
    panel = read_panel(
        pd.DataFrame(
            {"loan_id": 1, "age": range(1, 13), "event": "none", "date": days, "origination": "2000-12"}
        )
    )
    assert panel.rows["stop"].tolist() == list(range(1, 13))
    assert (panel.info.unit, panel.info.calendar) == (unit, "dates")


def test_naming_a_date_keeps_the_guessed_age():
    frame = pd.DataFrame({"id": 1, "mob": [7, 8], "status": "open", "tag": ["2020-01", "2020-02"]})
    panel = read_panel(frame, Mapping(date="tag"))
    assert panel.loans[["exit", "origination"]].to_numpy().tolist() == [[8, 12 * 2020 - 7]]


def test_a_final_outcome_repeated_on_every_row_is_refused_until_marked_fixed(tmp_path):
    text = "id,age,status\n" + "".join(f"{loan},{age},default\n" for loan in range(12) for age in (1, 2, 3))
    with pytest.raises(RunoffError, match="final outcome on all of its rows"):
        read(tmp_path, text)
    assert set(read(tmp_path, text, "columns.status.fixed = true").loans["exit"]) == {3}


def test_a_loan_sheet_is_joined_to_a_history_sheet(tmp_path):
    loans = pd.DataFrame({"ID": [2, 1, 3], "Outcome": ["default", "repaid", "open"], "FICO": [600, 700, 800]})
    history = pd.DataFrame({"loan_no": [1, 1, 2, 2, 4], "MOB": [1, 2, 1, 2, 1], "DPD": [0, 35, 95, 0, 0]})
    with pd.ExcelWriter(tmp_path / "tape.xlsx", engine="xlsxwriter") as book:
        pd.DataFrame({"About": ["A simulated tape"]}).to_excel(book, sheet_name="notes", index=False)
        loans.to_excel(book, sheet_name="loans", index=False)
        history.to_excel(book, sheet_name="history", index=False)
    panel = read_panel(tmp_path / "tape.xlsx")

    assert outcomes(panel) == {"1": "prepay", "2": "default"}
    assert panel.values("FICO").tolist() == [700, 600]
    assert panel.values("months_current").tolist() == [0, 1, 0, 0]
    assert defaults(panel) == ["FICO"]
    assert set(map(tuple, panel.rejected()[["file", "row"]].to_numpy())) == {
        ("tape.xlsx/loans", 4),
        ("tape.xlsx/history", 6),
    }
    assert read_panel(tmp_path / "tape.xlsx", Mapping(default_months_late=3)).loans["exit"].tolist() == [2, 1]


WIDE = """
    id,entry,months,D,R,opening,B1,B2,B3,S1,S2,S3
    A,10,2,0,1,100,90,0,,open,repaid,
    B,0,3,0,0,50,40,30,20,open,open,open
    C,4,1,1,0,70,70,70,70,default,default,default
"""


@pytest.mark.parametrize(
    "ending",
    [
        'duration = "months"\nflags = { D = "default", R = "prepay" }',
        'event = "status"\nwide.status = "S{n}"',
    ],
)
def test_a_wide_history_becomes_a_row_a_period(tmp_path, ending):
    balance = 'wide.balance = "B{n}"\ncolumns.balance = { period_end = true, initial = "opening" }'
    panel = read(tmp_path, WIDE, f'id = "id"\nstart = "entry"\n{ending}\n{balance}')
    assert intervals(panel) == [
        ("A", 10, 11),
        ("A", 11, 12),
        ("B", 0, 1),
        ("B", 1, 2),
        ("B", 2, 3),
        ("C", 4, 5),
    ]
    assert outcomes(panel) == {"A": "prepay", "B": "censored", "C": "default"}
    assert panel.values("balance").tolist() == [100, 90, 50, 40, 30, 70]
    assert "B1" not in [column.name for column in panel.info.columns]


def test_numeric_codes_are_never_guessed(tmp_path):
    path = write(tmp_path, "id,age,status,x\nA,1,0,5\nA,2,2,5\nB,1,1.0,6\n")
    inspection = inspect_files([path])
    assert [(each.code, each.meaning, each.rows) for each in inspection.codes] == [
        (code, None, 1) for code in "012"
    ]
    assert re.search(r"row 2, column 'status'.*'0'.*'1', '2'", inspection.problem)
    assert (inspection.columns, inspection.built_in) == (["id", "age", "status", "x"], False)
    assert inspection.preview["x"].tolist() == ["5", "5", "6"]

    codes = {"codes": {"0": "none", "1": "default", "2": "prepay"}}
    confirmed = Mapping.from_dict(inspection.mapping.to_dict() | codes)
    assert inspect_files([path], confirmed).problem is None
    assert outcomes(read_panel(path, confirmed)) == {"A": "prepay", "B": "default"}


def test_inspection_lists_codes_before_the_rest_is_known_and_reads_only_the_start(tmp_path, monkeypatch):
    monkeypatch.setattr(first_look, "HEAD_BYTES", 1)
    path = tmp_path / "big.csv.gz"
    pd.DataFrame({"ref": range(100_000), "x": 1, "status": "open"}).to_csv(path, index=False)
    inspection = inspect_files([path])
    assert "how old the loans are" in inspection.problem
    assert not inspection.whole
    assert [(each.code, each.meaning, each.rows < 100_000) for each in inspection.codes] == [
        ("open", "none", True)
    ]
    assert "'nope'" in inspect_files([path], Mapping(age="nope")).problem


def test_an_import_leaves_only_the_panel_and_its_mapping_reproduces_it(tmp_path):
    (folder := tmp_path / "it's [a] panel").mkdir()
    shares = []
    path = write(tmp_path, LONG)
    panel = import_files([path], folder, progress=lambda stage, done: shares.append(done))

    tables = {f"{name}.parquet" for name in ("loans", "rows", "fixed", "moving", "latest", "rejected")}
    assert {each.name for each in folder.iterdir()} == {*tables, "panel.json"}
    assert shares == sorted(shares)
    assert shares[-1] == 1
    again = read_panel(path, write(tmp_path, panel.info.mapping, "saved.toml"))
    assert_same_panel(again, Panel.open(folder))
    assert again.info == panel.info


def test_every_built_in_layout_has_the_credit_score_among_its_defaults():
    for layout in layouts().values():
        if layout.name == "simulated-joint":  # the paper's simulation has no score
            continue
        assert layout.mapping.with_role("score") in layout.mapping.covariates, layout.name


def test_the_docs_name_every_key_and_their_mappings_are_valid():
    page = (ROOT / "docs" / "mappings.md").read_text(encoding="utf-8")
    schema = Mapping.model_json_schema()
    keys = {key for table in (schema, *schema["$defs"].values()) for key in table["properties"]}
    assert {key for key in keys if f"`{key}`" not in page} == set()
    assert all(
        Mapping.from_toml(text).to_dict() for text in re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    )


def test_importing_the_package_does_not_load_duckdb():
    code = "import sys, engine.data.importing; sys.exit('duckdb' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0
