"""A spreadsheet shows -20% and stores -0.2, and the workbook reader gives only what is stored."""

import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

from engine.errors import RunoffError

_BUILT_IN_PERCENTAGES = {"9", "10"}
_LITERAL = re.compile(r'"[^"]*"|\\.')  # a quoted % is only shown, and scales nothing


def refuse_percent_cells(path: Path, table: pd.DataFrame) -> None:
    """`table` is what was read from the file, which has therefore passed the limits on size."""
    if path.suffix.lower() in (".xls", ".xlsb"):
        if small := [name for name in table if 0 < table[name].abs().max() < 1]:
            raise RunoffError(
                f"In {path.name!r}, {small[0]!r} may be formatted as percentages, which this kind of "
                "workbook does not let Runoff see. Save it as .xlsx or CSV."
            )
    elif zipfile.is_zipfile(path) and _has_percent_cells(path):
        raise RunoffError(
            f"{path.name!r} has cells formatted as percentages, so one that shows -20% holds -0.2. "
            "Format them as plain numbers and write -20, or save the sheet as CSV."
        )


def _has_percent_cells(path: Path) -> bool:
    with zipfile.ZipFile(path) as book:
        names = book.namelist()
        if "content.xml" in names:
            return b'value-type="percentage"' in book.read("content.xml")
        if "xl/styles.xml" not in names:
            return False
        styles = ElementTree.fromstring(book.read("xl/styles.xml"))
        formats = _BUILT_IN_PERCENTAGES | {
            each.get("numFmtId")
            for each in styles.iterfind("{*}numFmts/{*}numFmt")
            if "%" in _LITERAL.sub("", each.get("formatCode", ""))
        }
        scaled = [each.get("numFmtId") in formats for each in styles.iterfind("{*}cellXfs/{*}xf")]
        places = {str(place) for place, is_scaled in enumerate(scaled) if is_scaled}
        return any(
            cell.get("s", "0") in places and cell.get("t", "n") == "n" and cell.findtext("{*}v")
            for name in names
            if places and re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)
            for cell in ElementTree.fromstring(book.read(name)).iterfind(".//{*}c")
        )
