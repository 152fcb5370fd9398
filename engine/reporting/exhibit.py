"""What a chart and a table share: words that explain them, and numbers that can be downloaded."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from numbers import Integral, Real
from typing import Self

import numpy as np
import pandas as pd

from engine.reporting.table_files import to_csv, to_excel
from engine.words import amount, percent

MOST_ROWS = 200
_PRINTF = re.compile(r"([^%]*)%(\+?,?)(d|\.\d+[efg])(.*)")
_NUMERAL = re.compile(r"[-+]?(0|[1-9]\d{0,2}(,\d{3})+|[1-9]\d{0,14})(\.\d+)?%?")


class Exhibit:
    title: str
    note: str
    table: pd.DataFrame
    loan_level: bool

    @property
    def slug(self) -> str:
        return file_stem(self.title)

    @property
    def shows_loans(self) -> bool:
        """Whether it is about single loans, which a pack leaves out unless asked."""
        names = (self.table.index.name, *self.table.columns)
        return self.loan_level or any(file_stem(str(name)) == "loan-id" for name in names)

    def to_csv(self) -> bytes:
        return to_csv(self.table)

    def to_excel(self, source: str) -> bytes:
        about = {"Title": self.title, "Note": self.note, "Source": dated(source)}
        return to_excel(self.table, {label: text for label, text in about.items() if text})


@dataclass(frozen=True)
class Table(Exhibit):
    title: str
    note: str
    text: pd.DataFrame
    """As it is read: figures in words, with the index as the heads of its rows."""
    table: pd.DataFrame
    """As it is downloaded."""
    best: pd.DataFrame | None = None
    """The cells of `text` to star."""
    loan_level: bool = False

    @classmethod
    def of_text(
        cls,
        title: str,
        text: pd.DataFrame,
        best: pd.DataFrame | None = None,
        *,
        note: str = "",
        numbers: pd.DataFrame | None = None,
    ) -> Self:
        """Without `numbers`, a cell that holds one figure alone is downloaded as that number."""
        if numbers is None:
            numbers = text.map(_number_in).infer_objects().reset_index(allow_duplicates=True)
        return cls(title, note, text, numbers, best)

    @classmethod
    def of_numbers(
        cls,
        title: str,
        numbers: pd.DataFrame,
        *,
        note: str = "",
        headings: Mapping[str, str] | None = None,
        formats: Mapping[str, str] | None = None,
        loan_level: bool = False,
    ) -> Self:
        """`headings` picks the columns to read and names them; `formats` are as printf's, or "percent".

        A long table is read in part, and says so.
        """
        if numbers.index.name or not pd.api.types.is_integer_dtype(numbers.index):
            numbers = numbers.reset_index(allow_duplicates=True)
        headings = headings or {name: str(name) for name in numbers} or {"": ""}
        if len(numbers) > MOST_ROWS:
            note = f"{note} The first {MOST_ROWS:,} of {len(numbers):,} rows.".strip()
        shown = numbers.head(MOST_ROWS).loc[:, ~numbers.columns.duplicated()].reindex(columns=list(headings))
        cells = {
            name: [_in_words(value, (formats or {}).get(name, "")) for value in shown[name]]
            for name in headings
        }
        text = pd.DataFrame(cells).set_axis(list(headings.values()), axis="columns")
        heads = pd.Index(text.iloc[:, 0], name=text.columns[0])
        return cls(title, note, text.iloc[:, 1:].set_axis(heads), numbers, loan_level=loan_level)

    def rows(self) -> list[list[str]]:
        """The headings, and then each row with its head."""
        body = [[head, *cells] for head, cells in zip(self.text.index, self.text.to_numpy(), strict=True)]
        return [list(map(str, row)) for row in ([self.text.index.name or "", *self.text.columns], *body)]

    def stars(self) -> list[list[bool]]:
        """Laid out as `rows`."""
        best = np.zeros(self.text.shape, dtype=bool) if self.best is None else self.best.to_numpy(dtype=bool)
        return np.pad(best, ((1, 0), (1, 0))).tolist()


def dated(source: str) -> str:
    return " · ".join(filter(None, [source, f"exported {date.today():%d %b %Y}"]))


def file_stem(title: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", title.lower()).strip("-")[:80] or "runoff"


def _number_in(cell: object) -> object:
    if not isinstance(cell, str) or not _NUMERAL.fullmatch(numeral := cell.replace("−", "-")):
        return cell
    return float(numeral.replace(",", "").replace("%", "e-2"))


def _in_words(value: object, form: str) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No"
    if isinstance(value, Real) and form == "percent":
        return percent(float(value))
    if isinstance(value, Real) and (parts := _PRINTF.fullmatch(form)):
        before, flags, kind, after = parts.groups()
        return (
            before + format(float(value), flags + (".0f" if kind == "d" else kind)) + after.replace("%%", "%")
        )
    if isinstance(value, Integral) and not form:  # as likely a year or an id as a count, so it is not grouped
        return str(value)
    if isinstance(value, pd.Timestamp):
        return f"{value:%d %b %Y}"
    return amount(float(value)) if isinstance(value, Real) else str(value)
