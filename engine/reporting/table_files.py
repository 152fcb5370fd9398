"""Tables as files, in which text stays text."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from datetime import date
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from engine import atomic
from engine.errors import RunoffError

_FORMULA = re.compile(r"(?![+-]?[\d.]+$)\s*[=+\-@]")
_TABLE_ENDINGS = (".csv", ".csv.gz", ".parquet", ".xlsx")
_SHEET_ROWS = 1_048_575
_EXACT_IN_EXCEL = 10**15
_FIRST_YEAR_IN_EXCEL = 1900


def to_csv(table: pd.DataFrame) -> bytes:
    return _defused(table).to_csv(index=False, lineterminator="\n").encode()


def to_excel(table: pd.DataFrame, about: Mapping[str, str] | None = None) -> bytes:
    """The table from cell A1, on as many sheets as it needs, and then a sheet that says what it is."""
    import xlsxwriter

    file = io.BytesIO()
    with xlsxwriter.Workbook(
        file, {"in_memory": True, "default_date_format": "yyyy-mm-dd", "remove_timezone": True}
    ) as book:
        bold = book.add_format({"bold": True, "valign": "top"})
        for number, start in enumerate(range(0, max(len(table), 1), _SHEET_ROWS), start=1):
            sheet = book.add_worksheet("Table" if number == 1 else f"Table {number}")
            sheet.freeze_panes(1, 0)
            for column, (name, values) in enumerate(table.iloc[start : start + _SHEET_ROWS].items()):
                widest = max(len(str(each)[:50]) for each in (name, *values.head(200)))
                sheet.set_column(column, column, widest + 2)
                _write_text(sheet, 0, column, str(name), bold)
                for row, value in enumerate(values.tolist(), start=1):
                    _write_cell(sheet, row, column, value)
        if about:
            sheet, wrapped = (
                book.add_worksheet("About"),
                book.add_format({"text_wrap": True, "valign": "top"}),
            )
            sheet.set_column(1, 1, 110)
            for row, (label, text) in enumerate(about.items()):
                _write_text(sheet, row, 0, label, bold)
                _write_text(sheet, row, 1, text, wrapped)
    return file.getvalue()


def check_destination(path: Path, endings: Sequence[str] = _TABLE_ENDINGS) -> None:
    """Refuse before the work is done, not after."""
    if not path.name.lower().endswith(tuple(endings)):
        choices = " or ".join(filter(None, [", ".join(endings[:-1]), endings[-1]]))
        raise RunoffError(f"Cannot tell what to write to {str(path)!r}. End its name in {choices}.")
    if path.is_dir():
        raise RunoffError(f"Cannot write {str(path)!r}: it is a folder.")
    if not path.parent.is_dir():
        raise RunoffError(f"Cannot write {str(path)!r}: there is no folder {str(path.parent)!r}.")


def write_table(table: pd.DataFrame, path: Path) -> None:
    check_destination(path)
    with atomic.replacing(path) as file:
        if path.suffix.lower() == ".parquet":
            table.to_parquet(file, index=False)
        elif path.suffix.lower() == ".xlsx":
            file.write(to_excel(table))
        else:
            compression = (
                {"method": "gzip", "compresslevel": 3, "mtime": 0, "filename": ""}
                if path.suffix.lower() == ".gz"
                else None
            )
            _defused(table).to_csv(file, index=False, lineterminator="\n", compression=compression)


def _write_cell(sheet: Any, row: int, column: int, value: object) -> None:
    if pd.isna(value) is True:
        return
    if isinstance(value, bool | np.bool_):
        sheet.write_boolean(row, column, bool(value))
    elif isinstance(value, Integral) and abs(int(value)) >= _EXACT_IN_EXCEL:
        sheet.write_string(row, column, str(value))  # a long id, whose last digits would be lost
    elif isinstance(value, Real) and math.isfinite(value):
        sheet.write_number(row, column, float(value))
    elif isinstance(value, date) and value.year >= _FIRST_YEAR_IN_EXCEL:
        sheet.write_datetime(row, column, value)
    else:
        _write_text(sheet, row, column, str(value))


def _write_text(sheet: Any, row: int, column: int, text: str, *look: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for its own markup
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *look)
    else:
        sheet.write_string(row, column, text, *look)


def _defused(table: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet runs text that starts with =, +, - or @ as a formula, unless an apostrophe leads it."""

    def defuse(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    safe = table.copy(deep=False)
    for name in table.select_dtypes(["object", "string", "category"]):
        safe[name] = table[name].map(defuse)
    return safe.rename(columns=defuse)
