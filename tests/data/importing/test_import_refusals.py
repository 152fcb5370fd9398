"""Bad input gets one message that names the cause, and leaves nothing behind."""

import gzip
import io
import zipfile

import pandas as pd
import pytest
import xlsxwriter

from engine.data.importing import Mapping, import_files, limits, read_panel
from engine.errors import RunoffError
from tests.data.importing.helpers import outcomes, read, write

HEADER = b"loan_id,age,event,x\n"
GOOD = HEADER + b"".join(b"%d,1,none,%d\n" % (number, number**2) for number in range(300))


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


CASES = {
    "empty": (b"", "'tape' is empty"),
    "blank": (b"\xef\xbb\xbf\n \n", "'tape' is empty"),
    "only delimiters": (b",,\n,,\n", "'tape' is (empty|not a table)"),
    "header only": (HEADER, "has a header but no rows"),
    "picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "is not a table"),
    "prose": (b"Dear colleague\nthe tape that you asked for follows tomorrow\nRegards\n", "is not a table"),
    "web page": (b"<html>\n<p>a, b</p>\n<p>c, d</p>\n</html>", "is not a table"),
    "no header": (b"1,1,none\n1,2,none\n", "no header row"),
    "cut gzip": (gzip.compress(GOOD)[:-30], "'tape' is cut off"),
    "cut zip": (zipped(a=GOOD)[:-60], "'tape' is cut off"),
    "cut parquet": (pd.read_csv(io.BytesIO(GOOD)).to_parquet()[:-30], "'tape' is cut off"),
    "cut text": (GOOD + b"300,1", "cut off: its last row, 302"),
    "empty zip": (zipped(), "holds no files"),
    "deep zip": (zipped(a=zipped(a=zipped(a=zipped(a=GOOD)))), "packed more than 3 deep"),
    "false workbook": (zipped(**{"xl/workbook.xml": "<"}), "not a workbook"),
    "open quote": (GOOD + b'300,1,none,"5\n301,1,none,6\n', "row 302: a quotation mark"),
    "long row": (GOOD + b"300,1,none,1,5\n", "row 302: there are 5 cells"),
    "conflict": (GOOD + b"\n7,1,none,50\n", r"row 303, column 'x': loan '7' has '50' here and '49'.*row 9"),
    "unknown code": (GOOD + b"300,1,closed,1\n", "row 302, column 'event'.*'closed'"),
    "bad age": (GOOD + b"300,soon,none,1\n", "row 302, column 'age': 'soon' is not a number"),
    "days": (GOOD + b"300,9000,none,1\n", "row 302, column 'age': '9000'.*not days"),
    "two decimal marks": (GOOD + b'300,1,none,1.5\n301,1,none,"1,5"\n', "row 303, column 'x': '1,5'"),
    "rounded id": (GOOD + b"1.00006E+11,1,none,1\n", "row 302.*rounded by a spreadsheet"),
    "no exposure": (HEADER + b"1,0,none,1\n", "No loan is left"),
    "no event": (b"loan_id,age,x\n1,1,5\n", "how loans end"),
    "negative": (b"loan_id,duration,event\n1,-2,none\n", "row 2, column 'duration': '-2'"),
    "overlap": (b"id,start,stop,event\n1,0,5,none\n1,4,8,none\n", "row 3, column 'start': '4'"),
    "both flags": (b"id,duration,default,prepaid\n1,5,1,1\n", "row 2.*both a default and a payoff"),
    "bad weight": (b"id,duration,event,loan_weight\n1,5,none,0\n", "row 2, column 'loan_weight': '0'"),
    "no origination": (b"id,date,status\n1,2020-01,open\n", "when loans began"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_bad_file_is_refused_by_name(tmp_path, case):
    content, message = CASES[case]
    (tmp_path / "tape").write_bytes(content)
    (folder := tmp_path / "panel").mkdir()
    with pytest.raises(RunoffError, match=message):
        import_files([tmp_path / "tape"], folder)
    assert not list(folder.iterdir())


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ('age = "agee"', "'age' names the column 'agee'.*Did you mean 'age'"),
        ('ages = "age"', "'ages' is not a known key"),
        ('age = "age"\nduration = "x"', "only one of"),
        ('layout = "freddie"', "does not have it"),
        ('layout = "fredie"', "Did you mean 'freddie'"),
        ('covariates = ["event"]', "covariate 'event' is not among"),
        ('covariates = ["rate_incentive"]', "covariate 'rate_incentive' is not among"),
        ('flags.x = "default"', "row 4, column 'x': '4' is not a flag"),
        ("filters.x.min = 1e9", "No loan is left.*filter on 'x'"),
        ('filters.x.min = "high"', "needs a number"),
        ('wide.b = "B"', "needs {n} once"),
        ('origination = "event"', "both 'origination' and 'event'"),
        ('id = "age"\nage = "age"', "both 'id' and 'age'"),
        ('origination = "x"', "row .*column 'x': '.*' is not a date"),
        ('[[macro]]\ndate = "age"\ncolumns = ["x"]', "calendar dates"),
    ],
)
def test_a_bad_mapping_is_refused_by_name(tmp_path, mapping, message):
    with pytest.raises(RunoffError, match=message):
        read(tmp_path, GOOD.decode(), mapping)


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("COLUMNS", 3, "4 columns, and the limit is 3"),
        ("UNPACKED_BYTES", 1000, "unpack to more than"),
        ("FILES", 1, "2 files, and the limit is 1"),
        ("LEVELS", 100, "'x' has more than 100 different values"),
    ],
)
def test_limits_are_enforced(tmp_path, monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    (tmp_path / "tape").write_bytes(zipped(a=GOOD, b=GOOD))
    with pytest.raises(RunoffError, match=message):
        read_panel(tmp_path / "tape", Mapping(covariates=["x"], columns={"x": {"kind": "category"}}))


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped(a=content)])
def test_an_archive_that_swells_beyond_reason_is_refused(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(limits, "SMALL_BYTES", 10**5)
    (tmp_path / "tape").write_bytes(pack(b"0" * 10**7))
    with pytest.raises(RunoffError, match="times its size"):
        read_panel(tmp_path / "tape")


def test_a_stray_cell_far_out_in_a_sheet_is_refused_before_it_fills_the_memory(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "tape.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "loan_id")
        sheet.write("XFD1000000", "x")
    with pytest.raises(RunoffError, match="XFD1000000"):
        read_panel(tmp_path / "tape.xlsx")


def test_missing_files_and_empty_frames_are_refused(tmp_path):
    for source, message in (
        ([], "No file"),
        (tmp_path / "x", "no file or folder"),
        (pd.DataFrame(), "no rows"),
    ):
        with pytest.raises(RunoffError, match=message):
            read_panel(source)


def test_a_stranger_in_a_folder_is_passed_over_but_one_named_is_refused(tmp_path):
    paths = [write(tmp_path, GOOD.decode()), write(tmp_path, "field,meaning\nx,a square\n", "glossary.csv")]
    (tmp_path / "notes.pdf").write_bytes(b"%PDF-1.4")
    assert sum("passed over" in each for each in read_panel(tmp_path).info.warnings) == 2
    with pytest.raises(RunoffError, match=r"'glossary\.csv' has no column 'loan_id'"):
        read_panel(paths)


def test_rows_with_no_id_or_age_are_listed_and_warned_of(tmp_path):
    panel = read(tmp_path, "loan_id,age,event\nA,1,none\n,2,default\n\nB,,prepay\nTotal,3,\n")
    assert outcomes(panel) == {"A": "censored"}
    assert sorted(panel.rejected()["row"]) == [3, 5, 6]
    assert sum("row 3" in each or "row 5" in each for each in panel.info.warnings) == 2
