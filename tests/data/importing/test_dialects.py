"""One simulated panel, written in many dialects, must read back the same."""

import bz2
import csv
import datetime
import gzip
import io
import random
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine import simulate_book
from engine.data.importing import Mapping, read_panel
from engine.errors import RunoffError
from tests.data.importing.helpers import assert_same_panel, by_row, intervals, outcomes, read

HEADER = ["Loan ID", "Report date", "Origination date", "Status", "Income", "Margin", "Change", "Région"]
DATES = [
    "%Y-%m-%d",
    "%m/%d/%Y",
    "%d/%m/%Y",
    "%d.%m.%Y",
    "%Y%m%d",
    "%Y%m",
    "%Y-%m",
    "%m/%Y",
    "%b-%Y",
    "%d-%b-%y",
]
DATES += ["%B %d, %Y", "%Y/%m/%d", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00Z", "%m%Y", "serial"]


@cache
def book():
    rng = random.Random(0)
    rows = []
    for number in range(25):
        origin = pd.Period("2019-01", "M") + rng.randrange(14)
        ending, last = rng.choice(["Current", "Paid off", "Charged off"]), rng.randrange(3, 9)
        income = None if number == 3 else rng.randrange(10**5, 10**9) / 100
        fixed = (income, rng.randrange(8, 60) / 8)
        region = rng.choice(["Zürich", "Genève; Lac", "Bern, Stadt"])
        for age in range(1 + number % 3, last + 1):
            dates = ((origin + age).end_time.date(), origin.start_time.date().replace(day=number + 1))
            change = rng.randrange(-3000, 3000)
            rows.append(
                (f"{number:04d}", *dates, ending if age == last else "Current", *fixed, change, region)
            )
    return rows


@cache
def clean():
    return read_panel(pd.DataFrame(book(), columns=HEADER))


def test_the_clean_panel_is_the_book():
    ages = [12 * (row[1].year - row[2].year) + row[1].month - row[2].month for row in book()]
    assert intervals(clean()) == [(row[0], age - 1, age) for row, age in zip(book(), ages, strict=True)]
    meanings = {"Current": "censored", "Paid off": "prepay", "Charged off": "default"}
    assert outcomes(clean()) == {row[0]: meanings[row[3]] for row in book()}
    for position in (4, 5, 6):
        np.testing.assert_array_equal(
            by_row(clean(), HEADER[position]), np.array([row[position] for row in book()], float)
        )
    assert by_row(clean(), "Région").tolist() == [row[7] for row in book()]


DIALECTS = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
        "delimiter": st.sampled_from(",;\t|"),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "marks": st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"), (".", "'")]),
        "currency": st.sampled_from(["{}", "${}", "{} €"]),
        "percent": st.sampled_from(["{}", "{}%", "{} %"]),
        "negative": st.sampled_from(["-{}", "({})", "{}-"]),
        "missing": st.sampled_from(["", "NA", "#N/A", "null"]),
        "date": st.sampled_from(DATES),
        "case": st.sampled_from([str, str.upper, str.lower]),
        "padding": st.sampled_from(["{}", " {} ", "{}  "]),
        "packing": st.sampled_from(["plain", "gzip", "zip", "halves"]),
        "extras": st.sets(st.sampled_from(["title", "total", "blanks", "shuffle", "trailing", "repeat"])),
    }
)


def spell(row, dialect):
    def number(value, form="{}"):
        if value is None:
            return dialect["missing"]
        text = f"{abs(value):,}".translate(str.maketrans(dict(zip(".,", dialect["marks"], strict=True))))
        return form.format(dialect["negative"].format(text) if value < 0 else text)

    def date(day):
        serial = str((day - datetime.date(1899, 12, 30)).days)
        return serial if dialect["date"] == "serial" else day.strftime(dialect["date"])

    numbers = number(row[4], dialect["currency"]), number(row[5], dialect["percent"]), number(row[6])
    return [row[0], date(row[1]), date(row[2]), row[3], *numbers, row[7]]


def encode(rows, dialect):
    extras = dialect["extras"]
    lines = [HEADER, *(spell(row, dialect) for row in rows)]
    lines = [[dialect["padding"].format(dialect["case"](cell)) for cell in line] for line in lines]
    if "repeat" in extras:
        lines.insert(20, lines[0])
    if "blanks" in extras:
        lines[9:9] = [[], [""] * len(HEADER)]
    if "total" in extras:
        lines += [["Total", "", "", "", "123456", "", "", ""]]
    if "title" in extras:
        lines[:0] = [["Loan tape, simulated"], ["As of:", "2020-12-31"], []]
    text = io.StringIO()
    writer = csv.writer(
        text, delimiter=dialect["delimiter"], lineterminator=dialect["newline"], quoting=dialect["quoting"]
    )
    writer.writerows([*line, ""] if "trailing" in extras and line else line for line in lines)
    return text.getvalue().encode(dialect["encoding"])


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(DIALECTS)
def test_every_dialect_gives_the_same_panel(dialect):
    rows = random.Random(1).sample(book(), len(book())) if "shuffle" in dialect["extras"] else book()
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "tape"
        if dialect["packing"] == "halves":
            path.mkdir()
            (path / "one").write_bytes(encode(rows[:50], dialect))
            (path / "two").write_bytes(encode(rows[50:], dialect))
        elif dialect["packing"] == "zip":
            with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("../tape.txt", encode(rows, dialect))
        else:
            path.write_bytes(
                (gzip.compress if dialect["packing"] == "gzip" else bytes)(encode(rows, dialect))
            )
        assert_same_panel(read_panel(path), clean())


@pytest.mark.parametrize("level", [1, 9])
def test_bzip2_is_known_at_any_block_size(tmp_path, level):
    text = pd.DataFrame(book(), columns=HEADER).to_csv(index=False)
    (tmp_path / "tape").write_bytes(bz2.compress(text.encode(), level))
    assert_same_panel(read_panel(tmp_path / "tape"), clean())


def test_a_span_of_time_is_never_read_as_its_ticks():
    frame = pd.DataFrame({"loan_id": range(4), "duration": 3, "event": "prepay"})
    spans = pd.to_timedelta([30, 60, 30, 60], unit="D")
    assert read_panel(frame.assign(late=spans)).values("late").iloc[0].startswith("30 days")
    with pytest.raises(RunoffError, match="30 days"):
        read_panel(frame.assign(duration=spans))


@pytest.mark.parametrize("spell", [str.upper, lambda name: name.replace("_", " ").title()])
def test_a_files_own_column_stands_for_a_derived_one_however_it_is_spelt(spell):
    frame = simulate_book(40)
    plain, respelt = read_panel(frame), read_panel(frame.rename(columns=spell))
    assert [(each.label, each.default) for each in respelt.info.columns] == [
        (each.label, each.default) for each in plain.info.columns
    ]


def test_bands_made_by_pandas_are_spelt_as_it_shows_them():
    frame = pd.DataFrame({"loan_id": range(4), "duration": 3, "event": "prepay"})
    panel = read_panel(frame.assign(band=pd.cut([650, 750, 900, 700], [600, 700, 800])))
    assert panel.values("band").astype(object).fillna("").tolist() == [
        "(600, 700]",
        "(700, 800]",
        "",
        "(600, 700]",
    ]


@pytest.mark.parametrize("save", ["to_parquet", "to_feather", "to_excel"])
def test_typed_formats_are_known_by_content(tmp_path, save):
    frame = pd.DataFrame(book(), columns=HEADER).astype(
        {"Status": "category", "Report date": "datetime64[ns]"}
    )
    options = (
        {"engine": "xlsxwriter", "startrow": 2, "startcol": 1, "index": False} if save == "to_excel" else {}
    )
    with (tmp_path / "tape.csv").open("wb") as stream:
        getattr(frame, save)(stream, **options)
    assert_same_panel(read_panel(tmp_path / "tape.csv"), clean())


AMBIGUOUS_DATES = """
    id,origination,end_date,status
    A,03/04/2020,05/06/2021,default
"""


def test_an_ambiguous_date_is_refused_until_the_mapping_settles_it(tmp_path):
    with pytest.raises(RunoffError, match=r"row 2, column 'origination': '03/04/2020'.*date_order"):
        read(tmp_path, AMBIGUOUS_DATES)
    for order, month in (("dmy", 3), ("mdy", 2)):
        panel = read(tmp_path, AMBIGUOUS_DATES, f'date_order = "{order}"')
        assert panel.loans["origination"][0] == 12 * 2020 + month


@pytest.mark.parametrize(("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
def test_an_ambiguous_number_is_refused_until_the_mapping_settles_it(tmp_path, cell, point, comma):
    text = f"loan_id;duration;event;x\nA;3;none;{cell}\n"
    with pytest.raises(RunoffError, match=f"row 2, column 'x': '{cell}'.*decimal"):
        read(tmp_path, text)
    assert read(tmp_path, text, 'decimal = "."').values("x")[0] == point
    assert read(tmp_path, text, 'decimal = ","').values("x")[0] == comma


def test_a_stray_word_among_numbers_is_missing_with_a_warning(tmp_path):
    text = (
        "loan_id,duration,event,score\n"
        + "".join(f"{n},3,none,{600 + n}\n" for n in range(9))
        + "9,3,none,TBD\n"
    )
    panel = read(tmp_path, text)
    np.testing.assert_array_equal(panel.values("score"), [*range(600, 609), np.nan])
    assert any("'TBD'" in each and "row 11" in each for each in panel.info.warnings)
    assert_same_panel(read(tmp_path, text, panel.info.mapping), panel)
    with pytest.raises(RunoffError, match="row 11, column 'score': 'ask' is not a number"):
        read(tmp_path, text.replace("TBD", "ask"), panel.info.mapping)


def test_amounts_are_not_taken_for_dates_nor_loans_for_totals(tmp_path):
    header = "lender,loan_id,duration,event,pay_per_month,paid_to_date,review_date,report_month\n"
    panel = read(tmp_path, header + "Total,1,3,none,43000,43000,43000,202001\n")
    values = [panel.values(column.name)[0] for column in panel.info.columns]
    assert values == ["Total", 43000, 43000, "2017-09", "2020-01"]


def test_ids_that_differ_by_leading_zeros_are_different_loans(tmp_path):
    panel = read(tmp_path, "loan_id,duration,event\n007,1,none\n7,2,prepay\n10.0,3,default\n1 000,4,none\n")
    assert outcomes(panel) == {"7": "prepay", "10": "default", "007": "censored", "1000": "censored"}


def test_names_cells_and_paths_stay_text(tmp_path):
    names = ['a"; DROP TABLE t0; --', "it's", "place", "c0", "a.b", "{x}", "Place", "*"]
    cells = ["'); --", 'say "so"', "line\nbreak"]
    frame = pd.DataFrame(
        {"loan_id": ["x'", 'y"', "z%"], "duration": 2, "event": "none"} | dict.fromkeys(names, cells)
    )
    for folder in ("it's [a] x=1", "it's a x=1"):
        (tmp_path / folder).mkdir()
        frame.head(3 if "[" in folder else 1).to_csv(tmp_path / folder / "a.csv", index=False)
    panel = read_panel(
        tmp_path / "it's [a] x=1" / "a.csv", Mapping(filters={names[0]: {"exclude": ["') OR (1=1"]}})
    )

    assert [column.name for column in panel.info.columns] == names
    assert panel.values(names[0]).tolist() == ["'); --", 'say "so"', "line break"]
    assert_same_panel(read_panel(frame, Mapping.from_toml(panel.info.mapping)), panel)
